"""`read_sales`: read a sales file into one History per product.

The steps are: read the cells (`formats`), find the table and the roles of its columns (`layout`),
and turn it into sales by product and period (`cleaning`).
"""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from planners.display import text
from planners.sales.history import History, Sales
from planners.sales.io import dates, totals
from planners.sales.io.cells import listed
from planners.sales.io.cleaning import baskets, doubts, periods, zeros
from planners.sales.io.cleaning.panel import Panel, gather
from planners.sales.io.cleaning.quantities import NumberRules
from planners.sales.io.formats import sheets
from planners.sales.io.layout import recognition
from planners.sales.io.layout.locating import locate
from planners.sales.io.layout.roles import LAYOUTS, Roles, TableOptions
from planners.sales.io.layout.screening import Unused
from planners.sales.io.table import Table
from prmdp_gym import checks
from prmdp_gym.io.files import FilePath


def read_sales(
    source: FilePath | Any,
    columns: Sequence[str] = (),
    *,
    product_column: str | Sequence[str] | None = None,
    date_column: str | None = None,
    stock_columns: Sequence[str] = (),
    sold_out_columns: Sequence[str] = (),
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    need_dates: bool = False,
    layout: str | None = None,
    count_rows: bool = False,
    blank: str | None = None,
    since: str | datetime.date | None = None,
    until: str | datetime.date | None = None,
    period: str | None = None,
    unit: float | None = None,
) -> Sales:
    """Read a table of sales, in any layout. An error in one product does not affect the others.

    Args:
        source: A path, "-" for standard input, or a pandas or Polars DataFrame.
        columns: The columns of sales. By default they are recognised.
        product_column: The column that names the product, or several, as for store and item.
        date_column: The column of dates. By default it is the likeliest date of sale.
        stock_columns: For each column of sales, the column of units available in the period.
        sold_out_columns: For each column of sales, a yes/no column, instead of the stock.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        decimal: "." or ",", where the numbers do not show it.
        sheet: The sheet of a workbook.
        encoding: The encoding of a text that is neither Unicode nor Windows-1252.
        need_dates: Whether it is an error if day and month could be swapped.
        layout: "wide", "long", "rows" or "transactions". By default it is recognised.
        count_rows: Whether each row is one unit sold.
        blank: "zero" or "missing": what an empty cell or an absent row means.
        since: The first date to keep.
        until: The last date to keep.
        period: "day", "week" or "month", to sum by. "day" overrides a longer inferred period.
        unit: Count in lots of this size, rounding to the nearest.

    Returns:
        A History for each product, with the errors of those that could not be read.

    Raises:
        ValueError: If the file as a whole cannot be understood.

    Example:
        >>> from planners import sales
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "sales.csv")
        ...     _ = path.write_text("date,rye\\n2024-03-04,3\\n2024-03-05,5\\n")
        ...     sales.read_sales(path).histories[0].sales
        array([3, 5])
    """
    columns, keys, stock, flags = map(
        _as_list, (columns, product_column, stock_columns, sold_out_columns)
    )
    if stock and flags:
        raise ValueError("give a stock column or a sold-out column, not both")
    if count_rows and (columns or layout not in (None, "transactions")):
        raise ValueError("--count-rows is for files with one row per sale, and takes no --column")
    for name, value, allowed in (
        ("date_order", date_order, dates.ORDERS),
        ("decimal", decimal, (".", ",")),
        ("layout", layout, LAYOUTS),
        ("blank", blank, ("zero", "missing")),
        ("period", period, periods.PERIODS),
    ):
        if value is not None:
            checks.choice(name, value, allowed)
    unit = None if unit is None else checks.number("unit", unit, 1e-9, 1e12)
    first = None if since is None else periods.parse_date("since", since, date_order)
    last = None if until is None else periods.parse_date("until", until, date_order)

    cells = sheets.read(source, sheet, encoding)
    if cells.is_own_output and layout is None:
        keys = keys or ["product"]  # or a lone product would be named after its column of sales
    table = locate(cells, keys or columns)
    del cells  # the table holds what is needed of it
    roles = Roles(
        table,
        TableOptions(layout, date_order, count_rows, unit is not None, bool(keys), bool(columns)),
        product=list(dict.fromkeys(map(table.find, keys))),
        sales=list(dict.fromkeys(map(table.find, columns))),
        limits=[table.find(name) for name in stock or flags],
        time=[] if date_column is None else [table.find(date_column)],
    )
    recognition.assign(table, roles)
    baskets.split(table, roles)
    if roles.timeline is not None and (doubt := roles.timeline.doubt):
        if need_dates or since or until or period:
            raise ValueError(f"{doubt}; pass --date-order dmy, mdy or ymd")
        table.note(f"In {doubt}. The first was taken; --date-order overrides this.")

    panel = gather(table, roles, NumberRules(decimal, roles.is_log, unit, blank), bool(stock))
    periods.infer(panel, table, roles, period)
    _drop_totals(panel, table, roles)
    zeros.settle(panel, roles, blank)
    if since or until:
        periods.cut(panel, first, last)
    if period:
        periods.sum_by(panel, period, table.notes)
    return _as_sales(panel, table, roles, unit)


def _as_list(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else [] if given is None else list(map(str, given))


def _drop_totals(panel: Panel, table: Table, roles: Roles) -> None:
    """Remove the products that are totals. Only their values show this, so it comes last."""
    across, chosen = not (roles.product or roles.time_in_header), roles.options.names_sales
    if skipped := totals.among_products(panel.names, panel.values, across, chosen, table.notes):
        kept = [i for i in range(len(panel.names)) if i not in skipped]
        panel.keep_products(kept)
        if across:
            roles.unused |= {roles.sales[i]: Unused.DERIVED for i in skipped}
            roles.sales = [roles.sales[i] for i in kept]


def _as_sales(panel: Panel, table: Table, roles: Roles, unit: float | None) -> Sales:
    """Build a History for each product, rounded to whole lots."""
    sales = Sales(notes=table.notes, layout=roles.layout, columns=roles.report())
    sales.fractional = table.named(i for i, why in roles.unused.items() if why == Unused.FRACTIONAL)
    sales.dates = days = panel.ticks.astype("datetime64[D]") if panel.dated else None
    if below_zero := int((panel.values < 0).sum()):
        sales.notes.append(
            f"Where returns exceed a period's sales ({below_zero:,} times), the sales are 0."
        )
    exact = np.maximum(panel.values, 0) / (unit or 1)
    lots = np.floor(exact + 0.5 + 1e-9)
    kept = []
    for i, name in enumerate(panel.names):
        if i in panel.faults or np.isnan(lots[i]).all():
            sales.errors.append((name, panel.faults.get(i, "the file has no sales data for it")))
            continue
        warnings = doubts.ended_early(panel, i, roles)
        warnings += doubts.lost_in_rounding(exact[i], lots[i], unit)
        warnings += doubts.may_be_money(panel.values[i], roles)
        known, cells = ~np.isnan(lots[i]), np.flatnonzero(panel.listed[i])
        history = History(
            name,
            lots[i, known].astype(np.int64),
            sold_out=panel.sold_out[i, known] if roles.limits else None,
            dates=None if days is None else days[known],
            # Only the gaps between a product's first and last cells count as missing.
            missing=int((~known[cells[0] : cells[-1] + 1]).sum()) if len(cells) else 0,
            until=None if days is None else days[-1],
            unit=unit or 1,
            warnings=tuple(warnings),
            period=panel.period if panel.dated else None,
        )
        sales.histories.append(history)
        kept.append(i)
    sales.table = lots[kept] if unit is None else np.round(lots[kept] * unit, 9)
    sales.summary = _summary(panel, table, roles, unit)
    return sales


def _summary(panel: Panel, table: Table, roles: Roles, unit: float | None) -> str:
    """Describe in one line what was read."""

    def named(columns: list[int]) -> str:
        names = table.named(columns)
        return listed(names) if len(names) < 4 else f"{listed(names[:1])} to {listed(names[-1:])}"

    used = [f"sales in {named(roles.sales)}" if roles.sales else "each row one unit"]
    if roles.product:
        used.append(f"product in {named(roles.product)}")
    if roles.time:
        used.append(f"time in {named(roles.time)}")
    if unit is not None:
        used.append(f"lots of {text.quantity(unit)}")
    span = text.counted(len(panel.ticks), str(panel.period))
    if panel.dated:
        span += " from {} to {}".format(*panel.ticks[[0, -1]].astype("datetime64[D]"))
    return (
        f"Read {text.counted(len(panel.names), 'product')} over {span}: {roles.layout} layout "
        f"({LAYOUTS[roles.layout]}); {'; '.join(used)}."
    )
