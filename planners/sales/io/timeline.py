"""When each row or column of a table is: a date, or the number of a period."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.sales.io import dates, names
from planners.sales.io.cells import key
from planners.sales.io.table import Table
from prmdp_gym.arrays import IntArray

_MONTHS = {
    name.lower(): number
    for spelt in (
        "January February March April May June July August September October November December",
        "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
        "Januar Februar März April Mai Juni Juli August Sept Oktober Nov Dezember",
    )
    for number, name in enumerate(spelt.split(), 1)
}
_WEEKDAYS = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?")
_NUMBERED = re.compile(r"([^\W\d_]*)[ _.-]?(\d{1,6})(?:\.0+)?")
_PERIOD_WORDS = {
    "d",
    "day",
    "w",
    "wk",
    "week",
    "kw",
    "m",
    "month",
    "q",
    "t",
    "period",
    "year",
    "fy",
}
_SHORT_YEAR = re.compile(r"([a-z]{3,9})[ '/-]+(\d\d)")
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


def time_columns(table: Table, taken: set[int]) -> list[int]:
    """The columns that say when a row is: dates, a year with its parts, or numbers of periods."""
    free = [i for i in range(len(table.names)) if i not in taken]
    if dated := [i for i in free if table.kinds[i] == "date"]:
        return dated[:1]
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
    return [i for i in labels if _are_periods(table.distinct(i)[0], known_only=True)][:1]


def of_rows(table: Table, columns: list[int], order: str | None) -> Timeline:
    """The time of each row, from the columns that `time_columns` gives."""
    texts, places = table.distinct(columns[0])
    if len(columns) > 1:
        return _from_parts(table, columns)
    unit = names.time_unit(table.names[columns[0]])
    if table.kinds[columns[0]] != "date":
        if months := _as_months(texts, unit in ("month", "period")):
            texts = months
        elif (numbers := _numbers(texts)) is not None:
            return Timeline(numbers[places], False, columns)
        elif _are_periods(texts, known_only=True):  # names of weekdays give no order
            return Timeline(places, False, columns)
    days, day_of, timed = _without_times(texts)
    first_rows = np.unique(day_of[places], return_index=True)[1]
    lines, name = table.lines[first_rows].tolist(), table.names[columns[0]]
    first, doubt = _read_dates(days, lines, name, order, table.from_1904)
    return Timeline(first[day_of[places]], True, columns, timed, doubt)


def across(table: Table, labelled: bool, order: str | None) -> Timeline | None:
    """The columns that the header names as periods, with their times; None if it names none.

    `labelled` says that some column names the rows. Any run of numbered names will then do.
    """
    figures = [i for i, kind in enumerate(table.kinds) if kind in ("number", "empty")]
    runs = [list(run) for _, run in itertools.groupby(figures, lambda i: _form(table.names[i]))]
    by_form: dict[str | None, list[int]] = {}
    for run in runs:
        by_form.setdefault(_form(table.names[run[0]]), []).extend(run)
    for form, columns in by_form.items():
        texts = [table.names[i] for i in columns]
        if form is None or len(columns) < 2:
            continue
        texts = _as_months(texts, numeric=labelled) or texts
        if all(dates.readings(text, bare=labelled and _is_run_of_serials(texts)) for text in texts):
            lines = [table.header_line] * len(texts)
            ticks, doubt = _read_dates(texts, lines, "the header", order, table.from_1904)
            return Timeline(ticks, True, columns, doubt=doubt)
        if labelled and _are_periods(texts, known_only=len(columns) < 3):
            numbers = _numbers(texts)
            backwards = numbers is not None and (np.diff(numbers) < 0).all()
            return Timeline(np.arange(len(columns))[:: -1 if backwards else 1], False, columns)
    return None


def has_times_of_day(table: Table) -> bool:
    """Whether a column of its own gives the time of day."""
    samples = (table.sample(i) for i, kind in enumerate(table.kinds) if kind == "text")
    return any(len(set(cells)) > 2 and all(map(_CLOCK.match, cells)) for cells in samples)


def _form(name: str) -> str | None:
    """What the names of a run of periods have in common."""
    text = key(name)
    if dates.readings(text):
        return "date"
    if text in _MONTHS or _WEEKDAYS.fullmatch(text):
        return "name"
    if (short := _SHORT_YEAR.fullmatch(text)) and short[1] in _MONTHS:
        return "month"
    numbered = _NUMBERED.fullmatch(text) or re.fullmatch(r"()\d{8}", text)
    return numbered[1] if numbered else None


def _are_periods(texts: Sequence[str], known_only: bool) -> bool:
    """Whether texts name periods: months, weekdays, "W1", "W2", or else any numbers in a row."""
    forms = {_form(text) for text in texts}
    if len(forms) != 1 or None in forms:
        return False
    if forms & (_PERIOD_WORDS | {"name", "month"}):
        return True
    numbers = _numbers(texts)
    return not known_only and numbers is not None and bool(np.median(np.abs(np.diff(numbers))) == 1)


def _is_numbered(table: Table, column: int) -> bool:
    return (
        bool(names.time_unit(table.names[column]))
        and _numbers(table.distinct(column)[0]) is not None
    )


def _is_run_of_serials(texts: Sequence[str]) -> bool:
    """Whether bare numbers are spaced as days, weeks or months are, so that they can be dates."""
    if not all(text.isdigit() for text in texts):
        return False
    return bool(np.median(np.abs(np.diff(list(map(int, texts))))) in (1, 7, 30, 30.5, 31, 100))


def _numbers(texts: Sequence[str]) -> IntArray | None:
    """The number in each of "7", "W7" or "July"; None if a text has none."""
    found = []
    for text in map(key, texts):
        match = _NUMBERED.fullmatch(text)
        if match is None and text not in _MONTHS:
            return None
        found.append(int(match[2]) if match else _MONTHS[text])
    return np.array(found)


def _as_months(texts: Sequence[str], numeric: bool) -> list[str] | None:
    """Months such as "Jan-24", or if `numeric` 202401, written in full; None for other texts."""
    if numeric and all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", text) for text in texts):
        return [f"{text[:4]}-{text[4:]}" for text in texts]
    matches = [_SHORT_YEAR.fullmatch(key(text)) for text in texts]
    parts = [
        (int(match[2]), _MONTHS[match[1]]) for match in matches if match and match[1] in _MONTHS
    ]
    if len(parts) < max(len(texts), 2):
        return None
    # "Jan 24, Jan 25" are days. Months follow one another, or differ by a quarter.
    steps = np.diff(np.unique([12 * year + month for year, month in parts]))
    if not len(steps) or np.median(steps) > 3 or max(np.bincount([m for _, m in parts])) > 15:
        return None
    return [f"{year + (2000 if year < 70 else 1900)}-{month:02}" for year, month in parts]


def _from_parts(table: Table, columns: list[int]) -> Timeline:
    """From a year and a week, or a year, a month and perhaps a day."""
    parts = []
    for texts, places in map(table.distinct, columns):
        numbers = _numbers(texts)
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
            return text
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
