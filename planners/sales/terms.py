"""The prices, costs and choices under which a product is planned."""

import datetime
import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from planners.sales.library import LONGEST_CYCLE, MAX_LEAD_TIME, MOST_UNITS, Amounts, families
from prmdp_gym import checks

MAX_CAPACITY = 5000  # of the tables of `plan_product`
HORIZON = 28
AMOUNTS = Amounts._fields
_PER_UNIT_AMOUNTS = ("price", "cost", "holding_cost", "shortage_cost", "salvage")
_LONGEST_LIFE = 100_000  # periods


class _Default(float):
    """A default value, which can be distinguished from an equal value that the user gave."""


class _PerLot(float):
    """A validated amount times the lot size. It may exceed the limit on amounts per unit."""


class CalendarEvent(NamedTuple):
    """One occurrence of a promotion or holiday. Occurrences with the same name share an effect."""

    name: str
    first: datetime.date
    last: datetime.date


class _CheckedEvents(tuple[CalendarEvent, ...]):
    """Validated events, which copies of the terms need not check again."""


_DISCOUNT = _Default(0.99)


@dataclass(frozen=True)
class Terms:
    """The prices, costs and options for planning one product.

    Most fields are those of `prmdp_gym.newsvendor`, but optional costs default to 0. The fields
    from `review_period` on apply only to `order_product`. Their quantities are in the file's units,
    and may be fractional.

    Attributes:
        capacity: The storage limit. By default it is chosen large enough not to bind. It and
            `max_order` are in the history's lots, while prices and costs are per unit of the file.
        demand: A family's name, or "auto" for the negative binomial unless the data rule out
            any over-dispersion.
        season: None, or "weekday" to fit a separate parameter for each weekday.
        discount: The discount factor per period. By default `plan_product` uses 0.99, and
            `order_product` charges interest of 0.1% per day on the money tied up in stock.
        alpha: The significance level: 0.05 gives a 95% confidence region.
        caution: As in `planners.solve`. The guarantee is always over the whole region. By default
            it is 1 for `plan_product`, and 0.5 for `order_product`.
        review_period: The number of periods between orders. The first is placed today.
        shelf_life: The number of periods in which a delivered unit can be sold. 1 is `perishable`.
        on_hand: The stock today. By default there is none.
        on_order: Stock that is ordered but not yet delivered: a total, or a list of what arrives
            today, in 1 period, in 2, and so on. All of it must arrive before today's order.
        pack: Orders are multiples of it. By default it is one of the history's lots.
        min_order: The smallest order allowed, other than 0.
        service_level: The minimum fraction of demand to serve. It must be below 1.
        horizon: The number of periods that the forecast and the profits cover.
        events: Past and coming promotions and holidays, each as (name, first date, last date).

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> from planners import sales
        >>> sales.Terms(price=10, cost=4, perishable=True).critical_ratio
        0.6
    """

    price: float
    cost: float
    holding_cost: float = 0
    stockout_cost: float = 0
    shortage_cost: float = 0
    order_cost: float = 0
    salvage: float = 0
    perishable: bool = False
    lead_time: int = 0
    capacity: int | None = None
    max_order: int | None = None
    demand: str = "auto"
    season: str | None = None
    discount: float = _DISCOUNT
    alpha: float = 0.05
    caution: float | None = None
    review_period: int = 1
    shelf_life: int | None = None
    on_hand: float | None = None
    on_order: float | Sequence[float] | None = None
    pack: float | None = None
    min_order: float = 0
    service_level: float | None = None
    horizon: int = HORIZON
    events: Sequence[tuple[str, Any, Any]] = ()

    def __post_init__(self) -> None:
        # Store each validated number, because the argument itself may be a mutable array.
        store = functools.partial(object.__setattr__, self)
        for name in AMOUNTS:
            low = -1e15 if name == "salvage" else 0
            if not isinstance(getattr(self, name), _PerLot):
                store(name, checks.number(name, getattr(self, name), low, 1e15))
        if self.shelf_life is not None:
            store("shelf_life", checks.integer("shelf_life", self.shelf_life, 1, _LONGEST_LIFE))
        store("perishable", bool(self.perishable) or self.shelf_life == 1)
        if self.perishable and self.shelf_life not in (None, 1):
            raise ValueError(
                f"perishable goods last one period, but shelf_life={self.shelf_life}; give only one"
            )
        if self.salvage and not self.life:
            raise ValueError(f"salvage is only for perishable goods, got salvage={self.salvage}")
        store("lead_time", checks.integer("lead_time", self.lead_time, high=MAX_LEAD_TIME))
        for name in "capacity", "max_order":
            if getattr(self, name) is not None:
                store(name, checks.integer(name, getattr(self, name), high=MOST_UNITS))
        checks.choice("demand", self.demand, ("auto", *families.NAMES))
        if self.season is not None:
            checks.choice("season", self.season, ("weekday",))
        if self.has_discount:
            store("discount", checks.number("discount", self.discount, 0, 0.999999))
        store("alpha", checks.fraction("alpha", self.alpha))
        if self.caution is not None:
            store("caution", checks.number("caution", self.caution, 0, 1))
        self._check_ordering()

    def _check_ordering(self) -> None:
        store = functools.partial(object.__setattr__, self)
        for name in "review_period", "horizon":
            store(name, checks.integer(name, getattr(self, name), 1, LONGEST_CYCLE))
        store("min_order", checks.number("min_order", self.min_order, 0, MOST_UNITS))
        for name, low in ("on_hand", 0), ("pack", 1e-9):
            if getattr(self, name) is not None:
                store(name, checks.number(name, getattr(self, name), low, MOST_UNITS))
        if self.service_level is not None:
            store("service_level", checks.number("service_level", self.service_level, 0))
            if self.service_level >= 1:
                raise ValueError(
                    "service_level is a share of demand below 1, such as 0.95, "
                    f"got {self.service_level:g}"
                )
        if self.on_order is not None:
            store("on_order", _checked_on_order(self.on_order, self.lead_time))
        store("events", checked_events(self.events))

    @property
    def has_discount(self) -> bool:
        """Whether a discount was given."""
        return not isinstance(self.discount, _Default)

    @property
    def life(self) -> int | None:
        """The shelf life in periods, or None for non-perishable goods."""
        return 1 if self.perishable else self.shelf_life

    def beyond_tables(self) -> list[str]:
        """The fields that are set, and that only `order_product` supports."""
        is_set = {
            "review_period": self.review_period > 1,
            "shelf_life": (self.life or 1) > 1,
            "on_hand": self.on_hand,
            "on_order": np.any(self.on_order or 0),
            "pack": self.pack,
            "min_order": self.min_order,
            "service_level": self.service_level,
            "horizon": self.horizon != HORIZON,
            "events": self.events,
        }
        return [name for name, given in is_set.items() if given]

    def for_lots_of(self, unit: float) -> "Terms":
        """The same terms, with the prices and costs of a lot of `unit` units."""
        if unit == 1:
            return self
        unit = checks.number("unit", unit, 0, 1e12)
        amounts: dict[str, Any] = {
            name: _PerLot(getattr(self, name) * unit) for name in _PER_UNIT_AMOUNTS
        }
        return replace(self, **amounts)

    @property
    def overage(self) -> float:
        """The cost per period of one excess unit. Waste is spread over the shelf life, if any."""
        return self.overage_at(self.discount)

    def overage_at(self, discount: float) -> float:
        """The overage cost at the given discount factor."""
        interest = 0 if self.perishable else (1 - discount) * self.cost
        waste = (self.cost - self.salvage) / self.life if self.life else 0
        return self.holding_cost + (interest + waste)

    @property
    def critical_ratio(self) -> float:
        """The newsvendor's optimal probability of meeting demand, ignoring fixed costs."""
        underage = max(self.price - self.cost + self.shortage_cost, 0)
        return underage / (underage + max(self.overage, 0)) if underage else 0.0


def checked_events(events: Sequence[tuple[str, Any, Any]]) -> tuple[CalendarEvent, ...]:
    """Convert each (name, first date, last date) to a `CalendarEvent`."""
    if isinstance(events, _CheckedEvents) or not events:
        return events if isinstance(events, _CheckedEvents) else ()
    found = []
    for event in events:
        try:
            name, *days = event
            first, last = (datetime.date.fromisoformat(str(day)[:10]) for day in days)
        except (TypeError, ValueError):
            raise ValueError(
                f"each of events is (name, first date, last date), with dates such as "
                f"'2024-03-01', got {event!r}"
            ) from None
        if last < first:
            raise ValueError(f"the event {name!r} ends on {last}, before it starts on {first}")
        found.append(CalendarEvent(str(name), first, last))
    return _CheckedEvents(found)


def _checked_on_order(on_order: object, lead_time: int) -> float | tuple[float, ...]:
    amounts = checks.floats("on_order", on_order)
    if amounts.ndim > 1:
        raise ValueError(f"on_order must be a total, or a list by period, got {on_order!r}")
    listed = [checks.number("on_order", each, 0, MOST_UNITS) for each in amounts.ravel().tolist()]
    if any(listed[max(lead_time, 1) :]):
        raise ValueError(
            f"on_order lists what arrives today, in 1 period and so on, so with lead_time="
            f"{lead_time} it has {max(lead_time, 1)} entries at most, got {len(listed)}; "
            "give its total instead"
        )
    return tuple(listed) if amounts.ndim else listed[0]
