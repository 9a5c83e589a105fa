"""`solve`: from a model and a set to a Plan."""

import time
import warnings

import numpy as np
from numpy.typing import ArrayLike

from planners import backends
from planners.backends.protocol import Backend, BackendFactory, Problem
from planners.display import progress as progress_line
from planners.estimation.estimates import Estimate
from planners.nature import nature_for
from planners.nature.pair_surfaces import PairSurfaceNature
from planners.plans.plan import Plan
from planners.plans.policies import check_table
from planners.sets import AmbiguitySet
from planners.solver import horizons, penalties
from planners.solver.context import (
    SolverContext,
    Update,
    check_discount,
    check_model,
    check_threads,
)
from planners.solver.horizons import Solution
from planners.solver.terminal_values import check_terminal_values
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.mdp import MDP

_MATERIAL = 1e-4  # a gap above this share of the values gets a note
_SWAMPED = 1e-3  # an error above this share of an ordinary reward can change the policy
_ROUNDING_LIMIT = 1e-11  # an error below this share of the payoffs is put down to rounding


def solve(
    mdp: MDP,
    ambiguity: AmbiguitySet | Estimate | None = None,
    *,
    discount: float,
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
) -> Plan:
    """Plan against the worst member of a set, and prove what the policy earns.

    Args:
        mdp: The model.
        ambiguity: A ParametricSet or a DivergenceSet. An Estimate, or None for a TabularMDP,
            gives the ordinary MDP.
        discount: In [0, 1), or up to 1 with a horizon.
        method: "pbs" (the default), "lp", "cs" or "exact" for a parametric set; "nbs" (the
            default) or "qp" for a divergence set; or something that makes a `Backend`.
        grid: The points on each axis of the grid of "lp" and "cs".
        tol: How far `values` may be from the method's fixed point.
        horizon: The number of periods. The Plan then has a policy for each.
        terminal_values: (states,), earned when the horizon ends, or on reaching a terminal state.
        initial_values: (states,), a guess at the values from which to iterate. By default 0.
        max_iterations: The most Bellman sweeps. Running out of them warns.
        solver: The cvxpy solver of "qp". By default it is SCS, and Clarabel where SCS falls short.
        threads: By default all cores, or NUMBA_NUM_THREADS. Results do not depend on it.
        progress: Whether to show progress. By default long solves do, on a terminal.
    """
    began = time.perf_counter()
    mdp, discount = check_model(mdp), check_discount(discount, horizon)
    tol, grid = checks.number("tol", tol, low=1e-100), checks.integer("grid", grid, low=2)
    max_iterations = checks.integer("max_iterations", max_iterations, low=1)
    final = check_terminal_values(mdp, terminal_values, horizon)
    guess = np.zeros(mdp.n_states) if initial_values is None else initial_values
    start = checks.shaped("initial_values", checks.floats("initial_values", guess), (mdp.n_states,))
    periods = 1 if horizon is None else checks.integer("horizon", horizon, low=1)
    checks.memory(
        f"a plan for {mdp!r} with horizon={horizon}",
        (periods * 24.0 + 80) * (mdp.allowed.size + 40),
    )
    weight = 1 / (1 - discount) if horizon is None else periods  # of one update's error
    threads, least_tolerance = check_threads(threads), tol / weight / 16
    for capped in penalties.ever_higher_caps(mdp, least_tolerance):
        context = SolverContext(capped.mdp, discount, threads, least_tolerance)
        nature = nature_for(context, ambiguity)
        shown = mdp if callable(method) else capped.mdp  # a user's backend sees the true rewards
        problem = Problem(shown, ambiguity, discount, grid, solver, context, nature)
        name, backend = _backend(method, problem)
        with progress_line.status(progress) as say:
            if horizon is None:
                found = horizons.infinite(problem, backend, start.copy(), tol, max_iterations, say)
            else:
                found = horizons.finite(problem, backend, periods, final, say)
        if capped.is_true_for(found.policy):
            break
    found = found._replace(worst_laws=tuple(law.on(mdp) for law in found.worst_laws))
    exhausted = horizon is None and found.iterations == max_iterations
    converged = _judge(context, found, tol, weight, exhausted)
    if name in ("pbs", "lp", "cs"):
        _note_gap(problem, found, tol, name)
    return Plan(
        **found._asdict(),
        converged=converged,
        seconds=time.perf_counter() - began,
        method=name,
        discount=discount,
        horizon=None if horizon is None else periods,
        terminal_values=None if horizon is None else final,
        notes=tuple(context.notes),
        mdp=mdp,
    )


def _backend(method: str | BackendFactory | None, problem: Problem) -> tuple[str, Backend]:
    if callable(method):
        return getattr(method, "__name__", "custom"), _Checked(method(problem), problem.mdp)
    name, make = backends.choose(method, problem.ambiguity, problem.nature)
    return name, make(problem)


def _judge(
    context: SolverContext, found: Solution, tol: float, weight: float, exhausted: bool
) -> bool:
    """Whether the values count as converged. Any that miss `tol` get a note."""
    if found.error_bound <= tol:
        return True
    size = context.scale(
        found.values if context.discount == 1 else found.values - found.values.mean()
    )
    cause = "it ran out of iterations" if exhausted else "the updates are not accurate enough"
    if not exhausted and found.error_bound <= _ROUNDING_LIMIT * weight * size:
        if found.error_bound <= _SWAMPED * weight * penalties.ordinary_reward(context.mdp):
            context.note(f"At this scale, rounding limits the accuracy to {found.error_bound:.1e}.")
            return True
        cause = (
            "rounding in the largest rewards or values swamps the others (to rule an action out, "
            "give it a reward of -inf, or use allowed=)"
        )
    note = (
        f"Not converged: {cause}, so values may be off by {found.error_bound:.3g}, more than "
        f"tol={tol:g}. The guarantee still holds."
    )
    context.note(note)
    warnings.warn(note, RuntimeWarning, stacklevel=3)
    return False


def _note_gap(problem: Problem, found: Solution, tol: float, name: str) -> None:
    gap = (found.values - found.guarantee).max()
    if gap > max(10 * found.error_bound, 10 * tol, _MATERIAL * np.abs(found.values).max()):
        beyond_exact = isinstance(problem.nature, PairSurfaceNature)
        advice = "a finer grid narrows" if beyond_exact else "method='exact' closes"
        problem.context.note(
            f"The values of {name!r} exceed the guarantee by up to {gap:.3g}, so they may promise "
            f"too much. Rely on the guarantee; {advice} the gap."
        )


class _Checked:
    """A user's backend, whose results are checked and whose claims are proven again."""

    def __init__(self, backend: Backend, mdp: MDP) -> None:
        self._backend, self._mdp = backend, mdp

    def update(self, values: FloatArray, accuracy: float) -> Update:
        update = Update(*self._backend.update(values.copy(), accuracy))
        name = "a backend's values"
        result = checks.shaped(name, checks.floats(name, update.values), values.shape).copy()
        return update._replace(
            values=result,
            policy=check_table(self._mdp, update.policy),
            certified=False,
            costly=True,
        )
