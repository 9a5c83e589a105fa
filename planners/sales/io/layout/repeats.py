"""Count rows that share a period and a product, which is what distinguishes the layouts."""

from collections.abc import Sequence

import numpy as np

from planners.sales.io.layout.timeline import Timeline
from planners.sales.io.table import Table
from prmdp_gym.arrays import IntArray

COMPLETE = 0.9  # a table with this share of all (period, product) pairs counts as complete


def count(table: Table, time: Timeline | None, keys: Sequence[int]) -> int:
    """Count the rows that repeat the time and keys of an earlier row."""
    product = table.groups(keys)[1].astype(np.int64)
    ordered = np.sort(product if time is None else time.ticks * (product.max() + 1) + product)
    return int((ordered[1:] == ordered[:-1]).sum())


def coverage(table: Table, time: Timeline, keys: Sequence[int]) -> float:
    """The share of all combinations of a period and the keys that have a row."""
    possible = len(np.unique(time.ticks)) * len(table.groups(keys)[0])
    return (len(table.lines) - count(table, time, keys)) / possible


def is_crossed(table: Table, time: Timeline, keys: Sequence[int]) -> bool:
    """Whether nearly every value of the keys has one row in every period."""
    few = 2 * table.count(keys[0]) <= len(table.lines)
    return few and not count(table, time, keys) and coverage(table, time, keys) >= COMPLETE


def steps(table: Table, time: Timeline, keys: Sequence[int]) -> IntArray:
    """The change in time from each row to the same product's next row."""
    product = table.groups(keys)[1]
    order = np.argsort(product, kind="stable")
    return np.diff(time.ticks[order])[np.diff(product[order]) == 0]
