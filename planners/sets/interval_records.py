"""Confidence intervals for a model's transition probabilities, from logged transitions.

Given a pair's number of records, the count of each next state is binomial, so its Clopper-Pearson
interval is valid at any sample size. Bonferroni's inequality makes all of them hold at once.
"""

import reprlib
from typing import Any

import numpy as np

from planners.estimation import frames
from planners.estimation.estimates import describe
from planners.sets.interval_tables import Form, IntervalTables, entry_keys, find
from prmdp_gym import TabularMDP
from prmdp_gym.arrays import FloatArray, IntArray


def read(mdp: TabularMDP, records: Any, alpha: float) -> IntervalTables:
    """The intervals of every transition that the model makes possible."""
    key = np.unique(entry_keys(mdp)[mdp.probability > 0])
    counts = _counts(mdp, key, records)
    _, pair, successors = np.unique(key // mdp.n_states, return_inverse=True, return_counts=True)
    totals = np.bincount(pair, counts).astype(np.int64)
    # A pair with one next state needs no test. With two, the intervals mirror each other, so they
    # count as one test.
    tests = np.where(successors > 2, successors, successors - 1).sum()
    tail, trials = alpha / (2 * max(tests, 1)), totals[pair]
    lower = _lower_bound(counts, trials, tail)
    upper = 1 - _lower_bound(trials - counts, trials, tail)
    lower[successors[pair] == 1] = 1
    frequency = np.where(trials > 0, counts / np.maximum(trials, 1), 1 / successors[pair])

    notes = []
    if unseen := int(((totals == 0) & (successors > 1)).sum()):
        notes.append(
            f"{unseen} of the state-action pairs have no records. The set leaves them free, and "
            "its nominal member makes their next states equally likely."
        )
    form = Form(by_action=False, sparse=True, listed=False)
    return IntervalTables(mdp.allowed.shape, key, lower, upper, form, tuple(notes), frequency)


def _lower_bound(counts: IntArray, trials: IntArray, tail: float) -> FloatArray:
    """The Clopper-Pearson lower bound: the p at which P(count >= `counts`) equals `tail`."""
    from scipy import special

    base = trials.max() + 1
    distinct, index = np.unique(trials * base + counts, return_inverse=True)  # most repeat
    n, k = np.divmod(distinct, base)
    return np.where(k > 0, special.betaincinv(np.maximum(k, 1), n - k + 1, tail), 0.0)[index]


def _counts(mdp: TabularMDP, key: IntArray, records: Any) -> IntArray:
    """Count the records of each transition in `key`. Raise ValueError for any other record."""
    columns = frames.transitions(records)
    state, action, successor = map(
        frames.label_indices, columns, (mdp.states, mdp.actions, mdp.states)
    )

    def locate(state: IntArray, action: IntArray, successor: IntArray) -> tuple[Any, Any]:
        return find((state * mdp.n_actions + action) * mdp.n_states + successor, key)

    index, possible = locate(state, action, successor)
    wrong = ~possible | (state < 0) | (action < 0) | (successor < 0)
    if wrong.any():
        row = int(wrong.argmax())
        record = reprlib.repr(tuple(cells[row] for cells in columns))
        fault = _fault(mdp, int(state[row]), int(action[row]), int(successor[row]))
        raise ValueError(
            f"record {row} (rows count from 0) is {record}, but {fault}. In all, {wrong.sum()} of "
            f"the {len(wrong)} records do not fit the model{frames.numbers_hint(mdp)}"
        )
    visited = frames.as_numbers(np.array([state, successor]), mdp.states)
    numbered = visited[0], frames.as_numbers(action, mdp.actions), visited[1]
    if not np.array_equal(numbered, (state, action, successor)) and locate(*numbered)[1].all():
        frames.warn_of_numbers(stacklevel=4)
    return np.bincount(index, minlength=len(key))


def _fault(mdp: TabularMDP, state: int, action: int, successor: int) -> str:
    for field, index in ("state", state), ("action", action), ("next state", successor):
        if index < 0:
            labels = mdp.actions if field == "action" else mdp.states
            return f"its {field} is not among the model's labels, {reprlib.repr(labels)}"
    pair = describe(mdp, (state, action))
    if not mdp.allowed[state, action]:
        return f"the model forbids {pair}; record the action that was played in its place"
    if mdp.terminal[state]:
        return "its state is terminal; a reset is not a transition"
    return f"the model does not let {pair} lead to state {mdp.states[successor]!r}"
