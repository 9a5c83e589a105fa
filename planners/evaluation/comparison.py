"""Several policies, judged side by side."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from planners.display import text
from planners.estimation.estimates import Estimate
from planners.evaluation.exact import as_laws, criterion_of, value_from_start, worst_case
from planners.plans.plan import Plan
from planners.plans.policies import as_tables
from planners.sets.protocol import AmbiguitySet
from planners.solver.context import check_model
from planners.solver.criteria import criterion_for
from planners.solver.criteria.endless import EndlessError
from planners.solver.solve import solve
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.io.files import FilePath
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

MEASURES = ("promise", "true_value", "sampled_mean", "worst_case", "regret", "seconds")


class Trial(NamedTuple):
    """One policy, judged on one data set."""

    measures: dict[str, float]
    tables: FloatArray  # (periods, states, actions)
    horizon: int | None
    learning_curve: FloatArray | None  # (checkpoints, 2): steps, and the value at the estimate


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A row for each policy. All values are from the model's initial distribution.

    The measures are `promise` (a Plan's guarantee; for any other policy, its value at the
    estimate), `true_value`, `sampled_mean` (over members drawn from the set), `worst_case`
    (a proven lower bound), `regret` (against the optimum at the true parameter) and `seconds`.
    With `average` they are rewards a period, and `discount` is 1.
    """

    mdp: MDP
    truth: Law
    discount: float
    trials: dict[str, list[Trial]]  # one for each seed
    average: bool = False

    @classmethod
    def join(cls, comparisons: Iterable[Self]) -> Self:
        """Comparisons from several seeds as one, whose rows have intervals."""
        first, *others = comparisons
        trials = {name: list(own) for name, own in first.trials.items()}
        for other in others:
            if (other.discount, other.average) != (first.discount, first.average):
                raise ValueError("comparisons must all have the same discount and average")
            for name, own in other.trials.items():
                trials.setdefault(name, []).extend(own)
        return cls(first.mdp, first.truth, first.discount, trials, first.average)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Each measure's mean over the seeds, and the half-width of its 95% interval.

        The half-width is under the measure's name and `_interval`. What is unknown is None.
        """
        rows = []
        for name, trials in self.trials.items():
            row: dict[str, Any] = {"policy": name, "seeds": len(trials)}
            for measure in MEASURES:
                values = np.array([trial.measures[measure] for trial in trials])
                half = math.nan
                if len(values) > 1:
                    half = (
                        special.stdtrit(len(values) - 1, 0.975)
                        * values.std(ddof=1)
                        / math.sqrt(len(values))
                    )
                for key, number in (measure, values.mean()), (f"{measure}_interval", half):
                    row[key] = None if math.isnan(number) else float(number)
            rows.append(row)
        return rows

    def __getitem__(self, name: str) -> dict[str, Any]:
        """The row of one policy."""
        return {row["policy"]: row for row in self.rows}[name]

    def to_json(self) -> str:
        """The rows as JSON, of format 1."""
        criterion = {"discount": self.discount, "average": self.average}
        return json.dumps({"format": 1, **criterion, "policies": self.rows}, indent=2)

    def to_csv(self) -> str:
        """The rows as CSV."""
        return text.to_csv(self.rows)

    def plot(self, path: FilePath | None = None) -> Any:
        """A matplotlib Figure, saved if `path` is given.

        It has the policies, their returns, their values against the true parameter, and the
        learning curves of any agents. With several seeds, the first three show the first seed.
        """
        from planners.evaluation import plots

        terms = {"average": True} if self.average else {"discount": self.discount}
        return plots.comparison(self.mdp, self.truth, terms, self.trials, path)

    def __repr__(self) -> str:
        largest = max(abs(row["true_value"] or 0) for row in self.rows)
        digits = 4 if self.discount == 1 and largest < 10 else 2

        def cell(row: dict[str, Any], measure: str) -> str:
            mean, half = row[measure], row[f"{measure}_interval"]
            if mean is None:
                return "-"
            if measure == "seconds":
                return f"{mean:.3g}"
            return f"{mean:z.{digits}f}" + ("" if half is None else f" ±{half:.{digits}f}")

        header = ["policy", *(measure.replace("_", " ") for measure in MEASURES)]
        table = text.table(
            header, [[row["policy"], *(cell(row, m) for m in MEASURES)] for row in self.rows]
        )
        return table + ("\nValues are rewards a period." if self.average else "")


def compare(
    mdp: MDP,
    policies: Mapping[str, Any],
    theta: Any,
    ambiguity: AmbiguitySet,
    *,
    discount: float | None = None,
    members: int = 100,
    seed: int | None = 0,
    average: bool = False,
) -> Comparison:
    """Judge policies exactly: at the true parameter, over a set, and in its worst case.

    Args:
        mdp: The model.
        policies: Anything that `evaluate` takes, by name. A list of Plans or agents holds one
            for each seed.
        theta: The true parameter; None for a TabularMDP.
        ambiguity: The set.
        discount: The same for every policy. With 1 and no horizon, the total reward.
        members: How many members of the set the sampled mean is over. All policies share them.
        seed: Fixes these members.
        average: True for the long-run reward a period, with no discount.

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
    truth = as_laws(check_model(mdp), theta)[0][0]
    if not isinstance(policies, Mapping) or not policies:
        raise ValueError(f"policies must be a dict of policies by name, got {policies!r}")
    if not isinstance(ambiguity, AmbiguitySet):
        raise ValueError(f"ambiguity must be a ParametricSet or another set, got {ambiguity!r}")
    members, seeds = checks.integer("members", members, low=1), np.random.SeedSequence(seed)
    common = criterion_for(mdp, discount, None, average=average)

    def trial(name: str, policy: Any) -> Trial:
        tables, horizon = as_tables(mdp, policy)
        criterion = criterion_of(mdp, policy, discount, horizon, None, average)
        terms: dict[str, Any] = {"discount": discount, "horizon": horizon, "average": average}
        terms["terminal_values"] = criterion.terminal_values
        best = mdp.initial @ optimum(mdp, truth.theta, **terms).values
        table, rng = tables if horizon else tables[0], np.random.default_rng(seeds)

        def value(law: Law) -> float:
            return value_from_start(criterion, tables, law.on(mdp))

        true_value, cause = value(truth), "it may never end its episode at the true parameter"
        try:
            worst = float(mdp.initial @ worst_case(mdp, table, ambiguity, **terms).guarantee)
        except EndlessError as error:
            worst, cause = math.nan, str(error)
        if math.isnan(worst + true_value):
            message = f"some figures of policy {name!r} are left blank: {cause}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        promised = isinstance(policy, Plan) and policy.average == average
        promised = promised and policy.discount == common.discount
        numbers: tuple[Any, ...] = (
            mdp.initial @ policy.guarantee if promised else value(ambiguity.nominal(mdp)),
            true_value,
            np.mean([value(ambiguity.draw(mdp, rng)) for _ in range(members)]),
            worst,
            np.maximum(best - true_value, 0),
            getattr(policy, "seconds", math.nan),
        )
        measures = dict(zip(MEASURES, map(float, numbers), strict=True))
        return Trial(measures, tables, horizon, getattr(policy, "learning_curve", None))

    def each_seed(entry: Any) -> list[Any]:
        several = isinstance(entry, list | tuple) and entry and hasattr(entry[0], "predict")
        return list(entry) if several else [entry]

    trials = {
        str(name): [trial(str(name), policy) for policy in each_seed(entry)]
        for name, entry in policies.items()
    }
    return Comparison(mdp, truth, common.discount, trials, common.average)


def optimum(mdp: MDP, theta: Any, **terms: Any) -> Plan:
    """The best plan if `theta` is known."""
    return solve(mdp, None if theta is None else Estimate(theta, 1), **terms)
