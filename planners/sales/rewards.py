"""Convert a product's terms to the parameters and unit rewards of the inventory dynamics."""

import math
from typing import NamedTuple

import numpy as np

from planners.sales.library import dynamics
from planners.sales.terms import AMOUNTS, Terms
from prmdp_gym.arrays import FloatArray


def shop_of(terms: Terms) -> dynamics.Shop:
    """A shop with these prices and costs, lost sales, and no limit on stock or orders."""
    return dynamics.Shop(
        **{name: float(getattr(terms, name)) for name in AMOUNTS},
        backlog_cost=0.0,
        capacity=math.inf,
        backlog=0.0,
        max_order=math.inf,
        min_order=0.0,
        pack=1.0,
        lead_time=terms.lead_time,
        shelf_life=terms.life or 0,
        freshest_first=False,
    )


class UnitRewards(NamedTuple):
    """The reward per unit sold, left over and lost, and per stockout. Costs are negative.

    The reward of `dynamics.sell` is linear in these four counts, so its expectation follows from
    their means. This holds for non-perishable goods and for goods that last one period.
    """

    sold: float
    left: float
    lost: float
    stockout: float

    def total(self, supply: np.ndarray, sold: FloatArray, lost: FloatArray) -> FloatArray:
        """The reward of a period, without any stockout cost."""
        return self.sold * sold + self.left * (supply - sold) + self.lost * lost


def unit_rewards(terms: Terms) -> UnitRewards:
    """Measure each unit reward by calling `dynamics.sell` on a period with only that event."""
    shop = shop_of(terms)
    stock, demand = np.array([[1.0, 1.0, 0.0]]), np.array([1.0, 0.0, 1.0])
    sold, left, lost = dynamics.sell(shop._replace(stockout_cost=0.0), stock, demand)[0].tolist()
    return UnitRewards(sold, left, lost, float(dynamics.sell(shop, np.zeros(1), 0.0)[0]))
