"""How often rows share a period and a product, which is what tells the layouts apart."""

from collections.abc import Sequence

import numpy as np

from planners.sales.io.table import Table
from planners.sales.io.timeline import Timeline
from prmdp_gym.arrays import IntArray

COMPLETE = 0.9  # the share of all combinations that a table has, if it is meant to have all


def _combined(table: Table, time: Timeline | None, keys: Sequence[int]) -> IntArray:
    """A number for each row, which is the same where the time and the keys are."""
    product = table.groups(keys)[1].astype(np.int64)
    return (
        product if time is None else (time.ticks - time.ticks.min()) * (product.max() + 1) + product
    )


def count(table: Table, time: Timeline | None, keys: Sequence[int]) -> int:
    """How many rows have the time and the keys of an earlier one."""
    ordered = np.sort(_combined(table, time, keys))
    return int((ordered[1:] == ordered[:-1]).sum())


def coverage(table: Table, time: Timeline, keys: Sequence[int]) -> float:
    """The share of all combinations of a period and the keys that have a row."""
    possible = len(np.unique(time.ticks)) * len(table.groups(keys)[0])
    return (len(table.lines) - count(table, time, keys)) / possible


def is_crossed(table: Table, time: Timeline, keys: Sequence[int]) -> bool:
    """Whether nearly every value of the keys has one row in every period."""
    few = 2 * table.count(keys[0]) <= len(table.lines)
    return few and not count(table, time, keys) and coverage(table, time, keys) >= COMPLETE


def begins_again(table: Table, time: Timeline, keys: Sequence[int]) -> bool:
    """Whether each product's numbers of periods run in cycles, as those of weeks do each year."""
    order = np.argsort(table.groups(keys)[1], kind="stable")
    combined = _combined(table, time, keys)[order]
    return bool((combined[1:] != combined[:-1]).all())
