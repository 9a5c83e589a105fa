"""Infer the length of a history's periods, and the dates of the periods that follow it."""

from dataclasses import dataclass, field, replace

import numpy as np

from planners.sales.history import DAY, History, Period, period_of_dates, weekday_of
from prmdp_gym.arrays import FloatArray, IntArray

_RECENT = 56  # days used to infer on which weekdays the shop is open


@dataclass(frozen=True, eq=False)
class Calendar:
    """The dates of future periods. Closed days are not periods, so lead times skip them.

    Attributes:
        length: The length of a period.
        end: The last date of the file, or None.
        open_weekdays: The days the shop opens, with 0 for Monday; (0,) if periods are not days.
        known: The first future dates, if they are known, as in a backtest.
    """

    length: Period = field(default_factory=Period)
    end: np.datetime64 | None = None
    open_weekdays: tuple[int, ...] = (0,)
    known: np.ndarray = field(default_factory=lambda: np.array([], "datetime64[D]"))

    @property
    def period(self) -> str:
        """One of "day", "week" and "month", or "period" if the length is different or unknown."""
        return self.length.unit if self.length.step == 1 else "period"

    @property
    def days(self) -> float:
        """The days in a period; 1 if there are no dates."""
        return self.length.days

    def dates(self, count: int) -> np.ndarray | None:
        """(count,): the dates of today and the following periods, or None without dates."""
        if self.end is None:
            return None
        last, steps = self.known[-1] if len(self.known) else self.end, np.arange(1, count + 1)
        if self.period != "day":
            later = self.length.after(last, steps)
        else:
            is_open = [day in self.open_weekdays for day in range(7)]
            later = np.busday_offset(last, steps, roll="backward", weekmask=is_open)
        return np.concatenate([self.known, later])[:count]

    def between(self, past: History, future: History) -> "Calendar":
        """The calendar at the end of `past`, with the open days taken from `future`."""
        if past.dates is None or future.dates is None:
            return self
        dates, known = (np.asarray(each.dates, "datetime64[D]") for each in (past, future))
        days = _open_weekdays(dates) if self.period == "day" else self.open_weekdays
        return replace(self, end=dates[-1], open_weekdays=days, known=known)

    def weekdays(self, count: int) -> IntArray:
        """(count,): the weekday of today, and of the periods after it."""
        return self.weekdays_of(self.dates(count), count)

    def weekdays_of(self, dates: np.ndarray | None, count: int) -> IntArray:
        """(count,): the weekday of each date, or 0 if periods are not days."""
        return np.zeros(count, int) if dates is None or self.period != "day" else weekday_of(dates)

    def ages(self, history: History) -> FloatArray:
        """(periods,): the age of each observation, in periods before the end of the file."""
        if history.dates is None or self.end is None:
            return np.arange(len(history.sales), dtype=float)[::-1]
        days = (self.end - np.asarray(history.dates, "datetime64[D]")).astype(float)
        return np.round(days / self.days)


def calendar_of(history: History) -> Calendar:
    """Infer the calendar from a history's dates."""
    if history.dates is None:
        return Calendar()
    dates = np.asarray(history.dates, "datetime64[D]")
    gaps = np.diff(dates).astype(int)
    if np.isnat(dates).any() or (gaps <= 0).any():
        raise ValueError("dates must be in order, oldest first, with none missing or repeated")
    end = dates[-1] if history.until is None else max(history.until, dates[-1])
    length = history.period or period_of_dates(np.union1d(dates, [end]))
    return Calendar(length, end, _open_weekdays(dates) if length == Period("day") else (0,))


def _open_weekdays(dates: np.ndarray) -> tuple[int, ...]:
    """The open weekdays. One is closed if it is absent twice and far rarer than the others."""
    recent = dates[dates > dates[-1] - _RECENT * DAY]
    seen = np.bincount(weekday_of(recent), minlength=7)
    passed = np.bincount(weekday_of(np.arange(recent[0], recent[-1] + DAY)), minlength=7)
    regular = (seen >= 0.75 * passed)[seen > 0].mean() > 0.5  # else gaps are not closures
    closed = regular & (passed - seen >= 2) & (4 * seen <= seen.max())
    return tuple(np.flatnonzero(~closed).tolist())
