"""The choice of a method, and the floor under what its orders will earn."""

from typing import NamedTuple

import numpy as np

from planners.sales.demand.model import Demand
from planners.sales.ordering import one_period, simulated, stocked
from planners.sales.ordering.problem import Policy, Problem
from prmdp_gym.arrays import FloatArray

_PATHS = 1000
_FLOOR = 0.05  # the share of paths that earn less


class Decision(NamedTuple):
    """A policy, and how it may turn out."""

    policy: Policy
    floor: float
    paths: FloatArray  # (paths, horizon): the demands that the floor rests on


def decide(problem: Problem, demand: Demand) -> Decision:
    """The method depends on sizes alone and the seed is fixed, so the result is reproducible."""
    tuning, checking = np.random.default_rng(0).spawn(2)
    if problem.terms.life == 1:
        policy = one_period.plan(problem, demand)
    else:
        policy = stocked.plan(problem, demand) or simulated.plan(problem, demand, tuning)
    paths = demand.paths(demand.calendar.weekdays(problem.horizon), _PATHS, checking)
    profits = policy.profits(paths)
    return Decision(policy, float(np.quantile(profits, _FLOOR, method="lower")), paths)
