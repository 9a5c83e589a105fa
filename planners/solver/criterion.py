"""The interface that `solve` and the evaluation functions use for every criterion."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from planners.core.backend import SolverBackend
from planners.core.context import SolverContext
from planners.core.nature import Nature
from planners.core.schedule import Schedule
from planners.sets.protocol import AmbiguitySet
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.structure import Structure

_SOLVE_ROUNDING = 100  # the error of a linear solve, in units of one update's rounding error


class SolverTask(NamedTuple):
    """The inputs of one solver run: the adversary, the tolerance and the limits."""

    context: SolverContext
    ambiguity: AmbiguitySet
    nature: Nature
    tol: float
    node_limit: int  # for the branch and bound of a state's best response
    say: Callable[[str], None]  # shows a line of progress


class Certificate(NamedTuple):
    """A proven lower bound on a policy's value over a set, and the worst member found."""

    guarantee: FloatArray  # (states,)
    worst_laws: tuple[Law, ...]  # one per period, or a single law for all periods


class Solution(NamedTuple):
    """A policy, with its values and its certificate."""

    values: FloatArray  # (states,)
    policy: FloatArray  # (states, actions), or (periods, states, actions) with a horizon
    certificate: Certificate
    iterations: int
    error_bound: float
    error_weight: float  # how many times the error of one update counts in `error_bound`
    iterate: FloatArray  # (states,): the input of the last update, which sets the rounding error
    exhausted: bool = False  # whether it stopped at the limit of iterations
    has_open_bounds: bool = False  # whether `error_bound` is a gap between two separate bounds
    is_exact: bool = False  # whether that gap is known to be only rounding error

    @classmethod
    def between(
        cls,
        values: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
        policy: FloatArray,
        certificate: Certificate,
        iterations: int,
        exhausted: bool,
    ) -> "Solution":
        """A solution whose optimum is proven to lie between `lower` and `upper`."""
        values = np.maximum(np.minimum(values, upper), lower)
        error = float(np.maximum(upper - values, values - lower).max())
        found = cls(values, policy, certificate, iterations, error, _SOLVE_ROUNDING, values)
        return found._replace(exhausted=exhausted, has_open_bounds=True)


class Criterion(ABC):
    """How rewards add up over time. It supplies the stopping rule and the certificate.

    A policy is given as `tables`: (periods, states, actions), with one period if it is stationary.

    Attributes:
        discount: The weight of the next period's values in a Bellman update.
        horizon: The number of periods, if there is a last one.
        terminal_values: (states,), the reward received when the horizon ends.
        average: Whether values are rewards per period. Results report it; do not branch on it.
        accuracy_margin: The total error of the updates must be below `tol` divided by this.
    """

    discount: float
    horizon: int | None
    terminal_values: FloatArray | None
    average: bool
    accuracy_margin = 16

    @property
    @abstractmethod
    def error_weight(self) -> float:
        """How many times the error of one Bellman update counts in the values."""

    def notes(self, mdp: MDP) -> list[str]:
        """Notes for the user on how this criterion interprets the model."""
        return []

    @abstractmethod
    def optimise(
        self, task: SolverTask, backend: SolverBackend, start: FloatArray, max_iterations: int
    ) -> Solution:
        """Apply the backend's updates, from the values `start`, and certify the policy found."""

    @abstractmethod
    def certify(self, task: SolverTask, tables: FloatArray) -> Certificate:
        """Bound a given policy's worst case."""

    @abstractmethod
    def evaluate(self, tables: FloatArray, laws: Sequence[Law]) -> FloatArray:
        """(states,): a policy's exact value, given one law per period or a single law."""

    @abstractmethod
    def schedule(self, counted: int, warm_up: int, tail: float) -> Schedule:
        """Choose which periods to simulate, so that the mean return estimates a policy's value.

        A long-run average counts `counted` periods after `warm_up`. A discounted sum stops when
        the remaining periods have the weight `tail`. Each criterion ignores what it does not need.
        """

    def value_from_start(self, tables: FloatArray, law: Law) -> float:
        """A policy's exact value from the initial distribution, or NaN if it is not finite."""
        return initial_value(law.mdp, self.evaluate(tables, [law]))

    def check_episodes_can_end(self, mdp: MDP, starts: BoolArray) -> None:  # noqa: B027
        """Raise EndlessError if episodes must end, and no policy ends them from one of `starts`."""

    def finished_states(self, mdp: MDP, policy: FloatArray | None, law: Law | None) -> BoolArray:
        """(states,): where a simulation may stop early. None means any policy, or any law."""
        return np.zeros(mdp.n_states, bool)


def initial_value(mdp: Structure, values: FloatArray) -> float:
    """The mean of `values` over the initial distribution, or NaN if it is not finite."""
    values = np.where(mdp.initial > 0, values, 0.0)
    return float(mdp.initial @ values) if np.isfinite(values).all() else np.nan


def in_period(by_period: Any, period: int) -> Any:
    """The entry for `period`, from a sequence with one entry per period or a single shared one."""
    return by_period[period if len(by_period) > 1 else 0]
