"""The discounted reward over an infinite horizon.

Nature's best response bounds one period from below. Iterating it is value iteration for nature
alone, and the lower span bound of every sweep is a valid guarantee, converged or not.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from planners.chains import policy_values
from planners.core.backend import SolverBackend, Update
from planners.core.context import EPSILON
from planners.core.schedule import Schedule
from planners.solver.criterion import Certificate, Criterion, Solution, SolverTask
from planners.solver.policy_iteration import Accelerator
from planners.solver.value_iteration import Stagnation, Sweep, iterate, worst_case_operator
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law

_ROUGH = 1e-5  # the accuracy of the first sweep from a cold start, relative to the payoffs
_MAX_CERTIFYING_SWEEPS = 200

# A stopping test. It takes the guarantee so far, and the most that more sweeps could add to it.
GoodEnough = Callable[[FloatArray, float], bool]


@dataclass(frozen=True)
class Discounted(Criterion):
    """The expected sum of `discount ** t` times the reward of period t, for ever."""

    discount: float
    horizon = None
    terminal_values = None
    average = False

    @property
    def error_weight(self) -> float:
        return 1 / (1 - self.discount)

    def schedule(self, counted: int, warm_up: int, tail: float) -> Schedule:
        periods = math.ceil(math.log(tail) / math.log(self.discount)) if self.discount else 1
        return Schedule(self.discount, periods)

    def optimise(
        self, task: SolverTask, backend: SolverBackend, start: FloatArray, max_iterations: int
    ) -> Solution:
        """Value iteration, until the span bounds are within `tol` or can close no further."""
        context, terminal = task.context, task.context.mdp.terminal
        rough, warm_up = 0.0, 0
        if self.discount and len(start) > 1 and not start.any():
            if max_iterations > 1 and (guess := backend.warm_start(max_iterations - 1)):
                start, warm_up = guess
            else:  # the first sweep will not be the last, so it can be inexact
                rough = _ROUGH * context.scale(start)
        limit = max_iterations - warm_up
        accelerator = Accelerator(
            context, task.nature, partial=True, kept=backend.chain, patience=max(limit // 50, 1)
        )

        def is_done(sweep: Sweep) -> bool:
            error_bound = sweep.error_bound
            task.say(f"sweep {warm_up + sweep.number}: values are within {error_bound:.1e}")
            return error_bound <= task.tol / 2 or sweep.stalled

        sweep = iterate(
            backend.update, context, start, accelerator.next_values, is_done, limit, rough
        )
        update, policy = sweep.update, sweep.update.policy.copy()
        values = np.where(terminal, 0.0, sweep.values)

        def good_enough(guarantee: FloatArray, possible_gain: float) -> bool:
            """Whether the gap is within `tol`, or further sweeps would gain too little.

            Too little means `tol / 4` or, if the backend's updates are cheap, 1% of the gap.
            """
            gap = (values - guarantee).max()
            negligible = max(0 if update.costly else gap / 100, task.tol / 4)
            return bool(gap <= task.tol or possible_gain <= negligible)

        if update.certified and update.law is not None:
            guarantee = np.where(terminal, 0.0, values - sweep.error_bound)
            certificate = Certificate(guarantee, (update.law(),))
        else:
            certificate = self._certify(task, policy, sweep.start, good_enough, rough=0.0)
        return Solution(
            values,
            policy,
            certificate,
            warm_up + sweep.number,
            sweep.error_bound,
            self.error_weight,
            sweep.start,
            exhausted=sweep.number == limit,
        )

    def certify(self, task: SolverTask, tables: FloatArray) -> Certificate:
        start = np.zeros(task.context.mdp.n_states)
        rough = _ROUGH * task.context.scale(start)
        return self._certify(task, tables[0], start, lambda _, gain: gain <= task.tol / 4, rough)

    def evaluate(self, tables: FloatArray, laws: Sequence[Law]) -> FloatArray:
        return policy_values.discounted(laws[0], tables[0], self.discount)

    def _certify(
        self,
        task: SolverTask,
        policy: FloatArray,
        start: FloatArray,
        good_enough: GoodEnough,
        rough: float,
    ) -> Certificate:
        context, tail_weight = task.context, self.discount / (1 - self.discount)
        worst_update = worst_case_operator(task.nature, policy, task.node_limit, costly=False)
        guarantee, stagnation = np.full(len(start), -np.inf), Stagnation()

        def is_done(sweep: Sweep) -> bool:
            bound = sweep.update.values + tail_weight * sweep.low
            np.maximum(guarantee, bound - 4 * EPSILON * np.abs(bound), out=guarantee)
            possible_gain = tail_weight * sweep.span
            task.say(f"guarantee, sweep {sweep.number}: within {possible_gain:.1e}")
            if stagnation.is_stuck(possible_gain) or sweep.stalled:
                return True
            if not sweep.accurate:  # a finer update would raise the bound too
                possible_gain += self.error_weight * sweep.update.error
            return good_enough(guarantee, possible_gain)

        def operator(values: FloatArray, accuracy: float) -> Update:
            return worst_update(values, 4 * accuracy)

        steps = Accelerator(context, partial=True).next_values
        sweep = iterate(operator, context, start, steps, is_done, _MAX_CERTIFYING_SWEEPS, rough)
        assert sweep.update.law is not None
        return Certificate(np.where(context.mdp.terminal, 0.0, guarantee), (sweep.update.law(),))
