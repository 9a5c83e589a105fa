"""Detect sales that are not ordinary demand: late launches, gaps, discontinuation, bulk days."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from planners.sales.demand import counts
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

_IMPLAUSIBLE = 1e-3  # an event with a lower probability is not attributed to chance
_NEIGHBOURS = 57  # the number of surrounding periods that a value is compared with
_FEWEST_SALES = 4  # nonzero neighbours needed to judge what is ordinary
_FEWEST_STEADY = 6  # periods needed to judge how much sales vary
_CEILING = 3  # times the upper quartile
_RECENT_SALES = 12  # periods with sales
_STANDS_OUT = 3.3  # standard deviations
_LARGE_SALE = 7  # the smallest single sale that can mark a launch
_YEARLY_CHANCE = 0.1  # at most, that random spikes fall on the same date in several years
_BULK = 2  # times the largest ordinary sale


class Availability(NamedTuple):
    """When a product was on sale, as far as its runs of zeros show."""

    on_sale: IntArray  # the indices of those periods; of the last zeros if it is discontinued
    launch: int  # the index of the first sale after a late launch, or 0
    idle: int  # the number of trailing zeros, if it is implausibly large
    dormant: float  # the probability that it has stopped selling
    gaps: list[tuple[int, int]]  # the first and last index of each interval when it was off sale


def availability(
    sales: FloatArray,
    offered: IntArray,
    in_event: BoolArray,
    shortest: int,
    discontinued_after: int,
) -> Availability:
    """Find the runs of at least `shortest` zeros, in the periods `offered`, that are not chance.

    A first run is a late launch, and one after which sales resumed is a gap. A last run lowers the
    forecast in proportion to its length, until `discontinued_after` periods end it. Zeros during an
    event are not counted, since the event may explain them.
    """
    indices = offered[(sales[offered] > 0) | ~in_event[offered]]
    if not len(indices):
        indices = offered
    backwards = sales[indices][::-1]
    idle = _idle_start(backwards, shortest // 2) or _idle_after_steady_sales(backwards, shortest)
    dormant = min(idle / discontinued_after, 1) if idle >= shortest else 0.0
    late = _idle_start(sales[indices], shortest)
    launch = int(indices[late]) if late else 0
    if dormant == 1:
        return Availability(offered[offered >= indices[-idle]], launch, idle, dormant, [])
    indices = indices[late:-idle] if dormant else indices[late:]
    runs = _gaps(sales[indices], shortest)
    gaps = [(int(indices[start]), int(indices[stop - 1])) for start, stop in runs]
    on_sale = offered[offered >= launch]
    if dormant:
        on_sale = on_sale[on_sale <= indices[-1]]
    for first, last in gaps:
        on_sale = on_sale[(on_sale < first) | (on_sale > last)]
    return Availability(on_sale, launch, idle, dormant, gaps)


def _idle_start(sales: FloatArray, shortest: int) -> int:
    """The number of leading zeros, if it is at least `shortest` and implausibly large; else 0."""
    run = int(np.argmax(sales > 0))
    if run < shortest:
        return 0
    after = sales[run : run + _NEIGHBOURS]
    implausible = _chance_of_run(after, run) < _IMPLAUSIBLE or _too_many_for_zeros(after, run)
    return run if implausible else 0


def _idle_after_steady_sales(backwards: FloatArray, shortest: int) -> int:
    """The number of final zeros, if the sales before them vary too little to explain them; else 0.

    This matters for a history of weeks or months that is too short for `_chance_of_run`. The
    dispersion is taken as the upper 95% confidence limit of the squared coefficient of variation.
    """
    run = int(np.argmax(backwards > 0))
    before = backwards[run : run + _NEIGHBOURS]
    if run < shortest or len(before) < _FEWEST_STEADY:
        return 0
    variance = max(before.var() * len(before) / special.chdtri(len(before) - 1, 0.95), 1)
    return run if _too_many_for_zeros(before, run, variance / before.mean() ** 2) else 0


def _gaps(sales: FloatArray, shortest: int) -> list[tuple[int, int]]:
    """The start and stop of each implausibly long run of zeros after which sales resumed."""
    selling = np.flatnonzero(sales)
    runs = np.diff(selling) - 1
    limit = _IMPLAUSIBLE / max(int(np.count_nonzero(runs)), 1)  # Bonferroni correction
    found = []
    for each in np.flatnonzero(runs >= shortest):
        start, stop = int(selling[each]) + 1, int(selling[each + 1])
        before, after = sales[:start][-_NEIGHBOURS:], sales[stop : stop + _NEIGHBOURS]
        if _chance_of_run(after, stop - start) < limit or (
            _chance_of_run(before, stop - start) < limit and 2 * after.mean() >= before.mean()
        ):
            found.append((start, stop))
    return found


def _chance_of_run(neighbours: FloatArray, run: int) -> float:
    """The probability that `run` given periods are all zero, if shuffled with their neighbours."""
    selling = np.count_nonzero(neighbours)
    return math.comb(len(neighbours), selling) / math.comb(len(neighbours) + run, selling)


def _too_many_for_zeros(sales: FloatArray, run: int, dispersion: float = 1.0) -> bool:
    """Whether these sales, all nonzero, are so large that `run` zeros would be implausible."""
    if not sales.all() or (len(sales) == 1 and sales[0] < _LARGE_SALE):
        return False
    return bool(counts.chance_of_zero(float(sales.mean()), dispersion) ** run < _IMPLAUSIBLE**2)


def ceiling(levels: FloatArray) -> float:
    """A cap on demand, far above the upper quartile of both all sales and recent sales."""
    selling = levels[levels > 0]
    return _CEILING * max(np.quantile(selling, 0.75), np.quantile(selling[-_RECENT_SALES:], 0.75))


def bulk_days(sales: FloatArray) -> tuple[IntArray, FloatArray]:
    """The indices of one-off bulk sales, and the largest ordinary sale around each.

    A bulk sale is more than twice its neighbours, apart from the highest few, and larger than their
    spread explains. Three in a row count as a change of level instead.
    """
    width = min(len(sales), _NEIGHBOURS)
    ordinary = width - 1 - width // 28  # how many values in a window count as ordinary
    if ordinary < _FEWEST_SALES:
        return np.zeros(0, int), np.zeros(0)
    windows = np.sort(sliding_window_view(sales, width))[:, :ordinary]
    window_of = np.clip(np.arange(len(sales)) - width // 2, 0, len(windows) - 1)
    times = _BULK if width >= 14 else 3 * _BULK  # under two weeks it could be a strong weekday
    indices = np.flatnonzero(sales > times * np.maximum(windows[window_of, -1], 4))
    indices = indices[[_stands_out(sales[index], windows[window_of[index]]) for index in indices]]
    middles = indices[np.isin(indices - 1, indices) & np.isin(indices + 1, indices)]
    indices = np.setdiff1d(indices, [middles - 1, middles, middles + 1])
    return indices, windows[window_of[indices], -1]


def yearly_spikes(sales: FloatArray, dates: np.ndarray, declared: BoolArray) -> IntArray:
    """The latest index of each date of the year on which daily sales spike too often for chance."""
    if len(sales) < _NEIGHBOURS or dates[-1] - dates[0] < np.timedelta64(365, "D"):
        return np.zeros(0, int)
    padded = np.pad(sales, _NEIGHBOURS // 2, "reflect")
    windows = sliding_window_view(padded, _NEIGHBOURS)[::7]  # one per week is enough
    busy = np.sort(windows)[:, -_NEIGHBOURS // 6].repeat(7)[: len(sales)]
    is_spike = (sales > _BULK * np.maximum(busy, 4)) & ~declared
    months = dates.astype("datetime64[M]")
    day = 31 * (months.astype(int) % 12) + (dates - months).astype(int)
    years, spikes = np.bincount(day), np.bincount(day[is_spike], minlength=day.max() + 1)
    chance = special.bdtrc(spikes - 1, years, is_spike.mean())
    recurs = (spikes >= 2) & (2 * spikes > years) & (365 * chance < _YEARLY_CHANCE)
    latest = [np.flatnonzero(is_spike & (day == each))[-1] for each in np.flatnonzero(recurs)]
    return np.array(latest, int)


def _stands_out(value: float, ordinary: FloatArray) -> bool:
    """Whether a value is an outlier on a log scale, which allows for erratic sales."""
    logs = np.log(ordinary[ordinary > 0])
    if len(logs) < _FEWEST_SALES:
        return False
    spread = np.sqrt(logs.var(ddof=1) + 0.25 / np.exp(logs.mean()))  # small counts tie by chance
    return bool(np.log(value) > logs.mean() + _STANDS_OUT * spread * (1 + 2 / len(logs)))
