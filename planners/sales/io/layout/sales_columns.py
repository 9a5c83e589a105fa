"""Choose the columns that hold the sales: one per product, or one quantity for all products."""

import numpy as np

from planners.sales.io import vocabulary
from planners.sales.io.cells import key, listed, option_choices
from planners.sales.io.layout import screening
from planners.sales.io.layout.roles import Roles
from planners.sales.io.layout.screening import Unused, is_fractional
from planners.sales.io.table import Table
from prmdp_gym.io import numerals

_OR_COUNT = ", or --count-rows if each row is one unit"


def choose(table: Table, roles: Roles) -> list[int]:
    """Return the columns of sales, or none if each row counts as one unit."""
    if roles.product:
        only_stores = table.headed(vocabulary.is_store, roles.product) == roles.product
        are_products = only_stores and not (roles.options.names_product or roles.is_log)
    else:
        are_products = not roles.is_log or bool(roles.counts)
    return one_per_product(table, roles) if are_products else _one_quantity(table, roles)


def one_per_product(table: Table, roles: Roles) -> list[int]:
    """Return the free columns that each hold a series of sales, and say why the others do not."""
    reasons = {i: roles.against(i) for i in roles.free}
    numbers = [i for i in table.of_kind("number", reasons) if reasons[i] != Unused.INDEX]
    chosen = [i for i in numbers if reasons[i] is None]
    # A lone letter, such as "y", is a product's name if there are other products.
    named = [i for i in numbers if len(table.names[i]) > 1 or len(chosen) == 1]
    rank, named = _best_named(table, named)
    if rank > 1:
        reasons |= dict.fromkeys(chosen, Unused.SALES_ELSEWHERE)
        chosen = _likeliest_by_name(table, named)
    money = dict.fromkeys(_money_columns(table, chosen), Unused.HAS_QUANTITY)
    reasons |= money
    chosen = (
        [i for i in chosen if i not in money]
        # Failing that, read a possible sales column anyway, so that its errors are reported.
        or [i for i in numbers if reasons[i] in (Unused.FRACTIONAL, Unused.TOTAL)]
        or table.headed(vocabulary.count_rank, numbers)
        or [i for i in numbers if _may_be_quantity(table, i)][:1]
    )
    if not chosen and numbers:
        raise ValueError(f"no column clearly holds the sales: {_ask(table, numbers)}")
    if not chosen:
        raise ValueError(f"no column holds counts; the columns are {listed(table.names)}")
    first_use: dict[str, int] = {}
    for i in chosen:
        del reasons[i]
        if (other := first_use.setdefault(key(table.names[i]), i)) != i:
            raise ValueError(f"columns {other + 1} and {i + 1} are both named {table.names[i]!r}")
    roles.passed_over = {i: reason for i, reason in reasons.items() if reason}
    binary = [table.names[i] for i in chosen if screening.is_yes_or_no(table, i)]
    if 0 < len(binary) < len(chosen) and not roles.time_in_header:
        table.note(
            "Read as a product, although it holds only 0 and 1 like a flag: column "
            f"{listed(binary)}. To choose the products, pass --column for each."
        )
    return chosen


def _one_quantity(table: Table, roles: Roles) -> list[int]:
    """Return the likeliest column of units sold, or none if rows should be counted instead."""
    candidates = _candidates(table, roles)
    if len(candidates) > 1:
        candidates = [_outstanding(table, candidates, roles.is_log)]
    rank = _best_named(table, candidates)[0]
    is_money = roles.is_log and rank == 1 and is_fractional(table, candidates[0])
    if (roles.timeline is not None or not roles.product) and (is_money or not candidates):
        numbers = table.of_kind("number", roles.free)
        alike = [table.names[i] for i in numbers if _is_mostly_ones(table, i)]
        if alike := [name for name in alike if not vocabulary.is_receipt(name)]:
            table.note(
                "No column is named as a quantity, so each row was counted as one unit; "
                f"{option_choices('--column', alike)} overrides this."
            )
        return []
    if not candidates:
        raise ValueError(f"no column holds counts; the columns are {listed(table.names)}")
    (column,) = candidates
    if roles.is_log and rank < 3 and not (rank == 2 and _is_mostly_ones(table, column)):
        if is_fractional(table, column) or not (rank == 2 or _is_plain_quantity(table, column)):
            advice = _ask(table, candidates) + _OR_COUNT
            raise ValueError(f"no column clearly holds the quantity: {advice}")
        table.note(
            f"Column {table.names[column]!r} was read as the units sold; "
            "if each row is one unit, pass --count-rows."
        )
    return candidates


def has_zeros(roles: Roles) -> bool:
    """Whether a possible sales column contains a zero, which a transaction log would not list."""
    columns = roles.sales or _candidates(roles.table, roles)
    cells = (text for i in columns for text in roles.table.used(i).values())
    return any(0 in numerals.readings(text).values() for text in cells)


def _candidates(table: Table, roles: Roles) -> list[int]:
    """The free columns that are likeliest to hold the quantity."""
    numbers = table.of_kind("number", roles.free)
    numbers = [i for i in numbers if not screening.is_flag_of(table, i, vocabulary.EVENT)]
    rank, named = _best_named(table, numbers)
    if rank == 3:
        return named
    vague = [i for i in numbers if _may_be_quantity(table, i)]
    if rank == 2:  # beside "Sales" in money, "Number" is the quantity
        return [i for i in vague if _is_mostly_ones(table, i)] or named
    counts = set(roles.counts).difference(table.headed(vocabulary.product_rank, numbers))
    plain = [i for i in numbers if i in vague or i in counts]
    if (
        named and not roles.is_log
    ):  # beside "Value", a number that is fixed per product describes it
        plain = [i for i in plain if not table.determines(roles.product, i)]
    plain = [i for i in plain if not screening.is_index(table, i)] or plain
    return [i for i in plain if not is_fractional(table, i)] or plain or named


def _outstanding(table: Table, candidates: list[int], is_log: bool) -> int:
    """Return the one candidate that stands out, with a note, or else ask."""
    left = _likeliest_by_name(table, candidates)
    if is_log:
        left = [i for i in left if _is_plain_quantity(table, i)] or left
    if not all(np.array_equal(table.numbers(left[0]), table.numbers(i)) for i in left[1:]):
        message = f"the sales are unclear: {_ask(table, left)}{_OR_COUNT * is_log}"
        if not table.headed(vocabulary.count_rank, left):
            message += "; if each of these columns is a product, pass --layout wide"
        raise ValueError(message)
    others = [i for i in candidates if i not in left]
    table.note_choice("The sales were", left[0], others, "--column")
    return left[0]


def _best_named(table: Table, columns: list[int]) -> tuple[int, list[int]]:
    """Return the highest `count_rank` of the headings, and the columns that have it, unless 0."""
    ranks = {i: vocabulary.count_rank(table.names[i]) for i in columns}
    best = max(ranks.values(), default=0)
    return best, [i for i in columns if ranks[i] == best > 0]


def _likeliest_by_name(table: Table, counts: list[int]) -> list[int]:
    """Among quantity columns, prefer net to gross, and units sold to units ordered."""
    words = {i: set(vocabulary.words(table.names[i])) for i in counts}
    counts = [i for i in counts if "net" in words[i]] or counts
    if any("sold" in words[i] for i in counts):
        return [i for i in counts if "sold" in words[i] or not words[i] & {"ordered", "order"}]
    return counts


def _money_columns(table: Table, columns: list[int]) -> list[int]:
    """Return columns such as "rye / Amount", if the table also has ones such as "rye / Qty"."""
    levels = {i: table.names[i].split(" / ") for i in columns if " / " in table.names[i]}
    ranks = {i: max(map(vocabulary.count_rank, parts)) for i, parts in levels.items()}
    best = max(ranks.values(), default=0)
    return [i for i, rank in ranks.items() if 0 < rank < best]


def _may_be_quantity(table: Table, column: int) -> bool:
    """Whether a column such as "Number" holds counts, rather than row or receipt numbers."""
    if not vocabulary.may_count(table.names[column]) or is_fractional(table, column):
        return False
    steps = np.diff(table.numbers(column))
    in_order = max((steps >= 0).mean(), (steps <= 0).mean()) > 0.95 if len(steps) else True
    return not in_order and table.count(column) < max(len(table.lines) / 2, 50)


def _is_plain_quantity(table: Table, column: int) -> bool:
    """Whether both the column's name and its values suggest a quantity."""
    return vocabulary.may_count(table.names[column]) and _is_mostly_ones(table, column)


def _is_mostly_ones(table: Table, column: int) -> bool:
    """Whether a column holds whole numbers, most often 1, as the quantities in a log do."""
    if is_fractional(table, column):
        return False
    values, counts = np.unique(table.numbers(column), return_counts=True)
    return len(values) > 1 and bool(values[counts.argmax()] == 1)


def _ask(table: Table, candidates: list[int]) -> str:
    """Return advice for an error message: the `--column` option for each candidate."""
    shown = table.named(candidates)
    if len(set(shown)) < len(shown):
        return f"of {listed(shown)}, some share a name; rename those that are not the sales"
    if len(shown) == 1:
        return f"if {listed(shown)} holds the units sold, pass {option_choices('--column', shown)}"
    return f"any of {listed(shown)} could hold the sales; pass {option_choices('--column', shown)}"
