"""The ordinary Bellman update."""

import numpy as np

from planners.backends.one_hot import OneHot
from planners.backends.pbs import places_on
from planners.backends.protocol import Backend, Problem, Update, required_nature
from planners.kernels import pbs
from planners.nature.fixed import FixedNature
from planners.nature.interpolation.curve_table import CurveTable
from planners.solver.context import SolverContext
from prmdp_gym import ParametricMDP, families
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import ParametricLaw


class Direct:
    """Sums over the outcomes of each distinct distribution."""

    def __init__(self, nature: FixedNature) -> None:
        self._nature = nature
        self._policy = OneHot(nature.law.mdp)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature, context = self._nature, self._nature.context
        best, actions = context.greedy(nature.distributions.of_pair, nature.expected(values))
        error = context.rounding(values)
        return Update(best, self._policy(actions), error, lambda: nature.law, certified=True)


class OnCurves:
    """Reads per-pair estimates off the rows' curves, so that a pair costs O(1), not O(outcomes)."""

    def __init__(self, context: SolverContext, mdp: ParametricMDP, law: ParametricLaw) -> None:
        self._context, self._law = context, law
        self._policy = OneHot(mdp)
        self._table = CurveTable(context, mdp, law.theta.min(), law.theta.max())
        self._places = places_on(self._table, law.theta.flatten())
        self._rows = np.arange(len(mdp.row_start) - 1)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        context, states = self._context, len(values)
        curves = self._table.curves(context.future(values), self._rows)
        best, actions = np.empty(states), np.empty(states, np.int64)
        cost = 10 * context.mdp.n_actions
        context.run(
            pbs.nominal_sweep, states, cost, context.layout, curves, self._places, best, actions
        )
        error = self._table.error(values)
        return Update(best, self._policy(actions), error, lambda: self._law, certified=True)


def make(problem: Problem) -> Backend:
    """`OnCurves` where many pairs with their own estimates share each row; otherwise `Direct`."""
    nature = required_nature(problem, "an Estimate, or a set of one member", FixedNature)
    mdp = problem.mdp
    if (
        isinstance(mdp, ParametricMDP)
        and isinstance(nature.law, ParametricLaw)
        and nature.groups is None
        and families.is_built_in(mdp.family)
        and mdp.family.dimension == 1
        and mdp.allowed.size > 8 * len(mdp.row_start)
    ):
        return OnCurves(problem.context, mdp, nature.law)
    return Direct(nature)
