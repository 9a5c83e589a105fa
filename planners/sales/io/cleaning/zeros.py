"""Decide whether a gap in a file means zero sales or a missing value."""

import numpy as np

from planners.display.text import counted
from planners.sales.history import Period, weekday_of
from planners.sales.io.cells import key, listed
from planners.sales.io.cleaning.panel import Panel
from planners.sales.io.layout.roles import Roles
from planners.sales.io.layout.screening import Unused
from prmdp_gym.arrays import BoolArray, IntArray

_FEW = 3  # a product that sometimes sells this few units probably has zeros too
_MANY_GAPS = 0.25  # nobody leaves this share of the periods unrecorded by mistake
_LONGEST = 40_000  # absent periods are filled in only if the file spans at most this many


def settle(panel: Panel, roles: Roles, blank: str | None) -> None:
    """Fill the gaps with zeros if that is what they mean, and note which reading was used."""
    time, notes = roles.timeline, roles.table.notes
    lists_zeros = not roles.is_log and bool((panel.values == 0).any())
    is_pivot = any(key(name) in ("row labels", "grand total") for name in roles.table.names)
    if blank is not None:
        zeros = blank == "zero"
    else:
        zeros = roles.is_log or (not lists_zeros and (is_pivot or _omits_zeros(panel, roles)))
    if blank != "zero" and not roles.is_log:
        _drop_unfilled_end(panel, roles, zeros)
    if time is not None and time.doubt is None and not roles.time_in_header:
        zeros |= _add_absent_periods(panel, blank, lists_zeros, notes)
    if panel.period.days > 1 and len(absent := _absent_periods(panel)):
        days = listed(absent.astype("datetime64[D]").astype(str).tolist(), most=3)
        notes.append(f"Absent from the file, and not read as zero: the {panel.period} of {days}.")
    gaps = panel.blank if time is not None else panel.blank & panel.listed
    if zeros:
        panel.values[gaps] = 0
    if blank is None and gaps.any():
        reading, other = ("no sales", "missing") if zeros else ("missing values", "zero")
        notes.append(
            f"Empty cells and absent rows ({int(gaps.sum()):,} in all) were read as {reading}; "
            f"--blank {other} overrides this."
        )


def _drop_unfilled_end(panel: Panel, roles: Roles, zeros: bool) -> None:
    """Leave out the last periods if they are empty for every product, as in a year's template.

    They stay if earlier periods are empty too and such gaps are `zeros`, or if the file has other
    products, which the user did not choose.
    """
    filled = np.flatnonzero(~panel.blank.all(axis=0))
    if not len(filled) or (zeros and (np.diff(filled) > 1).any()):
        return
    if roles.layout == "wide" and Unused.NOT_THE_SALES in roles.unused.values():
        return
    kept = np.arange(len(panel.ticks)) <= filled[-1]
    if count := int((~kept).sum()):
        panel.keep_periods(kept)
        roles.table.note(
            f"Left out, as empty for every product: the last {counted(count, str(panel.period))}. "
            "If nothing was sold then, pass --blank zero."
        )


def _add_absent_periods(
    panel: Panel, blank: str | None, lists_zeros: bool, notes: list[str]
) -> bool:
    """Add periods that the whole file lacks, unless the shop was closed. Return whether it did."""
    absent, count = _absent_periods(panel), len(panel.ticks)
    if not len(absent) or blank == "missing":
        return False
    verb = "was" if len(absent) == 1 else "were"
    lacking = f"{counted(len(absent), 'period')} that the file does not list {verb} taken"
    if blank == "zero" and len(panel.names) == 1:
        notes.append(f"{lacking} to have no sales.")
    elif not lists_zeros and _lists_only_sales(panel, absent):
        notes.append(
            f"The file lists only {count:,} of {count + len(absent):,} periods, with irregular "
            "gaps and no zeros, so the others were taken to have no sales; if the shop was closed "
            "then, pass --blank missing."
        )
    else:
        if blank is None and panel.period.days == 1 and len(absent) > max(_MANY_GAPS * count, 2):
            notes.append(f"{lacking} to be closed.")
        return False
    panel.add_periods(absent)
    return True


def _omits_zeros(panel: Panel, roles: Roles) -> bool:
    """Whether the gaps in a file with no zeros look like zeros: scattered among small sales."""
    gaps = panel.blank if roles.timeline is not None else panel.blank & panel.listed
    small = np.nan_to_num(panel.values, nan=np.inf).min(axis=1) <= _FEW
    if roles.layout == "long" and (panel.blank & panel.listed).any():
        # An export that leaves out a zero leaves out its row, so only absent rows are evidence.
        absent = gaps & ~panel.listed
        return bool(((_runs(absent) > 2) & (small | (absent.mean(axis=1) >= _MANY_GAPS))).any())
    runs, share = _runs(gaps), gaps.mean(axis=1)
    inside = ~gaps[:, 0] & ~gaps[:, -1]
    scattered = (runs > 1) & (small | (share >= _MANY_GAPS))
    return bool((scattered | (inside & small & (share >= 0.2))).any())


def _lists_only_sales(panel: Panel, absent: IntArray) -> bool:
    """Whether the periods that the whole file lacks look like zero sales rather than closures."""
    every = np.union1d(panel.ticks, absent)
    runs = int(_runs(np.isin(every, absent)[None])[0])
    quiet = int((np.nansum(panel.values, axis=0) < _FEW).sum())
    # One long closure, such as a winter's, proves nothing, so use the median gap length.
    lengths = np.diff(np.searchsorted(every, panel.ticks)) - 1
    scattered = runs * float(np.median(lengths[lengths > 0]))
    many = runs > 2 and scattered >= _MANY_GAPS * (scattered + len(panel.ticks))
    return many or (runs > 1 and 2 * quiet >= runs)


def _runs(gaps: BoolArray) -> IntArray:
    """The number of separate runs of gaps in each row."""
    return gaps[:, 0] + (gaps[:, 1:] & ~gaps[:, :-1]).sum(axis=1)


def _absent_periods(panel: Panel) -> IntArray:
    """Return the periods missing between the file's first and last, except closed weekdays."""
    ticks, period, gaps = panel.ticks, panel.period, np.diff(panel.ticks)
    if ticks[-1] - ticks[0] > _LONGEST or (not panel.dated and ticks[-1] > 10_000):
        return ticks[:0]  # such numbers are codes, such as 202352
    if panel.dated and period != Period("day"):
        days, spans = ticks.astype("datetime64[D]"), np.round(gaps / period.days).astype(int)
        skipped = [period.after(days[i], np.arange(1, spans[i])) for i in np.flatnonzero(spans > 1)]
        return np.concatenate([days[:0], *skipped]).astype(np.int64)
    step = 1 if panel.dated else max(int(np.gcd.reduce(gaps)), 1)
    absent = np.setdiff1d(np.arange(ticks[0], ticks[-1], step), ticks)
    if not panel.dated:
        return absent
    seen = np.bincount(weekday_of(ticks.astype("datetime64[D]")), minlength=7)
    lacking_on = weekday_of(absent.astype("datetime64[D]"))
    lacking = np.bincount(lacking_on, minlength=7)
    usual = seen.sum() / (seen + lacking)[seen > 0].sum()  # how often an open weekday is listed
    closed = (seen == 0) & ((1 - usual) ** lacking < 0.05)
    return absent[~closed[lacking_on]]
