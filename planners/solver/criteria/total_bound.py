"""The proof of a policy's total reward. `episodes` explains the equation that it solves."""

from dataclasses import replace

import numpy as np

from planners.chains import policy_values
from planners.chains.elimination import TooDenseError
from planners.chains.graphs import Successors
from planners.core.backend import Update
from planners.core.context import EPSILON
from planners.solver import members
from planners.solver.criteria.as_discounted import DiscountedNature
from planners.solver.criteria.endless import (
    REMEDY,
    EndlessError,
    UnprovenError,
    refuse_if_gaining,
    refuse_if_unbounded,
)
from planners.solver.criteria.episodes import (
    EpisodicAccelerator,
    Equation,
    signs_ahead,
)
from planners.solver.criteria.protocol import Certificate, SolverTask
from planners.solver.criteria.stalls import find_stalls
from planners.solver.policy_iteration import Accelerator
from planners.solver.value_iteration import Operator, Sweep, iterate, worst_case_operator
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law

MAX_STAGES = 12
_MAX_CERTIFYING_SWEEPS = 60  # in a stage
_IMPATIENCE = 2.0**-22  # 1 - discount
_SUSPICIOUS_SWEEPS = (16, 64, 256, 1024, 4096)  # so many suggest a loop that earns a little


def settle(
    task: SolverTask,
    equation: Equation,
    operator: Operator,
    start: FloatArray,
    limit: int,
    optimising: bool,
) -> Sweep:
    """The first sweep that changes the values by much less than the step cost."""
    steps = EpisodicAccelerator(equation, with_nature=optimising).next_values
    start = np.clip(start, equation.floor, equation.ceiling)
    context = equation.iteration_context()

    def accurately(values: FloatArray, rough: float) -> Update:
        """An error above the step cost would let a loop pass for progress."""
        return operator(values, context.attainable_accuracy(values))

    def is_done(sweep: Sweep) -> bool:
        change = max(-sweep.low, sweep.high)
        task.say(f"sweep {sweep.number}: values change by {change:.1e}")
        if change <= equation.step_cost(sweep.start) / 4 + 2 * sweep.update.error:
            return True
        if optimising and sweep.number in _SUSPICIOUS_SWEEPS and equation.gaining is not None:
            refuse_if_gaining(task, equation.gaining)
        return False

    return iterate(accurately, context, start, steps, is_done, limit)


def accuracy_for(task: SolverTask, lengths: FloatArray) -> float:
    """The accuracy of updates at which the step costs of an episode stay well within `tol`."""
    return task.tol / (128 * max(lengths.max(), 1.0))


def adjust(equation: Equation, values: FloatArray, error: float, accuracy: float) -> bool:
    """Move the step cost to just above the updates' error. Returns whether it had to move."""
    context, cost = equation.context, equation.step_cost(values)
    if accuracy < context.least_tolerance / 2:
        context.least_tolerance, equation.least_step_cost = accuracy, 16 * accuracy
        return equation.step_cost(values) < cost / 2
    if cost < 4 * error:
        equation.least_step_cost = 16 * error
        return True
    return False


def certify_total(task: SolverTask, policy: FloatArray, start: FloatArray) -> Certificate:
    """A lower bound on a policy's total reward under every member."""
    if not members.has_one_member(task):
        return members.without_traces(
            task, policy, _by_iteration(task, policy, start), policy_values.totals
        )
    law = task.nature.best_response(start, policy, task.tol, 1).law()
    exact = policy_values.totals(law, policy)
    try:
        certificate = _by_iteration(task, policy, start)
        if not (exact - certificate.guarantee > task.tol).any():
            return certificate
        proven = certificate.guarantee
    except EndlessError:
        if not np.isfinite(exact).all():
            raise
        proven = np.full(len(exact), -np.inf)
    return _by_elimination(task, policy, law, proven)


def _by_elimination(
    task: SolverTask, policy: FloatArray, law: Law, proven: FloatArray
) -> Certificate:
    """Raise the bounds `proven` to the total under the only member, less its rounding."""
    mdp = task.context.mdp
    try:
        exact = policy_values.totals(law, policy, eliminate=True)
        sizes = policy_values.totals(law, policy, absolute=True, eliminate=True)
        proven = np.fmax(proven, exact - 64 * (mdp.n_states + mdp.width) * EPSILON * sizes)
    except TooDenseError:
        pass
    if not np.isfinite(proven).all():
        raise UnprovenError(
            f"episodes from state {mdp.states[int(proven.argmin())]!r} end, but too slowly for a "
            "proof of their total reward; pass horizon= or a discount below 1"
        )
    return Certificate(proven, (law,))


def _by_iteration(task: SolverTask, policy: FloatArray, start: FloatArray) -> Certificate:
    """Find values that the policy's worst-case update strictly raises. They are a lower bound."""
    context, mdp, nature = task.context, task.context.mdp, task.nature
    may_lose, may_earn = signs_ahead(Successors(mdp, policy > 0))
    stalls = None if members.has_one_member(task) else find_stalls(task, policy, may_lose)
    equation = Equation(context, nature, ~may_earn, np.where(may_lose, -np.inf, 0.0), stalls)
    operator = worst_case_operator(equation, policy, task.node_limit)
    values, proven = start, None
    for _ in range(MAX_STAGES):
        limit = _MAX_CERTIFYING_SWEEPS
        sweep = settle(task, equation, operator, values, limit, optimising=False)
        values = sweep.start
        cost = equation.step_cost(values)
        refuse_if_unbounded(task, equation, values, "under this policy")
        assert sweep.update.law is not None
        law = sweep.update.law()
        # Each value must be on its floor, or rise in the update before the step cost is charged.
        rises = equation.is_free(sweep.update.values) & (sweep.update.values - values > -cost / 2)
        if not (rises | (values <= equation.floor)).all():
            if proven is not None:
                break
            equation.least_step_cost = 8 * max(cost, sweep.update.error)
            continue
        proven = Certificate(values, (law,))
        wanted = accuracy_for(task, equation.mean_lengths(values, policy, law))
        if not adjust(equation, values, 0.0, wanted):
            break
    if proven is None:
        raise UnprovenError(
            "no bound on this policy's total reward could be proven: its episodes may not end, "
            "or may end too slowly; " + REMEDY
        )
    if stalls is not None:
        return proven._replace(worst_laws=(_impatient_member(task, policy, proven.guarantee),))
    if (may_earn & ~may_lose & (proven.guarantee == 0)).any():
        # Nature holds the reward at 0 by stalling. An approximate response could leave a small
        # chance of moving on, which is certain in the long run, so ask for an exact one.
        exact = nature.best_response(proven.guarantee, policy, 0.0, task.node_limit)
        return proven._replace(worst_laws=(exact.law(),))
    return proven


def _impatient_member(task: SolverTask, policy: FloatArray, values: FloatArray) -> Law:
    """The worst member at a discount near 1.

    With no discount nature is indifferent between a loss now and a loss later, and so might put it
    off for ever.
    """
    context = replace(task.context, discount=1 - _IMPATIENCE, anchored=True, least_tolerance=0.0)
    nature = DiscountedNature(task.nature, context.discount)
    values = Accelerator(context).worst_case_values(nature, policy, values)
    return nature.best_response(values, policy, 0.0, task.node_limit).law()
