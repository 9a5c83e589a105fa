"""Choose a solution method for an order, and estimate the floor of its profit."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.sales.demand.memory import Memory
from planners.sales.demand.model import Demand
from planners.sales.library import LONGEST_CYCLE
from planners.sales.ordering import one_period, simulated, stocked
from planners.sales.ordering.problem import OrderProblem, Policy
from prmdp_gym.arrays import FloatArray

_PATHS = 1000
_FLOOR = 0.05  # the floor is this quantile of the simulated profits
_MOST_WIDENING = 0.4  # a wider error lowers the floor much, and is kept hardly more often
_LONG_LIFE = 28  # periods, beyond which a shelf life may not matter
_LIFE_PATHS, _LONGEST_LOOK = 200, 2000  # paths and periods, to see whether it does
_NO_WASTE = 0.01  # waste up to this fraction of the order is ignored
_SMALL_LOSS = 0.25  # the fraction of its margin that the smallest possible order may lose to waste


class Decision(NamedTuple):
    """A policy, and the floor of its simulated profit."""

    policy: Policy
    floor: float
    paths: FloatArray  # (paths, horizon): the simulated demands behind the floor


class Widening(NamedTuple):
    """The further error in the log level that the floor allows for, beyond the model's drift.

    `benchmarks.ordering.calibrate` chooses the defaults.
    """

    short: float = 0.12  # the error after 28 periods of history
    moved: float = (
        3.5  # the error per unit of excess drift, which measures how far the level has moved
    )

    def scale(self, memory: Memory) -> float:
        """The scale of the error, for a product with this history."""
        short = self.short * math.sqrt(28 / max(memory.periods, 7))
        return min(math.hypot(short, self.moved * memory.excess_drift), _MOST_WIDENING)


def decide(problem: OrderProblem, demand: Demand) -> Decision:
    """Choose a policy, and simulate it to find its floor.

    The method depends on sizes alone and the seed is fixed, so the result is reproducible.
    """
    policy = policy_for(problem, demand)
    return with_floor(policy, demand, problem.horizon, Widening().scale(demand.memory))


def policy_for(problem: OrderProblem, demand: Demand) -> Policy:
    """The policy of `decide`."""
    tuning, _, ageing = np.random.default_rng(0).spawn(3)
    problem = replace(problem, period=demand.calendar.length)
    life = problem.terms.life
    policy = _ignoring_shelf_life(problem, demand, ageing)
    if policy is None:
        life = life and min(life, LONGEST_CYCLE)
        policy = _plan(problem.lasting(life), demand, tuning)._replace(life=life)
    return policy


def with_floor(policy: Policy, demand: Demand, horizon: int, widening: float) -> Decision:
    """Simulate a policy, with a further error of scale `widening` in the log level."""
    _, checking = np.random.default_rng(0).spawn(2)
    paths = demand.paths(demand.kinds(horizon), _PATHS, checking, widening)
    profits = policy.profits(paths)
    return Decision(policy, float(np.quantile(profits, _FLOOR, method="lower")), paths)


def _plan(problem: OrderProblem, demand: Demand, rng: np.random.Generator) -> Policy:
    if problem.terms.life == 1:
        return one_period.plan(problem, demand)
    return stocked.plan(problem, demand) or simulated.plan(problem, demand, rng)


def _ignoring_shelf_life(
    problem: OrderProblem, demand: Demand, rng: np.random.Generator
) -> Policy | None:
    """The policy for no shelf life, if the life is too long to change today's order.

    Nothing can then expire within the horizon, so its profits and its guarantee remain valid.
    """
    terms, life = problem.terms, problem.terms.life
    long_life = max(problem.horizon, _LONG_LIFE, terms.lead_time + terms.review_period)
    if life is None or life <= long_life:
        return None
    durable = problem.lasting(None)
    if durable.overage <= 0:
        return None
    tuning, _ = np.random.default_rng(0).spawn(2)  # the same stream as without a shelf life
    policy = _plan(durable, demand, tuning)
    if not policy.packs:  # nothing expires before the next order can arrive
        return policy
    kinds = demand.kinds(min(life, _LONGEST_LOOK))
    sold = demand.paths(kinds, _LIFE_PATHS, rng).sum(axis=1)
    order = float(policy.packs * problem.pack)
    wasted = np.clip(problem.supply.sum() + order - sold, 0, order).mean()
    if wasted <= _NO_WASTE * order:
        return policy
    margin = (terms.price - terms.cost) * order - terms.order_cost
    pays_well = wasted * (terms.price - min(terms.salvage, 0)) <= _SMALL_LOSS * margin
    return policy if policy.packs == problem.fewest and pays_well else None
