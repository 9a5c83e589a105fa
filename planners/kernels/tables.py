"""Expected payoffs of a model's rows, and the best action among them.

An outcome's payoff is its reward plus `future[next state]`, the discounted value.
"""

from typing import NamedTuple

import numpy as np

from planners.kernels.jit import helper, inlined, kernel, lean_kernel, reduction
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, frozen
from prmdp_gym.models.laws import Rows
from prmdp_gym.models.structure import Structure


class Layout(NamedTuple):
    """The arrays of an `MDP`. An outcome that ends the episode leads to `future[-1]`.

    A *row* is a post-decision state's list of outcomes, and an *entry* is one outcome of a row.
    """

    allowed: BoolArray
    action_reward: FloatArray
    post_state: IntArray
    row_start: IntArray
    next_state: IntArray
    outcome_reward: FloatArray
    tail_reward: FloatArray


def layout_of(mdp: Structure) -> Layout:
    """A model's arrays for the kernels. The end of an episode is one more next state."""
    successors = mdp.next_state
    if mdp.ends is not None:
        successors = frozen(np.where(mdp.ends, mdp.n_states, successors), np.int32)
    by_pair = mdp.allowed, mdp.action_reward, mdp.post_state
    return Layout(*by_pair, mdp.row_start, successors, mdp.outcome_reward, mdp.tail_reward)


class Basis(NamedTuple):
    """Linear functions of a row's payoffs, such as the coefficients of its curve.

    The columns of `weights` multiply, in order: each payoff except the last, relative to the last;
    the last payoff; and the tail's reward. In the first group, only the columns `first:last` are
    nonzero.
    """

    weights: FloatArray  # (functions, outcomes + 1)
    first: IntArray  # (functions,)
    last: IntArray  # (functions,)


class Distributions(NamedTuple):
    """The distinct outcome distributions of the pairs: a row of the model, with probabilities."""

    of_pair: IntArray  # (states, actions)
    row: IntArray  # (distributions,)
    start: IntArray  # (distributions,): where its distribution begins in `probability`
    probability: FloatArray
    tail_payoff: FloatArray  # (distributions,): added to the last outcome's payoff


@helper
def payoff(layout: Layout, future: FloatArray, entry: int) -> float:
    """One outcome's reward plus the discounted value of its next state."""
    return layout.outcome_reward[entry] + future[layout.next_state[entry]]


@kernel
def apply_basis(
    first: int,
    last: int,
    layout: Layout,
    future: FloatArray,
    rows: IntArray,
    lengths: IntArray,
    basis: Basis,
    out: FloatArray,
) -> None:
    """Set `out[i, j]` to function j of `basis`, applied to the payoffs of row `rows[i]`.

    A row's payoffs must be constant from outcome `lengths[row]` on.
    """
    outcomes = basis.weights.shape[1] - 1
    relative = np.empty(outcomes)
    for i in range(first, last):
        row = rows[i]
        start, length = layout.row_start[row], lengths[row]
        final = payoff(layout, future, start + outcomes - 1)
        for x in range(length):
            relative[x] = payoff(layout, future, start + x) - final
        _apply(basis, relative, length, final, layout.tail_reward[row], out[i])


@reduction
def _apply(
    basis: Basis, relative: FloatArray, length: int, final: float, tail: float, out: FloatArray
) -> None:
    weights, outcomes = basis.weights, len(relative)
    for j in range(len(out)):
        low, high = basis.first[j], min(basis.last[j], length)
        total = 0.0
        if low < high:
            left, right = weights[j, low:high], relative[low:high]
            for x in range(len(left)):
                total += left[x] * right[x]
        out[j] = total + weights[j, outcomes - 1] * final + weights[j, outcomes] * tail


@lean_kernel
def expectations(
    first: int,
    last: int,
    layout: Layout,
    future: FloatArray,
    distributions: Distributions,
    out: FloatArray,
) -> None:
    """The expected payoff of each distribution."""
    for i in range(first, last):
        row = distributions.row[i]
        entries = slice(layout.row_start[row], layout.row_start[row + 1])
        reward, successor = layout.outcome_reward[entries], layout.next_state[entries]
        start = distributions.start[i]
        mass = distributions.probability[start : start + len(reward)]
        listed = _expected(mass, reward, successor, future)
        out[i] = listed + mass[-1] * distributions.tail_payoff[i]


@reduction
def _expected(
    mass: FloatArray, reward: FloatArray, successor: IntArray, future: FloatArray
) -> float:
    total = 0.0
    for x in range(len(mass)):
        if mass[x] > 1e-200:  # smaller products are denormal, and a hundred times slower
            total += mass[x] * (reward[x] + future[np.uint32(successor[x])])
    return total


@lean_kernel
def greedy(
    first: int,
    last: int,
    layout: Layout,
    of_pair: IntArray,
    payoffs: FloatArray,
    values: FloatArray,
    actions: IntArray,
) -> None:
    """Each state's best value and action, where Q = action reward + `payoffs[of_pair[s, a]]`."""
    for s in range(first, last):
        values[s], actions[s] = best_action(layout, of_pair, payoffs, s)


@inlined
def best_action(
    layout: Layout, of_pair: IntArray, payoffs: FloatArray, s: int
) -> tuple[float, int]:
    """The value and the index of a state's best action; see `greedy`."""
    best, chosen = -np.inf, 0
    for a in range(of_pair.shape[1]):
        value = layout.action_reward[s, a] + payoffs[np.uint32(of_pair[s, a])]
        if value > best and layout.allowed[s, a]:
            best, chosen = value, a
    return best, chosen


@lean_kernel
def gather(
    first: int, last: int, source: FloatArray, starts: IntArray, bounds: IntArray, out: FloatArray
) -> None:
    """Fill `out[bounds[i]:bounds[i + 1]]` from `source[starts[i]:]`."""
    for i in range(first, last):
        row, target = source[starts[i] :], out[bounds[i] : bounds[i + 1]]
        for x in range(len(target)):
            target[x] = row[x]


@lean_kernel
def chain_entries(
    layout: Layout,
    states: IntArray,
    actions: IntArray,
    policy: FloatArray,
    rows: Rows,
    rewards: FloatArray,
    ends: FloatArray,
    cells: IntArray,
    masses: FloatArray,
) -> int:
    """Add these pairs' share of a policy's chain to `rewards` and `ends`, and list transitions.

    Each transition is written to `cells`, as state * states + next state, with its probability in
    `masses`. A cell can be repeated. Returns the number of transitions written.
    """
    count, size = 0, len(rewards)
    for i in range(len(states)):
        s, a = states[i], actions[i]
        row, reward = layout.post_state[s, a], layout.action_reward[s, a]
        mass = 0.0
        first = layout.row_start[row]
        for entry in range(first, layout.row_start[row + 1]):
            mass = rows.probability[rows.start[i] + entry - first]
            successor = layout.next_state[entry]
            if mass > 1e-200:
                reward += mass * layout.outcome_reward[entry]
                if successor == size:
                    ends[s] += policy[s, a] * mass
                elif count and cells[count - 1] == s * size + successor:
                    masses[count - 1] += policy[s, a] * mass
                else:
                    cells[count], masses[count] = s * size + successor, policy[s, a] * mass
                    count += 1
        rewards[s] += policy[s, a] * (reward + mass * rows.excess[i] * layout.tail_reward[row])
    return count
