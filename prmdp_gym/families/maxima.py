"""Searches for every local maximum of a function of one or two parameters.

The scale of a parameter is unknown: its bounds may be a billion times wider than the range that
matters. So the first scan is evenly spaced in the log of the distance from each bound and from 0.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from prmdp_gym.arrays import FloatArray, IntArray

NEAREST = 1e-9  # closest approach to a bound; any closer, rounding dominates a naive log_pmf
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
    # Drop points that differ from a neighbour only by rounding: they cannot bracket a peak.
    apart = np.diff(points) > 1e-13 * np.abs(points[1:])
    return np.concatenate([[start], points[1:-1][apart[1:] & (points[1:-1] > start)], [stop]])


def peaks_on_line(
    function: RowFunction, grid: FloatArray, values: FloatArray, *, single: bool
) -> Peaks:
    """Find the peaks in `values`, which is (rows, points) on `grid`, and refine their positions.

    `grid` is (points,) or (rows, points). With `single`, each function is known to have one peak.
    """
    if single:
        row, index = np.arange(len(values)), values.argmax(axis=1)
    else:
        found = [_prominent(line) for line in values]
        row = np.repeat(np.arange(len(values)), [len(indices) for indices in found])
        index = np.concatenate(found)
    grid = np.broadcast_to(grid, values.shape)
    left = grid[row, np.maximum(index - 1, 0)]
    right = grid[row, np.minimum(index + 1, grid.shape[1] - 1)]
    zoomed = _zoom(function, row, left, right)
    # An end of the line wins a tie, so that an estimate on a bound lies exactly on it.
    candidates = np.column_stack([grid[row, 0], grid[row, -1], zoomed, grid[row, index]])
    heights = function(row, candidates)
    heights[left > grid[row, 0], 0] = heights[right < grid[row, -1], 1] = -np.inf
    top = heights.max(axis=1, keepdims=True)
    best = (heights >= top - _rounding(top)).argmax(axis=1)
    each = np.arange(len(row))
    return Peaks(row, candidates[each, best], heights[each, best])


def peaks_on_plane(
    function: Callable[[FloatArray], float], axes: list[FloatArray], values: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The peaks of one function, (peaks, 2), and their values, from its `values` on a grid.

    A ridge shows a false peak on many grid lines, so the local searches start only from the highest
    grid peaks that are well separated.
    """
    from scipy import ndimage

    is_peak = (values == ndimage.maximum_filter(values, 3)) & np.isfinite(values)
    indices = np.argwhere(is_peak)[np.argsort(-values[is_peak], kind="stable")]
    found: list[FloatArray] = []
    while len(indices) and len(found) < _MAX_CLIMBS:
        start = indices[0]
        found.append(_climb(function, axes, start))
        height = values[tuple(start)]
        same_height = np.abs(values[tuple(indices.T)] - height) <= 1e-6 * (1 + abs(height))
        near = np.abs(indices - start).max(axis=1) <= 2
        indices = indices[~same_height & ~near]
    found = found or [np.array([axis[0] for axis in axes])]
    return np.array(found), np.array([function(theta) for theta in found])


def _rounding(value: FloatArray) -> FloatArray:
    return 1e-14 * (1 + np.abs(np.nan_to_num(value, neginf=0)))


def _prominent(values: FloatArray) -> IntArray:
    """The indices of the peaks that are larger than rounding noise, the highest first."""
    from scipy import signal

    best = values.argmax()
    if not np.isfinite(values[best]):
        return np.array([best])
    padded = np.pad(np.maximum(values, -1e200), 1, constant_values=-1e200)
    indices = signal.find_peaks(padded, prominence=1e-7 * (1 + abs(values[best])))[0] - 1
    return indices[np.argsort(-values[indices], kind="stable")][:_MAX_PEAKS]


def _zoom(function: RowFunction, row: IntArray, left: FloatArray, right: FloatArray) -> FloatArray:
    """Narrow each bracket by finer grids until the function is nearly flat around its best point.

    A parabola through the best three points then locates the peak more precisely than the grid.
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
        unfinished = (steep | np.isnan(curvature)) & np.isfinite(values[each, best])
        unfinished &= spacing > 1e-15 * np.abs(right)
        left = points[each, np.maximum(best - 1, 0)][unfinished]
        right = points[each, np.minimum(best + 1, len(ticks) - 1)][unfinished]
        active = active[unfinished]
        if not len(active):
            break
    return result


def _climb(
    function: Callable[[FloatArray], float], axes: list[FloatArray], grid_index: IntArray
) -> FloatArray:
    """Run the Nelder-Mead method from a grid point, and restart it until it stops improving."""
    from scipy import optimize

    low, high = np.array([(axis[0], axis[-1]) for axis in axes]).T
    theta = np.array([axis[i] for axis, i in zip(axes, grid_index, strict=True)])
    value = function(theta)
    for _ in range(8):
        step = np.array([_inward_step(axis, x) for axis, x in zip(axes, theta, strict=True)])

        def at(move: FloatArray, start: FloatArray = theta, unit: FloatArray = step) -> FloatArray:
            """Reflect points at the bounds, so that the simplex does not collapse."""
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
    """An initial step from x towards the middle of the scan. It has a minimum size."""
    index = int(np.clip(axis.searchsorted(x), 1, len(axis) - 2))
    size = max((axis[index + 1] - axis[index - 1]) / 2, 1e-3 * min(axis[-1] - axis[0], 1.0))
    return size if x - axis[0] < axis[-1] - x else -size
