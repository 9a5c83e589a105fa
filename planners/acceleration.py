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
from planners.setting import Setting
from prmdp_gym.arrays import FloatArray
from prmdp_gym.laws import Law

_PATIENCE = 8  # steps that may pass without halving the span
_WORTH_NEWTON = 15  # plain sweeps still to go
_MAX_RIVALS = 8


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
            if self._plain_left > 0 or sweep.update.law is None or not self._slow(sweep):
                return sweep.update.values
            self._enter("newton", sweep)
        if sweep.span <= self._mark / 2:
            self._idle, self._mark = 0, sweep.span
        self._idle += 1
        if self._idle <= _PATIENCE:
            if self._mode == "safe" and sweep.span > self._mark:
                return self._raised(sweep)
            assert sweep.update.law is not None
            return self._newton(sweep.start, sweep.update.values, sweep.update.policy, sweep.update.law())
        if self._mode == "newton" and self._agrees_with_nature(sweep):
            self._enter("safe", sweep)
            self._floor = np.max([self._worst(rival, sweep.start) for rival in self._rivals(sweep)], axis=0)
            return self._floor
        self._enter("plain", sweep)
        self._plain_left, self._penalty = self._penalty, 2 * self._penalty
        return self._best[1]

    def _enter(self, mode: str, sweep: Sweep) -> None:
        self._mode, self._idle, self._mark = mode, 0, 0.0 if mode == "safe" else sweep.span

    def _slow(self, sweep: Sweep) -> bool:
        rate = math.sqrt(self._spans[-1] / max(self._spans[-3], 1e-300))
        return sweep.span * min(rate, 1) ** _WORTH_NEWTON > 8 * self._setting.finest

    def _newton(self, values: FloatArray, updated: FloatArray, policy: FloatArray, law: Law, centred: bool = True) -> FloatArray:
        change = updated - values
        if centred and self._setting.mdp.ends is None:
            change -= (change.max() + change.min()) / 2  # a constant would only swamp the rest
        return values + linear.discounted_sum(linear.chain(law, policy)[1], change, self._setting.discount)

    def _agrees_with_nature(self, sweep: Sweep) -> bool:
        """Whether the update is its policy's worst case, as that of a grid need not be."""
        if self._nature is None:
            return False
        update, accuracy = sweep.update, 1e-4 * sweep.span
        reply = self._nature.reply(sweep.start, update.policy.copy(), accuracy, 1)
        return bool(np.abs(reply.lower - update.values).max() <= 4 * (accuracy + update.error))

    def _raised(self, sweep: Sweep) -> FloatArray:
        """The worst case of the latest policy. While that keeps rising, patience does not run out."""
        values = self._worst(sweep.update.policy.copy(), sweep.start)
        assert self._floor is not None
        rise = values - self._floor
        if rise.max() > 10 * max(-rise.min(), self._setting.rounding(values) / (1 - sweep.discount)):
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
        """The latest policy and, with few actions, the uniform one and those that never vary.

        The best of their values, state by state, is a valid place to go on from. It carries a far
        reward across a chain at once.
        """
        mdp = self._setting.mdp
        yield sweep.update.policy.copy()
        if mdp.n_actions <= _MAX_RIVALS:
            yield mdp.allowed / mdp.allowed.sum(axis=1, keepdims=True)
            yield from np.eye(mdp.n_actions)[mdp.played.T]
