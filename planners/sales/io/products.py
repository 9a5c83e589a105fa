"""One product's cells as its History."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planners.sales.history import History
from planners.sales.io.cells import key
from planners.sales.io.table import Table
from prmdp_gym.arrays import IntArray
from prmdp_gym.io import numerals

_FLAGS = dict.fromkeys(["1", "yes", "y", "true", "x", "ja", "wahr", "oui", "vrai", "sold out"], 1)
_FLAGS |= dict.fromkeys(["", "0", "no", "n", "false", "nein", "falsch", "non", "faux"], 0)


class Product(NamedTuple):
    name: str
    rows: IntArray
    column: int
    limit: int | None  # the column of the stock or of the sold-out flags


class Reader:
    """Turns a product's cells into its History, or names the first cell that is wrong."""

    def __init__(
        self,
        table: Table,
        mark: str | None,
        stated: bool,
        days: np.ndarray | None,
        dated: int | None,
        stock: bool,
        notes: list[str],
    ) -> None:
        self.table, self.mark, self.days, self.dated = table, mark, days, dated
        self.stated, self.stock, self.notes = stated, stock, notes
        self.calendar = None if days is None else np.unique(days)
        self._marks: dict[int, str | None] = {}

    def history(self, product: Product) -> History:
        rows = self.order(product.rows)
        sales = self._counts(rows, product.column)
        rows, missing, sales = rows[sales >= 0], int((sales < 0).sum()), sales[sales >= 0]
        if not len(sales):
            raise ValueError(f"column {self.table.names[product.column]!r} has no figures for it")
        days = None if self.days is None else self.days[rows]
        if self.days is not None and self.calendar is not None:  # dates that only others have
            first, last = np.searchsorted(self.calendar, np.sort(self.days[product.rows])[[0, -1]])
            missing += int(last - first + 1 - len(product.rows))
        sold_out = None
        if product.limit is not None and self.stock:
            stock = self._counts(rows, product.limit)
            if (short := stock < sales).any():
                row = int(short.argmax())
                fault = (
                    "the stock is empty"
                    if stock[row] < 0
                    else f"the stock of {stock[row]} is less than the sales of {sales[row]}; "
                    "it must be what was on offer, not what was left"
                )
                raise ValueError(f"{self._place(rows[row], product.limit)}: {fault}")
            sold_out = sales == stock
        elif product.limit is not None:
            sold_out = self._parsed(rows, product.limit, _flag) > 0
        until = None if self.calendar is None else self.calendar[-1]
        return History(product.name, sales, sold_out, days, missing, until)

    def order(self, rows: IntArray, hint: str = "") -> IntArray:
        """The rows by date."""
        if self.days is None or self.dated is None:
            return rows
        rows = rows[np.argsort(self.days[rows], kind="stable")]
        if (same := self.days[rows][1:] == self.days[rows][:-1]).any():
            first, second = rows[same.argmax() :][:2]
            text = self.table.columns[self.dated][second]
            raise ValueError(
                f"{self._place(second, self.dated)}: the date {text!r} is repeated "
                f"from row {self.table.lines[first]}{hint}"
            )
        return rows

    def _counts(self, rows: IntArray, column: int) -> IntArray:
        if column not in self._marks:
            self._marks[column] = self._mark_of(set(self.table.columns[column]))
        return self._parsed(rows, column, lambda text: numerals.count(text, self._marks[column]))

    def _mark_of(self, cells: set[str]) -> str | None:
        """The decimal mark of a column, or None if it has to be asked for."""
        if self.mark is None:
            note = "Numbers such as 1.234 were read as thousands; --decimal overrides this."
            if (guess := numerals.guess_grouping(cells)) and note not in self.notes:
                self.notes.append(note)
            return guess
        # Beside a plain 950, "2.000" is no more likely to be 2 than 2000, whatever other cells say.
        doubtful = any(text.endswith(f"{self.mark}000") for text in cells) and any(
            text.isdigit() and len(text) == 3 for text in cells
        )
        return None if doubtful and not self.stated else self.mark

    def _parsed(self, rows: IntArray, column: int, parse: Callable[[str], int]) -> IntArray:
        cells, known = [self.table.columns[column][row] for row in rows.tolist()], {}
        for text in dict.fromkeys(cells):
            try:
                known[text] = parse(text)
            except ValueError as error:
                raise ValueError(
                    f"{self._place(rows[cells.index(text)], column)}: {error}"
                ) from None
        return np.array([known[text] for text in cells], np.int64)

    def _place(self, row: int, column: int) -> str:
        return f"row {self.table.lines[row]}, column {self.table.names[column]!r}"


def _flag(text: str) -> int:
    numerals.refuse_error(text)
    word = str(numerals.count(text, ".")) if numerals.is_number(text) else key(text)
    if word not in _FLAGS:
        raise ValueError(f"{text[:40]!r} is neither yes nor no")
    return _FLAGS[word]
