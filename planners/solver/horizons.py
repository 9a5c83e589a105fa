"""Running a backend to a solution: for ever, or backwards over a number of periods."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planners.backends.protocol import Backend, Problem
from planners.solver.certificate import certify
from planners.solver.context import EPSILON
from planners.solver.policy_iteration import Accelerator
from planners.solver.terminal_values import reading_notes, with_payoffs
from planners.solver.value_iteration import sweeps
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law

_EFFORT = 2000  # branch-and-bound nodes for a state's certificate, times the actions squared

Say = Callable[[str], None]


class Solution(NamedTuple):
    """The fields of a Plan that come from the iteration."""

    values: FloatArray
    policy: FloatArray
    guarantee: FloatArray
    worst_laws: tuple[Law, ...]
    iterations: int
    error_bound: float


def infinite(
    problem: Problem, backend: Backend, start: FloatArray, tol: float, limit: int, say: Say
) -> Solution:
    """Value iteration, until the bounds are within `tol` or can close no further."""
    context, terminal = problem.context, problem.mdp.terminal
    for note in problem.mdp.notes:
        context.note(note)
    # The first sweep can be rough, unless it may well be the last.
    far_off = problem.discount and len(start) > 1 and not start.any()
    rough = 1e-5 * context.scale(start) if far_off else 0.0
    every = sweeps(
        backend.update, context, Accelerator(context, problem.nature).steps(), start, rough
    )
    for count, sweep in enumerate(itertools.islice(every, limit), 1):
        say(f"sweep {count}: values are within {sweep.error_bound:.1e}")
        if sweep.error_bound <= tol / 2 or sweep.stalled:
            break
    update, values = sweep.update, np.where(terminal, 0.0, sweep.values)
    policy = update.policy.copy()

    def good_enough(guarantee: FloatArray, room: float) -> bool:
        """Beside cheap updates, the last hundredth of a gap is not worth as many sweeps again."""
        gap = (values - guarantee).max()
        return bool(gap <= tol or room <= max(0 if update.costly else gap / 100, tol / 4))

    if update.certified and update.law is not None:
        guarantee, law = np.where(terminal, 0.0, values - sweep.error_bound), update.law()
    else:
        guarantee, law = certify(
            context, problem.nature, policy, sweep.start, _effort(problem), good_enough, say
        )
    return Solution(values, policy, guarantee, (law,), count, sweep.error_bound)


def finite(
    problem: Problem, backend: Backend, horizon: int, final: FloatArray, say: Say
) -> Solution:
    """Backward induction, of the values and of the guarantee side by side."""
    context, values, guarantee, error = problem.context, final, final, 0.0
    for note in reading_notes(problem.mdp, final):
        context.note(note)
    policies, laws = np.empty((horizon, *problem.mdp.allowed.shape)), []
    for period in reversed(range(horizon)):
        say(f"period {period + 1} of {horizon}")
        accuracy = max(context.least_tolerance, 8 * EPSILON * context.scale(values))
        update = backend.update(values, accuracy)
        values, policies[period] = update.values, update.policy
        error = problem.discount * error + update.error
        if update.certified and update.law is not None:
            guarantee, law = values - error, update.law()
        else:
            reply = problem.nature.best_response(
                guarantee, policies[period], 4 * accuracy, _effort(problem)
            )
            guarantee, law = reply.lower, reply.law()
        laws.append(law)
        values = with_payoffs(problem.mdp, values, final)
        guarantee = with_payoffs(problem.mdp, guarantee, final)
    return Solution(values, policies, guarantee, tuple(reversed(laws)), horizon, error)


def _effort(problem: Problem) -> int:
    """Branching pays with few actions; with many, the Lagrangian bound is already close."""
    return max(_EFFORT // problem.mdp.n_actions**2, 1)
