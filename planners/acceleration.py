"""Guarded policy iteration, for problems on which plain sweeps close the bounds too slowly.

A Newton step freezes both players and solves for the values. On a game such steps can cycle, and
on a long chain they can creep one state at a time. So when they stop closing the bounds, the
policy's exact worst case is used instead (Hoffman and Karp), which can only rise. When that fails
too, plain sweeps resume from the best point so far, for twice as long each time. Plain sweeps
contract, so the iteration always converges.
"""

import math
from collections.abc import Iterator

import numpy as np

from planners import linear
from planners.iteration import Sweep
from planners.nature.protocol import Nature
from planners.setting import OneHot, Setting
from prmdp_gym.arrays import FloatArray
from prmdp_gym.laws import Law

_PATIENCE = 8  # steps that may pass without halving the span
_WORTH_NEWTON = 15  # plain sweeps still to go
_MAX_GRAPH = 5_000_000  # transitions


class Accelerator:
    """Chooses the next values. With `nature`, it can work out a policy's worst case."""

    def __init__(self, setting: Setting, nature: Nature | None = None) -> None:
        self._setting, self._nature = setting, nature
        self._spans: list[float] = []
        self._best: tuple[float, FloatArray] | None = None
        self._mode, self._idle, self._mark = "plain", 0, math.inf
        self._plain_left, self._penalty = 4, 8
        self._floor: FloatArray | None = None  # the latest worst-case values of a policy

    def next(self, sweep: Sweep) -> FloatArray:
        self._spans.append(sweep.span)
        if self._best is None or sweep.span < self._best[0]:
            self._best = sweep.span, sweep.update.values
        self._plain_left -= 1
        if self._mode == "plain":
            eager = sweep.update.costly and len(self._spans) == 1
            if sweep.update.law is None or not (
                eager or (self._plain_left <= 0 and self._slow(sweep))
            ):
                return sweep.update.values
            self._enter("newton", sweep)
        if sweep.span <= self._mark / 2:
            self._idle, self._mark = 0, sweep.span
        self._idle += 1
        if self._idle <= _PATIENCE:
            if self._mode == "safe" and sweep.span > self._mark:
                return self._raised(sweep)
            assert sweep.update.law is not None
            self._law = sweep.update.law()
            return self._newton(sweep.start, sweep.update.values, sweep.update.policy, self._law)
        if self._mode == "newton" and self._nature is not None:
            self._enter("safe", sweep)
            self._floor = np.max(
                [self._worst(rival, sweep.start) for rival in self._rivals(sweep)], axis=0
            )
            return self._floor
        self._enter("plain", sweep)
        self._plain_left, self._penalty = self._penalty, 2 * self._penalty
        return self._best[1]

    def _enter(self, mode: str, sweep: Sweep) -> None:
        self._mode, self._idle, self._mark = mode, 0, 0.0 if mode == "safe" else sweep.span

    def _slow(self, sweep: Sweep) -> bool:
        rate = math.sqrt(self._spans[-1] / max(self._spans[-3], 1e-300))
        return sweep.span * min(rate, 1) ** _WORTH_NEWTON > 8 * self._setting.finest

    def _newton(
        self,
        values: FloatArray,
        updated: FloatArray,
        policy: FloatArray,
        law: Law,
        centred: bool = True,
    ) -> FloatArray:
        change = updated - values
        if centred and self._setting.mdp.ends is None:
            change -= (change.max() + change.min()) / 2  # a constant would only swamp the rest
        return values + linear.discounted_sum(
            linear.chain(law, policy)[1], change, self._setting.discount
        )

    def _raised(self, sweep: Sweep) -> FloatArray:
        """The worst case of the latest policy. While that keeps rising, patience does not run out."""
        values = self._worst(sweep.update.policy.copy(), sweep.start)
        assert self._floor is not None
        rise = values - self._floor
        if rise.max() > 10 * max(
            -rise.min(), self._setting.rounding(values) / (1 - sweep.discount)
        ):
            self._idle = 0
        self._floor = values
        return values

    def _worst(self, policy: FloatArray, values: FloatArray) -> FloatArray:
        """Policy iteration for nature alone, which cannot cycle."""
        assert self._nature is not None
        for _ in range(30):
            accuracy = max(self._setting.finest, self._setting.rounding(values))
            reply = self._nature.reply(values, policy, accuracy, 1)
            if np.abs(reply.upper - values).max() <= 4 * reply.error + accuracy:
                break
            values = self._newton(values, reply.upper, policy, reply.law(), centred=False)
        return values

    def _rivals(self, sweep: Sweep) -> Iterator[FloatArray]:
        """The latest policy, and one that heads for the best state by the likeliest path.

        The better of their values, state by state, is a valid place to go on from. It carries a
        far reward across a chain at once.
        """
        from scipy import sparse

        mdp = self._setting.mdp
        yield sweep.update.policy.copy()
        if mdp.allowed.size * mdp.width <= _MAX_GRAPH:
            states, actions = np.nonzero(mdp.allowed)
            table = self._law.tables(states, actions)[1].tocoo()
            moves = sparse.csr_array(
                (table.data, (table.col, states[table.row])), (mdp.n_states,) * 2
            )
            moves.data = 1 + np.log(mdp.n_actions / np.maximum(moves.data, 1e-300))
            far = sparse.csgraph.dijkstra(moves, indices=sweep.update.values.argmax())
            far[np.isinf(far)] = 2 * far[np.isfinite(far)].max() + 1
            progress = np.full(mdp.allowed.shape, np.inf)
            progress[states, actions] = table @ far + far.max() * (1 - table.sum(axis=1))
            yield OneHot(mdp)(progress.argmin(axis=1))
