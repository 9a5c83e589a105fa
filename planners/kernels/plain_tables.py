"""The ordinary Bellman update on a table in which each pair has a row of its own."""

from typing import Any, NamedTuple

import numpy as np

from planners.kernels.chains import PackedChain
from planners.kernels.jit import inlined, lean_kernel
from planners.kernels.tables import Layout
from prmdp_gym.arrays import FloatArray, IntArray


class GreedyPolicy(NamedTuple):
    """The latest greedy policy, in three forms. A sweep rewrites only the states that change."""

    actions: IntArray  # (states,), or -1 before the first sweep
    policy: FloatArray  # (states, actions)
    chain: PackedChain  # each row has room for the longest of its state's actions


@inlined
def entries_of(layout: Layout, s: int, a: int) -> Any:
    """The range of a pair's entries. Unsigned indices skip Numba's check for negative ones."""
    row = np.uint32(layout.post_state[s, a])
    return range(np.uint64(layout.row_start[row]), np.uint64(layout.row_start[row + np.uint32(1)]))


@lean_kernel
def expected_rewards(
    first: int, last: int, layout: Layout, probability: FloatArray, rewards: FloatArray
) -> None:
    """Fill (states, actions) `rewards`, with -inf for a forbidden action."""
    for s in range(first, last):
        for a in range(rewards.shape[1]):
            total = layout.action_reward[s, a]
            for i in entries_of(layout, s, a):
                total += probability[i] * layout.outcome_reward[i]
            rewards[s, a] = total if layout.allowed[s, a] else -np.inf


@inlined
def expected_future(
    layout: Layout, probability: FloatArray, future: FloatArray, s: int, a: int
) -> float:
    """The mean of `future` over a pair's next states."""
    total = 0.0
    for i in entries_of(layout, s, a):
        total += probability[i] * future[np.uint32(layout.next_state[i])]
    return total


@lean_kernel
def sweep(
    first: int,
    last: int,
    layout: Layout,
    probability: FloatArray,
    rewards: FloatArray,
    future: FloatArray,
    discount: float,
    values: FloatArray,
    greedy: GreedyPolicy,
) -> None:
    """Each state's best value and action."""
    chain = greedy.chain
    for s in range(first, last):
        best, chosen = -np.inf, 0
        for a in range(rewards.shape[1]):
            value = rewards[s, a] + expected_future(layout, probability, future, s, a)
            chosen = a if value > best else chosen
            best = max(best, value)
        values[s] = best
        if chosen != greedy.actions[s]:
            greedy.policy[s, greedy.actions[s]] = 0.0
            greedy.policy[s, chosen], greedy.actions[s] = 1.0, chosen
            entry = chain.start[s]
            for i in entries_of(layout, s, chosen):
                chain.successor[entry] = layout.next_state[i]
                chain.weight[entry] = discount * probability[i]
                entry += 1
            chain.stop[s] = entry
