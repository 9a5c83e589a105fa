"""Random interval MDPs, timed beside Storm if stormpy (2.0 or later) is installed."""

import importlib.util
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from benchmarks.storm import storm
from benchmarks.timing import Rows, duration, fastest, require
from planners import IntervalSet, solve
from prmdp_gym import TabularMDP

Array = NDArray[np.float64]

ACTIONS, SUCCESSORS, DISCOUNT = 5, 10, 0.95


def problem(states: int) -> tuple[Any, Any, Array]:
    """Sparse lower and upper bounds, and (states, actions) rewards between 0 and 1."""
    rng, pairs = np.random.default_rng(0), states * ACTIONS
    gaps = rng.integers(1, states // SUCCESSORS + 1, (pairs, SUCCESSORS))
    successors = np.sort((rng.integers(states, size=(pairs, 1)) + gaps.cumsum(axis=1)) % states)
    middle = rng.dirichlet(np.ones(SUCCESSORS), pairs).ravel()
    pattern = successors.ravel(), SUCCESSORS * np.arange(pairs + 1)
    lower, upper = (
        sparse.csr_array((np.minimum(factor * middle, 1), *pattern), (pairs, states))
        for factor in (0.7, 1.3)
    )
    return lower, upper, rng.random((states, ACTIONS))


def from_records(count: int, states: int = 1000) -> Rows:
    """The set from generated records, as tuples and as a DataFrame."""
    lower, upper, rewards = problem(states)
    table = TabularMDP(IntervalSet(lower, upper).centre, rewards)
    entries = np.random.default_rng(0).integers(len(table.next_state), size=count)
    state, action = np.divmod(entries // SUCCESSORS, ACTIONS)
    frame = pd.DataFrame(
        {"state": state, "action": action, "next_state": table.next_state[entries]}
    )
    tuples = list(frame.itertuples(index=False, name=None))
    for form, records in ("tuples", tuples), ("a DataFrame", frame):
        case = f"Intervals from {count:,} records as {form}, {states:,} x {ACTIONS} x {SUCCESSORS}"
        yield case, duration(*fastest(partial(IntervalSet.from_records, table, records))), ""


def figures(states: int = 100_000) -> Rows:
    """One thread. Building the models is not timed."""
    lower, upper, rewards = problem(states)
    box = IntervalSet(lower, upper)
    ours = partial(solve, TabularMDP(box.centre, rewards), box, discount=DISCOUNT, threads=1)
    plan, beside = ours(), ""
    require(plan.values - plan.guarantee < 1e-5, "the values and the guarantee")
    if importlib.util.find_spec("stormpy"):
        of_pairs, found = np.arange(rewards.size) // ACTIONS, []
        theirs = storm(lower, upper, rewards.ravel(), of_pairs, DISCOUNT)
        beside = f"Storm: {duration(*fastest(lambda: found.append(theirs())))}"
        # Storm stops at a relative change of 1e-6.
        require(np.abs(plan.values - found[0]) < 1e-3, "prmdp and Storm")
    case = f"Intervals, {states:,} x {ACTIONS} x {SUCCESSORS}, discount {DISCOUNT}"
    yield case, duration(*fastest(ours, budget=3)), beside
    yield from from_records(10 * states)
