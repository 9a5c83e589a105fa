"""Fit on the past, follow each rule in the periods that came next, and move on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from planners.sales import empirical, fitting
from planners.sales.demand.calendar import calendar_of
from planners.sales.demand.fitting import checked, fit_demand
from planners.sales.fitting import Fitted
from planners.sales.history import History
from planners.sales.ordering.deciding import decide
from planners.sales.ordering.problem import Problem, problem_of
from planners.sales.planning import per_period
from planners.sales.terms import HORIZON, Terms
from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

RULES = ("robust", "nominal", "empirical", "weekday", "order")

_LONG_LEAD_TIME = 5  # from here all but the smallest tables take minutes a window
_MOST_ENTRIES = 10**6  # of a window's tables, with such a lead time

Window = dict[str, Any]


def backtest(
    history: History,
    terms: Terms,
    *,
    train: int = 28,
    test: int = 28,
    threads: int | None = None,
    plans: bool = True,
) -> dict[str, Any]:
    """A product's entry in the JSON of `prmdp backtest`; docs/api.md lists its keys.

    Each window fits on `train` periods, and is followed for the next `test` with no refitting.
    Every rule starts with no stock, and knows only the training periods and the days that the shop
    will be open.

    Returns:
        For each rule, what it promised and earned, in all and by window. "robust" and "nominal"
        are None where their tables cannot hold the product, or if `plans` is False, which is much
        quicker with a lead time. "weekday" needs daily dates.

    Raises:
        ValueError: If the history is too short, or no window can be planned.

    Example:
        >>> from planners import sales
        >>> history = sales.History("rye", [3, 5, 4, 4, 6, 3, 5] * 4)
        >>> terms = sales.Terms(10, 5, perishable=True)
        >>> sales.backtest(history, terms, train=14, test=7)["windows"]
        2
    """
    train, test = checks.integer("train", train, low=1), checks.integer("test", test, low=1)
    checked(history)
    if len(history.sales) < train + test:
        raise ValueError(
            f"a backtest needs train + test = {train + test} periods, "
            f"and there are {len(history.sales)}"
        )
    if terms.on_hand or np.any(terms.on_order or 0) or terms.horizon not in (HORIZON, test):
        raise ValueError(
            "a backtest starts each window with no stock, and its horizon is `test`; "
            "leave out on_hand, on_order and horizon"
        )
    terms = replace(terms, horizon=HORIZON)
    problem = replace(problem_of(terms, history.unit), horizon=test)
    windows, skipped, too_large = [], [], []
    for first, past, future in splits(history, train, test):
        try:
            planned: Window = {"robust": None, "nominal": None}
            try:
                planned = _planned(past, future, problem.terms, threads) if plans else planned
            except checks.TooLargeError as error:
                too_large.append(error.reason)
            found = without_tables(history, past, future, problem) | planned
        except ValueError as error:
            skipped.append(f"The window from {first} was skipped: {error}.")
        else:
            windows.append(
                {"start": first} | {rule: found[rule] for rule in RULES if rule in found}
            )
    if not windows:
        raise ValueError(f"no window could be planned. {skipped[0]}")
    warnings = list(skipped)
    if too_large:
        share = (
            "any window" if len(too_large) >= len(windows) else f"{len(too_large)} of the windows"
        )
        warnings.append(f"The robust and nominal plans were not run in {share}: {too_large[0]}.")
    if history.sold_out is not None and history.sold_out[train:].any():
        warnings.append(
            "Some test periods sold out. Their demand is taken to be their sales, "
            "though it may have been higher."
        )
    counts = {"missing": history.missing, "skipped": len(skipped)}
    return {
        "name": history.name,
        **summarise(windows),
        **counts,
        "warnings": warnings,
        "results": windows,
    }


def splits(history: History, train: int, test: int) -> Iterator[tuple[int | str, History, History]]:
    """Each window's first test period, by number or date; its training periods; and its test."""
    for start in range(train, len(history.sales) - test + 1, test):
        first = start + 1 if history.dates is None else str(history.dates[start])
        yield first, history[start - train : start], history[start : start + test]


def without_tables(history: History, past: History, future: History, problem: Problem) -> Window:
    """What the rules "empirical", "weekday" and "order" promised and earned in one window."""
    terms, calendar = problem.terms, calendar_of(history)
    found = {"empirical": empirical.results(past, future, problem, by_weekday=bool(terms.season))}
    if calendar.period == "day":
        found["weekday"] = empirical.results(past, future, problem, by_weekday=True)
    demand, _ = fit_demand(past, calendar.between(past, future), terms)
    policy, floor, _ = decide(problem, demand)
    earned = policy.profits(future.sales[None].astype(float))[0]
    return found | {"order": {"promised": floor, "earned": float(earned)}}


def summarise(windows: Sequence[Window]) -> dict[str, Any]:
    """The mean promise, the mean earnings, and the share of promises kept, for each rule.

    A rule that ran in no window is None. One that ran in only some also gives how many.
    """
    summary: dict[str, Any] = {"windows": len(windows)}
    for rule in (rule for rule in RULES if any(rule in window for window in windows)):
        ran = [window[rule] for window in windows if window.get(rule)]
        summary[rule] = _means(ran) if ran else None
        if 0 < len(ran) < len(windows):
            summary[rule]["windows"] = len(ran)
    return summary


def is_kept(promised: FloatArray, earned: FloatArray) -> BoolArray:
    """Whether each promise was kept, up to rounding."""
    return earned >= promised - 1e-9 * np.abs(promised) - 1e-12


def _means(results: Sequence[dict[str, float]]) -> dict[str, float]:
    promised, earned = (
        np.array([each[name] for each in results]) for name in ("promised", "earned")
    )
    return {
        "promised": float(promised.mean()),
        "earned": float(earned.mean()),
        "kept": float(is_kept(promised, earned).mean()),
    }


def _planned(past: History, future: History, terms: Terms, threads: int | None) -> Window:
    """The plans of `prmdp plan`, and the empirical rule within the same capacity."""
    seasons = past.weekdays() if terms.season else np.zeros(len(past.sales), int)
    levels = empirical.levels(past, terms, seasons)
    entries = np.inf if terms.lead_time < _LONG_LEAD_TIME else _MOST_ENTRIES
    fitted = fitting.fit(
        past, terms, at_least=int(levels.max()) + 1, most_entries=entries, threads=threads
    )
    mdp = fitted.mdp
    nominal = fitting.nominal(fitted, past, terms, entries, threads)
    held = 0 if terms.perishable else mdp.position
    rule = np.clip(np.repeat(levels, fitted.stride) - held, 0, mdp.n_actions - 1)
    rules = {
        "robust": (per_period(fitted, fitted.plan.guarantee), fitted, fitted.orders),
        "nominal": (per_period(nominal, nominal.plan.values), nominal, nominal.orders),
        "empirical": (_earned(fitted, rule, past, terms), fitted, rule),
    }
    return {
        name: {"promised": promise, "earned": _earned(model, orders, future, terms)}
        for name, (promise, model, orders) in rules.items()
    }


def _earned(fitted: Fitted, orders: IntArray, history: History, terms: Terms) -> float:
    """The mean profit a period, from no stock. What is left at the end counts at its cost."""
    seasons = [0] * len(history.sales)
    if fitted.weekdays:
        if not set(history.weekdays().tolist()) <= set(fitted.weekdays):
            raise ValueError("it has a weekday that its training periods lack")
        seasons = np.searchsorted(fitted.weekdays, history.weekdays()).tolist()
    state, total, stride = 0, 0.0, fitted.stride
    for season, demand in zip(seasons, history.sales.tolist(), strict=True):
        state = season * stride + state % stride
        state, reward, _ = fitted.mdp.outcome(state, orders.item(state), demand)
        total += reward
    return float(total + terms.cost * fitted.mdp.position[state]) / len(seasons)
