"""Exact comparison of policies on a model with tables."""

import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from planners.agents.kinds import is_agent, is_function
from planners.agents.policies import as_tables, policy_table
from planners.evaluation.compare.result import Comparison
from planners.evaluation.compare.trials import REFERENCE, PolicyTrial, paired, trial_of
from planners.evaluation.exact import as_laws, optimum, terminal_values_of, worst_case_for
from planners.evaluation.warning import warn
from planners.plans.plan import Plan
from planners.sets.protocol import AmbiguitySet
from planners.solver.criteria import with_horizon
from planners.solver.criterion import Criterion
from planners.solver.solve import solve_for
from planners.solver.undiscounted.endless import EndlessError
from prmdp_gym.arrays import BLOCK, FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_ROUNDING = 1e-6  # the relative error allowed in an exact value
_OUTSIDE = (
    "A true value is below its proven worst case, so the truth lies outside the set, where no "
    "guarantee holds."
)
_TABLE_AS_TRUTH = (
    " With theta=None the truth is the model's own probabilities. If those are placeholders, as "
    "for IntervalSet.from_records, so are the true values, the regrets and whether a promise is "
    "kept; pass theta=ambiguity.nominal(mdp) to judge at the observed frequencies."
)


class ExactJudge:
    """Evaluates policies against one true parameter and one set. `seeds` fixes the sampled members.

    If there is an `env`, agents and functions observe and act through its wrappers.
    """

    def __init__(
        self,
        mdp: MDP,
        theta: Any,
        ambiguity: Any,
        criterion: Criterion,
        members: int,
        seeds: np.random.SeedSequence,
        env: Any = None,
    ) -> None:
        self._env = env
        self._outside = _OUTSIDE + (_TABLE_AS_TRUTH if theta is None else "")
        self.mdp, self.truth, self.criterion = mdp, _one_law(mdp, theta), criterion
        if not isinstance(ambiguity, AmbiguitySet):
            raise ValueError(f"ambiguity must be a ParametricSet or another set, got {ambiguity!r}")
        self.ambiguity, self._members, self._seeds = ambiguity, members, seeds
        self._cached_members: list[Law] | None = None
        if members * ambiguity.member_size(mdp) <= BLOCK:
            self._cached_members = list(self._draw_members())
        self._best: dict[Hashable, float] = {}  # by horizon and terminal values
        self._judged: dict[Hashable, tuple[dict[str, float], str]] = {}  # methods often agree

    def compare(self, entries: dict[str, list[Any]], deterministic: dict[str, bool]) -> Comparison:
        """Evaluate every policy. `entries` maps each name to a policy for each seed."""
        trials = {
            name: [self.trial(name, policy, deterministic[name]) for policy in policies]
            for name, policies in entries.items()
        }
        robust = trials[REFERENCE][0] if REFERENCE in trials else self._robust_trial()
        trials = {name: [paired(trial, robust) for trial in each] for name, each in trials.items()}
        outside = any(_is_below_worst_case(trial) for each in trials.values() for trial in each)
        notes = (self._outside,) if outside else ()
        discount, average = self.criterion.discount, self.criterion.average
        return Comparison(self.mdp, self.truth, discount, trials, average, notes)

    def trial(self, name: str, policy: Any, deterministic: bool = True) -> PolicyTrial:
        """Compute a policy's measures, except for the differences that `paired` adds later."""
        mdp = self.mdp
        if self._env is not None and (is_agent(policy) or is_function(policy)):
            table = policy_table(policy, self._env, deterministic and is_agent(policy))
            tables, horizon = table[None], None
        else:
            tables, horizon = as_tables(mdp, policy, deterministic)
        criterion = with_horizon(self.criterion, mdp, horizon, terminal_values_of(policy, horizon))
        key = tables.tobytes(), _ending(criterion)
        if key not in self._judged:
            self._judged[key] = self._values(tables, criterion)
        values, cause = self._judged[key]
        if math.isnan(values["worst_case"] + values["true_value"]):
            warn(f"some values of policy {name!r} are left blank: {cause}")

        judged_by = criterion.discount, criterion.average
        if isinstance(policy, Plan) and (policy.discount, policy.average) == judged_by:
            promise = float(mdp.initial @ policy.guarantee)
        else:
            promise = criterion.value_from_start(tables, self.ambiguity.nominal(mdp).on(mdp))
        seconds = float(getattr(policy, "seconds", math.nan))
        measures = values | {"promise": promise, "seconds": seconds}
        return trial_of(policy, deterministic, measures, tables=tables, horizon=horizon)

    def _robust_trial(self) -> PolicyTrial | None:
        """Solve for the robust plan and evaluate it. Returns None if the solver rejects the set."""
        try:
            plan = solve_for(self.criterion, self.mdp, self.ambiguity)
        except ValueError:
            return None
        return self.trial(REFERENCE, plan)

    def _values(self, tables: FloatArray, criterion: Criterion) -> tuple[dict[str, float], str]:
        """Compute the measures that depend only on the policy table, and the reason for any NaN."""
        mdp, ending = self.mdp, _ending(criterion)
        if ending not in self._best:
            self._best[ending] = float(mdp.initial @ optimum(mdp, self.truth, criterion).values)

        def value(law: Law) -> float:
            return criterion.value_from_start(tables, law.on(mdp))

        true_value, cause = value(self.truth), "it may never end its episode at the true parameter"
        try:
            found = worst_case_for(criterion, mdp, tables, self.ambiguity)
            worst = float(mdp.initial @ found.guarantee)
        except EndlessError as error:
            worst, cause = math.nan, str(error)
        sampled = [value(law) for law in self._cached_members or self._draw_members()]
        values = {
            "true_value": true_value,
            "sampled_mean": float(np.mean(sampled)),
            "worst_case": worst,
            "regret": float(np.maximum(self._best[ending] - true_value, 0)),
        }
        return values, cause

    def _draw_members(self) -> Iterator[Law]:
        """Sample members of the set. Every call gives the same ones."""
        rng = np.random.default_rng(self._seeds)
        return (self.ambiguity.draw(self.mdp, rng) for _ in range(self._members))


def _is_below_worst_case(trial: PolicyTrial) -> bool:
    worst = trial.measures["worst_case"]
    return trial.measures["true_value"] < worst - _ROUNDING * max(abs(worst), 1)


def _ending(criterion: Criterion) -> Hashable:
    """A key of the horizon and terminal values, which may differ between the policies compared."""
    final = criterion.terminal_values
    return criterion.horizon, None if final is None else final.tobytes()


def _one_law(mdp: MDP, theta: Any) -> Law:
    laws, _ = as_laws(mdp, theta)
    if len(laws) > 1:
        warn(
            f"theta has a law for each of {len(laws)} periods, and the first is taken as the truth "
            "in all of them; evaluate follows them period by period"
        )
    return laws[0]
