"""Read any source into a `Sheet`. A file's format is detected from its content, not its name."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from typing import IO, Any

from planners.sales.io.cells import Sheet, listed
from planners.sales.io.formats import delimited, frames, workbooks
from prmdp_gym.io import files

MAX_BYTES = 512 * 2**20  # the limit on a file, both packed and unpacked

_MAX_LAYERS = 3  # of nested compression
_COMPRESSED: dict[tuple[bytes, ...], Any] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
}
_UNSUPPORTED = {
    b"%PDF": "a PDF document",
    b"SQLite format": "an SQLite database",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"ARROW1": "an Arrow (Feather) file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}
_FORMATS = "save it as CSV, xlsx, xls, ods or Parquet"


def read(source: Any, sheet: str | None = None, encoding: str | None = None) -> Sheet:
    """Read a path, "-" for standard input, or a DataFrame."""
    if isinstance(source, str | os.PathLike):
        found = _read_file(source, sheet, encoding)
    else:
        found = frames.read_frame(source)
    if not len(found.lines):
        raise ValueError("the file is empty")
    return found


def _read_file(source: files.FilePath, sheet: str | None, encoding: str | None) -> Sheet:
    data = _unpacked(_bytes(source))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbooks.read(data, sheet)
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return frames.read_parquet(data, MAX_BYTES)
    for mark, name in _UNSUPPORTED.items():
        if data.startswith(mark):
            raise ValueError(
                f"the file is {name}, not text or a table that can be read; {_FORMATS}"
            )
    if data[257:262] == b"ustar":
        raise ValueError("the file is a tar archive; unpack it, and name the file of sales")
    try:
        text = files.decode(data, encoding)
    except ValueError as error:
        raise ValueError(
            f"{error}, and its format is unknown; pass --encoding, or {_FORMATS}"
        ) from None
    guessed = (
        encoding is None and not data.isascii() and b"\0" not in data[:4096] and not _is_utf8(data)
    )
    del data
    found = delimited.read(text)
    if guessed:
        found.notes.append(
            "The file is not UTF-8, so it was read as Windows-1252; "
            "if names look wrong, pass --encoding."
        )
    return found


def _bytes(source: files.FilePath) -> bytes:
    if os.fspath(source) == "-":
        return _limited(sys.stdin.buffer, "the file is")
    _check_size(os.path.getsize(source), "the file is")
    with open(source, "rb") as stream:
        return _limited(stream, "the file is")


def _limited(stream: IO[bytes], subject: str) -> bytes:
    """Read a stream, stopping as soon as it exceeds `MAX_BYTES`."""
    content = io.BytesIO()
    while block := stream.read(2**22):
        content.write(block)
        _check_size(content.tell(), subject)
    return content.getvalue()


def _check_size(size: int, subject: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"{subject} larger than the limit of {MAX_BYTES // 2**20} MB; split it")


def _unpacked(data: bytes) -> bytes:
    """Decompress a file. A workbook, which is also a zip file, is returned unchanged."""
    try:
        for _ in range(_MAX_LAYERS):
            opener = next(
                (open_file for marks, open_file in _COMPRESSED.items() if data.startswith(marks)),
                None,
            )
            if opener is not None:
                data = _limited(opener(io.BytesIO(data)), "unpacked, the file is")
            elif data.startswith(b"PK\x03\x04"):
                with zipfile.ZipFile(io.BytesIO(data)) as archive:
                    size = sum(item.file_size for item in archive.infolist())
                    _check_size(size, "unpacked, the file is")
                    if {"[Content_Types].xml", "mimetype", "content.xml"} & set(archive.namelist()):
                        break
                    data = _member(archive, _only_member(archive))
    except (
        OSError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise ValueError(
            f"the file cannot be read as an .xlsx workbook or another compressed file: {error}"
        ) from error
    return data


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    try:
        return archive.read(name)
    except ValueError as error:  # as from an offset that points before the file
        raise zipfile.BadZipFile(f"it is damaged ({error})") from error


def _only_member(archive: zipfile.ZipFile) -> str:
    """Return the only file in a zip archive, ignoring hidden files, a README and a licence."""
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/")
        and not name.startswith("__MACOSX")
        and not name.rpartition("/")[2].lower().startswith((".", "readme", "licen"))
    ]
    if len(names) != 1:
        raise ValueError(
            f"the zip archive holds {listed(names) or 'no table'}; unpack it, and name one file"
        )
    return names[0]


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeError:
        return False
    return True
