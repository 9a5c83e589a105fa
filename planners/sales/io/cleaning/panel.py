"""Collect a table's sales into one array by product and period, whatever its layout."""

from dataclasses import dataclass

import numpy as np

from planners.sales.history import Period
from planners.sales.io.cells import as_name, key, listed
from planners.sales.io.cleaning import quantities, refunds
from planners.sales.io.cleaning.quantities import NumberRules, ParsedCells
from planners.sales.io.layout.roles import Roles
from planners.sales.io.table import Table
from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray


@dataclass
class Panel:
    """The sales of every product in every period of a file."""

    names: list[str]
    ticks: IntArray  # (periods,), ascending; days since 1970 if `dated`
    period: Period
    values: FloatArray  # (products, periods): NaN where there is no value
    listed: BoolArray  # (products, periods): whether the file has a cell for this pair
    blank: BoolArray  # (products, periods): whether that cell is absent or empty
    sold_out: BoolArray  # (products, periods)
    faults: dict[int, str]  # why a product cannot be read, by its index

    @property
    def dated(self) -> bool:
        return self.period != Period()

    def keep_periods(self, kept: BoolArray) -> None:
        """Keep only the periods in a mask."""
        self.ticks = self.ticks[kept]
        self.values, self.sold_out = self.values[:, kept], self.sold_out[:, kept]
        self.listed, self.blank = self.listed[:, kept], self.blank[:, kept]

    def keep_products(self, kept: list[int]) -> None:
        """Keep only the products with these indices."""
        self.names = [self.names[i] for i in kept]
        self.faults = {new: self.faults[i] for new, i in enumerate(kept) if i in self.faults}
        self.values, self.sold_out = self.values[kept], self.sold_out[kept]
        self.listed, self.blank = self.listed[kept], self.blank[kept]

    def add_periods(self, ticks: IntArray) -> None:
        """Add periods that the file does not list."""
        at = np.searchsorted(self.ticks, ticks)
        check_size(len(self.names), len(self.ticks) + len(ticks))
        self.ticks = np.insert(self.ticks, at, ticks)
        self.values = np.insert(self.values, at, np.nan, axis=1)
        self.listed = np.insert(self.listed, at, False, axis=1)
        self.blank = np.insert(self.blank, at, True, axis=1)
        self.sold_out = np.insert(self.sold_out, at, False, axis=1)


def check_size(products: int, periods: int) -> None:
    """Refuse a panel that would not fit in memory."""
    checks.memory(
        f"a table of {products:,} products by {periods:,} periods", 40.0 * products * periods
    )


def gather(table: Table, roles: Roles, rules: NumberRules, stock: bool) -> Panel:
    """Sum the table's cells by product and period.

    `stock` says whether `roles.limits` are columns of stock, rather than of sold-out flags.
    Dated periods are days until `periods.infer` finds their length.
    """
    gross = _gross_sales(table, roles, rules)
    sales = gross._replace(values=gross.values.copy()) if roles.limits else gross
    refunds.subtract(table, roles, sales, rules)
    product_names, product = _products(table, roles)
    ticks, period = _periods(roles, product)
    check_size(len(product_names), len(ticks))
    shape = len(product_names), len(ticks)
    cell = (product * len(ticks) + period).ravel()

    def total(weights: np.ndarray | None = None) -> np.ndarray:
        flat = None if weights is None else weights.ravel()
        return np.bincount(cell, flat, shape[0] * shape[1]).reshape(shape)

    known = ~np.isnan(sales.values)
    values = np.where(total(known) > 0, total(np.nan_to_num(sales.values)), np.nan)
    rows = total()
    length = Period("day") if roles.timeline is not None and roles.timeline.dated else Period()
    blank, sold_out = total(~sales.empty) == 0, np.zeros(shape, bool)
    panel = Panel(product_names, ticks, length, values, rows > 0, blank, sold_out, {})
    product = np.broadcast_to(product, sales.values.shape)
    _record_faults(panel, table, product, sales.fault, sales.messages, roles.sales)
    is_grid = roles.time_in_header and bool(roles.time)
    if not roles.is_log and rows.max() > 1:
        counts = sales.values > 0 if is_grid else True  # a grid has a cell for 30 February
        _record_repeats(panel, table, roles, np.where(counts, cell.reshape(product.shape), -1))
    if roles.limits:
        limited = _sold_out(panel, table, product, gross, roles.limits, stock, rules)
        panel.sold_out = total(limited) > 0
    if is_grid and not panel.blank.all():  # the first and last years may be partly filled in
        used = ticks[~panel.blank.all(axis=0)]
        panel.keep_periods((used[0] <= ticks) & (ticks <= used[-1]))
    return panel


def _gross_sales(table: Table, roles: Roles, rules: NumberRules) -> ParsedCells:
    if roles.sales:
        return quantities.read_quantities(table, roles.sales, rules)
    shape = len(table.lines), 1
    return ParsedCells(np.ones(shape), np.zeros(shape, bool), np.zeros(shape, int), [""])


def _products(table: Table, roles: Roles) -> tuple[list[str], IntArray]:
    """Return the product names, and product indices that broadcast over the sales cells."""
    for column in roles.product:
        table.refuse_errors(column)
        _note_spellings(table, column)
    labels, group = table.groups(roles.product)
    by_row = [_name_of(label) for label in labels]
    headers = table.named(roles.sales) or ["sales"]
    if roles.time_in_header and roles.time and not roles.product:
        return ["sales"], np.zeros((len(group), 1), np.int64)
    if roles.time_in_header and not roles.product:
        return [f"row {line}" for line in table.lines.tolist()], np.arange(len(group))[:, None]
    if roles.time_in_header or (roles.product and len(headers) == 1):
        return by_row, group.astype(np.int64)[:, None]
    both = [
        f"{row} / {header}" if roles.product else header for row in by_row for header in headers
    ]
    return both, group.astype(np.int64)[:, None] * len(headers) + np.arange(len(headers))


def _name_of(label: tuple[str, ...]) -> str:
    """Join a label into a name such as "north / rye", dropping empty parts at the end."""
    while label and not label[-1]:
        label = label[:-1]
    return as_name(" / ".join(label)).replace("\xa0", " ")


def _note_spellings(table: Table, column: int) -> None:
    """Add a note if names that differ in letter case or spacing are read as one product."""
    first: dict[str, str] = {}
    others = [
        text for text in table.distinct(column)[0] if first.setdefault(key(text), text) != text
    ]
    if others:
        table.note(
            f"Names that differ only in letter case or spacing were joined ({len(others):,} in "
            f"all), such as {listed([first[key(others[0])], others[0]])}."
        )


def _periods(roles: Roles, product: IntArray) -> tuple[IntArray, IntArray]:
    """Return the distinct periods, and period indices that broadcast over the sales cells."""
    if roles.timeline is not None:
        period: IntArray
        ticks, period = np.unique(roles.timeline.ticks, return_inverse=True)
        period = period.reshape(roles.timeline.ticks.shape)
        return ticks, np.atleast_2d(period) if roles.time_in_header else period[:, None]
    order = np.argsort(product[:, 0], kind="stable")  # with no time, a product's rows are in order
    ordered, period = product[order, 0], np.empty(len(order), np.int64)
    period[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return np.arange(period.max() + 1), period[:, None]


def _record_faults(
    panel: Panel,
    table: Table,
    product: IntArray,
    fault: IntArray,
    messages: list[str],
    columns: list[int],
) -> None:
    """Record each product's first invalid cell."""
    rows, positions = np.nonzero(fault)
    products, first = np.unique(product[rows, positions], return_index=True)
    for faulty, row, position in zip(products.tolist(), rows[first], positions[first], strict=True):
        panel.faults.setdefault(
            faulty, f"{table.location(row, columns[position])}: {messages[fault[row, position]]}"
        )


def _record_repeats(panel: Panel, table: Table, roles: Roles, cell: IntArray) -> None:
    """Record products that have two values for one period. In a wide table, raise instead."""
    order = np.argsort(cell.ravel(), kind="stable")
    ordered = cell.ravel()[order]
    repeated = np.flatnonzero((ordered[1:] == ordered[:-1]) & (ordered[1:] >= 0))
    products, first = np.unique(ordered[repeated] // len(panel.ticks), return_index=True)
    for product, position in zip(products.tolist(), repeated[first], strict=True):
        earlier, later = order[position : position + 2] // cell.shape[1]
        if roles.time_in_header:
            cause = (
                "a period is named twice in the header"
                if earlier == later
                else f"the product is repeated from row {table.lines[earlier]}"
            )
            panel.faults.setdefault(product, f"row {table.lines[later]}: {cause}")
            continue
        column = roles.time[-1]
        message = (
            f"{table.location(later, column)}: the date {table.cell(later, column)!r} is repeated "
            f"from row {table.lines[earlier]}; if such rows add up, pass --layout transactions"
        )
        if roles.layout == "wide":
            raise ValueError(message)
        panel.faults.setdefault(product, message)


def _sold_out(
    panel: Panel,
    table: Table,
    product: IntArray,
    sales: ParsedCells,
    limits: list[int],
    stock: bool,
    rules: NumberRules,
) -> BoolArray:
    """Return whether each sales cell is only a lower bound on demand, as (rows, columns)."""
    known = ~np.isnan(sales.values)
    found = (
        quantities.read_quantities(table, limits, rules)
        if stock
        else quantities.read_flags(table, limits)
    )
    _record_faults(panel, table, product, found.fault * known, found.messages, limits)
    if not stock:
        return found.values > 0
    rows, positions = np.nonzero(known & ~(found.values >= sales.values))
    for row, position in zip(rows.tolist(), positions.tolist(), strict=True):
        offered, sold = found.values[row, position], sales.values[row, position]
        cause = (
            "the stock is empty"
            if np.isnan(offered)
            else f"the stock of {offered:g} is less than the sales of {sold:g}; "
            "it must be what was on offer, not what was left"
        )
        panel.faults.setdefault(
            int(product[row, position]), f"{table.location(row, limits[position])}: {cause}"
        )
    return found.values == sales.values
