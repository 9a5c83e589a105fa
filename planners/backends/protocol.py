"""What value iteration asks of a backend, and what a backend is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from planners.nature.protocol import Nature
from planners.solver.context import SolverContext, Update
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.mdp import MDP


@dataclass(frozen=True)
class Problem:
    """What `solve` hands to the function or class that makes a backend.

    A user's backend needs only `mdp`, `ambiguity` and `discount`.
    """

    mdp: MDP
    ambiguity: Any
    discount: float
    grid: int
    solver: str | None
    context: SolverContext
    nature: Nature


class Backend(Protocol):
    """One Bellman update. Pass `solve` a class or a function that makes one from a `Problem`."""

    def update(self, values: FloatArray, accuracy: float) -> Update:
        """Update `values`, aiming at an error of at most `accuracy`."""


BackendFactory = Callable[[Problem], Backend]
