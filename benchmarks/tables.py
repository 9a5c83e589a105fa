"""Plain tables, beside the fastest of QuantEcon's methods, and mdpsolver and Storm if installed."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.toy_text.frozen_lake import generate_random_map
from quantecon.markov import DiscreteDP
from scipy import sparse

from benchmarks.timing import duration, fastest, require, say, table
from planners import DivergenceSet, IntervalSet, solve
from prmdp_gym import TabularMDP

TOLERANCE = 1e-6
SETS = {
    "L1, sa": DivergenceSet(radius=0.1, divergence="l1", rectangularity="sa"),
    "L1, s": DivergenceSet(radius=0.1, divergence="l1", rectangularity="s"),
    "Intervals": IntervalSet(radius=0.02),
}


def random_model(states: int, actions: int = 5, successors: int = 10) -> TabularMDP:
    rng, pairs = np.random.default_rng(0), states * actions
    probability = rng.dirichlet(np.ones(successors), pairs).ravel()
    pattern = rng.integers(states, size=len(probability)), successors * np.arange(pairs + 1)
    moves = sparse.csr_array((probability, *pattern), (pairs, states))
    return TabularMDP(moves, rng.random((states, actions)))


def slippery_grid(side: int) -> TabularMDP:
    """A step costs 1, and goes to either side one time in ten. The last corner absorbs."""
    state = np.arange(side * side)
    row, column = np.divmod(state, side)
    ways = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)]).T
    rows, columns = (np.stack([row, column])[..., None] + ways[:, None]).clip(0, side - 1)
    reached = rows * side + columns
    reached[-1] = state[-1]
    successor = np.stack([np.roll(reached, turn, axis=1) for turn in (0, 1, -1)], axis=-1).ravel()
    pattern = successor, 3 * np.arange(reached.size + 1)
    moves = sparse.csr_array((np.tile([0.8, 0.1, 0.1], reached.size), *pattern))
    return TabularMDP(
        moves, np.where(reached[:, :1] * 0 + state[:, None] < state[-1], [-1.0] * 4, 0)
    )


def long_chain(states: int) -> TabularMDP:
    """Swim against a current to a far reward, or drift back to a small one."""
    state = np.arange(states)
    back, on = (state - 1).clip(0), (state + 1).clip(max=states - 1)
    successor = np.column_stack([back, back, state, on]).ravel()
    pairs = np.repeat(np.arange(2 * states), np.tile([1, 3], states))
    moves = sparse.csr_array((np.tile([1, 0.1, 0.3, 0.6], states), (pairs, successor)))
    rewards = np.zeros((states, 2))
    rewards[0, 0], rewards[-1, 1] = 0.005, 1
    return TabularMDP(moves, rewards)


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


def quantecon(mdp: TabularMDP, discount: float) -> tuple[Callable[[], Any], str]:
    """The call of its fastest method, and that method's name."""
    model = DiscreteDP(beta=discount, **mdp.to_quantecon())
    run = partial(model.solve, epsilon=TOLERANCE, max_iter=10**6)
    methods = {f"mpi, k = {k}": partial(run, "mpi", k=k) for k in (5, 20, 100)}
    if mdp.n_states <= 10_000:
        methods["vi"] = partial(run, "vi")
    if mdp.n_states <= 1000 or mdp.width <= 3:  # larger random chains take minutes to factorise
        methods["pi"] = partial(run, "pi", max_iter=250)
    methods["mpi, k = 5"]()  # it compiles
    best = list(methods)[int(np.argmin(fastest(*methods.values())))]
    return methods[best], best


def run(quick: bool = False) -> str:
    """Whole solves on one thread. Building the models is not timed."""
    rows = []
    for name, mdp, discount in models(quick):
        say(name)
        theirs, method = quantecon(mdp, discount)
        ours = [
            partial(solve, mdp, s, discount=discount, threads=1) for s in (None, *SETS.values())
        ]
        nominal, *robust = (each() for each in ours)
        require(np.abs(nominal.values - theirs().v[: mdp.n_states]) < 1e-5, f"QuantEcon on {name}")
        for plan in robust:
            require(plan.converged & (plan.guarantee <= nominal.values + 1e-6), f"a set on {name}")
        peer, *times = fastest(theirs, *ours, budget=3)
        rows.append([name, discount, *map(duration, times), f"{duration(peer)} ({method})"])
    return table(["Model", "Discount", "Nominal", *SETS, "QuantEcon, nominal"], rows)
