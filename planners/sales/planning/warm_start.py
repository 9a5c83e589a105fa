"""Initial values for a solve. They save sweeps, and the guarantee does not depend on them.

A newsvendor's worst demand nearly always lies on the edge of the region: at an end of the interval,
or on the arc of greater dispersion. Planning against points along that edge is quick, and often
comes so close that the first sweep of the solve, which searches the whole region, is its last.
"""

import math

import numpy as np

from planners.sales.library import Region, layout_of, outcome_weights, warm_start_kernels
from prmdp_gym.arrays import FloatArray

_MAX_SWEEPS = 200
_MAX_WORK = 5 * 10**8  # multiplications: a fraction of a second
_ANGLES = np.linspace(np.pi, 0, 65)  # along the upper arc, from the lowest mean to the highest
_ACROSS, _UP = np.cos(_ANGLES), np.sin(_ANGLES)


def rough_values(region: Region, start: FloatArray, discount: float, tol: float) -> FloatArray:
    """A newsvendor's robust values, up to a constant, against the boundary of its region."""
    mdp, family = region.mdp, region.family
    theta = _arc(region) if family.shape else np.concatenate([region.low, region.high])
    weights = np.ascontiguousarray(outcome_weights(mdp, theta).T)
    work = mdp.next_state.size * (len(theta) + 8) + 8 * mdp.allowed.size
    values, sweeps = start.astype(float), min(_MAX_WORK // work, _MAX_SWEEPS)
    warm_start_kernels.iterate(
        layout_of(mdp), weights[:-1], weights[-1], discount, tol, sweeps, values
    )
    return values


def _arc(region: Region) -> FloatArray:
    """(angles, 2): where rays from the estimate leave the region, by the secant method.

    The rays are straight on a log scale, where the square root of the distance is nearly linear.
    """
    low, high, (mean, dispersion) = region.low[0], region.high[0], region.centre[0].tolist()
    if not mean:  # zero demand is usually the worst case
        return region.centre
    unit, goal = dispersion + 1 / (1 + mean), math.sqrt(region.radius.item())
    across = math.log(high[0] / low[0]) / 2 * _ACROSS
    up = math.log1p((high[1] - dispersion) / unit) * _UP

    def point(length: FloatArray) -> tuple[FloatArray, FloatArray]:
        return mean * np.exp(length * across), dispersion + unit * np.expm1(length * up)

    length = step = np.full(len(_ANGLES), 0.8)  # the box, at 1, is a little too large
    miss, distance = np.array(-goal), region.distance.surface(0)
    with np.errstate(all="ignore"):  # a ray that diverges only makes the initial values worse
        for _ in range(3):
            before, miss = miss, np.sqrt(distance(*point(length))) - goal
            step = step * miss / (before - miss + 1e-300)
            length = length + step
        return np.fmin(np.fmax(np.array(point(length)).T, low), high)
