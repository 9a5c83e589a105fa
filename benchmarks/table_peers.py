"""Other solvers of ordinary MDPs. Each function builds a peer's model, and returns its solve."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from quantecon.markov import DiscreteDP

from benchmarks.timing import fastest
from prmdp_gym import TabularMDP

Solve = Callable[[], NDArray[np.float64]]

TOLERANCE = 1e-6


def quantecon(mdp: TabularMDP, discount: float) -> Solve:
    """The fastest of its methods."""
    model = DiscreteDP(beta=discount, **mdp.to_quantecon())
    run = partial(model.solve, epsilon=TOLERANCE, max_iter=10**6)
    methods = [partial(run, "mpi", k=k) for k in (5, 20, 100)]
    if mdp.width <= 3:  # on random models these two take seconds to minutes
        methods += [
            partial(run, "vi"),
            partial(run, "pi", max_iter=250 if mdp.n_states <= 2000 else 10),
        ]
    reference = methods[0]().v  # this also compiles it
    right = [method for method in methods if np.abs(method().v - reference).max() < 1e-5]
    best = right[int(np.argmin(fastest(*right)))]
    return lambda: best().v


def mdpsolver(mdp: TabularMDP, discount: float) -> Callable[[], tuple[float, NDArray[np.float64]]]:
    """Its default method, with its own count of the seconds: it starts from its last solution."""
    import mdpsolver

    given = mdp.to_quantecon()
    table, cuts = given["Q"], np.flatnonzero(np.diff(given["s_indices"])) + 1

    def by_state(by_pair: list) -> list[list]:
        ends = [0, *cuts.tolist(), len(by_pair)]
        return [by_pair[first:last] for first, last in itertools.pairwise(ends)]

    probabilities, columns = (
        by_state([row.tolist() for row in np.split(entries, table.indptr[1:-1])])
        for entries in (table.data, table.indices)
    )

    def solve() -> tuple[float, NDArray[np.float64]]:
        model, rewards = mdpsolver.model(), by_state(given["R"].tolist())
        model.mdp(discount, rewards, tranMatProbs=probabilities, tranMatColumns=columns)
        model.solve(tolerance=TOLERANCE, parallel=False)
        return model.getRuntime() / 1000, np.array(model.getValueVector())

    return solve
