"""Cells that list a whole order, such as "2 x Latte, Scone", as a row for each item."""

import collections
import re

import numpy as np

from planners.sales.io.cells import key
from planners.sales.io.layouts import Layout
from planners.sales.io.table import Table

_SEPARATOR = re.compile(r"(?:(?<!\d),|,(?!\d)|[;|\n]| \+ )(?![^()]*\))")  # not "0,5 l" or "(a, b)"
_TIMES = (
    re.compile(r"(?P<count>\d{1,4}) ?(?:x |[\u00d7*] ?)(?P<name>[^\W\d].*)", re.IGNORECASE),
    re.compile(r"(?P<name>.*[^\d ]) \(?[x\u00d7] ?(?P<count>\d{1,4})\)?", re.IGNORECASE),
)
_LONGEST = 2000  # characters in a cell that could be a list
_PLAIN = 0.8  # the share of the signs that must point to lists
_NOTABLE = 0.05  # the share of rows that look like lists, from which that is said beside quantities

Items = list[tuple[str, int | None]]  # names, each with the count written beside it


def split(table: Table, layout: Layout, count_rows: bool) -> Layout:
    """Give each item its own row where the cells are plainly lists. Where they may be, say so."""
    if layout.name != "transactions" or not layout.keys or len(layout.figures) > 1:
        return layout
    column = max(layout.keys, key=table.count)
    texts, places = table.distinct(column)
    lists = [_items(text) for text in texts]
    listing = np.array([len(own) > 1 or own[0][1] is not None for own in lists])
    if not listing.any():
        return layout
    rows = np.bincount(places).tolist()
    plain = _are_lists(lists, rows)
    example = f"column {table.names[column]!r}, such as {texts[int(listing.argmax())][:60]!r}"
    if plain and not count_rows and _agrees_with_quantity(table, layout, lists, places):
        table.notes.append(
            f"The lists in {example}, were split into their items; "
            "--count-rows takes each cell for one product."
        )
        return _a_row_an_item(table, layout, column, lists)
    if not layout.figures or (plain and listing[places].mean() >= _NOTABLE):
        table.notes.append(
            f"Cells of {example}, may list several items, but each was taken for one product; "
            "if they are lists, export a row for each item."
        )
    return layout


def _items(text: str) -> Items:
    parts = [part.strip() for part in _SEPARATOR.split(text)] if len(text) <= _LONGEST else []
    return [_item(part) for part in parts if part] or [(text, None)]


def _item(text: str) -> tuple[str, int | None]:
    match = _TIMES[0].fullmatch(text) or _TIMES[1].fullmatch(text)
    return (match["name"], int(match["count"])) if match else (text, None)


def _are_lists(lists: list[Items], rows: list[int]) -> bool:
    """Whether the cells are lists, and not names such as "Tea, large" or "6 x eggs".

    An item also comes first in some cell, as "large" never does, and is bought in other numbers.
    """
    leading = {key(own[0][0]) for own in lists}
    counts = collections.defaultdict(set)
    for own in lists:
        for name, count in own:
            counts[key(name)].add(count)
    signs = {True: 0, False: 0}
    for own, weight in zip(lists, rows, strict=True):
        for place, (name, count) in enumerate(own):
            if count is not None:
                signs[count == 1 or len(own) > 1 or len(counts[key(name)]) > 1] += weight
            elif place:
                signs[key(name) in leading] += weight
    return signs[True] >= _PLAIN * sum(signs.values())


def _agrees_with_quantity(
    table: Table, layout: Layout, lists: list[Items], places: np.ndarray
) -> bool:
    """Whether the file has no quantity, or one that is the number of items in each list."""
    sizes = np.array([sum(1 if count is None else count for _, count in own) for own in lists])
    return all(np.array_equal(table.numbers(i), sizes[places]) for i in layout.figures)


def _a_row_an_item(table: Table, layout: Layout, column: int, lists: list[Items]) -> Layout:
    places = table.distinct(column)[1]
    lengths = np.array([len(own) for own in lists])
    row = np.repeat(np.arange(len(places)), lengths[places])  # the old row of each new one
    within = np.arange(len(row)) - np.searchsorted(row, row)
    item = (np.cumsum(lengths) - lengths)[places[row]] + within
    items = [each for own in lists for each in own]
    counts = [str(1 if count is None else count) for _, count in items]
    table.keep_rows(row)
    product = table.add_column(table.names[column], "text", [name for name, _ in items], item)
    quantity = table.add_column(table.names[column], "number", counts, item)
    assert layout.time is not None
    return layout._replace(
        keys=[product if i == column else i for i in layout.keys],
        figures=[quantity],
        time=layout.time.take(row),
    )
