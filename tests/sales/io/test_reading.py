import datetime
import io
import sys

import openpyxl
import pytest

from planners.sales import read_sales
from planners.sales.io import cells
from planners.sales.io.formats import delimited, sheets
from planners.sales.io.items.reading import read_costs
from prmdp_gym.io import files

DAYS = [datetime.date(2024, 1, 10) + datetime.timedelta(i) for i in range(6)]
COUNTS = {"crème": [12, 0, 7, 3, 9, 4], "fish": [950, 1200, 870, 2000, 1010, 640]}


def table(separator=",", date="%Y-%m-%d", number=str, end="\n"):
    rows = [
        ["date", *COUNTS],
        *(
            [day.strftime(date), *map(number, own)]
            for day, *own in zip(DAYS, *COUNTS.values(), strict=True)
        ),
    ]
    return "".join(separator.join(row) + end for row in rows)


@pytest.fixture
def read(tmp_path):
    def reader(content, *columns, **options):
        (tmp_path / "sales").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sales(tmp_path / "sales", columns, **options)

    return reader


def workbook(**pages):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in pages.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


ROWS = [["date", *COUNTS], *zip(DAYS, *COUNTS.values(), strict=True)]
HEAD, *BODY = table().splitlines(keepends=True)
SAME = {
    **{name: table().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "tabs": table("\t", end="\r"),
    "semicolons": table(";", "%d.%m.%Y", lambda n: f"{n},0", "\r\n"),
    "points": table(number=lambda n: f"{n}.0"),
    "three decimals": table(number=lambda n: f"{n}.000"),
    "comma groups": table(number=lambda n: f'"{n:,}"'),
    "point groups": table(";", number=lambda n: f"{n:,}".replace(",", ".")),
    "space groups": table(";", number=lambda n: f"{n:,},00".replace(",", "\xa0", n > 999)),
    "spaces": table(" , "),
    "declared": "sep=;\n" + table(";"),
    "title": "Sales, by day\n\nExported,2024-02-01\n" + table(end="\n,,\n"),
    "units": HEAD + ",pcs,pcs\n" + "".join(BODY),
    "units as dashes": HEAD + ",-,%\n" + "".join(BODY),
    "newest first": HEAD + "".join(BODY[::-1]),
    "totals": table() + "Total,35,6670\nMade by hand\n",
    "bare totals": table() + ",35,6670\n",
    "other columns": table(end=",sunny,1.5\n").replace("sunny,1.5", "weather,price", 1),
    **{
        form: table(";", form)
        for form in (
            "%m/%d/%Y",
            "%d/%m/%y",
            "%d-%b-%y",
            "%A, %B %d, %Y",
            "%Y%m%d",
            "%Y-%m-%dT00:00:00Z",
        )
    },
    "workbook": workbook(about=[["A note"]], sales=[["Sales"], [], *ROWS]),
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_however_it_was_saved_reads_as_the_clean_one(read, name):
    sales = read(SAME[name], need_dates=True)
    assert sales.errors == []
    assert {history.name: history.sales.tolist() for history in sales.histories} == COUNTS
    assert sales.histories[0].dates.tolist() == DAYS
    assert sales.histories[0].weekdays().tolist() == [day.weekday() for day in DAYS]


@pytest.mark.parametrize(
    "text",
    [
        "12\n0\n7\n",
        "12,0,7",
        "12 0 7\n",
        "fish\n12,0\n0,0\n\n7,0",
        "Shop, north\nfish\n12\n0\n7",
        "n/a\n12\n0\n7",
    ],
)
def test_a_bare_list_is_one_product(read, text):
    assert [history.sales.tolist() for history in read(text).histories] == [[12, 0, 7]]


def test_standard_input_and_names_in_another_case(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(table().encode())))
    assert read_sales("-", [" CRÈME "]).histories[0].sales.tolist() == COUNTS["crème"]


def test_a_title_may_be_the_products_name(read):
    assert read("Fish\n" + table(), "fish").histories[0].sales.tolist() == COUNTS["fish"]


def test_long_form_joins_spellings_and_counts_absent_days(read):
    text = (
        "day,item,sold\n2024-01-01,Tea,3\n2024-01-02,Jam,1\n2024-01-03, TEA ,5\n2024-01-04,tea,\n"
    )
    tea, jam = read(text + "2024-01-04,Jam,0\n", product_column="Item").histories
    assert (tea.name, tea.sales.tolist(), tea.missing, jam.sales.tolist()) == (
        "Tea",
        [3, 5],
        2,
        [1, 0],
    )


def test_products_may_be_numbers(read):
    for text in "date,1001,1002\n2024-01-01,3,4\n2024-01-02,5,6", "1001,1002,7\n3,4,0\n5,6,0":
        assert [(h.name, h.sales.tolist()) for h in read(text).histories[:2]] == [
            ("1001", [3, 5]),
            ("1002", [4, 6]),
        ]


def test_an_empty_cell_is_a_missing_day(read):
    history = read(table().replace(",7,", ",,")).histories[0]
    assert (history.sales.tolist(), history.missing) == ([12, 0, 3, 9, 4], 1)


def test_sold_out_days_come_from_the_stock_or_from_flags(read):
    text = "sold,stock,out\n3,5,no\n5,5,TRUE\n0,4,\n"
    assert read(text, "sold", stock_columns="stock").histories[0].sold_out.tolist() == [
        False,
        True,
        False,
    ]
    assert read(text, "sold", sold_out_columns="out").histories[0].sold_out.tolist() == [
        False,
        True,
        False,
    ]
    assert (
        "row 2, column 'stock': the stock of 2"
        in read(text.replace("3,5", "3,2"), stock_columns="stock").errors[0][1]
    )


@pytest.mark.parametrize(
    ("cell", "fault"),
    [
        ("-7", "negative"),
        ("7.5", "fractional"),
        ("7.125", "fractional"),
        ("many", "not a number"),
        ("1e99", "limit"),
    ],
)
def test_a_wrong_count_is_named_and_the_other_product_is_kept(read, cell, fault):
    sales = read(table().replace(",7,", f",{cell},"))
    ((name, message),) = sales.errors
    assert (name, sales.histories[0].name) == ("crème", "fish")
    assert message.startswith("row 4, column 'crème'")
    assert fault in message


def test_an_ambiguous_date_order_is_noted_or_asked_for(read):
    swappable = "date,a\n01/02/2024,3\n02/02/2024,4\n"
    assert "could be 2024-02-01 or 2024-01-02" in read(swappable).notes[0]
    with pytest.raises(ValueError, match=r"row 2, column 'date'.*--date-order"):
        read(swappable, need_dates=True)
    assert str(read(swappable, date_order="mdy").histories[0].dates[0]) == "2024-01-02"


def test_an_ambiguous_decimal_mark_is_asked_for(read):
    unclear = "a;b\n3;1\n1.500;2\n"
    assert "could be 1.5 or 1500" in read(unclear).errors[0][1]
    assert read(unclear, decimal=",").histories[0].sales.tolist() == [3, 1500]
    assert "could be 2 or 2000" in read("a,b\n950,1\n2.000,2\n").errors[0][1]
    assert read("a,b\n950,1\n2.000,2\n", decimal=".").histories[0].sales.tolist() == [950, 2]


def test_a_last_row_that_is_the_sum_is_noted_as_a_total(read):
    assert "totals row" in read("a\n5\n6\n7\n18\n").notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table() + BODY[1], r"row 8, column 'date': the date '2024-01-11' is repeated from row 3"),
        (table().replace("2024-01-10", "2024-13-45"), "row 2, column 'date'"),
        (table().replace("1200", "1,200"), "row 3, column 4"),
        (table().replace("crème", "FISH"), "both named"),
        (table() + '2024-02-01,"3,4\n' + table() * 4, "quotation mark"),
        ("product,sold\ntea,3\njam,4\n", "no history"),
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,b\nx,y\nz,w\n", "no column holds counts"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81", "not text"),
        (b"PK\x03\x04 broken", "cannot be read as an .xlsx"),
        (workbook(north=ROWS, south=ROWS), "--sheet"),
    ],
    ids=lambda value: str(value)[-25:] if isinstance(value, str) else "bytes",
)
def test_a_fault_of_the_whole_file_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_file_over_the_size_limit_is_refused(tmp_path):
    with open(tmp_path / "huge", "wb") as stream:
        stream.truncate(sheets.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 512 MB"):
        read_sales(tmp_path / "huge")


@pytest.mark.slow
def test_a_file_with_too_many_cells_is_refused(read):
    with pytest.raises(ValueError, match="100,000,000 cells"):
        read(b"," * (cells.MAX_CELLS + 1))


def test_a_workbook_that_unpacks_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_BYTES", 2**15)
    with pytest.raises(ValueError, match="unpacked"):
        read(workbook(sales=[[1] * 50] * 60))


def test_costs_are_read_by_product(tmp_path):
    (tmp_path / "costs.csv").write_text(
        "Product;Price;Holding cost;Shelf\nFish;€1.200,50;;top\n", "utf-8"
    )
    items = read_costs(tmp_path / "costs.csv")
    assert items.terms == {"fish": {"price": 1200.5}}
    assert "'Shelf'" in items.notes[0]


def test_rows_of_costs_that_are_no_products_are_skipped_with_a_note(tmp_path):
    head = "product,price,capacity\n"
    (tmp_path / "costs.csv").write_text(f"{head},$,-\nrye,3,9\n{head}bun,2,8\nTotal,5,17\n```\n")
    items = read_costs(tmp_path / "costs.csv")
    assert items.terms == {"rye": {"price": 3, "capacity": 9}, "bun": {"price": 2, "capacity": 8}}
    assert "row 2, 4, 6, 7" in items.notes[0]


@pytest.mark.parametrize(
    ("text", "is_regular"),
    [
        ('day,"a, b",c\r\n1, 2 ,"say ""x"""\r\n\r\n2,,12" pan\r\n3,NA,é', True),
        ('a;b\n"x"y;1,5\n;\n', True),
        ('a,b\n1, "2"\n', False),
        ('a,b\n"two\nlines",3\n', False),
        ("title\na,b\n1,2\n", False),
        ("sep=;\na;b\n1;2\n", False),
        ("a,b\r1,2\r", False),
    ],
)
def test_a_large_text_has_the_same_cells_as_a_small_one(text, is_regular):
    separator = files.separator_of(text)
    quick = delimited._regular_table(text, separator)
    assert (quick is not None) == is_regular
    assert quick is None or quick.rows() == delimited._any_table(text, separator).rows()


def test_a_cell_beyond_the_header_is_refused_with_its_location(read):
    with pytest.raises(ValueError, match="row 3, column 5: there are more cells"):
        read("date,rye\n2024-01-01,3\n2024-01-02,4,,,9\n2024-01-03,5\n")


def test_a_circled_digit_may_number_a_period(read):
    assert read("SKU,1,2,\u2460,4\nrye,3,4,5,6\nbun,1,2,3,4\n", layout="rows").table.sum() == 28


def test_a_nul_character_is_refused_with_its_line(tmp_path):
    (tmp_path / "sales.csv").write_bytes(b"date,rye\n2024-03-04,3\n2024-03-05,\x005\n")
    with pytest.raises(ValueError, match="line 3 has a NUL character"):
        read_sales(tmp_path / "sales.csv")
