"""The linear program with a row for each point of the grid."""

import numpy as np

from planners.backends.grid import BUDGET, GridBackend, Options, Solved
from prmdp_gym.arrays import FloatArray, IntArray

MAX_ROWS = 1_000_000  # grid points in one state


class LP(GridBackend):
    """Lists every grid point within the radius, and solves one matrix game per state."""

    def check_size(self, grid: int) -> None:
        if self.region.groups is not None:  # sa-rectangular, so no points are listed
            return
        for s in range(self.region.mdp.n_states):
            if list_points(self.costs(s), listing=False) is None:
                raise ValueError(
                    f"with grid={grid}, state {self.region.mdp.states[s]!r} has over {MAX_ROWS:,} "
                    "grid points, the limit of method='lp'; method='cs' gives the same values "
                    "without listing them"
                )

    def solve_state(self, s: int, options: Options, accuracy: float) -> Solved:
        points = list_points(_undominated(options))
        assert points is not None
        rows = np.take_along_axis(options.value.T, points, axis=0)
        self.game.start(rows)
        policy, mixture, upper = self.game.solve()
        return Solved(float((rows @ policy).min()), upper, policy, points[mixture.argmax()])


def list_points(cost: FloatArray, listing: bool = True) -> IntArray | None:
    """(points, actions): the options of every point within the budget; None if over the limit.

    Points are built action by action. Without `listing` they are only counted against the limit.
    """
    cheapest = cost.min(axis=1)
    suffix_sums = np.cumsum(cheapest[::-1])[::-1]
    reserved = np.append(suffix_sums[1:], 0)  # the least that the later actions will need
    used = np.zeros(1)  # by each partial point
    points = np.zeros((1, 0), np.int32)
    for costs, later in zip(cost, reserved, strict=True):
        order = np.argsort(costs, kind="stable").astype(np.int32)
        affordable = np.searchsorted(costs[order], BUDGET - later - used, side="right")
        if affordable.sum() > MAX_ROWS:  # each partial point extends to at least one full point
            return None
        earlier = np.repeat(np.arange(len(used)), affordable)  # the point that each one extends
        first_extension = np.cumsum(affordable) - affordable
        option = order[np.arange(len(earlier)) - first_extension[earlier]]
        used = used[earlier] + costs[option]
        if listing:
            points = np.column_stack([points[earlier], option])
    return points


def _undominated(options: Options) -> FloatArray:
    """Return the options' costs, with inf where a cheaper option is at least as good for nature."""
    order = np.lexsort((options.value, options.cost))
    value = np.take_along_axis(options.value, order, axis=1)
    cost = np.take_along_axis(options.cost, order, axis=1)
    lowest_so_far = np.minimum.accumulate(value, axis=1)
    dominated = value[:, 1:] >= lowest_so_far[:, :-1]
    cost[:, 1:][dominated] = np.inf
    return np.take_along_axis(cost, np.argsort(order, axis=1), axis=1)


make = LP
