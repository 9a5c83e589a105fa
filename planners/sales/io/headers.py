"""A header that takes several rows, or that comes again where files were joined."""

import itertools
from collections.abc import Sequence

import numpy as np

from planners.sales.io import dates
from planners.sales.io.cells import Row, Sheet, is_dash, key
from planners.sales.io.kinds import kind_of
from prmdp_gym.arrays import IntArray
from prmdp_gym.io import numerals

_MOST_LEVELS = 3


def joined(levels: Sequence[str]) -> str:
    """One name from a column's levels: "north / rye", or a date such as "2024 Jan"."""
    parts = [level for level in levels if level]
    is_period = len(parts) == 2 and not parts[1].isdigit() and dates.readings(" ".join(parts))
    return (" " if is_period else " / ").join(parts)


def stacked(
    head: list[Row], kinds: list[str], notes: list[str]
) -> tuple[int, list[str], int] | None:
    """A header such as store over item, where no one row tells the columns of figures apart.

    Returns the place of its last row, the names, and the place of the first row of data.
    """
    figures = [i for i, kind in enumerate(kinds) if kind == "number"]
    above = list(itertools.takewhile(lambda row: not _is_data(row[1], kinds, figures), head))
    rows, start = [cells for _, cells in above], len(above)
    if len(figures) < 3 or not 1 < start < len(head):
        return None
    # pandas writes the name of the index on a row of its own.
    index_names = [] if any(rows[-1][i] for i in figures) else rows.pop()
    lowest = [rows[-1][i] for i in figures if rows[-1][i]]
    if len(set(lowest)) in (1, len(lowest)):
        return None
    for depth in range(2, min(len(rows), _MOST_LEVELS) + 1):
        outer = [_spread([row[i] for i in figures]) for row in rows[-depth:-1]]
        if len(set(outer[0])) == len(figures):
            return None  # names over a row of units
        own = [
            joined(levels) for levels in zip(*outer, (rows[-1][i] for i in figures), strict=True)
        ]
        if len(set(own)) == len(own):
            columns = zip(*filter(None, [index_names, *rows[::-1][:depth]]), strict=True)
            names = [next(filter(None, cells), "") for cells in columns]
            for i, name in zip(figures, own, strict=True):
                names[i] = name
            first, last = above[len(rows) - depth][0], above[-1][0]
            notes.append(f"Rows {first} to {last} are the header, with names such as {own[-1]!r}.")
            return len(rows) - 1, names, start
    return None


def without_repeats(
    sheet: Sheet, header: int, start: int, notes: list[str]
) -> tuple[IntArray, IntArray]:
    """The cells and the line numbers from `start` on, without further copies of the header.

    Under a copy that has the columns in another order, they are put in the first one's.
    """
    codes, lines = sheet.codes[start:], sheet.lines[start:]
    names = _keys(sheet, sheet.codes[header])
    words = [code for code in sheet.codes[header].tolist() if _is_word(sheet.texts[code])]
    suspects = np.flatnonzero(np.isin(codes[:, :2], words).any(axis=1))
    suspects = suspects[np.isin(codes[suspects], sheet.codes[header]).mean(axis=1) >= 0.5]
    copies = [row for row in suspects.tolist() if sorted(_keys(sheet, codes[row])) == sorted(names)]
    if not copies:
        return codes, lines
    kept = np.ones(len(codes), bool)
    titles = [_keys(sheet, row) for row in sheet.codes[:start]]
    for row, end in itertools.pairwise([*copies, len(codes)]):
        kept[row] = False
        for near in range(max(row - header, 0), min(row + start - header, end)):
            kept[near] &= _keys(sheet, codes[near]) not in titles
        own = _keys(sheet, codes[row])
        if own != names:
            order = np.argsort(own, kind="stable")[np.argsort(np.argsort(names, kind="stable"))]
            codes[row:end] = codes[row:end, order]
    more = f" and {len(copies) - 1:,} more" if len(copies) > 1 else ""
    notes.append(f"Skipped as a copy of the header: row {lines[copies[0]]}{more}.")
    return codes[kept], lines[kept]


def _is_data(cells: list[str], kinds: list[str], figures: list[int]) -> bool:
    """Whether a row has its date, or in a table with no dates, a figure that is not a year."""
    if "date" in kinds:
        return kind_of(cells[kinds.index("date")]) == "date" and any(cells[i] for i in figures)
    numbers = [cells[i] for i in figures if numerals.is_number(cells[i]) or is_dash(cells[i])]
    return not all(len(text) == 4 and text.startswith(("19", "20")) for text in numbers)


def _spread(labels: list[str]) -> list[str]:
    """A merged cell has its text only in its first column."""
    spread = labels[:1]
    for label in labels[1:]:
        spread.append(label or spread[-1])
    return spread


def _is_word(text: str) -> bool:
    return bool(text) and not numerals.is_number(text)


def _keys(sheet: Sheet, codes: IntArray) -> list[str]:
    """A row's texts as they are compared. Each joined file may bring its byte-order mark."""
    return [key(sheet.texts[code].lstrip("\ufeff").strip('"')) for code in codes.tolist()]
