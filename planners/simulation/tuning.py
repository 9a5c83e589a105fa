"""Find the best simple rule for a `Trial`, by a coarse grid and then local search."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from planners.kernels.inventory import LEVEL, REORDER_POINT
from planners.simulation.rule import Rule, work
from planners.simulation.scales import Scales
from planners.simulation.trial import Trial
from prmdp_gym.arrays import FloatArray, IntArray

_SAFETY = np.array([-2, -1, 0, 1, 2, 3])  # in standard deviations, like the caps' offsets below
_LOW_CAPS = np.array([-0.8, -0.4, -0.15, 0])
_HIGH_CAPS = np.array([0.25, 0.6, 1.2])
_BATCHES = np.array([0.25, 0.5, 0.75, 1, 1.25, 1.5, 2])  # times the economic order
_MOVES = np.array([move for move in itertools.product((0, -1, 1), repeat=3) if 0 in move])
_ROUGH = 0.25  # the share of the episodes on which a search begins
_FINEST = 1 / 100  # of a standard deviation; the gain from a shorter step is lost in the noise
_MOST_MOVES = 200
_LONGEST_PROJECTION = 1500  # nanoseconds per period

Tables = Callable[[FloatArray], FloatArray]  # from points to the tables of their rules


def tune(trial: Trial, thorough: bool = True, projecting: bool = True) -> Rule:
    """The best rule found. If `thorough`, each season's level is also tuned separately.

    Rules that project the stock take more than half of the work, and are tried only if
    `projecting`.
    """
    inventory, scales = trial.inventory, Scales(trial)
    rules = [Rule(inventory, 0, cap=0), _best_on_position(trial, scales)]
    if projecting and _projection_may_pay(trial):
        rules.append(_best_on_projection(trial, scales, rules[-1]))
    best = max(rules, key=trial.score)  # the simplest among equals
    if thorough and inventory.seasons > 1 and np.any(best.cap):
        best = _with_a_level_for_each_review(trial, scales, best)
    return best


def _best_on_position(trial: Trial, scales: Scales) -> Rule:
    """The best capped base-stock rule.

    The score can peak at a cap below the mean demand, at a high cap, and at a batch size. So a
    rough search starts in each of these ranges, and the best of their results is refined.
    """
    no_cap = 1e6 * (trial.inventory.max_order + 1)
    grids = [
        (scales.order + scales.order_spread * _LOW_CAPS, [0.0]),
        ([*(scales.order + scales.order_spread * _HIGH_CAPS), no_cap], [0.0]),
    ]
    if scales.orders_in_batches:
        grids.append(([no_cap], scales.batch * _BATCHES))
    sizes = np.array([scales.safety, scales.order_spread, scales.batch * scales.orders_in_batches])
    finest = np.maximum(sizes * _FINEST, [1, trial.inventory.pack, scales.orders_in_batches])
    middling = np.maximum(sizes / 8, finest)  # the step at which rough searches stop
    rough, peaks = trial.shortened(_ROUGH), []
    for caps, batches in grids:
        grid = np.array(list(itertools.product(scales.safety * _SAFETY, caps, batches))).round()
        start = grid[rough.best(scales.on_position(grid), projects=False)[0]]
        steps = np.maximum(sizes / [2, 6, 6], finest)
        peaks.append(_climb(rough, scales.on_position, start, steps, middling))
    start = peaks[trial.best(scales.on_position(np.array(peaks)), projects=False)[0]]
    best = _climb(trial, scales.on_position, start, middling, finest)
    return scales.rule(scales.on_position(best[None])[0], projects=False)


def _climb(
    trial: Trial, tables: Tables, point: FloatArray, steps: FloatArray, finest: FloatArray
) -> FloatArray:
    """Move to the best neighbour while one is better, and then halve the steps down to `finest`."""
    score = -np.inf
    tried: set[bytes] = set()
    for _ in range(_MOST_MOVES):
        near = point + _MOVES * np.rint(steps)
        new = {
            table.tobytes(): (where, table) for where, table in zip(near, tables(near), strict=True)
        }
        untried = [new[key] for key in new if key not in tried]
        tried.update(new)
        if untried:
            winner, found = trial.best(np.array([table for _, table in untried]), False, score)
            if found > score:
                point, score = untried[winner][0], found
                continue
        if (steps <= finest).all():
            break
        steps = np.maximum(steps / 2, finest)
    return point


def _projection_may_pay(trial: Trial) -> bool:
    """Whether to try rules that project the stock.

    They help if lost sales or expiry make the inventory position misleading, and are tried only if
    they are quick enough to simulate.
    """
    inventory = trial.inventory
    loses_sales = inventory.lead_time > 0 and inventory.backlog < np.inf
    expires = inventory.shelf_life is not None and inventory.lead_time + inventory.shelf_life > 1
    return (loses_sales or expires) and work(inventory, True, 1) <= _LONGEST_PROJECTION


def _best_on_projection(trial: Trial, scales: Scales, other: Rule) -> Rule:
    """The best rule that projects the stock, by Nelder and Mead's simplex.

    To save time, only the members that are worst for `other`, a known good rule, are used.
    """
    from scipy import optimize

    rivals = _worst_on_either_side(trial, other)
    members = np.union1d(rivals, [0]) if trial.service_level else rivals
    rough = trial.shortened(_ROUGH)
    rough = replace(rough, demands=rough.demands[members])
    spread = scales.order_spread + scales.safety / 4 + 0.5
    batches_or_gains = (
        scales.batch * np.array([0.5, 1]) if scales.orders_in_batches else [0.3, 0.6, 1]
    )
    safety_stocks = spread * np.array([-1, 0, 1, 2])
    grid = np.array(list(itertools.product(safety_stocks, batches_or_gains, [0.95])))
    start = grid[rough.best(scales.on_projection(grid), projects=True)[0]]
    steps = np.array([spread / 2, -start[1] / 3, -0.08])

    def loss(move: FloatArray) -> float:
        return -rough.best(scales.on_projection(start + move[None] * steps), projects=True)[1]

    limits = {"maxfev": 50, "xatol": 0.05, "fatol": np.inf, "initial_simplex": np.eye(4, 3, -1)}
    found = optimize.minimize(loss, np.zeros(3), method="Nelder-Mead", options=limits)
    return scales.rule(scales.on_projection(start + found.x[None] * steps)[0], projects=True)


def _worst_on_either_side(trial: Trial, rule: Rule) -> IntArray:
    """Find a rule's worst member with less mean demand than member 0, and its worst of the rest."""
    means = trial.demands.mean(axis=(1, 2))
    by_value = np.argsort(trial.shortened(_ROUGH).by_member(rule), kind="stable")
    _, firsts = np.unique(means[by_value] < means[0], return_index=True)
    return by_value[firsts]


def _with_a_level_for_each_review(trial: Trial, scales: Scales, rule: Rule) -> Rule:
    """Tune the level of each review period in turn, halving the step size after each pass."""
    table, score = rule.table, trial.score(rule)
    places = range(0, trial.inventory.cycle, trial.inventory.review_period)
    for share in 1, 1 / 2, 1 / 4, 1 / 8:
        step = max(round(share * scales.order_spread), 1)
        for place in places:
            near = np.array([table, table])
            near[:, place, [LEVEL, REORDER_POINT]] += [[-step], [step]]
            winner, found = trial.best(near, rule.projects, score)
            if found > score:
                table, score = near[winner], found
    return scales.rule(table, rule.projects)
