"""Give each column of a table its role, in one pass: time, product, sales, refunds, and unused.

Each step chooses only among the columns that the earlier steps left free.
"""

import collections

import numpy as np

from planners.sales.io import vocabulary
from planners.sales.io.cells import listed, option_text
from planners.sales.io.layout import (
    header,
    products,
    repeats,
    sales_columns,
    statuses,
    tidying,
    timeline,
)
from planners.sales.io.layout.roles import Roles
from planners.sales.io.layout.screening import Unused, is_flag_of
from planners.sales.io.table import Table

_OFTEN = 0.2  # if this share of rows repeat, they are separate sales rather than mistakes
_TO_CHOOSE = "To choose the products, pass --column for each."
# After these reasons, a note need not say that `--column` would read the column.
_NO_ADVICE = {Unused.EMPTY, Unused.NOT_NUMBERS, Unused.OTHER_DATE, Unused.FRACTIONAL}
_NO_ADVICE |= {Unused.SALES_ELSEWHERE}


def assign(table: Table, roles: Roles) -> None:
    """Give a role to every column that the user has not named, and drop rows without sales data.

    Raises:
        ValueError: If the table is ambiguous. The message gives the options that resolve it.
    """
    roles.unused |= dict.fromkeys(header.period_totals(table, roles.free), Unused.TOTAL)
    when = roles.time or timeline.time_columns(table, roles.free)
    if when:
        tidying.settle_undated_rows(table, when)
    if not header.assign(table, roles, when):
        _assign_time(table, roles, when)
        _assign_product_and_sales(table, roles)
        _check_layout(table, roles)
        tidying.drop_nameless_rows(table, roles)
    table.check_names(roles.sales)
    if roles.limits and (len(roles.limits) != len(roles.sales) or roles.time_in_header):
        raise ValueError(
            f"each of the columns {listed(table.named(roles.sales))} needs its own "
            "stock or sold-out column; name them in pairs, with --column"
        )
    statuses.assign(table, roles)
    _assign_unused(table, roles)


def _assign_time(table: Table, roles: Roles, when: list[int]) -> None:
    """Take the time from the columns `when`, or failing those, from one headed as periods."""
    if when and not roles.time:
        table.note_choice(
            "The dates were", when[0], table.of_kind("date", roles.free), "--date-column"
        )
    roles.time = when or [i for i in roles.free if timeline.labels_periods(table, i)][:1]
    if roles.time:
        roles.timeline = timeline.of_rows(table, roles.time, roles.options.date_order)


def _assign_product_and_sales(table: Table, roles: Roles) -> None:
    """Choose the product, then whether the rows are a log, and then the sales."""
    options = roles.options
    if not roles.product and options.layout != "wide":
        roles.product = products.choose(table, roles)
    roles.is_log = options.layout == "transactions" or options.count_rows
    if roles.timeline is not None and not roles.is_log:
        _explain_repeats(table, roles)
    if not (roles.sales or options.count_rows):
        roles.sales = sales_columns.choose(table, roles)
    roles.is_log |= not roles.sales


def _explain_repeats(table: Table, roles: Roles) -> None:
    """Decide why rows share a time and a product: stores, numbers that restart, or a log."""
    time, stated = roles.timeline, roles.options.layout
    assert time is not None
    if stated is not None and roles.product:
        return
    periods = len(np.unique(time.ticks))
    receipts = [table.count(i) > periods for i in table.headed(vocabulary.is_receipt, roles.free)]
    is_timed = time.timed or timeline.has_times_of_day(table)
    like_a_log = is_timed or any(receipts) or statuses.has_marks(table, roles.free)
    repeated = repeats.count(table, time, roles.product)
    if repeated and roles.product and not like_a_log:
        roles.product = products.with_stores(table, roles, time)
        repeated = repeats.count(table, time, roles.product)
    often = repeated >= _OFTEN * len(table.lines)
    if like_a_log:
        roles.is_log = repeated > 0 or bool(roles.product and not sales_columns.has_zeros(roles))
    elif repeated and not time.dated and _restarts(table, roles):
        roles.timeline = None  # so the rows are read in their order
    elif repeated and roles.product:
        is_complete = repeats.coverage(table, time, roles.product) >= repeats.COMPLETE
        roles.is_log = often or not (is_complete or sales_columns.has_zeros(roles))
    else:
        roles.is_log = often and repeated > 1


def _restarts(table: Table, roles: Roles) -> bool:
    """Whether period numbers start again, as weeks do each year. If so, put the oldest first."""
    assert roles.timeline is not None
    steps = repeats.steps(table, roles.timeline, roles.product)
    if roles.product and (len(roles.time) > 1 or not steps.all()):
        return False
    if (steps < 0).mean() > 0.7:
        table.note(f"Column {table.names[roles.time[0]]!r} counts down, so the last row is oldest.")
        roles.keep_rows(np.arange(len(table.lines))[::-1])
    return True


def _check_layout(table: Table, roles: Roles) -> None:
    """Refuse roles that make no history, and note what they leave in doubt."""
    if roles.is_log and roles.timeline is None:
        raise ValueError(
            "a file with one row per sale needs a column of dates; name it with --date-column"
        )
    is_stated = roles.options.layout or roles.options.names_sales
    if not (roles.time or roles.product or is_stated) and len(roles.sales) > 1:
        products.check_row_labels(table, roles.sales)
    if roles.is_log and (keys := roles.product):
        variants = table.headed(vocabulary.is_variant, roles.free)
        apart = [(i, [i, *keys]) for i in roles.stores[:1]]
        apart += [(i, [*keys, i]) for i in variants if not table.determines(keys, i)]
        for column, both in apart:
            table.note(
                f"Sales were summed over column {table.names[column]!r}; to keep them apart, pass "
                f"{option_text('--product-column', table.named(both))}."
            )


def _assign_unused(table: Table, roles: Roles) -> None:
    """Give each remaining column the reason why it is unused, and note those a user may miss."""
    otherwise = Unused.NOT_A_PERIOD if roles.time_in_header else Unused.NOT_THE_SALES
    counts, skipped = set(roles.counts), collections.defaultdict(list)
    for i in roles.free:
        if i in roles.passed_over:
            roles.unused[i] = roles.passed_over[i]
            skipped[roles.unused[i]].append(table.names[i])
        elif roles.product and vocabulary.product_rank(table.names[i]):
            roles.unused[i] = Unused.OTHER_PRODUCT
        else:
            roles.unused[i] = otherwise if i in counts else roles.against(i) or otherwise
    for reason, names in skipped.items():
        note = f"Not read as a product ({roles.reason(reason)}): column {listed(names)}."
        table.note(note if reason in _NO_ADVICE else f"{note} {_TO_CHOOSE}")
    if numbers := [table.names[i] for i, reason in roles.unused.items() if reason == otherwise]:
        table.note(f"Not read, although it holds numbers: column {listed(numbers)}.")
    flags = [i for i in sorted(roles.unused) if is_flag_of(table, i, vocabulary.PROMOTION)]
    if names := [table.names[i] for i in flags if table.count(i) > 1]:
        is_dated = roles.timeline is not None and roles.timeline.dated
        first = "" if is_dated else "give the sales a column of dates such as 2024-03-04, then "
        table.note(
            f"Promotions seem to be flagged in column {listed(names, most=3)}, which is not used; "
            f"to order for promotions, {first}list their dates in a file and pass it with "
            "--calendar."
        )
