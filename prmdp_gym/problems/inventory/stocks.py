"""Enumerate the stock vectors that a shop can hold."""

import math
from functools import cached_property

import numpy as np

from prmdp_gym.arrays import FloatArray, IntArray, frozen
from prmdp_gym.problems.inventory.model import Inventory


class Stocks:
    """Every stock that can be on hand after a delivery, in lexicographic order, freshest first.

    Backlogs therefore come first, followed by the empty shop. The sizes are computed immediately,
    but the stocks themselves are listed only on demand.

    Attributes:
        batch: The most units of one age.
        room: The most units of all ages together.
        size: The number of stocks.
        leftovers: The number of stocks that can remain at the end of a period. With a shelf life
            these have no fresh units, so they come first in the ordering.
    """

    def __init__(self, inventory: Inventory) -> None:
        capacity = inventory.capacity
        assert capacity is not None
        self.ages, self.backlog = inventory.ages, int(inventory.backlog)
        # With several ages, the units of each age come from a single delivery.
        self.batch = capacity if self.ages == 1 else min(capacity, inventory.max_order)
        self.room = min(capacity, self.ages * self.batch)
        self.size = self.backlog + self._count_mixes(self.ages)
        lasting_ages = self.ages if inventory.shelf_life is None else self.ages - 1
        self.leftovers = self.backlog + self._count_mixes(lasting_ages)

    @cached_property
    def units(self) -> IntArray:
        """(ages, size): the units of each age in each stock. It is the inverse of `number`."""
        units = np.zeros((self.ages, self.size), np.int64)
        units[0, : self.backlog] = np.arange(-self.backlog, 0)
        rank, room = np.arange(self.size - self.backlog), self.room
        for age, mixes in enumerate(self._older_mixes):
            left = np.searchsorted(mixes, mixes[room] - rank)
            units[age, self.backlog :] = room - left
            rank, room = rank - (mixes[room] - mixes[left]), left
        units[-1, self.backlog :] = rank
        return frozen(units, np.int64)

    def number(self, stock: FloatArray) -> FloatArray:
        """The index of each stock in the ordering. The first axis of `stock` is the age."""
        number, room = self.backlog + stock[-1], self.room
        if self.ages > 1:
            number += np.minimum(stock[0], 0)
        for age, mixes in enumerate(self._older_mixes):
            left = room - np.maximum(stock[age], 0).astype(np.int64)
            number += mixes[room] - mixes[left]  # the stocks that have fewer units of this age
            room = left
        return np.asarray(number)

    @cached_property
    def _older_mixes(self) -> list[IntArray]:
        """For each age but the last, count the stock vectors of the older ages that fit in r units.

        Each array is a running sum over r = 0, ..., `room`.
        """
        sums: list[IntArray] = []
        running: IntArray = np.arange(1, self.room + 2)  # with no ages, one mix fits any room
        for _ in range(self.ages - 1):
            fitting = running.copy()
            fitting[self.batch + 1 :] = (
                fitting[self.batch + 1 :] - running[: self.room - self.batch]
            )
            running = np.cumsum(fitting)
            sums.append(running)
        return sums[::-1]

    def _count_mixes(self, ages: int) -> int:
        """Count the stock vectors with this many ages, by inclusion-exclusion on overfull ages."""
        total = 0
        for overfull in range(min(ages, self.room // (self.batch + 1)) + 1):
            free = self.room - overfull * (self.batch + 1)
            total += (-1) ** overfull * math.comb(ages, overfull) * math.comb(free + ages, ages)
        return total
