"""PBS for a pooled estimate, where it is exact: each pair may use the whole region."""

import numpy as np

from planners.core.backend import Problem, SolverBackend, Update, required_nature
from planners.core.policy_tables import OneHot
from planners.nature.pooled import PooledNature
from prmdp_gym.arrays import FloatArray


class Pooled(SolverBackend):
    """Computes the worst case only for the actions that could be the best in their state.

    Every action has a cheap upper bound. In each state, the highest bound is replaced by that
    action's exact worst case, until the highest value is an exact one.
    """

    def __init__(self, problem: Problem) -> None:
        self._nature = required_nature(problem, "a pooled ParametricSet", PooledNature)
        self._policy = OneHot(problem.mdp)
        self._costly = self._nature.region.family.dimension > 1

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature, states = self._nature, np.arange(len(values))
        nature.begin(values, accuracy / 2)
        searched = ~np.isinf(nature.lower)
        for rounds in range(len(searched) + 1):  # each round but the last adds to `searched`
            best, actions = nature.context.greedy(nature.of_pair, nature.upper)
            chosen = nature.of_pair[states, actions]
            pending = chosen[~searched[chosen]]
            if not len(pending):
                break
            pending = np.unique(pending)
            nature.minimise(values, pending, accuracy / 2)
            searched[pending] = True
            if rounds:  # the upper bounds are too loose, so tighten them
                nature.add_candidates(values, pending)
        error = float((nature.upper[chosen] - nature.lower[chosen]).max())
        return Update(
            best, self._policy(actions), error, nature.member, certified=True, costly=self._costly
        )


make = Pooled
