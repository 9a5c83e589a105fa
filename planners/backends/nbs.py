"""Non-parametric bisection search: max-min over a divergence set. See `kernels.nbs`."""

import numpy as np

from planners.backends.protocol import Problem, Update, required_nature
from planners.nature.divergence import DivergenceNature
from prmdp_gym.arrays import FloatArray


class NBS:
    """The max-min update over a divergence set, which is its own certificate."""

    def __init__(self, problem: Problem) -> None:
        self._nature = required_nature(problem, "a DivergenceSet", DivergenceNature)
        self._policy = np.zeros(problem.mdp.allowed.shape)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature, policy = self._nature, self._policy
        game = nature.game(values)
        out = nature.play(game, policy, accuracy, choose=True)
        error = float(np.abs(out.upper - out.lower).max()) + nature.context.rounding(values)
        return Update(
            out.upper.copy(), policy, error, lambda: nature.member(game, policy), certified=True
        )


make = NBS
