"""Nature's best response to a policy in an s-rectangular parametric set, with a proven bound.

Nature minimises the sum of policy[a] * f_a(theta_a), where the distances of the theta_a must sum to
at most the radius. A Lagrange multiplier on that constraint separates the actions and gives a lower
bound. If the bound is loose, some action's best parameter jumps at the optimal multiplier, and
branch and bound splits that action's interval.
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
from planners.kernels.multiplier import Line, Search, advance, begin, gap, share_over
from planners.kernels.tables import Layout
from prmdp_gym.arrays import FloatArray, IntArray

MAX_OPEN = 4096  # the most nodes that may be open at once


class Responses(NamedTuple):
    """The best response in each state. The next search starts from it."""

    lower: FloatArray  # (states,): proven
    upper: FloatArray  # (states,): attained by theta
    theta: FloatArray  # (states, actions): meaningful where the policy is not 0
    multiplier: FloatArray  # (states,)


class _Played(NamedTuple):
    """The actions that a state's policy plays."""

    curve: IntArray
    pair: IntArray
    weight: FloatArray


class _Points(NamedTuple):
    """Parameter vectors, each with an entry for every played action."""

    trial: FloatArray
    within: FloatArray  # the latest choice that is within the radius
    over: FloatArray  # the latest choice that exceeds the radius
    best: FloatArray


class _Tree(NamedTuple):
    """The open nodes, each a box of parameters with a lower bound."""

    low: FloatArray  # (nodes, actions)
    high: FloatArray
    bound: FloatArray  # (nodes,)
    multiplier: FloatArray


@helper
def _copy(source: FloatArray, target: FloatArray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@helper
def _line(
    curves: Curves, distances: Distances, played: _Played, theta: FloatArray, multiplier: float
) -> Line:
    """The policy's value at these parameters, and their summed distance."""
    value = used = 0.0
    for i in range(len(played.weight)):
        cell = cell_of(curves.edges, theta[i])
        value += played.weight[i] * curve_at(curves, played.curve[i], cell, theta[i])[0]
        used += distance_at(distances, played.pair[i], theta[i])[0]
    return Line(multiplier, value, used)


@helper
def _cheapest(
    curves: Curves, distances: Distances, played: _Played, i: int, low: float, high: float
) -> tuple[float, float]:
    """The parameter in [low, high] with the least distance, and the extra error of that distance.

    It is the point nearest the estimate, unless the distance is not convex. That can happen
    because a likelihood can have several peaks.
    """
    pair = played.pair[i]
    nearest = min(max(distances.centre[pair], low), high)
    if nearest == distances.centre[pair] or distance_at(distances, pair, nearest)[3] >= 0:
        return nearest, 0.0
    goal = Objective(played.curve[i], pair, 0.0, 1.0)
    theta, _, extra_error = lowest(curves, distances, goal, nearest, low, high, 1e-12)
    return theta, extra_error


@helper
def _relax(
    curves: Curves,
    distances: Distances,
    played: _Played,
    low: FloatArray,
    high: FloatArray,
    radius: float,
    multiplier: float,
    cutoff: float,
    accuracy: float,
    points: _Points,
) -> Search:
    """Find the best Lagrangian bound over a box. The bound is inf if the box has no member."""
    count = len(played.weight)
    distance_error = 0.0
    for i in range(count):
        points.within[i], extra_error = _cheapest(curves, distances, played, i, low[i], high[i])
        distance_error += extra_error
    cheapest = _line(curves, distances, played, points.within, np.inf)
    search = begin(cheapest, multiplier, radius, accuracy)
    if cheapest.used - distance_error > radius:
        return Search(cheapest, search.over, cheapest, np.inf, multiplier, search.turn)
    for _ in range(100):
        error = accuracy / 4
        for i in range(count):
            goal = Objective(played.curve[i], played.pair[i], played.weight[i], search.multiplier)
            points.trial[i], _value, extra_error = lowest(
                curves, distances, goal, points.trial[i], low[i], high[i], accuracy / (4 * count)
            )
            error += extra_error
        line = _line(curves, distances, played, points.trial, search.multiplier)
        search = advance(search, line, error, radius, accuracy)
        _copy(points.trial, points.within if line.used <= radius else points.over, count)
        if search.bound >= cutoff or gap(search, radius) <= 0.75 * accuracy:
            break
    return search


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
    """Try members between `within` and `over`, and return the improved upper bound."""
    count = len(played.weight)
    _copy(points.within, points.trial, count)
    for _ in range(4):
        if within.used > radius * (1 + 1e-13):
            break
        if within.value < upper:
            upper = within.value
            _copy(points.trial, points.best, count)
        if over.used == np.inf:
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
    """Split `node` where `within` and `over` differ most. The upper part becomes node `new`."""
    widest, chosen, count = -1.0, 0, len(played.weight)
    for i in range(count):
        pair = played.pair[i]
        jump = abs(points.over[i] - points.within[i]) / (distances.high[pair] - distances.low[pair])
        jump *= played.weight[i]
        if jump > widest:
            widest, chosen = jump, i
    _copy(tree.low[node], tree.low[new], count)
    _copy(tree.high[node], tree.high[new], count)
    middle = (points.over[chosen] + points.within[chosen]) / 2
    tree.high[node, chosen] = middle
    tree.low[new, chosen] = middle
    tree.bound[new], tree.multiplier[new] = tree.bound[node], tree.multiplier[node]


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
    """Best-first search from node 0. Returns the two bounds and the root's multiplier."""
    count = len(played.weight)
    size = index(1)  # the number of open nodes
    closed = np.inf  # the least bound of the nodes that are closed
    upper, root_multiplier = np.inf, 0.0
    for visit in range(nodes):
        node = index(0)
        for other in range(size):
            node = other if tree.bound[other] < tree.bound[node] else node
        if size == 0 or size == len(tree.bound) or tree.bound[node] >= upper - accuracy:
            break
        search = _relax(
            curves, distances, played, tree.low[node], tree.high[node], radius,
            tree.multiplier[node], upper - accuracy, accuracy, points,
        )  # fmt: skip
        if search.turn:
            tree.multiplier[node] = search.latest.multiplier
        if visit == 0:
            root_multiplier = tree.multiplier[node]
        upper = _improve(
            curves, distances, played, search.within, search.over, radius, upper, points
        )
        tree.bound[node] = max(search.bound, tree.bound[node])
        if tree.bound[node] < upper - accuracy and search.over.used < np.inf:
            _split(distances, played, points, tree, node, size)
            size += 1
        else:
            closed = min(closed, tree.bound[node])
            size -= 1  # the last open node takes this one's place
            _copy(tree.low[size], tree.low[node], count)
            _copy(tree.high[size], tree.high[node], count)
            tree.bound[node], tree.multiplier[node] = tree.bound[size], tree.multiplier[size]
    for node in range(size):
        closed = min(closed, tree.bound[node])
    return min(closed, upper), upper, root_multiplier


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
    out: Responses,
) -> None:
    """The best response in the states `first:last`, visiting at most `nodes` nodes in each."""
    actions = policy.shape[1]
    room = min(nodes, MAX_OPEN) + 1
    # The scratch arrays are slices of four allocations.
    indices, floats = np.empty((2, actions), np.int64), np.empty((5, actions))
    boxes, keys = np.empty((2 * room, actions)), np.empty((2, room))
    curve_of, pair_of, weights = indices[0], indices[1], floats[0]
    points = _Points(floats[1], floats[2], floats[3], floats[4])
    tree = _Tree(boxes[:room], boxes[room:], keys[0], keys[1])
    for s in range(first, last):
        count, reward = 0, 0.0
        for a in range(actions):
            if policy[s, a] > 0:
                pair = s * actions + a
                curve_of[count], pair_of[count] = layout.post_state[s, a], pair
                weights[count] = policy[s, a]
                points.trial[count] = out.theta[s, a]
                tree.low[0, count], tree.high[0, count] = distances.low[pair], distances.high[pair]
                reward += policy[s, a] * layout.action_reward[s, a]
                count += 1
        tree.bound[0], tree.multiplier[0] = -np.inf, out.multiplier[s]
        played = _Played(curve_of[:count], pair_of[:count], weights[:count])
        lower, upper, out.multiplier[s] = _branch_and_bound(
            curves, distances, played, radius[s], accuracy, nodes, points, tree
        )
        out.lower[s], out.upper[s] = reward + lower, reward + upper
        for i in range(count):
            out.theta[s, played.pair[i] - s * actions] = points.best[i]
