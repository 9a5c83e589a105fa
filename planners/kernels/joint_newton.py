"""The quick form of the PBS update: Newton's method on the level and all parameters at once.

Each step replaces the curve of every action above the level by its tangent, and its distance by a
parabola. The budget used is then quadratic in the level, so the level and the parameters follow in
closed form.

The method is local, so `prove` checks the result afterwards. The parameters found are a member of
the set, which bounds the min-max from above. If each also minimises its action's term of the
Lagrangian over the whole interval, the Lagrangian bounds the policy's worst case from below. The
two bounds meet, so the result is a saddle point, and it is its own certificate. Any other state is
left to the global search of `kernels.pbs`.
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
    objective_at,
    walk,
)
from planners.kernels.jit import index, inlined, kernel, lean_kernel
from planners.kernels.pbs import CurvePositions, SweepResult, nominal_values
from planners.kernels.tables import Layout
from prmdp_gym.arrays import BoolArray, FloatArray

_MAX_STEPS = 16


class _NewtonScratch(NamedTuple):
    """Scratch arrays, each with an entry for every action of the current state."""

    nominal: FloatArray  # the value at the estimate
    value: FloatArray  # the value at the current parameter
    slope: FloatArray  # of the curve there, or 0 if the action is below the level


@inlined
def _settle(
    layout: Layout,
    curves: Curves,
    distances: Distances,
    s: int,
    best: int,
    radius: float,
    accuracy: float,
    work: _NewtonScratch,
    out: SweepResult,
) -> bool:
    """Take Newton steps from the last sweep's result. Returns whether they converged."""
    nominal, value, slope = work
    theta, weight = out.theta[s], out.policy[s]
    first_pair = s * len(nominal)
    level = nominal[best] - out.drop[s]
    for _ in range(_MAX_STEPS):
        used = total_weight = weighted_value = 0.0
        highest = -np.inf
        constant = linear = square = 0.0  # the budget used, as a polynomial in the level's change
        for a in range(len(nominal)):
            if nominal[a] < level:
                highest, weight[a], slope[a] = max(highest, nominal[a]), 0.0, 0.0
                continue
            is_moved = weight[a] > 0
            theta[a] = theta[a] if is_moved else distances.centre[first_pair + a]
            row, cell = index(layout.post_state[s, a]), cell_of(curves.edges, theta[a])
            payoff, slope[a], _, _ = curve_at(curves, row, cell, theta[a])
            value[a] = layout.action_reward[s, a] + payoff
            cost, rise, bend, _ = distance_at(distances, first_pair + a, theta[a])
            per_level = 1 / slope[a]
            move = (level - value[a]) * per_level
            constant += cost + move * (rise + move * bend / 2)
            linear += (rise + move * bend) * per_level
            square += bend * per_level**2 / 2
            highest = max(highest, value[a])
            if is_moved:
                weight[a] = -rise * per_level if rise * per_level < 0 else np.nan
                used += cost
                total_weight += weight[a]
                weighted_value += weight[a] * value[a]

        lagrangian = (weighted_value + used - radius) / total_weight
        if used <= radius and highest - lagrangian <= accuracy / 2:
            for a in range(len(nominal)):
                weight[a] /= total_weight
            out.values[s], out.multiplier[s] = lagrangian, 1 / total_weight
            out.drop[s] = nominal[best] - highest
            return True

        # Aim slightly high, so that the parameters end within the radius.
        step = _lower_root(square, linear, constant - radius) + accuracy / 8
        # With only the best action known, the step would give it the whole radius.
        level += step if level < nominal[best] else step / 3
        if not level < nominal[best]:
            return False
        for a in range(len(nominal)):
            weight[a] = slope[a] != 0 and nominal[a] > level  # marks the actions that have moved
            if weight[a]:
                low, high = distances.low[first_pair + a], distances.high[first_pair + a]
                theta[a] = min(max(theta[a] + (level - value[a]) / slope[a], low), high)
    return False


@inlined
def _lower_root(square: float, linear: float, constant: float) -> float:
    """The lower root of a convex parabola, or its vertex if it has no root."""
    discriminant = linear**2 - 4 * square * constant
    if discriminant < 0:
        return -linear / (2 * square)
    return 2 * constant / (np.sqrt(discriminant) - linear)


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
    is_solved: BoolArray,
) -> None:
    """Update the states `first:last`, without proof. `is_solved` says which of them converged."""
    actions = layout.allowed.shape[1]
    work = _NewtonScratch(np.empty(actions), np.empty(actions), np.empty(actions))
    for s in range(first, last):
        best = nominal_values(layout, curves, positions, s, work.nominal)
        is_solved[s] = _settle(layout, curves, distances, s, best, radius[s], accuracy, work, out)


@lean_kernel
def prove(
    first: int,
    last: int,
    layout: Layout,
    curves: Curves,
    distances: Distances,
    accuracy: float,
    found: SweepResult,
    is_solved: BoolArray,
) -> None:
    """Clear `is_solved` unless the policy is proven to earn its value, less `accuracy` / 2."""
    actions = layout.allowed.shape[1]
    margin = accuracy / (2 * actions)
    for s in range(first, last):
        for a in range(actions):
            if is_solved[s] and found.policy[s, a] > 0:
                pair, theta = s * actions + a, found.theta[s, a]
                row = index(layout.post_state[s, a])
                goal = Objective(row, pair, found.policy[s, a], found.multiplier[s])
                least = objective_at(curves, distances, goal, cell_of(curves.edges, theta), theta)[
                    0
                ]
                for end in distances.low[pair], distances.high[pair]:
                    dip = walk(curves, distances, goal, theta, end, least - margin, margin / 2)[0]
                    is_solved[s] &= math.isnan(dip)
