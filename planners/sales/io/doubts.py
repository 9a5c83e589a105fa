"""Warnings about a product whose figures were read, but may mislead."""

import numpy as np

from planners.display import text
from planners.sales.io.layouts import Layout
from planners.sales.io.panel import Panel
from planners.sales.notices import DISCONTINUED, Notice

_LONG_BEFORE = 4  # periods, and times the product's longest earlier gap
_CHANCE = 1e-3  # of a pattern in honest counts, below which it is warned of


def ended_early(panel: Panel, i: int, layout: Layout) -> list[str]:
    """A warning if the product's figures end long before the file's."""
    figures = np.flatnonzero(~panel.blank[i] & ~np.isnan(panel.values[i]))
    if not len(figures) or (layout.time is None and layout.keys):
        return []
    silence = len(panel.ticks) - 1 - int(figures[-1])
    usual = float(np.diff(figures).mean()) if len(figures) > 1 else figures[0] + 1.0
    if silence < _LONG_BEFORE * usual or silence < len(panel.ticks) / 20:
        return []
    when = f"in period {figures[-1] + 1}"
    if panel.dated:
        day = np.datetime64(int(panel.ticks[figures[-1]]), "D").item()
        when = f"in {day:%B %Y} ({day})"
    return [
        Notice(
            DISCONTINUED,
            f"Its figures ended {when}, {silence} periods before the file's, "
            "so it may be discontinued.",
        )
    ]


def lost_in_rounding(exact: np.ndarray, lots: np.ndarray, unit: float | None) -> list[str]:
    """A warning if counting in lots changes the product's total by over 5%."""
    if unit is None:
        return []
    before, after = np.nansum(exact) * unit, np.nansum(lots) * unit
    if abs(after - before) <= 0.05 * before:
        return []
    lot, exactly, in_lots = map(text.quantity, (unit, before, after))
    return [f"Lots of {lot} turn its total of {exactly} into {in_lots}; pass a smaller --unit."]


def may_be_money(sales: np.ndarray, column: str) -> list[str]:
    """A warning if a product's sales are all multiples of one number, as of its price."""
    sold = sales[sales > 0]
    if not len(sold) or (sold % 1).any():
        return []
    step = int(np.gcd.reduce(sold.astype(np.int64)))
    if (1 / step) ** (len(sold) - 1) > _CHANCE:
        return []
    return [
        f"Its figures in {column!r} are all multiples of {step:,}, so they may be money and not "
        "units; if so, export the quantities, or pass --count-rows if each row is one unit."
    ]
