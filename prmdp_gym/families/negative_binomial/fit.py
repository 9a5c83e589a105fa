"""The maximum likelihood estimate of (mean, dispersion).

Without censoring the mean's estimate is the sample mean, whatever the dispersion. The likelihood
then has one peak, which is at dispersion 0 unless the sample's variance exceeds its mean.
"""

import math
from typing import NamedTuple

import numpy as np

from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.families.likelihood import Likelihood, LogLikelihood
from prmdp_gym.families.maxima import peaks_on_line

_FEW_ROWS = 8  # up to this many rows are faster to fit one by one

# For Newton's method on finite differences.
_GAP = 1e-3
_TICKS = _GAP * np.array([-1.0, 0.0, 1.0])
_CENTRAL = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]]) / [[1], [_GAP], [_GAP**2]]
_ORDERS = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)  # of each field of _Quadratic, in x and y
_DIFFERENCES = np.array([np.kron(_CENTRAL[i], _CENTRAL[j]) for i, j in _ORDERS])
_SETTLED = 1e-4  # a step this short leaves an error of about its square
_FARTHEST = math.log(1e4)  # how far log(mean) may rise above its initial value
_MAX_STEPS = 500


def maximum_likelihood(likelihood: Likelihood) -> FloatArray:
    """(rows, 2): the estimate for each row of the data."""
    data = likelihood.data
    if len(data.values) <= _FEW_ROWS:
        return np.array([_fit_row(likelihood, row) for row in range(len(data.values))])
    weights = data.counts / np.maximum(data.counts.sum(axis=1, keepdims=True), 1)
    mean = (weights * data.values).sum(axis=1)
    variance = (weights * (data.values - mean[:, None]) ** 2).sum(axis=1)
    censored = data.censored.any(axis=1)
    theta = np.column_stack([mean, np.zeros(len(mean))])
    if len(rows := np.flatnonzero((variance > mean) & ~censored)):
        theta[rows, 1] = _dispersions(likelihood, rows, mean[rows])
    for row in np.flatnonzero(censored).tolist():
        theta[row] = _fit_row(likelihood, row)
    return theta


def _dispersions(likelihood: Likelihood, rows: IntArray, mean: FloatArray) -> FloatArray:
    """Fit the dispersion of many rows at once, searching in log(1 + (1 + mean) * dispersion)."""

    def function(index: IntArray, position: FloatArray) -> FloatArray:
        means = np.broadcast_to(mean[index, None], position.shape)
        return likelihood(rows[index], np.stack([means, np.expm1(position) / (1 + means)], axis=-1))

    grid = np.linspace(0, 20, 21)
    values = function(np.arange(len(rows)), np.tile(grid, (len(rows), 1)))
    return np.expm1(peaks_on_line(function, grid, values, single=True).theta) / (1 + mean)


def _fit_row(likelihood: Likelihood, row: int) -> tuple[float, float]:
    """Fit one row by Newton's method, starting from the method-of-moments estimate."""
    data = likelihood.data
    values, counts, censored = data.values[row], data.counts[row], data.censored[row].any()
    n = max(float(counts.sum()), 1)
    mean = float(counts.dot(values)) / n
    excess = float(counts.dot((values - mean) ** 2)) / n - mean
    if mean == 0 or (excess <= 0 and not censored):
        return mean, 0.0
    found = _newton(likelihood.of_row(row), mean, max(excess, 0) / mean**2)
    return found if censored else (mean, found[1])


class _Quadratic(NamedTuple):
    """A function near a point: its value, and its first and second derivatives."""

    value: float
    x: float
    y: float
    xx: float
    xy: float
    yy: float


def _newton(function: LogLikelihood, mean: float, dispersion: float) -> tuple[float, float]:
    """Maximise a log-likelihood by Newton's method, from a guess with a positive mean.

    The coordinates are x = log(mean) and y = log(1 + (1 + initial mean) * dispersion) >= 0. In
    these the contours are nearly circular, and a step of length 1 is large.
    """
    scale = 1 + mean
    x, y = math.log(mean), math.log1p(scale * dispersion)
    current, max_step = _expand(function, scale, x, y), 1.0
    for _ in range(_MAX_STEPS):
        dx, dy = _step(current, y)
        length = math.hypot(dx, dy)
        fraction = min(max_step / length, 1.0) if length else 0.0
        dx, dy, length = fraction * dx, fraction * dy, fraction * length
        if length < _SETTLED:
            return math.exp(x + dx), math.expm1(max(y + dy, 0)) / scale
        trial = _expand(function, scale, x + dx, y + dy)
        if trial.value > current.value:
            x, y, current, max_step = x + dx, y + dy, trial, min(2 * max_step, 1.0)
        else:
            max_step = length / 4
        if x > math.log(mean) + _FARTHEST:
            break
    raise ValueError("too many samples are censored to tell how large the mean is")


def _expand(function: LogLikelihood, scale: float, x: float, y: float) -> _Quadratic:
    """The quadratic model at (x, y), by central differences. Near y = 0 the stencil moves up."""
    drop = max(_GAP - y, 0)
    logs = function(np.exp(x + _TICKS)[:, None], np.expm1(y + drop + _TICKS) / scale)
    f = _Quadratic(*_DIFFERENCES.dot(logs.ravel()).tolist())
    value = f.value - drop * (f.y - drop * f.yy / 2)
    return _Quadratic(value, f.x - drop * f.xy, f.y - drop * f.yy, f.xx, f.xy, f.yy)


def _step(f: _Quadratic, room: float) -> tuple[float, float]:
    """The Newton step for `f`, with dy >= -room. The Hessian is shifted to be negative definite."""
    flattest = (f.xx + f.yy) / 2 + math.hypot((f.xx - f.yy) / 2, f.xy)  # the greater eigenvalue
    shift = max(2 * flattest, 0) + 1e-12 * (1 + abs(f.xx) + abs(f.yy))
    xx, yy = f.xx - shift, f.yy - shift
    dy = max((f.xy * f.x - xx * f.y) / (xx * yy - f.xy**2), -room)
    return -(f.x + f.xy * dy) / xx, dy
