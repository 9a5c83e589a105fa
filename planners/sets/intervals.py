"""Sets with an interval for each transition probability."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from planners.backends import lazily
from planners.core.backend import BackendFactory
from planners.core.context import SolverContext
from planners.core.nature import Nature
from planners.nature.box import Box
from planners.nature.intervals import IntervalNature, RepeatedIntervals
from planners.sets import interval_records, interval_tables
from planners.sets.protocol import AmbiguitySet, Members
from prmdp_gym import TabularMDP, checks
from prmdp_gym.arrays import FloatArray, IntArray, Seed
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_ROUNDING = 1e-14  # in the sum of a pair's bounds
_ZEROS = (
    "The radius leaves a probability of 0 at 0. To let nature use such a transition, give lower "
    "and upper bounds."
)


class IntervalSet(AmbiguitySet):
    """All transition probabilities of a TabularMDP that lie within bounds. It is sa-rectangular.

    A model keeps no reward for a transition of probability 0. So it must give some probability to
    every transition that the bounds allow, or it is refused. A model built from `centre` always
    does. The model's own probabilities serve as the estimate. If they lie outside the bounds, the
    Plan notes that its guarantee does not cover them.

    The bounds of forbidden actions and terminal states are not used, and may be all 0. So may those
    of a pair whose only transition ends the episode, which `mdp.transitions()` leaves out. If a
    pair's lower or upper bounds sum to 1 within 1e-6, they count as a distribution.

    Bounds are given by next state. If several transitions lead to one state with different rewards,
    they keep their shares of its probability, and the Plan has a note. With `radius`, each of them
    has its own interval.

    Args:
        lower: The least probability of each transition, in any form that `TabularMDP` takes for
            its transitions. A bound below 0 counts as 0.
        upper: The greatest probability of each transition. A bound above 1 counts as 1.
        radius: An alternative to the bounds: each of the model's probabilities, plus or minus
            this much. A probability of 0 stays 0, and the Plan notes this. To make such a
            transition possible, give bounds.
        by_action: The order of both tables, as for `TabularMDP`.

    Raises:
        ValueError: If an argument is invalid, or the intervals of some state and action hold no
            distribution.

    Example:
        The reward of 10 has a probability between 0.3 and 0.7.

        >>> import planners, prmdp_gym
        >>> box = planners.IntervalSet([[[0.3, 0.3]]] * 2, [[[0.7, 0.7]]] * 2)
        >>> coin = prmdp_gym.TabularMDP(box.centre, [[[0, 10]]] * 2)
        >>> planners.solve(coin, box, discount=0).values.round(4)
        array([3., 3.])
        >>> planners.solve(coin, planners.IntervalSet(radius=0.1), discount=0).values.round(4)
        array([4., 4.])
    """

    def __init__(
        self,
        lower: Any = None,
        upper: Any = None,
        *,
        radius: float | None = None,
        by_action: bool | None = None,
    ) -> None:
        arguments = {"lower": lower, "upper": upper, "radius": radius, "by_action": by_action}
        given = [name for name, value in arguments.items() if value is not None]
        if given not in (["lower", "upper"], ["lower", "upper", "by_action"], ["radius"]):
            raise ValueError(
                "an IntervalSet takes either lower and upper, or radius= alone, got "
                + (", ".join(given) or "nothing")
            )
        self._radius = 0.0 if radius is None else checks.number("radius", radius, low=0)
        self._tables = None if lower is None else interval_tables.read(lower, upper, by_action)
        self._scale = 1.0  # of each bound's distance from the nominal probability
        self._latest: Box | None = None

    @classmethod
    def from_records(cls, table: TabularMDP, records: Any, alpha: float = 0.05) -> Self:
        """Build a set that contains the true probabilities with probability at least 1 - alpha.

        Each transition gets a Clopper-Pearson interval, and the intervals hold jointly at any
        sample size. They share alpha equally, except that a pair with two next states needs only
        one share, and a pair with one needs none. The proof treats each pair's number of records as
        fixed, so do not decide when to stop logging by looking at the log.

        A transition that was never seen stays possible. A pair that was never seen may have any
        distribution over its possible transitions, at any caution above 0. The `nominal` member is
        the observed frequencies, and gives an unseen pair equally likely next states.

        Records cannot tell apart transitions to one state that differ in reward, or in whether
        they end the episode. Nature may divide that state's probability among them as it likes,
        and `nominal` divides it equally.

        The set fits only models with the same possible transitions as `table`. For any other
        model, build it again from the same records.

        Args:
            table: Says which transitions are possible, and what they pay. Its probabilities are
                not otherwise used.
            records: (state, action, next state) tuples, by label. A DataFrame, a dict of columns,
                dicts and named tuples are read by name: state, action and next_state, or synonyms
                such as obs and next_obs. Other columns are ignored. Each row is one record, so a
                column such as count gets a warning. For a step that ends an episode, record the
                state that it reached, and not the state after the reset. An environment gives
                numbers and not labels; see `estimate_from_records` for how to convert them.
            alpha: The significance level: 0.05 gives a 95% confidence set.

        Raises:
            ValueError: If an argument is invalid, or the model rules out a record. The error
                names the first such row.

        Example:
            >>> import planners, prmdp_gym
            >>> coin = prmdp_gym.TabularMDP([[[0.5, 0.5]], [[1, 0]]], [[[0, 10]], [[0, 0]]])
            >>> box = planners.IntervalSet.from_records(coin, [(0, 0, 1)] * 80 + [(0, 0, 0)] * 20)
            >>> print(f"{planners.solve(coin, box, discount=0).values[0]:.2f}")
            7.08
        """
        box = cls(radius=0)
        box._tables = interval_records.read(
            _tabular(table), records, checks.fraction("alpha", alpha)
        )
        return box

    @property
    def centre(self) -> Any:
        """A member in which every possible transition has some probability.

        A pair's probabilities all lie at the same fraction of their intervals. The table has the
        form and the order of `upper`, so pass `TabularMDP` the same `by_action`. For a set from
        records it is a sparse (states * actions, states) matrix.

        Raises:
            ValueError: If the set was given by a radius, and so is centred on its model.
        """
        if self._tables is None:
            raise ValueError("a set with a radius is centred on its model; use mdp.transitions()")
        return self._tables.centre()

    def nominal(self, mdp: MDP) -> Law:
        """The model's own probabilities or, for a set from records, the observed frequencies."""
        box = self._box(mdp)
        return box.mdp.law() if box.observed is None else box.law(box.observed)

    def shrunk(self, caution: float) -> AmbiguitySet:
        """Scale each bound's distance from the nominal probability by `caution`."""
        other = copy.copy(self)
        other._scale = self._scale * checks.number("caution", caution, 0, 1)
        other._latest = None
        return other if other._scale else super().shrunk(0)

    def nature(self, context: SolverContext) -> Nature:
        """Build the adversary for one solve."""
        box = self._box(context.mdp)
        for note in box.notes:
            context.note(note)
        repeats = box.mdp._repeats if box.is_by_radius else None
        return RepeatedIntervals(context, box, repeats) if repeats else IntervalNature(context, box)

    def backends(self, mdp: MDP) -> Mapping[str, BackendFactory]:
        """The method "sort", which orders each pair's next states by their payoffs."""
        return {"sort": lazily("intervals")}

    def cut_costs(self, mdp: MDP, states: IntArray, actions: IntArray) -> FloatArray:
        """Nature can cut outcomes with lower bound 0 if the other upper bounds sum to 1 or more."""
        box = self._box(mdp)
        lower, upper = box.by_entry(box.lower), box.by_entry(box.upper)
        entries, lengths = mdp.entries(states, actions)
        spare = np.add.reduceat(upper, mdp.row_start[:-1])[mdp.post_state[states, actions]] - 1
        spare = np.repeat(np.maximum(spare, 0) + _ROUNDING, lengths)
        costs = np.where(lower[entries] > 0, np.inf, upper[entries] / spare)
        if box.freedom == 1:  # another entry to the same state can take this one's probability
            costs[box.by_entry(np.ones(len(box.lower)))[entries] < 1] = 0
        return costs

    def describe(self, mdp: MDP) -> str:
        return "an IntervalSet"

    def draw(self, mdp: MDP, seed: Seed = None) -> Law:
        """One member, in the form that `env.reset(options={"theta": ...})` takes.

        Each probability is uniform on its interval. The row then moves straight towards its lower
        or its upper bounds, until it sums to 1.
        """
        box = self._box(mdp)
        return box.law(box.draw(1, np.random.default_rng(seed))[0])

    def draw_members(
        self, mdp: MDP, count: int, rng: np.random.Generator, states: IntArray, actions: IntArray
    ) -> Members:
        """Draw `count` members, each with a separate distribution for every allowed pair."""
        box, slot = self._box(mdp), mdp.post_state[states, actions].astype(np.int64)
        return Members(slot, box.rows(box.draw(count, rng)), np.diff(mdp.row_start))

    def _box(self, mdp: MDP) -> Box:
        """Convert the set to arrays for one model. The result is cached for the latest model."""
        mdp = _tabular(mdp)
        box = self._latest
        if box is None or box.mdp is not mdp:
            if self._tables is None:
                box = _around(mdp, self._scale * self._radius)
            else:
                box = _towards_nominal(self._tables.on(mdp), self._scale)
            self._latest = box
        return box

    def __repr__(self) -> str:
        if self._tables is None:
            return f"IntervalSet(radius={self._scale * self._radius:g})"
        states, actions = self._tables.shape
        count = len(self._tables.key)
        shrunk = "" if self._scale == 1 else f", shrunk to {self._scale:g}"
        return f"IntervalSet({states} states, {actions} actions, {count} intervals{shrunk})"


def _tabular(mdp: MDP) -> TabularMDP:
    if not isinstance(mdp, TabularMDP):
        raise ValueError(
            f"an IntervalSet needs a TabularMDP, got {mdp!r}; a model with a parameter takes "
            "a ParametricSet or a DivergenceSet"
        )
    return mdp


def _around(mdp: TabularMDP, radius: float) -> Box:
    """The model's own probabilities, plus or minus `radius`."""
    lower, upper = np.maximum(mdp.probability - radius, 0), np.minimum(mdp.probability + radius, 1)
    upper[mdp.probability == 0] = 0
    lengths = np.diff(mdp.row_start)[mdp.post_state[~mdp.terminal]]
    notes = (_ZEROS,) if radius and ((lengths < mdp.n_states).any() or not upper.all()) else ()
    return Box(mdp, mdp.row_start, lower, upper, notes=notes, is_by_radius=True)


def _towards_nominal(box: Box, scale: float) -> Box:
    """Multiply each bound's distance from the nominal probability by `scale`."""
    if scale == 1:
        return box
    if box.observed is None:
        nominal, scales = box.summed(box.mdp.probability), np.array(scale)
    else:  # a pair with no records has no frequencies to shrink towards, and stays free
        nominal, scales = box.observed, np.where(box.upper - box.lower == 1, 1, scale)
    lower, upper = ((1 - scales) * nominal + scales * bound for bound in (box.lower, box.upper))
    return box._replace(lower=lower, upper=upper, freedom=scale * box.freedom)
