"""A policy's exact value at a parameter, and its worst case over a set."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from planners.display import progress
from planners.estimation.estimates import Estimate
from planners.nature import nature_for
from planners.plans import plan
from planners.plans.policies import as_tables, periods_of
from planners.sets import AmbiguitySet, DivergenceSet
from planners.solver import linear, penalties
from planners.solver.certificate import certify
from planners.solver.context import SolverContext, check_discount, check_model, check_threads
from planners.solver.terminal_values import check_terminal_values, reading_notes, with_payoffs
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP

_EFFORT = 100_000  # branch-and-bound nodes in a state, times the number of actions squared


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """The worst member of a set for one policy. The true worst value lies between the two arrays.

    Attributes:
        values: (states,), the policy's exact value under the member that was found.
        guarantee: (states,), a proven lower bound on its value under every member.
        theta: (states, actions), that member's parameters, or None for a divergence set.
        horizon: The number of periods, or None. With one, `theta` and `transitions` have a first
            axis for the period.
        notes: Whatever is approximate about this result, in words.
        worst_laws: The member, for each period.
    """

    values: FloatArray
    guarantee: FloatArray
    theta: FloatArray | None
    horizon: int | None
    notes: tuple[str, ...]
    worst_laws: tuple[Law, ...]

    @cached_property
    def transitions(self) -> FloatArray:
        """(states, actions, states): the member's dense table."""
        return plan.transitions(self.worst_laws, self.horizon)

    def __repr__(self) -> str:
        start = self.worst_laws[0].mdp.initial
        summary = f"value {start @ self.values:.6g}, guarantee {start @ self.guarantee:.6g}"
        return "\n  note: ".join([f"WorstCase(from the start: {summary})", *self.notes])


def evaluate(
    mdp: MDP,
    policy: Any,
    theta: Any = None,
    *,
    discount: float,
    horizon: int | None = None,
    terminal_values: ArrayLike | None = None,
) -> FloatArray:
    """(states,): the exact expected discounted reward of a policy.

    Args:
        mdp: The model.
        policy: A Plan; a (states, actions) array of probabilities, or one for each period;
            a (states,) array of actions; or a stable-baselines3 model.
        theta: A parameter, an Estimate or a worst case. By default it is the model's own.
        discount: In [0, 1), or up to 1 with a horizon.
        horizon: The number of periods. By default it is the policy's own, or infinite.
        terminal_values: (states,), earned when the horizon ends, or on reaching a terminal state.
            By default they are those that a Plan was made with, and otherwise 0.
    """
    tables, own = as_tables(check_model(mdp), policy)
    laws, length = as_laws(mdp, theta)
    horizon = periods_of(horizon, own, length)
    final = final_values(mdp, policy, terminal_values, horizon)
    return _value(tables, laws, check_discount(discount, horizon), horizon, final)


def worst_case(
    mdp: MDP,
    policy: Any,
    ambiguity: AmbiguitySet,
    *,
    discount: float,
    horizon: int | None = None,
    terminal_values: ArrayLike | None = None,
    tol: float = 1e-6,
    threads: int | None = None,
) -> WorstCase:
    """The member of a set under which a policy earns least, and a proven lower bound.

    The arguments are those of `evaluate` and `solve`. If the two bounds end further apart than
    `tol`, the result's notes say so.
    """
    tables, own = as_tables(check_model(mdp), policy)
    horizon = periods_of(horizon, own)
    discount, tol = check_discount(discount, horizon), checks.number("tol", tol, low=1e-100)
    final = final_values(mdp, policy, terminal_values, horizon)
    least_tolerance = tol / 16 * (1 - discount if horizon is None else 1 / horizon)
    capped = penalties.capped_for(mdp, tables, least_tolerance)
    context = SolverContext(
        capped, discount, check_threads(threads), least_tolerance, reading_notes(mdp, final)
    )
    nature = nature_for(context, ambiguity)
    node_limit = max(
        _EFFORT // int((tables > 0).sum(axis=2).max()) ** 2 // (1 + mdp.n_states // 50), 1
    )
    with progress.status(None) as say:
        if horizon is None:
            guarantee, law = certify(
                context,
                nature,
                tables[0],
                final,
                node_limit=node_limit,
                good_enough=lambda _, room: room <= tol / 4,
                say=say,
                rough=1e-5 * context.scale(final),
            )
            laws = [law]
        else:
            checks.memory(
                f"a worst case with horizon={horizon}", 16.0 * horizon * (mdp.allowed.size + 60)
            )
            guarantee, laws = final, []
            for period in reversed(range(horizon)):
                say(f"period {period + 1} of {horizon}")
                accuracy = max(4 * least_tolerance, context.rounding(guarantee))
                reply = nature.best_response(guarantee, at(tables, period), accuracy, node_limit)
                guarantee = with_payoffs(mdp, reply.lower, final)
                laws.append(reply.law())
            laws.reverse()
    laws = [law.on(mdp) for law in laws]
    values = _value(tables, laws, discount, horizon, final)
    if (gap := (values - guarantee).max()) > 2 * tol:
        context.note(f"The bounds are {gap:.3g} apart, so this member may not be the very worst.")
    theta = None if isinstance(ambiguity, DivergenceSet) else plan.parameters(laws, horizon)
    return WorstCase(values, guarantee, theta, horizon, tuple(context.notes), tuple(laws))


def as_laws(mdp: MDP, theta: Any) -> tuple[list[Law], int | None]:
    """The law of each period, or one for all; and the horizon that they were made for."""
    if isinstance(theta, plan.Plan | WorstCase):
        return [law.on(mdp) for law in theta.worst_laws], theta.horizon
    if isinstance(theta, Law):
        return [theta.on(mdp)], None
    if isinstance(theta, Estimate):
        return [theta.law(mdp)], None
    if isinstance(theta, AmbiguitySet):
        raise ValueError("theta must be one parameter, got a set; worst_case takes a set")
    by_period = 3 + len(getattr(getattr(mdp, "family", None), "shape", ()))
    if theta is not None and checks.floats("theta", theta).ndim == by_period and len(theta):
        return [mdp.law(each) for each in theta], len(theta)
    return [mdp.law(theta)], None


def final_values(mdp: MDP, policy: Any, given: ArrayLike | None, horizon: int | None) -> FloatArray:
    """The terminal values: those given, or those of a Plan that is followed to its end."""
    if given is None and isinstance(policy, plan.Plan) and horizon == policy.horizon:
        given = policy.terminal_values
    return check_terminal_values(mdp, given, horizon)


def at(by_period: Any, period: int) -> Any:
    """A period's entry of a sequence that has one for each period, or one for all."""
    return by_period[period if len(by_period) > 1 else 0]


def _value(
    tables: FloatArray, laws: Sequence[Law], discount: float, horizon: int | None, final: FloatArray
) -> FloatArray:
    if horizon is None:
        return linear.policy_values(laws[0], tables[0], discount)
    values = final
    for period in reversed(range(horizon)):
        if period == horizon - 1 or len(tables) > 1 or len(laws) > 1:
            rewards, transitions = linear.chain(at(laws, period), at(tables, period))
        values = with_payoffs(laws[0].mdp, rewards + discount * (transitions @ values), final)
    return values
