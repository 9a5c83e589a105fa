"""What `prmdp order` earns on real sales beside the empirical rules, and how long it takes."""

import itertools
import math
import tempfile
from collections.abc import Iterator, Sequence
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
from planners.sales.ordering.deciding import WIDENING, policy_for, with_floor
from planners.sales.ordering.problem import problem_of

DATA = DOCS.parent.parent / "shared" / "data"
TRAINS, TEST, COSTS = (28, 112), 28, (2, 5, 8)
SIMULATED = (0, 0.35, 0.7, 1.05, 1.4)  # the widenings at which each floor is simulated
CANDIDATES = np.arange(57) / 40  # the widenings to choose from, whose floors are interpolated
MEAN_KEPT, LEAST_KEPT = 0.96, 0.92  # for the average product, and for each data set


class Trial(NamedTuple):
    """How the floors of one data set fared."""

    products: int
    trains: np.ndarray  # (windows,): the training length
    kept: np.ndarray  # (windows, candidates): whether the floor was kept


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


def calibrate(page: Path | None, most: int = 900, data: Path = DATA) -> None:
    """Choose the floor's widening, and test that choice with one data set left out at a time."""
    if not data.is_dir():
        return
    others = ("Garden", read_sales(data / "garden.csv").histories), ("Pasta", _pasta(data)[0])
    trials = {name: _trial(each, most) for name, each in (*_data_sets(data), *others)}
    rows = []
    for name, (_, trains, kept) in trials.items():
        best = _narrowest([trial for other, trial in trials.items() if other != name])
        outcomes = kept[:, 0], kept[:, best], *(kept[trains == train, best] for train in TRAINS)
        shares = (f"{each.mean():.1%}" for each in outcomes)
        rows.append([name, f"{len(kept):,}", f"{CANDIDATES[best]:g}", *shares])
    header = ["Left out", "Cases", "Widening", "Kept unwidened", "Kept"]
    found = table(header + [f"Train {train}" for train in TRAINS], rows)
    overall = CANDIDATES[_narrowest(list(trials.values()))]
    publish(
        page, "calibration", f"{found}\n\nWith no data set left out, the choice is {overall:g}."
    )


def _trial(histories: list[History], most: int) -> Trial:
    """Try up to `most` pairs of a window and a cost, for each training length."""
    trains, kept = [], []
    for train in TRAINS:
        windows = _windows(histories, train, most)
        cases = list(itertools.product(windows, COSTS))
        if len(cases) > most:
            cases = list(zip(windows, itertools.cycle(COSTS)))
        for window, cost in cases:
            floors, earned = _floors(*window, cost, SIMULATED)
            kept.append(is_kept(np.interp(CANDIDATES, SIMULATED, floors), earned))
            trains.append(train)
    return Trial(len(histories), np.array(trains), np.array(kept))


def _floors(
    history: History, past: History, future: History, cost: float, widenings: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """The floor of a perishable product at each widening, and what its orders earned."""
    terms = Terms(10, cost, perishable=True)
    demand, _ = fit_demand(past, calendar_of(history).between(past, future), terms)
    policy = policy_for(problem_of(terms, 1), demand)
    floors = [with_floor(policy, demand, TEST, widening).floor for widening in widenings]
    return np.array(floors), policy.profits(future.sales[None].astype(float))


def _narrowest(trials: list[Trial]) -> int:
    """The index of the least widening that meets both targets, or else of the largest."""
    kept = np.array([trial.kept.mean(axis=0) for trial in trials])
    per_product = np.average(kept, axis=0, weights=[trial.products for trial in trials])
    suffices = (per_product >= MEAN_KEPT) & (kept.min(axis=0) >= LEAST_KEPT)
    return int(np.flatnonzero(suffices).min(initial=len(CANDIDATES) - 1))


def generated_floors(page: Path | None, count: int = 300) -> None:
    """How often the floor is kept on generated demand whose level is steady or moves."""
    rng, trains = np.random.default_rng(0), (7, 14, *TRAINS)
    days = np.arange(trains[-1] + TEST)
    log_levels = {
        "Steady": np.zeros((count, len(days))),
        "Random walk, 2% per day": rng.normal(0, 0.02, (count, len(days))).cumsum(axis=1),
        "Random walk, 5% per day": rng.normal(0, 0.05, (count, len(days))).cumsum(axis=1),
        "Yearly wave, from half to double": np.log(2)
        * np.sin(2 * np.pi * (days / 365 + rng.random((count, 1)))),
    }
    dates, rows = np.datetime64("2024-01-01") + days, []
    for name, logs in log_levels.items():
        means = rng.choice([5, 30, 200], (count, 1)) * np.exp(logs)
        products = rng.poisson(rng.gamma(30, means / 30))
        kept = np.zeros(len(trains))
        for sales, cost in zip(products, itertools.cycle(COSTS)):
            history = History(name, sales, dates=dates)
            for index, train in enumerate(trains):
                past, future = history[-TEST - train : -TEST], history[-TEST:]
                kept[index] += is_kept(*_floors(history, past, future, cost, [WIDENING]))[0]
        rows.append([name, *(f"{share:.0%}" for share in kept / count)])
    publish(page, "generated", table(["Level", *(f"Train {train}" for train in trains)], rows))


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
