"""Partial policy evaluation: cheap passes over one policy's chain between Bellman updates.

If a chain mixes quickly, a few terms of its Neumann series give the values up to a constant, which
is all that the span bounds need. If it drifts slowly to a terminal state, as on a grid,
Gauss-Seidel passes propagate the values back from there.
"""

import numpy as np

from planners.core.context import CALL_COST, SolverContext
from planners.kernels import chains
from planners.kernels.chains import PackedChain
from planners.solver.value_iteration import Sweep
from prmdp_gym import TabularMDP
from prmdp_gym.arrays import FloatArray, extremes, locked, offsets
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_TERMS = 3  # series terms to add between checks of progress
_MOST_TERMS, _FEW_TERMS = 60, 24
_FIRST_PASSES, _MOST_PASSES = 5, 32  # Gauss-Seidel passes; few at first, as early policies change
_SLOW = 0.87  # a chain mixes slowly if each term keeps more than this share of the span
_NANOSECONDS = 1.5  # per entry of the chain
_FAMILY_COST = 60  # nanoseconds to compute one probability of a parametric model
_STEP_COST = 5 * CALL_COST  # of the code around a step's passes
_FIRST_STEP_COST = 35 * CALL_COST  # it tries the series, and then sets up Gauss-Seidel


def chain_cost(mdp: MDP, pairs: int) -> float:
    """Roughly the nanoseconds to build the chain of a policy that plays this many pairs."""
    return _entries(mdp, pairs) * (_NANOSECONDS if isinstance(mdp, TabularMDP) else _FAMILY_COST)


def first_step_cost(mdp: MDP, pairs: int) -> float:
    """Roughly the nanoseconds of a first partial evaluation, on a chain that mixes at once."""
    return _FIRST_STEP_COST + chain_cost(mdp, pairs) + _NANOSECONDS * _entries(mdp, pairs)


def _span(values: FloatArray) -> float:
    low, high = extremes(values)
    return high - low


def _entries(mdp: MDP, pairs: int) -> float:
    """The number of transitions of this many typical pairs."""
    return pairs * len(mdp.next_state) / (len(mdp.row_start) - 1)


class PartialEvaluation:
    """Moves values towards those of a sweep's policy.

    `kept` is the chain of the latest sweep's policy, if the backend maintains one.

    Attributes:
        is_slow: Whether the latest chain mixed slowly.
        can_end: Whether the latest slow chain could end or be absorbed, as Gauss-Seidel needs.
    """

    def __init__(
        self, context: SolverContext, kept: PackedChain | None, is_warm: bool = False
    ) -> None:
        self._context, self._kept = context, kept
        self.is_slow, self.can_end = False, is_warm
        self._allowed_passes: float = _MOST_PASSES if is_warm else _FIRST_PASSES
        self._last_span = 0.0

    def chain(self, sweep: Sweep) -> PackedChain:
        """The discounted transition probabilities of a sweep's policy and law."""
        assert sweep.update.law is not None
        return self._kept or self._chain_of(sweep.update.policy, sweep.update.law())

    def step(self, sweep: Sweep) -> FloatArray:
        """Evaluate the sweep's policy by the series or, if it mixes slowly, by Gauss-Seidel."""
        chain, change, goal = self._begin(sweep)
        if not self.is_slow:
            total = self._series(chain, change, goal, _MOST_TERMS, stop_if_slow=True)
            if not self.is_slow:
                return sweep.start + total
        settled = self._gauss_seidel(chain, change, goal)
        if settled is None:
            settled = self._series(chain, change, goal, _MOST_TERMS)
        return sweep.start + settled

    def short_step(self, sweep: Sweep) -> FloatArray:
        """Add only a few terms of the series, which cannot overshoot far."""
        return sweep.start + self._series(*self._begin(sweep), _FEW_TERMS)

    def _begin(self, sweep: Sweep) -> tuple[PackedChain, FloatArray, float]:
        """A step's chain, its residual, and the span that it may leave."""
        self._context._work.total += _STEP_COST
        # Evaluate more accurately as the policy settles.
        reduction = min((sweep.span / max(self._last_span, sweep.span, 1e-300)) ** 2, 0.1)
        self._last_span = sweep.span
        goal = max(reduction * sweep.span, 4 * self._context.least_tolerance)
        return self.chain(sweep), sweep.residual(self._context.anchored), goal

    def _chain_of(self, policy: FloatArray, law: Law) -> PackedChain:
        """The discounted transition probabilities of a policy under a law."""
        context, mdp = self._context, self._context.mdp
        pairs = np.flatnonzero(policy.ravel() > 0)
        states, actions = np.divmod(pairs, mdp.n_actions)
        rows = law.mean_rows(states, actions)
        rows = rows._replace(probability=locked(rows.probability))
        model_rows = mdp.post_state.take(pairs)
        lengths = mdp.row_start[1:].take(model_rows) - mdp.row_start.take(model_rows)
        start = pair_start = offsets(lengths)  # where each state's entries begin, and each pair's
        if len(pairs) > mdp.n_states:  # the policy randomises
            start = pair_start[offsets(np.bincount(states))]
        chain = PackedChain(
            start[:-1], start[1:], np.empty(pair_start[-1], np.uint32), np.empty(pair_start[-1])
        )
        shares = context.discount * policy.take(pairs)
        cost = 4 * pair_start[-1] / len(pairs)  # nanoseconds per pair
        context.run(
            chains.fill,
            len(pairs),
            cost,
            context.layout,
            model_rows,
            shares,
            rows,
            pair_start,
            chain,
        )
        return chain

    def _series(
        self,
        chain: PackedChain,
        change: FloatArray,
        goal: float,
        terms: int,
        stop_if_slow: bool = False,
    ) -> FloatArray:
        """Sum terms until their span is within `goal` or, with `stop_if_slow`, shrinks slowly."""
        states, total = len(change), change.copy()
        term, following = np.append(change, 0.0), np.zeros(states + 1)
        counted = slice(states + self._context.anchored)
        span = _span(term[counted])
        cost = _NANOSECONDS * len(chain.weight) / states
        self.is_slow = False
        for _ in range(terms // _TERMS):
            for _ in range(_TERMS):
                self._context.run(chains.next_term, states, cost, chain, term, following, total)
                term, following = following, term
            before, span = span, _span(term[counted])
            self.is_slow = span > max(before * _SLOW**_TERMS, goal)
            if span <= goal or (self.is_slow and stop_if_slow):
                break
        return total

    def _gauss_seidel(
        self, chain: PackedChain, change: FloatArray, goal: float
    ) -> FloatArray | None:
        """The correction from Gauss-Seidel passes, or None if the chain never ends or absorbs."""
        discount, loop_weight = self._context.discount, np.empty(len(change))
        forward_share = chains.self_loops(chain, loop_weight)
        if not self._context.anchored:
            absorbing = loop_weight.argmax()
            if loop_weight[absorbing] < discount * (1 - 1e-12):
                self.can_end = False
                return None
            change = change - change[absorbing]  # so that the absorbing state needs no correction
        x = np.zeros(len(change) + 1)
        if not self.can_end:  # start low, so that states that can reach the end rise at once
            x[:-1] = min(change.min(), 0) / (1 - discount)
        self.can_end = True
        holding_time = 1 / (1 - loop_weight)
        self._allowed_passes = min(self._allowed_passes + 0.5, _MOST_PASSES)
        for turn in range(int(self._allowed_passes)):
            self._context._work.total += CALL_COST + 2 * len(chain.weight)
            # Values flow against the transitions. So the share of backward passes equals the share
            # of probability that moves to higher-numbered states.
            backwards = round((turn + 1) * forward_share) > round(turn * forward_share)
            if chains.gauss_seidel(chain, change, holding_time, backwards, x) <= goal / 10:
                break
        return x[:-1]
