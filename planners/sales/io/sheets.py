"""A CSV, TSV or xlsx file as rows of text."""

import os
import re
import sys

from planners.sales.io import workbooks
from planners.sales.io.cells import Sheet
from prmdp_gym.io import files, numerals

MAX_BYTES = 128 * 2**20  # of a file, and of a workbook once unpacked
MAX_CELLS = 20_000_000


def read(source: files.FilePath, sheet: str | None = None, encoding: str | None = None) -> Sheet:
    """The rows that are not empty. `source` is a path, or "-" for standard input."""
    data = _bytes(source)
    if data.startswith(b"PK\x03\x04"):
        found = workbooks.read(data, sheet, MAX_BYTES, _check_cells)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            "this is an old .xls or a password-protected workbook; save it as .xlsx or CSV"
        )
    else:
        found = _text(files.decode(data, encoding))
        if (
            encoding is None
            and not data.isascii()
            and b"\0" not in data[:4096]
            and not _is_utf8(data)
        ):
            found.notes.append(
                "The file is not UTF-8, so it was read as Windows-1252; "
                "if names look wrong, pass --encoding."
            )
    if not found.rows:
        raise ValueError("the file is empty")
    return found


def _bytes(source: files.FilePath) -> bytes:
    too_large = ValueError(
        f"the file is larger than the limit of {MAX_BYTES // 2**20} MB; split it"
    )
    if os.fspath(source) == "-":
        data = sys.stdin.buffer.read(MAX_BYTES + 1)
    elif os.path.getsize(source) > MAX_BYTES:
        raise too_large
    else:
        with open(source, "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise too_large
    return data


def _is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


def _text(text: str) -> Sheet:
    separator = files.separator_of(text)
    _check_cells(text.count(separator) + max(text.count("\n"), text.count("\r")))
    lines = [line.strip() for line in text[:20_000].splitlines()[:200] if line.strip()]
    if separator == "," and _one_column(lines):
        separator = ";"
    rows = list(files.delimited(text, separator))
    if (
        len(rows) == 1
        and (words := " ".join(rows[0][1]).split())
        and all(map(numerals.is_number, words))
    ):
        rows = [(rows[0][0], [word]) for word in words]  # a bare list, on one line
    return Sheet(rows, separator, [])


def _one_column(lines: list[str]) -> bool:
    """Whether every comma stands inside a number, under a header that has none."""
    first = next((i for i, line in enumerate(lines) if numerals.is_number(line)), len(lines))
    body = lines[first:]
    if (
        len(body) < 2
        or (first and "," in lines[first - 1])
        or any(re.search(r"\s,|,\s", line) for line in body)
    ):
        return False
    return any("," in line for line in body) and all(
        numerals.is_number(line) for line in body if "," in line
    )


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"the file has more than the limit of {MAX_CELLS:,} cells; split it")
