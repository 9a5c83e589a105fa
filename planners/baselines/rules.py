"""The classical ordering rules, tuned exactly for one parameter."""

import functools
import itertools
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from planners.evaluation.exact import as_laws, evaluate
from planners.plans.observations import StatePolicy, read_states
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.mdp import MDP
from prmdp_gym.problems.inventory import Newsvendor

_EXHAUSTIVE = 600_000  # candidate rules times states


@dataclass(frozen=True, eq=False)
class OrderRule(StatePolicy):
    """Order up to `level` when the stock, with what is on its way, is `reorder_point` or less.

    Attributes:
        reorder_point: The s of (s, S). It is `level - 1` for a base-stock rule.
        level: The S of (s, S).
        value: The rule's value from the start, for the parameter and criterion of its tuning.
        exhaustive: False if there were too many rules to try all, and this is a local best.
        seconds: The time that the search took.
        actions: (states,), the order in each state.
        features: The model's, by which `predict` knows the observations of BoxObservation.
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
        """The order for each observation, which is read as `Plan.predict` reads it."""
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

    `discount` and `average` are as for `evaluate`.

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
    return _best(mdp, theta, discount, average, batches=False)


def best_reorder_point(
    mdp: MDP, theta: Any, *, discount: float | None = None, average: bool = False
) -> OrderRule:
    """The best (s, S) rule, for a parameter or an Estimate.

    `discount` and `average` are as for `evaluate`.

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
    return _best(mdp, theta, discount, average, batches=True)


def _best(mdp: MDP, theta: Any, discount: float | None, average: bool, batches: bool) -> OrderRule:
    if not isinstance(mdp, Newsvendor):
        raise ValueError(f"mdp must be a model made by newsvendor, got {mdp!r}")
    began, law, position = time.perf_counter(), as_laws(mdp, theta)[0][0], mdp.position
    top = int(position.max()) + mdp.n_actions - 1

    def orders(point: int, level: int) -> IntArray:
        wanted = np.where(position <= point, np.minimum(level - position, mdp.n_actions - 1), 0)
        return mdp.played[np.arange(mdp.n_states), wanted]

    @functools.cache
    def value(rule: tuple[int, int]) -> float:
        return float(
            mdp.initial @ evaluate(mdp, orders(*rule), law, discount=discount, average=average)
        )

    def climb(rule: tuple[int, int], moves: list[tuple[int, int]]) -> tuple[int, int]:
        """Local search, with steps that halve."""
        for step in 2 ** np.arange(top.bit_length())[::-1]:
            while True:
                near = [
                    (int(rule[0] + step * down), int(rule[1] + step * up)) for down, up in moves
                ]
                best = max([rule, *(r for r in near if -1 <= r[0] < r[1] <= top)], key=value)
                if best == rule:
                    break
                rule = best
        return rule

    rules = [(level - 1, level) for level in range(top + 1)]
    exhaustive = len(rules) ** (1 + batches) / (1 + batches) * (mdp.n_states + 20) <= _EXHAUSTIVE
    if exhaustive:
        rules += [rule for rule in itertools.combinations(range(top + 1), 2) if batches]
        best = max(rules, key=lambda rule: round(value(rule), 9))  # the simplest among equals
    else:
        best = climb(rules[0], [(1, 1), (-1, -1)])
        if batches:
            coarse = itertools.combinations(range(0, top + 1, top // 8 + 1), 2)
            best = climb(
                max([best, *coarse], key=value), [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
            )
    earned, seconds = value(best), time.perf_counter() - began
    return OrderRule(*best, earned, exhaustive, seconds, orders(*best), mdp.features)
