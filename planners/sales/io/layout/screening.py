"""Judge from a column's heading and values whether it could hold sales, and if not, why."""

import enum

import numpy as np

from planners.sales.io import totals, vocabulary
from planners.sales.io.cells import key
from planners.sales.io.table import Table
from prmdp_gym.io import numerals


class Unused(enum.Enum):
    """Why a column is not used. Each value is the wording for the user."""

    EMPTY = "empty"
    NOT_NUMBERS = "not counts"
    OTHER_DATE = "not the date of the sale"
    INDEX = "an index or a date"
    TOTAL = "a total"
    CALENDAR = "a part of the date"
    FLAG = "a flag"
    WEATHER = "the weather"
    AUXILIARY = "an id, a price, a flag, the stock or similar"
    FRACTIONAL = "fractional, so not counts; pass --unit to include it"
    # The remaining reasons depend on the roles of the other columns.
    HAS_QUANTITY = "another column gives the quantity"
    SALES_ELSEWHERE = "the sales are in {sales!r}; --column overrides this"
    OTHER_PRODUCT = "another column names the product"
    NOT_A_PERIOD = "not in the series of periods"
    NOT_THE_SALES = "not the units sold"
    DERIVED = "the sum or the revenue of other columns"


def reason_against(
    table: Table, column: int, headings: set[tuple[str, ...]], fractions: bool
) -> Unused | None:
    """Return the reason why a column holds no sales, or None if it may.

    `headings` has the words of each heading. `fractions` says whether sales may be fractional.
    """
    name, kind = table.names[column], table.kinds[column]
    if kind != "number":
        return {"empty": Unused.EMPTY, "date": Unused.OTHER_DATE}.get(kind, Unused.NOT_NUMBERS)
    is_unnamed_index = name == "column 1" and is_index(table, column, 3)
    if is_unnamed_index or (vocabulary.time_unit(name) and name.lower() != "d"):
        return Unused.INDEX
    levels = name.split(" / ")
    if any(map(totals.is_total, levels)):
        return Unused.TOTAL
    if vocabulary.is_calendar_part(name):
        return Unused.CALENDAR
    if vocabulary.is_weather(name):
        return Unused.WEATHER
    if vocabulary.belongs_to(name, headings) or vocabulary.is_auxiliary(name):
        return Unused.AUXILIARY
    if vocabulary.is_flag(name, headings) and is_yes_or_no(table, column):
        return Unused.FLAG
    if any(vocabulary.is_auxiliary(each) and not vocabulary.is_store(each) for each in levels):
        return Unused.AUXILIARY
    return Unused.FRACTIONAL if not fractions and is_fractional(table, column) else None


def is_flag_of(table: Table, column: int, subjects: frozenset[str]) -> bool:
    """Whether a column holds only yes and no, under a heading that has one of the `subjects`."""
    return vocabulary.mentions(table.names[column], subjects) and is_yes_or_no(table, column)


def is_yes_or_no(table: Table, column: int) -> bool:
    texts = (key(text).removesuffix(".0") for text in table.used(column).values())
    return all(text in vocabulary.FLAGS or numerals.is_missing(text) for text in texts)


def is_index(table: Table, column: int, length: int = 8) -> bool:
    """Whether a column starts with `length` consecutive integers."""
    cells = table.sample(column)[:length]
    whole = len(cells) == length and all(text.isdecimal() and len(text) < 18 for text in cells)
    return whole and bool((np.diff(list(map(int, cells))) == 1).all())


def is_fractional(table: Table, column: int) -> bool:
    """Whether most of a column's first values are not whole numbers."""
    cells = table.sample(column)
    return 2 * sum(map(numerals.is_fraction, cells)) > len(cells)
