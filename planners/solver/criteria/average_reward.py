"""The long-run reward per period, or gain.

The bounds from `gain_bound` meet only if all states have the same gain and the chains mix in
reasonable time. Otherwise exact policy iteration takes over. It runs on the model itself if there
is no ambiguity set, and otherwise on the worst-case members that nature finds.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planners.core.backend import SolverBackend
from planners.core.policy_tables import OneHot
from planners.core.schedule import Schedule
from planners.nature.fixed import FixedNature
from planners.solver.criterion import Certificate, Criterion, Solution, SolverTask
from planners.solver.undiscounted import howard, members
from planners.solver.undiscounted.gain_bound import (
    GainStage,
    certify_gain,
    exact_gains,
    gain_range,
    solve_in_stages,
)
from planners.solver.undiscounted.known_mdp import KnownMDP
from planners.solver.undiscounted.members import Candidate
from planners.solver.value_iteration import Operator
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.laws import Law


@dataclass(frozen=True)
class AverageReward(Criterion):
    """The limit of the expected reward of the first n periods, divided by n."""

    discount = 1.0
    horizon = None
    terminal_values = None
    average = True
    error_weight = 1.0
    accuracy_margin = 128  # updates must be accurate enough for the span to reach tol / 8

    def schedule(self, counted: int, warm_up: int, tail: float) -> Schedule:
        return Schedule(1.0, warm_up + counted, warm_up, per_period=True)

    def optimise(
        self, task: SolverTask, backend: SolverBackend, start: FloatArray, max_iterations: int
    ) -> Solution:
        mdp = task.context.mdp
        *_, stage = solve_in_stages(task, backend.update, start, max_iterations, task.nature)
        update, policy = stage.update, stage.update.policy.copy()
        low, high = gain_range(mdp, stage.gains)
        lower, upper = (np.full(mdp.n_states, x) for x in (low - update.error, high + update.error))
        values, exhausted = (lower + upper) / 2, stage.sweeps == max_iterations
        if high - low + 2 * update.error <= task.tol and update.certified and stage.law is not None:
            certificate = Certificate(lower - stage.rounding, (stage.law,))
        elif high - low <= task.tol + 2 * update.error:
            certificate = certify_gain(task, policy, stage.values).certificate
        else:
            best, upper = _solve_multichain(
                task, backend.update, stage, lower, upper, max_iterations
            )
            policy, certificate, values, _ = best
            lower = np.maximum(lower, certificate.guarantee)
        found = Solution.between(values, lower, upper, policy, certificate, stage.sweeps, exhausted)
        if np.ptp(found.values) > 2 * max(found.error_bound, task.tol):
            task.context.note(
                f"The gain depends on the starting state, from {found.values.min():.6g} to "
                f"{found.values.max():.6g}. `gain` holds from every state, and `guarantee` is each "
                "state's own bound."
            )
        return found

    def certify(self, task: SolverTask, tables: FloatArray) -> Certificate:
        return certify_gain(task, tables[0], np.zeros(task.context.mdp.n_states)).certificate

    def evaluate(self, tables: FloatArray, laws: Sequence[Law]) -> FloatArray:
        return exact_gains(laws[0], tables[0])


def _solve_multichain(
    task: SolverTask,
    operator: Operator,
    stage: GainStage,
    lower: FloatArray,
    upper: FloatArray,
    limit: int,
) -> tuple[Candidate, FloatArray]:
    """The best policy that exact policy iteration finds, and an upper bound on each gain."""
    nature, policy = task.nature, stage.update.policy.copy()
    if isinstance(nature, FixedNature) and stage.update.certified:
        exact = howard.best_gain(KnownMDP(nature.law, nature.groups), policy.argmax(axis=1), limit)
        policy = OneHot(task.context.mdp)(exact.actions)
        found = Candidate(policy, Certificate(exact.lower, (nature.law,)), exact.values, ())
        return found, np.minimum(upper, exact.upper)

    def optimum_under(law: Law, start: IntArray) -> howard.Optimum:
        return howard.best_gain(KnownMDP(law), start, limit)

    certify = functools.partial(certify_gain, task)
    best = certify(policy, stage.values)
    return members.close_gap(task, operator, best, lower, upper, optimum_under, certify)
