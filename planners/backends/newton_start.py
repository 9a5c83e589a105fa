"""A warm start for the backends that work on curves: Newton's method, with no proof.

A sweep with its error bounds costs much more than one without. So these cheap steps bring the
values to the fixed point, and the solver's first proper sweep is then usually its last.
"""

from collections.abc import Callable

import numpy as np

from planners.kernels import curve_chain
from planners.nature.interpolation.curve_table import CurveTable
from prmdp_gym.arrays import FloatArray, extremes

_MAX_STEPS = 8
_SMALL_CHAIN = 64 * 64  # entries


def newton_start(
    table: CurveTable,
    sweep: Callable[[FloatArray, float], FloatArray],
    policy: FloatArray,
    theta: FloatArray,
    limit: int,
) -> tuple[FloatArray, int] | None:
    """Values near the fixed point, up to a constant, and the number of sweeps that they took.

    `sweep(values, accuracy)` returns updated values, and leaves its choices in `policy` and
    `theta`. The result is None if episodes can end, or if the dense chain would outgrow the model.
    """
    context, mdp = table.context, table.mdp
    states, actions = policy.shape
    if context.anchored or states**2 > max(4 * policy.size, _SMALL_CHAIN):
        return None
    values, chain = np.zeros(states), np.empty((states, states))
    curves = context.layout, mdp.row_length, table.edges, table.basis.weights
    goal = 4 * context.attainable_accuracy(values)
    span, error = 0.0, context.scale(values)
    sweeps = 0
    while sweeps < min(limit, _MAX_STEPS) and error > goal:
        change = sweep(values, max(1e-3 * error, goal / 4)) - values
        sweeps += 1
        low, high = extremes(change)
        previous_span, span = span, high - low
        if span <= goal:
            break
        # The error after this step, if convergence is quadratic.
        error = span * (span / previous_span) ** 2 if span < previous_span else span
        context.run(
            curve_chain.fill, states, actions * mdp.width / 4, *curves, policy, theta, chain
        )
        curve_chain.add_series(chain, context.discount, change, max(1e-4 * error, goal / 4), values)
        values -= values[0]
    return values, sweeps
