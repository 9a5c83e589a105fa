"""Choosing the columns that each hold a product's sales. Whatever is passed over is noted."""

from typing import NamedTuple

import numpy as np

from planners.sales.io import names
from planners.sales.io.cells import either, key, listed
from planners.sales.io.table import Table
from prmdp_gym.io import numerals

_FRACTIONAL = "fractional, so not counts; --unit plans it"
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
        named = likeliest_by_name(table, [i for i, rank in ranks.items() if rank == best])
        for i in set(chosen) - set(named):
            reasons[i] = f"the sales are in {table.names[named[0]]!r}; --column overrides this"
        chosen = named
    for i in _lesser_measures(table, chosen):
        chosen.remove(i)
        reasons[i] = "a quantity stands beside it"
    if not chosen:  # what may be sales is read all the same, so that a fault in it is named
        numbers = [i for i in reasons if table.kinds[i] == "number" and reasons[i] != _INDEX]
        chosen = [i for i in numbers if reasons[i] != _SIDE] or [i for i in numbers if ranks.get(i)]
        chosen = chosen or [i for i in numbers if may_be_quantity(table, i)][:1]
        if not chosen and numbers:
            raise ValueError(f"no column is plainly sales: {ask_for_sales(table, numbers)}")
    if not chosen:
        raise ValueError(f"no column holds counts; the columns are {listed(table.names)}")
    skipped: dict[str | None, list[str]] = {}
    for i in sorted(reasons.keys() - set(chosen)):
        skipped.setdefault(reasons[i], []).append(table.names[i])
    table.notes += [
        f"Not taken for a product ({why}): column {listed(own)}." for why, own in skipped.items()
    ]
    table.fractional = skipped.get(_FRACTIONAL, [])
    first_use: dict[str, int] = {}
    for i in chosen:
        if (other := first_use.setdefault(key(table.names[i]), i)) != i:
            raise ValueError(f"columns {other + 1} and {i + 1} are both named {table.names[i]!r}")
    return chosen


def likeliest_by_name(table: Table, counts: list[int]) -> list[int]:
    """Of columns that all count units, those net of returns; and those sold, not those ordered."""
    words = {i: set(names.words(table.names[i])) for i in counts}
    counts = [i for i in counts if "net" in words[i]] or counts
    if any("sold" in words[i] for i in counts):
        return [i for i in counts if "sold" in words[i] or not words[i] & {"ordered", "order"}]
    return counts


def may_be_quantity(table: Table, column: int) -> bool:
    """Whether a column such as "Number" holds counts, and not the numbers of rows or receipts."""
    if not names.may_count(table.names[column]) or is_fractional(table, column):
        return False
    steps = np.diff(table.numbers(column))
    in_order = max((steps >= 0).mean(), (steps <= 0).mean()) > 0.95 if len(steps) else True
    return not in_order and table.count(column) < max(len(table.lines) / 2, 50)


def is_index(table: Table, column: int, length: int = 8) -> bool:
    """Whether a column begins by counting up."""
    cells = table.sample(column)[:length]
    whole = len(cells) == length and all(text.isdecimal() and len(text) < 18 for text in cells)
    return whole and bool((np.diff(list(map(int, cells))) == 1).all())


def is_fractional(table: Table, column: int) -> bool:
    """Whether most of a column's first figures are."""
    cells = table.sample(column)
    return 2 * sum(map(numerals.is_fraction, cells)) > len(cells)


def ask_for_sales(table: Table, candidates: list[int]) -> str:
    """The end of an error, with the option for each column that could hold the sales."""
    shown = [table.names[i] for i in candidates]
    if len(set(shown)) < len(shown):
        return f"of {listed(shown)}, some share a name; rename those that are not the sales"
    if len(shown) == 1:
        return f"if {listed(shown)} holds the units sold, pass {either('--column', shown)}"
    return f"any of {listed(shown)} could hold the sales; pass {either('--column', shown)}"


def _lesser_measures(table: Table, columns: list[int]) -> list[int]:
    """Columns such as "rye / Amount", in a table that also has such as "rye / Qty"."""
    levels = {i: table.names[i].split(" / ") for i in columns if " / " in table.names[i]}
    ranks = {i: max(map(names.count_rank, own)) for i, own in levels.items()}
    best = max(ranks.values(), default=0)
    return [i for i, rank in ranks.items() if 0 < rank < best]


def _why_not(table: Table, column: int, every: set[tuple[str, ...]], fractions: bool) -> str | None:
    """Why a column is not a product's sales; None if it is."""
    name, kind = table.names[column], table.kinds[column]
    if kind != "number":
        return "empty" if kind == "empty" else "not counts"
    if (names.time_unit(name) and name.lower() != "d") or (
        name == "column 1" and is_index(table, column, 3)
    ):
        return _INDEX
    levels = name.split(" / ")
    if any(map(names.is_total, levels)):
        return "a total"
    if names.belongs_to(name, every) or names.is_side(name):
        return _SIDE
    if len(levels) > 1 and any(names.is_side(own) and not names.is_place(own) for own in levels):
        return _SIDE
    if not fractions and is_fractional(table, column):
        return _FRACTIONAL
    return None
