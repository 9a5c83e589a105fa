"""The command line, timed as whole processes."""

import os
import resource
import subprocess
import sys
import tempfile
from functools import partial
from importlib import resources
from pathlib import Path

import numpy as np

from benchmarks.timing import Rows, apart, duration, fastest

COSTS = "--price", 10, "--cost", 5, "--holding-cost", 1
DAYS = 60


def python(*args: object, **variables: str) -> None:
    command = [sys.executable, *map(str, args)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)


prmdp = partial(python, "-m", "planners")


def starting() -> Rows:
    sales = resources.files("planners.cli") / "generated_sales.csv"
    one = partial(prmdp, "order", sales, "--column", "oat_milk", *COSTS, "--lead-time", 7)
    per_pair = (
        "import planners as p, prmdp_gym as g; m = g.newsvendor(); "
        "p.solve(m, p.ParametricSet(p.estimate(m, m.sample(0.5, {}, 0))), discount=0.95)"
    )
    for case, run in {
        "`prmdp order` for one product, whole process": one,
        "A script with one PBS plan, whole process": partial(python, "-c", per_pair.format(50)),
        "The same with N = 3, which needs the global searches": partial(
            python, "-c", per_pair.format(3)
        ),
    }.items():
        with tempfile.TemporaryDirectory() as folder:
            (cold,) = fastest(partial(run, NUMBA_CACHE_DIR=folder))
            (warm,) = fastest(partial(run, NUMBA_CACHE_DIR=folder), budget=4)
        yield case, f"{duration(warm)}; {duration(cold)} with nothing compiled", ""


def many_plans(count: int = 10_000) -> Rows:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sales.csv")
        sales = rng.poisson(rng.gamma(4, rng.uniform(0.5, 8, count) / 4, (DAYS, count)))
        header = ",".join(f"p{i}" for i in range(count))
        np.savetxt(path, sales, "%d", ",", header=header, comments="")
        measured, _ = apart(_plan, path, *COSTS, "--json")
    yield f"`prmdp plan`, {count:,} products of small demand, two cores", measured, ""


def _plan(*args: object) -> str:
    """The time, and the peak memory of the largest process, if this one has had no others."""
    seconds = fastest(partial(prmdp, "plan", *args, "--jobs", 2))[0]
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    return f"{duration(seconds)}, {peak:.0f} MB"
