"""What prmdp is timed against: the paper's PBS as printed, and QuantEcon on plain tables."""

import numpy as np
from numpy.typing import NDArray
from quantecon.markov import DiscreteDP
from scipy import special, stats

Array = NDArray[np.float64]

PRICE, COST, HOLDING, STOCKOUT = 10, 5, 1, 5


def demand(family: str, capacity: int, x: NDArray[np.int_], theta: Array | float) -> Array:
    return (
        stats.binom.pmf(x, capacity, theta) if family == "binomial" else stats.poisson.pmf(x, theta)
    )


def reward(capacity: int, stocked: NDArray[np.int_] | int, order: NDArray[np.int_] | int) -> Array:
    """By next state, along the last axis."""
    left = np.arange(capacity + 1)
    return PRICE * (stocked - left) - COST * order - HOLDING * left - STOCKOUT * (left == 0)


def quantecon_model(family: str, capacity: int, theta: Array, discount: float) -> DiscreteDP:
    """The nominal MDP, from dense tables that are built one state at a time with scipy.stats."""
    levels = np.arange(capacity + 1)
    rewards, table = np.empty((capacity + 1,) * 2), np.empty((capacity + 1,) * 3)
    for stock in levels:
        stocked = np.minimum(stock + levels, capacity)[:, None]
        table[stock] = demand(family, capacity, stocked - levels, theta[stock, :, None])
        table[stock, :, 0] = np.maximum(1 - table[stock, :, 1:].sum(axis=1), 0)
        rewards[stock] = (table[stock] * reward(capacity, stocked, levels[:, None])).sum(axis=1)
    return DiscreteDP(rewards, table, discount)


class PrintedPBS:
    """Section 3.6.2 of the paper, with its settings: a scan in steps of 0.01, then bisection.

    It is for binomial demand, and gives values but no policy. Two corrections make it run: the
    bracket allows for negative rewards, and it stops on the sup norm of the change.
    """

    def __init__(self, capacity: int, theta: Array, n: int, discount: float) -> None:
        self.capacity, self.theta, self.discount = capacity, theta, discount
        self.information = n * capacity / (theta * (1 - theta))
        self.radius = stats.chi2.ppf(0.95, capacity + 1)

    def solve(self, tol: float = 1e-6) -> Array:
        values = np.zeros(self.capacity + 1)
        while True:
            values, before = np.array([self.update(s, values) for s in range(len(values))]), values
            if np.abs(values - before).max() < tol * (1 - self.discount) / self.discount:
                return values

    def update(self, stock: int, values: Array) -> float:
        stocked = [min(stock + a, self.capacity) for a in range(len(values))]
        payoffs = [
            reward(self.capacity, y, a) + self.discount * values for a, y in enumerate(stocked)
        ]
        low = max(payoff[: y + 1].min() for y, payoff in zip(stocked, payoffs, strict=True))
        high = max(payoff[: y + 1].max() for y, payoff in zip(stocked, payoffs, strict=True))
        while high - low > 1e-7:
            level, spent = (low + high) / 2, 0.0
            for a, (y, payoff) in enumerate(zip(stocked, payoffs, strict=True)):
                if payoff[: y + 1].min() > level:
                    spent = np.inf
                    break
                spent += (
                    self.information[stock, a]
                    * self.project(y, payoff, self.theta[stock, a], level) ** 2
                )
            low, high = (low, level) if spent <= self.radius else (level, high)
        return (low + high) / 2

    def project(self, stocked: int, payoff: Array, centre: float, level: float) -> float:
        """How far the parameter must move for the mean payoff to fall to `level`."""
        ways, x = special.comb(self.capacity, np.arange(stocked)), np.arange(stocked)

        def above(p: float) -> bool:
            mass = ways * p**x * (1 - p) ** (self.capacity - x)
            return mass @ payoff[stocked:0:-1] + (1 - mass.sum()) * payoff[0] > level

        if not above(centre):
            return 0.0
        nearest = np.inf
        for step, end in (-0.01, 0.0), (0.01, 1.0):
            inner = outer = centre
            while above(outer) and outer != end:
                inner, outer = outer, min(max(outer + step, 0.0), 1.0)
            if not above(outer):
                while abs(outer - inner) > 1e-9:
                    middle = (inner + outer) / 2
                    inner, outer = (middle, outer) if above(middle) else (inner, middle)
                nearest = min(nearest, abs(outer - centre))
        return nearest
