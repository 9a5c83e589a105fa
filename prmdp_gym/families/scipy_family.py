"""A family from a discrete distribution of scipy.stats."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.families.base import Family
from prmdp_gym.families.maxima import scan_points


class ScipyFamily(Family):
    """A discrete scipy.stats distribution with one unknown shape parameter.

    Args:
        distribution: For example `scipy.stats.geom`.
        parameter: The name of the unknown parameter, for example `"p"`.
        bounds: The closed interval in which it lies.
        fixed: The other arguments of the distribution, for example `loc=-1`.

    Raises:
        ValueError: If the distribution is not discrete, has another unknown parameter, or can be
            negative or undefined within the bounds.

    Example:
        >>> import prmdp_gym
        >>> from scipy import stats
        >>> failures = prmdp_gym.ScipyFamily(stats.geom, "p", bounds=(0.01, 1), loc=-1)
        >>> failures.probabilities(0.5, outcomes=3)
        array([0.5 , 0.25, 0.25])
    """

    def __init__(
        self, distribution: Any, parameter: str, bounds: tuple[float, float], **fixed: float
    ) -> None:
        if not hasattr(distribution, "logpmf") or not hasattr(distribution, "shapes"):
            raise ValueError(
                f"distribution must be a discrete one such as scipy.stats.geom, got {distribution}"
            )
        names = [name.strip() for name in distribution.shapes.split(",")]
        if set(names) - set(fixed) != {parameter}:
            raise ValueError(
                f"parameter must be the one of {names} that is not fixed, got {parameter!r} "
                f"with {sorted(fixed)} fixed"
            )
        fixed = copy.deepcopy(fixed)  # the caller may change an array later
        if not bounds[0] < bounds[1]:
            raise ValueError(f"bounds must be (low, high) with low < high, got {bounds}")
        self.name = distribution.name
        self.bounds = (float(bounds[0]), float(bounds[1]))
        self._distribution, self._parameter, self._fixed = distribution, parameter, fixed
        first, last = self._call("support", scan_points(*self.bounds, per_octave=0.25))
        if not np.min(first) >= 0:
            raise ValueError(
                f"{self.name} must be defined, and never negative, for every {parameter} within "
                f"bounds, the ends included; got bounds={bounds}"
            )
        self.max_outcome = float(np.max(last))

    def log_pmf(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        return self._call("logpmf", theta, x)

    def mean(self, theta: FloatArray) -> FloatArray:
        return self._call("mean", theta)

    def tail(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        return self._call("sf", theta, x - 1)

    def sample(self, theta: FloatArray, rng: np.random.Generator) -> IntArray:
        return self._call("rvs", theta, size=np.shape(theta), random_state=rng)

    def _call(self, method: str, theta: FloatArray, *args: object, **options: object) -> Any:
        function = getattr(self._distribution, method)
        with np.errstate(divide="ignore", invalid="ignore"):
            return function(*args, **{self._parameter: theta}, **self._fixed, **options)

    def __repr__(self) -> str:
        return f"ScipyFamily({self.name}, {self._parameter!r}, bounds={self.bounds})"
