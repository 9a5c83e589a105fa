"""Recognising a table's layout: which columns give the time, the product and the sales."""

from typing import NamedTuple

import numpy as np

from planners.sales.io import (
    columns,
    grids,
    names,
    products,
    quantities,
    refunds,
    repeats,
    timeline,
)
from planners.sales.io.cells import options
from planners.sales.io.columns import Wishes
from planners.sales.io.table import Table
from planners.sales.io.timeline import Timeline

LAYOUTS = {
    "wide": "a column a product",
    "long": "a row a product and period",
    "rows": "a row a product",
    "transactions": "a row a sale",
}
_OFTEN = 0.2  # the share of repeated rows from which they are separate sales, and no mistake


class Layout(NamedTuple):
    """How a table holds its sales."""

    name: str  # one of `LAYOUTS`
    keys: list[int]  # the columns that name a product
    figures: list[int]  # the columns of sales; none if rows are counted
    time: Timeline | None  # of each row; for "rows", of each column of `figures` or each cell
    outer: tuple[int, ...] = ()  # for "rows", the columns that give each row's year or week


def recognise(table: Table, wishes: Wishes) -> Layout:
    """The layout that the user names, or else the one that a person would see.

    Raises:
        ValueError: If there is real doubt. The message gives the options that settle it.
    """
    when = [wishes.date] if wishes.date is not None else timeline.time_columns(table, wishes.taken)
    if wishes.layout in (None, "rows"):
        found = _periods_both_ways(table, wishes, when) or _periods_across(table, wishes, when)
        if found is not None:
            return found
    time = None
    if when:
        when = [i for i in when if i not in wishes.figures]
        time = timeline.of_rows(table, when, wishes.date_order) if when else None
    if time is not None and wishes.date is None:
        timeline.note_other_dates(table, time.columns[0])
    keys = wishes.keys
    if not keys and wishes.layout != "wide":
        keys = products.key_columns(table, wishes, _free(table, wishes, time), time)
    if wishes.layout == "long" and not keys:
        raise ValueError(
            products.ask(table, _free(table, wishes, time), "no column is plainly the product")
        )
    if keys:
        return _with_products_down(table, wishes, keys, time)
    return _with_products_across(table, wishes, time)


def _periods_both_ways(table: Table, wishes: Wishes, when: list[int]) -> Layout | None:
    """A row for each product and year, with the months across, or the like."""
    across = timeline.parts_across(table)
    outer = [] if across is None else grids.outer_columns(table, when, across)
    if across is None or not outer or not set(wishes.figures) <= set(across.columns):
        return None
    across = across.only(wishes.figures) if wishes.figures else across
    labels = [i for i in products.row_labels(table) if i not in outer + across.columns]
    keys = wishes.keys or products.fewest_telling(table, labels)
    return Layout("rows", keys, across.columns, across, tuple(outer))


def _periods_across(table: Table, wishes: Wishes, when: list[int]) -> Layout | None:
    """A row a product, if the header names periods and no column does."""
    labels = wishes.keys or products.row_labels(table)
    time = timeline.across(table, bool(labels) or bool(wishes.layout), wishes.date_order)
    if wishes.layout is None:
        named_periods = time is not None and time.dated and labels
        if time is None or (when and not named_periods) or (wishes.figures and not wishes.keys):
            return None
        if wishes.figures and not set(wishes.figures) <= set(time.columns):
            return None
    labels = [
        i for i in labels or [0] * bool(wishes.layout) if time is None or i not in time.columns
    ]
    if time is None:
        figures = wishes.figures or columns.product_columns(table, wishes, set(labels))
        time = Timeline(np.arange(len(figures)), False, figures)
    elif wishes.figures:
        time = time.only(wishes.figures)
    keys = wishes.keys or products.fewest_telling(table, labels)
    return Layout("rows", keys, time.columns, time._replace(columns=[]))


def _free(table: Table, wishes: Wishes, time: Timeline | None) -> list[int]:
    """The columns that have no role yet."""
    taken = wishes.taken | set(time.columns if time else ())
    return [i for i in range(len(table.names)) if i not in taken]


def _with_products_down(
    table: Table, wishes: Wishes, keys: list[int], time: Timeline | None
) -> Layout:
    """Long form, or a log of sales."""
    free = [i for i in _free(table, wishes, time) if i not in keys]
    is_log = wishes.layout == "transactions" or wishes.count_rows
    if wishes.layout is None and not is_log and time is not None:
        marked = _has_marks_of_a_log(table, time, free)
        if not marked and repeats.count(table, time, keys):
            keys = _with_places(table, wishes, keys, time, free)
        again = repeats.count(table, time, keys)
        rare = again < _OFTEN * len(table.lines)
        if marked:
            is_log = again > 0 or not quantities.has_zeros(table, wishes, free)
        elif (
            again
            and not time.dated
            and len(time.columns) == 1
            and repeats.begins_again(table, time, keys)
        ):
            time = None
        elif again:
            complete = repeats.coverage(table, time, keys) >= repeats.COMPLETE
            is_log = not rare or not (complete or quantities.has_zeros(table, wishes, free))
    free = [i for i in free if i not in keys]
    if all(names.is_place(table.names[i]) for i in keys) and not wishes.keys and not is_log:
        figures = wishes.figures or columns.product_columns(
            table, wishes, set(range(len(table.names))) - set(free)
        )
    else:
        figures = quantities.sales_columns(table, wishes, free, is_log, can_count=time is not None)
    is_log |= not figures
    if is_log and time is None:
        raise ValueError("a row a sale needs a column of dates; name it with --date-column")
    if is_log:
        _note_merged(table, keys, [i for i in free if i not in figures])
    return Layout("transactions" if is_log else "long", keys, figures, time)


def _note_merged(table: Table, keys: list[int], free: list[int]) -> None:
    """Say so if a product's sales are summed over stores, or over sizes or the like."""
    stores = [i for i in free if names.is_place(table.names[i]) and table.count(i) > 1]
    variants = [i for i in free if names.is_variant(table.names[i])]
    variants = [i for i in variants if not table.determines(keys, i)]
    apart = [(i, [i, *keys]) for i in stores[:1]] + [(i, [*keys, i]) for i in variants]
    for column, both in apart:
        table.notes.append(
            f"Sales were summed over column {table.names[column]!r}; to keep them apart, pass "
            f"{options('--product-column', [table.names[i] for i in both])}."
        )


def _with_products_across(table: Table, wishes: Wishes, time: Timeline | None) -> Layout:
    """A column a product, with a row for each period or for each receipt."""
    free, is_log = _free(table, wishes, time), wishes.layout == "transactions" or wishes.count_rows
    again = 0 if time is None else repeats.count(table, time, [])
    if time is not None and wishes.layout in (None, "wide") and again:
        often = time.dated and again >= max(2, _OFTEN * len(table.lines))
        is_log |= often or _has_marks_of_a_log(table, time, free)
    if time is not None and not time.dated and not is_log:
        backwards = (np.diff(time.ticks) < 0).all()  # otherwise numbers may begin again each year
        time = time if backwards or (np.diff(time.ticks) > 0).all() else None
    if is_log and time is None:
        raise ValueError("a row a sale needs a column of dates; name it with --date-column")
    has_counts = any(table.kinds[i] == "number" and not names.is_side(table.names[i]) for i in free)
    if wishes.count_rows or (is_log and not has_counts and not wishes.figures):
        figures = quantities.sales_columns(table, wishes, free, is_log=True, can_count=True)
    else:
        taken = wishes.taken | set(time.columns if time else ())
        figures = wishes.figures or columns.product_columns(table, wishes, taken)
    return Layout("transactions" if is_log else "wide", [], figures, time)


def _with_places(
    table: Table, wishes: Wishes, keys: list[int], time: Timeline, free: list[int]
) -> list[int]:
    """Add the store, or the like, if that is what tells rows of one product and period apart."""
    places = [i for i in free if names.is_place(table.names[i]) and table.count(i) > 1]
    others = [i for i in free if products.may_name_products(table, i)]
    choices = [[i] for i in places] + [places] * bool(places)
    choices += [[i] for i in others if names.is_variant(table.names[i])]
    choices += [[i] for i in others if repeats.is_crossed(table, time, [i, *keys])]
    for extra in choices:
        if not repeats.count(table, time, extra + keys):
            if wishes.keys:
                both = options("--product-column", [table.names[i] for i in extra + keys])
                raise ValueError(
                    f"each product has a row for each {table.names[extra[0]]!r}; pass {both} to "
                    "plan them apart, or --layout transactions to add them up"
                )
            return sorted(extra + keys)
    return keys


def _has_marks_of_a_log(table: Table, time: Timeline, free: list[int]) -> bool:
    """Whether rows have a time of day or the number of a receipt, or some are called refunds."""
    periods = len(np.unique(time.ticks))
    receipts = any(names.is_receipt(table.names[i]) and table.count(i) > periods for i in free)
    timed = time.timed or timeline.has_times_of_day(table)
    return timed or receipts or refunds.has_marks(table, free)
