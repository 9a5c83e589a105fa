"""The grid of strings that every file format is read into, and helpers for a cell's text.

Each distinct string is stored once, and a cell holds its index, called a code. So millions of rows
take little memory, and a string is parsed once however often it occurs.
"""

import collections
import datetime
import itertools
import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from planners.sales.io import dates
from prmdp_gym import checks
from prmdp_gym.arrays import IntArray

MAX_CELLS = 100_000_000

# A number such as 1.125 could be read as 1,125. So `as_text` pads it, and `as_name` undoes that.
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_PADDING = re.compile(r"(?<=\d\.\d\d[1-9])0{6}\b")
_LEDGER_MINUS = re.compile(r"\((.+)\)|(.+)-")

Row = tuple[int, list[str]]  # the row number that an editor shows, and the cells


@dataclass
class Sheet:
    """The non-empty rows of a file."""

    texts: list[str]  # the first is ""
    codes: IntArray  # (rows, columns): each cell's index in `texts`
    lines: IntArray  # (rows,): the number of each row as an editor shows it
    separator: str | None = None  # None if the file is not text
    notes: list[str] = field(default_factory=list)
    from_1904: bool = False  # whether serial numbers count days from 1904, as on old Macs
    has_header: bool = False  # whether the first row is known to hold the columns' names
    is_own_output: bool = False  # whether it is a CSV file that prmdp wrote
    may_have_formulas: bool = True  # if not, "#N/A" is a name like any other

    def rows(self, chosen: slice | IntArray = slice(None)) -> list[Row]:
        """Return the chosen rows as strings, with their row numbers."""
        lines, codes = self.lines[chosen].tolist(), self.codes[chosen].tolist()
        text = self.texts.__getitem__
        return [(line, list(map(text, row))) for line, row in zip(lines, codes, strict=True)]


class SheetBuilder:
    """Build a `Sheet` from blocks of rows, giving each distinct string a code."""

    def __init__(self) -> None:
        self._index: dict[str, int] = collections.defaultdict(itertools.count(1).__next__, {"": 0})
        self._blocks: list[IntArray] = []
        self._lines: list[IntArray] = []
        self._height = self._width = 0

    def codes_of(self, texts: Iterable[str]) -> IntArray:
        """Return the code of each string, assigning new codes as needed."""
        return np.fromiter(map(self._index.__getitem__, texts), np.int32)

    def add_rows(self, lines: Sequence[int] | IntArray, rows: Sequence[Sequence[str]]) -> None:
        """Add rows of strings, which may differ in length."""
        lengths = np.fromiter(map(len, rows), np.int64, len(rows))
        width = int(lengths.max(initial=0))
        check_cells((self._height + len(rows)) * max(self._width, width))
        block = np.zeros((len(rows), width), np.int32)
        block[np.arange(width) < lengths[:, None]] = self.codes_of(
            itertools.chain.from_iterable(rows)
        )
        self.add_codes(lines, block)

    def add_codes(self, lines: Sequence[int] | IntArray, block: IntArray) -> None:
        """Add rows that have already been converted to codes."""
        self._blocks.append(block)
        self._lines.append(np.asarray(lines, np.int64))
        self._height += len(block)
        self._width = max(self._width, block.shape[1])

    def finish(self) -> Sheet:
        """Return the sheet, with whitespace trimmed and empty rows removed."""
        texts = list(self._index)
        trimmed = np.arange(len(texts), dtype=np.int32)
        for code in [code for code, text in enumerate(texts) if text != text.strip()]:
            texts[code] = texts[code].strip()
            trimmed[code] = self._index.setdefault(texts[code], code)
        self._index.clear()
        codes, filled = np.zeros((self._height, self._width), np.int32), 0
        while self._blocks:
            block = self._blocks.pop(0)
            codes[filled : filled + len(block), : block.shape[1]] = trimmed[block]
            filled += len(block)
        lines, used = np.concatenate([np.zeros(0, int), *self._lines]), codes.any(axis=1)
        return Sheet(texts, codes, lines) if used.all() else Sheet(texts, codes[used], lines[used])


def sheet_of(rows: Iterable[Row]) -> Sheet:
    """Build a sheet from (row number, cells) pairs."""
    builder, remaining = SheetBuilder(), iter(rows)
    while block := list(itertools.islice(remaining, 2000)):
        builder.add_rows([line for line, _ in block], [cells for _, cells in block])
    return builder.finish()


def check_cells(count: int) -> None:
    """Refuse a table that is too large."""
    if count > MAX_CELLS:
        raise ValueError(f"the file has more than the limit of {MAX_CELLS:,} cells; split it")
    checks.memory(f"a table of {count:,} cells", 40.0 * count, "split the file")


def as_text(value: Any) -> str:
    """Convert the value of a workbook or DataFrame cell to a string."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bytes):  # some Parquet writers do not mark their text as text
        return value.decode(errors="backslashreplace").strip()
    if isinstance(value, float | Decimal):
        text = "" if value != value else f"{value:.9f}".rstrip("0").removesuffix(".")
        return f"{text}000000" if _THREE_DECIMALS.fullmatch(text) else text
    if isinstance(value, datetime.date):
        return value.isoformat()[:19].removesuffix("T00:00:00")
    return "" if value is None else str(value).strip()


def as_name(text: str) -> str:
    """Remove the padding of `as_text` from a cell that names a product or a column."""
    return _PADDING.sub("", text)


def signed(text: str) -> str:
    """Rewrite "(3)" and "3-", as accounting programs write them, as "-3"."""
    ledger = _LEDGER_MINUS.fullmatch(text)
    return f"-{ledger[1] or ledger[2]}" if ledger else text


def key(name: str) -> str:
    """Normalise a name for comparison, ignoring case, spacing and how accents are encoded."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())


def option_text(flag: str, values: Sequence[str]) -> str:
    """Format a command-line option once for each value: `--flag a --flag b`."""
    return " ".join(f"{flag} {shlex.quote(value)}" for value in values)


def option_choices(flag: str, values: Sequence[str]) -> str:
    """Format an option with the first few values as alternatives: `--flag a or --flag b`."""
    return " or ".join(option_text(flag, [value[:200]]) for value in values[:6])


def listed(names: Sequence[str], most: int = 12) -> str:
    """Quote and join names for a message, showing at most `most` of them."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more


def row_numbers(lines: Sequence[int]) -> str:
    """List the first few numbers of some rows for a message."""
    return f"row {', '.join(map(str, lines[:10]))}{' and more' * (len(lines) > 10)}"


def join_levels(levels: Sequence[str]) -> str:
    """Join a column's header levels into one name: "north / rye", or a date such as "2024 Jan"."""
    parts = [level for level in levels if level]
    is_period = len(parts) == 2 and not parts[1].isdigit() and dates.readings(" ".join(parts))
    return (" " if is_period else " / ").join(parts)
