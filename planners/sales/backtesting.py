"""Fit on the past, follow the plan in the periods that came next, and move on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from planners.sales import fitting
from planners.sales.fitting import Fitted
from planners.sales.history import History
from planners.sales.planning import per_period
from planners.sales.terms import Terms
from prmdp_gym import checks
from prmdp_gym.arrays import IntArray

RULES = ("robust", "nominal", "empirical")


def backtest(
    history: History, terms: Terms, *, train: int = 28, test: int = 28, threads: int | None = None
) -> dict[str, Any]:
    """A product's entry in the JSON of `prmdp backtest`; docs/api.md lists its keys.

    Each window fits on `train` periods and is followed for the next `test`. The family, the
    capacity and the orders all come from the training periods alone.

    Returns:
        For each rule, what it promised and earned, in all and by window.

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
    if len(history.sales) < train + test:
        raise ValueError(
            f"a backtest needs train + test = {train + test} periods, "
            f"and there are {len(history.sales)}"
        )
    terms = terms.for_lots_of(history.unit)
    windows, skipped = [], []
    for start in range(train, len(history.sales) - test + 1, test):
        first = start + 1 if history.dates is None else str(history.dates[start])
        past, future = history[start - train : start], history[start : start + test]
        try:
            windows.append({"start": first, **_window(past, future, terms, threads)})
        except ValueError as error:
            skipped.append(f"The window from {first} was skipped: {error}.")
    if not windows:
        raise ValueError(f"no window could be planned. {skipped[0]}")
    warnings = list(skipped)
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


def summarise(windows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The mean promise, the mean earnings, and the share of promises kept, for each rule."""
    summary: dict[str, Any] = {"windows": len(windows)}
    for rule in RULES:
        promised, earned = (
            np.array([w[rule][name] for w in windows]) for name in ("promised", "earned")
        )
        kept = earned >= promised - 1e-9 * np.abs(promised) - 1e-12
        summary[rule] = {
            "promised": float(promised.mean()),
            "earned": float(earned.mean()),
            "kept": float(kept.mean()),
        }
    return summary


def _window(past: History, future: History, terms: Terms, threads: int | None) -> dict[str, Any]:
    levels = _empirical_levels(past, terms)
    fitted = fitting.fit(past, terms, at_least=int(levels.max()) + 1, threads=threads)
    mdp = fitted.mdp
    nominal = fitting.nominal(fitted, past, terms, threads)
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


def _empirical_levels(past: History, terms: Terms) -> IntArray:
    """For each season, the critical quantile of the demand until the next order can arrive."""
    seasons = past.weekdays() if terms.season else np.zeros(len(past.sales), int)
    ahead = (
        range(terms.lead_time, terms.lead_time + 1)
        if terms.perishable
        else range(terms.lead_time + 1)
    )
    demand = np.sum([np.roll(past.sales, -k) for k in ahead], axis=0)
    quantiles = [
        np.quantile(demand[seasons == s], terms.critical_ratio, method="inverted_cdf")
        for s in np.unique(seasons)
    ]
    return np.array(quantiles, int) * (terms.critical_ratio > 0)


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
