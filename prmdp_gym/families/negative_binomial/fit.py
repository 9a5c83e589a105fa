"""The maximum likelihood estimate of (mean, dispersion).

Without censoring the mean's estimate is the sample mean, whatever the dispersion. The likelihood
then has one peak, which is at dispersion 0 unless the sample's variance exceeds its mean.
"""

import numpy as np

from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.families.likelihood import Likelihood
from prmdp_gym.families.maxima import peaks_on_line
from prmdp_gym.families.negative_binomial.newton import find_peak

_FEW_ROWS = 8  # that are quicker to fit one by one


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
    """The best dispersion of many rows at once, searched in log(1 + (1 + mean) * dispersion)."""

    def function(index: IntArray, position: FloatArray) -> FloatArray:
        means = np.broadcast_to(mean[index, None], position.shape)
        return likelihood(rows[index], np.stack([means, np.expm1(position) / (1 + means)], axis=-1))

    grid = np.linspace(0, 20, 21)
    values = function(np.arange(len(rows)), np.tile(grid, (len(rows), 1)))
    return np.expm1(peaks_on_line(function, grid, values, single=True).theta) / (1 + mean)


def _fit_row(likelihood: Likelihood, row: int) -> tuple[float, float]:
    """Newton's method, from the estimate by moments."""
    data = likelihood.data
    values, counts, censored = data.values[row], data.counts[row], data.censored[row].any()
    n = max(float(counts.sum()), 1)
    mean = float(counts.dot(values)) / n
    excess = float(counts.dot((values - mean) ** 2)) / n - mean
    if mean == 0 or (excess <= 0 and not censored):
        return mean, 0.0
    found = find_peak(likelihood.of_row(row), mean, max(excess, 0) / mean**2)
    return found if censored else (mean, found[1])
