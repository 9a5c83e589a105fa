"""The trade-off between the value at the estimate and the guarantee, for cautions from 0 to 1."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planners.display import text
from planners.evaluation.exact import evaluate
from planners.plans.plan import Plan
from planners.sets.protocol import AmbiguitySet
from planners.solver.solve import CAUTION_NOTE, NoGuaranteeError, solve
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.io.files import FilePath
from prmdp_gym.models.mdp import MDP


@dataclass(frozen=True, eq=False, repr=False)
class Frontier:
    """A plan for each caution. All values are from the model's initial distribution.

    Attributes:
        cautions: (plans,), ascending.
        expected: (plans,), each policy's exact value at the estimate, the set's nominal member.
        guarantee: (plans,), a proven lower bound on its value over the whole set.
        plans: The Plans. If a policy's total reward has no bound over the whole set, its entry is
            None, and its `expected` and `guarantee` are NaN.
        notes: Descriptions of any approximations or caveats in the plans.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(10, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(4.0, n=5))
        >>> trade = planners.frontier(mdp, ambiguity, discount=0.9)
        >>> trade.rows[2]["caution"], trade.plans[2].caution
        (0.5, 0.5)
    """

    cautions: FloatArray
    expected: FloatArray
    guarantee: FloatArray
    plans: tuple[Plan | None, ...]
    notes: tuple[str, ...]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The `caution`, `expected` and `guarantee` of each plan. Unknown values are None."""
        names = "caution", "expected", "guarantee"
        table = np.column_stack([self.cautions, self.expected, self.guarantee])
        known = np.where(np.isnan(table), np.array(None), table).tolist()
        return [dict(zip(names, row, strict=True)) for row in known]

    def to_json(self) -> str:
        """The rows and the notes as JSON. The key "format" holds the version, 1."""
        return json.dumps({"format": 1, "plans": self.rows, "notes": self.notes}, indent=2)

    def to_csv(self) -> str:
        """The rows as CSV."""
        return text.to_csv(self.rows)

    def plot(self, path: FilePath | None = None) -> Any:
        """A matplotlib Figure of the value at the estimate against the guarantee.

        It is saved if `path` is given.
        """
        from planners.display import figures

        figure = figures.new(6.5, 4.5)
        axes = figure.subplots()
        axes.plot(self.guarantee, self.expected, marker="o")
        for point, cautions in self._distinct_points().items():
            label = ", ".join(f"{caution:g}" for caution in cautions)
            axes.annotate(label, point, xytext=(5, 5), textcoords="offset points")
        axes.margins(0.15)
        axes.set_xlabel("guarantee over the whole set")
        axes.set_ylabel("value at the estimate")
        axes.set_title("Plans by caution")
        return figures.save(figure, path)

    def _distinct_points(self) -> dict[tuple[float, float], list[float]]:
        """The cautions at each point of the plot. Several often give the same policy."""
        points: dict[tuple[float, float], list[float]] = {}
        for row in self.rows:
            if row["guarantee"] is not None:
                point = row["guarantee"], row["expected"]
                same = (other for other in points if np.allclose(point, other, atol=1e-5))
                points.setdefault(next(same, point), []).append(row["caution"])
        return points

    def __repr__(self) -> str:
        def cell(value: float | None) -> str:
            return "-" if value is None else f"{value:z#.6g}"

        rows = [
            [f"{row['caution']:g}", cell(row["expected"]), cell(row["guarantee"])]
            for row in self.rows
        ]
        table = text.table(["caution", "value at the estimate", "guarantee"], rows)
        return "\nnote: ".join([table, *map(text.printable, self.notes)])


def frontier(
    mdp: MDP,
    ambiguity: AmbiguitySet,
    *,
    cautions: ArrayLike = (0, 0.25, 0.5, 0.75, 1),
    discount: float | None = None,
    average: bool = False,
    **options: Any,
) -> Frontier:
    """Solve at several cautions, to show the trade-off between nominal value and guarantee.

    Args:
        mdp: The model.
        ambiguity: The set.
        cautions: Each between 0 and 1. They are sorted, and a repeated one is solved once.
        discount: As for `solve`.
        average: As for `solve`.
        **options: Any other arguments of `solve`, such as `horizon` or `method`.

    Returns:
        A Frontier, which prints as a table with a row for each caution.

    Raises:
        ValueError: If an argument is invalid, or as `solve` does.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(10, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(4.0, n=5))
        >>> planners.frontier(mdp, ambiguity, discount=0.9, cautions=[0, 0.5, 1])
        caution  value at the estimate  guarantee
        0                      146.553    53.9598
        0.5                    139.772    64.6681
        1                      120.878    69.0051
    """
    if not isinstance(ambiguity, AmbiguitySet):
        raise ValueError(f"ambiguity must be a ParametricSet or another set, got {ambiguity!r}")
    if "caution" in options:
        raise ValueError("frontier takes a list, cautions=, in place of caution=")
    levels = checks.floats("cautions", cautions)
    if levels.ndim != 1 or not levels.size:
        raise ValueError(f"cautions must be a list of one number or more, got {cautions!r}")
    checks.everywhere("cautions", levels, (levels >= 0) & (levels <= 1), "between 0 and 1")
    levels = np.unique(levels)

    expected, guarantee = np.full((2, len(levels)), np.nan)
    plans: list[Plan | None] = [None] * len(levels)
    notes: list[str] = []
    for i, caution in enumerate(levels.tolist()):
        try:
            plan = plans[i] = solve(
                mdp, ambiguity, discount=discount, average=average, caution=caution, **options
            )
        except NoGuaranteeError:
            notes.append(f"At caution {caution:g}, no total reward is proven over the whole set.")
            continue
        nominal = evaluate(mdp, plan, ambiguity.nominal(mdp), discount=discount, average=average)
        expected[i] = mdp.initial @ nominal
        guarantee[i] = mdp.initial @ plan.guarantee
        notes += [note for note in plan.notes if note != CAUTION_NOTE]
    return Frontier(levels, expected, guarantee, tuple(plans), tuple(dict.fromkeys(notes)))
