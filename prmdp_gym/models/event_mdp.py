"""A model with several random events per period, as its users see it: one step per period."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from prmdp_gym.arrays import BLOCK, BoolArray, FloatArray, IntArray, Seed
from prmdp_gym.models.laws import Law, Rows, Step
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.reports import EventCounts
from prmdp_gym.models.stages import Stage, StageLaw, Stages
from prmdp_gym.models.structure import Structure, check_labels

_ONE_COUNT = frozenset(
    {"family", "row_start", "next_state", "outcome_reward", "tail_reward", "n_outcomes"}
)
_UNSUPPORTED = (
    "this needs a model with one random count per period. A model from from_events has a separate "
    "table and family for each event, and works with an Estimate or a ParametricSet by event"
)


CountOf = Callable[[Stage, IntArray], Any]  # an event's count at each of these interim labels


class SeveralEventsError(ValueError, AttributeError):
    """Raised when an `EventMDP` is asked for one family or outcome table: it has one per event."""


class EventMDP(MDP):
    """A model whose periods have several random events. Its parameter is a dict by event.

    Attributes:
        interims: For each event, the labels of the intermediate states in which it can occur. A
            worst case lists its parameters in this order.
        stages: The tables, with one step per event.
    """

    interims: Mapping[str, tuple[Hashable, ...]]
    stages: Stages
    default_theta: Any

    def __init__(
        self, stages: Stages, interims: Mapping[str, tuple[Hashable, ...]], theta: Any = None
    ) -> None:
        size = stages.n_states - sum(stage.n_rows for stage in stages.stages[1:])
        by_state = "allowed", "action_reward", "post_state", "terminal", "initial"
        self._set(**{name: getattr(stages, name)[:size] for name in by_state})
        states = tuple(stages.states[:size])
        self._set(
            states=check_labels("states", states, size),
            actions=stages.actions,
            ends=stages.ends,
            notes=(),
            report=EventCounts([stage.name for stage in stages.stages]),
            stages=stages,
            interims=dict(interims),
            default_theta=None if theta is None else stages.check_theta(theta),
        )

    @cached_property
    def width(self) -> int:
        return self.stages.width

    @cached_property
    def reward_scale(self) -> float:
        return len(self.interims) * self.stages.reward_scale

    @cached_property
    def is_final(self) -> BoolArray:
        """(states,): whether each state was declared terminal, so that no event happens in it."""
        return self.post_state.max(axis=1) >= self.stages.stages[0].n_rows

    @cached_property
    def _stand_in(self) -> IntArray:
        return np.argwhere(self.allowed & ~self.is_final[:, None])[0]

    def check_theta(self, theta: object, name: str = "theta") -> Any:
        return self.stages.check_theta(theta, name)

    def law(self, theta: Any = None) -> Any:
        if theta is None and self.default_theta is None:
            raise ValueError("theta is needed, since this model has no default; got None")
        return EventLaw(self, self.stages.law(self.default_theta if theta is None else theta))

    def sample(self, theta: Any, n: int, seed: Seed = None) -> IntArray:
        raise ValueError(
            "a model with events has no samples per state-action pair, since its events depend on "
            "interim labels; an environment's info has each event's count"
        )

    def step_tables(self, tables: FloatArray) -> FloatArray:
        """Convert a policy's (periods, states, actions) tables into tables for `stages`."""
        padded = np.zeros((len(tables), *self.stages.allowed.shape))
        padded[:, : self.n_states], padded[:, self.n_states :, 0] = tables, 1
        return padded if len(tables) == 1 else np.repeat(padded, len(self.interims), axis=0)

    def step_laws(self, laws: Sequence[Law], stages: Stages) -> list[Law]:
        """Repeat each period's law for every step of `stages`, unless one law serves all."""
        repeats = len(self.interims) if len(laws) > 1 else 1
        return [law for each in laws for law in [each.on(stages)] * repeats]

    def step_discount(self, discount: float) -> tuple[float, FloatArray]:
        """The discount per step, and the weight of each event's rewards that undoes it in a period.

        A discount of 0 gives 1, since the caller then plays only one period.
        """
        events = len(self.interims)
        per_step = (discount or 1) ** (1 / events)
        return per_step, per_step ** -np.arange(events, dtype=float)

    def outcome(self, state: int, action: int, x: Any) -> tuple[int, float, bool]:
        """The next state, the reward and whether the episode ends, given one count per event."""
        total = 0.0
        for count in x:
            state, reward, ended = self.stages.outcome(state, action, count)
            total, action = total + reward, 0
            if ended:
                break
        return state, total, ended

    def outcomes(
        self, states: IntArray, actions: IntArray, x: np.ndarray
    ) -> tuple[IntArray, FloatArray, BoolArray]:
        """`outcome` for arrays of pairs. `x` has the shape (pairs, events)."""
        columns = iter(x.T)
        return self.play(states, actions, lambda stage, labels: next(columns))[:3]

    def play(
        self, states: IntArray, actions: IntArray, count_of: CountOf
    ) -> tuple[IntArray, FloatArray, BoolArray, IntArray]:
        """Simulate one period from each pair.

        Returns the next states, the rewards, whether each episode ends, and the counts, which have
        the shape (pairs, events).
        """
        tables, counts = self.stages, []
        is_over = self.is_final[states]
        rewards = np.where(is_over, self.action_reward[states, actions], 0)
        # Terminal states do not move. Simulate a placeholder pair for them, and discard its result.
        reached, played = np.where(is_over, self._stand_in[:, None], (states, actions))
        for stage in tables.stages:
            counts.append(count_of(stage, tables.post_state[reached, played] - stage.first_row))
            reached, earned, _ = tables.outcomes(reached, played, counts[-1])
            rewards, played = rewards + earned * ~is_over, np.zeros_like(played)
        reached = np.where(is_over, states, reached)
        ended = is_over | self.terminal[reached]
        return reached, rewards, ended, np.transpose(counts) * ~is_over[:, None]

    def __getattr__(self, name: str) -> Any:
        if name in _ONE_COUNT:
            raise SeveralEventsError(_UNSUPPORTED)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __repr__(self) -> str:
        events = ", ".join(self.interims)
        return f"ParametricMDP(events: {events}; {self.n_states} states, {self.n_actions} actions)"


class EventLaw(Law):
    """The probabilities of an `EventMDP`. `by_stage` is the same law, with one step per event."""

    mdp: EventMDP
    theta: Any

    def __init__(self, mdp: EventMDP, by_stage: StageLaw) -> None:
        self.mdp, self.by_stage, self.theta = mdp, by_stage, by_stage.theta

    @property
    def by_label(self) -> dict[str, FloatArray]:
        """Each event's parameter at each of its interim labels."""
        return {
            stage.name: np.array(
                stage.at(self.theta[stage.name], np.arange(stage.n_rows))
                if stage.family
                else self.theta[stage.name]
            )
            for stage in self.mdp.stages.stages
        }

    def on(self, mdp: Structure) -> Law:
        if isinstance(mdp, EventMDP) and list(mdp.interims) == list(self.mdp.interims):
            return self if mdp is self.mdp else EventLaw(mdp, self.in_stages(mdp.stages))
        if isinstance(mdp, Stages):
            return self.in_stages(mdp)
        raise ValueError(f"this worst case belongs to {self.mdp!r}, and does not fit {mdp!r}")

    def in_stages(self, stages: Stages) -> StageLaw:
        moved = self.by_stage.on(stages)
        assert isinstance(moved, StageLaw)
        return moved

    def rows(self, states: IntArray, actions: IntArray) -> Rows:
        raise SeveralEventsError(_UNSUPPORTED)

    def draw(self, states: Any, actions: Any, rng: np.random.Generator) -> Any:
        """Draw each event's count: a tuple for one pair, or else a (pairs, events) array."""
        if not isinstance(states, int):
            return self.mdp.play(states, actions, partial(self.by_stage.counts, rng=rng))[3]
        tables, counts = self.mdp.stages, []
        for stage in tables.stages:
            label = tables.post_state.item(states, actions) - stage.first_row
            if label >= stage.n_rows:  # a terminal state, in which nothing happens
                return (0,) * len(tables.stages)
            counts.append(int(self.by_stage.counts(stage, label, rng)))
            states, actions = tables.outcome(states, actions, counts[-1])[0], 0
        return tuple(counts)

    def action_values(self, values: FloatArray, discount: float) -> FloatArray:
        first, *later = self._matrices
        ahead = np.append(discount * values, np.zeros(self.mdp.stages.n_states - len(values)))
        for rewards, matrix, states in reversed(later):
            ahead[states] = rewards + matrix @ ahead
        by_pair = self.mdp.action_reward + (first[0] + first[1] @ ahead)[self._first_rows]
        return np.take_along_axis(by_pair, self.mdp.played, axis=1)

    def steps(self, states: IntArray, actions: IntArray) -> Iterator[Step]:
        """Yield the pairs' transitions in blocks. A transition has its pair's expected reward."""
        mdp, rewards = self.mdp, self._rewards
        actions = mdp.played[states, actions]
        (_, first, _), *later = self._matrices
        size = max(BLOCK // mdp.stages.n_states, 1)
        for start in range(0, len(states), size):
            pairs = states[start : start + size], actions[start : start + size]
            reached = first[self._first_rows[pairs]]
            over = reached[:, : mdp.n_states] if later else None  # from terminal states
            for _, matrix, interims in later:
                reached = reached[:, interims] @ matrix
            table = reached[:, : mdp.n_states]
            table = (table if over is None else table + over).tocoo()
            ending = np.flatnonzero(np.bincount(table.row, minlength=len(pairs[0])) == 0)
            pair, mass = np.append(table.row, ending), np.append(table.data, np.ones(len(ending)))
            going = np.append(table.data, np.zeros(len(ending)))
            next_state = np.append(table.col, pairs[0][ending])
            step = Step(start + pair, next_state, mass, rewards[pairs][pair], going)
            order = pair.argsort(kind="stable")
            yield Step._make(column[order] for column in step)

    @cached_property
    def _rewards(self) -> FloatArray:
        return self.rewards()

    @cached_property
    def _first_rows(self) -> IntArray:
        """(states, actions): each pair's row of the first matrix."""
        stages = self.mdp.stages.stages
        skipped = sum(stage.n_rows for stage in stages[1:])
        rows = self.mdp.post_state
        return np.where(rows < stages[0].n_rows, rows, rows - skipped)

    @cached_property
    def _matrices(self) -> list[tuple[FloatArray, Any, slice]]:
        """For each event: its rows' expected rewards, transition matrix and interim states.

        The rows of terminal states go with the first event.
        """
        from scipy import sparse

        tables, (_, mass, excess) = self.mdp.stages, self.by_stage.by_row
        starts = tables.row_start
        rewards = np.add.reduceat(mass * tables.outcome_reward, starts[:-1])
        rewards += mass[starts[1:] - 1] * excess * tables.tail_reward
        going = mass.copy() if tables.ends is None else mass * ~tables.ends
        shape = len(rewards), tables.n_states
        matrix = sparse.csr_array((going, tables.next_state.copy(), starts.copy()), shape)
        matrix.eliminate_zeros()
        first, *later = tables.stages
        rows = np.r_[: first.n_rows, sum(stage.n_rows for stage in tables.stages) : len(rewards)]
        found = [(rewards[rows], matrix[rows], slice(0))]
        for stage in later:
            rows = stage.first_row + np.arange(stage.n_rows)
            state = self.mdp.n_states + stage.first_row - first.n_rows
            found.append((rewards[rows], matrix[rows], slice(state, state + stage.n_rows)))
        return found


def by_step(mdp: MDP) -> MDP:
    """Return an MDP with one random count per step: `mdp` itself, or its `stages`."""
    return mdp.stages if isinstance(mdp, EventMDP) else mdp
