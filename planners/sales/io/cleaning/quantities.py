"""Parse a table's cells as numbers and flags. An invalid cell affects only its own product."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planners.sales.io.cells import key, signed
from planners.sales.io.table import Table
from planners.sales.io.vocabulary import FLAGS, is_dash
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.io import numerals


class ParsedCells(NamedTuple):
    """The parsed cells of some columns. Each array has the shape (rows, columns)."""

    values: FloatArray  # NaN where a cell has no number, or is invalid
    empty: BoolArray  # whether the cell has no text at all
    fault: IntArray  # the index in `messages` of the cell's error; 0 if it has none
    messages: list[str]


class NumberRules(NamedTuple):
    """The rules for parsing a cell as a number of units."""

    decimal: str | None  # the mark that the user states
    returns: bool  # whether values may be negative
    unit: float | None
    blank: str | None  # "zero" or "missing", if the user says what an empty cell means


def read_quantities(table: Table, columns: list[int], rules: NumberRules) -> ParsedCells:
    """Parse columns of sales or of stock."""
    codes = table.codes[:, columns]
    used = _used(codes)
    unclear = any(numerals.is_ambiguous(table.texts[code]) for code in used.tolist())
    marks = _marks(table, columns, rules.decimal) if unclear else [None] * len(columns)
    found = ParsedCells(np.empty(codes.shape), codes == 0, np.zeros(codes.shape, np.int32), [""])
    for mark in set(marks):
        part = slice(None) if len(set(marks)) == 1 else np.array([each == mark for each in marks])
        parse = functools.partial(_quantity, mark=mark, rules=rules)
        values, faults = _parsed(table, used, parse, found.messages)
        found.values[:, part], found.fault[:, part] = values[codes[:, part]], faults[codes[:, part]]
    if dashes := [code for code in used.tolist() if is_dash(table.texts[code])]:
        _settle_dashes(found.values, np.isin(codes, dashes), rules, table.notes)
    return found


def _settle_dashes(
    values: FloatArray, dashes: BoolArray, rules: NumberRules, notes: list[str]
) -> None:
    """Read dashes as zeros, unless the file also writes zeros as 0."""
    usual = "zero" if rules.returns or not (values == 0).any() else "missing"
    zeros = (rules.blank or usual) == "zero"
    if zeros:
        values[dashes] = 0
    if rules.blank is None:
        reading, other = ("0", "missing") if zeros else ("missing values", "zero")
        notes.append(
            f"Dashes ({int(dashes.sum()):,} in all) were read as {reading}; "
            f"--blank {other} overrides this."
        )


def read_flags(table: Table, columns: list[int]) -> ParsedCells:
    """Parse columns of yes and no as 1 and 0."""
    codes, messages = table.codes[:, columns], [""]
    values, faults = _parsed(table, _used(codes), _flag, messages)
    return ParsedCells(values[codes], codes == 0, faults[codes], messages)


def _used(codes: IntArray) -> IntArray:
    return np.flatnonzero(np.bincount(codes.ravel()))


def _parsed(
    table: Table, used: IntArray, parse: Callable[[str], float], messages: list[str]
) -> tuple[FloatArray, IntArray]:
    """Parse each string in `used` once. Return values and indices into `messages`, by code."""
    values, faults = np.full(len(table.texts), np.nan), np.zeros(len(table.texts), np.int32)
    for code in used.tolist():
        try:
            values[code] = parse(table.texts[code])
        except ValueError as error:
            faults[code] = len(messages)
            messages.append(str(error))
    return values, faults


def _quantity(text: str, mark: str | None, rules: NumberRules) -> float:
    if numerals.is_missing(text) or is_dash(text):
        return math.nan
    number = numerals.value(signed(text) if rules.returns else text, mark)
    if number < 0 and not rules.returns:
        raise ValueError(
            f"{text!r} is negative, and a count cannot be; --layout transactions nets returns"
        )
    if abs(number) > numerals.MAX_COUNT * (rules.unit or 1):
        raise ValueError(
            f"{text!r} is over the limit of {numerals.MAX_COUNT:,}; pass a larger --unit"
        )
    if rules.unit is None and number % 1:
        example = min(10.0 ** math.floor(math.log10(abs(number)) - 1), 1)
        raise ValueError(
            f"{text!r} is fractional, and a count must be a whole number; "
            f"to count in lots, pass --unit, such as --unit {max(example, 0.01):g}"
        )
    return float(number)


def _marks(table: Table, columns: list[int], stated: str | None) -> list[str | None]:
    """Return the decimal mark of each column, or None where the user must be asked."""
    if stated is not None:
        return [stated] * len(columns)
    numbers = table.of_kind("number")
    texts = (table.texts[code] for code in _used(table.codes[:, numbers + columns]).tolist())
    mark = numerals.decimal_mark(texts, table.separator)
    marks = []
    for cells in (table.distinct(column)[0] for column in columns):
        if mark is None:
            marks.append(numerals.guess_grouping(cells))
        else:  # beside a plain 950, "2.000" is no more likely to be 2 than 2000
            round_thousands = any(text.endswith(f"{mark}000") for text in cells)
            hundreds = any(text.isdigit() and len(text) == 3 for text in cells)
            marks.append(None if round_thousands and hundreds else mark)
    if mark is None and any(marks):
        table.note("Numbers such as 1.234 were read as thousands; --decimal overrides this.")
    return marks


def _flag(text: str) -> float:
    numerals.refuse_error(text)
    word = str(numerals.count(text, ".")) if numerals.is_number(text) else key(text)
    if word not in FLAGS:
        raise ValueError(f"{text[:40]!r} is neither yes nor no")
    return FLAGS[word]
