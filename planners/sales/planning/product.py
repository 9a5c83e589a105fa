"""One product's order plan, as plain data."""

from typing import Any

import numpy as np

from planners import Estimate
from planners.display import text
from planners.sales.history import WEEKDAYS, History
from planners.sales.library import policy_values
from planners.sales.notices import Notice, plain
from planners.sales.ordering.caveats import NO_MARGIN
from planners.sales.planning import diagnostics, fitting
from planners.sales.planning.fitting import Fitted
from planners.sales.results import ProductPlan, SeasonPlan
from planners.sales.terms import Terms

Columns = dict[str, np.ndarray]  # each (states,)


def plan_product(
    history: History, terms: Terms, *, charts: bool = False, threads: int | None = None
) -> ProductPlan:
    """A product's entry in the JSON of `prmdp plan`; docs/api.md lists its keys.

    Returns:
        The orders and their profits. With `charts`, the key "charts" holds the data that the
        HTML report draws.

    Raises:
        ValueError: If the history cannot be planned under these terms, or they include one that
            only `order_product` supports.

    Example:
        >>> from planners import sales
        >>> history = sales.History("rye", [3, 5, 4, 4, 6, 3, 5, 4])
        >>> sales.plan_product(history, sales.Terms(10, 5, perishable=True))["order"]
        [3]
    """
    result = plan_with_notices(history, terms, charts=charts, threads=threads)
    result["warnings"] = plain(result["warnings"])
    return result


def plan_with_notices(
    history: History, terms: Terms, *, charts: bool, threads: int | None
) -> ProductPlan:
    """`plan_product`, with warnings that keep their kinds."""
    terms, unit = terms.for_lots_of(history.unit), history.unit
    fitted = fitting.fit(history, terms, threads=threads)
    plan, family = fitted.plan, fitted.mdp.family
    theta = np.reshape(fitted.estimate.theta, (-1, *family.shape))
    expected = _zero_if_idle(_expected(fitted, fitted.estimate), fitted, terms)
    guarantee = _zero_if_idle(plan.guarantee, fitted, terms)
    orders = _in_units(fitted.orders, unit)
    columns = {"order": orders, "guarantee": guarantee, "expected": expected}

    def season_entry(season: int) -> SeasonPlan:
        queues = fitted.mdp.n_actions ** max(terms.lead_time - 1, 0)
        none_on_order = slice(season * fitted.stride, (season + 1) * fitted.stride, queues)
        entry: SeasonPlan = {
            "theta": theta[season].tolist(),
            "order": orders[none_on_order].tolist(),
            "guarantee": guarantee[none_on_order].tolist(),
            "expected": expected[none_on_order].tolist(),
        }
        if fitted.mdp.n_actions > 1 and terms.lead_time > 1:
            entry["pipeline"] = _by_pipeline(fitted, terms, columns, season, unit)
        return entry

    following = fitted.weekdays.index(history.next_weekday()) if fitted.weekdays else 0
    result: ProductPlan = {
        "name": history.name,
        "periods": len(history.sales),
        "missing": history.missing,
        "sold_out": 0 if history.sold_out is None else int(np.sum(history.sold_out)),
        "mean": float(np.mean(history.sales)) * unit,
        "demand": family.name,
        "capacity": text.whole_if_so(fitted.capacity * unit),
        "perishable": terms.perishable,
        "lead_time": terms.lead_time,
        "discount": terms.discount,
        "alpha": terms.alpha,
        "caution": fitting.caution_of(terms),
        **season_entry(following),
        "guarantee_per_period": per_period(fitted, guarantee),
        "expected_per_period": per_period(fitted, expected),
        "warnings": [*history.warnings, *_warnings(history, terms, fitted), *plan.notes],
    }
    if unit != 1:
        result["unit"] = unit
    if fitted.weekdays:
        result["next_weekday"] = WEEKDAYS[fitted.weekdays[following]]
        result["weekdays"] = {
            WEEKDAYS[day]: season_entry(season) for season, day in enumerate(fitted.weekdays)
        }
    if charts:
        result["charts"] = _charts(history, fitted)
    return result


def per_period(fitted: Fitted, values: np.ndarray) -> float:
    """The value with no stock, averaged over seasons, as an equivalent profit per period."""
    starts = values[:: fitted.stride].tolist()
    return (1 - fitted.plan.discount) * sum(starts) / len(starts)


def _zero_if_idle(values: np.ndarray, fitted: Fitted, terms: Terms) -> np.ndarray:
    """(states,): `values`, but exactly 0 where the plan never holds, orders or pays anything."""
    values, empty = values.copy(), slice(None, None, fitted.stride)
    if not (fitted.orders[empty].any() or terms.shortage_cost or terms.stockout_cost):
        values[empty] = 0
    return values


def _in_units(lots: np.ndarray, unit: float) -> np.ndarray:
    return lots * int(unit) if unit == int(unit) else np.round(lots * unit, 9)


def _expected(fitted: Fitted, estimate: Estimate) -> np.ndarray:
    """(states,): the plan's value if the estimate is exact."""
    return policy_values.discounted(
        estimate.law(fitted.mdp), fitted.plan.policy, fitted.plan.discount
    )


def _by_pipeline(
    fitted: Fitted, terms: Terms, columns: Columns, season: int, unit: float
) -> list[dict[str, Any]]:
    """One record for each reachable state of a season."""
    mdp, states = fitted.mdp, season * fitted.stride + np.arange(fitted.stride)
    if not terms.perishable:
        states = states[mdp.position[states] <= fitted.capacity]
    labels = _in_units(np.array(mdp.states)[states, -terms.lead_time :], unit).tolist()
    rows = zip(*(column[states].tolist() for column in columns.values()), strict=True)
    return [
        {"stock": label[0], "on_the_way": label[1:], **dict(zip(columns, row, strict=True))}
        for label, row in zip(labels, rows, strict=True)
    ]


def _warnings(history: History, terms: Terms, fitted: Fitted) -> list[str]:
    found = diagnostics.dispersion_warning(
        history, fitted.seasons, fitted.mdp.family.name, fitted.capacity
    )
    found += diagnostics.shift_warning(history)
    found += [] if terms.season else diagnostics.weekly_warning(history)
    found += diagnostics.outlier_warning(history)
    found += diagnostics.sold_out_warning(history, fitted.seasons, fitted.weekdays)
    room = text.quantity(fitted.capacity * history.unit)
    if terms.capacity is not None and fitted.orders[:: fitted.stride].max() >= terms.capacity:
        found.append(f"The capacity of {room} limits the order; more room may earn more.")
    elif fitted.limited:
        found.append(f"The capacity of {room} may limit the orders; more room may earn more.")
    if terms.season and history.dates is not None and history.until is not None:
        last = np.datetime64(history.dates[-1], "D")
        if last < history.until:
            found.append(
                Notice(
                    "silent",
                    f"Its last record is from {last}, but the file runs to {history.until}, "
                    f"so the next period was taken to be a {WEEKDAYS[history.next_weekday()]}.",
                )
            )
    if terms.price + terms.shortage_cost <= terms.cost and not terms.stockout_cost:
        found.append(NO_MARGIN)
    return found


def _charts(history: History, fitted: Fitted) -> dict[str, list[float]]:
    family, fit, top = fitted.mdp.family, fitted.estimate, int(history.sales.max()) + 1
    theta, width = np.reshape(fit.theta, (-1, *family.shape)), top // 40 + 1
    edges = np.arange(0, top + width + 1, width)
    shares = np.bincount(fitted.seasons) / len(fitted.seasons)
    means, profits = [], []
    for factor in np.linspace(0.4, 1.6, 13):
        scaled = np.clip(theta * ([factor, 1] if family.shape else factor), *family.bounds)
        moved = Estimate(scaled.reshape(np.shape(fit.theta)), fit.n, state_groups=fit.state_groups)
        values = _expected(fitted, moved)
        means.append(float(shares @ family.mean(scaled)) * history.unit)
        profits.append(per_period(fitted, values))
    return {
        "edges": ((edges - 0.5).clip(0) * history.unit).tolist(),
        "middles": ((edges[:-1] + (width - 1) / 2) * history.unit).tolist(),
        "seen": (np.histogram(history.sales, edges)[0] / len(history.sales)).tolist(),
        "fitted": (-np.diff(shares @ family.tail(edges, family.per_outcome(theta)))).tolist(),
        "means": means,
        "profits": profits,
    }
