"""The ordinary Bellman update."""

import numpy as np

from planners.backends.newton_start import newton_start
from planners.backends.pbs import positions_on
from planners.core.backend import Problem, SolverBackend, Update, required_nature
from planners.core.context import SolverContext
from planners.core.policy_tables import OneHot
from planners.kernels import pbs, plain_tables
from planners.kernels.chains import PackedChain
from planners.nature.distributions import expected_rewards, is_model_table
from planners.nature.fixed import FixedNature
from planners.nature.interpolation.curve_table import CurveTable
from prmdp_gym import ParametricMDP, TabularMDP, families
from prmdp_gym.arrays import FloatArray, extremes, offsets
from prmdp_gym.models.laws import Law, ParametricLaw


class Direct(SolverBackend):
    """Sums over the outcomes of each distinct distribution."""

    def __init__(self, nature: FixedNature) -> None:
        self._nature = nature
        self._policy = OneHot(nature.law.mdp)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature, context = self._nature, self._nature.context
        best, actions = nature.best_actions(values)
        error = context.rounding(values)
        return Update(best, self._policy(actions), error, lambda: nature.law, certified=True)


class OnCurves(SolverBackend):
    """Reads each pair's value off its row's payoff curve, in O(1) instead of O(outcomes)."""

    def __init__(self, context: SolverContext, mdp: ParametricMDP, law: ParametricLaw) -> None:
        self._context, self._law = context, law
        self._policy = OneHot(mdp)
        self._table = CurveTable(context, mdp, *extremes(law.theta))
        self._positions = positions_on(self._table, law.theta.flatten())
        self._rows = np.arange(len(mdp.row_start) - 1)

    def warm_start(self, limit: int) -> tuple[FloatArray, int] | None:
        theta = np.array(self._law.theta)  # writeable, as the kernel is compiled for
        return newton_start(self._table, self._sweep, self._policy.table, theta, limit)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        best, error = self._sweep(values, accuracy), self._table.error(values)
        return Update(best, self._policy.table, error, lambda: self._law, certified=True)

    def _sweep(self, values: FloatArray, accuracy: float) -> FloatArray:
        context, states = self._context, len(values)
        curves = self._table.curves(context.future(values), self._rows)
        best, actions = np.empty(states), np.empty(states, np.int64)
        cost = 10 * context.mdp.n_actions
        context.run(
            pbs.nominal_sweep, states, cost, context.layout, curves, self._positions, best, actions
        )
        self._policy(actions)
        return best


class OnTable(SolverBackend):
    """Sweeps a tabular model's rows, and keeps the greedy policy's chain up to date."""

    def __init__(self, context: SolverContext, mdp: TabularMDP, law: Law) -> None:
        self._context, self._law, self._probability = context, law, mdp.probability
        self._rewards = expected_rewards(context, mdp.probability)
        longest = np.diff(mdp.row_start).take(mdp.post_state.T).max(axis=0)
        starts, states = offsets(longest), mdp.n_states
        self.chain = PackedChain(
            starts[:-1], starts[1:].copy(), np.zeros(starts[-1], np.uint32), np.zeros(starts[-1])
        )
        policy = np.zeros(mdp.allowed.shape)
        self._greedy = plain_tables.GreedyPolicy(np.full(states, -1), policy, self.chain)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        context, best = self._context, np.empty(len(values))
        table = context.layout, self._probability, self._rewards
        arguments = *table, context.future(values), context.discount, best, self._greedy
        context.run(
            plain_tables.sweep, len(best), 2 * len(self._probability) / len(best), *arguments
        )
        error = context.rounding(values)
        return Update(best, self._greedy.policy, error, lambda: self._law, certified=True)


def make(problem: Problem) -> SolverBackend:
    """Choose the fastest implementation of the ordinary update for this model.

    `OnTable` is for a tabular model with its own probabilities and no repeated rows. `OnCurves` is
    for a model in which many pairs share a row but have separate estimates. `Direct` covers the
    rest.
    """
    nature = required_nature(problem, "an Estimate, or a set of one member", FixedNature)
    mdp = problem.mdp
    if isinstance(mdp, TabularMDP) and is_model_table(mdp, nature.law) and not mdp._repeats:
        return OnTable(problem.context, mdp, nature.law)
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
