"""Episodes of a tabular policy.

Each random number is a hash of (seed, episode, period, use). So results do not depend on how the
episodes are shared out, and two policies meet the same numbers in the same period.
"""

from typing import Any, NamedTuple

import numpy as np

from planners.kernels.jit import helper, inlined, lean_kernel
from planners.kernels.tables import Layout
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

_BATCH = 64  # episodes advanced in turn, so that the processor overlaps their waits


class Choices(NamedTuple):
    """The pairs that a policy plays, period by period and state by state."""

    start: IntArray  # (periods * states + 1,)
    below: FloatArray  # (choices,): the cumulative probability within the state
    action: IntArray
    slot: IntArray  # which distribution of a member the choice draws from


class Draws(NamedTuple):
    """Distributions of X for one member, or for one member an episode."""

    start: IntArray  # (members, slots)
    excess: FloatArray  # (members, slots): added to X in the last outcome
    length: IntArray  # (slots,)
    below: FloatArray  # cumulative within each distribution


class Episodes(NamedTuple):
    """The seed of each episode, and room for its results."""

    key: IntArray  # (episodes,), unsigned
    state: IntArray  # (episodes,): the first, and afterwards the last
    totals: FloatArray  # (episodes, 5): the return, and then the fields of `reports.Totals`
    paths: FloatArray  # (episodes or 0, periods, 4): state, action, outcome, reward
    marked: FloatArray  # (episodes, marks, 5): `totals` as they stood in some earlier periods


@helper
def uniform(key: int, counter: int) -> float:
    """SplitMix64's output function, as a number in [0, 1)."""
    z = np.uint64(key) + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@helper
def invert(below: FloatArray, start: int, length: int, u: float) -> int:
    """The first of `length` outcomes whose cumulative probability exceeds u."""
    found = 0
    while length > 8:
        half = length // 2
        found += half * (below[np.uint64(start + found + half - 1)] <= u)
        length -= half
    first = start + found
    for i in range(length - 1):  # counting has no branch to mispredict
        found += below[np.uint64(first + i)] <= u
    return found


@inlined
def transition(
    layout: Layout, draws: Draws, member: Any, slot: Any, state: Any, action: Any, u: float
) -> tuple[float, int, float]:
    """The count X, the next state and the reward of one step, given a uniform number `u`."""
    length = draws.length[slot]
    outcome = invert(draws.below, draws.start[member, slot], length, u)
    x = outcome + draws.excess[member, slot] * (outcome == length - 1)

    row = np.uint64(layout.post_state[state, action])
    begin = layout.row_start[row]
    listed = min(outcome, layout.row_start[row + np.uint64(1)] - begin - 1)
    entry = np.uint64(begin + listed)
    reward = layout.action_reward[state, action] + layout.outcome_reward[entry]
    reward += layout.tail_reward[row] * (x - listed)
    return x, layout.next_state[entry], reward


@lean_kernel
def cumulate(
    first: int, last: int, starts: IntArray, lengths: IntArray, mass: FloatArray, out: FloatArray
) -> None:
    """Write the running sum of each distribution to `out`."""
    for i in range(first, last):
        total = 0.0
        for entry in range(starts[i], starts[i] + lengths[i]):
            total += mass[entry]
            out[entry] = total


@lean_kernel
def play(
    first: int,
    last: int,
    layout: Layout,
    over: BoolArray,
    threshold: FloatArray,
    choices: Choices,
    draws: Draws,
    discount: float,
    since: int,
    until: int,
    out: Episodes,
) -> None:
    """Run the episodes `first:last` through the periods `since:until`.

    `over` marks the states in which an episode stops, and then the end itself.
    Indices are unsigned, which spares each a check for a negative value.
    """
    states = len(over) - 1
    stride = states if len(choices.start) > states + 1 else 0  # 0 for a stationary policy
    own_member = len(draws.start) > 1  # whether each episode has a member of its own
    for batch in range(first, last, _BATCH):
        weight = discount**since
        for t in range(since, until):
            running = False
            for e in range(np.uint64(batch), np.uint64(min(batch + _BATCH, last))):
                s = np.uint64(out.state[e])
                if over[s]:
                    continue
                running = True
                place = np.uint64(t * stride) + s
                c = choices.start[place]
                count = choices.start[place + np.uint64(1)] - c
                if count > 1:
                    c += invert(choices.below, c, count, uniform(out.key[e], 2 * t))
                a = np.uint64(choices.action[np.uint64(c)])
                slot = np.uint64(choices.slot[np.uint64(c)])
                member = e if own_member else np.uint64(0)
                u = uniform(out.key[e], 2 * t + 1)
                x, out.state[e], reward = transition(layout, draws, member, slot, s, a, u)
                overshoot = max(x - threshold[np.uint64(layout.post_state[s, a])], 0.0)
                out.totals[e, 0] += weight * reward
                out.totals[e, 1] += x
                out.totals[e, 2] += overshoot
                out.totals[e, 3] += overshoot > 0
                out.totals[e, 4] += 1
                if len(out.paths):
                    path = out.paths[e, t]
                    path[0], path[1], path[2], path[3] = s, a, x, reward
            if not running:
                break
            weight *= discount
