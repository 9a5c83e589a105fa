"""Cutting surfaces (CS): the linear program of `lp`, with only the grid points that matter."""

import numpy as np

from planners.backends.grid import BUDGET, GridBackend, Options, Solved
from planners.backends.matrix_game import Cut, cutting_planes
from planners.backends.protocol import Problem
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray


class CS(GridBackend):
    """Adds the worst grid point for the current policy, until none is worse."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._cuts: dict[int, IntArray] = {}  # kept from sweep to sweep

    def check_size(self, grid: int) -> None:
        """The grid is never listed, so any size will do."""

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
    """The grid point that is worst for a policy, which is a multiple-choice knapsack problem.

    It goes action by action, and keeps only the partial choices that no cheaper one beats.
    """
    point, least = options.cost.argmin(axis=1), options.cost.min(axis=1)
    played, budget = np.flatnonzero(policy), BUDGET - least.sum()
    used, value, steps = np.zeros(1), np.zeros(1), []
    for a in played:
        useful = np.flatnonzero(options.value[a] <= options.value[a, point[a]])
        checks.memory("the search of the grid", 64.0 * len(used) * len(useful))
        used = (used + (options.cost[a, useful] - least[a])[:, None]).ravel()
        value = (value + policy[a] * options.value[a, useful, None]).ravel()
        order = np.argsort(used.round(12), kind="stable")  # equal costs differ by rounding
        order = order[used[order] <= budget]
        record = np.minimum.accumulate(value[order])
        kept = order[np.append(True, record[1:] < record[:-1])]
        steps.append((useful, len(used) // len(useful), kept))
        used, value = used[kept], value[kept]
    place = len(value) - 1
    for a, (useful, before, kept) in zip(played[::-1], steps[::-1], strict=True):
        option, place = divmod(int(kept[place]), before)
        point[a] = useful[option]
    return point


make = CS
