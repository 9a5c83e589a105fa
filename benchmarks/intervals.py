"""Random interval MDPs, timed beside Storm if stormpy (2.0 or later) is installed."""

import argparse
import importlib.util
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from benchmarks.timing import duration, fastest, publish, require, say, table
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


def storm(lower: Any, upper: Any, rewards: Array) -> Callable[[], Array]:
    """Build Storm's model, and return the call that solves it.

    The values are found as chances of reaching a goal. Each step stops with probability
    1 - discount, and then reaches the goal with the probability that is its reward.
    """
    import stormpy

    interval, states = stormpy.Interval, len(rewards)
    builder = stormpy.datastructures.SparseMatrixBuilder[interval](
        force_dimensions=False, has_custom_row_grouping=True
    )
    columns, low, high = (
        array.reshape(-1, SUCCESSORS).tolist()
        for array in (upper.indices, DISCOUNT * lower.data, DISCOUNT * upper.data)
    )
    for row, reward in enumerate(rewards.ravel().tolist()):
        if row % ACTIONS == 0:
            builder.new_row_group(row)
        for column, *bounds in zip(columns[row], low[row], high[row], strict=True):
            builder.add_next_value(row, column, interval(*bounds))
        for column, share in (states, reward), (states + 1, 1 - reward):
            builder.add_next_value(row, column, interval(*[(1 - DISCOUNT) * share] * 2))
    for end in 0, 1:
        builder.new_row_group(rewards.size + end)
        builder.add_next_value(rewards.size + end, states + end, interval(1, 1))
    labels = stormpy.models.StateLabeling(states + 2)
    for name, state in ("init", 0), ("goal", states):
        labels.add_label(name)
        labels.add_label_to_state(name, state)
    parts = stormpy.models.SparseModelComponents[interval](builder.build(), labels)
    model = stormpy.models.SparseMdp[interval](parts)

    formula = stormpy.parse_property('Pmax=? [F "goal"]')
    environment = stormpy.Environment()
    environment.solver().min_max().method = stormpy.environments.MinMaxMethod.VALUE_ITERATION
    robust = stormpy.UncertaintyResolutionMode.ROBUST

    def check() -> Array:
        chances = stormpy.model_checking(
            model, formula, environment=environment, uncertainty_resolution_mode=robust
        ).get_value_vector()
        return np.array(chances[:states]) / (1 - DISCOUNT)

    return check


def run(sizes: Sequence[int], page: Path | None) -> None:
    """Each solves on one thread, and building the models is not timed."""
    has_storm, rows = importlib.util.find_spec("stormpy") is not None, []
    if not has_storm:
        say("stormpy is not installed, so Storm is left out")
    for states in sizes:
        lower, upper, rewards = problem(states)
        box = IntervalSet(lower, upper)
        ours = partial(solve, TabularMDP(box.centre, rewards), box, discount=DISCOUNT, threads=1)
        plan, size = ours(), f"{states:,} x {ACTIONS} x {SUCCESSORS}"
        require(plan.values - plan.guarantee < 1e-5, "the values and the guarantee")
        if has_storm:
            theirs = storm(lower, upper, rewards)
            apart = np.abs(plan.values - theirs()).max()
            require(apart < 1e-3, "prmdp and Storm")  # Storm stops at a relative change of 1e-6
            rows.append([size, *map(duration, fastest(ours, theirs, budget=2)), f"{apart:.0e}"])
        else:
            rows.append([size, duration(*fastest(ours, budget=2)), "", ""])
    header = ["States x actions x successors", "prmdp", "Storm", "Largest difference"]
    publish(page, "intervals", table(header, rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.intervals", description=__doc__)
    parser.add_argument("states", type=int, nargs="*", default=[1000, 10_000, 100_000])
    run(parser.parse_args().states, None)
