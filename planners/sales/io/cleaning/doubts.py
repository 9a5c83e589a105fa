"""Warnings about a product whose sales were read, but may be misleading."""

import numpy as np

from planners.display import text
from planners.sales.io import vocabulary
from planners.sales.io.cleaning.panel import Panel
from planners.sales.io.layout.roles import Roles
from planners.sales.notices import DISCONTINUED, Notice

_LONG_BEFORE = 4  # the final gap must be this many times the product's mean gap
_CHANCE = 1e-3  # warn of a pattern if real counts would show it with a lower probability


def ended_early(panel: Panel, i: int, roles: Roles) -> list[str]:
    """Warn if the product's sales end long before the file does."""
    recorded = np.flatnonzero(~panel.blank[i] & ~np.isnan(panel.values[i]))
    if not len(recorded) or (roles.timeline is None and roles.product):
        return []
    final_gap = len(panel.ticks) - 1 - int(recorded[-1])
    mean_gap = float(np.diff(recorded).mean()) if len(recorded) > 1 else recorded[0] + 1.0
    if final_gap < _LONG_BEFORE * mean_gap or final_gap < len(panel.ticks) / 20:
        return []
    when = f"in period {recorded[-1] + 1}"
    if panel.dated:
        day = np.datetime64(int(panel.ticks[recorded[-1]]), "D").item()
        when = f"in {day:%B %Y} ({day})"
    return [
        Notice(
            DISCONTINUED,
            f"Its sales ended {when}, {final_gap} periods before the end of the file, "
            "so it may be discontinued.",
        )
    ]


def lost_in_rounding(exact: np.ndarray, lots: np.ndarray, unit: float | None) -> list[str]:
    """Warn if counting in lots changes the product's total by more than 5%."""
    if unit is None:
        return []
    before, after = np.nansum(exact) * unit, np.nansum(lots) * unit
    if abs(after - before) <= 0.05 * before:
        return []
    lot, exactly, in_lots = map(text.quantity, (unit, before, after))
    return [f"Lots of {lot} turn its total of {exactly} into {in_lots}; pass a smaller --unit."]


def may_be_money(sales: np.ndarray, roles: Roles) -> list[str]:
    """Warn if a log's "Sales" of a product are all multiples of one number, such as its price."""
    if not roles.is_log or len(roles.sales) != 1:
        return []
    column = roles.table.names[roles.sales[0]]
    sold = sales[sales > 0]
    if vocabulary.count_rank(column) not in (1, 2) or not len(sold) or (sold % 1).any():
        return []
    step = int(np.gcd.reduce(sold.astype(np.int64)))
    if (1 / step) ** (len(sold) - 1) > _CHANCE:
        return []
    return [
        f"Its values in {column!r} are all multiples of {step:,}, so they may be money and not "
        "units; if so, export the quantities, or pass --count-rows if each row is one unit."
    ]
