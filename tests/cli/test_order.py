import csv
import json
import re
import shutil
from pathlib import Path

import openpyxl
import pytest

from planners.display import text
from planners.sales import Terms, order_product, read_sales
from tests.helpers import ROOT, shared

ORDER = "order sales.csv --price 10 --cost 5"
ITEMS = "order sales.csv --items items.csv"
UGLY = re.compile(
    r"\de[+-]\d|-0\.0+(?!\d)|(?<![\d.,])1 (period|day|week|month|product|row|window)s|\bnan\b"
)


@pytest.fixture(autouse=True)
def items(prmdp):
    shutil.copy(ROOT / "planners/cli/generated_items.csv", "items.csv")


def result_of(prmdp, line, code=0):
    return json.loads(prmdp(f"{line} --json", code)[0])


@pytest.mark.slow
def test_the_options_reach_the_order(prmdp):
    options = (
        "--column oat_milk --holding-cost 0.1 --lead-time 3 --review-period 2 --shelf-life 9 "
        "--on-hand 4 --on-order 0,6,0 --pack 6 --min-order 12 --service-level 0.95 --horizon 14"
    )
    terms = Terms(
        *(10, 5, 0.1),
        **{"lead_time": 3, "review_period": 2, "shelf_life": 9, "on_hand": 4, "horizon": 14},
        **{"on_order": [0, 6, 0], "pack": 6, "min_order": 12, "service_level": 0.95},
    )
    direct = order_product(read_sales("sales.csv", ["oat_milk"]).histories[0], terms)
    result = result_of(prmdp, f"{ORDER} {options}")
    assert result["products"] == [direct]
    assert (result["format"], result["date"], result["errors"]) == (1, "2025-05-26", [])
    assert result["total_cost"] == 5 * direct["order"] >= 60


@pytest.mark.slow
def test_two_processes_give_the_same_result(prmdp):
    assert result_of(prmdp, f"{ITEMS} --jobs 2") == result_of(prmdp, f"{ITEMS} --jobs 1")


@pytest.mark.slow
def test_the_terminal_the_csv_and_the_workbook_show_the_jsons_figures(prmdp):
    result = result_of(prmdp, f"{ITEMS} --output order.csv")
    out, _ = prmdp(f"{ITEMS} --output order.xlsx")
    book = openpyxl.load_workbook("order.xlsx")
    header, *cells = book["Order"].values
    with open("order.csv", newline="") as stream:
        tables = list(csv.DictReader(stream)), [dict(zip(header, r, strict=True)) for r in cells]
    for *rows, total in tables:
        for row, product in zip(rows, result["products"], strict=True):
            for name in "order", "on_hand", "on_order", "expected", "floor", "fill_rate":
                assert float(row[name]) == pytest.approx(product[name], abs=0.005)
            assert re.search(
                rf"\n{row['product']} +{product['order']} .* {product['floor']:.2f}", out
            )
        assert (total["product"], float(total["value"])) == ("Total", result["total_cost"])
    assert (book["Order"].freeze_panes, book["Order"]["C2"].number_format) == ("B2", "#,##0.00")
    assert "calibrated, not proven" in " ".join(out.split())
    assert "calibrated, not proven" in str(list(book["Notes"].values))


def test_names_stay_text_in_a_workbook(prmdp):
    names = ["=1+1", "007", "bell\x07"]
    rows = [f"2025-03-0{day},{name},{day}" for day in range(1, 9) for name in names]
    Path("sales.csv").write_text("\n".join(["date,product,sales", *rows]))
    prmdp(f"{ORDER} --perishable --output order.xlsx")
    cells = openpyxl.load_workbook("order.xlsx")["Order"]["A"][1:4]
    assert [cell.value for cell in cells] == ["=1+1", "007", "bell\\x07"]
    assert {cell.data_type for cell in cells} == {"s"}


def test_items_and_sales_that_do_not_match_are_said_and_a_bad_row_loses_no_other(prmdp):
    Path("items.csv").write_text("SKU,Stock,Pack size\nbread,2,12\ncandles,many,\njam,1,1\n")
    result = result_of(prmdp, f"{ITEMS} --price 10 --cost 5 --perishable", code=2)
    assert [(p["name"], p["on_hand"]) for p in result["products"]] == [
        ("oat_milk", 0),
        ("bread", 2),
    ]
    assert result["products"][1]["order"] in (12, 24)
    assert "row 3, column 'Stock'" in result["errors"][0]["error"]
    for phrase in "does not list 'oat_milk'", "lists 'jam', for which no sales":
        assert phrase in " ".join(result["notes"])


def test_a_listed_fractional_column_is_an_error_unless_others_were_chosen(prmdp):
    rows = [f"2025-03-0{day},{day},{day}.5" for day in range(1, 9)]
    Path("sales.csv").write_text("\n".join(["date,bread,flour", *rows]))
    Path("items.csv").write_text("product,price,cost\nbread,2,1\nFlour,2,1\njam,2,1\n")
    (error,) = result_of(prmdp, ITEMS, code=2)["errors"]
    assert error["name"] == "flour"
    assert "--unit" in error["error"]
    assert "no sales" not in " ".join(result_of(prmdp, f"{ITEMS} --column bread")["notes"])


def test_only_a_discount_that_is_given_replaces_the_daily_interest(prmdp):
    for option, discount in ("", 0.999), ("--discount 0.99", 0.99):
        (product,) = result_of(prmdp, f"{ORDER} --column bread {option}")["products"]
        assert product["terms"]["discount"] == discount


def test_a_shelf_life_in_the_items_wins_over_perishable(prmdp):
    Path("items.csv").write_text("product,Perishable,Shelf life\nbread,yes,3\ncandles,no,\n")
    result = result_of(prmdp, f"{ITEMS} --price 10 --cost 5 --perishable --salvage 1")
    terms = [(p["terms"]["shelf_life"], p["terms"]["salvage"]) for p in result["products"]]
    assert terms == [(1, 1), (3, 1), (None, 0)]


def test_a_plan_names_the_columns_that_it_does_not_use(prmdp):
    _, err = prmdp("plan sales.csv --column bread --items items.csv")
    assert "only by `prmdp order`: column 'shelf_life', 'on_hand', 'on_order', 'pack'" in err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "code", "phrase"),
    [
        ("--service-level 95", 2, "pass --service-level 0.95"),
        ("--on-order soon", 2, "a list such as 12,0,24"),
        ("--output order.pdf", 2, ".xlsx"),
        ("--season weekday", 0, "--season has no effect"),
        ("--discount 0.9", 0, "--discount has no effect"),
        ("--pack 6 --min-order 4", 0, "--min-order has no effect"),
        ("--items items.csv", 0, "--price has no effect"),
        ("--on-hand 3", 0, "taken for each of 3 products"),
        ("--lead-time 2 --on-order 1,200", 0, "read as a list"),
    ],
)
def test_an_option_that_is_wrong_or_idle_is_said(prmdp, options, code, phrase):
    assert phrase in prmdp(f"{ORDER} --perishable {options}", code)[1]


@pytest.mark.slow
def test_many_products_stay_readable(prmdp):
    rows = [f"2025-03-0{day},item {i},{20 + day}" for day in range(1, 4) for i in range(240)]
    Path("sales.csv").write_text("\n".join(["date,product,sales", *rows]))
    listed = [f"item {i},10,5" for i in range(210)]
    Path("items.csv").write_text("\n".join(["product,price,cost", *listed]))
    out, err = prmdp(f"{ITEMS} --perishable --jobs 1 --report order.html", code=2)
    assert len(out.splitlines()) < 210 + 25
    assert len(err.splitlines()) <= 10
    page = Path("order.html").read_text("utf-8")
    assert page.count('role="img"') == 200
    assert "Only the first 200 of 210 products have charts" in page


@pytest.mark.slow
@pytest.mark.parametrize("sales", [[0] * 60 + [1] + [0] * 60, [1180, 1210, 1195], [1], [0, 0]])
@pytest.mark.parametrize(
    "command",
    [
        "read",
        "plan --price 3 --cost 2 --holding-cost 0.00001 --perishable --report out.html",
        "order --price 3 --cost 2 --order-cost 1e-5 --lead-time 1 --horizon 1 --report out.html",
        "order --price 3e-5 --cost 2e-5 --perishable --shortage-cost 0.0001 --report out.html",
    ],
)
def test_no_figure_has_an_exponent_a_negative_zero_or_a_wrong_plural(prmdp, command, sales):
    Path("sales.csv").write_text("\n".join(["tea", *map(str, sales)]))
    shown = "".join(prmdp(f"{command} sales.csv --output out.csv")) + Path("out.csv").read_text()
    if "--report" in command:
        shown += re.sub(r"<[^>]*>", " ", Path("out.html").read_text("utf-8"))
    assert not UGLY.search(shown)


def test_csv_spells_out_small_and_large_numbers():
    assert text.to_csv([{"a": -1.9e-05, "b": 1e16, "c": -0.0}]).split()[1] == (
        "-0.000019,10000000000000000,0.0"
    )


def test_the_shared_stock_list_is_heeded(prmdp):
    sales, items = shared("cases/sales/10_plain.csv"), shared("cases/sales/11_costs_with_stock.csv")
    [product] = result_of(prmdp, f"order {sales} --costs {items}")["products"]
    assert (product["order"], product["on_hand"]) == (24, 5)
    assert product["fill_rate"] >= 0.95


def test_weeks_that_are_dated_by_their_end_are_named_so(prmdp):
    rows = [f"2025-03-{day:02},{20 + day % 3}" for day in (2, 9, 16, 23)]
    Path("weeks.csv").write_text("\n".join(["Week ending,tea", *rows]))
    text = prmdp("order weeks.csv --price 3 --cost 1 --perishable --lead-time 1")[0]
    assert "Order for the week ending 2025-03-30." in text
    assert "arrives in the week ending 2025-04-06." in " ".join(text.split())
