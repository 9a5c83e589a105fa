"""Expected sums in a Markov chain, by an elimination that never subtracts.

An ordinary solve loses one digit of accuracy for each digit of the expected episode length, because
it computes the probability of leaving a state as 1 minus the probability of staying. The method of
Grassmann, Taksar and Heyman sums the outgoing probabilities instead, and so stays accurate however
slow the chain is.
"""

from typing import Any

import numpy as np

from planners.chains import graphs
from prmdp_gym.arrays import FloatArray

_BLOCK = 96  # states that are eliminated one by one
_MAX_CELLS = 8_000_000  # of a dense table


class TooDenseError(ValueError):
    """Elimination would fill in too much of the chain's matrix."""


def totals(transitions: Any, ends: FloatArray, rewards: FloatArray) -> FloatArray:
    """(states, columns): the expected sum of each column of `rewards`, where all episodes end.

    `ends` is each state's chance of ending. The diagonal of `transitions` is never read.
    """
    from scipy import sparse

    transitions = sparse.csr_array(transitions)
    # Eliminate the states furthest from the end first, so that no exit probability underflows.
    order = np.argsort(-graphs.distances(transitions.T > 0, np.flatnonzero(ends)), kind="stable")
    result = np.empty(rewards.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        result[order] = _by_halves(transitions[order][:, order], ends[order], rewards[order])
    return result


def _by_halves(transitions: Any, ends: FloatArray, rewards: FloatArray) -> FloatArray:
    """Eliminate the first half of the states, solve for the second half, and substitute back."""
    from scipy import sparse

    if len(ends) <= _BLOCK:
        return _one_by_one(transitions.toarray(), ends, rewards)
    half = len(ends) // 2
    forth, back = transitions[:half, half:], transitions[half:, :half]
    entries = np.unique(forth.indices)  # the states through which the second half is entered
    if half * (len(entries) + rewards.shape[1]) > _MAX_CELLS:
        raise TooDenseError
    wanted = np.column_stack([forth[:, entries].toarray(), ends[:half], rewards[:half]])
    found = _by_halves(transitions[:half, :half], ends[:half] + forth.sum(axis=1), wanted)
    entering, ending, earned = (
        found[:, : len(entries)],
        found[:, len(entries)],
        found[:, len(entries) + 1 :],
    )

    detours = sparse.coo_array(back @ entering)
    size = len(ends) - half
    skipped = sparse.csr_array((detours.data, (detours.row, entries[detours.col])), (size, size))
    second = _by_halves(
        transitions[half:, half:] + skipped,
        ends[half:] + back @ ending,
        rewards[half:] + back @ earned,
    )
    return np.vstack([earned + entering @ second[entries], second])


def _one_by_one(transitions: FloatArray, ends: FloatArray, rewards: FloatArray) -> FloatArray:
    size = len(ends)
    table = np.column_stack([transitions, ends, rewards])
    for state in range(size):
        later = state + 1
        table[state, later:] /= table[state, later : size + 1].sum()
        table[later:, later:] += np.outer(table[later:, state], table[state, later:])
    result = table[:, size + 1 :]
    for state in reversed(range(size)):
        result[state] += table[state, state + 1 : size] @ result[state + 1 :]
    return result
