"""Choose the columns that name each row's product."""

import statistics

from planners.sales.io import vocabulary
from planners.sales.io.cells import listed, option_choices
from planners.sales.io.layout import period_names, repeats, statuses
from planners.sales.io.layout.columns import TableOptions
from planners.sales.io.layout.timeline import Timeline
from planners.sales.io.table import Table

_MIN_ZERO_SHARE = 0.1  # a product's column is zero on at least this share of receipts


def key_columns(
    table: Table, options: TableOptions, free: list[int], time: Timeline | None
) -> list[int]:
    """Return the columns that name each row's product, or none if each product is a column."""
    repeated = time is not None and repeats.count(table, time, []) > 0
    named = _named(table, free, weak=repeated) if len(table.names) > 1 else []
    named = named or [i for i in free if _holds_codes(table, i, free + options.sales)][:1]
    is_sure = bool(named) and vocabulary.says_product(table.names[named[0]])
    if time is not None and repeated and not is_sure:
        if _are_receipts(table, options, free, time):
            return []
        if named:
            return [_against_rivals(table, named[0], free, time)]
    if named:
        if time is None and table.count(named[0]) > max(len(table.lines) * 2 / 3, 1):
            raise ValueError(_no_history(table, named[0], free + options.sales))
        if table.count(named[0]) > 1 or repeated:
            return named
    if time is None or not (repeated or options.layout):
        return []
    return _unnamed(table, options, free, time)


def _no_history(table: Table, product: int, free: list[int]) -> str:
    """Return the error message for a table with one row per product and no periods."""
    names = [table.names[i] for i in free if table.kinds[i] == "number" and i != product]
    cause = (
        f"column {table.names[product]!r} lists most products once, and no column gives the period"
    )
    unknown = [name for name in names if not vocabulary.is_auxiliary(name)]
    if len(unknown) < 2 or any(map(vocabulary.count_rank, unknown)):
        return (
            f"{cause}: the file has one total per product and no dates, so no history; "
            "export the sales by day"
        )
    return f"{cause}; if {listed(unknown)} are periods, oldest first, pass --layout rows"


def check_row_labels(table: Table) -> None:
    """Before undated rows are read as periods, check whether their labels could be products."""
    name = table.names[0]
    if table.kinds[0] != "text" or table.count(0) < len(table.lines) or vocabulary.time_unit(name):
        return
    advice = f"if column {name!r} names products, and the columns are periods, pass --layout rows"
    if vocabulary.product_rank(name) or vocabulary.is_goods(name):
        raise ValueError(f"the layout is unclear: {advice}; if it names periods, --layout wide")
    table.notes.append(f"Each row was read as a period; {advice}.")


def may_name_products(table: Table, column: int) -> bool:
    """Whether a text column might name the product, although its heading does not say so."""
    name, cells = table.names[column], table.sample(column)
    if table.kinds[column] != "text" or vocabulary.is_store(name):
        return False
    if vocabulary.is_auxiliary(name):  # a "Basket" may list its contents instead of a number
        return vocabulary.is_order(name) and _are_words(cells)
    is_time = all(":" in text for text in cells) or period_names.weekdays_in(cells) is not None
    return not is_time and table.count(column) > 1 and not statuses.is_status(table, column)


def row_labels(table: Table) -> list[int]:
    """Return the columns that could label the rows of a table with one row per product."""
    return [
        i
        for i, (name, kind) in enumerate(zip(table.names, table.kinds, strict=True))
        if (kind == "text" and not vocabulary.time_unit(name))
        or (
            kind == "number"
            and (
                vocabulary.product_rank(name)
                or vocabulary.is_store(name)
                or vocabulary.words(name) in (("id",), ("code",))
            )
        )
    ]


def distinguishing_columns(table: Table, labels: list[int]) -> list[int]:
    """Return a small subset of the label columns that still distinguishes the rows."""
    best = _named(table, labels, weak=True)
    stores = [i for i in labels if vocabulary.is_store(table.names[i])]
    choices = [best, *([i] for i in labels[:1]), *(sorted({i, *best}) for i in stores)]
    wanted = len(table.groups(labels)[0])
    return next(
        (choice for choice in choices if choice and len(table.groups(choice)[0]) == wanted), labels
    )


def ask(table: Table, candidates: list[int], cause: str) -> str:
    """Return an error message with the `--product-column` option for each candidate."""
    shown = [table.names[i] for i in candidates]
    which = listed(shown) if len(shown) == 1 else f"any of {listed(shown)}"
    return f"{cause}: it could be {which}; pass {option_choices('--product-column', shown)}"


def _are_words(cells: list[str]) -> bool:
    """Whether most cells end in a word and some repeat, which is not true of ids."""
    return 2 * sum(text.split()[-1].isalpha() for text in cells) > len(cells) > len(set(cells))


def _named(table: Table, free: list[int], weak: bool) -> list[int]:
    """Return the column whose heading names the product. With `weak`, "category" counts too.

    A code identifies products best, but a name is preferred if it is equally precise.
    """
    ranks = {
        i: rank for i in free if (rank := vocabulary.product_rank(table.names[i])) > (not weak)
    }
    # A column of numbers called "item" is a product's sales, if the dates are all different.
    ranks = {
        i: rank
        for i, rank in ranks.items()
        if table.kinds[i] != "number"
        or rank == 3
        or (weak and not vocabulary.may_count(table.names[i]))
    }
    ranks = {i: rank for i, rank in ranks.items() if rank > 1 or not statuses.is_status(table, i)}
    for i in ranks:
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
    others = [i for i in candidates if i != column and table.kinds[i] == "number"]
    if table.kinds[column] != "number" or not others:
        return False
    if vocabulary.product_rank(name) < 2 or vocabulary.may_count(name):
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
            raise ValueError(ask(table, candidates, "the product is unclear"))
        likeliest = named
    _note_choice(table, likeliest, candidates)
    return likeliest


def _is_rival(table: Table, column: int, named: int, time: Timeline) -> bool:
    """Whether a column could name the product just as well, and would give another result."""
    name = table.names[column]
    if vocabulary.says_product(name) and vocabulary.product_rank(
        name
    ):  # skipped earlier for its gaps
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
    prices = [i for i in free if vocabulary.is_price(table.names[i]) and table.count(i) > 1]
    priced = [i for i in candidates if any(table.determines([i], price) for price in prices)]
    goods = [i for i in candidates if vocabulary.is_goods(table.names[i])]
    first, *rivals = candidates
    finer = [i for i in rivals if table.count(first) > 1 and table.determines([i], first)]
    is_thin = len(table.lines) < 3 * max(map(table.count, candidates))  # rows then agree by chance
    evidence = [goods] if is_thin else [priced, goods, finer]
    return next((matches[0] for matches in evidence if len(matches) == 1), None)


def _note_choice(table: Table, taken: int, candidates: list[int]) -> None:
    others = [table.names[i] for i in candidates if i != taken]
    table.notes.append(
        f"The product was taken from {table.names[taken]!r}, not {listed(others)}; "
        f"{option_choices('--product-column', others)} overrides this."
    )


def _are_receipts(table: Table, options: TableOptions, free: list[int], time: Timeline) -> bool:
    """Whether rows are receipts with one column per product.

    Such columns are often zero, whereas a quantity column is filled in on every row.
    """
    numbers = [i for i in free + options.sales if table.kinds[i] == "number"]
    if options.layout == "long" or any(vocabulary.count_rank(table.names[i]) > 1 for i in numbers):
        return False
    texts = (i for i in free if table.kinds[i] == "text")
    counts = [i for i in numbers if not vocabulary.is_auxiliary(table.names[i])]
    counts = [i for i in counts if not vocabulary.may_count(table.names[i])]
    if len(counts) < 2 or any(repeats.is_crossed(table, time, [i]) for i in texts):
        return False
    lacking = [(table.numbers(i) == 0).mean() for i in counts]
    return bool(min(lacking) > 0 and statistics.median(lacking) >= _MIN_ZERO_SHARE)


def _unnamed(table: Table, options: TableOptions, free: list[int], time: Timeline) -> list[int]:
    """Find the product columns from their contents, when no heading names them."""
    stores = [i for i in free if vocabulary.is_store(table.names[i]) and table.count(i) > 1]
    unknown = [i for i in free if may_name_products(table, i)]
    if not unknown and stores and not repeats.count(table, time, stores):
        return stores
    counts = [
        i
        for i in free
        if table.kinds[i] == "number" and not vocabulary.is_auxiliary(table.names[i])
    ]
    crossed = [i for i in unknown + counts if repeats.is_crossed(table, time, [i])]
    if len(crossed) == 1 and (crossed[0] in unknown or len(counts + options.sales) > 1):
        return crossed
    if not time.dated and not options.layout:  # period numbers may simply restart
        return [i for i in unknown if not repeats.count(table, time, [i])][:1]
    if (
        len(unknown) > 1
        and not repeats.count(table, time, unknown)
        and len(distinguishing_columns(table, unknown)) > 1
        and repeats.is_crossed(table, time, unknown)
    ):
        return unknown
    unknown = [i for i in unknown if not vocabulary.is_circumstance(table.names[i])]
    if len(unknown) > 1:
        likeliest = _likeliest(table, unknown, free)
        if likeliest is None:
            raise ValueError(ask(table, unknown, "dates are repeated, and the product is unclear"))
        _note_choice(table, likeliest, unknown)
        return [likeliest]
    return unknown
