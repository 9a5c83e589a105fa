"""A model with several random events per period, as an ordinary MDP with one step per event.

Its states are the model's own, followed by the interim labels before the second and later events.
Each interim label has one row of outcomes, and only the model's own states have a choice of
actions. So the tables grow with the sum of the events' sizes, and not with their product.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray, frozen, ranges
from prmdp_gym.families import Binomial, Family
from prmdp_gym.models.laws import Law, Rows, family_rows, simulation_rows
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.structure import Structure

Thetas = dict[str, FloatArray]  # by event: one parameter, or one for each of its interim labels


class Stage(NamedTuple):
    """One event, and its rows in the tables."""

    name: str
    family: Any  # for size 1 if there are sizes; None for a custom family in a saved Plan
    first_row: int
    sizes: FloatArray | None  # (rows,): binomial trials, or Poisson exposures
    n_rows: int

    def at(self, theta: FloatArray, labels: Any) -> FloatArray:
        """The parameter at each of these interim labels, which are numbered from 0."""
        if theta.shape != self.family.shape:
            return theta[labels]
        return (
            theta if isinstance(labels, int) else np.broadcast_to(theta, labels.shape + theta.shape)
        )

    def sample(self, theta: FloatArray, labels: Any, rng: np.random.Generator) -> Any:
        """Draw a count at each of these interim labels. `theta` has one parameter per label."""
        if self.sizes is None:
            return self.family.sample(theta, rng)
        if isinstance(self.family, Binomial):
            return rng.binomial(self.sizes[labels].astype(np.int64), theta)
        return rng.poisson(self.sizes[labels] * theta)


class RowGroup(NamedTuple):
    """The rows of one event that have the same size, and so the same distribution."""

    stage: Stage
    rows: IntArray
    family: Family
    factor: float  # the family's parameter is the event's, times this
    width: int


class Stages(MDP):
    """The tables, with one step per event. The rows of terminal states come last.

    Attributes:
        stages: The events, in order.
        weights: (events,), the factor by which each event's rewards have been multiplied.
    """

    stages: tuple[Stage, ...]
    weights: FloatArray

    def __init__(self, stages: tuple[Stage, ...], **tables: Any) -> None:
        super().__init__(**tables)
        self._set(stages=stages, weights=frozen(np.ones(len(stages))))

    @cached_property
    def row_groups(self) -> list[RowGroup]:
        """All rows with a random count. The others, such as those of size 0, have one outcome."""
        groups, widths = [], np.diff(self.row_start)
        for stage in self.stages:
            rows = stage.first_row + np.arange(stage.n_rows)
            if stage.sizes is None:
                groups.append(RowGroup(stage, rows, stage.family, 1.0, int(widths[rows[0]])))
                continue
            for size in np.unique(stage.sizes[stage.sizes > 0]).tolist():
                is_binomial = isinstance(stage.family, Binomial)
                family, factor = (Binomial(int(size)), 1.0) if is_binomial else (stage.family, size)
                alike = rows[stage.sizes == size]
                groups.append(RowGroup(stage, alike, family, factor, int(widths[alike[0]])))
        return groups

    def weighted(self, weights: FloatArray) -> Self:
        """A copy in which each event's rewards are multiplied by its weight.

        The reward of the decision counts with the first event.
        """
        by_row = np.full(len(self.tail_reward), weights[0])
        for stage, weight in zip(self.stages, weights, strict=True):
            by_row[stage.first_row : stage.first_row + stage.n_rows] = weight
        by_entry = np.repeat(by_row, np.diff(self.row_start))
        rewards = weights[0] * self.action_reward, by_entry * self.outcome_reward
        other = self._with_rewards(*rewards, by_row * self.tail_reward)
        other._set(weights=frozen(weights), row_groups=self.row_groups)
        return other

    def check_theta(self, theta: Any, name: str = "theta") -> Thetas:
        """Check that `theta` has a parameter for each event."""
        checked = {}
        for stage in self.stages:
            if stage.family is None:
                raise ValueError(
                    f"the family of event {stage.name!r} is your own code, which a saved Plan does "
                    "not hold; pass the model that the plan was made for"
                )
            where, one = f"{name}[{stage.name!r}]", stage.family.shape
            value = checks.floats(where, self.by_event(name, theta)[stage.name])
            if stage.sizes is not None and isinstance(stage.family, Binomial):
                checks.everywhere(where, value, (value >= 0) & (value <= 1), "between 0 and 1")
            stage.family.check(value, where)
            if value.shape not in (one, (stage.n_rows, *one)):
                raise ValueError(
                    f"{where} must be one parameter, or one for each of the event's "
                    f"{stage.n_rows} interim labels, got shape {value.shape}. An event has no "
                    "parameter per state-action pair, since many pairs lead to each label"
                )
            checked[stage.name] = frozen(value)
        return checked

    def periods_in(self, theta: Any) -> int | None:
        """The number of periods, if `theta` has a parameter for each period and interim label."""
        if theta is None or any(stage.family is None for stage in self.stages):
            return None
        periods = set()
        for stage in self.stages:
            shape = checks.floats("theta", self.by_event("theta", theta)[stage.name]).shape
            periods.add(shape[0] if shape[1:] == (stage.n_rows, *stage.family.shape) else None)
        return periods.pop() if len(periods) == 1 else None

    def by_event(self, name: str, given: Any, optional: bool = False) -> Mapping[str, Any]:
        """Check for a dict keyed by event. Every event must be present, unless `optional`."""
        names = [stage.name for stage in self.stages]
        if not hasattr(given, "keys"):
            raise ValueError(
                f"{name} must be a dict by event, with the keys {names}, got {given!r}"
            )
        for key in given.keys():  # noqa: SIM118 (a pandas Series iterates over its values)
            checks.choice(f"each event in {name}", key, names)
        if not optional and (missing := [key for key in names if key not in given]):
            raise ValueError(f"{name} lacks the event {missing[0]!r}")
        return given

    def law(self, theta: Any = None) -> StageLaw:
        return StageLaw(self, self.check_theta(theta))


class StageLaw(Law):
    """The outcome probabilities of `Stages`, at a parameter for each event."""

    mdp: Stages
    theta: Any

    def __init__(self, mdp: Stages, theta: Thetas) -> None:
        self.mdp, self.theta = mdp, theta

    @cached_property
    def by_row(self) -> Rows:
        """The probabilities of every row, in the order of the model's entries."""
        starts = self.mdp.row_start
        probability, excess = np.ones(starts[-1]), np.zeros(len(starts) - 1)
        for group in self.mdp.row_groups:
            lengths = np.full(len(group.rows), group.width)
            rows = family_rows(group.family, self._thetas_of(group), group.width)
            probability[ranges(starts[group.rows], lengths)] = rows.joined(lengths)
            excess[group.rows] = rows.excess
        return Rows(starts[:-1], frozen(probability), excess)

    def rows(self, states: IntArray, actions: IntArray) -> Rows:
        rows, table = self.mdp.post_state[states, actions], self.by_row
        return Rows(table.start[rows], table.probability, table.excess[rows])

    def simulation_rows(self, states: IntArray, actions: IntArray) -> tuple[Rows, IntArray]:
        groups, count = self.mdp.row_groups, len(self.mdp.tail_reward)
        parts = [simulation_rows(each.family, self._thetas_of(each), each.width) for each in groups]
        table = Rows.stacked([CERTAIN, *(rows for rows, _ in parts)])
        lengths = np.concatenate([[1], *(lengths for _, lengths in parts)])
        index = np.zeros(count, np.int64)
        listed = np.concatenate([np.zeros(0, np.int64), *(each.rows for each in groups)])
        index[listed] = 1 + np.arange(len(listed))
        chosen = index[self.mdp.post_state[states, actions]]
        return Rows(table.start[chosen], table.probability, table.excess[chosen]), lengths[chosen]

    def draw(self, states: Any, actions: Any, rng: np.random.Generator) -> Any:
        return self.tabulated().draw(states, actions, rng)

    def on(self, mdp: Structure) -> Law:
        if not isinstance(mdp, Stages):
            raise ValueError(
                f"this member belongs to a model with events, and does not fit {mdp!r}"
            )
        return super().on(mdp)

    def counts(self, stage: Stage, labels: Any, rng: np.random.Generator) -> Any:
        """Draw an event's count at one interim label, or at each of an array of them."""
        return stage.sample(stage.at(self.theta[stage.name], labels), labels, rng)

    def _thetas_of(self, group: RowGroup) -> FloatArray:
        stage = group.stage
        return group.factor * stage.at(self.theta[stage.name], group.rows - stage.first_row)


class SavedStageLaw(StageLaw):
    """A law that was saved as probabilities, since one of its families is a user's code."""

    def __init__(self, mdp: Stages, theta: Thetas, by_row: Rows) -> None:
        super().__init__(mdp, theta)
        self.by_row = by_row

    def simulation_rows(self, states: IntArray, actions: IntArray) -> tuple[Rows, IntArray]:
        return Law.simulation_rows(self, states, actions)

    def counts(self, stage: Stage, labels: Any, rng: np.random.Generator) -> Any:
        """Draw an event's counts. A draw in the tail gives the tail's mean, randomly rounded."""
        rows, table = stage.first_row + np.atleast_1d(labels), self.by_row
        chosen = Rows(table.start[rows], table.probability, table.excess[rows])
        drawn = chosen.draw(np.diff(self.mdp.row_start)[rows], rng)
        return (drawn + rng.random(len(rows))).astype(np.int64).reshape(np.shape(labels))


CERTAIN = Rows(np.zeros(1, np.int64), np.ones(1), np.zeros(1))  # a row with one outcome
