"""The geometry of the pages' SVG charts, in pixels."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from planners.sales.results import OrderCharts

_MOST_PERIODS = 140  # of past sales to draw: more would blur the days
_DIGIT = 6.5  # the width of a digit in an axis label
_HEADROOM = 1.15  # bulk sales are cut off at this multiple of the ordinary sales


class Scale:
    """Maps values linearly to pixels. The first and last ticks are the ends of the axis."""

    def __init__(self, ticks: Sequence[float], start: float, end: float) -> None:
        self.ticks, self.start, self.end = ticks, start, end

    def __call__(self, values: Any) -> Any:
        """The pixel of one value, or a list of the pixels of several."""
        ends = self.ticks[0], self.ticks[-1]
        return np.interp(values, ends, (self.start, self.end)).round(1).tolist()


class Frame:
    """A chart's two axes."""

    def __init__(self, x: Scale, y: Scale) -> None:
        self.x, self.y = x, y

    def line(self, xs: Any, ys: Any) -> str:
        """The SVG path through these points."""
        return "M" + " ".join(f"{x:g},{y:g}" for x, y in zip(self.x(xs), self.y(ys), strict=True))


def plan_frame(xs: Sequence[float], ys: Sequence[float], whole: bool = False) -> Frame:
    """Axes that hold these points and y = 0. With `whole`, all ticks are integers."""
    return Frame(
        Scale(_ticks(min(xs), max(xs), 5, whole or max(xs) > 5), 52, 308),
        Scale(_ticks(min(0, *ys), max(0, *ys), 5, whole), 170, 10),
    )


class SalesChart(Frame):
    """A product's recent sales, and its forecast with a band."""

    def __init__(self, data: OrderCharts) -> None:
        count, ahead = len(data["sales"]), len(data["forecast"])
        self.hidden = max(count - _MOST_PERIODS, 0)
        if data["dates"] and data["forecast_dates"]:
            labels = data["dates"] + data["forecast_dates"]
            times = np.array(labels, "datetime64[D]").astype(int)
        else:
            times = np.arange(count + ahead)
            labels = [f"period {index + 1:,}" for index in range(count + ahead)]
        past, sales = np.arange(self.hidden, count), np.array(data["sales"], float)

        ordinary = sales[np.setdiff1d(past, data["bulk"])]
        highest = max(*data["high"], *data["forecast"], ordinary.max(initial=0)) or 1
        highest = max(highest, min(sales[past].max(), _HEADROOM * highest))
        whole = not (sales % 1).any()
        ticks = _ticks(0, max(highest, whole), 4, whole)
        left = round(15 + _DIGIT * max(len(f"{ticks[-1]:,.0f}"), 3 if whole else 5))
        # An extra half step at the end gives a width even to a forecast of one period.
        end = times[-1] + np.diff(times[self.hidden :]).min() / 2
        super().__init__(Scale([times[self.hidden], end], left, 394), Scale(ticks, 146, 16))

        self.today = self.x(times[count])
        self.first, self.last, self.next = labels[self.hidden], labels[count - 1], labels[count]
        self.end = labels[-1]
        self.sales = self.line(times[past], sales[past])
        future = [*times[count:], end]
        mean, low, high = ([*ys, ys[-1]] for ys in (data["forecast"], data["low"], data["high"]))
        self.forecast = self.line(future, mean)
        self.band = self.line(future + future[::-1], high + low[::-1]) + "Z"
        self.bulk, self.sold_out = (
            [
                (self.x(times[i]), self.y(sales[i]), labels[i], sales[i])
                for i in marked
                if i >= self.hidden
            ]
            for marked in (data["bulk"], data["sold_out"])
        )
        self.events = []  # the left edge, width, name and first date of each run of an event
        edges, first = self.x([*times, end]), self.hidden
        for name, run in itertools.groupby(data.get("events", [])[first:]):
            stop = first + len(list(run))
            if name:
                width = round(edges[stop] - edges[first], 1)
                self.events.append((edges[first], width, name, labels[first]))
            first = stop


def _ticks(low: float, high: float, intervals: int, whole: bool) -> list[float]:
    locator = MaxNLocator(intervals, steps=[1, 2, 5, 10], integer=whole)
    return list(locator.tick_values(low, high if high > low else low + 1))
