"""The implementation of `ParametricSet` for an estimate with one parameter per event."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from planners.backends import lazily
from planners.core.backend import BackendFactory
from planners.core.context import SolverContext
from planners.core.nature import Nature
from planners.estimation.estimates import Estimate
from planners.estimation.events import EventRegion
from planners.nature.events import EventNature
from planners.sets.protocol import AmbiguitySet, Members
from prmdp_gym import checks, families
from prmdp_gym.arrays import FloatArray, IntArray, Seed
from prmdp_gym.models.batches import EventBatch, LawBatch
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.laws import Law, Rows, simulation_rows
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.stages import CERTAIN, StageLaw, Stages


class EventRegions(AmbiguitySet):
    """A confidence region for each of k events, at level alpha / k so that all hold jointly.

    Its methods take the model itself, or its `Stages`.
    """

    estimate: Estimate
    alpha: float
    kind: str
    scale: float
    _latest: dict[str, Any]
    _fits_events = True

    def region(self, mdp: Any) -> Any:
        """Each event's region, by name. The result is cached for the latest model."""
        stages = self._stages(mdp).stages
        if self._latest.get("stages") is not stages:
            terms = self.estimate, self.alpha / len(stages), self.kind, self.scale
            regions = {stage.name: EventRegion(stage, *terms) for stage in stages}
            self._latest.update(stages=stages, regions=regions)
        return self._latest["regions"]

    def contains(self, mdp: Any, theta: Any) -> bool:
        regions = self.region(mdp)
        return all(regions[name].contains(each) for name, each in mdp.check_theta(theta).items())

    def sample(self, mdp: Any, count: int, seed: Seed = None) -> Any:
        count, rng = checks.integer("count", count, low=1), np.random.default_rng(seed)
        checks.memory(f"a sample with count={count}", 64.0 * count * len(self.estimate.theta))
        return {name: region.draw(count, rng) for name, region in self.region(mdp).items()}

    def draw(self, mdp: Any, seed: Seed = None) -> Law:
        return mdp.law({name: each[0] for name, each in self.sample(mdp, 1, seed).items()})

    def nature(self, context: SolverContext) -> Nature:
        regions = self.region(context.mdp)
        if not isinstance(context.mdp, Stages):
            raise ValueError("nature moves once per event in this model, and not once per period")
        context.notes.extend(note for region in regions.values() for note in region.notes)
        return EventNature(context, regions)

    def backends(self, mdp: MDP) -> Mapping[str, BackendFactory]:
        """The methods "pbs" and "exact", which are the same here."""
        return dict.fromkeys(("pbs", "exact"), lazily("events"))

    def cut_costs(self, mdp: MDP, states: IntArray, actions: IntArray) -> FloatArray:
        stages, regions = self._stages(mdp), self.region(mdp)
        _, lengths = stages.entries(states, actions)
        if not all(families.is_built_in(stage.family) for stage in stages.stages):
            return np.zeros(lengths.sum())
        low = StageLaw(stages, {name: np.asarray(each.low) for name, each in regions.items()})
        high = StageLaw(stages, {name: np.asarray(each.high) for name, each in regions.items()})
        masses = [law.rows(states, actions).joined(lengths) for law in (low, high)]
        return np.where(np.all(masses, axis=0), np.inf, 0.0)

    def describe(self, mdp: MDP) -> str:
        return "a model with several events, which has no grid or divergence backends"

    def gap_remedy(self, mdp: MDP) -> str:
        return ""

    def member_size(self, mdp: MDP) -> int:
        return 8 + sum(4 * group.width for group in self._stages(mdp).row_groups)

    def draw_members(
        self, mdp: MDP, count: int, rng: np.random.Generator, states: IntArray, actions: IntArray
    ) -> Members:
        """Rows with the same distribution share a slot. Slot 0 is for rows with one outcome."""
        stages, theta = self._stages(mdp), self.sample(mdp, count, rng)
        slot, lengths = np.zeros(len(stages.tail_reward), np.int64), [1]
        parts = [Rows(np.zeros(count, np.int64), CERTAIN.probability, np.zeros(count))]
        for group in stages.row_groups:
            each = group.factor * theta[group.stage.name]
            rows, length = simulation_rows(group.family, each, group.width)
            slot[group.rows] = len(parts)
            parts.append(rows)
            lengths.append(length[0])
        start, probability, excess = Rows.stacked(parts)
        by_member = np.arange(len(start)).reshape(-1, count).T.ravel()
        rows = Rows(start[by_member], probability, excess[by_member])
        return Members(slot[stages.post_state[states, actions]], rows, np.array(lengths))

    def _draw_batch(self, mdp: Any, count: int, rng: np.random.Generator) -> LawBatch:
        return EventBatch.by_event(mdp, self.sample(mdp, count, rng))

    def _stages(self, mdp: Any) -> Stages:
        self.estimate.law(mdp)  # refuses a model with other events
        return mdp.stages if isinstance(mdp, EventMDP) else mdp
