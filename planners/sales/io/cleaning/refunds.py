"""Subtract refunds and voids that an export does not write as negative quantities."""

import numpy as np

from planners.sales.io import vocabulary
from planners.sales.io.cells import key, listed, option_text
from planners.sales.io.cleaning import quantities
from planners.sales.io.cleaning.quantities import NumberRules, ParsedCells
from planners.sales.io.layout import statuses
from planners.sales.io.table import Table
from planners.sales.io.vocabulary import (
    REFUND,
    REFUNDED,
)
from prmdp_gym.arrays import FloatArray


def net_of_rows(table: Table, free: list[int], sales: ParsedCells, is_log: bool) -> None:
    """Subtract refund rows, and leave out sales that were voided or refunded."""
    done = np.zeros(len(table.lines), bool)
    for mark in statuses.find_marks(table, free, is_log):
        _apply(table, mark._replace(rows=mark.rows & ~done), sales.values)
        done |= mark.rows
        if mark.rows.any():
            table.adjusting.add(mark.column)
    for column in free:
        _note_partial_refunds(table, column)


def net_of_column(
    table: Table, free: list[int], sold: int, sales: ParsedCells, rules: NumberRules, as_is: bool
) -> None:
    """Subtract a column such as "Items Refunded" from the sales, unless `as_is` is set."""
    name = table.names[sold]
    if "net" in vocabulary.words(name):
        return
    found = [i for i in free if statuses.counts_returns(table, i, is_log=rules.returns)]
    if not found:
        return
    column = max(found, key=lambda i: statuses.names_units(table.names[i]))
    returned = quantities.read_quantities(table, [column], rules._replace(returns=True))
    units: FloatArray = np.abs(np.nan_to_num(returned.values))
    faulty = (returned.fault > 0) & (sales.fault == 0)
    returns_name = table.names[column]
    fits = (
        vocabulary.count_rank(name) == 3
        and not faulty.any()
        and units.sum() <= np.nansum(sales.values)
    )
    may_be_money = not (statuses.names_units(returns_name) or fits)
    if as_is or may_be_money or (sales.values < 0).any():
        if units.any():
            table.notes.append(f"Column {returns_name!r} was not subtracted from {name!r}.")
        return
    if faulty.any():
        row = int(faulty.argmax())
        raise ValueError(
            f"{table.location(row, column)}: {returned.messages[returned.fault[row, 0]]}"
        )
    if units.any():
        sales.values[sales.empty & (units > 0)] = 0
        sales.empty[units > 0] = False
        sales.values[:] -= units
        table.adjusting.add(column)
        table.notes.append(
            f"Column {returns_name!r} was subtracted from {name!r}; "
            f"{option_text('--column', [name])} leaves the sales unchanged."
        )


def _apply(table: Table, mark: statuses.RowMark, values: FloatArray) -> None:
    """Negate or clear the marked rows' values, unless the file already accounts for them."""
    marked = values[mark.rows]
    signs = np.sign(np.nansum(marked, axis=1))
    if signs.sum() <= 0:  # they are negative already, or come in pairs that cancel
        return
    if mark.meaning == "refunded" and -2 * values[values < 0].sum() >= np.nansum(marked):
        outcome = "counted as sales, since the file lists the refunds too"
    elif mark.meaning == "refund":
        values[mark.rows], outcome = -np.abs(marked), "subtracted as refunds"
    else:
        values[mark.rows], outcome = np.minimum(marked, 0), "not counted as sales"
    lines = table.lines[mark.rows][signs > 0]
    table.notes.append(
        f"Rows {mark.label} ({len(lines):,} in all) were {outcome}; the first is row {lines[0]}."
    )


def _note_partial_refunds(table: Table, column: int) -> None:
    partial = [
        text
        for text in statuses.statuses_in(table, column).values()
        if key(text).startswith("part") and set(vocabulary.words(text)) & (REFUND | REFUNDED)
    ]
    if partial:
        table.notes.append(
            f"Rows with {listed(partial)} in column {table.names[column]!r} were counted in full, "
            "since the file does not say how many units were returned."
        )
