"""CRAAM's CSV format, with one transition per row."""

import os
import re
from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from prmdp_gym import checks
from prmdp_gym.io import files, numerals

HEADER = ("idstatefrom", "idaction", "idstateto", "probability", "reward")
MAX_ID = 2**31 - 2
ROW_SUM_TOLERANCE = 1e-3  # CRAAM's own; it writes only six digits

_LARGE = 2**18  # characters; above this, pyarrow is faster despite its import time
_PLAIN = re.compile(r"-?\d+(\.\d*)?(e[+-]?\d+)?", re.ASCII)
_MINUS_INFINITY = re.compile(r"[-\N{MINUS SIGN}](inf|infinity|\N{INFINITY})", re.IGNORECASE)


def read(path: files.FilePath) -> list[np.ndarray]:
    """The five columns, in the order of `HEADER`."""
    checks.model_memory(f"the file {path}", 12.0 * os.path.getsize(path))
    content = files.decode(Path(path).read_bytes())
    separator = files.separator_of(content)
    if len(content) > _LARGE and (columns := _read_plain(content, separator)):
        return columns
    rows = files.delimited(content, separator)
    for _, cells in rows:
        names = [cell.casefold() for cell in cells]
        if all(names.count(name) == 1 for name in HEADER):
            break
    else:
        raise ValueError(f"{path} has no header row {','.join(HEADER)}")
    indices = [names.index(name) for name in HEADER]
    numbers = array("d")
    for line, cells in rows:
        if cells[0] == "```" and not any(cells[1:]):  # the end of a block pasted from Markdown
            continue
        if any(cells[len(names) :]):
            raise ValueError(f"{path}, row {line}: it has more cells than the header")
        for name, index in zip(HEADER, indices, strict=True):
            text = cells[index] if index < len(cells) else ""
            try:
                numbers.append(_number(text, name, separator))
            except ValueError as error:
                raise ValueError(f"{path}, row {line}, column {name}: {error}") from None
    if not numbers:
        raise ValueError(f"{path} has no transitions")
    table = np.frombuffer(numbers).reshape(-1, len(HEADER)).T
    return [*table[:3].astype(np.int64), *table[3:]]


def write(path: files.FilePath, columns: Sequence[np.ndarray]) -> None:
    """Write the five columns, with every digit of each number."""
    import pyarrow as pa
    from pyarrow import csv

    with files.replacing(path) as stream:
        stream.write((",".join(HEADER) + "\n").encode())
        table = pa.table(dict(zip(HEADER, columns, strict=True)))
        csv.write_csv(table, stream, csv.WriteOptions(include_header=False))


def _read_plain(content: str, separator: str) -> list[np.ndarray] | None:
    """Read a file of a header and valid plain numbers with pyarrow; otherwise return None."""
    import pyarrow as pa
    from pyarrow import csv

    if separator != ",":  # a point could then be a thousands separator
        return None
    try:
        table = csv.read_csv(
            pa.py_buffer(content.encode()),
            csv.ReadOptions(use_threads=False),
            convert_options=csv.ConvertOptions(column_types=dict.fromkeys(HEADER, pa.float64())),
        )
    except pa.ArrowException:
        return None
    names = [name.strip().casefold() for name in table.column_names]
    if not len(table) or any(names.count(n) != 1 or n not in table.column_names for n in HEADER):
        return None
    *ids, probability, reward = (table[name].to_numpy() for name in HEADER)
    valid = (probability >= 0) & (probability <= checks.LARGEST)  # an empty cell is NaN, and fails
    valid &= (np.abs(reward) <= checks.LARGEST) | np.isneginf(reward)
    if not valid.all():
        return None
    if not all(
        ((column >= 0) & (column <= MAX_ID) & (column == np.floor(column))).all() for column in ids
    ):
        return None
    return [*(column.astype(np.int64) for column in ids), probability, reward]


def _number(text: str, name: str, separator: str) -> float:
    if separator != ";" and _PLAIN.fullmatch(text):
        value = float(text)
    elif name == "reward" and _MINUS_INFINITY.fullmatch(text):
        return -np.inf
    elif name == "probability" and numerals.is_number(text):
        value = float(min(numerals.readings(text).values()))  # it cannot be in the thousands
    else:
        mark = "." if separator == "," else None
        value = float(
            numerals.value(
                text, mark, "write it without a thousands separator, or with more decimals"
            )
        )
    if not abs(value) <= checks.LARGEST:
        raise ValueError(f"{text[:40]!r} is too large: the limit is {checks.LARGEST:g}")
    if name.startswith("id") and not (value.is_integer() and 0 <= value <= MAX_ID):
        raise ValueError(f"an id must be a whole number from 0 to {MAX_ID}, got {text[:40]!r}")
    if name == "probability" and value < 0:
        raise ValueError(f"a probability cannot be negative, got {text[:40]!r}")
    return value
