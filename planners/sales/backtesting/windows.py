"""Rolling backtests: fit on one window, then follow each rule over the next periods."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from planners.sales.backtesting import empirical, refitting
from planners.sales.demand.calendar import calendar_of
from planners.sales.demand.fitting import fit_demand
from planners.sales.history import History, checked
from planners.sales.notices import Notice, plain
from planners.sales.ordering.deciding import decide, policy_for
from planners.sales.ordering.problem import OrderProblem, OrderRule, problem_of
from planners.sales.planning import fitting
from planners.sales.planning.fitting import Fitted
from planners.sales.planning.product import per_period
from planners.sales.results import RULES, ProductBacktest, RuleName, Score, Scores, Summary, Window
from planners.sales.terms import HORIZON, Terms
from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

_LONG_LEAD_TIME = 5  # from this lead time on, all but the smallest tables take minutes per window
_MOST_ENTRIES = 10**6  # the limit on a window's table size at such lead times


def backtest(
    history: History,
    terms: Terms,
    *,
    train: int = 28,
    test: int = 28,
    threads: int | None = None,
    plans: bool = True,
    refit: int | None = None,
) -> ProductBacktest:
    """A product's entry in the JSON of `prmdp backtest`; docs/api.md lists its keys.

    Each window fits on `train` periods, then follows each rule for `test` periods, unchanged.
    Every rule starts with no stock, and knows only the training periods and the days that the shop
    will be open. With `refit`, the rules "empirical", "weekday" and "order" are fitted again every
    `refit` periods, on the latest `train`. Their promise remains that of the window's first fit.

    Returns:
        For each rule, what it promised and earned, overall and by window. "robust" and "nominal"
        are None where their tables would be too large, or if `plans` is False, which is much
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
    result = backtest_with_notices(history, terms, train, test, plans, threads, refit)
    result["warnings"] = plain(result["warnings"])
    return result


def backtest_with_notices(
    history: History,
    terms: Terms,
    train: int,
    test: int,
    plans: bool,
    threads: int | None,
    refit: int | None = None,
) -> ProductBacktest:
    """`backtest`, with warnings that keep their kinds."""
    train, test = checks.integer("train", train, low=1), checks.integer("test", test, low=1)
    refit = None if refit is None else checks.integer("refit", refit, low=1)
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
    plan_terms = replace(problem.terms, events=())
    windows: list[Window] = []
    skipped, too_large = [], []
    for first, past, future in splits(history, train, test):
        try:
            planned: Scores = {"robust": None, "nominal": None}
            try:
                planned = _planned(past, future, plan_terms, threads) if plans else planned
            except checks.TooLargeError as error:
                too_large.append(error.reason)
            unplanned = without_tables(history, past, future, problem, refit)
            if refit:
                planned.pop("empirical", None)
        except ValueError as error:
            skipped.append(
                Notice("skipped-window", f"The window from {first} was skipped: {error}.")
            )
        else:
            # `planned` comes first to fix the key order, and last so that its empirical score wins.
            windows.append({"start": first, **planned, **unplanned, **planned})
    if not windows:
        raise ValueError(f"no window could be planned. {skipped[0]}")
    warnings: list[str] = list(skipped)
    if too_large:
        share = (
            "any window" if len(too_large) >= len(windows) else f"{len(too_large)} of the windows"
        )
        warnings.append(
            Notice(
                "plans-not-run",
                f"The robust and nominal plans were not run in {share}: {too_large[0]}.",
            )
        )
    if terms.events:
        warnings.append("Only the order rule uses the calendar.")
    if history.sold_out is not None and history.sold_out[train:].any():
        warnings.append(
            "Some test periods sold out. Their demand is taken to be their sales, "
            "though it may have been higher."
        )
    return {
        "name": history.name,
        **summarise(windows),
        "missing": history.missing,
        "skipped": len(skipped),
        "warnings": warnings,
        "results": windows,
    }


def splits(history: History, train: int, test: int) -> Iterator[tuple[int | str, History, History]]:
    """Yield each window's first test period (a number or date), training data and test data."""
    for start in range(train, len(history.sales) - test + 1, test):
        first = start + 1 if history.dates is None else str(history.dates[start])
        yield first, history[start - train : start], history[start : start + test]


def without_tables(
    history: History,
    past: History,
    future: History,
    problem: OrderProblem,
    refit: int | None = None,
) -> Scores:
    """What the rules "empirical", "weekday" and "order" promised and earned in one window."""
    terms, calendar = problem.terms, calendar_of(history)
    found: Scores = {
        "empirical": empirical.results(past, future, problem, by_weekday=bool(terms.season))
    }
    if calendar.period == "day":
        found["weekday"] = empirical.results(past, future, problem, by_weekday=True)
    demand, _ = fit_demand(past, calendar.between(past, future), terms)
    policy, floor, _ = decide(problem, demand)
    earned = policy.profits(future.sales[None].astype(float))[0]
    found["order"] = {"promised": floor, "earned": float(earned)}
    if not refit:
        return found

    train, both = len(past.sales), _joined(past, future)

    def fit(name: RuleName, period: int, now: OrderProblem) -> OrderRule:
        latest, rest = both[period : period + train], future[period:]
        if name != "order":
            return empirical.rule(latest, rest, now, name == "weekday" or bool(terms.season))
        if not period:
            return policy.rule
        return policy_for(now, fit_demand(latest, calendar.between(latest, rest), terms)[0]).rule

    for name in RULES:
        if score := found.get(name):
            refitted = functools.partial(fit, name)
            score["earned"] = refitting.earned(refitted, future.sales, problem, refit)
    return found


def _joined(past: History, future: History) -> History:
    names = [name for name in ("sales", "sold_out", "dates") if getattr(past, name) is not None]
    arrays: dict[str, Any] = {
        name: np.append(getattr(past, name), getattr(future, name)) for name in names
    }
    return replace(past, **arrays)


def summarise(windows: Sequence[Scores]) -> Summary:
    """For each rule: the mean promise, the mean earnings, and the share of promises kept.

    A rule that never ran has None. If it ran in only some windows, "windows" gives their number.
    """
    summary: Summary = {"windows": len(windows)}
    for rule in (rule for rule in RULES if any(rule in window for window in windows)):
        promised, earned = profits_of(rule, windows)
        summary[rule] = None
        if len(earned):
            summary[rule] = score = Score(
                promised=float(promised.mean()),
                earned=float(earned.mean()),
                kept=float(is_kept(promised, earned).mean()),
            )
            if len(earned) < len(windows):
                score["windows"] = len(earned)
    return summary


def profits_of(rule: RuleName, windows: Sequence[Scores]) -> tuple[FloatArray, FloatArray]:
    """What a rule promised and what it earned, in each window in which it ran."""
    scores = [score for window in windows if (score := window.get(rule))]
    return np.array([s["promised"] for s in scores]), np.array([s["earned"] for s in scores])


def is_kept(promised: FloatArray, earned: FloatArray) -> BoolArray:
    """Whether each promise was kept, up to rounding."""
    return earned >= promised - 1e-9 * np.abs(promised) - 1e-12


def _planned(past: History, future: History, terms: Terms, threads: int | None) -> Scores:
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

    def score(promised: float, model: Fitted, orders: IntArray) -> Score:
        return {"promised": promised, "earned": _earned(model, orders, future, terms)}

    return {
        "robust": score(per_period(fitted, fitted.plan.guarantee), fitted, fitted.orders),
        "nominal": score(per_period(nominal, nominal.plan.values), nominal, nominal.orders),
        "empirical": score(_earned(fitted, rule, past, terms), fitted, rule),
    }


def _earned(fitted: Fitted, orders: IntArray, history: History, terms: Terms) -> float:
    """The mean profit per period, starting with no stock. Final stock is valued at cost."""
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
