"""Orders for non-perishable goods, by robust dynamic programming over stock and open orders.

Nature picks a member of the region afresh in every period and state. A payoff g of the demand D is
g(0) plus a sum of hinges c_k max(D - k, 0). Each E max(D - k, 0) grows with the dispersion and is
convex in the level. So within a cell of the region it is at most its value at the cell's highest
dispersion, and at least its tangent at the lowest. Taking whichever lowers the payoff gives a bound
that is concave in the level, and so is least at one end of the cell.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.sales.demand import counts
from planners.sales.demand.model import Demand
from planners.sales.demand.region import DemandRegion
from planners.sales.library import dynamics
from planners.sales.ordering.problem import OrderProblem, Policy
from planners.sales.rewards import unit_rewards
from prmdp_gym.arrays import FloatArray, IntArray

_MOST_ENTRIES = 400_000  # periods * rows * demands, beyond which simulating is quicker
_PARTS = 3  # cells into which each rectangle's levels are cut
_RARE = 1e-4  # the probability of a demand too large for the tables


class _Tables:
    """The transition and reward tables of the dynamic program.

    A state is the stock and the later deliveries. A row is a post-decision state: the stock on sale
    if there is no lead time, and otherwise the stock, the next delivery and those after it.
    Outcome d is a demand of d, and the last outcome also covers all larger demands.
    """

    def __init__(self, problem: OrderProblem, room: int, orders: IntArray) -> None:
        terms, shop, self.orders = problem.terms, problem.shop(), orders
        lead_time, stock = terms.lead_time, np.arange(room + 1)
        self.shape = (room + 1, *[len(orders)] * max(lead_time - 1, 0))
        held, *due = np.indices(self.shape).reshape(len(self.shape), -1)
        self.position = held + sum(orders[each] for each in due)
        self.allowed = (self.position[:, None] + orders <= room) | (orders == 0)
        self.paid = dynamics.cost_of_order(shop, orders)
        queues = math.prod(self.shape[1:])
        if lead_time:
            self.row = np.arange(len(held) * len(orders)).reshape(-1, len(orders))
            supply, arriving, later = np.indices((room + 1, len(orders), queues)).reshape(3, -1, 1)
        else:
            self.row = np.minimum(stock[:, None] + orders, room)
            supply = stock[:, None]
            arriving = later = np.zeros_like(supply)
        left = (supply * np.ones(room + 1))[None]  # (1, rows, outcomes); `sell` updates it
        self.supply, self.reward = supply[:, 0], dynamics.sell(shop, left, stock)[0]
        self.next = np.minimum(left[0].astype(int) + orders[arriving], room) * queues + later
        self.last_slope = unit_rewards(terms).lost  # per unit of demand beyond the last outcome

    def state(self, stock: float, due: FloatArray) -> int:
        """The index of the state with this stock and these later deliveries."""
        return int(np.ravel_multi_index([int(stock), *self.orders.searchsorted(due)], self.shape))

    def payoffs(self, values: FloatArray, rows: IntArray | slice) -> tuple[FloatArray, FloatArray]:
        """Each row's payoff with no demand, and its hinge weights: (rows,) and (rows, outcomes)."""
        payoffs = self.reward[rows] + values[self.next[rows]]
        hinges = np.empty_like(payoffs)
        np.subtract(payoffs[:, 1:], payoffs[:, :-1], out=hinges[:, :-1])
        hinges[:, -1] = self.last_slope
        hinges[:, 1:] -= hinges[:, :-1].copy()
        return payoffs[:, 0], hinges


class _Excesses(NamedTuple):
    """E max(D - k, 0) in one kind of period. Each is (outcomes, members)."""

    estimate: FloatArray
    cautious: FloatArray  # at the corners of the shrunk region
    most: FloatArray  # bounds at the ends of the whole region's cells
    least: FloatArray


def plan(problem: OrderProblem, demand: Demand) -> Policy | None:
    """Find the best policy against the region, shrunk according to the caution.

    Returns None if tables are unsuitable: they would be slow, cannot represent the terms or today's
    stock, or give a policy that misses the service level.
    """
    terms, supply = problem.terms, problem.supply
    if terms.life or problem.pack.denominator > 1 or (supply % 1).any():
        return None
    mean = float(demand.means(np.array(demand.calendar.open_weekdays)).mean())
    periods = problem.planned_periods(mean)
    kinds, pack = demand.kinds(periods), int(problem.pack)
    highest = demand.region.high.max() * demand.factors[np.union1d(kinds, range(7))].max()
    largest = _covering(demand, highest, terms.review_period) + problem.batch(mean) + pack
    wanted = largest + terms.lead_time * highest
    room = math.ceil(max(min(wanted, problem.capacity), supply.sum()))
    most = min(problem.most, (min(largest, room) if terms.lead_time else room) // pack)
    choices = max(most - problem.fewest + 2, 1)
    log_entries = math.log(periods * (room + 1) ** 2) + terms.lead_time * math.log(max(choices, 2))
    if log_entries > math.log(_MOST_ENTRIES):
        return None
    orders = np.append(0, np.arange(problem.fewest, int(most) + 1)) * pack
    if room > problem.capacity or not np.isin(supply[1:], orders).all():
        return None

    tables = _Tables(problem, room, orders)
    start = tables.state(supply[0], supply[1:])
    shrunk = demand.region.shrunk(problem.caution)
    excesses = {kind: _excesses(demand, shrunk, kind, room) for kind in set(kinds.tolist())}
    by_period = [excesses[kind] for kind in kinds.tolist()]
    actions = _best_actions(problem, tables, by_period)
    fill_rate = _fill_rate(tables, actions, by_period, start, terms.lead_time)
    first_order = orders[actions[0, start]]
    # An order that reaches the tables' limit, but not the shop's, may have been truncated.
    fills_room = room < problem.capacity and first_order + supply.sum() == room > supply.sum()
    if fills_room or fill_rate < (terms.service_level or 0):
        return None
    actions = actions[: problem.horizon]
    values = _values(tables, actions, by_period, terms.cost)
    expected, guarantee = (
        (each[start] - terms.cost * supply.sum()) / problem.horizon for each in values
    )

    def profits(demands: FloatArray) -> FloatArray:
        states, totals = np.full(len(demands), start), np.zeros(len(demands))
        for chosen, wanted in zip(actions, demands.T, strict=True):
            rows = tables.row[states, chosen[states]]
            outcomes = np.minimum(wanted, room).astype(int)
            totals += tables.reward[rows, outcomes] - tables.paid[chosen[states]]
            totals += tables.last_slope * (wanted - outcomes)
            states = tables.next[rows, outcomes]
        return (totals + terms.cost * (tables.position[states] - supply.sum())) / problem.horizon

    def rule(period: int, stock: FloatArray, due: FloatArray) -> float:
        return float(orders[actions[period, tables.state(stock.sum(), due)]])

    packs = int(first_order) // pack
    return Policy("exact", packs, float(expected), float(guarantee), fill_rate, profits, rule)


def _covering(demand: Demand, highest: float, periods: int) -> float:
    """A stock level that demand over `periods` rarely exceeds, at the `highest` mean."""
    mean = periods * highest
    ladder = np.ceil(np.geomspace(1, 4096, 100))
    rare = counts.at_least(ladder, mean, demand.region.dispersion / periods) < _RARE
    return float(ladder[rare].min(initial=ladder[-1]))


def _excesses(demand: Demand, shrunk: DemandRegion, kind: int, room: int) -> _Excesses:
    region, factor, trading = demand.region, demand.factors[kind], demand.trading[kind]

    def table(levels: FloatArray, dispersions: FloatArray, extra: int = 0) -> FloatArray:
        return _tails(room, factor * levels.ravel(), dispersions.ravel(), extra)

    def excess(levels: FloatArray, dispersions: FloatArray) -> FloatArray:
        tails = table(levels, dispersions)
        return trading * (factor * levels.ravel() + 1 - np.cumsum(tails, axis=0))

    cuts = np.linspace(region.low, region.high, _PARTS + 1)
    ends = np.array([cuts[:-1], cuts[1:]])
    ends, middles, narrow, wide = np.broadcast_arrays(
        ends, ends.mean(axis=0), region.edges[:-1], region.edges[1:]
    )
    slopes = trading * factor * table(middles, narrow, extra=1)
    return _Excesses(
        excess(np.array([region.level]), np.array([region.dispersion])),
        excess(*shrunk.corners()),
        excess(ends, wide),
        excess(middles, narrow) + slopes * (ends - middles).ravel(),
    )


def _tails(room: int, means: FloatArray, dispersions: FloatArray, extra: int) -> FloatArray:
    """(room + 1, members): `counts.at_least` for each count, by the probabilities' recurrence.

    `NegativeBinomial.probabilities` would also refine every tiny tail, which is not needed here.
    """
    scales, shapes = means * dispersions, 1 / dispersions + extra
    count = np.arange(room)[:, None]
    steps = (shapes + count - 1) / np.maximum(count, 1) * scales / (1 + scales)
    steps[:1] = np.exp(-shapes * np.log1p(scales))
    return np.vstack([np.ones_like(means), 1 - np.cumprod(steps, axis=0).cumsum(axis=0)])


def _best_actions(problem: OrderProblem, tables: _Tables, by_period: list[_Excesses]) -> IntArray:
    """(periods, states), by backward induction. Stock left at the end is worth its cost."""
    terms, states = problem.terms, np.arange(len(tables.position))
    values = terms.cost * tables.position
    actions = np.zeros((len(by_period), len(states)), int)
    costs = np.where(tables.allowed, tables.paid, np.inf)
    costs = costs + 1e-10 * (terms.price + terms.cost) * tables.orders  # ties go to smaller orders
    for period in reversed(range(len(by_period))):
        no_demand, hinges = tables.payoffs(problem.discount * values, slice(None))
        worst_by_row = no_demand + (hinges @ by_period[period].cautious).min(axis=1)
        action_values = worst_by_row[tables.row] - costs
        if period % terms.review_period == 0:
            actions[period] = action_values.argmax(axis=1)
        values = action_values[states, actions[period]]
    return actions


def _values(
    tables: _Tables, actions: IntArray, by_period: list[_Excesses], cost: float
) -> tuple[FloatArray, FloatArray]:
    """(states,) each: the undiscounted total at the estimate, and a bound over the whole region."""
    states = np.arange(len(tables.position))
    expected = bound = cost * tables.position
    for period in reversed(range(len(actions))):
        excesses, paid = by_period[period], tables.paid[actions[period]]
        rows, of_state = np.unique(tables.row[states, actions[period]], return_inverse=True)
        no_demand, hinges = tables.payoffs(expected, rows)
        expected = (no_demand + hinges @ excesses.estimate[:, 0])[of_state] - paid
        no_demand, hinges = tables.payoffs(bound, rows)
        cells = np.minimum(hinges, 0) @ excesses.most + np.maximum(hinges, 0) @ excesses.least
        bound = (no_demand + cells.min(axis=1))[of_state] - paid
    return expected, bound


def _fill_rate(
    tables: _Tables, actions: IntArray, by_period: list[_Excesses], start: int, first: int
) -> float:
    """The share of demand that is served from period `first` on, at the estimate."""
    states, lost, wanted = np.array([start]), 0.0, 0.0
    shares: np.ndarray = np.ones(1)
    for period, excesses in enumerate(by_period):
        rows, excess = tables.row[states, actions[period, states]], excesses.estimate[:, 0]
        if period >= first:
            lost += shares @ excess[tables.supply[rows]]
            wanted += excess[0]
        tails = np.concatenate([[1], excess[:-1] - excess[1:], [0]])
        chances = np.outer(shares, tails[:-1] - tails[1:])  # (states, outcomes)
        flows = np.bincount(tables.next[rows].ravel(), chances.ravel())
        states = np.flatnonzero(flows)
        shares = flows[states]
    return float(np.clip(1 - lost / wanted, 0, 1)) if wanted else 1.0
