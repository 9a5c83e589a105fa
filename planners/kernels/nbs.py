"""Non-parametric bisection search, and nature's reply, in a divergence set.

The cost of pushing every action down to a level is convex in the level. So a tangent gives a lower
bound on the update, which the policy of the slopes attains, and a chord gives an upper bound.
A member of the set is recorded as the level to which each pair's mean is pushed.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.kernels.jit import helper, index, kernel
from planners.kernels.multiplier import NO_LINE, Line, ceiling, next_price, share_over
from planners.kernels.pbs import normalise
from planners.kernels.projections import L1
from planners.kernels.tables import Layout, Lotteries
from planners.kernels.workspace import Bench, load, new_bench, priced, pushed, write
from prmdp_gym.arrays import FloatArray, IntArray


class Game(NamedTuple):
    """A divergence set, and the payoffs of the current sweep."""

    layout: Layout
    lotteries: Lotteries
    future: FloatArray
    expected: FloatArray  # (lotteries,): nominal
    kind: int
    weight: FloatArray  # (states, actions)
    radius: FloatArray  # (states,)
    width: int  # of the longest row


class Result(NamedTuple):
    lower: FloatArray  # (states,)
    upper: FloatArray  # (states,)
    level: FloatArray  # (states, actions): without the action's reward, where the policy is not 0
    multiplier: FloatArray  # (states,)
    drop: FloatArray  # (states,): the best nominal value less the update


@helper
def _equalise(
    game: Game,
    bench: Bench,
    s: int,
    begin: int,
    end: int,
    drop: float,
    accuracy: float,
    policy: FloatArray,
) -> tuple[float, float, float]:
    """Bounds on the update when the actions `begin:end` share the radius, and the price of cost."""
    radius, best, nominal, slopes = game.radius[s], begin, bench.nominal, bench.scratch[0]
    for a in range(begin, end):
        bench.size[a] = 0
        best = a if nominal[a] > nominal[best] else best
    lower, upper, sure = -np.inf, nominal[best], best
    within, over, level = Line(0.0, upper, 0.0), NO_LINE, upper - max(drop, accuracy)
    for turn in range(200):
        for a in range(begin, end):
            if nominal[a] > level and bench.size[a] == 0:
                floor = game.layout.action_reward[s, a] + _load(game, bench, s, a)
                if floor > lower:
                    lower, sure = floor, a
        if upper - lower <= accuracy:
            break
        level = max(level, lower + accuracy / 2)
        spent = rate = 0.0
        for a in range(begin, end):
            slopes[a] = 0.0
            if nominal[a] > level and game.weight[s, a] > 0:
                cost, slope = pushed(game.kind, bench, a, level - game.layout.action_reward[s, a])
                slopes[a] = game.weight[s, a] * slope
                spent, rate = spent + game.weight[s, a] * cost, rate + slopes[a]
        tangent = level + (spent - radius) / rate
        if lower < tangent < np.inf and rate < np.inf:
            lower, sure = tangent, -1
            for a in range(begin, end):
                policy[a] = slopes[a]
        line = Line(0.0, level, min(spent, 1e300))
        within, over = (line, over) if spent <= radius else (within, line)
        upper = ceiling(within, over, radius)
        level = tangent if game.kind == L1 else level + 2 * (spent - np.sqrt(spent * radius)) / rate
        least = lower if over.spent == np.inf else max(lower, over.value)
        if not level < upper or turn % 4 == 3:
            level = (least + upper) / 2
        level = max(level, least + accuracy / 2)
    return lower, upper, normalise(policy[begin:end], sure - begin, best - begin)


@helper
def _load(game: Game, bench: Bench, s: int, a: int) -> float:
    return load(game.layout, game.lotteries, game.future, game.lotteries.of_pair[s, a], bench, a)


@helper
def _nominal(game: Game, s: int, nominal: FloatArray) -> int:
    """Each action's nominal value. Returns the best action."""
    best = 0
    for a in range(len(nominal)):
        value = game.layout.action_reward[s, a] + game.expected[game.lotteries.of_pair[s, a]]
        nominal[a] = value if game.layout.allowed[s, a] else -np.inf
        best = a if nominal[a] > nominal[best] else best
    return best


@kernel
def shared_sweep(
    first: int, last: int, game: Game, accuracy: float, policy: FloatArray, out: Result
) -> None:
    """One s-rectangular update."""
    actions = policy.shape[1]
    bench = new_bench(actions, game.width)
    for s in range(first, last):
        best = _nominal(game, s, bench.nominal)
        out.lower[s], out.upper[s], out.multiplier[s] = _equalise(
            game, bench, s, index(0), actions, out.drop[s], accuracy, policy[s]
        )
        out.drop[s] = bench.nominal[best] - out.upper[s]
        for a in range(actions):
            if policy[s, a] > 0:
                out.level[s, a] = out.upper[s] - game.layout.action_reward[s, a]


@helper
def _worst_alone(
    game: Game, bench: Bench, s: int, a: int, accuracy: float, known: FloatArray
) -> tuple[float, float]:
    """Bounds on a pair's worst value with the whole radius to itself."""
    lottery, reward = game.lotteries.of_pair[s, a], game.layout.action_reward[s, a]
    lower, upper = known[lottery, 0], known[lottery, 1]
    if math.isnan(lower + upper):
        lower, upper, _ = _equalise(game, bench, s, a, a + 1, 0.0, accuracy, bench.scratch[1])
        known[lottery, 0], known[lottery, 1] = lower, upper = lower - reward, upper - reward
    return lower + reward, upper + reward


@kernel
def separate_sweep(
    first: int,
    last: int,
    game: Game,
    accuracy: float,
    choose: bool,
    known: FloatArray,
    policy: FloatArray,
    out: Result,
) -> None:
    """One sa-rectangular update if `choose`; otherwise nature's reply to `policy`.

    `known` is (lotteries, 2), NaN until a lottery's bounds are found.
    """
    actions = policy.shape[1]
    bench = new_bench(actions, game.width)
    for s in range(first, last):
        best = _nominal(game, s, bench.nominal)
        if choose:
            lower, upper = _worst_alone(game, bench, s, best, accuracy, known)
            for a in range(actions):
                if bench.nominal[a] > upper:  # otherwise it cannot win
                    low, high = _worst_alone(game, bench, s, a, accuracy, known)
                    best, lower, upper = (
                        a if low > lower else best,
                        max(lower, low),
                        max(upper, high),
                    )
            normalise(policy[s], best, best)
        out.lower[s] = out.upper[s] = 0.0
        for a in range(actions):
            if policy[s, a] > 0:
                low, high = _worst_alone(game, bench, s, a, accuracy, known)
                out.lower[s] += policy[s, a] * low
                out.upper[s] += policy[s, a] * high
                out.level[s, a] = high - game.layout.action_reward[s, a]
        if choose:
            out.upper[s] = upper


@helper
def _respond(
    game: Game, bench: Bench, s: int, policy: FloatArray, price: float, means: FloatArray
) -> Line:
    """Nature's best choice when cost has a price."""
    value = spent = 0.0
    for a in range(len(policy)):
        if policy[a] > 0:
            weight = game.weight[s, a]
            means[a], cost = priced(
                game.kind, bench, a, policy[a] / (price * weight) if weight else np.inf
            )
            value += policy[a] * (game.layout.action_reward[s, a] + means[a])
            spent += weight * cost
    return Line(price, value, spent)


@kernel
def shared_reply(
    first: int, last: int, game: Game, accuracy: float, policy: FloatArray, out: Result
) -> None:
    """Nature's s-rectangular reply to `policy`."""
    actions = policy.shape[1]
    bench = new_bench(actions, game.width)
    trial, kept = bench.scratch[0], bench.scratch[1:]  # means within the radius, and over it
    for s in range(first, last):
        radius = game.radius[s]
        for a in range(actions):
            if policy[s, a] > 0:
                _load(game, bench, s, a)
                kept[1, a] = 0.0
        within = previous = _respond(game, bench, s, policy[s], np.inf, kept[0])
        over, bound = NO_LINE, -np.inf
        price = max(out.multiplier[s], accuracy / (4 * radius))
        for turn in range(200):
            line = _respond(game, bench, s, policy[s], price, trial)
            bound = max(bound, line.value + price * (line.spent - radius))
            within, over = (line, over) if line.spent <= radius else (within, line)
            for a in range(actions):
                kept[int(line.spent > radius), a] = trial[a]
            if ceiling(within, over, radius) - bound <= accuracy:
                break
            price, previous = next_price(within, over, line, previous, radius, accuracy, turn), line
        out.lower[s], out.upper[s], out.multiplier[s] = bound, ceiling(within, over, radius), price
        for a in range(actions):
            if policy[s, a] > 0:
                out.level[s, a] = kept[0, a] + share_over(within, over, radius) * (
                    kept[1, a] - kept[0, a]
                )


@kernel
def members(
    first: int,
    last: int,
    game: Game,
    lotteries: IntArray,
    levels: FloatArray,
    starts: IntArray,
    out: FloatArray,
) -> None:
    """The nearest distribution to each lottery whose mean is down to its level."""
    bench = new_bench(index(1), game.width)
    for i in range(first, last):
        row = out[starts[i] : starts[i + 1]]
        write(
            game.kind, game.layout, game.lotteries, game.future, lotteries[i], levels[i], bench, row
        )
