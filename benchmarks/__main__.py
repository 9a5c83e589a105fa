"""Check that the answers agree, time everything side by side, and write the tables of the docs."""

import argparse
import os

PARTS = ("planning", "targets", "reading", "promises", "ordering")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--quick", action="store_true", help="a small part of each; writes nothing")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads: the peers get one thread too
    from benchmarks import commands, ordering, planning, promises, reading, targets
    from benchmarks.timing import DOCS, publish, say, table

    page = None if options.quick else DOCS / "benchmarks.md"
    if options.only in (None, "planning"):
        if options.quick:
            planning.run([3], page, ("nominal", "pbs"))
        else:
            planning.run([14, 100, 300, 1000], page)
    if options.only in (None, "targets"):
        rows, parts = [], [targets.against_peers, targets.large, targets.simulation]
        parts += [commands.starting, commands.many_products, ordering.many_orders]
        for part in [targets.simulation] if options.quick else parts:
            for row in part():
                say(" | ".join(row))
                rows.append(row)
        publish(page, "targets", table(["Case", "Goal", "Measured"], rows))
    if options.only in (None, "reading"):
        publish(page, "reading", reading.run((4000,)) if options.quick else reading.run())
    if options.only in (None, "promises"):
        promises.run(5 if options.quick else 2000, page and DOCS / "guarantee.md")
    if options.only in (None, "ordering"):
        ordering.run(page and DOCS / "order-method.md", most=8 if options.quick else 300)


if __name__ == "__main__":
    main()
