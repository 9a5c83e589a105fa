"""A policy's exact value at a parameter, and its worst case over a set."""

from __future__ import annotations  # so that help() shows the names of types, not their contents

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from planners.agents.policies import as_tables, periods_of
from planners.core.context import SolverContext, check_model
from planners.display import progress
from planners.estimation.estimates import Estimate
from planners.nature.fixed import FixedNature
from planners.plans import plan
from planners.sets.nominal import NominalSet, as_set
from planners.sets.protocol import AmbiguitySet
from planners.solver import penalties
from planners.solver.criteria import criterion_for
from planners.solver.criteria.by_event import EventCriterion
from planners.solver.criterion import Criterion, SolverTask
from planners.solver.solve import least_tolerance, set_up, solve_for
from prmdp_gym import ParametricMDP, checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.event_mdp import EventLaw, EventMDP
from prmdp_gym.models.laws import Law, ParametricLaw
from prmdp_gym.models.mdp import MDP

_NODES = 100_000  # branch-and-bound nodes in a state, times the number of actions squared


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """The worst member of a set for one policy.

    The true worst-case value lies between `guarantee` and `values`.

    Attributes:
        values: (states,), the policy's exact value under the member that was found.
        guarantee: (states,), a proven lower bound on its value under every member.
        theta: (states, actions), that member's parameters, or None if members have none.
            With several events, it is a dict like a Plan's `worst_theta`.
        horizon: The number of periods, or None. With a horizon, `theta` and `transitions` have a
            first axis for the period.
        notes: Descriptions of any approximations in this result.
        worst_laws: The member, for each period.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(5, "poisson", perishable=True)
        >>> ambiguity = planners.ParametricSet(planners.Estimate(4.0, n=25))
        >>> worst = planners.worst_case(mdp, [3], ambiguity, discount=0.9)
        >>> bool(0 <= worst.values[0] - worst.guarantee[0] < 1e-5)
        True
    """

    values: FloatArray
    guarantee: FloatArray
    theta: Any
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
    discount: float | None = None,
    horizon: int | None = None,
    terminal_values: ArrayLike | None = None,
    average: bool = False,
) -> FloatArray:
    """The exact expected reward of a policy: discounted, in total, or per period.

    Args:
        mdp: The model.
        policy: A Plan; a (states, actions) array of probabilities, or one for each period;
            a (states,) array of actions; a stable-baselines3 model; or a function of the state's
            number, which returns an action or a probability for each action.
        theta: A parameter, an Estimate or a worst case. By default it is the model's own.
        discount: In [0, 1]. With 1 and no horizon, the total reward until the episode ends.
        horizon: The number of periods. By default it is the policy's own, or infinite.
        terminal_values: (states,), earned when the horizon ends, or on reaching a terminal state.
            By default they are those that a Plan was made with, and otherwise 0.
        average: True for the long-run reward per period, with no discount.

    Returns:
        (states,), the value from each state.

    Raises:
        ValueError: If an argument is invalid, what an agent observes cannot be known, or a total
            reward is unbounded or undefined.

    Example:
        >>> import planners, prmdp_gym
        >>> stay = prmdp_gym.TabularMDP([[[1.0], [1.0]]], [[1, 3]])
        >>> planners.evaluate(stay, [[0.5, 0.5]], discount=0.9).round(6)
        array([20.])
    """
    tables, policy_horizon = as_tables(check_model(mdp), policy)
    laws, law_horizon = as_laws(mdp, theta)
    horizon = periods_of(horizon, policy_horizon, law_horizon)
    final = terminal_values_of(policy, horizon, terminal_values)
    return criterion_for(mdp, discount, horizon, final, average).evaluate(tables, laws)


def worst_case(
    mdp: MDP,
    policy: Any,
    ambiguity: AmbiguitySet,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    terminal_values: ArrayLike | None = None,
    average: bool = False,
    tol: float = 1e-6,
    threads: int | None = None,
) -> WorstCase:
    """Find the member of a set that minimises a policy's value, and a proven lower bound.

    The arguments are those of `evaluate` and `solve`.

    Returns:
        A WorstCase. If its two bounds end more than twice `tol` apart, its notes say so.

    Raises:
        ValueError: If an argument is invalid, what an agent observes cannot be known, or a total
            reward is unbounded or undefined.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(5, "poisson", perishable=True)
        >>> ambiguity = planners.ParametricSet(planners.Estimate(4.0, n=25))
        >>> worst = planners.worst_case(mdp, [3], ambiguity, discount=0.9)
        >>> print(f"{worst.theta[0, 3]:.3f}")  # the lowest rate in the set
        3.216
    """
    tables, policy_horizon = as_tables(check_model(mdp), policy)
    horizon = periods_of(horizon, policy_horizon)
    final = terminal_values_of(policy, horizon, terminal_values)
    criterion = criterion_for(mdp, discount, horizon, final, average)
    tol = checks.number("tol", tol, low=1e-100)
    return worst_case_for(criterion, mdp, tables, ambiguity, tol, threads)


def worst_case_for(
    criterion: Criterion,
    mdp: MDP,
    tables: FloatArray,
    ambiguity: AmbiguitySet,
    tol: float = 1e-6,
    threads: int | None = None,
) -> WorstCase:
    """`worst_case`, for a criterion that is already built and a policy's tables."""
    if isinstance(criterion, EventCriterion):
        steps = criterion.per_step, criterion.model, criterion.step_tables(tables)
        worst = worst_case_for(*steps, as_set(mdp, ambiguity), tol, threads)
        values, guarantee = map(criterion.period_values, (worst.values, worst.guarantee))
        laws, horizon = criterion.period_laws(worst.worst_laws), criterion.horizon
        return WorstCase(
            values, guarantee, plan.parameters(laws, horizon), horizon, worst.notes, laws
        )
    capped = penalties.capped_for(mdp, tables, least_tolerance(criterion, tol))
    context, nature = set_up(capped, as_set(mdp, ambiguity), criterion, tol, threads)
    with progress.status(None) as say:
        task = SolverTask(context, as_set(mdp, ambiguity), nature, tol, _node_limit(tables), say)
        guarantee, found = criterion.certify(task, tables)
    laws = tuple(law.on(mdp) for law in found)
    values = criterion.evaluate(tables, laws)
    gap = (values - guarantee).max()
    if gap > 2 * tol:
        context.note(f"The bounds are {gap:.3g} apart, so this member may not be the very worst.")
    theta = plan.parameters(laws, criterion.horizon)
    return WorstCase(values, guarantee, theta, criterion.horizon, tuple(context.notes), laws)


def _node_limit(tables: FloatArray) -> int:
    """The branch-and-bound node limit per state. It falls as states or played actions increase."""
    most_played = int((tables > 0).sum(axis=2).max())
    fifties_of_states = 1 + tables.shape[1] // 50
    return max(_NODES // most_played**2 // fifties_of_states, 1)


def optimum(mdp: MDP, theta: Any, criterion: Criterion) -> plan.Plan:
    """The best plan if `theta`, a parameter or a Law, is known."""
    if isinstance(mdp, EventMDP):
        law = theta.on(mdp) if isinstance(theta, EventLaw) else mdp.law(theta)
        return solve_for(criterion, mdp, _KnownLaw(None, law))
    if isinstance(theta, ParametricLaw) and theta.family is getattr(mdp, "family", None):
        theta = theta.theta
    if isinstance(theta, ParametricLaw):  # of another family, which the model's solver cannot use
        theta = theta.tabulated()
    if isinstance(theta, Law):
        return solve_for(criterion, mdp, _KnownLaw(None, theta))
    return solve_for(criterion, mdp, None if theta is None else Estimate(theta, 1))


@dataclass(frozen=True, eq=False)
class _KnownLaw(NominalSet):
    """The set whose only member is a table of probabilities."""

    law: Law

    def nominal(self, mdp: MDP) -> Law:
        return self.law.on(mdp)

    def nature(self, context: SolverContext) -> FixedNature:
        return FixedNature(context, self.nominal(context.mdp), None)


def as_laws(mdp: MDP, theta: Any) -> tuple[list[Law], int | None]:
    """Convert `theta` to a list of laws, one per period or one for all, and their horizon."""
    if isinstance(theta, plan.Plan | WorstCase):
        return [law.on(mdp) for law in theta.worst_laws], theta.horizon
    if isinstance(theta, Law):
        return [theta.on(mdp)], None
    if isinstance(theta, Estimate):
        return [theta.law(mdp)], None
    if isinstance(theta, AmbiguitySet):
        raise ValueError("theta must be one parameter, got a set; worst_case takes a set")
    if isinstance(mdp, EventMDP):
        periods = mdp.stages.periods_in(theta)
        if periods is None:
            return [mdp.law(theta)], None
        return [mdp.law({name: theta[name][t] for name in theta}) for t in range(periods)], periods
    parameter_axes = len(mdp.family.shape) if isinstance(mdp, ParametricMDP) else 0
    axes = 0 if theta is None else checks.floats("theta", theta).ndim
    if axes == 3 + parameter_axes and len(theta):  # (periods, states, actions)
        return [mdp.law(each) for each in theta], len(theta)
    return [mdp.law(theta)], None


def terminal_values_of(policy: Any, horizon: int | None, given: Any = None) -> Any:
    """Return `given` if set, or else a Plan's terminal values if it runs for its full horizon."""
    if given is None and isinstance(policy, plan.Plan) and horizon == policy.horizon:
        return policy.terminal_values
    return given
