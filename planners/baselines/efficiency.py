"""`data_efficiency`: regret against the number of real observations."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from planners.agents.policies import as_tables
from planners.baselines import q_learning
from planners.baselines.agents import ALGORITHMS, train_for
from planners.baselines.contests import draw_estimate, is_shared, true_law
from planners.baselines.entrants import entrants_of, seed_list
from planners.display import progress, text
from planners.evaluation.compare.trials import noise_of
from planners.evaluation.exact import optimum
from planners.sets.parametric import ParametricSet
from planners.solver.criteria import criterion_for
from planners.solver.solve import solve_for
from planners.solver.undiscounted.endless import EndlessError
from prmdp_gym import ParametricMDP, checks
from prmdp_gym.io.files import FilePath

_PLANNERS = ("robust", "nominal")
_KNOWLEDGE = (
    "The planners know the model's form: its transitions and rewards for each outcome, and the "
    "family of the distribution. They see n outcomes in full, so demand is not censored by the "
    "stock. The agents know only the states and actions, and take n steps in the true environment."
)
_NEURAL = (
    "Neural agents learn in batches of up to 2,048 steps, and nothing from a batch that n cuts "
    "short. They are also told the mean and spread of the rewards."
)


@dataclass(frozen=True, eq=False, repr=False)
class DataEfficiency:
    """The result of `data_efficiency`. It prints as a table.

    Attributes:
        rows: One for each policy and size: `policy`, `n`, the mean `regret` over the seeds, and
            `regret_interval`, the half-width of its 95% interval. Unknown values are None.
        best: The optimum at the true parameter, from which regret is measured.
        notes: What each method knows, in words.
    """

    rows: list[dict[str, Any]]
    best: float
    notes: tuple[str, ...]

    def to_json(self) -> str:
        """The rows and the notes as JSON. The key "format" holds the version, 1."""
        content = {"best": self.best, "notes": self.notes, "policies": self.rows}
        return json.dumps({"format": 1, **content}, indent=2)

    def to_csv(self) -> str:
        """The rows as CSV."""
        return text.to_csv(self.rows)

    def plot(self, path: FilePath | None = None) -> Any:
        """A matplotlib Figure with logarithmic axes, saved if `path` is given.

        The axis of regret turns linear near 0, so that an optimal policy can be shown.
        """
        from planners.display import figures

        figure = figures.new(7.5, 5)
        axes = figure.subplots()
        for name, rows in self._by_policy().items():
            columns = [[row[key] for row in rows] for key in ("n", "regret", "regret_interval")]
            n, regret, half_width = np.array(columns, float)
            errors = [np.minimum(half_width, regret), half_width]
            axes.errorbar(n, regret, errors, fmt="o-", capsize=3, label=figures.label(name))
        largest = max(row["regret"] or 0 for row in self.rows) or 1
        axes.set_xscale("log")
        axes.set_yscale("symlog", linthresh=10.0 ** (math.floor(math.log10(largest)) - 3))
        axes.set(
            xlabel="real observations", ylabel="regret, with 95% intervals", ylim=(0, 3 * largest)
        )
        axes.set_title("The planners know the model's form; the agents do not")
        axes.legend()
        return figures.save(figure, path)

    def __repr__(self) -> str:
        digits = 4 if abs(self.best) < 10 else 2

        def cell(row: dict[str, Any]) -> str:
            mean, half_width = row["regret"], row["regret_interval"]
            interval = "" if half_width is None else f" ±{half_width:.{digits}f}"
            return "-" if mean is None else f"{mean:.{digits}f}{interval}"

        columns = self._by_policy()
        lines = zip(*columns.values(), strict=True)
        cells = [[f"{rows[0]['n']:,}", *map(cell, rows)] for rows in lines]
        legend = (
            f"Exact regret against the optimum of {self.best:.{digits}f} at the true parameter: "
            "means over seeds, with 95% intervals."
        )
        table = text.narrow_table(["observations", *columns], cells)
        return f"{table}\n\n{text.wrapped(legend, *self.notes)}"

    def _by_policy(self) -> dict[str, list[dict[str, Any]]]:
        columns: dict[str, list[dict[str, Any]]] = {}
        for row in self.rows:
            columns.setdefault(row["policy"], []).append(row)
        return columns


def data_efficiency(
    mdp: ParametricMDP,
    theta: Any = None,
    *,
    discount: float | None = None,
    sizes: Sequence[int] = (10, 100, 1000, 10**4, 10**5, 10**6),
    seeds: Sequence[int] = range(20),
    agents: Sequence[str] = (q_learning.NAME,),
    alpha: float = 0.05,
    kind: str = "likelihood",
    average: bool = False,
) -> DataEfficiency:
    """Measure each method's exact regret at the true parameter, against the amount of data.

    For each size n, the robust and the nominal planner see n outcomes, and each model-free agent
    takes n steps in the true environment. The planners also know the model's form, and the agents
    do not. So the gap between them measures what that knowledge is worth.

    Args:
        mdp: The model.
        theta: The true parameter, one for all pairs. By default it is the model's own.
        discount: The same for every method. With 1, the total reward of an episode.
        sizes: The numbers of observations.
        seeds: Each size is run once per seed.
        agents: Any of "q-learning", "ppo", "a2c" and "dqn". Your own functions are not accepted,
            since their number of steps cannot be limited.
        alpha: As for `ParametricSet`.
        kind: As for `ParametricSet`.
        average: True for the long-run reward per period, with no discount.

    Returns:
        A DataEfficiency, with `rows`, `plot`, `to_csv` and `to_json`.

    Raises:
        ValueError: If an argument is invalid.
        ImportError: If an agent needs stable-baselines3, and that is not installed.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> curve = planners.baselines.data_efficiency(mdp, 2.0, discount=0.9, sizes=[100])
        >>> robust, nominal, q_learning = (row["regret"] for row in curve.rows)
        >>> q_learning > nominal
        True
    """
    truth = true_law(mdp, theta)
    if not is_shared(truth):
        raise ValueError("theta must be one parameter for all pairs, since the samples are pooled")
    if not hasattr(sizes, "__len__") or not len(sizes):
        raise ValueError(f"sizes must be a list of numbers of observations, got {sizes!r}")
    sizes = sorted({checks.integer("each size", n, low=1) for n in sizes})
    checks.memory(f"a sample with n={sizes[-1]}", 40.0 * sizes[-1])
    seeds = seed_list("seeds", seeds)
    algorithms = {
        entrant.name: checks.choice("each agent", entrant.algorithm, ALGORITHMS)
        for entrant in entrants_of(agents)
    }
    criterion = criterion_for(mdp, discount, average=average)
    criterion.check_episodes_can_end(mdp, mdp.initial > 0)
    best = float(mdp.initial @ optimum(mdp, truth, criterion).values)

    def values_after(n: int, seed: int) -> list[float]:
        fit = draw_estimate(mdp, truth.theta, n, True, seed)
        planned = [planned_value(each) for each in (ParametricSet(fit, alpha, kind), fit)]
        return planned + [value(learn(algorithm, n, seed)) for algorithm in algorithms.values()]

    def value(policy: Any) -> float:
        return criterion.value_from_start(as_tables(mdp, policy)[0], truth)

    def planned_value(ambiguity: Any) -> float:
        try:
            return value(solve_for(criterion, mdp, ambiguity))
        except EndlessError:
            return math.nan

    def learn(algorithm: str, n: int, seed: int) -> Any:
        return train_for(criterion, mdp, algorithm, truth, n, seed, strict=True)

    names = [*_PLANNERS, *algorithms]
    values = np.empty((len(names), len(sizes), len(seeds)))
    with progress.status(None) as say:
        for size, seed in np.ndindex(len(sizes), len(seeds)):
            say(f"n = {sizes[size]:,}, seed {seed + 1} of {len(seeds)}")
            values[:, size, seed] = values_after(sizes[size], seeds[seed])

    rows = []
    for name, by_size in zip(names, np.maximum(best - values, 0), strict=True):
        for n, regrets in zip(sizes, by_size, strict=True):
            summary = {"regret": regrets.mean(), "regret_interval": noise_of(regrets).half_width}
            known = {key: None if math.isnan(x) else float(x) for key, x in summary.items()}
            rows.append({"policy": name, "n": n} | known)
    notes = [_KNOWLEDGE]
    if set(algorithms.values()) - {q_learning.NAME}:
        notes.append(_NEURAL)
    if np.isnan(values).any():
        notes.append("A regret is left blank where some seed gave no policy that is sure to end.")
    return DataEfficiency(rows, best, tuple(notes))
