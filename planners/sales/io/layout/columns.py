"""Choose the columns that hold the sales, and note why the other columns were not used.

`product_columns` handles tables with one column per product. `sales_columns` handles tables in
which another column names the product of each row.
"""

import enum
from typing import NamedTuple

import numpy as np

from planners.sales.io import totals, vocabulary
from planners.sales.io.cells import key, listed, option_choices
from planners.sales.io.layout import period_names
from planners.sales.io.table import Table
from prmdp_gym.io import numerals

_OR_COUNT = ", or --count-rows if each row is one unit"


class _Unused(enum.Enum):
    """Why a column is not read as a product. Each value is the wording for the user."""

    EMPTY = "empty"
    NOT_NUMBERS = "not counts"
    INDEX = "an index or a date"
    TOTAL = "a total"
    CALENDAR = "a part of the date"
    FLAG = "a flag"
    WEATHER = "the weather"
    AUXILIARY = "an id, a price, a flag, the stock or similar"
    FRACTIONAL = "fractional, so not counts; pass --unit to include it"
    HAS_QUANTITY = "another column gives the quantity"
    SALES_ELSEWHERE = "the sales are in {sales!r}; --column overrides this"


_NEVER_SALES = _Unused.AUXILIARY, _Unused.CALENDAR, _Unused.FLAG, _Unused.WEATHER
_BY_HEADING = *_NEVER_SALES, _Unused.INDEX, _Unused.TOTAL, _Unused.HAS_QUANTITY


class TableOptions(NamedTuple):
    """The user's options for reading a table, with columns given by index."""

    layout: str | None
    keys: list[int]  # the columns that name the product
    sales: list[int]
    limits: list[int]  # the columns of stock, or of sold-out flags
    date: int | None
    date_order: str | None
    count_rows: bool
    fractions: bool  # whether sales may be fractional

    @property
    def taken(self) -> set[int]:
        """The columns to which the user has given a role."""
        return {
            *self.keys,
            *self.sales,
            *self.limits,
            *([] if self.date is None else [self.date]),
        }


def product_columns(table: Table, options: TableOptions, taken: set[int]) -> list[int]:
    """Return the columns that each hold the sales of one product."""
    all_names = {vocabulary.words(name) for name in table.names}
    reasons = {
        i: _why_unused(table, i, all_names, options.fractions)
        for i in range(len(table.names))
        if i not in taken
    }
    chosen = [i for i, why in reasons.items() if why is None]
    ranks = {
        i: vocabulary.count_rank(table.names[i]) for i in reasons if table.kinds[i] == "number"
    }
    ranks = {i: rank for i, rank in ranks.items() if len(table.names[i]) > 1 or len(chosen) == 1}
    if (best := max(ranks.values(), default=0)) > 1:
        named = likeliest_by_name(table, [i for i, rank in ranks.items() if rank == best])
        for i in set(chosen) - set(named):
            reasons[i] = _Unused.SALES_ELSEWHERE
        chosen = named
    for i in _money_columns(table, chosen):
        chosen.remove(i)
        reasons[i] = _Unused.HAS_QUANTITY
    if not chosen:  # read a possible sales column anyway, so that its errors are reported
        numbers = [i for i in reasons if table.kinds[i] == "number" and reasons[i] != _Unused.INDEX]
        chosen = [i for i in numbers if reasons[i] not in _NEVER_SALES]
        chosen = chosen or [i for i in numbers if ranks.get(i)]
        chosen = chosen or [i for i in numbers if may_be_quantity(table, i)][:1]
        if not chosen and numbers:
            raise ValueError(f"no column clearly holds the sales: {ask_for_sales(table, numbers)}")
    if not chosen:
        raise ValueError(f"no column holds counts; the columns are {listed(table.names)}")
    _note_unused(table, {i: why for i, why in reasons.items() if why and i not in chosen}, chosen)
    if options.layout != "rows":
        _note_possible_flags(table, chosen)
    first_use: dict[str, int] = {}
    for i in chosen:
        if (other := first_use.setdefault(key(table.names[i]), i)) != i:
            raise ValueError(f"columns {other + 1} and {i + 1} are both named {table.names[i]!r}")
    return chosen


def _note_unused(table: Table, reasons: dict[int, _Unused], chosen: list[int]) -> None:
    """Add one note per reason, listing the columns that were not read as products."""
    skipped: dict[_Unused, list[str]] = {}
    for column, reason in reasons.items():
        table.reasons[column] = reason.value.format(sales=table.names[chosen[0]])
        skipped.setdefault(reason, []).append(table.names[column])
    for reason, headings in skipped.items():
        why = reason.value.format(sales=table.names[chosen[0]])
        advice = " To choose the products, pass --column for each." * (reason in _BY_HEADING)
        table.notes.append(f"Not read as a product ({why}): column {listed(headings)}.{advice}")
    table.fractional = skipped.get(_Unused.FRACTIONAL, [])


def _note_possible_flags(table: Table, chosen: list[int]) -> None:
    """Note the products that sell only 0 or 1, if others sell more."""
    binary = [table.names[i] for i in chosen if _is_yes_or_no(table, i)]
    if 0 < len(binary) < len(chosen):
        table.notes.append(
            "Read as a product, although it holds only 0 and 1 like a flag: column "
            f"{listed(binary)}. To choose the products, pass --column for each."
        )


def likeliest_by_name(table: Table, counts: list[int]) -> list[int]:
    """Among quantity columns, prefer net to gross, and units sold to units ordered."""
    words = {i: set(vocabulary.words(table.names[i])) for i in counts}
    counts = [i for i in counts if "net" in words[i]] or counts
    if any("sold" in words[i] for i in counts):
        return [i for i in counts if "sold" in words[i] or not words[i] & {"ordered", "order"}]
    return counts


def may_be_quantity(table: Table, column: int) -> bool:
    """Whether a column such as "Number" holds counts, rather than row or receipt numbers."""
    if not vocabulary.may_count(table.names[column]) or is_fractional(table, column):
        return False
    steps = np.diff(table.numbers(column))
    in_order = max((steps >= 0).mean(), (steps <= 0).mean()) > 0.95 if len(steps) else True
    return not in_order and table.count(column) < max(len(table.lines) / 2, 50)


def is_event_flag(table: Table, column: int) -> bool:
    """Whether a column holds only yes and no, under a heading such as "PROMO_12" or "Holiday"."""
    is_named = not vocabulary.EVENT.isdisjoint(vocabulary.words(table.names[column]))
    return is_named and _is_yes_or_no(table, column)


def _is_yes_or_no(table: Table, column: int) -> bool:
    texts = (key(table.texts[code]).removesuffix(".0") for code in table.used(column).tolist())
    return all(text in vocabulary.FLAGS or numerals.is_missing(text) for text in texts)


def is_beside_periods(name: str, period: str) -> bool:
    """Whether a heading beside periods such as `period` is a subtotal or another measure."""
    form, tokens = period_names.form(name), set(vocabulary.words(name))
    is_longer = form in ("q", "quarter", "h", "year", "fy") or (form == "" and len(name) == 4)
    is_other = tokens & vocabulary.BESIDE_PERIODS
    if is_longer or is_other or totals.is_total(name):
        return True
    if form is None:
        return vocabulary.is_auxiliary(name)
    return period_names.measure(name) != period_names.measure(period)


def why_unused(table: Table, column: int) -> str | None:
    """Say why a column holds no sales, or return None if its heading and values give no reason."""
    reason = _why_unused(table, column, set(), fractions=True)
    return table.reasons.get(column, reason and reason.value)


def is_index(table: Table, column: int, length: int = 8) -> bool:
    """Whether a column starts with `length` consecutive integers."""
    cells = table.sample(column)[:length]
    whole = len(cells) == length and all(text.isdecimal() and len(text) < 18 for text in cells)
    return whole and bool((np.diff(list(map(int, cells))) == 1).all())


def is_fractional(table: Table, column: int) -> bool:
    """Whether most of a column's first values are not whole numbers."""
    cells = table.sample(column)
    return 2 * sum(map(numerals.is_fraction, cells)) > len(cells)


def ask_for_sales(table: Table, candidates: list[int]) -> str:
    """Return advice for an error message: the `--column` option for each candidate."""
    shown = [table.names[i] for i in candidates]
    if len(set(shown)) < len(shown):
        return f"of {listed(shown)}, some share a name; rename those that are not the sales"
    if len(shown) == 1:
        return f"if {listed(shown)} holds the units sold, pass {option_choices('--column', shown)}"
    return f"any of {listed(shown)} could hold the sales; pass {option_choices('--column', shown)}"


def _money_columns(table: Table, columns: list[int]) -> list[int]:
    """Return columns such as "rye / Amount", if the table also has ones such as "rye / Qty"."""
    levels = {i: table.names[i].split(" / ") for i in columns if " / " in table.names[i]}
    ranks = {i: max(map(vocabulary.count_rank, parts)) for i, parts in levels.items()}
    best = max(ranks.values(), default=0)
    return [i for i, rank in ranks.items() if 0 < rank < best]


def _why_unused(
    table: Table, column: int, all_names: set[tuple[str, ...]], fractions: bool
) -> _Unused | None:
    """Return the reason why a column is not a product's sales, or None if it is."""
    name, kind = table.names[column], table.kinds[column]
    if kind != "number":
        return _Unused.EMPTY if kind == "empty" else _Unused.NOT_NUMBERS
    if (vocabulary.time_unit(name) and name.lower() != "d") or (
        name == "column 1" and is_index(table, column, 3)
    ):
        return _Unused.INDEX
    levels = name.split(" / ")
    if any(map(totals.is_total, levels)):
        return _Unused.TOTAL
    if vocabulary.is_calendar_part(name):
        return _Unused.CALENDAR
    if vocabulary.is_weather(name):
        return _Unused.WEATHER
    if vocabulary.belongs_to(name, all_names) or vocabulary.is_auxiliary(name):
        return _Unused.AUXILIARY
    if vocabulary.is_flag(name, all_names) and _is_yes_or_no(table, column):
        return _Unused.FLAG
    if len(levels) > 1 and any(
        vocabulary.is_auxiliary(level) and not vocabulary.is_store(level) for level in levels
    ):
        return _Unused.AUXILIARY
    if not fractions and is_fractional(table, column):
        return _Unused.FRACTIONAL
    return None


def sales_columns(
    table: Table, options: TableOptions, free: list[int], is_log: bool, can_count: bool
) -> list[int]:
    """Return the sales columns that the user names, or else the likeliest one.

    The list is empty if each row counts as one unit.
    """
    if options.count_rows or options.sales:
        return options.sales
    candidates = _candidates(table, free)
    if len(candidates) > 1:
        candidates = _narrowed(table, candidates, is_log)
    if len(candidates) > 1:
        raise ValueError(_unclear(table, candidates, is_log))
    if can_count and (not candidates or (is_log and _is_money(table, candidates[0]))):
        _note_uncounted(table, free)
        return []
    if not candidates:
        raise ValueError(f"no column holds counts; the columns are {listed(table.names)}")
    if is_log:
        _check_counts_units(table, candidates[0])
    return candidates


def has_zeros(table: Table, options: TableOptions, free: list[int]) -> bool:
    """Whether a possible sales column contains a zero, which a transaction log would not list."""
    cells = (
        text for i in options.sales or _candidates(table, free) for text in table.distinct(i)[0]
    )
    return any(0 in numerals.readings(text).values() for text in cells)


def _candidates(table: Table, free: list[int]) -> list[int]:
    """The columns that are likeliest to hold the sales."""
    numbers = [i for i in free if table.kinds[i] == "number" and not is_event_flag(table, i)]
    ranks = {i: vocabulary.count_rank(table.names[i]) for i in numbers}
    best = max(ranks.values(), default=0)
    named = [i for i in numbers if ranks[i] == best]
    if best == 3:
        return named
    vague = [i for i in numbers if may_be_quantity(table, i)]
    if best == 2:  # beside "Sales" in money, "Number" is the quantity
        return [i for i in vague if _is_mostly_ones(table, i)] or named
    plain = [
        i
        for i in numbers
        if i in vague
        or not (vocabulary.is_auxiliary(table.names[i]) or vocabulary.product_rank(table.names[i]))
    ]
    plain = [i for i in plain if not is_index(table, i)] or plain
    whole = [i for i in plain if not is_fractional(table, i)]
    return whole or plain or [i for i in numbers if ranks[i]]


def _narrowed(table: Table, candidates: list[int], is_log: bool) -> list[int]:
    """Return the one candidate that stands out, with a note, or else all that remain possible."""
    left = likeliest_by_name(table, candidates)
    if is_log:
        left = [i for i in left if _is_plain_quantity(table, i)] or left
    if not all(np.array_equal(table.numbers(left[0]), table.numbers(i)) for i in left[1:]):
        return left
    if others := [table.names[i] for i in candidates if i not in left]:
        table.notes.append(
            f"The sales were taken from {table.names[left[0]]!r}, not {listed(others)}; "
            f"{option_choices('--column', others)} overrides this."
        )
    return left[:1]


def _check_counts_units(table: Table, column: int) -> None:
    """Refuse or note a log's sales column that is not named as a quantity: it may be money."""
    name = table.names[column]
    rank = vocabulary.count_rank(name)
    if rank == 3 or (rank == 2 and _is_mostly_ones(table, column)):
        return
    if is_fractional(table, column) or not (rank == 2 or _is_plain_quantity(table, column)):
        advice = ask_for_sales(table, [column])
        raise ValueError(f"no column clearly holds the quantity: {advice}{_OR_COUNT}")
    table.notes.append(
        f"Column {name!r} was read as the units sold; if each row is one unit, pass --count-rows."
    )


def _note_uncounted(table: Table, free: list[int]) -> None:
    """When rows are counted, note any column that looks like a quantity anyway."""
    numbers = [i for i in free if table.kinds[i] == "number"]
    unknown = [i for i in numbers if not vocabulary.is_receipt(table.names[i])]
    if alike := [table.names[i] for i in unknown if _is_mostly_ones(table, i)]:
        table.notes.append(
            "No column is named as a quantity, so each row was counted as one unit; "
            f"{option_choices('--column', alike)} overrides this."
        )


def _is_money(table: Table, column: int) -> bool:
    return vocabulary.count_rank(table.names[column]) == 1 and is_fractional(table, column)


def _is_plain_quantity(table: Table, column: int) -> bool:
    """Whether both the column's name and its values suggest a quantity."""
    return vocabulary.may_count(table.names[column]) and _is_mostly_ones(table, column)


def _is_mostly_ones(table: Table, column: int) -> bool:
    """Whether a column holds whole numbers, most often 1, as the quantities in a log do."""
    if is_fractional(table, column):
        return False
    values, counts = np.unique(table.numbers(column), return_counts=True)
    return len(values) > 1 and bool(values[counts.argmax()] == 1)


def _unclear(table: Table, candidates: list[int], is_log: bool) -> str:
    """Return the error message for several equally likely sales columns."""
    message = f"the sales are unclear: {ask_for_sales(table, candidates)}"
    if is_log:
        message += _OR_COUNT
    if not any(vocabulary.count_rank(table.names[i]) for i in candidates):
        message += "; if each of these columns is a product, pass --layout wide"
    return message
