"""Values from which to start a solve. They save sweeps, and the guarantee does not rest on them."""

import numpy as np

from planners.kernels import tables
from planners.sets.region import Region
from planners.setting import layout_of
from prmdp_gym.arrays import FloatArray

_MAX_SWEEPS = 100
_MAX_WORK = 10**8  # multiplications: a fraction of a second
# Points near the edge of a region, as shares of the way from the estimate to the sides of its box:
# lower means, and a higher one, each with more dispersion.
_PROBES = np.array([[-0.8, 0.1], [-0.5, 0.6], [0.7, 0.3]])


def rough_values(region: Region, start: FloatArray, discount: float, tol: float) -> FloatArray:
    """Up to a constant, the robust values of a newsvendor if nature had only a few choices."""
    mdp, family = region.mdp, region.family
    centre, low, high = region.centre[:, None], region.low[:, None], region.high[:, None]
    if family.shape:
        probes = centre + _PROBES * np.where(_PROBES > 0, high - centre, centre - low)
    else:
        probes = np.concatenate([low, high], axis=1)
    mass = np.ascontiguousarray(family.probabilities(probes, mdp.n_outcomes))
    excess = family.excess(probes, mass) if mdp.has_tail_reward else np.zeros(mass.shape[:2])
    work = mdp.next_state.size * mass.shape[1] + mdp.allowed.size
    values, sweeps = start.astype(float), min(_MAX_WORK // work, _MAX_SWEEPS)
    tables.iterate_on_probes(layout_of(mdp), mass, excess, discount, tol, sweeps, values)
    return values
