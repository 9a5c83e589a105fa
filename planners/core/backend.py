"""The backend protocol: the problem that a backend receives, and the update that it returns."""

from abc import ABC
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from planners.core.context import SolverContext
from planners.core.nature import Nature
from planners.kernels.chains import PackedChain
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

AnyNature = TypeVar("AnyNature")


@dataclass(frozen=True)
class Problem:
    """What `solve` hands to the function or class that makes a backend.

    Attributes:
        mdp: The model.
        ambiguity: The `ambiguity` argument of `solve`: a set, an Estimate or None. With a caution
            below 1, it is the shrunk set.
        discount: The weight of the next period's values.
        grid: The `grid` that `solve` was given.
        solver: The `solver` that `solve` was given.
        context: The solver's context, which collects notes for the Plan.
        nature: The set's nature, which gives the worst case of any policy.

    Example:
        >>> import planners, prmdp_gym
        >>> def announced(problem):
        ...     print(problem.mdp.n_states, "states, discount", problem.discount)
        ...     return problem.ambiguity.backends(problem.mdp)["pbs"](problem)
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(2.0, n=20))
        >>> plan = planners.solve(mdp, ambiguity, discount=0.9, method=announced)
        5 states, discount 0.9
    """

    mdp: MDP
    ambiguity: Any
    discount: float
    grid: int
    solver: str | None
    context: SolverContext
    nature: Nature

    @property
    def setting(self) -> SolverContext:
        """A read-only alias of `context`."""
        return self.context


class Update(NamedTuple):
    """The result of one Bellman update. Its arrays may be reused by the next one.

    Attributes:
        values: (states,), the new values.
        policy: (states, actions), action probabilities that attain them.
        error: A bound on how far `values` is from the exact update.
        law: Returns nature's choice in this update. It enables Newton steps on slow problems.
        certified: Whether `values - error` is proven for `policy` over the whole set, with `law`
            as its worst case. Otherwise the guarantee is computed afterwards.
        costly: Whether an update takes much longer than a linear solve, so that Newton steps
            are worthwhile from the start.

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
    """One Bellman update. Pass `solve` a class or a function that makes one from a `Problem`.

    Example:
        >>> import planners, prmdp_gym
        >>> class Ordinary:
        ...     def __init__(self, problem):
        ...         self.law, self.discount = problem.mdp.law(), problem.discount
        ...     def update(self, values, accuracy):
        ...         each = self.law.action_values(values, self.discount)
        ...         return planners.Update(each.max(axis=1), each.argmax(axis=1))
        >>> mdp = prmdp_gym.TabularMDP([[[1.0], [1.0]]], rewards=[[1, 2]])
        >>> planners.solve(mdp, discount=0.5, method=Ordinary).values.round(4)
        array([4.])
    """

    def update(self, values: FloatArray, accuracy: float) -> Update:
        """Apply the Bellman operator to `values`.

        The values need not be near the answer. The solver may shift them all by a constant, which
        changes no policy and keeps rounding small, so the update must hold for values of any sign.
        The exception is a user's backend on a model with terminal states: values are not shifted,
        and terminal states have the value 0 or, with a horizon, their `terminal_values`.

        Args:
            values: (states,), the value of each next state.
            accuracy: The error to aim at.

        Returns:
            The new values, and a policy that attains them.
        """


class SolverBackend(Backend, ABC):
    """A backend as the solver uses it: a built-in one, or a user's inside a `CheckedBackend`.

    Attributes:
        chain: The chain of the latest update's policy, if the backend keeps it up to date as it
            sweeps. Otherwise the solver builds the chain when it needs it.
    """

    chain: PackedChain | None = None

    def warm_start(self, limit: int) -> tuple[FloatArray, int] | None:
        """Guess the discounted values in at most `limit` sweeps, if there is a cheap way to.

        Returns the guess and the number of sweeps. No guarantee depends on it.
        """
        return None


class BackendFactory(Protocol):
    """A class or a function that makes a `Backend`, as `solve` takes for `method=`.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(2.0, n=20))
        >>> factory: planners.BackendFactory = ambiguity.backends(mdp)["cs"]
        >>> planners.solve(mdp, ambiguity, discount=0.9, method=factory).converged
        True
    """

    def __call__(self, problem: Problem, /) -> Backend:
        """The backend for one solve."""


def required_nature(problem: Problem, needs: str, *kinds: type[AnyNature]) -> AnyNature:
    """Return the problem's nature, after checking that it is one of `kinds`.

    Raises:
        ValueError: If it is of another kind. `needs` names the required set in the message.
    """
    if not isinstance(problem.nature, kinds):
        raise ValueError(
            f"this backend needs the built-in nature of {needs}, which this "
            f"{type(problem.ambiguity).__name__} does not supply; pass a method from the set's own "
            "`backends`. A set with its own `nature` should take those from AmbiguitySet.backends, "
            "whose 'greedy' needs only a best response"
        )
    return problem.nature
