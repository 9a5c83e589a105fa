"""What a family must provide, and numerical defaults for everything else."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray, distinct

LONGEST_TABLE = 2**20  # outcomes that a numerical default will list

LogLikelihood = Callable[..., FloatArray]


class Family(ABC):
    """A parametric distribution on 0, 1, 2, ...

    A new one-parameter family sets `bounds` and writes `log_pmf` and `mean`. The other methods
    have numerical defaults; override them with closed forms for speed. Every method broadcasts
    over `theta`, whose last axis holds the parameters if there are two.
    """

    name: str = "custom"
    dimension: int = 1
    bounds: tuple[Any, Any] = (0.0, math.inf)  # closed; a pair of pairs for two parameters
    max_outcome: float = math.inf

    @abstractmethod
    def log_pmf(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        """log P(X = x)."""

    @abstractmethod
    def mean(self, theta: FloatArray) -> FloatArray:
        """E[X]."""

    def tail(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        """P(X >= x)."""
        outcomes = np.arange(np.max(x))
        mass = self.pmf(outcomes, self.per_outcome(theta))
        return np.maximum(1 - (mass * (outcomes < np.asarray(x)[..., None])).sum(axis=-1), 0)

    def log_likelihood(self, x: np.ndarray, counts: FloatArray, theta: FloatArray) -> FloatArray:
        """(rows, points), when each row saw its `x` its `counts` times; both are (rows, bins)."""
        logs = self.log_pmf(x[:, None], self.per_outcome(theta))
        return np.einsum("rpb,rb->rp", np.where(counts[:, None] > 0, logs, 0), counts)

    def log_likelihood_of(self, x: np.ndarray, counts: FloatArray) -> LogLikelihood:
        """That of one sample, which saw each `x` its `counts` times; both are (bins,).

        The function takes an array for each parameter, and broadcasts them.
        """

        def function(*parameters: FloatArray) -> FloatArray:
            theta = np.stack(np.broadcast_arrays(*parameters), axis=-1)
            logs = self.log_likelihood(x[None], counts[None], theta.reshape(1, -1, *self.shape))
            return logs.reshape(theta.shape[:-1])

        return function

    def sample(self, theta: FloatArray, rng: np.random.Generator) -> IntArray:
        """One draw for each parameter in `theta`."""
        shape = np.shape(theta)[: np.ndim(theta) - len(self.shape)]
        values, index = distinct(np.reshape(theta, (-1, *self.shape)))
        below = np.cumsum(self.probabilities(values, self.reach(values)), axis=-1)
        # Row i is lifted into [i, i + 1], so that one search serves every row.
        lifted = (np.minimum(below, 1) + np.arange(len(values))[:, None])[:, :-1]
        found = np.searchsorted(lifted.ravel(), index + rng.random(len(index)), side="right")
        return (found - index * lifted.shape[1]).reshape(shape)

    def information(self, theta: FloatArray) -> FloatArray:
        """The Fisher information of one sample in each parameter; infinite on a bound."""
        values, index = distinct(np.ravel(theta))
        room = np.minimum(values - self.bounds[0], self.bounds[1] - values)
        step = 1e-5 * np.minimum(room, 1 + np.abs(values))
        x = np.arange(self.reach(values))  # the tail is left out: its rounding would swamp it
        above, below = (self.pmf(x, (values + h)[:, None]) for h in (step, -step))
        with np.errstate(divide="ignore", invalid="ignore"):
            total = ((np.sqrt(above) - np.sqrt(below)) ** 2).sum(axis=-1) / step**2
        return np.where(room > 0, total, np.inf)[index].reshape(np.shape(theta))

    def from_mean(self, mean: FloatArray) -> FloatArray:
        """The parameter whose mean is nearest to `mean`."""
        grid = self.unfold(np.linspace(0, 1, 20_001))
        with np.errstate(all="ignore"):
            means = self.mean(grid)
        order = np.argsort(means)[: np.isfinite(means).sum()]
        return np.asarray(np.interp(mean, means[order], grid[order]))

    def likelihood_terms(self, estimate: FloatArray) -> tuple[ArrayLike, ...] | None:
        """(a, b, c), if one sample's mean log-likelihood is a log(t) + b log(1 - t) - c t.

        A family that has such terms is estimated by `from_mean` of the sample mean.
        """
        return None

    def interpolation_error(
        self, low: FloatArray, high: FloatArray, nodes: int, outcomes: int
    ) -> FloatArray | None:
        """A proven bound on the error of Chebyshev interpolation in theta, summed over outcomes.

        There is one entry for each cell [low, high] and parameter; the mean must be linear in
        theta. Without this bound planners measure the error, and the Plan says so.
        """
        return None

    def search_limits(self, estimate: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The box outside which a confidence region around `estimate` is cut off."""
        low, high = (np.broadcast_to(bound, estimate.shape) for bound in self.bounds)
        return low, high

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one parameter."""
        return () if self.dimension == 1 else (self.dimension,)

    def check(self, theta: object, name: str = "theta") -> FloatArray:
        """`theta` as an array, if it lies within the bounds."""
        array = checks.floats(name, theta)
        if self.shape and array.shape[-1:] != self.shape:
            raise ValueError(
                f"{name} must have a last axis of {self.dimension} for {self!r}, "
                f"got shape {array.shape}"
            )
        inside = np.asarray((array >= self.bounds[0]) & (array <= self.bounds[1]))
        wanted = f"between {self.bounds[0]} and {self.bounds[1]} for {self!r}"
        checks.everywhere(name, array, inside, wanted)
        return array

    def per_outcome(self, theta: FloatArray) -> FloatArray:
        """`theta` with a new axis, along which it broadcasts against outcomes."""
        theta = np.asarray(theta, dtype=float)
        return theta[..., None, :] if self.shape else theta[..., None]

    def unfold(self, position: FloatArray) -> FloatArray:
        """Map [0, 1] onto the bounds of one parameter; an infinite bound is met at about 1e9."""
        low, high = self.bounds
        if math.isfinite(low) and math.isfinite(high):
            return np.clip(low + position * (high - low), low, high)
        if math.isfinite(low):
            return low + np.expm1(21 * position)
        if math.isfinite(high):
            return high - np.expm1(21 * (1 - position))
        return np.sinh(42 * (position - 0.5))

    def pmf(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        """P(X = x)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            mass = np.exp(self.log_pmf(x, theta))
        if np.isnan(mass).any():
            raise ValueError(
                f"log_pmf of {self!r} is NaN for some theta in [{np.min(theta)}, {np.max(theta)}]; "
                "narrow its bounds, or write 0 * log(0) with scipy.special.xlogy"
            )
        return mass

    def probabilities(self, theta: ArrayLike, outcomes: int) -> FloatArray:
        """(..., outcomes): P(X = 0), P(X = 1), ..., with the whole tail in the last entry."""
        theta = np.asarray(theta, dtype=float)
        head = self.pmf(np.arange(outcomes - 1), self.per_outcome(theta))
        last = self.tail(np.asarray(outcomes - 1), theta)
        table = np.concatenate([head, np.asarray(last)[..., None]], axis=-1)
        total = table.sum(axis=-1, keepdims=True)
        if total.size and not np.abs(total - 1).max() < 1e-6:
            raise ValueError(f"the probabilities of {self!r} sum to {total.max()}, not to 1")
        return table / total

    def excess(self, theta: FloatArray, probabilities: FloatArray) -> FloatArray:
        """E[max(X - last, 0)], where `last` is the last outcome of `probabilities`."""
        listed = np.einsum("...x,x->...", probabilities, np.arange(probabilities.shape[-1]))
        return np.maximum(self.mean(theta) - listed, 0)

    def reach(self, theta: FloatArray, beyond: float = 1e-13) -> int:
        """A number of outcomes that leaves out a probability of `beyond` at most."""
        outcomes = 16
        while (
            outcomes <= self.max_outcome and self.tail(np.asarray(outcomes), theta).max() > beyond
        ):
            outcomes *= 2
            if outcomes > LONGEST_TABLE:
                raise ValueError(f"{self!r} has a tail longer than {LONGEST_TABLE} outcomes here")
        return int(min(outcomes, self.max_outcome)) + 1

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def times_log(x: np.ndarray, y: FloatArray) -> FloatArray:
    """x log(y), with 0 log(0) = 0. Unless y holds a 0, it takes one log for each y."""
    return x * np.log(y) if np.all(y) else special.xlogy(x, y)


def chebyshev_remainder(width: FloatArray, nodes: int, log_derivative: FloatArray) -> FloatArray:
    """Interpolation error on a cell, given the log of a bound on derivative number `nodes`."""
    with np.errstate(divide="ignore"):
        return 2 * np.exp(nodes * np.log(width / 4) - math.lgamma(nodes + 1) + log_derivative)
