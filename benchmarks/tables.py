"""Plain tables, beside the fastest of QuantEcon's methods, and mdpsolver and Storm if installed."""

import importlib.util
from collections.abc import Iterator
from functools import partial

import gymnasium as gym
import numpy as np
from gymnasium.envs.toy_text.frozen_lake import generate_random_map

from benchmarks import table_peers
from benchmarks.models import (
    long_chain,
    maze,
    random_graph,
    random_model,
    slippery_grid,
    stockroom,
    tandem_queue,
)
from benchmarks.storm import storm
from benchmarks.timing import duration, fastest, require, say, table
from planners import DivergenceSet, IntervalSet, solve
from prmdp_gym import TabularMDP

SETS = {
    "L1, sa": DivergenceSet(radius=0.1, divergence="l1", rectangularity="sa"),
    "L1, s": DivergenceSet(radius=0.1, divergence="l1", rectangularity="s"),
    "Intervals": IntervalSet(radius=0.02),
}


def models(quick: bool) -> Iterator[tuple[str, TabularMDP, float]]:
    taxi = next(name for name in gym.registry if name.startswith("Taxi"))
    yield "Taxi", TabularMDP.from_gymnasium(gym.make(taxi)), 0.99
    for states in (1000,) if quick else (1000, 1900, 10_000, 100_000):
        yield f"Random, {states:,} x 5 x 10", random_model(states), 0.99
    if quick:
        return
    yield "Slippery grid, 100 x 100", slippery_grid(100), 0.999
    lake = gym.make("FrozenLake-v1", desc=generate_random_map(100, 0.9, seed=0))
    yield "FrozenLake, 100 x 100", TabularMDP.from_gymnasium(lake), 0.999
    yield "Chain of 2,000", long_chain(2000), 0.999
    yield "Maze, 70 x 70", maze(70), 0.999
    yield "Inventory, 200 x 75", stockroom(200), 0.995
    yield "Tandem queue, 60 x 60", tandem_queue(60), 0.999
    yield "Random graph, 20,000 x 4", random_graph(20_000), 0.99


def run(quick: bool = False) -> str:
    """Whole solves on one thread. Building the models is not timed."""
    rows = []
    for name, mdp, discount in models(quick):
        say(name)
        theirs = table_peers.quantecon(mdp, discount)
        ours = [
            partial(solve, mdp, s, discount=discount, threads=1) for s in (None, *SETS.values())
        ]
        nominal, *robust = (each() for each in ours)
        require(np.abs(nominal.values - theirs()[: mdp.n_states]) < 1e-5, f"QuantEcon on {name}")
        for plan in robust:
            require(plan.converged & (plan.guarantee <= nominal.values + 1e-6), f"a set on {name}")
        peer, plain, *sets = map(duration, fastest(theirs, *ours, budget=3))
        others = (each(mdp, discount, nominal.values) for each in (_mdpsolver, _storm))
        rows.append([f"{name}, at {discount}", plain, peer, *others, *sets])
    header = ["Model and discount", "Nominal", "QuantEcon", "mdpsolver", "Storm", *SETS]
    columns = [column for column in zip(header, *rows, strict=True) if any(column[1:])]
    header, *rows = map(list, zip(*columns, strict=True))  # without peers that are not installed
    return table(header, rows)


def _mdpsolver(mdp: TabularMDP, discount: float, values: np.ndarray) -> str:
    if not importlib.util.find_spec("mdpsolver"):
        return ""
    run = table_peers.mdpsolver(mdp, discount)
    seconds, found = min((run() for _ in range(2)), key=lambda each: each[0])
    return _cell(seconds, found, values)


def _storm(mdp: TabularMDP, discount: float, values: np.ndarray) -> str:
    if not importlib.util.find_spec("stormpy") or mdp.n_states > 20_000:
        return ""
    given, found = mdp.to_quantecon(), []
    given["Q"].sum_duplicates()
    run = storm(given["Q"], given["Q"], given["R"], given["s_indices"], discount)
    (seconds,) = fastest(lambda: found.append(run()))
    return _cell(seconds, found[0], values)


def _cell(seconds: float, found: np.ndarray, values: np.ndarray) -> str:
    """A peer's time, with its error if that is well above our tolerance."""
    error = np.abs(found[: len(values)] - values).max()
    return duration(seconds) + f" (off by {error:.0e})" * bool(error > 1e-5)
