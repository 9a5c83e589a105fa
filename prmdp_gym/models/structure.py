"""The storage that every model shares: rewards and successors by post-decision state.

A pair (s, a) earns `action_reward[s, a]` and leads to the post-decision state
y = `post_state[s, a]`. Row y lists its outcomes, at `row_start[y]:row_start[y + 1]` of
`next_state` and `outcome_reward`. A `Law` gives the probability of each outcome.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, frozen, ranges
from prmdp_gym.models.reports import Report


class Structure:
    """An immutable model without its probabilities: states, actions, outcomes and rewards."""

    allowed: BoolArray  # (states, actions)
    action_reward: FloatArray  # (states, actions)
    post_state: IntArray  # (states, actions)
    row_start: IntArray  # (rows + 1,)
    next_state: IntArray  # (entries,)
    outcome_reward: FloatArray  # (entries,)
    tail_reward: FloatArray  # (rows,): for each unit by which X exceeds the row's last outcome
    ends: BoolArray | None  # (entries,): ends the episode even if the next state is not terminal
    terminal: BoolArray  # (states,): absorbing, with no reward
    initial: FloatArray  # (states,)
    report: Report  # how environments and rollouts report each period's outcome
    states: Sequence[Hashable]
    actions: Sequence[Hashable]
    notes: tuple[str, ...]  # how any ambiguous input tables were interpreted

    def __init__(
        self,
        *,
        action_reward: FloatArray,
        post_state: IntArray,
        row_start: IntArray,
        next_state: IntArray,
        outcome_reward: FloatArray,
        tail_reward: ArrayLike = 0.0,
        allowed: ArrayLike | None = None,
        ends: BoolArray | None = None,
        terminal: ArrayLike | None = None,
        initial: ArrayLike | None = None,
        report: Report | None = None,
        states: Sequence[Hashable] | None = None,
        actions: Sequence[Hashable] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        if action_reward.ndim != 2 or not action_reward.size:
            raise ValueError(
                f"action_reward must have shape (states, actions), got {action_reward.shape}"
            )
        shape, rows = action_reward.shape, len(row_start) - 1
        checks.shaped("post_state", checks.counts("post_state", post_state, rows - 1), shape)
        checks.counts("next_state", next_state, shape[0] - 1)
        states = check_labels("states", states, shape[0])
        mask = checks.mask("allowed", allowed, shape, default=True)
        check_some_action(mask, states)
        start = np.eye(1, shape[0])[0] if initial is None else checks.floats("initial", initial)
        tail = checks.shaped("tail_reward", checks.floats("tail_reward", tail_reward), (), (rows,))
        self._set(
            allowed=frozen(mask, bool),
            row_start=frozen(row_start, np.int64),
            next_state=frozen(next_state, np.int32),
            outcome_reward=frozen(outcome_reward),
            tail_reward=frozen(np.broadcast_to(tail, rows)),
            ends=frozen(ends, bool) if ends is not None and ends.any() else None,
            terminal=frozen(checks.mask("terminal", terminal, shape[:1]), bool),
            initial=frozen(
                checks.distributions("initial", checks.shaped("initial", start, shape[:1]))
            ),
            report=report or Report(),
            states=states,
            actions=check_labels("actions", actions, shape[1]),
            notes=tuple(notes),
        )
        if not mask.all():
            action_reward = np.take_along_axis(action_reward, self.played, axis=1)
            post_state = np.take_along_axis(post_state, self.played, axis=1)
        self._set(action_reward=frozen(action_reward), post_state=frozen(post_state, np.int32))

    @property
    def n_states(self) -> int:
        """The number of states."""
        return self.allowed.shape[0]

    @property
    def n_actions(self) -> int:
        """The number of actions, allowed or not."""
        return self.allowed.shape[1]

    @cached_property
    def played(self) -> IntArray:
        """(states, actions): the action actually taken, after a forbidden action is clipped."""
        allowed_actions = np.where(self.allowed, np.arange(self.n_actions, dtype=np.int32), -1)
        below = np.maximum.accumulate(allowed_actions, axis=1)
        return frozen(np.where(below >= 0, below, self.allowed.argmax(axis=1)[:, None]), np.int32)

    @cached_property
    def features(self) -> FloatArray:
        """(states, features) in [0, 1]: numeric state labels scaled, and others one-hot."""
        try:
            labels = checks.floats("states", self.states).reshape(self.n_states, -1)
        except ValueError:
            checks.memory(
                "a one-hot code of the states",
                8.0 * self.n_states**2,
                "label the states with numbers, or tuples of them",
            )
            labels = np.eye(self.n_states)
        span = np.ptp(labels, axis=0)
        return frozen((labels - labels.min(axis=0)) / np.where(span > 0, span, 1), np.float32)

    @cached_property
    def width(self) -> int:
        """The number of outcomes in the longest row."""
        return int(np.diff(self.row_start).max())

    @cached_property
    def has_tail_reward(self) -> bool:
        """Whether some reward grows with X beyond the last listed outcome."""
        return bool(self.tail_reward.any())

    @cached_property
    def reward_scale(self) -> float:
        """A bound on one period's absolute reward, counting `width` units of tail reward."""
        sizes = [
            max(t.max(), -t.min())
            for t in (self.action_reward, self.outcome_reward, self.tail_reward)
        ]
        return float(sizes[0] + sizes[1] + sizes[2] * self.width)

    def entries(self, states: IntArray, actions: IntArray) -> tuple[IntArray, IntArray]:
        """The entries of these pairs' rows, joined end to end, and the length of each row."""
        rows = self.post_state[states, actions]
        lengths = self.row_start[rows + 1] - self.row_start[rows]
        return ranges(self.row_start[rows], lengths), lengths

    def outcome(self, state: int, action: int, x: Any) -> tuple[int, float, bool]:
        """The next state, the reward, and whether the episode ends, when X turns out to be x."""
        row = self.post_state.item(state, action)
        first, last = self.row_start.item(row), self.row_start.item(row + 1) - 1
        entry = min(first + int(x), last)
        reward = self.action_reward.item(state, action) + self.outcome_reward.item(entry)
        if first + x > last:
            reward += self.tail_reward.item(row) * (first + x - last)
        reached = self.next_state.item(entry)
        ended = self.terminal.item(reached) or (self.ends is not None and self.ends.item(entry))
        return reached, reward, ended

    def outcomes(
        self, states: IntArray, actions: IntArray, x: np.ndarray
    ) -> tuple[IntArray, FloatArray, BoolArray]:
        """`outcome`, for arrays of allowed pairs."""
        # An outcome past the end of its row is treated as the last one, plus the tail reward.
        rows = self.post_state[states, actions]
        position = self.row_start[rows] + x
        entries = np.minimum(position, self.row_start[rows + 1] - 1).astype(int)
        rewards = self.action_reward[states, actions] + self.outcome_reward[entries]
        rewards += self.tail_reward[rows] * (position - entries)
        reached = self.next_state[entries].astype(np.int64)
        ended = self.terminal[reached]
        return reached, rewards, ended if self.ends is None else ended | self.ends[entries]

    def _with_rewards(self, action: FloatArray, outcome: FloatArray, tail: FloatArray) -> Self:
        """A copy with different rewards, which are not validated. Cached properties are dropped."""
        kind = type(self)
        other = object.__new__(kind)
        other._set(**{name: value for name, value in vars(self).items() if not hasattr(kind, name)})
        other._set(action_reward=frozen(action), outcome_reward=frozen(outcome))
        other._set(tail_reward=frozen(tail))
        return other

    def _set(self, **fields: object) -> None:
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"models are immutable; build a new one to change {name}")

    def __setstate__(self, fields: dict[str, object]) -> None:
        for value in fields.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._set(**fields)


def check_labels(name: str, labels: Any, count: int) -> Sequence[Hashable]:
    """Check that there are `count` labels, and copy them. The default is `range(count)`."""
    if labels is None or (isinstance(labels, range) and labels == range(count)):
        return range(count)
    copied = tuple(
        tuple(np.asarray(label).tolist()) if isinstance(label, np.ndarray) else label
        for label in labels
    )
    if len(copied) != count:
        raise ValueError(f"{name} must have {count} labels, got {len(copied)}")
    return tuple(tuple(label) if isinstance(label, list) else label for label in copied)


def check_some_action(allowed: BoolArray, states: Sequence[Hashable]) -> None:
    """Raise ValueError if a state has no allowed action."""
    if not (movable := allowed.any(axis=1)).all():
        raise ValueError(
            f"state {states[int(np.argmin(movable))]!r} allows no action: each is forbidden, or "
            "has a reward of -inf. Allow one, or make the state terminal"
        )
