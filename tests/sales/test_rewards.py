"""The rewards per unit, as they are read from the inventory dynamics."""

import pytest

from planners.sales import Terms
from planners.sales.rewards import unit_rewards

AMOUNTS = {"price": 10, "cost": 4, "holding_cost": 0.5, "shortage_cost": 0.1, "stockout_cost": 1e15}


@pytest.mark.parametrize(("more", "left"), [({}, -0.5), ({"perishable": True, "salvage": 2}, 1.5)])
def test_unit_rewards_are_exact_beside_a_huge_stockout_cost(more, left):
    assert unit_rewards(Terms(**AMOUNTS, **more)) == (10, left, -0.1, -1e15)
