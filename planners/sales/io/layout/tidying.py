"""Fill in or drop incomplete rows: those with no date or no product, and rows of totals."""

import numpy as np

from planners.sales.io import totals, vocabulary
from planners.sales.io.layout import products
from planners.sales.io.layout.roles import Roles
from planners.sales.io.table import Table
from prmdp_gym.arrays import BoolArray, IntArray
from prmdp_gym.io import numerals

_LARGE = 200  # in a table with this many rows, a few undated ones are skipped, not refused
_FEW = 0.05  # the largest share of rows that counts as a few
_OFTEN = 0.2  # if this share of rows have no date, the dates were left out on purpose


def settle_undated_rows(table: Table, when: list[int]) -> None:
    """Handle rows with no date: drop a totals row, fill dates down, or skip a few stray rows."""
    column = when[0]
    if len(when) > 1:  # a year may be written only on its first row
        table.fill_down(column)
    texts, indices = table.distinct(column)
    undated = np.array([len(text) < 5 and numerals.is_missing(text) for text in texts])[indices]
    if not undated.any():
        return
    if undated[-1] and totals.is_undated_sum(table, alone=undated.sum() == 1):
        totals.drop_last_row(table)
        undated = undated[:-1]
    if _is_given_once(table, column, undated):
        table.note(
            f"Rows with nothing in column {table.names[column]!r} ({int(undated.sum()):,} in all) "
            "were given the date above them."
        )
        more_than_a_date = undated | (np.count_nonzero(table.codes, axis=1) > 1)
        table.fill_down(column)
        table.keep_rows(more_than_a_date)
    elif len(undated) >= _LARGE and undated.mean() < _FEW:
        table.keep_rows(_skipping(table, undated, "has no date", "have no date"))


def flatten_pivot(table: Table, labels: list[int]) -> None:
    """Drop subtotals and repeat each category on its rows, so that the product can be chosen."""
    _drop_subtotals(table, labels)
    if labels and table.filled(labels[-1]) == 1:
        for column in labels[:-1]:
            if not vocabulary.says_product(table.names[column]):
                table.fill_down(column)


def _drop_subtotals(table: Table, labels: list[int]) -> None:
    for level in range(len(labels) - 1):
        subtotals = totals.subtotal_rows(table, labels[level:])
        table.keep_rows(_skipping(table, subtotals, "is a subtotal", "are subtotals"))


def tidy_labels(table: Table, roles: Roles) -> None:
    """Drop a pivot table's subtotals, and repeat its outer labels, which it gives only once."""
    if roles.product:
        _drop_subtotals(table, roles.product)
        for column in (sorted(roles.product + roles.time) if roles.time else roles.product)[:-1]:
            table.fill_down(column)
        drop_nameless_rows(table, roles)


def drop_nameless_rows(table: Table, roles: Roles) -> None:
    """Drop a last row of sums, and a log's rows with no product. Refuse others with no product."""
    if not roles.product:
        if roles.timeline is None and totals.ends_in_totals(table, roles.sales):
            totals.drop_last_row(table)
        return
    nameless = np.asarray(~table.codes[:, roles.product].any(axis=1))
    if not nameless.any():
        return
    only_last = roles.time_in_header and nameless.sum() == nameless[-1]
    if roles.is_log:
        roles.keep_rows(_skipping(table, nameless, "names no product", "name no product"))
    elif only_last and totals.ends_in_totals(table, roles.sales):
        totals.drop_last_row(table)
    else:
        where = table.location(int(nameless.argmax()), roles.product[0])
        raise ValueError(f"{where}: the product is empty")


def _is_given_once(table: Table, column: int, undated: BoolArray) -> bool:
    """Whether a date is written only on the first row of each day or receipt."""
    codes = table.codes[:, column]
    if not undated.any() or undated[0] or codes[undated].any():
        return False
    others = [i for i in range(len(table.names)) if i != column]
    for i in table.headed(vocabulary.is_receipt, others):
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


def _skipping(table: Table, rows: BoolArray, singular: str, plural: str) -> IntArray:
    """Note why the rows in a mask are skipped, and return the indices of the others."""
    if count := int(rows.sum()):
        first = table.lines[rows.argmax()]
        table.note(
            f"1 row {singular}, and was skipped; it is row {first}."
            if count == 1
            else f"{count:,} rows {plural}, and were skipped; the first is row {first}."
        )
    return np.flatnonzero(~rows)
