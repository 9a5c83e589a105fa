"""The negative binomial family, written to stay accurate at its Poisson limit."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.families.base import Family
from prmdp_gym.families.likelihood import Histogram, Likelihood, LogLikelihood
from prmdp_gym.families.negative_binomial.fit import maximum_likelihood
from prmdp_gym.families.negative_binomial.geometry import box_around, octaves
from prmdp_gym.families.rectangles import Rectangle, Surface

_POISSON = 1e-30  # a dispersion that stands in for 0, so that 1 / dispersion is finite
_ELLIPSES = 2.0 ** np.array(
    [0.5, 1, 1.5, 2, 2.4, 2.8, 3.2, 3.6, 4, 5, 7, 10]
)  # parameters of Bernstein ellipses; each gives a valid bound
_WIDTHS, _HEIGHTS = (_ELLIPSES + 1 / _ELLIPSES) / 2, (_ELLIPSES - 1 / _ELLIPSES) / 2


class NegativeBinomial(Family):
    """Over-dispersed counts; theta is (mean, dispersion).

    The variance is mean + dispersion * mean**2, so dispersion 0 is the Poisson distribution.

    Example:
        >>> import prmdp_gym
        >>> prmdp_gym.NegativeBinomial().probabilities((1.0, 1.0), outcomes=3)
        array([0.5 , 0.25, 0.25])
    """

    name = "negative-binomial"
    dimension = 2
    bounds = ((0.0, 0.0), (math.inf, math.inf))
    unimodal = True
    orthogonal = True
    search_limits_in_words = "100 times (1 + the estimate) in each"

    def log_pmf(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        mean, dispersion = _split(theta)
        shrink = (x + 1 / dispersion) * np.log1p(mean * dispersion)
        return _log_rising(x, dispersion) + special.xlogy(x, mean) - special.gammaln(x + 1) - shrink

    def log_likelihood_of(self, x: np.ndarray, counts: FloatArray) -> LogLikelihood:
        """A closed form, in which the only sum over the sample depends on the dispersion alone."""
        n, total = float(counts.sum()), float(counts.dot(x))
        constant = float(counts.dot(special.gammaln(x + 1)))
        short = x.max() < 64  # few enough values to list every term of the rising factorial
        if short:
            larger = n - np.bincount(x, counts).cumsum()[:-1]  # samples above 0, 1, ...
            steps = np.arange(float(len(larger)))

        def function(mean: FloatArray, dispersion: FloatArray) -> FloatArray:
            dispersion = np.maximum(dispersion, _POISSON)
            if short:
                rising = np.log1p(dispersion[..., None] * steps) @ larger
            else:
                rising = _log_rising(x, dispersion[..., None]) @ counts
            shrink = (total + n / dispersion) * np.log1p(mean * dispersion)
            return rising - shrink + (special.xlogy(total, mean) - constant)

        return function

    def mean(self, theta: FloatArray) -> FloatArray:
        return np.asarray(theta)[..., 0]

    def tail(self, x: np.ndarray, theta: FloatArray) -> FloatArray:
        mean, dispersion = _split(theta)
        odds, first = mean * dispersion, np.maximum(x, 1)
        near = dispersion * (1 + mean) < 1e-15
        tail = special.betainc(first, np.where(near, 1, 1 / dispersion), odds / (1 + odds))
        if near.any():
            tail = np.where(near, special.gammainc(first, mean), tail)
        return np.where(x <= 0, 1.0, tail)

    def probabilities(self, theta: ArrayLike, outcomes: int) -> FloatArray:
        theta = np.asarray(theta, dtype=float)
        mean, dispersion = _split(theta.reshape(-1, 2))
        log_zero = -np.log1p(mean * dispersion) / dispersion
        if log_zero.min(initial=0) < -700:  # P(X = 0) underflows, so no product can start there
            return super().probabilities(theta, outcomes)
        x, table = np.arange(outcomes)[:, None], np.empty((outcomes, len(mean)))
        first = mean / (1 + mean * dispersion)  # P(x) / P(x - 1) is linear in 1 / x
        last = first * dispersion
        np.multiply(1 / x[1:], first - last, out=table[1:])
        table[1:] += last
        table[0] = np.exp(log_zero)
        if len(mean) < 200:
            np.cumprod(table, axis=0, out=table)
        else:  # on long rows a loop is several times faster
            for before, row in itertools.pairwise(table):
                row *= before
        table[-1] = 1 - table[:-1].sum(axis=0)
        if (tiny := table[-1] < 1e-9).any():
            table[-1, tiny] = self.tail(x[-1], theta.reshape(-1, 2)[tiny])
        return table.T.reshape(*theta.shape[:-1], outcomes)

    def sample(self, theta: FloatArray, rng: np.random.Generator) -> IntArray:
        mean, dispersion = _split(theta)
        return rng.poisson(rng.gamma(1 / dispersion, mean * dispersion))

    def fit(self, data: Histogram) -> FloatArray:
        return maximum_likelihood(Likelihood(self, data))

    def information(self, theta: FloatArray) -> FloatArray:
        """The Fisher information in the mean and in the dispersion, which are orthogonal."""
        flat = np.reshape(theta, (-1, 2))
        mean, dispersion = _split(flat)
        x = np.arange(self.reach(flat, beyond=1e-10))
        odds = (mean * dispersion)[:, None]
        rising = np.cumsum((x - 1).clip(0) / (1 + (x - 1).clip(0) * dispersion[:, None]), axis=1)
        score = rising - x * mean[:, None] / (1 + odds)  # up to a constant
        mass = self.probabilities(flat, len(x))
        score -= (mass * score).sum(axis=1, keepdims=True)
        with np.errstate(divide="ignore"):
            both = 1 / (mean + dispersion * mean**2), (mass * score**2).sum(axis=1)
        return np.stack(both, axis=-1).reshape(np.shape(theta))

    def from_mean(self, mean: FloatArray) -> FloatArray:
        """The given mean, with twice the variance of a Poisson distribution."""
        return np.stack([mean, 1 / np.where(mean > 0, mean, np.inf)], axis=-1)

    def search_limits(self, estimate: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Limit the region, since data that are mostly zero also fit a huge mean and dispersion."""
        return np.zeros_like(estimate), 100 * (1 + estimate)

    def box_around(
        self, distance: Surface, estimate: FloatArray, n: float, radius: float, limits: FloatArray
    ) -> FloatArray:
        return box_around(distance, estimate, n, radius, limits)

    def standard_cells(self, box: Rectangle) -> Iterable[Rectangle]:
        return octaves(box)

    def interpolation_error(
        self, low: FloatArray, high: FloatArray, nodes: int, outcomes: int
    ) -> FloatArray:
        """A bound on the interpolation error, by analytic continuation.

        If the probabilities have a 1-norm of at most M on a Bernstein ellipse of parameter r,
        interpolation errs by at most 4 M r^(1 - nodes) / (r - 1). Write m for the mean and d for
        the dispersion.

        In the dispersion: on the unit circle, the log of the generating function is minus the
        integral over t in [0, 1] of 1 / (1 / (m u) + t d), where u = 1 - z and Re(1 / u) = 1/2. So
        for complex d with Re(d) >= -1 / (2 m), the function's modulus is at most 1. By Parseval's
        identity, the listed probabilities then have a 1-norm of at most sqrt(outcomes).

        In the mean: for complex m, the 1-norm is (abs(1 + m d) - abs(m) d)^(-1 / d). Since the
        distribution is a gamma mixture of Poissons, the norm is also at most
        (1 - d (abs(m) - Re(m)))^(-1 / d).
        """
        centre, half = (high + low) / 2, (high - low) / 2
        reach, height = half[:, :1] * _WIDTHS, half[:, :1] * _HEIGHTS
        left = centre[:, :1] - reach
        size = np.hypot(left, height)
        with np.errstate(all="ignore"):
            most, cosine = high[:, 1:] + _POISSON, left / size
            mixed = np.log1p(most * (left - size)) / -most
            slowest = (1 + cosine) / np.hypot(centre[:, :1] + reach, height) / 2 + low[:, 1:]
            log_norm = np.fmin(mixed, np.where(left > 0, (1 / cosine - 1) / slowest, np.inf))
            pole = (centre[:, 1] + 0.5 / high[:, 0]) / half[:, 1]
            widest = np.fmin(pole + np.sqrt(pole**2 - 1), 1e10)
            bounds = np.empty_like(low)
            bounds[:, 0] = (np.exp(log_norm) * _ellipse_factors(nodes)).min(axis=1)
            bounds[:, 1] = 4 * math.sqrt(outcomes) * widest ** (1.0 - nodes) / (widest - 1)
        return bounds


@functools.cache
def _ellipse_factors(nodes: int) -> FloatArray:
    return 4 * _ELLIPSES ** (1.0 - nodes) / (_ELLIPSES - 1)


def _split(theta: FloatArray) -> tuple[FloatArray, FloatArray]:
    theta = np.asarray(theta)
    return theta[..., 0], np.maximum(theta[..., 1], _POISSON)


def _log_rising(x: np.ndarray, dispersion: FloatArray) -> FloatArray:
    """The sum over j < x of log(1 + j * dispersion).

    For a small dispersion the log-gammas cancel, so a difference of Stirling series is used.
    """
    size = 1 / dispersion
    small = dispersion < 0.01
    direct = special.gammaln(x + size) - special.gammaln(size) - x * np.log(size)
    if not small.any():
        return direct
    series = (x + size - 0.5) * np.log1p(x * dispersion) - x
    series += _stirling(1 / (x + size)) - _stirling(dispersion)
    return np.where(small, series, direct)


def _stirling(inverse: FloatArray) -> FloatArray:
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square / 1260))
