"""The car rental: its tables, and its plans beside QuantEcon's solve of the flat tables."""

import tracemalloc
from functools import partial

import numpy as np
from quantecon.markov import DiscreteDP

from benchmarks.timing import Rows, duration, fastest, require
from planners import Estimate, ParametricSet, solve
from prmdp_gym import car_rental

_DISCOUNT = 0.9


def figures() -> Rows:
    tracemalloc.start()
    mdp = car_rental()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    building, flattening = map(duration, fastest(car_rental, mdp.to_quantecon, budget=2))
    yield (
        "Building the car rental",
        f"{building}, {peak / 1e6:.0f} MB allocated",
        f"Its flat tables: {flattening} more",
    )

    fit = Estimate(mdp.default_theta, 30)
    ours = partial(solve, mdp, discount=_DISCOUNT, threads=1)
    flat = mdp.to_quantecon()
    peer = DiscreteDP(beta=_DISCOUNT, **flat | {"Q": flat["Q"].toarray()})  # it has few zeros
    methods = partial(peer.solve, "pi"), partial(peer.solve, "mpi", epsilon=1e-6)
    require(np.allclose(methods[0]().v, ours(fit).values), "the car rental")
    robust, nominal, *peers = fastest(
        lambda: ours(ParametricSet(fit)), partial(ours, fit), *methods, budget=3
    )
    yield (
        "Planning the car rental, discount 0.9",
        f"Robust {duration(robust)}; nominal {duration(nominal)}",
        f"QuantEcon's nominal solve: {duration(min(peers))}",
    )
