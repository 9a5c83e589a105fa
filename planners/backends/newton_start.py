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
_MOST_STATES = 300  # with more, filling the dense chain costs more than the sweeps that it saves


def newton_start(
    table: CurveTable,
    sweep: Callable[[FloatArray, float], FloatArray],
    policy: FloatArray,
    theta: FloatArray,
    limit: int,
) -> tuple[FloatArray, int] | None:
    """Values near the fixed point, up to a constant, and the number of sweeps that they took.

    `sweep(values, accuracy)` returns updated values, and leaves its choices in `policy` and
    `theta`. On a large model the steps are plain sweeps. If episodes can end, there is no warm
    start and the result is None.
    """
    context, mdp = table.context, table.mdp
    states, actions = policy.shape
    if context.anchored:
        return None
    values = np.zeros(states)
    chain = np.empty((states, states)) if states <= _MOST_STATES else None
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
        if chain is None:
            values, error = values + change, span
        else:
            # The error after this step, if convergence is quadratic.
            error = span * (span / previous_span) ** 2 if span < previous_span else span
            cost = actions * mdp.width / 4
            context.run(curve_chain.fill, states, cost, *curves, policy, theta, chain)
            accuracy = max(1e-4 * error, goal / 4)
            curve_chain.add_series(chain, context.discount, change, accuracy, values)
        values -= values[0]
    return values, sweeps
