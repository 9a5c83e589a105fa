"""Read an items file, which has one row per product with its prices, costs and stock options."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from planners.sales.demand.calendar import Calendar
from planners.sales.io.cells import Row, Sheet, as_name, key, listed, row_numbers
from planners.sales.io.formats import sheets
from planners.sales.io.items.fields import FIELDS, SPANS, Heading, heading, parse_cell, split_unit
from planners.sales.io.totals import is_total
from planners.sales.io.vocabulary import product_rank
from prmdp_gym.io import numerals
from prmdp_gym.io.files import FilePath

HEADER_WITHIN = 60  # rows searched for the header
_PAIRED_WITHIN = 8  # columns searched for a pair that names a store and an item

Columns = dict[int, Heading]


@dataclass
class Items:
    """The contents of an items file. Each dictionary is indexed by `key(product name)`."""

    names: dict[str, str] = field(default_factory=dict)  # as the file spells them
    terms: dict[str, dict[str, Any]] = field(default_factory=dict)  # fields of `Terms`
    faults: dict[str, str] = field(default_factory=dict)  # why a product's row cannot be used
    notes: list[str] = field(default_factory=list)


def read_costs(
    path: FilePath,
    decimal: str | None = None,
    encoding: str | None = None,
    *,
    products: Collection[str] = (),
    wanted: Collection[str] = FIELDS,
    calendar: Calendar | None = None,
) -> Items:
    """Read the `wanted` fields of each product. An invalid cell affects only its own product.

    `products` are the names in the sales file, and help to find the column of names. `calendar` is
    that of the sales, and is used to convert durations to periods.
    """
    try:
        sheet = sheets.read(path, encoding=encoding)
        items = _items(sheet, decimal, set(map(key, products)), wanted, calendar or Calendar())
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    items.faults = {name: f"{path}: {fault}" for name, fault in items.faults.items()}
    items.notes = [f"{path}: {note}" for note in items.notes]
    return items


def _items(
    sheet: Sheet, mark: str | None, products: set[str], wanted: Collection[str], calendar: Calendar
) -> Items:
    items, rows = Items(notes=list(sheet.notes)), sheet.rows()
    header_row, known = _header(rows)
    header, body = rows[header_row][1], rows[header_row + 1 :]
    header = header[: max(i for i, name in enumerate(header) if name) + 1]
    name_columns = product_columns(header, known, body, products)
    columns = {i: column for i, column in known.items() if column.field in wanted}
    items.notes += _column_notes(header, name_columns, known, columns, calendar)
    numeric = [i for i, column in known.items() if column.field != "on_order"]
    numbers = (split_unit(row[i])[0] for _, row in body for i in numeric)
    mark = mark or numerals.decimal_mark(numbers, sheet.separator)

    skipped = []
    first_lines: dict[str, int] = {}
    for line, row in body:
        label = row_label(row, name_columns)
        name = key(label)
        if name not in products and (names_nothing(label) or row[: len(header)] == header):
            skipped.append(line)
            continue
        items.names.setdefault(name, label)
        first_lines.setdefault(name, line)
        try:
            terms = _terms((line, row), header, columns, mark, calendar)
            if items.terms.setdefault(name, terms) != terms:
                raise ValueError(f"rows {first_lines[name]} and {line} both list it; keep one")
        except ValueError as error:
            items.faults.setdefault(name, str(error))
    if not items.names:
        for line, row in body:
            numerals.refuse_error(
                row[name_columns[0]], f"row {line}, column {header[name_columns[0]]!r}"
            )
        raise ValueError("it lists no product")
    if skipped:
        items.notes.append(f"Skipped because no product is named: {row_numbers(skipped)}.")
    items.terms = {name: terms for name, terms in items.terms.items() if name not in items.faults}
    return items


def names_nothing(label: str) -> bool:
    """Whether a row's label is blank, a line such as "---", a formula error or a total."""
    return not any(map(str.isalnum, label)) or numerals.is_error(label) or is_total(label)


def _terms(
    row: Row, header: list[str], columns: Columns, mark: str | None, calendar: Calendar
) -> dict[str, Any]:
    """Parse one row into fields of `Terms`, leaving out blank cells."""
    line, cells = row
    if any(cells[len(header) :]):
        raise ValueError(
            f"row {line}, column {len(header) + 1}: the header has no name for this cell; "
            "a number or a name with a comma in it needs quotes"
        )
    terms = {}
    for i, column in columns.items():
        try:
            terms[column.field] = parse_cell(cells[i], column, mark, calendar)
        except ValueError as error:
            raise ValueError(f"row {line}, column {header[i]!r}: {error}") from None
    return {name: value for name, value in terms.items() if value is not None}


def _header(rows: list[Row]) -> tuple[int, Columns]:
    """Return the index of the header row and its recognised columns.

    The header is the row with the most recognised headings, which tells it from a title.
    """
    found = [
        {i: column for i, cell in enumerate(cells) if (column := heading(cell))}
        for _, cells in rows[:HEADER_WITHIN]
    ]
    candidates = [i for i, known in enumerate(found) if 0 < len(known) < sum(map(bool, rows[i][1]))]
    header_row = max(candidates, key=lambda i: len(found[i]), default=0)
    line, cells = rows[header_row]
    for i, cell in enumerate(cells):
        numerals.refuse_error(cell, f"row {line}, column {i + 1}")
    if not candidates:
        raise ValueError(f"it needs a header with 'product' and some of {', '.join(FIELDS)}")
    known = found[header_row]
    exact = {column.field for column in known.values() if column.is_exact}
    known = {
        i: column for i, column in known.items() if column.is_exact or column.field not in exact
    }
    for first, second in itertools.combinations(known, 2):
        if known[first].field == known[second].field:
            raise ValueError(
                f"row {line} names a column twice: {cells[first]!r} and {cells[second]!r} "
                f"both give {known[first].field}; rename one"
            )
    return header_row, known


def product_columns(
    header: list[str], known: Columns, body: list[Row], products: set[str]
) -> tuple[int, ...]:
    """Return the column, or pair of columns, that matches the most products in the sales.

    Ties are broken by the headings.
    """
    others = [i for i in range(len(header)) if i not in known]
    others.sort(key=lambda i: (key(header[i]) != "product", -product_rank(header[i])))
    choices: list[tuple[int, ...]] = [(i,) for i in others]
    if any(" / " in name for name in products):
        choices += itertools.permutations(others[:_PAIRED_WITHIN], 2)

    def matches(columns: tuple[int, ...]) -> int:
        return len(products & {key(row_label(row, columns)) for _, row in body})

    # If a column has a product heading, a count that equals a product code is a coincidence.
    if product_rank(header[others[0]]):
        choices = [choice for choice in choices if _may_name(header, body, choice)]
    return max(choices, key=lambda choice: (matches(choice), any(header[i] for i in choice)))


def _may_name(header: list[str], body: list[Row], columns: tuple[int, ...]) -> bool:
    """Whether the columns may name products: they have such a heading, or are not small counts."""
    if any(product_rank(header[i]) for i in columns):
        return True
    labels = [row_label(row, columns) for _, row in body]
    return not all(label.isdigit() and len(label) < 4 for label in labels if label)


def row_label(row: list[str], columns: tuple[int, ...]) -> str:
    return as_name(" / ".join(row[i] for i in columns if row[i]))


def _column_notes(
    header: list[str],
    name_columns: tuple[int, ...],
    known: Columns,
    used: Columns,
    calendar: Calendar,
) -> list[str]:
    """Return notes on the columns that were renamed, not used or converted."""
    notes = []
    if renamed := [
        f"{header[i]!r} as {column.field}" for i, column in used.items() if not column.is_exact
    ]:
        notes.append(f"Read {', '.join(renamed)}.")
    if unknown := [
        name for i, name in enumerate(header) if name and i not in (*known, *name_columns)
    ]:
        notes.append(
            f"Not used: column {listed(unknown)}. The known columns are {', '.join(FIELDS)}."
        )
    if unwanted := [header[i] for i in known if i not in used]:
        notes.append(f"Not used by this command, only by `prmdp order`: column {listed(unwanted)}.")
    for i, column in used.items():
        if column.field in SPANS and column.unit not in (None, "period", calendar.period):
            notes.append(
                f"The sales have no dates, so column {header[i]!r} was read as a number of periods."
                if calendar.end is None
                else f"Column {header[i]!r} is converted to the sales' {calendar.period}s."
            )
    return notes
