"""Build an inventory's tables by applying `dynamics` to every stock at once.

The dynamics fill two small tables: the leftover for each stock and demand, and the new stock for
each leftover and delivery. Outstanding orders and the season advance deterministically, so they are
added by arithmetic on the state numbers.
"""

import math
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.outcome_tables import OutcomeTables
from prmdp_gym.problems.inventory import dynamics
from prmdp_gym.problems.inventory.model import Inventory
from prmdp_gym.problems.inventory.stocks import Stocks

_BLOCK = 2**14  # shops processed at a time, so that the many temporaries stay in the cache
_SIZES = ("backlog", "shelf_life", "seasons")  # named in a size error if they are set


class Tabulation:
    """The numbering of an inventory's states and rows, and the tables that follow from it.

    A state is (season, stock, queue), where the queue is the orders on their way. A row, or
    post-decision state, is (season, stock on offer) with no lead time. With a lead time it is a
    state and an order, which is also (season, stock, the next delivery, the next period's queue).

    Args:
        inventory: Must have a capacity and a finite backlog, and allow orders of any amount in any
            period.
        outcomes: The number of demands to list. By default, all that have distinct effects.

    Raises:
        ValueError: If the tables would be too large for the memory.
    """

    def __init__(self, inventory: Inventory, outcomes: int | None = None) -> None:
        self.inventory, self.stocks = inventory, Stocks(inventory)
        self.orders, self.outcomes = inventory.max_order + 1, outcomes or self._count_outcomes()
        self.pipeline = (self.orders,) * max(inventory.lead_time - 1, 0)
        self.queues = math.prod(self.pipeline)
        # With no lead time a state is seen before the delivery, when only leftovers are on hand.
        self.held = self.stocks.size if inventory.lead_time else self.stocks.leftovers
        self.states = inventory.seasons * self.held * self.queues
        self.rows_per_stock = self.queues * self.orders if inventory.lead_time else 1
        self.rows = inventory.seasons * self.stocks.size * self.rows_per_stock
        self._check_size()

    def tables(self) -> OutcomeTables:
        """The rewards and successors. The supply is what can be sold or owed."""
        seasons, (reward, leftover) = self.inventory.seasons, self._sales()
        post_state, next_state = self._moves_in_a_season(leftover)
        season = np.arange(seasons, dtype=np.int32)[:, None, None]
        post_state = post_state + season * (self.rows // seasons)
        next_state = next_state + (season + 1) % seasons * (self.states // seasons)
        return OutcomeTables(
            self.order_rewards(),
            post_state.reshape(self.states, self.orders),
            next_state.reshape(self.rows, self.outcomes),
            self._with_deliveries(reward, leftover),
            np.broadcast_to(-self.inventory.shortage_cost, self.rows),
            self._by_row(self.stocks.units.sum(axis=0) + self.stocks.backlog),
        )

    def order_rewards(self) -> FloatArray:
        """(states, orders): what is earned on ordering, and from a delivery that comes at once."""
        inventory = self.inventory
        reward = -dynamics.cost_of_order(inventory.shop, np.arange(self.orders))
        if inventory.backlog and not inventory.lead_time:
            reward = np.tile(reward + self._deliveries()[0], (inventory.seasons, 1))
        return np.broadcast_to(reward, (self.states, self.orders))

    def sales_rewards(self) -> FloatArray:
        """(rows, outcomes): what is earned when the demand is known."""
        return self._with_deliveries(*self._sales())

    def counts(self) -> IntArray:
        """(states, observation_size): each state as an observation of the inventory."""
        shape = (self.inventory.seasons, self.held, *self.pipeline)
        season, stock, *due = np.indices(shape).reshape(len(shape), -1)
        cycle_position = [season] if self.inventory.seasons > 1 else []
        return np.array([*self.stocks.units[:, stock], *due, *cycle_position]).T

    def labels(self, counts: IntArray) -> Sequence[Hashable]:
        """State labels: the counts with the season first, or the stock if it is the only count."""
        if counts.shape[1] == 1:
            return range(-self.stocks.backlog, self.held - self.stocks.backlog)
        columns = np.roll(counts.T, int(self.inventory.seasons > 1), axis=0)
        return list(zip(*columns.tolist(), strict=True))

    def initial(self) -> FloatArray:
        """(states,): the first season, with nothing on hand, owed or on its way."""
        return np.eye(1, self.states, self.stocks.backlog * self.queues)[0]

    def _moves_in_a_season(self, leftover: IntArray) -> tuple[IntArray, IntArray]:
        """The row of each pair and the next state of each outcome, ignoring seasons."""
        _, delivered = self._deliveries()
        if not self.inventory.lead_time:
            return delivered, leftover
        post_state = np.arange(self.stocks.size * self.rows_per_stock).reshape(-1, self.orders)
        arriving = np.arange(self.orders)[:, None, None]
        queue = np.arange(self.queues, dtype=np.int32)[:, None]
        next_state = (delivered * self.queues)[leftover[:, None, None], arriving] + queue
        return post_state, next_state.reshape(-1, self.outcomes)

    def _sales(self) -> tuple[FloatArray, IntArray]:
        """(stocks, outcomes): the reward for each demand, and the index of the leftover stock."""
        shape, demand = (self.stocks.size, self.outcomes), np.arange(self.outcomes, dtype=float)
        reward, leftover = np.empty(shape), np.empty(shape, np.int32)
        for block, stock in self._shops(*shape):
            reward[block], _ = dynamics.sell(self.inventory.shop, stock, demand)
            leftover[block] = self.stocks.number(stock)
        return reward, leftover

    def _with_deliveries(self, reward: FloatArray, leftover: IntArray) -> FloatArray:
        """(rows, outcomes): the reward of the sales, and of the delivery that follows them."""
        inventory = self.inventory
        if not (inventory.backlog and inventory.lead_time):
            return self._by_row(reward)
        earned, _ = self._deliveries()
        arriving = np.arange(self.orders)[:, None, None]
        both = reward[:, None, None] + earned[leftover[:, None, None], arriving]
        shape = (inventory.seasons, len(reward), self.orders, self.queues, self.outcomes)
        return np.broadcast_to(both, shape).reshape(self.rows, self.outcomes)

    def _deliveries(self) -> tuple[FloatArray, IntArray]:
        """(leftovers, orders): what each delivery earns, and the index of the resulting stock."""
        shape, delivery = (self.stocks.leftovers, self.orders), np.arange(self.orders, dtype=float)
        earned, delivered = np.empty(shape), np.empty(shape, np.int32)
        for block, stock in self._shops(*shape):
            earned[block] = dynamics.receive(self.inventory.shop, stock, delivery)
            delivered[block] = self.stocks.number(stock)
        return earned, delivered

    def _shops(self, count: int, copies: int) -> Iterator[tuple[slice, FloatArray]]:
        """Yield the first `count` stocks in blocks of shape (ages, block, copies)."""
        step = max(_BLOCK // copies, 1)
        for first in range(0, count, step):
            block = slice(first, min(first + step, count))
            yield block, self.stocks.units[:, block, None].astype(float).repeat(copies, axis=2)

    def _by_row(self, by_stock: np.ndarray) -> np.ndarray:
        """Expand a table indexed by the available stock into a table indexed by row."""
        rest = by_stock.shape[1:]
        shape = (self.inventory.seasons, len(by_stock), self.rows_per_stock, *rest)
        return np.broadcast_to(by_stock[:, None], shape).reshape(self.rows, *rest)

    def _count_outcomes(self) -> int:
        """The number of demands to list: from 0 to the most that can be sold or owed."""
        family, largest = self.inventory.family, self.stocks.room + self.stocks.backlog
        if family is None:
            return np.size(np.asarray(self.inventory.demand))
        # With a shortage cost every demand has a different reward, so
        # a finite family is listed in full.
        if self.inventory.shortage_cost and family.max_outcome < math.inf:
            largest = max(largest, int(family.max_outcome))
        return largest + 1

    def _check_size(self) -> None:
        inventory, pairs = self.inventory, self.states * self.orders
        # A model with a known demand has a row for each pair.
        rows = max(self.rows, pairs) if inventory.family is None else self.rows
        labels = max(self.states, self.stocks.size) * inventory.observation_size
        size = 48 * max(pairs + rows * self.outcomes, labels)
        named = ["capacity", "max_order", "lead_time"]
        named += [name for name in _SIZES if getattr(inventory, name) != getattr(Inventory, name)]
        arguments = ", ".join(f"{name}={getattr(inventory, name)}" for name in named)
        checks.memory(f"a newsvendor with {arguments}", min(size, 10**300), checks.NO_TABLES)
