"""The headings under which people write a product's costs and stock options."""

import re
from typing import NamedTuple

from planners.sales.io.cells import key

# By field of `Terms`. "Unit price" is what is earned, as in a list of goods for sale.
_SPELLINGS = {
    "price": "unit price, sell price, selling price, sale price, sales price, retail price, "
    "retail, list price, variant price, preis, verkaufspreis, vk, prix, prix de vente, precio",
    "cost": "unit cost, cost price, item cost, purchase price, purchase cost, buy price, "
    "buying price, wholesale price, supplier price, einkaufspreis, ek, coût, prix d'achat, costo",
    "holding_cost": "holding, carrying cost, storage cost",
    "stockout_cost": "",
    "shortage_cost": "lost sale cost",
    "order_cost": "ordering cost, setup cost, cost per order, delivery fee",
    "salvage": "salvage value, salvage price",
    "capacity": "storage capacity, shelf capacity, max stock, maximum stock",
    "lead_time": "lead, supplier lead time, delivery time, lieferzeit, délai",
    "max_order": "maximum order, largest order",
    "perishable": "is perishable",
    "review_period": "review, review interval, order interval, order cycle, order every",
    "shelf_life": "life, haltbarkeit",
    "on_hand": "stock, in stock, stock on hand, on hand stock, current stock, stock level, "
    "inventory, inventory on hand, current inventory, soh, qoh, bestand, lagerbestand, existencias",
    "on_order": "stock on order, incoming, inbound, in transit, open orders, open po, bestellt",
    "pack": "pack size, case pack, case size, case, per case, per pack, order multiple, multiple, "
    "lot size, carton size, vpe, colisage",
    "min_order": "moq, minimum order, mindestbestellmenge, mindestmenge",
    "service_level": "service, target service level, service level target, target fill rate, "
    "fill rate target, servicegrad",
}
_FILLER = re.compile(
    r"\b(per (unit|item)|qty|quantity|(in )?units|pcs|each|eur|usd|gbp|chf|cad|aud)\b"
)
_UNIT = re.compile(r"\b(?:in )?(day|week|month|period|percent|pct)s?\b")
SPANS = ("lead_time", "review_period", "shelf_life")  # counted in periods
FIELDS = tuple(_SPELLINGS)


class Heading(NamedTuple):
    """What a column holds."""

    field: str
    unit: str | None  # "day", "week", "month", "period" or "percent"
    is_exact: bool  # whether it is the field's own name


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


_FIELD_OF = {
    _letters(spelling): field
    for field, spellings in _SPELLINGS.items()
    for spelling in (field, *spellings.split(","))
    if spelling
}


def heading(cell: str) -> Heading | None:
    """Every word must be known: "Cost per case" and "Stock value" are not the cost or the stock."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", cell).replace("%", " percent ")
    words = _FILLER.sub("", key(spaced))
    unit = match[1].replace("pct", "percent") if (match := _UNIT.search(words)) else None
    if field := _FIELD_OF.get(_letters(words)):
        return Heading(field, None, _letters(key(cell)) == _letters(field))
    field = _FIELD_OF.get(_letters(_UNIT.sub("", words)))
    if field in (("service_level",) if unit == "percent" else SPANS):
        return Heading(str(field), unit, False)
    return None
