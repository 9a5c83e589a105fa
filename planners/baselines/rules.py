"""The classical ordering rules, tuned exactly for one parameter."""

import functools
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from planners.core.context import check_model
from planners.evaluation.exact import as_laws, optimum
from planners.plans.observations import StatePolicy, read_states
from planners.solver.criteria import criterion_for
from planners.solver.criterion import Criterion
from prmdp_gym import Law, ParametricMDP
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.mdp import MDP
from prmdp_gym.problems.inventory import InventoryMDP

_EXHAUSTIVE = 600_000  # candidate rules times states

_Rule = tuple[int, int]  # the reorder point and the level
_TOGETHER = [(1, 1), (-1, -1)]  # the moves of a base-stock rule
_APART = [(down, up) for down in (-1, 0, 1) for up in (-1, 0, 1)]


@dataclass(frozen=True, eq=False)
class OrderRule(StatePolicy):
    """Order up to `level` when the stock, including what is on order, is `reorder_point` or less.

    Backlogged demand counts as negative stock, so with a backlog either number may be below 0.

    Attributes:
        reorder_point: The s of (s, S). It is `level - 1` for a base-stock rule.
        level: The S of (s, S).
        value: The value from the initial state, under the parameter and criterion that the rule was
            tuned for.
        exhaustive: False if there were too many rules to try all, and this is a local optimum.
        seconds: The time that the search took.
        actions: (states,), the order in each state.
        features: The model's features, so that `predict` can read BoxObservation's output.
    """

    reorder_point: int
    level: int
    value: float
    exhaustive: bool
    seconds: float
    actions: IntArray
    features: FloatArray | None = None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The order for each observation. Observations are interpreted as in `Plan.predict`."""
        states = read_states(observation, len(self.actions), lambda: self.features, episode_start)
        return np.asarray(self.actions[states]), state

    def __repr__(self) -> str:
        search = "" if self.exhaustive else ", a local best"
        rule = f"at {self.reorder_point} or less, order up to {self.level}"
        return f"OrderRule({rule}; value {self.value:.6g}{search})"


def best_base_stock(
    mdp: MDP, theta: Any, *, discount: float | None = None, average: bool = False
) -> OrderRule:
    """The best rule that always orders up to one level, for a parameter or an Estimate.

    `theta` is None for a known demand. `discount` and `average` are as for `evaluate`.

    Returns:
        The rule, with its value.

    Raises:
        ValueError: If the model is not a newsvendor, or another argument is invalid.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, stockout_cost=0)
        >>> planners.baselines.best_base_stock(mdp, 1.0, discount=0.9).level  # demand is always 4
        4
    """
    return best_rule(mdp, theta, criterion_for(None, discount, average=average), batches=False)


def best_reorder_point(
    mdp: MDP, theta: Any, *, discount: float | None = None, average: bool = False
) -> OrderRule:
    """The best (s, S) rule, for a parameter or an Estimate.

    `theta` is None for a known demand. `discount` and `average` are as for `evaluate`.

    Returns:
        The rule, with its value.

    Raises:
        ValueError: If the model is not a newsvendor, or another argument is invalid.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(12, "poisson", order_cost=10)
        >>> rule = planners.baselines.best_reorder_point(mdp, 2.0, discount=0.9)
        >>> rule.level - rule.reorder_point > 1  # it orders in batches
        True
    """
    return best_rule(mdp, theta, criterion_for(None, discount, average=average), batches=True)


def best_rule(mdp: MDP, theta: Any, criterion: Criterion, batches: bool) -> OrderRule:
    """The best (s, S) rule if `batches`, and otherwise the best base-stock rule."""
    began, mdp = time.perf_counter(), check_model(mdp)
    if not isinstance(mdp, InventoryMDP):
        raise ValueError(f"mdp must be a model made by newsvendor, got {mdp!r}")
    law, levels = as_laws(mdp, theta)[0][0], _levels(mdp)

    @functools.cache
    def value(rule: _Rule) -> float:
        table = np.zeros((1, *mdp.allowed.shape))
        table[0, np.arange(mdp.n_states), _orders(mdp, rule)] = 1
        return float(mdp.initial @ criterion.evaluate(table, [law]))

    def score(rule: _Rule) -> float:
        return round(value(rule), 9)  # so that `max` keeps the first among equals

    count = len(levels) ** 2 / 2 if batches else len(levels)
    exhaustive = count * (mdp.n_states + 20) <= _EXHAUSTIVE
    if exhaustive:
        best = max(_rules(levels, batches), key=score)
    else:
        coarse = levels[:: len(levels) // 8 + 1]
        best = _climb(max(_rules(coarse, False), key=score), _TOGETHER, levels, score)
        if batches:
            starts = [max([best, *_rules(coarse, True)], key=score)]
            starts += _like_the_optimum(mdp, law, criterion, levels)
            best = max((_climb(start, _APART, levels, score) for start in starts), key=score)
    earned, seconds = value(best), time.perf_counter() - began
    return OrderRule(*best, earned, exhaustive, seconds, _orders(mdp, best), mdp.features)


def _levels(mdp: InventoryMDP) -> range:
    """The levels worth trying. The lowest equals a full backlog, so that rule never orders."""
    top = int(mdp.position.max()) + mdp.n_actions - 1
    if not mdp.inventory.lead_time:  # what is ordered beyond the capacity is lost at once
        top = min(top, int(mdp.inventory.shop.capacity))
    return range(int(mdp.position.min()), top + 1)


def _rules(levels: range, batches: bool) -> list[_Rule]:
    """The base-stock rules on these levels, and then any that order in batches."""
    rules = [(level - 1, level) for level in levels]
    return [*rules, *itertools.combinations(levels, 2)] if batches else rules


def _orders(mdp: InventoryMDP, rule: _Rule) -> IntArray:
    """(states,): what a rule orders."""
    point, level = rule
    up_to_level = np.minimum(level - mdp.position, mdp.n_actions - 1)
    return mdp.played[np.arange(mdp.n_states), np.where(mdp.position <= point, up_to_level, 0)]


def _climb(
    rule: _Rule, moves: list[_Rule], levels: range, score: Callable[[_Rule], float]
) -> _Rule:
    """Improve a rule by local search, halving the step size after each stage."""
    for power in reversed(range(len(levels).bit_length())):
        while True:
            near = [(rule[0] + down * 2**power, rule[1] + up * 2**power) for down, up in moves]
            valid = [
                other for other in near if levels.start - 1 <= other[0] < other[1] < levels.stop
            ]
            best = max([rule, *valid], key=score)
            if best == rule:
                break
            rule = best
    return rule


def _like_the_optimum(
    mdp: InventoryMDP, law: Law, criterion: Criterion, levels: range
) -> list[_Rule]:
    """Derive a starting rule for the local search from the optimal policy, if possible.

    The rule matches the optimal policy at the highest inventory position where that policy orders.
    An (s, S) rule's value has a peak near each multiple of the mean demand, so a local search can
    end on the wrong peak. This start is on the right peak whenever the optimal policy is an (s, S)
    rule.
    """
    if law.theta is None and isinstance(mdp, ParametricMDP):
        return []
    orders = optimum(mdp, law.theta, criterion).policy.argmax(axis=1)
    ordering = np.flatnonzero((orders > 0) & (mdp.position < levels[-1]))
    if not len(ordering):
        return []
    state = ordering[mdp.position[ordering].argmax()]
    point = int(mdp.position[state])
    return [(point, min(point + int(orders[state]), levels[-1]))]
