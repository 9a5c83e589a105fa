"""Likelihoods of observed counts, some of which may be censored, and their maxima."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.families import Family
from prmdp_gym.laws import BLOCK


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
        step = max(BLOCK // (theta.shape[1] * self.values.shape[1]), 1)
        if len(theta) > step:
            blocks = (slice(i, i + step) for i in range(0, len(theta), step))
            return np.concatenate([self.take(b).log_likelihood(family, theta[b]) for b in blocks])
        each = family.per_outcome(theta)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = family.log_pmf(self.values[:, None], each)
            if (bins := self.censored.any(axis=0)).any():
                tails = np.log(family.tail(self.values[:, None, bins], each))
                logs[..., bins] = np.where(self.censored[:, None, bins], tails, logs[..., bins])
        if not self.counts.all():
            logs = np.where(self.counts[:, None] > 0, logs, 0)
        return np.fmax(np.einsum("gpb,gb->gp", logs, self.counts), -np.inf)  # NaN is impossible


def maximum_likelihood(family: Family, data: Histogram) -> FloatArray:
    """The estimate for each row of `data`."""
    if family.dimension == 1:
        theta = _climb(family, data, family.unfold)
    else:
        theta = _mean_and_dispersion(family, data)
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


def _climb(family: Family, data: Histogram, path: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """The peak of a unimodal likelihood along `path`, which maps [0, 1] to parameters."""
    rows, ticks = np.arange(len(data.values)), np.linspace(0, 1, 33)
    low, high = np.zeros(len(rows)), np.ones(len(rows))
    for _ in range(7):  # each round is 16 times finer; rounding hides a peak beyond this
        positions = low[:, None] + (high - low)[:, None] * ticks
        theta = path(positions)
        best = data.log_likelihood(family, theta).argmax(axis=1)
        low, high = (positions[rows, np.clip(best + side, 0, 32)] for side in (-1, 1))
    return theta[rows, best]


def _mean_and_dispersion(family: Family, data: Histogram) -> FloatArray:
    """Without censoring the mean's estimate is the sample mean, whatever the dispersion."""
    weights = data.counts / np.maximum(data.counts.sum(axis=1, keepdims=True), 1)
    mean = (weights * data.values).sum(axis=1, keepdims=True)
    variance = (weights * (data.values - mean) ** 2).sum(axis=1, keepdims=True)
    spread = variance > mean  # otherwise the likelihood peaks at the Poisson limit

    def path(position: FloatArray) -> FloatArray:
        dispersion = spread * np.expm1(25 * position) / (1 + mean)
        return np.stack(np.broadcast_arrays(mean, dispersion), axis=-1)

    theta = _climb(family, data, path)
    for row in np.flatnonzero(data.censored.any(axis=1) & (mean[:, 0] > 0)):
        theta[row] = _censored_peak(family, data.take(slice(row, row + 1)), theta[row])
    return theta


def _censored_peak(family: Family, data: Histogram, start: FloatArray) -> FloatArray:
    from scipy import optimize

    def parameter(point: FloatArray) -> FloatArray:
        return np.array([np.exp(point[0]), point[1] ** 2])

    first = np.array([np.log(start[0]), np.sqrt(start[1])])
    found = optimize.minimize(
        lambda point: -data.log_likelihood(family, parameter(point)[None, None])[0, 0],
        first,
        method="Nelder-Mead",
        bounds=[(-30, 30), (-1e4, 1e4)],
        options={"initial_simplex": first + 0.2 * np.eye(3, 2), "xatol": 1e-7, "maxiter": 2000},
    )
    if not found.success or found.x[0] > first[0] + np.log(1e4):
        raise ValueError("too many samples are censored to tell how large the mean is")
    return parameter(found.x)
