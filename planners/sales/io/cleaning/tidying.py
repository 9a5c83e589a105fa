"""Fill in or drop incomplete rows: those with no date or no product, and rows of totals."""

import numpy as np

from planners.sales.io import totals, vocabulary
from planners.sales.io.cells import listed
from planners.sales.io.layout import products, timeline
from planners.sales.io.layout.columns import TableOptions
from planners.sales.io.layout.recognition import SalesLayout
from planners.sales.io.table import Table
from prmdp_gym.arrays import BoolArray
from prmdp_gym.io import numerals

_LARGE = 200  # in a table with this many rows, a few undated ones are skipped, not refused
_FEW = 0.05  # the largest share of rows that counts as a few
_OFTEN = 0.2  # if this share of rows have no date, the dates were left out on purpose


def settle_undated_rows(table: Table, options: TableOptions) -> None:
    """Handle rows with no date: drop a totals row, fill dates down, or skip a few stray rows."""
    time_columns = (
        [options.date] if options.date is not None else timeline.time_columns(table, options.taken)
    )
    if not time_columns:
        return
    column = time_columns[0]
    texts, indices = table.distinct(column)
    undated = np.array([len(text) < 5 and numerals.is_missing(text) for text in texts])[indices]
    if not undated.any():
        return
    if undated[-1] and totals.is_undated_sum(table, alone=undated.sum() == 1):
        totals.drop_last_row(table)
        undated = undated[:-1]
    if _is_given_once(table, column, undated):
        table.notes.append(
            f"Rows with nothing in column {table.names[column]!r} ({int(undated.sum()):,} in all) "
            "were given the date above them."
        )
        more_than_a_date = undated | (np.count_nonzero(table.codes, axis=1) > 1)
        table.fill_down(column)
        table.keep_rows(more_than_a_date)
    elif len(undated) >= _LARGE and undated.mean() < _FEW:
        _drop(table, undated, "has no date", "have no date")


def tidy(table: Table, layout: SalesLayout, options: TableOptions) -> SalesLayout:
    """Check the columns that are used, and drop rows of totals and rows with no product."""
    table.check_names(layout.sales)
    if options.limits and (len(options.limits) != len(layout.sales) or layout.name == "rows"):
        raise ValueError(
            f"each of the columns {listed([table.names[i] for i in layout.sales])} needs its own "
            "stock or sold-out column; name them in pairs, with --column"
        )
    if layout.name == "wide" and layout.time is None and totals.ends_in_totals(table, layout.sales):
        totals.drop_last_row(table)
    if layout.name == "rows" and layout.keys:
        _drop(table, totals.subtotal_rows(table, layout.keys), "is a subtotal", "are subtotals")
        # A pivot table gives an outer label only on its first row.
        for column in _outer_labels(layout):
            table.fill_down(column)
    if layout.keys:
        layout = _without_nameless_rows(table, layout)
    if layout.outer:
        assert layout.time is not None
        time = timeline.of_cells(table, list(layout.outer), layout.time, options.date_order)
        return layout._replace(time=time)
    return layout


def _outer_labels(layout: SalesLayout) -> list[int]:
    """Return the columns that label a row, except the innermost."""
    return sorted([*layout.keys, *layout.outer])[:-1] if layout.outer else layout.keys[:-1]


def _is_given_once(table: Table, column: int, undated: BoolArray) -> bool:
    """Whether a date is written only on the first row of each day or receipt."""
    codes = table.codes[:, column]
    if not undated.any() or undated[0] or codes[undated].any():
        return False
    others = [i for i in range(len(table.names)) if i != column]
    for i in (i for i in others if vocabulary.is_receipt(table.names[i])):
        receipt = table.codes[:, i]
        if (receipt[1:] == receipt[:-1])[undated[1:]].all():
            return True
    given = codes[~undated]
    each_once = len(np.unique(given)) == len(given) and ":" not in table.cell(0, column)
    as_a_rule = undated.mean() >= _OFTEN and (given[1:] != given[:-1]).all()
    return bool(each_once or as_a_rule) and any(_explains_repeats(table, i) for i in others)


def _explains_repeats(table: Table, column: int) -> bool:
    """Whether a column explains why a day has several rows."""
    name = table.names[column]
    known = (
        vocabulary.product_rank(name) or vocabulary.is_store(name) or vocabulary.is_receipt(name)
    )
    return table.count(column) > 1 if known else products.may_name_products(table, column)


def _without_nameless_rows(table: Table, layout: SalesLayout) -> SalesLayout:
    """Drop rows with no product if they are final sums or in a log, and refuse any others."""
    nameless = np.asarray(~table.codes[:, layout.keys].any(axis=1))
    if not nameless.any():
        return layout
    if (
        layout.name == "rows"
        and nameless.sum() == nameless[-1]
        and totals.ends_in_totals(table, layout.sales)
    ):
        totals.drop_last_row(table)
        return layout
    if layout.name != "transactions":
        raise ValueError(
            f"{table.location(int(nameless.argmax()), layout.keys[0])}: the product is empty"
        )
    _drop(table, nameless, "names no product", "name no product")
    assert layout.time is not None
    return layout._replace(time=layout.time.take(np.flatnonzero(~nameless)))


def _drop(table: Table, rows: BoolArray, singular: str, plural: str) -> None:
    """Drop the rows in a mask, with a note that gives the reason."""
    if count := int(rows.sum()):
        first = table.lines[rows.argmax()]
        table.notes.append(
            f"1 row {singular}, and was skipped; it is row {first}."
            if count == 1
            else f"{count:,} rows {plural}, and were skipped; the first is row {first}."
        )
        table.keep_rows(~rows)
