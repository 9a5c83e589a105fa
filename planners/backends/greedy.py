"""The default backend for a user-defined set: the action whose worst case is best."""

import numpy as np

from planners.core.backend import Problem, SolverBackend, Update
from planners.core.nature import worst_action_values
from planners.core.policy_tables import OneHot
from prmdp_gym.arrays import FloatArray

_NODE_LIMIT = 100


class Greedy(SolverBackend):
    """Asks nature for its best response to each action in turn.

    This gives the robust optimum for an sa-rectangular set. If a state's actions share a budget, it
    gives the best deterministic policy, and a randomised policy may do better.
    """

    def __init__(self, problem: Problem) -> None:
        self._nature = problem.nature
        self._mdp = problem.mdp
        self._table = OneHot(problem.mdp)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        played = self._mdp.played  # a forbidden action is replaced by an allowed one
        action_values, error = worst_action_values(
            self._nature, self._mdp, values, accuracy, _NODE_LIMIT
        )
        best = action_values.argmax(axis=1)
        policy = self._table(played[np.arange(len(values)), best])
        response = self._nature.best_response(values, policy, accuracy, _NODE_LIMIT)
        return Update(response.lower, policy, error, response.law, certified=True, costly=True)


make = Greedy
