"""PBS for a pooled estimate, where it is exact: each pair has the whole region to itself."""

import numpy as np

from planners.backends.one_hot import OneHot
from planners.backends.protocol import Problem, Update
from planners.nature.pooled import PooledNature
from prmdp_gym.arrays import FloatArray


class Pooled:
    """Picks the actions with the best upper bounds and settles them, until they stay the best."""

    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.nature, PooledNature)
        self._nature, self._policy = problem.nature, OneHot(problem.mdp)
        self._costly = problem.nature.region.family.dimension > 1

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature, states = self._nature, np.arange(len(values))
        nature.begin(values, accuracy / 2)
        rounds = 0
        while True:
            best, actions = nature.context.greedy(nature.of_pair, nature.upper)
            chosen = nature.of_pair[states, actions]
            unsettled = chosen[np.isinf(nature.lower[chosen])]
            if not len(unsettled):
                break
            nature.settle(values, unsettled := np.unique(unsettled), accuracy / 2)
            if (rounds := rounds + 1) > 1:  # the probes mislead, so add better ones
                nature.learn(values, unsettled)
        error = float((nature.upper[chosen] - nature.lower[chosen]).max())
        return Update(
            best, self._policy(actions), error, nature.member, certified=True, costly=self._costly
        )


make = Pooled
