"""The binomial family."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.families.base import Family, chebyshev_remainder, times_log


class Binomial(Family):
    """The number of successes in `trials` tries; theta is the probability of each.

    Raises:
        ValueError: If `trials` is not a count.

    Example:
        >>> import prmdp_gym
        >>> prmdp_gym.Binomial(2).probabilities(0.5, outcomes=3)
        array([0.25, 0.5 , 0.25])
    """

    name = "binomial"
    bounds = (0.0, 1.0)
    unimodal = True  # its probabilities and its tails are log-concave in theta

    def __init__(self, trials: int) -> None:
        self.max_outcome = checks.integer("trials", trials)

    @property
    def trials(self) -> int:
        return int(self.max_outcome)

    def log_pmf(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        failures = np.maximum(self.trials - x, 0)
        ways = -math.log1p(self.trials) - special.betaln(x + 1, failures + 1)
        ways = np.where(x <= self.trials, ways, -np.inf)
        return ways + times_log(x, theta) + times_log(failures, 1 - theta)

    def mean(self, theta: FloatArray) -> FloatArray:
        return self.trials * np.asarray(theta)

    def tail(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        inside = special.betainc(np.maximum(x, 1), np.maximum(self.trials - x + 1, 1), theta)
        return np.where(x <= 0, 1.0, np.where(x > self.trials, 0.0, inside))

    def sample(self, theta: FloatArray, rng: np.random.Generator) -> IntArray:
        return rng.binomial(self.trials, theta)

    def information(self, theta: FloatArray) -> FloatArray:
        if self.trials == 0:
            return np.zeros_like(theta)
        with np.errstate(divide="ignore", over="ignore"):
            return self.trials / (theta * (1 - theta))

    def from_mean(self, mean: FloatArray) -> FloatArray:
        return np.minimum(mean / max(self.trials, 1), 1.0)

    def likelihood_terms(self, estimate: FloatArray) -> tuple[ArrayLike, ...]:
        return self.trials * estimate, self.trials * (1 - estimate), 0.0

    def interpolation_error(
        self, low: FloatArray, high: FloatArray, nodes: int, outcomes: int
    ) -> FloatArray:
        """A bound on the interpolation error, from a bound on the derivatives in theta.

        The 1-norm of the k-th derivative is at most the smaller of 2^k F and sqrt(k! F / (p (1 -
        p))^k), where F is the falling factorial of the trials. The first bound comes from a k-th
        difference, and the second from the norm of a Krawtchouk polynomial.
        """
        if self.trials < nodes:
            return np.zeros_like(low)
        falling = math.lgamma(self.trials + 1) - math.lgamma(self.trials - nodes + 1)
        variance = np.maximum(np.minimum(low * (1 - low), high * (1 - high)), 1e-300)
        inner = (math.lgamma(nodes + 1) + falling - nodes * np.log(variance)) / 2
        bound = np.minimum(nodes * math.log(2) + falling, inner)
        return chebyshev_remainder(high - low, nodes, bound)

    def __repr__(self) -> str:
        return f"Binomial(trials={self.trials})"
