"""The time to build a newsvendor's tables, beside `from_step` on a plain function."""

import itertools
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.timing import duration, fastest, publish, require, table
from prmdp_gym import ParametricMDP, Poisson, newsvendor

SHELF_LIFE = 3


def step(stock: tuple[int, ...], order: int, demand: int) -> tuple[tuple[int, ...], float]:
    """A period at the default costs, with a lead time of 1. The oldest units are sold first."""
    left, unmet = list(stock), demand
    for age in reversed(range(SHELF_LIFE)):
        sold = min(left[age], unmet)
        left[age], unmet = left[age] - sold, unmet - sold
    return (order, *left[:-1]), 10 * (demand - unmet) - 5 * order - sum(left) - 5 * (not any(left))


def run(max_order: int) -> None:
    """Time the shelf-life model with a family and with a known demand, and the plain newsvendor."""
    build = partial(newsvendor, 100, shelf_life=SHELF_LIFE, lead_time=1, max_order=max_order)
    orders = range(max_order + 1)
    by_step = partial(
        ParametricMDP.from_step,
        step,
        Poisson(),
        states=list(itertools.product(orders, repeat=SHELF_LIFE)),
        actions=orders,
        max_outcome=SHELF_LIFE * max_order,
    )
    ours = build("poisson")
    require(np.allclose(ours.rewards(4), by_step().rewards(4)), "the shelf-life model")
    known = stats.poisson.pmf(range(101), 4)
    cases = {
        f"Shelf life, {ours.n_states:,} states": partial(build, "poisson"),
        "The same, with a known demand of 101 entries": partial(build, known),
        "The same, by `from_step`": by_step,
        "Capacity 14": newsvendor,
        "Capacity 1,000": partial(newsvendor, 1000),
    }
    rows = [(name, duration(*fastest(case))) for name, case in cases.items()]
    publish(None, "building", table(["Model", "Time to build"], rows))


if __name__ == "__main__":
    run(max_order=10)
