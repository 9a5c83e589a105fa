"""The result of a rollout, and the arrays in which its episodes are recorded."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from planners.core.schedule import Schedule
from planners.kernels.rollouts import Episodes
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.reports import Report, Totals

MAX_STEPS = 10**12
RETURN, PERIODS = 0, 4  # the first and last columns of an episode's totals
_FALSE_ALARM = 1e-6  # the probability that noise alone is reported as a drift
_NEGLIGIBLE_DRIFT = 1e-6  # as a share of the rewards


class Trajectories(NamedTuple):
    """The recorded steps of a rollout, as arrays of shape (episodes, horizon).

    After an episode ends, its states and actions are -1. An Inventory's states are its
    observations, in exact counts, along an extra last axis. With several events per period, the
    outcomes have a last axis, with each event's count.
    """

    states: IntArray
    actions: IntArray
    outcomes: FloatArray
    rewards: FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class Rollouts:
    """Simulated episodes.

    Attributes:
        returns: (episodes,), the discounted or total reward of each, or its reward per period.
        horizon: The most periods that an episode ran, after any warm-up.
        fill_rate: The share of demand that was served; None if the model has no demand.
        stockout_rate: The share of periods in which some demand was lost; None if the model has no
            demand.
        trajectories: States, actions, outcomes and rewards, if they were asked for.
        average: Whether the returns are rewards per period. If so, no field includes the warm-up.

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
        """The conditional value at risk: the mean of the lowest fraction `alpha` of the returns."""
        count = checks.number("alpha", alpha, 1e-12, 1) * len(self.returns)
        weights = np.clip(count - np.arange(len(self.returns)), 0, 1)  # the last may be a fraction
        return float(np.sort(self.returns) @ weights / count)

    def __repr__(self) -> str:
        service = (
            ""
            if self.fill_rate is None
            else f", fill rate {self.fill_rate:.1%}, stock-outs {self.stockout_rate:.1%}"
        )
        unit = " per period" if self.average else ""
        return (
            f"Rollouts({len(self.returns)} episodes, "
            f"mean {self.mean:.6g} +- {self.stderr:.2g}{unit}, "
            f"5% CVaR {self.cvar():.6g}{service})"
        )


def allocate(episodes: int, schedule: Schedule, seeds: np.random.SeedSequence) -> Episodes:
    """Arrays for the episodes' totals, with no room for trajectories."""
    periods = 1 if schedule.open_ended else schedule.periods
    if episodes * periods > MAX_STEPS:
        raise ValueError(
            f"episodes={episodes} of {periods} periods are over the limit of {MAX_STEPS:.0e} "
            "steps; lower the episodes or the horizon"
        )
    checks.memory(
        f"a rollout of episodes={episodes}",
        episodes * (80.0 + 60 * len(schedule.marks)),
        "lower the episodes",
    )
    return Episodes(
        key=seeds.generate_state(episodes, np.uint64),
        state=np.zeros(episodes, np.int64),
        totals=np.zeros((episodes, 5)),
        paths=np.empty((0, periods, 4)),
        marked=np.zeros((episodes, len(schedule.marks), 5)),
    )


def with_room(out: Episodes, periods: int, state_size: int = 1, counts: int = 1) -> Episodes:
    """Return `out` with room for trajectories of this many periods.

    A period's row holds the state, in `state_size` entries, and then the action, the outcome
    in `counts` entries, and the reward.
    """
    episodes, unplayed = len(out.key), [-1] * state_size + [-1] + [np.nan] * counts + [0]
    checks.memory(
        f"a rollout of episodes={episodes} with trajectories of {periods} periods",
        (24.0 + 16 * (state_size + counts)) * episodes * periods,
        "lower the episodes or the horizon, or leave out the trajectories",
    )
    return out._replace(paths=np.full((episodes, periods, len(unplayed)), unplayed, float))


def longest(out: Episodes) -> int:
    """The length of the longest episode, or 1 if none was played."""
    return max(int(out.totals[:, PERIODS].max()), 1)


def returns(out: Episodes, schedule: Schedule) -> FloatArray:
    """(episodes,): the return of each episode, without its warm-up."""
    return _counted_totals(out, schedule)[:, RETURN] / schedule.divisor


def summary(out: Episodes, schedule: Schedule, report: Report, scalar_states: bool) -> Rollouts:
    """Convert the recorded episodes to a Rollouts, without their warm-up."""
    totals, paths = _counted_totals(out, schedule), out.paths[:, schedule.warm_up :]
    trajectories = None
    if len(paths):
        action = -2 - math.prod(report.shape)  # the index of its column
        states = (paths[..., 0] if scalar_states else paths[..., :action]).astype(np.int64)
        outcomes = paths[..., action + 1 : -1] if report.shape else paths[..., -2]
        actions, rewards = paths[..., action].astype(np.int64), paths[..., -1]
        trajectories = Trajectories(states, actions, outcomes, rewards)
    return Rollouts(
        returns(out, schedule),
        horizon=longest(out) if schedule.open_ended else schedule.counted,
        trajectories=trajectories,
        average=schedule.per_period,
        **report.rates(Totals(*totals[:, 1:].sum(axis=0).tolist())),
    )


def drift_warning(out: Episodes, schedule: Schedule) -> str | None:
    """The text of a warning, if the rewards had not settled by the end of the warm-up."""
    if not schedule.warm_up:
        return None
    opening, warm, closing = np.moveaxis(out.marked, 1, 0)
    # The windows are `counted` periods apart, so any cycle that divides this cancels.
    early, late = (warm - opening)[:, RETURN], (out.totals - closing)[:, RETURN]
    if not _differ(early, late):
        return None
    before, after = early.mean() / schedule.window, late.mean() / schedule.window
    return (
        f"the reward per period had not settled: it moved from {before:.6g} to {after:.6g} "
        f"after the warm-up, which biases the mean; raise warm_up={schedule.warm_up}, "
        f"or make horizon={schedule.counted} a multiple of the model's cycle"
    )


def _counted_totals(out: Episodes, schedule: Schedule) -> FloatArray:
    return out.totals - out.marked[:, 1] if schedule.warm_up else out.totals


def _differ(early: FloatArray, late: FloatArray) -> bool:
    """Whether paired sums differ by more than noise and rounding explain, by Student's t-test."""
    drift, count = late - early, len(early)
    if count < 30:  # a few sums of discrete rewards can all agree by chance
        return False
    noise = -special.stdtrit(count - 1, _FALSE_ALARM / 2) * drift.std(ddof=1) / math.sqrt(count)
    return bool(abs(drift.mean()) > noise + _NEGLIGIBLE_DRIFT * np.abs(early).mean())
