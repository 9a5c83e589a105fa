"""Follow a rule through a test window while fitting it again, with the stock carried over."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planners.sales.library import dynamics
from planners.sales.ordering.problem import OrderProblem, OrderRule
from prmdp_gym.arrays import IntArray


def earned(
    fit: Callable[[int, OrderProblem], OrderRule],
    demands: IntArray,
    problem: OrderProblem,
    every: int,
) -> float:
    """The mean profit per period, starting with no stock. Final stock is valued at cost.

    `fit(period, problem)` returns the rule from that period on, for the stock in `problem`. It is
    called at the first review in each block of `every` periods, since a rule starts with a review.
    """
    terms, grains = problem.terms, problem.pack.denominator
    shop, stock = problem.shop(grains), np.zeros(terms.life or 1)
    due = np.zeros(max(terms.lead_time - 1, 0))
    rule, fitted_at, total = fit(0, problem), 0, 0.0
    for period, demand in enumerate(demands.tolist()):
        if period // every > fitted_at // every and period % terms.review_period == 0:
            supply = np.append(stock.sum(), due) / grains
            rule, fitted_at = fit(period, replace(problem, supply=supply)), period
        order = rule(period - fitted_at, stock, due)
        if not terms.lead_time:
            dynamics.receive(shop, stock, order)
        reward, _ = dynamics.sell(shop, stock, float(demand * grains))
        total += float(reward - dynamics.cost_of_order(shop, order))
        if terms.lead_time:
            arriving, due = np.split(np.append(due, order), [1])
            dynamics.receive(shop, stock, arriving[0])
    return float(total + shop.cost * (stock.sum() + due.sum())) / len(demands)
