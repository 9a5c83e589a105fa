"""Demands for simulation. Common ones come from the same uniform numbers under every member."""

import numpy as np

from prmdp_gym import Inventory, families
from prmdp_gym.arrays import FloatArray
from prmdp_gym.families import Family

_NEGLIGIBLE = 1e-9  # a tail that a run is unlikely to meet
_GRID = 2048  # counts at which a distribution function is worked out; it is linear between them


def common_demands(
    inventory: Inventory, members: FloatArray, shape: tuple[int, int], rng: np.random.Generator
) -> FloatArray:
    """(members, episodes, periods), by inversion of stratified uniform numbers.

    Over all episodes each season's demands follow their distribution almost exactly, which takes
    out the noise that would move a rule's level most.
    """
    demands = np.empty((len(members), *shape))
    for season in range(min(inventory.seasons, shape[1])):
        own = demands[:, :, season :: inventory.seasons]
        uniforms = (np.arange(own[0].size) + rng.random(own[0].size)) / own[0].size
        shuffle = rng.permutation(len(uniforms)).reshape(own[0].shape)
        for member, theta in enumerate(members[:, season]):
            if inventory.family is None:
                below = np.cumsum(np.asarray(inventory.demand))[:-1]
                own[member] = np.searchsorted(below, uniforms, side="right")[shuffle]
            else:
                own[member] = quantiles(inventory.family, theta, uniforms)[shuffle]
    return demands


def fresh_demands(
    inventory: Inventory, theta: FloatArray, shape: tuple[int, int], rng: np.random.Generator
) -> FloatArray:
    """(episodes, periods): independent draws by the family's own sampler."""
    seasons = np.tile(np.arange(shape[1]) % inventory.seasons, shape[0])
    return inventory.sample(theta[seasons], rng).reshape(shape)


def quantiles(family: Family, theta: FloatArray, shares: FloatArray) -> FloatArray:
    """For each share, the least count x with P(X <= x) at least that."""
    if not families.is_built_in(family):
        below = np.cumsum(family.probabilities(theta, family.reach(theta, _NEGLIGIBLE)))
        return np.searchsorted(below[:-1], shares).astype(float)
    counts = _likely_counts(family, theta)
    return np.ceil(np.interp(shares, 1 - family.tail(counts + 1, theta), counts))


def _likely_counts(family: Family, theta: FloatArray) -> FloatArray:
    """All the counts that a run may meet or, if they are too many, a grid over them."""
    mean, steps = np.floor(family.mean(theta)), 2.0 ** np.arange(52)
    ladder = np.unique(np.concatenate([mean - steps, mean + steps]).clip(0, family.max_outcome))
    tails = family.tail(ladder, theta)
    low, high = ladder[tails >= 1 - _NEGLIGIBLE][-1], ladder[-1]
    high = ladder[tails <= _NEGLIGIBLE].min(initial=high)
    if high - low < 2 * _GRID:
        return np.arange(low, high + 1)
    return np.unique(np.round([np.linspace(low, high, _GRID), np.geomspace(low + 1, high, _GRID)]))
