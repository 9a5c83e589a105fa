"""Read the sales file for any command, and implement `prmdp read`, which shows what was read."""

import json
import math
from typing import Any

import numpy as np

from planners.cli import output
from planners.display import text
from planners.sales.history import Sales
from planners.sales.io.cells import listed
from planners.sales.io.reading import read_sales

Options = dict[str, Any]

_PASSED_THROUGH = (
    *("product_column", "date_column", "date_order", "decimal", "sheet", "encoding"),
    *("layout", "count_rows", "blank", "since", "until", "period", "unit"),
)


def read(options: Options, need_dates: bool = False) -> Sales:
    """Read the sales file. If no product can be read, raise the first product's error."""
    sales = read_sales(
        options["file"],
        options["column"] or (),
        stock_columns=options["stock_column"] or (),
        sold_out_columns=options["sold_out_column"] or (),
        need_dates=need_dates,
        **{name: options[name] for name in _PASSED_THROUGH},
    )
    if not sales.histories:
        raise output.first_failure(sales.errors)
    return sales


def show(options: Options) -> None:
    """Run `prmdp read`."""
    output.check_targets(options["output"], None, None, [options["file"]])
    sales = read(options)
    warnings = [
        (history.name, warning) for history in sales.histories for warning in history.warnings
    ]
    errors = [{"name": name, "error": why} for name, why in sales.errors]

    def as_json() -> str:
        products = [
            {"name": history.name, "sales": _json_values(row)}
            for history, row in zip(sales.histories, sales.table, strict=True)
        ]
        return json.dumps(
            {
                "format": 1,
                "layout": sales.layout,
                "dates": None if sales.dates is None else sales.dates.astype(str).tolist(),
                "products": products,
                "errors": errors,
                "notes": sales.notes + [f"{name}: {warning}" for name, warning in warnings],
                "summary": sales.summary,
                "columns": [column._asdict() for column in sales.columns],
            }
        )

    saver = output.Saver()
    saver.save(
        options["output"], lambda to: output.write_result(to, as_json, lambda: _clean(sales))
    )
    output.show(
        sales.summary, options["json"], as_json, lambda: f"{_roles(sales)}\n\n{_overview(sales)}"
    )
    output.close(saver, sales.notes, warnings, errors)


def _json_values(row: np.ndarray) -> list[float | None]:
    return [None if math.isnan(each) else text.whole_if_so(each) for each in row.tolist()]


def _clean(sales: Sales) -> str:
    """Return CSV with one row per product and period. It reads back the same for any names."""
    time = "period" if sales.dates is None else "date"
    count = sales.table.shape[1]
    periods = range(1, count + 1) if sales.dates is None else sales.dates.astype(str).tolist()
    censored = any(history.sold_out is not None for history in sales.histories)
    rows = []
    for history, values in zip(sales.histories, sales.table, strict=True):
        sold_out = np.zeros(count, int)
        if history.sold_out is not None:
            sold_out[~np.isnan(values)] = history.sold_out
        for when, sold, out in zip(periods, _json_values(values), sold_out.tolist(), strict=True):
            rows.append({time: when, "product": history.name, "sales": sold, "sold_out": out})
    return text.to_csv(rows, [time, "product", "sales"] + ["sold_out"] * censored)


def _roles(sales: Sales) -> str:
    """Return one line per role and reason, with the columns that have it."""
    groups: dict[str, list[str]] = {}
    for name, role, reason in sorted(sales.columns, key=lambda column: column.role == "unused"):
        groups.setdefault(f"{role} ({reason})" if reason else role, []).append(name)
    lines = (f"  {label}: {listed(names)}" for label, names in groups.items())
    return "\n".join(["Columns:", *map(text.printable, lines)])


def _overview(sales: Sales) -> str:
    """Return a table of summary statistics with one row per product."""
    rows = []
    for history, values in zip(sales.histories, sales.table, strict=True):
        known = values[~np.isnan(values)]
        counts = len(known), len(values) - len(known), int((known == 0).sum())
        amounts = known.sum(), known.max()
        rows.append(
            [history.name, *map(text.quantity, (*counts, *amounts)), f"{known.mean():,.2f}"]
        )
    return text.table(["product", "periods", "missing", "zeros", "total", "most", "mean"], rows)
