"""What is read from a sales file."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from prmdp_gym.arrays import BoolArray, IntArray

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True, eq=False)
class History:
    """One product's sales, oldest first.

    Attributes:
        name: The product.
        sales: (periods,), without the periods that have no figure.
        sold_out: (periods,), True where demand was at least the sales; or None.
        dates: (periods,) of `datetime64[D]`, or None.
        missing: How many periods have no figure.
    """

    name: str
    sales: IntArray
    sold_out: BoolArray | None = None
    dates: np.ndarray | None = None
    missing: int = 0

    def __getitem__(self, periods: slice) -> Self:
        """Some of the periods."""
        sold_out, dates = (None if a is None else a[periods] for a in (self.sold_out, self.dates))
        return replace(self, sales=self.sales[periods], sold_out=sold_out, dates=dates, missing=0)

    def weekdays(self) -> IntArray:
        """(periods,), with 0 for Monday."""
        if self.dates is None:
            raise ValueError("a plan by weekday needs a column of dates, and none was found")
        return (np.asarray(self.dates, "datetime64[D]").astype(int) + 3) % 7


@dataclass(eq=False)
class Sales:
    """A whole file.

    Attributes:
        histories: The products that could be read.
        errors: The name and the fault of each product that could not.
        notes: What was skipped or assumed while reading.
    """

    histories: list[History] = field(default_factory=list)
    errors: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
