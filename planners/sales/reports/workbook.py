"""The list of orders as an Excel workbook, with its notes on a second sheet."""

import datetime
import io
import re
from typing import Any

import openpyxl
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from rich.cells import cell_len

from planners.display import text
from planners.sales.reports import order_text
from planners.sales.reports.rows import (
    NUMERIC_COLUMNS,
    ORDER_COLUMNS,
    Column,
    Row,
    cell_text,
    order_rows,
)
from planners.sales.results import FileOrder
from prmdp_gym.io import files

_FORMATS = {"text": "@", "date": "yyyy-mm-dd", "decimal": "#,##0.00", "share": "0.0%"}
_WIDEST = 60  # characters
_NOT_XML = re.compile("[\ufffe\uffff]")
_ESCAPE_START = re.compile("_(?=x[0-9A-Fa-f]{4}_)")  # xlsx reads _x0041_ as the letter A


def write(result: FileOrder, path: files.FilePath) -> None:
    book = openpyxl.Workbook()
    _orders(book.active, result)
    _notes(book.create_sheet("Notes"), result)
    content = io.BytesIO()  # openpyxl leaves its archive open if a write to it fails
    book.save(content)
    with files.replacing(path) as stream:
        stream.write(content.getvalue())


def _orders(sheet: Any, result: FileOrder) -> None:
    rows = order_rows(result)
    bold, right = Font(bold=True), Alignment(horizontal="right")
    for index, column in enumerate(ORDER_COLUMNS, 1):
        for line, row in enumerate(rows, 2):
            _put(sheet.cell(line, index), row.get(column.key), column.kind)
        head, total = sheet.cell(1, index, column.key), sheet.cell(len(rows) + 1, index)
        head.font = total.font = bold
        head.fill = PatternFill("solid", fgColor="E6EEF5")
        total.border = Border(top=Side("thin"))
        if column.kind != "text":
            head.alignment = right
        sheet.column_dimensions[head.column_letter].width = _width(column, rows)
    sheet.title, sheet.freeze_panes, sheet.print_title_rows = "Order", "B2", "1:1"
    sheet.auto_filter.ref = f"A1:{head.column_letter}{len(rows)}"  # sorting leaves the total last
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _notes(sheet: Any, result: FileOrder) -> None:
    products = result["products"]
    sections = {
        "Read": [result["summary"]],
        "Order": [
            f"{order_text.title(result)}. {order_text.timing(result)}",
            order_text.terms(products),
        ],
        "Key": order_text.key(products),
        "Assumed": order_text.assumed(products),
        "Note": result["notes"],
    }
    lines = [(label, sentence) for label, sentences in sections.items() for sentence in sentences]
    for line, (label, sentence) in enumerate(lines, 1):
        sheet.cell(line, 1, label).font = Font(bold=True)
        _put(sheet.cell(line, 2), sentence, "text")
        for cell in sheet[line]:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 12, 110


def _put(cell: Any, value: Any, kind: str) -> None:
    if value is None:
        return
    if kind == "text":
        cell.value = _ESCAPE_START.sub("_x005F_", _NOT_XML.sub("\ufffd", text.printable(value)))
        cell.data_type = "s"  # or "=1+1" would be a formula, and "#N/A" an error
    else:
        cell.value = datetime.date.fromisoformat(value) if kind == "date" else value
    cell.number_format = _FORMATS.get(kind) or ("#,##0.0###" if value % 1 else "#,##0")


def _width(column: Column, rows: list[Row]) -> int:
    if column in NUMERIC_COLUMNS:
        cells = [cell_text(row, column) for row in rows]
    else:
        cells = [row.get(column.key) or "" for row in rows]
    return min(max(len(column.key) + 2, *map(cell_len, cells)) + 3, _WIDEST)
