"""Format numbers and tables, and escape users' text for terminals and spreadsheets."""

import csv
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

WIDTH = 100  # terminal columns available for output
_REORDERING = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_WIDEST_COLUMN = 80  # terminal cells
_FORMULA = re.compile(r"[\s']*[=+\-@]")  # skips apostrophes, so that escaping is reversible


def printable(text: str) -> str:
    """Escape the control characters in `text`, so that a terminal does not act on them."""
    if text.isprintable():
        return text
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in _REORDERING
        else char
        for char in text
    )


def whole_if_so(number: float) -> float:
    """Round away floating-point noise, and return an int if the result is whole."""
    number = round(float(number), 9)
    return int(number) if number.is_integer() else number


def quantity(number: float) -> str:
    """Format an exact quantity, such as "1,200" or "0.75", without an exponent."""
    return f"{number:z,.9f}".rstrip("0").rstrip(".")


def rounded(number: float) -> str:
    """Format to about three digits, such as "1,180", "11.8" or "0.0118", without an exponent."""
    places = 2 - math.floor(math.log10(abs(number))) if number else 0
    return quantity(round(number, min(max(places, 0), 4)))


def counted(count: int, noun: str) -> str:
    """Format a count with its noun, such as "1 period" or "1,200 periods"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Format a table with the first column aligned left and the others aligned right.

    A very long cell is shown in full and shifts the rest of its row, without widening its column.
    """
    from rich.cells import cell_len

    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [
        max((width for width in map(cell_len, column) if width <= _WIDEST_COLUMN), default=0)
        for column in zip(*cells, strict=True)
    ]

    def aligned(index: int, cell: str) -> str:
        padding = " " * (widths[index] - cell_len(cell))
        return padding + cell if index else cell + padding

    return "\n".join("  ".join(aligned(*each) for each in enumerate(row)) for row in cells)


def _needs_guard(cell: str) -> bool:
    return bool(_FORMULA.match(unicodedata.normalize("NFKC", cell)))


def unguarded(cell: str) -> str:
    """Remove the apostrophe that `to_csv` may have added to a cell."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell) else cell


class _Plain(float):
    """A number that is written with all its digits, and with no exponent or negative zero."""

    def __str__(self) -> str:
        return f"{Decimal(repr(float(self))):zf}"


def to_csv(rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None) -> str:
    """Format rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def escaped(cell: Any) -> Any:
        if isinstance(cell, float):
            return _Plain(cell)
        if not isinstance(cell, str):
            return cell
        cell = printable(cell)
        return "'" + cell if _needs_guard(cell) else cell

    rows, stream = list(rows), io.StringIO()
    # Text is quoted, so that a semicolon in it cannot start a new cell where that is the separator.
    writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    columns = columns or list(rows[0])
    stream.write(",".join(columns) + "\n")
    writer.writerows([escaped(row.get(name)) for name in columns] for row in rows)
    return stream.getvalue()


def wrapped(*paragraphs: str) -> str:
    """Wrap each paragraph to `WIDTH` columns, starting each on a new line."""
    lines = (textwrap.fill(printable(each), WIDTH, break_on_hyphens=False) for each in paragraphs)
    return "\n".join(lines)


def narrow_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Format a `table`. Columns beyond `WIDTH` go in a further table with the same row labels."""
    for count in range(len(header), 1, -1):
        first = table(header[:count], [row[:count] for row in rows])
        if len(first.partition("\n")[0]) <= WIDTH:
            break
    if count == len(header):
        return first
    rest = narrow_table([header[0], *header[count:]], [[row[0], *row[count:]] for row in rows])
    return f"{first}\n\n{rest}"
