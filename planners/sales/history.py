"""The sales histories that are read from a file."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")

_DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "period": 1.0}
_NAMES = {
    ("week", 2): "fortnight",
    ("week", 4): "four-week period",
    ("month", 3): "quarter",
    ("month", 12): "year",
}


class Period(NamedTuple):
    """The length of one period: `step` days, weeks or months. Without dates, one "period".

    A period's date is its first day, or its last if `dated_by_end`. Half-months count as 15 days,
    but are dated on two `days_of_month`, where 31 stands for the last day.
    """

    unit: str = "period"
    step: int = 1
    dated_by_end: bool = False
    days_of_month: tuple[int, ...] = ()

    def __str__(self) -> str:
        name = self.unit if self.step == 1 else f"{self.step}-{self.unit} period"
        return "half-month" if self.days_of_month else _NAMES.get((self.unit, self.step), name)

    @property
    def days(self) -> float:
        """The mean number of days in a period; 1 if there are no dates."""
        return _DAYS_IN["month"] / 2 if self.days_of_month else self.step * _DAYS_IN[self.unit]

    def after(self, date: np.datetime64, counts: IntArray) -> np.ndarray:
        """The dates that are `counts` periods after a date. Month ends stay month ends."""
        month = date.astype("datetime64[M]")
        day = 31 if _ends_month(date) else int((date - month) / DAY) + 1
        if self.days_of_month:
            months, half = np.divmod(counts + (day >= self.days_of_month[1]), 2)
            return day_in(month + months, np.take(self.days_of_month, half))
        if self.unit == "month":
            return day_in(month + counts * self.step, day)
        return np.asarray(date + counts * int(self.days) * DAY)

    def fits(self, dates: np.ndarray) -> bool:
        """Whether ascending dates are all exactly a whole number of periods after the first."""
        counts = np.round((dates - dates[0]).astype(int) / self.days).astype(int)
        return bool((self.after(dates[0], counts) == dates).all())


def period_of_dates(dates: np.ndarray) -> Period:
    """Infer the period from distinct, ascending `datetime64[D]`. Irregular dates are days."""
    gaps = np.diff(dates).astype(int)
    if not len(gaps):
        return Period("day")
    months = dates.astype("datetime64[M]")
    days = (dates - months).astype(int) + 1
    days_of_month = np.unique(np.where(_ends_month(dates), 31, days)).tolist()
    if np.ptp(days) == 0 or days_of_month == [31]:
        return Period("month", int(np.gcd.reduce(np.diff(months).astype(int))))
    is_twice_monthly = len(days_of_month) == 2 and 14 <= np.ptp(days_of_month) <= 16
    if is_twice_monthly and len(gaps) >= 3 and np.median(gaps) < 20 and (gaps != 14).any():
        return Period("day", 15, days_of_month=tuple(days_of_month))
    usual = int(np.bincount(gaps).argmax())
    is_weeks = gaps.min() >= 7 and (gaps % 7 == 0).mean() > 0.9
    if (gaps % usual == 0).mean() > 0.9 and (gaps == usual).sum() >= max(len(gaps) / 2, 3):
        if is_weeks and usual % 7 == 0:
            return Period("week", usual // 7)
        if gaps.min() == usual and usual % 7:
            return Period("day", usual)
    return _approximate_period(gaps) or Period("week" if is_weeks else "day")


def _approximate_period(gaps: IntArray) -> Period | None:
    """The period of nearly even gaps, as between last working days, or in a 4-4-5 calendar."""
    # Dates may drift from whole months by a few days, or by two weeks if there is more evidence.
    allowed = 14 if len(gaps) >= 6 or not (gaps % 7).any() else 6
    for period in (Period("month", step) for step in (1, 3, 6, 12)):
        spans = np.maximum(np.round(gaps / period.days), 1)
        drift = np.cumsum([0, *(gaps - spans * period.days)])
        if len(gaps) >= 3 and (spans == 1).mean() >= 0.8 and np.ptp(drift) <= allowed:
            return period
    spans = np.maximum(np.round(gaps / np.median(gaps)), 1)
    mean = float(gaps.sum() / spans.sum())
    is_even = (spans == 1).mean() >= 0.8 and np.abs(gaps - spans * mean).max() <= 0.2 * mean
    if not is_even or len(gaps) < 6 or mean <= 6:
        return None
    near = (Period(unit, round(mean / _DAYS_IN[unit])) for unit in ("month", "week"))
    fitting = (period for period in near if abs(period.days - mean) < 0.05 * mean)
    return next(fitting, Period("day", round(mean)))


def day_in(months: np.ndarray, day: IntArray | int) -> np.ndarray:
    """The given day of each month, or its last day if it is shorter."""
    return np.asarray(np.minimum(months + (day - 1) * DAY, (months + MONTH) - DAY))


def _ends_month(dates: np.ndarray | np.datetime64) -> np.ndarray:
    return np.asarray((dates + DAY).astype("datetime64[M]") != dates.astype("datetime64[M]"))


@dataclass(frozen=True, eq=False)
class History:
    """One product's sales, oldest first. It keeps read-only copies of the arrays.

    Attributes:
        name: The product.
        sales: (periods,), excluding the periods whose value is missing.
        sold_out: (periods,), True where demand was at least the sales; or None.
        dates: (periods,) of `datetime64[D]`, or None.
        missing: The number of periods whose value is missing.
        until: The file's last date, even if its value is missing. By default the last of `dates`.
        unit: The size of the lots that `sales` counts, in the file's units.
        warnings: The reader's warnings about this product.
        period: The length of the file's periods. By default it is inferred from `dates`.

    Example:
        >>> from planners import sales
        >>> sales.History("rye", [3, 5, 4])[1:].sales
        array([5, 4])
    """

    name: str
    sales: IntArray
    sold_out: BoolArray | None = None
    dates: np.ndarray | None = None
    missing: int = 0
    until: np.datetime64 | None = None
    unit: float = 1
    warnings: tuple[str, ...] = ()
    period: Period | None = None

    def __post_init__(self) -> None:
        for name in "sales", "sold_out", "dates":
            if (given := getattr(self, name)) is not None:
                frozen = np.array(given, subok=isinstance(given, np.ma.MaskedArray))
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)
        if self.until is not None:
            object.__setattr__(self, "until", np.array(self.until, "datetime64[D]")[()])

    def __getitem__(self, periods: slice) -> Self:
        """The history of a slice of the periods."""
        sold_out, dates = (None if a is None else a[periods] for a in (self.sold_out, self.dates))
        return replace(
            self,
            sales=self.sales[periods],
            sold_out=sold_out,
            dates=dates,
            missing=0,
            until=None,
            warnings=(),
        )

    def weekdays(self) -> IntArray:
        """(periods,), with 0 for Monday."""
        if self.dates is None:
            raise ValueError("a plan by weekday needs a column of dates, and none was found")
        return weekday_of(self.dates)

    def next_weekday(self) -> int:
        """The first weekday after the end of the history that also occurs in it."""
        seen = self.weekdays()
        last = seen[-1] if self.until is None else weekday_of(self.until)
        return int(seen[np.argmin((seen - last - 1) % 7)])


def checked(history: History) -> tuple[FloatArray, BoolArray]:
    """Validate a history, and return writable copies of `sales` and `sold_out`."""
    sales = checks.counts("sales", history.sales).astype(float)
    if sales.ndim != 1 or not sales.size:
        raise ValueError(
            f"sales must have shape (periods,), with at least one period, got {sales.shape}"
        )
    if history.dates is not None:
        checks.shaped("dates", history.dates, sales.shape)
    return sales, np.array(checks.mask("sold_out", history.sold_out, sales.shape))


def weekday_of(dates: np.ndarray | np.datetime64) -> IntArray:
    """The weekday of each date, with 0 for Monday."""
    return (np.asarray(dates, "datetime64[D]").astype(int) + 3) % 7


class ColumnRole(NamedTuple):
    """What a column of a sales file was used for."""

    name: str
    role: str  # "product", "time", "sales" or "unused"
    reason: str | None = None  # why it is unused, or how it qualifies the sales


@dataclass(eq=False)
class Sales:
    """The contents of a sales file.

    Attributes:
        histories: The products that could be read.
        errors: The name and the error message of each product that could not be read.
        notes: What was skipped or assumed while reading.
        layout: "wide", "long", "rows" or "transactions".
        dates: (periods,), the file's periods as `datetime64[D]`, or None.
        table: (histories, periods), in the file's units, with NaN where a value is missing.
        summary: A one-line description of how the file was read.
        fractional: The columns that would be products if a `unit` were given.
        columns: The `name`, `role` and `reason` of each of the file's columns, in order.

    Example:
        >>> import pandas as pd
        >>> from planners import sales
        >>> sales.read_sales(pd.DataFrame({"rye": [3, 5], "bun": [1, None]})).table
        array([[ 3.,  5.],
               [ 1., nan]])
    """

    histories: list[History] = field(default_factory=list)
    errors: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    layout: str = "wide"
    dates: np.ndarray | None = None
    table: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    summary: str = ""
    fractional: list[str] = field(default_factory=list)
    columns: list[ColumnRole] = field(default_factory=list)
