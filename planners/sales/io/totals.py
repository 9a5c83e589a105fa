"""Detect totals, subtotals and revenue, which must not be read as sales.

A total is recognised in four ways: by its label, by a sum formula, as a last row that equals the
sum of the rows above, or as a "product" whose sales follow from those of the others.
"""

import re

import numpy as np

from planners.sales.io.cells import key, listed
from planners.sales.io.table import Table
from planners.sales.io.vocabulary import (
    AUXILIARY,
    COUNT,
    PLACE,
    PRODUCT,
    THINGS,
    WEAK_COUNT,
    made_of,
    word_set,
    words,
)
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

_EVIDENCE = 6  # an exact match in this many periods with sales is not a coincidence
_MOST_FITTED = 300  # prices are fitted for at most this many products
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt\w*|totale|totaal|somme|average|mean)\b(.{0,30})"
)
_ENDS_IN_TOTAL = re.compile(r" (sub-?)?totals?:?$", re.IGNORECASE)
_AFTER_TOTAL = AUXILIARY | COUNT | WEAK_COUNT | PRODUCT  # words that may follow "Total" in a label
_AFTER_TOTAL |= word_set("all general général geral result ergebnis")
_COLUMN_SUM = re.compile(r"=(SUM\(|SUBTOTAL\(\d+,)\$?([A-Z]+)\$?\d+:\$?\2\$?\d+\)", re.IGNORECASE)


def is_total(text: str) -> bool:
    """Whether a text labels a total, rather than a product such as "Total Whitening"."""
    match = _TOTAL.fullmatch(key(text))
    return match is not None and all(
        word in _AFTER_TOTAL or (len(word) == 4 and word.isdigit()) for word in words(match[3])
    )


def labelled_rows(texts: list[str], codes: IntArray, kinds: list[str]) -> BoolArray:
    """Return a mask of the rows that are labelled as totals. `codes` index into `texts`."""
    dated = [i for i, kind in enumerate(kinds) if kind == "date"][:1]
    label_columns = dated or [i for i, kind in enumerate(kinds) if i == 0 or kind == "text"]
    is_label = _replaces_date if dated else is_total
    says_total = np.zeros(len(texts), bool)
    for code, text in enumerate(texts):
        if text[:1].isalpha() or text.endswith("otal"):  # for speed
            says_total[code] = is_label(text)
    labels = codes[:, label_columns]
    labelled_elsewhere = ~labels.any(axis=1) & says_total[codes].any(axis=1)
    found = np.asarray(says_total[labels].any(axis=1) | labelled_elsewhere)
    if not dated and kinds[0] == "number":  # beside a period's number, "Total" may be a product
        found &= (codes[:, 0] == 0) | says_total[codes[:, 0]]
    return found


def is_sum_formula(formula: str) -> bool:
    """Whether a spreadsheet formula sums a range within one column."""
    return bool(_COLUMN_SUM.fullmatch(formula))


def is_undated_sum(table: Table, alone: bool) -> bool:
    """Whether the undated last row of a table holds a sum.

    `alone` says that no other row is undated. Otherwise the row must contain only numbers.
    """
    filled = [i for i in range(len(table.names)) if table.codes[-1, i]]
    numbers = [i for i in filled if table.kinds[i] == "number"]
    return (alone or numbers == filled) and any(_ends_in_sum(table, i) for i in numbers)


def ends_in_totals(table: Table, columns: list[int]) -> bool:
    """Whether every column ends in its sum, and one sum is too large to be a coincidence."""
    if len(table.lines) < 4 or not all(_ends_in_sum(table, i) for i in columns):
        return False
    by_column = (table.numbers(i) for i in columns)
    return any(values[-1] >= max(2 * values[:-1].max(), 10) for values in by_column)


def subtotal_rows(table: Table, keys: list[int]) -> BoolArray:
    """Return a mask of pivot-table rows such as "North Total", where "North" labels other rows."""
    texts, indices = table.distinct(keys[0])
    labels = set(map(key, texts))
    parts = [key(text).rpartition(" ") for text in texts]
    named = np.array([rest in labels and bool(rest) and is_total(last) for rest, _, last in parts])
    return named[indices] & ~table.codes[:, keys[1:]].any(axis=1)


def drop_last_row(table: Table) -> None:
    """Drop the last row as a totals row, with a note."""
    table.notes.append(
        f"Row {table.lines[-1]} sums the rows above, so it was skipped as a totals row."
    )
    table.keep_rows(np.arange(len(table.lines)) < len(table.lines) - 1)


def _ends_in_sum(table: Table, column: int) -> bool:
    values = table.numbers(column)
    return len(values) > 2 and bool(np.isclose(values[:-1].sum(), values[-1], rtol=1e-12))


def among_products(
    names: list[str], values: FloatArray, across: bool, chosen: bool, notes: list[str]
) -> list[int]:
    """Return the indices of the products that are totals or revenue, and add a note.

    `values` has the shape (products, periods). `across` says that each product is a column, and
    `chosen` that the user named those columns.
    """
    values = np.nan_to_num(values)
    sums, revenue = _named_sums(names, values), []
    if not across:
        sums += _grand_total(values, _others(values, sums))
    elif not chosen:
        sums += _subtotals(values, _others(values, sums))
        sums += _grand_total(values, _others(values, sums))
        revenue = _revenue(values, _others(values, sums))
    override = "; --column overrides this" if across and not chosen else ""
    for found, reason in (sums, "the sum of other products"), (revenue, "the products' revenue"):
        if found:
            notes.append(f"Skipped as {reason}: {listed([names[i] for i in found])}{override}.")
    return sums + revenue


def _others(values: FloatArray, skipped: list[int]) -> list[int]:
    return [i for i in range(len(values)) if i not in skipped]


def _named_sums(labels: list[str], values: FloatArray) -> list[int]:
    """Return the products that are named as totals, or unnamed, and equal the sum of the rest."""
    suspects = [i for i, name in enumerate(labels) if not name or is_total(name) or _is_all(name)]
    if not suspects or len(suspects) == len(labels):
        return []
    others = np.delete(values, suspects, axis=0).sum(axis=0)
    return [i for i in suspects if np.allclose(values[i], others)]


def _grand_total(values: FloatArray, products: list[int]) -> list[int]:
    """The largest product, if it is the sum of all the others."""
    sizes = values.sum(axis=1)[products]
    largest = products[int(sizes.argmax())]
    if not np.isclose(2 * sizes.max(), sizes.sum()):
        return []
    return [largest] if _is_sum(values, largest, [i for i in products if i != largest]) else []


def _subtotals(values: FloatArray, products: list[int]) -> list[int]:
    """Return the products that equal the sum of adjacent products on their left or right."""
    sizes = values.sum(axis=1).tolist()
    found: list[int] = []
    for order in products, products[::-1]:
        run: list[int] = []
        starts, passed = {0.0: 0}, 0.0  # where in the run each running total was reached
        for i in (i for i in order if i not in found):
            start = starts.get(round(passed - sizes[i], 6))
            if start is not None and _is_sum(values, i, run[start:]):
                found.append(i)
                continue
            run.append(i)
            passed += sizes[i]
            starts[round(passed, 6)] = len(run)
    return sorted(found)


def _revenue(values: FloatArray, products: list[int]) -> list[int]:
    """Return the largest product if it equals the revenue of the others at some fixed prices."""
    largest = max(products, key=lambda i: values[i].sum())
    parts = values[[i for i in products if i != largest and values[i].any()]]
    spare_periods = int(np.count_nonzero(values[largest])) - len(parts)
    if not 1 < len(parts) <= _MOST_FITTED or spare_periods < 2 * _EVIDENCE:
        return []
    prices, _, rank, _ = np.linalg.lstsq(parts.T, values[largest])
    exact = np.allclose(prices @ parts, values[largest], rtol=0, atol=1e-6)
    varies = np.ptp(values[largest]) > 0
    return [largest] if exact and varies and rank == len(parts) and prices.min() > 0.01 else []


def _is_sum(values: FloatArray, total: int, parts: list[int]) -> bool:
    """Whether a product equals the sum of others, in too many periods to be a coincidence.

    The parts must not all be proportional to one another.
    """
    candidate = values[total]
    if len(parts) < 2 or np.count_nonzero(candidate) < _EVIDENCE or len(np.unique(candidate)) < 3:
        return False
    if not np.allclose(values[parts].sum(axis=0), candidate, rtol=0, atol=1e-6):
        return False
    return bool(np.linalg.matrix_rank(values[parts]) > 1)


def _is_all(text: str) -> bool:
    """Whether a text is a phrase such as "All items", which may label a total."""
    return made_of(
        text, word_set("all overall combined alle"), PRODUCT | THINGS | PLACE | {"stores"}
    )


def _replaces_date(text: str) -> bool:
    """Whether a text in a column of dates labels a total. It need only start or end like one."""
    return bool(_TOTAL.fullmatch(key(text))) or bool(_ENDS_IN_TOTAL.search(text))
