"""Orders for any kind of goods, found by tuning a simple ordering rule on simulated demand."""

import functools
import math
from dataclasses import replace

import numpy as np

from planners import Rule
from planners.sales.demand.model import Demand
from planners.sales.library import MOST_UNITS, Trial, dynamics, tune
from planners.sales.library import inventory_kernels as kernels
from planners.sales.ordering.problem import OrderProblem, Policy
from planners.sales.terms import AMOUNTS
from prmdp_gym import Inventory
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

UNLIMITED = 1e18  # a level that no position reaches

_STEPS = np.array([0, -1, 1, -2, 2, 3])
_STEADY_PATHS = 400
_PERIODS = 10_500  # simulated for each member and rule
_FEWEST_EPISODES = 64


def plan(problem: OrderProblem, demand: Demand, rng: np.random.Generator) -> Policy:
    """Tune a rule for the best worst case over `_members`, then tune today's order separately."""
    terms, grains = problem.terms, problem.pack.denominator
    week = _week_from_today(demand)
    mean = float(demand.means(week).mean())
    _check_grains(problem, mean)
    periods = problem.planned_periods(mean)
    weekdays = np.resize(week, periods + terms.lead_time)
    kinds = weekdays + demand.kinds(len(weekdays)) // 7 * 7
    inventory = _inventory(problem, len(week))

    def scenarios(kinds: IntArray) -> tuple[FloatArray, FloatArray]:
        rates = demand.rates(kinds[:periods], max(_PERIODS // periods, _FEWEST_EPISODES), rng)
        likely = demand.draw(rates, rng)
        members = _members(problem, demand, rates, likely, rng)
        if terms.service_level:  # a trial judges service under its first member
            members = [likely, *members]
        return likely, grains * np.array(members)

    likely, members = scenarios(weekdays)
    # An order that arrived after the plan's end would bear interest, and never earn its margin.
    start = opening(problem)._replace(
        discount=problem.discount, served_from=terms.lead_time, winds_down=True
    )
    trial = Trial(inventory, start, members, terms.service_level or 0.0)
    rule = tune(trial, thorough=False, projecting=terms.life is not None)
    tuned = _by_period(rule, week, demand, kinds)
    if (kinds != weekdays).any():  # the rule was tuned for the baseline, but today's order is not
        likely, members = scenarios(kinds)
        trial = replace(trial, demands=members)
    order = _best_first_order(trial, rule, tuned)

    totals = np.empty((len(likely), 4))
    tuned = _with_first_orders(tuned, np.array([order]))[0]
    kernels.episodes(
        0, len(totals), inventory.shop, tuned, rule.projects, start, grains * likely, totals
    )
    lost, wanted = totals[:, [kernels.LOST, kernels.DEMAND]].sum(axis=0)
    coming = demand.kinds(problem.horizon + terms.lead_time)
    table = _with_first_orders(_by_period(rule, week, demand, coming), np.array([order]))[0]
    profits = functools.partial(follow, problem, table, rule.projects)
    steady = demand.steady_paths(coming[: problem.horizon], _STEADY_PATHS, rng)
    fill_rate = float(1 - lost / wanted) if wanted else 1.0
    packs = round(order / inventory.pack)
    expected = float(profits(steady).mean())
    by_period = functools.partial(order_from, problem, table, rule.projects)
    return Policy("simulated", packs, expected, None, fill_rate, profits, by_period)


def opening(problem: OrderProblem) -> kernels.Episode:
    """The initial state, with today's stock assumed fresh. Opening and closing stock is at cost."""
    grains = problem.pack.denominator
    stock = np.zeros(problem.terms.life or 1)
    stock[0] = problem.supply[0] * grains
    return kernels.Episode(
        stock, problem.supply[1:] * grains, 0, 0, 1.0, problem.terms.cost / grains
    )


def follow(
    problem: OrderProblem, table: FloatArray, projects: bool, demands: FloatArray
) -> FloatArray:
    """(paths,): the mean profit per period from today's stock. `table` has one row per period."""
    grains, totals = problem.pack.denominator, np.empty((len(demands), 4))
    demands = np.ascontiguousarray(demands * grains, float)
    rule = problem.shop(grains), table, projects
    kernels.episodes(0, len(demands), *rule, opening(problem), demands, totals)
    return totals[:, kernels.REWARD] / demands.shape[1]


def order_from(
    problem: OrderProblem,
    table: FloatArray,
    projects: bool,
    period: int,
    stock: FloatArray,
    due: FloatArray,
) -> float:
    """The order that `follow` places in one period. See `OrderRule`."""
    shop, found = problem.shop(problem.pack.denominator), np.empty(1)
    state = stock[None].copy(), due[None].copy(), np.array([period], np.int64)
    kernels.orders(shop, table, projects, *state, found)
    return float(found[0])


def _week_from_today(demand: Demand) -> IntArray:
    """The open weekdays starting from today, or only today's if all have the same mean demand."""
    week = np.array(demand.calendar.open_weekdays)
    week = np.roll(week, -week.searchsorted(demand.calendar.weekdays(1)[0]))
    return week if np.ptp(demand.means(week)) else week[:1]


def _check_grains(problem: OrderProblem, mean: float) -> None:
    """Refuse a pack size so fine that orders counted in grains could exceed `MOST_UNITS`."""
    terms, grains = problem.terms, problem.pack.denominator
    usual = max(mean * min(terms.review_period, terms.life or math.inf), problem.batch(mean))
    largest = min(2 * usual, problem.most * float(problem.pack))
    if grains > 1 and largest * grains > MOST_UNITS:
        raise ValueError(
            f"a pack of {terms.pack:.12g} is too fine for orders this large; "
            "give --pack fewer decimals, or make it a multiple of --unit"
        )


def _inventory(problem: OrderProblem, seasons: int) -> Inventory:
    """The problem in grains, which are fractions of a lot such that a pack is whole grains."""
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


def _members(
    problem: OrderProblem,
    demand: Demand,
    rates: FloatArray,
    likely: FloatArray,
    rng: np.random.Generator,
) -> list[FloatArray]:
    """Demand scenarios: `likely`, with a fraction `caution` of episodes at an end of the region.

    Each scenario thins or adds to the same demands, so all of them use common random numbers.
    """
    region, terms = demand.region, problem.terms
    if not (problem.caution and region.level):
        return [likely]
    moved = np.diff(np.floor(problem.caution * np.arange(len(likely) + 1))) > 0
    low, high = likely.copy(), likely.copy()
    kept_share = min(region.low.min() / region.level, 1)
    low[moved] = rng.binomial(likely[moved].astype(np.int64), kept_share)
    if not (terms.shortage_cost or terms.stockout_cost):  # more demand never lowers profit
        return [low]
    high[moved] += demand.draw(rates[moved] * max(region.high.max() / region.level - 1, 0), rng)
    return [low, high]


def _best_first_order(trial: Trial, rule: Rule, table: FloatArray) -> float:
    """Search near the rule's order for today, since the stock may be far from its usual level."""
    inventory, start, found = trial.inventory, trial.start, np.empty(1)
    state = start.stock[None].copy(), start.due[None].copy(), np.zeros(1, np.int64)
    kernels.orders(inventory.shop, table, rule.projects, *state, found)
    best = found[0]
    reach = max(best, trial.demands[0].mean() * inventory.review_period)
    # An empty shop must not postpone its order, or it would postpone it again every day.
    least = min(best, 0 if start.stock.any() or start.due.any() else 1)
    for share in 1, 1 / 4, 1 / 16:
        step = math.ceil(max(share * reach / 2, 1) / inventory.pack) * inventory.pack
        near = dynamics.allowed_order(inventory.shop, np.maximum(best + step * _STEPS, 0))
        near = np.array(list(dict.fromkeys(near.tolist())))  # the first wins among equals
        near = near[near >= least]
        if trial.service_level:
            near = near[(near >= found[0]) | _meets_service_level(trial, rule, table, near)]
        best = near[trial.best(_with_first_orders(table, near), rule.projects)[0]]
    return float(best)


def _meets_service_level(
    trial: Trial, rule: Rule, table: FloatArray, orders: FloatArray
) -> BoolArray:
    """(orders,): whether each meets the service level from its arrival until the next order's.

    Without this check, each day's order could leave the service level to later orders.
    """
    inventory = trial.inventory
    demands = trial.demands[0, :, : inventory.lead_time + inventory.review_period].copy()
    totals = np.empty((len(orders), len(demands), 4))
    for candidate, found in zip(_with_first_orders(table, orders), totals, strict=True):
        known = inventory.shop, candidate, rule.projects, trial.start, demands
        kernels.episodes(0, len(demands), *known, found)
    lost, wanted = totals[:, :, [kernels.LOST, kernels.DEMAND]].sum(axis=1).T
    return np.asarray(lost <= (1 - trial.service_level) * wanted)


def _with_first_orders(table: FloatArray, orders: FloatArray) -> FloatArray:
    """(orders, periods, 5): the rule, but with each of these as today's order."""
    tables = np.repeat(table[None], len(orders), axis=0)
    tables[:, 0, [kernels.LEVEL, kernels.REORDER_POINT]] = UNLIMITED
    tables[:, 0, kernels.CAP], tables[:, 0, kernels.GAIN] = orders, 1
    return tables


def _by_period(rule: Rule, week: IntArray, demand: Demand, kinds: IntArray) -> FloatArray:
    """(periods, 5): the rule's row for each period, also where a holiday breaks the cycle."""
    inventory, periods, weekdays = rule.inventory, np.arange(len(kinds))[:, None], kinds % 7
    rows = (periods + np.arange(0, inventory.cycle, inventory.review_period)) % inventory.cycle
    fitting = week[rows % len(week)] == weekdays[:, None]
    table = rule.table[rows[periods[:, 0], fitting.argmax(axis=1)]]
    return _scaled_for_events(table, rule, demand, kinds) if kinds.max() >= 7 else table


def _scaled_for_events(
    table: FloatArray, rule: Rule, demand: Demand, kinds: IntArray
) -> FloatArray:
    """Scale each period's targets by how far events change the demand that they have to cover."""
    lead_time, review = rule.inventory.lead_time, rule.inventory.review_period

    def ratio(first: int, stop: int) -> FloatArray:
        """(periods,): demand with events over that without, from `first` to `stop` periods on."""
        ahead = np.minimum(np.arange(len(kinds))[:, None] + np.arange(first, stop), len(kinds) - 1)
        actual, ordinary = (demand.means(each[ahead]).sum(axis=1) for each in (kinds, kinds % 7))
        return np.asarray((actual + 1e-9) / (ordinary + 1e-9))

    on_arrival = ratio(lead_time, lead_time + review)
    covered = on_arrival if rule.projects else ratio(0, lead_time + review)
    extra = (covered - 1) * np.maximum(table[:, kernels.REORDER_POINT] + 1, 0)
    table[:, [kernels.LEVEL, kernels.REORDER_POINT]] += extra[:, None]
    caps = table[:, kernels.CAP] * np.maximum(on_arrival, 1)
    table[:, kernels.CAP] = np.minimum(caps, rule.inventory.max_order)
    table[:, kernels.FORECAST] *= ratio(0, 1)
    return table
