"""Searches for every local maximum of a function of one or two parameters.

Nothing is assumed of a parameter's scale. Its bounds may be a billion times wider than the range
that matters, so the first scan is even in the log of the distance from each bound and from 0.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from prmdp_gym.arrays import FloatArray, IntArray

NEAREST = 1e-9  # to a bound; nearer still, a plainly written log_pmf is often mere rounding
FARTHEST = 1e9  # where the scan ends on a side with no bound
_MAX_PEAKS = 32
_MAX_CLIMBS = 6
_MAX_ZOOMS = 80

# function(rows, theta) gives (rows, points): the function numbered rows[i] at each of theta[i].
RowFunction = Callable[[IntArray, FloatArray], FloatArray]


class Peaks(NamedTuple):
    """Local maxima of several functions, in one flat list."""

    row: IntArray  # (peaks,): the function that each belongs to
    theta: FloatArray  # (peaks,) or (peaks, 2)
    value: FloatArray  # (peaks,)

    def highest(self) -> "Peaks":
        """The highest peak of each function, in the functions' order."""
        order = np.lexsort((-self.value, self.row))
        first = order[np.unique(self.row[order], return_index=True)[1]]
        return Peaks(self.row[first], self.theta[first], self.value[first])


def scan_points(
    low: float, high: float, per_octave: float, farthest: float = FARTHEST
) -> FloatArray:
    """Ascending points of [low, high]: evenly spaced, and geometric from each bound and from 0."""
    anchors = {anchor for anchor in (low, 0.0, high) if low <= anchor <= high}
    anchors -= {-math.inf, math.inf}
    start, stop = min(anchors), max(anchors)
    even = np.linspace(start, stop, int(16 * per_octave) + 1)
    start -= farthest * math.isinf(low)
    stop += farthest * math.isinf(high)
    nearest = NEAREST * min(stop - start, 1.0)
    if not nearest > 0:
        return np.array([start])
    octaves = math.log2((stop - start) / nearest)
    offsets = np.geomspace(nearest, stop - start, math.ceil(octaves * per_octave) + 1)
    around = [anchor + sign * offsets for anchor in anchors for sign in (-1, 1)]
    points = np.unique(np.clip(np.concatenate([even, [start, stop], *around]), start, stop))
    # A point that only rounding tells from its neighbour would bracket nothing.
    apart = np.diff(points) > 1e-13 * np.abs(points[1:])
    return np.concatenate([[start], points[1:-1][apart[1:] & (points[1:-1] > start)], [stop]])


def peaks_on_line(
    function: RowFunction, grid: FloatArray, values: FloatArray, *, single: bool
) -> Peaks:
    """Find the peaks in `values`, which is (rows, points) on `grid`, and place each exactly.

    `grid` is (points,) or (rows, points). With `single`, each function is known to have one peak.
    """
    if single:
        row, place = np.arange(len(values)), values.argmax(axis=1)
    else:
        found = [_prominent(line) for line in values]
        row = np.repeat(np.arange(len(values)), [len(places) for places in found])
        place = np.concatenate(found)
    grid = np.broadcast_to(grid, values.shape)
    left = grid[row, np.maximum(place - 1, 0)]
    right = grid[row, np.minimum(place + 1, grid.shape[1] - 1)]
    zoomed = _zoom(function, row, left, right)
    # An end of the line wins a tie, so that an estimate on a bound lies exactly on it.
    rivals = np.column_stack([grid[row, 0], grid[row, -1], zoomed, grid[row, place]])
    heights = function(row, rivals)
    heights[left > grid[row, 0], 0] = heights[right < grid[row, -1], 1] = -np.inf
    top = heights.max(axis=1, keepdims=True)
    best = (heights >= top - _rounding(top)).argmax(axis=1)
    each = np.arange(len(row))
    return Peaks(row, rivals[each, best], heights[each, best])


def peaks_on_plane(
    function: Callable[[FloatArray], float], axes: list[FloatArray], values: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The peaks of one function, (peaks, 2), and their values, from its `values` on a grid.

    A ridge has a false peak on many grid lines. So the climbs start from the highest grid peaks
    that lie well apart.
    """
    from scipy import ndimage

    is_peak = (values == ndimage.maximum_filter(values, 3)) & np.isfinite(values)
    places = np.argwhere(is_peak)[np.argsort(-values[is_peak], kind="stable")]
    found: list[FloatArray] = []
    while len(places) and len(found) < _MAX_CLIMBS:
        start = places[0]
        found.append(_climb(function, axes, start))
        height = values[tuple(start)]
        level = np.abs(values[tuple(places.T)] - height) <= 1e-6 * (1 + abs(height))
        near = np.abs(places - start).max(axis=1) <= 2
        places = places[~level & ~near]
    found = found or [np.array([axis[0] for axis in axes])]
    return np.array(found), np.array([function(theta) for theta in found])


def _rounding(value: FloatArray) -> FloatArray:
    return 1e-14 * (1 + np.abs(np.nan_to_num(value, neginf=0)))


def _prominent(values: FloatArray) -> IntArray:
    """The places of the peaks that stand out from rounding, the highest first."""
    from scipy import signal

    best = values.argmax()
    if not np.isfinite(values[best]):
        return np.array([best])
    padded = np.pad(np.maximum(values, -1e200), 1, constant_values=-1e200)
    places = signal.find_peaks(padded, prominence=1e-7 * (1 + abs(values[best])))[0] - 1
    return places[np.argsort(-values[places], kind="stable")][:_MAX_PEAKS]


def _zoom(function: RowFunction, row: IntArray, left: FloatArray, right: FloatArray) -> FloatArray:
    """Narrow each bracket by finer grids until the function is nearly flat around its best point.

    A parabola through the best three then places the peak more finely than their values can.
    """
    ticks = np.linspace(0, 1, 65 if len(row) < 8 else 9)
    result, active = np.empty(len(row)), np.arange(len(row))
    for _ in range(_MAX_ZOOMS):
        points = np.minimum(left[:, None] + (right - left)[:, None] * ticks, right[:, None])
        values, each = function(row[active], points), np.arange(len(active))
        best = values.argmax(axis=1)
        middle = best.clip(1, len(ticks) - 2)
        before, top, after = (values[each, middle + shift] for shift in (-1, 0, 1))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            curvature = 2 * top - before - after
            shift = middle - best + (after - before) / curvature / 2
            shift = np.where((curvature > 0) & (np.abs(shift) < 1), shift, 0)
            steep = np.abs(curvature) > 1e-9 * np.abs(top) + 1e-13
        spacing = (right - left) * ticks[1]
        result[active] = np.clip(points[each, best] + shift * spacing, left, right)
        going = (steep | np.isnan(curvature)) & np.isfinite(values[each, best])
        going &= spacing > 1e-15 * np.abs(right)
        left = points[each, np.maximum(best - 1, 0)][going]
        right = points[each, np.minimum(best + 1, len(ticks) - 1)][going]
        active = active[going]
        if not len(active):
            break
    return result


def _climb(
    function: Callable[[FloatArray], float], axes: list[FloatArray], place: IntArray
) -> FloatArray:
    """The Nelder-Mead method from a grid point, begun again for as long as that gains."""
    from scipy import optimize

    low, high = np.array([(axis[0], axis[-1]) for axis in axes]).T
    theta = np.array([axis[i] for axis, i in zip(axes, place, strict=True)])
    value = function(theta)
    for _ in range(8):
        step = np.array([_inward_step(axis, x) for axis, x in zip(axes, theta, strict=True)])

        def at(move: FloatArray, start: FloatArray = theta, unit: FloatArray = step) -> FloatArray:
            """A point beyond a bound is mirrored, which keeps the simplex from going flat."""
            point = start + unit * move
            inside = np.clip(point, low, high)
            return np.clip(2 * inside - point, low, high)

        found = optimize.minimize(
            lambda move: -max(function(at(move)), -1e200),
            np.zeros(2),
            method="Nelder-Mead",
            options={"initial_simplex": np.eye(3, 2, -1), "xatol": 1e-7, "fatol": 1e-9},
        )
        gain = -found.fun - value
        theta, value = at(found.x), -found.fun
        if gain <= 1e-10 * (1 + abs(value)):
            break
    for axis, bound in (0, low[0]), (0, high[0]), (1, low[1]), (1, high[1]):
        moved = np.where(np.arange(2) == axis, bound, theta)
        near = abs(bound - theta[axis]) <= 1e-3 * abs(step[axis]) + NEAREST
        if near and function(moved) >= value - 1e-11 * (1 + abs(value)):
            theta = moved
    return theta


def _inward_step(axis: FloatArray, x: float) -> float:
    """A first step from x, towards the middle of the scan. Near a bound it is not made tiny."""
    place = int(np.clip(axis.searchsorted(x), 1, len(axis) - 2))
    size = max((axis[place + 1] - axis[place - 1]) / 2, 1e-3 * min(axis[-1] - axis[0], 1.0))
    return size if x - axis[0] < axis[-1] - x else -size
