"""The global minimum of a surface f(theta) over a two-parameter region, distance <= radius.

Both f and the distance are polynomials on each cell. On a box, each differs from its tangent plane
by at most a bound computed from its coefficients. Relaxing the planes by that much gives a lower
bound on the minimum. Tightening them gives a point in the region, and so an upper bound. Boxes are
halved, breadth first, until the two bounds meet.
"""

from typing import NamedTuple

import numpy as np

from planners.kernels.curves import NODES
from planners.kernels.jit import inlined, kernel, reduction
from prmdp_gym.arrays import FloatArray

# Beyond either limit, the lower bound stays valid but may be loose.
MAX_OPEN = 2**13  # boxes in the queue at once
MAX_VISITS = 2**18  # boxes examined for one surface
_DISTANCE, _SURFACE = range(2)  # the first index of the array of curvature bounds


class Mesh(NamedTuple):
    """A confidence region: the part of `box` where the distance is at most radius + margin."""

    cells: FloatArray  # (cells, 4): the least and greatest x, then y
    distance: FloatArray  # (cells, NODES, NODES): powers of the position in [-1, 1] x [-1, 1]
    box: FloatArray  # (4,), in the same order as a cell
    estimate: tuple[float, float]  # a member, from which every search starts
    radius: float
    margin: float  # the error of `distance`


class Plane(NamedTuple):
    """A tangent plane, in units of a box's half-widths, and its error from each axis."""

    value: float
    slope_x: float
    slope_y: float
    error_x: float
    error_y: float


@reduction
def curvature_bounds(c: FloatArray, out: FloatArray) -> None:
    """Write to `out` bounds on the size of a polynomial's xx and xy derivatives over its cell."""
    xx = xy = 0.0
    for i in range(NODES):
        for j in range(NODES):
            xx += i * (i - 1) * abs(c[i, j])
            xy += i * j * abs(c[i, j])
    out[0], out[1] = xx, xy


@inlined
def plane(
    c: FloatArray, curvature: FloatArray, x: float, y: float, half_x: float, half_y: float
) -> Plane:
    """The tangent plane of a polynomial at (x, y), with its error on a box of these half-widths.

    The expansion is first in y, with x fixed, and then in x. So the second derivative in y, `yy`,
    needs a bound only at this x. Both loops are Horner's rule, for a value and its derivative.
    """
    value = slope_x = slope_y = yy = 0.0
    for j in range(NODES - 1, -1, -1):
        height = rise = 0.0  # the coefficient of y ** j at this x, and its slope in x
        for i in range(NODES - 1, -1, -1):
            rise = rise * x + height
            height = height * x + c[i, j]
        slope_y = slope_y * y + value
        value, slope_x = value * y + height, slope_x * y + rise
        yy += j * (j - 1) * abs(height)
    cross = curvature[1] * half_x * half_y
    error_x, error_y = (curvature[0] * half_x**2 + cross) / 2, (yy * half_y**2 + cross) / 2
    return Plane(value, slope_x * half_x, slope_y * half_y, error_x, error_y)


@inlined
def best_corner(f: Plane, d: Plane, room: float) -> tuple[float, float, float]:
    """Minimise f's plane over the part of the box where d's plane is at most `room`.

    Returns the minimum, which is infinite if that part is empty, and its point (u, v) in [-1, 1]^2.
    """
    u = -1.0 if f.slope_x > 0 else 1.0  # (u, v) starts at the corner where f is least
    v = -1.0 if f.slope_y > 0 else 1.0
    excess = d.value + d.slope_x * u + d.slope_y * v - room
    # Move back from that corner, first along the axis where lowering d raises f the least.
    x_first = abs(f.slope_x * d.slope_y) <= abs(f.slope_y * d.slope_x)
    for along_x in (x_first, not x_first):
        relief = d.slope_x * u if along_x else d.slope_y * v  # the fall in d per unit moved back
        if excess > 0 and relief > 0:
            back = min(excess / relief, 2.0)  # the opposite side of the box is 2 away
            excess = excess - 2 * relief if back == 2 else 0.0
            u, v = (u * (1 - back), v) if along_x else (u, v * (1 - back))
    least = np.inf if excess > 0 else f.value + f.slope_x * u + f.slope_y * v
    return least, u, v


@inlined
def _halve_x(f: Plane, d: Plane, radius: float) -> bool:
    """Whether to halve a box in x rather than y. Usually it is the axis with the greater error.

    For a box inside the region, a clear slope in x lets one half be discarded. This keeps the
    search short when f is minimal along a whole edge, as can happen at a mean of 0.
    """
    spread = abs(d.slope_x) + abs(d.slope_y) + d.error_x + d.error_y
    if d.value + spread <= radius and abs(f.slope_x) > 2 * (f.error_x + f.error_y):
        return True
    # Where the box may cross the boundary, weight d's error by an estimated Lagrange multiplier.
    multiplier = (abs(f.slope_x) + abs(f.slope_y)) / (spread + 1e-300) * (d.value + spread > radius)
    return f.error_x + multiplier * d.error_x >= f.error_y + multiplier * d.error_y


@inlined
def _queue_cells(
    mesh: Mesh, surface: FloatArray, curvature: FloatArray, boxes: FloatArray
) -> float:
    """Queue the part of each cell within `mesh.box`. Returns the surface at the estimate."""
    at_estimate = np.inf
    estimate_x, estimate_y = mesh.estimate
    for cell in range(len(surface)):
        left, right, bottom, top = _sides(mesh.cells[cell])
        x, half_x = _within(left, right, mesh.box[0], mesh.box[1])
        y, half_y = _within(bottom, top, mesh.box[2], mesh.box[3])
        _store(boxes[cell], float(cell), x, y, half_x, half_y, -np.inf)
        if left <= estimate_x <= right and bottom <= estimate_y <= top:
            x = _within(left, right, estimate_x, estimate_x)[0]
            y = _within(bottom, top, estimate_y, estimate_y)[0]
            at_estimate = plane(surface[cell], curvature[_SURFACE, cell], x, y, 0.0, 0.0).value
    return at_estimate


@inlined
def _minimum(
    mesh: Mesh, surface: FloatArray, curvature: FloatArray, boxes: FloatArray, accuracy: float
) -> tuple[float, float, float, float]:
    """Return lower and upper bounds on a surface's minimum, and the best point's x and y."""
    radius = mesh.radius + mesh.margin
    upper = _queue_cells(mesh, surface, curvature, boxes)
    best_x, best_y = mesh.estimate
    closed = np.inf  # the least lower bound among the boxes that will not be split
    head, tail, capacity = 0, len(surface), len(boxes)  # `boxes` is a circular queue
    while head < tail:
        cell, x, y, half_x, half_y, bound = _load(boxes[head % capacity])
        head += 1
        at_limit = head > MAX_VISITS or tail - head + 2 > capacity
        if bound >= upper - accuracy or at_limit:
            closed = min(closed, bound)
            continue

        d = plane(mesh.distance[cell], curvature[_DISTANCE, cell], x, y, half_x, half_y)
        d_error = d.error_x + d.error_y
        if d.value - abs(d.slope_x) - abs(d.slope_y) - d_error > radius:
            continue  # the whole box is outside the region
        f = plane(surface[cell], curvature[_SURFACE, cell], x, y, half_x, half_y)
        f_error = f.error_x + f.error_y

        # With the radius tightened, the best point is surely in the region: an upper bound.
        value, u, v = best_corner(f, d, radius - d_error)
        if value + f_error < upper:
            upper = value + f_error
            left, right, bottom, top = _sides(mesh.cells[cell])
            best_x = left + (right - left) * (1 + x + u * half_x) / 2
            best_y = bottom + (top - bottom) * (1 + y + v * half_y) / 2

        # With the radius relaxed, no point of the region is left out: a lower bound.
        bound = max(bound, best_corner(f, d, radius + d_error)[0] - f_error)
        if bound >= upper - accuracy:
            closed = min(closed, bound)
            continue

        # Queue both halves, which inherit the bound. Their centres are (dx, dy) to either side.
        dx, dy = (half_x / 2, 0.0) if _halve_x(f, d, radius) else (0.0, half_y / 2)
        for side in (-1, 1):
            new_x, new_y = x + side * dx, y + side * dy
            new_box = boxes[tail % capacity]
            _store(new_box, float(cell), new_x, new_y, half_x - dx, half_y - dy, bound)
            tail += 1
    return min(closed, upper), upper, best_x, best_y


@inlined
def _sides(cell: FloatArray) -> tuple[float, float, float, float]:
    return cell[0], cell[1], cell[2], cell[3]


@inlined
def _within(start: float, end: float, low: float, high: float) -> tuple[float, float]:
    """The middle and half-width of [low, high], on a scale where [start, end] is [-1, 1]."""
    low, high = max(low, start) - start, min(high, end) - start
    return (low + high) / (end - start) - 1, (high - low) / (end - start)


@inlined
def _store(
    box: FloatArray, cell: float, x: float, y: float, half_x: float, half_y: float, bound: float
) -> None:
    """Write a box: its cell, its centre and half-widths within that cell, and its lower bound."""
    box[0], box[1], box[2], box[3], box[4], box[5] = cell, x, y, half_x, half_y, bound


@inlined
def _load(box: FloatArray) -> tuple[int, float, float, float, float, float]:
    """Read a box that `_store` wrote."""
    return int(box[0]), box[1], box[2], box[3], box[4], box[5]


@kernel
def region_minima(
    first: int,
    last: int,
    mesh: Mesh,
    surfaces: FloatArray,
    accuracy: float,
    theta: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
) -> None:
    """Bounds on the minimum of each of `surfaces`, which is (surfaces, cells, NODES, NODES)."""
    cells = len(mesh.cells)
    left, right, bottom, top = _sides(mesh.box)
    curvature = np.empty((2, cells, 2))  # of the distance, and of the current surface
    boxes = np.empty((MAX_OPEN + 2 * cells, 6))  # each row is the arguments of `_store`
    for cell in range(cells):
        curvature_bounds(mesh.distance[cell], curvature[_DISTANCE, cell])
    # Moving this fraction of the way to the estimate leads from the widened region to the true one.
    back = min(8 * mesh.margin / mesh.radius, 1.0)
    for i in range(first, last):
        for cell in range(cells):
            curvature_bounds(surfaces[i, cell], curvature[_SURFACE, cell])
        lower[i], upper[i], x, y = _minimum(mesh, surfaces[i], curvature, boxes, accuracy)
        theta[i, 0] = min(max(x + back * (mesh.estimate[0] - x), left), right)
        theta[i, 1] = min(max(y + back * (mesh.estimate[1] - y), bottom), top)
