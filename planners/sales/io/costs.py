"""A file of items: a row for each product, with its prices, costs and stock options."""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from planners.sales.demand.calendar import Calendar
from planners.sales.io import item_cells, sheets
from planners.sales.io.cells import Row, Sheet, as_name, key, listed
from planners.sales.io.item_headings import FIELDS, SPANS, Heading, heading
from planners.sales.io.names import is_total, product_rank
from prmdp_gym.io import numerals
from prmdp_gym.io.files import FilePath

_HEADER_WITHIN = 60  # rows
_PAIRED_WITHIN = 8  # columns of names, of which two may name a store and an item

Columns = dict[int, Heading]


@dataclass
class Items:
    """A file of items. Its dictionaries are by the `key` of a product's name."""

    names: dict[str, str] = field(default_factory=dict)  # as the file spells them
    terms: dict[str, dict[str, Any]] = field(default_factory=dict)  # fields of `Terms`
    faults: dict[str, str] = field(default_factory=dict)  # of the rows that cannot be used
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
    """The `wanted` fields of each product. A wrong cell is a fault of its product alone.

    The sales' `products` show which column names them, and their `calendar` what a period is.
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
    place, known = _header(rows)
    header, body = rows[place][1], rows[place + 1 :]
    header = header[: max(i for i, name in enumerate(header) if name) + 1]
    naming = _product_columns(header, known, body, products)
    columns = {i: own for i, own in known.items() if own.field in wanted}
    items.notes += _column_notes(header, naming, known, columns, calendar)
    numeric = [i for i, own in known.items() if own.field != "on_order"]
    figures = (item_cells.split(row[i])[0] for _, row in body for i in numeric)
    mark = mark or numerals.decimal_mark(figures, sheet.separator)

    skipped = []
    first_lines: dict[str, int] = {}
    for line, row in body:
        label = _label(row, naming)
        name = key(label)
        if name not in products and (_names_nothing(label) or row[: len(header)] == header):
            skipped.append(str(line))
            continue
        items.names.setdefault(name, label)
        first_lines.setdefault(name, line)
        try:
            own = _terms((line, row), header, columns, mark, calendar)
            if items.terms.setdefault(name, own) != own:
                raise ValueError(f"rows {first_lines[name]} and {line} both list it; keep one")
        except ValueError as error:
            items.faults.setdefault(name, str(error))
    if not items.names:
        for line, row in body:
            numerals.refuse_error(row[naming[0]], f"row {line}, column {header[naming[0]]!r}")
        raise ValueError("it lists no product")
    if skipped:
        more = " and more" * (len(skipped) > 10)
        items.notes.append(f"Skipped as naming no product: row {', '.join(skipped[:10])}{more}.")
    items.terms = {name: own for name, own in items.terms.items() if name not in items.faults}
    return items


def _names_nothing(label: str) -> bool:
    """Whether a row's label is blank, a rule such as "---", a failed formula or a total's."""
    return not any(map(str.isalnum, label)) or numerals.is_error(label) or is_total(label)


def _terms(
    row: Row, header: list[str], columns: Columns, mark: str | None, calendar: Calendar
) -> dict[str, Any]:
    line, cells = row
    if any(cells[len(header) :]):
        raise ValueError(
            f"row {line}, column {len(header) + 1}: the header has no name for this cell; "
            "a number or a name with a comma in it needs quotes"
        )
    terms = {}
    for i, own in columns.items():
        try:
            terms[own.field] = item_cells.value(cells[i], own, mark, calendar)
        except ValueError as error:
            raise ValueError(f"row {line}, column {header[i]!r}: {error}") from None
    return {name: value for name, value in terms.items() if value is not None}


def _header(rows: list[Row]) -> tuple[int, Columns]:
    """The header's place among the rows, and its known columns. A title has fewer of them."""
    found = [
        {i: own for i, cell in enumerate(cells) if (own := heading(cell))}
        for _, cells in rows[:_HEADER_WITHIN]
    ]
    places = [i for i, known in enumerate(found) if 0 < len(known) < sum(map(bool, rows[i][1]))]
    place = max(places, key=lambda i: len(found[i]), default=0)
    line, cells = rows[place]
    for i, cell in enumerate(cells):
        numerals.refuse_error(cell, f"row {line}, column {i + 1}")
    if not places:
        raise ValueError(f"it needs a header with 'product' and some of {', '.join(FIELDS)}")
    known = found[place]
    exact = {own.field for own in known.values() if own.is_exact}
    known = {i: own for i, own in known.items() if own.is_exact or own.field not in exact}
    for first, second in itertools.combinations(known, 2):
        if known[first].field == known[second].field:
            raise ValueError(
                f"row {line} names a column twice: {cells[first]!r} and {cells[second]!r} "
                f"both give {known[first].field}; rename one"
            )
    return place, known


def _product_columns(
    header: list[str], known: Columns, body: list[Row], products: set[str]
) -> tuple[int, ...]:
    """The column, or the two, that name most of the sales' products. Headings settle a tie."""
    others = [i for i in range(len(header)) if i not in known]
    others.sort(key=lambda i: (key(header[i]) != "product", -product_rank(header[i])))
    choices: list[tuple[int, ...]] = [(i,) for i in others]
    if any(" / " in name for name in products):
        choices += itertools.permutations(others[:_PAIRED_WITHIN], 2)

    def matches(columns: tuple[int, ...]) -> int:
        return len(products & {key(_label(row, columns)) for _, row in body})

    # Beside a column that is headed as the product's, a count that equals a code does so by chance.
    if product_rank(header[others[0]]):
        choices = [own for own in choices if _may_name(header, body, own)]
    return max(choices, key=lambda own: (matches(own), any(header[i] for i in own)))


def _may_name(header: list[str], body: list[Row], columns: tuple[int, ...]) -> bool:
    if any(product_rank(header[i]) for i in columns):
        return True
    labels = [_label(row, columns) for _, row in body]
    return not all(label.isdigit() and len(label) < 4 for label in labels if label)


def _label(row: list[str], columns: tuple[int, ...]) -> str:
    return as_name(" / ".join(row[i] for i in columns if row[i]))


def _column_notes(
    header: list[str], naming: tuple[int, ...], known: Columns, used: Columns, calendar: Calendar
) -> list[str]:
    notes = []
    if renamed := [f"{header[i]!r} as {own.field}" for i, own in used.items() if not own.is_exact]:
        notes.append(f"Read {', '.join(renamed)}.")
    if unknown := [name for i, name in enumerate(header) if name and i not in (*known, *naming)]:
        notes.append(f"Not used: column {listed(unknown)}. Those known are {', '.join(FIELDS)}.")
    if unwanted := [header[i] for i in known if i not in used]:
        notes.append(f"Not used by this command, only by `prmdp order`: column {listed(unwanted)}.")
    for i, own in used.items():
        if own.field in SPANS and own.unit not in (None, "period", calendar.period):
            notes.append(
                f"The sales have no dates, so column {header[i]!r} was taken to count periods."
                if calendar.end is None
                else f"Column {header[i]!r} is converted to the sales' {calendar.period}s."
            )
    return notes
