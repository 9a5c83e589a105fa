"""Whether a cell, or most of a column, holds a date, a number or text."""

import functools
import itertools
import re
from collections.abc import Sequence

from planners.sales.io import dates
from planners.sales.io.cells import is_dash, key
from prmdp_gym.io import numerals

DATE_NAME = re.compile(r"(.*[ _])?(date|datum|fecha|day|timestamp)([ _].*)?|.*[a-z]date|ds")


def kinds_of(sample: list[list[str]], names: Sequence[str] = ()) -> list[str]:
    """What most of each column's cells are."""
    kinds = []
    columns = itertools.zip_longest(*sample, fillvalue="")
    for name, cells in itertools.zip_longest(names, columns, fillvalue=""):
        bare = bool(DATE_NAME.fullmatch(key(name)))
        votes = list(map(_vote, cells, itertools.repeat(bare)))
        kinds.append(max(("date", "number", "text"), key=votes.count) if any(votes) else "empty")
    return kinds


@functools.lru_cache(maxsize=2**16)
def _vote(text: str, bare: bool) -> str | None:
    says_nothing = numerals.is_missing(text) or is_dash(text) or is_broken(text)
    return None if says_nothing else kind_of(text, bare)


def is_broken(text: str) -> bool:
    """Whether a formula failed to give the cell a value, which could have been of any kind."""
    return numerals.is_error(text) and not numerals.is_missing(text)


def kind_of(text: str, bare: bool = False) -> str:
    """One of "date", "number" or "text". With `bare`, a number may be a date."""
    if numerals.is_number(text.strip("()")):
        return "date" if bare and dates.readings(text, True) else "number"
    return "date" if dates.readings(text) else "text"
