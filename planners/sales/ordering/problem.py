"""The problem of ordering one product, in the history's lots, and the policy that solves it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from planners.sales.history import Period
from planners.sales.library import dynamics, economic_order
from planners.sales.rewards import shop_of
from planners.sales.terms import Terms
from prmdp_gym.arrays import FloatArray

CAUTION = 0.5
_DAILY_INTEREST = 0.001
_ONE_DAY = Period("day")
_SHORTEST_PLAN, _LONGEST_PLAN = 28, 400  # periods after the first arrival


# The order in a period, given the stock by age and the later deliveries. All are in grains: the
# fractions of a lot such that a pack is whole grains.
OrderRule = Callable[[int, FloatArray, FloatArray], float]


class Policy(NamedTuple):
    """An ordering policy over the horizon. Profits are averages per period."""

    method: str
    packs: int  # ordered today
    expected: float
    guarantee: float | None
    fill_rate: float
    profits: Callable[[FloatArray], FloatArray]  # (paths,), from demands (paths, horizon)
    rule: OrderRule
    life: int | None = None  # the shelf life that it was planned for


@dataclass(frozen=True, eq=False)
class OrderProblem:
    """A product's terms and stock.

    Attributes:
        terms: The terms, with prices and costs per lot.
        pack: The pack size, in lots.
        fewest: The number of packs in the smallest order.
        most: The number of packs in the largest order, which may be infinite.
        capacity: The storage limit in lots, possibly infinite. It is at least the stock on hand.
        supply: (lead time, or 1): the stock on hand with today's delivery, then the later ones.
        horizon: The number of periods over which profit is counted.
        period: The length of a period.
    """

    terms: Terms
    pack: Fraction
    fewest: int
    most: float
    capacity: float
    supply: FloatArray
    horizon: int
    period: Period = _ONE_DAY

    @property
    def caution(self) -> float:
        """The fraction of the region's width that orders are optimised against."""
        return CAUTION if self.terms.caution is None else self.terms.caution

    @property
    def money_discount(self) -> float:
        """The discount factor per period: as given, or else from the default daily interest."""
        if self.terms.has_discount:
            return self.terms.discount
        return float((1 - _DAILY_INTEREST) ** self.period.days)

    @property
    def discount(self) -> float:
        """The discount factor for planning, net of the interest that the holding cost covers."""
        terms = self.terms
        if not terms.cost:
            return 1.0
        return min(self.money_discount + terms.holding_cost / terms.cost, 1.0)

    @property
    def overage(self) -> float:
        """`Terms.overage`, at `money_discount`."""
        return self.terms.overage_at(self.money_discount)

    def lasting(self, life: int | None) -> "OrderProblem":
        """The same problem with another shelf life; None means non-perishable."""
        if life == self.terms.life:
            return self
        salvage = self.terms.salvage if life else 0
        return replace(self, terms=replace(self.terms, shelf_life=life, salvage=salvage))

    def shop(self, grains: int = 1) -> dynamics.Shop:
        """The terms in the form that the dynamics take, with each lot split into `grains`."""
        terms, pack = self.terms.for_lots_of(1 / grains), float(self.pack * grains)
        return shop_of(terms)._replace(
            capacity=float(self.capacity * grains),
            max_order=float(self.most * pack),
            min_order=self.fewest * pack,
            pack=pack,
        )

    def batch(self, mean: float) -> float:
        """The lots in a typical order: the classical economic quantity, or the smallest order."""
        terms = self.terms
        economic = economic_order(terms.order_cost, mean, self.overage)
        economic = min(economic, (terms.life or _LONGEST_PLAN) * mean, self.capacity)
        return max(economic, float(self.fewest * self.pack))

    def planned_periods(self, mean: float) -> int:
        """The number of periods to plan for, so that end effects do not distort today's order."""
        terms = self.terms
        lasts = min(self.batch(mean) / mean, terms.life or math.inf) if mean else 0
        after = max(_SHORTEST_PLAN, 3 * max(terms.review_period, lasts), 2 * (terms.life or 0))
        return max(self.horizon, terms.lead_time + math.ceil(min(after, _LONGEST_PLAN)))


def problem_of(terms: Terms, unit: float, period: Period = _ONE_DAY) -> OrderProblem:
    """Convert terms in the file's units to an ordering problem in lots of size `unit`."""
    if terms.salvage > terms.price + terms.holding_cost + terms.shortage_cost:
        raise ValueError(
            f"a salvage of {terms.salvage:g} makes a unit thrown away worth more than one sold; "
            "lower it to the price at most"
        )
    lot = _decimal(unit)
    pack = Fraction(1) if terms.pack is None else _decimal(terms.pack) / lot
    fewest = max(math.ceil(_decimal(terms.min_order) / lot / pack), 1)
    limits = [limit for limit in (terms.max_order, terms.capacity) if limit is not None]
    most = math.floor(min(limits) / pack) if limits else math.inf
    supply = _deliveries(terms, unit)
    supply[0] += float(_decimal(terms.on_hand or 0) / lot)
    capacity = math.inf if terms.capacity is None else max(terms.capacity, math.ceil(supply[0]))
    problem = OrderProblem(
        terms.for_lots_of(unit),
        pack,
        fewest,
        most if most >= fewest else 0,
        capacity,
        supply,
        terms.horizon,
        period,
    )
    if problem.overage <= 0 and not limits:
        raise ValueError(
            "a unit too many costs nothing here, so no order is too large; pass --capacity"
        )
    return problem


def arrival_periods(terms: Terms) -> range:
    """The assumed arrival periods of undated stock on order, following the review cycle."""
    lead_time, review = terms.lead_time, terms.review_period
    return range(lead_time % review, lead_time, review) or range(lead_time // 2, lead_time // 2 + 1)


def _deliveries(terms: Terms, unit: float) -> FloatArray:
    """(lead time, or 1): the lots on order, by the periods until they arrive."""
    due = np.zeros(max(terms.lead_time, 1))
    if isinstance(terms.on_order, Sequence):
        listed = terms.on_order[: len(due)]  # the rest are zeros
        due[: len(listed)] = np.round(np.array(listed) / unit, 9)
    elif terms.on_order:
        total, periods = round(terms.on_order / unit, 9), arrival_periods(terms)
        so_far = np.floor(total * np.arange(len(periods)) / len(periods))
        due[periods] = np.diff(so_far, append=total)
    return due


def _decimal(number: float) -> Fraction:
    """The decimal number that was written, without floating-point error."""
    return Fraction(f"{number:.12g}")
