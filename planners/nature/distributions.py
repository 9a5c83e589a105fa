"""Pairs that have the same row and the same distribution, so that each is worked on once."""

import numpy as np

from planners.kernels import tables
from planners.solver.context import SolverContext
from prmdp_gym.arrays import FloatArray, IntArray, frozen, locked
from prmdp_gym.models.laws import Law, all_pairs
from prmdp_gym.models.mdp import MDP


def shared_rows(mdp: MDP, groups: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """The distinct (row, group of the state): each pair's number among them; row; group."""
    rows = len(mdp.row_start) - 1
    if not groups.any():
        return mdp.post_state, np.arange(rows), np.zeros(rows, int)
    keys, of_pair = np.unique(groups[:, None] * rows + mdp.post_state, return_inverse=True)
    return frozen(of_pair.reshape(mdp.allowed.shape), np.int32), keys % rows, keys // rows


def lotteries_of(law: Law, groups: IntArray | None) -> tables.Lotteries:
    """The lotteries of a law that is the same for all states of a group, if there are groups."""
    mdp = law.mdp
    states, actions = all_pairs(mdp)
    if groups is None:
        of_pair = frozen(np.arange(mdp.allowed.size).reshape(mdp.allowed.shape), np.int32)
        row = mdp.post_state.ravel()
    else:
        of_pair, row, _ = shared_rows(mdp, groups)
        example = np.zeros(len(row), int)
        example[of_pair.ravel()] = np.arange(mdp.allowed.size)
        states, actions = states[example], actions[example]
        row = mdp.post_state[states, actions]  # a row that no pair reaches stands in for another
    rows = law.rows(states, mdp.played[states, actions])
    start, tail_payoff = rows.start.astype(np.int64), mdp.tail_reward[row] * rows.excess
    return tables.Lotteries(
        of_pair, row.astype(np.int64), start, locked(rows.probability), tail_payoff
    )


def expected_payoffs(
    context: SolverContext, lotteries: tables.Lotteries, future: FloatArray
) -> FloatArray:
    """(lotteries,)."""
    out = np.empty(len(lotteries.row))
    cost = 10 + 2 * context.mdp.width
    context.run(tables.expectations, len(out), cost, context.layout, future, lotteries, out)
    return out
