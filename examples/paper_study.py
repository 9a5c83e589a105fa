"""The numerical study of Black, Dokka and Kirkbride, run again for both families.

Each finished instance is appended to results.jsonl, so an interrupted run resumes where it
stopped. The tables and box plots are then written beside it.
"""

import argparse
import itertools
import json
import multiprocessing
import os
import signal
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.progress import track

from planners import DivergenceSet, ParametricSet, estimate, solve
from planners.display import figures
from planners.processes import allowed_workers
from prmdp_gym import newsvendor
from prmdp_gym.io import files

FAMILIES = ("binomial", "poisson")
GRIDS = (3, 5, 10)
METHODS = ("pbs", "cs", "lp", "qp", "nbs", "exact")

Record = dict[str, Any]


class Instance(NamedTuple):
    """Three of the paper's instances, one for each M, which share their samples."""

    family: str
    capacity: int
    n: int
    cost: int
    price: int
    holding_cost: int
    stockout_cost: int


def instances(quick: bool) -> list[Instance]:
    amounts = [a for a in itertools.product((1, 5, 10), repeat=4) if a[0] < a[1]]
    capacities, amounts = ((1, 3), amounts[::14]) if quick else ((1, 2, 3, 7, 9, 14), amounts)
    return [
        Instance(*head, *own)
        for *head, own in itertools.product(FAMILIES, capacities, (10, 50), amounts)
    ]


def run(instance: Instance) -> Record:
    family, capacity, n, *amounts = instance
    mdp = newsvendor(capacity, family, **dict(zip(Instance._fields[3:], amounts, strict=True)))
    rng = np.random.default_rng([FAMILIES.index(family), *instance[1:]])
    fit = estimate(mdp, mdp.sample(0.75 if family == "binomial" else capacity / 2, n, rng))
    runs: dict[str, Record | None] = {}
    for method in METHODS:
        for grid in GRIDS if method in ("lp", "cs") else (5,):
            name = f"{method}{grid}" if method in ("lp", "cs") else method
            ambiguity = DivergenceSet(fit) if method in ("qp", "nbs") else ParametricSet(fit)
            began = time.process_time()  # unlike a wall clock, this leaves out other programs
            try:
                plan = solve(
                    mdp,
                    ambiguity,
                    discount=0.5,
                    method=method,
                    grid=grid,
                    threads=1,
                    progress=False,
                )
            except ValueError as error:
                if "method='cs'" not in str(error) and "no grid point" not in str(error):
                    raise
                runs[name] = None
                continue
            runs[name] = {
                "seconds": time.process_time() - began,
                "converged": plan.converged,
                "deterministic": bool(plan.policy.max(axis=1).min() > 1 - 1e-6),
                "values": plan.values.tolist(),
                "guarantee": plan.guarantee.tolist(),
            }
    return {"instance": instance, **runs}


def start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")  # convergence is recorded instead
    run(Instance("poisson", 2, 10, 5, 10, 1, 5))  # so that no timed solve loads a kernel


def collect(wanted: list[Instance], path: Path, jobs: int) -> dict[Instance, Record]:
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    whole = [line for line in lines if line.endswith("\n")]  # an interruption can cut the last
    done = {Instance(*record["instance"]): record for record in map(json.loads, whole)}
    todo = [instance for instance in wanted if instance not in done]
    print(f"{len(wanted) - len(todo)} of {len(wanted)} already done")
    if todo:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        with (
            path.open("a") as log,
            multiprocessing.get_context("spawn").Pool(allowed_workers(jobs), start_worker) as pool,
        ):
            log.truncate(len("".join(whole)))
            for record in track(pool.imap_unordered(run, todo), "Solving", len(todo)):
                print(json.dumps(record), file=log, flush=True)
                done[record["instance"]] = record
    return {instance: done[instance] for instance in wanted}


def difference(records: list[Record], first: str, second: str, key: str = "values") -> list[Any]:
    """`first`'s values minus `second`'s, in each instance that has both."""
    return [
        np.subtract(r[first]["values"], r[second][key]) for r in records if r[first] and r[second]
    ]


def findings(records: list[Record]) -> dict[str, str]:
    def every(method: str) -> list[Record | None]:
        return [
            r[f"{method}{m}" if method in ("lp", "cs") else method] for r in records for m in GRIDS
        ]

    def share(flags: Any) -> str:
        return f"{np.mean(flags):.1%}"

    found = {"Instances": str(3 * len(records))}
    for method in METHODS:
        seconds = [own["seconds"] for own in every(method) if own]
        found[f"{method}: mean / longest seconds"] = f"{np.mean(seconds):.2g} / {max(seconds):.2g}"
    found["lp refused"], found["cs refused"] = (str(every(m).count(None)) for m in ("lp", "cs"))
    found["Not converged, any method"] = str(
        sum(not own["converged"] for m in METHODS for own in every(m) if own)
    )
    for m in GRIDS:
        gaps = [d.mean() for d in difference(records, f"lp{m}", "pbs")]
        found[f"lp minus pbs, M = {m}: mean / least"] = f"{np.mean(gaps):.2f} / {min(gaps):z.3f}"
    same = [
        abs(d).max()
        for pair in [("qp", "nbs"), *((f"lp{m}", f"cs{m}") for m in GRIDS)]
        for d in difference(records, *pair)
    ]
    found["Greatest difference of lp from cs, or qp from nbs"] = f"{max(same):.0e}"
    gaps = [d.mean() for d in difference(records, "pbs", "nbs")]
    found["pbs minus nbs: least / greatest"] = f"{min(gaps):.2f} / {max(gaps):.2f}"
    found["pbs at least nbs with no stock"] = share(
        [d[0] >= -2e-6 for d in difference(records, "pbs", "nbs")]  # a tie is within both tols
    )
    for method in "pbs", "nbs", "exact":
        found[f"Deterministic policies, {method}"] = share(
            [r[method]["deterministic"] for r in records]
        )
    for label, second, key in ("exact", "exact", "values"), ("its guarantee", "pbs", "guarantee"):
        over = np.array([d.max() for d in difference(records, "pbs", second, key)])
        found[f"pbs above {label} by over 0.001"] = share(over > 1e-3)
        found[f"pbs above {label}: median of those / greatest"] = (
            f"{np.median(over[over > 1e-3]):.3f} / {over.max():.2f}"
            if (over > 1e-3).any()
            else "none"
        )
    return found


def draw(results: dict[Instance, Record], family: str, path: Path) -> None:
    own = {instance: record for instance, record in results.items() if instance.family == family}
    every, capacities = list(own.values()), sorted({instance.capacity for instance in own})
    by_capacity = [[r for i, r in own.items() if i.capacity == c] for c in capacities]
    panels = [
        *(
            (
                f"{m.upper()} seconds",
                "C",
                [[r[m]["seconds"] for r in group] for group in by_capacity],
            )
            for m in ("pbs", "nbs")
        ),
        *(
            (
                f"{m.upper()} seconds",
                "M",
                [[r[f"{m}{g}"]["seconds"] for r in every if r[f"{m}{g}"]] for g in GRIDS],
            )
            for m in ("cs", "lp")
        ),
        (
            "PBS minus LP, mean over states",
            "C",
            [
                [d.mean() for g in GRIDS for d in difference(group, "pbs", f"lp{g}")]
                for group in by_capacity
            ],
        ),
        (
            "PBS minus LP, mean over states",
            "M",
            [[d.mean() for d in difference(every, "pbs", f"lp{g}")] for g in GRIDS],
        ),
        (
            "PBS minus NBS, mean over states",
            "C",
            [[d.mean() for d in difference(group, "pbs", "nbs")] for group in by_capacity],
        ),
        (
            "PBS minus exact, worst state",
            "C",
            [[d.max() for d in difference(group, "pbs", "exact")] for group in by_capacity],
        ),
    ]
    figure = figures.new(figures.PAGE_WIDTH, 9)
    figure.suptitle(f"{family.capitalize()} demand")
    for axes, (title, across, data) in zip(figure.subplots(4, 2).flat, panels, strict=True):
        axes.boxplot(
            data, tick_labels=capacities if across == "C" else GRIDS, flierprops={"markersize": 3}
        )
        axes.set_xlabel("capacity C" if across == "C" else "grid points per axis M")
        axes.set(title=title, yscale="log" if "seconds" in title else "linear")
    figures.save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few small instances")
    parser.add_argument("--out", type=Path, default=Path("study"), help="the folder for results")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    try:
        results = collect(instances(options.quick), options.out / "results.jsonl", options.jobs)
    except KeyboardInterrupt:
        raise SystemExit("Interrupted. Run the same command to go on.") from None
    columns = [
        findings([r for i, r in results.items() if i.family == family]) for family in FAMILIES
    ]
    lines = ["| | Binomial | Poisson |", "| --- | --- | --- |"]
    lines += [f"| {name} | {columns[0][name]} | {columns[1][name]} |" for name in columns[0]]
    print("\n".join(lines))
    try:
        with files.replacing(options.out / "findings.md") as stream:
            stream.write("\n".join([*lines, ""]).encode())
        for family in FAMILIES:
            draw(results, family, options.out / f"study-{family}.png")
    except OSError as error:
        raise SystemExit(f"{error}. The results are kept, so run the same command again.") from None


if __name__ == "__main__":
    main()
