"""The true max-min over the continuous parametric set.

PBS gives an upper bound, and the certificate of its policy gives a lower bound. In states where the
two differ, cutting planes close the gap, with nature's best response found by branch and bound.
"""

import numpy as np

from planners.backends.matrix_game import Cut, MatrixGame, Saddle, cutting_planes
from planners.backends.pbs import PBS
from planners.core.backend import Problem, SolverBackend, Update
from planners.kernels.curves import NODES
from prmdp_gym.arrays import FloatArray

NODE_LIMIT = 20_000  # nodes of one best response


class Exact(SolverBackend):
    """The max-min update, which needs no separate certificate."""

    def __init__(self, problem: Problem) -> None:
        self._pbs = PBS(problem)
        self._game = MatrixGame()
        self._nature = self._pbs.nature
        self._mdp = problem.mdp
        self._saddles: dict[int, Saddle] = {}  # kept from sweep to sweep

    def warm_start(self, limit: int) -> tuple[FloatArray, int] | None:
        return self._pbs.warm_start(limit)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature = self._nature
        min_max = self._pbs.update(values, accuracy / 16)
        if min_max.certified:
            return min_max
        upper, policy = min_max.values, min_max.policy
        error = nature.table.error(values)
        self._game.scale = nature.context.scale(values)
        theta = nature.parameters(policy)
        lower = nature.best_response(values, policy, accuracy / 2, node_limit=8).lower + error
        for s in np.flatnonzero(upper - lower > accuracy).tolist():
            saddle = self._saddles[s] = self._search(s, values, policy, theta[s], accuracy)
            policy[s, self._mdp.allowed[s]] = saddle.policy
            lower[s] = nature.bound_in_state(s, values, policy, accuracy / 4, NODE_LIMIT)
            upper[s] = min(upper[s], saddle.upper)
        error += max(float((upper - lower).max()), accuracy / 8)
        return Update(
            upper, policy, error, lambda: nature.member(policy), certified=True, costly=True
        )

    def _search(
        self, s: int, values: FloatArray, policy: FloatArray, theta: FloatArray, accuracy: float
    ) -> Saddle:
        """The saddle point of one state, by cutting planes from the parameters `theta`."""
        nature, allowed = self._nature, self._mdp.allowed[s]

        def separate(trial: FloatArray, gap: float) -> Cut:
            policy[s, allowed] = trial
            rough = accuracy if gap == np.inf else max(gap / 4, accuracy)
            bound = nature.bound_in_state(s, values, policy, rough / 4, NODE_LIMIT)
            member = nature.parameters(policy, s)[allowed]
            return Cut(bound, self._action_values(s, values, member), member)

        members = theta[None, allowed]
        guess = policy[s, allowed]
        if s in self._saddles:
            members = np.vstack([members, self._saddles[s].members])
            guess = self._saddles[s].policy
        rows = self._action_values(s, values, members)
        return cutting_planes(self._game, rows, members, separate, 0.75 * accuracy, guess)

    def _action_values(self, s: int, values: FloatArray, theta: FloatArray) -> FloatArray:
        """The value of each allowed action, along the last axis of `theta`."""
        edges, coefficients = self._nature.curves(values)
        allowed = self._mdp.allowed[s]
        cell = np.searchsorted(edges[1:-1], theta, side="right")
        position = 2 * (theta - edges[cell]) / (edges[cell + 1] - edges[cell]) - 1
        powers = position[..., None] ** np.arange(NODES)
        terms = coefficients[self._mdp.post_state[s, allowed], cell] * powers
        return self._mdp.action_reward[s, allowed] + terms.sum(axis=-1)


make = Exact
