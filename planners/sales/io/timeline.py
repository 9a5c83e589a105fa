"""When each row or column of a table is: a date, or the number of a period."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.sales.io import dates, names, period_names
from planners.sales.io.cells import either, listed
from planners.sales.io.table import Table
from prmdp_gym.arrays import IntArray

_PARTS = ("name", "w", "wk", "week", "kw", "m", "q")  # forms of their names
_CLOCK = re.compile(r"\d{1,2}:\d\d")


class Timeline(NamedTuple):
    """The time of each row, or of each column of figures."""

    ticks: IntArray  # days since 1970 if `dated`, and otherwise numbers that give the order
    dated: bool
    columns: list[int]  # those that it was read from
    timed: bool = False  # whether there are times of day
    doubt: str | None = None  # which date could be read in two ways

    def take(self, rows: IntArray) -> "Timeline":
        return self._replace(ticks=self.ticks[rows])

    def only(self, columns: list[int]) -> "Timeline":
        """The times of some of the columns of figures."""
        kept = np.flatnonzero(np.isin(self.columns, columns))
        return self.take(kept)._replace(columns=[self.columns[i] for i in kept])


def time_columns(table: Table, taken: set[int]) -> list[int]:
    """The columns that say when a row is: dates, a year with its parts, or numbers of periods."""
    free = [i for i in range(len(table.names)) if i not in taken]
    if dated := [i for i in free if table.kinds[i] == "date"]:
        return [max(dated, key=lambda i: _merit(table, i))]
    if stamped := [i for i in free if _has_stamps(table, i)]:
        return [max(stamped, key=lambda i: _merit(table, i))]
    units = {names.time_unit(table.names[i]): i for i in reversed(free) if _is_numbered(table, i)}
    for parts in ("year", "month", "day"), ("year", "week"), ("year", "month"):
        if units.keys() >= set(parts):
            return [units[part] for part in parts]
    for unit in "period", "week", "day", "month", "year":
        if unit in units:
            return [units[unit]]
    labels = (
        i for i in free if table.kinds[i] == "text" and not names.product_rank(table.names[i])
    )
    return [i for i in labels if period_names.are_periods(table.distinct(i)[0], known_only=True)][
        :1
    ]


def note_other_dates(table: Table, taken: int) -> None:
    """Say which column of dates was taken, if there are several."""
    others = [name for i, name in enumerate(table.names) if i != taken and table.kinds[i] == "date"]
    if others:
        table.notes.append(
            f"The dates were taken from {table.names[taken]!r}, not {listed(others)}; "
            f"{either('--date-column', others)} overrides this."
        )


def of_rows(table: Table, columns: list[int], order: str | None) -> Timeline:
    """The time of each row, from the columns that `time_columns` gives."""
    texts, places = table.distinct(columns[0])
    if len(columns) > 1:
        return _from_parts(table, columns)
    unit = names.time_unit(table.names[columns[0]])
    if table.kinds[columns[0]] != "date":
        if months := period_names.as_months(texts, unit in ("month", "period")):
            texts = months
        elif (numbers := period_names.numbers_in(texts)) is not None:
            return Timeline(numbers[places], False, columns)
        elif period_names.are_periods(texts, known_only=True):
            return Timeline(_in_order(table, texts)[places], False, columns)
    if any(map(dates.is_unix_time, texts[:10])):
        table.notes.append(
            f"Column {table.names[columns[0]]!r} was read as Unix time, so days are those of UTC."
        )
    days, day_of, timed = _without_times(texts)
    first_rows = np.unique(day_of[places], return_index=True)[1]
    lines, name = table.lines[first_rows].tolist(), table.names[columns[0]]
    first, doubt = _read_dates(days, lines, name, order, table.from_1904)
    return Timeline(first[day_of[places]], True, columns, timed, doubt)


def parts_across(table: Table) -> Timeline | None:
    """The columns that the header names as parts of a year or a week, such as Jan to Dec."""
    figures = [i for i, kind in enumerate(table.kinds) if kind in ("number", "empty")]
    forms = {i: period_names.form(table.names[i]) for i in figures}
    for form in _PARTS:
        columns = [i for i in figures if forms[i] == form]
        if len(columns) > 3:
            order = period_names.order_of([table.names[i] for i in columns])
            return Timeline(order, False, columns)
    return None


def across(table: Table, labelled: bool, order: str | None) -> Timeline | None:
    """The columns that the header names as periods, with their times; None if it names none.

    `labelled` says that some column names the rows. Any run of numbered names will then do.
    """
    figures = [i for i, kind in enumerate(table.kinds) if kind in ("number", "empty")]
    runs = [
        list(run)
        for _, run in itertools.groupby(figures, lambda i: period_names.form(table.names[i]))
    ]
    by_form: dict[str | None, list[int]] = {}
    for run in runs:
        by_form.setdefault(period_names.form(table.names[run[0]]), []).extend(run)
    for form, columns in by_form.items():
        texts = [table.names[i] for i in columns]
        if form is None or len(columns) < 2:
            continue
        texts = period_names.as_months(texts, numeric=labelled) or texts
        if all(
            dates.readings(text, bare=labelled and period_names.is_run_of_serials(texts))
            for text in texts
        ):
            lines = [table.header_line] * len(texts)
            ticks, doubt = _read_dates(texts, lines, "the header", order, table.from_1904)
            return Timeline(ticks, True, columns, doubt=doubt)
        if labelled and period_names.are_periods(texts, known_only=len(columns) < 3):
            return Timeline(_in_order(table, texts), False, columns)
    return None


def has_times_of_day(table: Table) -> bool:
    """Whether a column of its own gives the time of day."""
    samples = (table.sample(i) for i, kind in enumerate(table.kinds) if kind == "text")
    return any(len(set(cells)) > 2 and all(map(_CLOCK.match, cells)) for cells in samples)


def _merit(table: Table, column: int) -> tuple[bool, bool, bool, int]:
    """How likely a column of dates is to say when each sale was made. Greater is likelier."""
    codes, rank = table.codes[:, column], names.date_rank(table.names[column])
    return bool((codes != codes[0]).any()), rank > 0, table.filled(column) > 0.9, rank


def _has_stamps(table: Table, column: int) -> bool:
    """Whether a column gives moments as long numbers, such as Unix time, and not ids."""
    name, cells = table.names[column], table.sample(column)
    if not cells or not all(map(dates.day_of_stamp, cells)):
        return False
    if names.is_moment(name):
        return True
    known = names.is_side(name) or names.product_rank(name) or names.count_rank(name)
    in_order = cells in (sorted(cells), sorted(cells, reverse=True))
    several_days = len({dates.day_of_stamp(table.cell(row, column)) for row in (0, -1)}) > 1
    return not known and in_order and several_days and len(cells) > 9 and len(table.names) > 1


def _in_order(table: Table, texts: Sequence[str]) -> IntArray:
    """The place in time of periods that are named, but not dated."""
    note = "Days with no year cannot be dated, so they were read as periods in a row."
    if period_names.form(texts[0]) == "month" and note not in table.notes:
        table.notes.append(note)
    return period_names.order_of(texts)


def _is_numbered(table: Table, column: int) -> bool:
    return (
        bool(names.time_unit(table.names[column]))
        and period_names.numbers_in(table.distinct(column)[0]) is not None
    )


def _from_parts(table: Table, columns: list[int]) -> Timeline:
    """From a year and a week, or a year, a month and perhaps a day."""
    parts = []
    for texts, places in map(table.distinct, columns):
        numbers = period_names.numbers_in(texts)
        assert numbers is not None
        parts.append(numbers[places])
    year, within, day = *parts[:2], parts[2] if len(parts) > 2 else 1
    by_week = names.time_unit(table.names[columns[1]]) == "week"
    if (
        by_week
        or year.min() < 1900
        or year.max() > 2200
        or not 1 <= within.min() <= within.max() <= 12
    ):
        order = (year * 100 + within) * (1 if len(parts) == 2 else 100) + day - 1
        return Timeline(order.astype(np.int64), False, columns)
    month = (12 * (year - 1970) + within - 1).astype("datetime64[M]")
    days = month.astype("datetime64[D]") + day - 1
    if (wrong := days.astype("datetime64[M]") != month).any():
        raise ValueError(
            f"{table.place(int(wrong.argmax()), columns[2])}: the month has no such day"
        )
    return Timeline(days.astype(np.int64), True, columns)


def _without_times(texts: Sequence[str]) -> tuple[list[str], IntArray, bool]:
    """The distinct days of some timestamps, the place of each among them, and if times vary."""

    def day(text: str) -> str:
        colon = text.find(":")
        if colon < 0:
            return dates.day_of_stamp(text) or text
        cut = 10 if text[10:11] == "T" else text.rfind(" ", 0, colon)
        return text[:cut].rstrip(" ,").removesuffix(" at") if cut > 0 else text

    index: dict[str, int] = {}
    places = np.array([index.setdefault(day(text), len(index)) for text in texts])
    clocks = {match[0] for text in texts[:500] if (match := _CLOCK.search(text))}
    return list(index), places, len(clocks) > 2 or len(index) < len(texts)


def _read_dates(
    texts: Sequence[str], lines: Sequence[int], name: str, order: str | None, from_1904: bool
) -> tuple[IntArray, str | None]:
    """Days since 1970, and a sentence on the first date that could be read in two ways."""
    first, *others = dates.read(texts, lines, name, order, from_1904)
    doubt = None
    if others:
        i = int(np.argmax(first != others[0]))
        doubt = (
            f"row {lines[i]}, column {name!r}: {texts[i]!r} could be {first[i]} or {others[0][i]}"
        )
    return first.astype(np.int64), doubt
