"""Code shared by the parametric and non-parametric bisection searches, `pbs` and `nbs`.

Both look for the lowest *level* to which nature can push every action's value within its budget. An
action's cost is the budget needed to push it down to that level, and the policy weights each action
by the slope of its cost.
"""

import numpy as np

from planners.kernels.jit import helper, inlined
from prmdp_gym.arrays import FloatArray


@inlined
def newton_step(used: float, rate: float, radius: float) -> float:
    """The change of level that should bring the budget `used` to the `radius`.

    `rate` is how fast the budget used falls as the level rises. That budget is about quadratic in
    the level, so the step is taken on its square root.
    """
    return 2 * (used - np.sqrt(used * radius)) / rate


@helper
def clear(row: FloatArray) -> None:
    """Set every entry to 0."""
    for a in range(len(row)):
        row[a] = 0.0


@helper
def normalise(weights: FloatArray, sole_action: int, fallback: int) -> float:
    """Turn slopes into action probabilities, in place, and return the Lagrange multiplier.

    If `sole_action` is not negative, that action gets probability 1. Otherwise, if the slopes sum
    to 0 or to infinity, the action `fallback` gets probability 1.
    """
    total = 0.0
    for weight in weights:
        total += weight
    if sole_action >= 0 or not 0 < total < np.inf:
        clear(weights)
        weights[sole_action if sole_action >= 0 else fallback] = 1.0
        return 0.0
    for a in range(len(weights)):
        if weights[a] > 0:
            weights[a] /= total
    return 1 / total
