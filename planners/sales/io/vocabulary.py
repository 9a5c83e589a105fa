"""The words by which columns, and the kinds of row in a log, are known."""


def word_set(text: str) -> frozenset[str]:
    """The words of a text."""
    return frozenset(text.split())


PRODUCT = word_set(
    "product products item items sku article artikel produkt produit producto articulo artículo "
    "produto prodotto part material lineitem goods plu upc ean gtin barcode asin series drug dish "
    "itemname productname itemid productid stockcode artikelnummer artikelname bezeichnung"
)
WEAK_PRODUCT = word_set(
    "description name title family category group dept department type line brand"
)
GOODS = word_set(  # these name the product only over a column of text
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
NUMBER = word_set("no nos nr nbr num number n")  # of things, or of one thing
THINGS = word_set(
    "items products articles cups bottles cans packs boxes cases portions servings loaves copies"
)
WEAK_COUNT = word_set(
    "sales sale volume orders absatz verkauf ventes ventas vendas usage consumption"
)
AMOUNT = word_set("amount total value sum")  # of goods or of money
RECEIPT = word_set(
    "receipt invoice transaction transactions ticket order bill basket check cheque bon beleg txn "
    "trans rechnung facture factura"
)
TIME = word_set(
    "date day week wk weekday month year quarter period time t ds dow datum woche kw monat jahr"
)
MOMENT = word_set(
    "date time timestamp datetime ts t ds epoch unix unixtime utc created at when datum zeit fecha"
)
OTHER_EVENT = word_set(  # whose date is not that of the sale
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
REFUND = word_set(  # a row of its own, which takes back an earlier sale
    "refund refunds return returns retoure retour rückgabe erstattung remboursement devolución "
    "reembolso"
)
REFUNDED = word_set("refunded returned erstattet remboursé")  # said of the sale itself
VOID = word_set(
    "void voided voids cancel cancelled canceled cancellation failed declined deleted storno "
    "storniert annulé annulée anulado cancelado"
)
OTHER = word_set(
    "price cost costs revenue turnover profit margin discount tax vat money cash paid payment fee "
    "umsatz preis betrag prix precio preço montant importe eur usd gbp subtotal gross tip shipping "
    "promo promotion onpromotion flag holiday event weekend open closed snap season "
    "stock inventory hand onhand available balance bestand opening closing out stockout reorder "
    "hour hours hr minute temp temperature rain rainfall precipitation weather wind humidity "
    "customer customers client member user employee staff cashier visitors footfall traffic "
    "index row unnamed min max mean average avg median std normalized forecast budget target "
    "returns returned waste weight rating lat lon latitude longitude zip postcode age currency "
    "status method comment comments note notes remarks takings income earnings proceeds einnahmen "
    "erlös recette recettes ingresos incasso omzet refund refunds refunded void voids voided"
)
FILLER = word_set(
    "of on in at per the unit net sell selling list retail daily weekly monthly ordered level "
    "grand is has school end start labels"
)
TELLING_END = word_set("id price cost flag pct percent percentage revenue margin discount nr nbr")
SIDE = OTHER | AMOUNT | RECEIPT | TIME | CODE | PLACE | FILLER
