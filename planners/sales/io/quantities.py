"""Choosing the column of sales in a table that has its products down the rows."""

import numpy as np

from planners.sales.io import columns, names
from planners.sales.io.cells import either, listed
from planners.sales.io.columns import Wishes
from planners.sales.io.table import Table
from prmdp_gym.io import numerals

_OR_COUNT = ", or --count-rows if each row is one unit"


def sales_columns(
    table: Table, wishes: Wishes, free: list[int], is_log: bool, can_count: bool
) -> list[int]:
    """The columns that the user names, or else the one of sales; none if rows are counted."""
    if wishes.count_rows or wishes.figures:
        return wishes.figures
    candidates = _candidates(table, free)
    if len(candidates) > 1:
        candidates = _narrowed(table, candidates, is_log)
    if len(candidates) > 1:
        raise ValueError(_unclear(table, candidates, is_log))
    if can_count and (not candidates or (is_log and _is_money(table, candidates[0]))):
        _note_uncounted(table, free)
        return []
    if not candidates:
        raise ValueError(f"no column holds counts; the columns are {listed(table.names)}")
    if is_log:
        _check_counts_units(table, candidates[0])
    return candidates


def has_zeros(table: Table, wishes: Wishes, free: list[int]) -> bool:
    """Whether a column that may hold the sales has a zero, which no log of sales would list."""
    cells = (
        text for i in wishes.figures or _candidates(table, free) for text in table.distinct(i)[0]
    )
    return any(0 in numerals.readings(text).values() for text in cells)


def _candidates(table: Table, free: list[int]) -> list[int]:
    """The columns that are likeliest to hold the sales."""
    numbers = [i for i in free if table.kinds[i] == "number"]
    ranks = {i: names.count_rank(table.names[i]) for i in numbers}
    best = max(ranks.values(), default=0)
    named = [i for i in numbers if ranks[i] == best]
    if best == 3:
        return named
    vague = [i for i in numbers if columns.may_be_quantity(table, i)]
    if best == 2:  # beside "Sales" in money, "Number" is the quantity
        return [i for i in vague if _is_mostly_ones(table, i)] or named
    plain = [
        i
        for i in numbers
        if i in vague or not (names.is_side(table.names[i]) or names.product_rank(table.names[i]))
    ]
    plain = [i for i in plain if not columns.is_index(table, i)] or plain
    whole = [i for i in plain if not columns.is_fractional(table, i)]
    return whole or plain or [i for i in numbers if ranks[i]]


def _narrowed(table: Table, candidates: list[int], is_log: bool) -> list[int]:
    """The one candidate that stands out, with a note; or else those that are left."""
    left = columns.likeliest_by_name(table, candidates)
    if is_log:
        left = [i for i in left if _is_plain_quantity(table, i)] or left
    if not all(np.array_equal(table.numbers(left[0]), table.numbers(i)) for i in left[1:]):
        return left
    if others := [table.names[i] for i in candidates if i not in left]:
        table.notes.append(
            f"The sales were taken from {table.names[left[0]]!r}, not {listed(others)}; "
            f"{either('--column', others)} overrides this."
        )
    return left[:1]


def _check_counts_units(table: Table, column: int) -> None:
    """In a log, a column that is not named as a quantity may be money, or anything else."""
    name = table.names[column]
    rank = names.count_rank(name)
    if rank == 3 or (rank == 2 and _is_mostly_ones(table, column)):
        return
    if columns.is_fractional(table, column) or not (rank == 2 or _is_plain_quantity(table, column)):
        advice = columns.ask_for_sales(table, [column])
        raise ValueError(f"no column is plainly the quantity: {advice}{_OR_COUNT}")
    table.notes.append(
        f"Column {name!r} was taken for the units sold; if each row is one unit, pass --count-rows."
    )


def _note_uncounted(table: Table, free: list[int]) -> None:
    """Rows are counted. Name any column that looks like a quantity all the same."""
    numbers = [i for i in free if table.kinds[i] == "number"]
    unknown = [i for i in numbers if not names.is_receipt(table.names[i])]
    if alike := [table.names[i] for i in unknown if _is_mostly_ones(table, i)]:
        table.notes.append(
            "No column is named as a quantity, so each row was counted as one unit; "
            f"{either('--column', alike)} overrides this."
        )


def _is_money(table: Table, column: int) -> bool:
    return names.count_rank(table.names[column]) == 1 and columns.is_fractional(table, column)


def _is_plain_quantity(table: Table, column: int) -> bool:
    """Whether both its name and its figures suit a quantity."""
    return names.may_count(table.names[column]) and _is_mostly_ones(table, column)


def _is_mostly_ones(table: Table, column: int) -> bool:
    """Whether a column has whole numbers, 1 most often, as the quantities in a log do."""
    if columns.is_fractional(table, column):
        return False
    values, counts = np.unique(table.numbers(column), return_counts=True)
    return len(values) > 1 and bool(values[counts.argmax()] == 1)


def _unclear(table: Table, candidates: list[int], is_log: bool) -> str:
    message = f"the sales are unclear: {columns.ask_for_sales(table, candidates)}"
    if is_log:
        message += _OR_COUNT
    if not any(names.count_rank(table.names[i]) for i in candidates):
        message += "; if each of these columns is a product, pass --layout wide"
    return message
