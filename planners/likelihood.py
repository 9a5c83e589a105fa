"""Likelihoods of observed counts, some of which may be censored, and their maxima."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from planners import peak
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.families import Family
from prmdp_gym.families.base import LogLikelihood
from prmdp_gym.laws import BLOCK

_FEW_ROWS = 8  # that are quicker to fit one by one


class Histogram(NamedTuple):
    """How often each value was seen, with a row for each parameter. Padding has count 0."""

    values: IntArray  # (parameters, bins)
    counts: FloatArray  # (parameters, bins)
    censored: BoolArray  # (parameters, bins): X was at least the value

    @classmethod
    def of(cls, samples: Sequence[np.ndarray], censored: Sequence[np.ndarray]) -> Self:
        tallies = [
            np.unique(2 * np.asarray(values, np.int64) + flags, return_counts=True)
            for values, flags in zip(samples, censored, strict=True)
        ]
        shape = len(tallies), max(1, *(len(keys) for keys, _ in tallies))
        keys, counts = np.zeros(shape, np.int64), np.zeros(shape)
        for row, (seen, times) in enumerate(tallies):
            keys[row, : len(seen)], counts[row, : len(seen)] = seen, times
        return cls(keys // 2, counts, keys % 2 == 1)

    @classmethod
    def expected(cls, family: Family, theta: FloatArray, n: FloatArray) -> Self:
        """The counts to expect at `theta`, which stand in for data known only in summary."""
        counts = family.probabilities(theta, family.reach(theta)) * n[:, None]
        counts[counts < 1e-15] = 0
        values = np.broadcast_to(np.arange(counts.shape[1]), counts.shape)
        return cls(values, counts, np.zeros(counts.shape, bool))

    def take(self, rows: IntArray | slice) -> Self:
        return type(self)(self.values[rows], self.counts[rows], self.censored[rows])

    def log_likelihood(self, family: Family, theta: FloatArray) -> FloatArray:
        """(parameters, points), for `theta` of that shape."""
        if family.shape and len(theta) == 1:
            return self.log_likelihood_of(family, 0)(theta[..., 0], theta[..., 1])
        step = max(BLOCK // (theta.shape[1] * self.values.shape[1]), 1)
        if len(theta) > step:
            blocks = (slice(i, i + step) for i in range(0, len(theta), step))
            return np.concatenate([self.take(b).log_likelihood(family, theta[b]) for b in blocks])
        with np.errstate(divide="ignore", invalid="ignore"):
            if not self.censored.any():
                total = family.log_likelihood(self.values, self.counts, theta)
            else:
                total = family.log_likelihood(self.values, self.counts * ~self.censored, theta)
                bins = self.censored.any(axis=0)
                tails = family.tail(self.values[:, None, bins], family.per_outcome(theta))
                total += special.xlogy((self.counts * self.censored)[:, None, bins], tails).sum(
                    axis=2
                )
        return np.fmax(total, -np.inf)  # NaN is impossible

    def log_likelihood_of(self, family: Family, row: int) -> LogLikelihood:
        """That of one row, as a function of the mean and the dispersion, which broadcast."""
        values, counts, censored = self.values[row], self.counts[row], self.censored[row]
        if not censored.any():
            return family.log_likelihood_of(values, counts)
        exact = family.log_likelihood_of(values, counts * ~censored)
        values, counts = values[censored], counts[censored]

        def function(*parameters: FloatArray) -> FloatArray:
            theta = np.stack(np.broadcast_arrays(*parameters), axis=-1)
            tails = family.tail(values, family.per_outcome(theta))
            return exact(*parameters) + special.xlogy(counts, tails).sum(axis=-1)

        return function


def maximum_likelihood(family: Family, data: Histogram) -> FloatArray:
    """The estimate for each row of `data`."""
    if family.dimension > 1:
        return _mean_and_dispersion(family, data)
    theta = _climb(family, data, family.unfold, 18)
    if not np.isfinite(data.log_likelihood(family, theta[:, None])).all():
        raise ValueError(f"samples holds values that {family!r} cannot produce at any parameter")
    return theta


def observed_information(family: Family, data: Histogram, theta: FloatArray) -> FloatArray:
    """The log-likelihood's curvature in each parameter; infinite if the mean is on a bound."""
    flat = theta.reshape(len(theta), -1)
    low, high = (np.broadcast_to(bound, flat.shape) for bound in family.bounds)
    information = np.empty_like(flat)
    for axis in range(flat.shape[1]):
        room = np.minimum(flat - low, high - flat)[:, axis]
        step = 1e-4 * np.where(room > 1e-3, np.minimum(room, 1 + np.abs(flat[:, axis])), 1e-3)
        middle = np.clip(flat[:, axis], low[:, axis] + step, high[:, axis] - step)
        points = np.repeat(flat[:, None], 3, axis=1)
        points[..., axis] = middle[:, None] + step[:, None] * [-1, 0, 1]
        logs = data.log_likelihood(family, points.reshape(len(flat), 3, *family.shape))
        with np.errstate(invalid="ignore"):
            bend = (2 * logs[:, 1] - logs[:, 0] - logs[:, 2]) / step**2
        information[:, axis] = np.where((bend > 0) & ((room > 0) | (axis > 0)), bend, np.inf)
    return information.reshape(theta.shape)


def _climb(
    family: Family, data: Histogram, path: Callable[[FloatArray], FloatArray], resolution: int
) -> FloatArray:
    """The peak of a unimodal likelihood along `path`, which maps [0, 1] to parameters.

    Ever finer grids narrow it down to `resolution` bits.
    """
    rows, bits = np.arange(len(data.values)), 6 if len(data.values) == 1 else 4
    ticks, start, width = np.arange(2 ** (bits + 1) + 1) / 2 ** (bits + 1), np.zeros(len(rows)), 1.0
    for _ in range(resolution // bits):
        positions = start[:, None] + width * ticks
        logs = data.log_likelihood(family, path(positions))
        best = logs.argmax(axis=1)
        width /= 2**bits
        start = np.minimum(np.maximum(positions[rows, best] - width / 2, 0), 1 - width)
    # A parabola through the best three places the peak more finely than their values can.
    middle = np.minimum(np.maximum(best, 1), len(ticks) - 2)
    left, top, right = logs[rows, middle - 1], logs[rows, middle], logs[rows, middle + 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = middle - best + (right - left) / (2 * top - left - right) / 2
    place = positions[rows, best] + np.where(np.abs(shift) < 1, shift, 0) * width / 2
    return path(np.minimum(np.maximum(place, 0), 1)[:, None])[:, 0]


def _mean_and_dispersion(family: Family, data: Histogram) -> FloatArray:
    """Without censoring the mean's estimate is the sample mean, whatever the dispersion."""
    if len(data.values) <= _FEW_ROWS:
        return np.array([_row_peak(family, data, row) for row in range(len(data.values))])
    weights = data.counts / np.maximum(data.counts.sum(axis=1, keepdims=True), 1)
    mean = (weights * data.values).sum(axis=1, keepdims=True)
    variance = (weights * (data.values - mean) ** 2).sum(axis=1, keepdims=True)
    spread = variance > mean  # otherwise the likelihood peaks at the Poisson limit

    def path(position: FloatArray) -> FloatArray:
        theta = np.empty((*position.shape, 2))
        theta[..., 0], theta[..., 1] = mean, spread / (1 + mean) * np.expm1(20 * position)
        return theta

    theta = _climb(family, data, path, 12)
    for row in np.flatnonzero(data.censored.any(axis=1)).tolist():
        theta[row] = _row_peak(family, data, row)
    return theta


def _row_peak(family: Family, data: Histogram, row: int) -> tuple[float, float]:
    """Starts from the estimate by moments."""
    values, counts, censored = data.values[row], data.counts[row], data.censored[row].any()
    n = max(float(counts.sum()), 1)
    mean = float(counts.dot(values)) / n
    excess = float(counts.dot((values - mean) ** 2)) / n - mean
    if mean == 0 or (excess <= 0 and not censored):
        return mean, 0.0
    found = peak.find(data.log_likelihood_of(family, row), mean, max(excess, 0) / mean**2)
    return found if censored else (mean, found[1])
