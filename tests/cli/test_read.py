"""`prmdp read`, and the reading options of the commands that plan."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from planners.sales.notices import Notice
from planners.sales.reports import messages, plan_text

COSTS = "--price 10 --cost 5 --holding-cost 0.5 --jobs 1"
LOG = """Date,Receipt,Item,Price
2024-03-04 09:10,101,rye,2.5
2024-03-04 09:10,101,=tart,4.5
2024-03-04 11:45,102,rye,2.5
2024-03-05 08:02,103,rye,2.5
2024-03-06 16:30,104,=tart,4.5
"""


def write(name, **columns):
    days = pd.date_range("2024-01-01", periods=len(next(iter(columns.values()))), name="date")
    pd.DataFrame(columns, days).to_csv(name)


def test_read_gives_all_that_was_understood(prmdp):
    Path("till.csv").write_text(LOG)
    found = json.loads(prmdp("read till.csv --json")[0])
    assert (found["format"], found["layout"]) == (1, "transactions")
    assert found["dates"] == ["2024-03-04", "2024-03-05", "2024-03-06"]
    assert found["products"] == [
        {"name": "rye", "sales": [2, 1, 0]},
        {"name": "=tart", "sales": [1, 0, 1]},
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["read", f"plan {COSTS}", f"backtest {COSTS} --train 2 --test 1"]
)
def test_every_run_opens_with_what_was_read(prmdp, command):
    Path("till.csv").write_text(LOG)
    first = prmdp(f"{command} till.csv")[0].splitlines()[0]
    assert first.startswith("Read 2 products over 3 days from 2024-03-04 to 2024-03-06: trans")
    assert "product in 'Item'" in first


def test_read_shows_the_role_of_every_column(prmdp):
    Path("till.csv").write_text(LOG)
    assert "  time: 'Date'\n  product: 'Item'\n  unused (" in prmdp("read till.csv")[0]
    columns = json.loads(prmdp("read till.csv --json")[0])["columns"]
    assert [column["role"] for column in columns] == ["time", "unused", "product", "unused"]


def test_the_clean_table_reads_back_the_same(prmdp):
    write("own.csv", price=[3, None, 0, 4], bun=[1, 2, 3, 4])
    first = json.loads(prmdp("read own.csv --column price --column bun --json --output c.csv")[0])
    assert first["products"][0]["sales"] == [3, None, 0, 4]
    again = json.loads(prmdp("read c.csv --json")[0])
    assert (again["dates"], again["products"]) == (first["dates"], first["products"])


@pytest.mark.slow
@pytest.mark.parametrize("unit", [0.25, 100])
def test_a_plan_in_lots_is_that_of_the_counts_at_the_price_of_a_lot(prmdp, unit):
    counts = np.random.default_rng(0).poisson(6, 30)
    write("lots.csv", rye=counts)
    write("units.csv", rye=counts * unit)
    dear = f"--price {10 * unit} --cost {5 * unit} --holding-cost {0.5 * unit} --order-cost 2"
    (plain,) = json.loads(prmdp(f"plan lots.csv {dear} --json")[0])["products"]
    command = f"plan units.csv {COSTS} --order-cost 2 --unit {unit}"
    (scaled,) = json.loads(prmdp(f"{command} --json")[0])["products"]
    assert scaled["order"] == [order * unit for order in plain["order"]]
    assert scaled["guarantee"] == plain["guarantee"]
    assert f"Order up to {scaled['order'][0]:,g}" in prmdp(command)[0]
    assert (
        json.loads(prmdp(f"{command} --capacity 200 --json")[0])["products"][0]["capacity"] == 200
    )


@pytest.mark.slow
@pytest.mark.parametrize("sales", [[7300, 8100, 6900, 7750] * 3, [2.33, 4.5, 3.25, 3.67] * 3])
def test_the_refusal_of_a_volume_names_a_unit_that_works(prmdp, sales):
    write("own.csv", syrup=sales)
    advice = re.search(r"--unit [\d.]+", prmdp(f"plan own.csv {COSTS} --perishable", code=2)[1])[0]
    (product,) = json.loads(prmdp(f"plan own.csv {COSTS} --perishable {advice} --json")[0])[
        "products"
    ]
    assert 0.8 * min(sales) < product["order"][0] < max(sales)


def test_the_warning_of_a_late_launch_gives_the_option_that_starts_there(prmdp):
    write("own.csv", rye=[0] * 42 + [11, 13, 12, 10] * 7)
    assert "--since 2024-02-12" in prmdp(f"plan own.csv {COSTS} --perishable")[1]
    assert "mean sales 11.50" in prmdp(f"plan own.csv {COSTS} --since 2024-02-12")[0]


@pytest.mark.slow
def test_a_weekday_that_nearly_always_sold_out_is_named_and_gets_no_huge_order(prmdp):
    out = np.arange(28) % 7 == 1
    out[1] = False
    write("own.csv", sales=np.random.default_rng(0).integers(1, 9, 28), out=out.astype(int))
    command = "--column sales --sold-out-column out --shortage-cost 2 --season weekday --json"
    (product,) = json.loads(prmdp(f"plan own.csv {COSTS} {command}")[0])["products"]
    assert any(warning.startswith("Too few Tuesdays") for warning in product["warnings"])
    assert product["capacity"] <= 27


def test_many_warnings_of_one_kind_take_a_few_lines():
    ended = [(f"p{i}", f"Its records end at period {i}.") for i in range(200)]
    lines = messages.grouped([*ended, ("rye", "The price is too low.")])
    assert len(lines) == 5
    assert "and 192 more" in lines[3]


def test_notices_are_grouped_by_kind_whatever_their_wording():
    reworded = [(name, Notice("ended", f"{name} has ended.")) for name in "abcdefgh"]
    assert len(messages.grouped(reworded)) == 4


def test_different_errors_that_begin_alike_are_all_shown():
    errors = [(name, f"the value in row 3 is {name}") for name in "abcdefgh"]
    assert len(messages.grouped(errors)) == 8


@pytest.mark.parametrize(
    ("amount", "shown"), [(-1.8e-5, "0.00"), (0.0123, "0.012"), (1180.0, "1,180.00")]
)
def test_money_has_no_exponent(amount, shown):
    assert plan_text.money(amount) == shown


def test_a_plan_that_orders_nothing_guarantees_exactly_nothing(prmdp):
    write("own.csv", whistle=[0] * 60 + [1] + [0] * 60)
    out, _ = prmdp("plan own.csv --price 300 --cost 200 --holding-cost 10")
    assert "Guaranteed profit: 0.00 per period (0.00 in all)" in out
