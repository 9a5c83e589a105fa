"""A Newton step of the values, with transition probabilities read off the interpolated curves.

It only proposes values. Nothing here needs to be exact, and nothing is proven from it.
"""

import numpy as np

from planners.kernels.curves import NODES, cell_of
from planners.kernels.jit import kernel, reduction
from planners.kernels.tables import Layout
from prmdp_gym.arrays import FloatArray, IntArray

_MAX_TERMS = 100
_POWERS = 5  # of each polynomial; the higher ones are too small to slow the convergence


@kernel
def fill(
    first: int,
    last: int,
    layout: Layout,
    lengths: IntArray,
    edges: FloatArray,
    weights: FloatArray,
    policy: FloatArray,
    theta: FloatArray,
    chain: FloatArray,
) -> None:
    """Write a policy's transition probabilities to `chain`, which is (states, states).

    `weights` and `lengths` are those of `tables.apply_basis`, for curves on the cells `edges`.
    """
    outcomes = weights.shape[1] - 1
    mass = np.empty(outcomes)
    for s in range(first, last):
        to = chain[s]
        for successor in range(len(to)):
            to[successor] = 0.0
        for a in range(policy.shape[1]):
            if policy[s, a] > 0:
                row, cell = layout.post_state[s, a], cell_of(edges, theta[s, a])
                t = 2 * (theta[s, a] - edges[cell]) / (edges[cell + 1] - edges[cell]) - 1
                listed = mass[: min(lengths[row], outcomes - 1)]
                rest = _probabilities(weights[cell * NODES :], t, listed)
                next_state = layout.next_state[layout.row_start[row] :]
                for x in range(len(listed)):
                    to[np.uint32(next_state[x])] += policy[s, a] * listed[x]
                to[next_state[outcomes - 1]] += policy[s, a] * rest


@reduction
def _probabilities(powers: FloatArray, t: float, out: FloatArray) -> float:
    """Write the first probabilities at position `t` of a cell, and return the remainder."""
    rest = 1.0
    for x in range(len(out)):
        mass = 0.0
        for k in range(_POWERS - 1, -1, -1):
            mass = mass * t + powers[k, x]
        out[x] = mass
        rest -= mass
    return rest


@kernel
def add_series(
    chain: FloatArray, discount: float, change: FloatArray, goal: float, values: FloatArray
) -> None:
    """Add `change`, its discounted expectation, and so on to `values`, up to a constant.

    The series stops at a term whose span is within `goal`. `change` is overwritten.
    """
    term, following = change, np.empty(len(values))
    for _ in range(_MAX_TERMS):
        low, high = np.inf, -np.inf
        for s in range(len(values)):
            values[s] += term[s]
            following[s] = discount * _dot(chain[s], term)
            low, high = min(low, following[s]), max(high, following[s])
        if high - low <= goal:
            return
        term, following = following, term


@reduction
def _dot(row: FloatArray, x: FloatArray) -> float:
    total = 0.0
    for i in range(len(x)):
        total += row[i] * x[i]
    return total
