"""An xlsx workbook, through openpyxl, which shows its formulas and error values."""

import io
import re
import zipfile

from planners.sales.io.cells import MAX_CELLS, Row, Sheet, as_text, check_cells, sheet_of
from prmdp_gym.io import numerals

_FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_COLUMN_SUM = re.compile(r"=(SUM\(|SUBTOTAL\(\d+,)\$?([A-Z]+)\$?\d+:\$?\2\$?\d+\)", re.IGNORECASE)
_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
# Excel's escapes of an underscore and a carriage return. Others are left as they stand, because
# openpyxl and pandas write a name such as screws_x1000_box without escaping it.
_ESCAPE = re.compile("_x(005[Ff]|000[Dd])_")
_LARGE = 2**22  # bytes, unpacked


def is_large_and_plain(archive: zipfile.ZipFile) -> bool:
    """Whether a quicker reader is worth it and loses nothing: no formulas, errors or far cells."""
    sheets = [
        item for item in archive.infolist() if item.filename.startswith("xl/worksheets/sheet")
    ]
    if sum(item.file_size for item in sheets) < _LARGE or re.search(
        rb'date1904="(1|true)', archive.read("xl/workbook.xml")
    ):
        return False
    for content in map(archive.read, sheets):
        extent = _EXTENT.search(content[:4096])
        if extent and 26 ** len(extent[1]) * int(extent[2]) > MAX_CELLS:
            return False
        if b't="e"' in content or _FORMULA.search(content):
            return False
    return True


class Xlsx:
    """openpyxl gives either values or formulas, so a workbook with formulas is opened twice."""

    def __init__(self, data: bytes, archive: zipfile.ZipFile) -> None:
        from openpyxl import load_workbook

        self.values = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        self.titles = {own.title: own.sheet_state == "visible" for own in self.values.worksheets}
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
            count += len(values) + 1
            check_cells(count)
            if values:
                rows[number] = [_text(value) for value in values]
        unsaved = self._unsaved(title)
        for number, column in unsaved:
            rows[number][column] = numerals.UNSAVED
        filled = [(number, cells) for number, cells in rows.items() if any(cells)]
        notes = []
        if filled and _is_column_sums(filled[-1], unsaved):
            notes.append(f"Row {filled.pop()[0]} sums the rows above, so it was skipped.")
        sheet = sheet_of(filled)
        sheet.notes, sheet.from_1904 = notes, self.values.epoch.year == 1904
        return sheet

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


def _text(value: object) -> str:
    if isinstance(value, str):
        value = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), value)
    return as_text(value)


def _is_column_sums(row: Row, unsaved: dict[tuple[int, int], str]) -> bool:
    number, cells = row
    formulas = [unsaved.get((number, i), "") for i, text in enumerate(cells) if text]
    return all(map(_COLUMN_SUM.fullmatch, formulas))
