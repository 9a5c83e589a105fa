"""Read a calendar file, which has one row per promotion or holiday."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from planners.sales.io import dates
from planners.sales.io.cells import Row, Sheet, as_name, key, listed, option_choices
from planners.sales.io.formats import sheets
from planners.sales.io.items.reading import (
    HEADER_WITHIN,
    names_nothing,
    product_columns,
    row_label,
)
from planners.sales.io.vocabulary import is_dash, product_rank, word_set, words
from planners.sales.terms import CalendarEvent
from prmdp_gym.io import numerals
from prmdp_gym.io.files import FilePath

# The headings of each field, without spaces or punctuation. An earlier one is preferred.
_SPELLINGS = {
    "date": "date startdate start from datefrom fromdate validfrom begin firstday eventdate ds "
    "datum von beginn début fecha day",
    "event": "event eventname promotion promo holiday holidayname campaign occasion eventtype "
    "ereignis aktion feiertag événement evento name type description",
    "until": "until enddate end to dateto todate validto validuntil through lastday bis ende fin "
    "ends finish finishes finishdate expires expiry expirydate",
}
_DURATION = word_set("days weeks duration length")
_KNOWN = "The known columns are date, event, product, until."
_ALL_PRODUCTS = ("all", "all products", "*")


@dataclass
class Events:
    """A calendar's contents. Dictionaries are indexed by `key(product name)`, or "" for all."""

    declared: dict[str, list[CalendarEvent]] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)  # why a product's rows cannot be used
    notes: list[str] = field(default_factory=list)

    def of(self, product: str) -> list[CalendarEvent]:
        """A product's events. Raises ValueError if one of its rows is invalid."""
        if fault := self.faults.get(key(product)):
            raise ValueError(fault)
        return self.declared.get("", []) + self.declared.get(key(product), [])


def read_events(
    path: FilePath,
    products: Collection[str],
    date_order: str | None = None,
    encoding: str | None = None,
) -> Events:
    """Read the events of the `products` of a sales file. A bad row affects only its product."""
    try:
        events = _events(sheets.read(path, encoding=encoding), set(map(key, products)), date_order)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    events.faults = {name: f"{path}: {fault}" for name, fault in events.faults.items()}
    events.notes = [f"{path}: {note}" for note in events.notes]
    return events


def _events(sheet: Sheet, products: set[str], date_order: str | None) -> Events:
    events, rows = Events(notes=list(sheet.notes)), sheet.rows()
    header_row, known = _header(rows)
    header, body = rows[header_row][1], rows[header_row + 1 :]
    name_columns = _name_columns(header, known, body, products)
    if renamed := [
        f"{header[i]!r} as {name}" for name, i in known.items() if key(header[i]) != name
    ]:
        events.notes.append(f"Read {', '.join(renamed)}.")
    used = *known.values(), *name_columns
    unused = {i: name for i, name in enumerate(header) if name and i not in used}
    if timing := [name for i, name in unused.items() if _gives_time(name, i, body)]:
        raise ValueError(
            f"column {listed(timing)} may say when events run, but is not known; give the last "
            f"day under 'until', and remove the rest. {_KNOWN}"
        )
    if unused:
        events.notes.append(f"Not used: column {listed(list(unused.values()))}. {_KNOWN}")

    entries, skipped, unsold, lists = [], [], {}, {}
    for line, row in body:
        label = row_label(row, name_columns)
        has_no_event = names_nothing(row[known["event"]])
        if row == header or (has_no_event and not dates.readings(row[known["date"]], True)):
            skipped.append(str(line))
            continue
        numerals.refuse_error(label, f"row {line}")
        named = _products_in(label, products)
        if len(named) > 1:
            lists[key(label)] = label
        for product, name in named.items():
            if product and product not in products:
                unsold[product] = name
                continue
            try:
                entries.append((line, product, *_cells((line, row), header, known)))
            except ValueError as error:
                if not product:
                    raise
                events.faults.setdefault(product, str(error))
    if lists:
        events.notes.append(f"Read as a list of products: {listed(list(lists.values()))}.")
    if skipped:
        events.notes.append(f"Skipped because no event is named: row {listed(skipped)}.")
    if unsold:
        events.notes.append(f"No sales were read for {listed(list(unsold.values()))}.")
    if entries:
        _declare(events, entries, header[known["date"]], date_order, sheet.from_1904)
    elif not (unsold or events.faults):
        events.notes.append("It lists no event.")
    return events


def _gives_time(heading: str, column: int, body: list[Row]) -> bool:
    """Whether a column holds durations, or mostly dates."""
    cells = [row[column] for _, row in body if not names_nothing(row[column])]
    is_duration = bool(cells) and not _DURATION.isdisjoint(words(heading))
    return is_duration or 2 * sum(bool(dates.readings(text)) for text in cells) > len(cells)


def _products_in(label: str, products: set[str]) -> dict[str, str]:
    """The products that a cell names, by key. The key "" stands for all products."""
    if key(label) not in products:
        if key(label) in _ALL_PRODUCTS or is_dash(label):
            return {"": label}
        # "Fish and chips" may be one product, so such a list must name only products that sold.
        for separator, enough in (r"[,;|&+/]|\band\b", all), (r"[,;|]", any):
            parts = {key(part): part.strip() for part in re.split(separator, label) if key(part)}
            if parts and enough(part in products for part in parts):
                return parts
    return {key(label): label}


def _header(rows: list[Row]) -> tuple[int, dict[str, int]]:
    """Return the index of the first row that names a date and an event, and each field's column."""
    for index, (line, cells) in enumerate(rows[:HEADER_WITHIN]):
        headings, known = [re.sub(r"\(.*\)|[\W_]", "", key(cell)) for cell in cells], {}
        for name, spellings in _SPELLINGS.items():
            if found := [spelling for spelling in spellings.split() if spelling in headings]:
                known[name] = headings.index(found[0])
        if {"date", "event"} <= known.keys():
            if twice := [cells[i] for i in known.values() if headings.count(headings[i]) > 1]:
                raise ValueError(f"row {line} names the column {twice[0]!r} twice; rename one")
            return index, known
    raise ValueError("it needs a header with 'date' and 'event', and optionally product and until")


def _name_columns(
    header: list[str], known: dict[str, int], body: list[Row], products: set[str]
) -> tuple[int, ...]:
    """The columns that name products, chosen as in an items file. There may be none."""
    if len(header) == len(known):
        return ()
    columns = product_columns(header, dict.fromkeys(known.values()), body, products)  # type: ignore[arg-type]
    names_one = any(
        products & _products_in(row_label(row, columns), products).keys() for _, row in body
    )
    return columns if names_one or product_rank(header[columns[0]]) > 1 else ()


def _cells(row: Row, header: list[str], known: dict[str, int]) -> tuple[str, str, str]:
    """Check a row, and return the text of its event, its first date and its last date."""
    line, cells = row
    if any(cells[max(i for i, name in enumerate(header) if name) + 1 :]):
        raise ValueError(f"row {line} is longer than the header; a name with a comma needs quotes")
    texts = {}
    for name, i in known.items():
        text, where = cells[i], f"row {line}, column {header[i]!r}"
        numerals.refuse_error(text, where)
        if name == "until" and (numerals.is_missing(text) or is_dash(text)):
            continue
        if not text:
            raise ValueError(f"{where}: the {name} is empty")
        if name != "event" and not dates.readings(text, True):
            raise ValueError(f"{where}: {text[:40]!r} is not a date")
        texts[name] = text
    if not dates.is_day(last := texts.get("until", texts["date"])):
        raise ValueError(f"row {line}: {last!r} is not one day; give the last day under 'until'")
    return as_name(texts["event"]), texts["date"], last


def _declare(
    events: Events,
    entries: list[tuple[int, str, str, str, str]],
    column: str,
    date_order: str | None,
    from_1904: bool,
) -> None:
    """Add the events of (row, product, event, first, last), with one date format for all."""
    lines, products, names, firsts, lasts = zip(*entries, strict=True)
    ways = dates.read(firsts + lasts, lines + lines, column, date_order, from_1904)
    if len(ways) > 1:
        raise ValueError(
            "the order of day and month is ambiguous; write dates as 2024-03-01, "
            f"or pass {option_choices('--date-order', dates.ORDERS)}"
        )
    spellings: dict[str, str] = {}
    spans = ways[0].reshape(2, -1).T.tolist()
    for line, product, name, (first, last) in zip(lines, products, names, spans, strict=True):
        if last < first:
            fault = f"row {line}: the event ends on {last}, before it starts on {first}"
            if not product:
                raise ValueError(fault)
            events.faults.setdefault(product, fault)
        event = CalendarEvent(spellings.setdefault(key(name), name), first, last)
        events.declared.setdefault(product, []).append(event)
