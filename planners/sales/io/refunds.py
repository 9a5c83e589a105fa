"""Refunds and voids that an export does not write as negative quantities."""

import re
from typing import Literal, NamedTuple

import numpy as np

from planners.sales.io import columns, figures, names
from planners.sales.io.cells import key, listed, options
from planners.sales.io.figures import FLAGS, Figures, Rules
from planners.sales.io.table import Table
from planners.sales.io.vocabulary import (
    COUNT,
    FILLER,
    PRODUCT,
    RECEIPT,
    REFUND,
    REFUNDED,
    SALE,
    STATUS,
    VOID,
    word_set,
)
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.io import numerals

_MOST_STATUSES = 20
_UNDOING = REFUND | REFUNDED | VOID
_BESIDE = SALE | RECEIPT | word_set("is was line item full fully by customer at")
_NEGATIVE = re.compile(r"\W{0,2}[-\u2212(]\W{0,2}[0.,]*[1-9].*")  # -3.50, $-3.50, ($3.50)


# What a mark says of a row. Of several marks, the first in this order counts.
_Meaning = Literal["void", "refund", "refunded"]
_ORDER: tuple[_Meaning, ...] = ("void", "refund", "refunded")


class _Mark(NamedTuple):
    """Some rows that are not plain sales."""

    label: str  # how a note describes them
    meaning: _Meaning
    rows: BoolArray


def is_status(table: Table, column: int) -> bool:
    """Whether a column says what kind of row each is, such as a sale, a refund or a payment."""
    texts = _statuses(table, column).values()
    known = [text for text in texts if _says_sale(text) or _meaning(text) is not None]
    if set(names.words(table.names[column])) & STATUS:
        return 0 < len(texts) <= 2 * len(known)
    return 1 < len(texts) == len(known)


def has_marks(table: Table, free: list[int]) -> bool:
    """Whether a column calls some rows refunds or voids."""
    return any(_by_status(table, column) for column in free)


def net_of_rows(table: Table, free: list[int], sales: Figures, is_log: bool) -> None:
    """Subtract the rows that are refunds, and leave out the sales that were undone."""
    marks = [mark for column in free for mark in _by_status(table, column)]
    if is_log:
        marks += [mark for column in free for mark in _by_flag(table, column)]
        marks += _by_charge(table, free)
    done = np.zeros(len(table.lines), bool)
    for mark in sorted(marks, key=lambda mark: _ORDER.index(mark.meaning)):
        _apply(table, mark._replace(rows=mark.rows & ~done), sales.values)
        done |= mark.rows
    for column in free:
        _note_partial_refunds(table, column)


def net_of_column(
    table: Table, free: list[int], sold: int, sales: Figures, rules: Rules, as_is: bool
) -> None:
    """Subtract a column such as "Items Refunded" from that of the sales, unless taken `as_is`."""
    name = table.names[sold]
    if "net" in names.words(name):
        return
    found = [i for i in free if _counts_returns(table, i, is_log=rules.returns)]
    if not found:
        return
    column = max(found, key=lambda i: _names_units(table.names[i]))
    returned = figures.read_sales_figures(table, [column], rules._replace(returns=True))
    units: FloatArray = np.abs(np.nan_to_num(returned.values))
    faulty = (returned.fault > 0) & (sales.fault == 0)
    own = table.names[column]
    fits = (
        names.count_rank(name) == 3 and not faulty.any() and units.sum() <= np.nansum(sales.values)
    )
    may_be_money = not (_names_units(own) or fits)
    if as_is or may_be_money or (sales.values < 0).any():
        if units.any():
            table.notes.append(f"Column {own!r} was not subtracted from {name!r}.")
        return
    if faulty.any():
        row = int(faulty.argmax())
        raise ValueError(f"{table.place(row, column)}: {returned.messages[returned.fault[row, 0]]}")
    if units.any():
        sales.values[sales.empty & (units > 0)] = 0
        sales.empty[units > 0] = False
        sales.values[:] -= units
        table.notes.append(
            f"Column {own!r} was subtracted from {name!r}; "
            f"{options('--column', [name])} takes the sales as they stand."
        )


def _apply(table: Table, mark: _Mark, values: FloatArray) -> None:
    """Negate or clear the marked rows' figures, unless the file has accounted for them itself."""
    own = values[mark.rows]
    signs = np.sign(np.nansum(own, axis=1))
    if signs.sum() <= 0:  # they are negative already, or come in pairs that cancel
        return
    if mark.meaning == "refunded" and -2 * values[values < 0].sum() >= np.nansum(own):
        outcome = "counted as sales, since the file lists the refunds too"
    elif mark.meaning == "refund":
        values[mark.rows], outcome = -np.abs(own), "subtracted as refunds"
    else:
        values[mark.rows], outcome = np.minimum(own, 0), "not counted as sales"
    lines = table.lines[mark.rows][signs > 0]
    table.notes.append(
        f"Rows {mark.label} ({len(lines):,} in all) were {outcome}; the first is row {lines[0]}."
    )


def _statuses(table: Table, column: int) -> dict[int, str]:
    """The texts of a column that has only a few, by their numbers."""
    if table.kinds[column] != "text" or len(set(table.sample(column))) > _MOST_STATUSES:
        return {}
    used = table.used(column).tolist()
    return {code: table.texts[code] for code in used if code} if len(used) <= _MOST_STATUSES else {}


def _says_sale(text: str) -> bool:
    own = set(names.words(text))
    return bool(own & SALE) and own <= _BESIDE


def _meaning(text: str) -> _Meaning | None:
    """What a status, or the name of a flag, says of a row; None if it is a plain sale."""
    own = set(names.words(text))
    if not own & _UNDOING or not own <= _UNDOING | _BESIDE:
        return None
    return "void" if own & VOID else "refunded" if own & REFUNDED else "refund"


def _by_status(table: Table, column: int) -> list[_Mark]:
    """The rows that a column such as "Type" or "Status" marks."""
    texts, name = _statuses(table, column), table.names[column]
    meanings = {code: _meaning(text) for code, text in texts.items()}
    if not any(map(_says_sale, texts.values())):
        if not set(names.words(name)) & STATUS and None in meanings.values():
            return []
        if any(key(text) in ("single", "one way", "one-way") for text in texts.values()):
            return []  # a "Return" is a kind of ticket
    if all(meaning is None for meaning in meanings.values()):
        return []
    codes = _for_whole_orders(table, column)
    return [
        _Mark(f"with {texts[code]!r} in column {name!r}", meaning, codes == code)
        for code, meaning in meanings.items()
        if meaning is not None
    ]


def _by_flag(table: Table, column: int) -> list[_Mark]:
    """The rows that a column such as "Void?" or "Cancelled at" marks."""
    name = table.names[column]
    meaning = _meaning(name)
    is_when_voided = meaning == "void" and table.kinds[column] == "date"
    if meaning is None or not (is_when_voided or _is_flag(table, column)):
        return []
    marking = [code for code in table.used(column).tolist() if _is_yes(table.texts[code])]
    rows = np.isin(_for_whole_orders(table, column), marking)
    return [_Mark(f"marked in column {name!r}", meaning, rows)]


def _by_charge(table: Table, free: list[int]) -> list[_Mark]:
    """The rows whose price or amount is negative."""
    for column in (i for i in free if names.is_charge(table.names[i])):
        used = table.used(column).tolist()
        negative = [code for code in used if _NEGATIVE.fullmatch(table.texts[code])]
        rows = np.isin(table.codes[:, column], negative)
        if 0 < rows.mean() < 0.5:  # a ledger may write all its sales as credits
            return [_Mark(f"with a negative {table.names[column]!r}", "refund", rows)]
    return []


def _for_whole_orders(table: Table, column: int) -> IntArray:
    """A column's cells. If they stand only on one line of each order, its other lines get them."""
    codes = table.codes[:, column]
    if codes.all():
        return codes
    for i, name in enumerate(table.names):
        if names.is_receipt(name) or names.words(name) in (("name",), ("id",)):
            texts, order = table.distinct(i)
            if (np.bincount(order, codes > 0, len(texts)) == 1).all():
                return np.bincount(order, codes).astype(np.int64)[order]
    return codes


def _note_partial_refunds(table: Table, column: int) -> None:
    partial = [
        text
        for text in _statuses(table, column).values()
        if key(text).startswith("part") and set(names.words(text)) & (REFUND | REFUNDED)
    ]
    if partial:
        table.notes.append(
            f"Rows with {listed(partial)} in column {table.names[column]!r} were counted as they "
            "stand, since it does not say how many units came back."
        )


def _is_yes(text: str) -> bool:
    """Whether a cell of flags, or of the dates of voids, is set."""
    return not numerals.is_missing(text) and bool(FLAGS.get(key(text), 1))


def _is_flag(table: Table, column: int) -> bool:
    """Whether a column holds only yes and no."""
    texts = (table.texts[code] for code in table.used(column).tolist())
    return not _names_units(table.names[column]) and all(key(text) in FLAGS for text in texts)


def _names_units(name: str) -> bool:
    return bool(set(names.words(name)) & (COUNT | {"items"}))


def _counts_returns(table: Table, column: int, is_log: bool) -> bool:
    """Whether a column holds the units that came back."""
    name = table.names[column]
    own = set(names.words(name))
    allowed = REFUND | REFUNDED | COUNT | PRODUCT | FILLER | word_set("no number")
    if table.kinds[column] != "number" or not own & (REFUND | REFUNDED) or not own <= allowed:
        return False
    if _names_units(name):
        return True
    return not columns.is_fractional(table, column) and not (is_log and _is_flag(table, column))
