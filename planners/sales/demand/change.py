"""A recent change of level that is beyond doubt, which fading weights would follow too late."""

from typing import NamedTuple

import numpy as np
from scipy import special

from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

_FEWEST = 3  # periods at the new level
_RECENT = 8  # times `shortest`: how far back a change is looked for
_BEYOND_DOUBT = 1e-7  # a p-value, so small since many splits are tried and real sales wander
_LEAST_RATIO = 1.5  # of the higher level to the lower


class Change(NamedTuple):
    """A step from one level to another."""

    place: int  # of the first period at the new level
    ratio: float  # of the new level to the old
    periods: int  # at the new level
    followed: bool  # whether it has lasted long enough to replace the old level


def latest_change(
    sales: FloatArray, factors: FloatArray, usable: BoolArray, shortest: int
) -> Change | None:
    """The last step in the usable periods, by binary segmentation.

    One that has lasted `shortest` periods is followed, and comes before any that has not.
    """
    places = np.flatnonzero(usable)[-2 * _RECENT * shortest :]
    levels, change = sales[places] / factors[places], None
    while split := _step(levels, shortest):
        place = int(places[split])
        periods = len(sales) - place
        if change and periods < shortest:
            break
        ratio = levels[split:].mean() / max(levels[:split].mean(), 1e-9)
        change = Change(place, float(ratio), periods, periods >= shortest)
        places, levels = places[split:], levels[split:]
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
    """The split with the largest two-sample t of the logs, if it is a clear step; or 0."""
    count = len(levels)
    before = np.arange(max(shortest, count - _RECENT * shortest), count - _FEWEST + 1)
    if not len(before):
        return 0
    logs = np.log1p(levels)
    split, between, within = best_split(logs, before)
    old, new = levels[:split].mean(), levels[split:].mean()
    if max(old, new) <= _LEAST_RATIO * min(old, new):
        return 0

    # Counts are at least as noisy as the Poisson's, and the noisier side sets the standard.
    means = np.maximum([old, new], 1)
    variance = max(within / (count - 2), logs[split:].var(), (means / (1 + means) ** 2).mean())
    if special.stdtr(count - 2, -np.sqrt(between / variance)) > _BEYOND_DOUBT:
        return 0
    lately = logs[-2:].mean()  # a holiday that is over is no change
    return split if abs(lately - logs[split:].mean()) < abs(lately - logs[:split].mean()) else 0
