"""Value iteration in which nature has only a list of candidate parameters along a curve.

It gives a warm start for the solver, not a bound.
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
    """Relative value iteration, in place, until a sweep changes all values equally, within `tol`.

    `mass` is (outcomes, candidates), and its last row is not read. `excess`, (candidates,), is the
    mean of max(X - last outcome, 0).
    """
    states, rows = len(values), len(layout.tail_reward)
    future, payoffs, curve = np.empty(states), np.empty(rows), np.empty(len(excess))
    for _ in range(sweeps):
        for s in range(states):
            future[s] = discount * (values[s] - values[0])
        for row in range(rows):
            _expect(layout, future, row, mass, excess, curve)
            payoffs[row] = _least(curve)
        low, high = np.inf, -np.inf
        for s in range(states):
            best = best_action(layout, layout.post_state, payoffs, s)[0]
            change = best - values[s]
            low, high = min(low, change), max(high, change)
            values[s] = best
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
    """The expected payoff of a row at each candidate."""
    first, tail = layout.row_start[row], layout.tail_reward[row]
    last = payoff(layout, future, first + len(mass) - 1)
    for candidate in range(len(out)):
        out[candidate] = last + tail * excess[candidate]
    for x in range(len(mass) - 1):
        difference = payoff(layout, future, first + x) - last
        if difference != 0:
            for candidate in range(len(out)):
                out[candidate] += difference * mass[x, candidate]


@helper
def _least(curve: FloatArray) -> float:
    """A curve's minimum, from the parabola through its lowest candidate and both neighbours."""
    i = 0
    for candidate in range(1, len(curve)):
        if curve[candidate] < curve[i]:
            i = candidate
    if i == 0 or i == len(curve) - 1:
        return curve[i]
    left, right = curve[i - 1] - curve[i], curve[i + 1] - curve[i]
    return curve[i] - (left - right) ** 2 / (8 * (left + right))
