"""The `prmdp compare` command: run a contest or the suite, and print the results."""

import contextlib
import importlib
import sys
from pathlib import Path
from typing import Any

import cloudpickle

from planners.baselines import contest, task_names
from planners.baselines.entrants import AGENTS, Train
from planners.baselines.extra import has_rl
from planners.baselines.suite_runs import SuiteRun
from planners.baselines.suite_scores import SuiteScores
from planners.cli import output
from planners.evaluation.compare.result import Comparison
from planners.kernels import jit
from prmdp_gym import checks, newsvendor
from prmdp_gym.models.laws import ParametricLaw

_MODEL = (
    "capacity", "demand", "price", "cost", "holding_cost", "stockout_cost", "shortage_cost",
    "order_cost", "lead_time", "max_order",
)  # fmt: skip
_FIXED_BY_TASK = (*_MODEL, "theta", "discount", "alpha", "caution", "samples", "per_pair")
_RESULTS = Path("prmdp-results")
_DATA_SETS = 100
_DATA_SETS_OF_SLOW_AGENTS = 5
_DATA_SETS_OF_A_TASK = 10


def run(options: dict[str, Any], given: list[str]) -> None:
    """Run `prmdp compare`. `given` names the options that the user typed."""
    if options["json"] and options["csv"]:
        raise ValueError("give --json or --csv, not both; --output can write the other")
    output.check_targets(options["output"], options["plot"])
    jobs = jit.default_threads() if options["jobs"] is None else options["jobs"]
    jobs = checks.integer("--jobs", jobs, low=1)
    result: Comparison | SuiteScores
    if options["task"] is None:
        _refuse(given, ("results",), "goes with --task; add that, or leave it out")
        result = _on_newsvendor(options, jobs)
        heading = _heading(options, result)
    else:
        _refuse(given, _FIXED_BY_TASK, "is fixed by the task; leave it out, or leave out --task")
        result, heading = _on_suite(options, jobs), ""
    if options["agents"] is None and not has_rl():
        output.warn("note", 'PPO did not take part; it needs the extra `rl`: pip install ".[rl]"')

    saver = output.Saver()
    saver.save(options["output"], lambda to: output.write_result(to, result.to_json, result.to_csv))
    saver.save(options["plot"], result.plot)
    if options["csv"]:
        print(result.to_csv(), end="")
        for note in result.notes:
            output.warn("note", note)
    else:
        print(result.to_json() if options["json"] else f"{heading}{result}")
    saver.finish()


def _refuse(given: list[str], names: tuple[str, ...], reason: str) -> None:
    for name in given:
        if name in names:
            raise ValueError(f"--{name.replace('_', '-')} {reason}")


def _on_newsvendor(options: dict[str, Any], jobs: int) -> Comparison:
    theta = options["theta"] or None
    seeds, agent_seeds = _seeds(options, _DATA_SETS, _DATA_SETS_OF_SLOW_AGENTS, most=10**6)
    return contest(
        newsvendor(**{name: options[name] for name in _MODEL}),
        theta[0] if theta and len(theta) == 1 else theta,
        discount=options["discount"],
        n=checks.integer("--samples", options["samples"], low=1),
        pooled=not options["per_pair"],
        seeds=seeds,
        agents=_agents(options["agents"], ["ppo"]),
        steps=options["steps"],
        alpha=options["alpha"],
        kind="likelihood",
        caution=options["caution"],
        agent_seeds=agent_seeds,
        jobs=jobs,
        scheduler=options["scheduler"],
    )


def _heading(options: dict[str, Any], result: Comparison) -> str:
    assert isinstance(result.truth, ParametricLaw)
    samples = f"{options['samples']} samples" + " per state and action" * options["per_pair"]
    return (
        f"Discounted values from no stock, under {options['demand']} demand with the true "
        f"parameter {result.truth.theta.tolist()}.\nA data set has {samples}, and gives a "
        f"{100 * (1 - options['alpha']):g}% likelihood set.\n\n"
    )


def _on_suite(options: dict[str, Any], jobs: int) -> SuiteScores:
    task = checks.choice("--task", options["task"], (*task_names(), "all"))
    seeds = _seeds(options, _DATA_SETS_OF_A_TASK, _DATA_SETS_OF_A_TASK, most=10**4)
    folder = options["results"] or _RESULTS
    agents = _agents(options["agents"], ["ppo", "ppo-adversary"])
    suite = SuiteRun(None if task == "all" else [task], agents, *seeds, options["steps"], folder)
    kept = [run.path(folder) for run in suite.runs]
    if options["output"] and options["output"].resolve() in map(Path.resolve, kept):
        raise ValueError(f"{options['output']} is where a run is kept; choose another --output")
    output.check_targets(options["output"], options["plot"], sources=kept)
    done = f"{len(suite.done)} of {len(suite.runs)} are already done"
    output.warn("note", f"Runs are kept in {folder}, where {done}.")
    for note in suite.notes if options["json"] else ():
        output.warn("note", note)
    return suite.complete(jobs, options["scheduler"])


def _seeds(options: dict[str, Any], usual: int, usual_slow: int, most: int) -> tuple[range, range]:
    """Return all the seeds, and the subset on which neural agents and users' functions run."""
    count, slow = options["seeds"], options["agent_seeds"]
    if slow is None:
        slow = usual_slow if count is None else count
    count = usual if count is None else checks.integer("--seeds", count, 1, most)
    if checks.integer("--agent-seeds", slow, low=1) > count:
        raise ValueError(f"--agent-seeds is {slow}, but there are {count} data sets; raise --seeds")
    return range(count), range(slow)


def _agents(names: str | None, usual: list[str]) -> dict[str, str | Train]:
    """Parse --agents into a dict from each row's name to its algorithm."""
    if names is None:
        names = ",".join([*(usual if has_rl() else []), "q-learning"])
    if names.strip().lower() == "none":
        return {}
    listed = AGENTS if names.strip().lower() == "all" else map(str.strip, names.split(","))
    return {
        name if ":" in name else name.lower(): _load(name) if ":" in name else name.lower()
        for name in listed
    }


def _load(name: str) -> Train:
    """Import the function named by "module:function" or "path/file.py:function"."""
    source, _, attribute = name.rpartition(":")
    is_file = source.endswith(".py")
    if is_file and not Path(source).is_file():
        raise ValueError(f"--agents {name}: there is no file {source}")
    sys.path.insert(0, str(Path(source).parent.resolve() if is_file else Path.cwd()))
    try:
        with contextlib.redirect_stdout(sys.stderr):
            module = importlib.import_module(Path(source).stem if is_file else source)
        function: Train = getattr(module, attribute)
    except (Exception, SystemExit) as error:
        raise ValueError(f"--agents {name} cannot be loaded: {error!r}") from error
    if is_file:
        if not Path(source).samefile(getattr(module, "__file__", None) or "."):
            raise ValueError(f"--agents {name}: another module has that file's name; rename it")
        cloudpickle.register_pickle_by_value(module)  # a Dask worker lacks the file
    return function
