"""Iterations on the Markov chain of one policy and one law.

They approach the x with x = rewards + weights @ x, where the weights are the discounted transition
probabilities. Each vector has an extra last entry, 0, for the value after an episode ends.
"""

from typing import Any, NamedTuple

import numpy as np

from planners.kernels.jit import inlined, lean_kernel
from planners.kernels.tables import Layout
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.laws import Rows


class PackedChain(NamedTuple):
    """A sparse matrix of weights, by row. A successor may be repeated."""

    start: IntArray  # (states,): where each row's entries begin
    stop: IntArray  # (states,)
    successor: IntArray  # (entries,)
    weight: FloatArray  # (entries,)


@lean_kernel
def fill(
    first: int,
    last: int,
    layout: Layout,
    rows_of_pairs: IntArray,
    shares: FloatArray,
    rows: Rows,
    starts: IntArray,
    chain: PackedChain,
) -> None:
    """Write pair i's probabilities, times `shares[i]`, to the entries from `starts[i]` on."""
    for i in range(first, last):
        entries = slice(starts[i], starts[i + 1])
        successor, weight = chain.successor[entries], chain.weight[entries]
        next_state = layout.next_state[layout.row_start[rows_of_pairs[i]] :]
        probability = rows.probability[rows.start[i] :]
        for x in range(len(weight)):
            successor[x] = next_state[x]
            # Smaller products would be denormal, and a hundred times slower.
            weight[x] = shares[i] * probability[x] if probability[x] > 1e-100 else 0.0


@inlined
def _row_times(chain: PackedChain, s: Any, x: FloatArray) -> float:
    total = 0.0
    for i in range(np.uint64(chain.start[s]), np.uint64(chain.stop[s])):
        total += chain.weight[i] * x[chain.successor[i]]
    return total


@lean_kernel
def next_term(
    first: int,
    last: int,
    chain: PackedChain,
    term: FloatArray,
    following: FloatArray,
    total: FloatArray,
) -> None:
    """One more term of the series rewards + weights @ rewards + ..., which is added to `total`."""
    for s in range(first, last):
        following[s] = _row_times(chain, s, term)
        total[s] += following[s]


@lean_kernel
def self_loops(chain: PackedChain, loop_weight: FloatArray) -> float:
    """Write the weight of each state's transition to itself into `loop_weight`.

    Returns the share of the remaining weight that leads to higher-numbered states.
    """
    later = earlier = 1e-300
    for s in range(len(loop_weight)):
        total = 0.0
        for i in range(np.uint64(chain.start[s]), np.uint64(chain.stop[s])):
            total += chain.weight[i] * (chain.successor[i] == s)
            later += chain.weight[i] * (s < chain.successor[i] < len(loop_weight))
            earlier += chain.weight[i] * (chain.successor[i] < s)
        loop_weight[s] = total
    return later / (later + earlier)


@lean_kernel
def gauss_seidel(
    chain: PackedChain,
    rewards: FloatArray,
    holding_time: FloatArray,
    backwards: bool,
    x: FloatArray,
) -> float:
    """Do one Gauss-Seidel pass, updating `x` in place. Returns the largest change in `x`.

    `holding_time`, (states,), is the expected discounted length of a stay in each state.
    """
    largest = 0.0
    for position in range(len(holding_time)):
        s = np.uint64(len(holding_time) - 1 - position if backwards else position)
        change = (rewards[s] - x[s] + _row_times(chain, s, x)) * holding_time[s]
        largest = max(largest, abs(change))
        x[s] += change
    return largest
