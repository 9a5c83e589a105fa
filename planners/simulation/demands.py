"""Demands for simulation. They are drawn before a policy plays, so all policies get the same."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from planners.sets.parametric import ParametricSet
from planners.simulation.members import draw_members
from prmdp_gym import Inventory, checks, families
from prmdp_gym.arrays import BLOCK, FloatArray
from prmdp_gym.families import Family

_NEGLIGIBLE = 1e-9  # a tail that a run is unlikely to reach
_GRID = 2048  # counts at which a distribution function is computed; it is linear between them
_MOST_EPISODES = 4096  # in a block, since each also has a state

Source = FloatArray | ParametricSet  # members to cycle through, or a set to sample from


class Block(NamedTuple):
    """The demands of some consecutive episodes."""

    episodes: slice
    theta: FloatArray  # (episodes, seasons, *family.shape)
    demands: FloatArray  # (episodes, periods)


def common_demands(
    inventory: Inventory, members: FloatArray, shape: tuple[int, int], rng: np.random.Generator
) -> FloatArray:
    """(members, episodes, periods): demands from common random numbers.

    Every member inverts its distribution function at the same stratified uniforms. So over all
    episodes each season's demands follow their distribution almost exactly, which removes the main
    source of noise in a rule's tuned level.
    """
    demands = np.empty((len(members), *shape))
    for season in range(min(inventory.seasons, shape[1])):
        in_season = demands[:, :, season :: inventory.seasons]
        uniforms = (np.arange(in_season[0].size) + rng.random(in_season[0].size)) / in_season[
            0
        ].size
        shuffle = rng.permutation(len(uniforms)).reshape(in_season[0].shape)
        for member, theta in enumerate(members[:, season]):
            if inventory.family is None:
                below = np.cumsum(np.asarray(inventory.demand))[:-1]
                in_season[member] = np.searchsorted(below, uniforms, side="right")[shuffle]
            else:
                in_season[member] = quantiles(inventory.family, theta, uniforms)[shuffle]
    return demands


def independent_demands(
    inventory: Inventory, theta: FloatArray, periods: int, rng: np.random.Generator, place: int = 0
) -> FloatArray:
    """(episodes, periods): independent demands, given each episode's parameter.

    Episodes start at position `place` in the cycle.
    """
    seasons = (place + np.arange(periods)) % inventory.seasons
    by_period = theta[:, seasons].reshape(len(theta) * periods, *theta.shape[2:])
    return inventory.sample(by_period, rng).reshape(-1, periods)


def blocks(
    inventory: Inventory,
    source: Source,
    shape: tuple[int, int],
    seeds: np.random.SeedSequence,
    place: int = 0,
) -> Iterator[Block]:
    """Independent demands of the shape (episodes, periods), in blocks of bounded size."""
    episodes, periods = shape
    checks.memory(f"an episode of {periods} periods", 80.0 * periods)
    size = min(max(BLOCK // max(periods, inventory.seasons), 1), _MOST_EPISODES)
    rng = np.random.default_rng(np.random.SeedSequence(seeds.entropy, spawn_key=(0,)))
    for first in range(0, episodes, size):
        last = min(first + size, episodes)
        if isinstance(source, ParametricSet):
            theta = draw_members(inventory, source, last - first, rng)
        else:
            theta = source[np.arange(first, last) % len(source)]
        demands = independent_demands(inventory, theta, periods, rng, place)
        yield Block(slice(first, last), theta, demands)


def quantiles(family: Family, theta: FloatArray, shares: FloatArray) -> FloatArray:
    """For each probability p in `shares`, the smallest count x with P(X <= x) >= p."""
    if not families.is_built_in(family):
        below = np.cumsum(family.probabilities(theta, family.reach(theta, _NEGLIGIBLE)))
        return np.searchsorted(below[:-1], shares).astype(float)
    counts = _likely_counts(family, theta)
    return np.ceil(np.interp(shares, 1 - family.tail(counts + 1, theta), counts))


def _likely_counts(family: Family, theta: FloatArray) -> FloatArray:
    """All the counts that a run may draw or, if they are too many, a grid over them."""
    mean, steps = np.floor(family.mean(theta)), 2.0 ** np.arange(52)
    ladder = np.unique(np.concatenate([mean - steps, mean + steps]).clip(0, family.max_outcome))
    tails = family.tail(ladder, theta)
    low, high = ladder[tails >= 1 - _NEGLIGIBLE][-1], ladder[-1]
    high = ladder[tails <= _NEGLIGIBLE].min(initial=high)
    if high - low < 2 * _GRID:
        return np.arange(low, high + 1)
    return np.unique(np.round([np.linspace(low, high, _GRID), np.geomspace(low + 1, high, _GRID)]))
