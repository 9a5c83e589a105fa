"""Give each column of a table exactly one role: product, time, sales, or unused with a reason."""

from planners.sales.history import ColumnRole
from planners.sales.io import vocabulary
from planners.sales.io.cells import listed
from planners.sales.io.layout import columns
from planners.sales.io.layout.recognition import SalesLayout
from planners.sales.io.table import Table


def assign(table: Table, width: int, layout: SalesLayout, limits: list[int]) -> list[ColumnRole]:
    """Return the roles of the first `width` columns, and note those that a user may miss."""
    used: dict[int, tuple[str, str | None]] = {}
    for role, reason, indices in (
        ("sales", "refunds or voids", table.adjusting),
        ("sales", "shows what sold out", limits),
        ("time", None, layout.time.columns if layout.time else []),
        ("product", None, layout.keys),
        ("sales", None, [i for i in layout.sales if i not in table.reasons]),
    ):
        used |= dict.fromkeys(indices, (role, reason))
    unused = {i: _reason(table, i, layout) for i in range(width) if i not in used}
    if unexplained := [table.names[i] for i, reason in unused.items() if reason is None]:
        table.notes.append(f"Not read, although it holds numbers: column {listed(unexplained)}.")
    if flags := [table.names[i] for i in unused if _flags_promotions(table, i)]:
        table.notes.append(
            f"Promotions seem to be flagged in column {listed(flags, most=3)}, which is not used; "
            "to order for promotions, list their dates in a file and pass it with --calendar."
        )
    otherwise = "not in the series of periods" if layout.name == "rows" else "not the units sold"
    used |= {i: ("unused", reason or otherwise) for i, reason in unused.items()}
    return [ColumnRole(table.names[i], *used[i]) for i in range(width)]


def _reason(table: Table, column: int, layout: SalesLayout) -> str | None:
    """Say why a column is unused, or return None for numbers that might have been the sales."""
    if table.kinds[column] == "date":
        return "not the date of the sale"
    if layout.keys and vocabulary.product_rank(table.names[column]):
        return "another column names the product"
    return columns.why_unused(table, column)


def _flags_promotions(table: Table, column: int) -> bool:
    named = set(vocabulary.words(table.names[column])) & vocabulary.PROMOTION
    return bool(named) and columns.is_event_flag(table, column) and table.count(column) > 1
