"""The paper's M-point grid, held as a list of options for each pair and never listed whole."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from planners.backends.matrix_game import MatrixGame
from planners.backends.protocol import Problem, Update, required_nature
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
    point: IntArray  # (allowed actions,): the options of the grid point that nature plays most


BUDGET = 1 + SLACK


class GridBackend(ABC):
    """What lp and cs share: the grid, the value of each option, and the loop over states."""

    def __init__(self, problem: Problem) -> None:
        kinds = PooledNature, PairCurveNature, PairSurfaceNature
        nature: Any = required_nature(problem, "a ParametricSet", *kinds)
        self.context = problem.context
        self.region: Region = nature.region
        self.game = MatrixGame()
        region, mdp = self.region, self.region.mdp
        options = problem.grid**region.family.dimension + 1
        checks.memory(f"a grid with grid={problem.grid}", 100.0 * options * mdp.allowed.size)
        self._theta, self._cost = _axes(region, problem.grid)
        self._parameter = region.parameter_of(*np.indices(mdp.allowed.shape))
        least = np.where(mdp.allowed, self._cost.min(axis=1)[self._parameter], 0)
        empty = (least.sum(axis=1) if region.groups is None else least.max(axis=1)) > BUDGET
        if empty.any():
            raise ValueError(
                f"with grid={problem.grid}, no grid point lies inside the set in state "
                f"{mdp.states[int(empty.argmax())]!r}; use a finer grid, best of an odd size"
            )
        self.check_size(problem.grid)
        flat = self._theta.reshape(-1, *region.family.shape)
        rows, count = family_rows(region.family, flat, mdp.n_outcomes), self._cost.shape[1]
        option = (self._parameter[..., None] * count + np.arange(count)).ravel()
        row = np.repeat(mdp.post_state.ravel(), count).astype(np.int64)
        tail = mdp.tail_reward[row] * rows.excess[option]
        self._distributions = Distributions(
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
        policy, point = np.zeros(mdp.allowed.shape), self._cost.argmin(axis=1)[self._parameter]
        if self.region.groups is not None:  # one grid point is the worst for all actions at once
            action_values[np.isinf(self._cost)[self._parameter]] = np.inf
            point, least = (
                action_values.argmin(axis=2),
                np.where(mdp.allowed, action_values.min(axis=2), -np.inf),
            )
            policy[np.arange(len(policy)), least.argmax(axis=1)] = 1
            lower = upper = least.max(axis=1)
        else:
            lower, upper = np.empty((2, mdp.n_states))
            for s, allowed in enumerate(mdp.allowed):
                solved = self.solve_state(
                    s, Options(self.costs(s), action_values[s, allowed]), accuracy
                )
                lower[s], upper[s], policy[s, allowed], point[s, allowed] = solved

        def law() -> Law:
            return self.region.law(self._theta[self._parameter, point])

        return Update(
            upper,
            policy,
            float(np.abs(upper - lower).max()) + context.rounding(values),
            law,
            costly=True,
        )


def _axes(region: Region, grid: int) -> tuple[FloatArray, FloatArray]:
    """The options of each parameter, and what each costs."""
    theta = np.linspace(region.low, region.high, grid, axis=1)
    if region.family.shape:  # the product of both axes; and the estimate, so that none is empty
        first, second = np.divmod(np.arange(grid**2), grid)
        theta = np.stack([theta[:, first, 0], theta[:, second, 1]], axis=-1)
        theta = np.concatenate([theta, region.centre[:, None]], axis=1)
    cost = np.maximum(region.distance(np.arange(len(theta)), theta), 0) / region.radius[:, None]
    cost[cost > BUDGET] = np.inf
    cost[(region.low == region.high).reshape(len(cost), -1).all(axis=1), 1:] = np.inf
    return theta, cost
