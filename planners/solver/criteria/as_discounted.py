"""Undiscounted updates as those of a discounted problem, with `level` off every reward.

A level near the gain keeps the discounted values, and so their rounding, small.
"""

from typing import NamedTuple

from planners.core.backend import Update
from planners.core.nature import BestResponse, Nature
from planners.solver.value_iteration import Operator
from prmdp_gym.arrays import FloatArray


def discounted_operator(operator: Operator, discount: float, level: float = 0.0) -> Operator:
    """The discounted form of an undiscounted Bellman update."""

    def discounted(values: FloatArray, accuracy: float) -> Update:
        update = operator(discount * values, accuracy)
        return update._replace(values=update.values - level)

    return discounted


class DiscountedNature(NamedTuple):
    """The discounted form of an undiscounted nature."""

    nature: Nature
    discount: float
    level: float = 0.0

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        response = self.nature.best_response(self.discount * values, policy, accuracy, node_limit)
        return response._replace(
            lower=response.lower - self.level, upper=response.upper - self.level
        )
