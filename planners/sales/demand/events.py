"""Declared promotions and holidays: which periods they cover, and how they change demand.

An event with effect e that covers a share s of a period's days multiplies that period's mean demand
by 1 + s (e - 1). The multipliers of simultaneous events are multiplied together.

The level is fitted to the periods of one mix of events, the baseline. That is normally no event at
all. If a product hardly ever sold outside one event, the baseline is that event instead, and its
absence is what has to be learnt. Effects are always stated relative to a period with no event.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.sales.demand.calendar import Calendar
from planners.sales.demand.region import Sample
from planners.sales.terms import CalendarEvent
from prmdp_gym.arrays import FloatArray, IntArray

_PRIOR_VARIANCE = 1.0  # of an effect, around 1
_LEAST_EFFECT = 1e-3
_UNKNOWN_ERROR = 0.5  # the standard deviation of the log of an effect that was never observed
_TYPICAL_SPREAD = 0.3  # of an effect between occurrences, relative to its mean
_SPREAD_PRIOR = 2  # the weight of that typical spread, in occurrences
_FEWEST = 3  # periods from which a level can be fitted
_ROUNDS = 4  # of fitting each effect in turn, given the others


class Effect(NamedTuple):
    """What was learnt about one event."""

    name: str
    multiplier: float = 1.0
    error: float = _UNKNOWN_ERROR  # the standard deviation of its log, at the next occurrence
    periods: int = 0  # the past periods that it was learnt from
    exclusive: bool = False  # whether too little sold without it for the multiplier to be measured


class Outlook(NamedTuple):
    """The coming events. Mix 0 is the baseline, and follows the last period of `mixes`."""

    effects: tuple[Effect, ...] = ()
    shares: FloatArray = np.zeros((1, 0))  # (mixes, events): the distinct rows of `coverage`
    mixes: IntArray = np.zeros(0, int)  # (periods,): the mix in each coming period

    def multipliers(self, shocks: FloatArray | float = 0.0) -> FloatArray:
        """(..., mixes): relative to the baseline, with effects off by `shocks` standard errors."""
        logs = np.array([effect.error for effect in self.effects]) * shocks
        effects = np.array([effect.multiplier for effect in self.effects]) * np.exp(logs)
        found = _multipliers(self.shares, effects[..., None, :])
        return found / found[..., :1]

    @property
    def baseline_effect(self) -> float:
        """The mean demand at the baseline, divided by that with no event."""
        effects = np.array([effect.multiplier for effect in self.effects])
        return float(_multipliers(self.shares[0], effects))

    def within(self, periods: int) -> list[Effect]:
        """The effects of the events in this many coming periods."""
        occurs = self.shares[self.mixes[:periods]].any(axis=0)
        return [self.effects[event] for event in np.flatnonzero(occurs)]


def names_of(events: Sequence[CalendarEvent]) -> list[str]:
    """The distinct names, in the order of the columns of `coverage`."""
    return list(dict.fromkeys(event.name for event in events))


def coverage(
    events: Sequence[CalendarEvent], dates: np.ndarray | None, calendar: Calendar
) -> FloatArray:
    """(periods, names): the share of each period's days that each event covers."""
    if dates is None:
        raise ValueError("a calendar of events needs sales with dates, and none were found")
    months = calendar.length.step if calendar.length.unit == "month" else 0
    starts = np.asarray(dates, "datetime64[M]" if months else "datetime64[D]")
    length = months or round(calendar.days)
    if calendar.length.dated_by_end:
        starts = starts - (length - 1)
    bounds = np.array([starts, starts + length], "datetime64[D]")
    origin, names = bounds[0, 0].item(), names_of(events)
    starts, stops = (bounds - bounds[0, 0]).astype(int)
    covered = {name: np.zeros(stops[-1] + 1, bool) for name in names}  # day d is at index d + 1
    for name, first, last in events:
        covered[name][max((first - origin).days, 0) + 1 : max((last - origin).days + 2, 0)] = True
    so_far = np.cumsum(list(covered.values()), axis=1)
    return np.asarray((so_far[:, stops] - so_far[:, starts]) / (stops - starts)).T


def baseline_of(shares: FloatArray, sales: FloatArray) -> FloatArray | None:
    """(names,): the mix of events to fit the level to, or None if none has sold often enough."""
    none = np.zeros(shares.shape[1])
    if not shares.any():
        return none
    is_ordinary = ~shares.any(axis=1)
    commonest = np.eye(len(none))[shares[sales > 0].sum(axis=0).argmax()]
    selling_in_event = np.count_nonzero(sales[(shares == commonest).all(axis=1)])
    if np.count_nonzero(sales[is_ordinary]) < _FEWEST <= selling_in_event:
        return commonest
    only_closures = not sales[~is_ordinary].any()
    is_enough = only_closures or np.count_nonzero(is_ordinary) >= _FEWEST
    return none if is_enough and sales[is_ordinary].any() else None


def learn(
    names: list[str],
    shares: FloatArray,
    baseline: FloatArray,
    indices: IntArray,
    sample: Sample,
    dispersion: float,
) -> list[Effect]:
    """Estimate each effect from the periods `indices` of a history, shrunk toward no effect.

    `shares` is their `coverage`, and `sample.factors` is their mean demand at the baseline.
    """
    shares = np.abs(shares - baseline)  # the absence of the baseline's event counts as an event
    effects, found = np.ones(len(names)), [Effect(name) for name in names]
    for event in np.tile(np.flatnonzero(shares.any(axis=0)), _ROUNDS):
        on = shares[:, event] > 0
        share = shares[on, event]
        means = sample.factors[on] * _multipliers(shares[on], effects)
        observed = Sample(sample.sales[on], means, share, sample.sold_out[on])
        sales = observed.completed(1.0, dispersion) if observed.sold_out.any() else observed.sales
        base = means / (1 + share * (effects[event] - 1))

        # Each run of consecutive periods is one occurrence, with its own least-squares estimate.
        run = np.cumsum(np.diff(indices[on], prepend=indices[on][0]) > 1)
        exposures = np.bincount(run, share**2 * base)
        estimates = 1 + np.bincount(run, share * (sales - base)) / exposures
        noises = np.bincount(run, share**2 * (means + dispersion * means**2)) / exposures**2
        weights = exposures / exposures.sum()
        estimate = weights @ estimates

        # A rise is shrunk on a log scale. A fall is shrunk linearly, since it may be to zero.
        raised = base * max(estimate, 1)
        noise = share**2 @ (raised + dispersion * raised**2) / (share**2 @ raised) ** 2
        trust = _PRIOR_VARIANCE / (_PRIOR_VARIANCE + noise)
        shrunk = estimate**trust if estimate > 1 else 1 + trust * (estimate - 1)
        effects[event] = effect = max(shrunk, _LEAST_EFFECT)
        excess = max(weights @ ((estimates - estimate) ** 2 - noises), 0) / effect**2
        repeats = 1 / (weights @ weights) - 1
        spread = (repeats * excess + _SPREAD_PRIOR * _TYPICAL_SPREAD**2) / (repeats + _SPREAD_PRIOR)
        variance = trust * weights**2 @ noises / effect**2 + spread * (1 + weights @ weights)
        error = float(np.sqrt(np.log1p(variance)))
        multiplier = 1 / effect if baseline[event] else effect
        exclusive = bool(baseline[event] and (shrunk <= _LEAST_EFFECT or not sales.any()))
        found[event] = Effect(names[event], float(multiplier), error, len(share), exclusive)
    return found


def outlook_of(effects: list[Effect], shares: FloatArray, baseline: FloatArray) -> Outlook:
    """The outlook for coming periods with this `coverage`."""
    rows = np.vstack([baseline, shares])
    coming = np.flatnonzero(rows.any(axis=0))
    if not len(coming):
        return Outlook()
    departures = np.abs(rows - baseline)[:, coming]  # so that the baseline is sorted first
    _, first, mixes = np.unique(departures, axis=0, return_index=True, return_inverse=True)
    distinct = rows[first][:, coming]
    return Outlook(tuple(effects[event] for event in coming), distinct, mixes.ravel()[1:])


def _multipliers(shares: FloatArray, effects: FloatArray) -> FloatArray:
    return np.asarray(np.prod(1 + shares * (effects - 1), axis=-1))
