"""The weekly pattern: each weekday's multiplier of the level, and its probability of a day off."""

from typing import NamedTuple

import numpy as np
from scipy import special

from planners.sales.demand import cleaning, counts
from prmdp_gym.arrays import FloatArray, IntArray

_FACTOR_HALF_LIFE = 180  # days
_OFF_HALF_LIFE = 56  # periods
_OFF_PRIOR = 4  # the largest weight, in periods, of the prior on a weekday's share of days off
_RARE_ZERO = 0.2  # a zero that is likelier than this is ordinary demand
_MAX_P_VALUE = 0.05  # the p-value below which there are more zeros than chance explains
_SMALL_COUNT = 6  # up to this mean sale, zeros are initially treated as ordinary demand
_CLOSED_RUN = 3  # days off in a row on one weekday, after which it counts as closed
_CLOSED_CHANCE = 5e-4  # the p-value for such a run; small because seven weekdays are tested
_NEAR = 29  # periods in the moving average of the level
_QUIET = 0.4  # of a typical weekday's lower quartile: below it, a weekday is nearly closed
_QUIET_WITHIN = 112  # the latest periods, from which that is judged: a lull is not a closure
_QUIET_DAYS = 8  # the latest days of such a weekday, from which its demand is forecast
_STEPS = 3  # of expectation-maximisation


class Pattern(NamedTuple):
    """How demand varies through the week."""

    factors: FloatArray  # (7,)
    days_off: FloatArray  # (7,): the chance that nothing can be sold
    trading: FloatArray  # (periods,): the chance that each past period was not a day off
    freedom: float  # the effective degrees of freedom of the factors, after shrinkage


def weekly_pattern(
    sales: FloatArray, weekdays: IntArray, ages: FloatArray, change: int = 0
) -> Pattern:
    """Fit the weekday factors and the days off, by a few steps of expectation-maximisation.

    The first guess is that every zero is a day off or, where counts are small, that none is.
    `change` is the index at which a new level began. The moving average never crosses it.
    """
    weights = 0.5 ** (ages / _FACTOR_HALF_LIFE)
    is_zero = sales == 0
    trading = 1.0 - is_zero * (sales[~is_zero].mean() > _SMALL_COUNT)
    factors: FloatArray = np.ones(7)
    chances: FloatArray = np.full(7, 0.5)
    closed = _closed_weekdays(is_zero, weekdays)
    eras = [slice(change), slice(change, None)] if change else [slice(None)]
    for _ in range(_STEPS if is_zero.any() else 1):
        exposure = trading * factors[weekdays]
        levels = np.concatenate([local_levels(sales[era], exposure[era]) for era in eras])
        factors, freedom = _factors(sales, levels, weekdays, weights * trading)
        means = levels * factors[weekdays]
        dispersion = counts.moment_dispersion(sales, means, weights * trading)
        zero_chance, prior = counts.chance_of_zero(means, dispersion), chances[weekdays]
        may_be_off = is_zero * (zero_chance < _RARE_ZERO)
        off = may_be_off * prior / (prior + (1 - prior) * zero_chance + 1e-300)
        off *= _has_excess_zeros(is_zero & ~closed[weekdays], zero_chance)
        off[is_zero & closed[weekdays]] = 1
        chances, trading = _chances_off(off, weekdays, ages, closed), 1 - off
    return Pattern(factors, chances, trading, freedom)


def quiet_weekdays(sales: FloatArray, weekdays: IntArray) -> list[int]:
    """The weekdays that are nearly closed: they do sell, but far less than the others.

    Most of such a weekday's recent sales are under 40% of a typical weekday's lower quartile.
    """
    sales, weekdays = sales[-_QUIET_WITHIN:], weekdays[-_QUIET_WITHIN:]
    by_day = {day: np.sort(sales[weekdays == day]) for day in set(weekdays.tolist())}
    limit = _QUIET * np.median([sold[(len(sold) - 1) // 4] for sold in by_day.values()])
    return [
        day
        for day, sold in by_day.items()
        if len(sold) > 1 and 2 * np.count_nonzero(sold >= limit) < np.count_nonzero(sold)
    ]


def quiet_pattern(sales: FloatArray, levels: FloatArray) -> tuple[float, float]:
    """A nearly closed weekday's factor and chance of a day off, from its latest sales."""
    ratios = (sales / levels)[-_QUIET_DAYS:]
    if not ratios.any():
        return 1e-6, 1.0
    factor = np.minimum(ratios[ratios > 0], cleaning.ceiling(ratios)).mean()
    return float(factor), float((ratios == 0).mean())


def _has_excess_zeros(is_zero: np.ndarray, zero_chance: FloatArray) -> bool:
    """Whether there are clearly more zeros than their probabilities explain."""
    return bool(is_zero.any() and special.gammainc(is_zero.sum(), zero_chance.sum()) < _MAX_P_VALUE)


def local_levels(sales: FloatArray, exposure: FloatArray) -> FloatArray:
    """(periods,): the moving average, so that a trend is not mistaken for a weekly pattern."""
    width = min(_NEAR, len(sales))
    first = np.clip(np.arange(len(sales)) - width // 2, 0, len(sales) - width)
    sold, exposed = (np.convolve(each, np.ones(width), "valid") for each in (sales, exposure))
    overall = max(sales.sum(), 1e-9) / max(exposure.sum(), 1e-9)  # counts as one more period
    return ((sold + overall) / (exposed + 1))[first]


def _factors(
    sales: FloatArray, levels: FloatArray, weekdays: IntArray, weights: FloatArray
) -> tuple[FloatArray, float]:
    """Each weekday's ratio to the level, shrunk toward 1, and the degrees of freedom used."""
    exposure = np.bincount(weekdays, weights * levels, 7)
    seen = exposure > 0
    days = np.count_nonzero(seen)
    degrees = weights.sum() ** 2 / (weights @ weights) - days  # degrees of freedom
    if days < 2 or degrees < 1.5:
        return np.ones(7), 0.0
    ratios = np.bincount(weekdays, weights * sales, 7) / np.where(seen, exposure, 1)
    means = levels * ratios[weekdays]
    dispersion = counts.moment_dispersion(sales, means, weights)
    variances = (levels + dispersion * levels**2) * (degrees + days) / degrees
    noise = np.bincount(weekdays, weights**2 * variances, 7)[seen] / exposure[seen] ** 2
    centre = np.average(ratios[seen], weights=1 / noise)
    cochran_q = ((ratios[seen] - centre) ** 2 / noise).sum()
    precision = (1 / noise).sum()
    # The variance between weekdays, by DerSimonian and Laird's estimator.
    between = max(cochran_q - (days - 1), 0) / (precision - (noise**-2).sum() / precision + 1e-300)
    trust, factors = between / (between + noise), np.ones(7)
    factors[seen] += trust * (ratios[seen] / centre - 1)
    return np.maximum(factors / factors[seen].mean(), 1e-6), float(trust.mean() * (days - 1))


def _closed_weekdays(is_zero: np.ndarray, weekdays: IntArray) -> np.ndarray:
    """(7,): whether a weekday has long sold nothing, while the other days sold."""
    closed = np.zeros(7, bool)
    for day in np.unique(weekdays[-7:][is_zero[-7:]]):
        on_day = weekdays == day
        since = np.flatnonzero(on_day & ~is_zero).max(initial=-1) + 1
        run, others = on_day[since:].sum(), is_zero[since:][~on_day[since:]]
        if run >= _CLOSED_RUN - (since == 0) and len(others):
            zero_chance = (others.sum() + 0.25) / (len(others) + 0.5)
            if since:  # zeros are no surprise on a weekday that has always sold rarely
                zero_chance = max(zero_chance, is_zero[:since][on_day[:since]].mean())
            closed[day] = zero_chance**run < _CLOSED_CHANCE
    return closed


def _chances_off(
    off: FloatArray, weekdays: IntArray, ages: FloatArray, closed: np.ndarray
) -> FloatArray:
    """(7,): each weekday's recent share of days off, shrunk toward the median weekday's."""
    weights = 0.5 ** (ages / _OFF_HALF_LIFE)
    seen, missed = np.bincount(weekdays, weights, 7), np.bincount(weekdays, weights * off, 7)
    usual = (seen > 0) & ~closed
    typical = np.median(missed[usual] / seen[usual]) if usual.any() else 0.0
    prior = _prior_periods(missed[usual], seen[usual])
    return np.where(closed, 1.0, (missed + prior * typical) / (seen + prior))


def _prior_periods(missed: FloatArray, seen: FloatArray) -> float:
    """The weight of a beta prior, by moments. It is near 0 if days off depend only on weekday."""
    if not missed.any() or len(seen) < 2 or seen.mean() < 1.5:
        return _OFF_PRIOR
    shares = missed / seen
    within = (missed @ (1 - shares)) / (seen.sum() - len(seen))
    between = shares.var(ddof=1) - within / seen.mean()
    return float(np.clip(within / between, 1e-9, _OFF_PRIOR)) if between > 0 else _OFF_PRIOR
