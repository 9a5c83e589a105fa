"""A grid over a parametric set, for the backends `lp` and `cs`.

Each pair has a list of parameter values, its *options*. A point of a state's grid takes one option
for each action. There are exponentially many points, so only the options are stored.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from planners.backends.matrix_game import MatrixGame
from planners.core.backend import Problem, SolverBackend, Update, required_nature
from planners.estimation.region import SLACK, Region
from planners.kernels.tables import Distributions
from planners.nature.distributions import expected_payoffs
from planners.nature.pair_curves import PairCurveNature
from planners.nature.pair_surfaces import PairSurfaceNature
from planners.nature.pooled import PooledNature
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray, locked
from prmdp_gym.models.laws import Law, family_rows


class Options(NamedTuple):
    """A state's part of the grid. A point takes one option for each action, within the budget."""

    cost: FloatArray  # (allowed actions, options): a share of the radius; infinite if unusable
    value: FloatArray  # (allowed actions, options)


class Solved(NamedTuple):
    """Bounds on one state's max-min over the grid, with the policy and nature's choice."""

    lower: float
    upper: float
    policy: FloatArray  # (allowed actions,)
    point: IntArray  # (allowed actions,): the grid point with most weight in nature's mixture


BUDGET = 1 + SLACK  # costs are shares of the radius


class GridBackend(SolverBackend):
    """What lp and cs share: the grid, the value of each option, and the loop over states."""

    def __init__(self, problem: Problem) -> None:
        kinds = PooledNature, PairCurveNature, PairSurfaceNature
        nature: Any = required_nature(problem, "a ParametricSet", *kinds)
        self.context = problem.context
        self.region: Region = nature.region
        self.game = MatrixGame()
        region, mdp = self.region, self.region.mdp
        options = problem.grid**region.family.dimension + 1
        checks.memory(
            f"a grid with grid={problem.grid}",
            100.0 * options * mdp.allowed.size,
            f"lower grid=, or {checks.SMALLER_MODEL}",
        )
        self._theta, self._cost = _axes(region, problem.grid)
        self._parameter = region.parameter_of(*np.indices(mdp.allowed.shape))
        self._check_not_empty(problem.grid)
        self.check_size(problem.grid)
        self._distributions = self._distributions_of_options()

    def _check_not_empty(self, grid: int) -> None:
        """Refuse a grid that has no point within the radius in some state."""
        mdp = self.region.mdp
        cheapest = np.where(mdp.allowed, self._cost.min(axis=1)[self._parameter], 0)
        s_rectangular = self.region.groups is None
        needed = cheapest.sum(axis=1) if s_rectangular else cheapest.max(axis=1)
        empty = needed > BUDGET
        if empty.any():
            raise ValueError(
                f"with grid={grid}, no grid point lies inside the set in state "
                f"{mdp.states[int(empty.argmax())]!r}; use a finer grid, preferably of an odd size"
            )

    def _distributions_of_options(self) -> Distributions:
        """The outcome distribution of each option of each pair."""
        mdp, family = self.region.mdp, self.region.family
        rows = family_rows(family, self._theta.reshape(-1, *family.shape), mdp.n_outcomes)
        count = self._cost.shape[1]  # of options for one parameter
        option = (self._parameter[..., None] * count + np.arange(count)).ravel()
        row = np.repeat(mdp.post_state.ravel(), count).astype(np.int64)
        tail = mdp.tail_reward[row] * rows.excess[option]
        return Distributions(
            mdp.post_state, row, rows.start[option], locked(rows.probability), tail
        )

    @abstractmethod
    def check_size(self, grid: int) -> None:
        """Refuse a grid that is too large for this method."""

    @abstractmethod
    def solve_state(self, s: int, options: Options, accuracy: float) -> Solved:
        """The max-min over a state's grid."""

    def costs(self, s: int) -> FloatArray:
        """(allowed actions, options): the share of the radius that each option uses."""
        return self._cost[self._parameter[s, self.region.mdp.allowed[s]]]

    def update(self, values: FloatArray, accuracy: float) -> Update:
        mdp, context = self.region.mdp, self.context
        self.game.scale = context.scale(values)
        action_values = expected_payoffs(context, self._distributions, context.future(values))
        action_values = action_values.reshape(*mdp.allowed.shape, -1) + mdp.action_reward[..., None]
        policy = np.zeros(mdp.allowed.shape)
        point = self._cost.argmin(axis=1)[self._parameter]  # (states, actions): nature's options
        if self.region.groups is not None:  # sa-rectangular: each action gets its worst option
            outside = np.isinf(self._cost)[self._parameter]
            action_values[outside] = np.inf
            point = action_values.argmin(axis=2)
            worst = np.where(mdp.allowed, action_values.min(axis=2), -np.inf)
            policy[np.arange(len(policy)), worst.argmax(axis=1)] = 1
            lower = upper = worst.max(axis=1)
        else:
            lower, upper = np.empty((2, mdp.n_states))
            for s, allowed in enumerate(mdp.allowed):
                solved = self.solve_state(
                    s, Options(self.costs(s), action_values[s, allowed]), accuracy
                )
                lower[s], upper[s], policy[s, allowed], point[s, allowed] = solved

        def law() -> Law:
            return self.region.law(self._theta[self._parameter, point])

        error = float(np.abs(upper - lower).max()) + context.rounding(values)
        return Update(upper, policy, error, law, costly=True)


def _axes(region: Region, grid: int) -> tuple[FloatArray, FloatArray]:
    """The options of each parameter, and what each costs."""
    theta = np.linspace(region.low, region.high, grid, axis=1)
    if region.family.shape:  # all combinations, plus the estimate so that no grid is empty
        first, second = np.divmod(np.arange(grid**2), grid)
        theta = np.stack([theta[:, first, 0], theta[:, second, 1]], axis=-1)
        theta = np.concatenate([theta, region.centre[:, None]], axis=1)
    cost = np.maximum(region.distance(np.arange(len(theta)), theta), 0) / region.radius[:, None]
    cost[cost > BUDGET] = np.inf
    fixed = (region.low == region.high).reshape(len(cost), -1).all(axis=1)
    cost[fixed, 1:] = np.inf  # their options are all the same, so one will do
    return theta, cost
