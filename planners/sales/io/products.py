"""Choosing the columns that say which product a row is about."""

import shlex
import statistics

from planners.sales.io import names, period_names, refunds, repeats
from planners.sales.io.cells import either, listed
from planners.sales.io.columns import Wishes
from planners.sales.io.table import Table
from planners.sales.io.timeline import Timeline

_OFTEN_NONE = 0.1  # the share of receipts without a product, from which its column shows as one


def key_columns(table: Table, wishes: Wishes, free: list[int], time: Timeline | None) -> list[int]:
    """The columns that name each row's product; none if the products go across."""
    repeated = time is not None and repeats.count(table, time, []) > 0
    named = _named(table, free, weak=repeated) if len(table.names) > 1 else []
    named = named or [i for i in free if _holds_codes(table, i, free + wishes.figures)][:1]
    is_sure = bool(named) and names.says_product(table.names[named[0]])
    if time is not None and repeated and not is_sure:
        if _are_receipts(table, wishes, free, time):
            return []
        if named:
            return [_against_rivals(table, named[0], free, time)]
    if named:
        if time is None and repeats.count(table, None, named) == 0 and len(table.lines) > 1:
            raise ValueError(
                f"column {table.names[named[0]]!r} lists each product once, and no column gives "
                "the period; if the other columns are periods, pass --layout rows, and otherwise "
                f"--product-column {shlex.quote(table.names[named[0]])}"
            )
        if table.count(named[0]) > 1 or repeated:
            return named
    if time is None or not (repeated or wishes.layout):
        return []
    return _unnamed(table, wishes, free, time)


def may_name_products(table: Table, column: int) -> bool:
    """Whether a column of text might give the product, though its name does not say so."""
    name, cells = table.names[column], table.sample(column)
    if table.kinds[column] != "text" or names.is_place(name):
        return False
    if names.is_side(name):  # a "Basket" may list its contents, and not give a number
        return names.is_order(name) and _are_words(cells)
    is_time = all(":" in text for text in cells) or period_names.weekdays_in(cells) is not None
    return not is_time and table.count(column) > 1 and not refunds.is_status(table, column)


def row_labels(table: Table) -> list[int]:
    """The columns that could name the rows of a table with a row a product."""
    return [
        i
        for i, (name, kind) in enumerate(zip(table.names, table.kinds, strict=True))
        if (kind == "text" and not names.time_unit(name))
        or (
            kind == "number"
            and (
                names.product_rank(name)
                or names.is_place(name)
                or names.words(name) in (("id",), ("code",))
            )
        )
    ]


def fewest_telling(table: Table, labels: list[int]) -> list[int]:
    """As few of these columns as tell the rows apart."""
    best = _named(table, labels, weak=True)
    places = [i for i in labels if names.is_place(table.names[i])]
    choices = [best, *([i] for i in labels[:1]), *(sorted({i, *best}) for i in places)]
    wanted = len(table.groups(labels)[0])
    return next((own for own in choices if own and len(table.groups(own)[0]) == wanted), labels)


def ask(table: Table, candidates: list[int], cause: str) -> str:
    """An error's message, with the option for each column that could name the product."""
    shown = [table.names[i] for i in candidates]
    which = listed(shown) if len(shown) == 1 else f"any of {listed(shown)}"
    return f"{cause}: it could be {which}; pass {either('--product-column', shown)}"


def _are_words(cells: list[str]) -> bool:
    """Whether most cells end in a word, as an id does not."""
    return 2 * sum(text.split()[-1].isalpha() for text in cells) > len(cells) > len(set(cells))


def _named(table: Table, free: list[int], weak: bool) -> list[int]:
    """The column whose name says that it gives the product. With `weak`, "category" will do.

    A product's code tells products apart best, but its name is preferred if it does so too.
    """
    ranks = {i: rank for i in free if (rank := names.product_rank(table.names[i])) > (not weak)}
    # A column of numbers called "item" is a product's sales, if the dates are all different.
    ranks = {
        i: rank
        for i, rank in ranks.items()
        if table.kinds[i] != "number" or rank == 3 or (weak and not names.may_count(table.names[i]))
    }
    ranks = {i: rank for i, rank in ranks.items() if rank > 1 or not refunds.is_status(table, i)}
    for i in ranks:
        table.refuse_errors(i)
    filled = [i for i in ranks if table.filled(i) > 0.9] or [i for i in ranks if table.filled(i)]
    if not filled:
        return []
    best = max(filled, key=lambda i: (ranks[i], names.says_product(table.names[i]), table.count(i)))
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
    if names.product_rank(name) < 2 or names.may_count(name):
        return False
    if any(names.count_rank(table.names[i]) > 1 for i in others):
        return True
    codes = table.numbers(column)
    blocks = 1 + int((codes[1:] != codes[:-1]).sum())
    return bool(codes.all()) and blocks == table.count(column) <= len(codes) / 3


def _against_rivals(table: Table, named: int, free: list[int], time: Timeline) -> int:
    """A column such as "Name" or "Type" may be about something else. Weigh the other texts."""
    rivals = [i for i in free if i != named and _is_rival(table, i, named, time)]
    if not rivals:
        return named
    candidates = [named, *rivals]
    likeliest = _likeliest(table, candidates, free)
    if likeliest is None:
        once_a_period = not time.timed and not repeats.count(table, time, [named])
        only_groupings = all(names.product_rank(table.names[i]) == 1 for i in rivals)
        if not (once_a_period or only_groupings):
            raise ValueError(ask(table, candidates, "the product is unclear"))
        likeliest = named
    _note_choice(table, likeliest, candidates)
    return likeliest


def _is_rival(table: Table, column: int, named: int, time: Timeline) -> bool:
    """Whether a column could name the product just as well, and would give another result."""
    name = table.names[column]
    if names.says_product(name) and names.product_rank(name):  # passed over for its gaps
        return table.filled(column) > 0 and not table.determines([named], column)
    if names.is_circumstance(name) or names.is_variant(name):
        return False
    if not may_name_products(table, column) or table.count(column) > max(len(table.lines) / 2, 20):
        return False
    is_second_key = repeats.is_crossed(table, time, [column, named])
    return not is_second_key and not table.determines([named], column)


def _likeliest(table: Table, candidates: list[int], free: list[int]) -> int | None:
    """The one candidate that fixes the price, is named as goods, or divides the first further."""
    prices = [i for i in free if names.is_price(table.names[i]) and table.count(i) > 1]
    priced = [i for i in candidates if any(table.determines([i], price) for price in prices)]
    goods = [i for i in candidates if names.is_goods(table.names[i])]
    first, *rivals = candidates
    finer = [i for i in rivals if table.count(first) > 1 and table.determines([i], first)]
    is_thin = len(table.lines) < 3 * max(map(table.count, candidates))  # rows then agree by chance
    signs = [goods] if is_thin else [priced, goods, finer]
    return next((own[0] for own in signs if len(own) == 1), None)


def _note_choice(table: Table, taken: int, candidates: list[int]) -> None:
    others = [table.names[i] for i in candidates if i != taken]
    table.notes.append(
        f"The product was taken from {table.names[taken]!r}, not {listed(others)}; "
        f"{either('--product-column', others)} overrides this."
    )


def _are_receipts(table: Table, wishes: Wishes, free: list[int], time: Timeline) -> bool:
    """Whether several columns are each a product, which many rows lack. A quantity is on all."""
    numbers = [i for i in free + wishes.figures if table.kinds[i] == "number"]
    if wishes.layout == "long" or any(names.count_rank(table.names[i]) > 1 for i in numbers):
        return False
    texts = (i for i in free if table.kinds[i] == "text")
    counts = [i for i in numbers if not names.is_side(table.names[i])]
    counts = [i for i in counts if not names.may_count(table.names[i])]
    if len(counts) < 2 or any(repeats.is_crossed(table, time, [i]) for i in texts):
        return False
    lacking = [(table.numbers(i) == 0).mean() for i in counts]
    return bool(min(lacking) > 0 and statistics.median(lacking) >= _OFTEN_NONE)


def _unnamed(table: Table, wishes: Wishes, free: list[int], time: Timeline) -> list[int]:
    """The columns that give the product by their contents alone."""
    places = [i for i in free if names.is_place(table.names[i]) and table.count(i) > 1]
    unknown = [i for i in free if may_name_products(table, i)]
    if not unknown and places and not repeats.count(table, time, places):
        return places
    counts = [i for i in free if table.kinds[i] == "number" and not names.is_side(table.names[i])]
    crossed = [i for i in unknown + counts if repeats.is_crossed(table, time, [i])]
    if len(crossed) == 1 and (crossed[0] in unknown or len(counts + wishes.figures) > 1):
        return crossed
    if not time.dated and not wishes.layout:  # numbers of periods may just begin again
        return [i for i in unknown if not repeats.count(table, time, [i])][:1]
    if (
        len(unknown) > 1
        and not repeats.count(table, time, unknown)
        and len(fewest_telling(table, unknown)) > 1
        and repeats.is_crossed(table, time, unknown)
    ):
        return unknown
    unknown = [i for i in unknown if not names.is_circumstance(table.names[i])]
    if len(unknown) > 1:
        likeliest = _likeliest(table, unknown, free)
        if likeliest is None:
            raise ValueError(ask(table, unknown, "dates are repeated, and the product is unclear"))
        _note_choice(table, likeliest, unknown)
        return [likeliest]
    return unknown
