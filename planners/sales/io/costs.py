"""A file of prices and costs, with a row for each product."""

import re

from planners.sales.io import sheets
from planners.sales.io.cells import Row, Sheet, key, listed
from planners.sales.io.names import is_total
from planners.sales.terms import AMOUNTS
from prmdp_gym.io import numerals
from prmdp_gym.io.files import FilePath

FIELDS = (*AMOUNTS, "capacity", "lead_time")

Costs = dict[str, dict[str, float]]  # fields of Terms, by the key of the product's name


def read_costs(
    path: FilePath, decimal: str | None = None, encoding: str | None = None
) -> tuple[Costs, list[str]]:
    """The costs, and notes on what was skipped or assumed."""
    try:
        found = sheets.read(path, encoding=encoding)
        return _costs(found, decimal), [f"{path}: {note}" for note in found.notes]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _costs(sheet: Sheet, mark: str | None) -> Costs:
    rows = sheet.rows()
    place, product, fields = _header(rows, sheet.notes)
    names = rows[place][1]
    names = names[: max(i for i, name in enumerate(names) if name) + 1]
    body = _products_only(rows[place + 1 :], names, product, sheet.notes)
    amounts = [{i: row[i].strip("$€£¥ \xa0") for i in fields} for _, row in body]
    mark = mark or numerals.decimal_mark(
        (text for own in amounts for text in own.values()), sheet.separator
    )
    costs: Costs = {}
    for (line, row), own in zip(body, amounts, strict=True):
        numerals.refuse_error(row[product], f"row {line}, column {names[product]!r}")
        if not (name := key(row[product])) or name in costs:
            fault = f"{row[product][:60]!r} is repeated" if name else "is empty"
            raise ValueError(f"row {line}, column {names[product]!r}: the product {fault}")
        if any(row[len(names) :]):
            raise ValueError(
                f"row {line}, column {len(names) + 1}: the header has no name for this cell"
            )
        costs[name] = {}
        for i, text in own.items():
            try:
                numerals.refuse_error(text)  # even #N/A: a failed look-up is no gap to be filled
                if not numerals.is_missing(text):
                    money = fields[i] in AMOUNTS
                    costs[name][fields[i]] = (
                        float(numerals.value(text, mark)) if money else numerals.count(text, mark)
                    )
            except ValueError as error:
                raise ValueError(f"row {line}, column {names[i]!r}: {error}") from None
    if not costs:
        raise ValueError("it lists no product")
    return costs


def _products_only(body: list[Row], names: list[str], product: int, notes: list[str]) -> list[Row]:
    """The rows without those of units, of totals or of mere marks, and copies of the header."""
    kept, skipped = [], []
    for line, cells in body:
        unnamed = not any(char.isalnum() for char in cells[product])
        has_figures = any(char.isdigit() for cell in cells for char in cell)
        is_empty = unnamed and not has_figures and not any(map(numerals.is_error, cells))
        if is_empty or is_total(cells[product]) or cells[: len(names)] == names:
            skipped.append(str(line))
        else:
            kept.append((line, cells))
    if skipped:
        more = " and more" if len(skipped) > 10 else ""
        notes.append(f"Skipped as no product: row {', '.join(skipped[:10])}{more}.")
    return kept


def _header(rows: list[Row], notes: list[str]) -> tuple[int, int, dict[int, str]]:
    """The header's place among the rows, the product's column, and the field of each other."""
    for place, (line, cells) in enumerate(rows):
        words = [re.sub(r"[ -]", "_", key(cell)) for cell in cells]
        fields = {i: word for i, word in enumerate(words) if word in FIELDS}
        others = [i for i, word in enumerate(words) if word and i not in fields]
        if fields or "product" in words:
            for i, cell in enumerate(cells):
                numerals.refuse_error(cell, f"row {line}, column {i + 1}")
        if not fields or not others:
            continue
        if len(set(fields.values())) < len(fields):
            raise ValueError(f"row {line} names a column twice")
        product = words.index("product") if "product" in words else others[0]
        if unknown := [cells[i] for i in others if i != product]:
            notes.append(
                f"Not used: column {listed(unknown)}. Those known are {', '.join(FIELDS)}."
            )
        return place, product, fields
    raise ValueError(f"it needs a header with 'product' and some of {', '.join(FIELDS)}")
