"""What a rollout is asked for, and its result."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray


class Request(NamedTuple):
    """The arguments of `rollout`. Only `episodes`, `seeds` and `deterministic` are checked."""

    episodes: int
    seeds: np.random.SeedSequence
    under: Any
    discount: float | None
    average: bool
    horizon: int | None
    warm_up: int | None
    terminal_values: ArrayLike | None
    start: Any
    trajectories: bool
    threads: int | None
    deterministic: bool


class Trajectories(NamedTuple):
    """Each is (episodes, horizon). After an episode's end, states and actions are -1.

    An Inventory's states have a last axis: they are its observations, in exact counts.
    """

    states: IntArray
    actions: IntArray
    outcomes: FloatArray
    rewards: FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class Rollouts:
    """Simulated episodes.

    Attributes:
        returns: (episodes,), the discounted or total reward of each, or its reward a period.
        horizon: The most periods that an episode ran, after any warm-up.
        fill_rate: The share of demand that was served; None if the model has no demand.
        stockout_rate: The share of periods in which some demand was lost; likewise.
        trajectories: States, actions, outcomes and rewards, if they were asked for.
        average: Whether the returns are rewards a period. All else then leaves out the warm-up too.

    Example:
        >>> import planners, prmdp_gym
        >>> stay = prmdp_gym.TabularMDP([[[1.0]]], [[2]])
        >>> runs = planners.rollout(stay, [0], discount=1, horizon=5, episodes=10)
        >>> runs.mean, runs.stderr, runs.cvar(0.1)
        (10.0, 0.0, 10.0)
    """

    returns: FloatArray
    horizon: int
    fill_rate: float | None = None
    stockout_rate: float | None = None
    trajectories: Trajectories | None = None
    average: bool = False

    @property
    def mean(self) -> float:
        """The mean return."""
        return float(self.returns.mean())

    @property
    def stderr(self) -> float:
        """The standard error of the mean; infinite after one episode."""
        count = len(self.returns)
        return float(self.returns.std(ddof=1) / math.sqrt(count)) if count > 1 else math.inf

    def quantile(self, q: ArrayLike) -> FloatArray:
        """Quantiles of the returns."""
        return np.quantile(self.returns, checks.floats("q", q))

    def cvar(self, alpha: float = 0.05) -> float:
        """The mean of the worst share `alpha` of the returns."""
        count = checks.number("alpha", alpha, 1e-12, 1) * len(self.returns)
        weights = np.clip(count - np.arange(len(self.returns)), 0, 1)  # the last may be a fraction
        return float(np.sort(self.returns) @ weights / count)

    def __repr__(self) -> str:
        service = (
            ""
            if self.fill_rate is None
            else f", fill rate {self.fill_rate:.1%}, stock-outs {self.stockout_rate:.1%}"
        )
        unit = " a period" if self.average else ""
        return (
            f"Rollouts({len(self.returns)} episodes, "
            f"mean {self.mean:.6g} +- {self.stderr:.2g}{unit}, "
            f"5% CVaR {self.cvar():.6g}{service})"
        )
