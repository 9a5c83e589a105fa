"""One product's order for today, as plain data."""

from typing import Any

import numpy as np

from planners.display import text
from planners.sales.demand import events
from planners.sales.demand.calendar import Calendar, calendar_of
from planners.sales.demand.fitting import Findings, fit_demand
from planners.sales.demand.model import Demand
from planners.sales.history import WEEKDAYS, History, checked
from planners.sales.library import check_threads
from planners.sales.notices import plain
from planners.sales.ordering import caveats
from planners.sales.ordering.deciding import decide
from planners.sales.ordering.problem import OrderProblem, problem_of
from planners.sales.results import OrderCharts, ProductOrder
from planners.sales.terms import AMOUNTS, Terms, checked_events
from prmdp_gym.arrays import FloatArray


def order_product(
    history: History, terms: Terms, *, charts: bool = False, threads: int | None = None
) -> ProductOrder:
    """A product's entry in the JSON of `prmdp order`; docs/order-method.md lists its keys.

    The result depends on this history and these terms alone. One product is too little work to
    run in parallel, so `threads` is validated but not used.

    Returns:
        Today's order, the forecast, and the profit per period over the horizon, in the file's
        units. With `charts`, the key "charts" holds the data that the HTML report draws.

    Raises:
        ValueError: If the history is invalid, or excess stock is both free and unlimited.

    Example:
        >>> from planners import sales
        >>> history = sales.History("rye", [13, 15, 14, 14, 16, 13, 15, 14] * 4)
        >>> found = sales.order_product(history, sales.Terms(10, 5, perishable=True, pack=6))
        >>> found["order"], found["method"]
        (12, 'exact')
    """
    result = order_with_notices(history, terms, charts=charts, threads=threads)
    result["warnings"] = plain(result["warnings"])
    return result


def order_with_notices(
    history: History, terms: Terms, *, charts: bool, threads: int | None
) -> ProductOrder:
    """`order_product`, with warnings that keep their kinds."""
    check_threads(threads)
    checked(history)
    unit, calendar = history.unit, calendar_of(history)
    problem = problem_of(terms, unit, calendar.length)
    demand, findings = fit_demand(history, calendar, terms)
    policy, floor, paths = decide(problem, demand)
    order = text.whole_if_so(float(policy.packs * problem.pack) * unit)
    dates = calendar.dates(terms.lead_time + 1)
    forecast = demand.means(demand.kinds(terms.horizon))
    effects = demand.outlook.within(terms.lead_time + terms.horizon)
    result: ProductOrder = {
        "name": history.name,
        "order": order,
        "cost": round(order * terms.cost + terms.order_cost * (order > 0), 9),
        "on_hand": text.whole_if_so(terms.on_hand or 0),
        "on_order": text.whole_if_so(float(np.sum(terms.on_order or 0))),
        "date": None if dates is None else str(dates[0]),
        "arrives": None if dates is None else str(dates[-1]),
        "period": calendar.period,
        "horizon": terms.horizon,
        "forecast": (forecast * unit).tolist(),
        "expected": _tidy(policy.expected, problem),
        "guarantee": None if policy.guarantee is None else _tidy(policy.guarantee, problem),
        "floor": _tidy(floor, problem),
        "fill_rate": min(max(policy.fill_rate, 0.0), 1.0),
        "method": policy.method,
        "periods": len(history.sales),
        "missing": history.missing,
        "terms": _terms_used(terms, problem, unit),
        "demand": _described(demand, unit),
        "warnings": [
            *history.warnings,
            *caveats.history_warnings(history, findings, calendar.period),
            *caveats.event_warnings(history, findings, effects),
            *caveats.order_warnings(problem, policy, float(forecast.mean())),
        ],
        "assumptions": caveats.assumptions(problem, calendar, policy.life),
    }
    if calendar.length.dated_by_end and calendar.length.unit != "month":
        result["dated_by_end"] = True
    if terms.events:
        result["demand"]["events"] = [effect._asdict() for effect in effects]
    if charts:
        result["charts"] = _charts(history, findings, demand, paths, result["forecast"])
        if terms.events:
            result["charts"]["events"] = _event_names(history, terms, calendar)
    return result


def _tidy(profit: float, problem: OrderProblem) -> float:
    """A profit, or exactly 0 where it is only rounding error."""
    return 0.0 if abs(profit) < 1e-11 * (problem.terms.price + problem.terms.cost) else profit


def _terms_used(terms: Terms, problem: OrderProblem, unit: float) -> dict[str, Any]:
    copied = "perishable", "lead_time", "review_period", "service_level", "alpha"
    limits = {name: getattr(terms, name) for name in ("capacity", "max_order")}
    return {
        **{name: getattr(terms, name) for name in (*AMOUNTS, *copied)},
        **{name: lots and text.whole_if_so(lots * unit) for name, lots in limits.items()},
        "discount": problem.money_discount,
        "shelf_life": terms.life,
        "pack": text.whole_if_so(terms.pack or unit),
        "min_order": text.whole_if_so(terms.min_order),
        "caution": problem.caution,
        "unit": text.whole_if_so(unit),
    }


def _described(demand: Demand, unit: float) -> dict[str, Any]:
    """The model and its region, from which the guarantee can be checked."""
    region, calendar = demand.region, demand.calendar
    days = list(calendar.open_weekdays)
    scale = unit / demand.outlook.baseline_effect  # to a period with no event, in the file's units
    rectangles = region.low * scale, region.high * scale, region.edges[:-1], region.edges[1:]
    return {
        "level": region.level * scale,
        "dispersion": float(region.dispersion),
        "weekdays": [WEEKDAYS[day] for day in days] if calendar.period == "day" else None,
        "factors": demand.factors[days].tolist(),
        "days_off": (1 - demand.trading[days]).tolist(),
        "half_life": demand.memory.half_life,
        "drift": demand.memory.drift,
        "region": np.column_stack(rectangles).tolist(),
    }


def _charts(
    history: History, findings: Findings, demand: Demand, paths: FloatArray, forecast: list[float]
) -> OrderCharts:
    low, high = np.quantile(paths, [0.05, 0.95], axis=0, method="nearest") * history.unit
    return {
        "dates": _as_text(history.dates),
        "sales": [text.whole_if_so(lots * history.unit) for lots in history.sales.tolist()],
        "bulk": findings.bulk.tolist(),
        "sold_out": [] if history.sold_out is None else np.flatnonzero(history.sold_out).tolist(),
        "forecast_dates": _as_text(demand.calendar.dates(len(forecast))),
        "forecast": forecast,
        "low": low.tolist(),
        "high": high.tolist(),
    }


def _event_names(history: History, terms: Terms, calendar: Calendar) -> list[str]:
    """The events in each period of the history and the horizon, or "" where there is none."""
    declared = checked_events(terms.events)
    names = np.array(events.names_of(declared))
    return [
        ", ".join(names[shares > 0])
        for dates in (history.dates, calendar.dates(terms.horizon))
        for shares in events.coverage(declared, dates, calendar)
    ]


def _as_text(dates: np.ndarray | None) -> list[str] | None:
    return None if dates is None else np.asarray(dates, "datetime64[D]").astype(str).tolist()
