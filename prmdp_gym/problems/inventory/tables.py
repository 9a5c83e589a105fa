"""The newsvendor of Black, Dokka and Kirkbride, and its variants."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from prmdp_gym import checks, families
from prmdp_gym.arrays import FloatArray, IntArray, frozen
from prmdp_gym.families import Family
from prmdp_gym.models.parametric import ParametricMDP


class Amounts(NamedTuple):
    """The arguments of `newsvendor` that are money."""

    price: float
    cost: float
    holding_cost: float
    stockout_cost: float
    shortage_cost: float
    order_cost: float
    salvage: float

    def of_ordering(self, order: IntArray) -> FloatArray:
        return -self.cost * order - self.order_cost * (order > 0)

    def of_selling(self, supply: IntArray, demand: IntArray) -> FloatArray:
        sold = np.minimum(supply, demand)
        left = supply - sold
        reward = self.price * sold + (self.salvage - self.holding_cost) * left
        reward -= self.stockout_cost * (left == 0)
        if self.shortage_cost:
            reward -= self.shortage_cost * (demand - sold)
        return reward


class Newsvendor(ParametricMDP):
    """The model that `newsvendor` returns.

    Attributes:
        position: (states,), the inventory position: the stock on hand and on its way.

    Example:
        >>> import prmdp_gym
        >>> prmdp_gym.newsvendor(1, lead_time=2).position
        array([0, 1, 1, 2])
    """

    position: IntArray  # (states,): the stock on hand and on its way


def newsvendor(
    capacity: int = 14,
    demand: str | Family = "binomial",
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
) -> Newsvendor:
    """Order, meet a random demand from stock, and lose the demand that is not met.

    The state is the stock on hand. With a lead time above 1 the orders on their way follow it,
    the next to arrive first; with seasons, the season precedes it. `mdp.states` lists the labels.

    Args:
        capacity: The most that can be stored. Deliveries beyond it are paid for and lost.
        demand: "binomial" (with `capacity` trials), "poisson", "negative-binomial" or a Family.
        price: Earned for each unit sold.
        cost: Paid for each unit ordered.
        holding_cost: Paid for each unit left at the end of a period.
        stockout_cost: Paid once in a period that ends with nothing left.
        shortage_cost: Paid for each unit of demand that is not met.
        order_cost: Paid for each order placed.
        perishable: Whether what is left is thrown away. With no lead time there is one state.
        salvage: Earned for each unit thrown away; negative for a cost of disposal.
        lead_time: The periods until an order can be sold; 0 is at once.
        max_order: The largest order. By default it is the capacity.
        allow_overflow: False forbids an order that takes the stock, with the orders on their way,
            beyond the capacity.
        seasons: The length of a cycle of periods, such as 7 weekdays, that the state counts.

    Returns:
        The model, whose default mean demand is half the capacity.

    Raises:
        ValueError: If an argument is invalid, or the tables are too large for the memory.

    Example:
        >>> import prmdp_gym
        >>> prmdp_gym.newsvendor(3, "poisson", lead_time=2).states[:3]
        ((0, 0), (0, 1), (0, 2))
    """
    capacity = checks.integer("capacity", capacity)
    family = families.named(demand, trials=capacity)
    amounts = Amounts(
        checks.number("price", price, low=0),
        checks.number("cost", cost, low=0),
        checks.number("holding_cost", holding_cost, low=0),
        checks.number("stockout_cost", stockout_cost, low=0),
        checks.number("shortage_cost", shortage_cost, low=0),
        checks.number("order_cost", order_cost, low=0),
        checks.number("salvage", salvage),
    )
    perishable = checks.flag("perishable", perishable)
    allow_overflow = checks.flag("allow_overflow", allow_overflow)
    if salvage and not perishable:
        raise ValueError(f"salvage needs perishable=True, got salvage={salvage}")
    lead_time = checks.integer("lead_time", lead_time, high=30)
    seasons = checks.integer("seasons", seasons, low=1)
    orders = 1 + (capacity if max_order is None else checks.integer("max_order", max_order))

    levels = 1 if perishable and not lead_time else capacity + 1
    pipeline = (orders,) * max(lead_time - 1, 0)
    queues = math.prod(pipeline)
    rows = levels * queues * orders if lead_time else capacity + 1
    # A shortage cost tells all demands apart, so a finite family is listed in full.
    listed = family.max_outcome if shortage_cost and family.max_outcome < math.inf else 0
    outcomes = int(max(capacity, listed)) + 1
    checks.memory(
        f"a newsvendor with capacity={capacity}, max_order={orders - 1}, lead_time={lead_time}",
        min(seasons * 48 * (levels * queues * orders + rows * outcomes), 10**300),
    )

    order = np.arange(orders)
    stock, *on_the_way = np.indices((levels, *pipeline)).reshape(1 + len(pipeline), -1, 1)
    if lead_time:  # a row is (stock, the order that arrives next, the later orders)
        post_state = np.arange(rows).reshape(-1, orders)
        supply, arriving, later = np.indices((levels, orders, queues), np.int32).reshape(3, -1, 1)
    else:
        post_state = np.minimum(stock + order, capacity)
        supply = np.arange(rows, dtype=np.int32)[:, None]
        arriving = later = np.zeros_like(supply)

    x = np.arange(outcomes, dtype=np.int32)
    kept = np.maximum(supply - x, 0) * (not perishable)
    next_state = np.minimum(kept + arriving, capacity) * queues + later
    reward = amounts.of_selling(supply, x)
    position = stock + sum(on_the_way)
    allowed = (position + order <= capacity) | (order == 0) | allow_overflow

    axes = [range(size) for size in (seasons,) * (seasons > 1) + (levels, *pipeline)]
    season = np.arange(seasons, dtype=np.int32)[:, None, None]
    mdp = Newsvendor(
        family,
        np.broadcast_to(amounts.of_ordering(order), (seasons * len(stock), orders)),
        (post_state + season * rows).reshape(-1, orders),
        (next_state + (season + 1) % seasons * len(stock)).reshape(-1, outcomes),
        np.broadcast_to(reward, (seasons, *reward.shape)).reshape(-1, outcomes),
        tail_reward=-amounts.shortage_cost,
        allowed=np.tile(allowed, (seasons, 1)),
        supply=np.tile(supply[:, 0], seasons),
        states=list(itertools.product(*axes)) if len(axes) > 1 else None,
        theta=family.from_mean(np.asarray(capacity / 2)),
    )
    mdp._set(position=frozen(np.tile(position[:, 0], seasons), int))
    return mdp


def repriced(mdp: Newsvendor, amounts: Amounts) -> Newsvendor:
    """The same model with other amounts, which is quicker than building it.

    A family with more outcomes than the capacity must have had a shortage cost to be given one.
    """
    assert mdp.supply is not None
    return mdp._with_rewards(
        amounts.of_ordering(mdp.played),
        amounts.of_selling(mdp.supply[:, None], np.arange(mdp.n_outcomes)).ravel(),
        np.full(len(mdp.supply), -amounts.shortage_cost),
    )
