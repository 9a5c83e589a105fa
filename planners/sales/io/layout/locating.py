"""Find the table on a sheet: its header, the kind of each column, and the rows of data."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Collection, Sequence

import numpy as np

from planners.sales.io import dates, totals
from planners.sales.io.cells import Row, Sheet, as_name, join_levels, key, row_numbers
from planners.sales.io.table import Table
from planners.sales.io.vocabulary import is_dash, product_rank
from prmdp_gym.arrays import BoolArray, IntArray
from prmdp_gym.io import numerals

_SAMPLE = 60  # rows from which a column's kind is judged
_BAD_NUMBER = re.compile(r"#[A-Z/0]+[!?]|[+-]?inf(inity)?", re.IGNORECASE)  # never a heading
DATE_NAME = re.compile(r"(.*[ _])?(date|datum|fecha|day|timestamp)([ _].*)?|.*[a-z]date|ds")
_MOST_LEVELS = 3


def locate(sheet: Sheet, wanted: Collection[str]) -> Table:
    """Return the table on a sheet. A row that contains all the `wanted` names is the header."""
    head, notes = sheet.rows(slice(_SAMPLE)), list(sheet.notes)
    header, names, start = _find_names(sheet, head, wanted, notes)
    width = len(names) if header is None else max(i for i, name in enumerate(names) if name) + 1
    codes, lines = sheet.codes[start:], sheet.lines[start:]
    if header is not None and not sheet.has_header:
        codes, lines = _without_repeated_headers(sheet, header, start, notes)
    sample = codes[:: len(codes) // _SAMPLE + 1].tolist()
    kinds = _column_kinds([[sheet.texts[code] for code in row] for row in sample], names)[:width]
    if not len(codes) or not (kept := _data_rows(sheet.texts, codes, lines, kinds, notes)).any():
        raise ValueError("the file has no rows of sales")
    if not kept.all():
        codes, lines = codes[kept], lines[kept]
    if (overlong := codes[:, width:].any(axis=1)).any():
        row = overlong.argmax()
        column = width + 1 + np.flatnonzero(codes[row, width:])[0]
        remedy = "a number or a name with a comma in it needs quotes"
        raise ValueError(
            f"row {lines[row]}, column {column}: there are more cells than the header has names; "
            + (remedy if sheet.separator else "clear this cell, or give its column a name")
        )
    for i in (i for i, kind in enumerate(kinds) if kind == "empty"):
        cells = [sheet.texts[code] for code in np.unique(codes[:, i]).tolist()]
        kinds[i] = _column_kinds([[text] for text in cells])[0]
        if kinds[i] == "empty" and any(map(_is_broken, cells)):  # read it, so that it is refused
            kinds[i] = "date" if DATE_NAME.fullmatch(key(names[i])) else "number"
    names = [
        as_name(" ".join(name.split())) or ("sales" if width == 1 else f"column {i + 1}")
        for i, name in enumerate(names[:width])
    ]
    header_line = 0 if header is None else head[header][0]
    sheet = dataclasses.replace(sheet, codes=codes[:, :width], lines=lines, notes=notes)
    return Table(**vars(sheet), names=names, kinds=kinds, header_line=header_line)


def _find_names(
    sheet: Sheet, head: list[Row], wanted: Collection[str], notes: list[str]
) -> tuple[int | None, list[str], int]:
    """Return the index of the header row, the column names and the index of the first data row."""
    header: int | None = 0
    kinds: list[str] = []
    if not sheet.has_header:
        kinds = _rough_kinds(sheet, head)
        if stacked := _stacked_header(head, kinds, notes):
            return stacked
        header = _find_header(head, kinds, wanted)
    if header is None:
        return None, [""] * sheet.codes.shape[1], 0
    names = head[header][1]
    if header:  # a heading that is merged over two rows has its text in the upper one
        above = head[header - 1][1]
        names = [name or up * bool(product_rank(up)) for name, up in zip(names, above, strict=True)]
    return header, names, header + 1 + _skips_row_under_header(head, header, kinds, notes)


def _rough_kinds(sheet: Sheet, head: list[Row]) -> list[str]:
    """Estimate the kind of each column before the header is known."""
    spread = sheet.rows(slice(None, None, len(sheet.lines) // _SAMPLE + 1))
    kinds = _column_kinds([cells for _, cells in spread + head[1:]])
    while len(kinds) > 1 and kinds[-1] == "empty":
        kinds.pop()
    return kinds


def _find_header(head: list[Row], kinds: list[str], wanted: Collection[str]) -> int | None:
    header, keys = _last_row_of_words(head, kinds), {key(name) for name in wanted}
    holding = [i for i, (_, cells) in enumerate(head) if keys and keys <= set(map(key, cells))]
    return holding[0] if holding and header not in holding else header


def _skips_row_under_header(
    head: list[Row], header: int, kinds: list[str], notes: list[str]
) -> bool:
    """Note anything unusual about the header. Return whether the next row is part of it."""
    line, names = head[header]
    if header:
        notes.append(f"Row {line} is the header; what is above it was skipped.")
    if all(numerals.is_number(name) for name in names if name):
        notes.append(f"The numbers in row {line} were read as the column names.")
    if len(head) < header + 3:
        return False
    below, cells = head[header + 1]
    # pandas writes the name of a pivot table's index on a row of its own.
    alone = len(cells) > 2 and not any(cells[1:])
    over_dates = kinds[:1] == ["date"] and not any(char.isdigit() for char in cells[0])
    names_index = (
        alone and not _is_broken(cells[0]) and (over_dates or DATE_NAME.fullmatch(key(cells[0])))
    )
    mostly_dashes = 2 * sum(map(is_dash, cells)) >= len(cells)
    sold_nothing = mostly_dashes and cells[0][:1].isalpha() and not over_dates
    if names_index or (_is_units(cells) and not sold_nothing):
        notes.append(f"Row {below}, under the header, has no numbers and was skipped.")
        return True
    return False


def _last_row_of_words(rows: list[Row], kinds: list[str]) -> int | None:
    """Return the index of the last row of words that spans the table before the numbers start."""
    numeric = [i for i, kind in enumerate(kinds) if kind in ("number", "date")]
    with_words = spanning = None
    for index, (_, cells) in enumerate(rows):
        row_kinds = {
            i: kinds[i] if is_dash(cells[i]) else _cell_kind(cells[i])
            for i in numeric
            if i < len(cells) and not numerals.is_missing(cells[i])
        }
        if len(numeric) > 1 and len(row_kinds) < max(len(numeric) / 2, 2 - (not cells[0])):
            continue  # a title does not span the table
        spanning = index if spanning is None else spanning
        misfits = [
            i
            for i, kind in row_kinds.items()
            if kind != kinds[i] and not _BAD_NUMBER.fullmatch(cells[i])
        ]
        dated = any(kinds[i] == kind == "date" for i, kind in row_kinds.items())
        if (numeric and not misfits) or (dated and with_words is not None):
            break
        if with_words is None or (2 * len(misfits) > len(row_kinds) and not _is_units(cells)):
            with_words = index
    if with_words is None and len(kinds) > 1 and "date" not in kinds:
        return spanning or 0  # several columns need names, so these must be numbers
    return with_words


def _is_units(cells: list[str]) -> bool:
    """Whether a row under the header gives units, such as "pcs", or is a line such as "---"."""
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
    """Return a mask of the data rows, noting totals and remarks under the table as skipped."""
    kept = ~totals.labelled_rows(texts, codes, kinds)
    if skipped := lines[~kept].tolist():
        notes.append(f"Skipped as totals: {row_numbers(skipped)}.")
    for row in np.flatnonzero(kept)[::-1]:
        first = texts[codes[row, 0]]
        alone = len(kinds) > 1 and not codes[row, 1:].any() and not _is_broken(first)
        if not (alone and (first == "```" or _cell_kind(first) == "text" != kinds[0])):
            break
        kept[row] = False
        notes.append(f"Row {lines[row]}, a remark under the table, was skipped.")
    return kept


def _column_kinds(sample: list[list[str]], names: Sequence[str] = ()) -> list[str]:
    """Return the most common kind of cell in each column, or "empty"."""
    kinds = []
    columns = itertools.zip_longest(*sample, fillvalue="")
    for name, cells in itertools.zip_longest(names, columns, fillvalue=""):
        bare = bool(DATE_NAME.fullmatch(key(name)))
        votes = list(map(_vote, cells, itertools.repeat(bare)))
        kinds.append(max(("date", "number", "text"), key=votes.count) if any(votes) else "empty")
    return kinds


@functools.lru_cache(maxsize=2**16)
def _vote(text: str, bare: bool) -> str | None:
    says_nothing = numerals.is_missing(text) or is_dash(text) or _is_broken(text)
    return None if says_nothing else _cell_kind(text, bare)


def _is_broken(text: str) -> bool:
    """Whether a cell is a failed formula, whose value could have been of any kind."""
    return numerals.is_error(text) and not numerals.is_missing(text)


def _cell_kind(text: str, bare: bool = False) -> str:
    """Return "date", "number" or "text". With `bare`, a plain number may be a date."""
    if numerals.is_number(text.strip("()")):
        return "date" if bare and dates.readings(text, True) else "number"
    return "date" if dates.readings(text) else "text"


def _stacked_header(
    head: list[Row], kinds: list[str], notes: list[str]
) -> tuple[int, list[str], int] | None:
    """Find a header of several rows, such as store over item, where no one row is unique.

    Returns the index of its last row, the column names and the index of the first data row, or None
    if there is no such header.
    """
    numeric = [i for i, kind in enumerate(kinds) if kind == "number"]
    above = list(itertools.takewhile(lambda row: not _is_data(row[1], kinds, numeric), head))
    rows, start = [cells for _, cells in above], len(above)
    if len(numeric) < 3 or not 1 < start < len(head):
        return None
    index_names: list[str] = []
    lowest = [key(rows[-1][i]) for i in numeric if rows[-1][i]]
    # Skip rows of units, and the row on which pandas writes the name of the index.
    while len(rows) > 1 and (4 * len(lowest) <= len(numeric) or len(set(lowest)) == 1):
        index_names = rows.pop()
        lowest = [key(rows[-1][i]) for i in numeric if rows[-1][i]]
    if len(set(lowest)) == len(lowest):
        return None
    for depth in range(2, min(len(rows), _MOST_LEVELS) + 1):
        outer = [_spread([row[i] for i in numeric]) for row in rows[-depth:-1]]
        if len(set(outer[0])) == len(numeric):
            return None  # names over a row of units
        combined = [
            join_levels(levels)
            for levels in zip(*outer, (rows[-1][i] for i in numeric), strict=True)
        ]
        if len(set(combined)) == len(combined):
            columns = zip(*filter(None, [index_names, *rows[::-1][:depth]]), strict=True)
            names = [next(filter(None, cells), "") for cells in columns]
            for i, name in zip(numeric, combined, strict=True):
                names[i] = name
            first, last = above[len(rows) - depth][0], above[-1][0]
            notes.append(
                f"Rows {first} to {last} are the header, with names such as {combined[-1]!r}."
            )
            return len(rows) - 1, names, start
    return None


def _without_repeated_headers(
    sheet: Sheet, header: int, start: int, notes: list[str]
) -> tuple[IntArray, IntArray]:
    """Return the cells and row numbers from `start` on, without repeats of the header.

    Headers repeat where files were joined. If a repeat orders the columns differently, the rows
    under it are rearranged to match the first header.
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
        repeat_names = _keys(sheet, codes[row])
        if repeat_names != names:
            order = np.argsort(repeat_names, kind="stable")[
                np.argsort(np.argsort(names, kind="stable"))
            ]
            codes[row:end] = codes[row:end, order]
    more = f" and {len(copies) - 1:,} more" if len(copies) > 1 else ""
    notes.append(f"Skipped as a copy of the header: row {lines[copies[0]]}{more}.")
    return codes[kept], lines[kept]


def _is_data(cells: list[str], kinds: list[str], numeric: list[int]) -> bool:
    """Whether a row has a date or, in a table with no dates, a number that is not a year."""
    if "date" in kinds:
        return _cell_kind(cells[kinds.index("date")]) == "date" and any(cells[i] for i in numeric)
    numbers = [cells[i] for i in numeric if numerals.is_number(cells[i]) or is_dash(cells[i])]
    return not all(len(text) == 4 and text.startswith(("19", "20")) for text in numbers)


def _spread(labels: list[str]) -> list[str]:
    """Fill empty labels from the left, since a merged cell has text only in its first column."""
    spread = labels[:1]
    for label in labels[1:]:
        spread.append(label or spread[-1])
    return spread


def _is_word(text: str) -> bool:
    return bool(text) and not numerals.is_number(text)


def _keys(sheet: Sheet, codes: IntArray) -> list[str]:
    """Normalise a row for comparison. Each joined file may start with a byte-order mark."""
    return [key(sheet.texts[code].lstrip("\ufeff").strip('"')) for code in codes.tolist()]
