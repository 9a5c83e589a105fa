"""Nature with no choice: the ordinary MDP."""

from functools import cached_property

import numpy as np

from planners.chains.chain import NEGLIGIBLE
from planners.core.context import SolverContext
from planners.core.nature import BestResponse
from planners.kernels.tables import Distributions, Layout
from planners.nature.distributions import distinct_rows, expected_payoffs, repeats_of
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.laws import Law, TableLaw


class FixedNature:
    """Nature with a single law. States in the same group share their distributions."""

    def __init__(self, context: SolverContext, law: Law, groups: IntArray | None) -> None:
        self.context, self.law, self.groups = context, law, groups

    @cached_property
    def _distinct(self) -> tuple[Layout, Distributions]:
        return distinct_rows(
            self.context, self.law, self.groups, repeats_of(self.context, self.law)
        )

    @property
    def distributions(self) -> Distributions:
        return self._distinct[1]

    def best_actions(self, values: FloatArray) -> tuple[FloatArray, IntArray]:
        """Each state's best value and action, given next-state `values`."""
        layout, distributions = self._distinct
        return self.context.greedy(distributions.of_pair, self.expected(values), layout)

    def has_every_outcome(self) -> bool:
        """Whether every outcome that the model lists is possible."""
        law = self.law
        rows = law.table if isinstance(law, TableLaw) and not law.rest else self.distributions
        return bool(rows.probability.min() > NEGLIGIBLE)

    def expected(self, values: FloatArray) -> FloatArray:
        """(distributions,): the expected payoff, given next-state `values`."""
        return expected_payoffs(self.context, self.distributions, self.context.future(values))

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        layout, distributions = self._distinct
        payoffs = layout.action_reward + self.expected(values)[distributions.of_pair]
        mean = np.einsum("sa,sa->s", policy, payoffs)
        error = self.context.rounding(values)
        return BestResponse(mean - error, mean, error, lambda: self.law)
