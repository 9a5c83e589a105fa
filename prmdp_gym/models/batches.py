"""Many laws of one model in one array, so that a vector environment draws from all at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray, offsets
from prmdp_gym.families import Family
from prmdp_gym.models.laws import Law, ParametricLaw, Rows
from prmdp_gym.models.structure import Structure


@dataclass(eq=False, repr=False)
class LawBatch(ABC):
    """Several laws. `values` has one along each row of its first axis."""

    values: FloatArray

    @abstractmethod
    def draw(
        self, laws: IntArray, states: IntArray, actions: IntArray, rng: np.random.Generator
    ) -> np.ndarray:
        """X for each allowed pair, under the law in that row of the batch."""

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
    """A family's parameters. Each row holds one parameter, or one for each pair."""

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
    """Tables. Each row holds its distributions end to end, and then the `excess` of each."""

    slot: IntArray  # (states, actions): which distribution each allowed pair draws from
    lengths: IntArray  # (slots,): the number of outcomes of each distribution
    starts: IntArray  # (slots + 1,): where each begins in a row

    @classmethod
    def of(cls, mdp: Structure, slot: IntArray, rows: Rows, lengths: IntArray) -> Self:
        """`slot` has an entry for each allowed pair, and `rows` holds one law after another."""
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


def stack_laws(mdp: Structure, laws: Sequence[Law]) -> LawBatch:
    """A batch of these laws: of their parameters if they share a family, and otherwise tables."""
    parametric = [law for law in laws if isinstance(law, ParametricLaw)]
    if len(parametric) == len(laws) and len({id(law.family) for law in parametric}) == 1:
        thetas = np.broadcast_arrays(*(law.theta for law in parametric))
        return ParameterBatch(np.stack(thetas), parametric[0].family)
    pairs = np.nonzero(mdp.allowed)
    lengths = np.diff(mdp.row_start)[mdp.post_state[pairs]]
    checks.memory(f"a table for each of {len(laws)} copies", 32.0 * len(laws) * lengths.sum())
    rows = Rows.stacked([law.rows(*pairs) for law in laws])
    return TableBatch.of(mdp, np.arange(len(lengths)), rows, lengths)
