"""Parse dates as people write them. One order of day, month and year must fit a whole column."""

import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np

from prmdp_gym.io import numerals

ORDERS = ("dmy", "mdy", "ymd")

_TIME = re.compile(
    r"[t ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_CLOCK = re.compile(r"\d\d?:\d\d:\d\d")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th)\b|\bof\b")
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?", re.ASCII)
_YEAR, _PART = r"(?P<year>(19|20)\d\d)", r"(?P<part>[wqm]?\d{1,2}|[a-z]{3,9})"
_YEAR_FIRST = re.compile(rf"{_YEAR}([ /_-]|(?=[wqm])){_PART}", re.ASCII)
_YEAR_LAST = re.compile(rf"{_PART}[ /_,-]+{_YEAR}", re.ASCII)
# Seconds since 1970, from 1998 to 2033, with three more digits for each finer unit.
_UNIX = re.compile(r"(9\d{8}|1\d{9})(\d{3}){0,3}([.,]\d+)?", re.ASCII)
_COMPACT = re.compile(r"(20\d\d[01]\d[0-3]\d)T?(\d\d){1,3}", re.ASCII)  # 20240131093000
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_TO_1904 = datetime.date(1904, 1, 1) - _EXCEL_EPOCH


@functools.lru_cache(maxsize=2**16)
def readings(text: str, bare: bool = False) -> dict[str, datetime.date]:
    """Return the date that a text gives under each valid order of day, month and year.

    With `bare`, plain numbers such as 20240131 and Excel's serial number 45322 are dates too.
    """
    if len(text) > 60 or _CLOCK.fullmatch(text):
        return {}
    text = _WEEKDAY.sub(" ", _TIME.sub("", " ".join(text.lower().split()))).replace("sept ", "sep ")
    parts = re.findall(r"\d+|[a-z]+", text, re.ASCII)
    if bare and _SERIAL.fullmatch(text):
        return dict.fromkeys(ORDERS, _EXCEL_EPOCH + datetime.timedelta(int(text[:5])))
    if bare and re.fullmatch(r"\d{8}", text, re.ASCII):
        parts = [text[:4], text[4:6], text[6:]]
    if (start := _start_of_period(text.strip())) is not None:
        return dict.fromkeys(ORDERS, start)
    if len(parts) != 3:
        return {}
    found = {order: date for order in ORDERS if (date := _parse(parts, order))}
    named_month = any(part.isalpha() for part in parts)
    if "dmy" in found and (named_month or text.count(".") == 2):
        found = {"dmy": found["dmy"]}  # nobody writes the month first like this
    if len(found) == 1 and (named_month or len(parts[0]) == 4):
        return dict.fromkeys(ORDERS, *found.values())
    return found


def is_unix_time(text: str) -> bool:
    """Whether a text could be Unix time, in seconds or a finer unit."""
    return bool(_UNIX.fullmatch(text))


def day_of_stamp(text: str) -> str | None:
    """Return the day of a timestamp written as one long number, or None for any other text."""
    if unix := _UNIX.fullmatch(text):
        return _day_since_1970(int(unix[1]) // 86_400)
    compact = _COMPACT.fullmatch(text)
    return compact[1] if compact else None


@functools.cache
def _day_since_1970(days: int) -> str:
    return str(np.datetime64(days, "D"))


def _start_of_period(text: str) -> datetime.date | None:
    """The first day of 2024-03, 03/2024, March 2024, 2024-W09 or 2024 Q1."""
    match = _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text)
    if match is None:
        return None
    year, part = int(match["year"]), match["part"]
    try:
        if part[0] == "w":
            return datetime.date.fromisocalendar(year, int(part[1:]), 1)
        if part[0] == "q":
            return datetime.date(year, 3 * int(part[1:]) - 2, 1)
    except ValueError:
        return None
    return _parse(["1", part[1:] if re.fullmatch(r"m\d+", part) else part, str(year)], "dmy")


def _parse(parts: list[str], order: str) -> datetime.date | None:
    month, year = parts[order.index("m")], parts[order.index("y")]
    if len(parts[order.index("d")]) > 2 or len(year) not in (2, 4):
        return None
    codes = {
        "d": "%d",
        "m": "%m" if month.isdigit() else "%b" if len(month) == 3 else "%B",
        "y": "%Y" if len(year) == 4 else "%y",
    }
    try:
        return datetime.datetime.strptime(" ".join(parts), " ".join(map(codes.get, order))).date()  # type: ignore[arg-type]
    except ValueError:
        return None


def read(
    cells: Sequence[str],
    lines: Sequence[int],
    column: str,
    order: str | None,
    from_1904: bool = False,
) -> list[np.ndarray]:
    """Return each distinct way to read a column, as `datetime64[D]`. There is at least one.

    The likeliest comes first: the one in which every date is the first of a month, or else the one
    that spans the shortest time.
    """
    orders, distinct = set(ORDERS if order is None else [order]), {}
    for line, text in zip(lines, cells, strict=True):
        if text not in distinct:
            numerals.refuse_error(text, f"row {line}, column {column!r}")
            found = readings(text, True)
            if from_1904 and _SERIAL.fullmatch(text):
                found = {name: date + _TO_1904 for name, date in found.items()}
            distinct[text] = found
            if not orders & found.keys():
                fault = "does not fit the order of day and month" if found else "is not a date"
                fault = f"{text[:40]!r} {fault}" if text else "the date is empty"
                raise ValueError(f"row {line}, column {column!r}: {fault}")
            orders &= found.keys()
    index = {text: number for number, text in enumerate(distinct)}
    ways = {
        name: np.array([found[name] for found in distinct.values()], "datetime64[D]")
        for name in ORDERS
        if name in orders
    }
    # A two-digit year can pass for a day; that reading scatters the dates over decades.
    spans = {name: np.ptp(dates).astype(int) for name, dates in ways.items()}
    kept = [dates for name, dates in ways.items() if spans[name] <= 366 + 3 * min(spans.values())]
    kept.sort(
        key=lambda dates: (_days_of_month(dates) != 1).any() * (1 + np.ptp(dates).astype(int))
    )
    where = np.array([index[text] for text in cells], int)
    return [dates[where] for dates in {dates.tobytes(): dates for dates in kept}.values()]


def _days_of_month(dates: np.ndarray) -> np.ndarray:
    return (dates - dates.astype("datetime64[M]")).astype(int) + 1
