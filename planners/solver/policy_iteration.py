"""Guarded policy iteration, for problems on which plain sweeps close the bounds too slowly.

The first steps use partial evaluation, for as long as it is cheaper than exact evaluation.

Next come Newton steps, which fix the policy and nature's choice and solve for the values. In a game
these steps can cycle, and on a long chain they can advance only one state at a time. So when they
stop closing the bounds, each policy's exact worst case is computed instead (Hoffman and Karp),
which can only increase. If that also fails, plain sweeps resume from the best values so far, for
twice as long each time. A plain sweep is a contraction, so the iteration always converges.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from planners.chains.chain import chain_of
from planners.chains.linear import DENSE_STATES
from planners.core.context import SolverContext
from planners.core.nature import Nature
from planners.core.policy_tables import OneHot
from planners.kernels.chains import PackedChain
from planners.nature.fixed import FixedNature
from planners.solver.partial_evaluation import PartialEvaluation
from planners.solver.value_iteration import Sweep
from prmdp_gym import TabularMDP
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law

_PATIENCE = 8  # the number of steps allowed without halving the span
_FEW_SWEEPS = 15  # if this many plain sweeps would finish, a linear solve is not worthwhile
_ROUGH_EVALUATION = 0.1  # the share of its residual that a partial evaluation may leave
_LEAST_WAIT = 40  # passes over a chain: no exact evaluation costs less
_MAX_GRAPH = 5_000_000  # transitions


class Accelerator:
    """Chooses the values to update next: those of a plain sweep, or of a policy iteration step.

    Args:
        context: The solver's context.
        nature: Evaluates a policy's worst case. Without it, only Newton steps are taken.
        partial: Whether to try partial evaluation first. It needs an ordinary discounted equation.
        kept: The chain of the latest sweep's policy, if the backend maintains one.
        is_warm: Whether the first values are already near the answer.
    """

    def __init__(
        self,
        context: SolverContext,
        nature: Nature | None = None,
        partial: bool = False,
        kept: PackedChain | None = None,
        is_warm: bool = False,
    ) -> None:
        self.context, self._nature = context, nature
        is_large = context.mdp.n_states > DENSE_STATES
        self._evaluation = (
            PartialEvaluation(context, kept, is_warm) if partial and is_large else None
        )
        self._spans: list[float] = []

    def next_values(self, sweep: Sweep) -> FloatArray:
        """The values to update after this sweep."""
        if not self._spans:
            self._later_phases = _phases(self.context, sweep, self._nature, self._evaluation)
            self._phase = next(self._later_phases)
        if sweep.span <= min(self._spans, default=math.inf):
            self.best_values = sweep.update.values
        self._spans.append(sweep.span)
        while (values := self._phase.next_values(self, sweep)) is None:
            self._phase = next(self._later_phases)
        return values

    def is_nearly_converged(self) -> bool:
        """Whether a few more plain sweeps, at the latest rate, would reach the tolerance."""
        rate = math.sqrt(self._spans[-1] / max(self._spans[-3], 1e-300))
        return self._spans[-1] * min(rate, 1) ** _FEW_SWEEPS <= 8 * self.context.least_tolerance

    def worst_case_values(
        self, nature: Nature, policy: FloatArray, values: FloatArray
    ) -> FloatArray:
        """A policy's worst-case values, by policy iteration for nature, which cannot cycle."""
        for _ in range(30):
            accuracy = max(self.context.least_tolerance, self.context.rounding(values))
            response = nature.best_response(values, policy, accuracy, 1)
            if np.abs(response.upper - values).max() <= 4 * response.error + accuracy:
                break
            values = self.newton_step(values, response.upper - values, policy, response.law())
        return values

    def newton_step(
        self, values: FloatArray, change: FloatArray, policy: FloatArray, law: Law
    ) -> FloatArray:
        """Solve for the values of one policy and law, given their Bellman residual `change`."""
        _, chain = chain_of(law, policy)
        return values + chain.discounted(change, self.context.discount)


def _phases(
    context: SolverContext,
    first: Sweep,
    nature: Nature | None,
    evaluation: PartialEvaluation | None,
) -> Iterator[_Phase]:
    """Yield the opening phases, then cycle through Newton, Hoffman-Karp and plain sweeps."""
    first_values = first.update.values.copy()
    # A tabular model's chain is just copied, but a parametric model's must be computed.
    chain_is_cheap = evaluation is not None and isinstance(context.mdp, TabularMDP)
    if not (first.update.costly or chain_is_cheap) or first.update.law is None:
        yield _PlainSweeps(3)
    if evaluation is not None:
        yield _PartialSteps(evaluation)
        # Against nature, long evaluations can overshoot to values that nature could never force.
        if nature is not None and not isinstance(nature, FixedNature) and evaluation.can_end:
            evaluation.keep_short()
            yield _PartialSteps(evaluation, restart=first_values)
    for doubling in itertools.count():
        yield _NewtonSteps()
        if nature is not None:
            yield _HoffmanKarpSteps(nature)
        yield _PlainSweeps(8 * 2**doubling, from_best=True)


class _Phase(Protocol):
    """A run of steps of one kind."""

    def next_values(self, accelerator: Accelerator, sweep: Sweep) -> FloatArray | None:
        """The values to update after this sweep, or None if the phase is over."""


@dataclass
class _PlainSweeps:
    """A phase of plain value iteration: each sweep starts from the result of the one before.

    It lasts `count` sweeps, then goes on while convergence is near or the update has no law.
    """

    count: int
    from_best: bool = False  # whether to go back to the best values so far first

    def next_values(self, accelerator: Accelerator, sweep: Sweep) -> FloatArray | None:
        if self.from_best:
            self.from_best = False
            return accelerator.best_values
        self.count -= 1
        if self.count >= 0 or sweep.update.law is None or accelerator.is_nearly_converged():
            return sweep.update.values
        return None


@dataclass
class _PartialSteps:
    """Partial evaluations, until progress is so slow that exact evaluation would be cheaper."""

    evaluation: PartialEvaluation
    restart: FloatArray | None = None  # the values to go back to first
    last_span: float | None = None
    milestone: float = math.inf  # the span when it last fell tenfold
    passes_at_milestone: int = 0

    def next_values(self, accelerator: Accelerator, sweep: Sweep) -> FloatArray | None:
        if self.restart is not None:
            values, self.restart = self.restart, None
            return values
        if sweep.span <= self.milestone / 10:
            self.milestone, self.passes_at_milestone = sweep.span, self.evaluation.passes
        waited = self.evaluation.passes - self.passes_at_milestone
        if sweep.update.law is None or (
            waited > _LEAST_WAIT and waited > self.evaluation.patience()
        ):
            return None
        reduction = _ROUGH_EVALUATION
        if self.last_span is not None:
            # Evaluate more accurately as the policy settles.
            reduction = min((sweep.span / max(self.last_span, 1e-300)) ** 2, reduction)
        self.last_span = sweep.span
        return self.evaluation.step(sweep, reduction)


@dataclass
class _NewtonSteps:
    """Newton steps, for as long as they keep halving the span."""

    milestone: float = math.inf  # the span when it last halved
    idle: int = 0

    def next_values(self, accelerator: Accelerator, sweep: Sweep) -> FloatArray | None:
        if sweep.span <= self.milestone / 2:
            self.milestone, self.idle = sweep.span, 0
        else:
            self.idle += 1
        update = sweep.update
        if self.idle == _PATIENCE or update.law is None:
            return None
        change = sweep.residual(accelerator.context.anchored)
        return accelerator.newton_step(sweep.start, change, update.policy, update.law())


@dataclass
class _HoffmanKarpSteps:
    """Evaluate each policy's worst case exactly, for as long as the values keep rising.

    The values can fall, because PBS and the grid backends do not value a policy by its worst case
    over the whole set.
    """

    nature: Nature
    highest: FloatArray | None = None  # (states,), the best worst-case values so far
    steps: int = 0
    idle: int = 0

    def next_values(self, accelerator: Accelerator, sweep: Sweep) -> FloatArray | None:
        context, policies = accelerator.context, [sweep.update.policy.copy()]
        if self.highest is None:
            policies += _towards_best_state(context, sweep)
        by_policy = [accelerator.worst_case_values(self.nature, p, sweep.start) for p in policies]
        values: FloatArray = np.max(by_policy, axis=0)
        if self.highest is None:
            self.highest = values
            return values
        noise = context.rounding(values) / (1 - sweep.discount)
        rising = (values - self.highest).max() > 10 * max((self.highest - values).max(), noise)
        self.highest = np.maximum(self.highest, values)
        self.steps, self.idle = self.steps + 1, 0 if rising else self.idle + 1
        is_over = self.idle == _PATIENCE // 2 or self.steps == len(values) + 4 * _PATIENCE
        return None if is_over else values


def _towards_best_state(context: SolverContext, sweep: Sweep) -> Iterator[FloatArray]:
    """Yield the policy that takes the likeliest path to the best state, unless the model is huge.

    This policy propagates a distant reward along a whole chain in one step. It is safe to try,
    since the iteration can continue from the statewise maximum of two policies' values.
    """
    from scipy import sparse

    mdp = context.mdp
    if mdp.allowed.size * mdp.width > _MAX_GRAPH or sweep.update.law is None:
        return
    states, actions = np.nonzero(mdp.allowed)
    table = sweep.update.law().tables(states, actions)[1].tocoo()
    back = sparse.csr_matrix((table.data, (table.col, states[table.row])), (mdp.n_states,) * 2)
    back.data = 1 + np.log(mdp.n_actions / np.maximum(back.data, 1e-300))
    distance = sparse.csgraph.dijkstra(back, indices=sweep.update.values.argmax())
    distance[np.isinf(distance)] = 2 * distance[np.isfinite(distance)].max() + 1
    expected_distance = np.full(mdp.allowed.shape, np.inf)
    expected_distance[states, actions] = table @ distance + distance.max() * (1 - table.sum(axis=1))
    yield OneHot(mdp)(expected_distance.argmin(axis=1))
