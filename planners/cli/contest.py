"""`prmdp compare`: options in, a table out."""

import json
from pathlib import Path
from typing import Any

from planners.baselines import contest, suite_runs, task_names
from planners.baselines.contests import AGENTS
from planners.baselines.extra import has_rl
from planners.cli import output
from planners.display import text
from planners.kernels import jit
from prmdp_gym import checks, newsvendor

_MODEL = (
    "capacity", "demand", "price", "cost", "holding_cost", "stockout_cost", "shortage_cost",
    "order_cost", "lead_time", "max_order",
)  # fmt: skip
_FIXED_BY_TASK = (*_MODEL, "theta", "discount", "alpha", "caution", "samples", "per_pair")
_RESULTS = Path("prmdp-results")


def run(options: dict[str, Any], given: list[str]) -> None:
    """Run `prmdp compare`. `given` names the options that the user typed."""
    if options["json"] and options["csv"]:
        raise ValueError("give --json or --csv, not both; --output can write the other")
    output.check_targets(options["output"], options["plot"])
    if options["task"] is None:
        _refuse(given, ("jobs", "results"), "goes with --task; add that, or leave it out")
        saver = _on_newsvendor(options)
    else:
        _refuse(given, _FIXED_BY_TASK, "is fixed by the task; leave it out, or leave out --task")
        _refuse(given, ("plot",), "does not go with --task; --output writes the figures")
        saver = _on_suite(options)
    if options["agents"] is None and not has_rl():
        output.warn("note", 'No RL agent took part; they need the extra `rl`: pip install ".[rl]"')
    saver.finish()


def _refuse(given: list[str], names: tuple[str, ...], reason: str) -> None:
    for name in given:
        if name in names:
            raise ValueError(f"--{name.replace('_', '-')} {reason}")


def _on_newsvendor(options: dict[str, Any]) -> output.Saver:
    theta = options["theta"] or None
    result = contest(
        newsvendor(**{name: options[name] for name in _MODEL}),
        theta[0] if theta and len(theta) == 1 else theta,
        discount=options["discount"],
        n=checks.integer("--samples", options["samples"], low=1),
        pooled=not options["per_pair"],
        seeds=range(checks.integer("--seeds", options["seeds"], 1, 10**6)),
        agents=_agents(options["agents"], ["ppo"]),
        steps=options["steps"],
        alpha=options["alpha"],
        kind="likelihood",
        caution=options["caution"],
    )
    saver = output.Saver()
    saver.save(options["output"], lambda to: output.write_result(to, result.to_json, result.to_csv))
    saver.save(options["plot"], result.plot)
    if options["csv"]:
        print(result.to_csv(), end="")
    elif options["json"]:
        print(result.to_json())
    else:
        print(f"{result}\n\nDiscounted values from no stock: means over seeds, with 95% intervals.")
    return saver


def _on_suite(options: dict[str, Any]) -> output.Saver:
    task = checks.choice("--task", options["task"], (*task_names(), "all"))
    seeds = range(checks.integer("--seeds", options["seeds"], 1, 10**4))
    jobs = jit.default_threads() if options["jobs"] is None else options["jobs"]
    jobs = checks.integer("--jobs", jobs, low=1)
    folder = options["results"] or _RESULTS
    agents = _agents(options["agents"], ["ppo", "ppo-adversary"])
    tasks = task_names() if task == "all" else [task]
    runs = suite_runs.runs_of(tasks, seeds, agents, options["steps"])
    done = len(suite_runs.kept(runs, folder))
    output.warn("note", f"Runs are kept in {folder}, where {done} of {len(runs)} are already done.")
    rows = suite_runs.summary(suite_runs.complete(runs, folder, jobs))

    as_json, as_csv = json.dumps({"format": 1, "policies": rows}, indent=2), text.to_csv(rows)
    saver = output.Saver()
    saver.save(
        options["output"], lambda to: output.write_result(to, lambda: as_json, lambda: as_csv)
    )
    if options["csv"]:
        print(as_csv, end="")
    else:
        print(as_json if options["json"] else _suite_table(rows))
    return saver


def _suite_table(rows: list[dict[str, Any]]) -> str:
    def cell(row: dict[str, Any], measure: str) -> str:
        mean, half_width = row[measure], row[f"{measure}_interval"]
        form = ".1%" if measure.endswith("share") else ".2f"
        if mean is None:
            return "-"
        return f"{mean:z{form}}" + ("" if half_width is None else f" ±{half_width:{form}}")

    measures = suite_runs.MEASURES
    header = ["policy", *(measure.replace("_", " ") for measure in measures), "judged at"]
    parts = []
    for task in dict.fromkeys(row["task"] for row in rows):
        cells = [
            [row["policy"], *(cell(row, each) for each in measures), row["judged"] or "-"]
            for row in rows
            if row["task"] == task
        ]
        parts.append(f"{task}\n{text.table(header, cells)}")
    legend = (
        "Means over seeds, with 95% intervals. A share is 0 at the task's baseline, and 100% at\n"
        "the optimum. A task with no tables is simulated, and its 100% is the best known rule."
    )
    return "\n\n".join([*parts, legend])


def _agents(names: str | None, usual: list[str]) -> list[str]:
    if names is None:
        return usual if has_rl() else []
    listed = [name.strip() for name in names.lower().split(",")]
    if listed == ["none"]:
        return []
    return list(AGENTS) if listed == ["all"] else listed
