"""The cells of a file of items as values: "€1.200,50", "95%", "2 weeks", "yes", "12; 0; 24"."""

import re
from typing import Any

from planners.display.text import quantity
from planners.sales.demand.calendar import Calendar
from planners.sales.io.cells import key
from planners.sales.io.item_headings import SPANS, Heading
from prmdp_gym.io import numerals

_CURRENCY = r"(?:US|[AC])?[$€£¥₹]|EUR|USD|GBP|CHF"
_CELL = re.compile(
    rf"(?:{_CURRENCY})?\s*(?P<figure>.*?)\s*"
    rf"(?:{_CURRENCY}|pcs|units?|(?P<unit>%|day|week|month|period)s?)?",
    re.IGNORECASE | re.DOTALL,
)
_ANSWERS = dict.fromkeys(["1", "yes", "y", "true", "x", "ja", "wahr", "oui", "vrai"], True)
_ANSWERS |= dict.fromkeys(["0", "no", "n", "false", "nein", "falsch", "non", "faux"], False)
_DASHES = ("-", "\u2013", "\u2014")
_LONGEST = 4000  # characters


def split(text: str) -> tuple[str, str | None]:
    """A cell's figure without its currency, and the unit written after it."""
    match = _CELL.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None:
        return text, None
    return match["figure"], match["unit"] and match["unit"].lower().replace("%", "percent")


def value(text: str, heading: Heading, mark: str | None, calendar: Calendar) -> Any:
    """What a cell gives for its field of `Terms`, or None if it is blank."""
    numerals.refuse_error(text)  # even #N/A: a failed look-up is no gap to be filled
    if numerals.is_missing(text) or text in _DASHES:
        return None
    field = heading.field
    if field == "perishable":
        if key(text) not in _ANSWERS:
            raise ValueError(f"{text[:40]!r} is neither yes nor no")
        return _ANSWERS[key(text)]
    figure, unit = split(text)
    if not figure or (unit and field not in (("service_level",) if unit == "percent" else SPANS)):
        raise ValueError(f"{text[:40]!r} is not a plain number")
    if field == "on_order" and _is_list(figure, mark):
        parts = re.split(r"\s*[;|]\s*" if re.search("[;|]", figure) else r",\s*|\s+", figure)
        return tuple(float(numerals.value(part, mark)) for part in parts)
    number = float(numerals.value(figure, mark))
    if number < 0 and field != "salvage":
        raise ValueError(f"{text!r} is negative; write 0 or more")
    if field == "service_level":
        return _share(number, unit, heading.unit)
    if field in SPANS:
        return _periods(number, unit or heading.unit, calendar)
    return numerals.count(figure, mark) if field in ("capacity", "max_order") else number


def _is_list(figure: str, mark: str | None) -> bool:
    readings = numerals.readings(figure)
    if readings:
        return mark == "." and mark not in readings
    return bool(re.fullmatch(r"[\d.,;|\s]+", figure))


def _share(number: float, unit: str | None, heading_unit: str | None) -> float:
    # A workbook stores a cell that shows 95% as 0.95, whatever its heading says.
    if unit or (heading_unit and number >= 1):
        return round(number / 100, 12)
    if 1 < number < 100:
        share = quantity(number / 100)
        raise ValueError(f"a service level is a share; write {share} or {quantity(number)}%")
    return number


def _periods(number: float, unit: str | None, calendar: Calendar) -> int:
    """A span of time in the periods of the sales. With no dates, its unit is taken for theirs."""
    period, periods = calendar.period, number
    if unit not in (None, "period", period) and calendar.end is not None:
        rates = {("week", "day"): len(calendar.open_weekdays), ("day", "week"): 1 / 7}
        if number and (unit, period) not in rates:
            raise ValueError(f"it counts {unit}s, but the sales are by {period}; give {period}s")
        periods = round(number * rates.get((str(unit), period), 0), 9)
    if periods % 1:
        raise ValueError(
            f"the sales are by {period}, and this is {periods:.2f} of them; "
            f"give a whole number of {period}s"
        )
    return int(periods)
