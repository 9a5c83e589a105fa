"""The list of orders, whose rows and columns every form of the document shares."""

import math
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from planners.display import text

Product = dict[str, Any]  # from `order_product`
Result = dict[str, Any]  # the JSON of `prmdp order`
Row = dict[str, Any]  # by the key of a column


class Column(NamedTuple):
    """A column's key in CSV, its title for people, and the kind of its cells."""

    key: str
    title: str
    kind: str  # "text", "date", "quantity", "decimal" or "share"


FIGURES = (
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
IN_FILES = (
    Column("product", "product", "text"),
    *FIGURES,
    Column("method", "method", "text"),
    Column("date", "date", "date"),
    Column("arrives", "arrives", "date"),
    Column("warnings", "warnings", "text"),
    Column("error", "error", "text"),
)


def row(product: Product) -> Row:
    """A product's figures, rounded as they are shown. With no demand there is no fill rate."""
    forecast, lead_time = product["forecast"], product["terms"]["lead_time"]
    copied = "order", "on_hand", "on_order", "method", "date", "arrives"
    return {
        "product": product["name"],
        **{name: product[name] for name in copied},
        **{name: _rounded(product[name]) for name in ("expected", "floor", "guarantee")},
        "value": _rounded(product["cost"]),
        "forecast": _rounded(statistics.fmean(forecast)),
        "forecast_on_arrival": _rounded(forecast[lead_time]) if lead_time < len(forecast) else None,
        **({"fill_rate": round(product["fill_rate"], 3)} if any(forecast) else {}),
        "warnings": " ".join(product["warnings"]) or None,
    }


def total(products: Sequence[Product]) -> Row:
    """The sums of money. Units of different goods are not added."""
    sources = {"value": "cost", "expected": "expected", "floor": "floor"}
    sums = {name: math.fsum(own[key] for own in products) for name, key in sources.items()}
    return {"product": "Total", **{name: _rounded(amount) for name, amount in sums.items()}}


def file_rows(result: Result) -> list[Row]:
    """The products, those that failed, and the total."""
    failed = [{"product": own["name"], "error": str(own["error"])} for own in result["errors"]]
    return [*map(row, result["products"]), *failed, total(result["products"])]


def as_csv(result: Result) -> str:
    return text.to_csv(file_rows(result), [column.key for column in IN_FILES])


def telling(rows: Sequence[Row]) -> list[Column]:
    """The figures to show where room is short: not the optional ones that say nothing here."""
    says = {
        "on_order": any(own["on_order"] for own in rows),
        "forecast_on_arrival": any(
            own["forecast_on_arrival"] not in (None, own["forecast"]) for own in rows
        ),
        "guarantee": any(own["guarantee"] is not None for own in rows),
    }
    return [column for column in FIGURES if says.get(column.key, True)]


def shown(own: Row, column: Column) -> str:
    """A figure as text: a dash if it is not known, and nothing if the row has no such cell."""
    if column.key not in own:
        return ""
    figure = own[column.key]
    if figure is None:
        return "-"
    if column.kind == "quantity":
        return text.quantity(figure)
    return f"{figure:.1%}" if column.kind == "share" else f"{figure:,.2f}"


def _rounded(amount: float | None) -> float | None:
    return None if amount is None else round(amount, 2) + 0.0  # adding 0 turns -0.0 into 0.0
