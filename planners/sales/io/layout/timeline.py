"""Find the time of each row, column or cell of a table: a date, or the number of a period."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.sales.history import weekday_of
from planners.sales.io import dates, vocabulary
from planners.sales.io.cells import listed, option_choices
from planners.sales.io.layout import period_names
from planners.sales.io.table import Table
from prmdp_gym.arrays import IntArray

_PARTS = ("name", "w", "wk", "week", "kw", "m", "q")  # see `period_names.form`
_CLOCK = re.compile(r"\d{1,2}:\d\d")


class Timeline(NamedTuple):
    """The time of each row, or of each sales column or cell."""

    ticks: IntArray  # days since 1970 if `dated`, and otherwise numbers that give the order
    dated: bool
    columns: list[int]  # the columns that it was read from
    timed: bool = False  # whether there are times of day
    doubt: str | None = None  # describes a date that could be read in two ways
    ordered: bool = True  # False if the names of the periods do not show their order

    def take(self, rows: IntArray) -> "Timeline":
        return self._replace(ticks=self.ticks[rows])

    def only(self, columns: list[int]) -> "Timeline":
        """Return the times of the given sales columns."""
        kept = np.flatnonzero(np.isin(self.columns, columns))
        return self.take(kept)._replace(columns=[self.columns[i] for i in kept])


def time_columns(table: Table, taken: set[int]) -> list[int]:
    """Return the columns that give a row's time: a date, a year and its parts, or a number."""
    free = [i for i in range(len(table.names)) if i not in taken]
    if dated := [i for i in free if table.kinds[i] == "date"]:
        return [max(dated, key=lambda i: _date_preference(table, i))]
    if stamped := [i for i in free if _has_stamps(table, i)]:
        return [max(stamped, key=lambda i: _date_preference(table, i))]
    units = {
        vocabulary.time_unit(table.names[i]): i for i in reversed(free) if _is_numbered(table, i)
    }
    for parts in ("year", "month", "day"), ("year", "week"), ("year", "month"):
        if units.keys() >= set(parts):
            return [units[part] for part in parts]
    for unit in "period", "week", "day", "month", "year":
        if unit in units:
            return [units[unit]]
    labels = (
        i for i in free if table.kinds[i] == "text" and not vocabulary.product_rank(table.names[i])
    )
    return [i for i in labels if _names_periods(table.distinct(i)[0])][:1]


def _names_periods(texts: list[str]) -> bool:
    """Whether a column's texts are periods. A lone "N", or sizes such as "1/2", are not."""
    is_short = len(texts) < 7 and not any(map(period_names.MONTHS.get, vocabulary.words(texts[0])))
    if is_short and period_names.form(texts[0]) in ("ago", "yearless"):
        return False
    return period_names.are_periods(texts, known_only=True)


def note_other_dates(table: Table, taken: int) -> None:
    """Say which column of dates was taken, if there are several."""
    others = [name for i, name in enumerate(table.names) if i != taken and table.kinds[i] == "date"]
    if others:
        table.notes.append(
            f"The dates were taken from {table.names[taken]!r}, not {listed(others)}; "
            f"{option_choices('--date-column', others)} overrides this."
        )


def of_rows(table: Table, columns: list[int], order: str | None) -> Timeline:
    """The time of each row, from the columns that `time_columns` gives."""
    texts, indices = table.distinct(columns[0])
    if len(columns) > 1:
        return _from_parts(table, columns)
    unit = vocabulary.time_unit(table.names[columns[0]])
    if table.kinds[columns[0]] != "date":
        if spelt := _as_dates(table, texts, numeric=unit in ("month", "period")):
            texts = spelt
        elif period_names.are_periods(texts, known_only=True) and not _are_numbered(texts):
            return _in_order(table, texts, columns).take(indices)
        elif (numbers := period_names.numbers_in(texts)) is not None:
            return Timeline(period_names.unwrapped(numbers)[indices], False, columns)
    if any(map(dates.is_unix_time, texts[:10])):
        table.notes.append(
            f"Column {table.names[columns[0]]!r} was read as Unix time, so days are those of UTC."
        )
    days, day_of, timed = _without_times(texts)
    first_rows = np.unique(day_of[indices], return_index=True)[1]
    lines, name = table.lines[first_rows].tolist(), table.names[columns[0]]
    first, doubt = _read_dates(days, lines, name, order, table.from_1904)
    return Timeline(first[day_of[indices]], True, columns, timed, doubt)


def parts_across(table: Table) -> Timeline | None:
    """Return the columns whose headings are parts of a year or a week, such as Jan to Dec."""
    numeric = [i for i, kind in enumerate(table.kinds) if kind in ("number", "empty")]
    forms = {i: period_names.form(table.names[i]) for i in numeric}
    for form in _PARTS:
        columns = [i for i in numeric if forms[i] == form]
        if len(columns) > 3:
            return _in_order(table, [table.names[i] for i in columns], columns)
    return None


def across(table: Table, among: list[int], labelled: bool, order: str | None) -> Timeline | None:
    """Return the longest series of periods in the headings of some columns, or None.

    `labelled` says that some column names the rows. Any run of numbered headings then counts.
    """
    by_form: dict[str, list[int]] = {}
    for i, form in zip(among, period_names.forms_of([table.names[i] for i in among]), strict=True):
        if form is not None and form not in vocabulary.OTHER:
            by_form.setdefault(form, []).append(i)
    for form in sorted(
        by_form, key=lambda f: (-len(by_form[f]), f not in period_names.KNOWN_FORMS)
    ):
        columns = _of_one_measure(table, by_form[form])
        if len(columns) < 2:
            continue
        texts = [period_names.bare(table.names[i]) for i in columns]
        texts = _as_dates(table, texts, numeric=labelled) or texts
        serials = labelled and period_names.is_run_of_serials(texts)
        if all(dates.readings(text, bare=serials) for text in texts):
            lines = [table.header_line] * len(texts)
            ticks, doubt = _read_dates(texts, lines, "the header", order, table.from_1904)
            return Timeline(ticks, True, columns, doubt=doubt)
        if (labelled or form == "ago") and period_names.are_periods(
            texts, known_only=len(columns) < 3
        ):
            return _in_order(table, texts, columns)
    return None


def _of_one_measure(table: Table, columns: list[int]) -> list[int]:
    """Where periods have several columns, such as "Jan qty" and "Jan sales", keep the units."""
    measures = {i: period_names.measure(table.names[i]) for i in columns}
    measure_of = {period_names.bare(table.names[i]): measures[i] for i in columns}
    if all(measure_of[period_names.bare(table.names[i])] == measures[i] for i in columns):
        return columns
    best = max(measures.values(), key=vocabulary.count_rank)
    return [i for i in columns if measures[i] == best]


def _as_dates(table: Table, texts: list[str], numeric: bool) -> list[str] | None:
    """Rewrite a series as full dates, if only the series as a whole shows what they are."""
    if days := period_names.dated_by_weekday(texts):
        table.note(
            f"The days have no year, so they were dated {min(days)} to {max(days)}, "
            "the latest dates that fall on their weekdays."
        )
    return days or period_names.as_months(texts, numeric)


def has_times_of_day(table: Table) -> bool:
    """Whether a separate column gives the time of day."""
    samples = (table.sample(i) for i, kind in enumerate(table.kinds) if kind == "text")
    return any(len(set(cells)) > 2 and all(map(_CLOCK.match, cells)) for cells in samples)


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
    known = (
        vocabulary.is_auxiliary(name)
        or vocabulary.product_rank(name)
        or vocabulary.count_rank(name)
    )
    in_order = cells in (sorted(cells), sorted(cells, reverse=True))
    several_days = len({dates.day_of_stamp(table.cell(row, column)) for row in (0, -1)}) > 1
    return not known and in_order and several_days and len(cells) > 9 and len(table.names) > 1


def _in_order(table: Table, texts: Sequence[str], columns: list[int]) -> Timeline:
    """Order periods that have names but no dates. If the names do not tell, they stay as listed."""
    if period_names.form(texts[0]) == "yearless":
        table.note("Days with no year cannot be dated, so they were read as consecutive periods.")
    order = period_names.order_of(texts)
    ticks = np.arange(len(texts)) if order is None else order
    return Timeline(ticks, False, columns, ordered=order is not None)


def _are_numbered(texts: Sequence[str]) -> bool:
    """Whether each text is one number, with or without a prefix, or the name of a month."""
    simple = all(len(re.findall(r"\d+", text.removesuffix(".0"))) < 2 for text in texts)
    form = period_names.form(texts[0])
    if (
        not simple
        or form == "yearless"
        or (form == "ago" and period_names.order_of(texts) is not None)
    ):
        return False
    return period_names.numbers_in(texts) is not None


def _is_numbered(table: Table, column: int) -> bool:
    unit = vocabulary.time_unit(table.names[column])
    return bool(unit) and _are_numbered(table.distinct(column)[0])


def _from_parts(table: Table, columns: list[int]) -> Timeline:
    """Build a timeline from a year and a week, or from a year, a month and perhaps a day."""
    parts = []
    for texts, indices in map(table.distinct, columns):
        numbers = period_names.numbers_in(texts)
        assert numbers is not None
        parts.append(numbers[indices])
    year, within, day = *parts[:2], parts[2] if len(parts) > 2 else 1
    by_week = vocabulary.time_unit(table.names[columns[1]]) == "week"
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
            f"{table.location(int(wrong.argmax()), columns[2])}: the month has no such day"
        )
    return Timeline(days.astype(np.int64), True, columns)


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


def _read_dates(
    texts: Sequence[str], lines: Sequence[int], name: str, order: str | None, from_1904: bool
) -> tuple[IntArray, str | None]:
    """Return days since 1970, and a description of the first ambiguous date, if there is one."""
    first, *others = dates.read(texts, lines, name, order, from_1904)
    doubt = None
    if others:
        i = int(np.argmax(first != others[0]))
        doubt = (
            f"row {lines[i]}, column {name!r}: {texts[i]!r} could be {first[i]} or {others[0][i]}"
        )
    return first.astype(np.int64), doubt


def outer_columns(table: Table, when: list[int], across: Timeline) -> list[int]:
    """Return the columns that give each row's year or week, if the header names parts of one."""
    headings = [table.names[i] for i in across.columns]
    if period_names.weekdays_in(headings) is not None:
        return when
    years = [i for i, name in enumerate(table.names) if vocabulary.time_unit(name) == "year"][:1]
    form = period_names.form(headings[0])
    if form == "name":
        return years
    # M1 to M4 could also be the names of machines.
    are_periods = (
        form == "q" or len(headings) >= 12 or any(map(vocabulary.product_rank, table.names))
    )
    return years if are_periods and set(when) <= set(years) else []


def of_cells(table: Table, outer: list[int], across: Timeline, order: str | None) -> Timeline:
    """Return the time of each cell in a grid, such as one row per year with the months across.

    `across` gives the columns and their order. The result has the shape (rows, columns).
    """
    headings = [table.names[i] for i in across.columns]
    weekdays = period_names.weekdays_in(headings)
    if len(outer) == 1 and vocabulary.time_unit(table.names[outer[0]]) == "year":
        years = _years(table, outer[0])
        if weekdays is None and period_names.form(headings[0]) == "name":
            return Timeline(_months(table, years, headings), True, outer)
        rows = Timeline(years, False, outer)
    else:
        rows = of_rows(table, outer, order)
    if rows.dated and weekdays is not None:
        return rows._replace(ticks=_days(table, rows, weekdays))
    row_order = np.unique(rows.ticks, return_inverse=True)[1]
    return Timeline(row_order[:, None] * len(headings) + across.ticks, False, outer)


def _years(table: Table, column: int) -> IntArray:
    """The first year that each cell names, as in "2023", "FY23" or "2023/24"."""
    texts, indices = table.distinct(column)
    years = []
    for index, text in enumerate(texts):
        match = re.search(r"(?<!\d)(\d{4}|\d\d?)(?!\d)", text)
        if match is None:
            row = int(np.argmax(indices == index))
            raise ValueError(f"{table.location(row, column)}: {text[:40]!r} is not a year")
        years.append(int(match[0]) + 2000 * (len(match[0]) < 4))
    return np.array(years)[indices]


def _months(table: Table, years: IntArray, headings: list[str]) -> IntArray:
    """Return the first day of each month. Months after a December belong to the next year."""
    months = period_names.numbers_in(headings)
    if months is None:
        raise ValueError("the header mixes months and weekdays; name the sales with --column")
    falls = np.diff(months, prepend=months[0]) < 0
    later = np.cumsum(falls) if falls.sum() == 1 else 0
    if falls.sum() == 1:
        table.notes.append(f"Each row's year was read as the year of its {headings[0]!r}.")
    since_1970 = 12 * (years[:, None] + later - 1970) + months - 1
    return np.asarray(since_1970.astype("datetime64[M]").astype("datetime64[D]"), np.int64)


def _days(table: Table, weeks: Timeline, weekdays: IntArray) -> IntArray:
    """Return the date of each day, given weeks labelled by their first or last date."""
    name, label_weekday = (
        table.names[weeks.columns[0]],
        weekday_of(weeks.ticks.astype("datetime64[D]")),
    )
    ending = vocabulary.is_period_end(name)
    ending |= bool((label_weekday == weekdays[-1]).all()) and len(weekdays) == 7
    table.notes.append(
        f"Column {name!r} was read as the {'end' if ending else 'start'} of each week."
    )
    if ending:
        return weeks.ticks[:, None] - (label_weekday[:, None] - weekdays) % 7
    return weeks.ticks[:, None] + (weekdays - label_weekday[:, None]) % 7
