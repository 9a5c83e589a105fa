"""Approximate an undiscounted problem by solving it with a discount near 1.

A discounted problem has a solution whatever its chains look like, and the discounted solver is
quick. Its values and its policy are only candidates, which a certificate then checks.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.core.backend import Update
from planners.core.context import EPSILON, SolverContext
from planners.core.nature import BestResponse, Nature
from planners.kernels.chains import PackedChain
from planners.solver.policy_iteration import Accelerator
from planners.solver.value_iteration import Operator, Stagnation, Sweep, iterate
from prmdp_gym.arrays import FloatArray

_NEWTON_ERROR = 1e-6  # relative to the payoffs


class Discounting(NamedTuple):
    """A discount, and a cost per period. A cost near the gain keeps the values small."""

    discount: float
    cost: FloatArray | float = 0.0

    def solve(
        self,
        context: SolverContext,
        operator: Operator,
        nature: Nature | None,
        start: FloatArray,
        is_done: Callable[[Sweep], bool],
        limit: int,
        partial: bool = False,
        chain: PackedChain | None = None,
    ) -> Sweep:
        """Iterate the discounted form of an undiscounted operator.

        Pass `nature=None` if `operator` is already nature's best response to a fixed policy.
        `partial` is passed to `Accelerator`. `chain` is the undiscounted chain that the operator
        keeps up to date, if it keeps one.
        """
        context = replace(context, discount=self.discount)
        adversary = None if nature is None else _DiscountedNature(nature, self)
        kept = chain and chain._replace(weight=chain.weight.copy())
        accelerator, stagnation = Accelerator(context, adversary, partial, kept), Stagnation()

        def discounted(values: FloatArray, accuracy: float) -> Update:
            # A Newton step can multiply the update's error by 1 / (1 - discount).
            harmless = max(_NEWTON_ERROR * (1 - self.discount), 8 * EPSILON) * context.scale(values)
            update = operator(self.discount * values, min(accuracy, harmless))
            return update._replace(values=update.values - self.cost)

        def next_values(sweep: Sweep) -> FloatArray:
            """Take half steps if the backend gives no law, so that a periodic chain converges."""
            if chain and kept:
                np.multiply(chain.weight, self.discount, out=kept.weight)
            values = accelerator.next_values(sweep)
            return (values + sweep.start) / 2 if sweep.update.law is None else values

        def should_stop(sweep: Sweep) -> bool:
            is_stuck = nature is None and stagnation.is_stuck(sweep.span)
            return is_done(sweep) or sweep.stalled or is_stuck

        return iterate(discounted, context, start, next_values, should_stop, limit)


class _DiscountedNature(NamedTuple):
    nature: Nature
    terms: Discounting

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        discount, cost = self.terms
        response = self.nature.best_response(discount * values, policy, accuracy, node_limit)
        return response._replace(lower=response.lower - cost, upper=response.upper - cost)
