"""A one-parameter region's distances, in the form that kernels take."""

import numpy as np

from planners.estimation.region import Region
from planners.kernels.curves import Distances
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray

_KNOTS = 513
_NO_TABLE: FloatArray = np.zeros((0, 3, 2))


def interval(low: float, high: float) -> Distances:
    """One interval, within which nature moves for free."""
    zero, slot = np.zeros(1), np.full(1, -1, np.int32)
    return Distances(
        zero, np.array([low]), np.array([high]), zero, slot, np.zeros((0, 3)), _NO_TABLE, zero
    )


def per_pair(region: Region) -> tuple[Distances, float]:
    """Every pair's distance, and the measured error of those that had to be tabulated."""
    distance, table, error = region.distance, _NO_TABLE, 0.0
    low, high = region.low[distance.by_ratio], region.high[distance.by_ratio]
    if distance.data is None:
        a, b, _ = distance.terms.T
        least_curvature = a / np.maximum(high, 1e-100) ** 2 + b / np.maximum(1 - low, 1e-100) ** 2
    else:
        table, error = _tabulate(region, low, high)
        width, rise = np.diff(table[:, 0]), np.diff(table[:, 1])
        left, right, chord = table[:, 2, :-1], table[:, 2, 1:], rise / width
        ends = np.minimum(3 * chord - 2 * left - right, left + 2 * right - 3 * chord)
        least_curvature = (2 * ends / width).min(axis=1)
    fields = region.centre, region.low, region.high, distance.quadratic, distance.slot
    return Distances(*fields, distance.terms, table, least_curvature), error


def _tabulate(region: Region, low: FloatArray, high: FloatArray) -> tuple[FloatArray, float]:
    """Cubic splines, with knots that crowd towards the bounds, where a likelihood is steep."""
    from scipy.interpolate import CubicSpline

    checks.memory("a table of the pairs' likelihoods", 150.0 * _KNOTS * len(low))
    floor, ceiling = region.family.bounds
    width = (high - low)[:, None]
    room = np.stack([low - floor, ceiling - high])[..., None] / width
    before, after = np.where(room > 0, np.minimum(room, 1.0), 0.1)
    ticks = np.linspace(0, 1, 2 * _KNOTS - 1)  # the knots, and a check between each two
    start, stop = np.log(before / (1 + after)), np.log((1 + before) / after)
    share, span = 1 / (1 + np.exp(-start - (stop - start) * ticks)), 1 + before + after
    theta = np.clip(low[:, None] + width * (share * span - before), low[:, None], high[:, None])
    speed = width * span * share * (1 - share) * (stop - start)
    exact = region.distance(region.distance.by_ratio, theta)
    if not np.isfinite(exact).all():
        raise ValueError(
            "a pair's likelihood region falls into parts, between which its samples are "
            "impossible; narrow the family's bounds to one part, or pool the samples"
        )
    slope = CubicSpline(ticks, exact, axis=1)(ticks[::2], 1) / speed[:, ::2]
    table = np.ascontiguousarray(np.stack([theta[:, ::2], exact[:, ::2], slope], axis=1))

    step, t = np.diff(table[:, 0]), (theta[:, 1::2] - theta[:, :-1:2]) / np.diff(table[:, 0])
    rise = np.diff(table[:, 1])
    bow = (1 - t) * (step * slope[:, :-1] - rise) - t * (step * slope[:, 1:] - rise)
    return table, float(
        np.abs(table[:, 1, :-1] + t * rise + t * (1 - t) * bow - exact[:, 1::2]).max()
    )
