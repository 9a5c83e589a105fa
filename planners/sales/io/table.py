"""Finding the table on a sheet: its header, its columns, and the rows that are not data."""

import functools
import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from planners.sales.io import dates
from planners.sales.io.cells import Row, Sheet, key, listed
from planners.sales.io.names import is_total, starts_as_total
from prmdp_gym.arrays import BoolArray, IntArray
from prmdp_gym.io import numerals

_SAMPLE = 60  # rows from which a column's kind is judged
_BAD_FIGURE = re.compile(r"#[A-Z/0]+[!?]|[+-]?inf(inity)?", re.IGNORECASE)  # a fault, never a name
_DATE_NAME = re.compile(r"(.*[ _])?(date|datum|fecha|day|timestamp)([ _].*)?|.*[a-z]date|ds")

Labels = list[tuple[str, ...]]


@dataclass
class Table:
    """The named columns of a sheet. As there, a cell is the number of its text."""

    names: list[str]
    kinds: list[str]  # "date", "number", "text" or "empty"
    texts: list[str]
    codes: IntArray  # (rows, columns)
    lines: IntArray  # (rows,)
    header_line: int
    separator: str | None
    from_1904: bool
    notes: list[str]
    _distinct: dict[int, tuple[list[str], IntArray]] = field(default_factory=dict)
    _groups: dict[tuple[int, ...], tuple[Labels, IntArray]] = field(default_factory=dict)

    def find(self, name: str) -> int:
        """The column of a name; an exact match wins over one in another letter case."""
        matches = [i for i, own in enumerate(self.names) if own == name.strip()]
        matches = matches or [i for i, own in enumerate(self.names) if key(own) == key(name)]
        if len(matches) > 1:
            raise ValueError(
                f"columns {matches[0] + 1} and {matches[1] + 1} are both named {name!r}"
            )
        if not matches:
            self.check_names(range(len(self.names)))
            raise ValueError(f"there is no column {name!r}; the columns are {listed(self.names)}")
        return matches[0]

    def check_names(self, columns: Iterable[int]) -> None:
        """Refuse a name that a formula failed to give."""
        for i in columns:
            numerals.refuse_error(self.names[i], f"the header of column {i + 1}")

    def refuse_errors(self, column: int) -> None:
        """Refuse a cell that a formula failed to give."""
        texts, places = self.distinct(column)
        for place in (i for i, text in enumerate(texts) if numerals.is_error(text)):
            numerals.refuse_error(texts[place], self.place(int(np.argmax(places == place)), column))

    def place(self, row: int, column: int) -> str:
        """A cell's place, for a message."""
        return f"row {self.lines[row]}, column {self.names[column]!r}"

    def cell(self, row: int, column: int) -> str:
        return self.texts[self.codes[row, column]]

    def sample(self, column: int) -> list[str]:
        """The cells among a column's first 200 that are not empty."""
        return [self.texts[code] for code in self.codes[:200, column].tolist() if code]

    def filled(self, column: int) -> float:
        """The share of a column's cells that are not empty."""
        return np.count_nonzero(self.codes[:, column]) / len(self.codes)

    def count(self, column: int) -> int:
        """The number of distinct texts in a column."""
        return len(self.distinct(column)[0])

    def distinct(self, column: int) -> tuple[list[str], IntArray]:
        """A column's distinct texts in the order of their first rows, and each row's among them."""
        if column not in self._distinct:
            first, places = _by_first_row(self.codes[:, column])
            texts = [self.texts[code] for code in self.codes[first, column].tolist()]
            self._distinct[column] = texts, places
        return self._distinct[column]

    def groups(self, columns: Sequence[int]) -> tuple[Labels, IntArray]:
        """The distinct combinations of some columns, as first spelt, and each row's among them."""
        if tuple(columns) not in self._groups:
            first: IntArray = np.zeros(1, int)
            group: IntArray = np.zeros(len(self.codes), np.int32)
            for texts, places in map(self.distinct, columns):
                index: dict[str, int] = {}
                same = np.array([index.setdefault(key(text), len(index)) for text in texts])
                first, group = _by_first_row(group.astype(np.int64) * len(index) + same[places])
            labels = [tuple(self.cell(row, i) for i in columns) for row in first.tolist()]
            self._groups[tuple(columns)] = labels, group
        return self._groups[tuple(columns)]

    def keep_rows(self, kept: BoolArray) -> None:
        """Leave out the other rows."""
        if not kept.any():
            raise ValueError("the file has no rows of sales")
        self.codes, self.lines = self.codes[kept], self.lines[kept]
        self._distinct, self._groups = {}, {}


def _by_first_row(values: IntArray) -> tuple[IntArray, IntArray]:
    """The first row of each distinct value, in order, and each row's value by its number there."""
    _, first, places = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order).astype(np.int32)[places]


def locate(sheet: Sheet, wanted: Collection[str]) -> Table:
    """The table on a sheet. A row that holds all the `wanted` names is the header."""
    head, notes = sheet.rows(slice(_SAMPLE)), list(sheet.notes)
    header = 0 if sheet.has_header else _find_header(sheet, head, wanted)
    names, start = [""] * sheet.codes.shape[1], 0
    if header is not None:
        names, start = head[header][1], header + 1
        start += _skips_row_under_header(head, header, names, notes)
    width = len(names) if header is None else max(i for i, name in enumerate(names) if name) + 1
    codes, lines = sheet.codes[start:], sheet.lines[start:]
    sample = sheet.rows(slice(start, None, len(codes) // _SAMPLE + 1))
    kinds = _kinds([cells for _, cells in sample], names)[:width]
    if not len(codes) or not (kept := _data_rows(sheet.texts, codes, lines, kinds, notes)).any():
        raise ValueError("the file has no rows of sales")
    if not kept.all():
        codes, lines = codes[kept], lines[kept]
    if (overlong := codes[:, width:].any(axis=1)).any():
        raise ValueError(
            f"row {lines[overlong.argmax()]}, column {width + 1}: there are more cells than the "
            "header has names; a number or a name with a comma in it needs quotes"
        )
    for i in (i for i, kind in enumerate(kinds) if kind == "empty"):
        cells = [sheet.texts[code] for code in np.unique(codes[:, i]).tolist()]
        kinds[i] = _kinds([[text] for text in cells])[0]
        if kinds[i] == "empty" and any(map(_is_broken, cells)):  # read it, so that it is refused
            kinds[i] = "date" if _DATE_NAME.fullmatch(key(names[i])) else "number"
    names = [
        " ".join(name.split()) or ("sales" if width == 1 else f"column {i + 1}")
        for i, name in enumerate(names[:width])
    ]
    header_line = 0 if header is None else head[header][0]
    return Table(
        names,
        kinds,
        sheet.texts,
        codes[:, :width],
        lines,
        header_line,
        sheet.separator,
        sheet.from_1904,
        notes,
    )


def _find_header(sheet: Sheet, head: list[Row], wanted: Collection[str]) -> int | None:
    spread = sheet.rows(slice(None, None, len(sheet.lines) // _SAMPLE + 1))
    kinds = _kinds([cells for _, cells in spread + head[1:]])
    while len(kinds) > 1 and kinds[-1] == "empty":
        kinds.pop()
    header, keys = _header(head, kinds), {key(name) for name in wanted}
    holding = [i for i, (_, cells) in enumerate(head) if keys and keys <= set(map(key, cells))]
    return holding[0] if holding and header not in holding else header


def _skips_row_under_header(
    head: list[Row], header: int, names: list[str], notes: list[str]
) -> bool:
    """Note what is unusual about the header. Returns whether the next row is part of it."""
    line = head[header][0]
    if header:
        notes.append(f"Row {line} is the header; what is above it was skipped.")
    if all(numerals.is_number(name) for name in names if name):
        notes.append(f"The numbers in row {line} were taken for the columns' names.")
    if len(head) < header + 3:
        return False
    below, cells = head[header + 1]
    # pandas writes the name of a pivot table's index on a row of its own.
    names_index = len(cells) > 2 and not any(cells[1:]) and _DATE_NAME.fullmatch(key(cells[0]))
    if names_index or _is_units(cells):
        notes.append(f"Row {below}, under the header, has no figures and was skipped.")
        return True
    return False


def _kinds(sample: list[list[str]], names: Sequence[str] = ()) -> list[str]:
    """What most of each column's cells are."""
    kinds = []
    columns = itertools.zip_longest(*sample, fillvalue="")
    for name, cells in itertools.zip_longest(names, columns, fillvalue=""):
        bare = bool(_DATE_NAME.fullmatch(key(name)))
        votes = list(map(_vote, cells, itertools.repeat(bare)))
        kinds.append(max(("date", "number", "text"), key=votes.count) if any(votes) else "empty")
    return kinds


@functools.lru_cache(maxsize=2**16)
def _vote(text: str, bare: bool) -> str | None:
    return None if numerals.is_missing(text) or _is_broken(text) else _kind(text, bare)


def _is_broken(text: str) -> bool:
    """Whether a formula failed to give the cell a value, which could have been of any kind."""
    return numerals.is_error(text) and not numerals.is_missing(text)


def _kind(text: str, bare: bool = False) -> str:
    if numerals.is_number(text.strip("()")):
        return "date" if bare and dates.readings(text, True) else "number"
    return "date" if dates.readings(text) else "text"


def _header(rows: list[Row], kinds: list[str]) -> int | None:
    """The last row of words, across the table, before its first row of figures."""
    figures = [i for i, kind in enumerate(kinds) if kind in ("number", "date")]
    with_words = spanning = None
    for place, (_, cells) in enumerate(rows):
        own = {
            i: _kind(cells[i])
            for i in figures
            if i < len(cells) and not numerals.is_missing(cells[i])
        }
        if len(figures) > 1 and len(own) < max(len(figures) / 2, 2 - (not cells[0])):
            continue  # a title does not span the table
        spanning = place if spanning is None else spanning
        misfits = [
            i for i, kind in own.items() if kind != kinds[i] and not _BAD_FIGURE.fullmatch(cells[i])
        ]
        dated = any(kinds[i] == kind == "date" for i, kind in own.items())
        if (figures and not misfits) or (dated and with_words is not None):
            break
        if with_words is None or (2 * len(misfits) > len(own) and not _is_units(cells)):
            with_words = place
    if with_words is None and len(kinds) > 1 and "date" not in kinds:
        return spanning or 0  # several columns need names, so these must be numbers
    return with_words


def _is_units(cells: list[str]) -> bool:
    """Whether a row under the header gives units, such as "pcs" for every column, or a rule."""
    words = [cell for cell in cells if cell]
    plain = not any(char.isdigit() for word in words for char in word) and not any(
        numerals.is_missing(word) or numerals.is_error(word) for word in words
    )
    return plain and (
        len(set(words)) < len(words) or not any(char.isalpha() for char in "".join(words))
    )


def _data_rows(
    texts: list[str], codes: IntArray, lines: IntArray, kinds: list[str], notes: list[str]
) -> BoolArray:
    """Which rows are data. Those labelled as totals, and remarks under the table, are noted."""
    dated = [i for i, kind in enumerate(kinds) if kind == "date"][:1]
    labels = dated or [i for i, kind in enumerate(kinds) if i == 0 or kind == "text"]
    marks_total = np.zeros(len(texts), bool)
    for code in [code for code, text in enumerate(texts) if text[:1].isalpha()]:
        # Where a date should stand, any text that begins or ends as a total's label is one.
        label = texts[code]
        marks_total[code] = (
            (starts_as_total(label) or label.endswith(" Total")) if dated else is_total(label)
        )
    own = codes[:, labels]
    unlabelled_total = ~own.any(axis=1) & marks_total[codes].any(axis=1)
    kept = np.asarray(~(marks_total[own].any(axis=1) | unlabelled_total))
    if not dated and kinds[0] == "number":  # beside a period's number, "Total" may be a product
        kept |= (codes[:, 0] > 0) & ~marks_total[codes[:, 0]]
    if skipped := lines[~kept].tolist():
        more = " and more" if len(skipped) > 10 else ""
        notes.append(f"Skipped as totals: row {', '.join(map(str, skipped[:10]))}{more}.")
    for row in np.flatnonzero(kept)[::-1]:
        first = texts[codes[row, 0]]
        alone = len(kinds) > 1 and not codes[row, 1:].any() and not _is_broken(first)
        if not (alone and _kind(first) == "text" != kinds[0]):
            break
        kept[row] = False
        notes.append(f"Row {lines[row]}, a remark under the table, was skipped.")
    return kept
