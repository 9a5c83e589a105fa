"""Value iteration with span bounds.

A Bellman operator T is monotone, and T(v + c) = T(v) + discount * c for a constant c. So its fixed
point lies between T(v) + discount / (1 - discount) times the least and the greatest entry of
T(v) - v. These bounds hold for any v, so the next v may come from anywhere, and they depend on v
only up to a constant, so v is kept centred on 0. In an *anchored* problem some value is fixed at 0,
as after the end of an episode. That counts as one more state that never changes, and v is not
shifted.
"""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from planners.core.backend import Update
from planners.core.context import EPSILON, SolverContext
from prmdp_gym.arrays import FloatArray

Operator = Callable[[FloatArray, float], Update]


class Sweep(NamedTuple):
    """One update of `start`, and what it says about the fixed point."""

    start: FloatArray
    update: Update
    low: float  # the least entry of T(v) - v
    high: float
    discount: float
    accurate: bool  # whether the update was as accurate as any will be

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def values(self) -> FloatArray:
        """Midway between the bounds."""
        return self.update.values + self.discount / (1 - self.discount) * (self.low + self.high) / 2

    @property
    def error_bound(self) -> float:
        """The most by which `values` differs from the fixed point."""
        rounding = 2 * EPSILON * max(abs(self.low), abs(self.high))
        return (self.discount * self.span / 2 + self.update.error + rounding) / (1 - self.discount)

    @property
    def stalled(self) -> bool:
        """Whether the update's own error is all that is left."""
        return self.accurate and self.discount * self.span <= 2 * self.update.error

    def residual(self, anchored: bool) -> FloatArray:
        """T(v) - v, centred on 0 unless `anchored`, since a constant would only swamp the rest."""
        change = self.update.values - self.start
        if not anchored:
            change -= (self.low + self.high) / 2
        return change


def sweeps(
    operator: Operator,
    context: SolverContext,
    steps: Generator[FloatArray, Sweep, None],
    start: FloatArray,
    rough: float,
) -> Iterator[Sweep]:
    """Updates without end. They begin at accuracy `rough` and get finer as the bounds close.

    `steps` is sent each sweep, and yields the values to update next.
    """
    values = start
    next(steps)
    while True:
        least_tolerance = context.attainable_accuracy(values)
        update = operator(values, max(rough, least_tolerance))
        change = update.values - values
        low, high = float(change.min()), float(change.max())
        if not np.isfinite(low + high):
            raise FloatingPointError("a Bellman update gave values that are not finite")
        if context.anchored:
            low, high = min(low, 0.0), max(high, 0.0)
        # An error far above what was asked for shows that the operator can do no better.
        accurate = rough <= least_tolerance or update.error > 16 * rough
        sweep = Sweep(values, update, low, high, context.discount, accurate)
        yield sweep
        rough = 1e-4 * context.discount * sweep.span
        values = steps.send(sweep)
        if not context.anchored:
            values = values - (values.max() + values.min()) / 2
