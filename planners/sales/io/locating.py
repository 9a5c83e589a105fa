"""Finding the table on a sheet: its header, its columns, and the rows that are not data."""

import re
from collections.abc import Collection

import numpy as np

from planners.sales.io import headers
from planners.sales.io.cells import Row, Sheet, as_name, is_dash, key
from planners.sales.io.kinds import DATE_NAME, is_broken, kind_of, kinds_of
from planners.sales.io.names import is_total, starts_as_total
from planners.sales.io.table import Table
from prmdp_gym.arrays import BoolArray, IntArray
from prmdp_gym.io import numerals

_SAMPLE = 60  # rows from which a column's kind is judged
_BAD_FIGURE = re.compile(r"#[A-Z/0]+[!?]|[+-]?inf(inity)?", re.IGNORECASE)  # a fault, never a name


def locate(sheet: Sheet, wanted: Collection[str]) -> Table:
    """The table on a sheet. A row that holds all the `wanted` names is the header."""
    head, notes = sheet.rows(slice(_SAMPLE)), list(sheet.notes)
    header, names, start = _find_names(sheet, head, wanted, notes)
    width = len(names) if header is None else max(i for i, name in enumerate(names) if name) + 1
    codes, lines = sheet.codes[start:], sheet.lines[start:]
    if header is not None and not sheet.has_header:
        codes, lines = headers.without_repeats(sheet, header, start, notes)
    sample = codes[:: len(codes) // _SAMPLE + 1].tolist()
    kinds = kinds_of([[sheet.texts[code] for code in row] for row in sample], names)[:width]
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
        kinds[i] = kinds_of([[text] for text in cells])[0]
        if kinds[i] == "empty" and any(map(is_broken, cells)):  # read it, so that it is refused
            kinds[i] = "date" if DATE_NAME.fullmatch(key(names[i])) else "number"
    names = [
        as_name(" ".join(name.split())) or ("sales" if width == 1 else f"column {i + 1}")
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
        sheet.may_have_formulas,
        notes,
    )


def _find_names(
    sheet: Sheet, head: list[Row], wanted: Collection[str], notes: list[str]
) -> tuple[int | None, list[str], int]:
    """The header's place among the rows, the columns' names, and the place of the first data."""
    header: int | None = 0
    kinds: list[str] = []
    if not sheet.has_header:
        kinds = _rough_kinds(sheet, head)
        if stacked := headers.stacked(head, kinds, notes):
            return stacked
        header = _find_header(head, kinds, wanted)
    if header is None:
        return None, [""] * sheet.codes.shape[1], 0
    return header, head[header][1], header + 1 + _skips_row_under_header(head, header, kinds, notes)


def _rough_kinds(sheet: Sheet, head: list[Row]) -> list[str]:
    """The columns' kinds, before the header is known."""
    spread = sheet.rows(slice(None, None, len(sheet.lines) // _SAMPLE + 1))
    kinds = kinds_of([cells for _, cells in spread + head[1:]])
    while len(kinds) > 1 and kinds[-1] == "empty":
        kinds.pop()
    return kinds


def _find_header(head: list[Row], kinds: list[str], wanted: Collection[str]) -> int | None:
    header, keys = _header(head, kinds), {key(name) for name in wanted}
    holding = [i for i, (_, cells) in enumerate(head) if keys and keys <= set(map(key, cells))]
    return holding[0] if holding and header not in holding else header


def _skips_row_under_header(
    head: list[Row], header: int, kinds: list[str], notes: list[str]
) -> bool:
    """Note what is unusual about the header. Returns whether the next row is part of it."""
    line, names = head[header]
    if header:
        notes.append(f"Row {line} is the header; what is above it was skipped.")
    if all(numerals.is_number(name) for name in names if name):
        notes.append(f"The numbers in row {line} were taken for the columns' names.")
    if len(head) < header + 3:
        return False
    below, cells = head[header + 1]
    # pandas writes the name of a pivot table's index on a row of its own.
    alone = len(cells) > 2 and not any(cells[1:])
    over_dates = kinds[:1] == ["date"] and not any(char.isdigit() for char in cells[0])
    names_index = (
        alone and not is_broken(cells[0]) and (over_dates or DATE_NAME.fullmatch(key(cells[0])))
    )
    mostly_dashes = 2 * sum(map(is_dash, cells)) >= len(cells)
    sold_nothing = mostly_dashes and cells[0][:1].isalpha() and not over_dates
    if names_index or (_is_units(cells) and not sold_nothing):
        notes.append(f"Row {below}, under the header, has no figures and was skipped.")
        return True
    return False


def _header(rows: list[Row], kinds: list[str]) -> int | None:
    """The last row of words, across the table, before its first row of figures."""
    figures = [i for i, kind in enumerate(kinds) if kind in ("number", "date")]
    with_words = spanning = None
    for place, (_, cells) in enumerate(rows):
        own = {
            i: kinds[i] if is_dash(cells[i]) else kind_of(cells[i])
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
        alone = len(kinds) > 1 and not codes[row, 1:].any() and not is_broken(first)
        if not (alone and kind_of(first) == "text" != kinds[0]):
            break
        kept[row] = False
        notes.append(f"Row {lines[row]}, a remark under the table, was skipped.")
    return kept
