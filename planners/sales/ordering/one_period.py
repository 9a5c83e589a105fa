"""Orders for goods that last one period, where each period is a separate newsvendor problem.

The guarantee rests on two facts about the expected sales E min(D, q) of negative binomial demand.
They fall as the dispersion grows, by the convex order. They are concave in the level, since they
are for Poisson demand and D is a mixture of those. So the expected profit is least, over a
rectangle of the region, at one of its two most dispersed corners.
"""

from collections.abc import Callable

import numpy as np

from planners.sales.demand import counts
from planners.sales.demand.model import Demand
from planners.sales.demand.region import DemandRegion
from planners.sales.ordering.problem import OrderProblem, Policy
from planners.sales.rewards import unit_rewards
from prmdp_gym.arrays import FloatArray, IntArray

_POINTS = 7  # orders tried at once, where profit is concave in the order
_POINTS_IF_NOT = 257  # where a stockout cost makes it non-concave
_SLICES = 16  # of a rectangle's dispersions, to bound the chance of a stockout
_INFEASIBLE = -1e200  # the score of an order that misses the service level


class _Days:
    """The distinct periods, each defined by its kind of demand and its stock before ordering.

    Supplies have the shape (days, orders, 1), and members of the region lie along the last axis.
    """

    def __init__(
        self, problem: OrderProblem, demand: Demand, kinds: IntArray, stock: FloatArray
    ) -> None:
        self.problem, self.terms, self.region = problem, problem.terms, demand.region
        self.factors = demand.factors[kinds][:, None, None]
        self.trading = demand.trading[kinds][:, None, None]
        self.rewards = unit_rewards(problem.terms)
        self.stock = stock[:, None, None]

    def supply(self, packs: FloatArray) -> FloatArray:
        """The stock on sale after orders of shape (days, orders)."""
        return np.minimum(
            self.stock + packs[..., None] * float(self.problem.pack), self.problem.capacity
        )

    def unmet(self, supply: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The expected lost demand and the expected total demand, at the estimate."""
        means = self.region.level * self.factors
        lost = counts.excess(supply, means, self.region.dispersion)
        return self.trading * lost, self.trading * means

    def sales_reward(
        self, supply: FloatArray, levels: FloatArray, dispersions: FloatArray
    ) -> FloatArray:
        """The expected reward of selling, before any stockout cost."""
        means = levels * self.factors
        lost = self.trading * counts.excess(supply, means, dispersions)
        return self.rewards.total(supply, self.trading * means - lost, lost)

    def reward(self, supply: FloatArray, levels: FloatArray, dispersions: FloatArray) -> FloatArray:
        """The expected reward of selling."""
        sales_reward = self.sales_reward(supply, levels, dispersions)
        if not self.terms.stockout_cost:
            return sales_reward
        chance = counts.at_least(np.ceil(supply), levels * self.factors, dispersions)
        return sales_reward + self._stockout_reward(supply, chance)

    def least_reward(self, supply: FloatArray) -> FloatArray:
        """(days,): a lower bound on `reward` over the whole region, for one order per day."""
        region = self.region
        if not self.terms.stockout_cost:
            return self.sales_reward(supply, *region.corners()).min(axis=(1, 2))
        levels = np.linspace(region.low, region.high, _SLICES + 1)[:, None]
        edges = np.geomspace(region.edges[:-1], region.edges[1:], _SLICES + 1)
        low, high, narrow, wide = (
            each.ravel()
            for each in np.broadcast_arrays(levels[:-1], levels[1:], edges[:-1], edges[1:])
        )
        least = np.minimum(
            self.sales_reward(supply, low, wide), self.sales_reward(supply, high, wide)
        )
        chance = _tail_bound(np.ceil(supply), high * self.factors, narrow, wide)
        return (least + self._stockout_reward(supply, chance)).min(axis=(1, 2))

    def _stockout_reward(self, supply: FloatArray, chance: FloatArray) -> FloatArray:
        return self.rewards.stockout * np.where(supply > 0, self.trading * chance, 1)


def plan(problem: OrderProblem, demand: Demand) -> Policy:
    """Choose each period's order to maximise its worst-case profit over the shrunk region."""
    terms, horizon, lead_time = problem.terms, problem.horizon, problem.terms.lead_time
    periods = np.arange(lead_time + horizon)
    stock = np.zeros(len(periods))
    stock[: len(problem.supply)] = problem.supply
    is_arrival = (periods >= lead_time) & ((periods - lead_time) % terms.review_period == 0)
    coming = demand.kinds(len(periods))
    kinds = np.column_stack([coming, stock, is_arrival])
    kinds, kind = np.unique(kinds, axis=0, return_inverse=True)
    kind, days = kind.ravel(), _Days(problem, demand, kinds[:, 0].astype(int), kinds[:, 1])
    packs = _best_packs(days, demand.region.shrunk(problem.caution)) * kinds[:, 2]
    supply, now, later = days.supply(packs[:, None]), kind[:horizon], kind[lead_time:]

    # Goods are charged in the period that they are on sale, and an order when it is placed.
    goods = (stock + packs[kind] * float(problem.pack))[:horizon].mean()
    paid = terms.cost * goods + terms.order_cost * (packs[later] > 0).mean()
    estimate = np.array([demand.region.level]), np.array([demand.region.dispersion])
    lost, modelled = (each.ravel()[later].sum() for each in days.unmet(supply))
    wanted = demand.means(coming[lead_time:]).sum()
    on_sale = supply.ravel()[now]

    def profits(demands: FloatArray) -> FloatArray:
        sold = np.minimum(demands, on_sale)
        rewards = days.rewards.total(on_sale, sold, demands - sold)
        rewards += days.rewards.stockout * (sold == on_sale)
        return rewards.mean(axis=1) - paid

    return Policy(
        "exact",
        int(packs[later[0]]),
        float(days.reward(supply, *estimate).ravel()[now].mean() - paid),
        float(days.least_reward(supply)[now].mean() - paid),
        float((modelled - lost) / wanted) if wanted else 1.0,
        profits,
        lambda period, *_: float(packs[later[period]] * problem.pack.numerator),
    )


def _best_packs(days: _Days, region: DemandRegion) -> FloatArray:
    """(days,): the order with the best worst case, among those that meet the service level."""
    problem, terms = days.problem, days.terms
    levels, dispersions = region.corners()
    if not (terms.shortage_cost or terms.stockout_cost):  # more demand never lowers profit
        lowest_beyond = np.minimum.accumulate(np.append(region.low[1:], np.inf)[::-1])[::-1]
        undominated = np.flatnonzero(region.low < lowest_beyond)
        levels, dispersions = levels[undominated], dispersions[undominated]

    def score(packs: FloatArray) -> FloatArray:
        supply = days.supply(packs)
        worst = days.reward(supply, levels, dispersions).min(axis=2)
        worst -= terms.cost * float(problem.pack) * packs + terms.order_cost * (packs > 0)
        if not terms.service_level:
            return worst
        lost, wanted = days.unmet(supply)
        shortfall = (lost / np.maximum(wanted, 1e-300))[..., 0] + terms.service_level - 1
        return np.where(shortfall > 0, _INFEASIBLE * (1 + shortfall), worst)

    zeros = np.zeros(len(days.stock))
    if not problem.most:
        return zeros
    highest = np.ceil(_supply_bound(days, levels, dispersions) / float(problem.pack))
    points = _POINTS_IF_NOT if terms.stockout_cost else _POINTS
    best = _peak(score, zeros + problem.fewest, highest.clip(problem.fewest, problem.most), points)
    with_order, without = score(np.column_stack([best, zeros])).T
    return best * (with_order > without + 1e-12 * np.abs(without))


def _supply_bound(days: _Days, levels: FloatArray, dispersions: FloatArray) -> FloatArray:
    """(days,): an upper bound on the useful supply, from Cantelli's and Scarf's inequalities."""
    terms = days.terms
    if terms.overage <= 0:
        return np.full(len(days.stock), np.inf)
    means = max(levels.max(), days.region.level) * days.factors.ravel()
    variances = means + max(dispersions.max(), days.region.dispersion) * means**2
    at_stake = terms.price + terms.shortage_cost + terms.stockout_cost
    enough = means + np.sqrt(variances * at_stake / terms.overage) + 1
    if terms.service_level:
        allowed = (1 - terms.service_level) * days.region.level * days.factors.ravel()
        enough = np.maximum(enough, means + variances / np.maximum(4 * allowed, 1e-9))
    return np.minimum(enough, 1e15)


def _peak(
    score: Callable[[FloatArray], FloatArray], low: FloatArray, high: FloatArray, points: int
) -> FloatArray:
    """(days,): the best integer from `low` to `high`, by successively finer grids."""
    rows = np.arange(len(low))
    while True:
        widest = (high - low).max()
        grid = np.linspace(low, high, int(min(points, widest + 1)), axis=1).round()
        best = grid[rows, score(grid).argmax(axis=1)]
        if widest < points:
            return best
        gap = np.maximum(np.ceil((high - low) / (points - 1)) - 1, 0)
        low, high = np.maximum(best - gap, low), np.minimum(best + gap, high)


def _tail_bound(
    count: FloatArray, mean: FloatArray, narrow: FloatArray, wide: FloatArray
) -> FloatArray:
    """An upper bound on P(D >= count), for means up to `mean` and dispersions between the two.

    That chance is a difference of two expected excesses, each of which grows with the dispersion.
    It also grows with the shape and with the scale. The first bound is tight for small counts, and
    the second for large ones.
    """
    by_excess = counts.excess(np.maximum(count - 1, 0), mean, wide) - counts.excess(
        count, mean, narrow
    )
    return np.minimum(by_excess, counts.at_least(count, mean * wide / narrow, narrow))
