"""The undiscounted reward of a whole episode. `episodes` explains the certificate."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planners.backends.one_hot import OneHot
from planners.backends.protocol import Backend, Update
from planners.solver import chains, linear
from planners.solver.context import layout_of
from planners.solver.criteria.episodes import EpisodicAccelerator, Equation, can_idle, signs_ahead
from planners.solver.criteria.protocol import Certificate, Solution, Task
from planners.solver.graphs import Successors
from planners.solver.value_iteration import Operator, Sweep, sweeps
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_GUESSED_LENGTH = 1000  # of an episode, until it is known
_MAX_STAGES = 12
_MAX_CERTIFYING_SWEEPS = 60  # in a stage
_REMEDY = (
    "mark the states that end it as terminal, or pass horizon=, a discount below 1 or average=True"
)


class EndlessError(ValueError):
    """A total reward is unbounded or undefined, because some episode does not end."""


@dataclass(frozen=True)
class TotalReward:
    """The expected sum of rewards until the episode ends."""

    discount = 1.0
    horizon = None
    terminal_values = None
    average = False
    error_weight = _GUESSED_LENGTH
    periods_to_simulate = 100_000  # at most: an episode stops when it is over

    def notes(self, mdp: MDP) -> list[str]:
        return []

    def optimise(
        self, task: Task, backend: Backend, start: FloatArray, max_iterations: int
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
        for _ in range(_MAX_STAGES):
            limit = max_iterations - count
            sweep, used = _iterate(task, equation, operator, values, limit, optimising=True)
            count += used
            values, update = sweep.start, sweep.update
            policy = update.policy.copy()
            policies.append(policy)
            if count < max_iterations:
                _refuse_if_unbounded(equation, values, "whatever the policy")
            if update.law is not None:
                law = update.law()
            else:
                law = task.nature.best_response(values, policy, usual_tolerance, 1).law()
            lengths = equation.mean_lengths(values, policy, law)
            cost = equation.step_cost(values)
            # A slower policy that earns more shows only under a small step cost, so cheap updates
            # are taken to the limit of rounding.
            wanted = _accuracy_for(task, lengths) if update.costly else 0.0
            if count == max_iterations or not _adjust(equation, values, update.error, wanted):
                break
        residual = max(-sweep.low, sweep.high) + update.error
        longest = max(lengths.max(), 1.0)
        error_bound = longest * (cost + residual)
        _note_idling(task, values)
        context.least_tolerance = min(usual_tolerance, _accuracy_for(task, lengths))
        certificate = _certify(task, policy, values)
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

    def certify(self, task: Task, tables: FloatArray) -> Certificate:
        return _certify(task, tables[0], np.zeros(task.context.mdp.n_states))

    def evaluate(self, tables: FloatArray, laws: Sequence[Law]) -> FloatArray:
        values = totals(laws[0], tables[0])
        if (endless := np.isinf(values)).any():
            raise EndlessError(
                f"from state {laws[0].mdp.states[int(endless.argmax())]!r} this policy never ends "
                f"the episode, so its total reward is unbounded or undefined; {_REMEDY}"
            )
        return values


def totals(law: Law, policy: FloatArray) -> FloatArray:
    """(states,): the total reward; infinite where rewards never stop, NaN where they may not."""
    rewards, transitions = linear.chain(law, policy)
    live = chains.reaches(transitions, (rewards != 0) & chains.may_pay(law, policy))
    endless = live.copy()
    endless[live] = chains.never_ends(chains.among(transitions, live))
    doubtful = chains.reaches(transitions, endless)
    finite = live & ~doubtful
    values = np.where(endless, np.inf, np.where(doubtful, np.nan, 0.0))
    values[finite] = chains.total(chains.among(transitions, finite), rewards[finite])
    return values


def check_episodes_can_end(mdp: MDP, starts: BoolArray) -> None:
    """Raise EndlessError if no policy can end the episode from one of these states."""
    successors = Successors(mdp, mdp.allowed)
    _, may_earn = signs_ahead(successors)
    resting = ~may_earn
    _refuse_if_endless(mdp, starts & ~successors.reaches(resting, or_the_end=True))


def _refuse_if_endless(mdp: MDP, endless: BoolArray) -> None:
    if endless.any():
        raise EndlessError(
            f"discount=1 needs episodes that end, but none from state "
            f"{mdp.states[int(endless.argmax())]!r} ever does; {_REMEDY}"
        )


def _start(task: Task) -> tuple[Equation, FloatArray]:
    """The equation of the whole model, and a policy that heads for the end of the episode."""
    context, mdp = task.context, task.context.mdp
    successors = Successors(mdp, mdp.allowed)
    may_lose, may_earn = signs_ahead(successors)
    resting = mdp.terminal | ~(may_earn | successors.reaches(mdp.terminal, or_the_end=True))
    steps = successors.steps_to(resting, or_the_end=True)
    _refuse_if_endless(mdp, np.isinf(steps))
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


def _iterate(
    task: Task,
    equation: Equation,
    operator: Operator,
    start: FloatArray,
    limit: int,
    optimising: bool,
) -> tuple[Sweep, int]:
    """The first sweep that changes the values by much less than the step cost, and its number."""
    steps = EpisodicAccelerator(equation, with_nature=optimising).steps()
    start = np.clip(start, equation.floor, equation.ceiling)
    context = equation.iteration_context()

    def accurately(values: FloatArray, rough: float) -> Update:
        """An error above the step cost would let a loop pass for progress."""
        return operator(values, context.attainable_accuracy(values))

    every = sweeps(accurately, context, steps, start, rough=0.0)
    for count, sweep in enumerate(itertools.islice(every, limit), 1):
        change = max(-sweep.low, sweep.high)
        task.say(f"sweep {count}: values change by {change:.1e}")
        if change <= equation.step_cost(sweep.start) / 4 + 2 * sweep.update.error:
            break
    return sweep, count


def _accuracy_for(task: Task, lengths: FloatArray) -> float:
    """The accuracy of updates at which the step costs of an episode stay well within `tol`."""
    return task.tol / (128 * max(lengths.max(), 1.0))


def _adjust(equation: Equation, values: FloatArray, error: float, accuracy: float) -> bool:
    """Move the step cost to just above the updates' error. Returns whether it had to move."""
    context, cost = equation.context, equation.step_cost(values)
    if accuracy < context.least_tolerance / 2:
        context.least_tolerance, equation.least_step_cost = accuracy, 16 * accuracy
        return equation.step_cost(values) < cost / 2
    if cost < 4 * error:
        equation.least_step_cost = 16 * error
        return True
    return False


def _certify(task: Task, policy: FloatArray, start: FloatArray) -> Certificate:
    """Find values that the policy's worst-case update strictly raises. They are a lower bound."""
    context, mdp, nature = task.context, task.context.mdp, task.nature
    may_lose, may_earn = signs_ahead(Successors(mdp, policy > 0))
    equation = Equation(context, nature, ~may_earn, np.where(may_lose, -np.inf, 0.0))

    def operator(values: FloatArray, accuracy: float) -> Update:
        response = equation.best_response(values, policy, accuracy, task.node_limit)
        return Update(response.lower, policy, response.error, response.law, costly=True)

    values, proven = start, None
    for _ in range(_MAX_STAGES):
        limit = _MAX_CERTIFYING_SWEEPS
        sweep, _ = _iterate(task, equation, operator, values, limit, optimising=False)
        values = sweep.start
        cost = equation.step_cost(values)
        _refuse_if_unbounded(equation, values, "under this policy")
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
        wanted = _accuracy_for(task, equation.mean_lengths(values, policy, law))
        if not _adjust(equation, values, 0.0, wanted):
            break
    if proven is None:
        raise EndlessError(
            "no bound on this policy's total reward could be proven: its episodes may not end; "
            + _REMEDY
        )
    if (may_earn & ~may_lose & (proven.guarantee == 0)).any():
        # Nature holds the reward at 0 by stalling. An approximate response could leave a small
        # chance of moving on, which is certain in the long run, so ask for an exact one.
        exact = nature.best_response(proven.guarantee, policy, 0.0, task.node_limit)
        return proven._replace(worst_laws=(exact.law(),))
    return proven


def _sturdier(
    task: Task, first: FloatArray, values: FloatArray, last: FloatArray, certificate: Certificate
) -> tuple[FloatArray, Certificate]:
    """Whichever of the first and last stages' policies is proven to earn more.

    A policy may keep nature from stalling by playing some action with a small probability, which
    shrinks with the step cost. In the last stage it can be too small for a proof.
    """
    task.context.least_tolerance = 0.0
    try:
        other = _certify(task, first, values)
    except EndlessError:
        return last, certificate
    better = (other.guarantee - certificate.guarantee).sum() > 0
    return (first, other) if better else (last, certificate)


def _refuse_if_unbounded(equation: Equation, values: FloatArray, policies: str) -> None:
    names = equation.context.mdp.states
    if values.max() > equation.limit / 2:
        raise EndlessError(
            f"the total reward from state {names[int(values.argmax())]!r} is unbounded: a policy "
            f"can earn for ever without ending the episode; {_REMEDY}"
        )
    if values.min() < -equation.limit / 2:
        raise EndlessError(
            f"the total reward from state {names[int(values.argmin())]!r} is unbounded below or "
            f"undefined: {policies}, some member of the set keeps the episode from ending; "
            + _REMEDY
        )


def _note_idling(task: Task, values: FloatArray) -> None:
    """Say so if looping for ever with no reward would beat the values found."""
    mdp = task.context.mdp
    if (idle := can_idle(mdp, values < -task.tol)).any():
        task.context.note(
            f"From state {mdp.states[int(idle.argmax())]!r} a policy that never ends the episode "
            "would earn 0, which is more. This one is the best of those that end it."
        )
