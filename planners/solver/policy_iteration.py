"""Speeds up value iteration with steps of policy iteration, where they are worth their cost.

From the cheapest up, the kinds of step are:

1. A plain sweep, which is a contraction.
2. A partial evaluation of the sweep's policy; see `partial_evaluation`.
3. A Newton step, which fixes the policy and nature's choice and solves for the values. In a game
   these steps can cycle, and on a long chain they can advance only one state at a time.
4. The policy's exact worst case (Hoffman and Karp), which can only increase.

No kind is best on every model, so one rule decides: a costlier kind is tried only once the cheaper
kind has used as much work as a few of its steps would cost. A kind that closes the bounds quickly
earns a new budget. After the costliest kind, plain sweeps get as much work as the others wasted,
and then all the budgets double. So the iteration always converges, and is seldom more than twice
as slow as plain sweeps. The work is counted and never timed, so results are reproducible.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from planners.chains import linear
from planners.chains.chain import chain_of
from planners.core.context import CALL_COST, SolverContext
from planners.core.nature import Nature
from planners.core.policy_tables import OneHot
from planners.kernels.chains import PackedChain
from planners.nature.fixed import FixedNature
from planners.solver.partial_evaluation import PartialEvaluation, chain_cost, first_step_cost
from planners.solver.value_iteration import Sweep
from prmdp_gym import TabularMDP
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law

_FEW = 4  # steps: policy iteration seldom needs fewer
_LOOP_COST = 5 * CALL_COST  # of the code around each sweep
_MAX_RESPONSES = 30  # in one Hoffman-Karp step
_MAX_GRAPH = 5_000_000  # transitions


class _Phase(NamedTuple):
    """A run of steps of one kind."""

    step: Callable[["Accelerator", Sweep], FloatArray]
    budget: float  # in Newton steps, each a linear solve and a sweep
    renewal: float = math.inf  # the budget starts anew each time the span falls by this factor
    most_sweeps: float = math.inf


class Accelerator:
    """Chooses the values to update next: those of a plain sweep, or of a policy iteration step.

    Args:
        context: The solver's context.
        nature: Evaluates a policy's worst case. Without it, there are no Hoffman-Karp steps.
        partial: Whether to try partial evaluation. It needs an ordinary discounted equation.
        kept: The chain of the latest sweep's policy, if the backend maintains one.
        is_warm: Whether the first values are already near the answer.
        patience: The most opening sweeps that may fail to halve the span. The default suits a
            caller that allows few sweeps, or whose discount is so near 1 that they hardly contract.
    """

    def __init__(
        self,
        context: SolverContext,
        nature: Nature | None = None,
        partial: bool = False,
        kept: PackedChain | None = None,
        is_warm: bool = False,
        patience: int = 3,
    ) -> None:
        self.context, self._nature, self._patience = context, nature, patience
        self._evaluation, states = PartialEvaluation(context, kept, is_warm), context.mdp.n_states
        evaluation = self._evaluation if partial and states > linear.DENSE_STATES else None
        self._is_partial = evaluation is not None
        self._work = context._work
        self._sweep_cost = self._least_solve_cost = self._opening_budget = 0.0  # see `_estimate`
        self._solve_cost: float | None = None
        self._highest: FloatArray | None = None  # (states,), this phase's best worst-case values
        self._phase: _Phase | None = None  # None during the opening plain sweeps
        self._later_phases = _phases(nature, evaluation, patience)
        self._began, self._first_sweep, self._milestone = self._work.total, 1, math.inf

    def next_values(self, sweep: Sweep) -> FloatArray:
        """The values to update after this sweep."""
        self._work.total += _LOOP_COST
        if sweep.number == 1:
            self._estimate(sweep)
        if sweep.update.law is None:
            return sweep.update.values
        phase = self._phase
        if phase and sweep.span <= self._milestone / phase.renewal:
            self._renew_budget(sweep)
        elif not phase and sweep.span <= self._milestone / 2:
            # A parametric model's chain is costly, and cannot beat sweeps that converge this fast.
            if isinstance(self.context.mdp, TabularMDP):
                self._renew_patience(sweep)
            else:
                self._renew_budget(sweep)
        if self._is_over(phase, sweep):
            phase = self._phase = next(self._later_phases)
            self._highest = None
            self._renew_budget(sweep)
        return phase.step(self, sweep) if phase else sweep.update.values

    def newton_step(
        self, values: FloatArray, change: FloatArray, policy: FloatArray, law: Law
    ) -> FloatArray:
        """Solve for the values of one policy and law, given their Bellman residual `change`."""
        _, chain = chain_of(law, policy)
        return values + chain.discounted(change, self.context.discount)

    def _estimate(self, first: Sweep) -> None:
        """Estimate the costs of a sweep and a solve, and the budget for the opening sweeps."""
        mdp, pairs = self.context.mdp, int(np.count_nonzero(first.update.policy))
        self._sweep_cost = self._work.total - self._began
        self._least_solve_cost = linear.solve_cost(mdp.n_states) + chain_cost(mdp, pairs)
        next_kind = first_step_cost(mdp, pairs) if self._is_partial else self._least_solve_cost
        self._opening_budget = _FEW * next_kind

    def _renew_budget(self, sweep: Sweep) -> None:
        """Count the phase's work and its sweeps from this sweep on."""
        self._began = self._work.total
        self._renew_patience(sweep)

    def _renew_patience(self, sweep: Sweep) -> None:
        """Count the phase's sweeps from this one on, and measure progress from its span."""
        self._first_sweep, self._milestone = sweep.number, sweep.span

    def _is_over(self, phase: _Phase | None, sweep: Sweep) -> bool:
        """Whether a phase has used up its budget."""
        used, sweeps = self._work.total - self._began, sweep.number - self._first_sweep
        if phase is None:
            return sweep.update.costly or sweeps >= self._patience or used >= self._opening_budget
        if sweeps >= phase.most_sweeps:
            return True
        # The quick lower bound often saves estimating the cost of a solve.
        solve = used / phase.budget - self._sweep_cost  # the cost at which the budget is spent
        return solve >= self._least_solve_cost and solve >= self._cost(sweep)

    def _cost(self, sweep: Sweep) -> float:
        """The cost of a linear solve, estimated once from the chain of this sweep's policy."""
        if self._solve_cost is None:
            states, self._solve_cost = len(sweep.start), self._least_solve_cost
            if states > linear.DENSE_STATES:
                start, _, successor, _ = self._evaluation.chain(sweep)
                pattern = np.append(start, len(successor)), successor
                self._solve_cost += linear.solve_cost(states, pattern) - linear.solve_cost(states)
        return self._solve_cost

    def _newton(self, sweep: Sweep) -> FloatArray:
        assert sweep.update.law is not None
        self._work.total += self._cost(sweep)
        change = sweep.residual(self.context.anchored)
        return self.newton_step(sweep.start, change, sweep.update.policy, sweep.update.law())

    def _hoffman_karp(self, sweep: Sweep) -> FloatArray:
        """The worst-case values of the sweep's policy. A rise in them renews the budget."""
        self._cost(sweep)  # while the sweep's law is still valid
        policies = [sweep.update.policy.copy()]
        if self._highest is None:
            policies += _towards_best_state(self.context, sweep)
        by_policy, are_exact = zip(*(self._worst_case(p, sweep) for p in policies), strict=True)
        values: FloatArray = np.max(by_policy, axis=0)
        highest = values if self._highest is None else self._highest
        # The values can also fall, because PBS and the grid backends do not value a policy by its
        # worst case over the whole set.
        noise = self.context.rounding(values) / (1 - sweep.discount)
        is_rising = (values - highest).max() > 10 * max((highest - values).max(), noise)
        if are_exact[0] and (is_rising or self._highest is None):
            self._renew_budget(sweep)
        self._highest = np.maximum(highest, values)
        return values

    def _worst_case(self, policy: FloatArray, sweep: Sweep) -> tuple[FloatArray, bool]:
        """A policy's worst-case values, and whether they converged within the phase's budget."""
        context, nature, values = self.context, self._nature, sweep.start
        assert nature is not None
        assert self._phase is not None
        for _ in range(min(int(self._phase.budget), _MAX_RESPONSES)):
            accuracy = max(context.least_tolerance, context.rounding(values))
            response = nature.best_response(values, policy, accuracy, 1)
            if np.abs(response.upper - values).max() <= 4 * response.error + accuracy:
                return values, True
            self._work.total += self._cost(sweep)
            values = self.newton_step(values, response.upper - values, policy, response.law())
        return values, False


def _phases(
    nature: Nature | None, evaluation: PartialEvaluation | None, patience: int
) -> Iterator[_Phase]:
    """The phases that follow the opening plain sweeps."""
    is_game = nature is not None and not isinstance(nature, FixedNature)
    # With no policy to choose, Newton steps cannot cycle, and the caller allows only a few sweeps.
    most_sweeps = 2 * patience if nature is None else math.inf
    for doubling in itertools.count():
        budget = _FEW * 2**doubling
        if evaluation is not None:
            yield _Phase(_partial, budget, 10, most_sweeps)
            # Values that spread back from an end take many Newton steps, so the price is higher.
            # Against nature, Gauss-Seidel passes can overshoot to values that it cannot force.
            if evaluation.can_end and is_game:
                yield _Phase(_short_partial, 2 * budget, 10, most_sweeps)
            elif evaluation.can_end:
                yield _Phase(_partial, budget, 10, most_sweeps)
        yield _Phase(Accelerator._newton, budget, 2)
        if nature is not None:
            yield _Phase(Accelerator._hoffman_karp, 2 * budget, 2)
        most_sweeps = patience * 2 ** (doubling + 1)
        yield _Phase(lambda _, sweep: sweep.update.values, 4 * budget, most_sweeps=most_sweeps)


def _partial(accelerator: Accelerator, sweep: Sweep) -> FloatArray:
    return accelerator._evaluation.step(sweep)


def _short_partial(accelerator: Accelerator, sweep: Sweep) -> FloatArray:
    return accelerator._evaluation.short_step(sweep)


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
