"""An inventory of any size, which has no tables and is simulated."""

from __future__ import annotations

import math
from collections.abc import Sequence, Sized
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from prmdp_gym import checks, families
from prmdp_gym.arrays import FloatArray, frozen
from prmdp_gym.families import Family
from prmdp_gym.models.laws import Law
from prmdp_gym.models.parametric import ParametricMDP
from prmdp_gym.problems.inventory.dynamics import Shop

MAX_LEAD_TIME = 90
LONGEST_CYCLE = 366  # periods, of a shelf life or a review period
MOST_SEASONS = 10**6
MOST_UNITS = 10**12  # sums of many such counts are still exact in floating point
_DEFAULT_MAX_ORDER = 20
_COSTS = (
    "price", "cost", "holding_cost", "stockout_cost", "shortage_cost", "order_cost", "backlog_cost"
)  # fmt: skip


@dataclass(frozen=True, repr=False)
class Inventory:
    """The dynamics of `newsvendor`, simulated without tables, so that the size is not limited.

    `planners.search` plans for it, and `RobustInventory-v0` is its environment. An observation
    counts units: the stock on hand after today's delivery (by age, freshest first, with a shelf
    life; negative if owed), then the deliveries due in 1, 2, ... `lead_time` - 1 periods, and then
    the position in any cycle of seasons and reviews.

    Args:
        demand: "poisson", "negative-binomial", "binomial" (with `capacity` trials), a Family, or
            the known probabilities of 0, 1, ...
        price: Earned for each unit sold. The price and the costs are as in `newsvendor`.
        capacity: The most that can be stored. By default there is no limit.
        backlog: The largest backlog of unmet demand, which may be `math.inf`. Demand beyond it is
            lost. A backlogged unit earns its price in the step in which it is delivered.
        shelf_life: The periods for which a unit can be sold, from its arrival. An expired unit
            earns `salvage`. By default goods never expire.
        issue: "fifo" sells the oldest units first, and "lifo" the freshest.
        lead_time: The periods until an order can be sold, up to 90.
        review_period: The number of periods between orders, starting with the first period.
        pack: The pack size. Orders are multiples of it.
        min_order: The smallest order other than 0.
        max_order: The largest order. By default it is the capacity plus the backlog, or 20 if
            either is unlimited.
        seasons: The length of a cycle, such as 7 weekdays, in which each period may have its own
            parameter. If it is left at 1, it is inferred from a per-season parameter.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> import prmdp_gym
        >>> shop = prmdp_gym.Inventory("poisson", holding_cost=1, shortage_cost=9, lead_time=10)
        >>> shop.observation_size
        10
    """

    demand: str | Family | Sequence[float] = "poisson"
    _: KW_ONLY
    price: float = 0
    cost: float = 0
    holding_cost: float = 0
    stockout_cost: float = 0
    shortage_cost: float = 0
    order_cost: float = 0
    salvage: float = 0
    capacity: int | None = None
    backlog: float = 0
    backlog_cost: float = 0
    shelf_life: int | None = None
    issue: str = "fifo"
    lead_time: int = 0
    review_period: int = 1
    pack: int = 1
    min_order: int = 0
    max_order: int = None  # type: ignore[assignment]  # the default is worked out
    seasons: int = 1

    def __post_init__(self) -> None:
        for name in _COSTS:
            self._set(name, checks.number(name, getattr(self, name), low=0))
        self._set("salvage", checks.number("salvage", self.salvage))
        checks.choice("issue", self.issue, ("fifo", "lifo"))
        self._check_count("lead_time", 0, MAX_LEAD_TIME)
        self._check_count("review_period", 1, LONGEST_CYCLE)
        self._check_count("seasons", 1, MOST_SEASONS)
        self._check_count("pack", 1, MOST_UNITS)
        self._check_count("min_order", 0, MOST_UNITS)
        if self.shelf_life is not None:
            self._check_count("shelf_life", 1, LONGEST_CYCLE)
        if self.capacity is not None:
            self._check_count("capacity", 0, MOST_UNITS)
        if self.backlog != math.inf:
            self._check_count("backlog", 0, MOST_UNITS)
        if self.max_order is None:
            room = math.inf if self.capacity is None else self.capacity + self.backlog
            self._set("max_order", room if room < math.inf else _DEFAULT_MAX_ORDER)
        self._check_count("max_order", 0, 2 * MOST_UNITS)
        self._check_demand()
        self._check_together()

    @cached_property
    def family(self) -> Family | None:
        """The family of the demand, or None if its probabilities are known."""
        if isinstance(self.demand, str | Family):
            return families.named(self.demand, trials=self.capacity or 0)
        return None

    @property
    def ages(self) -> int:
        """The number of an observation's entries that count stock on hand."""
        return self.shelf_life or 1

    @property
    def cycle(self) -> int:
        """The periods after which the seasons and the reviews repeat."""
        return math.lcm(self.seasons, self.review_period)

    @property
    def observation_size(self) -> int:
        """The number of entries in an observation."""
        return self.ages + max(self.lead_time - 1, 0) + (self.cycle > 1)

    @cached_property
    def shop(self) -> Shop:
        """The arguments in the form that `dynamics` takes."""
        counts = ("backlog", "max_order", "min_order", "pack")
        return Shop(
            **{name: float(getattr(self, name)) for name in (*_COSTS, "salvage", *counts)},
            capacity=math.inf if self.capacity is None else float(self.capacity),
            lead_time=self.lead_time,
            shelf_life=self.shelf_life or 0,
            freshest_first=self.issue == "lifo",
        )

    @cached_property
    def demand_model(self) -> ParametricMDP:
        """A minimal model with one state per season, used by estimates and ambiguity sets.

        Raises:
            ValueError: If the demand is known, and so has no parameter.
        """
        if self.family is None:
            raise ValueError("this inventory's demand is known, so it has no parameter")
        season = np.arange(self.seasons)[:, None]
        nothing = np.zeros(season.shape)
        return ParametricMDP(self.family, nothing, season, (season + 1) % self.seasons, nothing)

    def check_theta(self, theta: Any = None) -> FloatArray:
        """(seasons, *family.shape): each season's parameter; or (seasons, 0) for a known demand.

        `theta` is one parameter, one for each season, or a member drawn from a set. By default
        the mean demand is a quarter of `max_order`.

        Raises:
            ValueError: If it does not fit the family or the seasons.
        """
        if self.family is None:
            if theta is not None and np.shape(theta) != (self.seasons, 0):
                raise ValueError(f"this inventory's demand is known, but got theta={theta!r}")
            return np.zeros((self.seasons, 0))
        shape = self.family.shape
        if theta is None:
            theta = self.family.from_mean(np.asarray(self.max_order / 4))
        checked = self.family.check(self._parameter_of(theta), "theta")
        checks.shaped("theta", checked, shape, (1, *shape), (self.seasons, *shape))
        checks.number("the mean demand", self.family.mean(checked).max(), 0, MOST_UNITS)
        return frozen(np.broadcast_to(checked, (self.seasons, *shape)))

    def with_seasons_of(self, theta: Any) -> Inventory:
        """If this inventory has no seasons, give it one for each parameter in `theta`."""
        if self.seasons > 1 or self.family is None or theta is None:
            return self
        array = checks.floats("theta", self._parameter_of(theta))
        by_season = array.ndim == 1 + len(self.family.shape) and len(array) > 1
        return replace(self, seasons=len(array)) if by_season else self

    def sample(self, theta: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw one demand for each row of `theta`. Rows have the form that `check_theta` gives."""
        if self.family is None:
            table = np.asarray(self.demand)
            return rng.choice(len(table), len(theta), p=table).astype(float)
        return np.asarray(self.family.sample(theta, rng), float)

    def __repr__(self) -> str:
        changed = [
            f"{field.name}={getattr(self, field.name)!r}"
            for field in fields(self)[1:]
            if getattr(self, field.name) != field.default
        ]
        demand = "a known demand" if self.family is None else repr(self.family)
        return f"Inventory({', '.join([demand, *changed])})"

    def _parameter_of(self, theta: Any) -> Any:
        """The per-season parameter of `theta` if it is a Law; otherwise `theta` itself."""
        if not isinstance(theta, Law):
            return theta
        if theta.theta is None or (theta.mdp.n_actions > 1 and theta.theta.ndim > 1):
            raise ValueError("an Inventory needs a pooled parameter, or one for each season")
        return theta.theta[:, 0] if theta.theta.ndim > 1 else theta.theta

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check_count(self, name: str, low: int, high: int) -> None:
        self._set(name, checks.integer(name, getattr(self, name), low, high))

    def _check_demand(self) -> None:
        if isinstance(self.demand, Sized) and not isinstance(self.demand, str | Family):
            table = checks.floats("demand", self.demand)
            if table.ndim != 1:
                raise ValueError(
                    f"demand must be a family, or the probabilities of 0, 1, ..., got {table}"
                )
            checks.same_order({"demand": self.demand})
            self._set("demand", tuple(checks.distributions("demand", table).tolist()))
        elif not isinstance(self.demand, Family):
            checks.choice("demand", self.demand, families.NAMES)
            if self.demand == "binomial" and self.capacity is None:
                raise ValueError("binomial demand needs a capacity, or demand=Binomial(trials)")

    def _check_together(self) -> None:
        """Refuse an argument that would have no effect, given the other arguments."""
        if self.salvage and self.shelf_life is None:
            raise ValueError(f"salvage needs a shelf life, got salvage={self.salvage}")
        if self.backlog_cost and not self.backlog:
            raise ValueError(f"backlog_cost needs a backlog, got backlog_cost={self.backlog_cost}")
        least = smallest_order(self)
        if least > max(self.max_order, 1):
            raise ValueError(
                f"max_order={self.max_order} allows no order with pack={self.pack} and "
                f"min_order={self.min_order}; raise it to {least} at least"
            )


def economic_order(order_cost: float, mean: float, holding_cost: float) -> float:
    """The classical economic order quantity, for a mean demand and a holding cost per period."""
    return math.sqrt(2 * order_cost * mean / max(holding_cost, 1e-100))


def smallest_order(inventory: Inventory) -> int:
    """The smallest order above 0 that is in whole packs and meets `min_order`."""
    return math.ceil(max(inventory.min_order, 1) / inventory.pack) * inventory.pack
