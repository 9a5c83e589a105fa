"""Split cells that list a whole order, such as "2 x Latte, Scone", into one row per item."""

import collections
import re

import numpy as np

from planners.sales.io.cells import key
from planners.sales.io.layout.roles import Roles
from planners.sales.io.table import Table

_SEPARATOR = re.compile(r"(?:(?<!\d),|,(?!\d)|[;|\n]| \+ )(?![^()]*\))")  # not "0,5 l" or "(a, b)"
_TIMES = (
    re.compile(r"(?P<count>\d{1,4}) ?(?:x |[\u00d7*] ?)(?P<name>[^\W\d].*)", re.IGNORECASE),
    re.compile(r"(?P<name>.*[^\d ]) \(?[x\u00d7] ?(?P<count>\d{1,4})\)?", re.IGNORECASE),
)
_LONGEST = 2000  # characters: a longer cell is not treated as a list
_MIN_EVIDENCE = 0.8  # the share of the evidence that must point to lists
_NOTABLE_SHARE = 0.05  # in a file with quantities, add a note if this share of rows look like lists

Basket = list[tuple[str, int | None]]  # names, each with the count written beside it


def split(table: Table, roles: Roles) -> None:
    """Split cells that are clearly lists of items. If they only might be, add a note instead."""
    if not roles.is_log or not roles.product or len(roles.sales) > 1:
        return
    column = max(roles.product, key=table.count)
    texts, indices = table.distinct(column)
    lists = [_items(text) for text in texts]
    listing = np.array([len(basket) > 1 or basket[0][1] is not None for basket in lists])
    if not listing.any():
        return
    rows = np.bincount(indices).tolist()
    are_lists = _are_lists(lists, rows)
    example = f"column {table.names[column]!r}, such as {texts[int(listing.argmax())][:60]!r}"
    if are_lists and not roles.options.count_rows and _agrees(table, roles, lists, indices):
        table.note(
            f"The lists in {example}, were split into their items; "
            "--count-rows reads each cell as one product."
        )
        _one_row_per_item(table, roles, column, lists)
    elif not roles.sales or (are_lists and listing[indices].mean() >= _NOTABLE_SHARE):
        table.note(
            f"Cells of {example}, may list several items, but each was read as one product; "
            "if they are lists, export a row for each item."
        )


def _items(text: str) -> Basket:
    parts = [part.strip() for part in _SEPARATOR.split(text)] if len(text) <= _LONGEST else []
    return [_item(part) for part in parts if part] or [(text, None)]


def _item(text: str) -> tuple[str, int | None]:
    match = _TIMES[0].fullmatch(text) or _TIMES[1].fullmatch(text)
    return (match["name"], int(match["count"])) if match else (text, None)


def _are_lists(lists: list[Basket], rows: list[int]) -> bool:
    """Whether the cells are lists, rather than names such as "Tea, large" or "6 x eggs".

    A real item also comes first in some cell, which "large" never does, and is bought in varying
    quantities.
    """
    leading = {key(basket[0][0]) for basket in lists}
    counts = collections.defaultdict(set)
    for basket in lists:
        for name, count in basket:
            counts[key(name)].add(count)
    evidence = {True: 0, False: 0}
    for basket, weight in zip(lists, rows, strict=True):
        for position, (name, count) in enumerate(basket):
            if count is not None:
                evidence[count == 1 or len(basket) > 1 or len(counts[key(name)]) > 1] += weight
            elif position:
                evidence[key(name) in leading] += weight
    return evidence[True] >= _MIN_EVIDENCE * sum(evidence.values())


def _agrees(table: Table, roles: Roles, lists: list[Basket], indices: np.ndarray) -> bool:
    """Whether the file has no quantity, or one that is the number of items in each list."""
    sizes = np.array(
        [sum(1 if count is None else count for _, count in basket) for basket in lists]
    )
    return all(np.array_equal(table.numbers(i), sizes[indices]) for i in roles.sales)


def _one_row_per_item(table: Table, roles: Roles, column: int, lists: list[Basket]) -> None:
    """Replace each row of the table with one row per item, with its quantity."""
    indices = table.distinct(column)[1]
    lengths = np.array([len(basket) for basket in lists])
    row = np.repeat(np.arange(len(indices)), lengths[indices])  # the old row of each new one
    within = np.arange(len(row)) - np.searchsorted(row, row)
    item = (np.cumsum(lengths) - lengths)[indices[row]] + within
    items = [each for basket in lists for each in basket]
    counts = [str(1 if count is None else count) for _, count in items]
    roles.keep_rows(row)
    roles.sales = roles.sales or [table.add_column(table.names[column], "number")]
    table.set_column(column, [name for name, _ in items], item)
    table.set_column(roles.sales[0], counts, item)
