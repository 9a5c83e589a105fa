"""Prove bounds on a total reward, from values that one update raises (or lowers) everywhere.

Let L be a policy's worst-case update. If L(v) > v, then under any member the reward so far plus the
value of the current state rises in expectation in each period. So the episode either ends or earns
an unbounded reward, and in both cases the policy earns at least v. Likewise, if T(u) < u for the
optimal update T, then no policy earns more than u. To find such values, we solve the Bellman
equation with a tiny *step cost* per period: positive for a lower bound, negative for an upper one.

The strict inequality cannot hold all the way round a loop with no reward, so two other arguments
are allowed. First, a state needs no proof if its value is at its *floor*, a lower bound that is
already known. Second, states that move among themselves with no reward can be merged into a
*group*. A group is worth at least its worst exit if the episode leaves it, and at least its
*ceiling* if the episode stays in it for ever.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from planners.chains.chain import Chain, chain_of
from planners.chains.components import Moves
from planners.core.backend import Update
from planners.core.context import SolverContext
from planners.core.nature import BestResponse, Nature
from planners.solver.policy_iteration import Accelerator
from planners.solver.value_iteration import Operator, Sweep, iterate
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.models.laws import Law

_LIMIT = 1e12  # times the largest reward: beyond this, rounding swamps every reward
_GROWTH = 16  # limits how fast one Newton step can grow the values in an endless loop
_PASS_DISCOUNT = 1 - 1e-9  # partial evaluation needs a discount below 1
_ATTEMPTS = 3


class Groups(NamedTuple):
    """Groups of states, and their exits: the moves that leave a group, or have a reward."""

    label: IntArray  # (states,), and -1 outside every group
    source: IntArray  # (exits,): the label of each exit's group
    next_state: IntArray  # (exits,)
    reward: FloatArray  # (exits,)

    @classmethod
    def of(cls, label: IntArray, moves: Moves) -> "Groups":
        source = label[moves.state]
        stays = moves.is_free & (source == np.append(label, -1)[moves.next_state])
        exits = (source >= 0) & ~stays
        return cls(label, source[exits], moves.next_state[exits], moves.least_reward[exits])

    def worst_exits(self, values: FloatArray) -> tuple[FloatArray, IntArray]:
        """For each state, return the payoff and the next state of its group's worst exit."""
        size = len(values)
        payoffs = self.reward + np.append(values, 0.0)[self.next_state]
        order = np.argsort(payoffs, kind="stable")
        labels, first = np.unique(self.source[order], return_index=True)
        least, target = np.full(size, np.inf), np.full(size, size)
        least[labels], target[labels] = payoffs[order[first]], self.next_state[order[first]]
        return least[self.label], target[self.label]


class Proof(NamedTuple):
    """Values that are proven to be a bound, and the Bellman update of those values."""

    values: FloatArray
    update: Update  # holds copies of the policy and the law, so later updates cannot change it


@dataclass
class Equation:
    """The Bellman equation of total reward with a step cost, and with limits on the values.

    Attributes:
        context: The solver's context. Its `least_tolerance` sets the size of the step cost.
        nature: The set's nature.
        floor: (states,), a proven lower bound on each value, or -inf.
        ceiling: (states,), an upper limit on each value, or inf.
        groups: The groups of states under the policy, if the policy is fixed.
        sign: 1 to prove a lower bound, and -1 to prove an upper one.
        sweeps: The number of sweeps used so far.
    """

    context: SolverContext
    nature: Nature
    floor: FloatArray
    ceiling: FloatArray
    groups: Groups | None = None
    sign: int = 1
    sweeps: int = 0
    _update_error: float = 0.0

    def prove(
        self, operator: Operator, start: FloatArray, limit: int, optimising: bool
    ) -> Proof | None:
        """Solve the equation from `start`. Return None if the solution does not prove a bound."""
        context = replace(self.context, discount=_PASS_DISCOUNT, anchored=True)
        largest = _LIMIT * max(self.context.mdp.reward_scale, 1.0)

        def charged(values: FloatArray, _: float) -> Update:
            update = operator(values, self.context.attainable_accuracy(values))
            return update._replace(values=self._charged(values, update.values))

        def is_done(sweep: Sweep) -> bool:
            settled = self.step_cost(sweep.start) / 2 + sweep.update.error
            return max(-sweep.low, sweep.high) <= settled or np.abs(sweep.start).max() > largest

        values, last = self.clipped(start), self.sweeps + limit
        for _ in range(_ATTEMPTS if limit > 0 else 0):
            steps = _Steps(self, context, optimising).next_values
            sweep = iterate(charged, context, values, steps, is_done, last - self.sweeps)
            self.sweeps += sweep.number
            values = self.clipped(sweep.start)
            update = operator(values, self.context.attainable_accuracy(values))
            margin = self.sign * (self._with_groups(values, update.values) - values)
            known = values <= self.floor if self.sign > 0 else values >= self.ceiling
            if ((margin > update.error) | known).all():
                return Proof(values, _detached(update))
            if self.sweeps >= last or np.abs(values).max() > largest:
                break
            self._update_error = max(update.error, self.step_cost(values) / 4)
        return None

    def step_cost(self, values: FloatArray) -> float:
        """The size of the step cost, which must be well above the error of an update."""
        context = self.context
        return 16 * max(context.least_tolerance, context.rounding(values), self._update_error)

    def clipped(self, values: FloatArray) -> FloatArray:
        return np.maximum(np.minimum(values, self.ceiling), self.floor)

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        """Nature's best response, with the groups, the step cost and the limits applied."""
        response = self.nature.best_response(values, policy, accuracy, node_limit)
        lower, upper = (self._charged(values, each) for each in (response.lower, response.upper))
        return response._replace(lower=lower, upper=upper)

    def chain(self, values: FloatArray, policy: FloatArray, law: Law) -> Chain:
        """The policy's chain, in which each group takes the exit that is worst at `values`."""
        from scipy import sparse

        chain = chain_of(law, policy)[1].without_unlikely()
        if self.groups is None:
            return chain
        size, grouped = len(values), self.groups.label >= 0
        _, target = self.groups.worst_exits(values)
        going = np.flatnonzero(grouped & (target < size))
        jumps = sparse.csr_array((np.ones(len(going)), (going, target[going])), (size, size))
        others = sparse.diags_array(1.0 - grouped) @ sparse.csr_array(chain.transitions)
        return Chain((others + jumps).tocsr(), np.where(grouped, target == size, chain.ends))

    def _with_groups(self, values: FloatArray, updated: FloatArray) -> FloatArray:
        if self.groups is None:
            return updated
        exits = np.maximum(
            self.groups.worst_exits(values)[0], -_GROWTH * self.context.scale(values)
        )
        return np.where(self.groups.label >= 0, exits, updated)

    def _charged(self, values: FloatArray, updated: FloatArray) -> FloatArray:
        return self.clipped(self._with_groups(values, updated) - self.sign * self.step_cost(values))


def _detached(update: Update) -> Update:
    """A copy of an update that later updates cannot change."""
    copy = update._replace(policy=update.policy.copy())
    if update.law is None:
        return copy
    law = update.law()
    return copy._replace(law=lambda: law)


class _Steps(Accelerator):
    """Policy iteration on an `Equation`. It allows for chains whose episodes never end."""

    def __init__(self, equation: Equation, context: SolverContext, optimising: bool) -> None:
        nature = equation if optimising else None
        super().__init__(context, nature, partial=equation.groups is None, is_warm=True)
        self._equation = equation

    def newton_step(
        self, values: FloatArray, change: FloatArray, policy: FloatArray, law: Law
    ) -> FloatArray:
        """Take a Newton step that stays between the floor and the ceiling.

        A state that has reached either limit stays there. States in an endless loop have no finite
        solution, so their values take a large step in the direction of the loop's gain.
        """
        equation, updated = self._equation, values + change
        chain = equation.chain(values, policy, law)
        margin = 1e-15 * (np.abs(values) + np.abs(change))  # the rounding in `updated`
        free: BoolArray = (equation.floor < updated - margin) & (
            updated + margin < equation.ceiling
        )
        step = np.where(free, 0.0, change)
        trapped = free.copy()
        trapped[free] = chain.among(free).never_ends()
        if trapped.any():
            drift = np.zeros(len(values))
            drift[trapped] = np.sign(chain.among(trapped).gain(change[trapped], warn=False).values)
            far = equation.clipped(values + _GROWTH * self.context.scale(values) * drift)
            step[trapped] = (far - values)[trapped]
        moving = free & ~trapped
        pull = (change + chain.transitions @ step)[moving]
        step[moving] = np.nan_to_num(chain.among(moving).total(pull, warn=False).values)
        return equation.clipped(values + np.clip(step, -1e100, 1e100))
