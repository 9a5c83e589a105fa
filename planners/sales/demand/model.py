"""A product's demand in the periods to come."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from planners.sales.demand.calendar import Calendar
from planners.sales.demand.memory import Memory
from planners.sales.demand.region import Region
from prmdp_gym.arrays import FloatArray, IntArray

_TAILS = 4  # the degrees of freedom of the t distribution by which the level moves
_LARGEST_MOVE = 2.5  # of the log of the level
_MOST_MEAN = 1e15  # that NumPy draws a Poisson count for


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
    """

    calendar: Calendar
    factors: FloatArray
    days_off: FloatArray
    region: Region
    memory: Memory
    size: float

    def means(self, weekdays: IntArray) -> FloatArray:
        """The mean demand on each of these weekdays, at the estimate."""
        return self.region.level * (self.factors * (1 - self.days_off))[weekdays]

    def paths(self, weekdays: IntArray, count: int, rng: np.random.Generator) -> FloatArray:
        """(count, periods): demands as they may come, with the estimate's error and drift."""
        return self.draw(self.rates(weekdays, count, rng), rng)

    def rates(self, weekdays: IntArray, count: int, rng: np.random.Generator) -> FloatArray:
        """(count, periods): the Poisson means behind `paths`."""
        level, dispersion = self.region.level, self.region.dispersion
        shape = count, len(weekdays)
        if not level:
            return np.zeros(shape)
        doubt = np.exp(_stratified_normal(count, rng) * np.sqrt(2 / (self.size + 2)))
        shapes = 1 / (dispersion * doubt[:, None])
        noise = rng.standard_gamma(shapes, shape) / shapes
        trading = rng.random(shape) >= self.days_off[weekdays]
        return level * self.factors[weekdays] * self._moves(shape, rng) * noise * trading

    @staticmethod
    def draw(rates: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A count for each rate."""
        return rng.poisson(np.minimum(rates, _MOST_MEAN)).astype(float)

    def _moves(self, shape: tuple[int, int], rng: np.random.Generator) -> FloatArray:
        """(count, periods): the true level over the estimate. Each period's mean is 1."""
        error = np.log1p((1 / self.region.level + self.region.dispersion) / self.size)
        elapsed = (np.arange(shape[1]) + 0.5) / self.memory.span
        drift = self.memory.drift**2 * (0.5 + np.minimum(elapsed, _FARTHEST))
        shares = (rng.permutation(shape[0]) + 0.5) / shape[0]
        steps = special.stdtrit(_TAILS, shares)[:, None] * np.sqrt(error + drift)
        moves = np.exp(steps.clip(-2 * _LARGEST_MOVE, _LARGEST_MOVE))
        return moves / moves.mean(axis=0)


_FARTHEST = 6


def _stratified_normal(count: int, rng: np.random.Generator) -> FloatArray:
    return special.ndtri((rng.permutation(count) + 0.5) / count)
