"""Models with fixed tables and no parameter."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, offsets
from prmdp_gym.io import craam
from prmdp_gym.io.files import FilePath
from prmdp_gym.models import matrices, toy_text
from prmdp_gym.models.laws import Rows, TableLaw
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.outcome_tables import OutcomeTables
from prmdp_gym.models.repeated_rows import RepeatedRows, find_repeats
from prmdp_gym.models.reports import report_for
from prmdp_gym.models.structure import check_some_action
from prmdp_gym.models.transition_list import Transitions

_WORTH_A_NOTE = 1e-5  # a row rounded to six digits still sums to 1 within this


class TabularMDP(MDP):
    """An MDP with fixed tables, which are kept sparse.

    Args:
        transitions: A dense (states, actions, states) array; a SciPy sparse matrix of shape
            (states * actions, states), whose row `s * actions + a` is the pair (s, a); or a list
            with a sparse (states, states) matrix for each action.
        rewards: (states, actions); (states,); or a reward for each transition in the form of
            `transitions`. A reward of -inf forbids its action.
        allowed: (states, actions), False where an action is forbidden. Its row is ignored.
        terminal: (states,), True for states that end an episode. Their transitions are ignored.
        initial: (states,), the distribution of the first state. By default it is state 0.
        by_action: True for pymdptoolbox's order: an (actions, states, states) array, or a dense or
            sparse matrix for each action. False for tables listed by state. By default only a
            list of sparse matrices is read by action.
        terminal_rewards: "paid" if a terminal state earns its reward once, before the episode
            ends; or "ignored". "auto" pays a reward that is the same for every action, unless it
            equals the reward of most other steps, and records the decision in `notes`.

    Raises:
        ValueError: If a table has the wrong shape, or a row is not a distribution.

    Example:
        >>> import prmdp_gym
        >>> prmdp_gym.TabularMDP([[[0.9, 0.1]], [[0.0, 1.0]]], rewards=[[1], [0]])
        TabularMDP(2 states, 1 actions, 3 transitions)
    """

    # Each allowed pair has a row of its own, and its whole reward is in `outcome_reward`.
    probability: FloatArray  # (entries,): positive, except in a model made by `_from_outcomes`

    def __init__(
        self,
        transitions: Any,
        rewards: Any,
        *,
        allowed: ArrayLike | None = None,
        terminal: ArrayLike | None = None,
        initial: ArrayLike | None = None,
        by_action: bool | None = None,
        terminal_rewards: str = "auto",
    ) -> None:
        by_state = {"allowed": allowed, "terminal": terminal, "initial": initial}
        checks.same_order({"transitions": transitions, "rewards": rewards, **by_state})
        tables = matrices.read(transitions, rewards, by_action)
        mask = checks.mask("allowed", allowed, tables.shape, default=True)
        final = checks.mask("terminal", terminal, tables.shape[:1])
        # A terminal state need not be given an action to have a payoff.
        mask = (mask | (final & ~mask.any(axis=1))[:, None]) & ~tables.forbidden()
        payoffs, notes = tables.payoffs(final, mask, terminal_rewards)
        notes = tables.notes + notes
        self._build(tables.listed, mask, final, payoffs=payoffs, initial=initial, notes=notes)

    @classmethod
    def from_gymnasium(cls, env: Any) -> Self:
        """The model of an environment that has a toy_text table, `env.unwrapped.P`.

        The table's keys become the labels in `states` and `actions`, with numbers in ascending
        order. An action that a state lacks, or whose reward is -inf, is forbidden there. Nothing
        is earned after a transition marked `terminated`.

        Raises:
            ValueError: If there is no such table, or a row is not a distribution.

        Example:
            >>> import gymnasium as gym, prmdp_gym
            >>> prmdp_gym.TabularMDP.from_gymnasium(gym.make("FrozenLake-v1")).n_states
            16
        """
        return cls.__new__(cls)._build(**toy_text.read(env)._asdict())

    @classmethod
    def from_csv(cls, path: FilePath) -> Self:
        """Read CRAAM's CSV format: idstatefrom,idaction,idstateto,probability,reward.

        Rows that differ only in probability add up; those with different rewards stay apart. A
        state with no rows is terminal. An action with no rows, or a reward of -inf, is forbidden.

        Raises:
            ValueError: If a cell cannot be read, or a row does not sum to 1 within 1e-3.

        Example:
            >>> import pathlib, prmdp_gym, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = pathlib.Path(folder, "model.csv")
            ...     prmdp_gym.TabularMDP([[[1.0]]], [[3.0]]).to_csv(path)
            ...     prmdp_gym.TabularMDP.from_csv(path).rewards()
            array([[3.]])
        """
        state, action, successor, probability, reward = craam.read(path)
        shape = int(max(state.max(), successor.max())) + 1, int(action.max()) + 1
        checks.model_size(*shape)
        allowed = np.zeros(shape, bool)
        allowed[state, action] = True
        pair = state * shape[1] + action
        listed = Transitions(pair, successor, probability, reward, np.zeros(len(pair), bool))
        terminal = np.asarray(~allowed.any(axis=1))
        return cls.__new__(cls)._build(listed, allowed, terminal, tolerance=craam.ROW_SUM_TOLERANCE)

    @classmethod
    def from_quantecon(
        cls,
        R: Any,  # noqa: N803
        Q: Any,  # noqa: N803
        s_indices: ArrayLike | None = None,
        a_indices: ArrayLike | None = None,
    ) -> Self:
        """Read the arguments of QuantEcon's `DiscreteDP`, as `to_quantecon` writes them.

        That format has no terminal states and no initial distribution. An absorbing state stays
        an ordinary one, and episodes start in state 0.

        Args:
            R: The rewards: (states, actions), or (pairs,) with the indices. A reward of -inf
                forbids its action.
            Q: The transitions: (states, actions, states), or with the indices a dense or sparse
                (pairs, states) matrix.
            s_indices: (pairs,), the state of each pair, in any order.
            a_indices: (pairs,), its action. An action that a state does not list is forbidden.

        Raises:
            ValueError: If the shapes do not agree, a pair is listed twice, a state has no action,
                or a row is not a distribution.

        Example:
            >>> import prmdp_gym
            >>> moves = [[0.5, 0.5], [0, 1], [0, 1]]
            >>> prmdp_gym.TabularMDP.from_quantecon([5, 10, -1], moves, [0, 0, 1], [0, 1, 0])
            TabularMDP(2 states, 2 actions, 4 transitions)
        """
        return cls(*matrices.from_quantecon(R, Q, s_indices, a_indices), by_action=False)

    def to_csv(self, path: FilePath) -> None:
        """Write CRAAM's CSV format. Transitions that end the episode go to one added state.

        It warns if a forbidden action precedes an allowed one, since CRAAM refuses such a gap.
        """
        playable = self.allowed & ~self.terminal[:, None]
        states, actions = np.nonzero(playable)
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
        if len(gaps := np.argwhere(~playable[:, :-1] & playable[:, 1:])):
            warnings.warn(
                f"state {gaps[0, 0]} forbids action {gaps[0, 1]} but allows a later one, and CRAAM "
                f"refuses a gap among a state's actions. from_csv reads {path} as it is; for "
                "CRAAM, number each state's allowed actions from 0",
                stacklevel=2,
            )

    def law(self, theta: ArrayLike | None = None) -> TableLaw:
        """The model's own probabilities."""
        if theta is not None:
            raise ValueError(f"a TabularMDP has no parameter, so theta must be None, got {theta!r}")
        listed = np.flatnonzero(self.allowed)
        rows = Rows(self.row_start[:-1], self.probability, np.zeros(len(listed)))
        return TableLaw(self, listed, rows)

    def law_from(self, transitions: Any) -> TableLaw:
        """Build a Law with new probabilities on the model's transitions, as a member of a set.

        Args:
            transitions: Dense (states, actions, states), or sparse (states * actions, states). The
                rows of forbidden actions and of terminal states are ignored. If the model has
                several transitions to one state with different rewards, they split the new
                probability in their original proportions.

        Raises:
            ValueError: If a row is not a distribution on the model's own next states.

        Example:
            >>> import prmdp_gym
            >>> mdp = prmdp_gym.TabularMDP([[[0.5, 0.5]], [[0, 1]]], [1, 0])
            >>> mdp.law_from([[[0.25, 0.75]], [[0, 1]]]).transitions()[0]
            array([[0.25, 0.75]])
        """
        from scipy import sparse

        table = transitions
        if not sparse.issparse(table):
            table = checks.floats("transitions", table)
        size, pairs = self.n_states, np.flatnonzero(self.allowed)
        checks.shaped("transitions", table, (*self.allowed.shape, size), (self.allowed.size, size))
        pair = np.repeat(pairs, np.diff(self.row_start))
        wanted = sparse.csr_array(table.reshape(-1, size))[pair, self.next_state]
        same = np.unique(pair * size + self.next_state, return_inverse=True)[1]
        model_mass = np.bincount(same, self.probability)[same]
        mass = wanted * self.probability / np.where(model_mass > 0, model_mass, 1)
        # A state that only ends the episode has one transition, which nothing can change.
        stays = (self.next_state == pair // self.n_actions) & (self.probability == 1)
        mass[stays & (self.terminal[self.next_state] | (self.ends is not None and self.ends))] = 1
        totals = np.add.reduceat(mass, self.row_start[:-1])
        wrong = np.append(pairs[~(abs(totals - 1) <= checks.ROW_SUM_TOLERANCE)], pair[mass < 0])
        if len(wrong):
            state, action = divmod(int(wrong[0]), self.n_actions)
            raise ValueError(
                f"the transitions of state {self.states[state]!r}, action {self.actions[action]!r} "
                "must be a distribution on the next states that the model gives that pair"
            )
        mass /= np.repeat(totals, np.diff(self.row_start))
        return TableLaw(self, pairs, Rows(self.row_start[:-1], mass, np.zeros(len(pairs))))

    @classmethod
    def _from_outcomes(
        cls, tables: OutcomeTables, chances: FloatArray, allowed: BoolArray, **by_state: Any
    ) -> Self:
        """Build the model in which X has known probabilities. The tables are not validated.

        Entry x of every row stands for X = x, even if it has probability 0 or the same effect as
        another entry. So environments and rollouts report X itself, and an ambiguity set contains
        distributions of X.
        """
        rows = tables.post_state[allowed]
        reward = tables.outcome_reward[rows]
        reward += tables.action_reward[allowed][:, None]
        mdp = cls.__new__(cls)
        MDP.__init__(
            mdp,
            action_reward=np.zeros(allowed.shape),
            post_state=_row_of_pair(allowed),
            row_start=np.arange(len(rows) + 1) * len(chances),
            next_state=tables.next_state[rows].ravel(),
            outcome_reward=reward.ravel(),
            allowed=allowed,
            report=report_for(None if tables.supply is None else tables.supply[rows]),
            **by_state,
        )
        probability = np.tile(chances, len(rows))
        probability.flags.writeable = False
        mdp._set(probability=probability, _repeats=find_repeats(mdp, probability))
        return mdp

    def _build(
        self,
        listed: Transitions,
        allowed: BoolArray,
        terminal: BoolArray,
        *,
        payoffs: FloatArray | None = None,
        initial: ArrayLike | None = None,
        states: Sequence[Hashable] | None = None,
        actions: Sequence[Hashable] | None = None,
        notes: Sequence[str] = (),
        tolerance: float = checks.ROW_SUM_TOLERANCE,
    ) -> Self:
        """Store transitions in any order. `payoffs` is (terminal states, actions)."""
        shape = allowed.shape
        states, actions = states or range(shape[0]), actions or range(shape[1])
        payoffs = np.zeros((terminal.sum(), shape[1])) if payoffs is None else payoffs
        absorbing = terminal.copy()
        absorbing[terminal] = ~payoffs.any(axis=1)
        allowed = (allowed & ~listed.forbidden(shape)) | absorbing[:, None]
        check_some_action(allowed, states)

        nonterminal_pairs, terminal_pairs = (
            allowed & ~terminal[:, None],
            allowed & terminal[:, None],
        )
        listed = listed.select(nonterminal_pairs.ravel()[listed.pair] & (listed.probability != 0))
        listed = listed.with_loops(
            np.flatnonzero(terminal_pairs), shape[1], payoffs[allowed[terminal]]
        )
        totals = _row_totals(listed, allowed, tolerance, states, actions)
        if (error := abs(totals[allowed.ravel()] - 1).max()) > _WORTH_A_NOTE:
            notes = [*notes, f"Probabilities summed to 1 only within {error:.2g}, and were scaled."]
        listed = listed._replace(ends=listed.ends & ~absorbing[listed.next_state]).merged()
        MDP.__init__(
            self,
            action_reward=np.zeros(shape),
            post_state=_row_of_pair(allowed),
            row_start=offsets(np.bincount(listed.pair, minlength=allowed.size)[allowed.ravel()]),
            next_state=listed.next_state,
            outcome_reward=listed.reward,
            allowed=allowed,
            ends=listed.ends,
            terminal=absorbing,
            initial=initial,
            states=states,
            actions=actions,
            notes=notes,
        )
        probability = listed.probability / totals[listed.pair]
        probability.flags.writeable = False
        self._set(probability=probability, _repeats=find_repeats(self, probability))
        return self

    @cached_property
    def _repeats(self) -> RepeatedRows | None:
        """The rows that pairs share, or None if few do. Solvers process a shared row only once."""
        return find_repeats(self, self.probability)

    def __repr__(self) -> str:
        return (
            f"TabularMDP({self.n_states} states, {self.n_actions} actions, "
            f"{len(self.probability)} transitions)"
        )


def _row_of_pair(allowed: BoolArray) -> IntArray:
    """(states, actions): the allowed pairs, numbered in order."""
    return np.asarray((np.cumsum(allowed) - 1).clip(0).reshape(allowed.shape))


def _row_totals(
    listed: Transitions,
    allowed: BoolArray,
    tolerance: float,
    states: Sequence[Hashable],
    actions: Sequence[Hashable],
) -> FloatArray:
    """Each pair's total probability. Raises ValueError if an allowed row is not a distribution."""
    totals = np.bincount(listed.pair, listed.probability, allowed.size).astype(float)
    negative = listed.pair[listed.probability < 0]
    wrong = np.flatnonzero(allowed.ravel() & (abs(totals - 1).round(12) > tolerance))
    if len(negative) or len(wrong):
        first = int(negative[0] if len(negative) else wrong[0])
        state, action = divmod(first, len(actions))
        fault = "include a negative one" if len(negative) else f"sum to {totals[first]:.9g}, not 1"
        raise ValueError(
            f"the probabilities of state {states[state]!r}, action {actions[action]!r} {fault}"
        )
    return totals
