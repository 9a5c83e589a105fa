"""Plans and backtests in plain words, and as rows for a spreadsheet."""

import itertools
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from planners.display import text
from planners.sales.backtesting import RULES

Product = dict[str, Any]

COLUMNS = ("product", "weekday", "stock", "on_the_way", "order", "guarantee", "expected", "error")

_FAMILIES = {"poisson": "Poisson", "binomial": "binomial", "negative-binomial": "negative binomial"}
_LONGEST = 20  # lines of a table of orders


def money(amount: float) -> str:
    return f"{amount:z,.2f}" if abs(amount) >= 0.1 or abs(amount) < 1e-5 else f"{amount:.2g}"


def history(product: Product) -> str:
    extras = [
        f"{product[key]} {words}"
        for key, words in (("missing", "missing"), ("sold_out", "sold out"))
        if product[key]
    ]
    counted = f" ({', '.join(extras)})" if extras else ""
    return (
        f"{product['periods']} periods{counted}, mean sales {product['mean']:,.2f}, "
        f"{_FAMILIES[product['demand']]} demand"
    )


def rule(product: Product, orders: Sequence[int]) -> str:
    """The orders by stock level, in a phrase."""
    if not any(orders):
        return "order nothing"
    if product["perishable"] and product["lead_time"]:
        return f"order {orders[0]} with no stock, to sell {product['lead_time']} periods later"
    if product["perishable"]:
        return f"order {orders[0]} each period"
    point = max(stock for stock, order in enumerate(orders) if order)
    if all(stock + orders[stock] == orders[0] for stock in range(point + 1)):
        return f"order up to {orders[0]}" + (
            f" when stock is {point} or less" if point < orders[0] - 1 else ""
        )
    return f"order {orders[0]} with no stock, and otherwise as listed by stock"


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


def plans(products: Sequence[Product]) -> str:
    blocks = [_plan(product, detailed=len(products) == 1) for product in products]
    return "\n\n".join([*blocks, textwrap.fill(assumptions(products[0]), 88)])


def rows(products: Sequence[Product], errors: Sequence[dict[str, str]]) -> Iterator[dict[str, Any]]:
    """A row for each product and state, with the keys of `COLUMNS`."""
    for product in products:
        for day, own in product.get("weekdays", {None: product}).items():
            levels = zip(own["order"], own["guarantee"], own["expected"], strict=True)
            plain = (
                {"stock": s, "order": o, "guarantee": g, "expected": e}
                for s, (o, g, e) in enumerate(levels)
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


def backtests(result: dict[str, Any]) -> str:
    figures = [
        [
            name,
            money(result[name]["promised"]),
            money(result[name]["earned"]),
            f"{result[name]['kept']:.0%}",
        ]
        for name in RULES
    ]
    missing = sum(product["missing"] for product in result["products"])
    return (
        f"{result['windows']:,} windows of {len(result['products']):,} product(s): "
        f"fit on {result['train']} periods, then order for {result['test']}."
        + f" {missing:,} missing periods were left out." * bool(missing)
        + "\n\n"
        + text.table(["plan", "promised", "earned", "kept"], figures)
        + "\n\nPromised and earned are mean profit a period. Kept is the share of windows that\n"
        "earned their promise. The empirical rule orders up to a quantile of the past sales."
    )


def window_rows(
    products: Sequence[Product], errors: Sequence[dict[str, str]]
) -> Iterator[dict[str, Any]]:
    """A row for each product, window and rule."""
    for product in products:
        for window, name in itertools.product(product["results"], RULES):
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
    if "pipeline" in product:
        lines.append("  That is with nothing on its way; --output or --json gives every case.")
    for name, key in ("Guaranteed", "guarantee"), ("Expected", "expected"):
        lines.append(
            f"  {name + ' profit:':<18} {money(product[key + '_per_period'])} a period "
            f"({money(product[key][0])} in all)"
        )
    orders = product["order"]
    if len(orders) > 1 and (detailed or "listed" in rule(product, orders)):
        needed = max((stock for stock, order in enumerate(orders) if order), default=-1) + 2
        levels = [[str(stock), str(order)] for stock, order in enumerate(orders[:needed])]
        levels[-1][0] += "+" * (needed < len(orders))
        step = len(levels) // _LONGEST + 1
        if "next_weekday" in product:
            lines.append(f"  The next period is a {product['next_weekday']}:")
        table = text.table(["stock", "order"], levels[:-1:step] + levels[-1:])
        lines += ["", textwrap.indent(table, "    ")] + ["  --output gives every stock level."] * (
            step > 1
        )
    return "\n".join(lines)
