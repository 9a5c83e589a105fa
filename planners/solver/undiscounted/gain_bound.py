"""Proven bounds on the gain, or long-run reward per period.

For any values v and a policy's worst-case update L, the least entry of L(v) - v is a lower bound on
the policy's gain under every member, because the differences telescope. Likewise the greatest entry
of T(v) - v, for the optimal update T, is an upper bound on every gain. Good values come from
discounted problems whose discount tends to 1.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.chains import components, policy_values
from planners.chains.chain import chain_of
from planners.chains.graphs import Successors
from planners.core.backend import Update
from planners.core.context import EPSILON
from planners.core.nature import BestResponse, Nature
from planners.nature.fixed import FixedNature
from planners.solver.criterion import Certificate, SolverTask
from planners.solver.undiscounted import members
from planners.solver.undiscounted.certificate import Equation, Groups
from planners.solver.undiscounted.discounting import Discounting
from planners.solver.undiscounted.members import Candidate
from planners.solver.value_iteration import Operator, Sweep, worst_case_operator
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_RATIO = 2.0**-6  # each stage multiplies 1 - discount by this
_INTEREST = [2.0**-10 * _RATIO**stage for stage in range(7)]  # 1 - discount
_MAX_SWEEPS = 200  # per certificate
_RESPONSES = 3  # steps of nature's policy iteration on the bias


class GainStage(NamedTuple):
    """The solution of one discounted problem, and the bounds on the gain that follow from it."""

    values: FloatArray  # the v from which the bounds are computed
    gains: FloatArray  # (states,): T(v) - v
    update: Update
    law: Law | None
    rounding: float
    sweeps: int  # in all stages so far


def exact_gains(law: Law, policy: FloatArray) -> FloatArray:
    return policy_values.gains(law, policy).values


def solve_in_stages(
    task: SolverTask, operator: Operator, start: FloatArray, limit: int, nature: Nature | None
) -> Iterator[GainStage]:
    """Solve a series of problems whose discounts approach 1, in at most `limit` sweeps in total.

    Pass `nature=None` if `operator` is already nature's best response to a fixed policy.
    """
    context, mdp, values = task.context, task.context.mdp, start
    level = 0.0  # the latest estimate of the gain
    spread, count = np.inf, 0

    def gains_of(sweep: Sweep) -> FloatArray:
        return sweep.update.values + level - sweep.discount * sweep.start

    def bounds_meet(sweep: Sweep) -> bool:
        low, high = gain_range(mdp, gains_of(sweep))
        task.say(f"the gain is between {low:.8g} and {high:.8g}")
        return high - low + 2 * sweep.update.error <= task.tol / 2

    def is_done(sweep: Sweep) -> bool:
        return bounds_meet(sweep) or sweep.span <= task.tol / 8

    for number, interest in enumerate(_INTEREST):
        terms = Discounting(1 - interest, level)
        sweep = terms.solve(context, operator, nature, values, is_done, limit - count)
        count += sweep.number
        values, gains = sweep.discount * sweep.start, gains_of(sweep)
        law = None if sweep.update.law is None else sweep.update.law()
        rounding = 4 * EPSILON * (context.scale(values) + abs(level))
        yield GainStage(values, gains, sweep.update, law, rounding, count)
        # If gains differ between states, the values and their rounding grow with each stage.
        low, high = gain_range(mdp, gains)
        gains_differ = high - low > spread / 2
        too_coarse = context.rounding(values / _RATIO) > task.tol / 2
        if bounds_meet(sweep) or count == limit or (number >= 2 and gains_differ and too_coarse):
            return
        spread = high - low
        level = 0.0 if context.anchored else (low + high) / 2


def certify_gain(task: SolverTask, policy: FloatArray, start: FloatArray) -> Candidate:
    """A lower bound on a policy's gain from each state, under every member."""
    context, mdp = task.context, task.context.mdp
    operator = worst_case_operator(task.nature, policy, task.node_limit)
    stages = list(solve_in_stages(task, operator, start, _MAX_SWEEPS, nature=None))
    bounds, last = [stage.gains - stage.rounding for stage in stages], stages[-1]
    iterates = tuple(stage.values for stage in reversed(stages))
    low, high = gain_range(mdp, bounds[-1])
    if high - low <= task.tol and last.law is not None:
        guarantee = np.full(mdp.n_states, low)
        return Candidate(policy, Certificate(guarantee, (last.law,)), guarantee, iterates)
    if isinstance(task.nature, FixedNature):
        values, error = policy_values.gains(task.nature.law, policy)
        return Candidate(policy, Certificate(values - error, (task.nature.law,)), values, iterates)

    # Using the worst member's bias as v bounds each closed class with little rounding error.
    found = members.candidate(task, policy, bounds[-1], iterates, exact_gains)
    law = found.certificate.worst_laws[0]
    for _ in range(_RESPONSES):
        bias = _bias(task, policy, law)
        for values in bias, bias + found.attained / _INTEREST[0]:
            update = operator(values, context.attainable_accuracy(values))
            bounds.append(update.values - values - context.rounding(values))
        if update.law is None or (found.attained - np.max(bounds, axis=0)).max() <= task.tol / 2:
            break
        law = update.law()
    guarantee = _over_classes(task, policy, bounds, found.attained)
    # In these values the gain outweighs the bias, so nature's responses to them are also its worst
    # members against other policies.
    iterates += (bias + found.attained / _INTEREST[4],)
    return members.candidate(task, policy, guarantee, iterates, exact_gains)


def _bias(task: SolverTask, policy: FloatArray, law: Law) -> FloatArray:
    """The expected sum of reward minus gain until the chain reaches a state in `Chain.homes`."""
    rewards, chain = chain_of(law, policy)
    away = ~np.isin(np.arange(len(policy)), chain.homes())
    bias, excess = np.zeros(len(policy)), rewards - chain.gain(rewards, warn=False).values
    bias[away] = chain.among(away).total(excess[away], warn=False).values
    return np.clip(np.nan_to_num(bias), -1e100, 1e100)


def _over_classes(
    task: SolverTask, policy: FloatArray, bounds: list[FloatArray], start: FloatArray
) -> FloatArray:
    """A lower bound on the gain from each state. `bounds` holds L(v) - v for several v.

    If an episode stays within a set of states, its gain is at least the minimum of L(v) - v over
    that set. What remains is to bound which end component nature can steer the episode into. That
    is a total-reward problem, whose only payoff is the gain of the component where it stays.
    """
    context, mdp = task.context, task.context.mdp
    successors = Successors(mdp, policy > 0)
    guarantee = floor = np.max([successors.least_ahead(bound) for bound in bounds], axis=0)
    moves = components.moves_of(mdp, policy > 0)
    moves = moves._replace(
        least_reward=np.zeros(len(moves.pair)), is_free=np.ones(len(moves.pair), bool)
    )
    nature = _WithoutRewards(task.nature)
    operator = worst_case_operator(nature, policy, task.node_limit)

    # Try the set's own cut costs first. They may overstate which transitions nature can remove, so
    # next assume that it removes none. Finally, make every loop a group, which helps if leaving a
    # loop takes very many periods.
    cut_cost = task.ambiguity.cut_costs(mdp, moves.states, moves.actions)
    can_stay = components.of_nature(mdp, moves, moves.is_free, cut_cost) >= 0
    for cost in cut_cost, np.inf, 0.0:
        if (start - guarantee).max() <= task.tol:
            break
        label = components.of_nature(mdp, moves, moves.is_free, cost)
        least = np.full((len(bounds), mdp.n_states), np.inf)
        for by_label, bound in zip(least, bounds, strict=True):
            np.minimum.at(by_label, label[can_stay & (label >= 0)], bound[can_stay & (label >= 0)])
        ceiling = np.where(label >= 0, least.max(axis=0)[label], np.inf)
        equation = Equation(
            replace(context, least_tolerance=0.0), nature, floor, ceiling, Groups.of(label, moves)
        )
        if (proof := equation.prove(operator, start, _MAX_SWEEPS, optimising=False)) is not None:
            guarantee = np.maximum(guarantee, proof.values)
    return guarantee


class _WithoutRewards(NamedTuple):
    """A nature that ignores rewards and minimises only the next state's value.

    It multiplies the values by so large a factor that the rewards become negligible.
    """

    nature: Nature

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        factor = 2.0**64
        lower, upper, error, law = self.nature.best_response(
            factor * values, policy, factor * accuracy, node_limit
        )
        return BestResponse(lower / factor, upper / factor, error / factor, law)


def gain_range(mdp: MDP, gains: FloatArray) -> tuple[float, float]:
    """The minimum and maximum of `gains`, including 0 if a transition can end the episode."""
    every = gains if mdp.ends is None else np.append(gains, 0.0)
    return float(every.min()), float(every.max())
