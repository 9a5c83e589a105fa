"""The role of each column of a table: product, time, sales, or unused with a reason.

`recognition.assign` fills in one `Roles`. The layout, and everything that is read, follow from it.
"""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

from planners.sales.history import ColumnRole
from planners.sales.io import vocabulary
from planners.sales.io.layout.screening import Unused, reason_against
from planners.sales.io.layout.timeline import Timeline
from planners.sales.io.table import Table
from prmdp_gym.arrays import IntArray

LAYOUTS = {
    "wide": "one column per product",
    "long": "one row per product and period",
    "rows": "one row per product",
    "transactions": "one row per sale",
}


class TableOptions(NamedTuple):
    """What the user says about a table."""

    layout: str | None
    date_order: str | None
    count_rows: bool
    fractions: bool  # whether sales may be fractional
    names_product: bool  # whether the user names the product columns
    names_sales: bool


@dataclass
class Roles:
    """The columns that have each role, by index. It starts with those that the user names."""

    table: Table
    options: TableOptions
    product: list[int]
    time: list[int]
    sales: list[int]  # empty if each row is one unit
    limits: list[int]  # for each column of sales, its stock or its sold-out flag
    returns: list[int] = field(default_factory=list)  # at most one, which counts returned units
    marks: list[int] = field(default_factory=list)  # these mark rows as refunds or voids
    unused: dict[int, Unused] = field(default_factory=dict)
    passed_over: dict[int, Unused] = field(default_factory=dict)  # why each is not a product
    timeline: Timeline | None = None  # of each row, or else of each sales column or cell
    time_in_header: bool = False  # whether the headings of the sales are periods
    is_log: bool = False  # whether rows with the same time and product add up

    def __post_init__(self) -> None:
        self.width = len(self.table.names)  # splitting lists of items may add a column later
        headings, fractions = set(map(vocabulary.words, self.table.names)), self.options.fractions
        self.against = functools.cache(lambda i: reason_against(self.table, i, headings, fractions))

    @property
    def layout(self) -> str:
        """One of `LAYOUTS`."""
        if self.time_in_header:
            return "rows"
        return "transactions" if self.is_log else "long" if self.product else "wide"

    @property
    def free(self) -> list[int]:
        """The columns that have no role yet."""
        used = self.product + self.time + self.sales + self.limits + self.returns + self.marks
        return sorted(set(range(self.width)).difference(used, self.unused))

    @property
    def counts(self) -> list[int]:
        """The free columns of numbers whose headings do not rule them out as sales."""
        return [i for i in self.free if self.against(i) in (None, Unused.FRACTIONAL)]

    @property
    def stores(self) -> list[int]:
        """The free columns that tell stores apart."""
        named = self.table.headed(vocabulary.is_store, self.free)
        return [i for i in named if self.table.count(i) > 1]

    def keep_rows(self, rows: IntArray) -> None:
        """Keep the rows with these indices, in the table and in the timeline."""
        self.table.keep_rows(rows)
        if self.timeline is not None and not self.time_in_header:
            self.timeline = self.timeline.take(rows)

    def reason(self, unused: Unused) -> str:
        """Word a reason for the user."""
        return unused.value.format(sales="".join(self.table.named(self.sales[:1])))

    def report(self) -> list[ColumnRole]:
        """List each of the file's columns with its role."""
        roles: dict[int, tuple[str, str | None]] = {
            **{i: ("unused", self.reason(unused)) for i, unused in self.unused.items()},
            **dict.fromkeys(self.returns + self.marks, ("sales", "refunds or voids")),
            **dict.fromkeys(self.limits, ("sales", "shows what sold out")),
            **dict.fromkeys(self.time, ("time", None)),
            **dict.fromkeys(self.product, ("product", None)),
            **dict.fromkeys(self.sales, ("sales", None)),
        }
        return [ColumnRole(self.table.names[i], *roles[i]) for i in range(self.width)]
