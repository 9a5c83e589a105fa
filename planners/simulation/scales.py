"""Map three search coordinates to an ordering rule, scaled to the demand of each season."""

import numpy as np

from planners.kernels.inventory import CAP, FORECAST, GAIN, LEVEL, REORDER_POINT
from planners.simulation.rule import Rule, tables
from planners.simulation.trial import Trial
from prmdp_gym.arrays import FloatArray
from prmdp_gym.problems.inventory.model import economic_order, smallest_order

_LEAST_GAIN = 0.02
_LEAST_SHAPE = 1e-6


class Scales:
    """The scale of a trial's demand, and the conversion of search points to rules.

    An order's *service period* runs from its arrival until the next order arrives. Its *protection
    period* is the lead time plus the service period, and the inventory position must cover the
    demand over that time.

    Attributes:
        orders_in_batches: Whether an order cost, pack size or minimum order makes a reorder point
            worthwhile.
        safety: A natural unit of safety stock: about the spread of a protection period's demand.
        order: The mean demand of a service period.
        order_spread: The standard deviation of that demand, plus the uncertainty in its mean.
        batch: The classical economic order quantity, within the limits of an order.
    """

    def __init__(self, trial: Trial) -> None:
        self._inventory = inventory = trial.inventory
        lead_time, review = inventory.lead_time, inventory.review_period
        self._means, variances = _moments_by_place(trial)
        self._protected = _sums(self._means, 0, lead_time + review)
        self._served = _sums(self._means, lead_time, review)
        protected_spread = np.sqrt(_sums(variances, 0, lead_time + review))
        served_spread = np.sqrt(_sums(variances, lead_time, review))
        self._protected_shape = self._relative(protected_spread)
        self._served_shape = self._relative(served_spread)
        self._order_shape = self._relative(self._served)

        uncertainty = float(np.ptp(trial.demands.mean(axis=(1, 2)))) / 2  # in the mean demand
        self.safety = self._typical(protected_spread) + (lead_time + review) * uncertainty
        self.order = self._typical(self._served)
        self.order_spread = self._typical(served_spread) + review * uncertainty
        self._least_order = smallest_order(inventory)
        self.orders_in_batches = bool(inventory.order_cost or self._least_order > 1)
        if self.orders_in_batches:  # a batch stays uncapped if it arrives on a day with no demand
            self._order_shape = np.maximum(self._order_shape, _LEAST_SHAPE)
        self.batch = self._economic_order(trial.start.discount)

    def on_position(self, points: FloatArray) -> FloatArray:
        """(points, cycle, 5): capped base-stock rules, from rows of (safety stock, cap, batch)."""
        safety, cap, batch = points.T[:, :, None]
        inventory, pack = self._inventory, self._inventory.pack
        reorder_point = np.rint(np.rint(self._protected) + safety * self._protected_shape) - 1
        cap = np.maximum(np.rint(cap * self._order_shape / pack) * pack, self._least_order)
        level = reorder_point + 1 + np.rint(np.maximum(batch, 0))
        cap = np.minimum(cap, inventory.max_order)
        return tables(inventory, level, cap, reorder_point, 1, 0)

    def on_projection(self, points: FloatArray) -> FloatArray:
        """(points, cycle, 5): rules that order from a forecast of the stock when the order arrives.

        Each row of `points` is (safety stock, batch or gain, a factor on the demand forecast). The
        second entry is the batch size if `orders_in_batches`, and otherwise the gain.
        """
        safety, second, factor = points.T[:, :, None]
        safety, forecast = safety * self._served_shape, np.maximum(factor, 0) * self._means
        if self.orders_in_batches:
            gain, reorder_point = np.ones(1), self._served + safety
            level = reorder_point + np.maximum(second, 0)
        else:
            gain = np.clip(second, _LEAST_GAIN, 1)
            level = self._served / gain + safety
            reorder_point = level - 0.5 / gain
        inventory = self._inventory
        return tables(inventory, level, inventory.max_order, reorder_point, gain, forecast)

    def rule(self, table: FloatArray, projects: bool) -> Rule:
        """Convert a (cycle, 5) table to a Rule. Periods between reviews copy the last review."""
        review = self._inventory.review_period
        repeated = np.repeat(table[::review], review, axis=0)
        level, cap, reorder_point, gain = repeated.T[[LEVEL, CAP, REORDER_POINT, GAIN]]
        forecast = table[:, FORECAST] if projects else None
        return Rule(self._inventory, level, cap, reorder_point, gain=gain, forecast=forecast)

    def _typical(self, by_place: FloatArray) -> float:
        """The mean over the periods of review."""
        return float(by_place[:: self._inventory.review_period].mean())

    def _relative(self, by_place: FloatArray) -> FloatArray:
        typical = self._typical(by_place)
        return by_place / typical if typical else np.ones(len(by_place))

    def _economic_order(self, discount: float) -> float:
        inventory, mean = self._inventory, float(self._means.mean())
        holding = inventory.holding_cost + (1 - discount) * inventory.cost
        batch = economic_order(inventory.order_cost, mean, holding)
        if inventory.shelf_life:
            batch = min(batch, inventory.shelf_life * mean)
        room = inventory.shop.capacity + inventory.backlog
        return min(max(batch, self._least_order), inventory.max_order, room)


def _moments_by_place(trial: Trial) -> tuple[FloatArray, FloatArray]:
    """(cycle,) each: the mean and the variance of the estimate's demand."""
    demands, seasons = trial.demands[0], trial.inventory.seasons
    moments = np.empty((2, seasons))
    for season in range(seasons):
        in_season = demands[:, (season - trial.start.place) % seasons :: seasons]
        in_season = (
            in_season if in_season.size else demands
        )  # the episodes end before this season comes
        moments[:, season] = in_season.mean(), in_season.var()
    means, variances = np.tile(moments, trial.inventory.cycle // seasons)
    return means, variances


def _sums(by_place: FloatArray, first: int, count: int) -> FloatArray:
    """For each position in the cycle, sum the `count` periods that begin `first` periods later."""
    places = np.arange(len(by_place))[:, None] + np.arange(first, first + count)
    return by_place[places % len(by_place)].sum(axis=1)
