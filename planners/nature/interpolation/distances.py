"""A one-parameter region's distances, in the form that kernels take."""

import numpy as np

from planners.estimation.region import Region
from planners.kernels.curves import Distances
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray

_KNOTS = 513
_NO_TABLE: FloatArray = np.zeros((0, 3, 2))


def interval(low: float, high: float) -> Distances:
    """One interval, within which every parameter has distance 0."""
    return Distances(
        centre=np.zeros(1),
        low=np.array([low]),
        high=np.array([high]),
        quadratic=np.zeros(1),
        slot=np.full(1, -1, np.int32),
        terms=np.zeros((0, 3)),
        table=_NO_TABLE,
        least_curvature=np.zeros(1),
    )


def per_pair(region: Region) -> tuple[Distances, float]:
    """Return every pair's distance function, and the measured error of any tabulated ones."""
    distance = region.distance
    table, error = _NO_TABLE, 0.0
    low, high = region.low[distance.by_ratio], region.high[distance.by_ratio]
    if not len(distance.by_ratio):
        least_curvature = np.zeros(0)
    elif distance.data is None:
        a, b, _ = distance.terms.T
        least_curvature = a / np.maximum(high, 1e-100) ** 2 + b / np.maximum(1 - low, 1e-100) ** 2
    else:
        table, error = _tabulate(region, low, high)
        least_curvature = _least_curvature(table)
    fields = region.centre, region.low, region.high, distance.quadratic, distance.slot
    return Distances(*fields, distance.terms, table, least_curvature), error


def _least_curvature(table: FloatArray) -> FloatArray:
    """Each spline's least second derivative. On a cubic piece, that is at one of its ends."""
    theta, distance, slope = table.swapaxes(0, 1)
    width = np.diff(theta)
    chord = np.diff(distance) / width
    left, right = slope[:, :-1], slope[:, 1:]
    ends = np.minimum(3 * chord - 2 * left - right, left + 2 * right - 3 * chord)
    return (2 * ends / width).min(axis=1)


def _tabulate(region: Region, low: FloatArray, high: FloatArray) -> tuple[FloatArray, float]:
    """Cubic splines, with knots that are denser near the bounds, where a likelihood is steep."""
    from scipy.interpolate import CubicSpline

    checks.model_memory("a table of the pairs' likelihoods", 150.0 * _KNOTS * len(low))
    floor, ceiling = region.family.bounds
    width = (high - low)[:, None]
    room = np.stack([low - floor, ceiling - high])[..., None] / width
    before, after = np.where(room > 0, np.minimum(room, 1.0), 0.1)
    ticks = np.linspace(0, 1, 2 * _KNOTS - 1)  # the knots, and a check point between neighbours
    # The ticks are evenly spaced in the logit of theta's position in a slightly longer interval.
    start = np.log(before / (1 + after))
    stop = np.log((1 + before) / after)
    share = 1 / (1 + np.exp(-start - (stop - start) * ticks))
    span = 1 + before + after
    theta = np.clip(low[:, None] + width * (share * span - before), low[:, None], high[:, None])
    speed = width * span * share * (1 - share) * (stop - start)  # d theta / d tick
    exact = region.distance(region.distance.by_ratio, theta)
    if not np.isfinite(exact).all():
        raise ValueError(
            "a pair's likelihood region has separate parts, between which its samples are "
            "impossible; narrow the family's bounds to one part, or pool the samples"
        )
    slope = CubicSpline(ticks, exact, axis=1)(ticks[::2], 1) / speed[:, ::2]
    table = np.ascontiguousarray(np.stack([theta[:, ::2], exact[:, ::2], slope], axis=1))
    interpolated = _between_knots(table, theta[:, 1::2])
    return table, float(np.abs(interpolated - exact[:, 1::2]).max())


def _between_knots(table: FloatArray, points: FloatArray) -> FloatArray:
    """The splines' values at one point in each piece, by cubic Hermite interpolation."""
    theta, distance, slope = table.swapaxes(0, 1)
    step, rise = np.diff(theta), np.diff(distance)
    t = (points - theta[:, :-1]) / step
    bow = (1 - t) * (step * slope[:, :-1] - rise) - t * (step * slope[:, 1:] - rise)
    return distance[:, :-1] + t * rise + t * (1 - t) * bow
