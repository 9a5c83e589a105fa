"""Outputs overwrite nothing that is in use, and keep products' names."""

import csv
import gc
import os
import sys
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

from planners.display import text
from planners.sales import read_sales
from planners.sales.io.formats import sheets

COSTS = "--price 3 --cost 1 --perishable --jobs 1"
COMMANDS = ["read", f"order {COSTS}", f"plan {COSTS}", f"backtest {COSTS}"]
NAMES = ["screws_x1000_box", "a_x005F_x0041_", "-20% bread", "+plus", "=1+1", "'=1+1", "'tis", "茶"]


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_output_linked_to_the_input_is_refused(prmdp, command, link):
    link("sales.csv", "other.csv")
    assert "would be overwritten" in prmdp(f"{command} sales.csv --output other.csv", 2)[1]


@pytest.mark.parametrize(
    "command", [*(f"{command} -" for command in COMMANDS), "order other.csv --items -"]
)
def test_the_file_on_standard_input_is_not_overwritten(prmdp, monkeypatch, command):
    before = Path("sales.csv").read_bytes()
    with open("sales.csv") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert "would be overwritten" in prmdp(f"{command} --output sales.csv", 2)[1]
    assert Path("sales.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("redirected", "message"), [("sales.csv", "into an input"), ("out.csv", "would be overwritten")]
)
def test_standard_output_counts_as_an_output(prmdp, monkeypatch, redirected, message):
    with open(redirected, "a") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        assert message in prmdp("read sales.csv --output out.csv", 2)[1]


@pytest.mark.parametrize(
    "command",
    [
        *(f"{command} sales.csv" for command in COMMANDS),
        "read sales.csv --output wrong.ending",
        "order other.csv --items sales.csv",
    ],
)
def test_nothing_is_written_to_standard_error_if_it_is_an_input(prmdp, monkeypatch, command):
    before = Path("sales.csv").read_bytes()
    with open("sales.csv", "a") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        prmdp(command, 2)
    assert Path("sales.csv").read_bytes() == before


def test_two_outputs_that_lead_to_one_new_file_are_refused(prmdp):
    os.symlink("out.csv", "page.html")
    line = f"order sales.csv {COSTS} --output out.csv --report page.html"
    assert "would be overwritten" in prmdp(line, 2)[1]


def test_names_that_differ_in_case_clash_only_where_the_file_system_ignores_it(prmdp):
    ignores_case = Path("SALES.CSV").exists()
    prmdp("read sales.csv --output Sales.csv", 2 * ignores_case)
    prmdp(f"order sales.csv {COSTS} --output out.csv --report OUT.csv", 2 * ignores_case)


@pytest.fixture
def odd_names(prmdp):
    rows = [(f"2025-03-0{day}", name, day) for name in NAMES for day in range(1, 9)]
    with open("sales.csv", "w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows([("date", "product", "sales"), *rows])


@pytest.mark.usefixtures("odd_names")
def test_names_come_back_from_the_clean_table(prmdp):
    prmdp("read sales.csv --output clean.csv")
    assert [history.name for history in read_sales("clean.csv").histories] == NAMES
    rows = csv.DictReader(Path("clean.csv").read_text("utf-8-sig").splitlines())
    assert not any(row["product"].startswith(("=", "+", "-", "@")) for row in rows)


def test_a_lone_product_keeps_its_name_in_the_clean_table(prmdp):
    prmdp("read sales.csv --column bread --output clean.csv")
    assert [history.name for history in read_sales("clean.csv").histories] == ["bread"]


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_workbook_on_a_full_disk_gives_one_error_and_no_traceback(prmdp):
    os.symlink("/dev/full", "order.xlsx")
    _, err = prmdp(f"order sales.csv {COSTS} --output order.xlsx", 2)
    gc.collect()
    assert err.endswith("error: order.xlsx was not written: No space left on device\n")


@pytest.mark.slow
@pytest.mark.usefixtures("odd_names")
@pytest.mark.parametrize("path", ["order.csv", "order.xlsx"])
def test_names_come_back_from_an_order(prmdp, path):
    prmdp(f"order sales.csv {COSTS} --output {path}")
    assert [row[0] for _, row in sheets.read(path).rows()][1 : len(NAMES) + 1] == NAMES


@pytest.mark.usefixtures("odd_names")
def test_another_reader_finds_the_same_names_in_a_workbook(prmdp):
    prmdp(f"order sales.csv {COSTS} --output order.xlsx")
    rows = CalamineWorkbook.from_path("order.xlsx").get_sheet_by_index(0).to_python()
    assert [row[0] for row in rows[1:-1]] == NAMES


def test_a_table_aligns_wide_and_combining_characters():
    rows = [["抹茶", "1"], ["e\u0301clair", "22"]]
    assert text.table(["product", "n"], rows) == "product   n\n抹茶      1\ne\u0301clair   22"


def test_a_very_long_name_is_shown_whole_and_pads_no_other_row():
    lines = text.table(["product", "n"], [["L" * 500, "1"], ["rye", "2"]]).splitlines()
    assert lines == ["product  n", "L" * 500 + "  1", "rye      2"]
