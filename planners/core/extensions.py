"""Wrappers that validate the results of a user's backend or nature."""

import sys

import numpy as np

from planners.chains.chain import chain_of
from planners.core.backend import Backend, SolverBackend, Update
from planners.core.context import SolverContext
from planners.core.nature import BestResponse, Nature
from planners.core.policy_tables import check_table
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law


def is_ours(thing: object) -> bool:
    """Whether an object's class is part of this library."""
    kind = type(thing)
    if not kind.__module__.startswith("planners."):
        return False
    # A class defined in a doctest also has a `planners` module name, but is not in that module.
    return getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind


class CheckedBackend(SolverBackend):
    """Wraps a user's backend. The solver certifies its policy and ignores `certified`."""

    def __init__(self, backend: Backend, context: SolverContext) -> None:
        self._backend = backend
        self._mdp = context.mdp
        _keep_terminal_states_at_zero(context)

    def update(self, values: FloatArray, accuracy: float) -> Update:
        update = Update(*self._backend.update(values.copy(), accuracy))
        if update.law is not None:
            _check_is_function("an Update", update.law)
        return update._replace(
            values=_checked_like(values, "a backend's values", update.values),
            policy=check_table(self._mdp, update.policy),
            certified=False,
            costly=True,
        )


class CheckedNature:
    """Wraps a user's nature, and checks its lower bound against the member that it returns.

    The check can catch a wrong bound, but cannot prove a bound correct.
    """

    def __init__(self, nature: Nature, context: SolverContext) -> None:
        self._nature, self._context = nature, context
        _keep_terminal_states_at_zero(context)
        context.note(f"The guarantee rests on the lower bounds of {type(nature).__name__}.")

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        context, name = self._context, type(self._nature).__name__
        given = self._nature.best_response(values.copy(), policy.copy(), accuracy, node_limit)
        response = BestResponse(*given)
        lower = _checked_like(values, f"the lower bound of {name}", response.lower)
        _check_is_function(f"the BestResponse of {name}", response.law)
        law = response.law()
        if not isinstance(law, Law):
            raise ValueError(f"the member of {name} must be a Law, as from mdp.law, got {law!r}")
        law = law.on(context.mdp)
        rewards, (transitions, _) = chain_of(law, policy)
        attained = rewards + context.discount * (transitions @ values)
        rounding = context.rounding(values)
        # The user's code may value a terminal state at exactly 0, while ours has rounding error.
        excess = np.where(context.mdp.terminal, 0.0, lower - attained)
        if excess.max() > 1000 * rounding:
            state = context.mdp.states[int(excess.argmax())]
            raise ValueError(
                f"the lower bound of {name} is wrong: in state {state!r} it exceeds the value "
                f"under its own member by {excess.max():.3g}"
            )
        error = checks.number(f"the error of {name}", response.error, low=0) + rounding
        return BestResponse(np.minimum(lower, attained) - rounding, attained, error, lambda: law)


def _keep_terminal_states_at_zero(context: SolverContext) -> None:
    """Stop the solver from shifting values, as user code may take terminal states to be worth 0."""
    if context.mdp.terminal.any():
        context.anchored = True


def _check_is_function(owner: str, law: object) -> None:
    if not callable(law):
        raise ValueError(
            f"the `law` of {owner} must be a function that returns a Law, got a "
            f"{type(law).__name__}; write law=lambda: member"
        )


def _checked_like(values: FloatArray, name: str, given: object) -> FloatArray:
    """A copy of `given`, if it is an array of numbers with the shape of `values`."""
    return checks.shaped(name, checks.floats(name, given), values.shape).copy()
