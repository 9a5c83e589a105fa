"""Many laws of one model in one array, so that a vector environment draws from all at once."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray, offsets
from prmdp_gym.families import Family
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.laws import Law, ParametricLaw, Rows
from prmdp_gym.models.stages import Stage, Thetas
from prmdp_gym.models.structure import Structure


@dataclass(eq=False, repr=False)
class LawBatch(ABC):
    """A batch of laws. `values[i]` holds the data of law i."""

    values: FloatArray

    @abstractmethod
    def draw(
        self, laws: IntArray, states: IntArray, actions: IntArray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw X for each (state, action) pair. `laws` gives the index of each pair's law."""

    @property
    def theta(self) -> FloatArray | None:
        """The parameter of each law, or None if they are tables."""
        return None

    def has_layout_of(self, other: LawBatch) -> bool:
        """Whether a row of `other`, a batch for the same model, can replace a row of this one."""
        return type(self) is type(other) and self.values.shape[1:] == other.values.shape[1:]

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<a law for each of {len(self)} copies of a vector environment>"


@dataclass(eq=False, repr=False)
class ParameterBatch(LawBatch):
    """A batch of parametric laws. Each row holds one parameter, or one per state-action pair."""

    family: Family

    @property
    def theta(self) -> FloatArray:
        return self.values

    def has_layout_of(self, other: LawBatch) -> bool:
        return super().has_layout_of(other) and self.family is getattr(other, "family", None)

    def draw(
        self, laws: IntArray, states: IntArray, actions: IntArray, rng: np.random.Generator
    ) -> np.ndarray:
        shared = self.values.ndim == 1 + len(self.family.shape)
        theta = self.values.take(laws, axis=0) if shared else self.values[laws, states, actions]
        return self.family.sample(theta, rng)


@dataclass(eq=False, repr=False)
class TableBatch(LawBatch):
    """A batch of tabular laws. Each row concatenates its distributions, and then their `excess`."""

    slot: IntArray  # (states, actions): which distribution each allowed pair draws from
    lengths: IntArray  # (slots,): the number of outcomes of each distribution
    starts: IntArray  # (slots + 1,): where each begins in a row

    @classmethod
    def of(cls, mdp: Structure, slot: IntArray, rows: Rows, lengths: IntArray) -> Self:
        """Build a batch. `slot` has one entry per allowed pair; `rows` lists the laws in turn."""
        count = len(rows.start) // len(lengths)
        probabilities = rows.joined(np.tile(lengths, count)).reshape(count, -1)
        by_pair = np.zeros(mdp.allowed.shape, np.intp)
        by_pair[mdp.allowed] = slot
        values = np.hstack([probabilities, rows.excess.reshape(count, -1)])
        return cls(values, by_pair, lengths, offsets(lengths))

    def draw(
        self, laws: IntArray, states: IntArray, actions: IntArray, rng: np.random.Generator
    ) -> np.ndarray:
        slot = self.slot[states, actions]
        start = laws * self.values.shape[1] + self.starts[slot]
        excess = self.values[laws, self.starts[-1] + slot]
        return Rows(start, self.values.ravel(), excess).draw(self.lengths[slot], rng)


@dataclass(eq=False, repr=False)
class EventBatch(LawBatch):
    """A batch of laws for a model with events. Each row concatenates all the events' parameters."""

    mdp: EventMDP
    shapes: dict[str, tuple[int, ...]]  # of each event's parameter, in one law

    @classmethod
    def of(cls, mdp: EventMDP, thetas: Sequence[Any]) -> Self:
        return cls.by_event(
            mdp,
            {
                name: np.stack(np.broadcast_arrays(*(theta[name] for theta in thetas)))
                for name in mdp.interims
            },
        )

    @classmethod
    def by_event(cls, mdp: EventMDP, thetas: Thetas) -> Self:
        """Build a batch from one array per event, whose first axis indexes the laws."""
        values = np.hstack([theta.reshape(len(theta), -1) for theta in thetas.values()])
        return cls(values, mdp, {name: theta.shape[1:] for name, theta in thetas.items()})

    @property
    def theta(self) -> Any:
        arrays = self._arrays()
        return [{name: arrays[name][law].copy() for name in arrays} for law in range(len(self))]

    def has_layout_of(self, other: LawBatch) -> bool:
        return isinstance(other, EventBatch) and self.shapes == other.shapes

    def draw(
        self, laws: IntArray, states: IntArray, actions: IntArray, rng: np.random.Generator
    ) -> np.ndarray:
        arrays = self._arrays()

        def count_of(stage: Stage, labels: IntArray) -> np.ndarray:
            is_shared = self.shapes[stage.name] == stage.family.shape
            theta = arrays[stage.name][laws if is_shared else (laws, labels)]
            return stage.sample(theta, labels, rng)

        return self.mdp.play(states, actions, count_of)[3]

    def _arrays(self) -> Thetas:
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        columns = zip(self.shapes.items(), np.hsplit(self.values, ends[:-1]), strict=True)
        return {name: part.reshape(len(self), *shape) for (name, shape), part in columns}


def stack_laws(mdp: Structure, laws: Sequence[Law]) -> LawBatch:
    """Stack laws into a batch: of parameters if they share a family, and otherwise of tables."""
    parametric = [law for law in laws if isinstance(law, ParametricLaw)]
    if len(parametric) == len(laws) and len({id(law.family) for law in parametric}) == 1:
        thetas = np.broadcast_arrays(*(law.theta for law in parametric))
        return ParameterBatch(np.stack(thetas), parametric[0].family)
    pairs = np.nonzero(mdp.allowed)
    lengths = np.diff(mdp.row_start)[mdp.post_state[pairs]]
    checks.memory(f"a table for each of {len(laws)} copies", 32.0 * len(laws) * lengths.sum())
    rows = Rows.stacked([law.rows(*pairs) for law in laws])
    return TableBatch.of(mdp, np.arange(len(lengths)), rows, lengths)
