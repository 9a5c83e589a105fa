"""From a history to its demand."""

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

_LONGEST = 730  # periods: older ones would have next to no weight
_UNSEEN = 1.25  # times the sales: the guess at demand where nearly every period sold out
_ORDINARY_RATIO = 0.9  # the highest critical ratio whose order is well below the ceiling
_PASSING = 0.5  # the chance that a level which has only just begun does not last
_NEGLIGIBLE = 1e-3  # of the largest weight


class Findings(NamedTuple):
    """What was not ordinary in a history. Places count its periods from 0."""

    bulk: IntArray  # places
    launch: int  # the place of the first sale if it came late, or 0
    idle: int  # the periods at the end with no sale, if they are too many for luck
    stopped: bool  # whether they are so many that the product counts as discontinued
    silent: int  # the periods between the last figure and the end of the file
    ended: bool  # whether those are so many that it counts as discontinued
    hardly_known: bool  # whether nearly all recent periods sold out
    gaps: list[tuple[int, int]]  # the first and last place of each spell off sale
    change: Change | None


def fit_demand(history: History, calendar: Calendar, terms: Terms) -> tuple[Demand, Findings]:
    """A product's demand, from its own history alone."""
    sales, sold_out = checked(history)
    ages, weekdays = calendar.ages(history), calendar.weekdays_of(history.dates, len(sales))
    by_day = calendar.period == "day" or calendar.end is None
    shortest = 7 if by_day else 3  # a run of zeros that is more than a few days off

    # A period with nothing to sell says nothing of demand.
    places = np.flatnonzero((sales > 0) | ~sold_out)[-_LONGEST:]
    never_offered = not len(places)
    if never_offered:
        places, sold_out = np.arange(len(sales)), np.zeros(len(sales), bool)
    idle = cleaning.idle_start(sales[places][::-1], shortest // 2)
    discontinued_after = 21 if by_day else 4  # periods with no sale
    dormant = min(idle / discontinued_after, 1) if idle >= shortest else 0.0
    stopped = dormant == 1
    late = cleaning.idle_start(sales[places], shortest)
    launch = int(places[late]) if late else 0
    if stopped:
        places = places[-idle:]
    elif dormant:
        places = places[late:-idle]
    else:
        places = places[late:]
    spells = [places[start:stop] for start, stop in cleaning.gaps(sales[places], shortest)]
    gaps = [(int(spell[0]), int(spell[-1])) for spell in spells]
    if spells:
        places = np.setdiff1d(places, np.concatenate(spells))
    bulk, ordinary = cleaning.bulk_days(sales[places])
    sales[places[bulk]] = ordinary

    silent = int(ages[-1])
    longest_pause = -np.diff(ages).min(initial=0)  # between two figures
    ended = silent >= max(28 if by_day else 4, 2 * longest_pause)
    sales, sold_out = sales[places] * (not ended), sold_out[places] & (not ended)
    ages = ages[places] - ages[places[-1]]
    demand, hardly_known, change = _fitted(
        sales, sold_out, weekdays[places], ages, calendar, terms, shortest
    )
    on_sale_from = gaps[-1][1] + 1 if gaps else launch
    untried = on_sale_from and np.count_nonzero(places >= on_sale_from) < shortest
    setback = Setback(0.0, _PASSING) if untried else _setback(change, shortest)
    findings = Findings(
        bulk=places[bulk],
        launch=launch,
        idle=idle,
        stopped=stopped,
        silent=silent,
        ended=bool(ended),
        hardly_known=hardly_known or never_offered,
        gaps=gaps,
        change=change._replace(place=int(places[change.place])) if change else None,
    )
    return replace(demand, dormant=dormant, setback=setback), findings


def _setback(change: Change | None, shortest: int) -> Setback | None:
    """The risk that demand is below the forecast after a change of level, if there is one.

    A rise that the forecast follows may pass, and a fall that it does not yet follow may last.
    """
    if change is None or change.followed != (change.ratio > 1):
        return None
    chance = _PASSING * 0.5 ** (change.periods / (2 * shortest))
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
    """The demand, whether it is hardly known, and any change of level.

    Fitting alternates with filling in the demand of sold-out periods. If the forecast follows a
    change of level, the periods before it count only toward the weekly pattern.
    """
    alpha = terms.alpha
    if not sales.any():
        ones = np.ones(len(sales))
        region = region_of(Sample(sales, ones, ones, sold_out), alpha)
        memory = Memory(ones, len(sales), 0.0, 1.0)
        return Demand(calendar, np.ones(7), np.zeros(7), region, memory, len(sales)), False, None
    pattern, whole = weekly_pattern(sales, weekdays, ages), sales
    usable = (pattern.trading > 0.5) & ~sold_out
    change = latest_change(sales, pattern.factors[weekdays], usable, shortest)
    start = change.place if change and change.followed else 0
    if _tail_is_irrelevant(terms):
        factors = pattern.factors[weekdays]
        ceilings = np.ceil(cleaning.ceiling(sales / factors) * np.maximum(factors, 1))
        sales = np.minimum(sales, ceilings)
    completed = sales
    for _ in range(3 if sold_out.any() else 1):
        if start or (completed != whole).any():
            pattern = weekly_pattern(completed, weekdays, ages, start)
        factors = pattern.factors[weekdays]
        exposure = factors * pattern.trading
        memory = memory_of(completed[start:], exposure[start:], ages[start:], calendar.days)
        weights = np.append(np.zeros(start), memory.weights) * pattern.trading
        weights = weights * weights.sum() / (weights @ weights)  # to Kish's effective sample size
        sample = Sample(sales, factors, weights, sold_out)
        uncensored = weights[~sold_out].sum()
        hardly_known = bool(sold_out.any() and uncensored < max(2, weights.sum() / 10))
        region = region_of(_with_a_guess(sample) if hardly_known else _weighty(sample), alpha)
        completed = sample.completed(region.level, region.dispersion)

    # The factors were fitted to these same figures, so new ones will stray further from them.
    fitted_share = min(pattern.freedom / pattern.trading.sum(), 0.5)
    region = region.widened((1 + fitted_share) / (1 - fitted_share))
    size = float(weights.sum())
    surplus = float(weights @ (whole - sales) / (weights @ factors))  # demand above the ceilings
    demand = Demand(
        calendar, pattern.factors, pattern.days_off, region, memory, size, surplus=surplus
    )
    return demand, hardly_known, change


def _tail_is_irrelevant(terms: Terms) -> bool:
    """Whether the profit is the same however far demand goes beyond an ordinary order.

    Real tails are heavier than the model's, so fitting them would misplace the order.
    """
    counts_unmet = terms.shortage_cost or terms.stockout_cost or terms.service_level
    return terms.perishable and not counts_unmet and terms.critical_ratio <= _ORDINARY_RATIO


def _weighty(sample: Sample) -> Sample:
    """The sample without the periods that are too old to matter."""
    kept = sample.weights > _NEGLIGIBLE * sample.weights.max()
    return Sample._make(column[kept] for column in sample)


def _with_a_guess(sample: Sample) -> Sample:
    """The sample and two made-up periods a little above its sales, which alone set no limit."""
    guess = _UNSEEN * (sample.weights @ sample.sales) / (sample.weights @ sample.factors)
    sales, factors, weights, sold_out = _weighty(sample)
    return Sample(
        np.append(sales, np.ceil(guess)),
        np.append(factors, 1),
        np.append(weights, 2),
        np.append(sold_out, False),
    )
