"""`read_sales`: a file as people save it, as one History a product."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from planners.sales.history import Sales
from planners.sales.io import dates, sheets
from planners.sales.io.cells import key
from planners.sales.io.products import Product, Reader
from planners.sales.io.table import Table, is_total, listed, locate
from prmdp_gym import checks
from prmdp_gym.arrays import IntArray
from prmdp_gym.io import numerals
from prmdp_gym.io.files import FilePath

_NOT_PRODUCTS = {
    "date", "day", "week", "weekday", "month", "year", "period", "time", "t",
    "id", "index", "row", "no", "no.", "#", "unnamed: 0",
}  # fmt: skip


def read_sales(
    source: FilePath,
    columns: Sequence[str] = (),
    *,
    product_column: str | None = None,
    date_column: str | None = None,
    stock_columns: Sequence[str] = (),
    sold_out_columns: Sequence[str] = (),
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    need_dates: bool = False,
) -> Sales:
    """Read a CSV, TSV or xlsx file. A fault in one product does not lose the others.

    Args:
        source: A path, or "-" for standard input.
        columns: The columns of sales. By default every column of counts is a product.
        product_column: For a file in long form, the column that names the product.
        date_column: By default it is the first column of dates, if there is one.
        stock_columns: For each column of sales, that of the units on offer in the period.
        sold_out_columns: Or, for each, a column of yes and no.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        decimal: "." or ",", where the numbers do not show it.
        sheet: The sheet of a workbook.
        encoding: The encoding of a text that is neither Unicode nor Windows-1252.
        need_dates: Whether it is an error if day and month could be swapped.

    Returns:
        A History for each product, with the faults of those that could not be read.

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
    columns, stock_columns, sold_out_columns = (
        [n] if isinstance(n, str) else list(n) for n in (columns, stock_columns, sold_out_columns)
    )
    if stock_columns and sold_out_columns:
        raise ValueError("give a stock column or a sold-out column, not both")
    if date_order is not None:
        checks.choice("date_order", date_order, dates.ORDERS)
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    found = sheets.read(source, sheet, encoding)
    table = locate(found.rows, [product_column] if product_column else columns)
    sales = Sales(notes=found.notes + table.notes)
    del found.rows[:]

    limits = [table.find(name) for name in stock_columns or sold_out_columns]
    by = None if product_column is None else table.find(product_column)
    if by is None:
        _refuse_long_form(table)
    dated = next((i for i, kind in enumerate(table.kinds) if kind == "date" and i != by), None)
    dated = dated if date_column is None else table.find(date_column)
    cells = {
        text
        for i, column in enumerate(table.columns)
        if table.kinds[i] == "number" and i != by
        for text in column
    }
    mark = decimal or numerals.decimal_mark(cells, found.separator)
    chosen = list(dict.fromkeys(map(table.find, columns))) or _count_columns(
        table, {by, dated, *limits}, mark, sales.notes
    )
    table.check_names(chosen)
    if limits and len(limits) != len(chosen):
        names = listed([table.names[i] for i in chosen])
        raise ValueError(
            f"each of the columns {names} needs its own stock or sold-out column; "
            "name them in pairs, with --column"
        )
    rows = np.arange(len(table.lines) - _ends_in_sums(table, chosen, dated, mark, sales.notes))
    days = (
        None
        if dated is None
        else _days(table, dated, len(rows), date_order, need_dates, found.from_1904, sales.notes)
    )
    if by is None:
        products = [
            Product(table.names[i], rows, i, limit)
            for i, limit in itertools.zip_longest(chosen, limits)
        ]
    elif len(chosen) > 1:
        raise ValueError(
            f"any of {listed([table.names[i] for i in chosen])} could hold the sales; "
            "choose one with --column"
        )
    else:
        products = [
            Product(name, own, chosen[0], next(iter(limits), None))
            for name, own in _split(table, by, len(rows))
        ]

    reader = Reader(table, mark, decimal is not None, days, dated, bool(stock_columns), sales.notes)
    if by is None:
        reader.order(rows, "; if the file lists several products, pass --product-column")
    for product in products:
        try:
            sales.histories.append(reader.history(product))
        except ValueError as error:
            sales.errors.append((product.name, str(error)))
    return sales


def _refuse_long_form(table: Table) -> None:
    """Several products, one under another, must not pass for one."""
    for name, kind, column in zip(table.names, table.kinds, table.columns, strict=True):
        named = key(name) in ("product", "item", "sku", "article") and len(table.names) > 1
        if named:
            for line, text in zip(table.lines, column, strict=True):
                numerals.refuse_error(text, f"row {line}, column {name!r}")
        if named and kind == "text" and len(set(map(key, column))) > 1:
            raise ValueError(f"column {name!r} lists several products; pass --product-column")


def _count_columns(
    table: Table, taken: set[int | None], mark: str | None, notes: list[str]
) -> list[int]:
    """The columns that hold counts of a product. Any other is named in a note."""

    def is_index(cells: list[str]) -> bool:
        values = [numerals.readings(text).get(mark or ".") for text in cells[:3]]
        return values in ([0, 1, 2], [1, 2, 3])

    @functools.cache
    def is_fraction(text: str) -> bool:
        value = numerals.readings(text).get(mark or ".")
        return bool(value and abs(value) < 1e15 and value % 1) and not numerals.is_ambiguous(text)

    def reason(i: int) -> str | None:
        name, column = key(table.names[i]), table.columns[i]
        if table.kinds[i] in ("text", "date"):
            return "not counts"
        if table.kinds[i] == "empty":
            return "empty"
        first = list(filter(None, column[:200]))
        if name in _NOT_PRODUCTS or (name == "column 1" and is_index(first)):
            return "an index or a date"
        if is_total(name) and name.split()[-1] in ("total", "totals", "sum", "summe", "gesamt"):
            return "a total"
        mostly = 2 * sum(map(is_fraction, first)) > len(first)
        return "fractional, so not counts" if mostly else None

    reasons = {i: reason(i) for i in range(len(table.names)) if i not in taken}
    chosen = [i for i, why in reasons.items() if why is None]
    if not chosen:  # the only candidate is read all the same, so that a fault in it is named
        chosen = [
            i for i in reasons if table.kinds[i] == "number" and reasons[i] != "an index or a date"
        ][:1]
    if not chosen:
        raise ValueError(f"no column holds counts; the columns are {listed(table.names)}")
    for i in chosen:
        del reasons[i]
    for why in dict.fromkeys(reasons.values()):
        skipped = [table.names[i] for i in reasons if reasons[i] == why]
        notes.append(f"Not taken for a product ({why}): column {listed(skipped)}.")
    first_use: dict[str, int] = {}
    for i in chosen:
        if (other := first_use.setdefault(key(table.names[i]), i)) != i:
            raise ValueError(f"columns {other + 1} and {i + 1} are both named {table.names[i]!r}")
    return chosen


def _ends_in_sums(
    table: Table, chosen: list[int], dated: int | None, mark: str | None, notes: list[str]
) -> bool:
    """Whether the last row is a totals row without a label."""
    if len(table.lines) < 4 or (dated is not None and table.columns[dated][-1]):
        return False
    telling = dated is not None
    for i in chosen:
        own = mark or numerals.guess_grouping(set(table.columns[i]))
        *above, last = (numerals.readings(text).get(own or ".", 0) for text in table.columns[i])
        if sum(above) != last:
            return False
        telling = telling or last >= max(2 * max(above), 10)
    if telling:
        notes.append(
            f"Row {table.lines[-1]} sums the rows above, so it was skipped as a totals row."
        )
    return telling


def _days(
    table: Table,
    column: int,
    count: int,
    order: str | None,
    needed: bool,
    from_1904: bool,
    notes: list[str],
) -> np.ndarray:
    name, cells = table.names[column], table.columns[column][:count]
    first, *others = dates.read(cells, table.lines[:count], name, order, from_1904)
    if others:
        row = int(np.argmax(first != others[0]))
        place = f"row {table.lines[row]}, column {name!r}"
        doubt = f"{place}: {cells[row]!r} could be {first[row]} or {others[0][row]}"
        if needed:
            raise ValueError(f"{doubt}; pass --date-order dmy, mdy or ymd")
        notes.append(f"In {doubt}. This plan does not depend on which.")
    return first


def _split(table: Table, by: int, count: int) -> list[tuple[str, IntArray]]:
    """Each product of a file in long form, under its first spelling, with its rows."""
    keys = {text: key(text) for text in set(table.columns[by])}
    groups: dict[str, list[int]] = {}
    for row, text in enumerate(table.columns[by][:count]):
        if keys[text] not in groups:
            numerals.refuse_error(text, f"row {table.lines[row]}, column {table.names[by]!r}")
        groups.setdefault(keys[text], []).append(row)
    if "" in groups:
        raise ValueError(
            f"row {table.lines[groups[''][0]]}, column {table.names[by]!r}: the product is empty"
        )
    return [(table.columns[by][rows[0]], np.array(rows)) for rows in groups.values()]
