"""A product's demand in the periods to come."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from planners.sales.demand.calendar import Calendar
from planners.sales.demand.memory import Memory
from planners.sales.demand.region import DemandRegion
from prmdp_gym.arrays import FloatArray, IntArray

_LARGEST_RISE = 2.0  # of the log of the level
_FARTHEST = 6  # spans, beyond which drift is taken to grow no more
_MOST_MEAN = 1e15  # that NumPy draws a Poisson count for


class Setback(NamedTuple):
    """A fall of the level, at any time within the span over which drift is stated."""

    ratio: float  # of the level after it to the estimate
    chance: float


@dataclass(frozen=True, eq=False)
class Demand:
    """Nothing on a day off, and otherwise negative binomial with mean level * weekday factor.

    Attributes:
        calendar: The periods to come.
        factors: (7,), by weekday.
        days_off: (7,): the chance of one.
        region: The level and the dispersion, with their confidence region.
        memory: How the past was weighed, and how far the level drifts.
        size: The number of periods that the weighted history is worth.
        dormant: The chance that a product which has lately sold nothing goes on so.
        surplus: The mean demand a period that lies above the model, and that no order would meet.
        setback: A fall that recent sales make likely enough for the floor to allow for it.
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

    @property
    def trading(self) -> FloatArray:
        """(7,): the chance that a period is no day off, and the product not dormant."""
        return (1 - self.days_off) * (1 - self.dormant)

    def means(self, weekdays: IntArray) -> FloatArray:
        """The mean demand on each of these weekdays, at the estimate."""
        return (self.region.level + self.surplus) * (self.factors * self.trading)[weekdays]

    def paths(self, weekdays: IntArray, count: int, rng: np.random.Generator) -> FloatArray:
        """(count, periods): demands as they may come, with the estimate's error and drift."""
        return self.draw(self.rates(weekdays, count, rng), rng)

    def rates(self, weekdays: IntArray, count: int, rng: np.random.Generator) -> FloatArray:
        """(count, periods): the Poisson means behind `paths`."""
        doubt = np.exp(special.ndtri(_stratified(count, rng)) * np.sqrt(2 / (self.size + 2)))
        spells = -np.log(_stratified(count, rng))  # days off come together, or not at all
        trading = (1 - self.days_off[weekdays]) ** spells
        rates = self._rates(weekdays, self.region.dispersion * doubt, trading, rng)
        rates *= self._moves(count, len(weekdays), rng)
        if self.setback:
            elapsed = np.minimum(np.arange(1, len(weekdays) + 1) / self.memory.span, 1)
            rates[_stratified(count, rng) < self.setback.chance * elapsed] *= self.setback.ratio
        return rates

    def steady_paths(self, weekdays: IntArray, count: int, rng: np.random.Generator) -> FloatArray:
        """(count, periods): demands if the estimate is the truth."""
        dispersions = np.full((count, 1), self.region.dispersion)
        return self.draw(self._rates(weekdays, dispersions, 1 - self.days_off[weekdays], rng), rng)

    def _rates(
        self,
        weekdays: IntArray,
        dispersions: FloatArray,
        trading: FloatArray,
        rng: np.random.Generator,
    ) -> FloatArray:
        """(count, periods), from each path's dispersion and the chances of no day off."""
        size = len(dispersions), len(weekdays)
        noise = rng.standard_gamma(1 / dispersions, size) * dispersions
        selling = (rng.random(size) < trading) & (_stratified(size[0], rng) >= self.dormant)
        return self.region.level * self.factors[weekdays] * noise * selling

    @staticmethod
    def draw(rates: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A count for each rate."""
        return rng.poisson(np.minimum(rates, _MOST_MEAN)).astype(float)

    def _moves(self, count: int, periods: int, rng: np.random.Generator) -> FloatArray:
        """(count, periods): the true level over the estimate, as likely to double as to halve."""
        error = np.log1p((1 / max(self.region.level, 1e-9) + self.region.dispersion) / self.size)
        elapsed = (np.arange(periods) + 0.5) / self.memory.span
        drift = self.memory.drift**2 * (0.5 + np.minimum(elapsed, _FARTHEST))
        steps = _t_quantiles(count)[rng.permutation(count), None] * np.sqrt(error + drift)
        return np.exp(np.minimum(steps, _LARGEST_RISE))


def _stratified(count: int, rng: np.random.Generator) -> FloatArray:
    """(count, 1): evenly spaced shares, in a random order."""
    return (rng.permutation(count)[:, None] + 0.5) / count


@functools.cache
def _t_quantiles(count: int) -> FloatArray:
    """(count,): evenly spaced quantiles of Student's t(4), whose tails allow for level jumps."""
    return special.stdtrit(4, (np.arange(count) + 0.5) / count)
