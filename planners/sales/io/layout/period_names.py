"""Read the names of periods, such as "Jan", "W7", "JAN24", "3/5 Tuesday" or "t-1", as one series.

Each name has a `form`. Names make a series only if they share one, and are then ordered together.
"""

import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np

from planners.sales.history import WEEKDAYS, weekday_of
from planners.sales.io import dates, vocabulary
from planners.sales.io.cells import key
from planners.sales.io.vocabulary import word_set
from prmdp_gym.arrays import IntArray

MONTHS = {
    name.lower(): number
    for spelt in (
        "January February March April May June July August September October November December",
        "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
        "Januar Februar März April Mai Juni Juli August Sept Oktober Nov Dezember",
        "Jän Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    )
    for number, name in enumerate(spelt.split(), 1)
} | {"mrz": 3}
# The forms that name periods for certain. Any other prefix, as in "P1", might name products.
KNOWN_FORMS = word_set(
    "date quarter name yearless ago d day w wk week kw m month q t period year fy"
)

_WEEKDAY = re.compile(r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b")
_YEAR = r"(?:19|20)\d\d"
_NUMBERED = re.compile(
    rf"(?:(?P<year>{_YEAR})[ /_-]+)?(?P<prefix>[^\W\d_]*)\.?[ _-]?(?P<number>\d{{1,6}})(?:\.0+)?"
    rf"(?:[ /_,-]+(?P<last>{_YEAR}))?"
)
_NUMBER_FIRST = re.compile(r"(?P<number>\d+)(?:st|nd|rd|th)?[ ./-]*(?P<month>[^\W\d_]+)\.?")
_MONTH_FIRST = re.compile(r"(?P<month>[^\W\d_]+)[ '._/-]*(?P<number>\d+)(?:st|nd|rd|th)?")
_DAY_AND_MONTH = re.compile(r"(\d\d?)(?:[/-]|\.(?=\d+\.))(\d\d?)\.?")  # in either order
_UNIT = r"(?:day|week|wk|month|quarter|year|period)s?"
_NOW = rf"(?:latest|last|current|now|today|this|t|n)(?: {_UNIT})?"
_AGO = re.compile(
    rf"{_NOW}(?: ?- ?(\d+))?|(\d+) {_UNIT} (?:ago|back)|(?:la(?:g|st)[ _]?|{_UNIT} -|[dwmq]?-)(\d+)"
)
_ZERO = re.compile(rf"({_UNIT}|[dwmq])? ?0|[dwmq]")  # the latest period, if others count back
_MEASURES = vocabulary.COUNT - {"y"} | vocabulary.WEAK_COUNT | word_set("actual actuals history")
_MEASURE = re.compile(rf"(?<![^\W\d_])({'|'.join(sorted(_MEASURES))})(?![^\W\d_])")
_WEEK_OF = re.compile(r"^(w/?[ce]|week (of|ending|commencing|starting|beginning))\b")
_PUNCTUATION = " ,/_:()[]-\u2013"


def measure(name: str) -> str:
    """The words of a name that say what is counted: "qty" in "Qty Jan 2024"."""
    return " ".join(_MEASURE.findall(key(name)))


@functools.lru_cache(2**16)
def bare(name: str) -> str:
    """Return the part of a name that gives the period, without words like "qty" or "week of".

    A month with a year is rewritten: "Qty Jan 2024" becomes "2024-01".
    """
    text = key(name)
    if (rest := _WEEK_OF.sub("", _MEASURE.sub("", text))) != text:
        text = rest.strip(_PUNCTUATION)
    month, number = _month_and_number(text) or (0, 0)
    return f"{number}-{month:02}" if 1900 < number < 2100 else text


def form(name: str) -> str | None:
    """Return the pattern of a period's name, or None if it has none.

    It is "date", "quarter" (with a year), "name" (a month or a weekday), "yearless" (a month and a
    day or a short year), "ago" (counted back from the latest), or a prefix, such as "w" for "W7".
    """
    text = bare(name)
    if dates.readings(text):
        return "quarter" if re.search(r"q\d", text) else "date"
    if text in MONTHS or _WEEKDAY.fullmatch(text):
        return "name"
    if _days_of_year(text):
        return "yearless"
    if _AGO.fullmatch(text):
        return "ago"
    if numbered := _NUMBERED.fullmatch(text):
        return numbered["prefix"]
    return "" if re.fullmatch(r"\d{8}", text) else None


def forms_of(names: Sequence[str]) -> list[str | None]:
    """Return the `form` of each name. Beside "M-1", the name "M0" counts back too."""
    forms = list(map(form, names))
    if forms.count("ago") < 2:
        return forms
    return ["ago" if _ZERO.fullmatch(bare(n)) else f for n, f in zip(names, forms, strict=True)]


def resembles(name: str, period: str) -> bool:
    """Whether a name is a period, mentions a month, or has the letters and digits of `period`."""
    if form(name) in KNOWN_FORMS or any(word in MONTHS for word in vocabulary.words(name)):
        return True
    shapes = {re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", text)) for text in (name, period)}
    return len(shapes) == 1 and "0" in shapes.pop()


def are_periods(texts: Sequence[str], known_only: bool) -> bool:
    """Whether texts name periods, such as months, weekdays or "W1", "W2".

    Unless `known_only` is set, consecutive numbers with any common prefix also count.
    """
    forms = set(forms_of(texts))
    if len(forms) != 1 or None in forms:
        return False
    if forms <= KNOWN_FORMS:  # but "t" and "n" alone count nothing back
        return forms != {"ago"} or any(char.isdigit() for char in "".join(texts))
    numbers = None if known_only else numbers_in(texts)
    if numbers is None or not np.ptp(numbers):
        return False
    return any(np.median(np.abs(np.diff(each))) == 1 for each in (numbers, np.unique(numbers)))


def order_of(texts: Sequence[str]) -> IntArray | None:
    """Return the position in time of each period of a series, or None if that is unknown."""
    names, kind = list(map(bare, texts)), forms_of(texts)[0]
    if kind == "ago":
        if all(re.fullmatch(r"[dwmq]-0*[1-9]\d*", name) for name in names):
            return None  # "M-1" is either the first month or the last
        back = [int(re.sub(r"\D", "", name) or name.startswith("last ")) for name in names]
        return _ranks(-np.array(back)) if len(set(back)) == len(back) else None
    if kind == "yearless":
        return next((order for _, order in _yearless_readings(names)), None)
    numbered = list(filter(None, map(_NUMBERED.fullmatch, names)))
    years = [match["year"] or match["last"] for match in numbered]
    numbers = numbers_in(texts)
    if numbers is None:
        return np.arange(len(texts))
    if years and all(years):
        return _ranks(np.array(years, int) * 10**6 + numbers)
    return _cyclic_order(numbers)


def unwrapped(numbers: IntArray) -> IntArray:
    """Replace distinct numbers by their positions if they cross a new year, as 52, 1, 2 do."""
    order = _cyclic_order(numbers)
    if order is None or numbers.max() > 53 or len(np.unique(numbers)) < len(numbers):
        return numbers
    return numbers if (order == _ranks(numbers)).all() else order


def _ranks(values: IntArray) -> IntArray:
    return np.unique(values, return_inverse=True)[1]


def _cyclic_order(numbers: IntArray, cycle: int | None = None) -> IntArray | None:
    """Order numbers that may start again each year, as in 51, 52, 1, 2.

    They keep their order, or its reverse, if they run that way. Otherwise distinct numbers are
    sorted, starting after the widest gap if the length of the `cycle` is known.
    """
    steps, listed = np.diff(numbers), np.arange(len(numbers))
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    direction = 1 if up >= down else -1
    if len(np.unique(numbers)) < len(numbers):
        return listed[::direction] if steps.all() and 4 * min(up, down) <= len(numbers) else None
    if min(up, down) == 1 and direction * (numbers[0] - numbers[-1]) > 0:
        return listed[::direction]
    if cycle and min(up, down):
        if min(up, down) < 3 and (direction * steps[direction * steps < 0] < -cycle / 2).all():
            return listed[::direction]  # they span more than a year
        ordered = np.sort(numbers)
        first = ordered[np.diff(ordered, prepend=ordered[-1] - cycle).argmax()]
        return _ranks((numbers - first) % cycle)
    return _ranks(numbers)


def _yearless_readings(names: Sequence[str]) -> list[tuple[IntArray, IntArray]]:
    """Return the `_days_of_year` and their order for each way to read them, the densest first."""
    each, found = list(map(_days_of_year, names)), []
    for way in "dmy", "mdy":
        if all(way in days for days in each):
            days = np.array([days[way] for days in each])
            if (order := _cyclic_order(days, 12 * 32)) is not None:
                found.append((days, order))
    return sorted(found, key=lambda pair: (np.diff(pair[0][pair[1].argsort()]) % (12 * 32)).sum())


def _days_of_year(text: str) -> dict[str, int]:
    """Return 32 * month + day for each order, "dmy" or "mdy", in which a text is a yearless day."""
    text = _WEEKDAY.sub("", text).strip(_PUNCTUATION)
    if (named := _month_and_number(text)) and named[1] < 100:
        return dict.fromkeys(("dmy", "mdy"), 32 * named[0] + named[1])
    first, second = (
        map(int, match.groups()) if (match := _DAY_AND_MONTH.fullmatch(text)) else (0, 0)
    )
    ways = {"dmy": (second, first), "mdy": (first, second)}
    return {way: 32 * m + d for way, (m, d) in ways.items() if 0 < m <= 12 and 0 < d <= 31}


def dated_by_weekday(texts: Sequence[str]) -> list[str] | None:
    """Date days such as "Tue 3/5" in the latest year, up to this one, that fits every weekday."""
    names = list(map(bare, texts))
    weekdays = weekdays_in([match[0] if (match := _WEEKDAY.search(name)) else "" for name in names])
    if weekdays is None or form(texts[0]) != "yearless":
        return None
    this_year = datetime.date.today().year
    for days, order in _yearless_readings(names):
        years = np.cumsum(np.diff(days[order.argsort()], prepend=0) < 0)[order]
        for last in range(this_year, this_year - 28, -1):  # the calendar repeats in 28 years
            months = 12 * (last - 1970 + years - years.max()) + days // 32 - 1
            found = months.astype("datetime64[M]").astype("datetime64[D]") + days % 32 - 1
            if (weekday_of(found) == weekdays).all():
                return list(map(str, found))
    return None


def weekdays_in(texts: Sequence[str]) -> IntArray | None:
    """The weekday that each text names, with 0 for Monday; None if a text names none."""
    if not all(_WEEKDAY.fullmatch(bare(text)) for text in texts):
        return None
    short = [name[:3].lower() for name in WEEKDAYS]
    return np.array([short.index(bare(text)[:3]) for text in texts])


def _month_and_number(text: str) -> tuple[int, int] | None:
    """The month of "01-jan" or "jan24", and the number beside it."""
    match = _NUMBER_FIRST.fullmatch(text) or _MONTH_FIRST.fullmatch(text)
    if match is None or match["month"] not in MONTHS or len(match["number"]) > 4:
        return None
    return MONTHS[match["month"]], int(match["number"])


def is_run_of_serials(texts: Sequence[str]) -> bool:
    """Whether plain numbers are spaced like days, weeks or months, so that they can be dates."""
    if not all(text.isdecimal() for text in texts):
        return False
    steps = np.abs(np.diff(list(map(int, texts))))
    return bool(np.median(steps) in (1, 7, 14, 28, 30, 30.5, 31, 100))


def numbers_in(texts: Sequence[str]) -> IntArray | None:
    """The number in each of "7", "W7" or "July"; None if a text has none."""
    found = []
    for text in map(bare, texts):
        match = _NUMBERED.fullmatch(text)
        if match is None and text not in MONTHS:
            return None
        found.append(int(match["number"]) if match else MONTHS[text])
    return np.array(found)


def as_months(texts: Sequence[str], numeric: bool) -> list[str] | None:
    """Rewrite months such as "Jan-24" (or 202401, if `numeric`) as "2024-01", or return None."""
    if numeric and all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", text) for text in texts):
        return [f"{text[:4]}-{text[4:]}" for text in texts]
    names = list(map(bare, texts))
    in_digits = (re.fullmatch(r"(0?[1-9]|1[0-2])[/-](\d\d)", name) for name in names)
    parts = [(int(match[1]), int(match[2])) for match in in_digits if match]
    parts = parts or list(filter(None, map(_month_and_number, names)))
    if len(parts) < max(len(texts), 2) or not all(re.search(r"\d\d", name) for name in names):
        return None
    # "Jan 24, Jan 25" are days. Months follow one another, or differ by a quarter.
    months, years = np.array(parts).T
    steps = np.diff(np.unique(12 * years + months))
    if not len(steps) or np.median(steps) > 3 or np.bincount(months).max() > 15:
        return None
    if names[0][0].isdigit() and (steps.max() > 1 or not np.ptp(years)):
        return None  # "24-Jan" or "01/24" is a month only if the number goes up each January
    return [f"{year + (2000 if year < 70 else 1900)}-{month:02}" for month, year in parts]
