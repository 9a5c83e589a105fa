"""Reads and checks a user's tables of lower and upper bounds, and matches them to a model."""

from typing import Any, NamedTuple

import numpy as np

from planners.estimation.estimates import describe
from planners.nature.box import Box
from prmdp_gym import TabularMDP, checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.models import matrices

_ROUNDING = 2.0**-53  # of a row's sum, for each of its terms
_NARROW = 1e-14  # below this total width, rounding hides whether a row's bounds leave any room
_ENDINGS = (
    "If they come from mdp.transitions(), that leaves out the transitions that end the episode: "
    "add those under the states that they lead to, or use IntervalSet(radius=...)"
)
_SHARES = (
    "The intervals are by next state, so transitions to one state that differ in reward keep their "
    "shares of its probability."
)
_FREE_SHARES = (
    "Records cannot tell apart transitions to one state that differ in reward or in ending the "
    "episode, so nature may divide that state's probability among them as it likes."
)


class Form(NamedTuple):
    """The format in which the user gave a table of transitions."""

    by_action: bool
    sparse: bool
    listed: bool  # as a list of sparse matrices


class IntervalTables(NamedTuple):
    """The intervals of the transitions that are possible. A pair may have none."""

    shape: tuple[int, int]  # states, actions
    key: IntArray  # (intervals,), ascending: (state * actions + action) * states + next state
    lower: FloatArray  # (intervals,)
    upper: FloatArray  # (intervals,)
    form: Form
    notes: tuple[str, ...]
    frequency: FloatArray | None = None  # (intervals,), if they were made from records

    def centre(self) -> Any:
        """The member in which a pair's probabilities are equally far along their intervals."""
        from scipy import sparse

        states, actions = self.shape
        pair, next_state = np.divmod(self.key, states)
        width = self.upper - self.lower
        room = np.maximum(1 - np.bincount(pair, self.lower), _ROUNDING)  # so that no share is 0
        share = room / np.maximum(np.bincount(pair, width), room)
        mass = np.minimum(self.lower + share[pair] * width, self.upper)
        row = pair % actions * states + pair // actions if self.form.by_action else pair
        table = sparse.csr_array((mass, (row, next_state)), (states * actions, states))
        block = states if self.form.by_action else actions
        if self.form.listed:
            return [table[first : first + block] for first in range(0, table.shape[0], block)]
        return table if self.form.sparse else table.toarray().reshape(-1, block, states)

    def on(self, mdp: TabularMDP) -> Box:
        """The intervals of a model's transitions. Raises ValueError if they do not fit it."""
        if self.shape != mdp.allowed.shape:
            raise ValueError(
                f"these intervals are for {self.shape[0]} states and {self.shape[1]} actions, and "
                f"do not fit {mdp!r}"
            )
        pairs = np.flatnonzero(mdp.allowed)
        interval_pair = self.key // mdp.n_states  # of each interval
        given = np.bincount(interval_pair, minlength=mdp.allowed.size) > 0
        fixed = _fixed_pairs(mdp, given)
        empty = ~(given | fixed)[pairs]
        if empty.any():
            raise ValueError(
                f"the intervals of {_name(mdp, pairs[empty.argmax()])} hold no distribution: every "
                "upper bound is 0. Give it some, or forbid the action"
            )

        key = entry_keys(mdp)
        interval_of, start = None, mdp.row_start
        mass = mdp.probability
        if (key[1:] <= key[:-1]).any():  # entries that lead to one state share an interval
            key, interval_of = np.unique(key, return_inverse=True)
            start = np.searchsorted(key, np.append(pairs, mdp.allowed.size) * mdp.n_states)
            mass = np.bincount(interval_of, mass).astype(float)
        index, stored = find(self.key, key)
        stored &= mass[index] > 0
        needs_intervals = mdp.allowed.ravel() & ~fixed
        lacking = ~stored & needs_intervals[interval_pair]
        if lacking.any():
            pair, next_state = divmod(int(self.key[lacking.argmax()]), mdp.n_states)
            raise ValueError(
                f"the intervals let {_name(mdp, pair)} lead to state {mdp.states[next_state]!r}, "
                "but the model gives that probability 0, and so has no reward for it. Build the "
                "model from the set's centre, which has every possible transition: "
                "TabularMDP(intervals.centre, rewards)"
            )
        lower, upper = np.zeros((2, len(key)))
        lower[index[stored]], upper[index[stored]] = self.lower[stored], self.upper[stored]
        certain = start[:-1][fixed[pairs]]
        lower[certain] = upper[certain] = 1
        box = Box(mdp, start, lower, upper, interval_of)
        if self.frequency is None:
            return box._replace(notes=(*self.notes, *_notes_on(box, key)))
        uncovered = (mass > 0) & (upper == 0) & needs_intervals[key // mdp.n_states]
        if uncovered.any():
            pair, next_state = divmod(int(key[uncovered.argmax()]), mdp.n_states)
            raise ValueError(
                f"the model lets {_name(mdp, pair)} lead to state {mdp.states[next_state]!r}, but "
                "the set was made for a model that rules that out. Call IntervalSet.from_records "
                "with this model"
            )
        observed = lower.copy()
        observed[index[stored]] = self.frequency[stored]
        box = box._replace(observed=observed, notes=self.notes)
        if box.summed((mdp.probability > 0).astype(float)).max() > 1:
            shares = box.equal_shares(mdp.probability > 0)
            return box._replace(shares=shares, freedom=1.0, notes=(*self.notes, _FREE_SHARES))
        return box


def entry_keys(mdp: TabularMDP) -> IntArray:
    """(entries,): the key of each of a model's entries, as in `IntervalTables`."""
    pairs = np.repeat(np.flatnonzero(mdp.allowed), np.diff(mdp.row_start))
    return pairs * mdp.n_states + mdp.next_state


def read(lower: Any, upper: Any, by_action: bool | None) -> IntervalTables:
    """Read the arguments of `IntervalSet`. The result shares no memory with them."""
    by_action = None if by_action is None else checks.flag("by_action", by_action)
    checks.same_order({"lower": lower, "upper": upper})
    lower, upper = matrices.unpacked(lower), matrices.unpacked(upper)
    shape, low_key, low = _entries("lower", lower, by_action)
    upper_shape, key, high = _entries("upper", upper, by_action)
    if shape != upper_shape:
        raise ValueError(
            f"lower and upper must have the same (states, actions), got {shape} and {upper_shape}"
        )
    if not len(key):
        raise _no_distribution(shape, 0, "every upper bound is 0")
    low_key, low = low_key[low > 0], low[low > 0]
    index, found = find(low_key, key)
    above_upper = ~found | (low > high[index])
    crossed = np.append(low_key[above_upper], key[high < 0])
    if len(crossed):
        pair, next_state = divmod(int(crossed.min()), shape[0])
        fault = f"the upper bound of next state {next_state} is negative, or below its lower bound"
        raise _no_distribution(shape, pair, fault)
    least: FloatArray = np.zeros(len(key))
    least[index] = low
    least, most = _feasible(shape, key // shape[0], least, np.minimum(high, 1))

    listed = matrices.holds_sparse(upper)
    order = listed if by_action is None else by_action
    form = Form(order, matrices.is_sparse(upper), listed)
    notes = []
    if shape[0] == shape[1] > 1:
        notes = matrices.order_notes(upper, rewards=None, per_transition=False, by_action=by_action)
    possible = most > 0
    return IntervalTables(shape, key[possible], least[possible], most[possible], form, tuple(notes))


def _entries(
    name: str, given: Any, by_action: bool | None
) -> tuple[tuple[int, int], IntArray, FloatArray]:
    """Return a table's shape as (states, actions), and its nonzero entries' keys and values."""
    table = matrices.by_pair(name, given, by_action)
    checks.floats(name, table.data)
    table.eliminate_zeros()
    pairs, states = table.shape
    key = np.repeat(np.arange(pairs, dtype=np.int64) * states, np.diff(table.indptr))
    return (states, pairs // states), key + table.indices, table.data


def _feasible(
    shape: tuple[int, int], pair: IntArray, lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Check that each pair's bounds admit a distribution, and return them.

    If a pair's lower (or upper) bounds sum to 1, within the row-sum tolerance, they are its only
    distribution, and both bounds are set to it.
    """
    least, most = np.bincount(pair, lower), np.bincount(pair, upper)
    too_much = (least - 1).round(12) > checks.ROW_SUM_TOLERANCE
    too_little = (most > 0) & ((1 - most).round(12) > checks.ROW_SUM_TOLERANCE)
    if (too_much | too_little).any():
        first = int((too_much | too_little).argmax())
        fault = f"the upper bounds sum to {most[first]:.9g}, less than 1. {_ENDINGS}"
        if too_much[first]:
            fault = f"the lower bounds sum to {least[first]:.9g}, more than 1"
        raise _no_distribution(shape, first, fault)
    rounding = _ROUNDING * np.bincount(pair, lower > 0)
    narrow = (np.bincount(pair, upper - lower) < _NARROW) & (least <= 1 + rounding)
    at_lower = (least >= 1 - rounding) & ~narrow
    at_upper = (most < 1) & ~at_lower
    for bound, total, tight in (lower, least, at_lower), (upper, most, at_upper):
        pinned = np.flatnonzero(tight[pair])
        lower[pinned] = upper[pinned] = bound[pinned] / total[pair[pinned]]
    return lower, upper


def _no_distribution(shape: tuple[int, int], pair: int, fault: str) -> ValueError:
    state, action = divmod(pair, shape[1])
    return ValueError(
        f"the intervals of state {state}, action {action} hold no distribution: {fault}. Only a "
        "forbidden action or a terminal state may have none, and its bounds are then all 0"
    )


def find(keys: IntArray, among: IntArray) -> tuple[IntArray, BoolArray]:
    """The index of each key in the sorted array `among`, and whether the key was found."""
    if np.array_equal(keys, among):
        return np.arange(len(keys)), np.ones(len(keys), bool)
    index = np.minimum(np.searchsorted(among, keys), len(among) - 1)
    return index, among[index] == keys


def _fixed_pairs(mdp: TabularMDP, given: BoolArray) -> BoolArray:
    """(pairs,): whether each pair does nothing but end the episode, and so needs no intervals.

    These are the pairs of terminal states, with or without a payoff. They also include any pair
    with no intervals `given` whose only transition ends the episode, since `mdp.transitions()`
    leaves such transitions out.
    """
    first = mdp.row_start[mdp.post_state]
    ending = np.zeros(first.shape, bool)
    if mdp.ends is not None:
        ending = mdp.ends[first] & (np.diff(mdp.row_start) == 1)[mdp.post_state]
    stays = mdp.next_state[first] == np.arange(mdp.n_states)[:, None]
    terminal = mdp.terminal | (ending & stays).all(axis=1)
    return np.repeat(terminal, mdp.n_actions) | (ending.ravel() & ~given)


def _notes_on(box: Box, key: IntArray) -> list[str]:
    notes = [] if box.interval_of is None else [_SHARES]
    nominal = box.summed(box.mdp.probability)
    outside = np.maximum(box.lower - nominal, nominal - box.upper) > 2 * checks.ROW_SUM_TOLERANCE
    if outside.any():
        first = _name(box.mdp, key[outside.argmax()] // box.mdp.n_states)
        notes.append(
            f"The model's own probabilities are outside the intervals, as in {first}, so the "
            "guarantee does not cover them."
        )
    return notes


def _name(mdp: TabularMDP, pair: int) -> str:
    return describe(mdp, divmod(int(pair), mdp.n_actions))
