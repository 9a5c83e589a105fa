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

from benchmarks.targets import Rows
from benchmarks.timing import apart, duration, fastest

COSTS = "--price", 10, "--cost", 5, "--holding-cost", 1
DAYS = 60


def python(*args: object, **variables: str) -> None:
    command = [sys.executable, *map(str, args)]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)


prmdp = partial(python, "-m", "planners")


def starting() -> Rows:
    sales = resources.files("planners.cli") / "generated_sales.csv"
    one = partial(prmdp, "plan", sales, "--column", "oat_milk", *COSTS)
    yield "`prmdp --help`", "0.3 s", duration(fastest(partial(prmdp, "--help"), budget=3)[0])
    one()
    yield "`prmdp plan`, one product, whole process", "1.5 s", duration(fastest(one, budget=15)[0])
    per_pair = (
        "import planners as p, prmdp_gym as g; m = g.newsvendor(); "
        "p.solve(m, p.ParametricSet(p.estimate(m, m.sample(0.5, 10, 0))), discount=0.95)"
    )
    for case, run in {
        "The same with nothing compiled": one,
        "A per-pair PBS plan from Python with nothing compiled": partial(python, "-c", per_pair),
    }.items():
        with tempfile.TemporaryDirectory() as folder:
            yield case, "under 15 s", duration(fastest(partial(run, NUMBA_CACHE_DIR=folder))[0])


def many_products() -> Rows:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path, costs, found = Path(folder, "sales.csv"), Path(folder, "costs.csv"), {}
        for count in 2500, 20_000, 10_000:
            sales = rng.poisson(rng.gamma(4, rng.uniform(0.5, 8, count) / 4, (DAYS, count)))
            names = [f"p{i}" for i in range(count)]
            np.savetxt(path, sales, "%d", ",", header=",".join(names), comments="")
            found[count] = apart(_plan, path, *COSTS, "--json")[0]
        yield (
            f"`prmdp plan`, 10,000 products of {DAYS} days, two cores",
            "under 60 s",
            found[10_000],
        )
        yield "The same for 2,500; for 20,000", "linear", f"{found[2500]}; {found[20_000]}"

        days = (np.datetime64("2024-01-01") + np.arange(DAYS)).astype(str)
        rows = (f"{days[day]},{names[i]},{sold}\n" for (day, i), sold in np.ndenumerate(sales))
        path.write_text("date,product,sales\n" + "".join(rows))
        prices = (f"{name},{rng.uniform(8, 12):.2f},{rng.uniform(3, 6):.2f}\n" for name in names)
        costs.write_text("product,price,cost\n" + "".join(prices))
        options = "--product-column", "product", "--costs", costs, "--holding-cost", 1
        measured, _ = apart(_plan, path, *options, "--output", Path(folder, "plan.csv"))
        yield "The 10,000 in long form, each with its own prices, to CSV", "under 60 s", measured


def _plan(*args: object) -> str:
    """The time, and the peak memory of the largest process, if this one has had no others."""
    seconds = fastest(partial(prmdp, "plan", *args, "--jobs", 2))[0]
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    return f"{duration(seconds)}, {peak:.0f} MB"
