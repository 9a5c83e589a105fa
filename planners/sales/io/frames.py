"""A Parquet file, or a pandas or Polars DataFrame, as a `Sheet`. pyarrow is loaded only here."""

import io
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from planners.sales.io import headers
from planners.sales.io.cells import Sheet, SheetBuilder, as_text, check_cells
from prmdp_gym.arrays import IntArray

Column = tuple[
    Sequence[Any], IntArray
]  # the distinct values, and each row's place among them or -1


def read_parquet(data: bytes, max_bytes: int) -> Sheet:
    """The table of a Parquet file, unless it unpacks to more than `max_bytes`."""
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        check_cells(about.num_rows * about.num_columns)
        if sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)) > max_bytes:
            raise ValueError(
                f"unpacked, the file is larger than the limit of {max_bytes // 2**20} MB; split it"
            )
        return _from_arrow(file.read(use_threads=False))
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise ValueError(f"the file cannot be read as Parquet: {error}") from error


def read_frame(frame: Any) -> Sheet:
    """The table of a DataFrame, a Series or an Arrow table. A pandas index counts as a column."""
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
    columns = [frame.iloc[:, place] for place in range(len(names))]
    if any(index.names) or index.dtype.kind not in "iu":
        names = [as_text(name) for name in index.names] + names
        columns = [index.get_level_values(level) for level in range(index.nlevels)] + columns

    def encoded(column: Any) -> Column:
        places, distinct = column.factorize()
        return (distinct.astype(str) if distinct.dtype.kind == "M" else distinct).tolist(), places

    return _sheet(names, len(frame), map(encoded, columns))


def _headers(labels: list[Any]) -> list[str]:
    """The columns' names. Of a header's levels, the last will do if it tells the columns apart."""
    levels = [list(map(as_text, own if isinstance(own, tuple) else [own])) for own in labels]
    last = [next(filter(None, own[::-1]), "") for own in levels]
    if len(set(last)) == len(last):
        return last
    full = [own for own in levels if all(own)]
    varying = [len(set(level)) > 1 for level in zip(*full, strict=False)]
    return [
        headers.joined(list(itertools.compress(own, varying))) or name
        for own, name in zip(levels, last, strict=True)
    ]


def _from_arrow(table: Any) -> Sheet:
    import pyarrow as pa

    def encoded(column: Any) -> Column:
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_nested(column.type):
            return [str(value) for value in column.to_pylist()], np.arange(len(column))
        if pa.types.is_temporal(column.type) or pa.types.is_string_view(column.type):
            column = column.cast(pa.large_string())
        coded = column.combine_chunks().dictionary_encode()
        return coded.dictionary.to_pylist(), coded.indices.fill_null(-1).to_numpy()

    # pandas stores an index with no name in a column of its own, which is of use if it has dates.
    unnamed = [field.name.startswith("__index_level_") for field in table.schema]
    kept = [
        i
        for i, field in enumerate(table.schema)
        if not (unnamed[i] and pa.types.is_integer(field.type))
    ]
    names = ["" if unnamed[i] else table.column_names[i] for i in kept]
    return _sheet(names, table.num_rows, (encoded(table.column(i)) for i in kept))


def _sheet(names: list[str], height: int, columns: Iterable[Column]) -> Sheet:
    check_cells(height * len(names))
    builder, codes = SheetBuilder(), np.empty((height + 1, len(names)), np.int32)
    codes[0] = builder.codes_of(name or f"column {i}" for i, name in enumerate(names, 1))
    for place, (distinct, rows) in enumerate(columns):
        codes[1:, place] = builder.codes_of([*map(as_text, distinct), ""])[rows]
    builder.add_codes(np.arange(height + 1) + 1, codes)
    sheet = builder.finish()
    sheet.has_header = True
    return sheet
