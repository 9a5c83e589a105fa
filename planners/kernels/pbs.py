"""Parametric bisection search (PBS): the lowest level to which nature can push every action.

The *cost* of pushing an action's value down to a level is the distance to the nearest parameter
that achieves it. The updated value is the level at which the actions' costs add up to the radius.
The policy weights each action by the slope of its cost, which makes nature indifferent about where
to spend its budget.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.kernels.curves import (
    Curves,
    Distances,
    Objective,
    cell_of,
    curve_at,
    distance_at,
    lowest,
    value_at,
    walk,
)
from planners.kernels.jit import helper, index, inlined, kernel
from planners.kernels.levels import clear, newton_step, normalise
from planners.kernels.tables import Layout
from prmdp_gym.arrays import FloatArray, IntArray


class CurvePositions(NamedTuple):
    """Where each pair's estimate lies on the curves."""

    cell: IntArray  # (pairs,)
    position: FloatArray  # (pairs,)


class SweepResult(NamedTuple):
    """The results of a sweep, which are also the next sweep's starting points."""

    values: FloatArray  # (states,)
    policy: FloatArray  # (states, actions)
    theta: FloatArray  # (states, actions): meaningful where the policy is not 0
    multiplier: FloatArray  # (states,): the Lagrange multiplier of the radius
    drop: FloatArray  # (states,): the best nominal value minus the update
    extra_error: FloatArray  # (states,): error beyond `accuracy`, if the search was cut short


class _LevelScratch(NamedTuple):
    """Scratch arrays for one state."""

    nominal: FloatArray  # (actions,)
    theta: FloatArray  # (actions,): at the level being tried
    slope: FloatArray  # (actions,)


@helper
def nominal_values(
    layout: Layout, curves: Curves, positions: CurvePositions, s: int, out: FloatArray
) -> int:
    """Write each action's value at the estimate to `out`, and return the best action."""
    best, top = 0, -np.inf
    base = s * len(out)
    for a in range(len(out)):
        out[a] = -np.inf
        if layout.allowed[s, a]:
            cell, t = positions.cell[base + a], positions.position[base + a]
            out[a] = layout.action_reward[s, a] + value_at(
                curves.coefficients, layout.post_state[s, a], cell, t
            )
            if out[a] > top:
                best, top = a, out[a]
    return best


@kernel
def nominal_sweep(
    first: int,
    last: int,
    layout: Layout,
    curves: Curves,
    positions: CurvePositions,
    values: FloatArray,
    actions: IntArray,
) -> None:
    """The ordinary Bellman update at per-pair estimates."""
    nominal = np.empty(layout.allowed.shape[1])
    for s in range(first, last):
        actions[s] = nominal_values(layout, curves, positions, s, nominal)
        values[s] = nominal[actions[s]]


@inlined
def project(
    curves: Curves, distances: Distances, goal: Objective, level: float, accuracy: float
) -> tuple[float, float, float]:
    """The nearest parameter at which a curve falls to `level`, its cost, and the cost's slope.

    The cost is infinite if there is no such parameter, and NaN if a walk ran out of steps.
    """
    pair = goal.pair
    centre, ahead, behind = distances.centre[pair], distances.high[pair], distances.low[pair]
    if curve_at(curves, goal.curve, cell_of(curves.edges, centre), centre)[1] > 0:
        ahead, behind = behind, ahead
    best, cost, rate = centre, np.inf, np.inf
    for _ in range(2):  # downhill from the estimate first, and then the other way
        theta, slope, stalled = walk(curves, distances, goal, centre, ahead, level, accuracy)
        if stalled:
            return centre, np.nan, np.nan
        ahead = behind
        if not math.isnan(theta):
            used, rise, _, curvature = distance_at(distances, pair, theta)
            if used < cost:
                best, cost = theta, max(used, 0.0)
                rate = abs(rise) / max(abs(slope), 1e-200)
                # Further from the estimate than this, no parameter can be cheaper.
                reach = np.sqrt(2 * cost / curvature) if curvature > 0 else np.inf
                ahead = min(max(behind, centre - reach), centre + reach)
    return best, cost, rate


@helper
def _floor(
    layout: Layout, curves: Curves, distances: Distances, s: int, a: int, accuracy: float
) -> tuple[float, float]:
    """An action's worst parameter given the whole radius, and its value there (its *floor*)."""
    pair = s * layout.allowed.shape[1] + a
    goal = Objective(index(layout.post_state[s, a]), pair, 1.0, 0.0)
    start, low, high = distances.centre[pair], distances.low[pair], distances.high[pair]
    theta, value, extra_error = lowest(curves, distances, goal, start, low, high, accuracy)
    return theta, value - extra_error + layout.action_reward[s, a]


@helper
def _budget_for(
    layout: Layout,
    curves: Curves,
    distances: Distances,
    s: int,
    level: float,
    accuracy: float,
    work: _LevelScratch,
) -> tuple[float, float, int]:
    """The budget needed to push every action down to `level`, and its slope in the level.

    The third result is an action whose floor is above the level, or -1 if there is none.
    """
    used = rate = 0.0
    actions = len(work.nominal)
    for a in range(actions):
        if work.nominal[a] > level:
            goal = Objective(index(layout.post_state[s, a]), s * actions + a, 1.0, 0.0)
            work.theta[a], cost, work.slope[a] = project(
                curves, distances, goal, level - layout.action_reward[s, a], accuracy
            )
            if cost == np.inf:
                return cost, cost, a
            used += cost
            rate += work.slope[a]
    return used, rate, -1


@helper
def _search(
    layout: Layout,
    curves: Curves,
    distances: Distances,
    s: int,
    best: int,
    radius: float,
    accuracy: float,
    work: _LevelScratch,
    out: SweepResult,
) -> tuple[float, bool]:
    """One state's updated value, by bracketed Newton steps on the square root of the budget used.

    The parameters and slopes at that value are written to `out`. The second result says whether the
    whole radius is used, which is true unless the cost jumps at that value.
    """
    low, high = -np.inf, work.nominal[best]
    level = high - out.drop[s]  # as far down as in the last sweep
    blocked = best if out.drop[s] <= accuracy else -1  # an action whose floor is to be found
    smooth = False
    for attempt in range(400):
        if blocked >= 0:
            floor = _floor(layout, curves, distances, s, blocked, accuracy / 16)[1]
            low = max(low, floor - accuracy / 16)
            # With no previous sweep, start at a high level, which few actions exceed.
            level = low + accuracy / 2 if attempt else high - (high - low) / 6
        if high - low <= accuracy:
            break
        used, rate, blocked = _budget_for(layout, curves, distances, s, level, accuracy / 16, work)
        if math.isnan(used):  # the level is undecided, so stop with the bracket so far
            low = max(low, _floor(layout, curves, distances, s, best, accuracy)[1] - accuracy)
            break
        if used <= radius:
            high = level
            smooth = radius - used <= 2 * accuracy * rate
            for a in range(len(work.nominal)):
                if work.nominal[a] > level:
                    out.theta[s, a], out.policy[s, a] = work.theta[a], work.slope[a]
        else:
            low = level
        step = newton_step(used, rate, radius)
        level += step + np.copysign(accuracy / 4, used - radius)  # overshoot, to bracket it
        if not low < level < high or (attempt > 7 and attempt % 2):
            level = (low + high) / 2
            blocked = best if low == -np.inf else blocked
    out.extra_error[s] = max(high - low - accuracy, 0.0)
    return high, smooth


@helper
def _weights_at_jump(
    layout: Layout,
    curves: Curves,
    distances: Distances,
    s: int,
    level: float,
    accuracy: float,
    work: _LevelScratch,
    out: SweepResult,
) -> int:
    """Choose the policy where the budget used jumps. Returns an action to play alone, or -1.

    An action is played alone if its floor equals the level. If there is no such action, some curve
    has a local minimum at this level, where the slope of its cost is infinite. The slope of the
    chord to that action's floor is used instead.
    """
    for a in range(len(work.nominal)):
        if work.nominal[a] >= level - 2 * accuracy:
            theta, floor = _floor(layout, curves, distances, s, a, accuracy / 16)
            if floor >= level - 2 * accuracy:
                out.theta[s, a] = theta
                return a
            if out.policy[s, a] > 0:
                pair = s * len(work.nominal) + a
                further = distance_at(distances, pair, theta)[0]
                further -= distance_at(distances, pair, out.theta[s, a])[0]
                out.policy[s, a] = min(out.policy[s, a], max(further, 0.0) / (level - floor))
    return -1


@kernel
def sweep(
    first: int,
    last: int,
    layout: Layout,
    curves: Curves,
    distances: Distances,
    positions: CurvePositions,
    radius: FloatArray,
    accuracy: float,
    out: SweepResult,
    states: IntArray,
) -> None:
    """Update `states[first:last]`, each to within `accuracy` plus its `extra_error`."""
    actions = layout.allowed.shape[1]
    work = _LevelScratch(np.empty(actions), np.empty(actions), np.empty(actions))
    for s in states[first:last]:
        best = nominal_values(layout, curves, positions, s, work.nominal)
        clear(out.policy[s])
        out.theta[s, best] = distances.centre[s * actions + best]
        level, smooth = _search(layout, curves, distances, s, best, radius[s], accuracy, work, out)
        sole_action = -1
        if not smooth:
            sole_action = _weights_at_jump(layout, curves, distances, s, level, accuracy, work, out)
        out.multiplier[s] = normalise(out.policy[s], sole_action, best)
        out.values[s] = level
        out.drop[s] = work.nominal[best] - level
