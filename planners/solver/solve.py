"""`solve`: from a model and a set to a Plan."""

from __future__ import annotations  # so that help() shows the names of types, not their contents

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from planners.core.backend import BackendFactory, Problem, SolverBackend
from planners.core.context import SolverContext, check_model, check_threads
from planners.core.extensions import CheckedBackend, CheckedNature, is_ours
from planners.core.nature import Nature
from planners.display.progress import status
from planners.estimation.estimates import Estimate
from planners.plans.plan import Plan
from planners.sets.nominal import as_set
from planners.sets.protocol import AmbiguitySet
from planners.solver import penalties, reporting
from planners.solver.criteria import criterion_for
from planners.solver.criteria.by_event import EventCriterion
from planners.solver.criterion import Certificate, Criterion, SolverTask
from planners.solver.undiscounted.endless import EndlessError
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.mdp import MDP

# The limit on branch-and-bound nodes per state is this divided by the squared number of actions.
# Branching helps with few actions; with many, the Lagrangian bound is already close.
_NODES = 2000

CAUTION_NOTE = (
    "With a caution below 1, `values` are over the shrunk set. `guarantee` is over the whole set."
)


class NoGuaranteeError(EndlessError):
    """The optimal policy for a shrunk set has no finite guarantee over the whole set."""


class SolverOptions(NamedTuple):
    """The arguments of `solve` that say how to solve, not yet checked."""

    method: str | BackendFactory | None = None
    grid: int = 5
    tol: float = 1e-6
    initial_values: ArrayLike | None = None
    max_iterations: int = 10_000
    solver: str | None = None
    threads: int | None = None
    progress: bool | None = None
    caution: float = 1.0


def solve(
    mdp: MDP,
    ambiguity: AmbiguitySet | Estimate | None = None,
    *,
    discount: float | None = None,
    method: str | BackendFactory | None = None,
    grid: int = 5,
    tol: float = 1e-6,
    horizon: int | None = None,
    terminal_values: ArrayLike | None = None,
    initial_values: ArrayLike | None = None,
    max_iterations: int = 10_000,
    solver: str | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    average: bool = False,
    caution: float = 1.0,
) -> Plan:
    """Plan against the worst member of a set, and prove what the policy earns.

    Args:
        mdp: The model.
        ambiguity: A ParametricSet, a DivergenceSet, an IntervalSet or another AmbiguitySet. An
            Estimate, or None for a TabularMDP, gives the ordinary MDP.
        discount: In [0, 1]. With 1 and no horizon, the total reward until the episode ends.
        method: "pbs" (the default), "lp", "cs" or "exact" for a parametric set; "nbs" (the
            default) or "qp" for a divergence set; "sort" for intervals; or a `BackendFactory`.
        grid: The number of grid points per parameter, for "lp" and "cs".
        tol: How far `values` may be from the method's fixed point.
        horizon: The number of periods. The Plan then has a policy for each.
        terminal_values: (states,), earned when the horizon ends, or on reaching a terminal state.
        initial_values: (states,), the values from which to start iterating. By default 0.
        max_iterations: The maximum number of Bellman sweeps. Reaching it gives a warning.
        solver: The cvxpy solver of "qp". By default it is SCS, and Clarabel where SCS falls short.
        threads: By default all cores, or NUMBA_NUM_THREADS. Results do not depend on it.
        progress: Whether to show progress. By default it is shown for long solves in a terminal.
        average: True for the long-run reward per period, with no discount. The Plan has a `gain`.
        caution: In [0, 1]. The policy and `values` are computed for the set shrunk to this fraction
            of its width, so 0 gives the nominal policy. The guarantee is always over the whole set.

    Returns:
        A Plan, whose `guarantee` is a proven lower bound on its policy's value over the whole set.

    Raises:
        ValueError: If an argument is invalid, the method does not fit the set, the problem is
            too large for the memory, or a total reward is unbounded or undefined.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(10, "poisson")
        >>> fit = planners.estimate(mdp, [3, 5, 2, 4, 4, 1, 6, 3, 2, 4])
        >>> plan = planners.solve(mdp, planners.ParametricSet(fit), discount=0.95)
        >>> print(f"order {plan.policy[0].argmax()}, earn at least {plan.guarantee[0]:.2f}")
        order 4, earn at least 148.18
    """
    criterion = criterion_for(check_model(mdp), discount, horizon, terminal_values, average)
    options = SolverOptions(
        method, grid, tol, initial_values, max_iterations, solver, threads, progress, caution
    )
    return solve_for(criterion, mdp, ambiguity, options)


def solve_for(
    criterion: Criterion,
    mdp: MDP,
    ambiguity: AmbiguitySet | Estimate | None,
    options: SolverOptions = SolverOptions(),  # noqa: B008
) -> Plan:
    """`solve`, for a criterion that is already built."""
    began = time.perf_counter()
    method, grid, tol, initial_values, max_iterations, solver, threads, progress, caution = options
    tol = checks.number("tol", tol, low=1e-100)
    grid = checks.integer("grid", grid, low=2)
    max_iterations = checks.integer("max_iterations", max_iterations, low=1)
    start = np.zeros(mdp.n_states)
    if initial_values is not None:
        given = checks.floats("initial_values", initial_values)
        start = checks.shaped("initial_values", given, start.shape)
    checks.memory(
        f"a plan for {mdp!r} with horizon={criterion.horizon}",
        ((criterion.horizon or 1) * 24.0 + 80) * (mdp.allowed.size + 40),
        checks.SHORTER_HORIZON if criterion.horizon else checks.SMALLER_MODEL,
    )
    whole = as_set(mdp, ambiguity)
    if isinstance(criterion, EventCriterion):
        return _by_event(criterion, mdp, whole, options._replace(initial_values=start))
    caution = checks.number("caution", caution, 0, 1)
    name, make = _choose_backend(method, whole, mdp)
    chosen = whole if caution == 1 else _shrunk(whole, caution)
    if chosen is not whole:
        # All methods give the same result on a set with one member.
        alone = "nominal" in chosen.backends(mdp)
        name, make = _choose_backend("nominal" if alone else method, chosen, mdp)
        ambiguity = chosen
    node_limit = max(_NODES // mdp.n_actions**2, 1)

    for capped in penalties.ever_higher_caps(mdp, least_tolerance(criterion, tol)):
        context, nature = set_up(capped.mdp, chosen, criterion, tol, threads)
        shown = mdp if callable(method) else capped.mdp  # a user's backend sees the true rewards
        backend = make(Problem(shown, ambiguity, criterion.discount, grid, solver, context, nature))
        if not (isinstance(backend, SolverBackend) and is_ours(backend)):
            backend = CheckedBackend(backend, context)
        if context.anchored:
            start = np.where(mdp.terminal, 0.0, start)
        with status(progress) as say:
            task = SolverTask(context, chosen, nature, tol, node_limit, say)
            found = criterion.optimise(task, backend, start.copy(), max_iterations)
        if capped.is_true_for(found.policy):
            break

    converged = reporting.judge_convergence(context, found, tol)
    if chosen is whole:
        certificate = found.certificate
        reporting.note_gap(context, found, tol, name, chosen.gap_remedy(mdp))
    else:
        context.note(CAUTION_NOTE)
        certificate = _certify_over(whole, found.policy, criterion, context, tol, progress)
    return Plan(
        values=found.values,
        policy=found.policy,
        guarantee=certificate.guarantee,
        iterations=found.iterations,
        converged=converged,
        error_bound=found.error_bound,
        seconds=time.perf_counter() - began,
        method=name,
        discount=criterion.discount,
        horizon=criterion.horizon,
        terminal_values=criterion.terminal_values,
        notes=tuple(context.notes),
        mdp=mdp,
        worst_laws=tuple(law.on(mdp) for law in certificate.worst_laws),
        average=criterion.average,
        caution=caution,
    )


def _by_event(
    criterion: EventCriterion, mdp: MDP, ambiguity: AmbiguitySet, options: SolverOptions
) -> Plan:
    """Solve with one step per event, and report the plan per period."""
    if callable(options.method):
        raise ValueError(
            "a backend of your own updates a whole period, but a model from from_events is solved "
            "one event at a time; leave out method"
        )
    start = criterion.step_values(np.asarray(options.initial_values))
    options = options._replace(initial_values=start)
    plan = solve_for(criterion.per_step, criterion.model, ambiguity, options)
    return replace(
        plan,
        values=criterion.period_values(plan.values),
        policy=criterion.period_policy(plan.policy),
        guarantee=criterion.period_values(plan.guarantee),
        discount=criterion.discount,
        horizon=criterion.horizon,
        terminal_values=criterion.terminal_values,
        mdp=mdp,
        worst_laws=criterion.period_laws(plan.worst_laws),
    )


def least_tolerance(criterion: Criterion, tol: float) -> float:
    """The accuracy of the last updates, which keeps their summed error well within `tol`."""
    return tol / criterion.error_weight / criterion.accuracy_margin


def set_up(
    mdp: MDP, ambiguity: AmbiguitySet, criterion: Criterion, tol: float, threads: int | None
) -> tuple[SolverContext, Nature]:
    """Create the context for one solver run, and the set's nature for that context."""
    notes = [*mdp.notes, *criterion.notes(mdp)]
    context = SolverContext(
        mdp, criterion.discount, check_threads(threads), least_tolerance(criterion, tol), notes
    )
    nature = ambiguity.nature(context)
    return context, nature if is_ours(nature) else CheckedNature(nature, context)


def _shrunk(whole: AmbiguitySet, caution: float) -> AmbiguitySet:
    smaller = whole.shrunk(caution)
    if not isinstance(smaller, AmbiguitySet):
        raise ValueError(f"{type(whole).__name__}.shrunk must return a set, got {smaller!r}")
    return smaller


def _certify_over(
    whole: AmbiguitySet,
    policy: FloatArray,
    criterion: Criterion,
    planned: SolverContext,
    tol: float,
    progress: bool | None,
) -> Certificate:
    """Certify a policy over the whole set, and add any notes to the context `planned`."""
    context, nature = set_up(planned.mdp, whole, criterion, tol, planned.threads)
    tables = policy.reshape(-1, *context.mdp.allowed.shape)
    most_played = int((tables > 0).sum(axis=2).max())  # actions, in any one state
    node_limit = max(_NODES // most_played**2, 1)
    try:
        with status(progress) as say:
            certificate = criterion.certify(
                SolverTask(context, whole, nature, tol, node_limit, say), tables
            )
    except EndlessError as error:
        raise NoGuaranteeError(
            f"this caution is too low for a guarantee over the whole set, so raise it: {error}"
        ) from error
    for note in context.notes:
        planned.note(note)
    return certificate


def _choose_backend(
    method: str | BackendFactory | None, ambiguity: AmbiguitySet, mdp: MDP
) -> tuple[str, BackendFactory]:
    """Return the method's name and its backend factory."""
    if callable(method):
        return getattr(method, "__name__", "custom"), method
    fitting = ambiguity.backends(mdp)
    name = next(iter(fitting)) if method is None else method
    if not isinstance(name, str) or name not in fitting:
        raise ValueError(
            f"method must be one of {', '.join(map(repr, fitting))} for "
            f"{ambiguity.describe(mdp)}, got {method!r}"
        )
    return name, fitting[name]
