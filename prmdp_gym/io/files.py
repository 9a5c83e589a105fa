"""Read text and CSV in any common encoding, and write files atomically."""

import codecs
import contextlib
import csv
import io
import itertools
import os
import re
import secrets
import shutil
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = "\t;|,"  # by precedence: a comma may also occur inside a number
_DECLARED = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*[\r\n]', re.IGNORECASE)  # Excel's first line
_MAX_LINES_PER_CELL = 20
_BLOCK_ROWS = 500  # few enough to stay in the processor's cache
_OR_WINDOWS = "prmdp-windows-1252"
_LOCKED = (
    "it is open in another program, such as Excel, or is protected; close it or choose another name"
)


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """Yield a temporary file, which replaces `path` only once it is completely written."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():  # a device or a pipe cannot be replaced
        with open(path, "wb") as stream:
            yield stream
        return
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.filename is None or os.fspath(error.filename) != str(draft):
            raise
        cause = _LOCKED if isinstance(error, PermissionError) else error.strerror
        raise type(error)(error.errno, cause, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def check_unlocked(path: FilePath) -> None:
    """Raise PermissionError for a file that another program holds, as Excel does on Windows."""
    read_only_is_replaceable = sys.platform != "win32"
    if not os.path.isfile(path) or (read_only_is_replaceable and not os.access(path, os.W_OK)):
        return
    try:
        open(path, "r+b").close()
    except PermissionError as error:
        raise PermissionError(error.errno, _LOCKED, os.fspath(path)) from None


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text in UTF-8, UTF-16 or UTF-32, or else in Windows-1252, unless `encoding` is given."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    not_text = f"the file is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", _OR_WINDOWS)
    except UnicodeError:
        raise ValueError(not_text) from None
    except LookupError:
        raise ValueError(f"encoding must name a text encoding, got {encoding!r}") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"{not_text} (line {line} has a NUL character)")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Decode an invalid UTF-8 byte as Windows-1252, so that a file may mix both encodings."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252"), error.start + 1


codecs.register_error(_OR_WINDOWS, _as_windows)


def delimited(text: str, separator: str | None = None) -> Iterator[tuple[int, list[str]]]:
    """The rows of a CSV text that are not empty, each with its line number and trimmed cells."""
    for lines, rows in delimited_blocks(text, separator or separator_of(text)):
        for line, row in zip(lines, rows, strict=True):
            if any(cells := list(map(str.strip, row))):
                yield line, cells


def delimited_blocks(text: str, separator: str) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
    """All rows of a CSV text, a block at a time, with the line on which each begins."""
    lines = itertools.chain.from_iterable(io.StringIO(part, newline=None) for part in _parts(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    if _DECLARED.match(text):
        next(reader)
    while True:
        first, failure = reader.line_num + 1, None
        rows: list[list[str]] = []
        try:
            rows.extend(itertools.islice(reader, _BLOCK_ROWS))
        except csv.Error as error:
            failure = str(error)
        numbers: Sequence[int] = range(first, first + len(rows) + 1)
        if failure or reader.line_num + 1 != numbers[-1]:  # some cells span several lines
            spans = [1 + sum(cell.count("\n") for cell in row) for row in rows]
            numbers = list(itertools.accumulate(spans, initial=first))
            if long := [i for i, span in enumerate(spans) if span > _MAX_LINES_PER_CELL + 1]:
                numbers, failure = numbers[: long[0] + 1], "a quotation mark is not closed"
        if failure:
            raise ValueError(f"row {numbers[-1]} cannot be read: {failure}")
        if not rows:
            return
        yield numbers[:-1], rows


def _parts(text: str) -> Iterator[str]:
    """Split a text at line ends into parts, since StringIO takes four bytes per character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        yield text[start:end]
        start = end


def separator_of(text: str) -> str:
    """The declared separator, or the first candidate that most lines contain outside quotes."""
    if declared := _DECLARED.match(text):
        return declared[1]
    lines = re.split(r"[\r\n]+", re.sub(r'"[^"]*"', "q", text[:2_000_000]))
    lines = [line for line in lines if line.strip()][:200]
    found = Counter(mark for line in lines for mark in _SEPARATORS if mark in line)
    if found["\t"] and not any("\t" in re.sub(r"\s*[,;|]\s*", ",", line.strip()) for line in lines):
        del found["\t"]  # the tabs only pad cells
    common = [mark for mark in _SEPARATORS if 2 * found[mark] > len(lines)]
    # Failing that, there is one column, or most rows are shorter than the header.
    return next(iter(common or [mark for mark in _SEPARATORS if found[mark] > found[","]]), ",")
