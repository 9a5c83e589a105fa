"""A table with named columns, and the queries that the reader makes of it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from planners.sales.io.cells import Sheet, key, listed, option_choices, signed
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.io import numerals

Labels = list[tuple[str, ...]]


@dataclass(kw_only=True)
class Table(Sheet):
    """The data rows of a sheet, with named columns."""

    names: list[str]
    kinds: list[str]  # "date", "number", "text" or "empty"
    header_line: int
    _distinct: dict[int, tuple[list[str], IntArray]] = field(default_factory=dict)
    _groups: dict[tuple[int, ...], tuple[Labels, IntArray]] = field(default_factory=dict)

    def find(self, name: str) -> int:
        """Return the index of a named column. An exact match wins over one in another case."""
        matches = [i for i, heading in enumerate(self.names) if heading == name.strip()]
        matches = matches or [
            i for i, heading in enumerate(self.names) if key(heading) == key(name)
        ]
        if len(matches) > 1:
            raise ValueError(
                f"columns {matches[0] + 1} and {matches[1] + 1} are both named {name!r}"
            )
        if not matches:
            self.check_names(range(len(self.names)))
            raise ValueError(f"there is no column {name!r}; the columns are {listed(self.names)}")
        return matches[0]

    def note(self, message: str) -> None:
        """Add a note, unless it is there already."""
        if message not in self.notes:
            self.notes.append(message)

    def note_choice(self, subject: str, taken: int, others: list[int], option: str) -> None:
        """Say which column was taken, if others could have been."""
        if names := self.named(i for i in others if i != taken):
            self.note(
                f"{subject} taken from {self.names[taken]!r}, not {listed(names)}; "
                f"{option_choices(option, names)} overrides this."
            )

    def named(self, columns: Iterable[int]) -> list[str]:
        """The headings of some columns."""
        return [self.names[i] for i in columns]

    def headed(self, test: Callable[[str], object], columns: Iterable[int]) -> list[int]:
        """Those of some columns whose headings pass a test."""
        return [i for i in columns if test(self.names[i])]

    def of_kind(self, kind: str, columns: Iterable[int] | None = None) -> list[int]:
        """Those of some columns, by default all, that are of one kind."""
        among = range(len(self.kinds)) if columns is None else columns
        return [i for i in among if self.kinds[i] == kind]

    def check_names(self, columns: Iterable[int]) -> None:
        """Refuse a heading that is a formula error."""
        for i in columns if self.may_have_formulas else ():
            numerals.refuse_error(self.names[i], f"the header of column {i + 1}")

    def refuse_errors(self, column: int) -> None:
        """Refuse a column that contains a formula error."""
        if not self.may_have_formulas:
            return
        texts, indices = self.distinct(column)
        for index in (i for i, text in enumerate(texts) if numerals.is_error(text)):
            numerals.refuse_error(
                texts[index], self.location(int(np.argmax(indices == index)), column)
            )

    def location(self, row: int, column: int) -> str:
        """Describe a cell's location for a message."""
        return f"row {self.lines[row]}, column {self.names[column]!r}"

    def cell(self, row: int, column: int) -> str:
        return self.texts[self.codes[row, column]]

    def sample(self, column: int) -> list[str]:
        """Return the non-empty cells among a column's first 200."""
        return [self.texts[code] for code in self.codes[:200, column].tolist() if code]

    def filled(self, column: int) -> float:
        """The share of a column's cells that are not empty."""
        return np.count_nonzero(self.codes[:, column]) / len(self.codes)

    def count(self, column: int) -> int:
        """The number of distinct texts in a column."""
        return len(self.distinct(column)[0])

    def used(self, column: int) -> dict[int, str]:
        """Return the strings that occur in a column, by code. This is quicker than `distinct`."""
        codes = np.flatnonzero(np.bincount(self.codes[:, column]))
        return {code: self.texts[code] for code in codes.tolist()}

    def numbers(self, column: int) -> FloatArray:
        """Parse a column roughly, for classifying it. A cell with no number gives 0."""
        texts, indices = self.distinct(column)
        mark = numerals.decimal_mark(texts, self.separator) or numerals.guess_grouping(texts) or "."
        values = [float(numerals.readings(signed(text)).get(mark, 0)) for text in texts]
        return np.array(values)[indices]

    def determines(self, columns: Sequence[int], other: int) -> bool:
        """Whether rows that agree in some columns always agree in another."""
        return len(self.groups([*columns, other])[0]) == len(self.groups(columns)[0])

    def distinct(self, column: int) -> tuple[list[str], IntArray]:
        """Return a column's distinct strings in order of appearance, and each row's index."""
        if column not in self._distinct:
            first, indices = _by_first_row(self.codes[:, column])
            texts = [self.texts[code] for code in self.codes[first, column].tolist()]
            self._distinct[column] = texts, indices
        return self._distinct[column]

    def groups(self, columns: Sequence[int]) -> tuple[Labels, IntArray]:
        """Return the distinct combinations of some columns, and each row's index into them."""
        if tuple(columns) not in self._groups:
            first: IntArray = np.zeros(1, int)
            group: IntArray = np.zeros(len(self.codes), np.int32)
            for texts, indices in map(self.distinct, columns):
                index: dict[str, int] = {}
                same = np.array([index.setdefault(key(text), len(index)) for text in texts])
                first, group = _by_first_row(group.astype(np.int64) * len(index) + same[indices])
            labels = [tuple(self.cell(row, i) for i in columns) for row in first.tolist()]
            self._groups[tuple(columns)] = labels, group
        return self._groups[tuple(columns)]

    def keep_rows(self, kept: BoolArray | IntArray) -> None:
        """Keep the rows given by a mask, or by indices, which may repeat."""
        self.codes, self.lines = self.codes[kept], self.lines[kept]
        if not len(self.lines):
            raise ValueError("the file has no rows of sales")
        self._forget()

    def fill_down(self, column: int) -> None:
        """Give each empty cell the text above it."""
        filled = np.arange(len(self.lines)) * (self.codes[:, column] > 0)
        self.codes[:, column] = self.codes[np.maximum.accumulate(filled), column]
        self._forget()

    def set_column(self, column: int, texts: list[str], indices: IntArray) -> None:
        """Fill a column with the non-empty strings `texts[indices]`."""
        index = {text: len(self.texts) + i for i, text in enumerate(dict.fromkeys(texts))}
        self.texts = [*self.texts, *index]
        self.codes[:, column] = np.array([index[text] for text in texts])[indices]
        self._forget()

    def add_column(self, name: str, kind: str) -> int:
        """Add an empty column, and return its index."""
        self.codes = np.pad(self.codes, ((0, 0), (0, 1)))
        self.names.append(name)
        self.kinds.append(kind)
        return len(self.names) - 1

    def _forget(self) -> None:
        self._distinct, self._groups = {}, {}


def _by_first_row(values: IntArray) -> tuple[IntArray, IntArray]:
    """Number the distinct values by first appearance. Return their first rows, and the numbers."""
    _, first, indices = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order).astype(np.int32)[indices]
