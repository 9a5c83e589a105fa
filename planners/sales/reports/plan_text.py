"""The text of `prmdp plan`, whose phrases the HTML page also uses."""

import math
import textwrap
from collections.abc import Sequence

from planners.display import text
from planners.sales.results import FileResult, ProductPlan

_FAMILIES = {"poisson": "Poisson", "binomial": "binomial", "negative-binomial": "negative binomial"}
_LONGEST = 20  # lines of a table of orders


def money(amount: float) -> str:
    """Two decimals, or up to four for an amount below 0.1."""
    if abs(amount) >= 0.1 or abs(amount) < 5e-4:
        return f"{amount:z,.2f}"
    return f"{amount:.{3 if abs(amount) >= 0.01 else 4}f}"


def history(product: ProductPlan) -> str:
    """The length, the mean and the fitted family of a product's history."""
    counts = {"missing": product["missing"], "sold out": product["sold_out"]}
    extras = [f"{count} {label}" for label, count in counts.items() if count]
    counted = f" ({', '.join(extras)})" if extras else ""
    periods = text.counted(product["periods"], "period")
    return (
        f"{periods}{counted}, mean sales {product['mean']:,.2f}, "
        f"{_FAMILIES[product['demand']]} demand"
    )


def stock_levels(product: ProductPlan, count: int) -> list[float]:
    """The stock, in the file's units, that each of a plan's first `count` entries is for."""
    return [text.whole_if_so(lots * product.get("unit", 1)) for lots in range(count)]


def rule(product: ProductPlan, orders: Sequence[float]) -> str:
    """A phrase for the orders, which are indexed by the stock."""
    if not any(orders):
        return "order nothing"
    first, stock = text.quantity(orders[0]), stock_levels(product, len(orders) + 1)
    if product["perishable"] and product["lead_time"]:
        later = text.counted(product["lead_time"], "period")
        return f"order {first} with no stock, to sell {later} later"
    if product["perishable"]:
        return f"order {first}" if "weekdays" in product else f"order {first} each period"
    if _needs_table(product, orders):
        return f"order {first} with no stock, and otherwise as listed by stock"
    last = _last_to_order(orders)
    if stock[last + 1] >= orders[0]:
        return f"order up to {first}"
    if not last:
        return f"order {first} when nothing is in stock"
    return f"order up to {first} when stock is {text.quantity(stock[last])} or less"


def _last_to_order(orders: Sequence[float]) -> int:
    """The highest stock, in lots, at which anything is ordered; or -1."""
    return max((stock for stock, order in enumerate(orders) if order), default=-1)


def _needs_table(product: ProductPlan, orders: Sequence[float]) -> bool:
    """Whether the orders are too irregular to describe as ordering up to one level."""
    pairs = zip(stock_levels(product, _last_to_order(orders) + 1), orders, strict=False)
    return not (product["perishable"] or all(math.isclose(sum(p), orders[0]) for p in pairs))


def rules(product: ProductPlan) -> list[str]:
    """The rule in a phrase, or one phrase per weekday."""
    if "weekdays" not in product:
        return [rule(product, product["order"]).capitalize()]
    return [
        f"{day}: {rule(product, season['order'])}" for day, season in product["weekdays"].items()
    ]


def assumptions(product: ProductPlan) -> str:
    """What the two profits mean, and what they assume."""
    return (
        "The guarantee is a proven lower bound on the expected profit, not on the profit of any "
        "one period. It assumes that demand follows the named family, independently from period to "
        f"period, with parameters anywhere in their {100 * (1 - product['alpha']):g}% confidence "
        "region, and that unmet demand is lost. The expected profit assumes that the estimate is "
        "exact. Both start from no stock; "
        f"totals are discounted by {product['discount']:g} per period."
    )


def as_text(result: FileResult[ProductPlan]) -> str:
    """All the plans, for a terminal."""
    products = result["products"]
    blocks = [_plan(product, detailed=len(products) == 1) for product in products]
    return "\n\n".join([*blocks, textwrap.fill(assumptions(products[0]), 88)])


def _plan(product: ProductPlan, detailed: bool) -> str:
    lines = [f"{text.printable(product['name'])}: {history(product)}"]
    lines += [f"  {phrase}." for phrase in rules(product)]
    if "pipeline" in product:
        lines.append("  That is with nothing on its way; --output or --json gives every case.")
    for label, per_period, total in (
        ("Guaranteed profit:", product["guarantee_per_period"], product["guarantee"][0]),
        ("Expected profit:", product["expected_per_period"], product["expected"][0]),
    ):
        lines.append(f"  {label:<18} {money(per_period)} per period ({money(total)} in all)")
    orders = product["order"]
    if len(orders) > 1 and (detailed or _needs_table(product, orders)):
        needed = _last_to_order(orders) + 2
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
