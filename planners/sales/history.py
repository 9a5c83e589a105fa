"""The sales histories that are read from a file."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


@dataclass(frozen=True, eq=False)
class History:
    """One product's sales, oldest first. It keeps read-only copies of the arrays.

    Attributes:
        name: The product.
        sales: (periods,), excluding the periods whose value is missing.
        sold_out: (periods,), True where demand was at least the sales; or None.
        dates: (periods,) of `datetime64[D]`, or None.
        missing: The number of periods whose value is missing.
        until: The file's last date, even if its value is missing. By default the last of `dates`.
        unit: The size of the lots that `sales` counts, in the file's units.
        warnings: The reader's warnings about this product.

    Example:
        >>> from planners import sales
        >>> sales.History("rye", [3, 5, 4])[1:].sales
        array([5, 4])
    """

    name: str
    sales: IntArray
    sold_out: BoolArray | None = None
    dates: np.ndarray | None = None
    missing: int = 0
    until: np.datetime64 | None = None
    unit: float = 1
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in "sales", "sold_out", "dates":
            if (given := getattr(self, name)) is not None:
                frozen = np.array(given, subok=isinstance(given, np.ma.MaskedArray))
                frozen.flags.writeable = False
                object.__setattr__(self, name, frozen)
        if self.until is not None:
            object.__setattr__(self, "until", np.array(self.until, "datetime64[D]")[()])

    def __getitem__(self, periods: slice) -> Self:
        """The history of a slice of the periods."""
        sold_out, dates = (None if a is None else a[periods] for a in (self.sold_out, self.dates))
        return replace(
            self,
            sales=self.sales[periods],
            sold_out=sold_out,
            dates=dates,
            missing=0,
            until=None,
            warnings=(),
        )

    def weekdays(self) -> IntArray:
        """(periods,), with 0 for Monday."""
        if self.dates is None:
            raise ValueError("a plan by weekday needs a column of dates, and none was found")
        return weekday_of(self.dates)

    def next_weekday(self) -> int:
        """The first weekday after the end of the history that also occurs in it."""
        seen = self.weekdays()
        last = seen[-1] if self.until is None else weekday_of(self.until)
        return int(seen[np.argmin((seen - last - 1) % 7)])


def checked(history: History) -> tuple[FloatArray, BoolArray]:
    """Validate a history, and return writable copies of `sales` and `sold_out`."""
    sales = checks.counts("sales", history.sales).astype(float)
    if sales.ndim != 1 or not sales.size:
        raise ValueError(
            f"sales must have shape (periods,), with at least one period, got {sales.shape}"
        )
    if history.dates is not None:
        checks.shaped("dates", history.dates, sales.shape)
    return sales, np.array(checks.mask("sold_out", history.sold_out, sales.shape))


def weekday_of(dates: np.ndarray | np.datetime64) -> IntArray:
    """The weekday of each date, with 0 for Monday."""
    return (np.asarray(dates, "datetime64[D]").astype(int) + 3) % 7


@dataclass(eq=False)
class Sales:
    """The contents of a sales file.

    Attributes:
        histories: The products that could be read.
        errors: The name and the error message of each product that could not be read.
        notes: What was skipped or assumed while reading.
        layout: "wide", "long", "rows" or "transactions".
        dates: (periods,), the file's periods as `datetime64[D]`, or None.
        table: (histories, periods), in the file's units, with NaN where a value is missing.
        summary: A one-line description of how the file was read.
        fractional: The columns that would be products if a `unit` were given.

    Example:
        >>> import pandas as pd
        >>> from planners import sales
        >>> sales.read_sales(pd.DataFrame({"rye": [3, 5], "bun": [1, None]})).table
        array([[ 3.,  5.],
               [ 1., nan]])
    """

    histories: list[History] = field(default_factory=list)
    errors: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    layout: str = "wide"
    dates: np.ndarray | None = None
    table: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    summary: str = ""
    fractional: list[str] = field(default_factory=list)
