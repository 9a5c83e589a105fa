"""Read names of periods, such as "Jan", "W7", "FY22 Q1", "3/5 Tuesday" or "t-1", as one series.

A name may fit several of the `_FORMATS`: "Jan 24" is a month or a day. Names make a series only if
one format, in one language, fits them all. They are then dated or ordered together. A name may also
say what it counts, as "Qty Jan 2024" does.
"""

import collections
import contextlib
import datetime
import functools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from planners.sales.history import weekday_of
from planners.sales.io import dates, vocabulary
from planners.sales.io.cells import key, option_text
from planners.sales.io.vocabulary import word_set
from prmdp_gym.arrays import IntArray

_GAP = r"[ '._/,-]*"
_MONTH = r"(?P<month>[^\W\d_]{3,})\.?"
_MM = r"(?P<number>0?[1-9]|1[0-2])"
_YY = r"(?P<year>\d\d)"
_DAY = r"(?P<day>0?[1-9]|[12]\d|3[01])(?:st|nd|rd|th)?"
_UNTIL = rf"(?:(?:{dates.TO})(?:[^\W\d_]+\.? ?)?\d\d?(?:[./]\d\d?|\.? ?[^\W\d_]+)?\.?)?"
_YEAR = r"(?:fy[ ']?|(?=\d{4}))(?P<year>(?:19|20)?\d\d)(?:[/-](?:20)?\d\d)?"  # FY22 or 2022/23
_NUMBER = r"(?P<variant>[^\W\d_]*)\.?[ _-]?(?P<number>\d{1,8})(?:\.0+)?"
_ORDINAL = r"(?P<number>\d\d?)(?:st|nd|rd|th|\.)? ?(?P<variant>[^\W\d_]+)"
_UNIT = r"(?:day|week|wk|month|quarter|year|period)s?"
_BACK = r"(?P<number>\d{1,6})"

# The kind of period, its variant unless the name gives one, and the pattern.
_FORMATS = [
    (kind, variant, re.compile(pattern))
    for kind, variant, pattern in (
        ("month", "", _MONTH),
        ("month of year", "", rf"{_MONTH}{_GAP}{_YY}"),
        ("month of year", "", rf"{_YY}{_GAP}{_MONTH}"),
        ("month of year", "", rf"{_MM}[./-]{_YY}"),
        ("day", "", rf"{_DAY}{_GAP}{_MONTH}{_UNTIL}"),
        ("day", "", rf"{_DAY}(?:{dates.TO})\d\d? {_MONTH}"),
        ("day", "", rf"{_MONTH}{_GAP}{_DAY}{_UNTIL}"),
        ("day", "dmy", rf"{_DAY}(?:[/-]|\.(?=\d\d|\d\.)){_MM}\.?{_UNTIL}"),
        ("day", "mdy", rf"{_MM}(?:[/-]|\.(?=\d\d|\d\.)){_DAY}\.?{_UNTIL}"),
        ("ago", "", rf"(?:latest|last|current|now|today|this|t|n)(?: {_UNIT})?(?: ?- ?{_BACK})?"),
        ("ago", "", rf"{_BACK} {_UNIT} (?:ago|back)"),
        ("ago", "", rf"(?:la(?:g|st)[ _]?|{_UNIT} -|[dwmq]?-){_BACK}"),
        ("ago", "", rf"(?:{_UNIT}|[dwmq])? ?0|[dwmq]"),
        ("part of year", "", rf"{_YEAR}(?:[ /_.-]+|(?=[a-z])){_NUMBER}"),
        ("part of year", "", rf"{_YEAR}[ /_-]+{_ORDINAL}"),
        ("part of year", "", rf"{_NUMBER}(?:[ /_,.-]+|(?=fy)){_YEAR}"),
        ("part of year", "", rf"{_ORDINAL}{_GAP}{_YEAR}"),
        ("part of year", "", rf"(?P<variant>[qh])(?P<number>[1-4])[ '/_-]+{_YY}"),
        ("part of year", "", rf"(?P<number>[1-4])(?P<variant>[qh])'?{_YY}"),
        ("part of year", "", rf"{_YY}[ _-]?(?P<variant>[qh])(?P<number>[1-4])"),
        ("number", "", _NUMBER),
        ("number", "", r"(?P<number>\d\d?)(?:st|nd|rd|th|\.)? ?(?P<variant>week|quarter|qtr|月)"),
    )
]
# These prefixes name periods for certain. Any other, as in "P1", might name products.
WEEKS, QUARTERS = word_set("w wk week kw"), word_set("q qtr quarter")
_PREFIXES = WEEKS | QUARTERS | word_set("d day m month 月 t period year fy")
_MEASURES = vocabulary.COUNT - {"y"} | vocabulary.WEAK_COUNT | word_set("actual actuals history")
_MEASURE = re.compile(rf"(?<![^\W\d_])({'|'.join(sorted(_MEASURES))})(?![^\W\d_])")
_WEEK_OF = re.compile(r"^(w/?[ce]|week (of|ending|commencing|starting|beginning))\b")
_PUNCTUATION = " ,/_:()[]-\u2013"
_ANY_YEAR = re.compile(r"(?:19|20)\d\d|(?<=fy)\d\d|(?<=[^\W\d_][ '-])\d\d$", re.IGNORECASE)
_MOST_NAMED = 60  # columns that a message spells out as options
_DAYS_PER_YEAR = 12 * 32  # a day with no year is numbered 32 * month + day


class PeriodForm(NamedTuple):
    """A way of naming periods."""

    kind: str  # "date", "weekday", or a kind in `_FORMATS`
    variant: str = ""  # the language, the order of day and month, or a prefix such as "w"

    @property
    def is_certain(self) -> bool:
        """Whether such names are periods, whatever their numbers."""
        is_part = self.kind == "part of year"
        is_numbered = self.kind == "number" or (is_part and len(self.variant) > 2)
        return not is_numbered or self.variant in _PREFIXES


class Series(NamedTuple):
    """Names of periods that share a form."""

    form: PeriodForm
    members: list[int]  # the index of each name
    numbers: IntArray  # the number in each name
    order: IntArray | None  # each one's position in time, unless it is dated or that is unknown
    dates: list[str] | None  # each one as a text that `dates.read` takes

    @property
    def positions(self) -> IntArray:
        """The `order`, or else the order in which they are listed."""
        return np.arange(len(self.members)) if self.order is None else self.order

    @property
    def steps(self) -> IntArray:
        """The differences between the numbers, in order of time."""
        steps = np.diff(self.numbers[self.positions.argsort()])
        cycle = {"day": _DAYS_PER_YEAR, "month": 12}.get(self.form.kind)
        return steps % cycle if cycle else steps


@functools.lru_cache(2**16)
def measure(name: str) -> str:
    """The words of a name that say what is counted: "qty" in "Qty Jan 2024"."""
    return " ".join(_MEASURE.findall(key(name)))


@functools.lru_cache(2**16)
def bare(name: str) -> str:
    """Return the part of a name that gives the period, without words like "qty" or "week of"."""
    rest = _WEEK_OF.sub("", _MEASURE.sub("", text := key(name)))
    return text if rest == text else rest.strip(_PUNCTUATION)


@functools.lru_cache(2**16)
def readings(name: str) -> dict[PeriodForm, tuple[int, int]]:
    """Return the year, or 0, and the number that a name gives in each form that fits it."""
    text, found = bare(name)[:80], {}
    if text in dates.WEEKDAYS:
        return {PeriodForm("weekday"): (0, dates.WEEKDAYS[text])}
    if is_date := bool(dates.readings(text)):
        unit = "w" if dates.WEEK.search(text) else "q" if re.search(r"q\d", text) else ""
        found[PeriodForm("date", unit)] = 0, 0
    day = dates.WEEKDAY.sub("", text).strip(_PUNCTUATION)
    for kind, variant, pattern in _FORMATS:
        match = pattern.fullmatch(day if kind == "day" else text)
        if match is None or (is_date and kind != "part of year"):  # "2024-12" may be a week
            continue
        parts = match.groupdict("")
        year, number = int(parts.get("year", 0)), int(parts.get("number") or 0)
        year += 0 if year > 99 or "year" not in parts else 2000 if year < 70 else 1900
        if kind == "ago" and (back := number or text.startswith("last ")):
            return {PeriodForm(kind): (0, -back)}  # so that "t-1" is never the first period
        numbers = {parts.get("variant", variant): number}
        for each, n in (
            dates.MONTHS.get(parts["month"], {}) if "month" in parts else numbers
        ).items():
            found[PeriodForm(kind, each)] = year, 32 * n + int(parts["day"]) if kind == "day" else n
    # A header of two rows may give the year over only some of its weeks.
    in_year = [(form.variant, found[form][1]) for form in found if form.kind == "part of year"]
    return found | {
        PeriodForm("number", prefix): (0, number) for prefix, number in in_year if prefix
    }


def series_in(names: Mapping[int, str], numeric: bool) -> list[Series]:
    """Return the series among names, the longest and likeliest first.

    With `numeric`, plain numbers such as 202401 or Excel's 45292 may be dates.
    """
    by_form: dict[PeriodForm, dict[int, str]] = collections.defaultdict(dict)
    for i, name in names.items():
        for form in readings(name):
            by_form[form][i] = name
    found = [_series(form, _of_one_measure(fitting), numeric) for form, fitting in by_form.items()]

    def rank(series: Series) -> tuple[int, ...]:
        form, members, _, order, days = series
        doubts = not days, not form.is_certain, order is None, form.kind == "number"
        return -len(members), *doubts, series.steps.sum()

    return sorted(filter(None, found), key=rank)


def as_series(texts: Sequence[str], numeric: bool = False) -> Series | None:
    """Return the likeliest series that explains all the texts, or None."""
    if texts and all(text.isdecimal() and len(text) <= 8 for text in texts):  # for speed
        numbers = np.array(list(map(int, texts)))
        days = _numbers_as_dates(texts, numbers) if numeric else None
        return Series(
            PeriodForm("number"), [*range(len(texts))], numbers, _cyclic_order(numbers), days
        )
    if not all(map(readings, texts)):
        return None
    found = series_in(dict(enumerate(texts)), numeric)
    return found[0] if found and len(found[0].members) == len(texts) else None


def direction(names: Sequence[str]) -> int:
    """Return -1 if names with no common format seem to run backwards, 0 if shuffled, and else 1.

    The evidence is the longest series among them, or else their years.
    """
    times = np.array([int(year[0]) for year in map(_ANY_YEAR.search, names) if year])
    found = series_in(dict(enumerate(names)), numeric=True)
    if found and found[0].form.is_certain and len(found[0].members) > max(len(names) / 3, 1):
        times = found[0].positions
        with contextlib.suppress(ValueError):  # dates that contradict each other show nothing
            times = (
                dates.read(days, times.tolist(), "", None)[0] if (days := found[0].dates) else times
            )
    steps = np.diff(times).astype(int)
    return 1 if (steps >= 0).all() else -1 if (steps <= 0).all() else 0


def advice(headings: list[str]) -> str:
    """Return the options that read columns as periods, in either direction."""
    if not (step := direction(headings)):
        return "the columns are not in order of time, so head them with dates such as 2024-03-01"
    names, otherwise = headings[::step], "head them with dates"
    if len(set(names)) == len(names) <= _MOST_NAMED:
        otherwise = f"pass --layout rows {option_text('--column', names[::-1])}"
    return (
        f"if the columns are periods from {names[0]!r}, the oldest, to {names[-1]!r}, pass "
        f"--layout rows; if {names[-1]!r} is the oldest, {otherwise}"
    )


def _of_one_measure(names: dict[int, str]) -> dict[int, str]:
    """Where periods have several columns, such as "Jan qty" and "Jan sales", keep the units."""
    pairs = {(bare(name), measure(name)) for name in names.values()}
    if len(dict(pairs)) == len(pairs):
        return names
    best = max(map(measure, names.values()), key=vocabulary.count_rank)
    return {i: name for i, name in names.items() if measure(name) == best}


def _series(form: PeriodForm, names: dict[int, str], numeric: bool) -> Series | None:
    """Date or order the names of one form. Return None if together they do not fit it."""
    texts = list(map(bare, names.values()))
    years, numbers = np.array([readings(name)[form] for name in names.values()]).T
    order, days = None, None
    if form.kind == "date":
        days = texts
    elif form.kind == "month of year":
        if not _are_months(years, numbers, texts[0]):
            return None
        days = [f"{year}-{month:02}" for year, month in zip(years, numbers, strict=True)]
    elif form.kind == "part of year":
        order = _ranks(years * 10**8 + numbers)
    elif form.kind == "ago":
        if not re.search(r"\d", "".join(texts)):
            return None  # "t" and "n" alone count nothing back
        # Without an "M0", the name "M-1" is either the first month or the last.
        is_unclear = all(re.fullmatch(r"[dwmq]-0*[1-9]\d*", text) for text in texts)
        order = None if is_unclear or len(set(numbers)) < len(numbers) else _ranks(numbers)
    elif form.kind == "day":
        order = _cyclic_order(numbers, _DAYS_PER_YEAR)
        days = None if order is None else _dated_by_weekday(texts, numbers, order)
    else:
        order = _cyclic_order(numbers)
        days = (
            _numbers_as_dates(texts, numbers) if numeric and form == PeriodForm("number") else None
        )
    return Series(form, list(names), numbers, order, days)


def _are_months(years: IntArray, months: IntArray, example: str) -> bool:
    """Whether names such as "Jan 24" are months, not days. Months follow closely on one another."""
    if not (2000 < years.min() <= years.max() < 2032):
        return True
    steps = np.diff(np.unique(12 * years + months))
    if not len(steps) or np.median(steps) > 3 or np.bincount(months).max() > 15:
        return False
    # "24-Jan" or "01/24" is a month only if the number goes up each January.
    return not example[0].isdigit() or bool(np.ptp(years) and (steps == 1).mean() > 0.8)


def _numbers_as_dates(texts: Sequence[str], numbers: IntArray) -> list[str] | None:
    """Take 202401 as a month. Take 202441 as a week, or 20240131 or 45292 as a day, if regular."""
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", text) for text in texts):
        return [f"{text[:4]}-{text[4:]}" for text in texts]
    if len(texts) < 2 or numbers.min() < 21_000:  # 20241 is a quarter, not a day in 1955
        return None
    if (numbers % 100).max() > 13 and (weeks := dates.iso_weeks(*np.divmod(numbers, 100))):
        # A year of 13 or 26 periods would leave a long gap before the next.
        mondays = np.unique([dates.readings(week)["ymd"].toordinal() for week in weeks])
        return weeks if np.diff(mondays).max(initial=0) <= 14 else None
    is_regular = np.median(np.abs(np.diff(numbers))) in (1, 7, 14, 28, 30, 30.5, 31, 100)
    is_dates = is_regular and all(dates.readings(text, True) for text in texts)
    return list(texts) if is_dates else None


def _dated_by_weekday(texts: list[str], days: IntArray, order: IntArray) -> list[str] | None:
    """Date days such as "Tue 3/5" in the latest year, up to this one, that fits every weekday."""
    weekdays = [dates.WEEKDAYS[match[0]] for match in map(dates.WEEKDAY.search, texts) if match]
    if len(weekdays) < len(texts):
        return None
    years = np.cumsum(np.diff(days[order.argsort()], prepend=0) < 0)[order]
    this_year = datetime.date.today().year
    for last in range(this_year, this_year - 28, -1):  # the calendar repeats in 28 years
        months = 12 * (last - 1970 + years - years.max()) + days // 32 - 1
        found = months.astype("datetime64[M]").astype("datetime64[D]") + days % 32 - 1
        if (weekday_of(found) == weekdays).all():
            return list(map(str, found))
    return None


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
