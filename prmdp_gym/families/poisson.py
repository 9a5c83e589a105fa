"""The Poisson family."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.families.base import Family, chebyshev_remainder, times_log


class Poisson(Family):
    """Counts whose variance equals their mean; theta is that mean.

    Example:
        >>> import prmdp_gym
        >>> prmdp_gym.Poisson().probabilities(1.0, outcomes=3).round(4)
        array([0.3679, 0.3679, 0.2642])
    """

    name = "poisson"
    unimodal = True  # its probabilities and its tails are log-concave in theta

    def log_pmf(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        return times_log(x, theta) - theta - special.gammaln(x + 1)

    def mean(self, theta: FloatArray) -> FloatArray:
        return np.asarray(theta)

    def tail(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        return np.where(x <= 0, 1.0, special.gammainc(np.maximum(x, 1), theta))

    def sample(self, theta: FloatArray, rng: np.random.Generator) -> IntArray:
        return rng.poisson(theta)

    def information(self, theta: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / theta

    def from_mean(self, mean: FloatArray) -> FloatArray:
        return mean

    def likelihood_terms(self, estimate: FloatArray) -> tuple[ArrayLike, ...]:
        return estimate, 0.0, 1.0

    def interpolation_error(
        self, low: FloatArray, high: FloatArray, nodes: int, outcomes: int
    ) -> FloatArray:
        """A bound on the interpolation error, from a bound on the derivatives in theta.

        The 1-norm of the k-th derivative is at most the smaller of 2^k and sqrt(k! / rate^k). The
        first bound comes from a k-th difference, and the second from the norm of a Charlier
        polynomial. For a rate far above the last outcome, a third bound is tighter: 2^(k + 1) P(X <
        outcomes).
        """
        inner = (math.lgamma(nodes + 1) - nodes * np.log(np.maximum(low, 1e-300))) / 2
        listed = np.clip(2 * special.gammaincc(outcomes, low), 1e-300, 1)
        bound = np.minimum(nodes * math.log(2) + np.log(listed), inner)
        return chebyshev_remainder(high - low, nodes, bound)
