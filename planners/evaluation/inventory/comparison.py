"""Policies on an Inventory, simulated side by side on the same demands."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from planners.agents.stacks import Stack
from planners.display import progress
from planners.evaluation import records
from planners.evaluation.comparison_result import Comparison
from planners.evaluation.inventory import demands, policies
from planners.evaluation.inventory.demands import Block
from planners.evaluation.inventory.playing import Simulator
from planners.evaluation.play_mode import judged_at
from planners.evaluation.schedules import Schedule, warn
from planners.evaluation.trials import REFERENCE, Trial, noise_of, paired
from planners.kernels import jit
from planners.sets.parametric import ParametricSet
from planners.simulation.demands import common_demands
from planners.simulation.members import edge_members, fitted_to
from planners.simulation.rule import Rule
from prmdp_gym import Inventory, InventoryEnv, checks
from prmdp_gym.arrays import FloatArray

_PERIODS = 400_000  # behind each figure, by default
_EPISODES = 30, 10_000  # the least and the most, by default
_SCREENING = 0.2  # the episodes under each member while the worst is sought, as a share


def with_all_seasons(
    inventory: Inventory, theta: Any, ambiguity: Any, each: list[Any]
) -> Inventory:
    """The inventory; or, if it has no seasons, one with those of a parameter or of a policy."""
    inventory = fitted_to(fitted_to(inventory, demands.parameter_of(theta)), ambiguity)
    for policy in each:
        inventory = policies.with_seasons_of(inventory, policy)
    return inventory


class Judge:
    """The demands on which every policy is tried, and the figures that follow from them."""

    def __init__(
        self,
        inventory: Inventory,
        theta: Any,
        ambiguity: Any,
        schedule: Schedule,
        *,
        average: bool,
        episodes: int | None,
        members: int,
        seeds: np.random.SeedSequence,
    ) -> None:
        if ambiguity is None and inventory.family is not None:
            raise ValueError("ambiguity must be a ParametricSet or an Estimate, got None")
        if episodes is None:
            episodes = int(np.clip(_PERIODS // schedule.periods, *_EPISODES))
        self.inventory, self.ambiguity, self.schedule = inventory, ambiguity, schedule
        self.average, self.seeds = average, seeds
        self.episodes = checks.integer("episodes", episodes, low=2)
        self.truth = _only_member(inventory, theta)
        self.tried = edge_members(ambiguity, inventory)  # the estimate first
        self.drawn = self.tried
        self.notes: list[str] = []
        # Spawn key 0 is that of the demands.
        _, drawing, self._screening = np.random.SeedSequence(seeds.entropy).spawn(3)
        if isinstance(ambiguity, ParametricSet):
            checks.memory(f"members={members}", 64.0 * members * self.truth.size)
            rng = np.random.default_rng(drawing)
            self.drawn = demands.draw_members(inventory, ambiguity, members, rng)
            self.notes += ambiguity.region(inventory.demand_model).notes

    def compare(self, entries: dict[str, list[Any]], deterministic: dict[str, bool]) -> Comparison:
        """Simulate every policy. `entries` maps each name to a policy for each seed."""
        simulators = {
            name: [self._simulator(policy, deterministic[name]) for policy in own]
            for name, own in entries.items()
        }
        for own in entries.values():
            for policy in own:
                self._also_try_worst_of(policy)
        trials: dict[str, list[Trial]] = {}
        with progress.status(None) as say:
            for name, own in entries.items():
                say(f"simulating policy {len(trials) + 1} of {len(entries)}")
                pairs = zip(own, simulators[name], strict=True)
                trials[name] = [self._trial(name, *pair) for pair in pairs]
        best = _add_regrets(trials)
        safest = max(trials, key=lambda name: trials[name][0].measures["worst_case"])
        robust = REFERENCE if REFERENCE in trials else safest
        reference = trials[robust][0]
        trials = {name: [paired(trial, reference) for trial in own] for name, own in trials.items()}
        notes = (*self._legend(best, robust), *self.notes)
        discount = self.schedule.discount
        return Comparison(self.inventory, self.truth, discount, trials, self.average, notes)

    def _simulator(self, policy: Any, deterministic: bool) -> Simulator:
        given = Stack(InventoryEnv(self.inventory))
        action_seeds = None if deterministic else self.seeds
        mode = policies.choose(policy, given, self.inventory, bare=True, action_seeds=action_seeds)
        return Simulator(self.inventory, mode, self.schedule, jit.default_threads())

    def _also_try_worst_of(self, policy: Any) -> None:
        """Add a Rule's worst member to `tried`. It may mix seasons, as no edge member does."""
        if not isinstance(policy, Rule) or not isinstance(self.ambiguity, ParametricSet):
            return
        same_family = repr(policy.inventory.family) == repr(self.inventory.family)
        if policy.worst_theta is None or not same_family:
            return
        member = self.inventory.check_theta(policy.worst_theta)
        is_new = not any(np.array_equal(member, each) for each in self.tried)
        if is_new and self.ambiguity.contains(self.inventory, member):
            self.tried = np.concatenate([self.tried, member[None]])

    def _trial(self, name: str, policy: Any, simulator: Simulator) -> Trial:
        """A policy's figures, except its regret, which `_add_regrets` fills in."""
        drifts: list[str] = []
        known: dict[bytes, FloatArray] = {}

        def returns_under(members: FloatArray) -> FloatArray:
            """The returns of episodes that take the members in turn, each equally often."""
            if members.tobytes() not in known:
                count = math.ceil(self.episodes / len(members)) * len(members)
                shape = count, self.schedule.periods
                blocks = demands.blocks(self.inventory, members, shape, self.seeds)
                known[members.tobytes()], drift = self._play(simulator, blocks, count)
                if drift:
                    drifts.append(drift)
            return known[members.tobytes()]

        sampled = returns_under(self.drawn)
        if isinstance(self.ambiguity, ParametricSet):  # only the members are independent
            sampled = sampled.reshape(-1, len(self.drawn)).mean(axis=0)
        promise = returns_under(self.tried[:1])
        worst = returns_under(self.tried[self._worst_member(simulator), None])
        values = {
            "promise": promise,
            "true_value": returns_under(self.truth[None]),
            "sampled_mean": sampled,
            "worst_case": min(worst, promise, key=np.mean),  # noise alone can swap their order
        }
        if drifts:
            self.notes.append(f"For policy {name!r}, {drifts[0]}.")
            warn(self.notes[-1])
        measures = {measure: float(own.mean()) for measure, own in values.items()}
        measures["seconds"] = getattr(policy, "seconds", None) or math.nan
        noise = {measure: noise_of(own) for measure, own in values.items()}
        curve = getattr(policy, "learning_curve", None)
        judged = judged_at(policy, simulator.mode.deterministic)
        trial = Trial(measures, None, None, curve, noise, values["true_value"], judged)
        return trial._replace(worst_returns=values["worst_case"])

    def _worst_member(self, simulator: Simulator) -> int:
        """The index of the worst of `tried`. Separate demands keep its figure unbiased."""
        if len(self.tried) == 1:
            return 0
        episodes = math.ceil(_SCREENING * self.episodes)
        size = 40.0 * len(self.tried) * episodes * self.schedule.periods
        checks.memory(f"a comparison with episodes={self.episodes}", size)
        return int(self._member_values(simulator, episodes).argmin())

    def screen(self, policy: Any, deterministic: bool) -> FloatArray:
        """A policy's simulated value under each member in `tried`, on common random numbers."""
        return self._member_values(self._simulator(policy, deterministic), self.episodes)

    def _member_values(self, simulator: Simulator, episodes: int) -> FloatArray:
        shape, count = (episodes, self.schedule.periods), len(self.tried) * episodes
        rng = np.random.default_rng(self._screening)
        common = common_demands(self.inventory, self.tried, shape, rng).reshape(count, -1)
        block = Block(slice(0, count), np.repeat(self.tried, episodes, axis=0), common)
        returns, _ = self._play(simulator, [block], count)
        return returns.reshape(len(self.tried), -1).mean(axis=1)

    def _play(
        self, simulator: Simulator, blocks: Iterable[Block], count: int
    ) -> tuple[FloatArray, str | None]:
        """The returns of so many episodes, and any warning that they had not settled."""
        out = records.blank(count, self.schedule, self.seeds)
        simulator.play(blocks, out)
        returns = records.returns(out, self.schedule, self.average)
        return returns, self.schedule.drift(out.totals, out.marked)

    def _legend(self, best: str, robust: str) -> list[str]:
        periods = f"{self.schedule.counted:,} periods"
        return [
            f"Simulated, on {self.episodes:,} episodes of {periods}, with the same demands for "
            "every policy. Intervals are 95%.",
            f"The worst case is the lowest of the members tried ({len(self.tried)}), and no bound.",
            f"Regret is against the best policy in the table, {best!r}.",
            f"The robust policy, from which the shortfall is measured, is {robust!r}.",
        ]


def _only_member(inventory: Inventory, theta: Any) -> FloatArray:
    if isinstance(theta, ParametricSet):
        raise ValueError("theta must be one parameter, got a set; ambiguity takes a set")
    return edge_members(demands.parameter_of(theta), inventory)[0]


def _add_regrets(trials: dict[str, list[Trial]]) -> str:
    """Measure each trial against the best policy, episode by episode. Returns that one's name."""
    returns = {
        name: np.mean([np.asarray(trial.returns) for trial in own], axis=0)
        for name, own in trials.items()
    }
    best = max(returns, key=lambda name: returns[name].mean())
    for own in trials.values():
        for trial in own:
            assert trial.noise is not None
            shortfall = returns[best] - trial.returns
            trial.measures["regret"] = float(shortfall.mean())
            trial.noise["regret"] = noise_of(shortfall)
    return best
