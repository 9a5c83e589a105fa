"""Parse dates as people write them. One order of day, month and year must fit a whole column."""

import contextlib
import datetime
import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from prmdp_gym.io import numerals

ORDERS = ("dmy", "mdy", "ymd")
TO = r" ?[-\u2013\u2014~] ?| (?:to|bis|au|al) "  # the pattern between the ends of a range

# A month is also known by its first three letters. Other spellings follow a slash.
_LANGUAGES = {
    "en": "january february march april may june july august september/sept october november "
    "december",
    "de": "januar/jänner februar märz/mrz/maerz april mai juni juli august september/sept oktober "
    "november dezember",
    "fr": "janvier/janv février/févr/fevrier/fevr mars avril mai juin juillet/juil août/aout "
    "septembre/sept octobre novembre décembre/decembre",
    "es": "enero febrero marzo abril mayo junio julio agosto septiembre/sept/setiembre octubre "
    "noviembre diciembre",
    "pt": "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro "
    "dezembro",
    "it": "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre "
    "dicembre",
    "nl": "januari februari maart/mrt april mei juni juli augustus september oktober november "
    "december",
    "sv, da, no": "januari/januar februari/februar mars/marts april maj/mai juni juli "
    "augusti/august september oktober november december/desember",
    "pl": "styczeń luty marzec kwiecień maj czerwiec lipiec sierpień wrzesień październik listopad "
    "grudzień",
}
MONTHS: dict[str, dict[str, int]] = {}  # the number of a month's name, in each language that has it
for _language, _months in _LANGUAGES.items():
    for _number, _month in enumerate(_months.split(), 1):
        for _name in _month.split("/"):
            for _spelling in {_name, _name[:3]} - {"jui"}:  # "juin" or "juillet"
                MONTHS.setdefault(_spelling, {})[_language] = _number

_WEEKDAYS = (
    "monday mon montag mo lundi lunes",
    "tuesday tue tues dienstag di mardi martes",
    "wednesday wed weds mittwoch mi mercredi miércoles",
    "thursday thu thur thurs donnerstag do jeudi jueves",
    "friday fri freitag fr vendredi viernes",
    "saturday sat samstag sa samedi sábado",
    "sunday sun sonntag so dimanche domingo",
)
WEEKDAYS = {name: i for i, day in enumerate(_WEEKDAYS) for name in day.split()}
WEEKDAY = re.compile(rf"\b(?:{'|'.join(WEEKDAYS)})\b")

_TIME = re.compile(
    r"[t ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_CLOCK = re.compile(r"\d\d?:\d\d:\d\d")
_FILLER = re.compile(rf"{WEEKDAY.pattern}|(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[年月년월]")
_PARTS = re.compile(r"[0-9]+|[a-z\u00df-\u017f]+")  # letters of other scripts only separate parts
_RANGE = re.compile(rf"{TO}|/(?=\d{{4}}-)")
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?", re.ASCII)
_YEAR, _PART = r"(?P<year>(19|20)[0-9]{2})", r"(?P<part>[wqm]?[0-9]{1,2}|[^\W\d_]{3,})\.?"
_YEAR_FIRST = re.compile(rf"{_YEAR}([ /_-]+|\.(?=\d\d)|(?=[a-z])){_PART}")
_YEAR_LAST = re.compile(rf"{_PART}([ ./_,'-]+|(?<=[a-z])){_YEAR}")
WEEK = re.compile(r"(?<![a-z])(?:week|wk|kw|w)\.?[ _-]?(?=\d)", re.IGNORECASE)  # before its number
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
    text = _plain(text)
    if bare and _SERIAL.fullmatch(text):
        return dict.fromkeys(ORDERS, _EXCEL_EPOCH + datetime.timedelta(int(text[:5])))
    if bare and re.fullmatch(r"\d{8}", text, re.ASCII):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    return _days(text) or _start_of_period(text) or _start_of_range(text)


def is_day(text: str) -> bool:
    """Whether a text is one day, rather than a month, a week or a range."""
    return bool(readings(text, True)) and (not readings(text) or bool(_days(_plain(text))))


def _plain(text: str) -> str:
    """Remove the time of day, the weekday and words such as "of"."""
    text = " ".join(unicodedata.normalize("NFC", text).lower().split())
    return _FILLER.sub(" ", _TIME.sub("", text)).strip()


def _days(text: str) -> dict[str, datetime.date]:
    """The `readings` of a day, a month and a year."""
    if len(parts := _PARTS.findall(text)) != 3:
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


def _start_of_period(text: str) -> dict[str, datetime.date]:
    """The first day of 2024-03, 03.2024, March 2024, 2024-W09 or 2024 Q1, under every order."""
    text = WEEK.sub("w", text)
    match = _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text)
    if match is None:
        return {}
    year, part, start = match["year"], match["part"], None
    letter, number = (part[0], part[1:]) if part[1:].isdigit() else ("", part)
    if letter == "w":
        with contextlib.suppress(ValueError):
            start = datetime.date.fromisocalendar(int(year), int(number), 1)
    else:
        month = str(3 * int(number) - 2) if letter == "q" else number if letter == "m" else part
        start = _parse(["1", month, year], "dmy")
    return dict.fromkeys(ORDERS, start) if start else {}


def iso_weeks(years: Iterable[int], weeks: Iterable[int]) -> list[str] | None:
    """Write weeks as "2024-W09", or return None unless all are weeks of the ISO calendar."""
    texts = [f"{year}-W{week:02}" for year, week in zip(years, weeks, strict=True)]
    return texts if all(map(readings, texts)) else None


def _start_of_range(text: str) -> dict[str, datetime.date]:
    """The first day of "1 Jan - 7 Jan 2024" or "Jan-Mar 2024"."""
    for dash in _RANGE.finditer(text):
        start, end = _PARTS.findall(text[: dash.start()]), _PARTS.findall(text[dash.end() :])
        if len(start) == 1 and start[0] in MONTHS:  # "Jan-Mar 2024"
            start, end = ["1", *start], ["1", *end]
        elif len(start) == len(end) == 2 and start[0] in MONTHS:  # "Jan 1-7, 2024"
            end = [start[0], *end]
        # The end must be a whole date. It supplies the parts that the start omits.
        if len(end) != 3 or not 0 < len(start) <= 3 or (len(start) < 3 and len(end[2]) != 4):
            continue
        firsts, lasts = (_days(" ".join(parts)) for parts in (start + end[len(start) :], end))
        found = {}
        for order in (order for order in firsts if order in lasts):
            first, last = firsts[order], lasts[order]
            if first > last and len(start) == 2 and first.month > 2 and first.year > 1:
                first = first.replace(year=first.year - 1)
            if 0 < (last - first).days < 366:
                found[order] = first
        if found:
            return found
    return {}


def _parse(parts: list[str], order: str) -> datetime.date | None:
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    if month in MONTHS:
        month = str(max(MONTHS[month].values()))
    has_lengths = len(day) <= 2 and len(month) <= 2 and len(year) in (2, 4)
    if not (has_lengths and (day + month + year).isdecimal()):
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return datetime.date(century + int(year), int(month), int(day))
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
