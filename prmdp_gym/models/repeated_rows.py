"""Find the pairs of a table that have the same transitions, and rewards that differ by a constant.

An inventory is the usual case: all the ways to reach one stock level share what happens next.
"""

from typing import NamedTuple

import numpy as np

from prmdp_gym.arrays import FloatArray, IntArray, frozen, ranges
from prmdp_gym.models.structure import Structure

_SHORT = 8  # with fewer entries per row on average, sharing saves too little
_BLOCK = 2**16  # entries compared at once, which bounds the extra memory


class RepeatedRows(NamedTuple):
    """Maps pairs to distinct rows. A pair's payoff is its distinct row's, plus its `offset`."""

    distinct: IntArray  # the model's rows that stand for all the others
    of_pair: IntArray  # (states, actions): a position in `distinct`
    offset: FloatArray  # (states, actions)


def find_repeats(mdp: Structure, probability: FloatArray) -> RepeatedRows | None:
    """The distinct rows, or None if at least half are distinct. The time is linear in the entries.

    Rows are grouped by a hash and then compared exactly, so a collision can only lose some sharing.
    """
    starts, lengths = mdp.row_start[:-1], np.diff(mdp.row_start)
    count = len(starts)
    if len(probability) < _SHORT * count:
        return None
    salt = np.random.default_rng(0).random(mdp.n_states)
    middles = starts + lengths // 2
    # One entry of each row is enough to rule out most tables.
    if 2 * len(np.unique(probability[middles] + salt[mdp.next_state[middles]])) > count:
        return None

    blocks = np.array_split(np.arange(count), min(len(probability) // _BLOCK + 1, count))
    hashes = np.concatenate([_hashes(mdp, probability, salt, rows) for rows in blocks])
    _, first, group = np.unique(hashes, return_index=True, return_inverse=True)
    twin = first[group]
    for rows in blocks:
        twin[rows] = np.where(_are_equal(mdp, probability, rows, twin[rows]), twin[rows], rows)
    distinct, position = np.unique(twin, return_inverse=True)
    if 2 * len(distinct) > count:
        return None
    offset = mdp.outcome_reward[starts] - mdp.outcome_reward[starts[twin]]
    of_pair = frozen(position[mdp.post_state], np.int32)
    return RepeatedRows(distinct, of_pair, frozen(mdp.action_reward + offset[mdp.post_state]))


def _entries(mdp: Structure, rows: IntArray, like: IntArray) -> tuple[IntArray, FloatArray]:
    """The entries of `rows`, and their rewards minus the first reward of each row.

    Each row is read to the length of the corresponding row in `like`.
    """
    lengths, starts = mdp.row_start[like + 1] - mdp.row_start[like], mdp.row_start[rows]
    entries = ranges(starts, lengths)
    return entries, mdp.outcome_reward[entries] - np.repeat(mdp.outcome_reward[starts], lengths)


def _hashes(
    mdp: Structure, probability: FloatArray, salt: FloatArray, rows: IntArray
) -> FloatArray:
    """Hash each of these consecutive rows. Equal rows get equal hashes."""
    entries, rewards = _entries(mdp, rows, rows)
    terms = probability[entries] * salt[mdp.next_state[entries]] * (1 + rewards)
    return np.add.reduceat(terms, mdp.row_start[rows] - entries[0])


def _are_equal(
    mdp: Structure, probability: FloatArray, rows: IntArray, twins: IntArray
) -> np.ndarray:
    """Whether each of these consecutive rows equals its twin, which is never a later row."""
    ours, our_rewards = _entries(mdp, rows, rows)
    theirs, their_rewards = _entries(mdp, twins, rows)
    same = our_rewards == their_rewards
    for column in mdp.next_state, probability, mdp.ends:
        if column is not None:
            same &= column[ours] == column[theirs]
    lengths = [mdp.row_start[each + 1] - mdp.row_start[each] for each in (rows, twins)]
    return np.logical_and.reduceat(same, mdp.row_start[rows] - ours[0]) & np.equal(*lengths)
