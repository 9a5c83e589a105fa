"""Simulates ordering rules on given demands, with the inventory dynamics of `prmdp_gym`."""

from typing import NamedTuple

import numpy as np

from planners.kernels.jit import adopt, inlined, kernel
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.problems.inventory import dynamics
from prmdp_gym.problems.inventory.dynamics import (
    Shop,
    allowed_order,
    cost_of_order,
    on_hand,
    receive,
    sell,
)

adopt(on_hand, allowed_order, cost_of_order, receive, sell, dynamics.issue)

LEVEL, CAP, REORDER_POINT, GAIN, FORECAST = range(5)  # the columns of a rule: (cycle, 5)
REWARD, DEMAND, LOST, STOCKOUTS = range(4)  # the columns of an episode's totals


class Episode(NamedTuple):
    """The starting state of every episode, and how its rewards are counted."""

    stock: FloatArray  # (ages,)
    due: FloatArray  # (lead time - 1,): the deliveries in 1, 2, ... periods
    place: int  # the index of the first period in the seasonal cycle
    warm_up: int  # periods at the start that do not count
    discount: float
    resale: float  # per unit of positive position: charged at the start, credited at the end
    served_from: int = 0  # the demand of earlier periods is left out of the service measures
    winds_down: bool = False  # whether no order is placed that would arrive after the end


@inlined
def _projected(
    shop: Shop, rule: FloatArray, place: int, stock: FloatArray, due: FloatArray, first: int
) -> float:
    """Advance `stock` by the lead time under the forecast demand, and return the total on hand.

    The deliveries are `due[first]`, `due[first + 1]`, ...
    """
    for ahead in range(shop.lead_time):
        sell(shop, stock, rule[place, FORECAST])
        if ahead + 1 < shop.lead_time:
            receive(shop, stock, due[first + ahead])
        place = place + 1 if place + 1 < len(rule) else 0
    return on_hand(stock)


@inlined
def _order(shop: Shop, rule: FloatArray, place: int, position: float) -> float:
    """The quantity that a rule orders, given the inventory position or projected stock."""
    wanted = rule[place, GAIN] * (rule[place, LEVEL] - position)
    in_packs = np.floor(wanted / shop.pack + 0.5) * shop.pack
    least = np.ceil(max(shop.min_order, 1.0) / shop.pack) * shop.pack
    order = min(max(in_packs, least), allowed_order(shop, rule[place, CAP]))
    return order if position <= rule[place, REORDER_POINT] else 0.0


@inlined
def _copy(source: FloatArray, target: FloatArray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def orders(
    shop: Shop,
    rule: FloatArray,
    projects: bool,
    stock: FloatArray,
    due: FloatArray,
    places: IntArray,
    found: FloatArray,
) -> None:
    """A rule's order for each row of `stock` and `due`. It overwrites `stock`."""
    for i in range(len(found)):
        position = on_hand(stock[i]) + due[i].sum()
        if projects:
            position = _projected(shop, rule, places[i], stock[i], due[i], 0)
        found[i] = _order(shop, rule, places[i], position)


@kernel
def episodes(
    first: int,
    last: int,
    shop: Shop,
    rule: FloatArray,
    projects: bool,
    start: Episode,
    demands: FloatArray,
    totals: FloatArray,
) -> None:
    """Simulate a rule on each row of `demands`, and fill that row of `totals`."""
    lead_time, periods = shop.lead_time, demands.shape[1]
    stock, scratch = np.empty(len(start.stock)), np.empty(len(start.stock))
    due = np.empty(periods + lead_time + 1)  # due[t] arrives at the end of period t
    ordering = periods - lead_time * start.winds_down
    for episode in range(first, last):
        _copy(start.stock, stock)
        _copy(start.due, due)
        place, on_order, weight = start.place, start.due.sum(), 1.0
        earned = demanded = lost = stockouts = 0.0
        for t in range(periods):
            position = on_hand(stock) + on_order
            if t == start.warm_up:
                earned, weight = -start.resale * max(position, 0.0), 1.0
            if t == max(start.warm_up, start.served_from):
                demanded = lost = stockouts = 0.0
            if projects and t < ordering:
                _copy(stock, scratch)
                position = _projected(shop, rule, place, scratch, due, t)
            order = _order(shop, rule, place, position) if t < ordering else 0.0
            from_owed = 0.0
            if lead_time:
                due[t + lead_time - 1] = order
                on_order += order - due[t]
            else:
                from_owed = receive(shop, stock, order)
            demand = demands[episode, t]
            reward, sold = sell(shop, stock, demand)
            if lead_time:
                from_owed = receive(shop, stock, due[t])
            earned += weight * (reward + from_owed - cost_of_order(shop, order))
            demanded += demand
            lost += demand - sold
            stockouts += sold < demand
            weight *= start.discount
            place = place + 1 if place + 1 < len(rule) else 0
        position = on_hand(stock) + on_order
        totals[episode, REWARD] = earned + weight * start.resale * max(position, 0.0)
        totals[episode, DEMAND], totals[episode, LOST] = demanded, lost
        totals[episode, STOCKOUTS] = stockouts


@kernel
def scores(
    first: int,
    last: int,
    shop: Shop,
    rules: FloatArray,
    projects: bool,
    start: Episode,
    demands: FloatArray,
    members: IntArray,
    to_beat: float,
    service_level: float,
    found: FloatArray,
) -> None:
    """Fill `found[rule, member]` with the mean reward of the episodes `demands[member]`.

    Members are tried in the given order, stopping as soon as one shows that the rule cannot beat
    `to_beat` or an earlier rule. A rule that misses the service level under member 0 scores below
    every rule that meets it.
    """
    count = demands.shape[1]
    totals = np.empty((count, 4))
    for i in range(first, last):
        for member in members:
            episodes(0, count, shop, rules[i], projects, start, demands[member], totals)
            found[i, member] = totals[:, REWARD].sum() / count
            shortfall = totals[:, LOST].sum() / max(totals[:, DEMAND].sum(), 1) + service_level - 1
            if member == 0 and shortfall > 0:
                found[i, member] = -1e200 * (1 + shortfall)
            if found[i, member] <= to_beat:
                break
        to_beat = max(to_beat, found[i].min())
