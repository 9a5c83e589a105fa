"""Read a Parquet file, or a pandas or Polars DataFrame, into a `Sheet`.

Decimals are read as numbers, binary values as UTF-8 text, and UUIDs in their usual form. Lists,
structs, maps and durations are read as text, and a pandas period as its first day. These sources
have no formulas, so a product may be named "#N/A".
"""

import io
import itertools
import json
import uuid
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from planners.sales.io.cells import Sheet, SheetBuilder, as_text, check_cells, join_levels
from prmdp_gym.arrays import IntArray

# A column's distinct values, and each row's index into them, which is -1 for a null.
EncodedColumn = tuple[Sequence[Any], IntArray]

_BATCH_BYTES = 2**26  # how much text is decoded at a time to measure its size
_FEWEST_VALUES = 128  # per batch: fewer would be slow
# pandas names a week by its last day, as in W-SUN, and a quarter by its year's last month.
_WEEK_ENDS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_YEAR_ENDS = ("DEC", "NOV", "OCT", "SEP", "AUG", "JUL", "JUN", "MAY", "APR", "MAR", "FEB", "JAN")
_MONTHS_PER_PERIOD = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_NUMPY_UNITS = {"D": "D", "h": "h", "min": "m", "s": "s", "ms": "ms", "us": "us", "ns": "ns"}


def read_parquet(data: bytes, max_bytes: int) -> Sheet:
    """Read a Parquet file, refusing one that unpacks to more than `max_bytes`."""
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
        check_cells(sum(chunk.num_values for chunk in chunks))  # each item of a list counts
        if sum(chunk.total_uncompressed_size for chunk in chunks) > max_bytes or any(
            size > max_bytes for size in itertools.accumulate(_text_sizes(file))
        ):
            raise ValueError(
                f"unpacked, the file is larger than the limit of {max_bytes // 2**20} MB; split it"
            )
        return _from_arrow(file.read(use_threads=False))
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise ValueError(f"the file cannot be read as Parquet: {error}") from error


def _text_sizes(file: Any) -> Iterator[int]:
    """The decoded sizes of a Parquet file's text and binary values, a small batch at a time.

    The file's metadata cannot give them: it counts a repeated text, or a shared prefix, only once.
    """
    for number, index in itertools.product(range(file.num_row_groups), range(len(file.schema))):
        group = file.metadata.row_group(number)
        chunk = group.column(index)
        if chunk.physical_type == "FIXED_LEN_BYTE_ARRAY":
            yield chunk.num_values * file.schema.column(index).length
        elif chunk.physical_type == "BYTE_ARRAY" and chunk.num_values:
            # No value is longer than the chunk that holds it.
            values = max(_BATCH_BYTES // max(chunk.total_uncompressed_size, 1), _FEWEST_VALUES)
            rows = max(values * group.num_rows // chunk.num_values, 1)
            for batch in file.reader.iter_batches(rows, [number], [index], use_threads=False):
                yield sum(map(_decoded_size, batch.columns))


def _decoded_size(array: Any) -> int:
    """The size of an Arrow array in bytes, counting a dictionary's value each time it is used."""
    import pyarrow as pa
    from pyarrow import compute

    if isinstance(array, pa.ExtensionArray):
        return _decoded_size(array.storage)
    if pa.types.is_dictionary(array.type):
        lengths = compute.binary_length(array.dictionary).take(array.indices)
        return int(compute.sum(lengths, min_count=0).as_py())
    if pa.types.is_struct(array.type):
        return sum(map(_decoded_size, array.flatten()))
    if pa.types.is_nested(array.type):
        return _decoded_size(array.values)
    return int(array.get_total_buffer_size())


def read_frame(frame: Any) -> Sheet:
    """Read a DataFrame, a Series or an Arrow table. A pandas index counts as a column."""
    if hasattr(frame, "to_frame"):
        frame = frame.to_frame("sales") if frame.name in (None, "") else frame.to_frame()
    if hasattr(frame, "iloc"):
        return _from_pandas(frame)
    if hasattr(frame, "to_arrow"):
        frame = frame.to_arrow()
    if not hasattr(frame, "column_names"):
        raise ValueError(f"source must be a path or a DataFrame, got a {type(frame).__name__}")
    return _from_arrow(frame)


def _from_pandas(frame: Any) -> Sheet:
    index, names = frame.index, _headers(list(frame.columns))
    columns = [frame.iloc[:, i] for i in range(len(names))]
    if any(index.names) or index.dtype.kind not in "iu":
        names = [as_text(name) for name in index.names] + names
        columns = [index.get_level_values(level) for level in range(index.nlevels)] + columns

    def encoded(column: Any) -> EncodedColumn:
        try:
            indices, distinct = column.factorize()
        except (TypeError, NotImplementedError):  # lists and dicts cannot be hashed
            indices, distinct = column.astype(object).map(as_text, na_action="ignore").factorize()
        if distinct.dtype in ("float32", "Float32"):
            return _widened(distinct.to_numpy(np.float32)), indices
        if len(distinct) and hasattr(distinct[0], "ordinal"):  # pandas periods
            return [_period_text(period.ordinal, period.freqstr) for period in distinct], indices
        return (distinct.astype(str) if distinct.dtype.kind == "M" else distinct).tolist(), indices

    return _sheet(names, len(frame), map(encoded, columns))


def _headers(labels: list[Any]) -> list[str]:
    """Return the column names, using only a MultiIndex's last level if that is unique."""
    levels = [
        list(map(as_text, parts if isinstance(parts, tuple) else [parts])) for parts in labels
    ]
    last = [next(filter(None, parts[::-1]), "") for parts in levels]
    if len(set(last)) == len(last):
        return last
    full = [parts for parts in levels if all(parts)]
    varying = [len(set(level)) > 1 for level in zip(*full, strict=False)]
    return [
        join_levels(list(itertools.compress(parts, varying))) or name
        for parts, name in zip(levels, last, strict=True)
    ]


def _from_arrow(table: Any) -> Sheet:
    import pyarrow as pa

    # pandas stores an unnamed index as an extra column, which is useful only if it has dates.
    unnamed = [field.name.startswith("__index_level_") for field in table.schema]
    kept = [
        i
        for i, field in enumerate(table.schema)
        if not (unnamed[i] and pa.types.is_integer(field.type))
    ]
    names = ["" if unnamed[i] else table.column_names[i] for i in kept]
    columns = (_arrow_column(table.column(i), table.field(i)) for i in kept)
    return _sheet(names, table.num_rows, columns)


def _arrow_column(column: Any, field: Any) -> EncodedColumn:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        return _dictionary_column(column, field)
    # An extension type that is not registered arrives as its storage, and is named in the metadata.
    metadata = field.metadata or {}
    extension = metadata.get(b"ARROW:extension:name", b"").decode()
    if isinstance(column.type, pa.BaseExtensionType):
        extension = column.type.extension_name
        column = column.cast(column.type.storage_type)
    if pa.types.is_duration(column.type):  # with its unit, so that it is not mistaken for sales
        counts, indices = _arrow_column(column.cast(pa.int64()), field)
        return [f"duration {count} {column.type.unit}" for count in counts], indices
    if pa.types.is_temporal(column.type) or pa.types.is_string_view(column.type):
        column = column.cast(pa.large_string())
    elif pa.types.is_float16(column.type):
        column = column.cast(pa.float32())
    try:
        coded = column.dictionary_encode().combine_chunks()
    except pa.ArrowNotImplementedError:  # as for lists, structs and maps
        return _values(column), np.arange(len(column))
    distinct = coded.dictionary.to_pylist()
    if pa.types.is_float32(column.type):
        distinct = _widened(np.array(distinct, np.float32))
    elif extension == "arrow.uuid":
        distinct = [value and uuid.UUID(bytes=value) for value in distinct]
    elif extension == "pandas.period":
        described = (
            metadata.get(b"ARROW:extension:metadata") or field.type.__arrow_ext_serialize__()
        )
        frequency = json.loads(described)["freq"]
        distinct = [_period_text(ordinal, frequency) for ordinal in distinct]
    return distinct, coded.indices.fill_null(-1).to_numpy()


def _dictionary_column(column: Any, field: Any) -> EncodedColumn:
    """Read a categorical column without making a copy of its value for every row."""
    import pyarrow as pa

    dictionaries = [chunk.dictionary for chunk in column.chunks]
    values, entries = _arrow_column(pa.chunked_array(dictionaries, column.type.value_type), field)
    rows, start = [np.zeros(0, np.int64)], 0
    for chunk in column.chunks:
        chunk_entries = np.append(entries[start : start + len(chunk.dictionary)], -1)
        rows.append(chunk_entries[chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
        start += len(chunk.dictionary)
    return values, np.concatenate(rows)


def _values(column: Any) -> list[Any]:
    """Each row of an Arrow column as a Python value, or else as Arrow prints it."""
    try:
        return list(column.to_pylist())
    except (OverflowError, ValueError):  # a nested date or time that `datetime` cannot hold
        return [column.slice(row, 1).to_string(skip_new_lines=True) for row in range(len(column))]


def _widened(values: np.ndarray) -> list[float]:
    """Convert single-precision numbers as they are printed: 0.1, not 0.100000001."""
    return list(map(float, values.astype(str)))


def _period_text(ordinal: int, frequency: str) -> str:
    """The start of a pandas period, which is stored as a count of periods since 1970."""
    unit, _, end = frequency.lstrip("0123456789").partition("-")
    if unit == "W":
        return str(np.datetime64("1969-12-22") + 7 * ordinal + _WEEK_ENDS.index(end))
    if unit == "B":
        return str(np.busday_offset(np.datetime64("1970-01-01"), ordinal))
    if unit in _MONTHS_PER_PERIOD:
        months = _MONTHS_PER_PERIOD[unit] * ordinal - _YEAR_ENDS.index(end or "DEC")
        return f"{np.datetime64(months, 'M')}-01"
    if unit in _NUMPY_UNITS:
        start = np.array(ordinal, f"datetime64[{_NUMPY_UNITS[unit]}]")
        return as_text(start.astype("datetime64[s]").item())
    return f"{frequency} period {ordinal}"  # text, so that it is not mistaken for sales


def _sheet(names: list[str], height: int, columns: Iterable[EncodedColumn]) -> Sheet:
    check_cells(height * len(names))
    builder, codes = SheetBuilder(), np.empty((height + 1, len(names)), np.int32)
    codes[0] = builder.codes_of(name or f"column {i}" for i, name in enumerate(names, 1))
    for column, (distinct, rows) in enumerate(columns):
        codes[1:, column] = builder.codes_of([*map(as_text, distinct), ""])[rows]
    builder.add_codes(np.arange(height + 1) + 1, codes)
    sheet = builder.finish()
    sheet.has_header, sheet.may_have_formulas = True, False
    return sheet
