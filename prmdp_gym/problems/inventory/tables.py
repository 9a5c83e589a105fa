"""The newsvendor of Black, Dokka and Kirkbride, and its variants: an `Inventory` with tables."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, IntArray, frozen
from prmdp_gym.families import Family
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.parametric import ParametricMDP
from prmdp_gym.models.tabular import TabularMDP
from prmdp_gym.problems.inventory.model import MAX_LEAD_TIME, Inventory
from prmdp_gym.problems.inventory.tabulation import Tabulation

MAX_TABLED_LEAD_TIME = 30


class Amounts(NamedTuple):
    """The arguments of `newsvendor` that `repriced` changes."""

    price: float
    cost: float
    holding_cost: float
    stockout_cost: float
    shortage_cost: float
    order_cost: float
    salvage: float


class InventoryMDP(MDP):
    """The attributes of every model that `newsvendor` returns, for known or unknown demand."""

    inventory: Inventory
    counts: IntArray  # (states, inventory.observation_size)
    position: IntArray  # (states,)


class Newsvendor(InventoryMDP, ParametricMDP):
    """The model that `newsvendor` returns for a family of demands.

    For a known demand it returns a `TabularMDP` with the same three attributes.

    Attributes:
        position: (states,), the stock on hand and on order, minus the backlog.
        inventory: The same shop as an `Inventory`. It always allows overflow.
        counts: (states, observation_size), each state as an observation of `inventory`.

    Example:
        >>> import prmdp_gym
        >>> prmdp_gym.newsvendor(1, lead_time=2).position
        array([0, 1, 1, 2])
    """


class TabularNewsvendor(InventoryMDP, TabularMDP):
    """The model that `newsvendor` returns for a known demand. Outcome x is a demand of x."""


def newsvendor(
    capacity: int = 14,
    demand: str | Family | Sequence[float] = "binomial",
    *,
    price: float = 10,
    cost: float = 5,
    holding_cost: float = 1,
    stockout_cost: float = 5,
    shortage_cost: float = 0,
    order_cost: float = 0,
    perishable: bool = False,
    salvage: float = 0,
    lead_time: int = 0,
    max_order: int | None = None,
    allow_overflow: bool = True,
    seasons: int = 1,
    backlog: int = 0,
    backlog_cost: float = 0,
    shelf_life: int | None = None,
    issue: str = "fifo",
) -> Newsvendor | Any:  # a plain union would make every caller narrow it
    """Build an inventory model with random demand, in which unmet demand is lost or backlogged.

    The state is the stock on hand, which is negative for a backlog. With a shelf life, the stock is
    split by age, freshest first. With a lead time above 1, the state also lists the outstanding
    orders after the stock, the next to arrive first. With seasons, the state begins with the
    season. `mdp.states` lists the labels, and `mdp.initial` marks the state with no stock.

    Each period of lead time beyond the first multiplies the number of states by `max_order` + 1. So
    does each further period of shelf life, unless the capacity limits the stock.

    With a backlog, the state with no stock is not state 0. A delivery serves the backlog first.
    `info` and fill rates count a backlogged unit as served at once.

    The model's parameter is either one value for all state-action pairs, or a (states, actions)
    array. For the negative binomial it has a last axis for the mean and the dispersion, and a
    dispersion of 0 gives the Poisson.

    With a known demand there is no parameter. `DivergenceSet(radius=...)` and
    `IntervalSet(radius=...)` then vary the probabilities of the demands, and keep any that is 0 at
    0. Such a model stores every demand for each state and action, so with no lead time it is far
    larger than a parametric one.

    Args:
        capacity: The most that can be stored. Deliveries beyond it are paid for and lost.
        demand: "binomial" (with `capacity` trials), "poisson", "negative-binomial", a Family, or
            the known probabilities of 0, 1, ...
        price: Earned for each unit sold.
        cost: Paid for each unit ordered.
        holding_cost: Paid for each unit left at the end of a period, even if it then expires.
        stockout_cost: Paid once in a period that ends with nothing left.
        shortage_cost: Paid for each unit of demand that is not met. This is exact even if the
            demand is unbounded.
        order_cost: Paid for each order placed.
        perishable: Whether leftover stock is discarded after each period, as with a shelf life of
            1.
        salvage: Earned for each unit thrown away; negative for a cost of disposal.
        lead_time: The periods until an order can be sold, up to 30; 0 is at once.
        max_order: The largest order. By default it is the capacity plus the backlog.
        allow_overflow: False forbids an order that takes the stock, with the orders on their way,
            beyond the capacity.
        seasons: The length of a cycle of periods, such as 7 weekdays. The state includes the
            position in the cycle.
        backlog: The largest backlog of unmet demand. Demand beyond it is lost. A backlogged unit
            earns its price in the step in which it is delivered.
        backlog_cost: Paid for each unit owed at the end of a period.
        shelf_life: The periods for which a unit can be sold, from its arrival. An expired unit is
            discarded. By default goods never expire.
        issue: "fifo" sells the oldest units first, and "lifo" the freshest.

    Returns:
        A `Newsvendor`, whose default mean demand is half the capacity; or for a known demand a
        `TabularMDP`, which has no parameter.

    Raises:
        ValueError: If an argument is invalid, or the tables are too large for the memory. An
            `Inventory` has no such limit.

    Example:
        >>> import prmdp_gym
        >>> prmdp_gym.newsvendor(3, "poisson", lead_time=2).states[:3]
        ((0, 0), (0, 1), (0, 2))
        >>> prmdp_gym.newsvendor(2, [0.25, 0.5, 0.25], backlog=1).states
        (-1, 0, 1, 2)
    """
    _check_limits(lead_time, backlog)
    inventory = Inventory(
        demand,
        price=price,
        cost=cost,
        holding_cost=holding_cost,
        stockout_cost=stockout_cost,
        shortage_cost=shortage_cost,
        order_cost=order_cost,
        salvage=salvage,
        capacity=checks.integer("capacity", capacity),
        backlog=backlog,
        backlog_cost=backlog_cost,
        shelf_life=_shelf_life(perishable, shelf_life, salvage),
        issue=issue,
        lead_time=lead_time,
        max_order=max_order,  # type: ignore[arg-type]  # None is its default too
        seasons=seasons,
    )
    return _with_tables(inventory, checks.flag("allow_overflow", allow_overflow))


def repriced(mdp: Newsvendor, amounts: Amounts) -> Newsvendor:
    """Copy a model with different prices and costs, which is faster than rebuilding it.

    If the family has more outcomes than the capacity, the new shortage cost may be positive only if
    the original one was.
    """
    inventory = replace(mdp.inventory, **amounts._asdict())
    tabulation = Tabulation(inventory, mdp.n_outcomes)
    other = mdp._with_rewards(
        np.take_along_axis(tabulation.order_rewards(), mdp.played, axis=1),
        tabulation.sales_rewards().ravel(),
        np.full(tabulation.rows, -inventory.shortage_cost),
    )
    other._set(inventory=inventory)
    return other


def _check_limits(lead_time: int, backlog: int) -> None:
    """Refuse a lead time or a backlog that is too large for tables."""
    if checks.integer("lead_time", lead_time) > MAX_TABLED_LEAD_TIME:
        raise checks.TooLargeError(
            f"lead_time must be between 0 and {MAX_TABLED_LEAD_TIME} for tables, got {lead_time}",
            f"{checks.NO_TABLES}, with a lead time of up to {MAX_LEAD_TIME}",
        )
    if isinstance(backlog, float) and backlog == math.inf:
        raise checks.TooLargeError("backlog must be finite for tables, got inf", checks.NO_TABLES)


def _shelf_life(perishable: bool, shelf_life: int | None, salvage: float) -> int | None:
    """Combine the arguments `perishable` and `shelf_life` into one shelf life."""
    if checks.flag("perishable", perishable):
        if shelf_life is not None and checks.integer("shelf_life", shelf_life) != 1:
            raise ValueError(
                f"perishable=True is a shelf life of 1, but got shelf_life={shelf_life}; "
                "give only one of them"
            )
        return 1
    if shelf_life is None and checks.number("salvage", salvage):
        raise ValueError(f"salvage needs perishable=True or a shelf_life, got salvage={salvage}")
    return shelf_life


def _with_tables(inventory: Inventory, allow_overflow: bool) -> InventoryMDP:
    """Build the tabular model of an inventory that has a capacity and a finite backlog."""
    tabulation, family, capacity = Tabulation(inventory), inventory.family, inventory.shop.capacity
    tables, counts = tabulation.tables(), tabulation.counts()
    position = (counts[:, :-1] if inventory.seasons > 1 else counts).sum(axis=1)
    allowed: BoolArray = np.ones(tables.post_state.shape, bool)
    if not allow_overflow:
        allowed[:, 1:] = np.arange(1, tabulation.orders) <= capacity - position[:, None]
    by_state: dict[str, Any] = {
        "allowed": allowed,
        "initial": tabulation.initial(),
        "states": tabulation.labels(counts),
    }
    mdp: InventoryMDP
    if family is None:
        mdp = TabularNewsvendor._from_outcomes(tables, np.asarray(inventory.demand), **by_state)
    else:
        theta = family.from_mean(np.asarray(capacity / 2))
        mdp = Newsvendor(
            family,
            tables.action_reward,
            tables.post_state,
            tables.next_state,
            tables.outcome_reward,
            tail_reward=tables.tail_reward,
            supply=tables.supply,
            theta=theta,
            **by_state,
        )
    mdp._set(inventory=inventory, counts=frozen(counts, int), position=frozen(position, int))
    return mdp
