"""Recognise a table's layout: which columns give the time, the product and the sales."""

import itertools
from typing import NamedTuple

import numpy as np

from planners.sales.io import vocabulary
from planners.sales.io.cells import listed, option_text
from planners.sales.io.layout import columns, period_names, products, repeats, statuses, timeline
from planners.sales.io.layout.columns import TableOptions
from planners.sales.io.layout.timeline import Timeline
from planners.sales.io.table import Table

LAYOUTS = {
    "wide": "one column per product",
    "long": "one row per product and period",
    "rows": "one row per product",
    "transactions": "one row per sale",
}
_OFTEN = 0.2  # if this share of rows repeat, they are separate sales rather than mistakes


class SalesLayout(NamedTuple):
    """The layout of a table of sales, with columns given by index."""

    name: str  # one of `LAYOUTS`
    keys: list[int]  # the columns that name a product
    sales: list[int]  # the columns of sales; empty if rows are counted
    time: Timeline | None  # of each row; for "rows", of each column of `sales` or each cell
    outer: tuple[int, ...] = ()  # for "rows", the columns that give each row's year or week


def recognise(table: Table, options: TableOptions) -> SalesLayout:
    """Return the layout that the user names, or else infer it from the table.

    Raises:
        ValueError: If the layout is ambiguous. The message gives the options that resolve it.
    """
    time_columns = (
        [options.date] if options.date is not None else timeline.time_columns(table, options.taken)
    )
    if options.layout in (None, "rows"):
        found = _periods_both_ways(table, options, time_columns) or _periods_across(
            table, options, time_columns
        )
        if found is not None:
            return found
    time = None
    if time_columns:
        time_columns = [i for i in time_columns if i not in options.sales]
        time = timeline.of_rows(table, time_columns, options.date_order) if time_columns else None
    if time is not None and options.date is None:
        timeline.note_other_dates(table, time.columns[0])
    keys = options.keys
    if not keys and options.layout != "wide":
        keys = products.key_columns(table, options, _free(table, options, time), time)
    if options.layout == "long" and not keys:
        raise ValueError(
            products.ask(table, _free(table, options, time), "no column clearly names the product")
        )
    if keys:
        return _with_products_down(table, options, keys, time)
    return _with_products_across(table, options, time)


def _periods_both_ways(
    table: Table, options: TableOptions, time_columns: list[int]
) -> SalesLayout | None:
    """Recognise a grid, such as one row per product and year with the months across."""
    across = timeline.parts_across(table)
    outer = [] if across is None else timeline.outer_columns(table, time_columns, across)
    if across is None or not outer or not set(options.sales) <= set(across.columns):
        return None
    if strays := _strays(table, across, options.sales or _numeric(table), outer):
        raise ValueError(f"{_mixed(table, across, strays)}; write them all in one way")
    across = across.only(options.sales) if options.sales else across
    labels = [i for i in products.row_labels(table) if i not in outer + across.columns]
    labels = [
        i
        for i in labels
        if not vocabulary.made_of(table.names[i], vocabulary.REMARK, vocabulary.FILLER)
    ]
    keys = options.keys or products.distinguishing_columns(table, labels)
    return SalesLayout("rows", keys, across.columns, across, tuple(outer))


def _periods_across(
    table: Table, options: TableOptions, time_columns: list[int]
) -> SalesLayout | None:
    """Recognise one row per product, where the header names periods and no column does."""
    labels = options.keys or products.row_labels(table)
    among = options.sales or [i for i in _numeric(table) if i not in options.keys]
    time = timeline.across(table, among, bool(labels or options.layout), options.date_order)
    if options.layout is None:
        named_periods = time is not None and time.dated and labels
        if time is None or (set(time_columns) - set(time.columns) and not named_periods):
            return None
        if options.sales and (not options.keys or set(options.sales) != set(time.columns)):
            return None
    labels = [
        i for i in labels or [0] * bool(options.layout) if time is None or i not in time.columns
    ]
    if time is None:
        time = _as_listed(
            table, options.sales or columns.product_columns(table, options, set(labels))
        )
    elif (strays := _strays(table, time, among, labels)) or not time.ordered:
        if options.layout is None:
            first, last = (table.names[time.columns[i]] for i in (0, -1))
            unordered = f"the order in time of {first!r} to {last!r} is unknown"
            raise ValueError(
                f"{_mixed(table, time, strays) if strays else unordered}; if the periods are in "
                "order, oldest first, pass --layout rows, and otherwise head them with dates"
            )
        time = _as_listed(table, options.sales or sorted(time.columns + strays))
    elif options.sales and set(options.sales) != set(time.columns):
        time = _as_listed(table, options.sales)
    keys = options.keys or products.distinguishing_columns(table, labels)
    if not options.keys and keys and repeats.count(table, None, keys) and 0 not in time.columns:
        keys = keys if repeats.count(table, None, [0]) else [0]  # a code under an unknown heading
    return SalesLayout("rows", keys, time.columns, time._replace(columns=[]))


def _as_listed(table: Table, sales: list[int]) -> Timeline:
    """Take columns as consecutive periods, where their headings give no order."""
    first, last = (table.names[sales[i]] for i in (0, -1))
    table.notes.append(f"The periods were read in order from {first!r}, the oldest, to {last!r}.")
    return Timeline(np.arange(len(sales)), False, sales)


def _strays(table: Table, time: Timeline, among: list[int], labels: list[int]) -> list[int]:
    """Return the columns that seem to be periods too, but do not fit the format of a series."""
    first, taken = table.names[time.columns[0]], {*time.columns, *labels}
    others = [i for i in among if i not in taken and table.filled(i)]
    others = [i for i in others if not columns.is_beside_periods(table.names[i], first)]
    if len(others) > len(time.columns) and not time.dated:
        return others
    start, end = min(time.columns), max(time.columns)
    inside = [i for i in others if start < i < end]

    def continues(column: int) -> bool:
        name = table.names[column]
        return period_names.resembles(name, first) or (bool(inside) and len(name) == len(first))

    before = itertools.takewhile(continues, (i for i in reversed(others) if i < start))
    return sorted(
        [*before, *inside, *itertools.takewhile(continues, (i for i in others if i > end))]
    )


def _mixed(table: Table, time: Timeline, strays: list[int]) -> str:
    return (
        f"the periods in the header have no common format: {table.names[time.columns[0]]!r} "
        f"differs from {listed([table.names[i] for i in strays])}"
    )


def _numeric(table: Table) -> list[int]:
    return [i for i, kind in enumerate(table.kinds) if kind in ("number", "empty")]


def _free(table: Table, options: TableOptions, time: Timeline | None) -> list[int]:
    """The columns that have no role yet."""
    taken = options.taken | set(time.columns if time else ())
    return [i for i in range(len(table.names)) if i not in taken]


def _with_products_down(
    table: Table, options: TableOptions, keys: list[int], time: Timeline | None
) -> SalesLayout:
    """Recognise the long layout or a transaction log, where `keys` name each row's product."""
    free = [i for i in _free(table, options, time) if i not in keys]
    is_log = options.layout == "transactions" or options.count_rows
    if options.layout is None and not is_log and time is not None:
        marked = _looks_like_a_log(table, time, free)
        if not marked and repeats.count(table, time, keys):
            keys = _with_stores(table, options, keys, time, free)
        repeated = repeats.count(table, time, keys)
        rare = repeated < _OFTEN * len(table.lines)
        if marked:
            is_log = repeated > 0 or not columns.has_zeros(table, options, free)
        elif (
            repeated
            and not time.dated
            and len(time.columns) == 1
            and repeats.restarts(table, time, keys)
        ):
            time = None
        elif repeated:
            complete = repeats.coverage(table, time, keys) >= repeats.COMPLETE
            is_log = not rare or not (complete or columns.has_zeros(table, options, free))
    free = [i for i in free if i not in keys]
    if all(vocabulary.is_store(table.names[i]) for i in keys) and not options.keys and not is_log:
        sales = options.sales or columns.product_columns(
            table, options, set(range(len(table.names))) - set(free)
        )
    else:
        sales = columns.sales_columns(table, options, free, is_log, can_count=time is not None)
    is_log |= not sales
    if is_log and time is None:
        raise ValueError(
            "a file with one row per sale needs a column of dates; name it with --date-column"
        )
    if is_log:
        _note_merged(table, keys, [i for i in free if i not in sales])
    return SalesLayout("transactions" if is_log else "long", keys, sales, time)


def _note_merged(table: Table, keys: list[int], free: list[int]) -> None:
    """Add a note if a product's sales are summed over stores, sizes or other variants."""
    stores = [i for i in free if vocabulary.is_store(table.names[i]) and table.count(i) > 1]
    variants = [i for i in free if vocabulary.is_variant(table.names[i])]
    variants = [i for i in variants if not table.determines(keys, i)]
    apart = [(i, [i, *keys]) for i in stores[:1]] + [(i, [*keys, i]) for i in variants]
    for column, both in apart:
        table.notes.append(
            f"Sales were summed over column {table.names[column]!r}; to keep them apart, pass "
            f"{option_text('--product-column', [table.names[i] for i in both])}."
        )


def _with_products_across(
    table: Table, options: TableOptions, time: Timeline | None
) -> SalesLayout:
    """Recognise one column per product, with one row per period or per receipt."""
    free, is_log = (
        _free(table, options, time),
        options.layout == "transactions" or options.count_rows,
    )
    repeated = 0 if time is None else repeats.count(table, time, [])
    if time is not None and options.layout in (None, "wide") and repeated:
        often = time.dated and repeated >= max(2, _OFTEN * len(table.lines))
        is_log |= often or _looks_like_a_log(table, time, free)
    if time is not None and not time.dated and not is_log:
        backwards = (np.diff(time.ticks) < 0).all()  # otherwise numbers may begin again each year
        time = time if backwards or (np.diff(time.ticks) > 0).all() else None
    if is_log and time is None:
        raise ValueError(
            "a file with one row per sale needs a column of dates; name it with --date-column"
        )
    has_counts = any(
        table.kinds[i] == "number" and not vocabulary.is_auxiliary(table.names[i]) for i in free
    )
    if options.count_rows or (is_log and not has_counts and not options.sales):
        sales = columns.sales_columns(table, options, free, is_log=True, can_count=True)
    else:
        taken = options.taken | set(time.columns if time else ())
        sales = options.sales or columns.product_columns(table, options, taken)
    if time is None and len(sales) > 1 and not (options.layout or options.sales):
        products.check_row_labels(table)
    return SalesLayout("transactions" if is_log else "wide", [], sales, time)


def _with_stores(
    table: Table, options: TableOptions, keys: list[int], time: Timeline, free: list[int]
) -> list[int]:
    """Add the store or a similar column to the keys, if that makes each row unique."""
    stores = [i for i in free if vocabulary.is_store(table.names[i]) and table.count(i) > 1]
    others = [i for i in free if products.may_name_products(table, i)]
    choices = [[i] for i in stores] + [stores] * bool(stores)
    choices += [[i] for i in others if vocabulary.is_variant(table.names[i])]
    choices += [[i] for i in others if repeats.is_crossed(table, time, [i, *keys])]
    for extra in choices:
        if not repeats.count(table, time, extra + keys):
            if options.keys:
                both = option_text("--product-column", [table.names[i] for i in extra + keys])
                raise ValueError(
                    f"each product has a row for each {table.names[extra[0]]!r}; pass {both} to "
                    "plan them separately, or --layout transactions to add them up"
                )
            return sorted(extra + keys)
    return keys


def _looks_like_a_log(table: Table, time: Timeline, free: list[int]) -> bool:
    """Whether the rows have times of day, receipt numbers or refund statuses."""
    periods = len(np.unique(time.ticks))
    receipts = any(vocabulary.is_receipt(table.names[i]) and table.count(i) > periods for i in free)
    timed = time.timed or timeline.has_times_of_day(table)
    return timed or receipts or statuses.has_marks(table, free)
