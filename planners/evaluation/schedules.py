"""Which periods of an episode a rollout plays, and which of them count."""

import math
import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy import special

from planners.chains import policy_values
from planners.solver.criteria.protocol import Criterion
from planners.solver.criteria.total_reward import TotalReward
from planners.solver.undiscounted.structure import Episodes
from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_FALSE_ALARM = 1e-6  # the chance that noise alone passes for a drift
_NEGLIGIBLE_DRIFT = 1e-6  # as a share of the rewards


class Schedule(NamedTuple):
    """The periods of one episode."""

    discount: float
    periods: int  # at most, with the warm-up
    warm_up: int = 0
    open_ended: bool = False  # whether an episode is meant to run until it is over

    @property
    def counted(self) -> int:
        return self.periods - self.warm_up

    @property
    def window(self) -> int:
        """How many periods at the end of the warm-up are compared with as many at the very end."""
        return min(self.warm_up // 2, self.counted)

    @property
    def marks(self) -> tuple[int, ...]:
        """The periods before which the totals so far are kept, in order."""
        if not self.warm_up:
            return ()
        return self.warm_up - self.window, self.warm_up, self.periods - self.window

    def without_warm_up(self, totals: FloatArray, marked: FloatArray) -> FloatArray:
        """The totals of the periods that count."""
        return totals - marked[:, 1] if self.warm_up else totals

    def drift(self, totals: FloatArray, marked: FloatArray) -> str | None:
        """A warning in words, if the rewards had not settled by the end of the warm-up."""
        if not self.warm_up:
            return None
        opening, warm, closing = np.moveaxis(marked, 1, 0)
        # The windows are `counted` periods apart, so any cycle that divides this cancels.
        early, late = (warm - opening)[:, 0], (totals - closing)[:, 0]
        if not _differ(early, late):
            return None
        before, after = early.mean() / self.window, late.mean() / self.window
        return (
            f"the reward a period had not settled: it moved from {before:.6g} to {after:.6g} "
            f"after the warm-up, which biases the mean; raise warm_up={self.warm_up}, "
            f"or make horizon={self.counted} a multiple of the model's cycle"
        )


def schedule_for(criterion: Criterion, horizon: int | None, warm_up: int | None) -> Schedule:
    """The schedule that estimates a criterion. For an average, `horizon` periods are counted."""
    periods = criterion.periods_to_simulate
    if criterion.average:
        warm_up = periods if warm_up is None else checks.integer("warm_up", warm_up)
        return Schedule(1.0, warm_up + (horizon or periods), warm_up)
    if warm_up is not None:
        raise ValueError(f"warm_up needs average=True, got warm_up={warm_up}")
    return Schedule(criterion.discount, periods, open_ended=isinstance(criterion, TotalReward))


def resting_states(mdp: MDP, policy: FloatArray | None, law: Law | None) -> BoolArray:
    """(states,): where no further reward can come. None stands for any policy, or any law."""
    played = mdp.allowed if policy is None else policy > 0
    if law is None:
        return ~Episodes(mdp, played).may_earn
    table = played / played.sum(axis=1, keepdims=True) if policy is None else policy
    return ~policy_values.may_earn(law, table)


def warn_of_unfinished(unfinished: int, episodes: int) -> None:
    """Warn if some episodes that were meant to run until they are over did not."""
    if unfinished:
        warn(
            f"{unfinished} of {episodes} episodes were cut short, which biases the mean: the "
            "policy ends them late or never. Pass horizon= to choose how long they run"
        )


def warn(message: str) -> None:
    """Give a RuntimeWarning, at the line outside this package that led to it."""
    level = 2
    while sys._getframe(level - 1).f_globals.get("__name__", "").startswith(f"{__package__}."):
        level += 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def _differ(early: FloatArray, late: FloatArray) -> bool:
    """Whether paired sums differ by more than noise and rounding explain, by Student's t-test."""
    drift, count = late - early, len(early)
    if count < 30:  # a few sums of discrete rewards can all agree by chance
        return False
    noise = -special.stdtrit(count - 1, _FALSE_ALARM / 2) * drift.std(ddof=1) / math.sqrt(count)
    return bool(abs(drift.mean()) > noise + _NEGLIGIBLE_DRIFT * np.abs(early).mean())
