"""The global minimum of a surface f(theta) over a two-parameter region, distance <= radius.

Both are polynomials on each cell. On a box, each differs from its tangent plane by no more than a
bound from its coefficients. Relaxing the planes by that much gives a lower bound, and tightening
them gives a member of the region. Boxes are halved, breadth first, until the two meet.
"""

from typing import NamedTuple

import numpy as np

from planners.kernels.curves import NODES
from planners.kernels.jit import inlined, kernel, reduction
from prmdp_gym.arrays import FloatArray

MAX_OPEN = 2**13  # boxes waiting at once; beyond either limit the bound stays valid, but slack
MAX_VISITS = 2**18


class Mesh(NamedTuple):
    """A confidence region: the part of `box` where the distance is at most radius + margin."""

    cells: FloatArray  # (cells, 4): the least and greatest x, then y
    distance: FloatArray  # (cells, NODES, NODES): powers of the position in [-1, 1] x [-1, 1]
    box: FloatArray  # (4,), likewise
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
            xx, xy = xx + i * (i - 1) * abs(c[i, j]), xy + i * j * abs(c[i, j])
    out[0], out[1] = xx, xy


@inlined
def plane(
    c: FloatArray, curvature: FloatArray, x: float, y: float, wide: float, tall: float
) -> Plane:
    """The tangent plane of a polynomial at (x, y), with its error on a box of these half-widths.

    The expansion is in y at this very x, and then in x. So yy needs a bound at this x alone.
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
    cross = curvature[1] * wide * tall
    error_x, error_y = (curvature[0] * wide**2 + cross) / 2, (yy * tall**2 + cross) / 2
    return Plane(value, slope_x * wide, slope_y * tall, error_x, error_y)


@inlined
def best_corner(f: Plane, d: Plane, room: float) -> tuple[float, float, float]:
    """The least of f's plane on the box where d's plane is at most `room`, and the place."""
    u = -1.0 if f.slope_x > 0 else 1.0  # (u, v) starts at the corner where f is least
    v = -1.0 if f.slope_y > 0 else 1.0
    excess = d.value + d.slope_x * u + d.slope_y * v - room
    # Move back from that corner, first along the axis where lowering d raises f the least.
    x_first = abs(f.slope_x * d.slope_y) <= abs(f.slope_y * d.slope_x)
    for along_x in (x_first, not x_first):
        relief = d.slope_x * u if along_x else d.slope_y * v
        if excess > 0 and relief > 0:
            back = min(excess / relief, 2.0)
            excess = excess - 2 * relief if back == 2 else 0.0
            u, v = (u * (1 - back), v) if along_x else (u, v * (1 - back))
    least = np.inf if excess > 0 else f.value + f.slope_x * u + f.slope_y * v
    return least, u, v


@inlined
def _halve_x(f: Plane, d: Plane, radius: float) -> bool:
    """Whether to halve a box in x rather than y. As a rule it is the axis with the greater error.

    Inside the region, a clear slope in x lets one half be dropped. That keeps the search short
    where f is least all along an edge, as it can be at a mean of 0.
    """
    spread = abs(d.slope_x) + abs(d.slope_y) + d.error_x + d.error_y
    if d.value + spread <= radius and abs(f.slope_x) > 2 * (f.error_x + f.error_y):
        return True
    multiplier = (abs(f.slope_x) + abs(f.slope_y)) / (spread + 1e-300) * (d.value + spread > radius)
    return f.error_x + multiplier * d.error_x >= f.error_y + multiplier * d.error_y


@inlined
def _minimum(
    mesh: Mesh, surface: FloatArray, curvature: FloatArray, boxes: FloatArray, accuracy: float
) -> tuple[float, float, float, float]:
    """A lower and an upper bound on one surface's minimum, and the x and y of the upper one."""
    tail, room = len(surface), len(boxes)  # `boxes` is a circular queue, from `head` to `tail`
    closed = np.inf  # the least bound of the boxes that are done with
    upper = np.inf
    radius = mesh.radius + mesh.margin
    best_x, best_y = mesh.estimate
    for cell in range(tail):
        left, right, bottom, top = _sides(mesh.cells[cell])
        x, wide = _within(left, right, mesh.box[0], mesh.box[1])
        y, tall = _within(bottom, top, mesh.box[2], mesh.box[3])
        _store(boxes[cell], float(cell), x, y, wide, tall, -np.inf)
        if left <= best_x <= right and bottom <= best_y <= top:
            x, y = _within(left, right, best_x, best_x)[0], _within(bottom, top, best_y, best_y)[0]
            upper = plane(surface[cell], curvature[1, cell], x, y, 0.0, 0.0).value
    head = 0
    while head < tail:
        box = boxes[head % room]
        cell, x, y, wide, tall, bound = int(box[0]), box[1], box[2], box[3], box[4], box[5]
        head += 1
        if bound >= upper - accuracy or head > MAX_VISITS or tail - head + 2 > room:
            closed = min(closed, bound)
            continue
        d = plane(mesh.distance[cell], curvature[0, cell], x, y, wide, tall)
        slack = d.error_x + d.error_y
        if d.value - abs(d.slope_x) - abs(d.slope_y) - slack > radius:
            continue
        f = plane(surface[cell], curvature[1, cell], x, y, wide, tall)
        error = f.error_x + f.error_y
        value, u, v = best_corner(f, d, radius - slack)
        if value + error < upper:
            upper = value + error
            left, right, bottom, top = _sides(mesh.cells[cell])
            best_x = left + (right - left) * (1 + x + u * wide) / 2
            best_y = bottom + (top - bottom) * (1 + y + v * tall) / 2
        bound = max(bound, best_corner(f, d, radius + slack)[0] - error)
        if bound >= upper - accuracy:
            closed = min(closed, bound)
            continue
        dx, dy = (wide / 2, 0.0) if _halve_x(f, d, radius) else (0.0, tall / 2)
        for side in (-1, 1):
            half = boxes[tail % room]
            _store(half, float(cell), x + side * dx, y + side * dy, wide - dx, tall - dy, bound)
            tail += 1
    return min(closed, upper), upper, best_x, best_y


@inlined
def _sides(cell: FloatArray) -> tuple[float, float, float, float]:
    return cell[0], cell[1], cell[2], cell[3]


@inlined
def _within(start: float, end: float, low: float, high: float) -> tuple[float, float]:
    """The middle and the half-width of [low, high] within a cell's side, taken as [-1, 1]."""
    low, high = max(low, start) - start, min(high, end) - start
    return (low + high) / (end - start) - 1, (high - low) / (end - start)


@inlined
def _store(
    box: FloatArray, cell: float, x: float, y: float, wide: float, tall: float, bound: float
) -> None:
    box[0], box[1], box[2], box[3], box[4], box[5] = cell, x, y, wide, tall, bound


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
        curvature_bounds(mesh.distance[cell], curvature[0, cell])
    back = min(8 * mesh.margin / mesh.radius, 1.0)  # from the widened region into the true one
    for i in range(first, last):
        for cell in range(cells):
            curvature_bounds(surfaces[i, cell], curvature[1, cell])
        lower[i], upper[i], x, y = _minimum(mesh, surfaces[i], curvature, boxes, accuracy)
        theta[i, 0] = min(max(x + back * (mesh.estimate[0] - x), left), right)
        theta[i, 1] = min(max(y + back * (mesh.estimate[1] - y), bottom), top)
