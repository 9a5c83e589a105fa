"""What every Bellman operator needs to know, and what it returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from planners.kernels import jit, tables
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray, frozen
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

EPSILON = float(np.finfo(float).eps)


class Update(NamedTuple):
    """The result of one Bellman update. Its arrays may be reused by the next one.

    Attributes:
        values: (states,), the new values.
        policy: (states, actions), action probabilities that attain them.
        error: A bound on how far `values` is from the exact update.
        law: Gives nature's choice in this update. With it, slow problems get Newton steps.
        certified: Whether `values - error` is proven for `policy` over the whole set, with `law`
            as its worst case. Otherwise the guarantee is worked out afterwards.
        costly: Whether an update takes much longer than a linear solve, so that Newton steps
            pay from the start.
    """

    values: FloatArray
    policy: FloatArray
    error: float = 0.0
    law: Callable[[], Law] | None = None
    certified: bool = False
    costly: bool = False


@dataclass(eq=False)
class SolverContext:
    """A model and a discount, in the form that kernels take."""

    mdp: MDP
    discount: float
    threads: int
    least_tolerance: float  # the accuracy that the last updates will be asked for
    notes: list[str] = field(default_factory=list)
    _scaled: FloatArray | None = None

    @cached_property
    def layout(self) -> tables.Layout:
        return layout_of(self.mdp)

    def future(self, values: FloatArray) -> FloatArray:
        """Discounted values, and then the 0 that follows the end of an episode."""
        future = np.zeros(len(values) + 1)
        np.multiply(values, self.discount, out=future[:-1])
        return future

    def scale(self, values: FloatArray) -> float:
        """A bound on the size of any payoff."""
        if values is not self._scaled:  # asked several times in each sweep
            self._scaled = values
            self._scale = self.mdp.reward_scale + self.discount * float(np.abs(values).max())
        return self._scale + 1e-200

    def rounding(self, values: FloatArray) -> float:
        """The allowance for rounding in one update."""
        return 8 * math.sqrt(self.mdp.width) * EPSILON * self.scale(values)

    def run(self, kernel: Callable[..., None], count: int, cost: float, *args: Any) -> None:
        jit.run(kernel, count, cost, self.threads, *args)

    def greedy(self, of_pair: IntArray, worth: FloatArray) -> tuple[FloatArray, IntArray]:
        """Each state's best value and action; see `tables.greedy`."""
        states, actions = of_pair.shape
        values, chosen = np.empty(states), np.empty(states, np.int64)
        self.run(tables.greedy, states, actions, self.layout, of_pair, worth, values, chosen)
        return values, chosen

    def note(self, text: str) -> None:
        """Record something that the user should know about the result."""
        if text not in self.notes:
            self.notes.append(text)


def layout_of(mdp: MDP) -> tables.Layout:
    successors = mdp.next_state
    if mdp.ends is not None:
        successors = frozen(np.where(mdp.ends, mdp.n_states, successors), np.int32)
    by_pair = mdp.allowed, mdp.action_reward, mdp.post_state
    return tables.Layout(*by_pair, mdp.row_start, successors, mdp.outcome_reward, mdp.tail_reward)


class OneHot:
    """A reusable policy table for deterministic choices."""

    def __init__(self, mdp: MDP) -> None:
        self._table = np.zeros(mdp.allowed.shape)
        self._states = np.arange(mdp.n_states)
        self._actions: IntArray = np.zeros(mdp.n_states, np.int64)

    def __call__(self, actions: IntArray) -> FloatArray:
        self._table[self._states, self._actions] = 0
        self._table[self._states, actions] = 1
        self._actions = actions
        return self._table


def check_model(mdp: object) -> MDP:
    if not isinstance(mdp, MDP):
        raise ValueError(
            f"mdp must be a ParametricMDP or a TabularMDP, such as env.unwrapped.mdp, got {mdp!r}"
        )
    return mdp


def check_discount(discount: float, horizon: int | None) -> float:
    discount = checks.number("discount", discount)
    if horizon is not None:
        return checks.number("discount", discount, 0, 1)
    if not 0 <= discount < 1:
        hint = "; pass horizon= for an undiscounted problem" if discount == 1 else ""
        raise ValueError(f"discount must be in [0, 1), got {discount}{hint}")
    return discount


def check_threads(threads: int | None) -> int:
    return jit.default_threads() if threads is None else checks.integer("threads", threads, 1, 1024)
