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
from prmdp_gym.models.repeated_rows import RepeatedRows

_COST = 8.0  # nanoseconds per transition


class IntervalNature:
    """Gives the lowest payoffs as much probability as it can; see `kernels.intervals`."""

    def __init__(self, context: SolverContext, box: Box) -> None:
        self.context, self._box = context, box
        mdp = context.mdp
        ends = np.zeros(len(mdp.next_state), bool) if mdp.ends is None else mdp.ends
        self._continues = (~ends).astype(float)
        self._divided = box.worst_division(mdp.outcome_reward)
        # An interval's worst entry depends on the values only if some of its entries end the
        # episode and others do not.
        going_on = box.averaged(self._continues)
        self._redivides = bool(box.freedom and ((going_on > 0) & (going_on < 1 - 1e-12)).any())
        next_state = mdp.next_state
        if box.interval_of is not None:
            _, first_entry = np.unique(box.interval_of, return_index=True)
            next_state = next_state[first_entry]
        self._intervals = intervals.Intervals(
            start=frozen(box.start, np.int64),
            next_state=frozen(next_state, np.int32),
            reward=locked(self._divided.averaged(mdp.outcome_reward)),
            continues=locked(going_on),
            lower=locked(box.lower),
            upper=locked(box.upper),
        )
        self._member, rows = np.empty(len(box.lower)), len(box.start) - 1
        context.run(intervals.centre, rows, 4 * mdp.width, self._intervals, self._member)
        self._centre = box.law(self._member.copy()).on(mdp)

    def best_actions(self, values: FloatArray) -> tuple[FloatArray, IntArray]:
        """Each state's best worst-case value and action, given next-state `values`."""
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
        """Nature's latest choice for the played pairs, and the set's centre for the others."""
        by_entry = self._divided.by_entry(self._member)
        return played_member(self.context, policy, by_entry, self._centre)

    def _divide(self, future: FloatArray) -> None:
        """Redivide each interval among its entries, given the discounted values `future`."""
        mdp = self.context.mdp
        payoffs = mdp.outcome_reward + self._continues * future[mdp.next_state]
        self._divided = self._box.worst_division(payoffs)
        self._intervals = self._intervals._replace(
            reward=locked(self._divided.averaged(mdp.outcome_reward)),
            continues=locked(self._divided.averaged(self._continues)),
        )

    def _run(self, kernel: Callable[..., None], values: FloatArray, *rest: np.ndarray) -> None:
        context, states = self.context, len(values)
        if self._redivides:
            self._divide(context.future(values))
        cost = _COST * len(self._member) / states
        model = context.layout, self._intervals, context.mdp.width
        context.run(kernel, states, cost, *model, context.future(values), self._member, *rest)


class RepeatedIntervals(IntervalNature):
    """The same nature for a table whose rows repeat. It minimises each distinct row once."""

    def __init__(self, context: SolverContext, box: Box, repeats: RepeatedRows) -> None:
        super().__init__(context, box)
        self._repeats = repeats
        rows = frozen(repeats.distinct[:, None], np.int32)
        # The kernel sees each distinct row as a state with one action.
        self._rows = context.layout._replace(post_state=rows, action_reward=frozen(0.0 * rows))
        self._pairs = context.layout._replace(action_reward=repeats.offset)

    def best_actions(self, values: FloatArray) -> tuple[FloatArray, IntArray]:
        return self.context.greedy(self._repeats.of_pair, self._minima(values), self._pairs)

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        payoffs = self._repeats.offset + self._minima(values)[self._repeats.of_pair]
        worst, error = np.einsum("sa,sa->s", policy, payoffs), self.context.rounding(values)
        return BestResponse(worst - error, worst, error, lambda: self.member(policy))

    def member(self, policy: FloatArray) -> Law:
        row_of = self._repeats.distinct[self._repeats.of_pair]
        return played_member(self.context, policy, self._member, self._centre, row_of)

    def _minima(self, values: FloatArray) -> FloatArray:
        """(distinct rows,): the least expected payoff of each."""
        context, count = self.context, len(self._repeats.distinct)
        model, minima = (self._rows, self._intervals, context.mdp.width), np.empty(count)
        arguments = *model, context.future(values), self._member, np.ones((count, 1)), minima
        context.run(intervals.response, count, 2 * _COST * context.mdp.width, *arguments)
        return minima
