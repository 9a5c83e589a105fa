"""Fit a robust plan to a history, using a newsvendor model whose capacity does not bind."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from planners import Estimate, ParametricSet, Plan, estimate, solve
from planners.sales.history import History, checked
from planners.sales.library import (
    CAUTION_NOTE,
    NARROWEST,
    Amounts,
    economic_order,
    families,
    repriced,
)
from planners.sales.planning import capacity_bound, diagnostics, warm_start
from planners.sales.terms import AMOUNTS, MAX_CAPACITY, Terms
from prmdp_gym import Family, Newsvendor, checks, newsvendor
from prmdp_gym.arrays import IntArray
from prmdp_gym.checks import TooLargeError

_SIZE_HINT = "`prmdp order` needs no tables, and takes lead times up to 90"
_LEVELS = np.unique(np.geomspace(1, MAX_CAPACITY, 100).round().astype(int))
_BEYOND_SALES = 3  # the capacity, as a multiple of the highest sales, if most periods sold out
_LIMITS = {"lead_time": 30, "capacity": MAX_CAPACITY, "max_order": MAX_CAPACITY}
_shared_newsvendor = functools.lru_cache(256)(newsvendor)  # models are immutable
_shared_repriced = functools.lru_cache(256)(repriced)


class Fitted(NamedTuple):
    """A product's model, estimate and plan."""

    mdp: Newsvendor
    estimate: Estimate
    plan: Plan
    orders: IntArray  # (states,)
    capacity: int
    weekdays: list[int]  # the weekday of each season; empty without seasons
    seasons: IntArray  # (periods,): the season of each period of the history
    limited: bool  # whether a larger capacity might earn more

    @property
    def stride(self) -> int:
        """The number of states in a season."""
        return self.mdp.n_states // max(len(self.weekdays), 1)


class _Data(NamedTuple):
    """A history with its estimate, and the limit on the size of its tables."""

    history: History
    family: Family
    estimate: Estimate
    weekdays: list[int]
    seasons: IntArray
    most_entries: float

    @property
    def max_capacity(self) -> int:
        """The largest capacity that is chosen automatically."""
        if diagnostics.mostly_sold_out(self.history, self.seasons).any():  # demand has no bound
            return min(_BEYOND_SALES * (int(self.history.sales.max()) + 1), MAX_CAPACITY)
        return MAX_CAPACITY


@checks.with_size_hint(_SIZE_HINT)
def fit(
    history: History,
    terms: Terms,
    *,
    at_least: int = 0,
    most_entries: float = math.inf,
    threads: int | None = None,
) -> Fitted:
    """Estimate a product's demand, and plan against it with a capacity of `at_least` or more.

    Raises:
        TooLargeError: If the tables would exceed a limit, or have more than `most_entries`.
    """
    sales, _ = checked(history)
    weekdays: list[int] = []
    seasons, most_sold = np.zeros(len(sales), int), int(sales.max())
    if terms.season:
        days, seasons = np.unique(history.weekdays(), return_inverse=True)
        weekdays = days.tolist()
    _check_terms(terms, most_sold)
    _refuse_if_always_sold_out(history, seasons)
    demand, cycle = terms.demand, len(weekdays) or 1
    if demand == "auto":
        demand = diagnostics.choose_family(history, seasons, terms.alpha)
    family = families.named(demand, terms.capacity or 0)

    # The estimate depends on the family and the seasons alone, so the smallest model is enough.
    smallest = _shared_newsvendor(0, family if demand == "binomial" else demand, seasons=cycle)
    groups = (seasons, np.arange(cycle)) if weekdays else None
    summary = estimate(smallest, history.sales, censored=history.sold_out, groups=groups)
    data = _Data(history, family, summary, weekdays, seasons, most_entries)
    caution = caution_of(terms)
    fitted = _with_enough_capacity(data, terms, caution, at_least, threads)
    return fitted if caution == 1 else _over_whole_region(fitted, terms, threads)


def caution_of(terms: Terms) -> float:
    """A plan's caution, which is 1 unless the terms give one."""
    return 1.0 if terms.caution is None else terms.caution


@checks.with_size_hint(_SIZE_HINT)
def nominal(
    robust: Fitted, history: History, terms: Terms, most_entries: float, threads: int | None
) -> Fitted:
    """The nominal plan for the same estimate. It may order more, so its capacity is chosen anew."""
    data = _Data(
        history, robust.mdp.family, robust.estimate, robust.weekdays, robust.seasons, most_entries
    )
    return _with_enough_capacity(data, terms, 0, 0, threads)


def _over_whole_region(fitted: Fitted, terms: Terms, threads: int | None) -> Fitted:
    """A plan for the shrunk region, with its guarantee over the whole one."""
    plan = solve(
        fitted.mdp,
        ParametricSet(fitted.estimate, terms.alpha, kind="likelihood"),
        discount=terms.discount,
        tol=tolerance(terms, fitted.mdp.family) / (1 - terms.discount),
        initial_values=fitted.plan.values,
        threads=threads,
        caution=caution_of(terms),
    )
    plan = dataclasses.replace(plan, notes=tuple(n for n in plan.notes if n != CAUTION_NOTE))
    return fitted._replace(plan=plan, orders=plan.policy.argmax(axis=1))


def _too_large(data: _Data) -> TooLargeError:
    lot = data.history.unit * 10 ** max(
        math.ceil(math.log10(max(data.history.sales.max(), 1) / 300)), 1
    )
    return TooLargeError(
        f"this needs a capacity over the limit of {MAX_CAPACITY:,} units; to count the sales in "
        f"packs, pass --unit {lot:.12g}"
    )


def _with_enough_capacity(
    data: _Data, terms: Terms, caution: float, at_least: int, threads: int | None
) -> Fitted:
    """Solve repeatedly, raising the capacity and the largest order until neither binds."""
    fixed_costs, limited = bool(terms.order_cost or terms.stockout_cost), False
    summary, cycle = data.estimate, len(data.weekdays) or 1
    if fixed_costs and terms.lead_time:  # allow for the best order without a lead time
        _model(data, terms, *_first_guess(data, terms, at_least), cycle)  # refuse before solving
        no_lead_time = _with_enough_capacity(
            data, dataclasses.replace(terms, lead_time=0), caution, 0, threads
        )
        at_least = max(at_least, _highest_level(no_lead_time.mdp, no_lead_time.orders, terms) + 1)
        limited = no_lead_time.limited
    capacity, largest = _first_guess(data, terms, at_least)
    while True:
        mdp = _model(data, terms, capacity, largest, cycle)
        if data.weekdays:
            of_state = np.arange(mdp.n_states) * cycle // mdp.n_states
            summary = dataclasses.replace(summary, state_groups=of_state)
        ambiguity: ParametricSet | Estimate = summary
        if caution >= NARROWEST:
            ambiguity = ParametricSet(summary, terms.alpha, kind="likelihood", scale=caution)
        plan = plan_for(mdp, ambiguity, terms, threads)
        orders = plan.policy.argmax(axis=1)
        full = _highest_level(mdp, orders, terms) >= capacity
        if full and terms.capacity is None and capacity == MAX_CAPACITY:
            raise _too_large(data)
        if fixed_costs and not terms.lead_time and not full:
            full = not _capacity_suffices(mdp, ambiguity, plan, terms, capacity)
        widen = full and terms.capacity is None and capacity < data.max_capacity
        capped = terms.max_order is None and largest < capacity and orders.max() >= largest
        if not (widen or capped):
            return Fitted(
                mdp, summary, plan, orders, capacity, data.weekdays, data.seasons, limited or full
            )
        capacity = min(capacity * 3 // 2 + 1, data.max_capacity) if widen else capacity
        largest = min(largest * 3 // 2 + 1 if terms.lead_time else capacity, capacity)


def _highest_level(mdp: Newsvendor, orders: IntArray, terms: Terms) -> int:
    """The highest stock position that any order leads to."""
    return int((orders if terms.perishable else (mdp.position + orders) * (orders > 0)).max())


def _capacity_suffices(
    mdp: Newsvendor, ambiguity: ParametricSet | Estimate, plan: Plan, terms: Terms, capacity: int
) -> bool:
    if isinstance(ambiguity, ParametricSet):
        members = capacity_bound.members_of(ambiguity.region(mdp), plan)
    else:
        members = list(np.reshape(ambiguity.theta, (-1, 1, *mdp.family.shape)))
    return capacity_bound.is_enough(
        plan, mdp.family, members, terms, capacity, tolerance(terms, mdp.family)
    )


def tolerance(terms: Terms, family: Family) -> float:
    """The error allowed in a plan's values, as profit per period.

    It is proportional to the price, so that one huge cost cannot loosen it. The price is capped at
    100 times the smallest amount, so that a huge price cannot either. Two-parameter families use a
    looser tolerance, because each extra digit costs far more time.
    """
    amounts = [abs(amount) for amount in _amounts(terms) if amount] or [1]
    scale = min(terms.price or max(amounts), 100 * min(amounts))
    return scale * (1e-7 if family.dimension == 1 else 1e-4)


def plan_for(
    mdp: Newsvendor, ambiguity: ParametricSet | Estimate, terms: Terms, threads: int | None
) -> Plan:
    """Solve to the `tolerance`, from a warm start."""
    step = tolerance(terms, mdp.family)
    guess = terms.cost * mdp.position.astype(float)
    # Plain sweeps are slow to settle on a cycle of seasons, and one state needs no guess.
    if isinstance(ambiguity, ParametricSet) and not terms.season and mdp.n_states > 1:
        guess = warm_start.rough_values(ambiguity.region(mdp), guess, terms.discount, step / 4)
    tol = step / (1 - terms.discount)
    return solve(
        mdp, ambiguity, discount=terms.discount, tol=tol, initial_values=guess, threads=threads
    )


def _amounts(terms: Terms) -> Amounts:
    return Amounts(*[float(getattr(terms, name)) for name in AMOUNTS])


def _check_terms(terms: Terms, most_sold: int) -> None:
    if unsupported := terms.beyond_tables():
        raise TooLargeError(f"a plan does not support {', '.join(unsupported)}")
    for name, most in _LIMITS.items():
        if (given := getattr(terms, name) or 0) > most:
            raise TooLargeError(f"a plan's {name} must be between 0 and {most}, got {given}")
    if terms.capacity is None and terms.demand == "binomial":
        raise ValueError("binomial demand needs --capacity, which is its number of trials")
    if terms.demand == "binomial" and most_sold > (terms.capacity or 0):
        raise ValueError(
            f"binomial demand cannot exceed the capacity of {terms.capacity}, "
            f"but {most_sold} were sold"
        )
    if terms.capacity is None and terms.overage <= 0:
        raise ValueError(
            "a unit too many costs nothing here, so no order is too large; pass --capacity"
        )


def _refuse_if_always_sold_out(history: History, seasons: IntArray) -> None:
    if (
        history.sold_out is not None
        and not np.bincount(seasons, ~np.asarray(history.sold_out, bool)).all()
    ):
        days = "every day" if np.all(history.sold_out) else "every day of one of the weekdays"
        raise ValueError(
            f"it sold out on {days}, so demand was at least the sales, but how much higher it was "
            "cannot be known. Stock more until some is left over, and plan again"
        )


def _model(data: _Data, terms: Terms, capacity: int, largest: int, seasons: int) -> Newsvendor:
    """A product's newsvendor. Small ones are cached, priced and unpriced, for other products."""
    options: dict[str, Any] = {
        "perishable": terms.perishable,
        "lead_time": terms.lead_time,
        "max_order": largest if terms.max_order is None else terms.max_order,
        "allow_overflow": terms.perishable,
        "seasons": seasons,
    }
    entries = seasons * (capacity + 1) ** 2 * (options["max_order"] + 1) ** terms.lead_time
    if terms.lead_time and entries > data.most_entries:
        raise TooLargeError(f"with a lead time of {terms.lead_time} their tables would be too slow")
    if (capacity + 1) ** (2 + terms.lead_time) < 10_000:
        shared = _shared_newsvendor(capacity, data.family.name, **options)
        return _shared_repriced(shared, _amounts(terms))
    return newsvendor(capacity, data.family.name, **options, **_amounts(terms)._asdict())


def _first_guess(data: _Data, terms: Terms, at_least: int) -> tuple[int, int]:
    """A capacity and a largest order, a little above the classical order at the estimate."""
    if terms.capacity is not None and not terms.lead_time:
        return terms.capacity, terms.capacity
    family, most_sold = data.family, int(data.history.sales.max())
    theta = np.reshape(data.estimate.theta, (-1, *family.shape))
    overage = max(terms.overage, 1e-100)
    short = 1 / (1 / max(1 - terms.critical_ratio, 1e-12) + terms.stockout_cost / overage)
    levels = _LEVELS[: _LEVELS.searchsorted(most_sold)]
    too_low = np.count_nonzero((family.tail(levels, family.per_outcome(theta)) > short).any(axis=0))
    classical = levels.item(too_low) if too_low < len(levels) else most_sold
    mean = max(family.mean(theta).tolist())
    if classical > MAX_CAPACITY and terms.capacity is None:
        raise _too_large(data)
    batch = 0 if terms.perishable else economic_order(terms.order_cost, mean, overage)
    at_stake = (terms.price + terms.shortage_cost) * mean + terms.stockout_cost  # per period
    batch = min(batch, at_stake / overage)  # more would cost more to hold than it could earn
    order = max(1.05 * classical + batch + 2, at_least)
    capacity = order + (0 if terms.perishable else terms.lead_time * (mean + order) / 2)
    most = min(math.ceil(capacity), data.max_capacity) if terms.capacity is None else terms.capacity
    return most, min(math.ceil(order), most)
