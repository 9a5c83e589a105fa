"""Time that runs both ways: a row a year with months across, or a row a week with days across."""

import re

import numpy as np

from planners.sales.history import weekday_of
from planners.sales.io import names, period_names, timeline
from planners.sales.io.table import Table
from planners.sales.io.timeline import Timeline
from prmdp_gym.arrays import IntArray


def outer_columns(table: Table, when: list[int], across: Timeline) -> list[int]:
    """The columns that say which year or week a row is, if the header names parts of one."""
    headings = [table.names[i] for i in across.columns]
    if period_names.weekdays_in(headings) is not None:
        return when
    years = [i for i, name in enumerate(table.names) if names.time_unit(name) == "year"][:1]
    form = period_names.form(headings[0])
    if form == "name":
        return years
    # M1 to M4 may as well be machines.
    plain = form == "q" or len(headings) >= 12 or any(map(names.product_rank, table.names))
    return years if plain and set(when) <= set(years) else []


def of_cells(table: Table, outer: list[int], across: Timeline, order: str | None) -> Timeline:
    """The time of each cell, (rows, columns). `across` gives the columns and their order."""
    headings = [table.names[i] for i in across.columns]
    weekdays = period_names.weekdays_in(headings)
    if len(outer) == 1 and names.time_unit(table.names[outer[0]]) == "year":
        years = _years(table, outer[0])
        if weekdays is None and period_names.form(headings[0]) == "name":
            return Timeline(_months(table, years, headings), True, outer)
        rows = Timeline(years, False, outer)
    else:
        rows = timeline.of_rows(table, outer, order)
    if rows.dated and weekdays is not None:
        return rows._replace(ticks=_days(table, rows, weekdays))
    places = np.unique(rows.ticks, return_inverse=True)[1]
    return Timeline(places[:, None] * len(headings) + across.ticks, False, outer)


def _years(table: Table, column: int) -> IntArray:
    """The first year that each cell names, as in "2023", "FY23" or "2023/24"."""
    texts, places = table.distinct(column)
    years = []
    for place, text in enumerate(texts):
        match = re.search(r"(?<!\d)(\d{4}|\d\d?)(?!\d)", text)
        if match is None:
            row = int(np.argmax(places == place))
            raise ValueError(f"{table.place(row, column)}: {text[:40]!r} is not a year")
        years.append(int(match[0]) + 2000 * (len(match[0]) < 4))
    return np.array(years)[places]


def _months(table: Table, years: IntArray, headings: list[str]) -> IntArray:
    """The first day of each month. Those after a December are in the next year."""
    months = period_names.numbers_in(headings)
    if months is None:
        raise ValueError("the header mixes months and weekdays; name the sales with --column")
    falls = np.diff(months, prepend=months[0]) < 0
    later = np.cumsum(falls) if falls.sum() == 1 else 0
    if falls.sum() == 1:
        table.notes.append(f"Each row's year was taken for that of its {headings[0]!r}.")
    since_1970 = 12 * (years[:, None] + later - 1970) + months - 1
    return np.asarray(since_1970.astype("datetime64[M]").astype("datetime64[D]"), np.int64)


def _days(table: Table, weeks: Timeline, weekdays: IntArray) -> IntArray:
    """The date of each day, in a week that is named by its first date or by its last."""
    name, own = table.names[weeks.columns[0]], weekday_of(weeks.ticks.astype("datetime64[D]"))
    ending = bool({"end", "ending", "ended", "e"} & set(names.words(name)))
    ending |= bool((own == weekdays[-1]).all()) and len(weekdays) == 7
    table.notes.append(
        f"Column {name!r} was taken for the {'end' if ending else 'start'} of each week."
    )
    if ending:
        return weeks.ticks[:, None] - (own[:, None] - weekdays) % 7
    return weeks.ticks[:, None] + (weekdays - own[:, None]) % 7
