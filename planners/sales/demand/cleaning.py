"""What in a history is not ordinary demand: a late launch, gaps, an end, bulk days."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from planners.sales.demand import counts
from prmdp_gym.arrays import FloatArray, IntArray

_IMPLAUSIBLE = 1e-3  # the chance below which something is not put down to luck
_NEIGHBOURS = 57  # periods around a figure, with which it is compared
_FEWEST_SALES = 4  # among the neighbours, to tell what is ordinary
_CEILING = 3  # times the upper quartile
_LATELY = 12  # periods with sales
_STANDS_OUT = 3.3  # standard deviations
_LARGE_SALE = 7  # the least that, alone, can mark a launch
_BULK = 2  # times the most that is ordinary


def idle_start(sales: FloatArray, shortest: int) -> int:
    """How many zeros begin `sales`, if they are `shortest` or more and too many for luck; or 0."""
    run = int(np.argmax(sales > 0))
    if run < shortest:
        return 0
    after = sales[run : run + _NEIGHBOURS]
    implausible = _chance_of_run(after, run) < _IMPLAUSIBLE or _too_many_for_zeros(after, run)
    return run if implausible else 0


def gaps(sales: FloatArray, shortest: int) -> list[tuple[int, int]]:
    """The start and stop of each run of zeros, too long for luck, after which sales came back."""
    selling = np.flatnonzero(sales)
    runs = np.diff(selling) - 1
    limit = _IMPLAUSIBLE / max(int(np.count_nonzero(runs)), 1)  # any run may be long by luck
    found = []
    for each in np.flatnonzero(runs >= shortest):
        start, stop = int(selling[each]) + 1, int(selling[each + 1])
        before, after = sales[:start][-_NEIGHBOURS:], sales[stop : stop + _NEIGHBOURS]
        if _chance_of_run(after, stop - start) < limit or (
            _chance_of_run(before, stop - start) < limit and 2 * after.mean() >= before.mean()
        ):
            found.append((start, stop))
    return found


def _chance_of_run(beside: FloatArray, run: int) -> float:
    """The chance that `run` given periods are all zeros, if shuffled with those beside them."""
    selling = np.count_nonzero(beside)
    return math.comb(len(beside), selling) / math.comb(len(beside) + run, selling)


def _too_many_for_zeros(sales: FloatArray, run: int) -> bool:
    """Whether a few periods that all sold make a run of zeros implausible by their size alone."""
    if not sales.all() or (len(sales) == 1 and sales[0] < _LARGE_SALE):
        return False
    return bool(counts.chance_of_zero(float(sales.mean()), 1.0) ** run < _IMPLAUSIBLE**2)


def ceiling(levels: FloatArray) -> float:
    """A level far above a product's good periods, both in all and lately."""
    selling = levels[levels > 0]
    return _CEILING * max(np.quantile(selling, 0.75), np.quantile(selling[-_LATELY:], 0.75))


def bulk_days(sales: FloatArray) -> tuple[IntArray, FloatArray]:
    """The places of one-off large figures, and the most that is ordinary around each.

    Such a figure is over twice all but the highest few near it, and beyond what their spread
    explains. Three in a row are a change of level, and not one-off.
    """
    width = min(len(sales), _NEIGHBOURS)
    ordinary = width - 1 - width // 28  # how many of a window's figures are taken to be so
    if ordinary < _FEWEST_SALES:
        return np.zeros(0, int), np.zeros(0)
    windows = np.sort(sliding_window_view(sales, width))[:, :ordinary]
    own = np.clip(np.arange(len(sales)) - width // 2, 0, len(windows) - 1)
    times = _BULK if width >= 14 else 3 * _BULK  # under two weeks it could be a strong weekday
    places = np.flatnonzero(sales > times * np.maximum(windows[own, -1], 4))
    places = places[[_stands_out(sales[place], windows[own[place]]) for place in places]]
    middles = places[np.isin(places - 1, places) & np.isin(places + 1, places)]
    places = np.setdiff1d(places, [middles - 1, middles, middles + 1])
    return places, windows[own[places], -1]


def _stands_out(figure: float, ordinary: FloatArray) -> bool:
    """On a log scale, since erratic sales have large days as a matter of course."""
    logs = np.log(ordinary[ordinary > 0])
    if len(logs) < _FEWEST_SALES:
        return False
    spread = np.sqrt(logs.var(ddof=1) + 0.25 / np.exp(logs.mean()))  # small counts tie by chance
    return bool(np.log(figure) > logs.mean() + _STANDS_OUT * spread * (1 + 2 / len(logs)))
