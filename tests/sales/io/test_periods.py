"""The length of a period, and headings that name periods."""

import shlex

import numpy as np
import pandas as pd
import pytest

from planners.sales import Terms, order_product, read_sales
from planners.sales.history import Period, period_of_dates

MONTHS = pd.date_range("2023-10", periods=15, freq="MS")
DAYS = pd.date_range("2023-12-20", periods=21)


def every(frequency, count=14):
    return pd.date_range("2024-01-01", periods=count, freq=frequency)


def weeks_apart(gaps):
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * np.cumsum([0, *gaps]), "D")


@pytest.mark.parametrize(
    ("dates", "period"),
    [
        (every("B"), Period("day")),
        (every("10D"), Period("day", 10)),
        (every("SMS"), Period("day", 15, days_of_month=(1, 15))),
        (every("SME", 4), Period("day", 15, days_of_month=(15, 31))),
        (weeks_apart([4, 4, 5] * 2), Period("month")),
        (weeks_apart([4, 4, 5] * 3 + [4, 4, 6, 4, 4, 5]), Period("month")),
        (weeks_apart([13, 13, 13, 14, 13]), Period("month", 3)),
        (every("BME", 5), Period("month")),
        (every("QE", 4), Period("month", 3)),
        (every("BQE"), Period("month", 3)),
        (every("7D").delete([3, 4, 9]), Period("week")),
        (every("7D") + pd.to_timedelta([0] * 5 + [1] + [0] * 8, "D"), Period("week")),
        (every("14D").delete(5), Period("week", 2)),
        (every("28D"), Period("week", 4)),
        (every("ME"), Period("month")),
        (every("BME"), Period("month")),
        (every("QS"), Period("month", 3)),
        (every("D", 99)[[0, 16, 30, 33, 69, 80, 98]], Period("day")),
    ],
)
def test_regular_gaps_are_the_length_of_the_period(dates, period):
    assert period_of_dates(dates.to_numpy("datetime64[D]")) == period


@pytest.mark.parametrize("days", [10, 14, 28])
def test_an_order_covers_one_whole_period(days):
    dates = every(f"{days}D", 31)
    (soap,) = read_sales(pd.DataFrame({"soap": [18, 22, 20] * 10}, dates[:30])).histories
    found = order_product(soap, Terms(10, 5, perishable=True))
    assert found["date"] == str(dates[30].date())
    assert 18 <= found["order"] <= 21


@pytest.mark.parametrize("frequency", ["SMS", "SME", "SMS-16"])
def test_half_months_keep_their_days_of_the_month(frequency):
    dates = every(frequency, 30).to_numpy("datetime64[D]")
    for known in 9, 10:
        period = period_of_dates(dates[:known])
        later = period.after(dates[known - 1], np.arange(1, 31 - known))
        np.testing.assert_array_equal(later, dates[known:])


def test_an_absent_fortnight_is_one_period():
    sales = read_sales(pd.DataFrame({"soap": 9}, every("14D", 8).delete(5)), blank="zero")
    assert sales.table.tolist() == [[9, 9, 9, 9, 9, 0, 9, 9]]


def test_fortnights_cannot_be_summed_by_week():
    with pytest.raises(ValueError, match="one value per fortnight"):
        read_sales(pd.DataFrame({"soap": 9}, every("14D")), period="week")


ROUGHLY_FORTNIGHTS = every("14D") + pd.to_timedelta([0, 1, -1, 0, 2, 0, 1] * 2, "D")


@pytest.mark.parametrize(
    "log",
    [
        pd.DataFrame({"order id": range(14), "date": ROUGHLY_FORTNIGHTS}),
        pd.DataFrame({"date": ROUGHLY_FORTNIGHTS + pd.to_timedelta(range(14), "h")}),
        pd.DataFrame({"date": ROUGHLY_FORTNIGHTS.repeat(2), "item": "sofa"}),
        pd.DataFrame({"order id": range(14), "date": every("10D")}),
    ],
)
def test_a_log_with_even_gaps_is_daily(log):
    assert read_sales(log.assign(qty=2)).histories[0].period == Period("day")


def test_the_log_of_a_weekly_market_is_weekly():
    log = pd.DataFrame({"date": every("7D").repeat(2), "item": "tea", "qty": 1})
    assert read_sales(log).histories[0].period == Period("week")


@pytest.mark.parametrize(("dates", "noted"), [(ROUGHLY_FORTNIGHTS, True), (every("14D"), False)])
def test_only_an_approximate_period_is_noted(dates, noted):
    notes = read_sales(pd.DataFrame({"soap": 9}, dates)).notes
    assert any("one fortnight; --period day" in note for note in notes) == noted


def test_period_day_overrides_the_inferred_period():
    sales = read_sales(pd.DataFrame({"soap": 9}, ROUGHLY_FORTNIGHTS), period="day")
    assert (sales.histories[0].period, sales.table.sum()) == (Period("day"), 9 * 14)


def across(headings):
    """Two products whose sales count up from the first heading."""
    sales = np.arange(len(headings)) + np.array([[0], [100]])
    return pd.DataFrame(sales, pd.Index(["bolt", "nut"], name="Item"), list(headings))


def in_order(sales, count):
    return sales.table.tolist() == [list(range(count)), list(range(100, 100 + count))]


@pytest.mark.parametrize(
    "pattern",
    [
        "%m.%Y",
        "%Y.%m",
        "%m.%y",
        "%Y年%m月",
        "%b%y",
        "%y-%b",
        "%m/%y",
        "%Y%b",
        "Sales %b %Y",
        "%b_%y qty",
    ],
)
def test_months_are_dated_and_sorted_in_any_one_format(pattern):
    table = across(MONTHS.strftime(pattern))
    sales = read_sales(table[sorted(table)])
    assert in_order(sales, 15)
    np.testing.assert_array_equal(sales.dates, MONTHS.to_numpy("datetime64[D]"))


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    "headings",
    [
        ["W50", "W51", "W52", "W1", "W2"],
        ["2023 week 51", "2023 week 52", "2024 week 1"],
        ["last -3", "last -2", "last -1", "latest"],
        ["Last 2", "Last 1", "Latest"],
        ["t-3", "t-2", "t-1", "t"],
        ["M-3", "M-2", "M-1", "M0"],
        ["3 months ago", "2 months ago", "Last month", "This month"],
        ["FY22 Q3", "FY22 Q4", "FY23 Q1", "FY23 Q2"],
        ["Q4 FY2022", "Q1 FY2023"],
        ["3Q22", "4Q22", "1Q23"],
        ["H2 2022", "H1 2023", "H2 2023"],
        ["2010-11", "2011-12", "2012-13"],
        ["2023-51", "2023-52", "2024-01", "2024-02"],
        ["ott", "nov", "dic", "gen"],
        ["18 Dec - 24 Dec", "25 Dec - 31 Dec", "1 Jan - 7 Jan"],
        DAYS.strftime("%d.%m."),
        every("7D", 60).strftime("%d %b"),
    ],
)
def test_undated_periods_are_read_oldest_first(headings, step):
    assert in_order(read_sales(across(headings).iloc[:, ::step]), len(headings))


@pytest.mark.parametrize("step", [1, -1])
def test_a_column_of_weeks_may_cross_a_new_year(step):
    table = pd.DataFrame({"item": "nut", "week": [51, 52, 1, 2, 3], "qty": range(5)})
    assert read_sales(table[::step].reset_index(drop=True)).table.tolist() == [[0, 1, 2, 3, 4]]


def test_columns_named_t_and_n_are_not_periods():
    table = pd.DataFrame({"item": ["nut", "bolt"] * 2, "t": [1, 1, 2, 2], "n": [5, 6, 7, 8]})
    assert read_sales(table).table.tolist() == [[5, 7], [6, 8]]


def test_weeks_in_alphabetical_order_are_sorted_by_number():
    table = across([f"Wk{week}" for week in range(1, 14)])
    assert in_order(read_sales(table[sorted(table)]), 13)


def test_days_grouped_by_weekday_are_sorted_and_keep_their_weekdays():
    sales = read_sales(across(DAYS.strftime("%m/%d - %A")).iloc[:, np.argsort(DAYS.day_of_week)])
    assert in_order(sales, 21)
    assert sales.histories[0].weekdays().tolist() == DAYS.day_of_week.tolist()


@pytest.mark.parametrize(
    ("headings", "cause"),
    [
        (["M-1", "M-2", "M-3", "M-4"], "order in time"),
        (["Jul-24", "Aug-24", "Spt-24", "Oct-24"], "no common format"),
        (["jaan", "veebr", "märts", "apr", "mai", "juuni"], "no common format"),
        (["Jan-24", "Feb-24", "Mar-24", "2024-04-01"], "no common format"),
        (["Spring", "Summer", "Autumn"], "no column gives the period"),
    ],
)
def test_unclear_headings_are_refused_with_an_option_that_reads_them_all(headings, cause):
    with pytest.raises(ValueError, match=f"{cause}.*--layout rows"):
        read_sales(across(headings))
    assert in_order(read_sales(across(headings), layout="rows"), len(headings))


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("headings", "first"),
    [
        (["déc. 2023", "janv. 2024", "févr. 2024"], "2023-12-01"),
        (["dic-23", "ene-24", "feb-24"], "2023-12-01"),
        (["Oct-Dec 2023", "Jan-Mar 2024", "Apr-Jun 2024"], "2023-10-01"),
        (["28 Dec - 3 Jan 2024", "4 Jan - 10 Jan 2024", "11-17 Jan 2024"], "2023-12-28"),
        (["Dec 28 to Jan 3, 2024", "Jan 4-10, 2024", "Jan 11-17, 2024"], "2023-12-28"),
        (["28.12.-03.01.2024", "04.01.-10.01.2024", "11.01.-17.01.2024"], "2023-12-28"),
        (["2023-12-28/2024-01-03", "2024-01-04/2024-01-10"], "2023-12-28"),
    ],
)
def test_ranges_and_foreign_months_are_dated_across_and_down(headings, first, step):
    table = across(headings).iloc[:, ::step]
    for sales in read_sales(table), read_sales(table.T.rename_axis("Period")):
        assert in_order(sales, len(headings))
        assert str(sales.dates[0]) == first


def test_a_month_of_another_language_is_not_in_the_series():
    with pytest.raises(ValueError, match="'Jan' differs from 'Mai'"):
        read_sales(across(["Jan", "Feb", "March", "Mai", "June"]))
    assert read_sales(across(["Jan", "Feb", "March", "Out"])).table.shape == (2, 3)


SEASONS = ["Summer 2023", "Autumn 2023", "Spring 2024"]


@pytest.mark.parametrize("headings", [SEASONS, ["Jul-24", "Aug-24", "Spt-24", "Oct-24"]])
def test_the_suggested_layout_reads_a_newest_first_sheet_forwards(headings):
    table = across(headings).iloc[:, ::-1]
    with pytest.raises(ValueError, match=f"from '{headings[0]}', the oldest, .* --layout rows;"):
        read_sales(table)
    assert in_order(read_sales(table, layout="rows"), len(headings))


def test_an_unknown_direction_is_asked_with_options_for_the_reverse():
    table = across(["M-3", "M-2", "M-1"]).iloc[:, ::-1]
    with pytest.raises(ValueError, match="if 'M-3' is the oldest") as refusal:
        read_sales(table)
    columns = shlex.split(str(refusal.value).rpartition("--layout rows")[2])[1::2]
    assert in_order(read_sales(table, columns, layout="rows"), 3)


def test_no_option_is_suggested_for_shuffled_headings_with_no_common_format():
    with pytest.raises(ValueError, match=r"not in order of time, so head them with dates[^-]*2024"):
        read_sales(across(["Aug-24", "Jul-24", "Spt-24", "Oct-24"]))


def test_a_column_of_unknown_periods_is_ordered_by_its_years():
    sales = read_sales(across(SEASONS).T.rename_axis("Period")[::-1])
    assert in_order(sales, 3)
    assert "from 'Summer 2023', the oldest" in sales.notes[0]


def test_week_numbers_that_restart_may_count_down():
    table = pd.DataFrame({"week": np.arange(60) % 52 + 1, "nut": range(60)})
    assert read_sales(table[::-1].reset_index(drop=True)).table.tolist() == [list(range(60))]


def test_a_year_and_a_number_under_week_are_not_a_month():
    sales = read_sales(pd.DataFrame({"Week": ["2024-01", "2024-02", "2024-03"], "nut": 4}))
    assert sales.histories[0].period == Period("week")


@pytest.mark.parametrize(
    ("headings", "note"),
    [
        (["Jan-24", "Feb-24", "Apr-24"], "not read as zero: the month of '2024-03-01'"),
        (["Nov", "Dec", "Feb"], "no period between 'Dec' and 'Feb'"),
        (["W1", "W2", "W4"], "no period between 'W2' and 'W4'"),
    ],
)
def test_a_period_that_the_header_lacks_is_noted(headings, note):
    (found,) = read_sales(across(headings)).notes
    assert note in found


@pytest.mark.parametrize(
    ("dates", "down", "header"),
    [
        (MONTHS, ("Month", "%b"), "%Y"),
        (MONTHS, ("Year", "%Y"), "%m"),
        (pd.date_range("2023-01-01", "2023-04-30"), ("Month", "%Y-%m"), "%d"),
    ],
)
def test_a_grid_is_one_history_either_way_round(dates, down, header):
    cells = pd.Series(range(len(dates)), [dates.strftime(down[1]), dates.strftime(header)])
    sales = read_sales(cells.unstack().rename_axis(down[0]))
    assert sales.table.tolist() == [list(range(len(dates)))]
    np.testing.assert_array_equal(sales.dates, dates.to_numpy("datetime64[D]"))


def test_a_year_may_be_written_once_above_its_quarters():
    table = {"Year": [2024, None, 2023, None], "Quarter": ["Q1", "Q2", "Q3", "Q4"]}
    assert read_sales(pd.DataFrame(table).assign(nut=[2, 3, 0, 1])).table.tolist() == [[0, 1, 2, 3]]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("count", [12, 24])
def test_the_months_of_a_financial_year_run_into_the_next(count, step):
    months = pd.date_range("2022-04", periods=count, freq="MS")
    years = [f"{2022 + i // 12}/{23 + i // 12}" for i in range(count)]
    table = pd.DataFrame({"Year": years, "Month": months.strftime("%b"), "nut": range(count)})
    sales = read_sales(table[::step].reset_index(drop=True))
    assert (sales.table.tolist(), str(sales.dates[0])) == ([list(range(count))], "2022-04-01")


def test_a_faulty_month_beside_a_year_is_named():
    with pytest.raises(ValueError, match="row 4, column 'Month': 'x' is not the number"):
        read_sales(pd.DataFrame({"Year": 2024, "Month": ["1", "2", "x"], "nut": 4}))


@pytest.mark.parametrize("headings", [["Jan", "Feb", "Mar"], MONTHS.strftime("%Y-%m")])
def test_the_first_heading_may_name_the_header_instead_of_the_products(headings):
    sales = read_sales(across(headings).rename_axis("Month"))
    assert [history.name for history in sales.histories] == ["bolt", "nut"]


def test_subtotals_among_months_are_left_out_with_a_note():
    sales = read_sales(across(["Jan-24", "Feb-24", "Mar-24", "Q1", "Apr-24"]))
    assert sales.table[0].tolist() == [0, 1, 2, 4]
    assert "'Q1'" in sales.notes[0]


def test_other_numbers_beside_the_periods_are_left_out_with_a_note():
    sales = read_sales(across(["Class2", "Shelf", "W1", "W2", "W3"]))
    assert sales.table[0].tolist() == [2, 3, 4]
    assert "'Class2', 'Shelf'" in sales.notes[0]


def test_units_are_preferred_where_each_month_has_two_columns():
    sales = read_sales(across(["Jan-24 sales", "Jan-24 qty", "Feb-24 sales", "Feb-24 qty"]))
    assert sales.table[0].tolist() == [1, 3]


def test_weeks_under_their_years_and_over_a_row_of_units_are_one_series(tmp_path):
    (tmp_path / "parts.csv").write_text(
        "SKU,price,2023,,2024,,\n,,wk 1,wk 2,Wk 1,Wk 2,Wk 3\n,(EUR),,,,,\n"
        "7,1.5,0,1,2,3,4\n8,2.5,100,101,102,103,104\n"
    )
    assert in_order(read_sales(tmp_path / "parts.csv"), 5)
