"""An order's warnings, which are about one product, and its assumptions, which many share."""

import numpy as np

from planners.display import text
from planners.sales.demand.calendar import Calendar
from planners.sales.demand.change import Change
from planners.sales.demand.fitting import Findings
from planners.sales.history import WEEKDAYS, History
from planners.sales.notices import DISCONTINUED, Notice, kind_of
from planners.sales.ordering.problem import OrderProblem, Policy, arrival_periods
from planners.sales.terms import Terms

_FEW_PERIODS = 7
_MOST_NAMED = 3  # bulk days
_LOW_FILL_RATE = 0.8
_LOW_IF_PERISHABLE = 0.5  # where losing a good share of the demand is ordinary
_LONG_COVER = 60  # periods of demand in one order, beyond the review period


def when(history: History, place: int) -> str:
    """A period of a history, by its date or its number."""
    if history.dates is None:
        return f"period {place + 1}"
    return str(np.datetime64(history.dates[place], "D"))


def bulk_figures(history: History, places: np.ndarray) -> str:
    """The latest few bulk sales with their dates, such as "1,100 (2024-03-09)"."""
    named = [
        f"{text.quantity(history.sales[place] * history.unit)} ({when(history, place)})"
        for place in places[-_MOST_NAMED:].tolist()
    ]
    earlier = len(places) - len(named)
    rest = f" and {earlier:,} earlier" if earlier else ""
    return ", ".join(named) + rest


def history_warnings(history: History, found: Findings, period: str) -> list[str]:
    """What was not ordinary in the history, and what was done about it."""
    count, last = len(history.sales), when(history, len(history.sales) - 1)
    reader_warned = DISCONTINUED in map(kind_of, history.warnings)
    if reader_warned and (found.ended or found.stopped):
        return []
    if found.ended:
        return [
            Notice("ended", f"Its figures ended in {last}, so it was taken to be discontinued.")
        ]
    if not history.sales.any():
        if found.hardly_known:
            return ["It was never in stock, so its demand is unknown. Stock some to find out."]
        return ["It has no sales at all, so no demand is forecast."]
    idle = text.counted(found.idle, period)
    if found.stopped:
        return [
            Notice(
                "stopped",
                f"It has stopped selling: nothing in the last {idle}, so it was taken to be "
                "discontinued. If it was only out of stock, mark those periods with "
                "--sold-out-column.",
            )
        ]
    said = []
    if reader_warned:
        said.append(
            "Its pause in sales is too short to be sure of an end, so demand is still forecast. "
            "If it is no longer sold, order none."
        )
    elif found.idle:
        said.append(
            Notice("idle", f"It sold nothing in the last {idle}; check that it is still on sale.")
        )
    if found.silent > 1 and not reader_warned:
        silent = text.counted(found.silent, period)
        said.append(
            Notice("silent", f"Its last figure is of {last}, {silent} before the file ends.")
        )
    if found.launch:
        first_sale = when(history, found.launch)
        said.append(
            Notice(
                "launch",
                f"It was launched late: the zeros before {first_sale} were left out.",
            )
        )
    if found.gaps:
        said.append(_gap_warning(history, found.gaps))
    if found.change:
        said.append(_change_warning(history, found.change))
    if len(found.bulk):
        figures = bulk_figures(history, found.bulk)
        said.append(
            Notice(
                "bulk", f"One-off bulk sales were counted as a good ordinary {period}: {figures}."
            )
        )
    if found.hardly_known:
        said.append(
            "It nearly always sold out, so demand is hardly known and was guessed to be somewhat "
            "above the sales. Stock more until some is left over."
        )
    if count - found.launch < _FEW_PERIODS:
        figures = text.counted(count - found.launch, period)
        said.append(
            Notice(
                "short-history",
                f"Its history is short ({figures}), so the forecast and the floor are rough.",
            )
        )
    return said


def _gap_warning(history: History, gaps: list[tuple[int, int]]) -> str:
    """Date the latest spell off sale, and count the earlier ones."""
    first, last = (when(history, place) for place in gaps[-1])
    earlier = len(gaps) - 1
    rest = f" and in {text.counted(earlier, 'earlier spell')}" if earlier else ""
    return Notice(
        "off-sale",
        f"It was taken to be off sale from {first} to {last}{rest}: those zeros were left out.",
    )


def _change_warning(history: History, change: Change) -> str:
    """Say when and how far the level moved, and whether the forecast follows it."""
    if change.ratio < 1:
        percent = float(f"{100 * change.ratio:.2g}")  # to two significant figures
        moved = f"fell to {text.quantity(percent)}% of"
    else:
        moved = f"rose to {change.ratio:,.1f} times"
    if change.followed:
        done = "The forecast is at the new level. If it was only a holiday, remove those rows."
    else:
        done = "It is too soon to tell if that will last, so the forecast follows only in part."
    return Notice(
        "level-change",
        f"From {when(history, change.place)} its sales {moved} their earlier level. {done}",
    )


def order_warnings(problem: OrderProblem, policy: Policy, mean: float) -> list[str]:
    """Where the terms keep the order from doing what a planner would expect.

    `mean` is the demand a period.
    """
    terms, period, life, said = problem.terms, problem.period, policy.life, []
    if terms.demand in ("poisson", "binomial"):
        said.append(
            f"--demand {terms.demand} was not used: orders are for negative binomial demand."
        )
    if loss := _why_no_order_pays(problem):
        if policy.packs and terms.service_level:
            loss += " This one is placed only to meet the service level."
        said.append(loss)
    elif mean and problem.most:
        said += _unserved(problem, policy, mean)
    order = float(policy.packs * problem.pack)
    if mean and order > max(mean * (terms.review_period + _LONG_COVER), 2 * problem.batch(mean)):
        said.append(
            f"The order covers over {text.counted(_LONG_COVER, period)} of forecast demand, to be "
            "ready for a rare large sale. A higher --holding-cost, or --max-order, lowers it."
        )
    if life and life != terms.life:
        said.append(
            f"Some stock may expire, and its shelf life was taken as {text.counted(life, period)}, "
            "the longest that can be simulated. A larger order may earn more."
        )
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


def _why_no_order_pays(problem: OrderProblem) -> str | None:
    terms = problem.terms
    worth = terms.price + terms.shortage_cost
    if terms.stockout_cost:
        return None
    if worth <= terms.cost:
        return "The price does not exceed the cost, so no order pays."
    if not terms.perishable and worth * problem.discount**terms.lead_time <= terms.cost:
        return (
            f"Interest of {_interest(problem)} over the lead time takes the whole margin, so no "
            "order pays; --discount changes the rate."
        )
    return None


def _unserved(problem: OrderProblem, policy: Policy, mean: float) -> list[str]:
    """Why much demand is lost, though it could be served at a margin."""
    terms = problem.terms
    low = _LOW_IF_PERISHABLE if terms.perishable else _LOW_FILL_RATE
    if policy.fill_rate < low:
        why = _obstacle(problem, mean, policy.life)
        return [Notice("low-fill-rate", f"The fill rate is under {low:.0%}: {why}.")]
    worth = terms.price + terms.shortage_cost
    interest = worth * (1 - problem.discount**terms.lead_time)
    if not terms.perishable and 0 < worth - terms.cost < 2 * interest:
        return [
            f"Interest of {_interest(problem)} over the lead time takes most of the margin, which "
            "holds the order down; --discount changes the rate."
        ]
    if policy.packs or problem.supply.any():
        return []
    return [
        "Nothing is in stock or ordered, as too little demand is forecast before a later order "
        "can arrive to pay for stocking it. The fill rate rests on those later orders."
    ]


def _obstacle(problem: OrderProblem, mean: float, life: int | None) -> str:
    """What keeps the stock low."""
    terms = problem.terms
    needed = mean * terms.review_period
    if min(problem.most * problem.pack, problem.capacity) < needed:
        return "the capacity or the largest order is below the demand between orders"
    if life and life < terms.review_period:
        return "the shelf life is shorter than the review period"
    if life:
        burden = "waste"
    elif problem.discount == 1:
        burden = "holding cost"
    else:
        burden = f"interest, at {_interest(problem)} (see --discount),"
    batches = []
    if problem.fewest * problem.pack > max(needed, 1):
        batches.append("the pack or minimum order")
    if terms.order_cost:
        batches.append("the order cost")
    given = f"given {' and '.join(batches)}, " if batches else ""
    return (
        f"{given}more stock would lose more in {burden} than its margin earns. "
        "--service-level sets the share to serve"
    )


def _interest(problem: OrderProblem) -> str:
    """The rate of interest in words, such as "0.1% a day"."""
    return f"{text.quantity(round(100 * (1 - problem.money_discount), 4))}% a {problem.period}"


def assumptions(problem: OrderProblem, calendar: Calendar, life: int | None) -> list[str]:
    """What was taken for granted where the terms and the file do not say."""
    terms, period, said = problem.terms, calendar.period, []
    if terms.on_hand is None and not terms.perishable:
        said.append("No stock on hand was given, so there is taken to be none.")
    if terms.on_order is None and terms.lead_time:
        said.append("No stock on order was given, so nothing arrives before today's order does.")
    if terms.on_order and not isinstance(terms.on_order, tuple):
        said.append(
            f"The stock on order has no dates, so it is taken to arrive {_arrival(terms, period)}."
        )
    if terms.on_hand and (life or 0) > 1:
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
    if terms.life and not life:
        said.append("The shelf life is too long to change the order, so it was left out.")
    if not terms.perishable:
        included = ", and the holding cost is taken to include that" if terms.holding_cost else ""
        said.append(
            f"Money in stock costs {_interest(problem)}{included}; --discount changes the rate."
        )
    if not terms.perishable or terms.lead_time:
        said.append("Stock on hand or on order counts at its cost, today and at the horizon.")
    return said


def _arrival(terms: Terms, period: str) -> str:
    periods = arrival_periods(terms)
    if len(periods) > 1:
        return f"in {len(periods)} equal parts over the lead time"
    return f"in {text.counted(periods[0], period)}" if periods[0] else "today"
