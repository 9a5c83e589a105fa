"""Models with fixed tables and no parameter."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym import checks, craam
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, frozen, offsets
from prmdp_gym.files import FilePath
from prmdp_gym.laws import Rows, TableLaw
from prmdp_gym.mdp import MDP


class TabularMDP(MDP):
    """An MDP with fixed tables, which are kept sparse.

    Args:
        transitions: A dense (states, actions, states) array; a SciPy sparse matrix of shape
            (states * actions, states), whose row `s * actions + a` is the pair (s, a); or a list
            with a sparse (states, states) matrix for each action.
        rewards: (states, actions), or a reward for each transition in the form of `transitions`.
        allowed: (states, actions), False where an action is forbidden. Its row is ignored.
        terminal: (states,), True for states that end an episode. Their rows are ignored.
        initial: (states,), the distribution of the first state. By default it is state 0.
    """

    probability: FloatArray  # (entries,)

    def __init__(
        self,
        transitions: Any,
        rewards: Any,
        *,
        allowed: ArrayLike | None = None,
        terminal: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> None:
        table = _by_pair("transitions", transitions)
        shape = table.shape[1], table.shape[0] // table.shape[1]
        pair = np.repeat(np.arange(table.shape[0], dtype=np.int32), np.diff(table.indptr))
        if _is_sparse(rewards) or checks.floats("rewards", rewards).ndim == 3:
            by_transition = _by_pair("rewards", rewards)
            checks.shaped("rewards", by_transition, table.shape)
            reward = (
                np.asarray(by_transition[pair, table.indices]).ravel() if len(pair) else table.data
            )
            del by_transition
        else:
            reward = checks.shaped("rewards", checks.floats("rewards", rewards), shape).ravel()[
                pair
            ]
        mask = np.ones(shape, bool) if allowed is None else np.asarray(allowed, bool)
        final = np.zeros(shape[0], bool) if terminal is None else np.asarray(terminal, bool)
        columns = [pair, table.indices, table.data, reward, np.zeros(len(pair), bool)]
        del pair, table, reward
        self._build(
            checks.shaped("allowed", mask, shape),
            checks.shaped("terminal", final, shape[:1]),
            initial,
            columns,
        )

    @classmethod
    def from_gymnasium(cls, env: Any) -> Self:
        """The model of an environment that has a toy_text table, `env.unwrapped.P`.

        Nothing is earned after a transition marked `terminated`. The states keep their numbers.
        """
        inner = getattr(env, "unwrapped", env)
        if not hasattr(inner, "P"):
            raise ValueError(f"env must have a toy_text table env.unwrapped.P, got {env}")
        shape = len(inner.P), len(inner.P[0])
        listed = [
            (s * shape[1] + a, successor, probability, reward, ended)
            for s, a in np.ndindex(shape)
            for probability, successor, reward, ended in inner.P[s][a]
        ]
        pair, successor, probability, reward, ended = checks.floats("env.unwrapped.P", listed).T
        successor = checks.counts("next states", successor, shape[0] - 1).astype(int)
        state = pair.astype(int) // shape[1]
        resting = (successor == state) & (reward == 0) & (ended > 0)
        terminal = np.bincount(state, ~resting, shape[0]) == 0
        columns = [pair.astype(int), successor, probability, reward, ended > 0]
        initial = getattr(inner, "initial_state_distrib", None)
        return cls.__new__(cls)._build(np.ones(shape, bool), terminal, initial, columns)

    @classmethod
    def from_csv(cls, path: FilePath) -> Self:
        """Read CRAAM's CSV format: idstatefrom,idaction,idstateto,probability,reward.

        Repeated rows add their probabilities and average their rewards by them. A state with no
        rows is terminal, and an action with no rows is forbidden.
        """
        state, action, successor, probability, reward = craam.read(path)
        shape = int(max(state.max(), successor.max())) + 1, int(action.max()) + 1
        checks.memory(
            f"a model with {shape[0]} states and {shape[1]} actions",
            120.0 * np.prod(shape, dtype=float),
        )
        allowed = np.zeros(shape, bool)
        allowed[state, action] = True
        columns = [
            state * shape[1] + action,
            successor,
            probability,
            reward,
            np.zeros_like(state, bool),
        ]
        return cls.__new__(cls)._build(allowed, np.asarray(~allowed.any(axis=1)), None, columns)

    def to_csv(self, path: FilePath) -> None:
        """Write CRAAM's CSV format. Transitions that end the episode go to one added state."""
        states, actions = np.nonzero(self.allowed & ~self.terminal[:, None])
        entries, lengths = self.entries(states, actions)
        successor = self.next_state[entries]
        if self.ends is not None:
            successor = np.where(self.ends[entries], self.n_states, successor)
        columns: list[np.ndarray] = [
            np.repeat(states, lengths),
            np.repeat(actions, lengths),
            successor,
        ]
        columns += [self.probability[entries], self.outcome_reward[entries]]
        last = self.n_states - 1
        if self.terminal[last] and successor.max(initial=-1) < last:  # no other row would name it
            columns = [
                np.append(*both) for both in zip(columns, (last, 0, last, 1, 0), strict=True)
            ]
        craam.write(path, columns)

    def law(self, theta: ArrayLike | None = None) -> TableLaw:
        """The model's own probabilities."""
        if theta is not None:
            raise ValueError(f"a TabularMDP has no parameter, so theta must be None, got {theta}")
        listed = np.flatnonzero(self.allowed)
        rows = Rows(self.row_start[:-1], self.probability, np.zeros(len(listed)))
        return TableLaw(self, listed, rows)

    def _build(
        self,
        allowed: BoolArray,
        terminal: BoolArray,
        initial: ArrayLike | None,
        columns: list[np.ndarray],
    ) -> Self:
        """Store columns of (pair, next state, probability, reward, ends), in any order."""
        states, actions = allowed.shape
        allowed = allowed | terminal[:, None]
        keep = (allowed & ~terminal[:, None]).ravel()[columns[0]] & (columns[2] != 0)
        if not keep.all() or terminal.any():
            rest = np.flatnonzero(np.repeat(terminal, actions))
            at = np.searchsorted(columns[0][keep], rest)  # keeps sorted columns sorted
            loops = np.broadcast_arrays(rest, rest // actions, 1.0, 0.0, False)
            for i, loop in enumerate(loops):  # a column at a time, to spare memory
                columns[i] = columns[i][keep]
                columns[i] = np.insert(columns[i], at, loop)
        totals = _row_totals(columns[0], columns[2], allowed)
        columns[4] = columns[4] & ~terminal[columns[1]]
        pair, successor, probability, reward, ends = _merged(columns, states)
        probability /= totals[pair]
        for own in successor, probability, reward:  # so that they need not be copied
            own.flags.writeable = False
        MDP.__init__(
            self,
            action_reward=np.zeros(allowed.shape),
            post_state=(np.cumsum(allowed) - 1).clip(0).reshape(allowed.shape),
            row_start=offsets(np.bincount(pair, minlength=allowed.size)[allowed.ravel()]),
            next_state=successor,
            outcome_reward=reward,
            allowed=allowed,
            ends=ends,
            terminal=terminal,
            initial=initial,
        )
        self._set(probability=frozen(probability))
        return self

    def __repr__(self) -> str:
        return (
            f"TabularMDP({self.n_states} states, {self.n_actions} actions, "
            f"{len(self.probability)} transitions)"
        )


def _row_totals(pair: IntArray, probability: FloatArray, allowed: BoolArray) -> FloatArray:
    totals = np.bincount(pair, probability, allowed.size).astype(float)
    negative = pair[probability < 0]
    wrong = np.flatnonzero(allowed.ravel() & (abs(totals - 1) > checks.ROW_SUM_TOLERANCE))
    if len(negative) or len(wrong):
        first = int(negative[0] if len(negative) else wrong[0])
        state, action = divmod(first, allowed.shape[1])
        fault = "include a negative one" if len(negative) else f"sum to {totals[first]:.9g}, not 1"
        raise ValueError(f"the probabilities of state {state}, action {action} {fault}")
    return totals


def _merged(columns: list[np.ndarray], states: int) -> list[np.ndarray]:
    """The columns in order, with repeated transitions added up."""
    pair, successor = columns[:2]
    if (
        (pair[1:] > pair[:-1]) | ((pair[1:] == pair[:-1]) & (successor[1:] > successor[:-1]))
    ).all():
        return columns
    key = (pair.astype(np.int64) * states + successor) * 2 + columns[4]
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    pair, successor, _, reward, ends = (column[first] for column in columns)
    mass = np.bincount(group, columns[2])
    shift = np.bincount(group, columns[2] * (columns[3] - reward[group])) / mass
    return [pair, successor, mass, reward + shift, ends]


def _is_sparse(table: Any) -> bool:
    first = table[0] if isinstance(table, Sequence) and len(table) else table
    return hasattr(first, "tocsr")


def _by_pair(name: str, table: Any) -> Any:
    """A CSR matrix with a row for each pair."""
    from scipy import sparse

    if not _is_sparse(table):
        table = checks.floats(name, table)
    elif isinstance(table, Sequence):
        if any(np.shape(matrix) != (table[0].shape[0],) * 2 for matrix in table):
            raise ValueError(f"{name} must hold square matrices of one size, one for each action")
        table = sparse.hstack(table).reshape(-1, table[0].shape[0])
    shape = table.shape
    cube = len(shape) == 3 and shape[0] == shape[2]
    stacked = len(shape) == 2 and _is_sparse(table) and shape[0] % max(shape[1], 1) == 0
    if 0 in shape or not (cube or stacked):
        raise ValueError(
            f"{name} must have shape (states, actions, states), or (states * actions, states) "
            f"if sparse, got {shape}"
        )
    matrix = sparse.csr_matrix(
        table.reshape(-1, shape[2]) if cube else table, dtype=float, copy=True
    )
    matrix.sum_duplicates()
    checks.floats(name, matrix.data)
    return matrix
