"""An interval set, converted to arrays for one model."""

from typing import NamedTuple

import numpy as np

from prmdp_gym import TabularMDP
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.models.laws import Rows, TableLaw


class Box(NamedTuple):
    """Lower and upper bounds on each allowed pair's probabilities, known to be feasible.

    An *entry* is one outcome that the model lists for a pair. An interval covers one entry, or all
    of a pair's entries that lead to the same state. In that case nature divides the fraction
    `freedom` of the interval's probability among the entries as it likes, and the rest is divided
    in the nominal proportions.
    """

    mdp: TabularMDP
    start: IntArray  # (allowed pairs + 1,): where each pair's intervals begin
    lower: FloatArray  # (intervals,)
    upper: FloatArray  # (intervals,)
    interval_of: IntArray | None = None  # (entries,), or None if each entry has its own
    notes: tuple[str, ...] = ()
    observed: FloatArray | None = None  # (intervals,): the nominal member, if not the model's own
    shares: FloatArray | None = None  # (entries,): the nominal proportions, if not the model's own
    freedom: float = 0.0
    is_by_radius: bool = False  # if so, pairs with equal probabilities have equal intervals

    def summed(self, by_entry: FloatArray) -> FloatArray:
        """(intervals,): the sum over each interval's entries."""
        if self.interval_of is None:
            return by_entry
        return np.bincount(self.interval_of, by_entry).astype(float)

    def averaged(self, by_entry: FloatArray) -> FloatArray:
        """(intervals,): the mean over each interval's entries, weighted by their shares."""
        if self.interval_of is None:
            return by_entry
        return self.summed(self._shares() * by_entry)

    def by_entry(self, members: FloatArray) -> FloatArray:
        """Convert probabilities per interval, along the last axis, to probabilities per entry."""
        if self.interval_of is None:
            return members
        return members[..., self.interval_of] * self._shares()

    def _shares(self) -> FloatArray:
        """(entries,): each entry's share of its interval's probability, or 0 if that total is 0."""
        if self.shares is not None:
            return self.shares
        total = self.summed(self.mdp.probability)[self.interval_of]
        return self.mdp.probability / np.where(total > 0, total, 1)

    def equal_shares(self, chosen: BoolArray) -> FloatArray:
        """(entries,): the shares that divide each interval equally among its chosen entries."""
        return chosen / np.maximum(self.summed(chosen.astype(float)), 1)[self.interval_of]

    def worst_division(self, payoffs: FloatArray) -> "Box":
        """Give the `freedom` share of each interval to its entries with the lowest `payoffs`."""
        if not self.freedom or self.interval_of is None:
            return self
        possible, lowest = self.mdp.probability > 0, np.full(len(self.lower), np.inf)
        np.minimum.at(lowest, self.interval_of[possible], payoffs[possible])
        worst = self.equal_shares(possible & (payoffs == lowest[self.interval_of]))
        shares = (1 - self.freedom) * self._shares() + self.freedom * worst
        return self._replace(shares=shares, freedom=0.0)

    def rows(self, members: FloatArray) -> Rows:
        """Convert (members, intervals) probabilities to the allowed pairs' rows, by member."""
        table = self.by_entry(members)
        start = (self.mdp.row_start[:-1] + table.shape[1] * np.arange(len(table))[:, None]).ravel()
        return Rows(start, table.ravel(), np.zeros(len(start)))

    def law(self, member: FloatArray) -> TableLaw:
        """One member, from its (intervals,) probabilities."""
        return TableLaw(self.mdp, np.flatnonzero(self.mdp.allowed), self.rows(member[None]))

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """(count, intervals): random members."""
        points = rng.uniform(self.lower, self.upper, (count, len(self.lower)))
        return distributions_from(points, self.lower, self.upper, self.start)


def distributions_from(
    points: FloatArray, lower: FloatArray, upper: FloatArray, start: IntArray
) -> FloatArray:
    """Move each row of `points` straight towards one of its bounds, until it sums to 1.

    The rows are concatenated along the last axis and begin at `start`. No row is empty.
    """
    lengths = np.diff(start)
    surplus = np.add.reduceat(points, start[:-1], axis=-1) - 1
    too_much = np.repeat(surplus > 0, lengths, axis=-1)
    to_bound = np.where(too_much, lower, upper) - points
    room = np.abs(np.add.reduceat(to_bound, start[:-1], axis=-1))
    share = np.minimum(np.abs(surplus) / np.maximum(room, 1e-300), 1)
    return np.clip(points + to_bound * np.repeat(share, lengths, axis=-1), lower, upper)
