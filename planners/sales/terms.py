"""The prices, costs and choices under which a product is planned."""

import functools
from dataclasses import dataclass, replace

from prmdp_gym import checks, families
from prmdp_gym.problems.inventory import Amounts
from prmdp_gym.problems.inventory.tables import MAX_TABLED_LEAD_TIME

MAX_CAPACITY = 5000
_ORDER = "use `prmdp order`, which needs no tables"
WITHOUT_TABLES = f"{_ORDER}, or count the sales in packs with --unit"
AMOUNTS = Amounts._fields
_FOR_A_UNIT = ("price", "cost", "holding_cost", "shortage_cost", "salvage")


@dataclass(frozen=True)
class Terms:
    """How to plan a product. Most fields are those of `prmdp_gym.newsvendor`, with costs of 0.

    Attributes:
        capacity: By default one is chosen that does not bind. It and `max_order` count the
            history's lots, while prices and costs are for one of the file's own units.
        demand: A family's name, or "auto" for the negative binomial unless the data rule out
            any over-dispersion.
        season: None, or "weekday" for a parameter for each weekday.
        discount: For one period.
        alpha: One less the confidence level.
        caution: As in `planners.solve`. The guarantee is always over the whole region.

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
    discount: float = 0.99
    alpha: float = 0.05
    caution: float = 1

    def __post_init__(self) -> None:
        # Each checked number is kept in place of the one given, which may be a mutable array.
        keep = functools.partial(object.__setattr__, self)
        for name in AMOUNTS:
            low = -1e15 if name == "salvage" else 0
            keep(name, checks.number(name, getattr(self, name), low, 1e15))
        keep("perishable", bool(self.perishable))
        if self.salvage and not self.perishable:
            raise ValueError(f"salvage is only for perishable goods, got salvage={self.salvage}")
        keep("lead_time", _within("lead_time", self.lead_time, MAX_TABLED_LEAD_TIME, _ORDER))
        for name in "capacity", "max_order":
            if getattr(self, name) is not None:
                keep(name, _within(name, getattr(self, name), MAX_CAPACITY, WITHOUT_TABLES))
        checks.choice("demand", self.demand, ("auto", *families.NAMES))
        if self.season is not None:
            checks.choice("season", self.season, ("weekday",))
        keep("discount", checks.number("discount", self.discount, 0, 0.999999))
        keep("alpha", checks.fraction("alpha", self.alpha))
        keep("caution", checks.number("caution", self.caution, 0, 1))

    def for_lots_of(self, unit: float) -> "Terms":
        """The same terms, with the prices and costs of a lot of `unit` units."""
        if unit == 1:
            return self
        return replace(self, **{name: getattr(self, name) * unit for name in _FOR_A_UNIT})

    @property
    def overage(self) -> float:
        """The cost of a unit too many."""
        return self.holding_cost + (
            self.cost - self.salvage if self.perishable else (1 - self.discount) * self.cost
        )

    @property
    def critical_ratio(self) -> float:
        """The classical newsvendor's chance of meeting demand. It leaves out the flat costs."""
        underage = max(self.price - self.cost + self.shortage_cost, 0)
        return underage / (underage + max(self.overage, 0)) if underage else 0.0


def _within(name: str, value: object, most: int, remedy: str) -> int:
    """A whole number that is no more than tables can take."""
    count = checks.integer(name, value)
    if count > most:
        raise checks.TooLargeError(f"{name} must be between 0 and {most}, got {value}", remedy)
    return count
