"""The fields of an items file: the headings that name them, and how their cells are parsed."""

import re
from typing import Any, NamedTuple

from planners.display.text import quantity
from planners.sales.demand.calendar import Calendar
from planners.sales.history import Period
from planners.sales.io.cells import key
from planners.sales.io.vocabulary import YES_OR_NO, is_dash
from prmdp_gym.io import numerals

# Other headings for each field of `Terms`. "Unit price" is read as the selling price.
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
_CURRENCY = r"(?:US|[AC])?[$€£¥₹]|EUR|USD|GBP|CHF"
_CELL = re.compile(
    rf"(?:{_CURRENCY})?\s*(?P<number>.*?)\s*"
    rf"(?:{_CURRENCY}|pcs|units?|(?P<unit>%|day|week|month|period)s?)?",
    re.IGNORECASE | re.DOTALL,
)
_LONGEST = 4000  # characters


class Heading(NamedTuple):
    """The meaning of a column's heading."""

    field: str
    unit: str | None  # "day", "week", "month", "period" or "percent"
    is_exact: bool  # whether the heading is the field's exact name


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


_FIELD_OF = {
    _letters(spelling): field
    for field, spellings in _SPELLINGS.items()
    for spelling in (field, *spellings.split(","))
    if spelling
}


def heading(cell: str) -> Heading | None:
    """Recognise a heading. Every word must be known, so "Cost per case" is not the cost."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", cell).replace("%", " percent ")
    words = _FILLER.sub("", key(spaced))
    unit = match[1].replace("pct", "percent") if (match := _UNIT.search(words)) else None
    if field := _FIELD_OF.get(_letters(words)):
        return Heading(field, None, _letters(key(cell)) == _letters(field))
    field = _FIELD_OF.get(_letters(_UNIT.sub("", words)))
    if field in (("service_level",) if unit == "percent" else SPANS):
        return Heading(str(field), unit, False)
    return None


def split_unit(text: str) -> tuple[str, str | None]:
    """Split a cell into its number, without any currency, and the unit written after it."""
    match = _CELL.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None:
        return text, None
    return match["number"], match["unit"] and match["unit"].lower().replace("%", "percent")


def parse_cell(text: str, column: Heading, mark: str | None, calendar: Calendar) -> Any:
    """Parse a cell such as "€1.200,50", "95%", "2 weeks" or "12; 0; 24". Return None if blank."""
    numerals.refuse_error(text)  # even #N/A: a failed look-up must not fall back to a default
    if numerals.is_missing(text) or is_dash(text):
        return None
    field = column.field
    if field == "perishable":
        if key(text) not in YES_OR_NO:
            raise ValueError(f"{text[:40]!r} is neither yes nor no")
        return YES_OR_NO[key(text)]
    digits, unit = split_unit(text)
    if not digits or (unit and field not in (("service_level",) if unit == "percent" else SPANS)):
        raise ValueError(f"{text[:40]!r} is not a plain number")
    if field == "on_order" and _is_list(digits, mark):
        parts = re.split(r"\s*[;|]\s*" if re.search("[;|]", digits) else r",\s*|\s+", digits)
        return tuple(float(numerals.value(part, mark)) for part in parts)
    number = float(numerals.value(digits, mark))
    if number < 0 and field != "salvage":
        raise ValueError(f"{text!r} is negative; write 0 or more")
    if field == "service_level":
        return _share(number, unit, column.unit)
    if field in SPANS:
        return _periods(number, unit or column.unit, calendar)
    return numerals.count(digits, mark) if field in ("capacity", "max_order") else number


def _is_list(text: str, mark: str | None) -> bool:
    """Whether a cell lists several numbers, as "12; 0; 24" does and "1,200" does not."""
    readings = numerals.readings(text)
    if readings:
        return mark == "." and mark not in readings
    return bool(re.fullmatch(r"[\d.,;|\s]+", text))


def _share(number: float, unit: str | None, heading_unit: str | None) -> float:
    """Convert a service level to a fraction."""
    # A workbook stores a cell that shows 95% as 0.95, whatever its heading says.
    if unit or (heading_unit and number >= 1):
        return round(number / 100, 12)
    if 1 < number < 100:
        share = quantity(number / 100)
        raise ValueError(f"a service level is a fraction; write {share} or {quantity(number)}%")
    return number


def _periods(number: float, unit: str | None, calendar: Calendar) -> int:
    """Convert a duration to periods of the sales. If they have no dates, its unit is ignored."""
    period, periods = str(calendar.length), number
    if unit not in (None, "period", period) and calendar.end is not None:
        rate = None
        if (unit, period) == ("week", "day"):
            rate = float(len(calendar.open_weekdays))
        elif unit == calendar.length.unit or "month" not in (unit, calendar.length.unit):
            rate = Period(str(unit)).days / calendar.days
        if number and rate is None:
            raise ValueError(f"it counts {unit}s, but the sales are by {period}; give {period}s")
        periods = round(number * (rate or 0), 9)
    if periods % 1:
        raise ValueError(
            f"the sales are by {period}, and this is {periods:.2f} of them; "
            f"give a whole number of {period}s"
        )
    return int(periods)
