"""The undiscounted reward of a whole episode."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planners.chains import policy_values
from planners.core.backend import SolverBackend
from planners.core.schedule import Schedule
from planners.solver.criterion import (
    Certificate,
    Criterion,
    Solution,
    SolverTask,
    initial_value,
)
from planners.solver.undiscounted import endless
from planners.solver.undiscounted.endless import refuse
from planners.solver.undiscounted.structure import EpisodeGraph
from planners.solver.undiscounted.total_bound import certify_or_refuse
from planners.solver.undiscounted.total_solver import TotalSolver
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_GUESSED_LENGTH = 4000  # the assumed episode length, until the bounds show that it is longer
_LONGEST_SIMULATION = 100_000  # periods; an episode normally ends sooner


@dataclass(frozen=True)
class TotalReward(Criterion):
    """The expected sum of rewards until the episode ends."""

    discount = 1.0
    horizon = None
    terminal_values = None
    average = False
    error_weight = _GUESSED_LENGTH

    def schedule(self, counted: int, warm_up: int, tail: float) -> Schedule:
        return Schedule(1.0, _LONGEST_SIMULATION, open_ended=True)

    def value_from_start(self, tables: FloatArray, law: Law) -> float:
        """Unlike `evaluate`, this accepts endless loops in states that the policy never visits."""
        return initial_value(law.mdp, policy_values.totals(law, tables[0]).values)

    def check_episodes_can_end(self, mdp: MDP, starts: BoolArray) -> None:
        refuse(mdp, starts & ~EpisodeGraph(mdp).can_end, endless.CANNOT_END)

    def finished_states(self, mdp: MDP, policy: FloatArray | None, law: Law | None) -> BoolArray:
        """The states from which no further reward can come."""
        played = mdp.allowed if policy is None else policy > 0
        if law is None:
            return ~EpisodeGraph(mdp, played).may_earn
        table = played / played.sum(axis=1, keepdims=True) if policy is None else policy
        return ~policy_values.may_earn(law, table)

    def optimise(
        self, task: SolverTask, backend: SolverBackend, start: FloatArray, max_iterations: int
    ) -> Solution:
        solver = TotalSolver(task, backend, max_iterations)
        found = solver.solve(start)
        idling = (solver.episodes.idling.label >= 0) & (found.values < -task.tol)
        if solver.may_idle:
            task.context.note(
                "Nature can make every way to end the episode lose without bound from some state, "
                "so this policy may idle for ever, and earns 0 while it does."
            )
        elif idling.any():
            state = task.context.mdp.states[int(idling.argmax())]
            task.context.note(
                f"From state {state!r} a policy that never ends the episode would earn 0, which is "
                "more. The returned policy is the best of those that end it."
            )
        return found

    def certify(self, task: SolverTask, tables: FloatArray) -> Certificate:
        return certify_or_refuse(task, tables[0])

    def evaluate(self, tables: FloatArray, laws: Sequence[Law]) -> FloatArray:
        values = policy_values.totals(laws[0], tables[0]).values
        refuse(laws[0].mdp, np.isinf(values), endless.NEVER_ENDS)
        return values
