"""Methods on the suite's tasks, run in parallel. Each result is kept in a file of its own."""

import functools
import importlib.metadata
import json
import os
from collections.abc import Sequence
from concurrent.futures import as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from planners import processes
from planners.baselines.contests import ADVERSARIAL, AGENTS, train_named
from planners.baselines.extra import require_rl
from planners.baselines.suite import Task
from planners.display import progress
from planners.evaluation.trials import noise_of
from prmdp_gym import checks
from prmdp_gym.io import files

MEASURES = ("worst_case", "worst_share", "true_value", "true_share")
Result = dict[str, Any]  # `settings`, `scores` for each way of judging, and `worst_case_curve`

_task = functools.lru_cache(maxsize=32)(Task)  # so that a process finds a task's scales once


class Run(NamedTuple):
    """One method on one data set."""

    task: str
    seed: int
    method: str
    steps: int | None = None  # an agent's, if not its default

    @property
    def settings(self) -> dict[str, Any]:
        """All that a kept result must share with this run."""
        return self._asdict() | {"version": _version()}

    def path(self, folder: Path) -> Path:
        return folder / f"{self.task}-seed{self.seed}-{self.method.replace(' ', '-')}.json"


def runs_of(
    tasks: Sequence[str], seeds: Sequence[int], agents: Sequence[str], steps: int | None = None
) -> list[Run]:
    """The planners, the rules and these agents, on each task and seed."""
    for name in agents:
        checks.choice("each agent", name, AGENTS + ADVERSARIAL)
        require_rl()
    if steps is not None:
        checks.integer("steps", steps, low=1)
    runs = []
    for task in tasks:
        for seed in seeds:
            runs += [Run(task, seed, name) for name in _task(task, 0).planners]
            runs += [Run(task, seed, name, steps) for name in agents]
    return list(dict.fromkeys(runs))


def kept(runs: Sequence[Run], folder: Path) -> dict[Run, Result]:
    """The results that the folder has already.

    Raises:
        ValueError: If one cannot be read, or was made with other settings or another version.
    """
    return {run: _read(run, run.path(folder)) for run in runs if run.path(folder).exists()}


def complete(runs: Sequence[Run], folder: Path, jobs: int) -> list[Result]:
    """The result of each run. Those that the folder lacks are made, and kept as each ends."""
    done = kept(runs, folder)
    left = [run for run in runs if run not in done]
    folder.mkdir(parents=True, exist_ok=True)
    if left and not os.access(folder, os.W_OK):
        raise ValueError(f"{folder} is read-only; keep the results in another folder")
    if min(jobs, len(left)) > 1:
        _in_parallel(left, folder, min(jobs, len(left)))
    else:
        with progress.status(None) as say:
            for count, run in enumerate(left, 1):
                say(f"run {count} of {len(left)}")
                _perform(run, folder)
    return list(kept(runs, folder).values())


def summary(results: Sequence[Result]) -> list[dict[str, Any]]:
    """A row for each task, method and way of judging: means over seeds, with 95% intervals."""
    groups: dict[tuple[str, str, str | None], list[dict[str, Any]]] = {}
    for result in results:
        settings = result["settings"]
        for score in result["scores"]:
            key = settings["task"], settings["method"], score["judged"]
            groups.setdefault(key, []).append(score)
    rows = []
    for (task, method, judged), scores in groups.items():
        row: dict[str, Any] = {"task": task, "policy": method, "judged": judged}
        row["seeds"] = len(scores)
        for measure in MEASURES:
            values = np.array([score[measure] for score in scores], float)
            figures = {measure: values.mean(), f"{measure}_interval": noise_of(values).half_width}
            row |= {key: None if np.isnan(own) else float(own) for key, own in figures.items()}
        rows.append(row)
    return rows


@functools.cache
def _version() -> str:
    try:
        return importlib.metadata.version("prmdp")
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _read(run: Run, path: Path) -> Result:
    remedy = "delete it, or keep these results in another folder"
    try:
        result: Result = json.loads(path.read_text("utf-8"))
        settings = dict(result["settings"])
        whole = all({*MEASURES, "judged"} <= set(score) for score in result["scores"])
    except (ValueError, KeyError, TypeError):
        whole = False
    if not whole:
        raise ValueError(f"{path} is not a result of the suite; {remedy}")
    for name, wanted in run.settings.items():
        if settings.get(name) != wanted:
            theirs, ours = ("default" if x is None else x for x in (settings.get(name), wanted))
            raise ValueError(f"{path} was made with {name}={theirs}, not {ours}; {remedy}")
    return result


def _perform(run: Run, folder: Path) -> None:
    task = _task(run.task, run.seed)
    result: Result = {"settings": run.settings}
    if run.method in task.planners:
        result["scores"] = [task.score(task.planned(run.method))]
    else:
        options = {"steps": run.steps, "seed": run.seed, **task.criterion}
        agent = train_named(run.method, task.mdp, task.ambiguity, **options)
        result["scores"] = [task.score(agent, deterministic) for deterministic in (True, False)]
        if run.method in ADVERSARIAL:
            result["worst_case_curve"] = agent.worst_case_curve.tolist()
    with files.replacing(run.path(folder)) as stream:
        stream.write(json.dumps(result).encode())


def _in_parallel(runs: Sequence[Run], folder: Path, jobs: int) -> None:
    try:
        with processes.pool(jobs) as pool, progress.status(None) as say:
            futures = [pool.submit(_perform, run, folder) for run in runs]
            for count, future in enumerate(as_completed(futures), 1):
                future.result()
                say(f"{count} of {len(runs)} runs done")
    except BrokenProcessPool:
        raise OSError(
            "a worker process died, perhaps for lack of memory; run again with fewer jobs, "
            f"which resumes from {folder}"
        ) from None
