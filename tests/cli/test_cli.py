import csv
import json
import os
from html.parser import HTMLParser
from pathlib import Path

import pytest

from tests.helpers import shared

PLAN = "plan sales.csv --price 10 --cost 5 --holding-cost 1"


@pytest.mark.slow
def test_the_main_job_prints_a_usable_plan(prmdp):
    out, _ = prmdp(
        f"plan {shared('data/yaz.csv')} --column fish --price 10 --cost 5 --holding-cost 1"
    )
    for phrase in "Order up to 7.", "Guaranteed profit", "Expected profit", "It assumes":
        assert phrase in out


@pytest.mark.slow
def test_the_demo_says_that_its_sales_are_generated(prmdp):
    out, _ = prmdp("demo")
    assert out.startswith("Generated sales")
    assert "Order for Monday 2025-05-26" in out


def test_json_is_all_that_is_on_standard_output(prmdp):
    out, err = prmdp(f"{PLAN} --json --demand poisson")
    result = json.loads(out)
    assert (result["format"], [p["name"] for p in result["products"]]) == (
        1,
        ["oat_milk", "bread", "candles"],
    )
    bread = result["products"][1]
    assert set(bread) == {
        "name", "periods", "missing", "sold_out", "mean", "demand", "capacity", "perishable",
        "lead_time", "discount", "alpha", "caution", "theta", "order", "guarantee", "expected",
        "guarantee_per_period", "expected_per_period", "warnings",
    }  # fmt: skip
    assert len(bread["order"]) == len(bread["guarantee"]) == bread["capacity"] + 1
    assert "bread: The sales are over-dispersed" in err


@pytest.mark.slow
def test_a_lead_time_lists_the_orders_on_their_way(prmdp):
    out, _ = prmdp(f"{PLAN} --column candles --lead-time 2 --season weekday --output plan.csv")
    rows = list(csv.DictReader(Path("plan.csv").read_text().splitlines()))
    monday = {
        (row["stock"], row["on_the_way"]): int(row["order"])
        for row in rows
        if row["weekday"] == "Monday"
    }
    assert monday["0", "0"] > monday["0", "2"]
    assert "Monday: " in out


def test_costs_by_product_and_a_bad_product(prmdp):
    Path("costs.csv").write_text("product,price,cost\nBread,2,1\noat_milk,1,3\n")
    out, err = prmdp("plan sales.csv --costs costs.csv --json --output plan.json", code=2)
    result = json.loads(out)
    assert [p["order"][0] > 0 for p in result["products"]] == [False, True]
    assert "error: candles: costs.csv does not give" in err
    assert json.loads(Path("plan.json").read_text()) == result


@pytest.mark.slow
def test_a_name_stays_text_in_the_terminal_the_page_and_a_spreadsheet(prmdp):
    name = "=1+1;<script>x</script>[red]\x1b[2J{{7*7}}"
    Path("odd.csv").write_text(f"{name},b\n3,1\n4,2\n5,0\n")
    out, err = prmdp("plan odd.csv --price 2 --cost 1 --output plan.csv --report plan.html")
    shown = name.replace("\x1b", "\\x1b")
    assert shown in out
    assert "\x1b" not in out + err
    assert list(csv.reader(Path("plan.csv").read_text().splitlines()))[1][0] == "'" + shown

    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), words.append
    parser.feed(Path("plan.html").read_text())
    assert (tags.count("svg"), {"script", "link", "img"} & set(tags)) == (6, set())
    assert shown in words


def test_both_options_for_sold_out_days_raise_the_estimate_alike(prmdp):
    days = [f"tea,{min(x, 5)},5,{'yes' if x >= 5 else 'no'}" for x in (2, 7, 4, 9, 1, 6, 3, 4) * 4]
    Path("sales.csv").write_text("\n".join(["item,sold,stock,out", *days]))
    plain, by_stock, by_flag = (
        json.loads(prmdp(f"{PLAN} --product-column item --column sold --json {more}")[0])[
            "products"
        ]
        for more in ("", "--stock-column stock", "--sold-out-column out")
    )
    assert by_stock == by_flag
    assert (by_stock[0]["name"], by_stock[0]["sold_out"]) == ("tea", 12)
    assert by_stock[0]["theta"][0] > plain[0]["mean"]


@pytest.mark.slow
def test_a_scheduler_does_the_work_and_the_json_is_the_same(prmdp):
    from distributed import LocalCluster

    lines = PLAN, PLAN.replace("plan", "order")
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        address = cluster.scheduler_address
        remote = [prmdp(f"{line} --json --scheduler {address}")[0] for line in lines]
        assert cluster.scheduler.n_tasks > 0
    assert remote == [prmdp(f"{line} --json --jobs 1")[0] for line in lines]


@pytest.mark.parametrize("name", ["plan.csv", "plan.json"])
def test_a_failed_write_leaves_the_old_output(prmdp, monkeypatch, name):
    def full(_):
        raise OSError("the disk is full")

    Path(name).write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert "the disk is full" in prmdp(f"{PLAN} --output {name}", 2)[1]
    assert Path(name).read_text() == "old"
    assert sorted(os.listdir()) == [name, "sales.csv"]


@pytest.mark.slow
def test_backtest(prmdp):
    line = "backtest sales.csv --price 10 --cost 5 --perishable --train 28 --test 14"
    result = json.loads(prmdp(f"{line} --json --plot plot.png")[0])
    assert (result["format"], result["windows"], set(result["robust"])) == (
        1,
        12,
        {"promised", "earned", "kept"},
    )
    assert result["robust"]["promised"] < result["nominal"]["promised"]
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
    assert f"{result['empirical']['earned']:.2f}" in prmdp(f"{line} --output windows.csv")[0]
    assert len(Path("windows.csv").read_text().splitlines()) == 1 + 12 * 5


@pytest.mark.slow
def test_compare_with_a_lead_time_and_an_agent(prmdp):
    line = "compare --capacity 16 --lead-time 2 --theta 3 --seeds 1"
    rows = json.loads(prmdp(f"{line} --agents ppo-sampled --steps 2000 --json --plot plot.png")[0])[
        "policies"
    ]
    assert [row["policy"] for row in rows] == [
        "robust",
        "robust chi2",
        "nominal",
        "base stock",
        "(s, S)",
        "ppo-sampled",
        "optimum",
    ]
    assert max(rows, key=lambda row: row["true_value"])["regret"] == pytest.approx(0, abs=1e-5)
    assert prmdp("compare --capacity 2 --agents none --per-pair --csv")[0].startswith(
        "policy,seeds,promise"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan none.csv --price 1 --cost 1", "none.csv: No such file"),
        ("plan sales.csv --price 1", "--price and --cost are needed"),
        ("plan sales.csv --price nan --cost 1", "price must be finite"),
        ("plan sales.csv --price 1 --cost 0", "--capacity"),
        (f"{PLAN} --column jam", "no column 'jam'"),
        (f"{PLAN} --discount 1", "discount"),
        (f"{PLAN} --demand normal", "'normal'"),
        (f"{PLAN} --demand binomial", "needs --capacity"),
        (f"{PLAN} --capacity 1000000", "between 0 and 5000"),
        (f"{PLAN} --lead-time 20 --column bread", "too large"),
        (f"{PLAN} --output sales.csv", "would be overwritten"),
        (f"{PLAN} --output none/plan.csv", "cannot be written"),
        (f"{PLAN} --jobs 0", "--jobs"),
        ("backtest sales.csv --price 2 --cost 1 --train 80", "needs train + test = 108"),
        ("backtest sales.csv --price 2 --cost 1 --plot a.txt", "file ending"),
        ("compare --agents sac", "'sac'"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(prmdp, line, message):
    out, err = prmdp(line, code=2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
