"""What a column's name says that it holds.

A product may be called anything, so a name counts only if all its words, or a telling last one, are
known.
"""

import functools
import re

from planners.sales.io.cells import key


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PRODUCT = _words(
    "product products item items sku article artikel produkt produit producto articulo artículo "
    "produto prodotto part material lineitem goods plu upc ean gtin barcode asin series drug dish "
    "itemname productname itemid productid stockcode artikelnummer artikelname bezeichnung"
)
_WEAK_PRODUCT = _words(
    "description name title family category group dept department type line brand"
)
_CODE = _words("id code no nr nbr num number key sku plu upc ean gtin barcode asin stockcode")
_PLACE = _words(
    "store shop branch location warehouse outlet site region market filiale magasin tienda loja "
    "depot center centre city state country channel"
)
_COUNT = _words(
    "qty quantity quantities units pieces pcs menge anzahl stück stk quantité quantite cantidad "
    "unidades quantidade quantità aantal cnt count demand sold y"
)
_WEAK_COUNT = _words(
    "sales sale volume orders absatz verkauf ventes ventas vendas usage consumption"
)
_AMOUNT = _words("amount total value sum")  # of goods or of money
_RECEIPT = _words(
    "receipt invoice transaction transactions ticket order bill basket check cheque bon beleg txn "
    "trans rechnung facture factura"
)
_TIME = _words(
    "date day week wk weekday month year quarter period time t ds dow datum woche kw monat jahr"
)
_OTHER = _words(
    "price cost costs revenue turnover profit margin discount tax vat money cash paid payment fee "
    "umsatz preis betrag prix precio preço montant importe eur usd gbp subtotal gross tip shipping "
    "promo promotion onpromotion flag holiday event weekend open closed snap season "
    "stock inventory hand onhand available balance bestand opening closing out stockout reorder "
    "hour hours hr minute temp temperature rain rainfall precipitation weather wind humidity "
    "customer customers client member user employee staff cashier visitors footfall traffic "
    "index row unnamed min max mean average avg median std normalized forecast budget target "
    "returns returned waste weight rating lat lon latitude longitude zip postcode age currency "
    "status method comment comments note notes remarks"
)
_FILLER = _words(
    "of on in at per the unit net sell selling list retail daily weekly monthly ordered level "
    "grand is has school end start labels"
)
_TELLING_END = _words("id price cost flag pct percent percentage revenue margin discount nr nbr")
_SIDE = _OTHER | _AMOUNT | _RECEIPT | _TIME | _CODE | _PLACE | _FILLER
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt\w*|totale|totaal|somme|average|mean)\b(.{0,30})"
)


@functools.lru_cache(2**16)
def words(name: str) -> tuple[str, ...]:
    """The words and numbers of a name, split also where the letter case changes."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def _only(name: str, needed: frozenset[str], allowed: frozenset[str]) -> bool:
    own = set(words(name))
    return bool(own & needed) and own <= needed | allowed


def product_rank(name: str) -> int:
    """3 for a product's code, 2 for its name, 1 for what may be either, and otherwise 0."""
    own = words(name)
    if own in (("unique", "id"), ("stock", "code")) or (
        _only(name, _PRODUCT, _CODE | {"variant"}) and set(own) & _CODE
    ):
        return 3
    if _only(name, _PRODUCT, _words("name description desc title detail line menu variant")):
        return 2
    if len(own) == 2 and own[1] in ("name", "description") and own[0] not in _SIDE | _WEAK_PRODUCT:
        return 2  # such as coffee_name
    return int(_only(name, _WEAK_PRODUCT, _PRODUCT | _CODE))


def count_rank(name: str) -> int:
    """3 for a count of units, 2 for sales that may be money, 1 for an amount, and otherwise 0."""
    qualifiers = (
        _FILLER | _PRODUCT | _RECEIPT | _WEAK_COUNT | _AMOUNT | _words("line num number no day")
    )
    if _only(name, _COUNT, qualifiers):
        return 3
    if _only(name, _WEAK_COUNT, qualifiers - _words("amount value")):
        return 2
    return int(_only(name, _AMOUNT, qualifiers))


def is_place(name: str) -> bool:
    """Whether it names a store or the like."""
    return _only(name, _PLACE, _CODE | {"name"})


def is_receipt(name: str) -> bool:
    """Whether it names the number of a receipt or of an order."""
    return _only(name, _RECEIPT, _CODE | {"line"}) and words(name) != ("transactions",)


def is_side(name: str) -> bool:
    """Whether it names something other than sales: an id, a price, a flag, an hour, the stock."""
    own = words(name)
    if not own:
        return name.strip() == "#"
    if own[0] in ("unnamed", "normalized") or (
        len(own) > 1 and own[0] in ("is", "has", "event", "snap")
    ):
        return True
    known = _SIDE | _PRODUCT | _COUNT | _WEAK_COUNT
    telling = own[-1] in _TELLING_END or "%" in name
    if count_rank(name) > 1 or (len(own) == 1 and len(own[0]) == 1 and own != ("t",)):
        return False
    return telling or (bool(set(own) & (_SIDE - _FILLER)) and set(own) <= known)


def belongs_to(name: str, others: set[tuple[str, ...]]) -> bool:
    """Whether it is another column's name with a word such as "stock", as in "rye stock"."""
    own = words(name)
    return any(
        rest in others and set(extra) <= _OTHER | _FILLER | {"sold"}
        for cut in range(1, len(own))
        for rest, extra in ((own[:cut], own[cut:]), (own[cut:], own[:cut]))
    )


def time_unit(name: str) -> str | None:
    """One of "year", "month", "week", "day" or "period", if the name is that of such a number."""
    own = [word for word in words(name) if word not in _CODE | _words("of the iso calendar fiscal")]
    same = {"jahr": "year", "monat": "month", "wk": "week", "woche": "week", "kw": "week"}
    same |= dict.fromkeys(("t", "ds", "d", "time", "date", "quarter"), "period")
    unit = same.get(own[0], own[0]) if len(own) == 1 or own == ["week", "year"] else None
    return unit if unit in ("year", "month", "week", "day", "period") else None


def starts_as_total(text: str) -> bool:
    """Whether a text begins with a word such as "Total"."""
    return bool(_TOTAL.fullmatch(key(text)))


def is_total(text: str) -> bool:
    """Whether a text is the label of a total, and not a product such as "Total Whitening"."""
    match = _TOTAL.fullmatch(key(text))
    plain = (
        _SIDE
        | _COUNT
        | _WEAK_COUNT
        | _PRODUCT
        | _words("all general général geral result ergebnis")
    )
    return match is not None and all(
        word in plain or (len(word) == 4 and word.isdigit()) for word in words(match[3])
    )
