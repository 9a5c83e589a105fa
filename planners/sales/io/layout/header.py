"""Assign the roles in a table whose header names the periods.

Such a table has one row per product, or is a grid, such as one row per year with the months across.
"""

import itertools
import re

import numpy as np

from planners.sales.io import dates, totals, vocabulary
from planners.sales.io.cells import listed
from planners.sales.io.layout import grids, period_names, products, sales_columns, tidying, timeline
from planners.sales.io.layout.period_names import QUARTERS, PeriodForm, Series
from planners.sales.io.layout.roles import Roles
from planners.sales.io.layout.timeline import Timeline
from planners.sales.io.table import Table

_LONGER = QUARTERS | {"h", "year", "fy"}  # the prefixes of subtotals among shorter periods


def assign(table: Table, roles: Roles, when: list[int]) -> bool:
    """Assign the time, product and sales if the header names periods. Return whether it does.

    `when` are the columns that would otherwise give the time.
    """
    stated = roles.options.layout
    if stated not in (None, "rows"):
        return False
    numeric = [i for i, kind in enumerate(table.kinds) if kind in ("number", "empty")]
    among = roles.sales or [i for i in numeric if i not in roles.product and i not in roles.unused]
    labels = roles.product or products.row_labels(table)
    is_labelled = bool(labels or stated)
    found = period_names.series_in({i: table.names[i] for i in among}, is_labelled)
    found = [each for each in found if each.form.variant not in vocabulary.OTHER]  # as in "Price 1"
    series = next((each for each in found if grids.row_columns(roles, each, when)), None)
    outer = grids.row_columns(roles, series, when) if series else []
    # The first heading may name the header, as in "Month, Jan, Feb", above the products.
    corner = [0] if not when and table.kinds[0] == "text" else []
    series = series or next(
        (each for each in found if _are_periods(each, is_labelled, bool(corner))), None
    )
    if not (stated or outer or _outweighs(roles, series, when, is_labelled)):
        return False

    periods = set(series.members if series else [])
    labels = [
        i
        for i in labels or corner or [0] * bool(stated and not outer)
        if i not in {*periods, *outer}
    ]
    roles.time, roles.time_in_header = outer, True
    if periods and not outer:
        tidying.flatten_pivot(table, [i for i in products.row_labels(table) if i < min(periods)])
    roles.product = roles.product or products.naming_rows(table, labels, periods, bool(outer))
    strays = _strays(table, series, [i for i in among if i not in labels + outer]) if series else []
    is_whole = not strays and periods >= set(roles.sales)
    if series and is_whole and (outer or series.dates or series.order is not None):
        roles.sales = series.members
    elif series and (outer or not stated):
        raise ValueError(_refusal(table, series, strays, is_grid=bool(outer)))
    else:  # the user has said that the columns are periods
        series = None
        if not roles.sales:
            columns = sorted([*periods, *strays]) or sales_columns.one_per_product(table, roles)
            roles.sales = columns[:: period_names.direction(table.named(columns)) or 1]
    tidying.tidy_labels(table, roles)
    roles.timeline = _timeline(table, roles, series)
    return True


def period_totals(table: Table, free: list[int]) -> list[int]:
    """Return the columns such as "Year" or "Week" that sum the periods on their left."""

    def is_sum(column: int) -> bool:
        before = {i: table.names[i] for i in range(column) if table.kinds[i] in ("number", "empty")}
        return any(
            np.isclose(sum(map(table.numbers, each.members)), table.numbers(column)).mean() > 0.5
            for each in period_names.series_in(before, numeric=True)
            if len(each.members) > 1
        )

    return list(filter(is_sum, table.headed(vocabulary.time_unit, table.of_kind("number", free))))


def _refusal(table: Table, series: Series, strays: list[int], is_grid: bool) -> str:
    """Return the error message for periods that have several formats, or an unknown order."""
    first, last = table.named([series.members[0], series.members[-1]])
    cause = f"the order in time of {first!r} to {last!r} is unknown"
    if strays:
        odd = listed(table.named(strays))
        cause = f"the periods in the header have no common format: {first!r} differs from {odd}"
    advice = period_names.advice(table.named(sorted(series.members + strays)))
    return f"{cause}; {'write them all in one way' if is_grid else advice}"


def _are_periods(series: Series, is_labelled: bool, has_corner: bool) -> bool:
    """Whether headings are periods. Beside a column of labels, any run of numbers is."""
    if len(series.members) < 2:
        return False
    if series.dates or series.form.kind == "ago":
        return True
    if series.form.is_certain:
        return is_labelled or has_corner
    runs = (np.abs(np.diff(each)) for each in (series.numbers, np.unique(series.numbers)))
    is_run = len(series.members) > 2 and any(len(run) and np.median(run) == 1 for run in runs)
    return is_labelled and is_run and bool(series.numbers.max() < 10**6)


def _outweighs(roles: Roles, series: Series | None, when: list[int], is_labelled: bool) -> bool:
    """Whether a series in the header is the table's time, rather than the columns `when`."""
    if series is None or (roles.sales and not (roles.product and series.members == roles.sales)):
        return False
    return set(when) <= set(series.members) or (is_labelled and series.dates is not None)


def _strays(table: Table, series: Series, among: list[int]) -> list[int]:
    """Return the columns that seem to be periods too, but do not fit the format of a series."""
    members, first = set(series.members), table.names[series.members[0]]
    others = [i for i in among if i not in members and table.filled(i)]
    others = [i for i in others if not _is_beside(table.names[i], first, series.form)]
    if len(others) > len(members) and not series.dates:
        return others
    start, end = min(members), max(members)
    inside = [i for i in others if start < i < end]

    def continues(column: int) -> bool:
        name = table.names[column]
        return _resembles(name, first) or (bool(inside) and len(name) == len(first))

    before = itertools.takewhile(continues, (i for i in reversed(others) if i < start))
    after = itertools.takewhile(continues, (i for i in others if i > end))
    return sorted([*before, *inside, *after])


def _is_beside(name: str, period: str, form: PeriodForm) -> bool:
    """Whether a heading beside periods such as `period` is a subtotal or another measure."""
    forms = period_names.readings(name)
    is_year = re.fullmatch(r"\d{4}", period_names.bare(name))
    if is_year or any(each.variant in _LONGER - {form.variant} for each in forms):
        return True
    if vocabulary.mentions(name, vocabulary.BESIDE_PERIODS) or totals.is_total(name):
        return True
    if not forms:
        return vocabulary.is_auxiliary(name)
    return period_names.measure(name) != period_names.measure(period)


def _resembles(name: str, period: str) -> bool:
    """Whether a name is a period, mentions a month, or has the letters and digits of `period`."""
    if any(form.is_certain for form in period_names.readings(name)):
        return True
    shapes = {re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", text)) for text in (name, period)}
    has_month = any(word in dates.MONTHS for word in vocabulary.words(name))
    return has_month or (len(shapes) == 1 and "0" in shapes.pop())


def _timeline(table: Table, roles: Roles, series: Series | None) -> Timeline:
    """Return the time of each column of sales, and note a gap such as that in "Jan, Feb, Apr"."""
    order = roles.options.date_order
    if series is None:
        timeline.note_order(table, table.named(roles.sales))
        return Timeline(np.arange(len(roles.sales)))
    if roles.time:
        return grids.of_cells(table, roles.time, series, order)
    timeline.note_series(table, series)
    if series.dates:
        lines = [table.header_line] * len(series.dates)
        return timeline.of_dates(table, series.dates, lines, "the header", order)
    steps, in_order = series.steps, np.array(series.members)[series.positions.argsort()]
    gaps = np.flatnonzero(steps > steps[steps > 0].min(initial=9999))
    is_code = series.numbers.max() > 9999  # such as 202352
    if len(gaps) and not is_code and series.form.kind not in ("day", "weekday"):
        before, after = table.named(in_order[gaps[0] : gaps[0] + 2])
        table.note(
            f"The header has no period between {before!r} and {after!r}; "
            "the periods were read as consecutive."
        )
    return Timeline(series.positions)
