"""Formulas, error values and date systems."""

import datetime
import zipfile

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

from planners.sales import read_sales
from planners.sales.io.items.reading import read_costs

FAULTS = [("=1+1", "formula with no stored value"), ("#DIV/0!", "error value"), ("#REF!", "error")]


@pytest.fixture
def save(tmp_path):
    def write(rows, stored=None, epoch=None):
        """`stored` replaces the XML of the cells whose formula is =1+1."""
        book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
        book.epoch = epoch or book.epoch
        for row in rows:
            book.active.append(row)
        book.save(path)
        if stored:
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name) for name in archive.namelist()}
            with zipfile.ZipFile(path, "w") as archive:
                for name, data in parts.items():
                    data = data.replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
                    archive.writestr(name, data.replace(b"><f>1+1</f><v></v>", stored))
        return path

    return write


def table():
    days = [[datetime.date(2024, 1, day), day, "no"] for day in range(1, 7)]
    return [["date", "tea", "out"], *days]


def complaint(path, **options):
    try:
        return " ".join(why for _, why in read_sales(path, **options).errors)
    except ValueError as error:
        return str(error)


@pytest.mark.slow
@pytest.mark.parametrize(("cell", "message"), FAULTS)
@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("rows", [[0], [1], [3], [6], range(2, 7), range(1, 7)])
@pytest.mark.parametrize("columns", [[], ["tea"]])
def test_a_cell_without_a_value_is_never_taken_for_empty(
    save, cell, message, column, rows, columns
):
    cells = table()
    for row in rows:
        cells[row][column] = cell
    found = complaint(save(cells), columns=columns, sold_out_columns=["out"])
    if (rows, column) == ([0], 0):  # the dates need no name
        assert not found
    else:
        assert message in found


@pytest.mark.parametrize(("cell", "message"), [*FAULTS, ("#N/A", "error value")])
@pytest.mark.parametrize(("row", "column"), [(0, 2), (1, 0), (1, 2)])
def test_a_cost_without_a_value_is_refused(save, cell, message, row, column):
    cells = [["product", "price", "cost"], ["tea", 10, 5]]
    cells[row][column] = cell
    try:
        fault = read_costs(save(cells)).faults["tea"]
    except ValueError as error:  # where no product is left to blame
        fault = str(error)
    assert f"row {row + 1}, " in fault
    assert message in fault


def test_a_product_named_by_such_a_formula_is_refused(save):
    path = save([["name", "sold"], ["tea", 1], ["=A2", 2], ["tea", 3]])
    assert "row 3, column 'name': the cell is a formula" in complaint(path, product_column="name")


def test_stored_values_are_read_and_a_writers_placeholder_is_not(save):
    cells = table()
    cells[3][1] = "=1+1"
    number = read_sales(save(cells, b"><f>1+1</f><v>2</v>")).histories[0]
    assert number.sales.tolist() == [1, 2, 2, 4, 5, 6]
    assert read_sales(save(cells, b' t="str"><f>""</f><v></v>')).histories[0].missing == 1
    assert "no stored value" in complaint(save(cells, b"><f>1+1</f><v>0</v>"))


@pytest.mark.parametrize("label", [None, "Total"])
def test_formulas_that_are_not_used_do_no_harm(save, label):
    cells = [[*row, "=B2*2"] for row in table()] + [[label, "=SUM(B2:B7)"]]
    cells[0][3] = "Total"
    sales = read_sales(save(cells))
    assert ([h.sales.tolist() for h in sales.histories], sales.errors) == ([[1, 2, 3, 4, 5, 6]], [])


@pytest.mark.parametrize("first", [datetime.date(2024, 1, 1), 43830])
def test_the_1904_date_system(save, first):
    path = save([["date", "tea"], [first, 1], [43831, 2], [43832, 3]], epoch=MAC_EPOCH)
    dates = read_sales(path).histories[0].dates
    assert list(map(str, dates)) == ["2024-01-01", "2024-01-02", "2024-01-03"]
