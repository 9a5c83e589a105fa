"""Policies on an Inventory, simulated side by side on the same demands."""

import math
from typing import Any

import numpy as np

from planners.agents.kinds import is_agent
from planners.core.schedule import Schedule
from planners.display import progress
from planners.evaluation.compare.result import Comparison
from planners.evaluation.compare.trials import REFERENCE, PolicyTrial, noise_of, paired, trial_of
from planners.evaluation.rollout import results
from planners.evaluation.rollout.inventory_policies import choose_mode
from planners.evaluation.rollout.inventory_simulator import InventorySimulator
from planners.evaluation.warning import warn
from planners.kernels import jit
from planners.sets.parametric import ParametricSet
from planners.simulation.members import draw_members, edge_members, parameter_of
from planners.simulation.rule import Rule
from prmdp_gym import Inventory, checks
from prmdp_gym.arrays import FloatArray

_PERIODS = 400_000  # simulated per value, by default
_EPISODES = 30, 10_000  # the least and the most, by default
_SCREENING = 0.2  # the share of the episodes used per member to find the worst one
_MEMBERS = 1  # the spawn key of the drawn members; 0 and 2 are those of demands


class SimulatedJudge:
    """Simulates policies against one true parameter and one set. `seeds` fixes the demands."""

    def __init__(
        self,
        inventory: Inventory,
        theta: Any,
        ambiguity: Any,
        schedule: Schedule,
        episodes: int | None,
        members: int,
        seeds: np.random.SeedSequence,
    ) -> None:
        if ambiguity is None and inventory.family is not None:
            raise ValueError("ambiguity must be a ParametricSet or an Estimate, got None")
        if episodes is None:
            episodes = int(np.clip(_PERIODS // schedule.periods, *_EPISODES))
        self.inventory, self.ambiguity, self.schedule = inventory, ambiguity, schedule
        self.seeds = seeds
        self.episodes = checks.integer("episodes", episodes, low=2)
        self.truth = _only_member(inventory, theta)
        self.tried = edge_members(ambiguity, inventory)  # the estimate first
        self.drawn = self.tried
        self.notes: list[str] = []
        if isinstance(ambiguity, ParametricSet):
            checks.memory(f"members={members}", 64.0 * members * self.truth.size)
            rng = np.random.default_rng(
                np.random.SeedSequence(seeds.entropy, spawn_key=(_MEMBERS,))
            )
            self.drawn = draw_members(inventory, ambiguity, members, rng)
            self.notes += ambiguity.region(inventory.demand_model).notes

    def compare(self, entries: dict[str, list[Any]], deterministic: dict[str, bool]) -> Comparison:
        """Simulate every policy. `entries` maps each name to a policy for each seed."""
        simulators = {
            name: [self._simulator(policy, deterministic[name]) for policy in each]
            for name, each in entries.items()
        }
        for each in entries.values():
            for policy in each:
                self._also_try_worst_of(policy)
        trials: dict[str, list[PolicyTrial]] = {}
        with progress.status(None) as say:
            for name, each in entries.items():
                say(f"simulating policy {len(trials) + 1} of {len(entries)}")
                pairs = zip(each, simulators[name], strict=True)
                trials[name] = [self._trial(name, *pair) for pair in pairs]
        best = _add_regrets(trials)
        safest = max(trials, key=lambda name: trials[name][0].measures["worst_case"])
        robust = REFERENCE if REFERENCE in trials else safest
        reference = trials[robust][0]
        trials = {
            name: [paired(trial, reference) for trial in each] for name, each in trials.items()
        }
        notes = (*self._legend(best, robust), *self.notes)
        discount, average = self.schedule.discount, self.schedule.per_period
        return Comparison(self.inventory, self.truth, discount, trials, average, notes)

    def _simulator(self, policy: Any, deterministic: bool) -> InventorySimulator:
        seeds = None if deterministic and is_agent(policy) else self.seeds
        mode = choose_mode(policy, self.inventory, seeds)
        return InventorySimulator(self.inventory, mode, self.schedule, jit.default_threads())

    def _also_try_worst_of(self, policy: Any) -> None:
        """Add a Rule's worst member to `tried`.

        Unlike the members from `edge_members`, it may be high in one season and low in another.
        """
        if not isinstance(policy, Rule) or not isinstance(self.ambiguity, ParametricSet):
            return
        same_family = repr(policy.inventory.family) == repr(self.inventory.family)
        if policy.worst_theta is None or not same_family:
            return
        member = self.inventory.check_theta(policy.worst_theta)
        is_new = not any(np.array_equal(member, each) for each in self.tried)
        if is_new and self.ambiguity.contains(self.inventory, member):
            self.tried = np.concatenate([self.tried, member[None]])

    def _trial(self, name: str, policy: Any, simulator: InventorySimulator) -> PolicyTrial:
        """A policy's measures, except its regret, which `_add_regrets` fills in."""
        drifts: list[str] = []
        known: dict[bytes, FloatArray] = {}

        def returns_under(members: FloatArray) -> FloatArray:
            """Simulate episodes that cycle evenly through `members`, and give their returns."""
            if members.tobytes() not in known:
                count = math.ceil(self.episodes / len(members)) * len(members)
                out = simulator.play(members, count, self.seeds)
                known[members.tobytes()] = results.returns(out, self.schedule)
                if drift := results.drift_warning(out, self.schedule):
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
        measures = {measure: float(each.mean()) for measure, each in values.items()}
        measures["seconds"] = getattr(policy, "seconds", None) or math.nan
        noise = {measure: noise_of(each) for measure, each in values.items()}
        return trial_of(
            policy,
            simulator.mode.deterministic,
            measures,
            noise=noise,
            returns=values["true_value"],
            worst_returns=values["worst_case"],
        )

    def _worst_member(self, simulator: InventorySimulator) -> int:
        """The index of the worst member in `tried`.

        It is selected on separate demand samples, so that its reported value is unbiased.
        """
        if len(self.tried) == 1:
            return 0
        episodes = math.ceil(_SCREENING * self.episodes)
        size = 40.0 * len(self.tried) * episodes * self.schedule.periods
        checks.memory(f"a comparison with episodes={self.episodes}", size)
        return int(simulator.member_values(self.tried, episodes, self.seeds).argmin())

    def _legend(self, best: str, robust: str) -> list[str]:
        periods = f"{self.schedule.counted:,} periods"
        return [
            f"Simulated, on {self.episodes:,} episodes of {periods}, with the same demands for "
            "every policy. Intervals are 95%.",
            f"The worst case is the lowest of the members tried ({len(self.tried)}), "
            "and is not a bound.",
            f"Regret is against the best policy in the table, {best!r}.",
            f"The robust policy, from which the shortfall is measured, is {robust!r}.",
        ]


def _only_member(inventory: Inventory, theta: Any) -> FloatArray:
    if isinstance(theta, ParametricSet):
        raise ValueError("theta must be one parameter, got a set; ambiguity takes a set")
    return edge_members(parameter_of(theta), inventory)[0]


def _add_regrets(trials: dict[str, list[PolicyTrial]]) -> str:
    """Add each trial's regret, paired by episode. Returns the name of the best policy."""
    returns = {
        name: np.mean([np.asarray(trial.returns) for trial in each], axis=0)
        for name, each in trials.items()
    }
    best = max(returns, key=lambda name: returns[name].mean())
    for each in trials.values():
        for trial in each:
            assert trial.noise is not None
            shortfall = returns[best] - trial.returns
            trial.measures["regret"] = float(shortfall.mean())
            trial.noise["regret"] = noise_of(shortfall)
    return best
