"""Guarded policy iteration, for problems on which plain sweeps close the bounds too slowly.

It begins with partial evaluation, for as long as that costs less than exact evaluation would.

A Newton step freezes both players and solves for the values. On a game such steps can cycle, and
on a long chain they can creep one state at a time. So when they stop closing the bounds, the
policy's exact worst case is used instead (Hoffman and Karp), which can only rise. When that fails
too, plain sweeps resume from the best point so far, for twice as long each time. Plain sweeps
contract, so the iteration always converges.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from planners.chains.chain import chain_of
from planners.chains.linear import DENSE_STATES
from planners.core.context import SolverContext
from planners.core.nature import Nature
from planners.core.policy_tables import OneHot
from planners.kernels.chains import PackedChain
from planners.solver.partial_evaluation import PartialEvaluation
from planners.solver.value_iteration import Sweep
from prmdp_gym import TabularMDP
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law

_PATIENCE = 8  # steps that may pass without halving the span
_FEW_SWEEPS = 15  # with no more plain sweeps to go, a linear solve would not pay
_ROUGH_EVALUATION = 0.1  # the share of its residual that a partial evaluation may leave
_LEAST_WAIT = 40  # passes over a chain: no exact evaluation costs less
_MAX_GRAPH = 5_000_000  # transitions

# A phase is sent each sweep and yields the values to update next. It returns its last sweep.
Phase = Generator[FloatArray, Sweep, Sweep]


class Accelerator:
    """Chooses the values to update next: those of a plain sweep, or of a policy iteration step.

    Without `nature` it does not evaluate a policy's worst case, and takes only Newton steps.
    With `partial` it tries partial evaluation first, which needs an ordinary discounted equation.
    `kept` is as for `PartialEvaluation`.
    """

    def __init__(
        self,
        context: SolverContext,
        nature: Nature | None = None,
        partial: bool = False,
        kept: PackedChain | None = None,
    ) -> None:
        self._context, self._nature, self._kept = context, nature, kept
        self._tries_partial = partial and context.mdp.n_states > DENSE_STATES
        self._spans: list[float] = []

    def steps(self) -> Generator[FloatArray, Sweep, None]:
        """A generator that is sent each sweep, and yields the values to update next."""
        sweep = yield np.empty(0)
        phases = self._phases(sweep)
        while True:
            if sweep.span <= min(self._spans, default=math.inf):
                self._best = sweep.update.values
            self._spans.append(sweep.span)
            values = phases.send(sweep) if len(self._spans) > 1 else next(phases)
            sweep = yield values

    def _phases(self, sweep: Sweep) -> Phase:
        """Newton steps, then Hoffman and Karp's steps, then plain sweeps, over and over."""
        # A table's chain is only copied, but a family's must be worked out.
        chain_is_cheap = self._tries_partial and isinstance(self._context.mdp, TabularMDP)
        if not (sweep.update.costly or chain_is_cheap) or sweep.update.law is None:
            sweep = yield from self._plain(sweep, 3)
        if self._tries_partial:
            sweep = yield from self._partial(sweep)
        least = 8
        while True:
            sweep = yield from self._newton(sweep)
            if self._nature is not None:
                sweep = yield from self._hoffman_karp(sweep, self._nature)
            sweep = yield self._best
            sweep = yield from self._plain(sweep, least)
            least *= 2

    def _plain(self, sweep: Sweep, least: int) -> Phase:
        """At least this many plain sweeps, and more for as long as they look quick enough."""
        while least > 0 or sweep.update.law is None or self._nearly_there():
            sweep = yield sweep.update.values
            least -= 1
        return sweep

    def _nearly_there(self) -> bool:
        """Whether a few more plain sweeps, at the latest rate, would reach the tolerance."""
        rate = math.sqrt(self._spans[-1] / max(self._spans[-3], 1e-300))
        return self._spans[-1] * min(rate, 1) ** _FEW_SWEEPS <= 8 * self._context.least_tolerance

    def _partial(self, sweep: Sweep) -> Phase:
        """Partial evaluations, until exact ones would have cost less than the wait for progress."""
        evaluation = PartialEvaluation(self._context, self._kept)
        mark, marked_at, reduction = sweep.span, 0, _ROUGH_EVALUATION
        while sweep.update.law is not None:
            before = sweep.span
            sweep = yield evaluation.step(sweep, reduction)
            # The nearer the policy is to settling, the more its evaluation is worth.
            reduction = min((sweep.span / max(before, 1e-300)) ** 2, _ROUGH_EVALUATION)
            if sweep.span <= mark / 10:
                mark, marked_at = sweep.span, evaluation.passes
            waited = evaluation.passes - marked_at
            if waited > _LEAST_WAIT and waited > evaluation.patience():
                break
        return sweep

    def _newton(self, sweep: Sweep) -> Phase:
        """Newton steps, for as long as they keep halving the span."""
        idle, mark = 0, sweep.span
        while idle < _PATIENCE and sweep.update.law is not None:
            change = sweep.residual(self._context.anchored)
            sweep = yield self.newton_step(
                sweep.start, change, sweep.update.policy, sweep.update.law()
            )
            if sweep.span <= mark / 2:
                idle, mark = 0, sweep.span
            else:
                idle += 1
        return sweep

    def _hoffman_karp(self, sweep: Sweep, nature: Nature) -> Phase:
        """Continue from each policy's worst-case values, for as long as those keep rising.

        They can fall, since PBS and the grids do not value a policy by its worst case over the
        whole set.
        """
        rivals = [sweep.update.policy.copy(), *_towards_best_state(self._context, sweep)]
        each = np.array([self.worst_case_values(nature, rival, sweep.start) for rival in rivals])
        floor: FloatArray = each.max(axis=0)
        record, idle = floor, 0
        for _ in range(len(floor) + 4 * _PATIENCE):
            sweep = yield floor
            floor = self.worst_case_values(nature, sweep.update.policy.copy(), sweep.start)
            noise = self._context.rounding(floor) / (1 - sweep.discount)
            rising = (floor - record).max() > 10 * max((record - floor).max(), noise)
            record = np.maximum(record, floor)
            idle = 0 if rising else idle + 1
            if idle == _PATIENCE // 2:
                break
        return sweep

    def worst_case_values(
        self, nature: Nature, policy: FloatArray, values: FloatArray
    ) -> FloatArray:
        """A policy's worst-case values, by policy iteration for nature, which cannot cycle."""
        for _ in range(30):
            accuracy = max(self._context.least_tolerance, self._context.rounding(values))
            response = nature.best_response(values, policy, accuracy, 1)
            if np.abs(response.upper - values).max() <= 4 * response.error + accuracy:
                break
            values = self.newton_step(values, response.upper - values, policy, response.law())
        return values

    def newton_step(
        self, values: FloatArray, change: FloatArray, policy: FloatArray, law: Law
    ) -> FloatArray:
        """The fixed point of one policy and law, whose update adds `change` to `values`."""
        _, chain = chain_of(law, policy)
        return values + chain.discounted(change, self._context.discount)


def _towards_best_state(context: SolverContext, sweep: Sweep) -> Iterator[FloatArray]:
    """The policy that heads for the best state by the likeliest path, unless the model is huge.

    The better of two policies' values, state by state, is a valid place to go on from. This policy
    carries a far reward across a chain at once.
    """
    from scipy import sparse

    mdp = context.mdp
    if mdp.allowed.size * mdp.width > _MAX_GRAPH or sweep.update.law is None:
        return
    states, actions = np.nonzero(mdp.allowed)
    table = sweep.update.law().tables(states, actions)[1].tocoo()
    back = sparse.csr_matrix((table.data, (table.col, states[table.row])), (mdp.n_states,) * 2)
    back.data = 1 + np.log(mdp.n_actions / np.maximum(back.data, 1e-300))
    far = sparse.csgraph.dijkstra(back, indices=sweep.update.values.argmax())
    far[np.isinf(far)] = 2 * far[np.isfinite(far)].max() + 1
    still_to_go = np.full(mdp.allowed.shape, np.inf)
    still_to_go[states, actions] = table @ far + far.max() * (1 - table.sum(axis=1))
    yield OneHot(mdp)(still_to_go.argmin(axis=1))
