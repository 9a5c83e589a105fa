"""Bounds that come from single members of a set.

A policy's exact value under any member is an upper bound on its worst case. Likewise, the optimal
value of the ordinary MDP that a member defines is an upper bound on the robust optimum. So if a
policy's guarantee reaches that optimal value, the policy is optimal.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from planners.core.policy_tables import OneHot
from planners.sets.parametric import ParametricSet
from planners.solver.criterion import Certificate, SolverTask
from planners.solver.undiscounted.howard import Optimum
from planners.solver.value_iteration import Operator
from prmdp_gym.arrays import FloatArray, IntArray, offsets
from prmdp_gym.models.laws import Law, ParametricLaw, Rows, TableLaw

_TRACE = 1e-9  # a smaller probability may be a search's approximation of 0
_ROUNDS = 4  # rounds of improving the policy and finding the worst members for it

Evaluate = Callable[[Law, FloatArray], FloatArray]  # a policy's exact values under a law


class Candidate(NamedTuple):
    """A policy, whose worst case lies between its guarantee and its values under one member."""

    policy: FloatArray
    certificate: Certificate
    attained: FloatArray
    iterates: tuple[FloatArray, ...]  # value vectors at which nature's response is nearly worst

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite([self.certificate.guarantee, self.attained]).all())


def candidate(
    task: SolverTask,
    policy: FloatArray,
    guarantee: FloatArray,
    iterates: tuple[FloatArray, ...],
    evaluate: Evaluate,
) -> Candidate:
    """Build a Candidate, whose member is the worst of nature's responses to `iterates`."""
    worst: tuple[float, Law, FloatArray] | None = None
    for law in _responses(task, policy, iterates):
        attained = evaluate(law, policy)
        excess = float(np.nan_to_num(np.abs(attained - guarantee), nan=np.inf, posinf=np.inf).sum())
        if worst is None or excess < worst[0] - task.tol:
            worst = excess, law, attained
        if excess <= task.tol * len(guarantee):
            break
    assert worst is not None
    return Candidate(policy, Certificate(guarantee, (worst[1],)), worst[2], iterates)


def close_gap(
    task: SolverTask,
    operator: Operator,
    best: Candidate,
    lower: FloatArray,
    upper: FloatArray,
    optimum_under: Callable[[Law, IntArray], Optimum],
    certify: Callable[[FloatArray, FloatArray], Candidate],
) -> tuple[Candidate, FloatArray]:
    """Tighten `upper` by solving the MDPs of nature's members, until it meets a lower bound.

    A member's optimal policy replaces `best` if it is proven to earn more. `certify` takes such a
    policy and a guess at its values. Returns the best candidate and the new upper bound.
    """
    table, tried = OneHot(task.context.mdp), set()
    for _ in range(_ROUNDS):
        current = best
        for law in _against_every_action(task, operator, current):
            if (upper - np.maximum(lower, best.certificate.guarantee)).max() <= task.tol:
                return best, upper
            optimum = optimum_under(law, best.policy.argmax(axis=1))
            upper = np.minimum(upper, optimum.upper)
            may_be_better = not (
                best.is_finite and (optimum.values <= best.attained + task.tol).all()
            )
            if may_be_better and optimum.actions.tobytes() not in tried:
                tried.add(optimum.actions.tobytes())
                rival = certify(table(optimum.actions).copy(), best.iterates[0])
                best = rival if _is_better(task, rival, best) else best
        if best is current:
            break
    return best, upper


def _is_better(task: SolverTask, rival: Candidate, best: Candidate) -> bool:
    if not (rival.is_finite and best.is_finite):
        return rival.is_finite
    lead = rival.certificate.guarantee - best.certificate.guarantee
    return bool(lead.sum() > task.tol and (rival.attained >= best.attained - task.tol).all())


def _against_every_action(task: SolverTask, operator: Operator, best: Candidate) -> Iterator[Law]:
    """Yield members that are also adversarial for the actions that the policy does not play.

    If a state's actions share a budget, the member from the backend's update does this. If each
    action has its own budget, nature's response to the uniform policy does. Both are yielded.
    """
    allowed = task.context.mdp.allowed
    for values in best.iterates:
        yield from _responses(task, allowed / allowed.sum(axis=1, keepdims=True), [values])
        if (law := operator(values, task.context.attainable_accuracy(values)).law) is not None:
            yield _without_traces(task, law())


def _responses(
    task: SolverTask, policy: FloatArray, iterates: Iterable[FloatArray]
) -> Iterator[Law]:
    for values in iterates:
        accuracy = task.context.attainable_accuracy(values)
        law = task.nature.best_response(values, policy, accuracy, task.node_limit).law()
        if (exact := _without_traces(task, law)) is not law:
            yield exact
        yield law


def _without_traces(task: SolverTask, law: Law) -> Law:
    """Round the member's tiniest probabilities to 0, where the set allows it.

    A numerical search may leave a tiny probability on a transition that nature meant to remove. In
    the long run that transition is certain to happen, so it can change a value completely.
    """
    mdp = task.context.mdp
    states, actions = np.nonzero(mdp.allowed)
    rows, (_, lengths) = law.rows(states, actions), mdp.entries(states, actions)
    mass, starts = rows.joined(lengths), offsets(lengths)[:-1]
    cost = task.ambiguity.cut_costs(mdp, states, actions)
    traces = (mass > 0) & (mass < _TRACE) & (cost <= 1)
    can_cut = np.add.reduceat(np.where(traces | (mass == 0), cost, 0), starts) <= 1 + _TRACE
    can_cut &= np.logical_or.reduceat(traces, starts)
    if not can_cut.any():
        return law
    if isinstance(law, TableLaw):
        kept = np.where(traces & np.repeat(can_cut, lengths), 0.0, mass)
        kept /= np.repeat(np.add.reduceat(kept, starts), lengths)
        return TableLaw(mdp, np.flatnonzero(mdp.allowed), Rows(starts, kept, rows.excess))
    if not (isinstance(law, ParametricLaw) and isinstance(task.ambiguity, ParametricSet)):
        return law
    # A family gives an outcome probability 0 only when its parameter is at a bound.
    theta = np.array(np.broadcast_to(law.theta, mdp.allowed.shape + law.family.shape))
    first = theta[..., 0] if law.family.shape else theta
    low, high = (np.ravel(bound)[0] for bound in law.family.bounds)
    cut = states[can_cut], actions[can_cut]
    first[cut] = np.where(first[cut] - low <= high - first[cut], low, high)
    return ParametricLaw(mdp, law.family, theta) if task.ambiguity.contains(mdp, theta) else law
