"""Subtract refunds and voids that an export does not write as negative quantities."""

import numpy as np

from planners.sales.io.cleaning import quantities
from planners.sales.io.cleaning.quantities import NumberRules, ParsedCells
from planners.sales.io.layout import statuses
from planners.sales.io.layout.roles import Roles
from planners.sales.io.table import Table
from prmdp_gym.arrays import FloatArray


def subtract(table: Table, roles: Roles, sales: ParsedCells, rules: NumberRules) -> None:
    """Subtract returned units and refund rows, and clear sales that were voided or refunded."""
    for column in roles.returns:
        returned = quantities.read_quantities(table, [column], rules._replace(returns=True))
        if (faulty := (returned.fault > 0) & (sales.fault == 0)).any():
            row = int(faulty.argmax())
            fault = returned.messages[returned.fault[row, 0]]
            raise ValueError(f"{table.location(row, column)}: {fault}")
        units = np.abs(np.nan_to_num(returned.values))
        sales.values[sales.empty & (units > 0)] = 0
        sales.empty[units > 0] = False
        sales.values[:] -= units
    done = np.zeros(len(table.lines), bool)
    for mark in statuses.find_marks(table, roles.marks, roles.is_log):
        _apply(table, mark._replace(rows=mark.rows & ~done), sales.values)
        done |= mark.rows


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
    table.note(
        f"Rows {mark.label} ({len(lines):,} in all) were {outcome}; the first is row {lines[0]}."
    )
