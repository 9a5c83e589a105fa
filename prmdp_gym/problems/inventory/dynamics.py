"""What happens in a shop in one period. Tables, environments and compiled code all use this.

A period begins after its delivery. An order is placed, and with no lead time it is received at
once. Then the demand is met and the stock ages. Last, the next period's delivery is received.

`stock[age]` is the stock of each age, freshest first; goods that keep have one entry. Units that
are owed are a negative `stock[0]`. Each entry is a number, or an array of them for many shops at
once, so the functions branch only on `shop`. Numba can compile them as they are.
"""

from typing import Any, NamedTuple

import numpy as np

from prmdp_gym.arrays import FloatArray

Units = Any  # a float, or an array of them with an entry for each shop


class Shop(NamedTuple):
    """The checked arguments of `Inventory`. A limit that is not set is infinite."""

    price: float
    cost: float
    holding_cost: float
    stockout_cost: float
    shortage_cost: float
    order_cost: float
    salvage: float
    backlog_cost: float
    capacity: float
    backlog: float
    max_order: float
    min_order: float
    pack: float
    lead_time: int
    shelf_life: int  # 0 for goods that keep
    freshest_first: bool


def on_hand(stock: FloatArray) -> Units:
    """The total stock of all ages, minus the backlog."""
    total = stock[0] + 0.0
    for age in range(1, len(stock)):
        total = total + stock[age]
    return total


def allowed_order(shop: Shop, order: Units) -> Units:
    """Round an order down to whole packs within `max_order`, or to 0 if below `min_order`."""
    order = np.floor(np.minimum(order, shop.max_order) / shop.pack) * shop.pack
    return order * (order >= shop.min_order)


def cost_of_order(shop: Shop, order: Units) -> Units:
    """What is paid on placing an order."""
    return shop.cost * order + shop.order_cost * (order > 0)


def receive(shop: Shop, stock: FloatArray, delivery: Units) -> Units:
    """Add a delivery to `stock`. It fills the backlog first; any excess over capacity is lost.

    Returns the revenue from the owed units that the delivery serves.
    """
    handed_over = np.minimum(delivery, np.maximum(-stock[0], 0.0))
    stock[0] += np.minimum(delivery, shop.capacity - on_hand(stock))
    return shop.price * handed_over


def sell(shop: Shop, stock: FloatArray, demand: Units) -> tuple[Units, Units]:
    """Meet a demand from `stock`, and age what is left. Returns the reward and the units sold.

    A unit that becomes owed counts as sold, but earns its price only in `receive`.
    """
    supply = on_hand(stock)
    sold = np.minimum(demand, supply + shop.backlog)
    left = supply - sold
    handed_over = np.minimum(demand, np.maximum(supply, 0.0))
    reward = shop.price * handed_over - shop.shortage_cost * (demand - sold)
    reward = reward - shop.holding_cost * np.maximum(left, 0.0)
    reward = reward + shop.backlog_cost * np.minimum(left, 0.0)
    reward = reward - shop.stockout_cost * (left <= 0)
    if not shop.shelf_life:
        stock[0] = left
        return reward, sold
    issue(shop, stock, sold)
    reward = reward + shop.salvage * stock[-1]
    for age in range(len(stock) - 1, 0, -1):
        stock[age] = stock[age - 1]
    stock[0] = np.minimum(left, 0.0)
    return reward, sold


def issue(shop: Shop, stock: FloatArray, units: Units) -> None:
    """Take units from the oldest stock first, or from the freshest. No entry is left below 0."""
    for turn in range(len(stock)):
        age = turn if shop.freshest_first else len(stock) - 1 - turn
        batch = np.maximum(stock[age], 0.0)
        taken = np.minimum(batch, units)
        stock[age] = batch - taken
        units = units - taken
