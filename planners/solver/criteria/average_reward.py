"""The long-run reward a period, or gain.

For any values v and a policy's worst-case update L, the least entry of L(v) - v is a lower bound on
the policy's gain under every member: the differences telescope. Good values come from discounted
problems whose discount tends to 1. Those have a solution however many closed classes a chain has,
and whatever their period.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from planners.chains import policy_values
from planners.chains.graphs import Successors
from planners.core.backend import SolverBackend, Update
from planners.core.context import EPSILON, SolverContext
from planners.core.nature import Nature
from planners.core.schedule import Schedule
from planners.solver import members
from planners.solver.criteria.as_discounted import DiscountedNature, discounted_operator
from planners.solver.criteria.protocol import Certificate, Criterion, Solution, SolverTask
from planners.solver.policy_iteration import Accelerator
from planners.solver.value_iteration import (
    Operator,
    Stagnation,
    Sweep,
    iterate,
    worst_case_operator,
)
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_RATIO = 2.0**-6  # of 1 - discount, from one stage to the next
_INTEREST = [2.0**-10 * _RATIO**stage for stage in range(7)]  # 1 - discount
_MAX_CERTIFYING_SWEEPS = 200
_DEPENDS = (
    "The gain depends on the starting state, from {low:.6g} to {high:.6g}. `gain` holds from every "
    "state, and `guarantee` is each state's own bound: the least gain that it can lead to. The "
    "error of `values` is estimated, not proven."
)
_SLOW = (
    "Some transitions are too rare for the iteration to see. `values` is the policy's exact gain "
    "under the member that was found. The guarantee holds, but may be far below it."
)
_ESTIMATED = "`values` is extrapolated, so its error is estimated. `gain` is proven all the same."


class _Stage(NamedTuple):
    """The solution of one discounted problem, and what it says of the gain."""

    values: FloatArray  # the v of the bounds
    gains: FloatArray  # (states,): T(v) - v
    update: Update
    law: Law | None
    rounding: float
    sweeps: int  # in all stages so far


@dataclass(frozen=True)
class AverageReward(Criterion):
    """The limit of the expected reward of the first n periods, over n."""

    discount = 1.0
    horizon = None
    terminal_values = None
    average = True
    error_weight = 1.0
    accuracy_margin = 128  # it iterates to a span of tol / 8, which noisier updates never reach

    def schedule(self, counted: int, warm_up: int, tail: float) -> Schedule:
        return Schedule(1.0, warm_up + counted, warm_up, per_period=True)

    def notes(self, mdp: MDP) -> list[str]:
        return []

    def optimise(
        self, task: SolverTask, backend: SolverBackend, start: FloatArray, max_iterations: int
    ) -> Solution:
        """Stages until the bounds on the gain are within `tol`, or rounding stops them."""
        mdp = task.context.mdp
        extrapolated = []  # estimates of the gains, by Richardson's rule on successive stages
        earlier = None
        for stage in _stages(task, backend.update, start, max_iterations, task.nature):
            if earlier is not None:  # the error of `gains` is about proportional to 1 - discount
                extrapolated.append((stage.gains - _RATIO * earlier.gains) / (1 - _RATIO))
            earlier = stage
        update, policy = stage.update, stage.update.policy.copy()
        low, high = _bounds(mdp, stage.gains)
        values = np.full(mdp.n_states, (low + high) / 2)
        error = (high - low) / 2 + update.error
        estimated = False
        if error > task.tol and len(extrapolated) > 1:
            estimate = float(np.abs(extrapolated[-1] - extrapolated[-2]).max()) + update.error
            if estimate < error / 10:
                values, error, estimated = extrapolated[-1], estimate, True
        if update.certified and stage.law is not None:
            bound = stage.gains - update.error - stage.rounding
            certificate = Certificate(_least_ahead(task, policy, bound), (stage.law,))
        else:
            certificate = certify_gain(task, policy, stage.values)
        certificate = members.without_traces(task, policy, certificate, policy_values.gains)
        exhausted = stage.sweeps == max_iterations
        # The bounds stay apart, though neither the updates nor their number is to blame.
        slow = not (estimated or exhausted) and error > max(task.tol, 100 * update.error)
        corrected = False
        if estimated:  # extrapolation cannot see what takes longer than the last stage's discount
            exact = policy_values.gains(certificate.worst_laws[0], policy)
            # An uncertified backend's values may rightly be above what its policy earns.
            miss = float((np.abs(exact - values) if update.certified else exact - values).max())
            corrected = miss > 10 * max(error, task.tol)
        if corrected:
            values, error = exact, _error_of_exact(task, exact, certificate, miss)
            task.context.note(_SLOW)
        several_gains = estimated and float(np.ptp(values)) > 2 * max(error, task.tol)
        if several_gains:
            task.context.note(_DEPENDS.format(low=values.min(), high=values.max()))
        elif estimated and not corrected:
            task.context.note(_ESTIMATED)
        return Solution(
            values,
            policy,
            certificate,
            iterations=stage.sweeps,
            error_bound=error,
            error_weight=self.error_weight,
            iterate=stage.values,
            exhausted=exhausted,
            gap_is_noted=several_gains or corrected,
            too_slow=slow or corrected,
        )

    def certify(self, task: SolverTask, tables: FloatArray) -> Certificate:
        certificate = certify_gain(task, tables[0], np.zeros(task.context.mdp.n_states))
        return members.without_traces(task, tables[0], certificate, policy_values.gains)

    def evaluate(self, tables: FloatArray, laws: Sequence[Law]) -> FloatArray:
        return policy_values.gains(laws[0], tables[0])


def _stages(
    task: SolverTask, operator: Operator, start: FloatArray, limit: int, nature: Nature | None
) -> Iterator[_Stage]:
    """Solve at ever higher discounts, in `limit` sweeps at most.

    `nature` is None if `operator` is itself her best response to a fixed policy.
    """
    mdp, values = task.context.mdp, start
    level = 0.0  # the latest estimate of the gain
    spread = np.inf  # between the last stage's bounds
    count = 0
    for number, interest in enumerate(_INTEREST):
        context = replace(task.context, discount=1 - interest)
        sweep = _solve_stage(task, context, operator, nature, level, values, limit - count)
        count += sweep.number
        values = context.discount * sweep.start
        gains = sweep.update.values + level - values
        low, high = _bounds(mdp, gains)
        proven = high - low + 2 * sweep.update.error <= task.tol / 2
        law = None if sweep.update.law is None else sweep.update.law()
        rounding = 4 * EPSILON * (context.scale(values) + abs(level))
        yield _Stage(values, gains, sweep.update, law, rounding, count)
        # Where the gains differ, the values and their rounding grow with each stage.
        gains_differ = high - low > spread / 2
        too_coarse = context.rounding(values / _RATIO) > task.tol / 2
        if proven or count == limit or (number >= 2 and gains_differ and too_coarse):
            return
        spread = high - low
        level = 0.0 if context.anchored else (low + high) / 2


def _solve_stage(
    task: SolverTask,
    context: SolverContext,
    operator: Operator,
    nature: Nature | None,
    level: float,
    start: FloatArray,
    limit: int,
) -> Sweep:
    """Solve the problem at the discount of `context`, with `level` taken off every reward."""
    adversary = None if nature is None else DiscountedNature(nature, context.discount, level)
    accelerator, stagnation = Accelerator(context, adversary), Stagnation()

    def next_values(sweep: Sweep) -> FloatArray:
        """Halve the plain sweeps of a backend that gives no law, so a periodic chain settles."""
        values = accelerator.next_values(sweep)
        return (values + sweep.start) / 2 if sweep.update.law is None else values

    def is_done(sweep: Sweep) -> bool:
        gains = sweep.update.values + level - context.discount * sweep.start
        low, high = _bounds(context.mdp, gains)
        task.say(f"the gain is between {low:.8g} and {high:.8g}")
        proven = high - low + 2 * sweep.update.error <= task.tol / 2
        stuck = nature is None and stagnation.is_stuck(sweep.span)
        solved = sweep.accurate and sweep.span <= task.tol / 8
        return proven or solved or sweep.stalled or stuck

    update = discounted_operator(operator, context.discount, level)
    return iterate(update, context, start, next_values, is_done, limit)


def certify_gain(task: SolverTask, policy: FloatArray, start: FloatArray) -> Certificate:
    """The best lower bound on a policy's gain that any stage of nature's own problem proves."""
    operator = worst_case_operator(task.nature, policy, task.node_limit)
    guarantee = np.full(len(start), -np.inf)
    for stage in _stages(task, operator, start, _MAX_CERTIFYING_SWEEPS, nature=None):
        guarantee = np.maximum(guarantee, _least_ahead(task, policy, stage.gains - stage.rounding))
    assert stage.law is not None
    return Certificate(guarantee, (stage.law,))


def _error_of_exact(
    task: SolverTask, exact: FloatArray, certificate: Certificate, miss: float
) -> float:
    """The error of one policy's gains under one member, which the iteration missed by `miss`."""
    mdp = task.context.mdp
    if members.has_one_member(task) and (mdp.allowed.sum(axis=1) == 1).all():
        return mdp.n_states * task.context.rounding(exact)  # neither player has a choice
    return max(miss, float((exact - certificate.guarantee).max()))


def _bounds(mdp: MDP, gains: FloatArray) -> tuple[float, float]:
    """Bounds on the gain from any state. After the end of an episode it is 0."""
    every = gains if mdp.ends is None else np.append(gains, 0.0)
    return float(every.min()), float(every.max())


def _least_ahead(task: SolverTask, policy: FloatArray, bound: FloatArray) -> FloatArray:
    """Each state's guarantee: the least of `bound` in any state that the policy can lead to."""
    mdp = task.context.mdp
    low, high = _bounds(mdp, bound)
    if high - low <= task.tol:
        return np.full(mdp.n_states, low)
    return Successors(mdp, policy > 0).least_ahead(bound)
