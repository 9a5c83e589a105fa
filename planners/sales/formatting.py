"""Plans and backtests in plain words, and as rows for a spreadsheet."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from planners.display import text
from planners.sales.backtesting import RULES
from planners.sales.io.cells import listed

Product = dict[str, Any]

COLUMNS = ("product", "weekday", "stock", "on_the_way", "order", "guarantee", "expected", "error")

_FAMILIES = {"poisson": "Poisson", "binomial": "binomial", "negative-binomial": "negative binomial"}
_BACKTEST_KEY = (
    "Promised and earned are mean profit a period. Kept is the share of windows that earned their "
    "promise. The empirical rule orders up to a quantile of the past sales; with daily dates, the "
    "weekday rule does so for each weekday. The order rule is that of `prmdp order`, and promises "
    "its floor."
)
_TELLING_WORDS = 4  # from the start of a warning: enough to tell its kind
_FEW = 3
_LONGEST = 20  # lines of a table of orders


def money(amount: float) -> str:
    """Two decimals, or up to four for an amount below 0.1."""
    if abs(amount) >= 0.1 or abs(amount) < 5e-4:
        return f"{amount:z,.2f}"
    return f"{amount:.{3 if abs(amount) >= 0.01 else 4}f}"


def history(product: Product) -> str:
    extras = [
        f"{product[key]} {words}"
        for key, words in (("missing", "missing"), ("sold_out", "sold out"))
        if product[key]
    ]
    counted = f" ({', '.join(extras)})" if extras else ""
    periods = text.counted(product["periods"], "period")
    return (
        f"{periods}{counted}, mean sales {product['mean']:,.2f}, "
        f"{_FAMILIES[product['demand']]} demand"
    )


def stock_levels(product: Product, count: int) -> list[float]:
    """The stock, in the file's units, that each of a plan's first `count` entries is for."""
    return [text.whole_if_so(lots * product.get("unit", 1)) for lots in range(count)]


def rule(product: Product, orders: Sequence[float]) -> str:
    """The orders by stock level, in a phrase."""
    if not any(orders):
        return "order nothing"
    first, stock = text.quantity(orders[0]), stock_levels(product, len(orders) + 1)
    if product["perishable"] and product["lead_time"]:
        later = text.counted(product["lead_time"], "period")
        return f"order {first} with no stock, to sell {later} later"
    if product["perishable"]:
        return f"order {first} each period"
    last = max(place for place, order in enumerate(orders) if order)
    if not all(math.isclose(stock[i] + orders[i], orders[0]) for i in range(last + 1)):
        return f"order {first} with no stock, and otherwise as listed by stock"
    if stock[last + 1] >= orders[0]:
        return f"order up to {first}"
    if not last:
        on_its_way = " or on its way" if "pipeline" in product else ""
        return f"order {first} when nothing is in stock{on_its_way}"
    return f"order up to {first} when stock is {text.quantity(stock[last])} or less"


def rules(product: Product) -> list[str]:
    if "weekdays" not in product:
        return [rule(product, product["order"]).capitalize()]
    return [
        f"{day}: {rule(product, own['order']).removesuffix(' each period')}"
        for day, own in product["weekdays"].items()
    ]


def assumptions(product: Product) -> str:
    return (
        "The guarantee is a proven lower bound on the expected profit, not on that of any one "
        "period. It assumes that demand keeps to the family named, independently from period to "
        f"period, with parameters anywhere in their {100 * (1 - product['alpha']):g}% confidence "
        "region, and that demand which is not met is lost. The expected profit takes the estimate "
        "for the truth. Both start from no stock; "
        f"totals are discounted by {product['discount']:g} a period."
    )


def grouped(warnings: Sequence[tuple[str, str]]) -> list[str]:
    """A line for each product's warning, but of many that begin alike only the first few."""
    kinds: dict[tuple[str, ...], list[tuple[str, str]]] = {}
    for name, warning in warnings:
        opening = tuple(re.findall(r"[^\W\d]+", warning)[:_TELLING_WORDS])
        kinds.setdefault(opening, []).append((name, warning))
    lines = []
    for alike in kinds.values():
        shown = alike if len(alike) <= 2 * _FEW else alike[:_FEW]
        lines += [f"{name}: {warning}" for name, warning in shown]
        if rest := [name for name, _ in alike[len(shown) :]]:
            lines.append(f"The like holds for {listed(rest, most=5)}; --json has each one.")
    return lines


def plans(products: Sequence[Product]) -> str:
    blocks = [_plan(product, detailed=len(products) == 1) for product in products]
    return "\n\n".join([*blocks, textwrap.fill(assumptions(products[0]), 88)])


def rows(products: Sequence[Product], errors: Sequence[dict[str, str]]) -> Iterator[dict[str, Any]]:
    """A row for each product and state, with the keys of `COLUMNS`."""
    for product in products:
        for day, own in product.get("weekdays", {None: product}).items():
            stock = stock_levels(product, len(own["order"]))
            levels = zip(stock, own["order"], own["guarantee"], own["expected"], strict=True)
            plain = (
                {"stock": s, "order": o, "guarantee": g, "expected": e} for s, o, g, e in levels
            )
            for state in own.get("pipeline", plain):
                on_the_way = " ".join(map(str, state.get("on_the_way", ())))
                yield {
                    "product": product["name"],
                    "weekday": day,
                    **state,
                    "on_the_way": on_the_way,
                }
    yield from ({"product": error["name"], "error": error["error"]} for error in errors)


def rules_run(result: dict[str, Any]) -> list[str]:
    """The rules that have figures in a backtest's result, or in one of its windows."""
    return [name for name in RULES if result.get(name)]


def backtests(result: dict[str, Any]) -> str:
    figures, partial = [], ""
    for name in (name for name in RULES if name in result):
        own = result[name]
        if own is None:
            figures.append([name, "-", "-", "-"])
            continue
        figures.append([name, money(own["promised"]), money(own["earned"]), f"{own['kept']:.0%}"])
        if "windows" in own:
            windows = text.counted(own["windows"], "window")
            partial += f"\nThe {name} rule ran in only {windows}, so do not compare it."
    missing = sum(product["missing"] for product in result["products"])
    return (
        f"{text.counted(result['windows'], 'window')} of "
        f"{text.counted(len(result['products']), 'product')}: "
        f"fit on {text.counted(result['train'], 'period')}, then order for {result['test']}."
        + f" {missing:,} missing periods were left out." * bool(missing)
        + "\n\n"
        + text.table(["plan", "promised", "earned", "kept"], figures)
        + "\n\n"
        + textwrap.fill(_BACKTEST_KEY, 88)
        + partial
    )


def window_rows(
    products: Sequence[Product], errors: Sequence[dict[str, str]]
) -> Iterator[dict[str, Any]]:
    """A row for each product, window and rule."""
    for product in products:
        ran = [(window, name) for window in product["results"] for name in rules_run(window)]
        for window, name in ran:
            yield {
                "product": product["name"],
                "start": window["start"],
                "plan": name,
                **window[name],
                "error": None,
            }
    yield from ({"product": error["name"], "error": error["error"]} for error in errors)


def _plan(product: Product, detailed: bool) -> str:
    lines = [f"{text.printable(product['name'])}: {history(product)}"]
    lines += [f"  {phrase}." for phrase in rules(product)]
    if "pipeline" in product and "on its way" not in lines[-1]:
        lines.append("  That is with nothing on its way; --output or --json gives every case.")
    for name, key in ("Guaranteed", "guarantee"), ("Expected", "expected"):
        lines.append(
            f"  {name + ' profit:':<18} {money(product[key + '_per_period'])} a period "
            f"({money(product[key][0])} in all)"
        )
    orders = product["order"]
    if len(orders) > 1 and (detailed or "listed" in rule(product, orders)):
        needed = max((stock for stock, order in enumerate(orders) if order), default=-1) + 2
        pairs = zip(stock_levels(product, needed), orders, strict=False)
        levels = [list(map(text.quantity, pair)) for pair in pairs]
        if needed < len(orders):
            levels[-1][0] += "+"
        step = len(levels) // _LONGEST + 1
        if "next_weekday" in product:
            lines.append(f"  The next period is a {product['next_weekday']}:")
        table = text.table(["stock", "order"], levels[:-1:step] + levels[-1:])
        lines += ["", textwrap.indent(table, "    ")]
        if step > 1:
            lines.append("  --output gives every stock level.")
    return "\n".join(lines)
