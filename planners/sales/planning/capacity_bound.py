"""Whether a plan without a lead time could earn more if its capacity were lifted.

With only per-unit costs, profit is concave in the order, so an order below the capacity is globally
optimal. A fixed cost per order or per stockout breaks concavity: a large order can be profitable
when every smaller one is not. This module handles that case.

Write a state's value as cost * stock + U(stock), and let G(y) be the value of a period that starts
with y units, less their cost. Take `top` as the order cost plus the least U of the states that
could order beyond the capacity, and suppose that U is `top` everywhere beyond it. If G(y) <= top
for every y beyond, none of those states gains by ordering up to y, and the supposed values are no
less than their own Bellman update. So they bound the values without a capacity from above, and
within the capacity they are the plan's own. Any member of the set bounds G from above.
"""

import numpy as np
from scipy import fft

from planners import Plan
from planners.sales.library import Region
from planners.sales.rewards import unit_rewards
from planners.sales.terms import Terms
from prmdp_gym import Family
from prmdp_gym.arrays import FloatArray

_GRID = (17, 5)  # candidate members along the mean, and along any dispersion


def is_enough(
    plan: Plan, family: Family, members: list[FloatArray], terms: Terms, capacity: int, slack: float
) -> bool:
    """Whether more capacity provably adds at most `slack` to the profit per period.

    `members` holds, for each season, some parameter values from the ambiguity set.
    """
    reach = np.inf if terms.max_order is None else terms.max_order
    if not reach or (terms.perishable and reach <= capacity):
        return True
    values = plan.values.reshape(len(members), -1)
    net_values = values - terms.cost * np.arange(values.shape[1])
    lowest_to_overflow = 0 if terms.perishable else int(max(capacity + 1 - reach, 0))
    top = net_values[:, lowest_to_overflow:].min(axis=1) + terms.order_cost
    for season, theta in enumerate(members):
        following = (season + 1) % len(members)
        bounds = _beyond(family, theta, terms, capacity, net_values[following], top[following])
        if terms.perishable and terms.max_order is not None:
            bounds = bounds[: terms.max_order - capacity]
        if bounds.max() > top[season] + slack:
            return False
    return True


def members_of(region: Region, plan: Plan) -> list[FloatArray]:
    """For each season: the estimate, a grid over the region, and the worst cases at its ends."""
    assert plan.worst_theta is not None
    shape, seasons = region.family.shape, len(region.centre)
    worst = plan.worst_theta.reshape(seasons, -1, *plan.worst_theta.shape[1:])
    found = []
    for season in range(seasons):
        sides = zip(
            np.ravel(region.low[season]), np.ravel(region.high[season]), _GRID, strict=False
        )
        axes = np.meshgrid(*(np.linspace(*side) for side in sides))
        grid = np.stack(axes, axis=-1).reshape(-1, *shape)
        with np.errstate(all="ignore"):  # a corner of the box may have no likelihood
            inside = region.distance(np.array([season]), grid[None])[0] <= region.radius[season]
        ends = worst[season, [0, 0, -1], [0, -1, 0]]
        found.append(np.concatenate([region.centre[season, None], grid[inside], ends]))
    return found


def _beyond(
    family: Family,
    theta: FloatArray,
    terms: Terms,
    capacity: int,
    net_values: FloatArray,
    top: float,
) -> FloatArray:
    """Upper bounds on G(capacity + 1), G(capacity + 2), ...; the last holds for all later ones.

    `net_values` and `top` are U within the capacity and beyond it, in the next period.
    """
    mean = family.mean(theta)[:, None]
    stock = np.arange(capacity + 2 * max(capacity, int(mean.min())) + 50)
    runs_out = family.tail(stock, family.per_outcome(theta))  # (members, stock)
    sold = runs_out.cumsum(axis=1) - 1
    rewards = unit_rewards(terms)
    if not terms.perishable:  # a unit that is left over is worth its cost in the next period
        rewards = rewards._replace(left=rewards.left + terms.discount * terms.cost)
    period = rewards.total(stock, sold, mean - sold) + rewards.stockout * runs_out
    period -= terms.cost * stock
    # Any larger stock can at best meet all the demand that the last one here misses.
    gain = max(rewards.sold - rewards.lost - rewards.left, 0) * (mean[:, 0] - sold[:, -1])
    period[:, -1] += gain - rewards.stockout * runs_out[:, -1]

    if terms.perishable:
        future = np.full_like(period, net_values[0])
    else:
        above_top, size = np.append(0, net_values[1:] - top), 2 * len(stock)
        demand = fft.rfft(-np.diff(runs_out, axis=1), size)
        some_left = fft.irfft(demand * fft.rfft(above_top, size), size)[:, : len(stock)]
        future = top + some_left + runs_out * (net_values[0] - top)
        future[:, -1] = top + max(net_values.max() - top, 0) * runs_out[:, -1 - capacity]
    return (period + terms.discount * future).min(axis=0)[capacity + 1 :]
