"""The negative binomial D with variance mean + dispersion * mean**2. All arguments broadcast."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from prmdp_gym.arrays import FloatArray

Numbers = FloatArray | float

LEAST_EXCESS = 0.01  # minimum relative excess over the Poisson variance, for numerical accuracy


def at_least(count: ArrayLike, mean: Numbers, dispersion: Numbers, extra: int = 0) -> FloatArray:
    """P(D >= count), for an integer count. `extra` is added to the shape, and the scale is kept."""
    scale = mean * dispersion
    tail = special.betainc(np.maximum(count, 1), 1 / dispersion + extra, scale / (1 + scale))
    return np.where(np.greater(count, 0), tail, 1.0)


def excess(supply: Numbers, mean: Numbers, dispersion: Numbers) -> FloatArray:
    """E max(D - supply, 0): the demand that a supply leaves unmet."""
    whole = np.floor(supply)
    beyond = mean * at_least(whole, mean, dispersion, extra=1)  # E[D; D > whole]
    return np.maximum(beyond - supply * at_least(whole + 1, mean, dispersion), 0)


def chance_of_zero(mean: Numbers, dispersion: Numbers) -> FloatArray:
    """P(D = 0)."""
    return np.exp(-np.log1p(mean * dispersion) / dispersion)


def moment_dispersion(sales: FloatArray, means: FloatArray, weights: FloatArray) -> float:
    """The weighted method-of-moments estimate of the dispersion."""
    surplus = float(weights @ ((sales - means) ** 2 - means))
    scale, largest = float(weights @ means**2), float(means.max())
    return max(surplus / max(scale, 1e-300), LEAST_EXCESS / max(largest, 1e-9))
