"""A table's figures as one array, by product and period, whatever its layout."""

from dataclasses import dataclass

import numpy as np

from planners.sales.io import figures, names, refunds
from planners.sales.io.cells import as_name, key, listed
from planners.sales.io.columns import Wishes
from planners.sales.io.figures import Figures, Rules
from planners.sales.io.layouts import Layout
from planners.sales.io.table import Table
from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray


@dataclass
class Panel:
    """The sales of every product in every period of a file."""

    names: list[str]
    ticks: IntArray  # (periods,), ascending; days since 1970 if `dated`
    dated: bool
    values: FloatArray  # (products, periods): NaN where there is no figure
    listed: BoolArray  # (products, periods): whether the file has a cell for it
    blank: BoolArray  # (products, periods): whether it has none, or an empty one
    sold_out: BoolArray | None  # (products, periods)
    faults: dict[int, str]  # why some products, by their number, cannot be read

    def keep_periods(self, kept: BoolArray) -> None:
        """Leave out the other periods."""
        self.ticks = self.ticks[kept]
        self.values = self.values[:, kept]
        self.listed, self.blank = self.listed[:, kept], self.blank[:, kept]
        self.sold_out = None if self.sold_out is None else self.sold_out[:, kept]

    def keep_products(self, kept: list[int]) -> None:
        """Leave out the other products."""
        self.names = [self.names[i] for i in kept]
        self.faults = {new: self.faults[i] for new, i in enumerate(kept) if i in self.faults}
        self.values, self.listed, self.blank = (
            self.values[kept],
            self.listed[kept],
            self.blank[kept],
        )
        self.sold_out = None if self.sold_out is None else self.sold_out[kept]

    def add_periods(self, ticks: IntArray) -> None:
        """Add periods that the file does not list."""
        at = np.searchsorted(self.ticks, ticks)
        check_size(len(self.names), len(self.ticks) + len(ticks))
        self.ticks = np.insert(self.ticks, at, ticks)
        self.values = np.insert(self.values, at, np.nan, axis=1)
        self.listed = np.insert(self.listed, at, False, axis=1)
        self.blank = np.insert(self.blank, at, True, axis=1)
        self.sold_out = (
            None if self.sold_out is None else np.insert(self.sold_out, at, False, axis=1)
        )


def check_size(products: int, periods: int) -> None:
    checks.memory(
        f"a table of {products:,} products by {periods:,} periods", 40.0 * products * periods
    )


def gather(table: Table, layout: Layout, rules: Rules, wishes: Wishes, stock: bool) -> Panel:
    """Add up the table's cells. `wishes.limits` hold the stock if `stock`, or else flags."""
    gross = _sales_figures(table, layout, rules)
    sales = _net(table, layout, gross, rules, wishes)
    product_names, product = _products(table, layout)
    ticks, period = _periods(layout, product)
    check_size(len(product_names), len(ticks))
    shape = len(product_names), len(ticks)
    cell = (product * len(ticks) + period).ravel()

    def total(weights: np.ndarray | None = None) -> np.ndarray:
        flat = None if weights is None else weights.ravel()
        return np.bincount(cell, flat, shape[0] * shape[1]).reshape(shape)

    known = ~np.isnan(sales.values)
    values = np.where(total(known) > 0, total(np.nan_to_num(sales.values)), np.nan)
    rows = total()
    dated = layout.time is not None and layout.time.dated
    panel = Panel(product_names, ticks, dated, values, rows > 0, total(~sales.empty) == 0, None, {})
    product = np.broadcast_to(product, sales.values.shape)
    _record_faults(panel, table, product, sales.fault, sales.messages, layout.figures)
    if layout.name != "transactions" and rows.max() > 1:
        _record_repeats(panel, table, layout, cell.reshape(product.shape))
    if wishes.limits:
        sold_out = _sold_out(panel, table, product, gross, wishes.limits, stock, rules)
        panel.sold_out = total(sold_out) > 0
    if layout.outer and not panel.blank.all():  # the first and last years may be partly filled in
        used = ticks[~panel.blank.all(axis=0)]
        panel.keep_periods((used[0] <= ticks) & (ticks <= used[-1]))
    return panel


def _sales_figures(table: Table, layout: Layout, rules: Rules) -> Figures:
    if layout.figures:
        return figures.read_sales_figures(table, layout.figures, rules)
    shape = len(table.lines), 1
    return Figures(np.ones(shape), np.zeros(shape, bool), np.zeros(shape, int), [""])


def _net(table: Table, layout: Layout, gross: Figures, rules: Rules, wishes: Wishes) -> Figures:
    """The sales without refunds and voids."""
    if layout.name == "rows":
        return gross
    sales = gross._replace(values=gross.values.copy()) if wishes.limits else gross
    when = layout.time.columns if layout.time else []
    taken = {*wishes.taken, *layout.keys, *layout.figures, *when}
    free = [i for i in range(len(table.names)) if i not in taken]
    if len(layout.figures) == 1:
        (sold,) = layout.figures
        if layout.keys or names.count_rank(table.names[sold]):
            refunds.net_of_column(table, free, sold, sales, rules, as_is=bool(wishes.figures))
    if layout.name != "wide":
        refunds.net_of_rows(table, free, sales, is_log=layout.name == "transactions")
    return sales


def _products(table: Table, layout: Layout) -> tuple[list[str], IntArray]:
    """The products' names, and the product of each cell of figures, which broadcasts."""
    for column in layout.keys:
        table.refuse_errors(column)
        _note_spellings(table, column)
    labels, group = table.groups(layout.keys)
    by_row = [_name_of(label) for label in labels]
    headers = [table.names[column] for column in layout.figures] or ["sales"]
    if layout.outer and not layout.keys:
        return ["sales"], np.zeros((len(group), 1), np.int64)
    if layout.name == "rows" and not layout.keys:
        return [f"row {line}" for line in table.lines.tolist()], np.arange(len(group))[:, None]
    if layout.name == "rows" or (layout.keys and len(headers) == 1):
        return by_row, group.astype(np.int64)[:, None]
    both = [f"{row} / {header}" if layout.keys else header for row in by_row for header in headers]
    return both, group.astype(np.int64)[:, None] * len(headers) + np.arange(len(headers))


def _name_of(label: tuple[str, ...]) -> str:
    """Such as "north / rye". A product with no variant has just its own name."""
    while label and not label[-1]:
        label = label[:-1]
    return as_name(" / ".join(label)).replace("\xa0", " ")


def _note_spellings(table: Table, column: int) -> None:
    """Say so if names that differ in letter case or spacing are taken for one product."""
    first: dict[str, str] = {}
    others = [
        text for text in table.distinct(column)[0] if first.setdefault(key(text), text) != text
    ]
    if others:
        table.notes.append(
            f"Names that differ only in letter case or spacing were joined ({len(others):,} in "
            f"all), such as {listed([first[key(others[0])], others[0]])}."
        )


def _periods(layout: Layout, product: IntArray) -> tuple[IntArray, IntArray]:
    """The distinct periods, and the period of each cell of figures, which broadcasts."""
    if layout.time is not None:
        period: IntArray
        ticks, period = np.unique(layout.time.ticks, return_inverse=True)
        if not layout.time.dated and layout.name != "rows":
            ticks, period = _unwrapped(ticks, period)
        if layout.outer:
            return ticks, period.reshape(layout.time.ticks.shape)
        return ticks, period[None] if layout.name == "rows" else period[:, None]
    order = np.argsort(product[:, 0], kind="stable")  # with no time, a product's rows are in order
    ordered, period = product[order, 0], np.empty(len(order), np.int64)
    period[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return np.arange(period.max() + 1), period[:, None]


def _unwrapped(ticks: IntArray, period: IntArray) -> tuple[IntArray, IntArray]:
    """Put numbers that run over the turn of a year, such as 51, 52, 1, 2, in that order."""
    first = period[0]
    appearing = period[np.sort(np.unique(period, return_index=True)[1])]
    if (
        first
        and ticks[-1] <= 53
        and len(ticks) > 2
        and (appearing == (np.arange(len(ticks)) + first) % len(ticks)).all()
    ):
        return np.arange(len(ticks)), (period - first) % len(ticks)
    return ticks, period


def _record_faults(
    panel: Panel,
    table: Table,
    product: IntArray,
    fault: IntArray,
    messages: list[str],
    columns: list[int],
) -> None:
    """Name each product's first wrong cell."""
    rows, places = np.nonzero(fault)
    owners, first = np.unique(product[rows, places], return_index=True)
    for owner, row, place in zip(owners.tolist(), rows[first], places[first], strict=True):
        panel.faults.setdefault(
            owner, f"{table.place(row, columns[place])}: {messages[fault[row, place]]}"
        )


def _record_repeats(panel: Panel, table: Table, layout: Layout, cell: IntArray) -> None:
    """A product may have only one figure for a period. In a wide table that is the file's fault."""
    order = np.argsort(cell.ravel(), kind="stable")
    ordered = cell.ravel()[order]
    again = np.flatnonzero(ordered[1:] == ordered[:-1])
    owners, first = np.unique(ordered[again] // len(panel.ticks), return_index=True)
    for owner, place in zip(owners.tolist(), again[first], strict=True):
        earlier, later = order[place : place + 2] // cell.shape[1]
        if layout.name == "rows":
            cause = (
                "a period is named twice in the header"
                if earlier == later
                else f"the product is repeated from row {table.lines[earlier]}"
            )
            panel.faults.setdefault(owner, f"row {table.lines[later]}: {cause}")
            continue
        assert layout.time is not None
        column = layout.time.columns[-1]
        message = (
            f"{table.place(later, column)}: the date {table.cell(later, column)!r} is repeated "
            f"from row {table.lines[earlier]}; if such rows add up, pass --layout transactions"
        )
        if layout.name == "wide":
            raise ValueError(message)
        panel.faults.setdefault(owner, message)


def _sold_out(
    panel: Panel,
    table: Table,
    product: IntArray,
    sales: Figures,
    limits: list[int],
    stock: bool,
    rules: Rules,
) -> BoolArray:
    """(rows, columns): whether each figure is only a lower bound on demand."""
    known = ~np.isnan(sales.values)
    found = (
        figures.read_sales_figures(table, limits, rules)
        if stock
        else figures.read_flags(table, limits)
    )
    _record_faults(panel, table, product, found.fault * known, found.messages, limits)
    if not stock:
        return found.values > 0
    rows, places = np.nonzero(known & ~(found.values >= sales.values))
    for row, place in zip(rows.tolist(), places.tolist(), strict=True):
        offered, sold = found.values[row, place], sales.values[row, place]
        cause = (
            "the stock is empty"
            if np.isnan(offered)
            else f"the stock of {offered:g} is less than the sales of {sold:g}; "
            "it must be what was on offer, not what was left"
        )
        panel.faults.setdefault(
            int(product[row, place]), f"{table.place(row, limits[place])}: {cause}"
        )
    return found.values == sales.values
