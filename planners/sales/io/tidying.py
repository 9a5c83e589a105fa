"""Rows that turn out not to be sales, once the roles of a table's columns are known."""

import numpy as np

from planners.sales.io import names, timeline
from planners.sales.io.cells import key, listed
from planners.sales.io.columns import Wishes
from planners.sales.io.layouts import Layout
from planners.sales.io.table import Table
from prmdp_gym.arrays import BoolArray
from prmdp_gym.io import numerals

_LARGE = 200  # rows, from which a few with no date are skipped and not refused
_FEW = 0.05


def drop_undated_rows(table: Table, wishes: Wishes) -> None:
    """Skip a last row of sums that has no date, and a few rows of a large file that have none."""
    when = [wishes.date] if wishes.date is not None else timeline.time_columns(table, wishes.taken)
    if not when:
        return
    texts, places = table.distinct(when[0])
    undated = np.array([len(text) < 5 and numerals.is_missing(text) for text in texts])[places]
    if undated[-1] and undated.sum() == 1:
        numbers = [
            i for i, kind in enumerate(table.kinds) if kind == "number" and table.codes[-1, i]
        ]
        if any(_ends_in_sum(table, i) for i in numbers):
            _drop_sums(table)
            return
    if undated.any() and len(undated) >= _LARGE and undated.mean() < _FEW:
        _drop(table, undated, "have no date")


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
    if not layout.keys:
        return layout
    if layout.name == "rows":
        _drop(table, _subtotals(table, layout.keys), "are subtotals")
        _fill_down(table, layout.keys[:-1])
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
    _drop(table, nameless, "name no product")
    assert layout.time is not None
    return layout._replace(time=layout.time.take(np.flatnonzero(~nameless)))


def _drop(table: Table, rows: BoolArray, reason: str) -> None:
    if rows.any():
        first = table.lines[rows.argmax()]
        table.notes.append(
            f"{int(rows.sum()):,} rows {reason}, and were skipped; the first is row {first}."
        )
        table.keep_rows(~rows)


def _drop_sums(table: Table) -> None:
    table.notes.append(
        f"Row {table.lines[-1]} sums the rows above, so it was skipped as a totals row."
    )
    table.keep_rows(np.arange(len(table.lines)) < len(table.lines) - 1)


def _column_values(table: Table, column: int) -> np.ndarray:
    texts, places = table.distinct(column)
    mark = numerals.decimal_mark(texts, table.separator) or numerals.guess_grouping(texts) or "."
    return np.array([float(numerals.readings(text).get(mark, 0)) for text in texts])[places]


def _ends_in_sum(table: Table, column: int) -> bool:
    values = _column_values(table, column)
    return len(values) > 2 and bool(np.isclose(values[:-1].sum(), values[-1], rtol=1e-12))


def _is_last_row_sums(table: Table, columns: list[int]) -> bool:
    """Whether every column ends in its sum, and one of these is too large to be chance."""
    if len(table.lines) < 4 or not all(_ends_in_sum(table, i) for i in columns):
        return False
    every = (_column_values(table, i) for i in columns)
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


def _fill_down(table: Table, columns: list[int]) -> None:
    """A pivot table gives an outer label only on its first row."""
    rows = np.arange(len(table.lines))
    for i in columns:
        table.codes[:, i] = table.codes[np.maximum.accumulate(rows * (table.codes[:, i] > 0)), i]
    if columns:
        table.keep_rows(rows >= 0)  # forgets what was worked out from the gaps
