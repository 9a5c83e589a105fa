"""Parse periods that are named without a full date: "Jan", "Mon", "W7", "Jan-24", "01-Jan"."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from planners.sales.history import WEEKDAYS
from planners.sales.io import dates
from planners.sales.io.cells import key
from prmdp_gym.arrays import IntArray

MONTHS = {
    name.lower(): number
    for spelt in (
        "January February March April May June July August September October November December",
        "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
        "Januar Februar März April Mai Juni Juli August Sept Oktober Nov Dezember",
    )
    for number, name in enumerate(spelt.split(), 1)
}
_WEEKDAYS = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?")
_NUMBERED = re.compile(r"([^\W\d_]*)[ _.-]?(\d{1,6})(?:\.0+)?")
_PERIOD_WORDS = {
    "d",
    "day",
    "w",
    "wk",
    "week",
    "kw",
    "m",
    "month",
    "q",
    "t",
    "period",
    "year",
    "fy",
}
_DAY_FIRST = re.compile(
    r"(?:[a-z]{3,9},? )?(?P<day>\d\d?)(?:st|nd|rd|th)?[ ./-]*(?P<month>\w{3,9})"
)
_MONTH_FIRST = re.compile(r"(?:[a-z]{3,9},? )?(?P<month>\w{3,9})[ '/-]+(?P<day>\d\d?)")
_SHORT_YEAR = re.compile(r"([a-z]{3,9})[ '/-]+(\d\d)")


def form(name: str) -> str | None:
    """Return the pattern of a period's name, or None if it has none.

    The pattern is "date", "name" (a month or a weekday), "month" (a month and a number), or the
    prefix of a numbered name, such as "w" for "W7".
    """
    text = key(name)
    if dates.readings(text):
        return "date"
    if text in MONTHS or _WEEKDAYS.fullmatch(text):
        return "name"
    if _month_and_number(text) is not None:
        return "month"
    numbered = _NUMBERED.fullmatch(text) or re.fullmatch(r"()\d{8}", text)
    return numbered[1] if numbered else None


def are_periods(texts: Sequence[str], known_only: bool) -> bool:
    """Whether texts name periods, such as months, weekdays or "W1", "W2".

    Unless `known_only` is set, consecutive numbers with any common prefix also count.
    """
    forms = {form(text) for text in texts}
    if len(forms) != 1 or None in forms:
        return False
    if forms & (_PERIOD_WORDS | {"name", "month"}):
        return True
    numbers = numbers_in(texts)
    return not known_only and numbers is not None and bool(np.median(np.abs(np.diff(numbers))) == 1)


def order_of(texts: Sequence[str]) -> IntArray:
    """Return each period's position in time: the listed order, unless they run backwards."""
    numbers = numbers_in(texts)
    backwards = numbers is not None and bool((np.diff(numbers) < 0).all())
    days = [day for text in texts if (day := _month_and_number(key(text))) is not None]
    if len(days) == len(texts):  # decide by majority, since a new year reverses one step
        backwards = 2 * sum(a > b for a, b in itertools.pairwise(days)) > len(days) - 1
    return np.arange(len(texts))[:: -1 if backwards else 1]


def weekdays_in(texts: Sequence[str]) -> IntArray | None:
    """The weekday that each text names, with 0 for Monday; None if a text names none."""
    if not all(_WEEKDAYS.fullmatch(key(text)) for text in texts):
        return None
    short = [name[:3].lower() for name in WEEKDAYS]
    return np.array([short.index(key(text)[:3]) for text in texts])


def _month_and_number(text: str) -> tuple[int, int] | None:
    """The month of "01-jan" or "jan 24", and the number beside it."""
    match = _DAY_FIRST.fullmatch(text) or _MONTH_FIRST.fullmatch(text)
    if match is None or match["month"] not in MONTHS:
        return None
    return MONTHS[match["month"]], int(match["day"])


def is_run_of_serials(texts: Sequence[str]) -> bool:
    """Whether plain numbers are spaced like days, weeks or months, so that they can be dates."""
    if not all(text.isdecimal() for text in texts):
        return False
    return bool(np.median(np.abs(np.diff(list(map(int, texts))))) in (1, 7, 30, 30.5, 31, 100))


def numbers_in(texts: Sequence[str]) -> IntArray | None:
    """The number in each of "7", "W7" or "July"; None if a text has none."""
    found = []
    for text in map(key, texts):
        match = _NUMBERED.fullmatch(text)
        if match is None and text not in MONTHS:
            return None
        found.append(int(match[2]) if match else MONTHS[text])
    return np.array(found)


def as_months(texts: Sequence[str], numeric: bool) -> list[str] | None:
    """Rewrite months such as "Jan-24" (or 202401, if `numeric`) as "2024-01", or return None."""
    if numeric and all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", text) for text in texts):
        return [f"{text[:4]}-{text[4:]}" for text in texts]
    matches = [_SHORT_YEAR.fullmatch(key(text)) for text in texts]
    parts = [(int(match[2]), MONTHS[match[1]]) for match in matches if match and match[1] in MONTHS]
    if len(parts) < max(len(texts), 2):
        return None
    # "Jan 24, Jan 25" are days. Months follow one another, or differ by a quarter.
    steps = np.diff(np.unique([12 * year + month for year, month in parts]))
    if not len(steps) or np.median(steps) > 3 or max(np.bincount([m for _, m in parts])) > 15:
        return None
    return [f"{year + (2000 if year < 70 else 1900)}-{month:02}" for year, month in parts]
