"""Simple baseline rules, which order up to a quantile of the past sales."""

import functools

import numpy as np

from planners.sales.history import History
from planners.sales.library import inventory_kernels as kernels
from planners.sales.ordering import simulated
from planners.sales.ordering.problem import OrderProblem, OrderRule
from planners.sales.results import Score
from planners.sales.terms import Terms
from prmdp_gym.arrays import FloatArray, IntArray


def levels(past: History, terms: Terms, seasons: IntArray) -> IntArray:
    """For each season seen, the critical quantile of the demand until the next order can arrive.

    The quantile is at least the service level. Perishable goods cover only their shelf life.
    """
    first = terms.lead_time if terms.perishable else 0
    last = terms.lead_time + min(terms.review_period, terms.life or terms.review_period)
    demand = np.sum([np.roll(past.sales, -k) for k in range(first, last)], axis=0)
    share = max(terms.critical_ratio, terms.service_level or 0)
    quantiles = [
        np.quantile(demand[seasons == season], share, method="inverted_cdf")
        for season in np.unique(seasons)
    ]
    return np.array(quantiles, int) * (share > 0)


def results(past: History, future: History, problem: OrderProblem, by_weekday: bool) -> Score:
    """The rule's profit per period on the past (its promise) and on the future."""

    def earned(history: History) -> float:
        table = _table(past, history, problem, by_weekday)
        return float(simulated.follow(problem, table, False, history.sales[None].astype(float))[0])

    return {"promised": earned(past), "earned": earned(future)}


def rule(past: History, future: History, problem: OrderProblem, by_weekday: bool) -> OrderRule:
    """The rule that is fitted to the past, for the periods of the future."""
    table = _table(past, future, problem, by_weekday)
    return functools.partial(simulated.order_from, problem, table, False)


def _table(past: History, future: History, problem: OrderProblem, by_weekday: bool) -> FloatArray:
    """(periods, 5): the rule in the kernels' form. Orders are rounded to the nearest pack."""
    level = np.repeat(levels(past, problem.terms, np.zeros(len(past.sales), int)), 7)
    if by_weekday:  # a weekday that is absent from the past uses the overall level
        level[np.unique(past.weekdays())] = levels(past, problem.terms, past.weekdays())
    by_period = level[future.weekdays() if by_weekday else np.zeros(len(future.sales), int)]
    shop, table = problem.shop(problem.pack.denominator), np.zeros((len(by_period), 5))
    wanted = by_period * float(problem.pack.denominator)
    is_review = np.arange(len(by_period)) % problem.terms.review_period == 0
    table[:, kernels.GAIN] = 1
    if problem.terms.perishable:  # a fixed order, regardless of open orders
        in_packs = np.maximum(np.floor(wanted / shop.pack + 0.5) * shop.pack, shop.min_order)
        table[:, [kernels.LEVEL, kernels.REORDER_POINT]] = simulated.UNLIMITED
        table[:, kernels.CAP] = in_packs * (2 * wanted >= shop.min_order) * is_review
    else:
        table[:, kernels.LEVEL], table[:, kernels.REORDER_POINT] = (
            wanted,
            wanted - shop.min_order / 2,
        )
        table[:, kernels.CAP] = simulated.UNLIMITED * is_review
    return table
