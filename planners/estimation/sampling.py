"""Random members of a confidence region, as `ParametricSet.sample` describes them."""

import numpy as np

from planners.estimation.region import Region
from prmdp_gym.arrays import FloatArray

_PULL_BACK = 0.9


def draw_parameters(region: Region, count: int, rng: np.random.Generator) -> FloatArray:
    """`count` members along a new first axis, each one parameter or one for each pair."""
    shape = region.nominal.theta.shape
    if region.groups is None:
        return _draw_per_pair(region, count, rng).reshape(count, *shape)
    by_group = [_draw_uniform(region, group, count, rng) for group in range(len(region.centre))]
    if shape == region.family.shape:
        return by_group[0]
    by_state = np.stack(by_group, axis=1)[:, region.groups, None]
    return np.repeat(by_state, region.mdp.n_actions, axis=2)


def _draw_uniform(region: Region, group: int, count: int, rng: np.random.Generator) -> FloatArray:
    """Rejection sampling from the bounding box of one pooled parameter."""
    kept = np.empty((0, *region.family.shape))
    while len(kept) < count:
        points = rng.uniform(region.low[group], region.high[group], (2 * count, *kept.shape[1:]))
        inside = region.distance(np.array([group]), points[None])[0] <= region.radius[group]
        kept = np.concatenate([kept, points[inside]])
    return kept[:count]


def _draw_per_pair(region: Region, count: int, rng: np.random.Generator) -> FloatArray:
    """A uniform point of the unit ball for each state, stretched to the edges of the box."""
    centre, by_state = region.centre, (count, region.mdp.n_states, -1)
    ball = _unit_balls(region, count, rng).reshape(count, *centre.shape)
    step = ball * np.where(ball > 0, region.high - centre, centre - region.low)
    index = np.arange(len(centre))
    while True:  # a distance that is not quadratic can overshoot the radius
        distances = region.distance(index, (centre + step).swapaxes(0, 1)).T
        outside = distances.reshape(by_state).sum(axis=2) > region.state_radius
        if not outside.any():
            return centre + step
        step.reshape(by_state)[outside] *= _PULL_BACK


def _unit_balls(region: Region, count: int, rng: np.random.Generator) -> FloatArray:
    """(count, states, coordinates). A pair with no samples is uniform on [-1, 1] by itself."""
    moves = (region.high > region.low).reshape(region.mdp.n_states, -1)
    unseen = np.repeat(region.distance.n == 0, region.family.dimension).reshape(moves.shape)
    free, bound = moves & unseen, moves & ~unseen
    ball = rng.standard_normal((count, *moves.shape)) * bound
    dimensions = np.maximum(bound.sum(axis=1), 1)
    length = rng.random((count, len(moves), 1)) ** (1 / dimensions)[:, None]
    ball *= length / np.maximum(np.linalg.norm(ball, axis=2, keepdims=True), 1e-300)
    ball[:, free] = rng.uniform(-1, 1, (count, free.sum()))
    return ball
