"""Tables of transitions and rewards, dense or sparse, listed by state or by action."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models import payoffs
from prmdp_gym.models.transition_list import Transitions

_BY_STATE = "(states, actions, states), or (states * actions, states) if sparse"
_BY_ACTION = "(actions, states, states)"


class Tables(NamedTuple):
    """A user's transitions and rewards, converted to one standard form."""

    shape: tuple[int, int]  # states, actions
    listed: Transitions
    rewards: Any  # a (states, actions) array, or a CSR matrix with a row for each pair
    notes: list[str]

    def forbidden(self) -> BoolArray:
        """(states, actions): the pairs that a reward of -inf forbids."""
        if isinstance(self.rewards, np.ndarray):
            return np.isneginf(self.rewards)
        forbidden = self.listed.forbidden(self.shape).ravel()
        entries = np.flatnonzero(np.isneginf(self.rewards.data))
        marked = np.searchsorted(self.rewards.indptr, entries, side="right") - 1
        forbidden[marked[~np.isin(marked, self.listed.pair)]] = True  # their rows are empty
        return forbidden.reshape(self.shape)

    def payoffs(
        self, terminal: BoolArray, allowed: BoolArray, reading: str
    ) -> tuple[FloatArray, list[str]]:
        """The (terminal states, actions) payoffs, and notes on how the rewards were read."""
        states = np.flatnonzero(terminal)
        if isinstance(self.rewards, np.ndarray):
            low = high = expected = self.rewards[states]
            others = self.rewards[allowed & ~terminal[:, None]]
        else:
            nonterminal = self.listed.select(
                (allowed & ~terminal[:, None]).ravel()[self.listed.pair]
            )
            low, high, expected = self._terminal_rows(terminal, nonterminal)
            others = nonterminal.reward
        found = payoffs.reward_range(states, low, high, allowed[states])
        paying, notes = payoffs.paying_states(found, others, reading, range(len(terminal)))
        return np.where(paying[:, None] & allowed[states], expected, 0.0), notes

    def _terminal_rows(self, terminal: BoolArray, nonterminal: Transitions) -> list[FloatArray]:
        """The minimum, maximum and mean reward of each terminal pair, from transition rewards.

        The minimum and maximum are taken over every next state, so they differ if the table rewards
        arrival in some state. If the pair only loops back to its own state, just the loop's reward
        counts, unless that equals the reward for entering the state.
        """
        actions = self.shape[1]
        pairs = np.flatnonzero(np.repeat(terminal, actions))
        if not len(pairs):
            return [np.zeros((0, actions))] * 3
        states, rows = pairs // actions, self.rewards[pairs]
        low, high = rows.min(axis=1).toarray().ravel(), rows.max(axis=1).toarray().ravel()
        staying = np.asarray(self.rewards[pairs, states]).ravel()

        outgoing = self.listed.select(terminal[self.listed.pair // actions])
        pair_index = np.searchsorted(pairs, outgoing.pair)
        moves = np.bincount(pair_index, outgoing.next_state != states[pair_index], len(pairs)) > 0
        arriving = nonterminal.select(terminal[nonterminal.next_state])
        arrivals = set(zip(arriving.next_state.tolist(), arriving.reward.tolist(), strict=True))
        repeated = np.array([loop in arrivals for loop in zip(states, staying, strict=True)])
        loop_only = ~moves & ~repeated & (staying != 0)

        mass = np.bincount(pair_index, outgoing.probability, len(pairs))
        total = np.bincount(pair_index, outgoing.probability * outgoing.reward, len(pairs))
        expected = np.divide(total, mass, out=staying.copy(), where=moves & (mass > 0))
        columns = np.where(loop_only, staying, low), np.where(loop_only, staying, high), expected
        return [column.reshape(-1, actions) for column in columns]


def read(transitions: Any, rewards: Any, by_action: bool | None) -> Tables:
    """Read the first two arguments of `TabularMDP`. The result shares no memory with them."""
    by_action = None if by_action is None else checks.flag("by_action", by_action)
    transitions, rewards = unpacked(transitions), unpacked(rewards)
    table = by_pair("transitions", transitions, by_action)
    checks.floats("transitions", table.data)
    table.eliminate_zeros()
    shape = table.shape[1], table.shape[0] // table.shape[1]
    pair = np.repeat(np.arange(table.shape[0], dtype=np.int32), np.diff(table.indptr))
    per_transition = _is_per_transition(rewards, table.shape)
    if per_transition:
        earned = checks.shaped("rewards", by_pair("rewards", rewards, by_action), table.shape)
        checks.rewards("rewards", earned.data)
        reward = np.asarray(earned[pair, table.indices]).ravel() if len(pair) else table.data
    else:
        earned = _by_state(rewards, shape)
        reward = earned.ravel()[pair]
    listed = Transitions(pair, table.indices, table.data, reward, np.zeros(len(pair), bool))
    square = shape[0] == shape[1] > 1
    notes = order_notes(transitions, rewards, per_transition, by_action) if square else []
    return Tables(shape, listed, earned, notes)


def from_quantecon(
    rewards: Any, transitions: Any, s_indices: Any, a_indices: Any
) -> tuple[Any, FloatArray]:
    """Convert either of QuantEcon's input forms to transitions and (states, actions) rewards."""
    from scipy import sparse

    rewards = checks.rewards("R", rewards)
    table = transitions if is_sparse(transitions) else checks.floats("Q", transitions)
    indices = (s_indices is not None) + (a_indices is not None)
    if not indices and rewards.ndim == 2:
        return checks.shaped("Q", table, (*rewards.shape, len(rewards))), rewards
    if indices < 2 or rewards.ndim != 1 or table.ndim != 2 or 0 in table.shape:
        raise ValueError(
            "R and Q must have shapes (states, actions) and (states, actions, states) with no "
            "indices, or (pairs,) and (pairs, states) with both s_indices and a_indices; got "
            f"{rewards.shape} and {table.shape}, with {indices} of the two indices"
        )
    pairs, states = table.shape
    checks.shaped("R", rewards, (pairs,))
    state = checks.shaped("s_indices", checks.counts("s_indices", s_indices, states - 1), (pairs,))
    action = checks.shaped("a_indices", checks.counts("a_indices", a_indices), (pairs,))
    actions = int(action.max()) + 1
    checks.model_size(states, actions)
    pair = state.astype(np.int64) * actions + action.astype(np.int64)
    if (listed := np.bincount(pair)).max() > 1:
        repeated = divmod(int(listed.argmax()), actions)
        raise ValueError(f"the indices list state {repeated[0]}, action {repeated[1]} repeatedly")
    by_state = np.full(states * actions, -np.inf)
    by_state[pair] = rewards
    rows = sparse.coo_array(table)
    stacked = sparse.csr_array((rows.data, (pair[rows.row], rows.col)), (len(by_state), states))
    return stacked, by_state.reshape(states, actions)


def order_notes(
    transitions: Any, rewards: Any, per_transition: bool, by_action: bool | None
) -> list[str]:
    """Warn, or return a note, if a square table could be ordered by state or by action."""
    if by_action and not per_transition and _holds_arrays(rewards):
        warnings.warn(
            "rewards is a list of vectors, and was read as (states, actions), as in pymdptoolbox. "
            "Pass one array of that shape, such as np.column_stack of a vector for each action",
            stacklevel=4,
        )
    if by_action is not None:
        return []
    message = (
        "could be listed by state or by action, since there are as many of each, and were read as "
        f"(states, actions, states). Pass by_action=True for {_BY_ACTION}, or by_action=False."
    )
    dense_rewards = per_transition and not (is_sparse(rewards) or holds_sparse(rewards))
    if holds_sparse(transitions):
        if dense_rewards:
            warnings.warn(f"The rewards {message}", stacklevel=4)
    elif _holds_arrays(transitions):
        warnings.warn(f"The transitions {message}", stacklevel=4)
    elif dense_rewards and _holds_arrays(rewards):
        warnings.warn(f"The rewards {message}", stacklevel=4)
    elif isinstance(transitions, Sequence):  # nested lists are how one array is written out
        return [f"The transitions {message}"]
    return []


def unpacked(table: Any) -> Any:
    """Convert an object array of matrices to a list, and return anything else unchanged."""
    packed = isinstance(table, np.ndarray) and table.dtype == object and table.ndim == 1
    return list(table) if packed else table


def is_sparse(table: Any) -> bool:
    """Whether a table is one SciPy sparse matrix."""
    return hasattr(table, "tocsr")


def holds_sparse(table: Any) -> bool:
    """Whether a table is a list of matrices, of which some are sparse."""
    return isinstance(table, Sequence) and any(map(is_sparse, table))


def _holds_arrays(table: Any) -> bool:
    return isinstance(table, Sequence) and any(getattr(item, "ndim", 0) for item in table)


def _is_per_transition(rewards: Any, stacked_shape: tuple[int, int]) -> bool:
    if is_sparse(rewards):
        return rewards.ndim == 3 or rewards.shape == stacked_shape
    return holds_sparse(rewards) or checks.rewards("rewards", rewards).ndim == 3


def _by_state(rewards: Any, shape: tuple[int, int]) -> FloatArray:
    """Return (states, actions) rewards, given either that shape or one reward per state."""
    if is_sparse(rewards):
        checks.shaped("rewards", rewards, shape, shape[:1])
        rewards = rewards.toarray()
    table = checks.shaped("rewards", checks.rewards("rewards", rewards), shape, shape[:1])
    return np.broadcast_to(table.reshape(shape[0], -1), shape)


def by_pair(name: str, table: Any, by_action: bool | None) -> Any:
    """A new CSR matrix whose row `s * actions + a` is the pair (s, a)."""
    from scipy import sparse

    numbers = checks.rewards if name == "rewards" else checks.floats
    if holds_sparse(table):
        by_action = by_action is not False
        blocks = [block if is_sparse(block) else numbers(name, block) for block in table]
        if any(block.ndim != 2 or block.shape != blocks[0].shape for block in blocks):
            raise ValueError(f"{name} must hold matrices of one size")
        _check_shape(name, (len(blocks), *blocks[0].shape), by_action)
        table = sparse.vstack([sparse.csr_matrix(block) for block in blocks])
    else:
        table = table if is_sparse(table) else numbers(name, table)
        stacked = is_sparse(table) and table.ndim == 2 and 0 not in table.shape
        if not (stacked and table.shape[0] % table.shape[1] == 0):
            _check_shape(name, table.shape, bool(by_action))
            table = table.reshape(-1, table.shape[2])
    matrix = sparse.csr_matrix(table, dtype=float, copy=True)
    if by_action:
        matrix = matrix[np.arange(matrix.shape[0]).reshape(-1, matrix.shape[1]).T.ravel()]
    matrix.sum_duplicates()
    return matrix


def _check_shape(name: str, shape: tuple[int, ...], by_action: bool) -> None:
    cube = len(shape) == 3 and 0 not in shape
    if cube and shape[int(by_action)] == shape[2]:
        return
    message = f"{name} must have shape {_BY_ACTION if by_action else _BY_STATE}, got {shape}"
    if cube and shape[int(not by_action)] == shape[2]:
        order = "state" if by_action else "action"
        message += f"; pass by_action={not by_action} if the tables are listed by {order}"
    raise ValueError(message)
