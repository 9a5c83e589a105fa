"""How environments and rollouts report each period's outcome. Each problem chooses a report."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym.arrays import IntArray, frozen


class Totals(NamedTuple):
    """Sums over all the periods of a rollout."""

    outcome: float
    overshoot: float  # the amount by which the outcome exceeds its threshold
    overshooting_periods: float
    periods: float


class Report:
    """The default report, which gives only the outcome.

    Attributes:
        labels: What a state, an action and an outcome are called.
        threshold: (rows,), a level for each post-decision state, or None. Rollouts add up by how
            much the outcome exceeds it.
        shape: The shape of one period's outcome.
    """

    labels = ("state", "action", "outcome")
    threshold: IntArray | None = None
    shape: tuple[int, ...] = ()

    def info(self, row: Any, x: Any) -> dict[str, Any]:
        """The entries of `info` for outcome `x` in a post-decision state, or for arrays of both."""
        return {"outcome": x}

    def blank(self) -> dict[str, Any]:
        """The entries of `info` after a reset. All are 0, since no outcome has been drawn."""
        return dict.fromkeys(self.info(0, 0), 0)

    def read(self, info: Mapping[str, Any]) -> tuple[Any, float]:
        """Read from a step's `info` the outcome, and the amount by which it exceeds `threshold`."""
        return info.get("outcome", np.nan), 0.0

    def rates(self, totals: Totals) -> dict[str, float]:
        """The fields of a rollout's result that this report fills."""
        return {}


class LostSales(Report):
    """The outcome is a demand, of which `supply[row]` units can be served and the rest are lost."""

    labels = ("stock", "order", "demand")
    threshold: IntArray

    def __init__(self, supply: ArrayLike) -> None:
        self.threshold = frozen(supply, np.int64)

    def info(self, row: Any, x: Any) -> dict[str, Any]:
        if isinstance(row, int):  # plain numbers are quicker, and are what a single env gives
            sales = min(x, self.threshold.item(row))
        else:
            sales = np.minimum(x, self.threshold[row])
        return {"demand": x, "sales": sales, "lost_sales": x - sales}

    def read(self, info: Mapping[str, Any]) -> tuple[float, float]:
        return info.get("demand", np.nan), info.get("lost_sales", 0)

    def rates(self, totals: Totals) -> dict[str, float]:
        return {
            "fill_rate": 1 - totals.overshoot / (totals.outcome or 1),
            "stockout_rate": totals.overshooting_periods / (totals.periods or 1),
        }


class EventCounts(Report):
    """The count of each of several events, under its name."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.shape = tuple(names), (len(names),)

    def info(self, row: Any, x: Any) -> dict[str, Any]:
        return dict(zip(self.names, x if isinstance(x, tuple) else x.T, strict=True))

    def blank(self) -> dict[str, Any]:
        return dict.fromkeys(self.names, 0)

    def read(self, info: Mapping[str, Any]) -> tuple[Any, float]:
        return np.array([info.get(name, np.nan) for name in self.names]), 0.0


def report_for(supply: ArrayLike | None) -> Report:
    """The report of a model that was built, or saved, with this `supply`."""
    return Report() if supply is None else LostSales(supply)
