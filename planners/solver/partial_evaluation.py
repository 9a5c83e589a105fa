"""Partial policy evaluation: cheap passes over one policy's chain between Bellman updates.

Where a chain mixes quickly, a few terms of its series settle the values up to a constant, which is
all that the span bounds need. Where it drifts slowly to an end, as on a grid, Gauss-Seidel passes
carry the values back from there. Choices rest on counts of work, never on a clock, so that results
are reproducible.
"""

import numpy as np

from planners.chains import linear
from planners.core.context import SolverContext
from planners.kernels import chains
from planners.kernels.chains import PackedChain
from planners.solver.value_iteration import Sweep
from prmdp_gym.arrays import FloatArray, locked, offsets
from prmdp_gym.models.laws import Law

_TERMS = 3  # of the series, between looks at its progress
_MOST_TERMS, _FEW_TERMS = 60, 12
_FIRST_PASSES, _MOST_PASSES = 5, 32  # of Gauss-Seidel: early policies are about to change anyway
_SLOW = 0.87  # a chain mixes slowly if each term keeps more than this share of the span
_ROUNDS = 8  # roughly how many exact evaluations policy iteration needs
_THIN = 120  # passes: a chain that factorises for less is long and thin, so passes gain little
_NANOSECONDS = 1.5  # for an entry of the chain


class PartialEvaluation:
    """Moves values towards those of a sweep's policy, and counts the work.

    `kept` is the chain of each sweep's policy, if the backend keeps it up to date itself.

    Attributes:
        passes: The work so far, in passes over a chain. A step's Bellman update and set-up count
            as two for each action, and four more.
        is_slow: Whether the latest chain mixed slowly.
        has_an_end: Whether the latest slow chain had an end, so that Gauss-Seidel could be used.
    """

    def __init__(
        self, context: SolverContext, kept: PackedChain | None, is_warm: bool = False
    ) -> None:
        self._context, self._kept = context, kept
        self.passes = 0
        self.is_slow, self.has_an_end = False, is_warm
        self._allowed_passes: float = _MOST_PASSES if is_warm else _FIRST_PASSES
        self._is_short = False
        self._exact_passes: float | None = None

    def step(self, sweep: Sweep, reduction: float) -> FloatArray:
        """Values whose residual under the sweep's policy is about `reduction` times its span."""
        assert sweep.update.law is not None
        chain = self._kept or self._chain_of(sweep.update.policy, sweep.update.law())
        self._chain = chain
        self.passes += 2 * self._context.mdp.n_actions + 4
        goal = max(reduction * sweep.span, 4 * self._context.least_tolerance)
        change = sweep.residual(self._context.anchored)
        if self._is_short:
            return sweep.start + self._series(chain, change, goal, gives_up=False)
        if not self.is_slow:
            total = self._series(chain, change, goal, gives_up=True)
            if not self.is_slow:
                return sweep.start + total
        settled = self._gauss_seidel(chain, change, goal)
        if settled is None:
            settled = self._series(chain, change, goal, gives_up=False)
        return sweep.start + settled

    def keep_short(self) -> None:
        """From now on, sum only a few terms of the series in each step."""
        self._is_short = True

    def patience(self) -> float:
        """The passes without progress after which exact evaluations look the cheaper way."""
        if self._exact_passes is None:
            start, _, successor, _ = self._chain
            self._exact_passes = linear.factoring_passes(
                np.append(start, len(successor)), successor
            )
        is_hopeless = self.is_slow and not self.has_an_end
        if is_hopeless or self._exact_passes < _THIN:
            return self._exact_passes / 2
        return _ROUNDS * self._exact_passes

    def _chain_of(self, policy: FloatArray, law: Law) -> PackedChain:
        """The discounted transition probabilities of a policy under a law."""
        context, mdp = self._context, self._context.mdp
        pairs = np.flatnonzero(policy.ravel() > 0)
        states, actions = np.divmod(pairs, mdp.n_actions)
        rows = law.mean_rows(states, actions)
        rows = rows._replace(probability=locked(rows.probability))
        own = mdp.post_state.take(pairs)
        lengths = mdp.row_start[1:].take(own) - mdp.row_start.take(own)
        start = places = offsets(lengths)  # where each state's entries begin, and each pair's
        if len(pairs) > mdp.n_states:  # the policy randomises
            start = places[offsets(np.bincount(states))]
        chain = PackedChain(
            start[:-1], start[1:], np.empty(places[-1], np.uint32), np.empty(places[-1])
        )
        shares = context.discount * policy.take(pairs)
        cost = 4 * places[-1] / len(pairs)  # nanoseconds a pair
        context.run(chains.fill, len(pairs), cost, context.layout, own, shares, rows, places, chain)
        return chain

    def _series(
        self, chain: PackedChain, change: FloatArray, goal: float, gives_up: bool
    ) -> FloatArray:
        """Sum terms until their span is within `goal` or, with `gives_up`, they prove slow."""
        states, total = len(change), change.copy()
        term, following = np.append(change, 0.0), np.zeros(states + 1)
        counted = slice(states + self._context.anchored)
        span = np.ptp(term[counted])
        cost = _NANOSECONDS * len(chain.weight) / states
        self.is_slow = False
        for _ in range((_FEW_TERMS if self._is_short else _MOST_TERMS) // _TERMS):
            for _ in range(_TERMS):
                self._context.run(chains.next_term, states, cost, chain, term, following, total)
                term, following = following, term
            self.passes += _TERMS
            before, span = span, np.ptp(term[counted])
            self.is_slow = span > max(before * _SLOW**_TERMS, goal)
            if span <= goal or (self.is_slow and gives_up):
                break
        return total

    def _gauss_seidel(
        self, chain: PackedChain, change: FloatArray, goal: float
    ) -> FloatArray | None:
        """Passes forwards and backwards; or None if the chain has no end to start from."""
        discount, looping = self._context.discount, np.empty(len(change))
        onward_share = chains.survey(chain, looping)
        if not self._context.anchored:
            absorbing = looping.argmax()
            if looping[absorbing] < discount * (1 - 1e-12):
                self.has_an_end = False
                return None
            change = change - change[absorbing]  # so that the end needs no correction
        x = np.zeros(len(change) + 1)
        if not self.has_an_end:  # from below, a state that has a way to the end stands out at once
            x[:-1] = min(change.min(), 0) / (1 - discount)
        self.has_an_end = True
        stay = 1 / (1 - looping)
        self._allowed_passes = min(self._allowed_passes + 0.5, _MOST_PASSES)
        for turn in range(int(self._allowed_passes)):
            self.passes += 1
            # Values flow against the transitions: as many passes go backwards as those go onward.
            backwards = round((turn + 1) * onward_share) > round(turn * onward_share)
            if chains.gauss_seidel(chain, change, stay, backwards, x) <= goal / 10:
                break
        return x[:-1]
