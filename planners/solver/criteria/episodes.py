"""The Bellman equation of total reward, changed slightly so that its solution is a proof.

With no discount, a policy that is greedy for the right values can loop for ever. So every period is
charged a tiny *step cost*. If v = L(v) - cost for a policy's worst-case update L, then under any
member v(s) plus the reward so far rises in expectation by at least that cost in each period. So the
episode ends, or earns without bound, and either way the policy earns at least v.

Values are also kept between a floor and a ceiling. Where no negative reward can follow, the floor
is about 0, and is a proof by itself. Any other state that reaches a limit has no finite value.
"""

from dataclasses import replace

import numpy as np

from planners.chains.chain import Chain, chain_of
from planners.chains.graphs import Successors
from planners.core.backend import Update
from planners.core.context import SolverContext
from planners.core.nature import BestResponse, Nature
from planners.solver.criteria.stalls import Stalls
from planners.solver.policy_iteration import Accelerator
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

ENDLESS = 1e9  # periods of the largest reward: a value this large counts as unbounded
_LONGEST = 1e30  # periods: keeps the length of an episode from overflowing
_QUICK_ROUNDS = 50  # of a check that iteration would repeat
_USUAL_LENGTH = 1e6  # stands in for 1 / (1 - discount) where policy iteration judges rounding


class Equation:
    """The Bellman equation of total reward, with a step cost and with limits on the values.

    Args:
        context: The solver's context, whose discount is 1.
        nature: The set's nature.
        resting: (states,), True where the value is known to be 0.
        floor: (states,), a lower limit on each value.
        stalls: Groups of states that are valued by their exits, where the policy is fixed.
    """

    def __init__(
        self,
        context: SolverContext,
        nature: Nature,
        resting: BoolArray,
        floor: FloatArray,
        stalls: Stalls | None = None,
    ) -> None:
        self.context, self.nature, self.stalls = context, nature, stalls
        self.gaining: FloatArray | None = None  # the latest policy seen to earn in a loop
        self.limit = ENDLESS * context.scale(np.zeros(1))
        self.floor = np.where(resting, 0.0, np.maximum(floor, -self.limit))
        self.ceiling = np.where(resting, 0.0, self.limit)
        self.least_step_cost = 16 * context.least_tolerance

    def step_cost(self, values: FloatArray) -> float:
        """The cost of a period, which must stand out from the rounding in an update."""
        return max(self.least_step_cost, 16 * self.context.rounding(values))

    def charged(self, values: FloatArray, updated: FloatArray) -> FloatArray:
        """The ordinary update of `values`, less the step cost, within the limits."""
        if self.stalls is not None:
            updated = np.where(self.stalls.group >= 0, self.stalls.worst_exits(values)[0], updated)
        return np.clip(updated - self.step_cost(values), self.floor, self.ceiling)

    def charged_update(self, values: FloatArray, update: Update) -> Update:
        return update._replace(values=self.charged(values, update.values))

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        """Nature's best response in this equation."""
        response = self.nature.best_response(values, policy, accuracy, node_limit)
        lower = self.charged(values, response.lower)
        upper = self.charged(values, response.upper)
        return response._replace(lower=lower, upper=upper)

    def iteration_context(self) -> SolverContext:
        """The context for value iteration, which must not shift the values by a constant."""
        return replace(self.context, discount=1 - 1 / _USUAL_LENGTH, anchored=True)

    def is_free(self, values: FloatArray) -> BoolArray:
        """(states,): whether a value is strictly between its limits."""
        return (self.floor < values) & (values < self.ceiling)

    def chain(self, values: FloatArray, policy: FloatArray, law: Law) -> Chain:
        """The chain that the equation follows near `values`."""
        chain = chain_of(law, policy)[1].without_unlikely()
        return chain if self.stalls is None else self.stalls.rerouted(chain, values)

    def mean_lengths(self, values: FloatArray, policy: FloatArray, law: Law) -> FloatArray:
        """(states,): the expected number of periods that are charged."""
        chain = self.chain(values, policy, law)
        charged = self.is_free(values)
        charged[charged] = ~chain.among(charged).never_ends()
        lengths = np.zeros(len(values))
        lengths[charged] = chain.among(charged).total(np.ones(charged.sum()), warn=False)
        return np.fmin(np.abs(lengths), _LONGEST)


class EpisodicAccelerator(Accelerator):
    """Policy iteration on an `Equation`, in which a policy and a member may never end."""

    def __init__(self, equation: Equation, with_nature: bool) -> None:
        super().__init__(equation.iteration_context(), equation if with_nature else None)
        self._equation = equation

    def newton_step(
        self, values: FloatArray, change: FloatArray, policy: FloatArray, law: Law
    ) -> FloatArray:
        """States at a limit stay there. Those that never end go to the limit that they drift to."""
        equation = self._equation
        chain = equation.chain(values, policy, law)
        updated = values + change
        # Rounding in that sum must not move a state off its limit.
        margin = 1e-15 * (np.abs(values) + np.abs(change))
        free = equation.is_free(updated - margin) & equation.is_free(updated + margin)
        step = np.where(free, 0.0, change)
        trapped = free.copy()
        trapped[free] = chain.among(free).never_ends()
        if trapped.any():
            rising = chain.among(trapped).gain(change[trapped], warn=False) > 0
            if rising.any():
                equation.gaining = policy.copy()
            limit = np.where(rising, equation.ceiling[trapped], equation.floor[trapped])
            step[trapped] = limit - values[trapped]
        moving = free & ~trapped
        pull = (change + chain.transitions @ step)[moving]
        step[moving] = np.nan_to_num(chain.among(moving).total(pull, warn=False))
        return np.clip(values + step, equation.floor, equation.ceiling)


def signs_ahead(successors: Successors) -> tuple[BoolArray, BoolArray]:
    """(states,) each: whether a negative reward can follow, and whether a nonzero one can."""
    mdp, played = successors.mdp, successors.played
    starts, rows = mdp.row_start[:-1], mdp.post_state
    least = mdp.action_reward + np.minimum.reduceat(mdp.outcome_reward, starts)[rows]
    most = mdp.action_reward + np.maximum.reduceat(mdp.outcome_reward, starts)[rows]
    negative = (least < 0) | (mdp.tail_reward[rows] < 0)
    nonzero = negative | (most > 0) | (mdp.tail_reward[rows] > 0)
    return (
        successors.reaches(np.asarray((negative & played).any(axis=1))),
        successors.reaches(np.asarray((nonzero & played).any(axis=1))),
    )


def can_idle(mdp: MDP, among: BoolArray) -> BoolArray:
    """(states,): where a policy can stay among some states for ever, with no reward at all."""
    starts, rows = mdp.row_start[:-1], mdp.post_state
    first = mdp.outcome_reward[starts]
    constant = np.maximum.reduceat(mdp.outcome_reward, starts) == first
    constant &= (np.minimum.reduceat(mdp.outcome_reward, starts) == first) & (mdp.tail_reward == 0)
    if mdp.ends is not None:
        constant &= ~np.logical_or.reduceat(mdp.ends, starts)
    idle = mdp.allowed & constant[rows] & (mdp.action_reward + first[rows] == 0)
    return _can_stay(mdp, idle, among, mdp.n_states + 1)


def can_earn_for_ever(mdp: MDP) -> BoolArray:
    """(states,): where a policy is quickly seen to go on for ever with only positive rewards."""
    starts, rows = mdp.row_start[:-1], mdp.post_state
    least = mdp.action_reward + np.minimum.reduceat(mdp.outcome_reward, starts)[rows]
    earning = mdp.allowed & (least > 0) & (mdp.tail_reward[rows] >= 0)
    if mdp.ends is not None:
        earning &= ~np.logical_or.reduceat(mdp.ends, starts)[rows]
    return _can_stay(mdp, earning, ~mdp.terminal, _QUICK_ROUNDS)


def _can_stay(mdp: MDP, played: BoolArray, among: BoolArray, rounds: int) -> BoolArray:
    """(states,): where pairs that are `played` can keep `among` some states; none if undecided."""
    starts, rows = mdp.row_start[:-1], mdp.post_state
    for _ in range(rounds):
        stays = np.logical_and.reduceat(among[mdp.next_state], starts)
        kept = among & (played & stays[rows]).any(axis=1)
        if (kept == among).all():
            return among
        among = kept
    return np.zeros_like(among)
