"""Nature with no choice: the ordinary MDP."""

from functools import cached_property

import numpy as np

from planners.chains.chain import NEGLIGIBLE
from planners.core.context import SolverContext
from planners.core.nature import BestResponse
from planners.kernels.tables import Distributions
from planners.nature.distributions import distributions_of, expected_payoffs
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.laws import Law, TableLaw


class FixedNature:
    """Nature with one law. States in the same one of `groups` share their distributions."""

    def __init__(self, context: SolverContext, law: Law, groups: IntArray | None) -> None:
        self.context, self.law, self.groups = context, law, groups

    @cached_property
    def distributions(self) -> Distributions:
        return distributions_of(self.law, self.groups)

    def has_every_outcome(self) -> bool:
        """Whether every outcome that the model lists is possible."""
        law = self.law
        rows = law.table if isinstance(law, TableLaw) and not law.rest else self.distributions
        return bool(rows.probability.min() > NEGLIGIBLE)

    def expected(self, values: FloatArray) -> FloatArray:
        """(distributions,): the expected payoff when `values` follow."""
        return expected_payoffs(self.context, self.distributions, self.context.future(values))

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        payoffs = self.context.mdp.action_reward + self.expected(values)[self.distributions.of_pair]
        mean = np.einsum("sa,sa->s", policy, payoffs)
        error = self.context.rounding(values)
        return BestResponse(mean - error, mean, error, lambda: self.law)
