"""The column types of Parquet files and DataFrames, and the limit on a Parquet file's size."""

import datetime
import io
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from planners.sales import read_sales
from planners.sales.io.formats import frames

SOLD = [4, 1, 6, 13, 2, 5, 8]
DAYS = [datetime.date(2024, 3, day) for day in range(1, 8)]
COLUMNS = {"date": DAYS, "product": ["rye"] * 7, "quantity": SOLD}
ID = uuid.UUID("12345678-9abc-def0-1234-56789abcdef0")
UNUSED = {
    "uuid": pa.array([ID.bytes] * 6 + [None], pa.uuid()),
    "json": pa.array(["{}"] * 7, pa.json_()),
    "null": pa.nulls(7),
    "bytes": pa.array([b"\xff\x00"] * 7),
    "fixed bytes": pa.array([b"\xff\x00"] * 7, pa.binary(2)),
    "list": pa.array([[1, 2], [], None, [3], [4], [5], [6]]),
    "struct": pa.array([{"a": 1, "b": ["x"]}] * 7),
    "map": pa.array([[("a", 1)]] * 7, pa.map_(pa.string(), pa.int8())),
    "time": pa.array(range(7), pa.time64("ns")),
    "duration": pa.array(range(7), pa.duration("s")),
    "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((7, 2, 2))),
    "far dates": pa.array([[2**31 - 1]] * 7, pa.list_(pa.date32())),
    "quarters": pa.array(pd.period_range("2024", periods=7, freq="Q")),
}


def packed(columns, **options):
    stream = io.BytesIO()
    try:
        parquet.write_table(pa.table(columns), stream, **options)
    except pa.ArrowNotImplementedError as error:
        pytest.skip(f"this release of PyArrow cannot write the file: {error}")
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    def run(changed, **options):
        path = tmp_path / "sales.parquet"
        path.write_bytes(packed(COLUMNS | changed, row_group_size=4))
        return read_sales(path, product_column="product", **options)

    return run


def by_name(sales):
    return {history.name: history.sales.tolist() for history in sales.histories}


@pytest.mark.parametrize("kind", UNUSED)
def test_an_unused_column_of_any_type_changes_nothing(read, kind):
    assert by_name(read({"extra": UNUSED[kind]})) == {"rye": SOLD}
    wide = pa.table({"date": DAYS, "rye": SOLD, "extra": UNUSED[kind]})
    assert by_name(read_sales(wide)) == {"rye": SOLD}


@pytest.mark.parametrize(
    "kind", [pa.decimal32(8, 3), pa.decimal128(38, 18), pa.decimal256(50, 3), pa.float16()], ids=str
)
def test_quantities_of_any_numeric_type_read_as_their_values(read, kind):
    values = map(Decimal, SOLD) if pa.types.is_decimal(kind) else np.float16(SOLD)
    assert by_name(read({"quantity": pa.array(values, kind)})) == {"rye": SOLD}


def test_single_precision_quantities_are_whole_lots(read):
    tenths = {"quantity": np.float32(np.array(SOLD) / 10 + 1000)}
    lots = {"rye": [10_000 + sold for sold in SOLD]}
    assert by_name(read(tenths, unit=0.1)) == lots
    assert (
        by_name(read_sales(pd.DataFrame(COLUMNS | tenths), product_column="product", unit=0.1))
        == lots
    )


@pytest.mark.parametrize(
    ("value", "kind", "name"),
    [
        ("crème".encode(), pa.binary(), "crème"),
        (b"rye", pa.binary_view(), "rye"),
        (b"rye", pa.binary(3), "rye"),
        (ID.bytes, pa.uuid(), str(ID)),
        (Decimal(10**30 + 1), pa.decimal128(38, 0), str(10**30 + 1)),
    ],
)
def test_names_of_any_type_read_as_their_text(read, value, kind, name):
    assert by_name(read({"product": pa.array([value] * 7, kind)})) == {name: SOLD}


@pytest.mark.parametrize("frequency", ["D", "W-SUN", "W-WED", "M", "Q", "Q-MAR", "Y", "Y-JUN"])
def test_periods_read_as_their_first_days(read, frequency):
    periods = pd.period_range("2024-03-01", periods=7, freq=frequency)
    dates = read({"date": pa.array(periods)}).dates
    assert dates.tolist() == periods.start_time.date.tolist()
    assert read_sales(pd.DataFrame({"rye": SOLD}, periods)).dates.tolist() == dates.tolist()


def test_periods_read_the_same_where_pandas_is_not_loaded():
    metadata = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": '{"freq":"D"}'}
    schema = pa.schema([pa.field("date", pa.int64(), metadata=metadata), ("rye", pa.int64())])
    table = pa.table([np.array(DAYS, "datetime64[D]").astype(int), SOLD], schema=schema)
    assert read_sales(table).dates.tolist() == DAYS


@pytest.mark.parametrize("dtype", [object, pd.ArrowDtype(pa.list_(pa.int8()))], ids=str)
def test_a_dataframe_may_have_a_column_of_lists(dtype):
    tags = pd.Series([[1, 2]] * 6 + [None], dtype=dtype)
    frame = pd.DataFrame({"date": DAYS, "rye": SOLD, "tags": tags})
    assert by_name(read_sales(frame)) == {"rye": SOLD}


LONG = "x" * 1000
REPEATS = {
    "dictionary": (pa.array([LONG] * 2000), {}),
    "categories": (pa.array([LONG] * 2000).dictionary_encode(), {"store_schema": False}),
    "stored categories": (pa.array([LONG] * 2000).dictionary_encode(), {}),
    "lists of categories": (
        pa.ListArray.from_arrays(range(0, 2001, 10), pa.array([LONG] * 2000).dictionary_encode()),
        {},
    ),
    "json": (pa.array([f'"{LONG}"'] * 2000, pa.json_()), {}),
    "fixed": (pa.array([LONG.encode()] * 2000, pa.binary(1000)), {}),
    "lists": (pa.array([[LONG] * 10] * 200), {"row_group_size": 50}),
    "prefixes": (
        pa.array([f"{LONG}{i}" for i in range(2000)]),
        {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"},
    ),
}


@pytest.mark.parametrize("kind", REPEATS)
def test_a_repeated_text_counts_each_time_towards_the_unpacked_size(kind):
    column, options = REPEATS[kind]
    data = packed({"note": column}, **options)
    with pytest.raises(ValueError, match="unpacked, the file is larger than the limit of 1 MB"):
        frames.read_parquet(data, 2**20)
    assert len(frames.read_parquet(data, 3 * 2**20).lines) == len(column) + 1


def test_categories_are_not_copied_for_every_row():
    column = pa.DictionaryArray.from_arrays(pa.array([0] * 5000), ["x" * 10**6])
    sheet = frames.read_frame(pa.table({"note": column}))
    assert (len(sheet.lines), sheet.texts[sheet.codes[-1, 0]]) == (5001, "x" * 10**6)


def test_each_chunk_of_a_column_may_have_different_categories():
    chunks = [pa.array(names).dictionary_encode() for names in (["a", "b"], ["b", None, "c"])]
    sheet = frames.read_frame(pa.table({"note": pa.chunked_array(chunks), "n": range(5)}))
    assert [cells[0] for _, cells in sheet.rows()] == ["note", "a", "b", "b", "", "c"]


@pytest.mark.parametrize("code", [1.1, 1.25, 1.125, 100.0])
def test_a_fractional_product_code_keeps_its_usual_form(read, code):
    codes, expected = {"product": [code] * 7}, {f"{code:g}": SOLD}
    assert by_name(read(codes)) == expected
    assert by_name(read_sales(pd.DataFrame(COLUMNS | codes), product_column="product")) == expected
    assert by_name(read_sales(pd.DataFrame({"date": DAYS, code: SOLD}))) == expected


@pytest.mark.parametrize("name", ["#N/A", "#REF!"])
def test_a_product_may_be_named_like_a_formula_error(read, name):
    assert by_name(read({"product": [name] * 7})) == {name: SOLD}
    assert by_name(read_sales(pa.table({"date": DAYS, name: SOLD}))) == {name: SOLD}
