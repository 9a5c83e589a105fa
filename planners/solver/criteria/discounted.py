"""The discounted reward over an infinite horizon.

Nature's best response bounds one period from below. Iterating it is value iteration for nature
alone, and the lower span bound of every sweep is a valid guarantee, converged or not.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from planners.chains import policy_values
from planners.core.backend import Backend, Update
from planners.core.context import EPSILON
from planners.solver.criteria.protocol import Certificate, Solution, SolverTask
from planners.solver.policy_iteration import Accelerator
from planners.solver.value_iteration import sweeps
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_ROUGH = 1e-5  # the accuracy of a first sweep from far away, as a share of the payoffs
_MAX_CERTIFYING_SWEEPS = 200
_MAX_IDLE_SWEEPS = 25
_NEGLIGIBLE = 1e-8  # the weight of the periods that a rollout leaves out

# Is given the guarantee so far, and the most that further sweeps could add to it.
GoodEnough = Callable[[FloatArray, float], bool]


@dataclass(frozen=True)
class Discounted:
    """The expected sum of `discount ** t` times the reward of period t, for ever."""

    discount: float
    horizon = None
    terminal_values = None
    average = False

    @property
    def error_weight(self) -> float:
        return 1 / (1 - self.discount)

    @property
    def periods_to_simulate(self) -> int:
        return math.ceil(math.log(_NEGLIGIBLE) / math.log(self.discount)) if self.discount else 1

    def notes(self, mdp: MDP) -> list[str]:
        return []

    def optimise(
        self, task: SolverTask, backend: Backend, start: FloatArray, max_iterations: int
    ) -> Solution:
        """Value iteration, until the span bounds are within `tol` or can close no further."""
        context, terminal = task.context, task.context.mdp.terminal
        # The first sweep can be rough, unless it may well be the last.
        far_off = self.discount and len(start) > 1 and not start.any()
        rough = _ROUGH * context.scale(start) if far_off else 0.0
        kept = getattr(backend, "chain", None)
        steps = Accelerator(context, task.nature, partial=True, kept=kept).steps()
        every = sweeps(backend.update, context, steps, start, rough)
        for count, sweep in enumerate(itertools.islice(every, max_iterations), 1):
            task.say(f"sweep {count}: values are within {sweep.error_bound:.1e}")
            if sweep.error_bound <= task.tol / 2 or sweep.stalled:
                break
        update, policy = sweep.update, sweep.update.policy.copy()
        values = np.where(terminal, 0.0, sweep.values)

        def good_enough(guarantee: FloatArray, room: float) -> bool:
            """Whether the gap is within `tol`, or cheap sweeps could close under 1% of it."""
            gap = (values - guarantee).max()
            negligible = max(0 if update.costly else gap / 100, task.tol / 4)
            return bool(gap <= task.tol or room <= negligible)

        if update.certified and update.law is not None:
            guarantee = np.where(terminal, 0.0, values - sweep.error_bound)
            certificate = Certificate(guarantee, (update.law(),))
        else:
            certificate = self._certify(task, policy, sweep.start, good_enough, rough=0.0)
        exhausted = count == max_iterations
        return Solution(
            values,
            policy,
            certificate,
            count,
            sweep.error_bound,
            self.error_weight,
            sweep.start,
            exhausted,
        )

    def certify(self, task: SolverTask, tables: FloatArray) -> Certificate:
        start = np.zeros(task.context.mdp.n_states)
        rough = _ROUGH * task.context.scale(start)
        return self._certify(task, tables[0], start, lambda _, room: room <= task.tol / 4, rough)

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
        context, later = task.context, self.discount / (1 - self.discount)

        def operator(values: FloatArray, accuracy: float) -> Update:
            response = task.nature.best_response(values, policy, 4 * accuracy, task.node_limit)
            return Update(response.lower, policy, response.error, response.law)

        guarantee, least_room, idle = np.full(len(start), -np.inf), np.inf, 0
        every = sweeps(operator, context, Accelerator(context, partial=True).steps(), start, rough)
        for count, sweep in enumerate(itertools.islice(every, _MAX_CERTIFYING_SWEEPS), 1):
            bound = sweep.update.values + later * sweep.low
            guarantee = np.maximum(guarantee, bound - 4 * EPSILON * np.abs(bound))
            room = later * sweep.span
            task.say(f"guarantee, sweep {count}: within {room:.1e}")
            # A search that is cut short is not continuous in the values, so it may never settle.
            least_room, idle = (room, 0) if room < 0.9 * least_room else (least_room, idle + 1)
            if sweep.stalled or idle > _MAX_IDLE_SWEEPS:
                break
            if (sweep.accurate or not rough) and good_enough(guarantee, room):
                break
        assert sweep.update.law is not None
        return Certificate(np.where(context.mdp.terminal, 0.0, guarantee), (sweep.update.law(),))
