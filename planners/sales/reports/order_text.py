"""The text of `prmdp order`, whose sentences the HTML page and the workbook also use."""

import collections
import datetime
import textwrap
from collections.abc import Sequence

from planners.display import text
from planners.sales.history import WEEKDAYS
from planners.sales.io.cells import listed
from planners.sales.reports.rows import cell_text, order_row, total_row, visible_columns
from planners.sales.results import FileOrder, ProductOrder
from planners.sales.terms import AMOUNTS

_WIDTH = 96
_MOST_NAMED = 3  # products listed by name for one assumption or event
_TERMS = (
    *AMOUNTS,
    *("lead_time", "review_period", "shelf_life", "pack", "min_order", "max_order", "capacity"),
    *("service_level", "caution"),
)
_LABELS = {"min_order": "minimum order", "max_order": "largest order"}
_ALWAYS_SAID = ("price", "cost", "lead_time", "review_period", "caution")


def period_of(products: Sequence[ProductOrder]) -> str:
    """The name of a period, such as "day"; or "period" if the products differ in it."""
    periods = {product["period"] for product in products}
    return periods.pop() if len(periods) == 1 else "period"


def title(result: FileOrder) -> str:
    """The heading, such as "Order for Monday 2025-05-26"."""
    date, period = result["date"], period_of(result["products"])
    if date is None:
        return "Order for the next period"
    if period == "day":
        return f"Order for {WEEKDAYS[datetime.date.fromisoformat(date).weekday()]} {date}"
    return f"Order for the {period} {'ending' if _is_dated_by_end(result) else 'of'} {date}"


def _is_dated_by_end(result: FileOrder) -> bool:
    return any(product.get("dated_by_end") for product in result["products"])


def timing(result: FileOrder) -> str:
    """When the order is placed and arrives."""
    products = result["products"]
    placed = f"That is the first {period_of(products)} after the sales end"
    arrivals = sorted({product["arrives"] for product in products if product["arrives"]})
    if not any(product["terms"]["lead_time"] for product in products):
        return f"{placed}; the order can be sold at once."
    on = "on"
    if _is_dated_by_end(result):
        on, arrivals = "in", [f"the {period_of(products)} ending {date}" for date in arrivals]
    if len(arrivals) > 1:
        return f"{placed}; deliveries come from {arrivals[0]} to {arrivals[-1]}."
    return f"{placed}; the order arrives {on} {arrivals[0]}." if arrivals else f"{placed}."


def terms(products: Sequence[ProductOrder]) -> str:
    """The terms that the products share, and the names of those in which they differ."""
    shared, differing = [], []
    for name in _TERMS:
        label = _LABELS.get(name, name.replace("_", " "))
        values = {product["terms"][name] for product in products}
        if len(values) > 1:
            differing.append(label)
        elif _is_set(name, value := values.pop()):
            shared.append(f"{label} {_term(name, value, period_of(products))}")
    by_product = f" By product: {', '.join(differing)}." if differing else ""
    return f"Terms: {', '.join(shared)}.{by_product}"


def _is_set(name: str, value: float | None) -> bool:
    if name in ("capacity", "max_order"):
        return value is not None
    return name in _ALWAYS_SAID or bool(value and (name, value) != ("pack", 1))


def _term(name: str, value: float, period: str) -> str:
    if name in ("lead_time", "review_period", "shelf_life"):
        return text.counted(int(value), period)
    return f"{text.quantity(100 * value)}%" if name == "service_level" else text.quantity(value)


def events(products: Sequence[ProductOrder]) -> list[str]:
    """One sentence for each coming event, with the effect that its products have learnt."""
    effects: dict[str, dict[str, float]] = collections.defaultdict(dict)
    exclusive = collections.defaultdict(list)
    for product in products:
        for event in product["demand"].get("events", ()):
            if event.get("exclusive"):
                exclusive[event["name"]].append(product["name"])
            elif event["periods"]:
                effects[event["name"]][product["name"]] = event["multiplier"]
    return [
        f"During {name!r}, demand is forecast at {_multiples(multipliers)}."
        for name, multipliers in effects.items()
    ] + [
        f"Outside {name!r}, almost no demand is forecast for {listed(names, _MOST_NAMED)}, which "
        "sold little or nothing without it."
        for name, names in exclusive.items()
    ]


def _multiples(multipliers: dict[str, float]) -> str:
    """Give each product's multiplier, or only their range if there are many."""
    if len(multipliers) > _MOST_NAMED:
        low, high = min(multipliers.values()), max(multipliers.values())
        return f"{low:,.2f} to {high:,.2f} times the usual for {len(multipliers):,} products"
    return ", and ".join(
        f"{multiplier:,.2f} times the usual for {name}" for name, multiplier in multipliers.items()
    )


def key(products: Sequence[ProductOrder]) -> list[str]:
    """What the columns mean, and how far each can be trusted."""
    period = period_of(products)
    shown = {column.key for column in visible_columns([order_row(each) for each in products])}
    arrival = ""
    if "forecast_on_arrival" in shown:
        arrival = f", and on arrival that of the {period} when the order arrives"
    of_total = (
        " The total floor is only the sum of the products' floors." if len(products) > 1 else ""
    )
    return [
        f"Value is what the order costs. Forecast is the mean demand per {period}{arrival}. "
        "Fill rate is the share of demand served from the order's arrival on. "
        f"Expected and floor are profit per {period}, on average over the next "
        f"{text.counted(products[0]['horizon'], period)}, if you keep ordering this way.",
        "The actual profit should exceed the floor 19 times in 20. The floor is calibrated, "
        f"not proven.{of_total}",
        _proof(products),
    ]


def _proof(products: Sequence[ProductOrder]) -> str:
    proven = sum(product["guarantee"] is not None for product in products)
    if not proven:
        return "No row has a proven guarantee: on these terms the orders are found by simulation."
    level = text.quantity(100 * (1 - products[0]["terms"]["alpha"]))
    meaning = (
        "The guarantee is a proven lower bound on the expected profit, not the actual profit, "
        f"provided that demand follows its model, within its {level}% confidence region."
    )
    if any("events" in product["demand"] for product in products):
        meaning += " It takes the calendar and the estimated effects of its events as given."
    if proven == len(products):
        return meaning
    return (
        f"{meaning} It is given for {proven:,} of {len(products):,} products; "
        "the other orders are found by simulation, and have none."
    )


def assumed(products: Sequence[ProductOrder]) -> list[str]:
    """List each assumption once, naming its products unless it applies to all."""
    about = collections.defaultdict(list)
    for product in products:
        for sentence in product["assumptions"]:
            about[sentence].append(product["name"])
    return [
        sentence if len(names) == len(products) else f"For {listed(names, _MOST_NAMED)}: {sentence}"
        for sentence, names in about.items()
    ]


def as_text(result: FileOrder) -> str:
    """The order list as text for a terminal."""
    products = result["products"]
    rows = [order_row(product) for product in products]
    shown = visible_columns(rows)
    cells = [
        [row["product"], *(cell_text(row, column) for column in shown)]
        for row in (*rows, total_row(products))
    ]
    table = text.table(["product", *(column.title for column in shown)], cells)
    *lines, total = (line.rstrip() for line in table.split("\n"))
    lines += ["-" * len(lines[0]), total]
    if failed := len(result["errors"]):
        lines.append(f"This leaves out {text.counted(failed, 'product')} with an error.")
    blocks = [
        _wrapped([f"{title(result)}.", timing(result), terms(products), *events(products)]),
        "\n".join(lines),
        _wrapped(key(products)),
    ]
    if assumptions := assumed(products):
        blocks.append("Assumed:\n" + _wrapped(assumptions, bullet="- "))
    return "\n\n".join(blocks)


def _wrapped(paragraphs: Sequence[str], bullet: str = "") -> str:
    wrapper = textwrap.TextWrapper(
        _WIDTH, initial_indent=bullet, subsequent_indent=" " * len(bullet), break_on_hyphens=False
    )
    return "\n".join(wrapper.fill(text.printable(paragraph)) for paragraph in paragraphs)
