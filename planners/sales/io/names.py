"""What a column's name says that it holds.

A product may be called anything, so a name counts only if all its words, or a telling last one, are
known.
"""

import functools
import re

from planners.sales.io.cells import key
from planners.sales.io.vocabulary import (
    AMOUNT,
    CODE,
    COUNT,
    FILLER,
    GOODS,
    MOMENT,
    NUMBER,
    OTHER,
    OTHER_EVENT,
    PERSON,
    PLACE,
    PRICE,
    PRODUCT,
    RECEIPT,
    SETTING,
    SIDE,
    TAX,
    TELLING_END,
    THINGS,
    TIME,
    VARIANT,
    WEAK_COUNT,
    WEAK_PRODUCT,
    word_set,
)

_NOT_GOODS = SIDE | WEAK_PRODUCT | PERSON
_CURRENCY = re.compile(r"[$€£¥₹₩]")
_RATE = re.compile(r"\d\s*%")
_ABBREVIATED = re.compile(r"(?<=\bq)\.(?=t)")  # as in Q.tà
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt\w*|totale|totaal|somme|average|mean)\b(.{0,30})"
)


@functools.lru_cache(2**16)
def words(name: str) -> tuple[str, ...]:
    """The words and numbers of a name, split also where the letter case changes."""
    spaced = key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return tuple(re.findall(r"[^\W\d_]+|\d+", _ABBREVIATED.sub("", spaced)))


def _only(name: str, needed: frozenset[str], allowed: frozenset[str]) -> bool:
    own = set(words(name))
    return bool(own & needed) and own <= needed | allowed


def product_rank(name: str) -> int:
    """3 for a product's code, 2 for its name, 1 for what may be either, and otherwise 0."""
    own = words(name)
    if _counts_things(name):
        return 0
    if own in (("unique", "id"), ("stock", "code")) or (
        _only(name, PRODUCT, CODE | {"variant"}) and set(own) & CODE
    ):
        return 3
    if _only(name, PRODUCT, word_set("name description desc title detail line menu variant")):
        return 2
    if len(own) == 2 and own[1] in ("name", "description") and own[0] not in _NOT_GOODS:
        return 2  # such as coffee_name
    return int(_only(name, WEAK_PRODUCT, PRODUCT | CODE))


def says_product(name: str) -> bool:
    """Whether a name with a `product_rank` leaves no doubt, as "Name" or "Type" does."""
    return product_rank(name) == 3 or bool(set(words(name)) & (PRODUCT | {"description"}))


def is_goods(name: str) -> bool:
    """Whether it names a kind of goods, such as "Drink"."""
    return _only(name, GOODS, word_set("name type"))


def is_variant(name: str) -> bool:
    """Whether it names a size, a colour or the like."""
    own = words(name)
    return (bool(set(own) & VARIANT) and not product_rank(name)) or own == (
        "price",
        "point",
        "name",
    )


def is_circumstance(name: str) -> bool:
    """Whether a column of text says who, when or how, as "Server" and "Payment type" do."""
    telling = (_NOT_GOODS | SETTING) - WEAK_PRODUCT - FILLER
    return _only(name, telling, FILLER | {"name", "type"}) and not is_order(name)


def count_rank(name: str) -> int:
    """3 for a count of units, 2 for sales that may be money, 1 for an amount, and otherwise 0."""
    qualifiers = (
        FILLER | PRODUCT | RECEIPT | WEAK_COUNT | AMOUNT | word_set("line num number no day")
    )
    if _only(name, COUNT, qualifiers) or _counts_things(name):
        return 3
    if _only(name, WEAK_COUNT, qualifiers - word_set("amount value")):
        return 1 if _has_currency(name) else 2
    return int(_only(name, AMOUNT, qualifiers))


def may_count(name: str) -> bool:
    """Whether it could name a quantity, as "Number" and "Cups" could, or something else."""
    return name.strip() == "#" or _only(
        name, NUMBER | THINGS | {"amount", "ordered"}, word_set("of total sold")
    )


def _counts_things(name: str) -> bool:
    """Whether it is such as "No. of items". "Item no." is not."""
    own = words(name.replace("#", " no "))
    things = set(own[1:]) - {"of", "sold"}
    return bool(things) and own[0] in NUMBER and things <= THINGS


def _has_currency(name: str) -> bool:
    """Whether it is such as "Till (£)". A "£5 voucher" is not."""
    return bool(_CURRENCY.search(name)) and not any(char.isdigit() for char in name)


def is_price(name: str) -> bool:
    """Whether it names the price of one unit."""
    return _only(name, PRICE, FILLER | PRODUCT | word_set("gross eur usd gbp"))


def is_charge(name: str) -> bool:
    """Whether it names what a customer paid for a row: a price or an amount, but no discount."""
    money = PRICE | AMOUNT | word_set("subtotal sales revenue umsatz betrag montant importe")
    return _only(name, money, FILLER | PRODUCT | word_set("gross eur usd gbp"))


def date_rank(name: str) -> int:
    """2 for the date of a sale, 0 for that of something else, such as shipping, and otherwise 1."""
    if set(words(name)) & OTHER_EVENT:
        return 0
    of_sale = RECEIPT | word_set("sale sales sold purchase of on")
    return 2 if _only(name, TIME | MOMENT, of_sale) or name.startswith("column ") else 1


def is_moment(name: str) -> bool:
    """Whether it names a point in time."""
    return bool(set(words(name)) & MOMENT) and not set(words(name)) & CODE


def is_place(name: str) -> bool:
    """Whether it names a store or the like."""
    return _only(name, PLACE, CODE | {"name"})


def is_receipt(name: str) -> bool:
    """Whether it names the number of a receipt or of an order."""
    return _only(name, RECEIPT, CODE | {"line"}) and words(name) != ("transactions",)


def is_order(name: str) -> bool:
    """Whether it is just "Order" or "Basket", which may hold a number or what was bought."""
    return words(name) in (("order",), ("basket",))


def is_side(name: str) -> bool:
    """Whether it names something other than sales: an id, a price, a flag, an hour, the stock."""
    own = words(name)
    if not own:
        return name.strip() == "#"
    if own[0] in ("unnamed", "normalized") or (
        len(own) > 1 and own[0] in ("is", "has", "event", "snap")
    ):
        return True
    known = SIDE | PRODUCT | COUNT | WEAK_COUNT
    if _RATE.search(name):  # "Milk 2%" is a product, and "Tax 5%" is not
        plain = {word for word in own if not word.isdigit()}
        return not plain or (bool(plain & (OTHER | TAX)) and plain <= known | TAX)
    telling = own[-1] in TELLING_END or "%" in name or _has_currency(name)
    if count_rank(name) > 1 or (len(own) == 1 and len(own[0]) == 1 and own != ("t",)):
        return False
    return telling or (bool(set(own) & (SIDE - FILLER)) and set(own) <= known)


def belongs_to(name: str, others: set[tuple[str, ...]]) -> bool:
    """Whether it is another column's name with a word such as "stock", as in "rye stock"."""
    own = words(name)
    return any(
        rest in others and set(extra) <= OTHER | FILLER | {"sold"}
        for cut in range(1, len(own))
        for rest, extra in ((own[:cut], own[cut:]), (own[cut:], own[:cut]))
    )


def time_unit(name: str) -> str | None:
    """One of "year", "month", "week", "day" or "period", if the name is that of such a number."""
    own = [
        word for word in words(name) if word not in CODE | word_set("of the iso calendar fiscal")
    ]
    same = {"jahr": "year", "monat": "month", "wk": "week", "woche": "week", "kw": "week"}
    same |= dict.fromkeys(("yr", "fy", "année", "año", "anno", "ano", "jaar"), "year")
    same |= dict.fromkeys(("t", "ds", "d", "time", "date", "quarter"), "period")
    unit = same.get(own[0], own[0]) if len(own) == 1 or own == ["week", "year"] else None
    return unit if unit in ("year", "month", "week", "day", "period") else None


def starts_as_total(text: str) -> bool:
    """Whether a text begins with a word such as "Total"."""
    return bool(_TOTAL.fullmatch(key(text)))


def is_all(text: str) -> bool:
    """Whether a text is such as "All items", which may label a total."""
    return _only(text, word_set("all overall combined alle"), PRODUCT | THINGS | PLACE | {"stores"})


def is_total(text: str) -> bool:
    """Whether a text is the label of a total, and not a product such as "Total Whitening"."""
    match = _TOTAL.fullmatch(key(text))
    plain = (
        SIDE | COUNT | WEAK_COUNT | PRODUCT | word_set("all general général geral result ergebnis")
    )
    return match is not None and all(
        word in plain or (len(word) == 4 and word.isdigit()) for word in words(match[3])
    )
