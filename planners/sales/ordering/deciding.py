"""Choose a solution method for an order, and estimate the floor of its profit."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.sales.demand.model import Demand
from planners.sales.library import LONGEST_CYCLE
from planners.sales.ordering import one_period, simulated, stocked
from planners.sales.ordering.problem import OrderProblem, Policy
from prmdp_gym.arrays import FloatArray

WIDENING = 0.7  # of the drift behind the floor; `benchmarks.ordering.calibrate` chooses it
_PATHS = 1000
_FLOOR = 0.05  # the floor is this quantile of the simulated profits
_SHORT_HISTORY = 28  # periods: a history of this length doubles the variance of the widening
_LONG_LIFE = 28  # periods, beyond which a shelf life may not matter
_LIFE_PATHS, _LONGEST_LOOK = 200, 2000  # paths and periods, to see whether it does
_NO_WASTE = 0.01  # waste up to this fraction of the order is ignored
_SMALL_LOSS = 0.25  # the fraction of its margin that the smallest possible order may lose to waste


class Decision(NamedTuple):
    """A policy, and the floor of its simulated profit."""

    policy: Policy
    floor: float
    paths: FloatArray  # (paths, horizon): the simulated demands behind the floor


def decide(problem: OrderProblem, demand: Demand) -> Decision:
    """Choose a policy, and simulate it to find its floor.

    The method depends on sizes alone and the seed is fixed, so the result is reproducible.
    """
    policy = policy_for(problem, demand)
    return with_floor(policy, demand, problem.horizon, WIDENING)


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
    """Simulate a policy, with the drift raised according to `widening`."""
    _, checking = np.random.default_rng(0).spawn(2)
    paths = _widened(demand, widening).paths(demand.kinds(horizon), _PATHS, checking)
    profits = policy.profits(paths)
    return Decision(policy, float(np.quantile(profits, _FLOOR, method="lower")), paths)


def _widened(demand: Demand, widening: float) -> Demand:
    """The demand with more drift, since real levels move further than their past suggests.

    The increase is proportional to the product's own drift, and larger after a short history. It is
    scaled by the share of the variance that is not Poisson noise: for a slow seller that noise
    already dominates the floor.
    """
    memory, excess = demand.memory, demand.region.dispersion * demand.region.level
    shortness = math.sqrt(1 + _SHORT_HISTORY / max(memory.periods, 7))
    factor = 1 + widening * shortness * excess / (1 + excess)
    return replace(demand, memory=memory._replace(drift=factor * memory.drift))


def _plan(problem: OrderProblem, demand: Demand, rng: np.random.Generator) -> Policy:
    if problem.terms.life == 1:
        return one_period.plan(problem, demand)
    return stocked.plan(problem, demand) or simulated.plan(problem, demand, rng)


def _ignoring_shelf_life(
    problem: OrderProblem, demand: Demand, rng: np.random.Generator
) -> Policy | None:
    """The policy for no shelf life, if the life is too long to change today's order.

    The life must exceed both the horizon and 28 periods. Nothing can then expire within the
    horizon, so the policy's profits and guarantee remain valid. Today's order must be nothing, or
    lose at most 1% to expiry, or be the smallest order and lose at most a quarter of its margin.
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
