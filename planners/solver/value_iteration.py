"""Value iteration with span bounds.

A Bellman operator T is monotone, and T(v + c) = T(v) + discount * c for a constant c. So its fixed
point lies between T(v) + discount / (1 - discount) times the least and the greatest entry of
T(v) - v. These bounds hold for any v, so the next v may come from anywhere, and they depend on v
only up to a constant, so v is kept centred on 0. In an *anchored* problem some value is fixed at 0,
as after the end of an episode. That counts as one more state that never changes, and v is not
shifted.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planners.core.backend import Update
from planners.core.context import EPSILON, SolverContext
from planners.core.nature import Nature
from prmdp_gym.arrays import FloatArray, extremes

Operator = Callable[[FloatArray, float], Update]  # takes the values and an accuracy

_MAX_IDLE_SWEEPS = 25


class Sweep(NamedTuple):
    """One update of `start`, and the bounds that it gives on the fixed point."""

    number: int  # counted from 1
    start: FloatArray
    update: Update
    low: float  # the least entry of T(v) - v
    high: float
    discount: float
    accurate: bool  # whether the update was computed at the finest attainable accuracy

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def values(self) -> FloatArray:
        """The midpoint of the bounds on the fixed point."""
        return self.update.values + self.discount / (1 - self.discount) * (self.low + self.high) / 2

    @property
    def error_bound(self) -> float:
        """The most by which `values` differs from the fixed point."""
        rounding = 2 * EPSILON * max(abs(self.low), abs(self.high))
        return (self.discount * self.span / 2 + self.update.error + rounding) / (1 - self.discount)

    @property
    def stalled(self) -> bool:
        """Whether the span is within the update's error, so that more sweeps cannot help."""
        return self.accurate and self.discount * self.span <= 2 * self.update.error

    def residual(self, anchored: bool) -> FloatArray:
        """T(v) - v, centred on 0 unless `anchored`, since an offset only costs precision."""
        change = self.update.values - self.start
        if not anchored:
            change -= (self.low + self.high) / 2
        return change


def iterate(
    operator: Operator,
    context: SolverContext,
    start: FloatArray,
    next_values: Callable[[Sweep], FloatArray],
    is_done: Callable[[Sweep], bool],
    limit: int,
    rough: float = 0.0,
) -> Sweep:
    """Apply `operator` until a sweep `is_done`, or `limit` times, and return the last sweep.

    `next_values` chooses the values to update next. The updates begin at the accuracy `rough`, and
    get finer as the bounds close.
    """
    values = start
    for number in itertools.count(1):
        finest = context.attainable_accuracy(values)
        update = operator(values, max(rough, finest))
        low, high = extremes(update.values - values)
        if not math.isfinite(low + high):
            raise FloatingPointError("a Bellman update gave values that are not finite")
        if context.anchored:
            low, high = min(low, 0.0), max(high, 0.0)
        # An error far above what was asked for shows that the operator can do no better.
        accurate = rough <= finest or update.error > 16 * rough
        sweep = Sweep(number, values, update, low, high, context.discount, accurate)
        if is_done(sweep) or number >= limit:
            break
        rough = 1e-4 * context.discount * sweep.span
        values = next_values(sweep)
        if not context.anchored:
            values = values - sum(extremes(values)) / 2
    return sweep


def worst_case_operator(
    nature: Nature, policy: FloatArray, node_limit: int, costly: bool = True
) -> Operator:
    """The Bellman update of a fixed policy: the lower bound of nature's best response to it."""

    def operator(values: FloatArray, accuracy: float) -> Update:
        response = nature.best_response(values, policy, accuracy, node_limit)
        return Update(response.lower, policy, response.error, response.law, costly=costly)

    return operator


class Stagnation:
    """Detects when a certificate has stopped improving.

    A search that is cut short at its node limit is not continuous in the values, so the iteration
    may never settle.
    """

    def __init__(self) -> None:
        self._least, self._idle = np.inf, 0

    def is_stuck(self, gap: float) -> bool:
        """Record a sweep's gap, and say whether too many sweeps have failed to shrink it."""
        if gap < 0.9 * self._least:
            self._least, self._idle = gap, 0
        else:
            self._idle += 1
        return self._idle > _MAX_IDLE_SWEEPS
