"""Read CSV or TSV text into a `Sheet`."""

import re

import numpy as np

from planners.display.text import unguarded
from planners.sales.io.cells import Sheet, SheetBuilder, check_cells, sheet_of
from prmdp_gym.io import files, numerals

_LARGE = 2**22  # characters: above this, pyarrow saves more time than importing it takes
_MARKUP = re.compile(
    r'\s*(?:(?P<JSON>[\[{]\s*[\[{"])|(?P<HTML>(?i:<!doctype|<html|<table))|(?P<XML><\?xml))'
)
# The start of a CSV file that prmdp wrote: an unquoted header, and then a quoted product name.
_OWN_OUTPUT = re.compile(
    r'(date|period),product,sales(,sold_out)?\r?\n[^,]+,"|product(,\w+)+\r?\n"'
)


def read(text: str) -> Sheet:
    """Split a text into cells, detecting its separator."""
    if markup := _MARKUP.match(text):
        raise ValueError(f"the file is {markup.lastgroup}, which cannot be read; save it as CSV")
    separator = files.separator_of(text)
    check_cells(text.count(separator) + max(text.count("\n"), text.count("\r")))
    lines = [line.strip() for line in text[:20_000].splitlines()[:200] if line.strip()]
    if separator == "," and _one_column(lines):
        separator = ";"
    elif _is_only_in_cells(separator, lines) and not text.lower().startswith("sep="):
        separator = ","
    regular = _regular_table(text, separator) if len(text) > _LARGE else None
    sheet = regular or _any_table(text, separator)
    if len(sheet.lines) == 1:
        ((line, cells),) = sheet.rows()
        words = " ".join(cells).split()
        if all(map(numerals.is_number, words)):  # a bare list, on one line
            sheet = sheet_of((line, [word]) for word in words)
    if _OWN_OUTPUT.match(text):
        sheet.texts, sheet.is_own_output = list(map(unguarded, sheet.texts)), True
        sheet.may_have_formulas = False
    sheet.separator = separator
    return sheet


def _any_table(text: str, separator: str) -> Sheet:
    """Read a table of any shape. This is slower than `_regular_table`."""
    builder = SheetBuilder()
    for numbers, rows in files.delimited_blocks(text, separator):
        builder.add_rows(numbers, rows)
    return builder.finish()


def _regular_table(text: str, separator: str) -> Sheet | None:
    """Read quickly with pyarrow. Return None unless each line is one row of the same width."""
    import pyarrow as pa
    from pyarrow import csv

    if "sep=" in text[:5].lower():
        return None
    if text[0] == " " or (' "' in text and re.search(rf'[\r\n{re.escape(separator)}] +"', text)):
        return None  # pyarrow would treat quotes after spaces as part of the cell
    width = len(next(files.delimited_blocks(text, separator))[1][0])
    names, builder, height = list(map(str, range(width))), SheetBuilder(), 0
    try:
        for batch in csv.open_csv(
            pa.py_buffer(text.encode()),
            csv.ReadOptions(use_threads=False, block_size=2 * _LARGE, column_names=names),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ):
            coded = (column.dictionary_encode() for column in batch.columns)
            codes = [
                builder.codes_of(c.dictionary.to_pylist())[c.indices.to_numpy()] for c in coded
            ]
            builder.add_codes(height + 1 + np.arange(len(batch)), np.column_stack(codes))
            height += len(batch)
    except (pa.ArrowException, ValueError):
        return None
    return builder.finish() if height == text.count("\n") + (text[-1] != "\n") else None


def _is_only_in_cells(mark: str, lines: list[str]) -> bool:
    """Whether `mark` is not the separator: the header lacks it, and all lines have equal commas."""
    commas = {re.sub(r'"[^"]*"', "", line).count(",") for line in lines[:-1]}  # the last may be cut
    return len(lines) > 2 and mark not in lines[0] and len(commas) == 1 and commas != {0}


def _one_column(lines: list[str]) -> bool:
    """Whether every comma is part of a number, and the header has no comma."""
    first = next((i for i, line in enumerate(lines) if numerals.is_number(line)), len(lines))
    body = lines[first:]
    if (
        len(body) < 2
        or (first and "," in lines[first - 1])
        or any(re.search(r"\s,|,\s", line) for line in body)
    ):
        return False
    return any("," in line for line in body) and all(
        numerals.is_number(line) for line in body if "," in line
    )
