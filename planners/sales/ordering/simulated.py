"""Any goods, by the simple rule that does best on simulated demand."""

import math

import numpy as np

from planners.kernels import inventory as kernels
from planners.kernels.inventory import DEMAND, LOST, REWARD, Episode
from planners.sales.demand.model import Demand
from planners.sales.ordering.problem import Policy, Problem
from planners.sales.terms import AMOUNTS
from planners.simulation.rule import Rule
from planners.simulation.trial import Trial
from planners.simulation.tuning import tune
from prmdp_gym import Inventory
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.problems.inventory.model import MOST_UNITS

_PERIODS = 14_000  # simulated for each member and rule
_FEWEST_EPISODES = 64


def plan(problem: Problem, demand: Demand, rng: np.random.Generator) -> Policy:
    """The rule with the best worst case among the estimate and the shrunk region's two ends.

    Its `expected` is NaN: the caller has it from the paths that also give the floor.
    """
    terms, grains = problem.terms, problem.pack.denominator
    week = _week_from_today(demand)
    periods = problem.planned_periods(float(demand.means(week).mean()))
    inventory = _inventory(problem, len(week))
    demands = grains * _demands(problem, demand, np.resize(week, periods), rng)
    start = opening(problem)._replace(discount=terms.discount, served_from=terms.lead_time)
    rule = tune(Trial(inventory, start, demands, terms.service_level or 0.0), thorough=False)
    totals = rule.follow(inventory, start, demands[0], threads=1).sum(axis=0)

    today = np.empty(1)
    state = start.stock[None].copy(), start.due[None].copy(), np.zeros(1, np.int64)
    kernels.orders(inventory.shop, rule.table, rule.projects, *state, today)
    table = _by_period(rule, week, demand.calendar.weekdays(terms.horizon + terms.lead_time))
    return Policy(
        "simulated",
        round(today[0] / inventory.pack),
        math.nan,
        None,
        float(1 - totals[LOST] / totals[DEMAND]) if totals[DEMAND] else 1.0,
        lambda paths: follow(problem, table, rule.projects, paths),
    )


def opening(problem: Problem) -> Episode:
    """Today's stock, taken as fresh. Stock at the start and at the end counts at its cost."""
    grains = problem.pack.denominator
    stock = np.zeros(problem.terms.life or 1)
    stock[0] = problem.supply[0] * grains
    return Episode(stock, problem.supply[1:] * grains, 0, 0, 1.0, problem.terms.cost / grains)


def follow(problem: Problem, table: FloatArray, projects: bool, demands: FloatArray) -> FloatArray:
    """(paths,): the mean profit a period from today's stock. The rule has a row a period."""
    grains, totals = problem.pack.denominator, np.empty((len(demands), 4))
    demands = np.ascontiguousarray(demands * grains, float)
    rule = problem.shop(grains), table, projects
    kernels.episodes(0, len(demands), *rule, opening(problem), demands, totals)
    return totals[:, REWARD] / demands.shape[1]


def _week_from_today(demand: Demand) -> IntArray:
    """The open weekdays in turn; or only one if they are all alike."""
    week = np.array(demand.calendar.open_weekdays)
    week = np.roll(week, -week.searchsorted(demand.calendar.weekdays(1)[0]))
    return week if np.ptp(demand.means(week)) else week[:1]


def _inventory(problem: Problem, seasons: int) -> Inventory:
    """The problem in grains: parts of a lot, so small that a pack is a whole number of them."""
    terms, shop = problem.terms, problem.shop(problem.pack.denominator)
    return Inventory(
        **{name: getattr(shop, name) for name in AMOUNTS},
        capacity=None if shop.capacity == math.inf else int(shop.capacity),
        shelf_life=terms.life,
        lead_time=terms.lead_time,
        review_period=terms.review_period,
        pack=int(shop.pack) if problem.most else 1,
        min_order=int(shop.min_order) if problem.most else 0,
        max_order=int(min(shop.max_order, MOST_UNITS)),
        seasons=seasons,
    )


def _demands(
    problem: Problem, demand: Demand, weekdays: IntArray, rng: np.random.Generator
) -> FloatArray:
    """(members, episodes, periods). Members differ only in their level, and share their luck."""
    region = demand.region.shrunk(problem.caution)
    rates = demand.rates(weekdays, max(_PERIODS // len(weekdays), _FEWEST_EPISODES), rng)
    members = [demand.draw(rates, rng)]
    if problem.caution and region.level:
        kept = region.low.min() / region.level
        members.append(rng.binomial(members[0].astype(np.int64), min(kept, 1)).astype(float))
        if problem.terms.shortage_cost or problem.terms.stockout_cost:  # else more is never worse
            added = max(region.high.max() / region.level - 1, 0)
            members.append(members[0] + demand.draw(rates * added, rng))
    return np.array(members)


def _by_period(rule: Rule, week: IntArray, weekdays: IntArray) -> FloatArray:
    """(periods, 5): the rule's row for each period, also where a holiday breaks the cycle."""
    inventory, periods = rule.inventory, np.arange(len(weekdays))[:, None]
    places = (periods + np.arange(0, inventory.cycle, inventory.review_period)) % inventory.cycle
    fitting = week[places % len(week)] == weekdays[:, None]
    return rule.table[places[periods[:, 0], fitting.argmax(axis=1)]]
