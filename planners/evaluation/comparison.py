"""Several policies, judged side by side."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from planners.core.context import SolverContext, check_model
from planners.estimation.estimates import Estimate
from planners.evaluation.comparison_result import Comparison
from planners.evaluation.exact import as_laws, criterion_of, value_from_start, worst_case
from planners.evaluation.inventory.comparison import Judge, with_all_seasons
from planners.evaluation.inventory.rollouts import schedule_of
from planners.evaluation.play_mode import is_agent, judged_at, tables_of
from planners.evaluation.schedules import warn
from planners.evaluation.trials import REFERENCE, Trial, paired
from planners.nature.fixed import FixedNature
from planners.plans.plan import Plan
from planners.sets.nominal import NominalSet
from planners.sets.protocol import AmbiguitySet
from planners.solver.criteria import criterion_for
from planners.solver.criteria.protocol import Criterion
from planners.solver.solve import solve
from planners.solver.undiscounted.endless import EndlessError
from prmdp_gym import Inventory, checks
from prmdp_gym.arrays import BLOCK, FloatArray
from prmdp_gym.models.laws import Law, ParametricLaw
from prmdp_gym.models.mdp import MDP

MAX_MEMBERS = 10**6


def compare(
    mdp: MDP | Inventory,
    policies: Mapping[str, Any],
    theta: Any,
    ambiguity: AmbiguitySet | Estimate | None,
    *,
    discount: float | None = None,
    members: int = 100,
    seed: int | None = 0,
    average: bool = False,
    episodes: int | None = None,
    horizon: int | None = None,
    warm_up: int | None = None,
    deterministic: bool | Mapping[str, bool] = True,
) -> Comparison:
    """Judge policies at the true parameter, over a set, and in its worst case.

    On a model with tables the figures are exact. On an Inventory they are simulated, with the same
    demands for every policy, and come with intervals.

    `shortfall` is measured from the policy that you name "robust". If there is none, the robust
    plan is solved for; or on an Inventory, the policy with the best worst case takes its place.

    Args:
        mdp: The model, or an Inventory.
        policies: Anything that `evaluate` takes, by name; or for an Inventory, that `rollout`
            takes. A list of Plans, Rules or agents holds one for each seed.
        theta: The true parameter; None for a TabularMDP or a known demand.
        ambiguity: The set. An Inventory takes a ParametricSet or an Estimate, or with a known
            demand None.
        discount: The same for every policy. With 1 and no horizon, the total reward.
        members: How many members of the set the sampled mean is over. All policies share them.
            At most a million.
        seed: Fixes these members, and any simulation.
        average: True for the long-run reward per period, with no discount.
        episodes: On an Inventory, the episodes behind each figure. By default they come to about
            400,000 periods.
        horizon: On an Inventory, as for `rollout`.
        warm_up: On an Inventory, as for `rollout`.
        deterministic: True takes agents at their likeliest action, and False at their action
            probabilities. A dict says so by name, and True holds for the agents that it omits.

    Returns:
        A Comparison, which prints as a table with a row for each policy. A total reward that a
        policy lacks, since it may never end its episode, is left blank with a warning.

    Raises:
        ValueError: If an argument is invalid, what an agent observes cannot be known, or the
            model's own total reward is unbounded or undefined.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(2.0, n=20))
        >>> plan = planners.solve(mdp, ambiguity, discount=0.9)
        >>> table = planners.compare(mdp, {"robust": plan}, 2.0, ambiguity, discount=0.9)
        >>> table["robust"]["true_value"] > table["robust"]["promise"]
        True
    """
    entries = _by_seed(policies)
    ways = _ways(deterministic, entries)
    members = checks.integer("members", members, 1, MAX_MEMBERS)
    seeds = np.random.SeedSequence(seed)
    if isinstance(mdp, Inventory):
        every = [policy for own in entries.values() for policy in own]
        inventory = with_all_seasons(mdp, theta, ambiguity, every)
        schedule = schedule_of(inventory, discount, average, horizon, warm_up)
        sizes: dict[str, Any] = {"episodes": episodes, "members": members}
        judge = Judge(inventory, theta, ambiguity, schedule, average=average, seeds=seeds, **sizes)
        return judge.compare(entries, ways)

    truth = _one_law(check_model(mdp), theta)
    if not isinstance(ambiguity, AmbiguitySet):
        raise ValueError(f"ambiguity must be a ParametricSet or another set, got {ambiguity!r}")
    if (episodes, horizon, warm_up) != (None, None, None):
        raise ValueError(
            "episodes, horizon and warm_up are for an Inventory, which is simulated. A model with "
            "tables is judged exactly, over each policy's own horizon; leave them out"
        )
    common = criterion_for(mdp, discount, None, average=average)
    terms = {"discount": discount, "average": average}
    exact = ExactJudge(mdp, truth, ambiguity, terms, members, seeds)
    trials = {
        name: [exact.trial(name, policy, ways[name]) for policy in own]
        for name, own in entries.items()
    }
    robust = trials[REFERENCE][0] if REFERENCE in trials else exact.robust_trial()
    trials = {name: [paired(trial, robust) for trial in each] for name, each in trials.items()}
    return Comparison(mdp, truth, common.discount, trials, common.average)


def optimum(mdp: MDP, theta: Any, **terms: Any) -> Plan:
    """The best plan if `theta`, a parameter or a Law, is known."""
    if isinstance(theta, ParametricLaw) and theta.family is getattr(mdp, "family", None):
        theta = theta.theta
    if isinstance(theta, ParametricLaw):  # of another family, which the model's solver cannot use
        theta = theta.tabulated()
    if isinstance(theta, Law):
        return solve(mdp, _KnownLaw(None, theta), **terms)
    return solve(mdp, None if theta is None else Estimate(theta, 1), **terms)


@dataclass(frozen=True, eq=False)
class _KnownLaw(NominalSet):
    """The set whose only member is a table of probabilities."""

    law: Law

    def nominal(self, mdp: MDP) -> Law:
        return self.law.on(mdp)

    def nature(self, context: SolverContext) -> FixedNature:
        return FixedNature(context, self.nominal(context.mdp), None)


class ExactJudge:
    """Judges policies on a model with tables, against one truth and one set.

    `criterion` holds the arguments `discount` and `average`. `seeds` fixes the drawn members.
    """

    def __init__(
        self,
        mdp: MDP,
        truth: Law,
        ambiguity: AmbiguitySet,
        criterion: Mapping[str, Any],
        members: int,
        seeds: np.random.SeedSequence,
    ) -> None:
        self.mdp, self.truth, self.ambiguity = mdp, truth, ambiguity
        self.discount, self.average = criterion["discount"], criterion["average"]
        self._members, self._seeds = members, seeds
        self._kept_members: list[Law] | None = None
        if members * ambiguity.member_size(mdp) <= BLOCK:
            self._kept_members = list(self._draw_members())
        self._best: dict[Hashable, float] = {}  # by horizon and terminal values
        self._judged: dict[Hashable, tuple[dict[str, float], str]] = {}  # methods often agree

    def trial(self, name: str, policy: Any, deterministic: bool = True) -> Trial:
        """A policy's figures, except those that `paired` adds."""
        mdp = self.mdp
        tables, horizon = tables_of(mdp, policy, deterministic)
        criterion = criterion_of(mdp, policy, self.discount, horizon, None, self.average)
        key = tables.tobytes(), _ending(criterion)
        if key not in self._judged:
            self._judged[key] = self._values(tables, criterion)
        values, cause = self._judged[key]
        if math.isnan(values["worst_case"] + values["true_value"]):
            warn(f"some figures of policy {name!r} are left blank: {cause}")

        judged_by = criterion.discount, criterion.average
        if isinstance(policy, Plan) and (policy.discount, policy.average) == judged_by:
            promise = float(mdp.initial @ policy.guarantee)
        else:
            promise = value_from_start(criterion, tables, self.ambiguity.nominal(mdp).on(mdp))
        seconds = float(getattr(policy, "seconds", math.nan))
        measures = values | {"promise": promise, "seconds": seconds}
        curve = getattr(policy, "learning_curve", None)
        return Trial(measures, tables, horizon, curve, judged=judged_at(policy, deterministic))

    def robust_trial(self) -> Trial | None:
        """The figures of the robust plan for this set, or None if `solve` refuses the problem."""
        try:
            plan = solve(self.mdp, self.ambiguity, discount=self.discount, average=self.average)
        except ValueError:
            return None
        return self.trial(REFERENCE, plan)

    def _values(self, tables: FloatArray, criterion: Criterion) -> tuple[dict[str, float], str]:
        """The figures that depend on the tables alone, and the reason for any that is NaN."""
        mdp, horizon = self.mdp, criterion.horizon
        terms: dict[str, Any] = {
            "discount": self.discount,
            "average": self.average,
            "horizon": horizon,
            "terminal_values": criterion.terminal_values,
        }
        if _ending(criterion) not in self._best:
            best = optimum(mdp, self.truth, **terms)
            self._best[_ending(criterion)] = float(mdp.initial @ best.values)

        def value(law: Law) -> float:
            return value_from_start(criterion, tables, law.on(mdp))

        true_value, cause = value(self.truth), "it may never end its episode at the true parameter"
        try:
            found = worst_case(mdp, tables if horizon else tables[0], self.ambiguity, **terms)
            worst = float(mdp.initial @ found.guarantee)
        except EndlessError as error:
            worst, cause = math.nan, str(error)
        sampled = [value(law) for law in self._kept_members or self._draw_members()]
        values = {
            "true_value": true_value,
            "sampled_mean": float(np.mean(sampled)),
            "worst_case": worst,
            "regret": float(np.maximum(self._best[_ending(criterion)] - true_value, 0)),
        }
        return values, cause

    def _draw_members(self) -> Iterator[Law]:
        """The same members in every call."""
        rng = np.random.default_rng(self._seeds)
        return (self.ambiguity.draw(self.mdp, rng) for _ in range(self._members))


def _ending(criterion: Criterion) -> Hashable:
    """What may differ between the criteria of two policies in one comparison."""
    final = criterion.terminal_values
    return criterion.horizon, None if final is None else final.tobytes()


def _by_seed(policies: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Each name's policies: one, or one for each seed."""
    if not isinstance(policies, Mapping) or not policies:
        raise ValueError(f"policies must be a dict of policies by name, got {policies!r}")

    def each_seed(entry: Any) -> list[Any]:
        is_list = isinstance(entry, list | tuple) and len(entry) > 0
        several = is_list and (hasattr(entry[0], "predict") or callable(entry[0]))
        return list(entry) if several else [entry]

    return {str(name): each_seed(entry) for name, entry in policies.items()}


def _ways(deterministic: Any, entries: dict[str, list[Any]]) -> dict[str, bool]:
    """For each name, whether its agents are taken at their likeliest action."""
    if not isinstance(deterministic, Mapping):
        return dict.fromkeys(entries, checks.flag("deterministic", deterministic))
    agents = [name for name, own in entries.items() if any(map(is_agent, own))]
    ways = dict.fromkeys(entries, True)
    for name, way in deterministic.items():
        if str(name) not in agents:
            raise ValueError(
                f"deterministic names {name!r}, which is not among the agents {agents}; "
                "other policies always play as they are, so leave it out"
            )
        ways[str(name)] = checks.flag(f"deterministic[{name!r}]", way)
    return ways


def _one_law(mdp: MDP, theta: Any) -> Law:
    laws, _ = as_laws(mdp, theta)
    if len(laws) > 1:
        warn(
            f"theta has a law for each of {len(laws)} periods, and the first is taken as the truth "
            "in all of them; evaluate follows them period by period"
        )
    return laws[0]
