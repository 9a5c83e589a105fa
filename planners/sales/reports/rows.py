"""Results as rows and columns, for CSV files, workbooks, pages and the terminal."""

import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from planners.display import text
from planners.sales.reports.plan_text import stock_levels
from planners.sales.results import (
    RULES,
    FileOrder,
    FileResult,
    Product,
    ProductBacktest,
    ProductOrder,
    ProductPlan,
)

Row = dict[str, Any]  # by the key of a column


class Column(NamedTuple):
    """A column's key in CSV, its display title, and the kind of its cells."""

    key: str
    title: str
    kind: str  # "text", "date", "quantity", "decimal" or "share"


NUMERIC_COLUMNS = (
    Column("order", "order", "quantity"),
    Column("value", "value", "decimal"),
    Column("on_hand", "on hand", "quantity"),
    Column("on_order", "on order", "quantity"),
    Column("forecast", "forecast", "decimal"),
    Column("forecast_on_arrival", "on arrival", "decimal"),
    Column("fill_rate", "fill rate", "share"),
    Column("expected", "expected", "decimal"),
    Column("floor", "floor", "decimal"),
    Column("guarantee", "guarantee", "decimal"),
)
ORDER_COLUMNS = (
    Column("product", "product", "text"),
    *NUMERIC_COLUMNS,
    Column("method", "method", "text"),
    Column("date", "date", "date"),
    Column("arrives", "arrives", "date"),
    Column("warnings", "warnings", "text"),
    Column("error", "error", "text"),
)
_PLAN_KEYS = (
    "product",
    "weekday",
    "stock",
    "on_the_way",
    "order",
    "guarantee",
    "expected",
    "error",
)
_STATE_KEYS = ("stock", "order", "guarantee", "expected")
_BACKTEST_KEYS = ("product", "start", "plan", "promised", "earned", "error")


def order_row(product: ProductOrder) -> Row:
    """A product's order, rounded as it is shown. With no demand there is no fill rate."""
    forecast, lead_time = product["forecast"], product["terms"]["lead_time"]
    row: Row = {
        **product,
        "product": product["name"],
        "expected": _rounded(product["expected"]),
        "floor": _rounded(product["floor"]),
        "guarantee": _rounded(product["guarantee"]),
        "value": _rounded(product["cost"]),
        "forecast": _rounded(statistics.fmean(forecast)),
        "forecast_on_arrival": _rounded(forecast[lead_time]) if lead_time < len(forecast) else None,
        "fill_rate": round(product["fill_rate"], 3),
        "warnings": " ".join(product["warnings"]) or None,
    }
    if not any(forecast):
        del row["fill_rate"]
    return row


def total_row(products: Sequence[ProductOrder]) -> Row:
    """The totals of the money columns. Quantities of different goods are not added."""
    return {
        "product": "Total",
        "value": _rounded(math.fsum(product["cost"] for product in products)),
        "expected": _rounded(math.fsum(product["expected"] for product in products)),
        "floor": _rounded(math.fsum(product["floor"] for product in products)),
    }


def order_rows(result: FileOrder) -> list[Row]:
    """One row per product, and then the total."""
    return [*_rows(result, lambda product: [order_row(product)]), total_row(result["products"])]


def orders_csv(result: FileOrder) -> str:
    """One row per product, and then the total."""
    return text.to_csv(order_rows(result), [column.key for column in ORDER_COLUMNS])


def plans_csv(result: FileResult[ProductPlan]) -> str:
    """One row per product and state."""
    return text.to_csv(_rows(result, _state_rows), _PLAN_KEYS)


def backtests_csv(result: FileResult[ProductBacktest]) -> str:
    """One row per product, window and rule."""
    return text.to_csv(_rows(result, _window_rows), _BACKTEST_KEYS)


def _rows(
    result: FileResult[Product], rows_of: Callable[[Product], Iterable[Row]]
) -> Iterator[Row]:
    """The rows of each product, and then one row for each product that failed."""
    for product in result["products"]:
        yield from ({"product": product["name"], **row} for row in rows_of(product))
    yield from ({"product": each["name"], "error": str(each["error"])} for each in result["errors"])


def _state_rows(product: ProductPlan) -> Iterator[Row]:
    for day, season in product["weekdays"].items() if "weekdays" in product else [(None, product)]:
        if "pipeline" in season:
            for state in season["pipeline"]:
                yield {
                    **state,
                    "weekday": day,
                    "on_the_way": " ".join(map(str, state["on_the_way"])),
                }
            continue
        stock = stock_levels(product, len(season["order"]))
        for cells in zip(
            stock, season["order"], season["guarantee"], season["expected"], strict=True
        ):
            yield {"weekday": day, "on_the_way": "", **dict(zip(_STATE_KEYS, cells, strict=True))}


def _window_rows(product: ProductBacktest) -> Iterator[Row]:
    for window in product["results"]:
        for rule in RULES:
            if score := window.get(rule):
                yield {"start": window["start"], "plan": rule, **score}


def visible_columns(rows: Sequence[Row]) -> list[Column]:
    """The numeric columns of an order, without the optional ones that are empty or redundant."""
    is_useful = {
        "on_order": any(row["on_order"] for row in rows),
        "forecast_on_arrival": any(
            row["forecast_on_arrival"] not in (None, row["forecast"]) for row in rows
        ),
        "guarantee": any(row["guarantee"] is not None for row in rows),
    }
    return [column for column in NUMERIC_COLUMNS if is_useful.get(column.key, True)]


def cell_text(row: Row, column: Column) -> str:
    """A number as text: a dash if it is unknown, and nothing if the row has no such cell."""
    if column.key not in row:
        return ""
    value = row[column.key]
    if value is None:
        return "-"
    if column.kind == "quantity":
        return text.quantity(value)
    return f"{value:.1%}" if column.kind == "share" else f"{value:,.2f}"


def _rounded(amount: float | None) -> float | None:
    return None if amount is None else round(amount, 2) + 0.0  # adding 0 turns -0.0 into 0.0
