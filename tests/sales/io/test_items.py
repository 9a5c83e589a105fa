import numpy as np
import openpyxl
import pytest

from planners.sales.demand.calendar import Calendar
from planners.sales.history import Period
from planners.sales.io.items.reading import read_costs

END = np.datetime64("2025-03-03")
DAYS = Calendar(Period("day"), END, open_weekdays=(0, 1, 2, 3, 4, 5))
WEEKS = Calendar(Period("week"), END)


@pytest.fixture
def read(tmp_path):
    def reader(content, **options):
        (tmp_path / "items.csv").write_text(content, "utf-8")
        return read_costs(tmp_path / "items.csv", **options)

    return reader


@pytest.mark.parametrize(
    ("heading", "cell", "field", "value"),
    [
        ("On hand", "5", "on_hand", 5),
        ("Stock", "2.5", "on_hand", 2.5),
        ("QtyOnHand", '"1,200"', "on_hand", 1200),
        ("Stock (units)", "12 pcs", "on_hand", 12),
        ("On order", "12; 0; 24", "on_order", (12, 0, 24)),
        ("Incoming", '"12,24"', "on_order", (12, 24)),
        ("Pack size", "6", "pack", 6),
        ("Units per case", "6", "pack", 6),
        ("MOQ", "24", "min_order", 24),
        ("Min. order qty", "24", "min_order", 24),
        ("Service level", "95%", "service_level", 0.95),
        ("Service level (%)", "97.5", "service_level", 0.975),
        ("Service level %", "0.95", "service_level", 0.95),
        ("Unit cost ($)", "$1.80", "cost", 1.8),
        ("Cost per unit", "EUR 2", "cost", 2),
        ("Lead time (days)", "3", "lead_time", 3),
        ("Lead time", "2 weeks", "lead_time", 12),
        ("Perishable?", "Yes", "perishable", True),
    ],
)
def test_headings_and_cells_are_read_as_people_write_them(read, heading, cell, field, value):
    assert read(f"SKU,{heading}\n007,{cell}\n", calendar=DAYS).terms == {"007": {field: value}}


@pytest.mark.parametrize("heading", ["Cost per case", "Stock value", "Stock (cases)", "Holding %"])
def test_a_heading_that_means_something_else_is_not_used(read, heading):
    items = read(f"product,price,{heading}\ntea,3,9\n")
    assert items.terms == {"tea": {"price": 3}}
    assert f"Not used: column {heading!r}" in items.notes[0]


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("rye,lots,,", "row 3, column 'Stock': 'lots' is not a number"),
        ("rye,-2,,", "negative"),
        ("rye,5%,,", "not a plain number"),
        ("rye,1,95,", "write 0.95 or 95%"),
        ("rye,1,,10", "this is 1.43 of them; give a whole number of weeks"),
        ("rye,1,,7,9", "needs quotes"),
        ("rye,1,,\nRye,2,,", "rows 3 and 4 both list it"),
    ],
)
def test_a_bad_row_loses_only_its_product(read, row, fault):
    items = read(f"Item,Stock,Service level,Lead time (days)\ntea,4,,14\n{row}\n", calendar=WEEKS)
    assert items.terms == {"tea": {"on_hand": 4, "lead_time": 2}}
    assert fault in items.faults["rye"]


def test_the_products_are_in_the_column_that_matches_the_sales(read):
    content = (
        "Stock list,,,\nStore,SKU,Description,Stock\nNorth,A1,tea,4\n---,---,---,---\nTotal,,,4\n"
    )
    for name in "a1", "tea", "north / tea":
        assert read(content, products=[name]).terms == {name: {"on_hand": 4}}


def test_a_header_that_is_repeated_on_each_page_is_skipped(read):
    assert list(read("SKU,Stock\ntea,1\nSKU,Stock\nrye,2\n").names) == ["tea", "rye"]


def test_two_headings_for_one_thing_are_refused_unless_one_is_its_own_name(read):
    assert read("product,Stock,on_hand\ntea,1,2\n").terms == {"tea": {"on_hand": 2}}
    with pytest.raises(ValueError, match="'Stock' and 'Inventory' both give on_hand"):
        read("product,Stock,Inventory\ntea,1,2\n")


@pytest.mark.parametrize("dash", ["-", "\u2013", "\u2014", "\u2212"])
def test_a_lone_dash_is_a_blank_cell(read, dash):
    assert read(f"product,price,cost\ntea,3,{dash}\n").terms == {"tea": {"price": 3}}


def test_a_workbook_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["SKU", "Price", "Service level", "Perishable"])
    book.active.append([1001, 1.125, 0.95, True])
    book.save(tmp_path / "items.xlsx")
    terms = {"price": 1.125, "service_level": 0.95, "perishable": True}
    assert read_costs(tmp_path / "items.xlsx").terms == {"1001": terms}
