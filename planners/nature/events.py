"""Nature for a model with events. Before each event, it picks from that event's region."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.core.context import SolverContext
from planners.core.nature import BestResponse
from planners.estimation.events import EventRegion
from planners.nature.searches import IntervalSearch, RegionSearch
from prmdp_gym import ParametricMDP
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.stages import RowGroup, StageLaw, Stages


class _Part(NamedTuple):
    """A group of rows that share a distribution, as a separate model with one random count."""

    group: RowGroup
    search: IntervalSearch | RegionSearch
    states: IntArray  # maps each of the part's states to a state of the whole model


class EventNature:
    """Treats each group of rows as a pooled problem, and solves it with `nature.searches`."""

    def __init__(self, context: SolverContext, regions: Mapping[str, EventRegion]) -> None:
        assert isinstance(context.mdp, Stages)
        self.context, self._mdp = context, context.mdp
        self._parts = [self._part(each, regions[each.stage.name]) for each in self._mdp.row_groups]
        self._theta = {
            stage.name: np.full((stage.n_rows, *stage.family.shape), regions[stage.name].centre)
            for stage in self._mdp.stages
        }
        self._limits = {name: (region.low, region.high) for name, region in regions.items()}

    def worst_payoffs(self, values: FloatArray, accuracy: float) -> tuple[FloatArray, FloatArray]:
        """(rows,) each: bounds on the worst expected payoff, given next-state `values`."""
        context, first = self.context, self._mdp.row_start[:-1]
        # This is right for the rows with one outcome. The searches replace the others.
        upper = (
            self._mdp.outcome_reward[first]
            + context.future(values)[context.layout.next_state[first]]
        )
        lower = upper - context.rounding(values)
        for group, search, states in self._parts:
            search.context.least_tolerance = context.least_tolerance
            found = search.minima(values[states], np.arange(len(group.rows)), accuracy)
            lower[group.rows], upper[group.rows] = found.lower, found.upper
            stage = group.stage
            theta = np.clip(found.theta / group.factor, *self._limits[stage.name])
            self._theta[stage.name][group.rows - stage.first_row] = theta
        return lower, upper

    def member(self) -> StageLaw:
        """The latest worst parameter for each interim label (the situation before an event)."""
        return StageLaw(self._mdp, {name: theta.copy() for name, theta in self._theta.items()})

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        lower, upper = (
            np.einsum("sa,sa->s", policy, self._mdp.action_reward + payoffs[self._mdp.post_state])
            for payoffs in self.worst_payoffs(values, accuracy)
        )
        return BestResponse(lower, upper, float((upper - lower).max()), self.member)

    def _part(self, group: RowGroup, region: EventRegion) -> _Part:
        mdp, count = self._mdp, len(group.rows)
        entries = mdp.row_start[group.rows, None] + np.arange(group.width)
        reached, next_state = np.unique(mdp.next_state[entries], return_inverse=True)
        size = max(count, len(reached))
        model = ParametricMDP(
            group.family,
            np.zeros((size, 1)),
            np.minimum(np.arange(size), count - 1)[:, None],
            next_state.reshape(entries.shape),
            mdp.outcome_reward[entries],
            tail_reward=mdp.tail_reward[group.rows],
        )
        context = replace(self.context, mdp=model)
        search = RegionSearch if group.family.shape else IntervalSearch
        return _Part(group, search(context, region.on(group, model), 0), np.resize(reached, size))
