"""Recognising a table's layout: which columns give the time, the product and the sales."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planners.sales.io import columns, names, timeline
from planners.sales.io.cells import listed
from planners.sales.io.columns import Wishes
from planners.sales.io.table import Table
from planners.sales.io.timeline import Timeline
from prmdp_gym.arrays import IntArray

LAYOUTS = {
    "wide": "a column a product",
    "long": "a row a product and period",
    "rows": "a row a product",
    "transactions": "a row a sale",
}
_OFTEN = 0.2  # the share of repeated rows from which they are separate sales, and no mistake
_COMPLETE = 0.9  # the share of all combinations that a table has, if it is meant to have all


class Layout(NamedTuple):
    """How a table holds its sales."""

    name: str  # one of `LAYOUTS`
    keys: list[int]  # the columns that name a product
    figures: list[int]  # the columns of sales; none if rows are counted
    time: Timeline | None  # of each row; for "rows", of each column of `figures`


def recognise(table: Table, wishes: Wishes) -> Layout:
    """The layout that the user names, or else the one that a person would see.

    Raises:
        ValueError: If there is real doubt. The message gives the options that settle it.
    """
    when = [wishes.date] if wishes.date is not None else timeline.time_columns(table, wishes.taken)
    if wishes.layout in (None, "rows") and (found := _periods_across(table, wishes, when)):
        return found
    time = None
    if when:
        when = [i for i in when if i not in wishes.figures]
        time = timeline.of_rows(table, when, wishes.date_order) if when else None
    keys = wishes.keys
    if not keys and wishes.layout != "wide":
        keys = _product_columns(table, wishes, time)
    if wishes.layout == "long" and not keys:
        raise ValueError(
            _ask_for_product(table, _free(table, wishes, time), "no column is plainly the product")
        )
    if keys:
        return _with_products_down(table, wishes, keys, time)
    return _with_products_across(table, wishes, time)


def _periods_across(table: Table, wishes: Wishes, when: list[int]) -> Layout | None:
    """A row a product, if the header names periods and no column does."""
    labels = wishes.keys or columns.row_labels(table)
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
        kept = np.flatnonzero(np.isin(time.columns, wishes.figures))
        time = time.take(kept)._replace(columns=[time.columns[i] for i in kept])
    keys = wishes.keys or columns.fewest_telling(table, labels)
    return Layout("rows", keys, time.columns, time._replace(columns=[]))


def _free(table: Table, wishes: Wishes, time: Timeline | None) -> list[int]:
    """The columns that have no role yet."""
    taken = wishes.taken | set(time.columns if time else ())
    return [i for i in range(len(table.names)) if i not in taken]


def _product_columns(table: Table, wishes: Wishes, time: Timeline | None) -> list[int]:
    """The column that names each row's product, if there is one."""
    free = _free(table, wishes, time)
    repeated = time is not None and _repeats(table, time, []) > 0
    if len(table.names) > 1 and (named := columns.named_product(table, free, weak=repeated)):
        if time is None and _repeats(table, None, named) == 0 and len(table.lines) > 1:
            raise ValueError(
                f"column {table.names[named[0]]!r} lists each product once, and no column gives "
                "the period; if the other columns are periods, pass --layout rows, and otherwise "
                f"--product-column {shlex.quote(table.names[named[0]])}"
            )
        if table.count(named[0]) > 1 or repeated:
            return named
    if time is None or not (repeated or wishes.layout):
        return []
    places = [i for i in free if names.is_place(table.names[i]) and table.count(i) > 1]
    unknown = [i for i in free if columns.may_name_products(table, i)]
    if not unknown and places and not _repeats(table, time, places):
        return places
    counts = [i for i in free if table.kinds[i] == "number" and not names.is_side(table.names[i])]
    crossed = [i for i in unknown + counts if _is_crossed(table, time, [i])]
    if len(crossed) == 1 and (crossed[0] in unknown or len(counts + wishes.figures) > 1):
        return crossed
    if not time.dated and not wishes.layout:  # numbers of periods may just begin again
        return [i for i in unknown if not _repeats(table, time, [i])][:1]
    if (
        len(unknown) > 1
        and not _repeats(table, time, unknown)
        and len(columns.fewest_telling(table, unknown)) > 1
        and _is_crossed(table, time, unknown)
    ):
        return unknown
    if len(unknown) > 1:
        raise ValueError(
            _ask_for_product(table, unknown, "dates are repeated, and the product is unclear")
        )
    return unknown


def _with_products_down(
    table: Table, wishes: Wishes, keys: list[int], time: Timeline | None
) -> Layout:
    """Long form, or a log of sales."""
    free = [i for i in _free(table, wishes, time) if i not in keys]
    is_log = wishes.layout == "transactions" or wishes.count_rows
    if wishes.layout is None and not is_log and time is not None:
        marked = _has_marks_of_a_log(table, time, free)
        if not marked and _repeats(table, time, keys):
            keys = _with_places(table, wishes, keys, time, free)
        repeats = _repeats(table, time, keys)
        rare = repeats < _OFTEN * len(table.lines)
        if marked:
            is_log = repeats > 0 or not columns.has_zeros(table, wishes, free)
        elif (
            repeats
            and not time.dated
            and len(time.columns) == 1
            and _begins_again(table, time, keys)
        ):
            time = None
        elif repeats:
            complete = _coverage(table, time, keys) >= _COMPLETE
            is_log = not rare or not (complete or columns.has_zeros(table, wishes, free))
    free = [i for i in free if i not in keys]
    if all(names.is_place(table.names[i]) for i in keys) and not wishes.keys and not is_log:
        figures = wishes.figures or columns.product_columns(
            table, wishes, set(range(len(table.names))) - set(free)
        )
    else:
        figures = columns.sales_column(table, wishes, free, is_log, can_count=time is not None)
    is_log |= not figures
    if is_log and time is None:
        raise ValueError("a row a sale needs a column of dates; name it with --date-column")
    stores = [table.names[i] for i in free if names.is_place(table.names[i]) and table.count(i) > 1]
    if is_log and stores:
        table.notes.append(
            f"Sales were summed over column {stores[0]!r}; to keep them apart, pass "
            f"{_options('--product-column', [stores[0], *(table.names[i] for i in keys)])}."
        )
    return Layout("transactions" if is_log else "long", keys, figures, time)


def _with_products_across(table: Table, wishes: Wishes, time: Timeline | None) -> Layout:
    """A column a product, with a row for each period or for each receipt."""
    free, is_log = _free(table, wishes, time), wishes.layout == "transactions" or wishes.count_rows
    repeats = 0 if time is None else _repeats(table, time, [])
    if time is not None and wishes.layout is None and repeats:
        often = time.dated and repeats >= max(2, _OFTEN * len(table.lines))
        is_log |= often or _has_marks_of_a_log(table, time, free)
    if time is not None and not time.dated and not is_log:
        backwards = (np.diff(time.ticks) < 0).all()  # otherwise numbers may begin again each year
        time = time if backwards or (np.diff(time.ticks) > 0).all() else None
    if is_log and time is None:
        raise ValueError("a row a sale needs a column of dates; name it with --date-column")
    has_counts = any(table.kinds[i] == "number" and not names.is_side(table.names[i]) for i in free)
    if wishes.count_rows or (is_log and not has_counts and not wishes.figures):
        figures = columns.sales_column(table, wishes, free, is_log=True, can_count=True)
    else:
        taken = wishes.taken | set(time.columns if time else ())
        figures = wishes.figures or columns.product_columns(table, wishes, taken)
    return Layout("transactions" if is_log else "wide", [], figures, time)


def _with_places(
    table: Table, wishes: Wishes, keys: list[int], time: Timeline, free: list[int]
) -> list[int]:
    """Add the store, or the like, if that is what tells rows of one product and period apart."""
    places = [i for i in free if names.is_place(table.names[i]) and table.count(i) > 1]
    others = [i for i in free if columns.may_name_products(table, i)]
    choices = [[i] for i in places] + [places] * bool(places)
    choices += [[i] for i in others if _is_crossed(table, time, [i, *keys])]
    for extra in choices:
        if not _repeats(table, time, extra + keys):
            if wishes.keys:
                both = _options("--product-column", [table.names[i] for i in extra + keys])
                raise ValueError(
                    f"each product has a row for each {table.names[extra[0]]!r}; pass {both} to "
                    "plan them apart, or --layout transactions to add them up"
                )
            return sorted(extra + keys)
    return keys


def _has_marks_of_a_log(table: Table, time: Timeline, free: list[int]) -> bool:
    """Whether rows have a time of day, or the number of a receipt."""
    periods = len(np.unique(time.ticks))
    receipts = any(names.is_receipt(table.names[i]) and table.count(i) > periods for i in free)
    return time.timed or receipts or timeline.has_times_of_day(table)


def _combined(table: Table, time: Timeline | None, keys: Sequence[int]) -> IntArray:
    """A number for each row, which is the same where the time and the keys are."""
    product = table.groups(keys)[1].astype(np.int64)
    return (
        product if time is None else (time.ticks - time.ticks.min()) * (product.max() + 1) + product
    )


def _repeats(table: Table, time: Timeline | None, keys: Sequence[int]) -> int:
    """How many rows have the time and the keys of an earlier one."""
    ordered = np.sort(_combined(table, time, keys))
    return int((ordered[1:] == ordered[:-1]).sum())


def _coverage(table: Table, time: Timeline, keys: Sequence[int]) -> float:
    """The share of all combinations of a period and the keys that have a row."""
    possible = len(np.unique(time.ticks)) * len(table.groups(keys)[0])
    return (len(table.lines) - _repeats(table, time, keys)) / possible


def _is_crossed(table: Table, time: Timeline, keys: Sequence[int]) -> bool:
    """Whether nearly every value of the keys has one row in every period."""
    few = 2 * table.count(keys[0]) <= len(table.lines)
    return few and not _repeats(table, time, keys) and _coverage(table, time, keys) >= _COMPLETE


def _begins_again(table: Table, time: Timeline, keys: Sequence[int]) -> bool:
    """Whether each product's numbers of periods run in cycles, as those of weeks do each year."""
    order = np.argsort(table.groups(keys)[1], kind="stable")
    combined = _combined(table, time, keys)[order]
    return bool((combined[1:] != combined[:-1]).all())


def _ask_for_product(table: Table, candidates: list[int], cause: str) -> str:
    shown = [table.names[i] for i in candidates]
    each = " or ".join(_options("--product-column", [name]) for name in shown[:6])
    return f"{cause}: it could be any of {listed(shown)}; pass {each}"


def _options(flag: str, values: Sequence[str]) -> str:
    return " ".join(f"{flag} {shlex.quote(value)}" for value in values)
