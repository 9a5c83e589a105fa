"""A product's sales over time and its forecast band, in the pixels of the page's SVG."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

MOST_PERIODS = 140  # of sales: more would blur the days

_TOP, _BOTTOM, _RIGHT = 16, 146, 394
_DIGIT = 6.5  # the width of one, in an axis's label
_HEADROOM = 1.15  # over the ordinary sales, where a bulk day is cut off


class Chart:
    """The marks of a chart, from the "charts" of `order_product`."""

    top, bottom, right = _TOP, _BOTTOM, _RIGHT

    def __init__(self, data: dict[str, Any]) -> None:
        count, ahead = len(data["sales"]), len(data["forecast"])
        self.hidden = max(count - MOST_PERIODS, 0)
        if data["dates"] is None:
            times = np.arange(count + ahead)
            labels = [f"period {place + 1:,}" for place in range(count + ahead)]
        else:
            labels = data["dates"] + data["forecast_dates"]
            times = np.array(labels, "datetime64[D]").astype(int)
        past, sales = np.arange(self.hidden, count), np.array(data["sales"], float)

        ordinary = sales[np.setdiff1d(past, data["bulk"])]
        highest = max(*data["high"], *data["forecast"], ordinary.max(initial=0)) or 1
        highest = max(highest, min(sales[past].max(), _HEADROOM * highest))
        whole = not (sales % 1).any()
        locator = MaxNLocator(4, steps=[1, 2, 5, 10], integer=whole)
        self._ticks = np.asarray(locator.tick_values(0, max(highest, whole)))
        self.levels = list(zip(self._ticks.tolist(), self._y(self._ticks), strict=True))
        self.left = round(12 + _DIGIT * max(len(f"{self._ticks[-1]:,.0f}"), 3 if whole else 5))

        step = np.diff(times[self.hidden :]).min()
        span = times[self.hidden], times[-1] + step / 2
        xs, ys = np.interp(times, span, (self.left + 3, _RIGHT)).round(1), self._y(sales)
        self.today = float(xs[count])
        self.first, self.last, self.next = labels[self.hidden], labels[count - 1], labels[count]
        self.end = labels[-1]
        self.sales = _line(xs[past], ys[self.hidden :])
        future = [*xs[count:], _RIGHT]  # the last half step gives even one period a width
        mean, low, high = (self._y([*data[k], data[k][-1]]) for k in ("forecast", "low", "high"))
        self.forecast = _line(future, mean)
        self.band = _line(future + future[::-1], high + low[::-1]) + "Z"
        self.bulk, self.sold_out = (
            [(float(xs[i]), ys[i], labels[i], sales[i]) for i in data[kind] if i >= self.hidden]
            for kind in ("bulk", "sold_out")
        )

    def _y(self, values: Any) -> list[int]:
        return np.interp(values, self._ticks[[0, -1]], (_BOTTOM, _TOP)).round().astype(int).tolist()


def _line(xs: Any, ys: Sequence[int]) -> str:
    return "M" + " ".join(f"{x:g},{y}" for x, y in zip(xs, ys, strict=True))
