"""What `prmdp order` earns on real sales beside the empirical rules, and how long it takes."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.commands import prmdp
from benchmarks.timing import DOCS, Rows, duration, fastest, publish, say, table
from planners.sales import History, Terms, read_sales
from planners.sales.backtesting.windows import splits, summarise, without_tables
from planners.sales.ordering.problem import problem_of

DATA = DOCS.parent.parent / "shared" / "data"
TRAINS, TEST, COSTS = (28, 112), 28, (2, 5, 8)


def run(page: Path | None, most: int = 300, data: Path = DATA) -> None:
    """Backtest on `most` windows of each data set and training length, evenly spaced."""
    if not data.is_dir():
        say(f"Orders were not backtested, as {data} is absent.")
        return
    totals, settings, stocked = [], [], []
    for name, histories in _data_sets(data):
        found = {
            (train, cost): _backtest(histories, Terms(10, cost, perishable=True), train, most)
            for train in TRAINS
            for cost in COSTS
        }
        totals.append([name, *_totals(found)])
        settings += [
            [name, train, *(_cell(found[train, cost]) for cost in COSTS)] for train in TRAINS
        ]
        for holding in 0.1, 0:
            terms = Terms(10, 5, holding_cost=holding, lead_time=7)
            results = [_backtest(histories, terms, train, most // 4) for train in TRAINS]
            stocked.append([name, holding, *map(_cell, results)])
    header = ["Data", "Windows", "Order", "Empirical", "Weekday", "Floor kept", "Floor at cost 5"]
    publish(page, "totals", table(header, totals))
    publish(
        page, "settings", table(["Data", "Train", *(f"Cost {cost}" for cost in COSTS)], settings)
    )
    publish(
        page, "stocked", table(["Data", "Holding cost", *(f"Train {n}" for n in TRAINS)], stocked)
    )


def many_orders(counts: tuple[int, int] = (200, 10_000), days: int = 112) -> Rows:
    """`prmdp order` as a whole process, on generated products with a weekly pattern."""
    rng = np.random.default_rng(0)
    dates = (np.datetime64("2024-01-01") + np.arange(days)).astype(str)
    options = "--price", 10, "--cost", 5, "--holding-cost", 0.1, "--lead-time", 7, "--json"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sales.csv")
        for count in counts:
            week = rng.lognormal(0, 0.2, (7, count))[np.arange(days) % 7]
            sales = rng.poisson(rng.gamma(6, rng.lognormal(2, 1.2, count) * week / 6))
            header = ",".join(["date", *(f"p{i}" for i in range(count))])
            np.savetxt(path, np.column_stack([dates, sales]), "%s", ",", header=header, comments="")
            (seconds,) = fastest(partial(prmdp, "order", path, *options, "--jobs", 2))
            yield (
                f"`prmdp order`, {count:,} products, lead time 7, two cores",
                duration(seconds),
                "",
            )
    if DATA.is_dir():
        options = "--price", 10, "--cost", 5, "--perishable", "--json"
        (seconds,) = fastest(partial(prmdp, "backtest", DATA / "bakery.csv", *options, "--jobs", 2))
        yield "`prmdp backtest`, the bakery's 3,276 windows, two cores", duration(seconds), ""


def _data_sets(data: Path) -> Iterator[tuple[str, list[History]]]:
    for name, file in ("YAZ", "yaz"), ("Bakery", "bakery"), ("M5", "nixtla_m5"):
        yield name, read_sales(data / f"{file}.csv").histories
    retail = read_sales(data / "online_retail.csv.gz", product_column="StockCode").histories
    yield "Online retail", sorted(retail, key=lambda history: -history.sales.sum())[:30]


def _backtest(histories: list[History], terms: Terms, train: int, most: int) -> dict[str, Any]:
    windows = [
        (history, past, future)
        for history in histories
        for _, past, future in splits(history, train, TEST)
    ]
    # This step is coprime to a product's count of windows, so every season is met alike.
    step = math.ceil(len(windows) / most)
    while math.gcd(step, len(windows) // len(histories)) > 1:
        step += 1
    problem = replace(problem_of(terms, 1), horizon=TEST)
    return summarise([without_tables(*each, problem) for each in windows[::step]])


def _totals(found: dict[tuple[int, int], dict[str, Any]]) -> list[str]:
    results, rules = found.values(), ("order", "empirical", "weekday")
    counts = [each["windows"] for each in results]
    earned = [f"{sum(each[rule]['earned'] for each in results):,.1f}" for rule in rules]
    kept = np.average([each["order"]["kept"] for each in results], weights=counts)
    promised, made = (
        sum(found[n, 5]["order"][key] for n in TRAINS) for key in ("promised", "earned")
    )
    return [f"{sum(counts):,}", *earned, f"{kept:.1%}", f"{promised / made:.0%}"]


def _cell(result: dict[str, Any]) -> str:
    earned = " / ".join(
        f"{result[rule]['earned']:z,.1f}" for rule in ("order", "empirical", "weekday")
    )
    return f"{earned}, {result['order']['kept']:.0%}"
