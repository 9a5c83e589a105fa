"""Run the suite of tasks, and write its table and its picture in docs/evaluation.md."""

import argparse
import os
from pathlib import Path

import numpy as np

import planners
from benchmarks.timing import DOCS, publish, say, table
from planners.baselines import Task, suite_runs, task_names, train_agent
from planners.baselines.suite_runs import Result
from planners.display import figures
from planners.evaluation.trials import noise_of

_COLUMNS = {
    "Robust": ("robust", None),
    "Nominal": ("nominal", None),
    "Base stock": ("base stock", None),
    "PPO, likeliest": ("ppo", "likeliest action"),
    "Adversarial PPO, likeliest": ("ppo-adversary", "likeliest action"),
    "Adversarial PPO, probabilities": ("ppo-adversary", "action probabilities"),
}
_STEPS = 40_000
_MORE_STEPS = {"lead-time-6-v1": 60_000}
_KNOWN_DEMAND_STEPS = 120_000
_PICTURED = "binomial-v1", "poisson-v1"


def shares(results: list[Result]) -> str:
    """Two rows for each task, in percent."""
    rows = {(row["task"], row["policy"], row["judged"]): row for row in suite_runs.summary(results)}

    def cell(key: tuple[str, str, str | None], share: str) -> str:
        if key not in rows or rows[key][share] is None:
            return ""
        return f"{100 * rows[key][share]:z.1f} ± {100 * rows[key][f'{share}_interval']:.1f}"

    lines = [
        [f"`{task}`", label, *(cell((task, *column), share) for column in _COLUMNS.values())]
        for task in dict.fromkeys(key[0] for key in rows)
        for label, share in (("worst", "worst_share"), ("true", "true_share"))
    ]
    return table(["Task", "Share", *_COLUMNS], lines)


def draw(results: list[Result], path: Path) -> None:
    """The worst case during training, as a share of the gap, for each seed."""
    figure = figures.new(9, 3.4)
    for axes, name in zip(figure.subplots(1, 2, sharey=True), _PICTURED, strict=True):
        for result in results:
            settings = result["settings"]
            if (settings["task"], settings["method"]) == (name, "ppo-adversary"):
                low, high = Task(name, settings["seed"]).scales["worst_case"]
                steps, values = np.transpose(result["worst_case_curve"])
                share = 100 * (values - low) / (high - low)
                axes.plot(steps / 1000, share, label=f"adversarial PPO, seed {settings['seed']}")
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
        f" ± {half_width:.2f}\na period. That is {mean / 7.26 - 1:.1%} above the best capped "
        "base-stock rule's 7.26; plain base stock costs 7.89."
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.suite", description=__doc__)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="the cores to use")
    parser.add_argument("--results", type=Path, default="prmdp-results", help="it resumes from it")
    parser.add_argument("--only", choices=("tasks", "known-demand"), help="run one part")
    parser.add_argument("--steps", type=int, help="a trial with so many steps; writes no page")
    options = parser.parse_args()
    page, seeds = None if options.steps else DOCS / "evaluation.md", range(3)
    if options.only in (None, "tasks"):
        runs = []
        for task in task_names():
            steps = options.steps or _MORE_STEPS.get(task, _STEPS)
            runs += suite_runs.runs_of([task], seeds, ["ppo", "ppo-adversary"], steps)
        results = suite_runs.complete(runs, options.results, options.jobs)
        publish(page, "suite", shares(results))
        if page:
            draw(results, DOCS / "images/adversary.png")
    if options.only in (None, "known-demand"):
        publish(page, "known demand", known_demand(seeds, options.steps))


if __name__ == "__main__":
    main()
