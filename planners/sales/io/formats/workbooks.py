"""Read an xlsx, xls or ods workbook: choose a library for it, and the sheet with the table."""

import io
import re
import warnings
import zipfile
from typing import Any, Protocol

from planners.sales.io import totals
from planners.sales.io.cells import (
    MAX_CELLS,
    Row,
    Sheet,
    as_text,
    check_cells,
    key,
    listed,
    sheet_of,
)
from prmdp_gym.io import numerals

_ODS_FORMULA = re.compile(rb"<table:table-cell\s[^>]*table:formula=[^>]*>")
_ODS_VALUE = re.compile(rb'\s(office:value-type|office:string-value|office:value)="[^"]*"')
_HINTS = {
    "xls": "; if it has a password, save it without one",
    "ods": f"; if it has over {MAX_CELLS:,} cells, split it",  # calamine gives no cause
}
_XLSX_FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_EXTENT = re.compile(rb'<dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
# Excel's escapes of an underscore and a carriage return. Others are left unchanged, because
# openpyxl and pandas write a name such as screws_x1000_box without escaping it.
_ESCAPE = re.compile("_x(005[Ff]|000[Dd])_")
_LARGE = 2**22  # bytes, unpacked


class _SheetChoiceError(Exception):
    """The workbook is sound, but the sheet to read is unclear."""


class Workbook(Protocol):
    """An open workbook."""

    @property
    def titles(self) -> dict[str, bool]:
        """Map each sheet's title to whether it is visible."""

    def sheet(self, title: str) -> Sheet:
        """Read one sheet."""


def read(data: bytes, wanted: str | None) -> Sheet:
    """Read the named sheet, or else the only visible one that holds a table of numbers."""
    kind = "xls"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            if not data.startswith(b"PK"):
                return _best_sheet(_Xls(data), wanted)
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                kind = "ods" if "content.xml" in archive.namelist() else "xlsx"
                return _best_sheet(_open_zipped(data, archive, kind), wanted)
    except _SheetChoiceError as error:
        raise ValueError(str(error)) from None
    except Exception as error:  # damage can surface as nearly any exception of the readers
        hint = _HINTS.get(kind, "")
        raise ValueError(
            f"the file cannot be read as an .{kind} workbook: {error}{hint}"
        ) from error


def _open_zipped(data: bytes, archive: zipfile.ZipFile, kind: str) -> Workbook:
    if kind == "ods":
        return _Calamine(_with_marked_faults(archive))
    if "xl/workbook.bin" in archive.namelist() or _is_large_and_plain(archive):
        return _Calamine(data)
    return _Xlsx(data, archive)


class _Calamine:
    """A fast reader, which cannot tell an error value or an unsaved formula from an empty cell."""

    def __init__(self, data: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        metadata = self._book.sheets_metadata
        self.titles = {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in metadata}

    def sheet(self, title: str) -> Sheet:
        worksheet = self._book.get_sheet_by_name(title)
        check_cells(worksheet.total_height * worksheet.total_width)
        rows = worksheet.to_python(skip_empty_area=False)
        return sheet_of((number, list(map(as_text, row))) for number, row in enumerate(rows, 1))


def _with_marked_faults(archive: zipfile.ZipFile) -> bytes:
    """Rewrite an ods file so that failed and unsaved formulas become visible as text."""

    def marked(cell: re.Match[bytes]) -> bytes:
        failed = b'value-type="error"' in cell[0]
        if b"office:value-type" in cell[0] and not failed:
            return cell[0]
        text = "#VALUE!" if failed else numerals.UNSAVED
        value = f'<table:table-cell office:value-type="string" office:string-value="{text}"'
        return _ODS_VALUE.sub(b"", cell[0]).replace(b"<table:table-cell", value.encode())

    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as copy:
        for name in archive.namelist():
            part = archive.read(name)
            copy.writestr(name, _ODS_FORMULA.sub(marked, part) if name == "content.xml" else part)
    return stream.getvalue()


class _Xls:
    """Read Excel's old format with xlrd, which can tell an error value from an empty cell."""

    def __init__(self, data: bytes) -> None:
        import xlrd

        self._book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
        self.titles = {sheet.name: not sheet.visibility for sheet in self._book.sheets()}

    def sheet(self, title: str) -> Sheet:
        rows = enumerate(self._book.sheet_by_name(title).get_rows(), 1)
        sheet = sheet_of((number, list(map(self._text, row))) for number, row in rows)
        sheet.from_1904 = bool(self._book.datemode)
        return sheet

    def _text(self, cell: Any) -> str:
        import xlrd

        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, self._book.datemode)
            return as_text(moment.time() if cell.value < 1 else moment)
        return as_text(cell.value)


def _best_sheet(book: Workbook, wanted: str | None) -> Sheet:
    if wanted is not None:
        named = [title for title in book.titles if key(title) == key(wanted)]
        if not named:
            raise _SheetChoiceError(
                f"the workbook has no sheet {wanted!r}, only {listed(list(book.titles))}"
            )
        return book.sheet(named[0])
    visible = {title: book.sheet(title) for title, shown in book.titles.items() if shown}
    tables = [title for title, sheet in visible.items() if _holds_numbers(sheet)]
    if len(tables) > 1:
        raise _SheetChoiceError(
            f"the sheets {listed(tables)} all hold numbers; choose one with --sheet"
        )
    title = next(iter(tables or visible))
    if len(book.titles) > 1:
        visible[title].notes.insert(0, f"Read the sheet {title!r}.")
    return visible[title]


def _holds_numbers(sheet: Sheet) -> bool:
    with_numbers = [
        numerals.UNSAVED in cells or any(map(numerals.is_number, cells))
        for _, cells in sheet.rows(slice(50))
    ]
    return sum(with_numbers) > 1


def _is_large_and_plain(archive: zipfile.ZipFile) -> bool:
    """Whether a workbook is large, with no formulas, errors or distant cells, as calamine needs."""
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
        if b't="e"' in content or _XLSX_FORMULA.search(content):
            return False
    return True


class _Xlsx:
    """Read an xlsx workbook with openpyxl, which shows formulas and error values.

    openpyxl gives either values or formulas, so a workbook with formulas is opened twice.
    """

    def __init__(self, data: bytes, archive: zipfile.ZipFile) -> None:
        from openpyxl import load_workbook

        self.values = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        self.titles = {
            worksheet.title: worksheet.sheet_state == "visible"
            for worksheet in self.values.worksheets
        }
        self._formulas, self._recalculate = None, False
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        if any(_XLSX_FORMULA.search(archive.read(name)) for name in parts):
            self._formulas = load_workbook(io.BytesIO(data), read_only=True)
            self._recalculate = any(
                _RECALCULATE.search(archive.read(name)) for name in parts if "workbook" in name
            )

    def sheet(self, title: str) -> Sheet:
        worksheet = self.values[title]
        worksheet.reset_dimensions()  # some writers state them wrongly
        rows, count = {}, 0
        for number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
            count += len(values) + 1
            check_cells(count)
            if values:
                rows[number] = [_xlsx_text(value) for value in values]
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
        """Return the formulas with no stored value, by row number and column index."""
        if self._formulas is None:
            return {}
        written = self._formulas[title]
        written.reset_dimensions()
        stored = {}
        for formulas, values in zip(written.rows, self.values[title].rows, strict=True):
            for formula, value in zip(formulas, values, strict=True):
                if formula.data_type == "f":
                    position = formula.row, formula.column - 1
                    is_empty_text = value.value is None and value.data_type == "str"
                    stored[position] = str(formula.value), "" if is_empty_text else value.value
        # _XlsxWriter stores 0 for every formula, and asks for them to be calculated on opening.
        placeholders = self._recalculate and not any(value for _, value in stored.values())
        return {
            position: text
            for position, (text, value) in stored.items()
            if value is None or (placeholders and value == 0)
        }


def _xlsx_text(value: object) -> str:
    if isinstance(value, str):
        value = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), value)
    return as_text(value)


def _is_column_sums(row: Row, unsaved: dict[tuple[int, int], str]) -> bool:
    """Whether every filled cell of a row is an unsaved formula that sums its column."""
    number, cells = row
    formulas = [unsaved.get((number, i), "") for i, text in enumerate(cells) if text]
    return all(map(totals.is_sum_formula, formulas))
