"""One pair's lottery on the workbench: sorted, scaled, and then tilted by `tilts`."""

from typing import NamedTuple

import numpy as np

from planners.kernels.curves import cell_of
from planners.kernels.jit import flag, helper, index, kernel
from planners.kernels.projections import tilt
from planners.kernels.tables import Layout, Lotteries, payoff
from prmdp_gym.arrays import FloatArray, IntArray


class Bench(NamedTuple):
    """Room for one state's lotteries. A payoff is `floor + span * z`."""

    z: FloatArray  # (actions, width)
    p: FloatArray  # (actions, width)
    q: FloatArray  # (width,)
    size: IntArray  # (actions,): the number of distinct payoffs; 0 until loaded
    floor: FloatArray  # (actions,)
    span: FloatArray
    mean: FloatArray  # of z
    hint: FloatArray  # the latest slope
    nominal: FloatArray
    scratch: FloatArray  # (3, actions)


@kernel
def new_bench(actions: int, width: int) -> Bench:
    rows, each = np.empty((2 * actions + 1, width)), np.empty((8, actions))
    size = np.empty(actions, np.int64)
    return Bench(
        rows[:actions],
        rows[actions:-1],
        rows[-1],
        size,
        each[0],
        each[1],
        each[2],
        each[3],
        each[4],
        each[5:],
    )


@helper
def _payoff(
    layout: Layout, lotteries: Lotteries, future: FloatArray, lottery: int, x: int, length: int
) -> float:
    value = payoff(layout, future, layout.row_start[lotteries.row[lottery]] + x)
    return value + lotteries.tail_payoff[lottery] if x == length - 1 else value


@helper
def sort_together(z: FloatArray, p: FloatArray) -> None:
    """Shell sort by z. Payoffs tend to come nearly in order, which this is quick on."""
    gap = 1
    while gap < len(z) // 9:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, len(z)):
            value, mass, j = z[i], p[i], i
            while j >= gap and z[j - gap] > value:
                z[j], p[j] = z[j - gap], p[j - gap]
                j -= gap
            z[j], p[j] = value, mass
        gap //= 3


@helper
def load(
    layout: Layout, lotteries: Lotteries, future: FloatArray, lottery: int, bench: Bench, a: int
) -> float:
    """Put a lottery in place a, and return its lowest payoff.

    Equal payoffs are merged. That changes no answer, since the cheapest tilt treats them alike.
    """
    row, z, p, count = lotteries.row[lottery], bench.z[a], bench.p[a], 0
    length = layout.row_start[row + 1] - layout.row_start[row]
    for x in range(length):
        mass = lotteries.probability[lotteries.start[lottery] + x]
        if mass > 0:
            z[count], p[count] = _payoff(layout, lotteries, future, lottery, x, length), mass
            if count and z[count] == z[count - 1]:
                p[count - 1] += mass
            else:
                count += 1
    sort_together(z[:count], p[:count])
    floor, span, size, mean = z[0], max(z[count - 1] - z[0], 1e-300), 1, 0.0
    z[0] = 0.0
    for i in range(1, count):
        scaled, mass = (z[i] - floor) / span, p[i]
        if scaled > z[size - 1]:
            z[size], p[size], size = scaled, 0.0, size + 1
        p[size - 1] += mass
        mean += mass * scaled
    bench.size[a], bench.floor[a], bench.span[a], bench.mean[a], bench.hint[a] = (
        size,
        floor,
        span,
        mean,
        1.0,
    )
    return floor


@helper
def pushed(kind: int, bench: Bench, a: int, level: float) -> tuple[float, float]:
    """The cost of a mean payoff of `level`, and its slope. Leaves the tilt in `bench.q`."""
    size, target = bench.size[a], max((level - bench.floor[a]) / bench.span[a], 1e-30)
    if target >= bench.mean[a]:
        for i in range(size):
            bench.q[i] = bench.p[a, i]
        return 0.0, 0.0
    mean, cost, slope = tilt(
        kind, bench.z[a, :size], bench.p[a, :size], bench.q, target, flag(True), bench.hint[a]
    )
    bench.hint[a] = slope
    return max(cost + slope * (mean - target), 0.0), slope / bench.span[a]


@helper
def priced(kind: int, bench: Bench, a: int, slope: float) -> tuple[float, float]:
    """The mean payoff and the cost that minimise slope * mean + cost."""
    size, floor, span = bench.size[a], bench.floor[a], bench.span[a]
    if slope == np.inf or size == 1:
        return floor, 0.0
    if slope == 0:
        return floor + span * bench.mean[a], 0.0
    mean, cost, _ = tilt(
        kind, bench.z[a, :size], bench.p[a, :size], bench.q, slope * span, flag(False), 1.0
    )
    return floor + span * mean, cost


@helper
def write(
    kind: int,
    layout: Layout,
    lotteries: Lotteries,
    future: FloatArray,
    lottery: int,
    level: float,
    bench: Bench,
    out: FloatArray,
) -> None:
    """The probabilities, outcome by outcome, of the cheapest tilt down to `level`."""
    a = index(0)
    floor = load(layout, lotteries, future, lottery, bench, a)
    # One rounding error too low could cost anything, where the low payoffs are very unlikely.
    pushed(kind, bench, a, level + 2e-15 * (abs(floor) + bench.span[a]))
    z, total = bench.z[a, : bench.size[a]], 0.0
    for x in range(len(out)):
        out[x] = lotteries.probability[lotteries.start[lottery] + x]
        if out[x] > 0:
            scaled = (
                _payoff(layout, lotteries, future, lottery, x, len(out)) - floor
            ) / bench.span[a]
            i = len(z) - 1 if scaled >= z[-1] else cell_of(z, scaled)
            out[x] = bench.q[i] * (out[x] / bench.p[a, i])
            total += out[x]
    for x in range(len(out)):
        out[x] /= total
