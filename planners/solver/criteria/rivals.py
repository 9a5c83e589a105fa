"""The policies that a step cost hides: those that nature can stall, and very slow ones."""

from dataclasses import replace

import numpy as np

from planners.chains import policy_values
from planners.chains.chain import chain_of
from planners.chains.graphs import Successors
from planners.core.backend import SolverBackend
from planners.core.policy_tables import OneHot
from planners.solver import members
from planners.solver.criteria.as_discounted import DiscountedNature, discounted_operator
from planners.solver.criteria.endless import (
    EndlessError,
    refuse_if_gaining,
)
from planners.solver.criteria.episodes import (
    signs_ahead,
)
from planners.solver.criteria.protocol import Solution, SolverTask
from planners.solver.criteria.stalls import free_cycles, moves_of
from planners.solver.criteria.total_bound import (
    certify_total,
)
from planners.solver.policy_iteration import Accelerator
from planners.solver.value_iteration import iterate
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law

_INTEREST = 2.0**-10, 2.0**-16, 2.0**-22, 2.0**-28  # 1 - discount
_MAX_SWEEPS = 200  # at each discount
_MAX_ROUNDS = 30  # of exact policy iteration
_ROUNDING = 1e-11  # of the values: a smaller gap to the guarantee is put down to rounding
_LONG = 1e6  # periods: the step costs of a shorter episode cannot hide it
_STALLED = (
    "Nature can stall this policy for ever with no reward, and such periods earn 0. The policy "
    "comes from a discount near 1, so the error of `values` is estimated. The guarantee is proven."
)
_SLOW = (
    "Episodes can last too long for the iteration to see their end. `values` is the policy's exact "
    "total under the member that was found."
)


def may_stall(task: SolverTask) -> bool:
    """Whether nature has a choice, and some cycle with no reward can lead to a loss."""
    mdp = task.context.mdp
    if members.has_one_member(task):
        return False
    may_lose, _ = signs_ahead(Successors(mdp, mdp.allowed))
    return bool(may_lose.any() and free_cycles(moves_of(mdp, mdp.allowed), may_lose).max() >= 0)


def patient_solution(task: SolverTask, backend: SolverBackend) -> Solution:
    """The best policy at a discount near 1, where a stall earns 0, with its total's certificate."""
    values: FloatArray = np.zeros(task.context.mdp.n_states)
    count = 0
    for interest in _INTEREST:
        earlier = values
        context = replace(task.context, discount=1 - interest, anchored=True, least_tolerance=0.0)
        steps = Accelerator(context, DiscountedNature(task.nature, context.discount)).next_values
        operator = discounted_operator(backend.update, context.discount)
        sweep = iterate(operator, context, values, steps, lambda last: last.stalled, _MAX_SWEEPS)
        count += sweep.number
        values = sweep.update.values
    policy = sweep.update.policy.copy()
    certificate = certify_total(task, policy, np.zeros(len(values)))
    ratio = _INTEREST[-1] / _INTEREST[-2]  # the values' error is about proportional to the interest
    limit = (values - ratio * earlier) / (1 - ratio)
    error = float(np.abs(limit - certificate.guarantee).max())
    slow = members.has_one_member(task)  # with no nature to stall, nothing else leads here
    task.context.note(_SLOW if slow else _STALLED)
    values = certificate.guarantee
    return Solution(values, policy, certificate, count, error, 1.0, values, too_slow=slow)


def with_stalls(task: SolverTask, backend: SolverBackend, found: Solution) -> Solution:
    """`found`, unless a policy that nature can stall is proven to earn more."""
    trial = task._replace(context=replace(task.context, notes=[]))
    try:
        rival = patient_solution(trial, backend)
    except EndlessError:
        return found
    lead = rival.certificate.guarantee - found.values
    if lead.max() <= task.tol:
        return found
    if (rival.certificate.guarantee < found.certificate.guarantee - task.tol).any():
        state = task.context.mdp.states[int(lead.argmax())]
        task.context.note(
            f"From state {state!r} a policy that nature can stall earns {lead.max():.3g} more."
        )
        return found._replace(error_bound=max(found.error_bound, float(lead.max())))
    for note in trial.context.notes:
        task.context.note(note)
    return rival._replace(iterations=found.iterations + rival.iterations)


def with_slow_episodes(task: SolverTask, found: Solution, resolution: float) -> Solution:
    """`found`, unless exact evaluation shows that its policy, or a slower one, earns more.

    Slower policies are sought among the actions that are within `resolution` of the best.
    """
    law = found.certificate.worst_laws[0]
    exact = policy_values.totals(law, found.policy)
    if np.isinf(exact).any():
        refuse_if_gaining(task, found.policy)
    if found.exhausted or not np.isfinite(exact).all():
        return found
    if members.has_one_member(task):
        return _exactly(task, found, exact, resolution)
    if (exact - found.values).max() > 10 * max(task.tol, found.error_bound):
        task.context.note(_SLOW)
        error = float((exact - found.certificate.guarantee).max())
        return found._replace(values=exact, error_bound=error, gap_is_noted=True, too_slow=True)
    lead = _unproven_lead(task, found, resolution)
    if lead <= 10 * max(task.tol, found.error_bound):
        return found
    task.context.note(f"A policy with far longer episodes may earn {lead:.3g} more.")
    return found._replace(error_bound=lead, too_slow=True)


def _exactly(task: SolverTask, found: Solution, exact: FloatArray, resolution: float) -> Solution:
    """`found`, mended by exact policy iteration under the only member, if it needs that."""
    law = found.certificate.worst_laws[0]
    policy, exact = _slower(task, law, found.policy, exact, resolution)
    if not found.too_slow and np.abs(exact - found.values).max() <= task.tol:
        return found
    certificate = certify_total(task, policy, found.iterate)
    task.context.note(_SLOW)
    if (task.context.mdp.allowed.sum(axis=1) > 1).any():
        task.context.note("That no other policy earns more is not proven.")
    error = float((exact - certificate.guarantee).max())
    return found._replace(
        values=exact,
        policy=policy,
        certificate=certificate,
        error_bound=error,
        iterate=exact,
        too_slow=error > _ROUNDING * np.abs(exact).max(),
    )


def _unproven_lead(task: SolverTask, found: Solution, resolution: float) -> float:
    """How much more a very slow policy earns than `found`, under the worst member seen for it."""
    allowed = task.context.mdp.allowed
    if ((found.policy > 0) == allowed).all():
        return 0.0
    every_action = allowed / allowed.sum(axis=1, keepdims=True)
    law = task.nature.best_response(found.values, every_action, resolution, 1).law()
    exact = policy_values.totals(law, found.policy)
    if not np.isfinite(exact).all():
        return 0.0
    rival, earned = _slower(task, law, found.policy, exact, resolution)
    if _lengths(law, rival).max() < _LONG:
        return 0.0
    trial = task._replace(context=replace(task.context, notes=[]))
    try:  # nature may be able to stall it outright
        worst = certify_total(trial, rival, np.zeros(len(earned))).worst_laws[0]
    except EndlessError:
        worst = task.nature.best_response(earned, rival, resolution, 1).law()
    lead = np.minimum(policy_values.totals(worst, rival), earned) - found.values
    return float(np.nan_to_num(lead).max())


def _lengths(law: Law, policy: FloatArray) -> FloatArray:
    """(states,): the expected periods until no reward can follow, where the total is finite."""
    chain = chain_of(law, policy)[1].without_unlikely()
    live = chain.reaches(policy_values.reward_sizes(law, policy) > 0)
    live[live] = ~chain.among(live).never_ends()
    lengths = np.zeros(len(policy))
    lengths[live] = chain.among(live).total(np.ones(live.sum()), warn=False)
    return lengths


def _slower(
    task: SolverTask, law: Law, policy: FloatArray, values: FloatArray, resolution: float
) -> tuple[FloatArray, FloatArray]:
    """Switch tied actions for those that put off the end, for as long as the exact total rises.

    A prize after a long enough wait adds less than rounding to any one period's update.
    """
    mdp = task.context.mdp
    may_lose = values < -task.tol
    for _ in range(_MAX_ROUNDS):
        worth = np.where(mdp.allowed, law.action_values(values, 1.0), -np.inf)
        tied = worth >= worth.max(axis=1, keepdims=True) - resolution
        if not (tied & (policy == 0)).any():
            break
        lengths = _lengths(law, policy)
        if not np.isfinite(lengths).all():
            break
        remaining = law.action_values(lengths, 1.0) - law.rewards()
        rival = OneHot(mdp)(np.where(tied, remaining, -np.inf).argmax(axis=1)).copy()
        earned = policy_values.totals(law, rival)
        chain = chain_of(law, rival)[1]
        stuck = may_lose.copy()
        stuck[may_lose] = chain.among(may_lose).never_ends()
        idling = chain.reaches(stuck)  # a way to the end is required, even at a loss
        better = np.isfinite(earned) & (earned > values + task.tol) & ~idling
        if not better.any():
            break
        rival = np.where(better[:, None], rival, policy)
        earned = policy_values.totals(law, rival)
        if not (np.isfinite(earned) & (earned >= values - task.tol)).all():
            break
        policy, values = rival, earned
    return policy, values
