"""The linear program with a row for each point of the grid."""

import numpy as np

from planners.backends.grid import BUDGET, GridBackend, Options, Solved
from prmdp_gym.arrays import FloatArray, IntArray

MAX_ROWS = 1_000_000  # grid points in one state


class LP(GridBackend):
    """Lists every grid point within the radius, and solves one matrix game a state."""

    def check_size(self, grid: int) -> None:
        for s in range(self.region.mdp.n_states if self.region.groups is None else 0):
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
    """(points, actions): the options of every point within the budget; None if over the limit."""
    still_due = np.append(np.cumsum(cost.min(axis=1)[::-1])[-2::-1], 0)
    used, points = np.zeros(1), np.zeros((1, 0), np.int32)
    for costs, due in zip(cost, still_due, strict=True):
        order = np.argsort(costs, kind="stable").astype(np.int32)
        affordable = np.searchsorted(costs[order], BUDGET - due - used, side="right")
        if affordable.sum() > MAX_ROWS:  # each of these begins one point at least
            return None
        earlier = np.repeat(np.arange(len(used)), affordable)
        option = order[np.arange(len(earlier)) - (np.cumsum(affordable) - affordable)[earlier]]
        used = used[earlier] + costs[option]
        if listing:
            points = np.column_stack([points[earlier], option])
    return points


def _undominated(options: Options) -> FloatArray:
    """The options' costs, made infinite where a cheaper option gives the planner no more."""
    order = np.lexsort((options.value, options.cost))
    value, cost = (
        np.take_along_axis(array, order, axis=1) for array in (options.value, options.cost)
    )
    cost[:, 1:][value[:, 1:] >= np.minimum.accumulate(value, axis=1)[:, :-1]] = np.inf
    return np.take_along_axis(cost, np.argsort(order, axis=1), axis=1)


make = LP
