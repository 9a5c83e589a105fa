"""The undiscounted reward of a whole episode. `episodes` explains the certificate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planners.chains import policy_values
from planners.chains.graphs import Successors
from planners.core.backend import SolverBackend, Update
from planners.core.policy_tables import OneHot
from planners.core.schedule import Schedule
from planners.kernels.tables import layout_of
from planners.solver import members
from planners.solver.criteria import rivals
from planners.solver.criteria.endless import (
    REMEDY,
    EndlessError,
    UnprovenError,
    check_episodes_can_end,
    refuse_if_earning,
    refuse_if_endless,
    refuse_if_unbounded,
)
from planners.solver.criteria.episodes import (
    EpisodicAccelerator,
    Equation,
    can_earn_for_ever,
    can_idle,
    signs_ahead,
)
from planners.solver.criteria.protocol import (
    Certificate,
    Criterion,
    Solution,
    SolverTask,
    initial_value,
)
from planners.solver.criteria.total_bound import (
    MAX_STAGES,
    accuracy_for,
    adjust,
    certify_total,
    settle,
)
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_TIED = 1024  # roundings of an update, within which the step cost may have decided between actions
_GUESSED_LENGTH = 1000  # of an episode, until it is known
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
        """Unlike `evaluate`, this lets the policy loop in states that it never visits."""
        return initial_value(law.mdp, policy_values.totals(law, tables[0]))

    def check_episodes_can_end(self, mdp: MDP, starts: BoolArray) -> None:
        check_episodes_can_end(mdp, starts)

    def finished_states(self, mdp: MDP, policy: FloatArray | None, law: Law | None) -> BoolArray:
        """The states from which no further reward can come."""
        played = mdp.allowed if policy is None else policy > 0
        if law is None:
            return ~signs_ahead(Successors(mdp, played))[1]
        table = played / played.sum(axis=1, keepdims=True) if policy is None else policy
        return ~policy_values.may_earn(law, table)

    def notes(self, mdp: MDP) -> list[str]:
        return []

    def optimise(
        self, task: SolverTask, backend: SolverBackend, start: FloatArray, max_iterations: int
    ) -> Solution:
        """Solve with a step cost, and then look for what that cost hid."""
        try:
            found = _with_step_cost(task, backend, start, max_iterations)
        except UnprovenError:
            if not (members.has_one_member(task) or rivals.may_stall(task)):
                raise
            found = rivals.patient_solution(task, backend)
            _note_idling(task, found.values)
        else:
            idles = _note_idling(task, found.iterate)
            if not (idles or found.exhausted) and rivals.may_stall(task):
                found = rivals.with_stalls(task, backend, found)
        return rivals.with_slow_episodes(task, found, _TIED * task.context.rounding(found.iterate))

    def certify(self, task: SolverTask, tables: FloatArray) -> Certificate:
        return certify_total(task, tables[0], np.zeros(task.context.mdp.n_states))

    def evaluate(self, tables: FloatArray, laws: Sequence[Law]) -> FloatArray:
        values = policy_values.totals(laws[0], tables[0])
        if (endless := np.isinf(values)).any():
            raise EndlessError(
                f"from state {laws[0].mdp.states[int(endless.argmax())]!r} this policy never ends "
                f"the episode, so its total reward is unbounded or undefined; {REMEDY}"
            )
        return values


def _with_step_cost(
    task: SolverTask, backend: SolverBackend, start: FloatArray, max_iterations: int
) -> Solution:
    """Policy iteration from a policy that heads for the end, with an ever smaller step cost."""
    context, mdp = task.context, task.context.mdp
    equation, heading = _start(task)
    accelerator = EpisodicAccelerator(equation, with_nature=True)
    values = accelerator.worst_case_values(equation, heading, start)

    def operator(values: FloatArray, accuracy: float) -> Update:
        return equation.charged_update(values, backend.update(values, accuracy))

    usual_tolerance = context.least_tolerance
    count = 0
    policies = []  # of each stage
    for _ in range(MAX_STAGES):
        limit = max_iterations - count
        sweep = settle(task, equation, operator, values, limit, optimising=True)
        count += sweep.number
        values, update = sweep.start, sweep.update
        policy = update.policy.copy()
        policies.append(policy)
        if count < max_iterations:
            refuse_if_unbounded(task, equation, values, "whatever the policy")
        if update.law is not None:
            law = update.law()
        else:
            law = task.nature.best_response(values, policy, usual_tolerance, 1).law()
        lengths = equation.mean_lengths(values, policy, law)
        cost = equation.step_cost(values)
        # A slower policy that earns more shows only under a small step cost, so cheap updates
        # are taken to the limit of rounding.
        wanted = accuracy_for(task, lengths) if update.costly else 0.0
        if count == max_iterations or not adjust(equation, values, update.error, wanted):
            break
    residual = max(-sweep.low, sweep.high) + update.error
    longest = max(lengths.max(), 1.0)
    error_bound = longest * (cost + residual)
    context.least_tolerance = min(usual_tolerance, accuracy_for(task, lengths))
    certificate = certify_total(task, policy, values)
    if update.certified and (values - certificate.guarantee).max() > task.tol:
        policy, certificate = _sturdier(task, policies[0], values, policy, certificate)
    uncharged = np.where(equation.is_free(values), values + cost * lengths, 0.0)
    best = np.where(mdp.terminal, 0.0, np.maximum(uncharged, certificate.guarantee))
    exhausted = count == max_iterations
    if exhausted:  # a loop can keep the values too high while each sweep hardly changes them
        error_bound = max(error_bound, float((best - certificate.guarantee).max()))
    return Solution(
        best,
        policy,
        certificate,
        iterations=count,
        error_bound=error_bound,
        error_weight=longest,
        iterate=values,
        exhausted=exhausted,
    )


def _start(task: SolverTask) -> tuple[Equation, FloatArray]:
    """The equation of the whole model, and a policy that heads for the end of the episode."""
    context, mdp = task.context, task.context.mdp
    successors = Successors(mdp, mdp.allowed)
    may_lose, may_earn = signs_ahead(successors)
    resting = mdp.terminal | ~(may_earn | successors.reaches(mdp.terminal, or_the_end=True))
    steps = successors.steps_to(resting, or_the_end=True)
    refuse_if_endless(mdp, np.isinf(steps))
    refuse_if_earning(mdp, can_earn_for_ever(mdp))
    # A floor just below 0 makes ending better than looping, even where neither earns anything.
    floor = np.where(may_lose, -np.inf, -task.tol / 8)
    equation = Equation(context, task.nature, resting, floor)
    # Of the actions that can come nearer the end, take the one that is nearest on average.
    table = OneHot(mdp)
    law = task.nature.best_response(-steps, table(mdp.played[:, 0]), task.tol, 1).law()
    mean_steps = law.action_values(steps, 1.0) - law.rewards()
    following = np.append(steps, 0)[layout_of(mdp).next_state]
    nearest = np.minimum.reduceat(following, mdp.row_start[:-1])[mdp.post_state]
    useful = mdp.allowed & ((nearest < steps[:, None]) | resting[:, None])
    return equation, table(np.where(useful, mean_steps, np.inf).argmin(axis=1))


def _sturdier(
    task: SolverTask,
    first: FloatArray,
    values: FloatArray,
    last: FloatArray,
    certificate: Certificate,
) -> tuple[FloatArray, Certificate]:
    """Whichever of the first and last stages' policies is proven to earn more.

    A policy may keep nature from stalling by playing some action with a small probability, which
    shrinks with the step cost. In the last stage it can be too small for a proof.
    """
    task.context.least_tolerance = 0.0
    try:
        other = certify_total(task, first, values)
    except EndlessError:
        return last, certificate
    better = (other.guarantee - certificate.guarantee).sum() > 0
    return (first, other) if better else (last, certificate)


def _note_idling(task: SolverTask, values: FloatArray) -> bool:
    """Whether looping for ever with no reward would beat the values found. If so, say so."""
    mdp = task.context.mdp
    if (idle := can_idle(mdp, values < -task.tol)).any():
        task.context.note(
            f"From state {mdp.states[int(idle.argmax())]!r} a policy that never ends the episode "
            "would earn 0, which is more. This one is the best of those that end it."
        )
    return bool(idle.any())
