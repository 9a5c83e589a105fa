"""Total and average reward by brute force, in exact fractions, over all policies and vertices.

Both criteria are limits of discounted values, so a discount within 1e-40 of 1 gives them.
"""

import itertools
from fractions import Fraction

import numpy as np

INTEREST = Fraction(1, 10**40)
INFINITE = 1e20  # a total beyond this comes from a gain other than 0


def random_problem(rng, states, radius):
    """Sparse rows in 16ths, which floats hold exactly, and rewards that are often 0 or huge."""
    shape = (states + 1, 2, states + 1)
    tables, rewards = np.zeros(shape), np.zeros(shape)
    for pair in np.ndindex(states, 2):
        targets = rng.choice(states + 1, rng.choice([1, 1, 2, 2, 3]), replace=False)
        cuts = np.sort(rng.choice(np.arange(1, 16), len(targets) - 1, replace=False))
        tables[pair][targets] = np.diff([0, *cuts, 16]) / 16
    tables[states, :, states] = 1
    signs = [[-1, 1], [-1], [1], [-1, -1, -1, 1]][rng.integers(4)]
    sizes = (
        rng.integers(64, 1024, shape)
        / 128
        * 2.0 ** rng.choice([0, 0, 0, *rng.choice([-7, 0, 14], 1)], shape)
    )
    is_paid = rng.random(shape if rng.random() < 0.5 else (*shape[:2], 1)) < rng.choice([0.3, 0.8])
    rewards[:states] = (rng.choice(signs, shape) * sizes * is_paid)[:states]
    lower, upper = np.maximum(tables - radius, 0), np.minimum(tables + radius, 1) * (tables > 0)
    return tables, rewards, lower, upper


def vertices(lower, upper):
    """The corners of one pair's intervals: fill the outcomes in every order."""
    found = set()
    for order in itertools.permutations(np.flatnonzero(upper)):
        row = lower.copy()
        for outcome in order:
            row[outcome] += min(upper[outcome] - lower[outcome], 1 - row.sum())
        found.add(tuple(row))
    return sorted(found)


def discounted_values(chain, rewards):
    """Gauss-Jordan elimination in fractions."""
    size = len(chain)
    rows = [
        [(i == j) - (1 - INTEREST) * Fraction(chain[i][j]) for j in range(size)]
        + [sum(Fraction(p) * Fraction(r) for p, r in zip(chain[i], rewards[i], strict=True))]
        for i in range(size)
    ]
    for i in range(size):
        rows[i] = [x / rows[i][i] for x in rows[i]]
        for k in range(size):
            if k != i and rows[k][i]:
                rows[k] = [x - rows[k][i] * y for x, y in zip(rows[k], rows[i], strict=True)]
    return [float(row[-1]) for row in rows]


def worst_cases(rewards, lower, upper):
    """For each deterministic policy, its least discounted value from each state."""
    states = np.arange(len(rewards))
    corners = [[vertices(lower[s, a], upper[s, a]) for a in (0, 1)] for s in states]
    return {
        policy: np.min(
            [
                discounted_values(chain, rewards[states, policy])
                for chain in itertools.product(*(corners[s][policy[s]] for s in states))
            ],
            axis=0,
        )
        for policy in ((*some, 0) for some in itertools.product((0, 1), repeat=len(states) - 1))
    }


def can_end(possible):
    """Whether the last state can follow every state, in a (states, states) graph."""
    return np.linalg.matrix_power(possible + np.eye(len(possible)), len(possible))[:, -1].all()
