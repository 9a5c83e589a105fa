"""An order's warnings, which are about one product, and its assumptions, which many share."""

import numpy as np

from planners.display import text
from planners.sales.demand.calendar import Calendar
from planners.sales.demand.fitting import Findings
from planners.sales.history import WEEKDAYS, History
from planners.sales.ordering.problem import Policy, Problem, arrival_periods
from planners.sales.terms import Terms

_FEW_PERIODS = 7
_MOST_NAMED = 3  # bulk days


def when(history: History, place: int) -> str:
    """A period of a history, by its date or its number."""
    if history.dates is None:
        return f"period {place + 1}"
    return str(np.datetime64(history.dates[place], "D"))


def bulk_figures(history: History, places: np.ndarray) -> str:
    """Such as "1,100 (2024-03-09)", for the latest few."""
    named = [
        f"{text.quantity(history.sales[place] * history.unit)} ({when(history, place)})"
        for place in places[-_MOST_NAMED:].tolist()
    ]
    earlier = len(places) - len(named)
    return ", ".join(named) + f" and {earlier:,} earlier" * bool(earlier)


def history_warnings(history: History, found: Findings, period: str) -> list[str]:
    """What was not ordinary in the history, and what was done about it."""
    count, last = len(history.sales), when(history, len(history.sales) - 1)
    doubted = any("may be discontinued" in each for each in history.warnings)  # by the reader
    if doubted and (found.ended or found.stopped):
        return []
    if found.ended:
        return [f"Its figures ended in {last}, so it was taken to be discontinued."]
    if not history.sales.any():
        if found.hardly_known:
            return ["It was never in stock, so its demand is unknown. Stock some to find out."]
        return ["It has no sales at all, so no demand is forecast."]
    idle = text.counted(found.idle, period)
    if found.stopped:
        return [
            f"It has stopped selling: nothing in the last {idle}, so it was taken to be "
            "discontinued. If it was only out of stock, mark those periods with --sold-out-column."
        ]
    said = []
    if doubted:
        said.append(
            "Its pause in sales is too short to be sure of an end, so demand is still forecast. "
            "If it is no longer sold, order none."
        )
    elif found.idle:
        said.append(f"It sold nothing in the last {idle}; check that it is still on sale.")
    if found.silent > 1 and not doubted:
        silent = text.counted(found.silent, period)
        said.append(f"Its last figure is of {last}, {silent} before the file ends.")
    if found.launch:
        said.append(
            f"It was launched late: the zeros before {when(history, found.launch)} were left out."
        )
    if found.gaps:
        first, final = (when(history, place) for place in found.gaps[-1])
        earlier = len(found.gaps) - 1
        said.append(
            f"It was taken to be off sale from {first} to {final}"
            + f" and in {text.counted(earlier, 'earlier spell')}" * bool(earlier)
            + ": those zeros were left out."
        )
    if change := found.change:
        moved = f"rose to {change.ratio:,.1f} times"
        if change.ratio < 1:
            moved = f"fell to {text.quantity(float(f'{100 * change.ratio:.2g}'))}% of"
        done = "It is too soon to tell if that will last, so the forecast follows only in part."
        if change.followed:
            done = "The forecast is at the new level. If it was only a holiday, remove those rows."
        since = when(history, change.place)
        said.append(f"From {since} its sales {moved} their earlier level. {done}")
    if len(found.bulk):
        figures = bulk_figures(history, found.bulk)
        said.append(f"One-off bulk sales were counted as a good ordinary {period}: {figures}.")
    if found.hardly_known:
        said.append(
            "It nearly always sold out, so demand is hardly known and was guessed to be somewhat "
            "above the sales. Stock more until some is left over."
        )
    if count - found.launch < _FEW_PERIODS:
        figures = text.counted(count - found.launch, period)
        said.append(f"Its history is short, at {figures}, so the forecast and the floor are rough.")
    return said


def order_warnings(problem: Problem, policy: Policy, period: str) -> list[str]:
    """Where the terms keep the order from doing what a planner would expect."""
    terms, said = problem.terms, []
    if terms.demand in ("poisson", "binomial"):
        said.append(
            f"--demand {terms.demand} was not used: orders are for negative binomial demand."
        )
    if terms.price + terms.shortage_cost <= terms.cost and not terms.stockout_cost:
        said.append("The price does not exceed the cost, so no order pays.")
    if not problem.most:
        said.append(
            "No order is possible: the smallest one is over the capacity or the largest order."
        )
    elif policy.packs == problem.most:
        said.append("The order is as large as the limits allow; a larger one may earn more.")
    if terms.capacity is not None and problem.supply[0] > terms.capacity:
        said.append("The stock on hand is over the capacity, which was raised to hold it.")
    if policy.fill_rate < (terms.service_level or 0) - 1e-9:
        said.append(
            f"The service level of {100 * (terms.service_level or 0):g}% is not met: these terms "
            f"serve {policy.fill_rate:.1%} of demand."
        )
    if terms.life and terms.life < terms.review_period:
        said.append(
            f"The goods expire before the next order arrives, so some {period}s have no stock."
        )
    return said


def assumptions(terms: Terms, calendar: Calendar) -> list[str]:
    """What was taken for granted where the terms and the file do not say."""
    period, said = calendar.period, []
    if terms.on_hand is None and not terms.perishable:
        said.append("No stock on hand was given, so there is taken to be none.")
    if terms.on_order is None and terms.lead_time:
        said.append("No stock on order was given, so nothing arrives before today's order does.")
    if terms.on_order and not isinstance(terms.on_order, tuple):
        said.append(
            f"The stock on order has no dates, so it is taken to arrive {_arrival(terms, period)}."
        )
    if terms.on_hand and (terms.life or 0) > 1:
        said.append("The stock on hand is taken to be fresh, and the oldest is sold first.")
    if calendar.end is None:
        said.append("There are no dates, so no weekly pattern was looked for.")
    if period == "day" and len(calendar.open_weekdays) < 7:
        closed = [
            f"{name}s" for day, name in enumerate(WEEKDAYS) if day not in calendar.open_weekdays
        ]
        said.append(
            f"With no figures for {' or '.join(closed)}, the shop is taken to be closed then. "
            "Lead times and other spans count open days."
        )
    if terms.lead_time >= terms.horizon:
        said.append("Today's order arrives after the horizon, so the profits leave out its sales.")
    if not terms.life and not terms.holding_cost:
        said.append(
            "With no holding cost, stock costs only the money tied up in it: "
            f"{text.quantity(round(100 * (1 - terms.discount), 6))}% of its cost a {period}."
        )
    if not terms.perishable or terms.lead_time:
        said.append("Stock on hand or on order counts at its cost, today and at the horizon.")
    return said


def _arrival(terms: Terms, period: str) -> str:
    periods = arrival_periods(terms)
    if len(periods) > 1:
        return f"in {len(periods)} equal parts over the lead time"
    return f"in {text.counted(periods[0], period)}" if periods[0] else "today"
