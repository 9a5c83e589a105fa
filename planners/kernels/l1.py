"""The exact update over an L1 set, for tables with short rows.

Nature lowers an action's value by moving probability from its highest payoff to its lowest. It
lowers the best actions together to a common *level*, from one breakpoint to the next, until its
budget is spent. A breakpoint is where an outcome has no probability left, or where the level
reaches another action's value. The best policy weights each action by the budget needed to lower
its value by one more unit.
"""

from typing import NamedTuple

import numpy as np

from planners.kernels.jit import inlined, kernel
from planners.kernels.levels import normalise
from planners.kernels.plain_tables import entries_of, expected_future
from planners.kernels.tables import Layout
from prmdp_gym.arrays import FloatArray, IntArray


class L1Set(NamedTuple):
    """A table, and how far nature may move from it; see `nature.ball.Ball`."""

    probability: FloatArray  # (entries,)
    rewards: FloatArray  # (states, actions): expected, and -inf if forbidden
    weight: FloatArray  # (states, actions)
    radius: FloatArray  # (states,)
    s_rectangular: bool


class _L1Scratch(NamedTuple):
    """Scratch arrays, each with an entry for every action of the current state."""

    nominal: FloatArray
    slope: FloatArray  # the budget per unit of value, or 0 until the level reaches this action
    gap: FloatArray  # the payoff of `top` minus that of `bottom`
    top: IntArray  # the entry with the highest payoff that still has probability
    bottom: IntArray  # the entry with the lowest


@inlined
def _find_ends(
    layout: Layout, future: FloatArray, member: FloatArray, s: int, a: int, work: _L1Scratch
) -> None:
    """Set an action's `top`, `bottom` and `gap`, among the entries that still have probability."""
    highest, lowest = -np.inf, np.inf
    for i in entries_of(layout, s, a):
        if member[i] > 0:
            payoff = layout.outcome_reward[i] + future[np.uint32(layout.next_state[i])]
            if payoff > highest:
                highest, work.top[a] = payoff, i
            if payoff < lowest:
                lowest, work.bottom[a] = payoff, i
    work.gap[a] = highest - lowest


@inlined
def _lower(
    layout: Layout,
    ball: L1Set,
    future: FloatArray,
    member: FloatArray,
    s: int,
    actions: tuple[int, int],
    level: float,
    work: _L1Scratch,
) -> tuple[float, int]:
    """Lower a range of actions from `level` until the budget is spent, and return the new level.

    Also returns an action that cannot be lowered any further, or -1. Each step reaches a
    breakpoint, so valid input stays within the limit on steps. Past that limit, the level is -inf.
    """
    budget = ball.radius[s]
    for _ in range(len(member) + 4 * len(work.nominal)):
        rate, step = 0.0, np.inf
        for a in range(*actions):
            if work.nominal[a] < level:
                step = min(step, level - work.nominal[a])
                continue
            if work.slope[a] == 0:
                for i in entries_of(layout, s, a):
                    member[i] = ball.probability[i]
            if work.slope[a] == 0 or member[work.top[a]] == 0:
                _find_ends(layout, future, member, s, a, work)
            work.slope[a] = 2 * ball.weight[s, a] / work.gap[a]
            if work.slope[a] > 1e300:
                return level, a
            rate += work.slope[a]
            step = min(step, member[work.top[a]] * work.gap[a])
        is_spent = not budget > step * rate  # also true for NaN
        step = budget / rate if is_spent else step
        for a in range(*actions):
            if work.slope[a] > 0:
                left = member[work.top[a]]
                moved = left if left * work.gap[a] <= step else min(step / work.gap[a], left)
                member[work.top[a]] = left - moved
                member[work.bottom[a]] += moved
        level -= step
        if is_spent:
            return level, -1
        budget -= step * rate
    return -np.inf, -1


@kernel
def sweep(
    first: int,
    last: int,
    layout: Layout,
    ball: L1Set,
    future: FloatArray,
    values: FloatArray,
    policy: FloatArray,
    member: FloatArray,
) -> None:
    """Each state's value and policy. `member` gets the worst probabilities of the played pairs."""
    count = policy.shape[1]
    floats, entries = np.empty((3, count)), np.zeros((2, count), np.uint64)
    work = _L1Scratch(floats[0], floats[1], floats[2], entries[0], entries[1])
    nominal = work.nominal
    for s in range(first, last):
        for a in range(count):
            later = expected_future(layout, ball.probability, future, s, a)
            nominal[a] = ball.rewards[s, a] + later
            work.slope[a] = 0.0
        values[s], sole_action = -np.inf, -1
        # In an sa-rectangular set, try the actions from the best down, while they can still win.
        for _ in range(1 if ball.s_rectangular else count):
            best = 0
            for a in range(1, count):
                best = a if nominal[a] > nominal[best] else best
            if nominal[best] <= values[s]:
                break
            actions = (0, count) if ball.s_rectangular else (best, best + 1)
            level, stuck = _lower(layout, ball, future, member, s, actions, nominal[best], work)
            if level > values[s]:
                values[s] = level
                sole_action = stuck if ball.s_rectangular else best  # the one action to play, or -1
            nominal[best] = -np.inf
        for a in range(count):
            policy[s, a] = work.slope[a]
        normalise(policy[s], sole_action, sole_action)
