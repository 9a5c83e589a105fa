"""The state of an `Inventory`, for one shop or for many at once, and how it changes in a period.

A state is an observation in double precision, so that its counts stay exact. Many states are the
rows of an array.
"""

from typing import Any

import gymnasium as gym
import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.problems.inventory import Inventory, dynamics
from prmdp_gym.problems.inventory.dynamics import Units

_NO_LIMIT = float(np.finfo(np.float32).max)  # Gymnasium's checker warns of an infinite bound


def empty(inventory: Inventory, count: int) -> FloatArray:
    """The states of `count` shops with no stock. Each entry's column is contiguous, for speed."""
    return np.zeros((count, inventory.observation_size), order="F")


def parts(inventory: Inventory, states: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Views of the stock by age, deliveries and cycle position, with shops on the last axis."""
    entries, ages = states.T, inventory.ages
    end = ages + max(inventory.lead_time - 1, 0)
    return entries[:ages], entries[ages:end], entries[end:]


def places(inventory: Inventory, states: FloatArray) -> Any:
    """Each shop's place in the cycle, as an integer."""
    if inventory.cycle == 1:
        return np.zeros(states.shape[:-1], np.int64)
    return states[..., -1].astype(np.int64)


def observe(states: FloatArray) -> FloatArray:
    """The observations, in a new array."""
    return states.astype(np.float32, order="C")


def advance(
    inventory: Inventory, states: FloatArray, asked: Units, demand: Units
) -> tuple[Units, Units, Units]:
    """Play a period on `states`, in place. Returns the order placed, the sales and the reward."""
    shop = inventory.shop
    stock, due, place = parts(inventory, states)
    order = dynamics.allowed_order(shop, asked)
    if inventory.review_period > 1:
        order = order * (place[0] % inventory.review_period == 0)
    if not shop.lead_time:
        from_owed = dynamics.receive(shop, stock, order)
    reward, sold = dynamics.sell(shop, stock, demand)
    if shop.lead_time:
        from_owed = dynamics.receive(shop, stock, due[0] if len(due) else order)
    if len(due):
        due[:-1] = due[1:]
        due[-1] = order
    if len(place):
        place[0] = (place[0] + 1) % inventory.cycle
    return order, sold, reward + from_owed - dynamics.cost_of_order(shop, order)


def masks(inventory: Inventory, states: FloatArray) -> BoolArray:
    """(..., max_order + 1): the orders that each shop would place without clipping."""
    is_review = places(inventory, states) % inventory.review_period == 0
    count = inventory.max_order + 1
    checks.memory(f"an action mask with max_order={count - 1}", count * (is_review.size + 40.0))
    orders = np.arange(count)
    in_review = dynamics.allowed_order(inventory.shop, orders) == orders
    return np.array([orders == 0, in_review]).take(is_review.astype(int), axis=0)


def observation_space(inventory: Inventory) -> gym.spaces.Box:
    """A Box containing every reachable observation. The largest float32 stands for no limit."""
    low, high = _bounds(inventory)
    high = np.maximum(high, low + 1)  # Gymnasium warns of bounds that are equal
    return gym.spaces.Box(observe(low), observe(high), dtype=np.float32)


def check_state(inventory: Inventory, observation: Any, name: str = "state") -> FloatArray:
    """Convert an observation to a state. Raises ValueError if the state is impossible."""
    state = np.array(checks.floats(name, observation), ndmin=1)
    if state.shape != (inventory.observation_size,):
        raise ValueError(
            f"{name} must be an observation of {inventory!r}, with {inventory.observation_size} "
            f"entries: stock, deliveries and any place in the cycle; got the shape {state.shape}"
        )
    checks.everywhere(name, state, state == np.floor(state), "whole units")
    low, high = _bounds(inventory)
    within = "within the limits of capacity, backlog, max_order and the cycle"
    checks.everywhere(name, state, (low <= state) & (state <= high), within)
    stock = parts(inventory, state)[0]
    if stock.sum() > inventory.shop.capacity:
        raise ValueError(f"{name} holds {stock.sum():g} units, over capacity={inventory.capacity}")
    if stock[0] < 0 and stock[1:].any():
        raise ValueError(f"{name} owes units while it holds older stock; subtract them from it")
    return state


def _bounds(inventory: Inventory) -> tuple[FloatArray, FloatArray]:
    shop = inventory.shop
    low, high = np.zeros((2, inventory.observation_size))
    low[0] = 0 - min(shop.backlog, _NO_LIMIT)
    stock, due, place = parts(inventory, high)
    stock[:] = min(shop.capacity, shop.max_order if shop.shelf_life else _NO_LIMIT)
    due[:] = shop.max_order
    place[:] = inventory.cycle - 1
    return low, high
