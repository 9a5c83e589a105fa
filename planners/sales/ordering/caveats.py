"""The warnings and the assumptions that are reported with an order."""

import numpy as np

from planners.display import text
from planners.sales.demand.calendar import Calendar
from planners.sales.demand.change import Change
from planners.sales.demand.events import Effect
from planners.sales.demand.fitting import Findings
from planners.sales.history import WEEKDAYS, History, Period
from planners.sales.io.cells import listed
from planners.sales.notices import DISCONTINUED, Notice, kind_of
from planners.sales.ordering.problem import OrderProblem, Policy, arrival_periods
from planners.sales.terms import Terms

NO_MARGIN = "The price does not exceed the cost, so no order pays."

_FEW_PERIODS = 7
_MOST_NAMED = 3  # bulk days
_LOW_FILL_RATE = 0.8
_LOW_IF_PERISHABLE = 0.5  # where losing a good share of the demand is ordinary
_LONG_COVER = 60  # periods of demand in one order, beyond the review period


def when(history: History, index: int) -> str:
    """Name a period of a history by its date or its number."""
    if history.dates is None:
        return f"period {index + 1}"
    return str(np.datetime64(history.dates[index], "D"))


def describe_bulk_sales(history: History, indices: np.ndarray) -> str:
    """The latest few bulk sales with their dates, such as "1,100 (2024-03-09)"."""
    named = [
        f"{text.quantity(history.sales[index] * history.unit)} ({when(history, index)})"
        for index in indices[-_MOST_NAMED:].tolist()
    ]
    earlier = len(indices) - len(named)
    rest = f" and {earlier:,} earlier" if earlier else ""
    return ", ".join(named) + rest


def history_warnings(history: History, found: Findings, period: str) -> list[str]:
    """Describe the irregularities in the history, and how each was handled."""
    count, last = len(history.sales), when(history, len(history.sales) - 1)
    reader_warned = DISCONTINUED in map(kind_of, history.warnings)
    if reader_warned and (found.ended or found.stopped):
        return []
    if found.ended:
        return [Notice("ended", f"Its records end at {last}, so it was treated as discontinued.")]
    if not history.sales.any():
        if found.mostly_censored:
            return ["It was never in stock, so its demand is unknown. Stock some to find out."]
        return ["It has no sales at all, so no demand is forecast."]
    idle = text.counted(found.idle, period)
    if found.stopped:
        return [
            Notice(
                "stopped",
                f"It has stopped selling: nothing in the last {idle}, so it was treated as "
                "discontinued. If it was only out of stock, mark those periods with "
                "--sold-out-column.",
            )
        ]
    messages = []
    if reader_warned:
        messages.append(
            "Its pause in sales is too short to be sure that it has ended, so demand is still "
            "forecast. If it is no longer sold, order none."
        )
    elif found.idle:
        messages.append(
            Notice("idle", f"It sold nothing in the last {idle}; check that it is still on sale.")
        )
    if found.silent > 1 and not reader_warned:
        silent = text.counted(found.silent, period)
        messages.append(
            Notice("silent", f"Its last record is from {last}, {silent} before the file ends.")
        )
    if found.launch:
        first_sale = when(history, found.launch)
        messages.append(
            Notice(
                "launch",
                f"It was launched late: the zeros before {first_sale} were left out.",
            )
        )
    if found.gaps:
        messages.append(_gap_warning(history, found.gaps))
    if found.change:
        messages.append(_change_warning(history, found.change))
    if len(found.bulk):
        bulk = describe_bulk_sales(history, found.bulk)
        messages.append(
            Notice(
                "bulk", f"One-off bulk sales were capped at the level of a busy {period}: {bulk}."
            )
        )
    if found.mostly_censored:
        messages.append(
            "It nearly always sold out, so demand is hardly known and was guessed to be somewhat "
            "above the sales. Stock more until some is left over."
        )
    if count - found.launch < _FEW_PERIODS:
        length = text.counted(count - found.launch, period)
        messages.append(
            Notice(
                "short-history",
                f"Its history is short ({length}), so the forecast and the floor are rough.",
            )
        )
    return messages


def event_warnings(history: History, found: Findings, coming: list[Effect]) -> list[str]:
    """Name the coming events whose effect is unknown, and spikes that look like undeclared ones."""
    messages: list[str] = []
    if found.inseparable:
        messages.append(
            Notice(
                "inseparable-event",
                f"Almost all of its sales fell in {listed(found.inseparable)}, whose effect "
                "therefore cannot be told from its ordinary level. The same level is forecast "
                "with and without it.",
            )
        )
    unlearnt = [effect.name for effect in coming if not effect.periods]
    if unknown := [name for name in unlearnt if name not in found.inseparable]:
        messages.append(
            Notice(
                "new-event",
                f"Its history has no past days of {listed(unknown)} to learn from, so no effect "
                "is forecast. The floor allows for one.",
            )
        )
    if len(found.yearly):
        spikes = describe_bulk_sales(history, np.sort(found.yearly))
        messages.append(
            Notice(
                "yearly-spike",
                f"Its sales spike on the same date in most years, most recently {spikes}. To order "
                "for such days, declare their past and coming dates with --calendar.",
            )
        )
    return messages


def _gap_warning(history: History, gaps: list[tuple[int, int]]) -> str:
    """Give the dates of the latest interval off sale, and count the earlier ones."""
    first, last = (when(history, index) for index in gaps[-1])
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
        done = "The forecast is at the new level. If it was only a holiday, use --calendar."
    else:
        done = "It is too soon to tell if that will last, so the forecast follows only in part."
    return Notice(
        "level-change",
        f"From {when(history, change.start)} its sales {moved} their earlier level. {done}",
    )


def order_warnings(problem: OrderProblem, policy: Policy, mean: float) -> list[str]:
    """Warn where the terms lead to an order that the user might not expect.

    `mean` is the mean demand per period.
    """
    terms, period, life, messages = problem.terms, str(problem.period), policy.life, []
    if terms.demand in ("poisson", "binomial"):
        messages.append(
            f"--demand {terms.demand} was not used: orders are for negative binomial demand."
        )
    if loss := _why_no_order_pays(problem):
        if policy.packs and terms.service_level:
            loss += " This one is placed only to meet the service level."
        messages.append(loss)
    elif mean and problem.most:
        messages += _unserved(problem, policy, mean)
    order = float(policy.packs * problem.pack)
    if mean and order > max(mean * (terms.review_period + _LONG_COVER), 2 * problem.batch(mean)):
        messages.append(
            f"The order covers over {text.counted(_LONG_COVER, period)} of forecast demand, to be "
            "ready for a rare large sale. A higher --holding-cost, or --max-order, lowers it."
        )
    if life and life != terms.life:
        messages.append(
            f"Some stock may expire, and its shelf life was taken as {text.counted(life, period)}, "
            "the longest that can be simulated. A larger order may earn more."
        )
    if not problem.most:
        messages.append(
            "No order is possible: the smallest one is over the capacity or the largest order."
        )
    elif policy.packs == problem.most:
        messages.append("The order is as large as the limits allow; a larger one may earn more.")
    if terms.capacity is not None and problem.supply[0] > terms.capacity:
        messages.append("The stock on hand is over the capacity, which was raised to hold it.")
    if policy.fill_rate < (terms.service_level or 0) - 1e-9:
        messages.append(
            f"The service level of {100 * (terms.service_level or 0):g}% is not met: these terms "
            f"serve {policy.fill_rate:.1%} of demand."
        )
    if terms.life and terms.life < terms.review_period:
        messages.append(
            f"The goods expire before the next order arrives, so some {period}s have no stock."
        )
    return messages


def _why_no_order_pays(problem: OrderProblem) -> str | None:
    terms = problem.terms
    worth = terms.price + terms.shortage_cost
    if terms.stockout_cost:
        return None
    if worth <= terms.cost:
        return NO_MARGIN
    if not terms.perishable and worth * problem.discount**terms.lead_time <= terms.cost:
        return (
            f"Interest of {_interest(problem)} over the lead time takes the whole margin, so no "
            "order pays; --discount changes the rate."
        )
    return None


def _unserved(problem: OrderProblem, policy: Policy, mean: float) -> list[str]:
    """Explain why much demand is lost even though selling it would be profitable."""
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
    """Name the constraint or the cost that keeps the stock low."""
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


def _extent(length: Period) -> str:
    """Say which days a period is taken to cover; see `events.coverage`."""
    edge = "end" if length.dated_by_end else "start"
    if length.unit == "month":
        return f"each {length} is taken to {edge} with the calendar month of its date"
    return f"each {length} is taken to last {round(length.days)} days, and to {edge} on its date"


def assumptions(problem: OrderProblem, calendar: Calendar, life: int | None) -> list[str]:
    """List the assumptions made where the terms and the file give no information."""
    terms, period, messages = problem.terms, calendar.period, []
    if terms.on_hand is None and not terms.perishable:
        messages.append("No stock on hand was given, so it is assumed to be zero.")
    if terms.on_order is None and terms.lead_time:
        messages.append(
            "No stock on order was given, so nothing arrives before today's order does."
        )
    if terms.on_order and not isinstance(terms.on_order, tuple):
        messages.append(
            f"The stock on order has no dates, so it is taken to arrive {_arrival(terms, period)}."
        )
    if terms.on_hand and (life or 0) > 1:
        messages.append("The stock on hand is taken to be fresh, and the oldest is sold first.")
    if terms.events:
        messages.append(
            "The calendar is taken to be complete. Expected profit and the guarantee take each "
            "event's estimated effect as given; only the floor allows for its error."
        )
    if terms.events and period != "day":
        messages.append(f"To match events to periods, {_extent(calendar.length)}.")
    if calendar.end is None:
        messages.append("There are no dates, so no weekly pattern was looked for.")
    if period == "day" and len(calendar.open_weekdays) < 7:
        closed = [
            f"{name}s" for day, name in enumerate(WEEKDAYS) if day not in calendar.open_weekdays
        ]
        messages.append(
            f"With no records for {' or '.join(closed)}, the shop is taken to be closed then. "
            "Lead times and other spans count open days."
        )
    if terms.lead_time >= terms.horizon:
        messages.append(
            "Today's order arrives after the horizon, so the profits leave out its sales."
        )
    if terms.life and not life:
        messages.append("The shelf life is too long to change the order, so it was left out.")
    if not terms.perishable:
        included = ", and the holding cost is taken to include that" if terms.holding_cost else ""
        messages.append(
            f"Money in stock costs {_interest(problem)}{included}; --discount changes the rate."
        )
    if not terms.perishable or terms.lead_time:
        messages.append("Stock on hand or on order counts at its cost, today and at the horizon.")
    return messages


def _arrival(terms: Terms, period: str) -> str:
    periods = arrival_periods(terms)
    if len(periods) > 1:
        return f"in {len(periods)} equal parts over the lead time"
    return f"in {text.counted(periods[0], period)}" if periods[0] else "today"
