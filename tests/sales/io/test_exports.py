"""The habits of tills and spreadsheets. One generated history is written in each, and read back."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from planners.sales import read_sales
from tests.sales.io.test_layouts import as_frame, assert_same

PRICES = {"Latte": 3.5, "Scone": 2.25, "Tea": 2.8}
DAYS = pd.date_range("2024-01-01", periods=28, name="Date")


def generated_log():
    """Each product sells on the first and the last day, and something sells on every day."""
    rng = np.random.default_rng(0)
    lines = [
        (day + pd.Timedelta(minutes=int(rng.integers(480, 1080))), item, rng.choice([1, 1, 2, 3]))
        for day in DAYS
        for item, rate in zip(PRICES, (4, 1, 2), strict=True)
        for _ in range(rng.poisson(rate) + (item == "Latte" or day in DAYS[[0, -1]]))
    ]
    return pd.DataFrame(sorted(lines), columns=["Date", "Item", "Qty"])


def by_day(log):
    days = log.assign(Date=log.Date.dt.normalize())
    return days.pivot_table("Qty", "Date", "Item", "sum", fill_value=0).clip(lower=0)


def cycle(*values):
    return np.resize(values, len(LOG))


LOG = generated_log()
WIDE = by_day(LOG)
LONG = WIDE.reset_index().melt("Date", value_name="Qty").sort_values("Date", ignore_index=True)
PRICE = LOG.Item.map(PRICES)
MARKED = np.arange(len(LOG)) % 9 == 4
REFUNDED = by_day(LOG.assign(Qty=np.where(MARKED, -LOG.Qty, LOG.Qty)))
VOIDED = by_day(LOG.assign(Qty=LOG.Qty * ~MARKED))


@pytest.fixture
def read(tmp_path):
    def reader(table, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "sales.csv").write_text(text, "utf-8")
        return read_sales(tmp_path / "sales.csv", **options)

    return reader


def noted(sales, phrase):
    return any(phrase in note for note in sales.notes)


@pytest.mark.parametrize("name", ["place", "Weekday Name", "Name", "Booth", "Server Name"])
def test_receipts_keep_their_products_across_beside_a_column_of_text(read, name):
    receipts = LOG.pivot_table("Qty", "Date", "Item", "sum").reset_index()
    receipts[name] = np.resize(["ab", "cd", "ef", "ab"], len(receipts))
    assert_same(read(receipts), WIDE)
    assert_same(read(receipts, columns=["Tea"]), WIDE[["Tea"]])
    assert_same(read(receipts, columns=["Tea", "Scone"]), WIDE[["Tea", "Scone"]])


def test_a_column_that_every_row_fills_may_be_a_quantity(read):
    log = LOG.set_axis(["Date", "Treat", "Scoops"], axis=1)
    log = log.assign(Sauce=cycle(0, 1, 0), Nuts=cycle(0, 0, 1, 0))
    with pytest.raises(ValueError, match="pass --column Scoops"):
        read(log)
    assert_same(read(log, columns=["Scoops"]), WIDE)


def test_the_advice_for_columns_that_may_each_be_a_product_works(read):
    halves = pd.concat([(WIDE + 1).assign(Crew="red"), (WIDE + 2).assign(Crew="blue")])
    with pytest.raises(ValueError, match="is a product, pass --layout wide"):
        read(halves.reset_index())
    assert_same(read(halves.reset_index(), layout="wide"), 2 * WIDE + 3)
    apart = as_frame(read(halves.reset_index(), columns=["Tea", "Scone"]))
    np.testing.assert_array_equal(apart["blue / Tea"], WIDE.Tea + 2)


@pytest.mark.parametrize("name", ["timestamp", "created_at", "Zeitstempel"])
@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_unix_time_gives_the_day(read, name, unit):
    stamps = LOG.Date.astype(f"datetime64[{unit}]").astype("int64")
    sales = read(LOG.assign(Date=stamps).rename(columns={"Date": name}))
    assert_same(sales, WIDE)
    assert noted(sales, "UTC")


def test_a_compact_timestamp_gives_the_day(read):
    assert_same(read(LOG.assign(Date=LOG.Date.dt.strftime("%Y%m%d%H%M%S"))), WIDE)


def test_long_ids_are_not_read_as_unix_time(read):
    ids = LONG.drop(columns="Date").assign(order_id=1_700_000_000 + 9000 * LONG.index)
    assert read(ids).dates is None


def marked(yes, no):
    return np.where(MARKED, yes, no)


UNDONE = {
    "refund": ({"Type": marked("Refund", "Sale")}, REFUNDED),
    "unknown heading": ({"Vorgang": marked("Retoure", "Verkauf")}, REFUNDED),
    "signed already": (
        {"Type": marked("Refund", "Sale"), "Qty": marked(-1, 1) * LOG.Qty},
        REFUNDED,
    ),
    "negative amount": ({"Total": marked("-$3.50", "$3.50")}, REFUNDED),
    "refunded, paying back": (
        {"Status": marked("Refunded", "Paid"), "Total": marked(-2, 2)},
        REFUNDED,
    ),
    "flag of refunds": ({"is_return": marked(1, 0)}, REFUNDED),
    "voided": ({"status": marked("VOIDED", "Completed")}, VOIDED),
    "refunded": ({"Financial Status": marked("refunded", "paid")}, VOIDED),
    "only voids marked": ({"Remark": marked("void", "")}, VOIDED),
    "flag of voids": ({"Void?": MARKED}, VOIDED),
    "date of voids": ({"Cancelled at": LOG.Date.where(MARKED)}, VOIDED),
    "kind of ticket": ({"Fare type": marked("Return", "Single")}, WIDE),
    "discount": ({"Discount": marked(-1.5, 0)}, WIDE),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", UNDONE)
def test_refunds_are_subtracted_and_voids_left_out(read, case):
    columns, expected = UNDONE[case]
    sales = read(LOG.assign(**columns))
    assert_same(sales, expected)
    assert noted(sales, "the first is row 6") == (expected is not WIDE and case != "signed already")


def test_a_sale_and_its_own_refund_are_not_both_taken_back(read):
    refunds = LOG[MARKED].assign(Status="Refund")
    assert_same(read(pd.concat([LOG.assign(Status=marked("Refunded", "Paid")), refunds])), VOIDED)
    reversals = LOG[MARKED].assign(Status="Void", Qty=-LOG.Qty)
    assert_same(read(pd.concat([LOG.assign(Status=marked("Void", "Paid")), reversals])), VOIDED)


def test_a_status_on_an_orders_first_line_holds_for_all_its_lines(read):
    order = pd.Series(LOG.index // 3)
    undone = order % 7 == 3
    status = pd.Series(np.where(undone, "refunded", "paid")).mask(order.duplicated())
    sales = read(LOG.assign(Name="#" + order.astype(str), Status=status))
    assert_same(sales, by_day(LOG.assign(Qty=LOG.Qty * ~undone)))


@pytest.mark.parametrize(
    ("name", "sign"), [("Items Refunded", 1), ("Qty returned", -1), ("Returns", 1)]
)
def test_a_column_of_returned_units_is_subtracted_unless_the_sales_are_named(read, name, sign):
    table = LONG.assign(**{name: sign * (LONG.Qty > 3)})
    assert_same(read(table), WIDE - (WIDE > 3))
    assert_same(read(table, columns=["Qty"]), WIDE)
    assert_same(read(table.rename(columns={"Qty": "Net quantity"})), WIDE)


def test_refunds_that_may_be_money_are_not_subtracted(read):
    sales = read(LONG.rename(columns={"Qty": "Sales"}).assign(Refunds=1))
    assert_same(sales, WIDE)
    assert noted(sales, "'Refunds' was not subtracted")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("No. of items", "num_items", "# of items", "Number", "No.", "Items", "Cups", "Amount"),
        *("Qté", "Q.tà", "Qtde", "Antal", "Ilość", "数量"),
    ],
)
def test_a_quantity_is_found_under_other_names(read, name):
    assert_same(read(LOG.assign(Price=PRICE).rename(columns={"Qty": name})), WIDE)
    assert_same(read(LONG.rename(columns={"Qty": name})), WIDE)


def test_a_receipt_number_is_not_a_quantity(read):
    counted = by_day(LOG.assign(Qty=1))
    assert_same(read(LOG.drop(columns="Qty").assign(Number=LOG.index // 8 + 1)), counted)


def test_a_possible_quantity_is_noted_when_rows_are_counted(read):
    sales = read(LOG.rename(columns={"Qty": "Customers"}))
    assert_same(sales, by_day(LOG.assign(Qty=1)))
    assert noted(sales, "--column Customers")


def test_a_quantity_with_an_unknown_name_is_asked_about(read):
    with pytest.raises(ValueError, match="if 'Scoops' holds the units sold, pass --column Scoops,"):
        read(LOG.rename(columns={"Qty": "Scoops"}))


def test_two_equal_quantities_are_read_as_one(read):
    assert_same(read(LOG.assign(Count=LOG.Qty * 1.0)), WIDE)


def test_units_sold_are_preferred_to_units_ordered(read):
    both = LONG.rename(columns={"Qty": "Units Sold"}).assign(**{"Units Ordered": 20})
    assert_same(read(both), WIDE)
    assert noted(read(both), "--column 'Units Ordered'")


def test_two_different_quantities_are_asked_about(read):
    with pytest.raises(ValueError, match="--column Qty or --column Count"):
        read(LOG.assign(Count=LOG.Qty + 1))


@pytest.mark.parametrize(
    ("other", "product", "more"),
    [
        ("Name", "Drink", {}),
        ("Name", "Treat", {"Price": PRICE}),
        ("Type", "Treat", {"Price": PRICE}),
        ("Guest Name", "Item", {}),
        ("Owner Name", "Item", {}),
    ],
)
def test_the_product_is_told_from_other_texts(read, other, product, more):
    table = LOG.assign(**{other: cycle("ab", "cd", "ef", "gh", "ij")}, **more)
    assert_same(read(table.rename(columns={"Item": product})), WIDE)


def test_a_product_is_preferred_to_its_category(read):
    treats = LOG.rename(columns={"Item": "Treat"})
    assert_same(read(treats.assign(Category=np.where(LOG.Item == "Scone", "dry", "wet"))), WIDE)


def test_two_equally_likely_product_columns_are_asked_about(read):
    treats = LOG.rename(columns={"Item": "Treat"})
    with pytest.raises(ValueError, match="--product-column Name or --product-column Treat"):
        read(treats.assign(Name=cycle("ab", "cd")))


def test_a_vaguely_named_product_stands_beside_texts_that_explain_nothing(read):
    assert_same(read(LOG.rename(columns={"Item": "Name"}).assign(Till=cycle("a", "b"))), WIDE)
    long = LONG.rename(columns={"Item": "family"}).assign(Crew=np.resize(["a", "b"], len(LONG)))
    assert_same(read(long), WIDE)
    assert noted(read(long), "--product-column Crew")


def test_the_kind_of_line_is_no_product(read):
    lines = LOG.rename(columns={"Item": "Sku"}).assign(**{"Line Type": "Sale Line"})
    others = [lines.assign(Sku="", **{"Line Type": kind}) for kind in ("Sale", "Payment")]
    assert_same(read(pd.concat([lines, *others])), WIDE)


def test_a_percentage_may_be_part_of_a_products_name(read):
    wide = WIDE.set_axis(["Milk 2%", "Total 0%", "70 % cocoa"], axis=1)
    assert_same(read(wide.assign(**{"VAT 20%": 4, "Margin %": 30}).reset_index()), wide)


MONTHS = pd.date_range("2022-01-01", periods=28, freq="MS")


def grid(dates, outer, inner):
    """`WIDE` at other dates, with a row for each product and `outer`, and `inner` across."""
    rows = WIDE.set_axis(pd.MultiIndex.from_arrays([outer, inner])).stack().unstack(1)
    return rows[list(dict.fromkeys(inner))].swaplevel().sort_index().reset_index(), WIDE.set_axis(
        dates
    )


def test_years_down_and_months_across_make_one_history(read):
    table, expected = grid(MONTHS, pd.Index(MONTHS.year, name="Year"), MONTHS.strftime("%b"))
    assert_same(read(table), expected)
    assert_same(read(table[::-1], layout="rows"), expected)
    assert_same(read(table.assign(Item=table.Item.mask(table.Item.duplicated()))), expected)
    tea = read(table[table.Item == "Tea"].drop(columns="Item"))
    assert_same(tea, expected[["Tea"]].set_axis(["sales"], axis=1))


def test_numbered_products_beside_a_year_are_no_months(read):
    wide = WIDE.assign(other=5).set_axis(["M1", "M2", "M3", "M4"], axis=1)
    assert_same(read(wide.assign(Year=2024).reset_index()), wide)


def test_a_financial_year_runs_into_the_next(read):
    months = MONTHS + pd.DateOffset(months=3)
    years = pd.Index([f"{year}/{year - 1999}" for year in MONTHS.year], name="Fiscal Year")
    table, expected = grid(months, years, months.strftime("%b"))
    assert_same(read(table), expected)


@pytest.mark.parametrize(("name", "end"), [("Week of", "start_time"), ("Week ending", "end_time")])
def test_weeks_down_and_weekdays_across_make_one_history(read, name, end):
    weeks = getattr(DAYS.to_period("W"), end).normalize().rename(name)
    table, expected = grid(DAYS, weeks, DAYS.strftime("%a"))
    assert_same(read(table), expected)


@pytest.mark.parametrize("form", ["%d-%b", "%b %d", "%a %d %B"])
@pytest.mark.parametrize("step", [1, -1])
def test_days_with_no_year_are_periods_in_their_order(read, form, step):
    days = pd.date_range("2023-12-20", periods=28).strftime(form).str.replace(" 0", " ")
    sales = read(WIDE.set_axis(days)[::step].T.reset_index())
    np.testing.assert_array_equal(sales.table.T, WIDE)
    assert noted(sales, "no year")


@pytest.mark.parametrize(
    "written",
    [
        lambda item, count: ", ".join([item] * count),
        lambda item, count: f"{count} x {item}" if count > 1 else item,
        lambda item, count: f"{item} (x{count})",
    ],
)
@pytest.mark.parametrize("separator", [", ", "; ", "\n"])
def test_lists_of_items_are_split(read, written, separator):
    cells = pd.Series(map(written, LOG.Item, LOG.Qty), name="Items")
    order = [LOG.Date.dt.normalize(), pd.Series(LOG.index // 2, name="Order")]
    orders = cells.groupby(order).agg(separator.join).reset_index()
    assert_same(read(orders), WIDE)
    assert_same(read(orders.assign(Quantity=LOG.Qty.groupby(order).sum().to_numpy())), WIDE)
    assert noted(read(orders, count_rows=True), "each was read as one product")


def test_a_basket_may_hold_its_contents(read):
    assert_same(read(LOG[["Date"]].assign(Basket=LOG.Qty.astype(str) + " x " + LOG.Item)), WIDE)


def test_names_that_only_look_like_lists_stay_whole(read):
    names = {"Latte": "Tea, large", "Scone": "6 x eggs", "Tea": "Tea"}
    log = LOG.assign(Item=LOG.Item.map(names))
    assert_same(read(log), by_day(log))
    sales = read(log.drop(columns="Qty"))
    assert_same(sales, by_day(log.assign(Qty=1)))
    assert noted(sales, "may list several items")


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("Everything", WIDE.sum(axis=1)),
        ("Hot", WIDE.Scone + WIDE.Tea),
        ("Drawer", WIDE @ [4, 2, 3]),
        ("Takings", WIDE.Latte * 7 % 31),
        ("Drawer (£)", WIDE.Latte * 7 % 31),
    ],
)
def test_sums_and_money_are_no_products_unless_named(read, name, figures):
    table = WIDE.assign(**{name: figures})
    sales = read(table.reset_index())
    assert_same(sales, WIDE)
    assert noted(sales, name)
    assert name not in sales.summary
    assert_same(read(table.reset_index(), columns=list(table)), table)


def test_a_product_that_is_the_sum_of_the_others_is_skipped(read):
    assert_same(read(WIDE.assign(Shop=WIDE.sum(axis=1)).stack().reset_index(name="Qty")), WIDE)


def test_a_multiple_of_another_product_is_kept(read):
    multiples = pd.DataFrame({name: WIDE.Latte * k for k, name in enumerate(PRICES, 1)})
    assert_same(read(multiples.reset_index()), multiples)


def test_sales_that_are_all_multiples_of_a_price_are_warned_of(read):
    sales = LOG.rename(columns={"Qty": "Sales"})
    assert not any(history.warnings for history in read(sales).histories)
    for history in read(sales.assign(Sales=sales.Sales * 300)).histories:
        assert "multiples of 300" in history.warnings[0]


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("Ship Date", LOG.Date + pd.Timedelta(days=3)),
        ("Confirmed", LOG.Date.where(LOG.index % 3 == 0)),
        ("Report Date", "2024-05-01"),
    ],
)
def test_of_several_dates_that_of_the_sale_is_taken_and_noted(read, name, other):
    sales = read(LOG.assign(**{name: other})[[name, *LOG]].rename(columns={"Date": "Created at"}))
    assert_same(sales, WIDE)
    assert noted(sales, f"--date-column {shlex.quote(name)}")


def test_a_time_of_day_is_no_date(read):
    times = LOG.assign(Time=LOG.Date.dt.strftime("%I:%m:%S"), Date=LOG.Date.dt.date)
    sales = read(times[["Time", *LOG]])
    assert_same(sales, WIDE)
    assert not noted(sales, "--date-column")


def test_merged_variants_are_noted_with_the_options_that_part_them(read):
    log = LOG.assign(Size=cycle("small", "large"))
    (note,) = [note for note in read(log).notes if "summed over" in note]
    apart = as_frame(read(log, product_column=re.findall(r"--product-column (\w+)", note)))
    assert apart["Tea / large"].sum() == log.Qty[(log.Item == "Tea") & (log.Size == "large")].sum()


def test_a_dash_is_zero_in_a_file_with_no_zeros(read):
    dashed = WIDE.astype(str).replace("0", " - ").reset_index()
    assert_same(read(dashed), WIDE)
    assert_same(read(dashed.set_index("Date").T.reset_index(names="Item")), WIDE)
    assert read(dashed, blank="missing").histories[1].missing == (WIDE.Scone == 0).sum()


def test_a_dash_is_missing_in_a_file_with_zeros(read):
    both = "rye\n3\n0\n\u2013\n5\n"
    assert read(both).histories[0].sales.tolist() == [3, 0, 5]
    assert read(both, blank="zero").histories[0].sales.tolist() == [3, 0, 0, 5]


def test_a_first_row_of_dashes_is_a_product_with_no_sales(read):
    assert read("Item,Jan,Feb,Mar\nrye,-,-,-\nbun,1,2,-\njam,2,2,1\n").table[0].tolist() == [0] * 3


def test_a_date_on_the_first_row_of_a_day_is_filled_down(read):
    assert_same(read(LONG.assign(Date=LONG.Date.mask(LONG.Date.duplicated()))), WIDE)


def test_a_date_on_the_first_row_of_a_receipt_is_filled_down(read):
    receipt = LOG.groupby([LOG.Date.dt.date, LOG.index // 2]).ngroup()
    days = LOG.Date.dt.date.mask(receipt.duplicated())
    assert_same(read(LOG.assign(Date=days, Receipt=receipt)), WIDE)


def test_a_date_alone_on_a_row_is_filled_down(read):
    blocks = (
        f"{day:%F},,\n" + "".join(f",{item},{count}\n" for item, count in row.items())
        for day, row in WIDE.iterrows()
    )
    assert_same(read("Date,Item,Qty\n" + "".join(blocks) + f",,{LOG.Qty.sum()}\n"), WIDE)


def test_a_date_that_is_just_missing_is_not_filled_in(read):
    for table in WIDE.reset_index(), LONG:
        with pytest.raises(ValueError, match="row 5, column 'Date': the date is empty"):
            read(table.assign(Date=table.Date.mask(table.index == 3)))


@pytest.mark.parametrize("labels", [list(PRICES), [7, 8, 9]])
@pytest.mark.parametrize("ending", ["csv", "xlsx", "frame"])
def test_a_header_may_give_the_store_over_the_item(tmp_path, ending, labels):
    own = WIDE.set_axis(pd.Index(labels, name="item"), axis=1)
    table = source = pd.concat({"North": own, "South": own + 1}, axis=1, names=["store"])
    if ending != "frame":
        source = tmp_path / f"sales.{ending}"
        (table.to_csv if ending == "csv" else table.to_excel)(source)
    expected = table.set_axis([f"{store} / {item}" for store, item in table], axis=1)
    assert_same(read_sales(source), expected)


def test_a_header_may_give_measures_or_years_over_its_last_row(read):
    measures = pd.concat({"Qty": WIDE, "Price": WIDE * 0 + 3, "Sales": WIDE * 3}, axis=1)
    assert_same(read(measures.to_csv()), WIDE.add_prefix("Qty / "))
    months = WIDE.set_axis(pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.strftime("%b")]))
    assert_same(read(months.T.to_csv()), WIDE.set_axis(MONTHS))


@pytest.mark.parametrize("title", ["", "Sales report\n"])
@pytest.mark.parametrize(
    ("mark", "order"), [("", [0, 1, 2]), ("\ufeff", [0, 1, 2]), ("", [2, 0, 1])]
)
def test_files_that_were_joined_read_as_one(read, title, mark, order):
    first, second = LOG[:90].to_csv(index=False), LOG.iloc[90:, order].to_csv(index=False)
    sales = read(mark + title + first + mark + title + second)
    assert_same(sales, WIDE)
    assert noted(sales, "copy of the header")
