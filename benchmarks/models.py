"""Generated tables of several shapes."""

import numpy as np
from scipy import sparse

from prmdp_gym import TabularMDP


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
    rewards = np.full(reached.shape, -1.0)
    rewards[-1] = 0
    return TabularMDP(moves, rewards)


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
