"""Choosing the columns that hold sales or name products. Whatever is passed over is noted."""

import shlex
from typing import NamedTuple

import numpy as np

from planners.sales.io import names
from planners.sales.io.cells import key, listed
from planners.sales.io.table import Table
from prmdp_gym.io import numerals

_INDEX, _SIDE = "an index or a date", "an id, a price, a flag, the stock or the like"


class Wishes(NamedTuple):
    """What the user's options say of a table. Columns are given by their numbers."""

    layout: str | None
    keys: list[int]
    figures: list[int]
    limits: list[int]  # of the stock, or of sold-out flags
    date: int | None
    date_order: str | None
    count_rows: bool
    fractions: bool  # whether sales may be fractional

    @property
    def taken(self) -> set[int]:
        """The columns that have a role."""
        return {
            *self.keys,
            *self.figures,
            *self.limits,
            *([] if self.date is None else [self.date]),
        }


def product_columns(table: Table, wishes: Wishes, taken: set[int]) -> list[int]:
    """The columns that each hold the sales of one product."""
    every = {names.words(name) for name in table.names}
    reasons = {
        i: _why_not(table, i, every, wishes.fractions)
        for i in range(len(table.names))
        if i not in taken
    }
    chosen = [i for i, why in reasons.items() if why is None]
    ranks = {i: names.count_rank(table.names[i]) for i in reasons if table.kinds[i] == "number"}
    ranks = {i: rank for i, rank in ranks.items() if len(table.names[i]) > 1 or len(chosen) == 1}
    if (best := max(ranks.values(), default=0)) > 1:
        named = [i for i, rank in ranks.items() if rank == best]
        for i in set(chosen) - set(named):
            reasons[i] = f"the sales are in {table.names[named[0]]!r}; --column overrides this"
        chosen = named
    if not chosen:  # what may be sales is read all the same, so that a fault in it is named
        numbers = [i for i in reasons if table.kinds[i] == "number" and reasons[i] != _INDEX]
        chosen = [i for i in numbers if reasons[i] != _SIDE] or [i for i in numbers if ranks.get(i)]
        if not chosen and numbers:
            raise ValueError(_ask_for_sales(table, numbers, "no column is plainly sales", False))
    if not chosen:
        raise ValueError(f"no column holds counts; the columns are {listed(table.names)}")
    skipped: dict[str | None, list[str]] = {}
    for i in sorted(reasons.keys() - set(chosen)):
        skipped.setdefault(reasons[i], []).append(table.names[i])
    table.notes += [
        f"Not taken for a product ({why}): column {listed(own)}." for why, own in skipped.items()
    ]
    first_use: dict[str, int] = {}
    for i in chosen:
        if (other := first_use.setdefault(key(table.names[i]), i)) != i:
            raise ValueError(f"columns {other + 1} and {i + 1} are both named {table.names[i]!r}")
    return chosen


def sales_column(
    table: Table, wishes: Wishes, free: list[int], is_log: bool, can_count: bool
) -> list[int]:
    """The one column of sales in a table with products down its rows; none if rows are counted."""
    if wishes.count_rows:
        return []
    candidates = wishes.figures or _candidates(table, free)
    name = table.names[candidates[0]] if candidates else ""
    if len(candidates) > 1:
        raise ValueError(_ask_for_sales(table, candidates, "the sales are unclear", is_log))
    if wishes.figures:
        return candidates
    is_money = (
        bool(candidates) and names.count_rank(name) == 1 and _is_fractional(table, candidates[0])
    )
    if can_count and (not candidates or (is_log and is_money)):
        return []
    if not candidates:
        raise ValueError(f"no column holds counts; the columns are {listed(table.names)}")
    rank = names.count_rank(name)
    if is_log and (rank < 2 or (rank == 2 and _is_fractional(table, candidates[0]))):
        raise ValueError(_ask_for_sales(table, candidates, f"{name!r} may not count units", True))
    return candidates


def has_zeros(table: Table, wishes: Wishes, free: list[int]) -> bool:
    """Whether a column that may hold the sales has a zero, which no log of sales would list."""
    cells = (
        text for i in wishes.figures or _candidates(table, free) for text in table.distinct(i)[0]
    )
    return any(0 in numerals.readings(text).values() for text in cells)


def named_product(table: Table, free: list[int], weak: bool) -> list[int]:
    """The column whose name says that it gives the product. With `weak`, "category" will do.

    A product's code tells products apart best, but its name is preferred if it does so too.
    """
    ranks = {i: rank for i in free if (rank := names.product_rank(table.names[i])) > (not weak)}
    # A column of numbers called "item" is a product's sales, if the dates are all different.
    ranks = {
        i: rank for i, rank in ranks.items() if weak or rank == 3 or table.kinds[i] != "number"
    }
    for i in ranks:
        table.refuse_errors(i)
    filled = [i for i in ranks if table.filled(i) > 0.9] or [i for i in ranks if table.filled(i)]
    if not filled:
        return []
    best = max(filled, key=lambda i: (ranks[i], table.count(i)))
    alike = [i for i in filled if ranks[i] == 2 and table.count(i) == table.count(best)]
    same = [i for i in alike if len(table.groups([i, best])[0]) == table.count(best)]
    return same[:1] or [best]


def may_name_products(table: Table, column: int) -> bool:
    """Whether a column of text might give the product, though its name does not say so."""
    name, cells = table.names[column], table.sample(column)
    plain = table.kinds[column] == "text" and not (names.is_side(name) or names.is_place(name))
    return plain and table.count(column) > 1 and not all(":" in text for text in cells)


def row_labels(table: Table) -> list[int]:
    """The columns that could name the rows of a table with a row a product."""
    return [
        i
        for i, (name, kind) in enumerate(zip(table.names, table.kinds, strict=True))
        if (kind == "text" and not names.time_unit(name))
        or (
            kind == "number"
            and (
                names.product_rank(name)
                or names.is_place(name)
                or names.words(name) in (("id",), ("code",))
            )
        )
    ]


def fewest_telling(table: Table, labels: list[int]) -> list[int]:
    """As few of these columns as tell the rows apart."""
    best = named_product(table, labels, weak=True)
    places = [i for i in labels if names.is_place(table.names[i])]
    choices = [best, *([i] for i in labels[:1]), *(sorted({i, *best}) for i in places)]
    wanted = len(table.groups(labels)[0])
    return next((own for own in choices if own and len(table.groups(own)[0]) == wanted), labels)


def _candidates(table: Table, free: list[int]) -> list[int]:
    """The columns that are likeliest to hold the sales."""
    numbers = [i for i in free if table.kinds[i] == "number"]
    ranks = {i: names.count_rank(table.names[i]) for i in numbers}
    best = max(ranks.values(), default=0)
    if best > 1:
        return [i for i in numbers if ranks[i] == best]
    plain = [
        i
        for i in numbers
        if not names.is_side(table.names[i]) and not names.product_rank(table.names[i])
    ]
    plain = [i for i in plain if not _is_index(table, i)] or plain
    whole = [i for i in plain if not _is_fractional(table, i)]
    return whole or plain or [i for i in numbers if ranks[i]]


def _why_not(table: Table, column: int, every: set[tuple[str, ...]], fractions: bool) -> str | None:
    """Why a column is not a product's sales; None if it is."""
    name, kind = table.names[column], table.kinds[column]
    if kind != "number":
        return "empty" if kind == "empty" else "not counts"
    if (names.time_unit(name) and name.lower() != "d") or (
        name == "column 1" and _is_index(table, column, 3)
    ):
        return _INDEX
    if names.is_total(name):
        return "a total"
    if names.is_side(name) or names.belongs_to(name, every):
        return _SIDE
    if not fractions and _is_fractional(table, column):
        return "fractional, so not counts; --unit plans it"
    return None


def _is_index(table: Table, column: int, length: int = 8) -> bool:
    """Whether a column begins by counting up."""
    cells = table.sample(column)[:length]
    whole = len(cells) == length and all(text.isdecimal() and len(text) < 18 for text in cells)
    return whole and bool((np.diff(list(map(int, cells))) == 1).all())


def _is_fractional(table: Table, column: int) -> bool:
    """Whether most of a column's first figures are."""
    cells = table.sample(column)
    return 2 * sum(map(numerals.is_fraction, cells)) > len(cells)


def _ask_for_sales(table: Table, candidates: list[int], cause: str, can_count: bool) -> str:
    shown = [table.names[i] for i in candidates]
    each = " or ".join(f"--column {shlex.quote(name)}" for name in shown[:6])
    counting = ", or --count-rows if each row is one unit" if can_count else ""
    return f"{cause}: any of {listed(shown)} could hold the sales; pass {each}{counting}"
