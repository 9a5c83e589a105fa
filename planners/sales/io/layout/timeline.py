"""Find the columns that give each row's time, and read it as a date or the number of a period."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.sales.io import dates, vocabulary
from planners.sales.io.layout import period_names
from planners.sales.io.layout.period_names import Series
from planners.sales.io.table import Table
from prmdp_gym.arrays import IntArray

_CLOCK = re.compile(r"\d{1,2}:\d\d")
_YEAR_AND_NUMBER = re.compile(r"^((?:19|20)\d\d)\W?(\d\d)$")  # "2024-12" may be a month or a week
_NOT_ISO = "The weeks are not those of the ISO calendar, so they were read in order, with no dates."
# The columns that may give the time, by their `time_unit`, in order of preference.
_PARTS = (
    *(("year", "month", "day"), ("year", "week"), ("year", "month"), ("year", "period")),
    *(("period",), ("week",), ("day",), ("month",), ("year",)),
)


class Timeline(NamedTuple):
    """The time of each row, or of each sales column or cell."""

    ticks: IntArray  # days since 1970 if `dated`, and otherwise numbers that give the order
    dated: bool = False
    timed: bool = False  # whether there are times of day
    doubt: str | None = None  # describes a date that could be read in two ways

    def take(self, rows: IntArray) -> "Timeline":
        return self._replace(ticks=self.ticks[rows])


def time_columns(table: Table, free: list[int]) -> list[int]:
    """Return the columns that give a row's time: a date, a year and its parts, or a period."""
    if dated := table.of_kind("date", free) or [i for i in free if _has_stamps(table, i)]:
        return [max(dated, key=lambda i: _date_preference(table, i))]
    units: dict[str, int] = {}
    numbered = set()
    for i in table.headed(vocabulary.time_unit, free):
        unit, texts = str(vocabulary.time_unit(table.names[i])), table.distinct(i)[0]
        # A year may be written only on its first row.
        series = period_names.as_series([text for text in texts if text or unit != "year"])
        kind = series.form.kind if series else None
        if kind in ("number", "part of year" if unit == "year" else "month"):
            numbered.add(units.setdefault(unit, i))
        elif kind in ("date", "month of year", "part of year"):
            return [i]
        elif table.kinds[i] == "number" and unit in ("month", "week") and table.filled(i) > 0.5:
            units.setdefault(unit, i)  # beside a year, it is read so that its fault is reported
    for parts in _PARTS:
        columns = [units[part] for part in parts if part in units]
        if len(columns) == len(parts) and columns[0] in numbered:
            return columns
    labels = [i for i in table.of_kind("text", free) if not vocabulary.product_rank(table.names[i])]
    return [i for i in labels if _names_periods(table.distinct(i)[0])][:1]


def labels_periods(table: Table, column: int) -> bool:
    """Whether a column of text is headed as periods, although their names may be unknown."""
    is_headed = table.kinds[column] == "text" and vocabulary.time_unit(table.names[column])
    is_full = bool(is_headed) and table.filled(column) == 1 and table.count(column) > 1
    return is_full and not any(map(_CLOCK.search, table.sample(column)))


def _names_periods(texts: list[str]) -> bool:
    """Whether a column's texts are periods. A few sizes such as "1/2" are not."""
    starts_well = any(form.is_certain for form in period_names.readings(texts[0]))
    if not starts_well or (series := period_names.as_series(texts)) is None:
        return False
    is_vague = series.form.kind == "ago" or series.form.variant in dates.ORDERS
    return series.form.is_certain and len(texts) >= (7 if is_vague else 2)


def _date_preference(table: Table, column: int) -> tuple[bool, bool, bool, int]:
    """Return a sort key that is greatest for the column likeliest to be the date of the sale."""
    codes, rank = table.codes[:, column], vocabulary.date_rank(table.names[column])
    return bool((codes != codes[0]).any()), rank > 0, table.filled(column) > 0.9, rank


def _has_stamps(table: Table, column: int) -> bool:
    """Whether a column of long numbers holds timestamps, such as Unix time, rather than ids."""
    name, cells = table.names[column], table.sample(column)
    if not cells or not all(map(dates.day_of_stamp, cells)):
        return False
    if vocabulary.is_moment(name):
        return True
    tests = vocabulary.is_auxiliary, vocabulary.product_rank, vocabulary.count_rank
    if any(test(name) for test in tests):
        return False
    in_order = cells in (sorted(cells), sorted(cells, reverse=True))
    several_days = len({dates.day_of_stamp(table.cell(row, column)) for row in (0, -1)}) > 1
    return in_order and several_days and len(cells) > 9 and len(table.names) > 1


def has_times_of_day(table: Table) -> bool:
    """Whether a separate column gives the time of day."""
    samples = map(table.sample, table.of_kind("text"))
    return any(len(set(cells)) > 2 and all(map(_CLOCK.match, cells)) for cells in samples)


def of_rows(table: Table, columns: list[int], order: str | None) -> Timeline:
    """The time of each row, from the columns that `time_columns` gives."""
    if len(columns) > 1:
        return _from_parts(table, columns)
    (texts, indices), name = table.distinct(columns[0]), table.names[columns[0]]
    numeric = vocabulary.time_unit(name) != "week"  # under "Week", 202401 is not a month
    may_be_week = _YEAR_AND_NUMBER.fullmatch(texts[0]) or dates.WEEK.search(texts[0])
    if table.kinds[columns[0]] != "date" or may_be_week:
        week = r"FY\1-W\2" if vocabulary.mentions(name, vocabulary.FINANCIAL) else r"\1-W\2"
        texts = texts if numeric else [_YEAR_AND_NUMBER.sub(week, text) for text in texts]
        if series := period_names.as_series(texts, numeric):
            note_series(table, series)
        if series and series.dates:
            texts = series.dates
        elif series or labels_periods(table, columns[0]):
            return Timeline(_positions(table, series, texts)[indices])
    if any(map(dates.is_unix_time, texts[:10])):
        table.note(f"Column {name!r} was read as Unix time, so days are those of UTC.")
    days, day_of, timed = _without_times(texts)
    lines = table.lines[np.unique(day_of[indices], return_index=True)[1]].tolist()
    return of_dates(table, days, lines, name, order).take(day_of[indices])._replace(timed=timed)


def _positions(table: Table, series: Series | None, texts: list[str]) -> IntArray:
    """Order a column's undated periods. Their numbers are kept if possible, as they show gaps."""
    if series and series.form.kind in ("number", "month"):
        numbers = series.numbers
        crosses_year = numbers.max() <= 53 and numbers[series.positions.argmin()] > numbers.min()
        return series.positions if crosses_year and len(set(numbers)) == len(numbers) else numbers
    if series and series.order is not None:
        return series.order
    step = period_names.direction(texts) or 1
    note_order(table, texts[::step])
    return np.arange(len(texts))[::step]


def note_order(table: Table, names: list[str]) -> None:
    """Say in which order periods were read, where their names do not settle it."""
    table.note(f"The periods were read in order from {names[0]!r}, the oldest, to {names[-1]!r}.")


def note_series(table: Table, series: Series) -> None:
    """Say how days with no year were read, and why weeks with a year have no dates."""
    if series.form.kind == "part of year" and series.form.variant in period_names.WEEKS:
        table.note(_NOT_ISO)
    elif series.form.kind == "day" and series.dates:
        table.note(
            f"The days have no year, so they were dated {min(series.dates)} to "
            f"{max(series.dates)}, the latest dates that fall on their weekdays."
        )
    elif series.form.kind == "day":
        table.note("Days with no year cannot be dated, so they were read as consecutive periods.")


def years_in(table: Table, column: int) -> IntArray:
    """The first year that each cell names, as in "2023", "FY23" or "2023/24"."""
    texts, indices = table.distinct(column)
    years = []
    for index, text in enumerate(texts):
        match = re.search(r"(?<!\d)(\d{4}|\d\d?)(?!\d)", text)
        if match is None:
            row = int(np.argmax(indices == index))
            raise ValueError(f"{table.location(row, column)}: {text[:40]!r} is not a year")
        years.append(int(match[0]))
    return np.array(years)[indices]


def _from_parts(table: Table, columns: list[int]) -> Timeline:
    """Build a timeline from a year and its week or quarter, or its month and perhaps a day."""
    year, parts = years_in(table, columns[0]), []
    for column in columns[1:]:
        texts, indices = table.distinct(column)
        if (series := period_names.as_series(texts)) is None:
            row = int(np.argmin(np.array([text.isdecimal() for text in texts])[indices]))
            fault = f"{table.cell(row, column)[:40]!r} is not the number of a period"
            raise ValueError(f"{table.location(row, column)}: {fault}")
        parts.append(series.numbers[indices])
    within, day = parts[0], parts[1] if len(parts) > 1 else 1
    unit = vocabulary.time_unit(table.names[columns[1]])
    if unit == "week" and (weeks := _dated_weeks(table, columns, year, within)):
        return weeks
    by_month = unit == "month"
    if by_month and (start := _first_month(table, columns[0], year, within)) > 1:
        table.note(f"Each year was read as a financial year that starts in month {start} of it.")
        year = year + (within < start)
    is_valid = 1900 <= year.min() <= year.max() <= 2200 and 1 <= within.min() <= within.max() <= 12
    if not (by_month and is_valid):
        order = (year * (within.max() + 1) + within) * (np.max(day) + 1) + day
        return Timeline(np.unique(order, return_inverse=True)[1])
    month = (12 * (year - 1970) + within - 1).astype("datetime64[M]")
    days = month.astype("datetime64[D]") + day - 1
    if (wrong := days.astype("datetime64[M]") != month).any():
        where = table.location(int(wrong.argmax()), columns[2])
        raise ValueError(f"{where}: the month has no such day")
    return Timeline(days.astype(np.int64), dated=True)


def _dated_weeks(
    table: Table, columns: list[int], years: IntArray, weeks: IntArray
) -> Timeline | None:
    """Date the weeks of calendar years. If they are fiscal or not ISO weeks, say so instead."""
    pairs, rows, indices = np.unique([years, weeks], True, True, axis=1)
    is_financial = table.kinds[columns[0]] != "number" or any(
        vocabulary.mentions(name, vocabulary.FINANCIAL) for name in table.named(columns)
    )
    if is_financial or not (texts := dates.iso_weeks(*pairs)):
        table.note(_NOT_ISO)
        return None
    lines = table.lines[rows].tolist()
    return of_dates(table, texts, lines, table.names[columns[1]], None).take(indices.ravel())


def _first_month(table: Table, column: int, years: IntArray, months: IntArray) -> int:
    """The month in which each year starts: the one at which the rows pass into the next year."""
    rises, steps = np.diff(years), np.diff(months)
    passes = (np.abs(rises) == 1) & (rises * steps % 12 == 1)
    starts = np.where(rises > 0, months[1:], months[:-1])[passes]
    is_financial = vocabulary.mentions(table.names[column], vocabulary.FINANCIAL)
    if not rises.any() and (is_financial or table.kinds[column] == "text"):  # as in "2023/24"
        return int(months[-1] if (steps == -1).sum() > (steps == 1).sum() else months[0])
    return int(starts[0]) if len(set(starts)) == 1 else 1


def _without_times(texts: Sequence[str]) -> tuple[list[str], IntArray, bool]:
    """Return the distinct days of timestamps, each one's index among them, and if times vary."""

    def day(text: str) -> str:
        colon = text.find(":")
        if colon < 0:
            return dates.day_of_stamp(text) or text
        cut = 10 if text[10:11] == "T" else text.rfind(" ", 0, colon)
        return text[:cut].rstrip(" ,").removesuffix(" at") if cut > 0 else text

    index: dict[str, int] = {}
    indices = np.array([index.setdefault(day(text), len(index)) for text in texts])
    clocks = {match[0] for text in texts[:500] if (match := _CLOCK.search(text))}
    return list(index), indices, len(clocks) > 2 or len(index) < len(texts)


def of_dates(
    table: Table, texts: Sequence[str], lines: Sequence[int], name: str, order: str | None
) -> Timeline:
    """Read dates in the likeliest way, and describe the first that could be read in another."""
    first, *others = dates.read(texts, lines, name, order, table.from_1904)
    if dates.WEEK.search(texts[0]) and not dates.is_day(texts[0]):
        table.note(f"Weeks were dated as ISO weeks, so {texts[0]!r} starts on Monday {first[0]}.")
    doubt = None
    if others:
        i = int(np.argmax(first != others[0]))
        doubt = (
            f"row {lines[i]}, column {name!r}: {texts[i]!r} could be {first[i]} or {others[0][i]}"
        )
    return Timeline(first.astype(np.int64), dated=True, doubt=doubt)
