"""Rows of text, as every kind of file is read."""

import unicodedata
from typing import NamedTuple

Row = tuple[int, list[str]]  # its number as an editor shows it, and its cells


class Sheet(NamedTuple):
    rows: list[Row]
    separator: str | None  # None for a workbook
    notes: list[str]
    from_1904: bool = False  # whether serial numbers count days from 1904, as on old Macs


def key(name: str) -> str:
    """A name as it is compared: without regard to case, spacing or the form of its accents."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())
