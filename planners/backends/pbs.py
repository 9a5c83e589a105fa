"""Parametric bisection search: min over the set of max over actions. See `kernels.pbs`."""

import numpy as np

from planners.backends.protocol import Problem, Update
from planners.kernels import curves, pbs
from planners.nature.interpolation.curve_table import CurveTable
from planners.nature.pair_curves import PairCurveNature
from prmdp_gym.arrays import FloatArray


class PBS:
    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.nature, PairCurveNature)
        self.nature = nature = problem.nature
        self._places = places_on(nature.table, nature.region.centre)
        shape, answer = problem.mdp.allowed.shape, nature.answer
        self._out = pbs.Solution(
            np.empty(shape[0]), np.zeros(shape), answer.theta, answer.multiplier, np.zeros(shape[0])
        )

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature, context, out = self.nature, self.nature.context, self._out
        known = context.layout, nature.curves(values), nature.distances, self._places, nature.radius
        context.run(
            pbs.sweep, len(values), 3000 + 100 * context.mdp.n_actions, *known, accuracy, out
        )
        error = 1.125 * accuracy + nature.table.error(values)  # a walk stops within accuracy / 16
        return Update(out.values.copy(), out.policy, error, lambda: nature.member(out.policy))


def places_on(table: CurveTable, theta: FloatArray) -> pbs.Places:
    places = pbs.Places(np.empty(len(theta), np.int32), np.empty(len(theta)))
    table.context.run(curves.locate, len(theta), 20, table.edges, theta, *places)
    return places


make = PBS
