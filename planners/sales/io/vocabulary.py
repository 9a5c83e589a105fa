"""The words that the reader knows, and what a heading or a cell made of them means.

A product may be called anything. So a heading is recognised only if all its words are known, or if
it ends in a decisive word such as "id" or "price".
"""

import functools
import re

from planners.sales.io.cells import key


def word_set(text: str) -> frozenset[str]:
    """Split a text into a set of words."""
    return frozenset(text.split())


PRODUCT = word_set(
    "product products item items sku article artikel produkt produit producto articulo artículo "
    "produto prodotto part material lineitem goods plu upc ean gtin barcode asin series drug dish "
    "itemname productname itemid productid stockcode artikelnummer artikelname bezeichnung "
    "commodity"
)
WEAK_PRODUCT = word_set(
    "description name title family category group dept department type line brand"
)
GOODS = word_set(  # these name the product only if the column holds text
    "drink drinks beverage food meal flavour flavor model style variety bread cake pastry sandwich "
    "coffee pizza book medicine towar désignation designation omschrijving 商品 商品名 品名 товар"
)
VARIANT = word_set(
    "variant variants variation size colour color option variante größe grösse taille talla farbe"
)
CODE = word_set("id code no nr nbr num number key sku plu upc ean gtin barcode asin stockcode")
PLACE = word_set(
    "store shop branch location warehouse outlet site region market filiale magasin tienda loja "
    "depot center centre city state country channel place"
)
COUNT = word_set(
    "qty quantity quantities units pieces pcs menge anzahl stück stk quantité quantite cantidad "
    "unidades quantidade quantità aantal cnt count demand sold y "
    "qté qte qtés qtà qta qtde qtd qtdade quantita "
    "cant uds antal antall ilość ilosc počet množství mennyiség määrä kpl adet miktar jumlah "
    "количество 数量 數量 個数 点数 販売数 販売数量 销量 수량"
)
NUMBER = word_set("no nos nr nbr num number n")  # a count, or an id
THINGS = word_set(
    "items products articles cups bottles cans packs boxes cases portions servings loaves copies"
)
WEAK_COUNT = word_set(
    "sales sale volume orders absatz verkauf ventes ventas vendas usage consumption"
)
AMOUNT = word_set("amount total value sum")  # either units or money
RECEIPT = word_set(
    "receipt invoice transaction transactions ticket order bill basket check cheque bon beleg txn "
    "trans rechnung facture factura"
)
TIME = word_set(
    "date day week wk weekday month year quarter period time t ds dow datum woche kw monat jahr"
)
FINANCIAL = word_set("fiscal financial fy")
MOMENT = word_set(
    "date time timestamp datetime ts t ds epoch unix unixtime utc created at when datum zeit fecha"
)
OTHER_EVENT = word_set(  # events whose date is not the date of the sale
    "ship shipped shipping shipment dispatch dispatched delivery delivered due paid payment payout "
    "fulfilled fulfillment fulfilment updated modified cancelled canceled refund refunded return "
    "returned expiry expiration expires birth joined signup launch exported printed settled "
    "settlement required lieferdatum versanddatum"
)
PRICE = word_set("price preis einzelpreis prix precio preço prezzo prijs pris cena")
TAX = word_set("gst mwst ust tva iva btw")
PERSON = word_set("customer client guest server waiter seller buyer contact email gender barista")
SETTING = word_set("shift till register terminal device table account source dining")
STATUS = word_set("status state type kind event action typ art statut estado tipo")
SALE = word_set(
    "sale sales sold payment purchase order invoice paid complete completed successful success "
    "approved closed delivered shipped fulfilled ok verkauf vente venta"
)
REFUND = word_set(  # a separate row that reverses an earlier sale
    "refund refunds return returns retoure retour rückgabe erstattung remboursement devolución "
    "reembolso"
)
REFUNDED = word_set("refunded returned erstattet remboursé")  # the status of the original sale
VOID = word_set(
    "void voided voids cancel cancelled canceled cancellation failed declined deleted storno "
    "storniert annulé annulée anulado cancelado"
)
REMARK = word_set("comment comments note notes remarks")
OTHER = REMARK | word_set(
    "price cost costs revenue turnover profit margin discount tax vat money cash paid payment fee "
    "umsatz preis betrag prix precio preço montant importe eur usd gbp subtotal gross tip shipping "
    "promo promotion onpromotion flag holiday event weekend open closed snap season "
    "stock inventory hand onhand available balance bestand opening closing out stockout reorder "
    "hour hours hr minute temp temperature rain rainfall precipitation weather wind humidity "
    "customer customers client member user employee staff cashier visitors footfall traffic "
    "index row unnamed min max mean average avg median std normalized forecast budget target "
    "returns returned waste weight rating lat lon latitude longitude zip postcode age currency "
    "status method takings income earnings proceeds einnahmen "
    "erlös recette recettes ingresos incasso omzet refund refunds refunded void voids voided"
)
PROMOTION = word_set(
    "promo promos promotion promotions promoted onpromotion offer deal campaign discount "
    "discounted markdown featured advertised aktion angebot promoción promocion promozione oferta "
    "bogo bogof bogoff multibuy tpr clearance coupon leaflet flyer flier mailer circular advert ad "
    "feature display endcap prospekt werbung"
)
EVENT = PROMOTION | word_set("holiday holidays event flag weekend closed feiertag ferien festivo")
CALENDAR = word_set(
    "day week weekday month year quarter dow doy dayofweek dayofmonth dayofyear weekofyear weeknum "
    "wk mnth yr workday workingday wochentag tag woche monat jahr"
)
WEATHER = word_set(
    "weather temp temperature temperatur tmin tmax tavg humid humidity prec precip precipitation "
    "prcp rain rainfall snow snowfall wind windspeed sun sunshine cloud clouds pressure dew uv "
    "wetter niederschlag regen"
)
MEASUREMENT = word_set(  # words that qualify the weather
    "mean avg average min max minimum maximum total sum high low daily rel relative air outside "
    "speed cover depth point index dur duration hours hrs h mm cm in inches c f deg degrees "
    "celsius fahrenheit km kmh kph mph m s hpa pct"
)
FILLER = word_set(
    "of on in at per the unit net sell selling list retail daily weekly monthly ordered level "
    "grand is has school end start labels"
)
DECISIVE_ENDINGS = word_set(
    "id price cost flag pct percent percentage revenue margin discount nr nbr"
)
AUXILIARY = OTHER | AMOUNT | RECEIPT | TIME | CODE | PLACE | FILLER
BESIDE_PERIODS = OTHER | AMOUNT | PRICE | word_set("ytd lead leadtime moq pack")
YES_OR_NO = dict.fromkeys(word_set("1 yes y true x ja wahr oui vrai"), True)
YES_OR_NO |= dict.fromkeys(word_set("0 no n false nein falsch non faux"), False)
FLAGS = YES_OR_NO | {"sold out": True, "": False}  # the cells of a column of flags

_NOT_GOODS = AUXILIARY | WEAK_PRODUCT | PERSON
_FLAG_WORDS = EVENT | FILLER | word_set("bank public national state day week active yes no")
_TIME_UNITS = {
    spelling: unit
    for unit, spellings in {
        "year": "year, yr, fy, jahr, année, año, anno, ano, jaar",
        "month": "month, monat, mois, mes, mês, mese, maand",
        "week": "week, wk, week year, woche, kw, semaine, semana, settimana",
        "day": "day",
        "period": "period, quarter, qtr, quartal, trimestre, t, ds, d, time, date",
    }.items()
    for spelling in spellings.split(", ")
}
_AROUND_TIME_UNIT = CODE | word_set("of the iso calendar fiscal financial")
_CURRENCY = re.compile(r"[$€£¥₹₩]")
_RATE = re.compile(r"\d\s*%")
_ABBREVIATED = re.compile(r"(?<=\bq)\.(?=t)")  # as in Q.tà


@functools.lru_cache(2**16)
def words(name: str) -> tuple[str, ...]:
    """Split a name into words and numbers, including at camelCase boundaries."""
    spaced = key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return tuple(re.findall(r"[^\W\d_]+|\d+", _ABBREVIATED.sub("", spaced)))


def mentions(name: str, known: frozenset[str]) -> bool:
    """Whether a name has one of the `known` words."""
    return not known.isdisjoint(words(name))


def made_of(name: str, needed: frozenset[str], allowed: frozenset[str]) -> bool:
    """Whether a name has a word from `needed`, and no word outside `needed` and `allowed`."""
    tokens = set(words(name))
    return bool(tokens & needed) and tokens <= needed | allowed


def product_rank(name: str) -> int:
    """Rank a product heading: 3 for a code, 2 for a name, 1 if vague ("Type"), otherwise 0."""
    tokens, codes = words(name), CODE | {"ref", "reference"}
    if _counts_things(name):
        return 0
    if tokens in (("unique", "id"), ("stock", "code")) or (
        made_of(name, PRODUCT, codes | {"variant"}) and set(tokens) & codes
    ):
        return 3
    if made_of(name, PRODUCT, word_set("name description desc title detail line menu variant")):
        return 2
    if len(tokens) == 2 and tokens[1] in ("name", "description") and tokens[0] not in _NOT_GOODS:
        return 2  # such as coffee_name
    return int(made_of(name, WEAK_PRODUCT, PRODUCT | CODE))


def says_product(name: str) -> bool:
    """Whether a heading names the product unambiguously. "Name" and "Type" do not."""
    rank = product_rank(name)
    return rank == 3 or (rank > 0 and mentions(name, PRODUCT | {"description"}))


def is_code(name: str) -> bool:
    """Whether a heading names the id or the code of something."""
    return words(name)[-1:] in (("id",), ("code",))


def is_remark(name: str) -> bool:
    """Whether a heading names comments."""
    return made_of(name, REMARK, FILLER)


def is_goods(name: str) -> bool:
    """Whether a heading names a kind of goods, such as "Drink"."""
    return made_of(name, GOODS, word_set("name type"))


def is_variant(name: str) -> bool:
    """Whether a heading names a variant, such as a size or a colour."""
    is_square = words(name) == ("price", "point", "name")  # as Square's tills export it
    return is_square or (mentions(name, VARIANT) and not product_rank(name))


def is_circumstance(name: str) -> bool:
    """Whether a heading says who, when or how, as "Server" and "Payment type" do."""
    context = (_NOT_GOODS | SETTING) - WEAK_PRODUCT - FILLER
    return made_of(name, context, FILLER | {"name", "type"}) and not is_order(name)


def count_rank(name: str) -> int:
    """Rank a sales heading: 3 for units, 2 for units or money, 1 for an amount, otherwise 0."""
    qualifiers = (
        FILLER | PRODUCT | RECEIPT | WEAK_COUNT | AMOUNT | word_set("line num number no day")
    )
    if made_of(name, COUNT, qualifiers) or _counts_things(name):
        return 3
    if made_of(name, WEAK_COUNT, qualifiers - word_set("amount value")):
        return 1 if _has_currency(name) else 2
    return int(made_of(name, AMOUNT, qualifiers))


def may_count(name: str) -> bool:
    """Whether a heading could name a quantity but is ambiguous, as "Number" and "Cups" are."""
    return name.strip() == "#" or made_of(
        name, NUMBER | THINGS | {"amount", "ordered"}, word_set("of total sold")
    )


def _counts_things(name: str) -> bool:
    """Whether a heading counts things, as "No. of items" does and "Item no." does not."""
    tokens = words(name.replace("#", " no "))
    things = set(tokens[1:]) - {"of", "sold"}
    return bool(things) and tokens[0] in NUMBER and things <= THINGS


def _has_currency(name: str) -> bool:
    """Whether a heading gives a currency, as "Till (£)" does and "£5 voucher" does not."""
    return bool(_CURRENCY.search(name)) and not any(char.isdigit() for char in name)


def is_price(name: str) -> bool:
    """Whether a heading names the price of one unit."""
    return made_of(name, PRICE, FILLER | PRODUCT | word_set("gross eur usd gbp"))


def is_charge(name: str) -> bool:
    """Whether a heading names what a customer paid: a price or an amount, but not a discount."""
    money = PRICE | AMOUNT | word_set("subtotal sales revenue umsatz betrag montant importe")
    return made_of(name, money, FILLER | PRODUCT | word_set("gross eur usd gbp"))


def date_rank(name: str) -> int:
    """Rank a date heading: 2 for the sale, 0 for another event such as shipping, otherwise 1."""
    if mentions(name, OTHER_EVENT):
        return 0
    of_sale = RECEIPT | word_set("sale sales sold purchase of on")
    return 2 if made_of(name, TIME | MOMENT, of_sale) or name.startswith("column ") else 1


def is_moment(name: str) -> bool:
    """Whether a heading names a point in time."""
    return mentions(name, MOMENT) and not mentions(name, CODE)


def is_period_end(name: str) -> bool:
    """Whether a heading says that its dates end their periods, as "Week ending" and "w/e" do."""
    return mentions(name, word_set("end ends ending ended e we weekending"))


def is_store(name: str) -> bool:
    """Whether a heading names a store or another location."""
    return made_of(name, PLACE, CODE | {"name"})


def is_receipt(name: str) -> bool:
    """Whether a heading names a receipt or order number."""
    return made_of(name, RECEIPT, CODE | {"line"}) and words(name) != ("transactions",)


def is_order(name: str) -> bool:
    """Whether a heading is just "Order" or "Basket", which may hold a number or a list of items."""
    return words(name) in (("order",), ("basket",))


def is_calendar_part(name: str) -> bool:
    """Whether a heading names a part of a date, as "Day of the week (1 to 7)" does."""
    return made_of(
        re.split(r"[(\[\uff08]", name)[0], CALENDAR, CODE | word_set("of the in iso fiscal")
    )


def is_weather(name: str) -> bool:
    """Whether a heading names the weather, as "total_prec_mm" does and "Rain hat" does not."""
    return made_of(name, WEATHER, MEASUREMENT) and words(name) not in (("sun",), ("cloud",))


def is_auxiliary(name: str) -> bool:
    """Whether a heading names something other than sales, such as an id, a price or the stock."""
    tokens = words(name)
    if not tokens:
        return name.strip() == "#"
    if tokens[0] in ("unnamed", "normalized") or (
        len(tokens) > 1 and tokens[0] in ("is", "has", "snap")
    ):
        return True
    if tokens[:2] in (("event", "name"), ("event", "type")):
        return True
    if is_calendar_part(name) or is_weather(name):
        return True
    known = AUXILIARY | PRODUCT | COUNT | WEAK_COUNT
    if _RATE.search(name):  # "Milk 2%" is a product, and "Tax 5%" is not
        plain = {word for word in tokens if not word.isdigit()}
        return not plain or (bool(plain & (OTHER | TAX)) and plain <= known | TAX)
    has_marker = tokens[-1] in DECISIVE_ENDINGS or "%" in name or _has_currency(name)
    if count_rank(name) > 1 or (len(tokens) == 1 and len(tokens[0]) == 1 and tokens != ("t",)):
        return False
    return has_marker or (bool(set(tokens) & (AUXILIARY - FILLER)) and set(tokens) <= known)


def belongs_to(name: str, others: set[tuple[str, ...]]) -> bool:
    """Whether a heading is another column's name plus a word such as "stock": "rye stock"."""
    tokens = words(name)
    return any(
        rest in others and set(extra) <= OTHER | FILLER | {"sold"}
        for cut in range(1, len(tokens))
        for rest, extra in ((tokens[:cut], tokens[cut:]), (tokens[cut:], tokens[:cut]))
    )


def is_flag(name: str, others: set[tuple[str, ...]]) -> bool:
    """Whether a heading is a flag's: "Bank holiday", or "PROMO_TEA_1" beside "tea".

    "Holiday hamper" is not. `others` has the words of each heading in the table.
    """

    def subject(tokens: tuple[str, ...]) -> set[str]:
        return {word for word in tokens if len(word) > 1 and not word.isdigit()} - _FLAG_WORDS

    rest = subject(words(name))
    products = (subject(other) - COUNT - WEAK_COUNT for other in others if EVENT.isdisjoint(other))
    return not EVENT.isdisjoint(words(name)) and (not rest or rest in products)


def time_unit(name: str) -> str | None:
    """Return "year", "month", "week", "day" or "period" if a heading names one, or else None."""
    tokens = [word for word in words(name) if word not in _AROUND_TIME_UNIT]
    return _TIME_UNITS.get(" ".join(tokens))


def is_dash(text: str) -> bool:
    """Whether a cell is a lone dash, which accountants write for zero."""
    return text in ("-", "\u2013", "\u2014", "\u2212")
