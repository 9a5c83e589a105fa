"""One history, written in each layout and format that people have, reads back the same."""

import bz2
import gzip
import io
import lzma
import shlex
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlwt
from hypothesis import given

from planners.sales import read_sales
from planners.sales.io.formats import sheets
from tests.helpers import seeds, shared

NAMES = ["rye loaf", "Total Whitening", "plum tart", "Mean Bean"]


def random_history(rng):
    """Sales by day and product. One product sells every day, so that no day looks closed."""
    days = pd.date_range("2024-01-01", periods=900)[rng.integers(800) :][: rng.integers(21, 60)]
    sales = rng.poisson([6, *rng.uniform(0.8, 2.5, 3)], (len(days), 4)) + np.array([1, 0, 0, 0])
    sales[[0, -1]] += 1
    sales[[2, 5, 9], 1:] = 0
    return pd.DataFrame(sales, pd.Index(days, name="date"), NAMES)


def long(wide, zeros=True):
    rows = wide.reset_index().melt("date", var_name="item", value_name="qty")
    return rows if zeros else rows[rows.qty > 0]


def one_row_per_unit(wide, rng):
    rows = long(wide)
    rows = rows.loc[rows.index.repeat(rows.qty)].drop(columns="qty")
    rows["date"] += pd.to_timedelta(rng.integers(8 * 60, 18 * 60, len(rows)), "min")
    return rows.sort_values("date").assign(Receipt=np.arange(len(rows)) + 100, price=2.5)


def order_lines(wide, rng):
    """Each day's sales as one line too large, and a return."""
    rows = long(wide, zeros=False)
    back = rng.integers(1, 3, len(rows))
    lines = pd.concat([rows.assign(qty=rows.qty + back), rows.assign(qty=-back)])
    return lines.sample(frac=1, random_state=0).assign(InvoiceNo=np.arange(len(lines)) + 7000)


def receipts(wide, rng):
    morning = rng.binomial(wide, 0.5)
    halves = [(wide * 0 + morning, "9h"), (wide - morning, "15h")]
    rows = pd.concat([half.set_index(half.index + pd.Timedelta(time)) for half, time in halves])
    return rows.sort_index().reset_index()


def pivot(wide, rng):
    table = wide.rename(index=lambda day: str(day.date())).assign(
        **{"Grand Total": wide.sum(axis=1).values}
    )
    table.loc["Grand Total"] = table.sum()
    return table.astype("Int64").replace(0, pd.NA).rename_axis("Row Labels").reset_index()


LAYOUTS = {
    "wide": lambda wide, rng: wide.reset_index(),
    "wide, newest first": lambda wide, rng: wide[::-1].reset_index(),
    "long": lambda wide, rng: long(wide).sample(frac=1, random_state=0),
    "long, no zeros": lambda wide, rng: long(wide, zeros=False),
    "long, Nixtla": lambda wide, rng: long(wide).set_axis(["ds", "unique_id", "y"], axis=1),
    "long, side columns": lambda wide, rng: long(wide).assign(price=3, on_hand=40, promo=1),
    "rows": lambda wide, rng: wide.T.rename(columns=lambda d: str(d.date())).reset_index(
        names="Product"
    ),
    "transactions, counted": one_row_per_unit,
    "transactions, with returns": order_lines,
    "transactions, receipts": receipts,
    "wide, pivot table": pivot,
}


def as_frame(sales):
    names = [history.name for history in sales.histories]
    return pd.DataFrame(sales.table.T, sales.dates, names)


def assert_same(sales, wide):
    assert not sales.errors
    np.testing.assert_array_equal(sales.dates, wide.index.to_numpy("datetime64[D]"))
    assert sorted(as_frame(sales)) == sorted(wide)
    np.testing.assert_array_equal(as_frame(sales)[list(wide)], wide)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@given(seed=seeds)
def test_one_history_reads_the_same_in_every_layout(tmp_path_factory, layout, seed):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "layout.csv"
    wide = random_history(rng)
    table = LAYOUTS[layout](wide, rng)
    table.to_csv(path, index=False, sep=rng.choice([",", ";", "\t"]))
    for source in path, table:
        sales = read_sales(source)
        assert sales.layout == layout.partition(",")[0]
        assert_same(sales, wide)


def zipped(data):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/sales.csv", data)
        archive.writestr("__MACOSX/._sales.csv", b"\0")
    return stream.getvalue()


def write_xls(table, path):
    book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    page = book.add_sheet("sales")
    for column, name in enumerate(table):
        page.write(0, column, name)
        for row, value in enumerate(table[name].tolist(), 1):
            page.write(row, column, value, *[day] * (name == "date"))
    book.save(path)


def packed(pack):
    return lambda table, path: path.write_bytes(pack(table.to_csv(index=False).encode()))


FORMATS = {
    "csv.gz": packed(gzip.compress),
    "csv.bz2": packed(bz2.compress),
    "csv.xz": packed(lzma.compress),
    "zip": packed(zipped),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "ods": lambda table, path: table.to_excel(path, index=False, engine="odf"),
    "xls": write_xls,
    "parquet": lambda table, path: table.to_parquet(path),
}


@pytest.fixture
def wide():
    return random_history(np.random.default_rng(0))


@pytest.mark.parametrize("ending", FORMATS)
def test_a_format_is_told_by_its_content(tmp_path, wide, ending):
    FORMATS[ending](long(wide), path := tmp_path / f"sales.{ending}")
    assert_same(read_sales(path.rename(tmp_path / "export.dat")), wide)


def test_frames_are_read_with_their_index_or_from_polars(wide):
    assert_same(read_sales(wide), wide)
    assert_same(read_sales(wide["rye loaf"]), wide[["rye loaf"]])
    assert_same(read_sales(pl.from_pandas(long(wide))), wide)


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_the_limit_holds_for_what_a_file_unpacks_to(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(sheets, "MAX_BYTES", 2**20)
    (tmp_path / "small").write_bytes(pack(b"1\n" * 2**20))
    with pytest.raises(ValueError, match="unpacked, the file is larger than the limit of 1 MB"):
        read_sales(tmp_path / "small")


@pytest.mark.parametrize(
    ("content", "named"),
    [(b"%PDF-1.7", "a PDF"), (b'[{"a": 1}]', "JSON"), (bytes(range(256)), "format is unknown")],
)
def test_another_format_is_named(tmp_path, content, named):
    (tmp_path / "sales.csv").write_bytes(content)
    with pytest.raises(ValueError, match=named):
        read_sales(tmp_path / "sales.csv")


def test_stores_are_kept_apart_and_the_advice_for_one_key_works(wide):
    both = pd.concat([long(wide).assign(store=1), long(wide * 2).assign(store=2)])
    assert as_frame(read_sales(both))["plum tart / 2"].sum() == 2 * wide["plum tart"].sum()
    with pytest.raises(ValueError, match="--product-column store --product-column item"):
        read_sales(both, product_column="item")
    assert len(read_sales(both, product_column=["store", "item"]).histories) == 8
    assert_same(read_sales(both, product_column="item", layout="transactions"), wide * 3)


def test_real_doubt_lists_the_options_that_settle_it(wide):
    table = (
        long(wide).rename(columns={"qty": "north side"}).assign(south=lambda t: t.iloc[:, 2] + 1)
    )
    with pytest.raises(ValueError, match="pass --column") as refusal:
        read_sales(table)
    advised = shlex.split(str(refusal.value).partition("pass ")[2])[1]
    assert_same(read_sales(table, [advised]), wide)


def test_blank_missing_keeps_omitted_zeros_missing(wide):
    tart = wide["plum tart"]
    omitted = read_sales(long(wide, zeros=False), blank="missing")
    assert as_frame(omitted)["plum tart"].isna().sum() == (tart == 0).sum()


def test_a_gap_in_a_file_that_lists_zeros_is_missing_by_default(wide):
    gap = long(wide).drop(index=3)
    assert read_sales(gap).histories[0].missing == 1
    assert "read as missing values" in read_sales(gap).notes[-1]
    assert read_sales(gap, blank="zero").histories[0].sales[3] == 0


def test_a_product_listed_only_on_its_sale_days_gets_its_zeros():
    days = ["2024-01-03", "2024-01-19", "2024-02-02", "2024-02-05", "2024-03-12"]
    sales = read_sales(pd.DataFrame({"date": days, "qty": [2, 1, 3, 1, 2]}))
    assert (len(sales.dates), sales.table.sum()) == (70, 9)
    assert "irregular gaps" in sales.notes[0]


def test_sales_that_end_early_give_a_warning(wide):
    sales = read_sales(wide.assign(old=wide["rye loaf"].head(8)))
    assert [bool(history.warnings) for history in sales.histories] == [False] * 4 + [True]
    assert str(wide.index[7].date()) in sales.histories[4].warnings[0]


@pytest.fixture
def daily():
    days = pd.date_range("2024-02-28", "2024-04-02")
    return pd.DataFrame({"rye": np.arange(len(days))}, days)


def test_sales_are_summed_in_whole_weeks(daily):
    weeks = read_sales(daily, period="week", until="2024-03")
    assert weeks.table.tolist() == [
        daily.rye["2024-03-04":"2024-03-31"].resample("W").sum().tolist()
    ]
    assert "only part of the week from 2024-02-26" in weeks.notes[0]


def test_since_drops_earlier_days(daily):
    assert read_sales(daily, since="2024-04-01").table.tolist() == [[33, 34]]


def test_sales_are_summed_in_whole_months(daily):
    assert read_sales(daily, period="month").table.tolist() == [[daily.rye["2024-03"].sum()]]


def test_lots_round_to_the_nearest_and_say_what_that_loses():
    table = pd.DataFrame({"syrup": [1.1, 0.9, 2.38, 1.0], "drops": [0.1, 0.1, 0.3, 0.1]})
    syrup, drops = read_sales(table, unit=0.25).histories
    assert (syrup.sales.tolist(), syrup.warnings) == ([4, 4, 10, 4], ())
    assert "turn its total of 0.6 into 0.25" in drops.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shape", "product", "total"),
    [
        ("online_retail.csv.gz", (3455, 147), "22423", 6010),
        ("uci_weekly.csv", (811, 52), "P1", 501),
        ("nixtla_m5.csv", (8, 1969), "FOODS_1_004", 16059),
    ],
)
def test_real_files_need_no_option(name, shape, product, total):
    sales = read_sales(shared(f"data/{name}"))
    assert (sales.table.shape, as_frame(sales)[product].sum()) == (shape, total)


@pytest.mark.parametrize(
    ("case", "means"),
    [
        ("01_no_zero_rows.csv", {"rye loaf": 11.79, "plum tart": 0.57}),
        ("01b_pivot_blanks.csv", {"rye loaf": 11.79, "plum tart": 0.57}),
        ("01c_one_part_sale_days_only.csv", {"qty": 0.13}),
        (
            "02c_row_a_product_numeric_sku.csv",
            {"101": 11.57, "102": 5.71, "103": 1.29, "104": 31.29},
        ),
        ("03_till_no_quantity.csv", {"rye loaf": 2, "plum tart": 0.67}),
        ("04_order_lines.csv", {"wool sock": 3, "felt cap": 0.67}),
        ("06_year_month_long.csv", {"brass hinge": 41, "oak knob": 2.5}),
        ("06b_week_code_long.csv", {"101": 41, "102": 2.5}),
        ("07_side_columns.csv", {"sales": 11.79}),
        ("12_receipts_wide.csv", {"rye loaf": 1.67, "oat bun": 1.33}),
    ],
)
def test_small_exports_give_the_means_that_a_person_would_find(case, means):
    assert as_frame(read_sales(shared(f"cases/sales/{case}"))).mean().round(2).to_dict() == means


def test_returns_may_be_written_as_in_a_ledger():
    days = ["2024-03-04"] * 3 + ["2024-03-05"]
    log = pd.DataFrame({"date": days, "item": "oat\xa0bun", "qty": ["9", "2-", "(3)", "1"]})
    (bun,) = read_sales(log, layout="transactions").histories
    assert (bun.name, bun.sales.tolist()) == ("oat bun", [4, 1])


def test_one_empty_cell_does_not_hide_that_zeros_are_left_out(wide):
    rows = long(wide, zeros=False).astype({"qty": "Int64"})
    rows.iloc[3, 2] = pd.NA
    np.testing.assert_array_equal(as_frame(read_sales(rows))["plum tart"], wide["plum tart"])


@pytest.mark.parametrize(
    ("dates", "second"),
    [
        (["03/04/2024", "03/05/2024", "03/06/2024"], "2024-03-05"),
        (["04/03/2024", "05/03/2024", "06/03/2024"], "2024-03-05"),
        (["01/04/2024", "01/05/2024", "01/06/2024"], "2024-05-01"),
    ],
)
def test_of_two_readings_of_the_dates_the_likelier_is_taken_and_noted(dates, second):
    sales = read_sales(pd.DataFrame({"date": dates, "rye": [3, 0, 5]}))
    assert str(sales.dates[1]) == second
    assert "--date-order" in sales.notes[0]


@pytest.mark.parametrize("column", ["sales", "north side"])
def test_numeric_product_codes_are_kept_apart_when_no_date_is_repeated(column):
    sold = {"101": [2, 3, 4] * 10, "102": [50, 61, 55] * 10}
    table = pd.DataFrame({"product": [101] * 30 + [102] * 30, column: sold["101"] + sold["102"]})
    sales = read_sales(table.set_index(pd.date_range("2024-01-01", periods=60)))
    assert {history.name: history.sales.tolist() for history in sales.histories} == sold


def test_counts_in_a_column_named_item_are_still_sales(wide):
    renamed = wide.rename(columns={"rye loaf": "item"})
    assert_same(read_sales(renamed), renamed)
