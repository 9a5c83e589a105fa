"""Counts that each have a size: binomial trials, or the exposure of a Poisson rate."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from prmdp_gym.arrays import FloatArray


class SizedSamples(NamedTuple):
    """The likelihood of counts with sizes. It is log-concave in the parameter."""

    is_binomial: bool
    total: float  # the sum of the uncensored counts
    size: float  # the sum of their sizes
    at_least: FloatArray = np.zeros(0)  # the censored counts, all above 0
    censored_sizes: FloatArray = np.zeros(0)

    def log_likelihood(self, theta: float) -> float:
        """The log-likelihood, up to an additive constant."""
        counts, sizes = self.at_least, self.censored_sizes
        if self.is_binomial:
            rest = special.xlog1py(self.size - self.total, -theta)
            tails = special.betainc(counts, sizes - counts + 1, theta)
        else:
            rest, tails = -self.size * theta, special.gammainc(counts, sizes * theta)
        with np.errstate(divide="ignore"):
            return float(special.xlogy(self.total, theta) + rest + np.log(tails).sum())

    def score(self, theta: float) -> float:
        """The derivative of the log-likelihood, inside the parameter's bounds."""
        from scipy import stats

        counts, sizes = self.at_least, self.censored_sizes
        if self.is_binomial:
            rest, law = (self.size - self.total) / (1 - theta), stats.binom(sizes, theta)
        else:
            rest, law = self.size, stats.poisson(sizes * theta)
        # For both families, theta times the derivative of P(X >= x) is x P(X = x).
        with np.errstate(invalid="ignore"):
            share = np.nan_to_num(
                np.exp(law.logpmf(counts) - law.logsf(counts - 1)), nan=1, posinf=1
            )
        return float((self.total + counts @ share) / theta - rest)

    def estimate(self) -> float:
        """The maximum likelihood estimate.

        It is bracketed by two closed forms. The lower one treats censored counts as exact. The
        upper one keeps their events, but drops their failures (binomial) or exposure (Poisson).
        """
        from scipy import optimize

        seen = self.total + self.at_least.sum()
        low = seen / (self.size + self.censored_sizes.sum())
        if not len(self.at_least):
            return low
        if self.is_binomial and self.total == self.size:
            return 1.0
        high = seen / (seen + self.size - self.total if self.is_binomial else self.size)
        if self.score(low) <= 0 or self.score(high) >= 0:
            return low if self.score(low) <= 0 else high
        return float(optimize.brentq(self.score, low, high, xtol=1e-15 * low))

    def interval(self, theta: float, radius: float, kind: str) -> tuple[float, float]:
        """The Wald or likelihood-ratio interval around the estimate `theta`.

        An estimate on a bound always gets the likelihood-ratio interval.
        """
        top = 1.0 if self.is_binomial else math.inf
        if kind == "wald" and 0 < theta < top:
            half_width = math.sqrt(radius / self._information(theta))
            return max(theta - half_width, 0.0), min(theta + half_width, top)
        level = self.log_likelihood(theta) - radius / 2
        far = min(2 * (theta + radius / self.size), top)
        while far < top and self.log_likelihood(far) >= level:
            far = min(2 * far, top)
        return self._edge(theta, 0.0, level), self._edge(theta, far, level)

    def _information(self, theta: float) -> float:
        """The observed information."""
        if not len(self.at_least):
            return self.size / (theta * (1 - theta) if self.is_binomial else theta)
        step = 1e-5 * (min(theta, 1 - theta) if self.is_binomial else theta)
        return (self.score(theta - step) - self.score(theta + step)) / (2 * step)

    def _edge(self, inside: float, outside: float, level: float) -> float:
        """Where the log-likelihood falls below `level`, by bisection, rounded outward."""
        for _ in range(80):
            middle = (inside + outside) / 2
            if self.log_likelihood(middle) >= level:
                inside = middle
            else:
                outside = middle
        return outside
