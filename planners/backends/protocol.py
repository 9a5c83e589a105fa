"""What value iteration asks of a backend, and what a backend is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from planners.nature.protocol import Nature
from planners.solver.context import SolverContext
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP


@dataclass(frozen=True)
class Problem:
    """What `solve` hands to the function or class that makes a backend.

    Attributes:
        mdp: The model.
        ambiguity: The set, the Estimate or the None that `solve` was given. With a caution below 1,
            it is the shrunk set.
        discount: The weight of the next period's values.
        grid: The argument of `solve`.
        solver: Likewise.
        context: The solver's context, which takes notes for the Plan.
        nature: The set's nature, which gives the worst case of any policy.
    """

    mdp: MDP
    ambiguity: Any
    discount: float
    grid: int
    solver: str | None
    context: SolverContext
    nature: Nature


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

    Example:
        >>> import numpy as np, planners
        >>> action_values = np.array([[1.0, 3.0], [2.0, 0.0]])
        >>> planners.Update(action_values.max(axis=1), action_values.argmax(axis=1)).values
        array([3., 2.])
    """

    values: FloatArray
    policy: FloatArray
    error: float = 0.0
    law: Callable[[], Law] | None = None
    certified: bool = False
    costly: bool = False


class Backend(Protocol):
    """One Bellman update. Pass `solve` a class or a function that makes one from a `Problem`."""

    def update(self, values: FloatArray, accuracy: float) -> Update:
        """Update `values`, aiming at an error of at most `accuracy`."""


BackendFactory = Callable[[Problem], Backend]
