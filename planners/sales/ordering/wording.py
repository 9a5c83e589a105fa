"""The warnings about a product's history."""

import numpy as np

from planners.display import text
from planners.sales.demand.change import Change
from planners.sales.demand.fitting import Findings
from planners.sales.history import MAY_BE_DISCONTINUED, History

_FEW_PERIODS = 7
_MOST_NAMED = 3  # bulk days


def when(history: History, place: int) -> str:
    """A period of a history, by its date or its number."""
    if history.dates is None:
        return f"period {place + 1}"
    return str(np.datetime64(history.dates[place], "D"))


def bulk_figures(history: History, places: np.ndarray) -> str:
    """The latest few bulk sales with their dates, such as "1,100 (2024-03-09)"."""
    named = [
        f"{text.quantity(history.sales[place] * history.unit)} ({when(history, place)})"
        for place in places[-_MOST_NAMED:].tolist()
    ]
    earlier = len(places) - len(named)
    rest = f" and {earlier:,} earlier" if earlier else ""
    return ", ".join(named) + rest


def history_warnings(history: History, found: Findings, period: str) -> list[str]:
    """What was not ordinary in the history, and what was done about it."""
    count, last = len(history.sales), when(history, len(history.sales) - 1)
    reader_warned = any(MAY_BE_DISCONTINUED in warning for warning in history.warnings)
    if reader_warned and (found.ended or found.stopped):
        return []
    if found.ended:
        return [f"Its figures ended in {last}, so it was taken to be discontinued."]
    if not history.sales.any():
        if found.hardly_known:
            return ["It was never in stock, so its demand is unknown. Stock some to find out."]
        return ["It has no sales at all, so no demand is forecast."]
    idle = text.counted(found.idle, period)
    if found.stopped:
        return [
            f"It has stopped selling: nothing in the last {idle}, so it was taken to be "
            "discontinued. If it was only out of stock, mark those periods with --sold-out-column."
        ]
    said = []
    if reader_warned:
        said.append(
            "Its pause in sales is too short to be sure of an end, so demand is still forecast. "
            "If it is no longer sold, order none."
        )
    elif found.idle:
        said.append(f"It sold nothing in the last {idle}; check that it is still on sale.")
    if found.silent > 1 and not reader_warned:
        silent = text.counted(found.silent, period)
        said.append(f"Its last figure is of {last}, {silent} before the file ends.")
    if found.launch:
        said.append(
            f"It was launched late: the zeros before {when(history, found.launch)} were left out."
        )
    if found.gaps:
        said.append(_gap_warning(history, found.gaps))
    if found.change:
        said.append(_change_warning(history, found.change))
    if len(found.bulk):
        figures = bulk_figures(history, found.bulk)
        said.append(f"One-off bulk sales were counted as a good ordinary {period}: {figures}.")
    if found.hardly_known:
        said.append(
            "It nearly always sold out, so demand is hardly known and was guessed to be somewhat "
            "above the sales. Stock more until some is left over."
        )
    if count - found.launch < _FEW_PERIODS:
        figures = text.counted(count - found.launch, period)
        said.append(f"Its history is short, at {figures}, so the forecast and the floor are rough.")
    return said


def _gap_warning(history: History, gaps: list[tuple[int, int]]) -> str:
    """Date the latest spell off sale, and count the earlier ones."""
    first, last = (when(history, place) for place in gaps[-1])
    earlier = len(gaps) - 1
    rest = f" and in {text.counted(earlier, 'earlier spell')}" if earlier else ""
    return f"It was taken to be off sale from {first} to {last}{rest}: those zeros were left out."


def _change_warning(history: History, change: Change) -> str:
    """Say when and how far the level moved, and whether the forecast follows it."""
    if change.ratio < 1:
        percent = float(f"{100 * change.ratio:.2g}")  # to two significant figures
        moved = f"fell to {text.quantity(percent)}% of"
    else:
        moved = f"rose to {change.ratio:,.1f} times"
    if change.followed:
        done = "The forecast is at the new level. If it was only a holiday, remove those rows."
    else:
        done = "It is too soon to tell if that will last, so the forecast follows only in part."
    return f"From {when(history, change.place)} its sales {moved} their earlier level. {done}"
