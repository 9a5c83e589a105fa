"""Parametric bisection search: min over the set of max over actions. See `kernels.pbs`."""

import numpy as np

from planners.core.backend import Problem, SolverBackend, Update, required_nature
from planners.kernels import curves, pbs
from planners.nature.interpolation.curve_table import CurveTable
from planners.nature.pair_curves import PairCurveNature
from prmdp_gym.arrays import FloatArray


class PBS(SolverBackend):
    """The min-max update. Its policy is certified afterwards, starting from the theta found."""

    def __init__(self, problem: Problem) -> None:
        needs = "a ParametricSet with one parameter for each pair"
        self.nature = required_nature(problem, needs, PairCurveNature)
        self._positions = positions_on(self.nature.table, self.nature.region.centre)
        values, multiplier, drop, extra_error = np.zeros((4, problem.mdp.n_states))
        policy = np.zeros(problem.mdp.allowed.shape)
        self._out = pbs.SweepResult(
            values, policy, self.nature.centre.copy(), multiplier, drop, extra_error
        )

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature, context, out = self.nature, self.nature.context, self._out
        inputs = nature.curves(values), nature.distances, self._positions, nature.radius
        cost = 3000 + 100 * context.mdp.n_actions  # of a state, in nanoseconds
        context.run(pbs.sweep, len(values), cost, context.layout, *inputs, accuracy, out)
        nature.warm_start(out.theta, out.multiplier)
        # The level is within `accuracy`, and the searches along the curves add an eighth of that.
        error = 1.125 * accuracy + nature.table.error(values) + float(out.extra_error.max())
        return Update(out.values.copy(), out.policy, error, lambda: nature.member(out.policy))


def positions_on(table: CurveTable, theta: FloatArray) -> pbs.CurvePositions:
    """Find the interpolation cell of each parameter, and its position within that cell."""
    positions = pbs.CurvePositions(np.empty(len(theta), np.int32), np.empty(len(theta)))
    table.context.run(curves.locate, len(theta), 20, table.edges, theta, *positions)
    return positions


make = PBS
