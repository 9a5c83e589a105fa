"""Check that the answers agree, time everything side by side, and write the tables of the docs."""

import argparse
import os
from pathlib import Path

PARTS = ("tables", "episodes", "figures", "planning", "promises", "inventory", "ordering")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--quick", action="store_true", help="a small part of each; writes nothing")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads: the peers get one thread too
    for part in [options.only] if options.only else PARTS:
        run(part, options.quick)


def run(part: str, quick: bool) -> None:
    from benchmarks import episodes, inventory, ordering, planning, promises, tables
    from benchmarks.timing import DOCS, publish

    def doc(name: str) -> Path | None:
        return None if quick else DOCS / name

    if part == "tables":
        publish(doc("benchmarks.md"), "tables", tables.run(quick))
    elif part == "episodes":
        publish(doc("benchmarks.md"), "episodes", episodes.run(quick))
    elif part == "figures":
        publish(doc("benchmarks.md"), "figures", single_figures(quick))
    elif part == "planning" and quick:
        planning.run([3], None, ("nominal", "pbs"))
    elif part == "planning":
        planning.run([14, 100, 1000], doc("benchmarks.csv"))
    elif part == "promises":
        promises.run(5 if quick else 2000, doc("guarantee.md"))
    elif part == "inventory":
        inventory.quality(doc("inventory.md"))
    else:
        ordering.run(doc("order-method.md"), most=8 if quick else 300)
        ordering.calibrate(doc("order-method.md"), most=4 if quick else 900)
        ordering.generated_floors(doc("order-method.md"), count=2 if quick else 300)
        ordering.promotions(doc("order-method.md"), most=6 if quick else 900)


def single_figures(quick: bool) -> str:
    from benchmarks import (
        building,
        commands,
        environments,
        events,
        figures,
        intervals,
        inventory,
        ordering,
        reading,
    )  # fmt: skip
    from benchmarks.timing import say, table

    sources = [
        figures.newsvendors, figures.printed_pbs, figures.mazes, intervals.figures,
        figures.two_threads,
        building.figures, events.figures, figures.files, figures.simulation, inventory.figures,
        environments.figures, reading.figures, commands.starting, commands.many_plans,
        ordering.many_orders,
    ]  # fmt: skip
    rows = []
    for source in [figures.simulation] if quick else sources:
        for row in source():
            say(" | ".join(row))
            rows.append(row)
    return table(["Work", "prmdp", "Beside it"], rows)


if __name__ == "__main__":
    main()
