"""Each column of a file has one role."""

import json

import numpy as np
import pandas as pd
import pytest

from planners.sales import read_sales
from tests.helpers import shared

DAYS = pd.date_range("2024-01-01", periods=12, name="date")
COUNTS, FLAGS = [7, 3, 9, 4] * 3, [0, 0, 1] * 4


def roles(sales):
    return {column.name: column.role for column in sales.columns}


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("PROMO_TEA_1", FLAGS, "a flag"),
        ("Bank holiday", FLAGS, "a flag"),
        ("Day of the week (1 = Monday)", DAYS.day_of_week + 1, "a part of the date"),
        ("Month\uff081 to 12\uff09", DAYS.month, "a part of the date"),
        ("Max temp (°C)", COUNTS, "the weather"),
        ("precip_mm", COUNTS, "the weather"),
    ],
)
def test_flags_calendar_parts_and_weather_are_not_products(name, values, reason):
    sales = read_sales(pd.DataFrame({"tea": COUNTS, name: values}, DAYS))
    assert sales.columns == [
        ("date", "time", None),
        ("tea", "sales", None),
        (name, "unused", reason),
    ]


def test_products_may_be_named_like_weather_or_offers():
    table = pd.DataFrame({"Rain hat": COUNTS, "Meal deal": COUNTS[::-1], "Vase": FLAGS}, DAYS)
    assert [history.name for history in read_sales(table).histories] == list(table)


@pytest.mark.parametrize("name", ["Holiday hamper", "Promo box", "Event cake", "payday"])
def test_a_slow_product_is_kept_with_a_note(name):
    sales = read_sales(pd.DataFrame({"Lunch box": COUNTS, name: FLAGS}, DAYS))
    assert roles(sales)[name] == "sales"
    assert any(f"like a flag: column {name!r}" in note for note in sales.notes)


def test_the_note_on_a_dropped_flag_names_the_option_that_keeps_it():
    (note,) = read_sales(pd.DataFrame({"tea": COUNTS, "Bank holiday": FLAGS}, DAYS)).notes
    assert "--column" in note


@pytest.mark.parametrize("flags", [FLAGS, np.where(FLAGS, "Yes", "No")])
def test_promotion_flags_point_to_the_calendar_option(flags):
    sales = read_sales(pd.DataFrame({"item": "tea", "qty": COUNTS, "On promo": flags}, DAYS))
    assert any("'On promo'" in note and "--calendar" in note for note in sales.notes)


def test_an_unknown_column_of_numbers_is_noted():
    table = pd.DataFrame(
        {"item": ["tea", "jam"] * 6, "qty": COUNTS, "facings": 2}, DAYS[:6].repeat(2)
    )
    sales = read_sales(table)
    assert roles(sales) == {"date": "time", "item": "product", "qty": "sales", "facings": "unused"}
    assert "'facings'" in sales.notes[0]


def test_a_column_that_sums_the_others_is_unused():
    table = pd.DataFrame({"tea": COUNTS, "jam": range(12)}, DAYS)
    assert roles(read_sales(table.assign(both=table.tea + table.jam)))["both"] == "unused"


@pytest.mark.parametrize("code", ["Item ref", "Kennung"])
def test_a_code_names_the_products_where_descriptions_repeat(code):
    table = {code: [1, 2, 3], "Description": ["bolt", "bolt", "nut"], "2024-01": 4, "2024-02": 5}
    assert [history.name for history in read_sales(pd.DataFrame(table)).histories] == list("123")


def test_a_closing_code_fence_is_not_a_product(tmp_path):
    (tmp_path / "pasted.csv").write_text("```csv\nItem,JAN24,FEB24\ntea,3,4\njam,5,6\n```\n")
    sales = read_sales(tmp_path / "pasted.csv")
    assert (sales.table.tolist(), sales.errors) == ([[3, 4], [5, 6]], [])


def test_remarks_beside_a_grid_of_weekdays_do_not_name_products():
    days = dict.fromkeys(["Mon", "Tue", "Wed", "Thu"], 4)
    grid = pd.DataFrame({"Week": DAYS[::7], **days, "Notes": ["fair", None]})
    assert roles(read_sales(grid))["Notes"] == "unused"


def test_totals_by_product_are_refused_even_if_a_product_is_repeated():
    menu = pd.DataFrame({"Item": ["pie", "pie", "tea", "jam", "bun"], "Quantity": [3, 9, 4, 7, 5]})
    with pytest.raises(ValueError, match="no history; export the sales by day"):
        read_sales(menu)


def test_rows_that_may_be_products_are_not_taken_for_periods():
    table = pd.DataFrame({"Category": ["tea", "jam"], "Spring": [3, 4], "Summer": [5, 6]})
    with pytest.raises(ValueError, match=r"--layout rows.*--layout wide"):
        read_sales(table)
    assert read_sales(table, layout="rows").table.tolist() == [[3, 5], [4, 6]]


def test_an_id_with_one_row_in_every_period_names_the_product():
    table = {"week": [1, 1, 2, 2], "meal_id": [71, 85] * 2, "num_orders": [3, 9, 4, 7]}
    assert read_sales(pd.DataFrame(table)).table.tolist() == [[3, 4], [9, 7]]


def test_a_number_that_is_fixed_per_product_is_not_its_sales():
    table = {"Commodity": ["tea", "jam"] * 6, "VALUE": COUNTS, "DECIMALS": 0}
    assert roles(read_sales(pd.DataFrame(table, DAYS[:6].repeat(2))))["VALUE"] == "sales"


def test_returns_beside_one_product_are_not_also_called_unused():
    sales = read_sales(pd.DataFrame({"Qty": COUNTS, "Returns": [0, 2] * 6}, DAYS))
    assert (sales.table.sum(), roles(sales)["Returns"]) == (sum(COUNTS) - 12, "sales")
    assert len(sales.notes) == 1


def test_the_shared_sheets_give_their_known_totals():
    for name, answer in json.loads(shared("cases/sheets/answers.json").read_text()).items():
        if "refusal" in answer:
            with pytest.raises(ValueError, match=r"^the sheets .* --sheet|no history"):
                read_sales(shared(f"cases/sheets/{name}"))
        else:
            sales = read_sales(shared(f"cases/sheets/{name}"))
            assert {history.name: history.sales.sum() for history in sales.histories} == answer
