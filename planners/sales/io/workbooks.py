"""An xlsx workbook as rows of text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

from planners.sales.io.cells import Row, Sheet, key
from prmdp_gym.io import numerals

_FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_COLUMN_SUM = re.compile(r"=(SUM\(|SUBTOTAL\(\d+,)\$?([A-Z]+)\$?\d+:\$?\2\$?\d+\)", re.IGNORECASE)


def read(
    data: bytes, wanted: str | None, max_bytes: int, check_cells: Callable[[int], None]
) -> Sheet:
    """The named sheet, or else the only visible one that holds a table of numbers.

    `check_cells` is given the count of cells so far, and raises if they are too many.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            if sum(item.file_size for item in archive.infolist()) > max_bytes:
                limit = max_bytes // 2**20
                raise ValueError(f"unpacked, it is over the limit of {limit} MB; save it as CSV")
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            return _best_sheet(_Workbook(data, archive, check_cells), wanted)
    except Exception as error:  # damage can surface as nearly any exception of the reader
        raise ValueError(f"the file cannot be read as an .xlsx workbook: {error}") from error


class _Workbook:
    """openpyxl gives either values or formulas, so a workbook with formulas is opened twice."""

    def __init__(
        self, data: bytes, archive: zipfile.ZipFile, check_cells: Callable[[int], None]
    ) -> None:
        from openpyxl import load_workbook

        self._check_cells = check_cells
        self.values = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        self._formulas, self._recalculate = None, False
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        if any(_FORMULA.search(archive.read(name)) for name in parts):
            self._formulas = load_workbook(io.BytesIO(data), read_only=True)
            self._recalculate = any(
                _RECALCULATE.search(archive.read(name)) for name in parts if "workbook" in name
            )

    def sheet(self, title: str) -> Sheet:
        own = self.values[title]
        own.reset_dimensions()  # some writers state them wrongly
        rows, count = {}, 0
        for number, values in enumerate(own.iter_rows(values_only=True), 1):
            self._check_cells(count := count + len(values) + 1)
            if values:
                rows[number] = [_as_text(value) for value in values]
        unsaved = self._unsaved(title)
        for number, column in unsaved:
            rows[number][column] = numerals.UNSAVED
        filled = [(number, cells) for number, cells in rows.items() if any(cells)]
        notes = []
        if filled and _is_column_sums(filled[-1], unsaved):
            notes.append(f"Row {filled.pop()[0]} sums the rows above, so it was skipped.")
        return Sheet(filled, None, notes, self.values.epoch.year == 1904)

    def _unsaved(self, title: str) -> dict[tuple[int, int], str]:
        """The formulas with no stored value, by row number and place in the row."""
        if self._formulas is None:
            return {}
        written = self._formulas[title]
        written.reset_dimensions()
        stored = {}
        for formulas, values in zip(written.rows, self.values[title].rows, strict=True):
            for formula, value in zip(formulas, values, strict=True):
                if formula.data_type == "f":
                    place = formula.row, formula.column - 1
                    is_empty_text = value.value is None and value.data_type == "str"
                    stored[place] = str(formula.value), "" if is_empty_text else value.value
        # XlsxWriter stores 0 for every formula, and asks for them to be calculated on opening.
        placeholders = self._recalculate and not any(value for _, value in stored.values())
        return {
            place: text
            for place, (text, value) in stored.items()
            if value is None or (placeholders and value == 0)
        }


def _best_sheet(book: _Workbook, wanted: str | None) -> Sheet:
    every = book.values.worksheets
    if wanted is not None:
        named = [sheet.title for sheet in every if key(sheet.title) == key(wanted)]
        if not named:
            names = ", ".join(map(repr, book.values.sheetnames))
            raise ValueError(f"it has no sheet {wanted!r}, only {names}")
        return book.sheet(named[0])
    visible = {own.title: book.sheet(own.title) for own in every if own.sheet_state == "visible"}
    tables = [name for name, sheet in visible.items() if _holds_figures(sheet.rows)]
    if len(tables) > 1:
        raise ValueError(
            f"the sheets {', '.join(map(repr, tables))} all hold numbers; choose one with --sheet"
        )
    name = next(iter(tables or visible))
    if len(every) > 1:
        visible[name].notes.insert(0, f"Read the sheet {name!r}.")
    return visible[name]


def _holds_figures(rows: list[Row]) -> bool:
    with_figures = [
        numerals.UNSAVED in cells or any(map(numerals.is_number, cells)) for _, cells in rows[:50]
    ]
    return sum(with_figures) > 1


def _is_column_sums(row: Row, unsaved: dict[tuple[int, int], str]) -> bool:
    number, cells = row
    formulas = [unsaved.get((number, i), "") for i, text in enumerate(cells) if text]
    return all(map(_COLUMN_SUM.fullmatch, formulas))


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, float):  # never three decimals, which could pass for a thousands group
        return f"{value:.9f}".removesuffix(".000000000")
    return "" if value is None else str(value).strip()
