"""Read a grid, in which the rows give one part of the time and the header gives another.

The pairs are years with their months, quarters or weeks (either way round), months with their days,
and weeks with their weekdays.
"""

import numpy as np

from planners.sales.history import day_in, weekday_of
from planners.sales.io import vocabulary
from planners.sales.io.layout import period_names, timeline
from planners.sales.io.layout.period_names import QUARTERS, WEEKS, Series
from planners.sales.io.layout.roles import Roles
from planners.sales.io.layout.timeline import Timeline
from planners.sales.io.table import Table
from prmdp_gym.arrays import IntArray


def row_columns(roles: Roles, header: Series, when: list[int]) -> list[int]:
    """Return the columns that complete the periods in a header, or none if it is no grid.

    `when` are the columns that would otherwise give the time.
    """
    table, (kind, prefix), count = roles.table, header.form, len(header.members)
    units = [vocabulary.time_unit(name) for name in table.names]
    if _are_years(header):
        rows = len(when) == 1 and period_names.as_series(table.distinct(when[0])[0], numeric=True)
        return (
            when
            if rows and rows.form.kind in ("month", "number") and rows.numbers.max() < 54
            else []
        )
    if count < 4 or kind not in ("weekday", "month", "number"):
        return []
    if kind == "weekday" or (_are_days(header) and when and units[when[-1]] == "month"):
        return when
    years = [i for i, unit in enumerate(units) if unit == "year" and i not in roles.unused][:1]
    # M1 to M4 could also be the names of machines.
    is_long = count >= 12 or any(map(vocabulary.product_rank, table.names))
    are_parts = prefix in QUARTERS or (is_long and prefix in WEEKS | {"m"}) or _are_months(header)
    return years if kind == "month" or (are_parts and set(when) <= set(years)) else []


def of_cells(table: Table, columns: list[int], header: Series, order: str | None) -> Timeline:
    """Return the time of each cell, with the shape (rows, periods in the header)."""
    name, numbers = table.names[columns[0]], header.numbers
    if _are_years(header):
        texts, indices = table.distinct(columns[0])
        parts = period_names.as_series(texts)
        assert parts is not None
        table.note(f"The headings were read as years, and column {name!r} as their parts.")
        by_month = _are_months(parts) and vocabulary.time_unit(name) != "week"
        cells = _within_years(table, numbers, parts, by_month, texts[0])
        return cells._replace(ticks=cells.ticks.T[indices])
    if len(columns) == 1 and vocabulary.time_unit(name) == "year":
        years, first = timeline.years_in(table, columns[0]), table.names[header.members[0]]
        return _within_years(table, years, header, _are_months(header), first)
    rows = timeline.of_rows(table, columns, order)
    if not rows.dated:
        return _within_years(table, rows.ticks, header, False, "")
    labels = rows.ticks[:, None].astype("datetime64[D]")
    if _are_days(header):  # a day that a month lacks has no sales, and is added to its last day
        return rows._replace(ticks=day_in(labels.astype("datetime64[M]"), numbers).astype(np.int64))
    weekday = weekday_of(labels)
    ends = vocabulary.is_period_end(name) or (len(numbers) == 7 and (weekday == numbers[-1]).all())
    table.note(f"Column {name!r} was read as the {'end' if ends else 'start'} of each week.")
    offsets = -((weekday - numbers) % 7) if ends else (numbers - weekday) % 7
    return rows._replace(ticks=rows.ticks[:, None] + offsets)


def _within_years(
    table: Table, years: IntArray, parts: Series, by_month: bool, first: str
) -> Timeline:
    """Return the time of each part of each year, as (years, parts). Only months get dates."""
    if not by_month:
        positions = np.unique(years, return_inverse=True)[1]
        return Timeline(positions[:, None] * len(parts.members) + parts.positions)
    years = (years + 2000 * (years < 100))[:, None]
    falls = np.diff(parts.numbers, prepend=parts.numbers[0]) < 0
    if falls.sum() == 1:  # in a financial year, the months after December are a year later
        table.note(f"Each year was read as the year of its {first!r}.")
        years = years + np.cumsum(falls)
    months = (12 * (years - 1970) + parts.numbers - 1).astype("datetime64[M]")
    return Timeline(months.astype("datetime64[D]").astype(np.int64), dated=True)


def _are_years(series: Series) -> bool:
    years = np.sort(series.numbers)
    is_run = series.form.kind == "number" and len(years) > 1 and (np.diff(years) == 1).all()
    return bool(is_run and series.form.variant in ("", "fy") and 1950 < years[0] < 2050)


def _are_months(series: Series) -> bool:
    is_twelve = series.form.variant in ("", "月") and sorted(series.numbers) == [*range(1, 13)]
    return series.form.kind == "month" or is_twelve


def _are_days(series: Series) -> bool:
    return series.form.variant in ("", "d", "day") and series.numbers.tolist() == [*range(1, 32)]
