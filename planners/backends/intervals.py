"""The max-min update over an interval set. See `kernels.intervals`."""

from planners.core.backend import Problem, SolverBackend, Update, required_nature
from planners.core.policy_tables import OneHot
from planners.nature.intervals import IntervalNature
from prmdp_gym.arrays import FloatArray


class Sorting(SolverBackend):
    """Picks the action with the best worst case. It is exact, so it needs no other certificate."""

    def __init__(self, problem: Problem) -> None:
        self._nature = required_nature(problem, "an IntervalSet", IntervalNature)
        self._table = OneHot(problem.mdp)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature = self._nature
        best, actions = nature.best_actions(values)
        policy = self._table(actions)
        error = nature.context.rounding(values)
        return Update(best, policy, error, lambda: nature.member(policy), certified=True)


make = Sorting
