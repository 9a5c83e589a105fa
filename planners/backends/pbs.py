"""Parametric bisection search: min over the set of max over actions.

Each state is first tried with `kernels.joint_newton`. The slower global search of `kernels.pbs` is
compiled and run only for the states where that fails.
"""

import numpy as np

from planners.backends.newton_start import newton_start
from planners.core.backend import Problem, SolverBackend, Update, required_nature
from planners.kernels import curves, joint_newton, pbs
from planners.nature.interpolation.curve_table import CurveTable
from planners.nature.pair_curves import PairCurveNature
from prmdp_gym.arrays import FloatArray


class PBS(SolverBackend):
    """The min-max update. It is certified if it is a proven saddle point in every state."""

    def __init__(self, problem: Problem) -> None:
        needs = "a ParametricSet with one parameter for each pair"
        self.nature = required_nature(problem, needs, PairCurveNature)
        self._positions = positions_on(self.nature.table, self.nature.region.centre)
        states, actions = problem.mdp.allowed.shape
        values, multiplier, drop, extra_error = np.zeros((4, states))
        policy = np.zeros((states, actions))
        self._out = pbs.SweepResult(
            values, policy, self.nature.centre.copy(), multiplier, drop, extra_error
        )
        self._is_solved = np.empty(states, bool)
        self._cost = 300 + 30 * actions  # of a state's Newton steps, in nanoseconds

    def warm_start(self, limit: int) -> tuple[FloatArray, int] | None:
        out = self._out

        def sweep(values: FloatArray, accuracy: float) -> FloatArray:
            self._sweep(values, accuracy, prove=False)
            return out.values

        return newton_start(self.nature.table, sweep, out.policy, out.theta, limit)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature, out = self.nature, self._out
        is_saddle = self._sweep(values, accuracy, prove=True)
        nature.warm_start(out.theta, out.multiplier)
        # The level is within `accuracy`, and the searches along the curves add an eighth of that.
        error = 1.125 * accuracy + nature.table.error(values)
        if not is_saddle:
            error += float(out.extra_error[~self._is_solved].max())
        return Update(
            out.values.copy(), out.policy, error, lambda: nature.member(out.policy), is_saddle
        )

    def _sweep(self, values: FloatArray, accuracy: float, prove: bool) -> bool:
        """Update every state, and say whether Newton's method was enough for all of them."""
        nature, out, is_solved = self.nature, self._out, self._is_solved
        run, states = nature.context.run, len(values)
        game = nature.context.layout, nature.curves(values), nature.distances
        arguments = *game, self._positions, nature.radius, accuracy, out
        run(joint_newton.sweep, states, self._cost, *arguments, is_solved)
        if prove:
            run(joint_newton.prove, states, self._cost, *game, accuracy, out, is_solved)
        if is_solved.all():
            return True
        unsolved = np.flatnonzero(~is_solved)
        run(pbs.sweep, len(unsolved), 5 * self._cost, *arguments, unsolved)
        return False


def positions_on(table: CurveTable, theta: FloatArray) -> pbs.CurvePositions:
    """Find the interpolation cell of each parameter, and its position within that cell."""
    positions = pbs.CurvePositions(np.empty(len(theta), np.int32), np.empty(len(theta)))
    table.context.run(curves.locate, len(theta), 20, table.edges, theta, *positions)
    return positions


make = PBS
