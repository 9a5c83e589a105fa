"""The fitted demand model, which forecasts and simulates future periods."""

import functools
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from planners.sales.demand.calendar import Calendar
from planners.sales.demand.events import Outlook
from planners.sales.demand.memory import Memory
from planners.sales.demand.region import DemandRegion
from prmdp_gym.arrays import FloatArray, IntArray

_LARGEST_RISE = 2.0  # of the log of the level
_FARTHEST = 6  # drift stops growing after this many spans
_MAX_MEAN = 1e15  # keeps the mean within the range of NumPy's Poisson sampler


class Setback(NamedTuple):
    """A possible drop in the level, at any time within `Memory.span`."""

    ratio: float  # the level after the drop, divided by the estimate
    chance: float


@dataclass(frozen=True, eq=False)
class Demand:
    """Demand is 0 on a day off, and otherwise negative binomial with mean level * factor.

    The factor depends on the kind of period, which is its weekday plus 7 times its mix of events.

    Attributes:
        calendar: The dates of future periods.
        factors: (kinds,), the multiplier of the level in each kind of period.
        days_off: (kinds,), the probability of a day off.
        region: The level and the dispersion, with their confidence region.
        memory: The weights of past periods, and the drift of the level.
        size: The effective sample size of the weighted history.
        dormant: The probability that a product with no recent sales has stopped selling.
        surplus: The mean demand per period above the model's cap, which no order would meet.
        setback: A possible drop in demand, suggested by recent sales, that the floor allows for.
        outlook: The coming events.
    """

    calendar: Calendar
    factors: FloatArray
    days_off: FloatArray
    region: DemandRegion
    memory: Memory
    size: float
    dormant: float = 0.0
    surplus: float = 0.0
    setback: Setback | None = None
    outlook: Outlook = field(default_factory=Outlook)

    def with_events(self, outlook: Outlook) -> "Demand":
        """This demand, which has no events, with a kind of period for each weekday and mix."""
        factors = np.outer(outlook.multipliers(), self.factors).ravel()
        days_off = np.resize(self.days_off, len(factors))
        return replace(self, factors=factors, days_off=days_off, outlook=outlook)

    def kinds(self, count: int) -> IntArray:
        """(count,): the kind of today's period, and of those after it."""
        kinds, mixes = self.calendar.weekdays(count), self.outlook.mixes[:count]
        kinds[: len(mixes)] += 7 * mixes
        return kinds

    @property
    def trading(self) -> FloatArray:
        """(kinds,): the probability that it is not a day off and the product is not dormant."""
        return (1 - self.days_off) * (1 - self.dormant)

    def means(self, kinds: IntArray) -> FloatArray:
        """The mean demand in each of these kinds of period, at the estimate."""
        return (self.region.level + self.surplus) * (self.factors * self.trading)[kinds]

    def paths(self, kinds: IntArray, count: int, rng: np.random.Generator) -> FloatArray:
        """(count, periods): simulated demands, including estimation error and drift."""
        return self.draw(self.rates(kinds, count, rng), rng)

    def rates(self, kinds: IntArray, count: int, rng: np.random.Generator) -> FloatArray:
        """(count, periods): the Poisson means behind `paths`."""
        dispersion_error = np.exp(
            special.ndtri(_stratified(count, rng)) * np.sqrt(2 / (self.size + 2))
        )
        spells = -np.log(_stratified(count, rng))  # days off come together, or not at all
        trading = (1 - self.days_off[kinds]) ** spells
        rates = self._rates(kinds, self.region.dispersion * dispersion_error, trading, rng)
        rates *= self._level_ratios(count, len(kinds), rng)
        if self.setback:
            elapsed = np.minimum(np.arange(1, len(kinds) + 1) / self.memory.span, 1)
            rates[_stratified(count, rng) < self.setback.chance * elapsed] *= self.setback.ratio
        if kinds.max() >= 7:
            shocks = rng.standard_normal((count, len(self.outlook.effects)))
            rates *= (self.outlook.multipliers(shocks) / self.outlook.multipliers())[:, kinds // 7]
        return rates

    def steady_paths(self, kinds: IntArray, count: int, rng: np.random.Generator) -> FloatArray:
        """(count, periods): simulated demands, assuming that the estimate is exact."""
        dispersions = np.full((count, 1), self.region.dispersion)
        return self.draw(self._rates(kinds, dispersions, 1 - self.days_off[kinds], rng), rng)

    def _rates(
        self,
        kinds: IntArray,
        dispersions: FloatArray,
        trading: FloatArray,
        rng: np.random.Generator,
    ) -> FloatArray:
        """(count, periods): Poisson means, from each path's dispersion and chance of trading."""
        size = len(dispersions), len(kinds)
        noise = rng.standard_gamma(1 / dispersions, size) * dispersions
        selling = (rng.random(size) < trading) & (_stratified(size[0], rng) >= self.dormant)
        return self.region.level * self.factors[kinds] * noise * selling

    @staticmethod
    def draw(rates: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw a Poisson count for each rate."""
        return rng.poisson(np.minimum(rates, _MAX_MEAN)).astype(float)

    def _level_ratios(self, count: int, periods: int, rng: np.random.Generator) -> FloatArray:
        """(count, periods): the true level divided by the estimate, symmetric on a log scale."""
        error = np.log1p((1 / max(self.region.level, 1e-9) + self.region.dispersion) / self.size)
        elapsed = (np.arange(periods) + 0.5) / self.memory.span
        drift = self.memory.drift**2 * (0.5 + np.minimum(elapsed, _FARTHEST))
        steps = _t_quantiles(count)[rng.permutation(count), None] * np.sqrt(error + drift)
        return np.exp(np.minimum(steps, _LARGEST_RISE))


def _stratified(count: int, rng: np.random.Generator) -> FloatArray:
    """(count, 1): evenly spaced points in (0, 1), in random order."""
    return (rng.permutation(count)[:, None] + 0.5) / count


@functools.cache
def _t_quantiles(count: int) -> FloatArray:
    """(count,): evenly spaced quantiles of Student's t(4), whose tails allow for level jumps."""
    return special.stdtrit(4, (np.arange(count) + 0.5) / count)
