"""What a family must provide, and numerical defaults for everything else."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray, distinct
from prmdp_gym.families.likelihood import Histogram, Likelihood, LogLikelihood
from prmdp_gym.families.maxima import Peaks, peaks_on_line, scan_points
from prmdp_gym.families.rectangles import Rectangle, Surface

LONGEST_TABLE = 2**20  # the most outcomes that a numerical default will list

# These depend on log_pmf, so a subclass that overrides it must not inherit their closed forms.
_DERIVED = (
    "unimodal", "orthogonal", "tail", "log_likelihood_of", "sample", "fit", "information",
    "from_mean", "likelihood_terms", "interpolation_error", "probabilities", "search_limits",
    "box_around", "standard_cells",
)  # fmt: skip


class Family(ABC):
    """A parametric distribution on 0, 1, 2, ...

    A new family sets `bounds` and writes `log_pmf` and `mean`. The other methods have numerical
    defaults; override them with closed forms for speed. Every method broadcasts over `theta`,
    whose last axis holds the parameters if there are two. A subclass of a built-in family that
    overrides `log_pmf` goes back to the numerical defaults.

    The methods must be smooth in `theta`, and defined on the closed bounds, which may be as wide as
    you like. A family must not change once it is in use. Planners refuse a family whose
    probabilities do not sum to 1 or are discontinuous in `theta`. If a reward depends on the mean,
    they also refuse a `mean` that contradicts the probabilities.

    Planners interpolate the probabilities in `theta`. They measure the error of that
    interpolation, unless `interpolation_error` bounds it. The error cannot fall below the rounding
    error of `log_pmf`, and the Plan has a note if that keeps it from reaching `tol`.

    Attributes:
        name: The name of the family in results.
        dimension: The number of parameters, 1 or 2.
        bounds: The closed interval (low, high). With two parameters it is
            ((low of the first, low of the second), (high of the first, high of the second)).
        max_outcome: The largest value of X.
        unimodal: Whether every likelihood is known to have one peak. If False, fitting
            searches for several.
        orthogonal: Whether the Fisher information of two parameters is known to be diagonal.

    Example:
        >>> import numpy as np, prmdp_gym
        >>> from scipy import special
        >>> class Geometric(prmdp_gym.Family):
        ...     bounds = (0.01, 1.0)
        ...     def log_pmf(self, x, theta):
        ...         return np.log(theta) + special.xlog1py(x, -theta)
        ...     def mean(self, theta):
        ...         return (1 - theta) / theta
        >>> Geometric().probabilities(0.5, outcomes=3)
        array([0.5 , 0.25, 0.25])
    """

    name: str = "custom"
    dimension: int = 1
    bounds: tuple[Any, Any] = (0.0, math.inf)
    max_outcome: float = math.inf
    unimodal: bool = False
    orthogonal: bool = False
    search_limits_in_words: str = "the family's search limits"

    def __init_subclass__(cls, **options: Any) -> None:
        """Restore the numerical defaults if a built-in family's subclass overrides `log_pmf`."""
        super().__init_subclass__(**options)

        def owner(name: str) -> type:
            return next(parent for parent in cls.__mro__ if name in vars(parent))

        if owner("log_pmf").__module__.startswith(f"{__package__}."):
            return
        for name in _DERIVED:
            if owner(name) is not Family and owner(name).__module__.startswith(f"{__package__}."):
                setattr(cls, name, vars(Family)[name])

    @abstractmethod
    def log_pmf(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        """log P(X = x)."""

    @abstractmethod
    def mean(self, theta: FloatArray) -> FloatArray:
        """E[X]."""

    def tail(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        """P(X >= x)."""
        outcomes = np.arange(np.max(x))
        with np.errstate(divide="ignore", invalid="ignore"):
            mass = np.exp(self.log_pmf(outcomes, self.per_outcome(theta)))
        return np.maximum(1 - (mass * (outcomes < np.asarray(x)[..., None])).sum(axis=-1), 0)

    def log_likelihood(self, x: np.ndarray, counts: FloatArray, theta: FloatArray) -> FloatArray:
        """The log-likelihood of several samples, each at several parameters: (rows, points).

        Sample i holds the value `x[i, j]` with frequency `counts[i, j]`, and `theta` is
        (rows, points).
        """
        logs = self.log_pmf(x[:, None], self.per_outcome(theta))
        return np.einsum("rpb,rb->rp", np.where(counts[:, None] > 0, logs, 0), counts)

    def log_likelihood_of(self, x: np.ndarray, counts: FloatArray) -> LogLikelihood:
        """The log-likelihood of one sample, as a function with an argument for each parameter.

        The sample holds the value `x[j]` with frequency `counts[j]`. The function broadcasts.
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
        cumulative = np.cumsum(self.probabilities(values, self.reach(values)), axis=-1)
        # Row i is shifted into [i, i + 1], so that one search covers every row.
        shifted = (np.minimum(cumulative, 1) + np.arange(len(values))[:, None])[:, :-1]
        found = np.searchsorted(shifted.ravel(), index + rng.random(len(index)), side="right")
        return (found - index * shifted.shape[1]).reshape(shape)

    def fit(self, data: Histogram) -> FloatArray:
        """The maximum likelihood estimate for each row of `data`, by a global search.

        Raises:
            ValueError: If no parameter can produce the data, or the likelihood has no maximum.
        """
        likelihood = Likelihood(self, data)
        best = likelihood.peaks().highest()
        if not np.isfinite(best.value).all():
            raise ValueError(f"samples holds values that {self!r} cannot produce at any parameter")
        scanned = np.array([axis[[0, -1]] for axis in likelihood.scan_axes()]).T
        theta = best.theta.reshape(-1, 1, self.dimension)[data.counts.any(axis=1)]
        if (np.isclose(theta, scanned, rtol=1e-3) & np.isinf(self.limits)).any():
            raise ValueError(
                f"the likelihood of the samples under {self!r} has no peak: it goes on rising, or "
                "stays level, as a parameter grows without end; give the family finite bounds"
            )
        return best.theta

    def information(self, theta: FloatArray) -> FloatArray:
        """The Fisher information of one sample in each parameter; infinite on a bound."""
        matrix = self._expected_information(theta)
        return np.diagonal(matrix, axis1=1, axis2=2).reshape(np.shape(theta))

    def information_matrix(self, theta: FloatArray) -> FloatArray:
        """(parameters, dimension, dimension): the Fisher information at each of `theta`."""
        if self.shape and not self.orthogonal:
            return self._expected_information(theta)
        diagonal = np.reshape(self.information(theta), (-1, self.dimension, 1))
        return np.where(np.eye(2, dtype=bool), diagonal, 0.0) if self.shape else diagonal

    def from_mean(self, mean: FloatArray) -> FloatArray:
        """The parameter whose mean is nearest to `mean`.

        With two parameters, only one is varied; the other stays in the middle of its bounds.
        """
        wanted = np.ravel(mean)
        middle = np.array([_middle(*ends) for ends in self.limits.T.tolist()])
        found = [self._matching(wanted, middle, axis) for axis in range(self.dimension)]
        best = Peaks(*map(np.concatenate, zip(*found, strict=True))).highest()
        return best.theta.reshape(np.shape(mean) + self.shape)

    def likelihood_terms(self, estimate: FloatArray) -> tuple[ArrayLike, ...] | None:
        """(a, b, c), if one sample's mean log-likelihood is a log(t) + b log(1 - t) - c t.

        Otherwise None. A family that has these terms is estimated by applying `from_mean` to the
        sample mean.
        """
        return None

    def interpolation_error(
        self, low: FloatArray, high: FloatArray, nodes: int, outcomes: int
    ) -> FloatArray | None:
        """A proven bound on the error of Chebyshev interpolation in theta, summed over outcomes.

        There is one entry for each cell [low, high] and parameter; the mean must be linear in
        theta.

        Planners also measure the error, from the last Chebyshev terms and from the residuals at
        each cell's ends and at every scale within it. They use this bound unless the measurement
        contradicts it. Without a bound they use ten times the measured error, and the Plan says so
        in a note.
        """
        return None

    def search_limits(self, estimate: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The lower and upper limits at which a confidence region around `estimate` is cut off."""
        low, high = (np.full(estimate.shape, bound, float) for bound in self.bounds)
        return low, high

    def box_around(
        self, distance: Surface, estimate: FloatArray, n: float, radius: float, limits: FloatArray
    ) -> FloatArray | None:
        """(2, 2): the corners of a box that contains a two-parameter likelihood region.

        Override this if there is a fast way to find one. If it returns None, planners find a box
        from the peaks of the likelihood.
        """
        return None

    def standard_cells(self, box: Rectangle) -> Iterable[Rectangle]:
        """Cells that cover `box`. Cells from a fixed grid let regions share cached tables."""
        return [box]

    def expected_histogram(self, theta: FloatArray, n: FloatArray) -> Histogram:
        """The expected counts of `n` samples at each of `theta`, used when data were not kept."""
        counts = self.probabilities(theta, self.reach(theta)) * n[:, None]
        counts[counts < 1e-15] = 0
        values = np.broadcast_to(np.arange(counts.shape[1]), counts.shape)
        return Histogram(values, counts, np.zeros(counts.shape, bool))

    @property
    def limits(self) -> FloatArray:
        """(2, dimension): `bounds` as an array. Raises ValueError if they are invalid."""
        if self.dimension not in (1, 2):
            raise ValueError(f"{self!r} must have dimension 1 or 2, got {self.dimension}")
        limits = np.array(self.bounds, float)
        if limits.shape != (2, *self.shape) or not (limits[0] < limits[1]).all():
            form = "((low, low), (high, high))" if self.shape else "(low, high)"
            raise ValueError(
                f"the bounds of {self!r} must be {form} with low < high, got {self.bounds}"
            )
        return limits.reshape(2, -1)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one parameter."""
        return () if self.dimension == 1 else (self.dimension,)

    def check(self, theta: object, name: str = "theta") -> FloatArray:
        """Convert `theta` to an array, and check that it lies within the bounds."""
        array = checks.floats(name, theta)
        if self.shape and array.shape[-1:] != self.shape:
            raise ValueError(
                f"{name} must have a last axis of {self.dimension} for {self!r}, "
                f"got shape {array.shape}"
            )
        low, high = self.limits.reshape(2, *self.shape)
        inside = np.asarray((array >= low) & (array <= high))
        wanted = f"between {self.bounds[0]} and {self.bounds[1]} for {self!r}"
        checks.everywhere(name, array, inside, wanted)
        return array

    def per_outcome(self, theta: FloatArray) -> FloatArray:
        """`theta` with a new axis, along which it broadcasts against outcomes."""
        theta = np.asarray(theta, dtype=float)
        return theta[..., None, :] if self.shape else theta[..., None]

    def pmf(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        """P(X = x). Raises ValueError where `log_pmf` is NaN."""
        with np.errstate(divide="ignore", invalid="ignore"):
            mass = np.exp(self.log_pmf(x, theta))
        if np.isnan(mass).any():
            raise ValueError(
                f"log_pmf of {self!r} is NaN for some theta in [{np.min(theta)}, {np.max(theta)}]; "
                "narrow its bounds, or write 0 * log(0) with scipy.special.xlogy"
            )
        return mass

    def probabilities(self, theta: ArrayLike, outcomes: int) -> FloatArray:
        """(..., outcomes): P(X = 0), P(X = 1), ..., with the whole tail in the last entry.

        Raises:
            ValueError: If they do not sum to 1.
        """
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
        """How many outcomes to list so that the remaining probability is at most `beyond`."""
        outcomes = 16
        while (
            outcomes <= self.max_outcome and self.tail(np.asarray(outcomes), theta).max() > beyond
        ):
            outcomes *= 2
            if outcomes > LONGEST_TABLE:
                raise ValueError(f"{self!r} has a tail longer than {LONGEST_TABLE} outcomes here")
        return int(min(outcomes, self.max_outcome)) + 1

    def _expected_information(self, theta: FloatArray) -> FloatArray:
        """The Fisher information, from the curvature of the expected log-likelihood."""
        values, index = distinct(np.reshape(theta, (-1, *self.shape)))
        data = self.expected_histogram(values, np.ones(len(values)))
        matrix = Likelihood(self, data).observed_information(values)
        on_bound = (values.reshape(-1, 1, self.dimension) == self.limits).any(axis=1)
        row, axis = np.nonzero(on_bound)
        matrix[row, axis, axis] = np.inf
        return matrix[index]

    def _matching(self, wanted: FloatArray, others: FloatArray, axis: int) -> Peaks:
        """Find the parameters whose means are nearest to `wanted`, varying only one `axis`."""

        def at(points: FloatArray) -> FloatArray:
            theta = np.where(np.arange(self.dimension) == axis, points[..., None], others)
            return theta if self.shape else theta[..., 0]

        def closeness(rows: IntArray, points: FloatArray) -> FloatArray:
            with np.errstate(all="ignore"):
                miss = (self.mean(at(points)) - wanted[rows, None]) / (1 + wanted[rows, None])
                return np.fmax(-(miss**2), -np.inf)

        low, high = self.limits[:, axis]
        grid = scan_points(low, high, per_octave=4)
        values = closeness(np.arange(len(wanted)), grid[None])
        peaks = peaks_on_line(closeness, grid, values, single=True)
        return peaks._replace(theta=at(peaks.theta))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def _middle(low: float, high: float) -> float:
    """The midpoint of an interval or, if it is unbounded, a moderate value inside it."""
    return (low + high) / 2 if math.isfinite(high - low) else min(max(1.0, low + 1), high - 1)


def times_log(x: np.ndarray, y: FloatArray) -> FloatArray:
    """x log(y), with 0 log(0) = 0. Faster than `xlogy` when y is broadcast and has no zeros."""
    return x * np.log(y) if np.all(y) else special.xlogy(x, y)


def chebyshev_remainder(width: FloatArray, nodes: int, log_derivative: FloatArray) -> FloatArray:
    """Bound a cell's interpolation error, given the log of a bound on the `nodes`-th derivative."""
    with np.errstate(divide="ignore"):
        return 2 * np.exp(nodes * np.log(width / 4) - math.lgamma(nodes + 1) + log_derivative)
