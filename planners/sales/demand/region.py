"""Weighted maximum likelihood estimates of level and dispersion, with a confidence region."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from planners.sales.demand import counts
from prmdp_gym.arrays import BoolArray, FloatArray

_LEVELS, _DISPERSIONS = 25, 15  # points of a grid
_MOST_DISPERSION = 50.0


class Sample(NamedTuple):
    """The observations that a level is fitted to. Each array is (periods,)."""

    sales: FloatArray
    factors: FloatArray
    weights: FloatArray  # which sum to the effective sample size
    sold_out: BoolArray

    def completed(self, level: float, dispersion: float) -> FloatArray:
        """The sales, with the expected demand in place of each sold-out value."""
        demand, sold = self.sales.copy(), self.sales[self.sold_out]
        means = level * self.factors[self.sold_out]
        chance = np.maximum(counts.at_least(sold, means, dispersion), 1e-300)
        demand[self.sold_out] += np.minimum(
            counts.excess(sold, means, dispersion) / chance, sold + 3 * means
        )
        return demand


@dataclass(frozen=True, eq=False)
class DemandRegion:
    """An estimate and its confidence region, which is a union of rectangles.

    Rectangle i holds the levels from `low[i]` to `high[i]`, and the dispersions from `edges[i]` to
    `edges[i + 1]`. Guarantees are over these rectangles, so they do not depend on grid accuracy.
    """

    level: float
    dispersion: float
    edges: FloatArray  # (rectangles + 1,)
    low: FloatArray  # (rectangles,)
    high: FloatArray

    def shrunk(self, caution: float) -> Self:
        """The region shrunk toward the estimate, to the fraction `caution` of its width."""
        if caution == 1:
            return self
        low, high = (self.level ** (1 - caution) * end**caution for end in (self.low, self.high))
        poisson = 1 / max(self.level, 1e-9)  # the offset makes the variance shrink in proportion
        edges = (poisson + self.dispersion) ** (1 - caution) * (poisson + self.edges) ** caution
        return replace(self, edges=np.maximum(edges - poisson, self.edges[0]), low=low, high=high)

    def widened(self, factor: float) -> Self:
        """The region with the variance in excess of the Poisson's multiplied by `factor`."""
        edges = np.append(self.edges[0], self.edges[1:] * factor)
        return replace(self, dispersion=self.dispersion * factor, edges=edges)

    def corners(self) -> tuple[FloatArray, FloatArray]:
        """The level and the dispersion of each rectangle's two most dispersed corners."""
        return np.concatenate([self.low, self.high]), np.tile(self.edges[1:], 2)


def region_of(sample: Sample, alpha: float) -> DemandRegion:
    """The likelihood region at confidence 1 - alpha, covered by rectangles."""
    drop = -np.log(alpha)  # half the chi-squared quantile with 2 degrees of freedom
    size = sample.weights.sum()
    exposure = sample.weights @ sample.factors
    mean = float(sample.weights @ sample.sales / exposure)
    if mean < 1e-9:
        edges = np.full(2, counts.LEAST_EXCESS)
        return DemandRegion(0.0, edges[0], edges, np.zeros(1), np.array([drop / exposure]))

    # The axes are the logs of the level and of the variance's ratio to the Poisson's.
    rough = counts.moment_dispersion(sample.sales, mean * sample.factors, sample.weights)
    reach = min(3 * np.sqrt(2 * drop * (1 / mean + rough) / size), 6)
    above = reach + 2 * sample.weights[sample.sold_out].sum() / size
    across = 1 + 3 * np.sqrt(4 * drop / size) + 2 * sample.sold_out.any()
    ratios = np.log1p(rough * mean) + np.array([-across, across])
    ratios = ratios.clip(np.log1p(counts.LEAST_EXCESS), np.log1p(_MOST_DISPERSION * max(mean, 1)))
    ratios[0] = min(ratios[0], max(ratios[1] - across, np.log1p(counts.LEAST_EXCESS)))
    levels = np.log(mean) + np.array([-reach, above])
    for _ in range(2 + sample.sold_out.any()):
        levels, ratios = (
            np.linspace(levels[0], levels[1], _LEVELS),
            np.linspace(ratios[0], ratios[1], _DISPERSIONS),
        )
        dispersions = np.expm1(ratios) / mean
        fits = _log_likelihood(sample, np.exp(levels), dispersions)
        margins = fits - fits.max() + drop
        grid, rows = levels, _around((margins >= 0).any(axis=1))
        levels, ratios = levels[_around((margins >= 0).any(axis=0))], ratios[rows]

    row, column = np.unravel_index(fits.argmax(), fits.shape)
    level = _polished(sample, float(np.exp(grid[column])), dispersions[row])
    kept = slice(rows[0], rows[1] + 1)
    low, high = (
        _first_crossing(grid, margins[kept]),
        _first_crossing(grid[::-1], margins[kept, ::-1]),
    )
    low, high = np.exp(np.fmin(low[:-1], low[1:])), np.exp(np.fmax(high[:-1], high[1:]))
    low, high = np.fmin(low, level), np.fmax(high, level)
    return DemandRegion(level, float(dispersions[row]), dispersions[kept], low, high)


def _log_likelihood(sample: Sample, levels: FloatArray, dispersions: FloatArray) -> FloatArray:
    """(dispersions, levels): the weighted log-likelihood, up to a constant."""
    sales, factors, weights, sold_out = sample
    shapes, uncensored = 1 / dispersions[:, None], weights * ~sold_out
    fits = (special.gammaln(sales + shapes) - special.gammaln(shapes)) @ uncensored
    distinct, group = np.unique(factors, return_inverse=True)
    scales = dispersions[:, None, None] * levels[:, None] * distinct
    fits = fits[:, None] - np.log1p(1 / scales) @ np.bincount(group, uncensored * sales)
    fits -= shapes * (np.log1p(scales) @ np.bincount(group, uncensored))
    if sold_out.any():
        censored = np.column_stack([sales, factors])[sold_out]
        distinct_rows, group = np.unique(censored, axis=0, return_inverse=True)
        tails = counts.at_least(
            distinct_rows[:, 0], levels[:, None] * distinct_rows[:, 1], dispersions[:, None, None]
        )
        fits += np.log(np.maximum(tails, 1e-300)) @ np.bincount(group.ravel(), weights[sold_out])
    return fits


def _around(inside: BoolArray) -> list[int]:
    """The indices just before the first True and just after the last, clipped to the array."""
    indices = np.flatnonzero(inside)
    return [max(indices[0] - 1, 0), min(indices[-1] + 1, len(inside) - 1)]


def _first_crossing(grid: FloatArray, margins: FloatArray) -> FloatArray:
    """(rows,): where each row first reaches 0, by interpolation; NaN if it never does."""
    rows, first = np.arange(len(margins)), np.argmax(margins >= 0, axis=1)
    before = np.maximum(first - 1, 0)
    inner, outer = margins[rows, first], margins[rows, before]
    share = inner / np.where(first > 0, inner - outer, np.inf)
    return np.where(inner >= 0, grid[first] + share * (grid[before] - grid[first]), np.nan)


def _polished(sample: Sample, level: float, dispersion: float) -> float:
    """Refine a nearby level to the maximum likelihood estimate at this dispersion."""
    for _ in range(3):
        demand = sample.completed(level, dispersion) if sample.sold_out.any() else sample.sales
        precision = sample.weights / (1 + dispersion * level * sample.factors)
        level = float(precision @ demand / (precision @ sample.factors))
    return level
