"""Numbers as people write them: "12,0", "12.0", "1,234", "1.234,0", "1 234"."""

import functools
import re
import unicodedata
from collections.abc import Collection, Iterable
from decimal import Decimal

MAX_COUNT = 10**9
UNSAVED = "#UNSAVED!"  # stands for a spreadsheet's formula that has no stored value

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_ERROR_VALUE = re.compile(r"#[A-Z/0_]+[!?]|#N/A|#GETTING_DATA|Err:\d{3}")
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[.,' ])(\d{2,3}(?P=group))*\d{3}"
    r"((?!(?P=group))(?P<point>[.,])\d*)?",
    re.ASCII,
)


@functools.lru_cache(maxsize=2**16)
def readings(text: str) -> dict[str, Decimal]:
    """The values that `text` could have, keyed by the decimal mark that each assumes.

    For example, "1,234" is 1234 if the mark is ".", and 1.234 if it is ",".
    """
    text = unicodedata.normalize("NFKC", text).lower().replace("\u2212", "-").replace("\u2019", "'")
    text = text.removeprefix("'").removeprefix('="').removesuffix('"')  # spreadsheet escapes
    found: dict[str, Decimal] = {}
    for mark, other in (".,", ",.") if len(text) < 60 else ():
        if _PLAIN.fullmatch(text) and other not in text:
            found[mark] = Decimal(text.replace(",", "."))
        elif (
            (match := _GROUPED.fullmatch(text))
            and mark != match["group"]
            and match["point"] != other
        ):
            found[mark] = Decimal(text.replace(match["group"], "").replace(",", "."))
    return found


def is_number(text: str) -> bool:
    return bool(readings(text))


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_error(text: str) -> bool:
    """Whether a cell holds a spreadsheet's error value, or a formula with no stored value."""
    return bool(_ERROR_VALUE.fullmatch(text))


def refuse_error(text: str, place: str = "") -> None:
    """Raise ValueError if `is_error(text)`. The message starts with the location `place`."""
    prefix = f"{place}: " if place else ""
    if text == UNSAVED:
        raise ValueError(
            f"{prefix}the cell is a formula with no stored value; "
            "open the workbook in Excel or LibreOffice, recalculate it and save it"
        )
    if is_error(text):
        raise ValueError(f"{prefix}{text!r} is the error value of a formula; correct the formula")


def is_ambiguous(text: str) -> bool:
    return len(set(readings(text).values())) > 1


@functools.lru_cache(maxsize=2**16)
def is_fraction(text: str) -> bool:
    """Whether a text is a number that is not whole, whichever the decimal mark is."""
    values = readings(text).values()
    return bool(values) and all(abs(value) < 1e15 and value % 1 for value in values)


def decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """Infer the decimal mark from the unambiguous numbers in a file, or from its separator."""
    proven = {next(iter(found)) for text in cells if len(found := readings(text)) == 1}
    if len(proven) == 1:
        return proven.pop()
    return "." if separator == "," and not proven else None


def guess_grouping(cells: Collection[str]) -> str | None:
    """The decimal mark that makes "1.234" mean 1234, if such a size is plausible in the column."""
    unclear = [text for text in cells if is_ambiguous(text)]
    marks = {max(readings(text), key=readings(text).__getitem__) for text in unclear}
    if len(marks) != 1:
        return None
    mark = marks.pop()
    clear = [
        next(iter(readings(text).values()))
        for text in cells
        if is_number(text) and not is_ambiguous(text)
    ]
    grouped = [readings(text)[mark] for text in unclear]
    fits = min(grouped) <= 5 * max(clear) if any(clear) else any(value % 1000 for value in grouped)
    return mark if fits else None


def value(text: str, mark: str | None, advice: str = "pass --decimal . or --decimal ,") -> Decimal:
    """Parse a number with the given decimal mark. Raises ValueError if it is ambiguous."""
    found = readings(text)
    if not found:
        refuse_error(text)
        raise ValueError(f"{text[:40]!r} is not a number")
    if not is_ambiguous(text):
        return next(iter(found.values()))
    if mark is None:
        low, high = sorted(found.values())
        raise ValueError(f"{text!r} could be {low.normalize():f} or {high}; {advice}")
    return found[mark]


@functools.lru_cache(maxsize=2**16)
def count(text: str, mark: str | None) -> int:
    """Parse a whole number of units. Returns -1 for a missing value."""
    if is_missing(text):
        return -1
    number = value(text, mark)
    if number < 0:
        raise ValueError(f"{text!r} is negative, and a count cannot be")
    if number > MAX_COUNT:
        raise ValueError(f"{text!r} is over the limit of {MAX_COUNT:,}")
    if number % 1:
        raise ValueError(f"{text!r} is fractional, and a count must be a whole number")
    return int(number)
