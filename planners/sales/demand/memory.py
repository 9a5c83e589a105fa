"""Estimate the smoothing half-life and the drift of the level from past forecast errors."""

from typing import NamedTuple

import numpy as np

from prmdp_gym.arrays import FloatArray

_HALF_LIVES = np.array([3.5, 7, 14, 28, 56, 224])  # days
_PRIOR = np.array([0.05, 0.15, 0.25, 0.25, 0.15, 0.15])
_AHEAD = 14  # a past forecast is scored against the mean of this many days
_SCORED = 182  # periods: older errors say little about today
_SPAN = 28  # days: the time span over which drift is measured
_DRIFTS = np.geomspace(0.02, 1, 18)  # the grid for the posterior of the drift
_STEADY_DRIFT = 0.08  # typical of a product whose sales are steady
_ERRATIC_DRIFT = 0.25  # added, at most, for one whose sales are erratic
_LOG_DRIFT_SD = 0.6  # the prior standard deviation of the log of the drift


class Memory(NamedTuple):
    """The weight of each past period in the forecast, and how far the level may drift."""

    weights: FloatArray  # (periods,), with 1 for the latest
    half_life: float  # in periods
    drift: float  # the standard deviation of the log level around the forecast, over `span`
    span: float  # periods
    periods: int  # the length of the history at the present level


class _Record(NamedTuple):
    """Forecasts of the level at past origins, and their outcomes. The last axis is the origin."""

    forecasts: FloatArray  # (half-lives, origins)
    outcomes: FloatArray  # the mean of the periods that followed
    lengths: FloatArray  # the number of periods in that mean
    seen: FloatArray  # the number of periods before the origin


def memory_of(sales: FloatArray, exposure: FloatArray, ages: FloatArray, days: float) -> Memory:
    """Blend several half-lives, favouring those that would have forecast the product well.

    `exposure` is each period's weekday factor, or 0 on a day off. `days` is a period's length.
    """
    half_lives = _HALF_LIVES / np.cbrt(days)  # a longer period is less noisy, so fewer are needed
    ahead, trading = max(round(_AHEAD / days), 1), exposure > 0.05 * exposure.max()
    sales, exposure = sales[trading], exposure[trading]
    record = _record(sales, exposure, half_lives, ahead)
    trials = record.lengths.sum() / ahead**2  # the number of non-overlapping forecasts

    # Square roots stabilise the variance of counts, and limit the influence of large errors.
    losses = (np.sqrt(record.outcomes) - np.sqrt(record.forecasts)) ** 2 @ record.lengths + 1e-12
    belief = _PRIOR * (losses.min() / losses) ** trials
    belief /= belief.sum()
    decay = 0.5 ** (ages / half_lives[:, None])
    weights = belief @ (decay / decay.sum(axis=1, keepdims=True))
    half_life = float(np.exp(belief @ np.log(half_lives)))
    drift = _drift((sales / exposure)[-_SCORED:], record, belief, trials, half_life)
    return Memory(weights / weights[-1], half_life, drift, max(_SPAN / days, 2), len(ages))


def _record(sales: FloatArray, exposure: FloatArray, half_lives: FloatArray, ahead: int) -> _Record:
    count, least = len(sales), max(ahead // 2, 1)
    origins = np.arange(max(least, 2), count + 1 - least)[-_SCORED:]
    growth = 2.0 ** np.maximum((np.arange(count) - count) / half_lives[:, None], -1000)
    levels = np.cumsum(growth * sales, axis=1) / np.cumsum(growth * exposure, axis=1)
    ends = np.minimum(origins + ahead, count)
    sold, exposed = (np.append(0, np.cumsum(each)) for each in (sales, exposure))
    outcomes = (sold[ends] - sold[origins]) / (exposed[ends] - exposed[origins])
    return _Record(
        levels[:, origins - 1], outcomes, (ends - origins).astype(float), origins.astype(float)
    )


def _drift(
    levels: FloatArray, record: _Record, belief: FloatArray, trials: float, half_life: float
) -> float:
    """The drift's posterior mean, given how far past errors exceeded what noise explains."""
    mean = max(levels.mean(), 1e-9)
    noise = np.mean(np.diff(levels) ** 2) / 2 / mean**2 if len(levels) > 1 else 1.0
    dispersion = max(noise - 1 / mean, 0)
    typical = _STEADY_DRIFT + _ERRATIC_DRIFT * dispersion / (1 + dispersion)
    log_odds = -((np.log(_DRIFTS / typical) / _LOG_DRIFT_SD) ** 2) / 2
    if trials:
        forecasts, lengths = belief @ record.forecasts, record.lengths
        scales = np.maximum((forecasts + record.outcomes) / 2, 1e-9)
        error = lengths @ ((record.outcomes - forecasts) ** 2 / scales) / (lengths @ scales)
        sampling = 1 / lengths + 1 / np.minimum(record.seen, 3 * half_life)
        variances = noise * np.average(sampling, weights=lengths) + _DRIFTS**2
        log_odds -= trials * (np.log(variances) + error / variances) / 2
    return float(np.average(_DRIFTS, weights=np.exp(log_odds - log_odds.max())))
