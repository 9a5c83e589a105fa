"""Run the suite of tasks, and write its tables and pictures in docs/comparing.md."""

import argparse
from pathlib import Path

import numpy as np

import planners
from benchmarks.timing import DOCS, publish, say, table
from planners.baselines import SuiteScores, Task, data_efficiency, task_names, train_agent
from planners.baselines.kept_runs import KeptRun
from planners.baselines.suite import AGENT_STEPS
from planners.baselines.suite_runs import SuiteRun
from planners.baselines.suite_scores import share_in_words
from planners.display import figures
from planners.evaluation.compare.trials import noise_of
from planners.kernels import jit
from prmdp_gym import newsvendor

_COLUMNS = {
    "Robust": ("robust", None),
    "Nominal": ("nominal", None),
    "Base stock": ("base stock", None),
    "Q-learning": ("q-learning", "likeliest action"),
    "PPO": ("ppo", "likeliest action"),
    "Adversarial PPO": ("ppo-adversary", "likeliest action"),
    "Adversarial PPO, at its probabilities": ("ppo-adversary", "action probabilities"),
}
_STEPS = 40_000  # of a neural agent on a task with tables
_KNOWN_DEMAND_STEPS = 120_000
_PARTS = "tasks", "known-demand", "efficiency"
_PICTURED = "binomial-v1", "poisson-v1"


def shares(scores: SuiteScores, measure: str, share: str) -> str:
    """A row for each task: the raw value, and the share in percent. Then the mean share."""
    rows = {(row["task"], row["policy"], row["judged"]): row for row in scores.rows}
    overall = {(row["policy"], row["judged"]): row for row in scores.aggregate}

    def cell(task: str, column: tuple[str, str | None]) -> str:
        row = rows.get((task, *column))
        return "" if row is None else f"{row[measure]:.5g}<br>{share_in_words(row, share)}"

    def mean(column: tuple[str, str | None]) -> str:
        row = overall[column]
        return share_in_words(row, share) if row["tasks"] == len(task_names()) else ""

    columns = _COLUMNS.values()
    lines = [[f"`{task}`", *(cell(task, column) for column in columns)] for task in task_names()]
    return table(["Task", *_COLUMNS], [*lines, ["Mean of all tasks", *map(mean, columns)]])


def tasks(options: argparse.Namespace) -> list[KeptRun]:
    """Every method on every task, with ten seeds."""
    results = {}
    for task in task_names():
        steps = options.steps or (None if task in AGENT_STEPS else _STEPS)
        for agents, own_steps in (["q-learning"], options.steps), (["ppo", "ppo-adversary"], steps):
            suite = SuiteRun([task], agents, range(10), None, own_steps, options.results)
            suite.complete(options.jobs)
            results |= {run: suite.done[run] for run in suite.runs}
    return list(results.values())


def efficiency(page: Path | None) -> None:
    """Regret against the number of observations, on the default newsvendor."""
    curve = data_efficiency(newsvendor(14, "poisson"), 7.0, discount=0.95, seeds=range(100))
    cells = {
        (row["policy"], row["n"]): f"{row['regret']:.1f} ± {row['regret_interval']:.1f}"
        for row in curve.rows
    }
    names, sizes = (dict.fromkeys(keys) for keys in zip(*cells, strict=True))
    lines = [[name, *(cells[name, n] for n in sizes)] for name in names]
    publish(page, "efficiency", table(["Observations", *(f"{n:,}" for n in sizes)], lines))
    if page:
        curve.plot(DOCS / "images/efficiency.png")


def draw(results: list[KeptRun], path: Path) -> None:
    """The worst case during training, as a share of the gap, for each seed."""
    figure = figures.new(9, 3.4)
    for axes, name in zip(figure.subplots(1, 2, sharey=True), _PICTURED, strict=True):
        for result in results:
            settings = result["settings"]
            if (settings["task"], settings["method"]) == (name, "ppo-adversary"):
                low, high = result["scales"]["worst_case"]
                steps, values = np.transpose(result["worst_case_curve"])
                share = 100 * (values - low) / (high - low)
                label = None if settings["seed"] else "adversarial PPO, each seed"
                axes.plot(steps / 1000, share, color="tab:blue", alpha=0.6, label=label)
        axes.axhline(100, color="black", linestyle="--", linewidth=1, label="robust optimum")
        axes.axhline(0, color="grey", linestyle=":", label="nominal plan")
        axes.set(title=name, xlabel="thousands of steps")
    figure.axes[0].set_ylabel("worst case, % of the gap")
    figure.axes[1].legend(loc="center right")
    figures.save(figure, path)


def known_demand(seeds: range, steps: int | None) -> str:
    """Costs at lead time 6 when the parameter is known, as the literature reports them."""
    task = Task("lead-time-6-v1")
    terms = {"average": True, "under": task.theta, "episodes": 1000}
    costs, steps = [], steps or _KNOWN_DEMAND_STEPS
    for seed in seeds:
        agent = train_agent(task.mdp, "ppo", task.theta, average=True, seed=seed, steps=steps)
        costs.append(-planners.rollout(task.mdp, agent, **terms).mean)
        say(f"lead time 6, seed {seed}: cost {costs[-1]:.3f}")
    mean, half_width = np.mean(costs), noise_of(np.array(costs)).half_width
    return (
        f"Trained for {steps:,} steps at the truth of `lead-time-6-v1`, PPO costs {mean:.2f}"
        f" ± {half_width:.2f}\nper period. That is {mean / 7.26 - 1:.1%} above the best capped "
        "base-stock rule's 7.26; plain base stock costs 7.89."
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.suite", description=__doc__)
    parser.add_argument("--jobs", type=int, default=jit.default_threads(), help="the cores to use")
    parser.add_argument("--results", type=Path, default="prmdp-results", help="it resumes from it")
    parser.add_argument("--only", choices=_PARTS, help="run one part")
    parser.add_argument("--steps", type=int, help="a trial with so many steps; writes no page")
    options = parser.parse_args()
    page = None if options.steps else DOCS / "comparing.md"
    if options.only in (None, "tasks"):
        results = tasks(options)
        scores = SuiteScores(results)
        publish(page, "worst case", shares(scores, "worst_case", "worst_share_of_means"))
        publish(page, "true value", shares(scores, "true_value", "true_share_of_means"))
        if page:
            draw(results, DOCS / "images/adversary.png")
    if options.only in (None, "known-demand"):
        publish(page, "known demand", known_demand(range(3), options.steps))
    if options.only in (None, "efficiency"):
        efficiency(page)


if __name__ == "__main__":
    main()
