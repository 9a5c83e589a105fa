"""Sort and scale one state-action pair's outcomes, ready for projection onto a divergence ball."""

from typing import NamedTuple

import numpy as np

from planners.kernels.curves import cell_of
from planners.kernels.jit import flag, helper, index, kernel
from planners.kernels.projections import projection
from planners.kernels.tables import Distributions, Layout, payoff
from prmdp_gym.arrays import FloatArray, IntArray


class Workspace(NamedTuple):
    """Scratch arrays for the actions of one state. An outcome's payoff is `floor + span * z`."""

    z: FloatArray  # (actions, width): the distinct payoffs, ascending from 0 to 1
    p: FloatArray  # (actions, width): their nominal probabilities
    q: FloatArray  # (width,): the latest projection
    size: IntArray  # (actions,): the number of distinct payoffs; 0 until loaded
    floor: FloatArray  # (actions,)
    span: FloatArray
    mean: FloatArray  # of z
    hint: FloatArray  # the latest slope
    nominal: FloatArray  # each action's nominal value
    scratch: FloatArray  # (3, actions)


@kernel
def new_workspace(actions: int, width: int) -> Workspace:
    """A workspace for rows of up to `width` outcomes."""
    rows, each = np.empty((2 * actions + 1, width)), np.empty((8, actions))
    size = np.empty(actions, np.int64)
    return Workspace(
        z=rows[:actions],
        p=rows[actions:-1],
        q=rows[-1],
        size=size,
        floor=each[0],
        span=each[1],
        mean=each[2],
        hint=each[3],
        nominal=each[4],
        scratch=each[5:],
    )


@helper
def _payoff(
    layout: Layout,
    distributions: Distributions,
    future: FloatArray,
    distribution: int,
    x: int,
    length: int,
) -> float:
    """The payoff of outcome x. The last of the `length` outcomes includes the tail's payoff."""
    value = payoff(layout, future, layout.row_start[distributions.row[distribution]] + x)
    return value + distributions.tail_payoff[distribution] if x == length - 1 else value


@helper
def sort_together(z: FloatArray, p: np.ndarray) -> None:
    """Shell sort by z. It is fast on nearly sorted input, which payoffs usually are."""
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
    layout: Layout,
    distributions: Distributions,
    future: FloatArray,
    distribution: int,
    work: Workspace,
    a: int,
) -> float:
    """Load a distribution into the workspace for action a, and return its lowest payoff.

    Equal payoffs are merged. That changes no answer, since a projection treats them alike.
    """
    row = distributions.row[distribution]
    z, p = work.z[a], work.p[a]
    count = 0
    length = layout.row_start[row + 1] - layout.row_start[row]
    for x in range(length):
        mass = distributions.probability[distributions.start[distribution] + x]
        if mass > 0:
            z[count] = _payoff(layout, distributions, future, distribution, x, length)
            p[count] = mass
            if count and z[count] == z[count - 1]:
                p[count - 1] += mass
            else:
                count += 1
    sort_together(z[:count], p[:count])
    floor = z[0]
    span = max(z[count - 1] - floor, 1e-300)
    size, mean = 1, 0.0
    z[0] = 0.0
    for i in range(1, count):
        scaled, mass = (z[i] - floor) / span, p[i]
        if scaled > z[size - 1]:
            z[size], p[size] = scaled, 0.0
            size += 1
        p[size - 1] += mass
        mean += mass * scaled
    work.size[a] = size
    work.floor[a], work.span[a] = floor, span
    work.mean[a] = mean
    work.hint[a] = 1.0
    return floor


@helper
def project_to_level(kind: int, work: Workspace, a: int, level: float) -> tuple[float, float]:
    """The least divergence that brings action a's mean payoff down to `level`, and its slope.

    The projected probabilities are left in `work.q`.
    """
    size = work.size[a]
    target = max((level - work.floor[a]) / work.span[a], 1e-30)
    if target >= work.mean[a]:
        for i in range(size):
            work.q[i] = work.p[a, i]
        return 0.0, 0.0
    z, p = work.z[a, :size], work.p[a, :size]
    mean, cost, slope = projection(
        kind, z, p, work.q, target, by_mean=flag(True), hint=work.hint[a]
    )
    work.hint[a] = slope
    return max(cost + slope * (mean - target), 0.0), slope / work.span[a]


@helper
def project_at_slope(kind: int, work: Workspace, a: int, slope: float) -> tuple[float, float]:
    """The mean payoff and the divergence of action a that minimise slope * mean + divergence."""
    size, floor, span = work.size[a], work.floor[a], work.span[a]
    if slope == np.inf or size == 1:
        return floor, 0.0
    if slope == 0:
        return floor + span * work.mean[a], 0.0
    z, p = work.z[a, :size], work.p[a, :size]
    mean, cost, _ = projection(kind, z, p, work.q, slope * span, by_mean=flag(False), hint=1.0)
    return floor + span * mean, cost


@helper
def write(
    kind: int,
    layout: Layout,
    distributions: Distributions,
    future: FloatArray,
    distribution: int,
    level: float,
    work: Workspace,
    out: FloatArray,
) -> None:
    """Write to `out`, outcome by outcome, the projection whose mean payoff is `level`."""
    a = index(0)
    floor = load(layout, distributions, future, distribution, work, a)
    # Where the low payoffs are very unlikely, a level that is too low by one rounding error could
    # need a huge divergence. So aim slightly above it.
    project_to_level(kind, work, a, level + 2e-15 * (abs(floor) + work.span[a]))
    z, total = work.z[a, : work.size[a]], 0.0
    for x in range(len(out)):
        out[x] = distributions.probability[distributions.start[distribution] + x]
        if out[x] > 0:
            value = _payoff(layout, distributions, future, distribution, x, len(out))
            scaled = (value - floor) / work.span[a]
            i = len(z) - 1 if scaled >= z[-1] else cell_of(z, scaled)
            out[x] = work.q[i] * (out[x] / work.p[a, i])
            total += out[x]
    for x in range(len(out)):
        out[x] /= total
