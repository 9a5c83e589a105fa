"""An order's warnings, which are about one product, and its assumptions, which many share."""

from planners.display import text
from planners.sales.demand.calendar import Calendar
from planners.sales.history import WEEKDAYS
from planners.sales.ordering.problem import Policy, Problem, arrival_periods
from planners.sales.terms import Terms

_LOW_FILL_RATE = 0.8
_LOW_IF_PERISHABLE = 0.5  # where losing a good share of the demand is ordinary
_LONG_COVER = 60  # periods of demand in one order, beyond the review period


def order_warnings(problem: Problem, policy: Policy, mean: float) -> list[str]:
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


def _why_no_order_pays(problem: Problem) -> str | None:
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


def _unserved(problem: Problem, policy: Policy, mean: float) -> list[str]:
    """Why much demand is lost, though it could be served at a margin."""
    terms = problem.terms
    low = _LOW_IF_PERISHABLE if terms.perishable else _LOW_FILL_RATE
    if policy.fill_rate < low:
        why = _obstacle(problem, mean, policy.life)
        return [f"The fill rate is under {low:.0%}: {why}."]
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


def _obstacle(problem: Problem, mean: float, life: int | None) -> str:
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


def _interest(problem: Problem) -> str:
    """The rate of interest in words, such as "0.1% a day"."""
    return f"{text.quantity(round(100 * (1 - problem.money_discount), 4))}% a {problem.period}"


def assumptions(problem: Problem, calendar: Calendar, life: int | None) -> list[str]:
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
