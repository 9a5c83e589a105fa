"""PBS for a model with several events. It is exact here, because rows share no budget."""

from planners.core.backend import Problem, SolverBackend, Update, required_nature
from planners.core.policy_tables import OneHot
from planners.nature.events import EventNature
from prmdp_gym.arrays import FloatArray


class ByEvent(SolverBackend):
    """Picks the action with the best worst case. The update needs no separate certificate."""

    def __init__(self, problem: Problem) -> None:
        self._nature = required_nature(problem, "a ParametricSet by event", EventNature)
        self._policy = OneHot(problem.mdp)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        nature, context = self._nature, self._nature.context
        lower, upper = nature.worst_payoffs(values, accuracy / 2)
        best, actions = context.greedy(context.mdp.post_state, upper)
        error = float((upper - lower).max()) + context.rounding(values)
        return Update(
            best, self._policy(actions), error, nature.member, certified=True, costly=True
        )


make = ByEvent
