"""A workbook as a `Sheet`: which reader suits it, and which of its sheets holds the table."""

import io
import re
import warnings
import zipfile
from typing import Any, Protocol

from planners.sales.io import xlsx
from planners.sales.io.cells import MAX_CELLS, Sheet, as_text, check_cells, key, listed, sheet_of
from prmdp_gym.io import numerals

_ODS_FORMULA = re.compile(rb"<table:table-cell\s[^>]*table:formula=[^>]*>")
_ODS_VALUE = re.compile(rb'\s(office:value-type|office:string-value|office:value)="[^"]*"')


_HINTS = {
    "xls": "; if it has a password, save it without one",
    "ods": f"; if it has over {MAX_CELLS:,} cells, split it",  # the reader does not say
}


class Workbook(Protocol):
    """An open workbook."""

    @property
    def titles(self) -> dict[str, bool]:
        """Whether each sheet, by its title, is visible."""

    def sheet(self, title: str) -> Sheet:
        """One sheet's cells."""


def read(data: bytes, wanted: str | None) -> Sheet:
    """The named sheet, or else the only visible one that holds a table of numbers."""
    kind = "xls"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            if not data.startswith(b"PK"):
                return _best_sheet(_Xls(data), wanted)
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                kind = "ods" if "content.xml" in archive.namelist() else "xlsx"
                return _best_sheet(_open_zipped(data, archive, kind), wanted)
    except Exception as error:  # damage can surface as nearly any exception of the readers
        hint = _HINTS.get(kind, "")
        raise ValueError(
            f"the file cannot be read as an .{kind} workbook: {error}{hint}"
        ) from error


def _open_zipped(data: bytes, archive: zipfile.ZipFile, kind: str) -> Workbook:
    if kind == "ods":
        return _Calamine(_with_marked_faults(archive))
    if "xl/workbook.bin" in archive.namelist() or xlsx.is_large_and_plain(archive):
        return _Calamine(data)
    return xlsx.Xlsx(data, archive)


class _Calamine:
    """A quick reader, but one that takes an error value or an unsaved formula for an empty cell."""

    def __init__(self, data: bytes) -> None:
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        every = self._book.sheets_metadata
        self.titles = {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in every}

    def sheet(self, title: str) -> Sheet:
        own = self._book.get_sheet_by_name(title)
        check_cells(own.total_height * own.total_width)
        rows = own.to_python(skip_empty_area=False)
        return sheet_of((number, list(map(as_text, row))) for number, row in enumerate(rows, 1))


def _with_marked_faults(archive: zipfile.ZipFile) -> bytes:
    """An ods file in which each formula that failed, or has no stored value, says so as text."""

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
    """Excel's old format, through xlrd, which tells an error value from an empty cell."""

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
            raise ValueError(f"it has no sheet {wanted!r}, only {listed(list(book.titles))}")
        return book.sheet(named[0])
    visible = {title: book.sheet(title) for title, shown in book.titles.items() if shown}
    tables = [title for title, sheet in visible.items() if _holds_figures(sheet)]
    if len(tables) > 1:
        raise ValueError(f"the sheets {listed(tables)} all hold numbers; choose one with --sheet")
    title = next(iter(tables or visible))
    if len(book.titles) > 1:
        visible[title].notes.insert(0, f"Read the sheet {title!r}.")
    return visible[title]


def _holds_figures(sheet: Sheet) -> bool:
    with_figures = [
        numerals.UNSAVED in cells or any(map(numerals.is_number, cells))
        for _, cells in sheet.rows(slice(50))
    ]
    return sum(with_figures) > 1
