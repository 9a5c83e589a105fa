"""A CSV or TSV text as a `Sheet`."""

import re

from planners.sales.io.cells import Sheet, SheetBuilder, check_cells, sheet_of
from prmdp_gym.io import files, numerals

_MARKUP = re.compile(
    r'\s*(?:(?P<JSON>[\[{]\s*[\[{"])|(?P<HTML>(?i:<!doctype|<html|<table))|(?P<XML><\?xml))'
)


def read(text: str) -> Sheet:
    """The cells of a text, whatever its separator."""
    if markup := _MARKUP.match(text):
        raise ValueError(f"the file is {markup.lastgroup}, which cannot be read; save it as CSV")
    separator = files.separator_of(text)
    check_cells(text.count(separator) + max(text.count("\n"), text.count("\r")))
    lines = [line.strip() for line in text[:20_000].splitlines()[:200] if line.strip()]
    if separator == "," and _one_column(lines):
        separator = ";"
    builder = SheetBuilder()
    for numbers, rows in files.delimited_blocks(text, separator):
        builder.add_rows(numbers, rows)
    sheet = builder.finish()
    if len(sheet.lines) == 1:
        ((line, cells),) = sheet.rows()
        words = " ".join(cells).split()
        if all(map(numerals.is_number, words)):  # a bare list, on one line
            sheet = sheet_of((line, [word]) for word in words)
    sheet.separator = separator
    return sheet


def _one_column(lines: list[str]) -> bool:
    """Whether every comma stands inside a number, under a header that has none."""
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
