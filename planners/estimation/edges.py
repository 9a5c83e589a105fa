"""Find the boundary of a likelihood region: intervals for one parameter, and a box for two.

Each connected part of the region contains a peak of the likelihood, so searches start at peaks.
"""

from collections.abc import Callable

import numpy as np

from planners.estimation.distance import Distance
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.families.maxima import peaks_on_line
from prmdp_gym.families.rectangles import Surface

_MAX_WIDENINGS = 400  # far more than it takes to reach the limits
_MAX_BITS = 400
_HUGE = 1e15  # a region that reaches this far is treated as unbounded
UNBOUNDED = (
    "the confidence set is unbounded: the data do not limit the parameter; give the family finite "
    "bounds, or add samples"
)


def last_inside(
    inside: Callable[[FloatArray], BoolArray], start: FloatArray, limit: FloatArray
) -> FloatArray:
    """Find the last point inside the region from each `start` to its `limit`, by multisection."""
    far = np.where(np.isfinite(limit), limit, start + np.sign(limit) * (1 + np.abs(start)))
    while True:  # where there is no limit, go further until outside the region
        growing = np.isinf(limit) & inside(far[:, None])[:, 0]
        if not growing.any():
            break
        if np.abs(far[growing]).max() > _HUGE:
            raise ValueError(UNBOUNDED)
        far = np.where(growing, start + 4 * (far - start), far)
    bits = 6 if len(start) < 64 else 1  # per round; a small batch can afford a finer grid
    ticks = np.linspace(0, 1, 2**bits + 1)
    rows = np.arange(len(start))
    near = start
    for _ in range(_MAX_BITS // bits):
        points = near[:, None] + (far - near)[:, None] * ticks
        points[:, -1] = far
        reached = inside(points[:, 1:]).cumprod(axis=1).sum(axis=1)  # the last before one outside
        near = points[rows, reached]
        far = points[rows, np.minimum(reached + 1, 2**bits)]
        if (np.abs(far - near) <= 1e-15 * (np.abs(near) + np.abs(start))).all():
            break
    return near


def intervals(
    distance: Distance, radius: FloatArray, index: IntArray, peaks: FloatArray, limits: FloatArray
) -> FloatArray:
    """(2, peaks): the ends of the interval around each peak, which belongs to parameter `index`.

    The peaks are sorted by parameter and then by position. An interval stops at the next peak.
    """
    limits = limits[:, index]
    follows = np.flatnonzero(index[1:] == index[:-1])
    limits[1, follows] = peaks[follows + 1]
    limits[0, follows + 1] = peaks[follows]
    both = np.tile(index, 2)

    def inside(theta: FloatArray) -> BoolArray:
        return distance(both, theta) <= radius[both, None]

    return last_inside(inside, np.tile(peaks, 2), limits.ravel()).reshape(2, -1)


def enclose(
    distance: Distance, index: int, radius: float, peaks: FloatArray, limits: FloatArray
) -> FloatArray:
    """(2, 2): the corners of a box whose sides lie outside the region or on a parameter limit."""
    family, surface = distance.family, distance.surface(index)
    box = family.box_around(surface, distance.centre[index], distance.n.item(index), radius, limits)
    if box is None:
        box = _box_of_rays(surface, radius, peaks, limits)
    elif distance.data is not None and not distance.data.censored[distance.slot[index]].any():
        return box
    return _widened(surface, radius, box, limits, family.unimodal)


def _box_of_rays(
    surface: Surface, radius: float, peaks: FloatArray, limits: FloatArray
) -> FloatArray:
    """The smallest box that holds the region's edge points along each axis from each peak."""
    start = np.repeat(peaks, 4, axis=0)
    side, axis = np.tile([[0, 0, 1, 1], [0, 1, 0, 1]], len(peaks))

    def inside(moved: FloatArray) -> BoolArray:
        x = np.where(axis[:, None] == 0, moved, start[:, 0, None])
        y = np.where(axis[:, None] == 1, moved, start[:, 1, None])
        return surface(x, y) <= radius

    ends = last_inside(inside, start[np.arange(len(start)), axis], limits[side, axis])
    ends = ends.reshape(-1, 2, 2)
    return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])


def _widened(
    surface: Surface, radius: float, box: FloatArray, limits: FloatArray, unimodal: bool
) -> FloatArray:
    """Move each side of the box outwards until the region no longer crosses it.

    Where the estimates are correlated, as under censoring, the region can be a long, thin ridge.
    """
    for _ in range(_MAX_WIDENINGS):
        crossed = (_least_on_sides(surface, box, unimodal) <= 1.001 * radius) & (box != limits)
        if not crossed.any():
            return box
        if np.abs(box[crossed]).max() > _HUGE:
            break
        width = np.maximum(box[1] - box[0], 1e-12 * (1 + np.abs(box).max(axis=0)))
        outer = np.where(crossed, np.clip(box + [[-0.5], [0.5]] * width, *limits), box)
        if (crossed & (outer == limits)).any():
            # The likelihood may vanish on a limit. The side then moves only halfway to it.
            impossible = np.isinf(_least_on_sides(surface, outer, unimodal))
            outer = np.where(impossible, (box + outer) / 2, outer)
        box = outer
    raise ValueError(UNBOUNDED)


def _least_on_sides(surface: Surface, box: FloatArray, unimodal: bool) -> FloatArray:
    """(2, 2): the minimum distance along each side of the box, in the layout of `box`."""
    fixed = box.ravel()  # the left, bottom, right and top
    along_y = np.array([True, False, True, False])

    def closeness(sides: IntArray, moved: FloatArray) -> FloatArray:
        x = np.where(along_y[sides, None], fixed[sides, None], moved)
        y = np.where(along_y[sides, None], moved, fixed[sides, None])
        return np.fmax(-surface(x, y), -np.inf)

    # A side can span many orders of magnitude, so its points are spaced in arcsinh.
    start, stop = box[:, [1, 0, 1, 0]]
    even = np.linspace(np.arcsinh(start), np.arcsinh(stop), 33 if unimodal else 257)
    grid = np.sinh(even).clip(start, stop).T
    peaks = peaks_on_line(closeness, grid, closeness(np.arange(4), grid), single=unimodal)
    return -peaks.highest().value.reshape(2, 2)
