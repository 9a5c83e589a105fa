"""`run_suite`: run methods on the suite's tasks in parallel, and save each run when it ends."""

import collections
import functools
import hashlib
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from planners import workers
from planners.agents.kinds import is_agent
from planners.baselines import kept_runs, q_learning
from planners.baselines.entrants import Agents, Entrant, check_seeds, entrants_of
from planners.baselines.kept_runs import KeptRun, Run
from planners.baselines.suite import AGENT_STEPS, Task, task_names
from planners.baselines.suite_scores import SuiteScores
from planners.display import progress, text
from planners.kernels.dependencies import names_in
from planners.solver.criteria import criterion_for
from prmdp_gym import Inventory, __version__, checks
from prmdp_gym.io.files import FilePath

_task = functools.lru_cache(maxsize=32)(Task)  # so that a process finds a task's scales once


def run_suite(
    tasks: Sequence[str] | None = None,
    *,
    agents: Agents = (),
    seeds: Sequence[int] = range(10),
    agent_seeds: Sequence[int] | None = None,
    steps: int | None = None,
    results: FilePath = "prmdp-results",
    jobs: int = 1,
    scheduler: str | None = None,
) -> SuiteScores:
    """Score the planners, the ordering rules and any agents on tasks of the suite.

    Each finished run is saved in the folder `results`, so the same call resumes after a failure. A
    saved run of your own function is rejected if the function's module has since been edited. For a
    function in a script, only edits to the function, or to a number that it refers to, are
    detected. After any other change, give the function a new name.

    A saved run with other `steps` is rejected too. Runs that another version of prmdp saved are
    used, with a note that names the version.

    Args:
        tasks: Some of `task_names()`; by default all.
        agents: Built-in algorithms and your own functions, as for `contest`.
        seeds: Each task gets one data set per seed. Cite results from at least 10.
        agent_seeds: The seeds on which neural agents and your functions run; by default all.
        steps: The training steps of each built-in agent. The default depends on the task.
        results: The folder to keep runs in, and to resume from.
        jobs: As for `contest`.
        scheduler: As for `contest`. The workers need no access to `results`.

    Returns:
        The scores, which print as a table for each task.

    Raises:
        ValueError: If an argument is invalid, a kept run is damaged or has other settings, or your
            function raises or returns no policy.
        ImportError: If an agent needs stable-baselines3, and that is not installed.
        OSError: If the workers fail, or a run cannot be kept.

    Example:
        >>> import tempfile, planners
        >>> def admit_all(env, ambiguity, seed):
        ...     return lambda queue: env.action_space.n - 1
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     scores = planners.baselines.run_suite(
        ...         ["queue-v1"], agents=[admit_all], seeds=range(2), results=folder
        ...     )
        >>> [row["policy"] for row in scores.rows]
        ['robust', 'nominal', 'admit_all']
    """
    suite = SuiteRun(tasks, agents, seeds, agent_seeds, steps, Path(results))
    return suite.complete(checks.integer("jobs", jobs, low=1), scheduler)


class SuiteRun:
    """The requested runs, and which of them are already saved in the results folder."""

    def __init__(
        self,
        tasks: Sequence[str] | None,
        agents: Agents,
        seeds: Sequence[int],
        agent_seeds: Sequence[int] | None,
        steps: int | None,
        folder: Path,
    ) -> None:
        tasks = task_names() if tasks is None else [tasks] if isinstance(tasks, str) else tasks
        if not len(tasks):
            raise ValueError("tasks must not be empty")
        seeds, slow_seeds = check_seeds(seeds, agent_seeds)
        steps = None if steps is None else checks.integer("steps", steps, low=1)
        self.entrants = {entrant.name: entrant for entrant in entrants_of(agents)}
        self.folder, self.notes = folder, []
        runs = []
        for name in tasks:
            task, entrants = _task(name, 0), list(self.entrants.values())
            if isinstance(task.mdp, Inventory) and any(each.is_tabular for each in entrants):
                self.notes.append(f"On {name}, {q_learning.NEEDS_TABLES}; it is left out.")
                entrants = [each for each in entrants if not each.is_tabular]
            for seed in seeds:
                runs += [Run(name, seed, planner) for planner in task.planners]
                runs += [
                    Run(name, seed, each.name, steps if each.is_built_in else None, _source(each))
                    for each in entrants
                    if each.is_tabular or seed in slow_seeds
                ]
        self.runs = list(dict.fromkeys(runs))
        if len({str(run.path(folder)).casefold() for run in self.runs}) < len(self.runs):
            raise ValueError("two methods' names differ only in case or in spaces; rename one")
        self.done = kept_runs.read(self.runs, folder)
        self.notes += _notes_on_versions(self.done)
        if reused := sum(bool(run.source) for run in self.done):
            self.notes.append(
                f"Your own functions were not run again for {text.counted(reused, 'saved run')}. "
                "If you have changed code that they call, use another folder for the results."
            )

    def complete(self, jobs: int, scheduler: str | None = None) -> SuiteScores:
        """Perform the missing runs, and score them all."""
        left = [run for run in self.runs if run not in self.done]
        self.folder.mkdir(parents=True, exist_ok=True)
        if left and not os.access(self.folder, os.W_OK):
            raise ValueError(f"{self.folder} is read-only; keep the results in another folder")
        # A user's function has its first run at once, so that a fault in it shows early.
        first_runs = {run.method: run for run in reversed(left) if run.source}
        left.sort(key=lambda run: first_runs.get(run.method) != run)
        with progress.status(None) as say:

            def keep(index: int, result: KeptRun) -> None:
                kept_runs.write(left[index], result, self.folder)
                self.done[left[index]] = result
                say(f"{len(self.done)} of {len(self.runs)} runs done")

            perform = functools.partial(_perform, self.entrants)
            if failure := workers.run(perform, left, keep, jobs, scheduler):
                raise OSError(f"{failure}. The same command resumes from {self.folder}")
        for run, result in self.done.items():
            if "scales" not in result:
                result["scales"] = _task(run.task, run.seed).scales
        return SuiteScores([self.done[run] for run in self.runs], self.notes)


def _perform(entrants: Mapping[str, Entrant], run: Run) -> KeptRun:
    task = _task(run.task, run.seed)
    result: KeptRun = {"settings": kept_runs.settings_of(run), "scores": [], "scales": task.scales}
    if run.method not in entrants:
        result["scores"] = [task.score(task.planned(run.method))]
        return result
    entrant, steps = entrants[run.method], run.steps or AGENT_STEPS.get(run.task)
    criterion = criterion_for(task.mdp, **task.criterion)
    policy, _ = entrant.train(task.mdp, task.ambiguity, run.seed, steps, criterion)
    has_probabilities = is_agent(policy) and hasattr(policy, "policy")
    ways = (True, False) if has_probabilities else (True,)
    try:
        result["scores"] = [task.score(policy, deterministic) for deterministic in ways]
    except ValueError as error:
        raise ValueError(f"agent {run.method!r} cannot be scored on {task!r}: {error}") from error
    if entrant.is_adversarial:
        result["worst_case_curve"] = policy.worst_case_curve.tolist()
    return result


def _source(entrant: Entrant) -> str | None:
    """A fingerprint that distinguishes entrants with the same name."""
    if isinstance(entrant.algorithm, str):
        return None if entrant.algorithm == entrant.name else entrant.algorithm
    return hashlib.sha256(_code_of(entrant.algorithm).encode()).hexdigest()[:16]


def _code_of(function: Callable[..., Any]) -> str:
    """Return the source of a function's module, and the constants that the function refers to.

    For a script or a notebook only the function's own source is used, because the module also
    contains the call to the suite.
    """
    if isinstance(function, functools.partial):
        return _code_of(function.func) + _plain([*function.args, *function.keywords.items()])
    if not inspect.isfunction(function):  # a bound method, or an object that can be called
        owner = getattr(function, "__self__", function)
        method = getattr(function, "__func__", type(function).__call__)
        code = _code_of(method) if inspect.isfunction(method) else type(owner).__qualname__
        return code + _plain(list(getattr(owner, "__dict__", {}).items()))
    in_script = function.__module__ == "__main__"
    try:
        code = inspect.getsource(function)
        code += "" if in_script else inspect.getsource(inspect.getmodule(function) or function)
    except OSError:  # it was typed at a prompt
        code = function.__code__.co_code.hex() + _plain(function.__code__.co_consts)
    named = [(name, function.__globals__.get(name)) for name in names_in(function.__code__)]
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return code + _plain([*named, *closure, function.__defaults__])


def _plain(values: Sequence[Any]) -> str:
    """The repr of `values`, keeping only numbers, strings and tuples of these."""

    def is_plain(value: Any) -> bool:
        if isinstance(value, tuple):
            return all(map(is_plain, value))
        return isinstance(value, int | float | str)

    return repr([value for value in values if is_plain(value)])


def _notes_on_versions(done: Mapping[Run, KeptRun]) -> list[str]:
    versions = collections.Counter(str(result["settings"]["version"]) for result in done.values())
    notes = [
        f"Made by prmdp {version}, not {__version__}: {text.counted(count, 'kept run')}."
        for version, count in versions.items()
        if version != __version__
    ]
    for task, steps in AGENT_STEPS.items():
        if any(
            (run.task, run.steps) == (task, None)
            and "scales" not in result
            and result["scores"][0]["judged"]
            for run, result in done.items()
        ):
            notes.append(f"On {task}, agents kept by 0.2.0 had under {steps:,} steps.")
    return notes
