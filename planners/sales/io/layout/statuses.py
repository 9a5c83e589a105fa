"""Recognise the columns that mark rows as refunds or voids, or that count returned units."""

import re
from typing import Literal, NamedTuple

import numpy as np

from planners.sales.io import vocabulary
from planners.sales.io.cells import key, listed, option_text
from planners.sales.io.layout.roles import Roles
from planners.sales.io.layout.screening import is_fractional
from planners.sales.io.table import Table
from planners.sales.io.vocabulary import FLAGS, REFUND, REFUNDED, SALE, STATUS, VOID, mentions
from prmdp_gym.arrays import BoolArray, IntArray
from prmdp_gym.io import numerals

_MOST_STATUSES = 20
_UNDOING = REFUND | REFUNDED | VOID
_NEUTRAL = (
    SALE | vocabulary.RECEIPT | vocabulary.word_set("is was line item full fully by customer at")
)
_NEGATIVE = re.compile(r"\W{0,2}[-\u2212(]\W{0,2}[0.,]*[1-9].*")  # -3.50, $-3.50, ($3.50)


# What a mark means. If a row has several marks, the first in `_PRECEDENCE` applies.
_Meaning = Literal["void", "refund", "refunded"]
_PRECEDENCE: tuple[_Meaning, ...] = ("void", "refund", "refunded")


class RowMark(NamedTuple):
    """A set of rows that are marked as refunds or voids."""

    label: str  # how a note describes them
    meaning: _Meaning
    rows: BoolArray
    column: int


def assign(table: Table, roles: Roles) -> None:
    """Assign the column of returned units and the columns that mark rows, where there are any."""
    if roles.time_in_header:
        return
    if len(roles.sales) == 1 and (
        roles.product or table.headed(vocabulary.count_rank, roles.sales)
    ):
        roles.returns = _returned_units(table, roles)
    if roles.layout == "wide":
        return
    for column in roles.free:
        texts = (text for text in _statuses(table, column).values() if key(text).startswith("part"))
        if partial := [text for text in texts if mentions(text, REFUND | REFUNDED)]:
            table.note(
                f"Rows with {listed(partial)} in column {table.names[column]!r} were counted in "
                "full, since the file does not say how many units were returned."
            )
    marks = find_marks(table, roles.free, roles.is_log)
    roles.marks = sorted({mark.column for mark in marks if mark.rows.any()})


def _returned_units(table: Table, roles: Roles) -> list[int]:
    """Return a column such as "Items Refunded", if it should be subtracted from the sales.

    A bare "Returns" may be money, so it is subtracted only from a column named as a quantity.
    """
    found = [i for i in roles.free if _counts_returns(table, i, roles.is_log)]
    name = table.names[roles.sales[0]]
    if not found or "net" in vocabulary.words(name):
        return []
    column = (table.headed(_names_units, found) or found)[0]
    heading, cells = table.names[column], table.used(column).values()
    units, sold = np.abs(table.numbers(column)), table.numbers(roles.sales[0])
    is_clean = all(numerals.is_missing(text) or numerals.is_number(text) for text in cells)
    is_clean &= roles.options.fractions or not (units % 1).any()
    fits = is_clean and vocabulary.count_rank(name) == 3 and units.sum() <= sold.sum()
    may_be_money = not (_names_units(heading) or fits)
    if roles.options.names_sales or may_be_money or (sold < 0).any():
        if units.any():
            table.note(f"Column {heading!r} was not subtracted from {name!r}.")
        return []
    if units.any():
        table.note(
            f"Column {heading!r} was subtracted from {name!r}; "
            f"{option_text('--column', [name])} leaves the sales unchanged."
        )
    return [column]


def is_status(table: Table, column: int) -> bool:
    """Whether a column gives each row's status, such as sale, refund or payment."""
    texts = _statuses(table, column).values()
    known = [text for text in texts if _says_sale(text) or _meaning(text) is not None]
    if mentions(table.names[column], STATUS):
        return 0 < len(texts) <= 2 * len(known)
    return 1 < len(texts) == len(known)


def has_marks(table: Table, free: list[int]) -> bool:
    """Whether a status column marks some rows as refunds or voids."""
    return any(_by_status(table, column) for column in free)


def find_marks(table: Table, free: list[int], is_log: bool) -> list[RowMark]:
    """Return the marks in the `free` columns, in order of precedence."""
    marks = [mark for column in free for mark in _by_status(table, column)]
    if is_log:
        marks += [mark for column in free for mark in _by_flag(table, column)]
        marks += _by_charge(table, free)
    return sorted(marks, key=lambda mark: _PRECEDENCE.index(mark.meaning))


def _statuses(table: Table, column: int) -> dict[int, str]:
    """Return a column's distinct strings by code, or nothing if it has too many."""
    if table.kinds[column] != "text" or len(set(table.sample(column))) > _MOST_STATUSES:
        return {}
    used = table.used(column)
    return (
        {code: text for code, text in used.items() if code} if len(used) <= _MOST_STATUSES else {}
    )


def _says_sale(text: str) -> bool:
    return vocabulary.made_of(text, SALE, _NEUTRAL)


def _meaning(text: str) -> _Meaning | None:
    """Return what a status or a flag's heading means for a row, or None for an ordinary sale."""
    if not vocabulary.made_of(text, _UNDOING, _NEUTRAL):
        return None
    return "void" if mentions(text, VOID) else "refunded" if mentions(text, REFUNDED) else "refund"


def _by_status(table: Table, column: int) -> list[RowMark]:
    """The rows that a column such as "Type" or "Status" marks."""
    texts, name = _statuses(table, column), table.names[column]
    meanings = {code: _meaning(text) for code, text in texts.items()}
    if not any(map(_says_sale, texts.values())):
        if not mentions(name, STATUS) and None in meanings.values():
            return []
        if any(key(text) in ("single", "one way", "one-way") for text in texts.values()):
            return []  # a "Return" is a kind of ticket
    if all(meaning is None for meaning in meanings.values()):
        return []
    codes = _for_whole_orders(table, column)
    return [
        RowMark(f"with {texts[code]!r} in column {name!r}", meaning, codes == code, column)
        for code, meaning in meanings.items()
        if meaning is not None
    ]


def _by_flag(table: Table, column: int) -> list[RowMark]:
    """The rows that a column such as "Void?" or "Cancelled at" marks."""
    name = table.names[column]
    meaning = _meaning(name)
    is_when_voided = meaning == "void" and table.kinds[column] == "date"
    if meaning is None or not (is_when_voided or _is_flag(table, column)):
        return []
    marking = [code for code, text in table.used(column).items() if _is_yes(text)]
    rows = np.isin(_for_whole_orders(table, column), marking)
    return [RowMark(f"marked in column {name!r}", meaning, rows, column)]


def _by_charge(table: Table, free: list[int]) -> list[RowMark]:
    """The rows whose price or amount is negative."""
    for column in table.headed(vocabulary.is_charge, free):
        negative = [code for code, text in table.used(column).items() if _NEGATIVE.fullmatch(text)]
        rows = np.isin(table.codes[:, column], negative)
        if 0 < rows.mean() < 0.5:  # a ledger may write all its sales as credits
            return [RowMark(f"with a negative {table.names[column]!r}", "refund", rows, column)]
    return []


def _for_whole_orders(table: Table, column: int) -> IntArray:
    """Return a column's codes, copying a value given once per order to the order's other rows."""
    codes = table.codes[:, column]
    if codes.all():
        return codes
    for i, name in enumerate(table.names):
        if vocabulary.is_receipt(name) or vocabulary.words(name) in (("name",), ("id",)):
            texts, order = table.distinct(i)
            if (np.bincount(order, codes > 0, len(texts)) == 1).all():
                return np.bincount(order, codes).astype(np.int64)[order]
    return codes


def _is_yes(text: str) -> bool:
    """Whether a cell in a column of flags, or of cancellation dates, is set."""
    return not numerals.is_missing(text) and bool(FLAGS.get(key(text), 1))


def _is_flag(table: Table, column: int) -> bool:
    """Whether a column holds only yes and no."""
    texts = table.used(column).values()
    return not _names_units(table.names[column]) and all(key(text) in FLAGS for text in texts)


def _names_units(name: str) -> bool:
    return mentions(name, vocabulary.COUNT | {"items"})


def _counts_returns(table: Table, column: int, is_log: bool) -> bool:
    """Whether a column holds the units that came back."""
    name = table.names[column]
    allowed = vocabulary.COUNT | vocabulary.PRODUCT | vocabulary.FILLER | {"no", "number"}
    if table.kinds[column] != "number" or not vocabulary.made_of(name, REFUND | REFUNDED, allowed):
        return False
    is_flag = is_log and _is_flag(table, column)
    return _names_units(name) or not (is_flag or is_fractional(table, column))
