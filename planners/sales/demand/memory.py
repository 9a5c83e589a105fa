"""From a product's own past forecast errors: how fast to forget, and how far the level moves."""

from typing import NamedTuple

import numpy as np

from prmdp_gym.arrays import FloatArray

_HALF_LIVES = np.array([3.5, 7, 14, 28, 56, 224])  # days
_PRIOR = np.array([0.05, 0.15, 0.25, 0.25, 0.15, 0.15])
_AHEAD = 14  # days whose mean a past forecast is judged on
_SCORED = 182  # periods: older errors say little of today
_DRIFT = 0.10  # of the level in four weeks, before a product's own errors are seen
_DRIFT_PRIOR = 2  # four-week spans of errors that this is worth
_MOST_DRIFT = 1.0


class Memory(NamedTuple):
    """How the past counts."""

    weights: FloatArray  # (periods,), with 1 for the latest
    half_life: float  # in periods
    drift: float  # the spread of the log of the level, around the forecast, over the next `span`
    span: float  # periods


def memory_of(sales: FloatArray, exposure: FloatArray, ages: FloatArray, days: float) -> Memory:
    """A blend of exponential weights, each as far as it would have forecast the product well.

    `exposure` is each period's weekday factor, or 0 on a day off. A period has so many `days`.
    """
    pace = np.sqrt(days)  # a longer period is less noisy, so fewer of them are needed
    half_lives, ahead = _HALF_LIVES / pace, max(round(_AHEAD / days), 1)
    span = 28 / days
    belief, drift = _PRIOR, _DRIFT
    trading = exposure > 0.05 * exposure.max()
    sales, exposure = sales[trading], exposure[trading]
    origins = np.arange(len(sales) + 1 - max(ahead // 2, 1))[max(ahead // 2, 2) :][-_SCORED:]
    if len(origins) and sales.any():
        forecasts, outcomes, noise, sizes = _past_forecasts(
            sales, exposure, half_lives, origins, ahead
        )
        errors = (np.sqrt(outcomes) - np.sqrt(forecasts)) ** 2  # roots steady the variance
        losses = errors @ sizes + 1e-12
        spans = sizes.sum() / ahead**2  # that do not overlap
        belief = _PRIOR * (losses.min() / losses) ** (spans * _SHARP)
        belief /= belief.sum()
        blend = belief @ forecasts
        scale = np.maximum((blend + outcomes) / 2, 1e-12)
        surplus = sizes @ (((outcomes - blend) ** 2 - noise) / scale) / (sizes @ scale)
        own, worth = max(surplus, 0), len(origins) / max(span, 1)
        drift = np.sqrt((_DRIFT_PRIOR * _DRIFT**2 + worth * own) / (_DRIFT_PRIOR + worth))
    each = 0.5 ** (ages / half_lives[:, None])
    weights = belief @ (each / each.sum(axis=1, keepdims=True))
    half_life = float(np.exp(belief @ np.log(half_lives)))
    return Memory(weights / weights[-1], half_life, min(float(drift), _MOST_DRIFT), span)


_SHARP = 1.0


def _past_forecasts(
    sales: FloatArray, exposure: FloatArray, half_lives: FloatArray, origins: np.ndarray, ahead: int
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Each half-life's level at each origin; what followed, its noise, and its length."""
    growth = 2.0 ** ((np.arange(len(sales)) - len(sales) / 2) / half_lives[:, None])
    forecasts = (np.cumsum(growth * sales, axis=1) / np.cumsum(growth * exposure, axis=1))[
        :, origins - 1
    ]
    ends = np.minimum(origins + ahead, len(sales))
    sold, exposed = (np.concatenate([[0], np.cumsum(each)]) for each in (sales, exposure))
    outcomes = (sold[ends] - sold[origins]) / (exposed[ends] - exposed[origins])
    one_period = np.mean(np.diff(sales / exposure)[-_SCORED:] ** 2) / 2
    noise = one_period * (1 / (ends - origins) + 1 / np.minimum(origins, 3 * half_lives[2]))
    return forecasts, outcomes, noise, (ends - origins).astype(float)
