"""Infer the length of a file's periods, select a range of them, or sum them into longer ones."""

import numpy as np

from planners.sales.history import DAY, MONTH, Period, period_of_dates, weekday_of
from planners.sales.io import dates, vocabulary
from planners.sales.io.cleaning.panel import Panel
from planners.sales.io.layout import timeline
from planners.sales.io.layout.roles import Roles
from planners.sales.io.table import Table
from prmdp_gym.arrays import IntArray

PERIODS = ("day", "week", "month")
_NEARLY_WHOLE = 0.87  # share of open days needed: a month may lack a few, a week none


def parse_date(name: str, value: object, order: str | None) -> int:
    """Parse an option's date as days since 1970. For `until`, a month means its last day."""
    text = str(value)
    found = {date for way, date in dates.readings(text).items() if order in (None, way)}
    if len(found) != 1:
        raise ValueError(f"{name} must be a date such as 2024-03-31, got {text!r}")
    day = np.datetime64(found.pop(), "D")
    if name == "until" and len(text) == len("2024-03"):
        day = (day.astype("datetime64[M]") + MONTH).astype("datetime64[D]") - DAY
    return int(day.astype(np.int64))


def infer(panel: Panel, table: Table, roles: Roles, wanted: str | None) -> None:
    """Set the length of the periods from the gaps between dates, unless days are `wanted`."""
    if roles.timeline is None or not panel.dated:
        return
    days = panel.ticks.astype("datetime64[D]")
    period = period_of_dates(days)
    is_exact = period.fits(days)
    has_receipts = any(map(vocabulary.is_receipt, table.names))
    is_timed = roles.timeline.timed or timeline.has_times_of_day(table)
    is_log = roles.is_log or is_timed or has_receipts
    if period == Period("day") or (is_log and (period.unit == "day" or not is_exact)):
        return
    if wanted == "day":
        table.note(f"The file has one date per {period}, but each was read as one day.")
        return
    if not is_exact:
        table.note(
            f"The dates are only roughly evenly spaced, and each was read as one {period}; "
            "--period day overrides this."
        )
    headings = table.named(roles.time or roles.product + roles.sales[:1])
    panel.period = period._replace(dated_by_end=any(map(vocabulary.is_period_end, headings)))


def cut(panel: Panel, since: int | None, until: int | None) -> None:
    """Keep the periods from `since` to `until`, both included."""
    _need_dates(panel, "--since and --until need")
    first, last = panel.ticks[[0, -1]].tolist()
    kept = (panel.ticks >= (first if since is None else since)) & (
        panel.ticks <= (last if until is None else until)
    )
    if not kept.any():
        span = " to ".join(str(np.datetime64(tick, "D")) for tick in (first, last))
        raise ValueError(f"--since and --until leave nothing of the file, which runs from {span}")
    panel.keep_periods(kept)


def sum_by(panel: Panel, period: str, notes: list[str]) -> None:
    """Sum the sales by week (from Monday) or by month. A missing value makes its sum missing."""
    _need_dates(panel, "--period needs")
    current = panel.period
    if (current.unit, current.step) == (period, 1):
        return
    panel.period = Period(period)
    if current.days > panel.period.days:
        raise ValueError(f"the file has one value per {current}, so it cannot be read by {period}")
    if current.days > 1 and current.unit != "month":
        fewest = int(panel.period.days // current.days)
        notes.append(
            f"Each {current} was counted in the {period} of its date, so {period}s have "
            f"{fewest} or {fewest + 1} {current}s."
        )
    _drop_partial_ends(panel, period, notes)
    panel.ticks, first = np.unique(_starts(panel.ticks, period), return_index=True)
    panel.values = np.add.reduceat(panel.values, first, axis=1)
    panel.listed = np.logical_or.reduceat(panel.listed, first, axis=1)
    panel.blank = np.logical_and.reduceat(panel.blank, first, axis=1)
    panel.sold_out = np.logical_or.reduceat(panel.sold_out, first, axis=1)


def _starts(ticks: IntArray, period: str) -> IntArray:
    """The first day of the week or the month of each day."""
    days = ticks.astype("datetime64[D]")
    if period == "week":
        return ticks - weekday_of(days)
    return days.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _drop_partial_ends(panel: Panel, period: str, notes: list[str]) -> None:
    """Drop a first or last period that is only partly covered, as it would look like a slump."""
    ticks = panel.ticks
    around = np.arange(ticks[0] - 31, ticks[-1] + 32)
    weekdays = weekday_of(around.astype("datetime64[D]"))
    open_days = around[np.isin(weekdays, weekday_of(ticks.astype("datetime64[D]")))]
    covered, starts = (ticks[0] <= open_days) & (open_days <= ticks[-1]), _starts(ticks, period)
    partial = [
        start
        for start in np.unique(starts[[0, -1]]).tolist()
        if covered[_starts(open_days, period) == start].mean() < _NEARLY_WHOLE
    ]
    kept = ~np.isin(starts, partial)
    if partial:
        named = " and that from ".join(str(np.datetime64(start, "D")) for start in partial)
        outcome = "left out" if kept.any() else "counted as it is"
        notes.append(
            f"The file covers only part of the {period} from {named}, which was {outcome}."
        )
    if kept.any():
        panel.keep_periods(kept)


def _need_dates(panel: Panel, subject: str) -> None:
    if not panel.dated:
        raise ValueError(f"{subject} a column of dates, and none was found")
