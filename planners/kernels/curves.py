"""Global searches along a curve f(theta), the expected payoff of one row.

A curve is a polynomial on each cell, with a lower bound on its second derivative there. So f lies
above a known parabola, and a step to that parabola's root cannot jump over a dip. Such steps
converge quadratically to the nearest crossing of a level, and prove that there is none before it.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.kernels.jit import helper, inlined, lean_kernel
from prmdp_gym.arrays import FloatArray, IntArray

NODES = 12  # coefficients of a polynomial, in each parameter
MAX_STEPS = 1_000_000  # per walk, not counting the steps that cross into another cell


class Curves(NamedTuple):
    """Piecewise polynomials in theta, all on the same cells."""

    edges: FloatArray  # (cells + 1,)
    coefficients: FloatArray  # (curves, cells, NODES): powers of the position in [-1, 1]


class Distances(NamedTuple):
    """Each pair's distance from its estimate, and its interval, for a one-parameter family."""

    centre: FloatArray  # (pairs,)
    low: FloatArray
    high: FloatArray
    quadratic: FloatArray
    slot: IntArray  # (pairs,): -1 for a quadratic distance, or else a row of the arrays below
    terms: FloatArray  # (slots, 3); no rows if the likelihoods are tabulated
    table: FloatArray  # (slots, 3, knots): theta, distance and slope, for cubic interpolation
    least_curvature: FloatArray  # (slots,): a lower bound on the second derivative


class Objective(NamedTuple):
    """The function to minimise for one pair: weight * f(theta) + multiplier * distance(theta)."""

    curve: int
    pair: int
    weight: float
    multiplier: float


@inlined
def cell_of(edges: FloatArray, theta: float) -> int:
    """The cell that holds theta, by bisection."""
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= theta else (low, middle)
    return low


@inlined
def curve_at(
    curves: Curves, curve: int, cell: int, theta: float
) -> tuple[float, float, float, float]:
    """f, its two derivatives, and a lower bound on the second over the whole cell."""
    scale = 2 / (curves.edges[cell + 1] - curves.edges[cell])
    t = (theta - curves.edges[cell]) * scale - 1
    c = curves.coefficients[curve, cell]
    value = slope = curvature = 0.0
    higher_terms = 0.0  # bounds what the powers above 2 add to the second derivative
    for k in range(NODES - 1, -1, -1):
        curvature = curvature * t + slope
        slope = slope * t + value
        value = value * t + c[k]
        if k > 2:
            higher_terms += k * (k - 1) * abs(c[k])
    return value, slope * scale, 2 * curvature * scale**2, (2 * c[2] - higher_terms) * scale**2


@inlined
def distance_at(distances: Distances, pair: int, theta: float) -> tuple[float, float, float, float]:
    """The distance, its two derivatives, and a lower bound on the second over its interval."""
    centre, slot = distances.centre[pair], distances.slot[pair]
    move = theta - centre
    if slot < 0:
        q = distances.quadratic[pair]
        return q * move * move, 2 * q * move, 2 * q, 2 * q
    if len(distances.terms) == 0:
        value, slope, curvature = _cubic(distances.table[slot], theta)
        return value, slope, curvature, distances.least_curvature[slot]
    a, b, c = distances.terms[slot, 0], distances.terms[slot, 1], distances.terms[slot, 2]
    value, slope, curvature = c * move, c, 0.0
    if a > 0:
        value -= a * (np.log1p(move / centre) if theta > centre / 2 else np.log(theta / centre))
        slope, curvature = slope - a / theta, curvature + a / theta**2
    if b > 0:
        value -= b * np.log1p(move / (centre - 1))
        slope, curvature = slope + b / (1 - theta), curvature + b / (1 - theta) ** 2
    return value, slope, curvature, distances.least_curvature[slot]


@helper
def _cubic(table: FloatArray, theta: float) -> tuple[float, float, float]:
    """A tabulated distance and its two derivatives, by cubic Hermite interpolation."""
    i = cell_of(table[0], theta)
    width, move = table[0, i + 1] - table[0, i], theta - table[0, i]
    chord, left, right = (table[1, i + 1] - table[1, i]) / width, table[2, i], table[2, i + 1]
    second, third = (3 * chord - 2 * left - right) / width, (left + right - 2 * chord) / width**2
    value = table[1, i] + move * (left + move * (second + move * third))
    return value, left + move * (2 * second + 3 * move * third), 2 * second + 6 * move * third


@inlined
def objective_at(
    curves: Curves, distances: Distances, goal: Objective, cell: int, theta: float
) -> tuple[float, float, float, float]:
    """The objective, its two derivatives, and a lower bound on the second over the cell."""
    f = curve_at(curves, goal.curve, cell, theta)
    d = distance_at(distances, goal.pair, theta) if goal.multiplier > 0 else (0.0, 0.0, 0.0, 0.0)
    w, m = goal.weight, goal.multiplier
    return w * f[0] + m * d[0], w * f[1] + m * d[1], w * f[2] + m * d[2], w * f[3] + m * d[3]


@inlined
def walk(
    curves: Curves,
    distances: Distances,
    goal: Objective,
    theta: float,
    end: float,
    level: float,
    accuracy: float,
) -> tuple[float, float, bool]:
    """Walk from `theta` towards `end` until the objective is within `accuracy` of `level`.

    Returns the point reached, the slope there, and whether the walk ran out of steps. The point is
    NaN if the objective stays above `level` all the way. If the steps ran out, the objective is
    proven to be above `level` only up to the returned point.
    """
    cell = cell_of(curves.edges, theta)
    direction = 1 if end >= theta else -1
    for _step in range(MAX_STEPS + len(curves.edges)):
        value, slope, _, curvature = objective_at(curves, distances, goal, cell, theta)
        gap = value - level
        if gap <= accuracy:
            return theta, slope, False
        # Step to where the parabola below the objective first reaches the level.
        discriminant = slope * slope - 2 * curvature * gap
        rise = slope * direction
        step = np.inf
        if rise < 0 and discriminant >= 0:
            step = 2 * gap / (np.sqrt(discriminant) - rise)
        elif curvature < 0:
            step = (np.sqrt(discriminant) + rise) / -curvature
        step = max(step, 4e-16 * abs(theta), 1e-300)
        edge = curves.edges[cell + (direction > 0)]
        if step < min(abs(edge - theta), abs(end - theta)):
            theta += direction * step
        elif (end - edge) * direction > 0 and 0 <= cell + direction < len(curves.edges) - 1:
            theta, cell = edge, cell + direction
        else:
            return np.nan, np.nan, False
    return theta, np.nan, True


@helper
def descend(
    curves: Curves,
    distances: Distances,
    goal: Objective,
    theta: float,
    low: float,
    high: float,
    accuracy: float,
) -> tuple[float, float]:
    """A local minimum on [low, high] and its value, by Newton steps with backtracking."""
    value, slope, curvature, _ = objective_at(
        curves, distances, goal, cell_of(curves.edges, theta), theta
    )
    reach = high - low
    for _attempt in range(200):
        step = min(abs(slope) / curvature, reach) if curvature > 0 else reach
        trial = min(max(theta - np.copysign(step, slope), low), high)
        if abs(slope * (trial - theta)) <= accuracy / 64:
            break
        there = objective_at(curves, distances, goal, cell_of(curves.edges, trial), trial)
        if there[0] < value:
            theta = trial
            value, slope, curvature, _ = there
            reach *= 2
        else:
            reach = abs(trial - theta) / 2
    return theta, value


@helper
def lowest(
    curves: Curves,
    distances: Distances,
    goal: Objective,
    start: float,
    low: float,
    high: float,
    accuracy: float,
) -> tuple[float, float, float]:
    """The global minimum on [low, high]: its parameter, its value, and any error beyond `accuracy`.

    The search finds a local minimum, and walks from there to each end, looking for a point that is
    lower by some margin. The margin starts at `accuracy`, and grows whenever the search stalls. Up
    to rounding, no point is below value - accuracy - extra error. The extra error is infinite if
    the search gives up.
    """
    origin, value = descend(
        curves, distances, goal, min(max(start, low), high), low, high, accuracy
    )
    best, widened = origin, 0.0
    for end in (low, high):
        theta = origin
        for _ in range(200 + NODES * len(curves.edges)):  # enough for every dip of every cell
            if theta == end:
                break
            margin = max(accuracy, 1e-15 * abs(value), widened, 1e-300)
            theta, _slope, stalled = walk(
                curves, distances, goal, theta, end, value - margin, margin / 2
            )
            if math.isnan(theta):
                break
            dip, depth = descend(curves, distances, goal, theta, low, high, accuracy)
            if stalled or not depth < value:
                widened = max(16 * margin, _rounding(curves, goal, theta))
            if depth < value:
                best, value = dip, depth
        else:
            return best, value, np.inf
    return best, value, max(widened - accuracy, 0.0)


@helper
def _rounding(curves: Curves, goal: Objective, theta: float) -> float:
    """Estimate the rounding error of the weighted curve on the cell that holds theta."""
    size = 0.0
    for coefficient in curves.coefficients[goal.curve, cell_of(curves.edges, theta)]:
        size += abs(coefficient)
    return 1e-16 * goal.weight * size


@lean_kernel
def interval_minima(
    first: int,
    last: int,
    curves: Curves,
    distances: Distances,
    accuracy: float,
    theta: FloatArray,
    values: FloatArray,
    extra_errors: FloatArray,
) -> None:
    """Minimise each curve over the single interval in `distances`, starting from `theta`."""
    for i in range(first, last):
        goal = Objective(i, 0, 1.0, 0.0)
        theta[i], values[i], extra_errors[i] = lowest(
            curves, distances, goal, theta[i], distances.low[0], distances.high[0], accuracy
        )


@lean_kernel
def locate(
    first: int,
    last: int,
    edges: FloatArray,
    theta: FloatArray,
    cells: IntArray,
    positions: FloatArray,
) -> None:
    """The cell of each parameter, and its position there in [-1, 1]."""
    for i in range(first, last):
        cells[i] = cell = cell_of(edges, theta[i])
        positions[i] = 2 * (theta[i] - edges[cell]) / (edges[cell + 1] - edges[cell]) - 1


@inlined
def value_at(coefficients: FloatArray, curve: int, cell: int, t: float) -> float:
    """The value of a curve. Summing even and odd powers separately halves the latency."""
    c, square = coefficients[np.uint32(curve), np.uint32(cell)], t * t
    even, odd = c[NODES - 2], c[NODES - 1]
    for k in range(NODES - 4, -1, -2):
        even, odd = even * square + c[k], odd * square + c[k + 1]
    return even + t * odd
