"""Rows that turn out not to be sales, once the roles of a table's columns are known."""

import numpy as np

from planners.sales.io import grids, names, products, timeline
from planners.sales.io.cells import key, listed
from planners.sales.io.columns import Wishes
from planners.sales.io.layouts import Layout
from planners.sales.io.table import Table
from prmdp_gym.arrays import BoolArray
from prmdp_gym.io import numerals

_LARGE = 200  # rows, from which a few with no date are skipped and not refused
_FEW = 0.05
_OFTEN = 0.2  # the share of rows with no date, from which that is a way of writing


def settle_undated_rows(table: Table, wishes: Wishes) -> None:
    """Deal with rows that have no date: sums, those under their day's first row, or a stray few."""
    when = [wishes.date] if wishes.date is not None else timeline.time_columns(table, wishes.taken)
    if not when:
        return
    texts, places = table.distinct(when[0])
    undated = np.array([len(text) < 5 and numerals.is_missing(text) for text in texts])[places]
    if not undated.any():
        return
    if undated[-1] and _is_undated_sums(table, alone=undated.sum() == 1):
        _drop_sums(table)
        undated = undated[:-1]
    if _is_given_once(table, when[0], undated):
        table.notes.append(
            f"Rows with nothing in column {table.names[when[0]]!r} ({int(undated.sum()):,} in all) "
            "were given the date above them."
        )
        more_than_a_date = undated | (np.count_nonzero(table.codes, axis=1) > 1)
        table.fill_down(when[0])
        table.keep_rows(more_than_a_date)
    elif len(undated) >= _LARGE and undated.mean() < _FEW:
        _drop(table, undated, "has no date", "have no date")


def tidy(table: Table, layout: Layout, wishes: Wishes) -> Layout:
    """Check the columns that are used, and leave out rows of totals and rows with no product."""
    table.check_names(layout.figures)
    if wishes.limits and (len(wishes.limits) != len(layout.figures) or layout.name == "rows"):
        raise ValueError(
            f"each of the columns {listed([table.names[i] for i in layout.figures])} needs its own "
            "stock or sold-out column; name them in pairs, with --column"
        )
    if layout.name == "wide" and layout.time is None and _is_last_row_sums(table, layout.figures):
        _drop_sums(table)
    if layout.name == "rows" and layout.keys:
        _drop(table, _subtotals(table, layout.keys), "is a subtotal", "are subtotals")
        # A pivot table gives an outer label only on its first row.
        for column in _outer_labels(layout):
            table.fill_down(column)
    if layout.keys:
        layout = _without_nameless_rows(table, layout)
    if layout.outer:
        assert layout.time is not None
        time = grids.of_cells(table, list(layout.outer), layout.time, wishes.date_order)
        return layout._replace(time=time)
    return layout


def _outer_labels(layout: Layout) -> list[int]:
    """The columns that label a row, but for the innermost."""
    return sorted([*layout.keys, *layout.outer])[:-1] if layout.outer else layout.keys[:-1]


def _is_undated_sums(table: Table, alone: bool) -> bool:
    """Whether the last row holds a sum. Unless it `alone` has no date, it must have no words."""
    filled = [i for i in range(len(table.names)) if table.codes[-1, i]]
    numbers = [i for i in filled if table.kinds[i] == "number"]
    return (alone or numbers == filled) and any(_ends_in_sum(table, i) for i in numbers)


def _is_given_once(table: Table, column: int, undated: BoolArray) -> bool:
    """Whether a date stands only on the first row of its day, or of its receipt."""
    codes = table.codes[:, column]
    if not undated.any() or undated[0] or codes[undated].any():
        return False
    others = [i for i in range(len(table.names)) if i != column]
    for i in (i for i in others if names.is_receipt(table.names[i])):
        receipt = table.codes[:, i]
        if (receipt[1:] == receipt[:-1])[undated[1:]].all():
            return True
    given = codes[~undated]
    each_once = len(np.unique(given)) == len(given) and ":" not in table.cell(0, column)
    as_a_rule = undated.mean() >= _OFTEN and (given[1:] != given[:-1]).all()
    return bool(each_once or as_a_rule) and any(_tells_rows_apart(table, i) for i in others)


def _tells_rows_apart(table: Table, column: int) -> bool:
    """Whether a column explains why a day has several rows."""
    name = table.names[column]
    known = names.product_rank(name) or names.is_place(name) or names.is_receipt(name)
    return table.count(column) > 1 if known else products.may_name_products(table, column)


def _without_nameless_rows(table: Table, layout: Layout) -> Layout:
    """Skip a last row of sums, and in a log any row with no product. Refuse other such rows."""
    nameless = np.asarray(~table.codes[:, layout.keys].any(axis=1))
    if not nameless.any():
        return layout
    if (
        layout.name == "rows"
        and nameless.sum() == nameless[-1]
        and _is_last_row_sums(table, layout.figures)
    ):
        _drop_sums(table)
        return layout
    if layout.name != "transactions":
        raise ValueError(
            f"{table.place(int(nameless.argmax()), layout.keys[0])}: the product is empty"
        )
    _drop(table, nameless, "names no product", "name no product")
    assert layout.time is not None
    return layout._replace(time=layout.time.take(np.flatnonzero(~nameless)))


def _drop(table: Table, rows: BoolArray, singular: str, plural: str) -> None:
    if count := int(rows.sum()):
        first = table.lines[rows.argmax()]
        table.notes.append(
            f"1 row {singular}, and was skipped; it is row {first}."
            if count == 1
            else f"{count:,} rows {plural}, and were skipped; the first is row {first}."
        )
        table.keep_rows(~rows)


def _drop_sums(table: Table) -> None:
    table.notes.append(
        f"Row {table.lines[-1]} sums the rows above, so it was skipped as a totals row."
    )
    table.keep_rows(np.arange(len(table.lines)) < len(table.lines) - 1)


def _ends_in_sum(table: Table, column: int) -> bool:
    values = table.numbers(column)
    return len(values) > 2 and bool(np.isclose(values[:-1].sum(), values[-1], rtol=1e-12))


def _is_last_row_sums(table: Table, columns: list[int]) -> bool:
    """Whether every column ends in its sum, and one of these is too large to be chance."""
    if len(table.lines) < 4 or not all(_ends_in_sum(table, i) for i in columns):
        return False
    every = (table.numbers(i) for i in columns)
    return any(values[-1] >= max(2 * values[:-1].max(), 10) for values in every)


def _subtotals(table: Table, keys: list[int]) -> BoolArray:
    """A pivot table's rows such as "North Total", where "North" labels other rows."""
    texts, places = table.distinct(keys[0])
    labels = set(map(key, texts))
    parts = [key(text).rpartition(" ") for text in texts]
    named = np.array(
        [rest in labels and bool(rest) and names.is_total(last) for rest, _, last in parts]
    )
    return named[places] & ~table.codes[:, keys[1:]].any(axis=1) & (len(keys) > 1)
