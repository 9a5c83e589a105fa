"""The result of a comparison: each policy's trials, as a table, as JSON and as a picture."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from planners.display import text
from prmdp_gym import Inventory
from prmdp_gym.arrays import FloatArray
from prmdp_gym.io.files import FilePath
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

MEASURES = ("promise", "true_value", "sampled_mean", "worst_case", "regret", "seconds")


class Noise(NamedTuple):
    """How far a simulated figure may be from its expectation."""

    stderr: float
    half_width: float  # of its 95% interval


class Trial(NamedTuple):
    """One policy, judged on one data set."""

    measures: dict[str, float]
    tables: FloatArray | None  # (periods, states, actions); None if it was simulated
    horizon: int | None
    learning_curve: FloatArray | None  # (checkpoints, 2): steps, and the value at the estimate
    noise: dict[str, Noise] | None = None  # of each measure that was simulated
    returns: FloatArray | None = None  # (episodes,): those simulated at the true parameter
    judged: str | None = None  # for an agent, "likeliest action" or "action probabilities"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A row for each policy. All values are from the model's initial distribution.

    The measures are `promise` (a Plan's guarantee; for any other policy, its value at the
    estimate), `true_value`, `sampled_mean` (over members drawn from the set), `worst_case`
    (a proven lower bound), `regret` (against the optimum at the true parameter) and `seconds`.
    With `average` they are rewards a period, and `discount` is 1.

    On an Inventory they are `simulated`, and none is a bound. `worst_case` is then the value at
    the worst member tried, and `regret` is against the best policy in the table.

    Attributes:
        notes: How to read the figures, and whatever biases them, in words.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(2.0, n=20))
        >>> table = planners.compare(mdp, {"idle": [0] * 5}, 2.0, ambiguity, discount=0.9)
        >>> round(table["idle"]["true_value"], 6), table.simulated
        (-50.0, False)
    """

    mdp: MDP | Inventory
    truth: Law | FloatArray  # an Inventory's is the parameter of each season
    discount: float
    trials: dict[str, list[Trial]]  # one for each seed
    average: bool = False
    notes: tuple[str, ...] = ()

    @classmethod
    def join(cls, comparisons: Iterable[Self]) -> Self:
        """Comparisons from several seeds as one, whose rows have intervals."""
        first, *others = comparisons
        trials = {name: list(own) for name, own in first.trials.items()}
        notes = list(first.notes)
        for other in others:
            if (other.discount, other.average) != (first.discount, first.average):
                raise ValueError("comparisons must all have the same discount and average")
            if other.simulated != first.simulated:
                raise ValueError("comparisons must be all simulated or all exact")
            for name, own in other.trials.items():
                trials.setdefault(name, []).extend(own)
            notes += [note for note in other.notes if note not in notes]
        return replace(first, trials=trials, notes=tuple(notes))

    @property
    def simulated(self) -> bool:
        """Whether the figures come from simulation, as they do on an Inventory."""
        return isinstance(self.mdp, Inventory)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Each measure's mean over the seeds, and the half-width of its 95% interval.

        The half-width is under the measure's name and `_interval`. What is unknown is None.
        A simulated row says so, and has each simulation's standard error under `_stderr`. Its
        intervals cover that noise as well as any spread over seeds. Under `judged`, an agent's row
        has "likeliest action" or "action probabilities".
        """
        return [self._row(name, trials) for name, trials in self.trials.items()]

    def __getitem__(self, name: str) -> dict[str, Any]:
        """The row of one policy."""
        return self._row(name, self.trials[name])

    def to_json(self) -> str:
        """The rows as JSON, of format 1."""
        criterion = {"discount": self.discount, "average": self.average}
        caveats = {"simulated": self.simulated, "notes": self.notes}
        return json.dumps({"format": 1, **criterion, **caveats, "policies": self.rows}, indent=2)

    def to_csv(self) -> str:
        """The rows as CSV."""
        return text.to_csv(self.rows)

    def plot(self, path: FilePath | None = None) -> Any:
        """A matplotlib Figure, saved if `path` is given.

        It has the policies, their returns, their values against the true parameter, and the
        learning curves of any agents. With several seeds, the first three show the first seed.
        A simulated comparison has its figures with their intervals, the returns and the curves.
        """
        from planners.evaluation import plots

        terms = {"average": True} if self.average else {"discount": self.discount}
        if isinstance(self.mdp, MDP) and isinstance(self.truth, Law):
            return plots.comparison(self.mdp, self.truth, terms, self.trials, path)
        return plots.simulated_comparison(self.rows, terms, self.trials, path)

    def __repr__(self) -> str:
        rows = self.rows
        largest = max(abs(row["true_value"] or 0) for row in rows)
        digits = 4 if self.discount == 1 and largest < 10 else 2
        header = ["policy", *(measure.replace("_", " ") for measure in MEASURES)]
        cells = [[row["policy"], *(_cell(row, each, digits) for each in MEASURES)] for row in rows]
        unit = ["Values are rewards a period."] if self.average else []
        if any(row["judged"] for row in rows):
            header.append("judged at")
            cells = [[*own, row["judged"] or "-"] for own, row in zip(cells, rows, strict=True)]
        return "\n".join([text.table(header, cells), *unit, *map(text.printable, self.notes)])

    def _row(self, name: str, trials: list[Trial]) -> dict[str, Any]:
        row: dict[str, Any] = {"policy": name, "seeds": len(trials)}
        if self.simulated:
            row["simulated"] = True
        for measure in MEASURES:
            values = np.array([trial.measures[measure] for trial in trials])
            figures = {measure: values.mean(), f"{measure}_interval": noise_of(values).half_width}
            noises = [
                each.noise[measure] for each in trials if each.noise and measure in each.noise
            ]
            if noises:  # seeds may share their random numbers, so this does not average out
                stderr, half_width = np.mean(noises, axis=0)
                over_seeds = figures[f"{measure}_interval"] if len(trials) > 1 else 0
                figures[f"{measure}_interval"] = math.hypot(half_width, over_seeds)
                figures[f"{measure}_stderr"] = stderr
            for key, number in figures.items():
                row[key] = None if math.isnan(number) else float(number)
        ways = sorted({trial.judged for trial in trials if trial.judged})
        row["judged"] = " and ".join(ways) or None
        return row


def noise_of(values: FloatArray) -> Noise:
    """The Noise of the mean of independent values, by Student's t. It is NaN for one value."""
    if len(values) < 2:
        return Noise(math.nan, math.nan)
    stderr = float(values.std(ddof=1)) / math.sqrt(len(values))
    return Noise(stderr, float(special.stdtrit(len(values) - 1, 0.975)) * stderr)


def _cell(row: dict[str, Any], measure: str, digits: int) -> str:
    mean, half_width = row[measure], row[f"{measure}_interval"]
    if mean is None:
        return "-"
    if measure == "seconds":
        return f"{mean:.3g}"
    interval = "" if half_width is None else f" ±{half_width:.{digits}f}"
    return f"{mean:z.{digits}f}{interval}"
