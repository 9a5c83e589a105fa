"""The distinct outcome distributions among a model's pairs, so that each is processed once."""

import numpy as np

from planners.core.context import SolverContext
from planners.kernels import plain_tables, tables
from prmdp_gym import TabularMDP
from prmdp_gym.arrays import FloatArray, IntArray, frozen, locked, offsets
from prmdp_gym.models.laws import Law, Rows, TableLaw, all_pairs
from prmdp_gym.models.repeated_rows import RepeatedRows
from prmdp_gym.models.structure import Structure


def shared_rows(mdp: Structure, groups: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Number the distinct combinations of a row and a group of states.

    Returns the combination number of each pair, and the row and group of each combination.
    """
    rows = len(mdp.row_start) - 1
    if not groups.any():
        return mdp.post_state, np.arange(rows), np.zeros(rows, int)
    keys, of_pair = np.unique(groups[:, None] * rows + mdp.post_state, return_inverse=True)
    group, row = np.divmod(keys, rows)
    return frozen(of_pair.reshape(mdp.allowed.shape), np.int32), row, group


def distributions_of(law: Law, groups: IntArray | None) -> tables.Distributions:
    """The distinct distributions of a law. States in the same group share distributions."""
    mdp = law.mdp
    states, actions = all_pairs(mdp)
    if groups is None:
        of_pair = frozen(np.arange(mdp.allowed.size).reshape(mdp.allowed.shape), np.int32)
        row = mdp.post_state.ravel()
    else:
        of_pair, row, _ = shared_rows(mdp, groups)
        # One pair that has each distribution. Pair 0 is a placeholder where no pair uses the row.
        example = np.zeros(len(row), int)
        example[of_pair.ravel()] = np.arange(mdp.allowed.size)
        states, actions = states[example], actions[example]
    rows = law.rows(states, mdp.played[states, actions])
    start = rows.start.astype(np.int64)
    tail_payoff = mdp.tail_reward[row] * rows.excess
    return tables.Distributions(
        of_pair, row.astype(np.int64), start, locked(rows.probability), tail_payoff
    )


def repeats_of(context: SolverContext, law: Law) -> RepeatedRows | None:
    """The model's repeated rows, if it is tabular and `law` is its own table."""
    mdp = context.mdp
    return mdp._repeats if isinstance(mdp, TabularMDP) and is_model_table(mdp, law) else None


def distinct_rows(
    context: SolverContext, law: Law, groups: IntArray | None, repeats: RepeatedRows | None
) -> tuple[tables.Layout, tables.Distributions]:
    """A law's distinct distributions, and a layout whose action rewards are adjusted to match."""
    if repeats is None:
        return context.layout, distributions_of(law, groups)
    assert isinstance(law, TableLaw)
    rows = repeats.distinct.astype(np.int64)
    starts, probability = context.mdp.row_start[rows].astype(np.int64), law.table.probability
    shared = tables.Distributions(repeats.of_pair, rows, starts, probability, np.zeros(len(rows)))
    return context.layout._replace(action_reward=repeats.offset), shared


def expected_payoffs(
    context: SolverContext, distributions: tables.Distributions, future: FloatArray
) -> FloatArray:
    """The expected payoff of each distribution."""
    out = np.empty(len(distributions.row))
    cost = 10 + 2 * context.mdp.width
    context.run(tables.expectations, len(out), cost, context.layout, future, distributions, out)
    return out


def is_model_table(mdp: TabularMDP, law: Law) -> bool:
    """Whether a law is a tabular model's own probabilities."""
    return isinstance(law, TableLaw) and law.table.probability is mdp.probability


def expected_rewards(context: SolverContext, probability: FloatArray) -> FloatArray:
    """(states, actions): expected rewards given each entry's probability; -inf if forbidden."""
    rewards = np.empty(context.mdp.allowed.shape)
    cost = len(probability) / len(rewards)
    context.run(
        plain_tables.expected_rewards, len(rewards), cost, context.layout, probability, rewards
    )
    return rewards


def played_member(
    context: SolverContext,
    policy: FloatArray,
    by_entry: FloatArray,
    rest: Law,
    row_of: IntArray | None = None,
) -> Law:
    """Build a law from `by_entry` for the pairs that `policy` plays, and `rest` for the others.

    `row_of`, (states, actions), says which row of `by_entry` a pair takes, if not its own.
    """
    mdp = context.mdp
    pairs = np.flatnonzero(policy.ravel() > 0)
    rows = (mdp.post_state if row_of is None else row_of).take(pairs)
    starts = mdp.row_start.take(rows)
    bounds = offsets(mdp.row_start[1:].take(rows) - starts)
    table = np.empty(bounds[-1])
    context.run(
        tables.gather, len(pairs), 4 * len(table) / len(pairs), by_entry, starts, bounds, table
    )
    return TableLaw(mdp, pairs, Rows(bounds[:-1], table, np.zeros(len(pairs))), rest)
