"""Nature in an interval set."""

from collections.abc import Callable

import numpy as np

from planners.core.context import SolverContext
from planners.core.nature import BestResponse
from planners.kernels import intervals
from planners.nature.box import Box
from planners.nature.distributions import played_member
from prmdp_gym.arrays import FloatArray, IntArray, frozen, locked
from prmdp_gym.models.laws import Law

_COST = 20.0  # of a transition, in nanoseconds


class IntervalNature:
    """Gives the lowest payoffs as much probability as it can; see `kernels.intervals`."""

    def __init__(self, context: SolverContext, box: Box) -> None:
        self.context, self._box = context, box
        mdp = context.mdp
        continues = np.ones(len(mdp.next_state)) if mdp.ends is None else (~mdp.ends).astype(float)
        next_state = mdp.next_state
        if box.interval_of is not None:
            _, first_entry = np.unique(box.interval_of, return_index=True)
            next_state = next_state[first_entry]
        self._intervals = intervals.Intervals(
            start=frozen(box.start, np.int64),
            next_state=frozen(next_state, np.int32),
            reward=locked(box.averaged(mdp.outcome_reward)),
            continues=locked(box.averaged(continues)),
            lower=locked(box.lower),
            upper=locked(box.upper),
        )
        self._member, rows = np.empty(len(box.lower)), len(box.start) - 1
        context.run(intervals.centre, rows, 4 * mdp.width, self._intervals, self._member)
        self._centre = box.law(self._member.copy()).on(mdp)

    def best_actions(self, values: FloatArray) -> tuple[FloatArray, IntArray]:
        """Each state's best worst-case value when `values` follow, and its action."""
        best, actions = np.empty(len(values)), np.empty(len(values), np.int64)
        self._run(intervals.sweep, values, best, actions)
        return best, actions

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        worst, error = np.empty(len(values)), self.context.rounding(values)
        self._run(intervals.response, values, policy, worst)
        return BestResponse(worst - error, worst, error, lambda: self.member(policy))

    def member(self, policy: FloatArray) -> Law:
        """The latest distributions of the played pairs, and the centre for the others."""
        return played_member(self.context, policy, self._box.by_entry(self._member), self._centre)

    def _run(self, kernel: Callable[..., None], values: FloatArray, *rest: np.ndarray) -> None:
        context, states = self.context, len(values)
        cost = _COST * len(self._member) / states
        model = context.layout, self._intervals, context.mdp.width
        context.run(kernel, states, cost, *model, context.future(values), self._member, *rest)
