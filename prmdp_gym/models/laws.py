"""Laws: the probability of each outcome of each pair, and the tables computed from them."""

from __future__ import annotations

import bisect
import copy
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import BLOCK, FloatArray, IntArray, distinct, offsets, ranges
from prmdp_gym.families import Family
from prmdp_gym.models.structure import Structure

TINY = 1e-305  # stands in for a probability that is positive but underflows
_NEGLIGIBLE = 1e-12  # a tail probability too small to occur in a simulation
_LONGEST_TAIL = 4096  # values of X beyond the model's outcomes; larger ones become their mean


class Rows(NamedTuple):
    """Outcome probabilities of some pairs. Pairs with the same distribution may share a row."""

    start: IntArray  # (pairs,): where each pair's row begins in `probability`
    probability: FloatArray
    excess: FloatArray  # (pairs,): E[X - last | X >= last], where `last` is the last outcome

    def joined(self, lengths: IntArray) -> FloatArray:
        """The pairs' probabilities, end to end."""
        return self.probability[ranges(self.start, lengths)]

    def draw(self, lengths: IntArray, rng: np.random.Generator) -> np.ndarray:
        """Draw X for each pair. A draw in the tail returns the tail's conditional mean."""
        cumulative, first = np.append(0, np.cumsum(self.joined(lengths))), offsets(lengths)[:-1]
        levels = cumulative[first] + rng.random(len(first))
        found = np.searchsorted(cumulative, levels, side="right") - 1
        outcome = np.minimum(found - first, lengths - 1)
        return outcome + self.excess * (outcome == lengths - 1) if self.excess.any() else outcome

    @classmethod
    def stacked(cls, parts: list[Rows]) -> Rows:
        """Concatenate several `Rows` into one."""
        shifts = offsets(np.array([len(part.probability) for part in parts]))
        moved = [part._replace(start=part.start + shifts[i]) for i, part in enumerate(parts)]
        return cls(*map(np.concatenate, zip(*moved, strict=True)))


class Step(NamedTuple):
    """The outcomes of a block of pairs, one entry each."""

    pair: IntArray  # position among the pairs asked for
    next_state: IntArray
    probability: FloatArray
    reward: FloatArray
    going: FloatArray  # equal to `probability`, but 0 where the episode ends


class Law(ABC):
    """An outcome model: a distribution over the outcomes of every state-action pair.

    `mdp.law(theta)` returns a Law, and each member of an ambiguity set is a Law.
    `planners.evaluate`, `planners.rollout` and the environments accept a Law in place of a
    parameter.

    Attributes:
        mdp: The model that it belongs to.
        theta: Its parameter, or None if it is a table.

    Example:
        >>> import numpy as np, prmdp_gym
        >>> law = prmdp_gym.TabularMDP([[[0.5, 0.5]], [[0, 1]]], [1, 0]).law()
        >>> law.action_values(np.array([4.0, 0.0]), discount=0.5)
        array([[2.],
               [0.]])
    """

    mdp: Structure
    theta: FloatArray | None = None

    @abstractmethod
    def rows(self, states: IntArray, actions: IntArray) -> Rows:
        """The outcome probabilities of these allowed pairs."""

    def on(self, mdp: Structure) -> Law:
        """The same probabilities for another model with the same pairs and outcomes."""
        if mdp is self.mdp:
            return self
        layout = ("allowed", "post_state", "row_start")
        if not all(np.array_equal(getattr(mdp, name), getattr(self.mdp, name)) for name in layout):
            raise ValueError(f"this worst case belongs to {self.mdp!r}, and does not fit {mdp!r}")
        moved = copy.copy(self)
        moved.mdp = mdp
        return moved

    def tabulated(self) -> TableLaw:
        """The same probabilities as a table, with no parameter."""
        allowed = self.mdp.allowed
        return TableLaw(self.mdp, np.flatnonzero(allowed), self.rows(*np.nonzero(allowed)))

    def simulation_rows(self, states: IntArray, actions: IntArray) -> tuple[Rows, IntArray]:
        """Return each pair's distribution of X for simulation, and its number of outcomes."""
        lengths = np.diff(self.mdp.row_start)[self.mdp.post_state[states, actions]]
        return self.rows(states, actions), lengths

    def action_values(self, values: FloatArray, discount: float) -> FloatArray:
        """(states, actions): the expected reward, plus the discounted value of the next state."""
        total = np.zeros(self.mdp.allowed.size)
        for step in self.steps(*all_pairs(self.mdp)):
            payoffs = (
                step.probability * step.reward + discount * step.going * values[step.next_state]
            )
            sums = np.bincount(step.pair - step.pair[0], payoffs)
            total[step.pair[0] : step.pair[-1] + 1] = sums
        return total.reshape(self.mdp.allowed.shape)

    def mean_rows(self, states: IntArray, actions: IntArray) -> Rows:
        """A quicker `rows` that is exact in expectation, but may round tiny probabilities to 0."""
        return self.rows(states, actions)

    @abstractmethod
    def draw(self, states: Any, actions: Any, rng: np.random.Generator) -> Any:
        """Draw X for one allowed pair, or for arrays of pairs."""

    def steps(self, states: IntArray, actions: IntArray) -> Iterator[Step]:
        """Every outcome of these pairs, a block at a time."""
        mdp = self.mdp
        actions = mdp.played[states, actions]
        sizes = np.cumsum(np.diff(mdp.row_start)[mdp.post_state[states, actions]])
        cuts = np.flatnonzero(np.diff(sizes // BLOCK)) + 1
        for first, last in itertools.pairwise([0, *cuts, len(states)]):
            s, a = states[first:last], actions[first:last]
            (entries, lengths), rows = mdp.entries(s, a), self.rows(s, a)
            reward = mdp.outcome_reward[entries] + np.repeat(mdp.action_reward[s, a], lengths)
            reward[np.cumsum(lengths) - 1] += mdp.tail_reward[mdp.post_state[s, a]] * rows.excess
            mass = rows.joined(lengths)
            going = mass if mdp.ends is None else mass * ~mdp.ends[entries]
            pair = np.repeat(np.arange(first, last), lengths)
            yield Step(pair, mdp.next_state[entries], mass, reward, going)

    def tables(
        self, states: IntArray, actions: IntArray, dense: bool = False
    ) -> tuple[FloatArray, Any]:
        """Expected rewards and next-state probabilities, with a row for each pair.

        The table is a sparse array unless `dense`. It leaves out transitions that end the episode.
        """
        size, height = self.mdp.n_states, len(states)
        rewards, table = np.zeros(height), _zeros(height, size, dense)
        for step in self.steps(states, actions):
            rewards += np.bincount(step.pair, step.probability * step.reward, height)
            if dense:
                np.add.at(table.reshape(-1), step.pair * size + step.next_state, step.going)
            else:
                table += type(table)((step.going, (step.pair, step.next_state)), table.shape)
        return rewards, table

    def transitions(self) -> FloatArray:
        """The dense (states, actions, states) table. Raises ValueError if it is too large."""
        shape = (*self.mdp.allowed.shape, self.mdp.n_states)
        checks.memory(
            f"a dense transition table of shape {shape}",
            8.0 * np.prod(shape, dtype=float),
            "the planners need none, and mdp.to_quantecon() gives a sparse one",
        )
        return self.tables(*all_pairs(self.mdp), dense=True)[1].reshape(shape)

    def rewards(self) -> FloatArray:
        """The (states, actions) table of expected rewards."""
        return self.action_values(np.zeros(self.mdp.n_states), 0.0)


class ParametricLaw(Law):
    """The law given by a family and a parameter, which is shared or set per state-action pair."""

    theta: FloatArray

    def __init__(self, mdp: Structure, family: Family, theta: FloatArray) -> None:
        self.mdp, self.family, self.theta = mdp, family, theta
        self._shared = theta.shape == family.shape

    def at(self, states: Any, actions: Any) -> FloatArray:
        """The parameter of each pair."""
        if self._shared:
            return np.broadcast_to(self.theta, np.shape(states) + self.family.shape)
        return self.theta[states, actions]

    def rows(self, states: IntArray, actions: IntArray) -> Rows:
        return family_rows(self.family, self.at(states, actions), self.mdp.width)

    def simulation_rows(self, states: IntArray, actions: IntArray) -> tuple[Rows, IntArray]:
        return simulation_rows(self.family, self.at(states, actions), self.mdp.width)

    def mean_rows(self, states: IntArray, actions: IntArray) -> Rows:
        count, width = len(states), self.mdp.width
        if self.mdp.has_tail_reward or not (self._shared or count * width < 4096):
            return self.rows(states, actions)
        if self._shared:
            return Rows(np.zeros(count, np.int64), self._shared_row, np.zeros(count))
        table = self.family.probabilities(self.theta[states, actions], width)
        return Rows(np.arange(count) * width, table.ravel(), np.zeros(count))

    @cached_property
    def _shared_row(self) -> FloatArray:
        """The outcome probabilities that all pairs share, cached for evaluating many policies."""
        return self.family.probabilities(self.theta, self.mdp.width).ravel()

    def draw(self, states: Any, actions: Any, rng: np.random.Generator) -> Any:
        single = self._shared and isinstance(states, int)
        return self.family.sample(self.theta if single else self.at(states, actions), rng)


class TableLaw(Law):
    """Explicit probabilities for the pairs in `listed`. Other pairs use the law `rest`."""

    def __init__(
        self, mdp: Structure, listed: IntArray, rows: Rows, rest: Law | None = None
    ) -> None:
        self.mdp, self.table, self.rest = mdp, rows, rest
        self.listed = listed  # ascending values of state * actions + action
        self._cumulative: dict[tuple[int, int], tuple[list[float], float]] = {}

    def draw(self, states: Any, actions: Any, rng: np.random.Generator) -> Any:
        """Draw X for one pair or for arrays of pairs. A draw in the tail gives the tail's mean."""
        if isinstance(states, int):
            return self._draw_one(states, actions, rng.random())
        rows, lengths = self.rows(states, actions), self.mdp.entries(states, actions)[1]
        return rows.draw(lengths, rng)

    def _draw_one(self, state: int, action: int, uniform: float) -> float:
        if (state, action) not in self._cumulative:
            pair = np.array([state]), np.array([action])
            rows = self.rows(*pair)
            cumulative = rows.joined(self.mdp.entries(*pair)[1]).cumsum()[:-1]
            self._cumulative[state, action] = cumulative.tolist(), float(rows.excess[0])
        steps, excess = self._cumulative[state, action]
        outcome = bisect.bisect_right(steps, uniform)
        return outcome + excess if excess and outcome == len(steps) else outcome

    def rows(self, states: IntArray, actions: IntArray) -> Rows:
        wanted = states.astype(np.int64) * self.mdp.n_actions + actions
        if len(self.listed) == self.mdp.allowed.size:
            return Rows(self.table.start[wanted], self.table.probability, self.table.excess[wanted])
        if len(wanted) == len(self.listed) and (wanted == self.listed).all():
            return self.table
        where = np.minimum(np.searchsorted(self.listed, wanted), len(self.listed) - 1)
        rows = Rows(self.table.start[where], self.table.probability, self.table.excess[where])
        missing = self.listed[where] != wanted
        if self.rest is None or not missing.any():
            return rows
        others = self.rest.rows(states[missing], actions[missing])
        rows.start[missing] = others.start + len(rows.probability)
        rows.excess[missing] = others.excess
        return rows._replace(probability=np.concatenate([rows.probability, others.probability]))


def family_rows(family: Family, theta: FloatArray, outcomes: int) -> Rows:
    """A row of `outcomes` probabilities for each parameter; equal parameters share a row."""
    values, index, table = _distinct_rows(family, theta, outcomes)
    if (table < TINY).any():
        with np.errstate(divide="ignore", invalid="ignore"):
            possible = family.log_pmf(np.arange(outcomes), family.per_outcome(values)) > -np.inf
        table = np.where(possible, np.maximum(table, TINY), table)
    return Rows(index * outcomes, table.ravel(), _tail_excess(family, values, table)[index])


def simulation_rows(family: Family, theta: FloatArray, outcomes: int) -> tuple[Rows, IntArray]:
    """Build rows that extend past the model's last outcome, so that sampled X is not truncated."""
    width, heaviest = outcomes, theta
    while width <= family.max_outcome:
        heaviest = heaviest[family.tail(np.asarray(width - 1), heaviest) > _NEGLIGIBLE]
        if not len(heaviest):
            break
        width += width // 2 + 1
        if width > outcomes + _LONGEST_TAIL:
            return family_rows(family, theta, width), np.full(len(theta), width)
    _, index, table = _distinct_rows(family, theta, width)
    return Rows(index * width, table.ravel(), np.zeros(len(theta))), np.full(len(theta), width)


def all_pairs(mdp: Structure) -> tuple[IntArray, IntArray]:
    """The state and the action of every pair, in row-major order."""
    return np.divmod(np.arange(mdp.allowed.size), mdp.n_actions)


def _distinct_rows(
    family: Family, theta: FloatArray, outcomes: int
) -> tuple[FloatArray, IntArray, FloatArray]:
    """The distinct parameters, the index of each of `theta` among them, and their rows."""
    values, index = distinct(theta)
    checks.model_memory(f"a table of {len(values)} distributions", 32.0 * len(values) * outcomes)
    return values, index, family.probabilities(values, outcomes)


def _tail_excess(family: Family, theta: FloatArray, table: FloatArray) -> FloatArray:
    """E[X - last | X >= last]. A thin tail is summed directly, to avoid cancellation."""
    last, tail = table.shape[1] - 1, table[:, -1]
    if family.max_outcome <= last:
        return np.zeros(len(table))
    excess = family.excess(theta, table) / np.maximum(tail, TINY)
    if (thin := tail < 1e-6).any():
        beyond = np.arange(last + 64)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = family.log_pmf(last + beyond, family.per_outcome(theta[thin]))
            weights = np.nan_to_num(np.exp(logs - logs.max(axis=1, keepdims=True)))
        summed = (weights * beyond).sum(axis=1) / np.maximum(weights.sum(axis=1), 1)
        excess[thin] = np.where(weights[:, -1] < 1e-12, summed, np.maximum(summed, excess[thin]))
    return excess


def _zeros(height: int, width: int, dense: bool) -> Any:
    if dense:
        return np.zeros((height, width))
    from scipy import sparse

    return sparse.csr_array((height, width))
