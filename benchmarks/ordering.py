"""What `prmdp order` earns on real sales beside the empirical rules, and how long it takes."""

import itertools
import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.commands import prmdp
from benchmarks.timing import DOCS, Rows, duration, fastest, publish, say, table
from planners.sales import History, Terms, read_sales
from planners.sales.backtesting.windows import is_kept, splits, summarise, without_tables
from planners.sales.demand.calendar import calendar_of
from planners.sales.demand.fitting import fit_demand
from planners.sales.demand.memory import Memory
from planners.sales.ordering.deciding import Widening, policy_for, with_floor
from planners.sales.ordering.problem import problem_of

DATA = DOCS.parent.parent / "shared" / "data"
TRAINS, TEST, COSTS = (28, 112), 28, (2, 5, 8)
SCALES = (0, 0.08, 0.16, 0.26, 0.4)  # of widening, at which each floor is simulated
MEAN_KEPT, LEAST_KEPT = 0.965, 0.92  # over the data sets: a new shop tends to do worse than these


class Simulated(NamedTuple):
    """One window, from which the floor under any widening follows by interpolation."""

    train: int
    memory: Memory
    earned: float
    floors: list[float]  # at each of `SCALES`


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


def calibrate(page: Path | None, most: int = 240, data: Path = DATA) -> None:
    """Choose the floor's widening, and test that choice with one data set left out at a time."""
    if data.is_dir():
        others = ("Garden", read_sales(data / "garden.csv").histories), ("Pasta", _pasta(data)[0])
        windows = {name: _simulated(each, most) for name, each in (*_data_sets(data), *others)}
        publish(page, "calibration", _calibration(windows))


def _simulated(histories: list[History], most: int) -> list[Simulated]:
    found = []
    for train in TRAINS:
        windows = _windows(histories, train, most)
        for (history, past, future), cost in zip(windows, itertools.cycle(COSTS)):
            terms = Terms(10, cost, perishable=True)
            demand, _ = fit_demand(past, calendar_of(history).between(past, future), terms)
            policy = policy_for(problem_of(terms, 1), demand)
            floors = [with_floor(policy, demand, TEST, scale).floor for scale in SCALES]
            earned = policy.profits(future.sales[None].astype(float))[0]
            found.append(Simulated(train, demand.memory, earned, floors))
    return found


def _calibration(windows: dict[str, list[Simulated]]) -> str:
    """How the narrowest widening that suffices for the other data sets holds on each one."""
    grid = itertools.starmap(Widening, itertools.product(np.arange(16) / 50, np.arange(17) / 2))
    scores = {each: {name: _score(windows[name], each) for name in windows} for each in grid}

    def chosen(names: set[str]) -> Widening:
        def merit(widening: Widening) -> tuple[float, ...]:
            kept, shares = zip(*(scores[widening][name] for name in names), strict=True)
            return min(*kept, LEAST_KEPT), min(float(np.mean(kept)), MEAN_KEPT), sum(shares)

        return max(scores, key=merit)

    rows = []
    for name, each in windows.items():
        widening, before = chosen(windows.keys() - {name}), scores[Widening(0, 0)][name][0]
        by_train = [_score([w for w in each if w.train == train], widening)[0] for train in TRAINS]
        shares = before, scores[widening][name][0], *by_train
        constants = f"{widening.short:g}, {widening.moved:g}"
        rows.append([name, len(each), constants, *(f"{share:.1%}" for share in shares)])
    header = ["Left out", "Windows", "Constants", "Kept unwidened", "Kept"]
    short, moved = chosen(set(windows))
    found = table(header + [f"Train {train}" for train in TRAINS], rows)
    return f"{found}\n\nWith no data set left out, the constants are {short:g} and {moved:g}."


def _score(windows: list[Simulated], widening: Widening) -> tuple[float, float]:
    """How often the floor was kept, and the floor as a share of the profit."""
    floors = np.array([np.interp(widening.scale(w.memory), SCALES, w.floors) for w in windows])
    earned = np.array([window.earned for window in windows])
    return is_kept(floors, earned).mean(), floors.sum() / earned.sum()


def promotions(page: Path | None, most: int = 900, data: Path = DATA) -> None:
    """Backtest the pasta with and without a calendar of its promotions."""
    if not data.is_dir():
        return
    histories, events = _pasta(data)
    plain, rows = Terms(10, 5, perishable=True), []
    for train, refit, count in (
        (28, None, most),
        (112, None, most),
        (28, 7, most // 3),
        (112, 7, most // 3),
    ):
        windows, cells = _windows(histories, train, count), []
        for declared in {}, events:
            results = []
            for window in windows:
                terms = replace(plain, events=declared.get(window[0].name, ()))
                results.append(without_tables(*window, problem_of(terms, 1), refit))
            cells.append(summarise(results))
        gain = cells[1]["order"]["earned"] / cells[0]["order"]["earned"] - 1
        rows.append([train, refit or "never", len(windows), *map(_cell, cells), f"{gain:.0%}"])
    header = ["Train", "Refit", "Windows", "No calendar", "Calendar", "Gain"]
    publish(page, "promotions", table(header, rows))


def _pasta(data: Path) -> tuple[list[History], dict[str, list[tuple[str, str, str]]]]:
    """The products, and each one's promoted days."""
    dates, *columns = np.loadtxt(data / "pasta.csv", str, delimiter=",").T
    days, values = dates[1:], {str(column[0]): column[1:].astype(int) for column in columns}
    names = [name for name in values if name.startswith("QTY")]
    promoted = {name: days[values[name.replace("QTY", "PROMO")] > 0] for name in names}
    return (
        [History(name, values[name], dates=days.astype("datetime64[D]")) for name in names],
        {name: [("promotion", day, day) for day in promoted[name]] for name in names},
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


def _windows(
    histories: list[History], train: int, most: int
) -> list[tuple[History, History, History]]:
    windows = [
        (history, past, future)
        for history in histories
        for _, past, future in splits(history, train, TEST)
    ]
    # This step is coprime to a product's count of windows, so every season is met alike.
    step = math.ceil(len(windows) / most)
    while math.gcd(step, len(windows) // len(histories)) > 1:
        step += 1
    return windows[::step]


def _backtest(histories: list[History], terms: Terms, train: int, most: int) -> dict[str, Any]:
    problem = replace(problem_of(terms, 1), horizon=TEST)
    return summarise([without_tables(*each, problem) for each in _windows(histories, train, most)])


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
