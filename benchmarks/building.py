"""The time to build tables, beside `from_step` on a plain function."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from benchmarks.timing import Rows, duration, fastest, require
from prmdp_gym import ParametricMDP, Poisson, newsvendor

MAX_ORDER = 10


def step(stock: Any, order: Any, demand: Any, least: Any = min) -> tuple[Any, Any]:
    """A period at the default costs, with a lead time of 1. The oldest units are sold first."""
    left, unmet = list(stock), demand
    for age in reversed(range(len(left))):
        sold = least(left[age], unmet)
        left[age], unmet = left[age] - sold, unmet - sold
    kept = sum(left)
    return (order, *left[:-1]), 10 * (demand - unmet) - 5 * order - kept - 5 * (kept == 0)


def figures() -> Rows:
    orders = range(MAX_ORDER + 1)
    for life in 3, 4:
        built_in = partial(
            newsvendor, 100, "poisson", shelf_life=life, lead_time=1, max_order=MAX_ORDER
        )
        states = list(itertools.product(orders, repeat=life))
        build = partial(
            ParametricMDP.from_step,
            family=Poisson(),
            states=states,
            actions=orders,
            max_outcome=life * MAX_ORDER,
        )
        on_arrays = partial(build, partial(step, least=np.minimum), vectorized=True)
        require(np.allclose(built_in().rewards(4), on_arrays().rewards(4)), "the shelf-life model")
        ours, arrays = map(duration, fastest(built_in, on_arrays, budget=2))
        yield (
            f"Building {len(states):,} states of shelf life",
            f"`newsvendor` {ours}; `from_step` on arrays {arrays}",
            f"`from_step` on numbers: {duration(*fastest(partial(build, step)))}",
        )
