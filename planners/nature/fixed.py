"""Nature with no choice: the ordinary MDP."""

from functools import cached_property

import numpy as np

from planners.kernels.tables import Lotteries
from planners.nature.distributions import expected_payoffs, lotteries_of
from planners.nature.protocol import BestResponse
from planners.solver.context import SolverContext
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.laws import Law


class FixedNature:
    def __init__(self, context: SolverContext, law: Law, groups: IntArray | None) -> None:
        self.context, self.law, self.groups = context, law, groups

    @cached_property
    def lotteries(self) -> Lotteries:
        return lotteries_of(self.law, self.groups)

    def expected(self, values: FloatArray) -> FloatArray:
        """(lotteries,): the expected payoff when `values` follow."""
        return expected_payoffs(self.context, self.lotteries, self.context.future(values))

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        worth = self.context.mdp.action_reward + self.expected(values)[self.lotteries.of_pair]
        mean, error = np.einsum("sa,sa->s", policy, worth), self.context.rounding(values)
        return BestResponse(mean - error, mean, error, lambda: self.law)
