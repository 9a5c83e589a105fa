"""Non-parametric bisection search (NBS), and nature's best response, in a divergence set.

The divergence needed to push every action's value down to a level is convex in the level. So a
tangent gives a lower bound on the update, and a chord an upper one. The policy that weights each
action by its slope attains the lower bound. A member of the set is recorded as the level to which
each pair's expected payoff is pushed.
"""

from typing import NamedTuple

import numpy as np

from planners.kernels.jit import helper, index, kernel
from planners.kernels.levels import newton_step, normalise
from planners.kernels.multiplier import NO_LINE, Line, advance, begin, gap, mixed_value, share_over
from planners.kernels.projections import L1
from planners.kernels.tables import Distributions, Layout
from planners.kernels.workspace import (
    Workspace,
    load,
    new_workspace,
    project_at_slope,
    project_to_level,
    write,
)
from prmdp_gym.arrays import FloatArray, IntArray


class Game(NamedTuple):
    """One period's game between the planner and nature: a divergence set, and the payoffs."""

    layout: Layout
    distributions: Distributions
    future: FloatArray  # (states + 1,): the discounted values, and then 0
    expected: FloatArray  # (distributions,): nominal
    kind: int  # the divergence's index in `projections.DIVERGENCES`
    weight: FloatArray  # (states, actions): how many times a pair's divergence counts
    radius: FloatArray  # (states,)
    width: int  # of the longest row


class DivergenceBounds(NamedTuple):
    """Bounds on each state's update, and the member found. The next sweep starts from them."""

    lower: FloatArray  # (states,)
    upper: FloatArray  # (states,)
    level: FloatArray  # (states, actions): each played pair's mean payoff, without its reward
    multiplier: FloatArray  # (states,)
    drop: FloatArray  # (states,): the best nominal value minus the update


@helper
def _common_level(
    game: Game,
    work: Workspace,
    s: int,
    first: int,
    last: int,
    drop: float,
    accuracy: float,
    policy: FloatArray,
) -> tuple[float, float, float]:
    """Search for the level to which nature can push the actions `first:last` with one radius.

    Returns lower and upper bounds on the update and the Lagrange multiplier, and writes the best
    policy to `policy`. `drop` is a guess at the best nominal value minus the update.
    """
    radius = game.radius[s]
    nominal, slopes = work.nominal, work.scratch[0]
    best = first
    for a in range(first, last):
        work.size[a] = 0
        best = a if nominal[a] > nominal[best] else best
    lower, upper = -np.inf, nominal[best]
    sole_action = best  # the action that attains `lower` by itself, or -1 if a mixture does
    within, over = Line(0.0, upper, 0.0), NO_LINE
    level = upper - max(drop, accuracy)
    for turn in range(200):
        for a in range(first, last):
            if nominal[a] > level and work.size[a] == 0:
                floor = game.layout.action_reward[s, a] + _load(game, work, s, a)
                if floor > lower:
                    lower, sole_action = floor, a
        if upper - lower <= accuracy:
            break
        level = max(level, lower + accuracy / 2)
        used = rate = 0.0
        for a in range(first, last):
            slopes[a] = 0.0
            if nominal[a] > level and game.weight[s, a] > 0:
                cost, slope = project_to_level(
                    game.kind, work, a, level - game.layout.action_reward[s, a]
                )
                slopes[a] = game.weight[s, a] * slope
                used += game.weight[s, a] * cost
                rate += slopes[a]
        tangent = level + (used - radius) / rate
        if lower < tangent < np.inf and rate < np.inf:
            lower, sole_action = tangent, -1
            for a in range(first, last):
                policy[a] = slopes[a]
        line = Line(0.0, level, min(used, 1e300))
        if used <= radius:
            within = line
        else:
            over = line
        upper = mixed_value(within, over, radius)
        level = tangent if game.kind == L1 else level + newton_step(used, rate, radius)
        least = lower if over.used == np.inf else max(lower, over.value)
        if not level < upper or turn % 4 == 3:
            level = (least + upper) / 2
        level = max(level, least + accuracy / 2)
    return lower, upper, normalise(policy[first:last], sole_action - first, best - first)


@helper
def _load(game: Game, work: Workspace, s: int, a: int) -> float:
    """Put a pair's outcomes in the workspace, and return its lowest payoff."""
    return load(
        game.layout, game.distributions, game.future, game.distributions.of_pair[s, a], work, a
    )


@helper
def _nominal(game: Game, s: int, nominal: FloatArray) -> int:
    """Write each action's nominal value to `nominal`, and return the best action."""
    best = 0
    for a in range(len(nominal)):
        value = game.layout.action_reward[s, a] + game.expected[game.distributions.of_pair[s, a]]
        nominal[a] = value if game.layout.allowed[s, a] else -np.inf
        best = a if nominal[a] > nominal[best] else best
    return best


@kernel
def s_rectangular_sweep(
    first: int, last: int, game: Game, accuracy: float, policy: FloatArray, out: DivergenceBounds
) -> None:
    """One s-rectangular update."""
    actions = policy.shape[1]
    work = new_workspace(actions, game.width)
    for s in range(first, last):
        best = _nominal(game, s, work.nominal)
        out.lower[s], out.upper[s], out.multiplier[s] = _common_level(
            game, work, s, index(0), actions, out.drop[s], accuracy, policy[s]
        )
        out.drop[s] = work.nominal[best] - out.upper[s]
        for a in range(actions):
            if policy[s, a] > 0:
                out.level[s, a] = out.upper[s] - game.layout.action_reward[s, a]


@helper
def _worst_alone(
    game: Game, work: Workspace, s: int, a: int, accuracy: float, known: FloatArray
) -> tuple[float, float]:
    """Bounds on a pair's worst value when it may use the whole radius."""
    distribution, reward = game.distributions.of_pair[s, a], game.layout.action_reward[s, a]
    lower, upper = known[distribution, 0], known[distribution, 1]
    if np.isnan(lower + upper):
        lower, upper, _ = _common_level(game, work, s, a, a + 1, 0.0, accuracy, work.scratch[1])
        lower, upper = lower - reward, upper - reward
        known[distribution, 0], known[distribution, 1] = lower, upper
    return lower + reward, upper + reward


@kernel
def sa_rectangular_sweep(
    first: int,
    last: int,
    game: Game,
    accuracy: float,
    choose: bool,
    known: FloatArray,
    policy: FloatArray,
    out: DivergenceBounds,
) -> None:
    """One sa-rectangular update if `choose`; otherwise nature's best response to `policy`.

    `known` is (distributions, 2), NaN until a distribution's bounds are found.
    """
    actions = policy.shape[1]
    work = new_workspace(actions, game.width)
    for s in range(first, last):
        best = _nominal(game, s, work.nominal)
        if choose:
            lower, upper = _worst_alone(game, work, s, best, accuracy, known)
            for a in range(actions):
                if work.nominal[a] > upper:  # otherwise it cannot win
                    low, high = _worst_alone(game, work, s, a, accuracy, known)
                    if low > lower:
                        best, lower = a, low
                    upper = max(upper, high)
            normalise(policy[s], best, best)
        out.lower[s] = out.upper[s] = 0.0
        for a in range(actions):
            if policy[s, a] > 0:
                low, high = _worst_alone(game, work, s, a, accuracy, known)
                out.lower[s] += policy[s, a] * low
                out.upper[s] += policy[s, a] * high
                out.level[s, a] = high - game.layout.action_reward[s, a]
        if choose:
            out.upper[s] = upper


@helper
def _respond(
    game: Game, work: Workspace, s: int, policy: FloatArray, multiplier: float, means: FloatArray
) -> Line:
    """Nature's best choice at a multiplier. It writes each played pair's mean payoff to `means`."""
    value = used = 0.0
    for a in range(len(policy)):
        if policy[a] > 0:
            weight = game.weight[s, a]
            slope = policy[a] / (multiplier * weight) if weight else np.inf
            means[a], cost = project_at_slope(game.kind, work, a, slope)
            value += policy[a] * (game.layout.action_reward[s, a] + means[a])
            used += weight * cost
    return Line(multiplier, value, used)


@kernel
def s_rectangular_response(
    first: int, last: int, game: Game, accuracy: float, policy: FloatArray, out: DivergenceBounds
) -> None:
    """Nature's s-rectangular best response to `policy`."""
    actions = policy.shape[1]
    work = new_workspace(actions, game.width)
    trial, kept = work.scratch[0], work.scratch[1:]  # means within the radius, and over it
    for s in range(first, last):
        radius = game.radius[s]
        for a in range(actions):
            if policy[s, a] > 0:
                _load(game, work, s, a)
                kept[1, a] = 0.0
        nominal = _respond(game, work, s, policy[s], np.inf, kept[0])
        search = begin(nominal, out.multiplier[s], radius, accuracy)
        for _ in range(200):
            line = _respond(game, work, s, policy[s], search.multiplier, trial)
            search = advance(search, line, 0.0, radius, accuracy)
            side = 0 if line.used <= radius else 1
            for a in range(actions):
                kept[side, a] = trial[a]
            if gap(search, radius) <= accuracy:
                break
        out.lower[s] = search.bound
        out.upper[s] = mixed_value(search.within, search.over, radius)
        out.multiplier[s] = search.latest.multiplier
        share = share_over(search.within, search.over, radius)
        for a in range(actions):
            if policy[s, a] > 0:
                out.level[s, a] = kept[0, a] + share * (kept[1, a] - kept[0, a])


@kernel
def members(
    first: int,
    last: int,
    game: Game,
    distributions: IntArray,
    levels: FloatArray,
    starts: IntArray,
    out: FloatArray,
) -> None:
    """Write, for each distribution, the nearest one whose mean payoff is at most its level."""
    work = new_workspace(index(1), game.width)
    for i in range(first, last):
        row = out[starts[i] : starts[i + 1]]
        write(
            game.kind,
            game.layout,
            game.distributions,
            game.future,
            distributions[i],
            levels[i],
            work,
            row,
        )
