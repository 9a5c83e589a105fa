"""Value iteration where nature picks a point of a curve, of which a list of probes is known.

It gives a guess, not a bound.
"""

import numpy as np

from planners.kernels.jit import helper, kernel
from planners.kernels.tables import Layout, best_action, payoff
from prmdp_gym.arrays import FloatArray


@kernel
def iterate(
    layout: Layout,
    mass: FloatArray,
    excess: FloatArray,
    discount: float,
    tol: float,
    sweeps: int,
    values: FloatArray,
) -> None:
    """Relative value iteration, in place, until a sweep changes all values alike within `tol`.

    `mass` is (outcomes, probes), and its last line is not read. `excess`, (probes,), is the mean of
    max(X - last outcome, 0).
    """
    states, rows = len(values), len(layout.tail_reward)
    future, worth, along = np.empty(states), np.empty(rows), np.empty(len(excess))
    for _ in range(sweeps):
        for s in range(states):
            future[s] = discount * (values[s] - values[0])
        for row in range(rows):
            _expect(layout, future, row, mass, excess, along)
            worth[row] = _least(along)
        low, high = np.inf, -np.inf
        for s in range(states):
            best = best_action(layout, layout.post_state, worth, s)[0]
            low, high, values[s] = min(low, best - values[s]), max(high, best - values[s]), best
        if high - low <= tol:
            return


@helper
def _expect(
    layout: Layout,
    future: FloatArray,
    row: int,
    mass: FloatArray,
    excess: FloatArray,
    out: FloatArray,
) -> None:
    """The expected payoff of a row at each probe."""
    first, tail = layout.row_start[row], layout.tail_reward[row]
    last = payoff(layout, future, first + len(mass) - 1)
    for probe in range(len(out)):
        out[probe] = last + tail * excess[probe]
    for x in range(len(mass) - 1):
        more = payoff(layout, future, first + x) - last
        if more != 0:
            for probe in range(len(out)):
                out[probe] += more * mass[x, probe]


@helper
def _least(along: FloatArray) -> float:
    """The least of a curve, by a parabola through its lowest probe and those on each side."""
    i = 0
    for probe in range(1, len(along)):
        if along[probe] < along[i]:
            i = probe
    if i == 0 or i == len(along) - 1:
        return along[i]
    left, right = along[i - 1] - along[i], along[i + 1] - along[i]
    return along[i] - (left - right) ** 2 / (8 * (left + right))
