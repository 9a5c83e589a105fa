"""Cutting surfaces (CS): the linear program of `lp`, with only the grid points that matter."""

import numpy as np

from planners.backends.grid import BUDGET, GridBackend, Options, Solved
from planners.backends.matrix_game import Cut, cutting_planes
from planners.core.backend import Problem
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray


class CS(GridBackend):
    """Adds the worst grid point for the current policy, until none is worse."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._cuts: dict[int, IntArray] = {}  # kept from sweep to sweep

    def check_size(self, grid: int) -> None:
        """Accept any size, since this method never lists the grid points."""

    def solve_state(self, s: int, options: Options, accuracy: float) -> Solved:
        actions = np.arange(len(options.cost))

        def separate(policy: FloatArray, gap: float) -> Cut:
            point = worst_point(options, policy)
            row = options.value[actions, point]
            return Cut(float(row @ policy), row, point)

        points = self._cuts.get(s, options.cost.argmin(axis=1)[None])
        saddle = cutting_planes(
            self.game, options.value[actions, points], points, separate, accuracy
        )
        self._cuts[s] = saddle.members
        return Solved(saddle.lower, saddle.upper, saddle.policy, saddle.members[0])


def worst_point(options: Options, policy: FloatArray) -> IntArray:
    """Find the worst grid point for a policy, by solving a multiple-choice knapsack problem.

    Dynamic programming over the played actions keeps the Pareto front of budget used against value.
    Actions that are not played take their cheapest option.
    """
    point = options.cost.argmin(axis=1)
    least = options.cost.min(axis=1)
    spare_budget = BUDGET - least.sum()
    played = np.flatnonzero(policy)
    used, value = np.zeros(1), np.zeros(1)  # of each partial choice on the front
    steps = []
    for a in played:
        useful = np.flatnonzero(options.value[a] <= options.value[a, point[a]])
        front_size = len(used)
        checks.memory("the search of the grid", 64.0 * front_size * len(useful), "lower grid=")
        extra_cost = options.cost[a, useful] - least[a]
        used = (used + extra_cost[:, None]).ravel()
        value = (value + policy[a] * options.value[a, useful, None]).ravel()
        kept = _pareto_front(used, value, spare_budget)
        steps.append((a, useful, front_size, kept))
        used, value = used[kept], value[kept]
    index = len(value) - 1  # the last on the front has the least value; trace its choices back
    for a, useful, front_size, kept in reversed(steps):
        option, index = divmod(int(kept[index]), front_size)
        point[a] = useful[option]
    return point


def _pareto_front(used: FloatArray, value: FloatArray, budget: float) -> IntArray:
    """Index the choices within the budget that beat every cheaper choice, in order of cost."""
    order = np.argsort(used.round(12), kind="stable")  # equal costs differ by rounding
    order = order[used[order] <= budget]
    lowest_so_far = np.minimum.accumulate(value[order])
    improves = np.append(True, lowest_so_far[1:] < lowest_so_far[:-1])
    return order[improves]


make = CS
