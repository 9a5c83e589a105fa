"""The demands of a rollout. They are drawn before a policy plays, so all policies meet the same."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from planners.sets.parametric import ParametricSet
from planners.simulation.members import edge_members
from planners.simulation.rule import Rule
from prmdp_gym import Inventory, checks
from prmdp_gym.arrays import BLOCK, FloatArray

Source = FloatArray | ParametricSet  # members that the episodes take in turn, or a set to draw from

_MOST_EPISODES = 4096  # in a block, since each also has a state


class Block(NamedTuple):
    """Some consecutive episodes."""

    episodes: slice
    theta: FloatArray  # (episodes, seasons, *family.shape)
    demands: FloatArray  # (episodes, periods)


def parameter_of(under: Any) -> Any:
    """`under` as it is, or the worst case of a Rule."""
    if not isinstance(under, Rule):
        return under
    if under.worst_theta is None and under.inventory.family is not None:
        raise ValueError(
            f"{under!r} has no worst case; only a Rule from planners.search has one. "
            "Pass a parameter, an Estimate or a ParametricSet"
        )
    return under.worst_theta


def source_of(inventory: Inventory, under: Any) -> Source:
    """Where episodes get their parameters, given a parameter, an Estimate or a set.

    Raises:
        ValueError: If it does not fit the inventory.
    """
    members = edge_members(under, inventory)
    return under if isinstance(under, ParametricSet) else members


def draw_members(
    inventory: Inventory, ambiguity: ParametricSet, count: int, rng: np.random.Generator
) -> FloatArray:
    """(count, seasons, *family.shape), uniform on the set."""
    model = inventory.demand_model
    drawn = ambiguity.sample(model, count, rng).reshape(count, -1, *model.family.shape)
    return np.broadcast_to(drawn, (count, inventory.seasons, *model.family.shape))


def blocks(
    inventory: Inventory,
    source: Source,
    shape: tuple[int, int],
    seeds: np.random.SeedSequence,
    place: int = 0,
) -> Iterator[Block]:
    """Demands of the shape (episodes, periods), from a place in the cycle, in bounded memory."""
    episodes, periods = shape
    checks.memory(f"an episode of {periods} periods", 80.0 * periods)
    seasons = (place + np.arange(periods)) % inventory.seasons
    size = min(max(BLOCK // max(periods, inventory.seasons), 1), _MOST_EPISODES)
    rng = np.random.default_rng(np.random.SeedSequence(seeds.entropy, spawn_key=(0,)))
    for first in range(0, episodes, size):
        last = min(first + size, episodes)
        if isinstance(source, ParametricSet):
            theta = draw_members(inventory, source, last - first, rng)
        else:
            theta = source[np.arange(first, last) % len(source)]
        each = theta[:, seasons].reshape(len(theta) * periods, *theta.shape[2:])
        yield Block(slice(first, last), theta, inventory.sample(each, rng).reshape(-1, periods))
