"""Nature's reply to a fixed policy in an s-rectangular parametric set, with a proven bound.

She minimises the sum of policy[a] * f_a(theta_a) while the distances share one radius. Pricing
distance separates the actions and gives a lower bound. Where that is slack, branch and bound
splits the interval of the action whose best parameter jumps at the critical price.
"""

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
)
from planners.kernels.jit import helper, index, kernel
from planners.kernels.multiplier import NO_LINE, Line, ceiling, next_price, share_over
from planners.kernels.tables import Layout
from prmdp_gym.arrays import FloatArray, IntArray

MAX_OPEN = 4096  # nodes waiting at once


class Answer(NamedTuple):
    lower: FloatArray  # (states,): proven
    upper: FloatArray  # (states,): attained by theta
    theta: FloatArray  # (states, actions): where to start, and then the reply, for played actions
    multiplier: FloatArray  # (states,): likewise


class _Played(NamedTuple):
    """The actions that a state's policy plays."""

    curve: IntArray
    pair: IntArray
    weight: FloatArray


class _Points(NamedTuple):
    """Parameter vectors, each with an entry for every played action."""

    trial: FloatArray
    within: FloatArray  # the latest choice that keeps to the radius
    over: FloatArray  # the latest that does not
    best: FloatArray


class _Tree(NamedTuple):
    """The open nodes."""

    low: FloatArray  # (nodes, actions)
    high: FloatArray
    bound: FloatArray  # (nodes,)
    price: FloatArray


@helper
def _copy(source: FloatArray, target: FloatArray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@helper
def _line(
    curves: Curves, distances: Distances, played: _Played, theta: FloatArray, price: float
) -> Line:
    value = spent = 0.0
    for i in range(len(played.weight)):
        cell = cell_of(curves.edges, theta[i])
        value += played.weight[i] * curve_at(curves, played.curve[i], cell, theta[i])[0]
        spent += distance_at(distances, played.pair[i], theta[i])[0]
    return Line(price, value, spent)


@helper
def _cheapest(
    curves: Curves, distances: Distances, played: _Played, i: int, low: float, high: float
) -> float:
    """The parameter in [low, high] whose distance from the estimate is least.

    That is the nearest one, unless the distance is not convex: a likelihood can have several peaks.
    """
    pair = played.pair[i]
    nearest = min(max(distances.centre[pair], low), high)
    if nearest == distances.centre[pair] or distance_at(distances, pair, nearest)[3] >= 0:
        return nearest
    goal = Objective(played.curve[i], pair, 0.0, 1.0)
    return lowest(curves, distances, goal, nearest, low, high, 1e-12)[0]


@helper
def _relax(
    curves: Curves,
    distances: Distances,
    played: _Played,
    low: FloatArray,
    high: FloatArray,
    radius: float,
    price: float,
    cutoff: float,
    accuracy: float,
    points: _Points,
) -> tuple[float, Line, Line, float]:
    """The best Lagrangian bound over a box, the choices on both sides of the radius, the price."""
    count = len(played.weight)
    for i in range(count):
        points.within[i] = _cheapest(curves, distances, played, i, low[i], high[i])
    within = previous = _line(curves, distances, played, points.within, np.inf)
    over, bound = NO_LINE, -np.inf
    if within.spent > radius:
        return np.inf, within, over, price
    price = max(price, accuracy / (4 * radius))
    for turn in range(100):
        for i in range(count):
            goal = Objective(played.curve[i], played.pair[i], played.weight[i], price)
            points.trial[i], _ = lowest(
                curves, distances, goal, points.trial[i], low[i], high[i], accuracy / (4 * count)
            )
        line = _line(curves, distances, played, points.trial, price)
        bound = max(bound, line.value + price * (line.spent - radius) - accuracy / 4)
        within, over = (line, over) if line.spent <= radius else (within, line)
        _copy(points.trial, points.within if line.spent <= radius else points.over, count)
        if bound >= cutoff or ceiling(within, over, radius) - bound <= 0.75 * accuracy:
            break
        price, previous = next_price(within, over, line, previous, radius, accuracy, turn), line
    return bound, within, over, price


@helper
def _improve(
    curves: Curves,
    distances: Distances,
    played: _Played,
    within: Line,
    over: Line,
    radius: float,
    upper: float,
    points: _Points,
) -> float:
    """Try the members on the way from `within` to `over`, and keep the best so far."""
    count = len(played.weight)
    _copy(points.within, points.trial, count)
    for _ in range(4):
        if within.spent > radius * (1 + 1e-13):
            break
        if within.value < upper:
            upper = within.value
            _copy(points.trial, points.best, count)
        if over.spent == np.inf:
            break
        share = share_over(within, over, radius)
        for i in range(count):
            points.trial[i] += share * (points.over[i] - points.trial[i])
        within = _line(curves, distances, played, points.trial, 0.0)
    return upper


@helper
def _split(
    distances: Distances, played: _Played, points: _Points, tree: _Tree, node: int, new: int
) -> None:
    """Halve the widest jump between the two choices; `node` keeps the side below it."""
    widest, chosen, count = -1.0, 0, len(played.weight)
    for i in range(count):
        pair = played.pair[i]
        jump = abs(points.over[i] - points.within[i]) / (distances.high[pair] - distances.low[pair])
        jump *= played.weight[i]
        if jump > widest:
            widest, chosen = jump, i
    _copy(tree.low[node], tree.low[new], count)
    _copy(tree.high[node], tree.high[new], count)
    tree.high[node, chosen] = tree.low[new, chosen] = (
        points.over[chosen] + points.within[chosen]
    ) / 2
    tree.bound[new], tree.price[new] = tree.bound[node], tree.price[node]


@helper
def _branch_and_bound(
    curves: Curves,
    distances: Distances,
    played: _Played,
    radius: float,
    accuracy: float,
    nodes: int,
    points: _Points,
    tree: _Tree,
) -> tuple[float, float, float]:
    """Best first from node 0. Returns the two bounds and the root's price."""
    count, size, closed, upper, root_price = len(played.weight), 1, np.inf, np.inf, 0.0
    for visit in range(nodes):
        node = index(0)
        for other in range(size):
            node = other if tree.bound[other] < tree.bound[node] else node
        if size == 0 or size == len(tree.bound) or tree.bound[node] >= upper - accuracy:
            break
        bound, within, over, tree.price[node] = _relax(
            curves, distances, played, tree.low[node], tree.high[node], radius,
            tree.price[node], upper - accuracy, accuracy, points,
        )  # fmt: skip
        root_price = tree.price[node] if visit == 0 else root_price
        upper = _improve(curves, distances, played, within, over, radius, upper, points)
        tree.bound[node] = max(bound, tree.bound[node])
        if tree.bound[node] < upper - accuracy and over.spent < np.inf:
            _split(distances, played, points, tree, node, size)
            size += 1
        else:
            closed, size = min(closed, tree.bound[node]), size - 1
            _copy(tree.low[size], tree.low[node], count)
            _copy(tree.high[size], tree.high[node], count)
            tree.bound[node], tree.price[node] = tree.bound[size], tree.price[size]
    for node in range(size):
        closed = min(closed, tree.bound[node])
    return min(closed, upper), upper, root_price


@kernel
def sweep(
    first: int,
    last: int,
    layout: Layout,
    curves: Curves,
    distances: Distances,
    radius: FloatArray,
    policy: FloatArray,
    accuracy: float,
    nodes: int,
    out: Answer,
) -> None:
    """The reply in the states `first:last`, visiting at most `nodes` nodes in each."""
    actions, room = policy.shape[1], min(nodes, MAX_OPEN) + 1
    indices, floats = np.empty((2, actions), np.int64), np.empty((5, actions))
    boxes, keys = np.empty((2 * room, actions)), np.empty((2, room))
    points = _Points(floats[1], floats[2], floats[3], floats[4])
    tree = _Tree(boxes[:room], boxes[room:], keys[0], keys[1])
    for s in range(first, last):
        count, reward = 0, 0.0
        for a in range(actions):
            if policy[s, a] > 0:
                pair = s * actions + a
                indices[0, count], indices[1, count] = layout.post_state[s, a], pair
                floats[0, count], points.trial[count] = policy[s, a], out.theta[s, a]
                tree.low[0, count], tree.high[0, count] = distances.low[pair], distances.high[pair]
                count, reward = count + 1, reward + policy[s, a] * layout.action_reward[s, a]
        tree.bound[0], tree.price[0] = -np.inf, out.multiplier[s]
        played = _Played(indices[0, :count], indices[1, :count], floats[0, :count])
        lower, upper, out.multiplier[s] = _branch_and_bound(
            curves, distances, played, radius[s], accuracy, nodes, points, tree
        )
        out.lower[s], out.upper[s] = reward + lower, reward + upper
        for i in range(count):
            out.theta[s, played.pair[i] - s * actions] = points.best[i]
