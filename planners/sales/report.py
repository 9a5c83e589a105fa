"""A self-contained HTML page of plans, and the picture of a backtest."""

from collections.abc import Sequence
from typing import Any

import jinja2
import numpy as np
from matplotlib.ticker import MaxNLocator

from planners.display import figures, text
from planners.sales import formatting
from planners.sales.backtesting import is_kept
from prmdp_gym.io.files import FilePath

_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 308, 10, 170  # of a chart's plotting area


class Frame:
    """Maps a chart's data to the pixels of the template's SVG."""

    def __init__(self, xs: Sequence[float], ys: Sequence[float], whole: bool = False) -> None:
        self.x_ticks = _ticks(min(xs), max(xs), whole=max(xs) > 5 or whole)
        self.y_ticks = _ticks(min(0, *ys), max(0, *ys), whole)

    def x(self, value: float) -> float:
        return round(float(np.interp(value, self.x_ticks[[0, -1]], (_LEFT, _RIGHT))), 1)

    def y(self, value: float) -> float:
        return round(float(np.interp(value, self.y_ticks[[0, -1]], (_BOTTOM, _TOP))), 1)

    def line(self, xs: Sequence[float], ys: Sequence[float]) -> str:
        return " ".join(f"{self.x(x)},{self.y(y)}" for x, y in zip(xs, ys, strict=True))


def page(
    products: Sequence[dict[str, Any]], errors: Sequence[dict[str, str]], notes: Sequence[str]
) -> str:
    """The page's HTML. Jinja escapes every value, so a product's name cannot become markup."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True
    )
    environment.filters.update(
        money=formatting.money, printable=text.printable, quantity=text.quantity
    )
    template = environment.get_template("report.html")
    return template.render(
        products=products, errors=errors, notes=notes, words=formatting, Frame=Frame
    )


def promised_against_earned(result: dict[str, Any], path: FilePath) -> None:
    """A point for each window. Those on or above the diagonal kept their promise."""
    windows = [window for product in result["products"] for window in product["results"]]
    rules = formatting.rules_run(result)
    figure = figures.new(3.6 * len(rules), 3.9)
    panels = figure.subplots(1, len(rules), sharex=True, sharey=True)
    for axes, name in zip(panels, rules, strict=True):
        promised, earned = (
            np.array([w[name][key] for w in windows if w.get(name)])
            for key in ("promised", "earned")
        )
        axes.scatter(
            promised,
            earned,
            s=12,
            alpha=0.6,
            c=np.where(is_kept(promised, earned), "#0072b2", "#d55e00"),
            linewidths=0,
        )
        axes.axline((0, 0), slope=1, color="grey", linewidth=1)
        axes.set(
            title=f"{name}: kept in {result[name]['kept']:.0%} of windows",
            xlabel="promised, a period",
        )
    panels[0].set_ylabel("earned, a period")
    figures.save(figure, path)


def _ticks(low: float, high: float, whole: bool) -> np.ndarray:
    locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole)
    return np.asarray(locator.tick_values(low, high if high > low else low + 1))
