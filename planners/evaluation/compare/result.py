"""The result of a comparison: its rows, as a table, as JSON and as a picture."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

from planners.display import text
from planners.evaluation.compare import formatting
from planners.evaluation.compare.trials import PolicyTrial, judged_at, summarise
from planners.solver.criteria import criterion_for
from prmdp_gym import Inventory
from prmdp_gym.arrays import FloatArray
from prmdp_gym.io.files import FilePath
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

MEASURES = ("promise", "true_value", "sampled_mean", "worst_case", "regret", "seconds")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`, with one row per policy. Values are from the initial distribution.

    The measures are `promise` (a Plan's guarantee; for any other policy, its value at the
    estimate), `true_value`, `sampled_mean` (over members drawn from the set), `worst_case`
    (a proven lower bound), `regret` (against the optimum at the true parameter) and `seconds`.
    With `average` they are rewards per period, and `discount` is 1.

    `shortfall` is the robust plan's worst case minus this policy's, on the same data set. `kept` is
    the share of data sets on which the true value was at least the promise.

    On an Inventory the values are simulated, so none of them is a bound. `worst_case` is then the
    value at the worst member tried, and `regret` is against the best policy in the table.

    Attributes:
        notes: How to read the values, and any sources of bias.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(2.0, n=20))
        >>> table = planners.compare(mdp, {"idle": [0] * 5}, 2.0, ambiguity, discount=0.9)
        >>> round(table["idle"]["true_value"], 6), table.simulated
        (-50.0, False)
    """

    mdp: MDP | Inventory
    truth: Law | FloatArray  # for an Inventory, the parameter of each season
    discount: float
    trials: dict[str, list[PolicyTrial]]  # one for each seed
    average: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def join(cls, comparisons: Iterable[Self]) -> Self:
        """Combine comparisons on different data sets into one, whose rows have intervals."""
        first, *others = comparisons
        trials = {name: list(each) for name, each in first.trials.items()}
        notes = list(first.notes)
        for other in others:
            if (other.discount, other.average) != (first.discount, first.average):
                raise ValueError("comparisons must all have the same discount and average")
            if other.simulated != first.simulated:
                raise ValueError("comparisons must be all simulated or all exact")
            offset = 1 + max(trial.data_set for each in trials.values() for trial in each)
            for name, each in other.trials.items():
                renumbered = [trial._replace(data_set=offset + trial.data_set) for trial in each]
                trials.setdefault(name, []).extend(renumbered)
            notes += [note for note in other.notes if note not in notes]
        return replace(first, trials=trials, notes=tuple(notes))

    @property
    def simulated(self) -> bool:
        """Whether the values come from simulation, as they do on an Inventory."""
        return isinstance(self.mdp, Inventory)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Each measure's mean over the seeds, and the half-width of its 95% interval.

        The half-width's key is the measure's name followed by `_interval`. Unknown values are None.
        A simulated row also has the key `simulated`, and each measure's standard error under the
        suffix `_stderr`. Its intervals cover both the simulation noise and any spread over seeds.
        For an agent, `judged` is "likeliest action" or "action probabilities". Rows that differ in
        `seeds` are means over different data sets, and are printed in separate tables.
        """
        return [self[name] for name in self.trials]

    def __getitem__(self, name: str) -> dict[str, Any]:
        """The row of one policy."""
        return self._row(name, self.trials[name])

    def to_json(self) -> str:
        """The rows, the criterion and the notes as JSON. The key "format" holds the version, 1."""
        criterion = {"discount": self.discount, "average": self.average}
        caveats = {"simulated": self.simulated, "notes": self.notes}
        return json.dumps({"format": 1, **criterion, **caveats, "policies": self.rows}, indent=2)

    def to_csv(self) -> str:
        """The rows as CSV."""
        return text.to_csv(self.rows)

    def plot(self, path: FilePath | None = None) -> Any:
        """A matplotlib Figure, saved if `path` is given.

        With several data sets it begins with the paired differences. Then come the policies, their
        returns and their values as the parameter varies, all for one data set, and the learning
        curves of any agents. A simulated comparison has its values with their intervals, the
        returns and the curves. The axes of a ready-made problem are labelled in its own words, such
        as stock and order.
        """
        from planners.evaluation.compare import plots

        criterion = criterion_for(
            None, None if self.average else self.discount, None, None, self.average
        )
        unit = "reward per period" if self.average else None
        if isinstance(self.mdp, MDP) and isinstance(self.truth, Law):
            return plots.comparison(self.mdp, self.truth, criterion, unit, self.trials, path)
        return plots.simulated_comparison(self.rows, unit, self.trials, path)

    def __repr__(self) -> str:
        notes = ["Values are rewards per period."] if self.average else []
        largest = max(abs(row["true_value"] or 0) for row in self.rows)
        digits = 4 if largest < (10 if self.discount == 1 else 1) else 2
        return formatting.describe(self.trials, [*notes, *self.notes], digits)

    def _row(self, name: str, trials: list[PolicyTrial]) -> dict[str, Any]:
        def columns(measure: str) -> dict[str, float | None]:
            mean, half_width, stderr = summarise(trials, measure)
            found = {measure: mean, f"{measure}_interval": half_width}
            if stderr is not None:
                found[f"{measure}_stderr"] = stderr
            return {key: None if math.isnan(number) else number for key, number in found.items()}

        row: dict[str, Any] = {"policy": name, "seeds": len(trials)}
        if self.simulated:
            row["simulated"] = True
        for measure in MEASURES:
            row |= columns(measure)
        row["judged"] = judged_at(trials)
        return row | columns("shortfall") | {"kept": columns("kept")["kept"]}
