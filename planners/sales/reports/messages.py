"""Summarise the warnings and errors of many products in a few lines."""

import collections
from collections.abc import Iterable

from planners.sales.io.cells import listed
from planners.sales.notices import kind_of
from planners.sales.results import ProductResult

_SHOWN = 3  # messages of one kind, if there are more than twice as many


def warnings_of(products: Iterable[ProductResult]) -> list[tuple[str, str]]:
    """Every warning, as a pair of the product's name and the message."""
    return [(product["name"], warning) for product in products for warning in product["warnings"]]


def grouped(messages: Iterable[tuple[str, str]]) -> list[str]:
    """One line per (product, message). Many messages of one kind are cut to the first few."""
    by_kind = collections.defaultdict(list)
    for name, message in messages:
        by_kind[kind_of(message)].append((name, message))
    lines = []
    for alike in by_kind.values():
        shown = alike if len(alike) <= 2 * _SHOWN else alike[:_SHOWN]
        lines += [f"{name}: {message}" for name, message in shown]
        if rest := [name for name, _ in alike[len(shown) :]]:
            lines.append(f"The same applies to {listed(rest, most=5)}; --json lists each one.")
    return lines
