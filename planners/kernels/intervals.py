"""The worst distribution within intervals.

Each transition starts at its lower bound. The probability that is left goes to the lowest payoffs
first, each up to its upper bound.
"""

from typing import NamedTuple

import numpy as np

from planners.kernels.jit import inlined, kernel, lean_kernel
from planners.kernels.tables import Layout
from planners.kernels.workspace import sort_together
from prmdp_gym.arrays import FloatArray, IntArray


class Intervals(NamedTuple):
    """The transitions of each of a model's rows, with bounds on their probabilities."""

    start: IntArray  # (rows + 1,)
    next_state: IntArray  # (transitions,), as are the rest
    reward: FloatArray
    continues: FloatArray  # the probability that the episode continues after this transition
    lower: FloatArray
    upper: FloatArray


@lean_kernel
def centre(first: int, last: int, intervals: Intervals, member: FloatArray) -> None:
    """Write the member whose probabilities are equally far along their intervals in each row."""
    lower, upper = intervals.lower, intervals.upper
    for row in range(first, last):
        left, room = 1.0, 1e-300
        for i in range(intervals.start[row], intervals.start[row + 1]):
            left -= lower[i]
            room += upper[i] - lower[i]
        share = min(max(left / room, 0.0), 1.0)
        for i in range(intervals.start[row], intervals.start[row + 1]):
            member[i] = min(lower[i] + share * (upper[i] - lower[i]), upper[i])


@inlined
def _payoff(intervals: Intervals, future: FloatArray, i: int) -> float:
    return intervals.reward[i] + intervals.continues[i] * future[np.uint32(intervals.next_state[i])]


@inlined
def _expected(intervals: Intervals, future: FloatArray, row: int, member: FloatArray) -> float:
    """A row's expected payoff under `member`."""
    total = 0.0
    for i in range(intervals.start[row], intervals.start[row + 1]):
        total += member[i] * _payoff(intervals, future, i)
    return total


@inlined
def _minimise(
    intervals: Intervals,
    future: FloatArray,
    row: int,
    payoffs: FloatArray,
    order: IntArray,
    member: FloatArray,
) -> float:
    """A row's least expected payoff. The minimising distribution is written to `member`."""
    first, count = intervals.start[row], intervals.start[row + 1] - intervals.start[row]
    left, total = 1.0, 0.0
    for x in range(count):
        payoffs[x], order[x] = _payoff(intervals, future, first + x), first + x
        left -= intervals.lower[first + x]
    sort_together(payoffs[:count], order[:count])
    for x in range(count):
        i = order[x]
        added = max(min(left, intervals.upper[i] - intervals.lower[i]), 0.0)
        left -= added
        member[i] = intervals.lower[i] + added
        total += member[i] * payoffs[x]
    return total


@kernel
def sweep(
    first: int,
    last: int,
    layout: Layout,
    intervals: Intervals,
    width: int,
    future: FloatArray,
    member: FloatArray,
    values: FloatArray,
    actions: IntArray,
) -> None:
    """Each state's best worst-case value, and its action.

    On entry `member` may be any member of the set. On return it is the worst member for the chosen
    actions. An action's value under any member is an upper bound on its worst case, so most actions
    are ruled out without sorting.
    """
    payoffs, order = np.empty(width), np.empty(width, np.int64)
    ceiling = np.empty(layout.allowed.shape[1])
    for s in range(first, last):
        for a in range(len(ceiling)):
            ceiling[a] = -np.inf
            if layout.allowed[s, a]:
                expected = _expected(intervals, future, layout.post_state[s, a], member)
                ceiling[a] = layout.action_reward[s, a] + expected
        values[s], actions[s] = -np.inf, 0
        for _ in range(len(ceiling)):
            a = _highest(ceiling)
            if ceiling[a] <= values[s]:
                break
            least = _minimise(intervals, future, layout.post_state[s, a], payoffs, order, member)
            if layout.action_reward[s, a] + least > values[s]:
                values[s], actions[s] = layout.action_reward[s, a] + least, a
            ceiling[a] = -np.inf


@inlined
def _highest(values: FloatArray) -> int:
    best = 0
    for i in range(1, len(values)):
        best = i if values[i] > values[best] else best
    return best


@kernel
def response(
    first: int,
    last: int,
    layout: Layout,
    intervals: Intervals,
    width: int,
    future: FloatArray,
    member: FloatArray,
    policy: FloatArray,
    values: FloatArray,
) -> None:
    """Each state's worst-case value under `policy`. The worst member is written to `member`."""
    payoffs, order = np.empty(width), np.empty(width, np.int64)
    for s in range(first, last):
        values[s] = 0.0
        for a in range(policy.shape[1]):
            if policy[s, a] > 0:
                row = layout.post_state[s, a]
                least = _minimise(intervals, future, row, payoffs, order, member)
                values[s] += policy[s, a] * (layout.action_reward[s, a] + least)
