"""Detect a clear recent change of level, which exponential smoothing would follow too slowly."""

from typing import NamedTuple

import numpy as np
from scipy import special

from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

_MIN_NEW_PERIODS = 3  # the shortest run that can count as a new level
_RECENT = 8  # times `shortest`: how far back a change is looked for
_MAX_P_VALUE = 1e-7  # very small, because many splits are tried and real sales drift
_LEAST_RATIO = 1.5  # of the higher level to the lower


class Change(NamedTuple):
    """A step from one level to another."""

    start: int  # the index of the first period at the new level
    ratio: float  # of the new level to the old
    periods: int  # at the new level
    followed: bool  # whether it has lasted long enough to replace the old level


def latest_change(
    sales: FloatArray, factors: FloatArray, usable: BoolArray, shortest: int
) -> Change | None:
    """Find the latest change of level in the usable periods, by binary segmentation.

    A change is a step by a factor over 1.5 in the last 56 days (24 weeks or months), whose
    two-sample t on a log scale is highly significant. The forecast follows a change that has lasted
    `shortest` periods. Such a change takes priority over a later one that is shorter.
    """
    indices = np.flatnonzero(usable)[-2 * _RECENT * shortest :]
    levels, change = sales[indices] / factors[indices], None
    while split := _step(levels, shortest):
        start = int(indices[split])
        periods = len(sales) - start
        if change and periods < shortest:
            break
        ratio = levels[split:].mean() / max(levels[:split].mean(), 1e-9)
        change = Change(start, float(ratio), periods, periods >= shortest)
        indices, levels = indices[split:], levels[split:]
    return change


def best_split(values: FloatArray, splits: IntArray) -> tuple[int, float, float]:
    """The split with the largest two-sample t statistic, among these lengths of the first part.

    Also returns the sums of squares between the two parts and within them.
    """
    count, centred = len(values), values - values.mean()
    between = centred.cumsum()[splits - 1] ** 2 * count / (splits * (count - splits))
    best = between.argmax()
    return int(splits[best]), between[best], centred @ centred - between[best]


def _step(levels: FloatArray, shortest: int) -> int:
    """The split that maximises the t statistic of the logs, or 0 if it is not significant."""
    count = len(levels)
    before = np.arange(max(shortest, count - _RECENT * shortest), count - _MIN_NEW_PERIODS + 1)
    if not len(before):
        return 0
    logs = np.log1p(levels)
    split, between, within = best_split(logs, before)
    old, new = levels[:split].mean(), levels[split:].mean()
    if max(old, new) <= _LEAST_RATIO * min(old, new):
        return 0

    # Use the largest of the pooled variance, the new level's variance and the Poisson variance.
    means = np.maximum([old, new], 1)
    variance = max(within / (count - 2), logs[split:].var(), (means / (1 + means) ** 2).mean())
    if special.stdtr(count - 2, -np.sqrt(between / variance)) > _MAX_P_VALUE:
        return 0
    recent = logs[-2:].mean()  # a spike that has already ended is not a change of level
    return split if abs(recent - logs[split:].mean()) < abs(recent - logs[:split].mean()) else 0
