"""The result of simulating a policy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.reports import Report, Totals

UNPLAYED = (-1, -1, math.nan, 0)  # fills a trajectory after its episode has ended


class Trajectories(NamedTuple):
    """Each is (episodes, horizon). After an episode's end, states and actions are -1."""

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
    """

    returns: FloatArray
    horizon: int
    fill_rate: float | None = None
    stockout_rate: float | None = None
    trajectories: Trajectories | None = None
    average: bool = False

    @classmethod
    def _from_totals(
        cls, totals: FloatArray, paths: FloatArray, horizon: int, report: Report, average: bool
    ) -> Self:
        """From the arrays of `kernels.rollouts.Episodes`."""
        states, actions, outcomes, rewards = np.moveaxis(paths, 2, 0)
        recorded = Trajectories(states.astype(int), actions.astype(int), outcomes, rewards)
        return cls(
            totals[:, 0].copy(),
            horizon,
            trajectories=recorded if len(paths) else None,
            average=average,
            **report.rates(Totals(*totals[:, 1:].sum(axis=0).tolist())),
        )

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
        return float(
            np.sort(self.returns) @ np.clip(count - np.arange(len(self.returns)), 0, 1) / count
        )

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
