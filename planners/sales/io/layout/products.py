"""Choose the columns that name each row's product."""

import numpy as np

from planners.sales.io import dates, vocabulary
from planners.sales.io.cells import listed, option_choices, option_text
from planners.sales.io.layout import period_names, repeats, statuses
from planners.sales.io.layout.roles import Roles
from planners.sales.io.layout.timeline import Timeline
from planners.sales.io.table import Table

_MIN_ZERO_SHARE = 0.1  # a product's column is zero on at least this share of receipts


def choose(table: Table, roles: Roles) -> list[int]:
    """Return the columns that name each row's product, or none if each product is a column."""
    free, time, stated = roles.free, roles.timeline, roles.options.layout
    repeated = time is not None and repeats.count(table, time, []) > 0
    named = _named(table, free, weak=repeated) if len(table.names) > 1 else []
    named = named or [i for i in free if _holds_codes(table, i, free + roles.sales)][:1]
    if time is not None and repeated and not table.headed(vocabulary.says_product, named):
        if _are_receipts(table, roles, time):
            return []
        if named:
            return [_against_rivals(table, named[0], free, time)]
    if named and time is None and table.count(named[0]) > max(len(table.lines) * 2 / 3, 1):
        raise ValueError(_no_history(table, named[0], roles.counts + roles.sales))
    if named and (table.count(named[0]) > 1 or repeated):
        return named
    found = _unnamed(table, roles, time) if time is not None and (repeated or stated) else []
    if stated == "long" and not found:
        raise ValueError(_ask(table, free, "no column clearly names the product"))
    return found


def with_stores(table: Table, roles: Roles, time: Timeline) -> list[int]:
    """Return the product columns with the store or similar, if that makes each row unique."""
    keys, stores = roles.product, roles.stores
    others = [i for i in roles.free if may_name_products(table, i)]
    choices = [[i] for i in stores] + [stores] * bool(stores)
    choices += [[i] for i in table.headed(vocabulary.is_variant, others)]
    choices += [[i] for i in others if repeats.is_crossed(table, time, [i, *keys])]
    extra = next((each for each in choices if not repeats.count(table, time, each + keys)), [])
    if extra and roles.options.names_product:
        both = option_text("--product-column", table.named(extra + keys))
        raise ValueError(
            f"each product has a row for each {table.names[extra[0]]!r}; pass {both} to "
            "plan them separately, or --layout transactions to add them up"
        )
    return sorted(extra + keys) if extra else keys


def _no_history(table: Table, product: int, counts: list[int]) -> str:
    """Return the error message for a table with one row per product and no periods."""
    counts = [i for i in counts if i != product]
    cause = (
        f"column {table.names[product]!r} lists most products once, and no column gives the period"
    )
    if len(counts) < 2 or table.headed(vocabulary.count_rank, counts):
        return (
            f"{cause}: the file has one total per product and no dates, so no history; "
            "export the sales by day"
        )
    return f"{cause}; {period_names.advice(table.named(counts))}"


def check_row_labels(table: Table, sales: list[int]) -> None:
    """Before undated rows are read as periods, check whether their labels could be products."""
    name = table.names[0]
    if table.kinds[0] != "text" or table.count(0) < len(table.lines) or vocabulary.time_unit(name):
        return
    if vocabulary.product_rank(name) or vocabulary.is_goods(name):
        advice = period_names.advice(table.named(sales))
        raise ValueError(
            f"column {name!r} may name products or periods: {advice}; "
            "if each row is a period, pass --layout wide"
        )
    table.note(
        f"Each row was read as a period; if column {name!r} names products, and the columns are "
        "periods, pass --layout rows."
    )


def may_name_products(table: Table, column: int) -> bool:
    """Whether a text column might name the product, although its heading does not say so."""
    name, cells = table.names[column], table.sample(column)
    if table.kinds[column] != "text" or vocabulary.is_store(name):
        return False
    if vocabulary.is_auxiliary(name):  # a "Basket" may list its contents instead of a number
        return vocabulary.is_order(name) and _are_words(cells)
    is_time = all(":" in text or text.lower() in dates.WEEKDAYS for text in cells)
    return not is_time and table.count(column) > 1 and not statuses.is_status(table, column)


def row_labels(table: Table) -> list[int]:
    """Return the columns that could label the rows of a table with one row per product."""

    def is_label(name: str) -> bool:
        is_bare = vocabulary.words(name) in (("id",), ("code",))
        return is_bare or vocabulary.is_store(name) or vocabulary.product_rank(name) > 0

    texts = [i for i in table.of_kind("text") if not vocabulary.time_unit(table.names[i])]
    return sorted(texts + table.headed(is_label, table.of_kind("number")))


def naming_rows(table: Table, labels: list[int], periods: set[int], is_grid: bool) -> list[int]:
    """Return the columns that name the products, in a table with the `periods` across."""
    if is_grid:
        remarks = table.headed(vocabulary.is_remark, labels)
        return _distinguishing(table, [i for i in labels if i not in remarks])
    keys = _distinguishing(table, labels)
    if keys and 0 not in periods and repeats.count(table, None, keys):
        return keys if repeats.count(table, None, [0]) else [0]  # a code under an unknown heading
    return keys


def _distinguishing(table: Table, labels: list[int]) -> list[int]:
    """Return a small subset of the label columns that still distinguishes the rows."""
    best = _named(table, labels, weak=True)
    stores = table.headed(vocabulary.is_store, labels)
    choices = [best, *([i] for i in labels[:1]), *(sorted({i, *best}) for i in stores)]
    wanted = len(table.groups(labels)[0])
    return next((each for each in choices if each and len(table.groups(each)[0]) == wanted), labels)


def _ask(table: Table, candidates: list[int], cause: str) -> str:
    """Return an error message with the `--product-column` option for each candidate."""
    shown = table.named(candidates)
    which = listed(shown) if len(shown) == 1 else f"any of {listed(shown)}"
    return f"{cause}: it could be {which}; pass {option_choices('--product-column', shown)}"


def _are_words(cells: list[str]) -> bool:
    """Whether most cells end in a word and some repeat, which is not true of ids."""
    return 2 * sum(text.split()[-1].isalpha() for text in cells) > len(cells) > len(set(cells))


def _named(table: Table, free: list[int], weak: bool) -> list[int]:
    """Return the column whose heading names the product. With `weak`, "category" counts too.

    A code identifies products best, but a name is preferred if it is equally precise.
    """
    ranks = {}
    for i in table.headed(vocabulary.product_rank, free):
        rank = vocabulary.product_rank(name := table.names[i])
        # A column of numbers called "item" is a product's sales, if the dates are all different.
        is_sales = table.kinds[i] == "number" and (not weak or vocabulary.may_count(name))
        is_vague = rank == 1 and (not weak or statuses.is_status(table, i))
        if rank == 3 or not (is_sales or is_vague):
            ranks[i] = rank
            table.refuse_errors(i)
    filled = [i for i in ranks if table.filled(i) > 0.9] or [i for i in ranks if table.filled(i)]
    if not filled:
        return []
    best = max(
        filled, key=lambda i: (ranks[i], vocabulary.says_product(table.names[i]), table.count(i))
    )
    alike = [i for i in filled if ranks[i] == 2 and table.count(i) == table.count(best)]
    same = [i for i in alike if table.determines([best], i)]
    return same[:1] or [best]


def _holds_codes(table: Table, column: int, candidates: list[int]) -> bool:
    """Whether numbers under a name such as "product" are codes, although no date is repeated.

    They are if another column is named as the sales, or if each code fills one block of rows.
    """
    name = table.names[column]
    if vocabulary.product_rank(name) < 2 or vocabulary.may_count(name):
        return False
    others = [i for i in table.of_kind("number", candidates) if i != column]
    if table.kinds[column] != "number" or not others:
        return False
    if any(vocabulary.count_rank(table.names[i]) > 1 for i in others):
        return True
    codes = table.numbers(column)
    blocks = 1 + int((codes[1:] != codes[:-1]).sum())
    return bool(codes.all()) and blocks == table.count(column) <= len(codes) / 3


def _against_rivals(table: Table, named: int, free: list[int], time: Timeline) -> int:
    """Choose between a vaguely named column, such as "Name", and the other text columns."""
    rivals = [i for i in free if i != named and _is_rival(table, i, named, time)]
    if not rivals:
        return named
    candidates = [named, *rivals]
    likeliest = _likeliest(table, candidates, free)
    if likeliest is None:
        once_per_period = not time.timed and not repeats.count(table, time, [named])
        only_groupings = all(vocabulary.product_rank(table.names[i]) == 1 for i in rivals)
        if not (once_per_period or only_groupings):
            raise ValueError(_ask(table, candidates, "the product is unclear"))
        likeliest = named
    table.note_choice("The product was", likeliest, candidates, "--product-column")
    return likeliest


def _is_rival(table: Table, column: int, named: int, time: Timeline) -> bool:
    """Whether a column could name the product just as well, and would give another result."""
    name = table.names[column]
    if vocabulary.says_product(name):  # skipped earlier for its gaps
        return table.filled(column) > 0 and not table.determines([named], column)
    if vocabulary.is_circumstance(name) or vocabulary.is_variant(name):
        return False
    if not may_name_products(table, column) or table.count(column) > max(len(table.lines) / 2, 20):
        return False
    is_second_key = repeats.is_crossed(table, time, [column, named])
    return not is_second_key and not table.determines([named], column)


def _likeliest(table: Table, candidates: list[int], free: list[int]) -> int | None:
    """Return the one candidate that stands out, or None.

    It determines the price, or is named as goods, or subdivides the first candidate.
    """
    prices = [i for i in table.headed(vocabulary.is_price, free) if table.count(i) > 1]
    priced = [i for i in candidates if any(table.determines([i], price) for price in prices)]
    goods = table.headed(vocabulary.is_goods, candidates)
    first, *rivals = candidates
    finer = [i for i in rivals if table.count(first) > 1 and table.determines([i], first)]
    is_thin = len(table.lines) < 3 * max(map(table.count, candidates))  # rows then agree by chance
    evidence = [goods] if is_thin else [priced, goods, finer]
    return next((matches[0] for matches in evidence if len(matches) == 1), None)


def _are_receipts(table: Table, roles: Roles, time: Timeline) -> bool:
    """Whether rows are receipts with one column per product.

    Such columns are often zero, whereas a quantity column is filled in on every row.
    """
    names = table.named(table.of_kind("number", roles.free + roles.sales))
    if roles.options.layout == "long" or any(vocabulary.count_rank(name) > 1 for name in names):
        return False
    texts = table.of_kind("text", roles.free)
    counts = [i for i in roles.counts + roles.sales if not vocabulary.may_count(table.names[i])]
    if len(counts) < 2 or any(repeats.is_crossed(table, time, [i]) for i in texts):
        return False
    lacking = [(table.numbers(i) == 0).mean() for i in counts]
    return bool(min(lacking) > 0 and np.median(lacking) >= _MIN_ZERO_SHARE)


def _unnamed(table: Table, roles: Roles, time: Timeline) -> list[int]:
    """Find the product columns from their contents, when no heading names them."""
    free, stores, counts = roles.free, roles.stores, roles.counts
    unknown = [i for i in free if may_name_products(table, i)]
    if not unknown and stores and not repeats.count(table, time, stores):
        return stores
    crossed = [i for i in unknown + counts if repeats.is_crossed(table, time, [i])]
    if len(crossed) == 1 and (crossed[0] in unknown or len(counts + roles.sales) > 1):
        return crossed
    codes = table.headed(vocabulary.is_code, table.of_kind("number", free))  # such as "meal_id"
    codes = [i for i in codes if repeats.is_crossed(table, time, [i])]
    if len(codes) == 1 and not crossed:
        return codes
    if not time.dated and not roles.options.layout:  # period numbers may simply restart
        return [i for i in unknown if not repeats.count(table, time, [i])][:1]
    is_crossed = len(unknown) > 1 and repeats.is_crossed(table, time, unknown)
    if is_crossed and len(_distinguishing(table, unknown)) > 1:
        return unknown
    unknown = [i for i in unknown if not vocabulary.is_circumstance(table.names[i])]
    if len(unknown) > 1:
        likeliest = _likeliest(table, unknown, free)
        if likeliest is None:
            raise ValueError(_ask(table, unknown, "dates are repeated, and the product is unclear"))
        table.note_choice("The product was", likeliest, unknown, "--product-column")
        return [likeliest]
    return unknown
