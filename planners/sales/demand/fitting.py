"""Fit the demand model to a product's history."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.sales.demand import cleaning
from planners.sales.demand.calendar import Calendar
from planners.sales.demand.change import Change, latest_change
from planners.sales.demand.memory import Memory, memory_of
from planners.sales.demand.model import Demand, Setback
from planners.sales.demand.pattern import weekly_pattern
from planners.sales.demand.region import Sample, region_of
from planners.sales.history import History, checked
from planners.sales.terms import Terms
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

_LONGEST = 730  # periods: older ones would have almost no weight
_CENSORED_RATIO = 1.25  # the assumed ratio of demand to sales if nearly every period sold out
_ORDINARY_RATIO = 0.9  # the highest critical ratio whose order is well below the ceiling
_REVERSAL_CHANCE = 0.5  # the probability that a very recent new level does not last
_NEGLIGIBLE = 1e-3  # of the largest weight


class Findings(NamedTuple):
    """The irregularities found in a history. Indices count its periods from 0."""

    bulk: IntArray  # the indices of one-off bulk sales
    launch: int  # the index of the first sale after a late launch, or 0
    idle: int  # the number of trailing zeros, if it is implausibly large
    stopped: bool  # whether `idle` is so large that the product counts as discontinued
    silent: int  # the number of periods between the last observation and the end of the file
    ended: bool  # whether `silent` is so large that the product counts as discontinued
    mostly_censored: bool  # whether nearly all recent periods sold out
    gaps: list[tuple[int, int]]  # the first and last index of each interval when it was off sale
    change: Change | None


def fit_demand(history: History, calendar: Calendar, terms: Terms) -> tuple[Demand, Findings]:
    """Fit a product's demand to its history, and report the irregularities found."""
    sales, sold_out = checked(history)
    ages, weekdays = calendar.ages(history), calendar.weekdays_of(history.dates, len(sales))
    by_day = calendar.period == "day" or calendar.end is None
    shortest = 7 if by_day else 3  # the shortest run of zeros that is not just days off

    # A period with no stock gives no information about demand.
    indices = np.flatnonzero((sales > 0) | ~sold_out)[-_LONGEST:]
    never_offered = not len(indices)
    if never_offered:
        indices, sold_out = np.arange(len(sales)), np.zeros(len(sales), bool)
    idle = cleaning.idle_start(sales[indices][::-1], shortest // 2)
    discontinued_after = 21 if by_day else 4  # periods with no sale
    dormant = min(idle / discontinued_after, 1) if idle >= shortest else 0.0
    stopped = dormant == 1
    late = cleaning.idle_start(sales[indices], shortest)
    launch = int(indices[late]) if late else 0
    if stopped:
        indices = indices[-idle:]
    elif dormant:
        indices = indices[late:-idle]
    else:
        indices = indices[late:]
    spells = [indices[start:stop] for start, stop in cleaning.gaps(sales[indices], shortest)]
    gaps = [(int(spell[0]), int(spell[-1])) for spell in spells]
    if spells:
        indices = np.setdiff1d(indices, np.concatenate(spells))
    bulk, ordinary = cleaning.bulk_days(sales[indices])
    sales[indices[bulk]] = ordinary

    silent = int(ages[-1])
    longest_pause = -np.diff(ages).min(initial=0)  # between two observations
    ended = silent >= max(28 if by_day else 4, 2 * longest_pause)
    sales, sold_out = sales[indices] * (not ended), sold_out[indices] & (not ended)
    ages = ages[indices] - ages[indices[-1]]
    demand, mostly_censored, change = _fitted(
        sales, sold_out, weekdays[indices], ages, calendar, terms, shortest
    )
    on_sale_from = gaps[-1][1] + 1 if gaps else launch
    untried = on_sale_from and np.count_nonzero(indices >= on_sale_from) < shortest
    setback = Setback(0.0, _REVERSAL_CHANCE) if untried else _setback(change, shortest)
    findings = Findings(
        bulk=indices[bulk],
        launch=launch,
        idle=idle,
        stopped=stopped,
        silent=silent,
        ended=bool(ended),
        mostly_censored=mostly_censored or never_offered,
        gaps=gaps,
        change=change._replace(start=int(indices[change.start])) if change else None,
    )
    return replace(demand, dormant=dormant, setback=setback), findings


def _setback(change: Change | None, shortest: int) -> Setback | None:
    """The risk that demand is below the forecast after a change of level, if there is one.

    A rise that the forecast follows may be temporary, and a fall that it ignores may be permanent.
    """
    if change is None or change.followed != (change.ratio > 1):
        return None
    chance = _REVERSAL_CHANCE * 0.5 ** (change.periods / (2 * shortest))
    return Setback(1 / change.ratio if change.followed else change.ratio, chance)


def _fitted(
    sales: FloatArray,
    sold_out: BoolArray,
    weekdays: IntArray,
    ages: FloatArray,
    calendar: Calendar,
    terms: Terms,
    shortest: int,
) -> tuple[Demand, bool, Change | None]:
    """Return the demand, whether it is mostly censored, and any change of level.

    Fitting alternates with filling in the demand of sold-out periods. If the forecast follows a
    change of level, the periods before it count only toward the weekly pattern.
    """
    alpha = terms.alpha
    if not sales.any():
        ones = np.ones(len(sales))
        region = region_of(Sample(sales, ones, ones, sold_out), alpha)
        memory = Memory(ones, len(sales), 0.0, 1.0)
        return Demand(calendar, np.ones(7), np.zeros(7), region, memory, len(sales)), False, None
    pattern, uncapped = weekly_pattern(sales, weekdays, ages), sales
    usable = (pattern.trading > 0.5) & ~sold_out
    change = latest_change(sales, pattern.factors[weekdays], usable, shortest)
    start = change.start if change and change.followed else 0
    if _tail_is_irrelevant(terms):
        factors = pattern.factors[weekdays]
        ceilings = np.ceil(cleaning.ceiling(sales / factors) * np.maximum(factors, 1))
        sales = np.minimum(sales, ceilings)
    completed = sales
    for _ in range(3 if sold_out.any() else 1):
        if start or (completed != uncapped).any():
            pattern = weekly_pattern(completed, weekdays, ages, start)
        factors = pattern.factors[weekdays]
        exposure = factors * pattern.trading
        memory = memory_of(completed[start:], exposure[start:], ages[start:], calendar.days)
        weights = np.append(np.zeros(start), memory.weights) * pattern.trading
        weights = weights * weights.sum() / (weights @ weights)  # to Kish's effective sample size
        sample = Sample(sales, factors, weights, sold_out)
        uncensored = weights[~sold_out].sum()
        mostly_censored = bool(sold_out.any() and uncensored < max(2, weights.sum() / 10))
        prepare = _with_pseudo_observations if mostly_censored else _without_old_periods
        region = region_of(prepare(sample), alpha)
        completed = sample.completed(region.level, region.dispersion)

    # The factors were fitted to these same sales, so out-of-sample errors will be larger.
    fitted_share = min(pattern.freedom / pattern.trading.sum(), 0.5)
    region = region.widened((1 + fitted_share) / (1 - fitted_share))
    size = float(weights.sum())
    surplus = float(weights @ (uncapped - sales) / (weights @ factors))  # demand above the ceilings
    demand = Demand(
        calendar, pattern.factors, pattern.days_off, region, memory, size, surplus=surplus
    )
    return demand, mostly_censored, change


def _tail_is_irrelevant(terms: Terms) -> bool:
    """Whether profit is unaffected by how far demand exceeds an ordinary order.

    Real tails are heavier than the model's, so fitting them would bias the order.
    """
    counts_unmet = terms.shortage_cost or terms.stockout_cost or terms.service_level
    return terms.perishable and not counts_unmet and terms.critical_ratio <= _ORDINARY_RATIO


def _without_old_periods(sample: Sample) -> Sample:
    """The sample without the periods that are too old to matter."""
    kept = sample.weights > _NEGLIGIBLE * sample.weights.max()
    return Sample._make(column[kept] for column in sample)


def _with_pseudo_observations(sample: Sample) -> Sample:
    """Add two pseudo-observations above the mean sales: censored data give no upper bound."""
    guess = _CENSORED_RATIO * (sample.weights @ sample.sales) / (sample.weights @ sample.factors)
    sales, factors, weights, sold_out = _without_old_periods(sample)
    return Sample(
        np.append(sales, np.ceil(guess)),
        np.append(factors, 1),
        np.append(weights, 2),
        np.append(sold_out, False),
    )
