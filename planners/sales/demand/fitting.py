"""Fit the demand model to a product's history."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planners.sales.demand import cleaning, events
from planners.sales.demand.calendar import Calendar
from planners.sales.demand.change import Change, latest_change
from planners.sales.demand.memory import Memory, memory_of
from planners.sales.demand.model import Demand, Setback
from planners.sales.demand.pattern import (
    local_levels,
    quiet_pattern,
    quiet_weekdays,
    weekly_pattern,
)
from planners.sales.demand.region import Sample, region_of
from planners.sales.history import History, checked
from planners.sales.terms import Terms, checked_events
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

_LONGEST = 730  # periods: older ones would have almost no weight
_CENSORED_RATIO = 1.25  # the assumed ratio of demand to sales if nearly every period sold out
_ORDINARY_RATIO = 0.9  # the highest critical ratio whose order is well below the ceiling
_REVERSAL_CHANCE = 0.5  # the probability that a very recent new level does not last
_LOOK_AHEAD = 400  # periods after the lead time in which events are applied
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
    yearly: IntArray  # the latest index of each undeclared spike that recurs on a date of the year
    inseparable: list[str]  # the events whose effects cannot be told from the ordinary level


def fit_demand(history: History, calendar: Calendar, terms: Terms) -> tuple[Demand, Findings]:
    """Fit a product's demand to its history, and report the irregularities found.

    A product whose records end 28 days (or 4 longer periods) before the file does is discontinued.
    If nearly all recent periods sold out, demand is guessed to be a quarter above the sales.
    """
    sales, sold_out = checked(history)
    ages, weekdays = calendar.ages(history), calendar.weekdays_of(history.dates, len(sales))
    by_day = calendar.period == "day" or calendar.end is None
    shortest = 7 if by_day else 3  # the shortest run of zeros that is not just days off

    declared = checked_events(terms.events)
    names, shares = events.names_of(declared), np.zeros((len(sales), 0))
    if declared:
        shares = events.coverage(declared, history.dates, calendar)
    in_event = shares.sum(axis=1) > 0
    yearly = np.zeros(0, int)
    if calendar.period == "day":
        yearly = cleaning.yearly_spikes(sales, np.asarray(history.dates, "datetime64[D]"), in_event)

    # A period with no stock gives no information about demand.
    offered = np.flatnonzero((sales > 0) | ~sold_out)[-_LONGEST:]
    never_offered = not len(offered)
    if never_offered:
        offered, sold_out = np.arange(len(sales)), np.zeros(len(sales), bool)
    on_sale, launch, idle, dormant, gaps = cleaning.availability(
        sales, offered, in_event, shortest, discontinued_after=21 if by_day else 4
    )

    # Events and nearly closed weekdays are left out of the base level, and then compared with it.
    baseline = events.baseline_of(shares[on_sale], sales[on_sale])
    departs = (shares != baseline)[on_sale]  # (periods on sale, events)
    if baseline is None:
        baseline, departs = np.zeros(len(names)), np.zeros_like(departs)
    unseen = shares[on_sale][sales[on_sale] > 0].any(axis=0) & ~departs.any(axis=0)
    base, compared = on_sale[~departs.any(axis=1)], on_sale[departs.any(axis=1)]
    quiet = {
        day: base[weekdays[base] == day] for day in quiet_weekdays(sales[base], weekdays[base])
    }
    indices = base[~np.isin(weekdays[base], list(quiet))]
    bulk, ordinary = cleaning.bulk_days(sales[indices])
    sales[indices[bulk]] = ordinary

    silent = int(ages[-1])
    longest_pause = -np.diff(ages).min(initial=0)  # between two observations
    ended = silent >= max(28 if by_day else 4, 2 * longest_pause)
    sales, sold_out = sales * (not ended), sold_out & (not ended)
    ages = ages[indices] - ages[indices[-1]]
    demand, mostly_censored, change = _fitted(
        sales[indices], sold_out[indices], weekdays[indices], ages, calendar, terms, shortest
    )
    if quiet or declared:
        levels = _base_levels(demand, sales, sold_out, weekdays, indices)
        for day, on_day in quiet.items():
            demand.factors[day], demand.days_off[day] = quiet_pattern(sales[on_day], levels[on_day])
    if declared:
        means = levels * (demand.factors * demand.trading)[weekdays]
        past = compared[means[compared] > 1e-6]
        sample = Sample(sales[past], means[past], np.ones(len(past)), sold_out[past])
        effects = events.learn(
            names, shares[past], baseline, past, sample, demand.region.dispersion
        )
        coming = events.coverage(declared, calendar.dates(terms.lead_time + _LOOK_AHEAD), calendar)
        demand = demand.with_events(events.outlook_of(effects, coming, baseline))
    on_sale_from = gaps[-1][1] + 1 if gaps else launch
    untried = on_sale_from and np.count_nonzero(on_sale >= on_sale_from) < shortest
    setback = Setback(0.0, _REVERSAL_CHANCE) if untried else _setback(change, shortest)
    findings = Findings(
        bulk=indices[bulk],
        launch=launch,
        idle=idle,
        stopped=dormant == 1,
        silent=silent,
        ended=bool(ended),
        mostly_censored=mostly_censored or never_offered,
        gaps=gaps,
        change=change._replace(start=int(indices[change.start])) if change else None,
        yearly=yearly,
        inseparable=[names[event] for event in np.flatnonzero(unseen)],
    )
    return replace(demand, dormant=dormant, setback=setback), findings


def _base_levels(
    demand: Demand, sales: FloatArray, sold_out: BoolArray, weekdays: IntArray, base: IntArray
) -> FloatArray:
    """(periods,): the level around each past period, from the nearest of the periods `base`."""
    sample = Sample(sales[base], demand.factors[weekdays[base]], np.ones(len(base)), sold_out[base])
    completed = sample.completed(demand.region.level, demand.region.dispersion)
    levels = local_levels(completed, sample.factors * demand.trading[weekdays[base]])
    return np.interp(np.arange(len(sales)), base, levels)


def _setback(change: Change | None, shortest: int) -> Setback | None:
    """The risk that demand is below the forecast after a change of level, if there is one.

    A rise that the forecast follows may be temporary, and a fall that it ignores may be permanent.
    The chance starts at a half, and halves with every 14 days that the new level has lasted.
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
        memory = Memory(ones, len(sales), 0.0, 1.0, len(sales))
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

    Real tails are heavier than the model's, so fitting them would bias the order. Where this holds,
    the fit caps sales at `cleaning.ceiling`, and the excess stays in the forecast as unmet demand.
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
