"""What `solve` and the evaluation functions ask of a criterion."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from planners.core.backend import SolverBackend
from planners.core.context import SolverContext
from planners.core.nature import Nature
from planners.sets.protocol import AmbiguitySet
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_SOLVE_ROUNDING = 100  # how many times the rounding of one update may count in a linear solve


class SolverTask(NamedTuple):
    """One run of the solver: against which nature, how accurately, and with what limits."""

    context: SolverContext
    ambiguity: AmbiguitySet
    nature: Nature
    tol: float
    node_limit: int  # for the branch and bound of a state's best response
    say: Callable[[str], None]  # shows a line of progress


class Certificate(NamedTuple):
    """A proven lower bound on a policy's value over a set, and the member that comes closest."""

    guarantee: FloatArray  # (states,)
    worst_laws: tuple[Law, ...]  # one for each period, or one for all


class Solution(NamedTuple):
    """A policy, with its values and its certificate."""

    values: FloatArray  # (states,)
    policy: FloatArray  # (states, actions), after an axis for the period if there is a horizon
    certificate: Certificate
    iterations: int
    error_bound: float
    error_weight: float  # how many times the error of one update counts in `error_bound`
    iterate: FloatArray  # (states,): the values that were updated last, which set the rounding
    exhausted: bool = False  # whether it stopped at the limit of iterations
    has_open_bounds: bool = False  # whether `error_bound` is a gap between two separate bounds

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


class Criterion(Protocol):
    """How rewards add up over time. It supplies the stopping rule and the certificate.

    A policy is given as `tables`: (periods, states, actions), with one period if it is stationary.
    """

    @property
    def discount(self) -> float:
        """The weight of the next period's values in a Bellman update."""

    @property
    def horizon(self) -> int | None:
        """The number of periods, if there is a last one."""

    @property
    def terminal_values(self) -> FloatArray | None:
        """(states,): what is earned when the horizon ends."""

    @property
    def average(self) -> bool:
        """Whether values are rewards a period, and not sums."""

    @property
    def error_weight(self) -> float:
        """How many times the error of one Bellman update counts in the values."""

    @property
    def periods_to_simulate(self) -> int:
        """The most periods that count in an episode of a rollout."""

    def notes(self, mdp: MDP) -> list[str]:
        """What a user should know of how this criterion reads the model."""

    def optimise(
        self, task: SolverTask, backend: SolverBackend, start: FloatArray, max_iterations: int
    ) -> Solution:
        """Apply the backend's updates, from the values `start`, and certify the policy found."""

    def certify(self, task: SolverTask, tables: FloatArray) -> Certificate:
        """Bound a given policy's worst case."""

    def evaluate(self, tables: FloatArray, laws: Sequence[Law]) -> FloatArray:
        """(states,): a policy's exact value under a law for each period, or one for all."""


def in_period(by_period: Any, period: int) -> Any:
    """A period's entry of a sequence that has one for each period, or one for all."""
    return by_period[period if len(by_period) > 1 else 0]
