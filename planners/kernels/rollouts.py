"""Episodes of a tabular policy.

Each random number is a hash of (seed, episode, period, use). So results do not depend on how the
episodes are divided among threads, and two policies see the same numbers in the same period.
"""

from typing import Any, NamedTuple

import numpy as np

from planners.kernels.jit import helper, inlined, lean_kernel
from planners.kernels.tables import Layout
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

_BATCH = 64  # episodes advanced in turn, so that their memory accesses overlap


# The columns of `Episodes.totals`. The overshoot is how far X exceeds its row's threshold.
_RETURN, _SUM_OF_X, _OVERSHOOT, _PERIODS_OVERSHOT, _PERIODS = range(5)


class Choices(NamedTuple):
    """The pairs that a policy plays, period by period and state by state."""

    start: IntArray  # (periods * states + 1,)
    below: FloatArray  # (choices,): the cumulative probability within the state
    action: IntArray
    slot: IntArray  # which distribution of a member the choice draws from


class Draws(NamedTuple):
    """Distributions of X for one member, or for one member per episode."""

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
    marked: FloatArray  # (episodes, marks, 5): snapshots of `totals` at earlier periods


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
    # The last outcome stands for the whole tail, so it counts as the tail's mean.
    x = outcome + draws.excess[member, slot] * (outcome == length - 1)

    # Outcomes past the end of the model's row use its last entry, plus the tail's reward per unit.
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


@inlined
def _draw_choice(choices: Choices, position: Any, key: int, period: int) -> tuple[Any, Any]:
    """The action and the slot that the policy picks at `position`, an index of `choices.start`."""
    choice = choices.start[position]
    count = choices.start[position + np.uint64(1)] - choice
    if count > 1:  # the policy randomises here
        choice += invert(choices.below, choice, count, uniform(key, 2 * period))
    return np.uint64(choices.action[np.uint64(choice)]), np.uint64(choices.slot[np.uint64(choice)])


@inlined
def _add_period(totals: FloatArray, episode: Any, earned: float, x: float, limit: float) -> None:
    """Add one period to an episode's totals. `earned` is discounted; `limit` is X's threshold."""
    overshoot = max(x - limit, 0.0)
    totals[episode, _RETURN] += earned
    totals[episode, _SUM_OF_X] += x
    totals[episode, _OVERSHOOT] += overshoot
    totals[episode, _PERIODS_OVERSHOT] += overshoot > 0
    totals[episode, _PERIODS] += 1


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

    `over` marks the states in which an episode stops. Its last entry stands for an ended episode.
    Indices are unsigned, which skips Numba's check for negative ones.
    """
    states = len(over) - 1
    stride = states if len(choices.start) > states + 1 else 0  # 0 for a stationary policy
    member_per_episode = len(draws.start) > 1
    for batch in range(first, last, _BATCH):
        weight = discount**since
        for t in range(since, until):
            running = False
            for episode in range(np.uint64(batch), np.uint64(min(batch + _BATCH, last))):
                state = np.uint64(out.state[episode])
                if over[state]:
                    continue
                running = True
                key = out.key[episode]
                action, slot = _draw_choice(choices, np.uint64(t * stride) + state, key, t)
                member = episode if member_per_episode else np.uint64(0)
                x, out.state[episode], reward = transition(
                    layout, draws, member, slot, state, action, uniform(key, 2 * t + 1)
                )
                limit = threshold[np.uint64(layout.post_state[state, action])]
                _add_period(out.totals, episode, weight * reward, x, limit)
                if len(out.paths):
                    path = out.paths[episode, t]
                    path[0], path[1], path[2], path[3] = state, action, x, reward
            if not running:
                break
            weight *= discount
