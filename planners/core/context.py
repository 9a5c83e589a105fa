"""The context of a solve, which every Bellman operator shares."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from planners.kernels import jit, tables
from prmdp_gym import Inventory, checks
from prmdp_gym.arrays import FloatArray, IntArray, extremes
from prmdp_gym.models.mdp import MDP

SINGLE_ENV = "pass a single env with the same wrappers, made by gym.make and not gym.make_vec"

EPSILON = float(np.finfo(float).eps)
CALL_COST = 4000  # nanoseconds to call a kernel or a few NumPy functions


@dataclass
class WorkMeter:
    """Adds up estimated costs, in nanoseconds. No clock is read, so the total is reproducible."""

    total: float = 0.0


@dataclass(eq=False)
class SolverContext:
    """The model and settings of one solve. A set receives this when it builds its nature.

    Attributes:
        mdp: The model. Huge penalties in it may be capped, so take the rewards from here.
        discount: The weight of the next period's values.
        threads: How many threads compiled code may use.
        least_tolerance: The accuracy that the solver requests in its final updates.
        notes: Messages for the user about the result. `note` adds to them.
        anchored: Whether some value is fixed at 0, so that no constant may be added to the others.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> context = planners.SolverContext(mdp, discount=0.9, threads=1, least_tolerance=1e-9)
        >>> context.note("The rates were rounded.")
        >>> context.notes
        ['The rates were rounded.']
    """

    mdp: MDP
    discount: float
    threads: int
    least_tolerance: float
    notes: list[str] = field(default_factory=list)
    anchored: bool = False
    _work: WorkMeter = field(default_factory=WorkMeter, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        self.anchored |= self.mdp.ends is not None

    @property
    def finest(self) -> float:
        """A read-only alias of `least_tolerance`."""
        return self.least_tolerance

    def note(self, text: str) -> None:
        """Record something that the user should know about the result."""
        if text not in self.notes:
            self.notes.append(text)

    @cached_property
    def layout(self) -> tables.Layout:
        """The model's arrays, in the form that kernels take."""
        return tables.layout_of(self.mdp)

    def future(self, values: FloatArray) -> FloatArray:
        """The discounted values, with a 0 appended for the end of an episode."""
        future = np.zeros(len(values) + 1)
        np.multiply(values, self.discount, out=future[:-1])
        return future

    def scale(self, values: FloatArray) -> float:
        """A bound on the size of any payoff: a reward plus the discounted value that follows."""
        low, high = extremes(values)
        return self.mdp.reward_scale + self.discount * max(-low, high) + 1e-200

    @property
    def relative_rounding(self) -> float:
        """The allowance for rounding in one update, as a share of the payoffs' `scale`."""
        return 8 * math.sqrt(self.mdp.width) * EPSILON

    def rounding(self, values: FloatArray) -> float:
        """The allowance for rounding in one update of `values`."""
        return self.relative_rounding * self.scale(values)

    def attainable_accuracy(self, values: FloatArray) -> float:
        """`least_tolerance`, or the rounding error of an update of `values` if that is larger."""
        return max(self.least_tolerance, 8 * EPSILON * self.scale(values))

    def run(self, kernel: Callable[..., None], count: int, cost: float, *args: Any) -> None:
        """Call a kernel on `count` items of about `cost` nanoseconds each, on all threads."""
        self._work.total += count * cost + CALL_COST
        jit.run(kernel, count, cost, self.threads, *args)

    def greedy(
        self, of_pair: IntArray, payoffs: FloatArray, layout: tables.Layout | None = None
    ) -> tuple[FloatArray, IntArray]:
        """Each state's best value and action, where Q = action reward + `payoffs[of_pair]`."""
        states, actions = of_pair.shape
        values, chosen = np.empty(states), np.empty(states, np.int64)
        self.run(
            tables.greedy, states, actions, layout or self.layout, of_pair, payoffs, values, chosen
        )
        return values, chosen


def check_model(mdp: object) -> MDP:
    """Return `mdp`, or raise ValueError if it is not a model with tables."""
    if isinstance(mdp, Inventory):
        raise ValueError(
            "this needs tables, and an Inventory has none. planners.search plans for it, and "
            "planners.rollout judges a policy on it; prmdp_gym.newsvendor tabulates a small one"
        )
    if not isinstance(mdp, MDP):
        raise ValueError(f"mdp must be a ParametricMDP or a TabularMDP, got {mdp!r}; {_hint(mdp)}")
    return mdp


def _hint(given: object) -> str:
    """Suggest what to pass instead of `given`, which is not a model."""
    if isinstance(given, gym.vector.VectorEnv):
        return f"for compare, rollout and policy_table, {SINGLE_ENV}"
    if not isinstance(given, gym.Env):
        return "an environment's model is env.unwrapped.mdp"
    if hasattr(given.unwrapped, "inventory"):
        return (
            "an Inventory has no tables. planners.rollout(env, policy) simulates a policy through "
            "the wrappers, and planners.compare takes env.unwrapped.inventory, without them"
        )
    has_model = hasattr(given.unwrapped, "mdp")
    return (
        f"pass {'env.unwrapped.mdp' if has_model else 'TabularMDP.from_gymnasium(env)'}. To keep "
        "an agent's wrappers, pass planners.policy_table(agent, env) as the policy, with "
        "deterministic=False for a function that returns probabilities"
    )


def check_threads(threads: int | None) -> int:
    """The number of threads to use. None means all available cores."""
    return jit.default_threads() if threads is None else checks.integer("threads", threads, 1, 1024)
