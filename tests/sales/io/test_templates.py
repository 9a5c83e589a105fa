"""Spreadsheets that are kept by hand: unfilled periods, numbered weeks, flags and subtotals."""

import pytest

from planners.sales import read_sales


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "sales.csv").write_text("\n".join(lines), "utf-8")
        return read_sales(tmp_path / "sales.csv", **options)

    return read


def sold(sales):
    assert not sales.errors
    return {history.name: history.sales.tolist() for history in sales.histories}


def test_last_periods_that_are_empty_for_every_product_are_left_out(read):
    lines = "Product,Jan 2025,Feb 2025,Mar 2025,Apr 2025", "Tea,41,39,,", "Jam,18,,,"
    sales = read(*lines)
    assert str(sales.histories[1].until) == "2025-02-01"
    assert any("the last 2 months" in note for note in sales.notes)
    assert sold(read(*lines, blank="zero"))["Tea"] == [41, 39, 0, 0]


def test_choosing_a_product_that_ended_does_not_shorten_the_file(read):
    lines = "date,tea,jam", "2025-03-03,41,18", "2025-03-04,39,17", "2025-03-05,35,"
    assert str(read(*lines, columns=["jam"]).dates[-1]) == "2025-03-05"


@pytest.mark.parametrize(
    "form", ["Week {} 2025", "Wk {} 2025", "KW {}/2025", "2025 week {}", "2025{}"]
)
def test_weeks_with_a_year_are_dated(read, form):
    weeks = [form.format(number) for number in (13, 14, 15)]
    across = read(",".join(["Product", *weeks]), "Tea,4,9,6")
    down = read("Week,Tea", *(f"{week},{n}" for week, n in zip(weeks, (4, 9, 6), strict=True)))
    for sales in across, down:
        assert sales.dates.astype(str).tolist() == ["2025-03-24", "2025-03-31", "2025-04-07"]
        assert any("dated as ISO weeks" in note for note in sales.notes)


def test_columns_of_years_and_weeks_are_dated(read):
    sales = read("Year,Week,Tea", "2025,2,6", "2025,1,9", "2024,52,4")
    assert sales.dates.astype(str).tolist() == ["2024-12-23", "2024-12-30", "2025-01-06"]
    assert sold(sales) == {"Tea": [4, 9, 6]}


@pytest.mark.parametrize(
    "lines",
    [
        ("Year,Week,Tea", "2024,52,4", "2024,53,9", "2025,1,6"),
        ("Fiscal year,Week,Tea", "2024,51,4", "2024,52,9", "2025,1,6"),
        ("Week,Tea", "Week 52 2024,4", "Week 53 2024,9", "Week 1 2025,6"),
        ("Fiscal week,Tea", "202451,4", "202452,9", "202501,6"),
    ],
)
def test_other_weeks_stay_undated_with_a_note(read, lines):
    sales = read(*lines)
    assert sales.dates is None
    assert sold(sales) == {"Tea": [4, 9, 6]}
    assert any("with no dates" in note for note in sales.notes)


def test_numbered_fortnights_are_not_weeks(read):
    assert read("Product,202425,202426,202501", "Tea,4,9,6", layout="rows").dates is None


def test_a_month_among_weeks_is_not_read_as_a_week(read):
    with pytest.raises(ValueError, match="differs from 'Jan 2025'"):
        read("Product,Week 4 2025,Week 5 2025,Jan 2025,Week 6 2025", "Tea,4,9,13,6")


def test_the_advice_on_promotions_asks_for_dates_if_there_are_none(read):
    sales = read("Week,Tea,Promo", "1,4,0", "2,9,1", "3,6,0")
    assert any("a column of dates" in note and "--calendar" in note for note in sales.notes)


def test_kinds_of_promotion_are_flags(read):
    sales = read("Date,Tea,BOGOF,Leaflet", "2025-03-03,41,0,1", "2025-03-04,39,1,0")
    assert sold(sales) == {"Tea": [41, 39]}


@pytest.mark.parametrize("header", ["Jan,Feb,Mar,Apr,Year", "Mon,Tue,Wed,Thu,Week"])
def test_a_total_may_be_headed_by_its_period(read, header):
    sales = read(f"Product,{header}", "Tea,40,30,20,50,140", "Jam,1,5,2,7,15")
    assert sold(sales) == {"Tea": [40, 30, 20, 50], "Jam": [1, 5, 2, 7]}
    assert sales.columns[-1].reason == "a total"


@pytest.mark.parametrize("label", ["Week 1 total", "Week total", "WEEK SUBTOTAL", "2025 Total"])
def test_a_subtotal_among_dates_is_skipped(read, label):
    days = [f"2025-03-0{day},{day + 3}" for day in range(1, 9)]
    assert sold(read("Date,Tea", *days[:7], f"{label},49", days[7])) == {"Tea": [*range(4, 12)]}


@pytest.mark.parametrize("column", [None, "Product"])
def test_a_pivot_may_give_each_category_once(read, column):
    rows = "Grocery,Tea,30,36", ",Jam,16,12", "Grocery Total,,46,48", "Bakery,Rye,97,83"
    sales = read("Category,Product,Jan,Feb", *rows, "Bakery Total,,97,83", product_column=column)
    assert sold(sales) == {"Tea": [30, 36], "Jam": [16, 12], "Rye": [97, 83]}


def test_a_product_in_two_categories_of_a_pivot_is_kept_apart(read):
    sales = read("Category,Product,Jan,Feb", "Hot,Tea,3,6", ",Pie,1,2", "Cold,Ham,9,8", ",Pie,4,5")
    assert list(sold(sales)) == ["Hot / Tea", "Hot / Pie", "Cold / Ham", "Cold / Pie"]
