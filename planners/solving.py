"""`solve`: from a model and a set to a Plan."""

import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planners import backends
from planners import progress as progress_line
from planners.acceleration import Accelerator
from planners.backends.protocol import Backend, BackendFactory, Problem
from planners.estimation import Estimate
from planners.guarantee import certify
from planners.iteration import sweeps
from planners.nature import nature_for
from planners.plan import Plan
from planners.policies import check_table
from planners.sets import AmbiguitySet
from planners.setting import (
    EPSILON,
    Setting,
    Update,
    check_discount,
    check_model,
    check_terminal_values,
    check_threads,
)
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.mdp import MDP

_EFFORT = 2000  # branch-and-bound nodes for a state's certificate, times the number of actions
_ROUNDING_LIMIT = 1e-11  # an error below this share of the payoffs is put down to rounding

Say = Callable[[str], None]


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
        terminal_values: (states,), earned when the horizon ends.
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
    setting = Setting(mdp, discount, check_threads(threads), finest=tol / weight / 16)
    problem = Problem(
        mdp, ambiguity, discount, grid, solver, setting, nature_for(setting, ambiguity)
    )
    if callable(method):
        name, backend = getattr(method, "__name__", "custom"), _Checked(method(problem), mdp)
    else:
        name, make = backends.choose(method, ambiguity, problem.nature)
        backend = make(problem)  # type: ignore[assignment]

    with progress_line.status(progress) as say:
        if horizon is None:
            found = _iterate(problem, backend, start.copy(), tol, max_iterations, say)
        else:
            found = _induct(problem, backend, periods, final, say)
    exhausted, scale = (
        found.pop("exhausted"),
        setting.scale(found["values"] - found["values"].mean()),
    )
    bound = found["error_bound"]
    converged = bound <= tol or (not exhausted and bound <= _ROUNDING_LIMIT * weight * scale)
    if not converged:
        cause = (
            f"{max_iterations} iterations were not enough"
            if exhausted
            else f"the updates of {name!r} are not accurate enough"
        )
        setting.note(
            f"Not converged: {cause}, so values may be off by {bound:.3g}, more than tol={tol:g}."
        )
        warnings.warn(
            f"{setting.notes[-1]} The guarantee still holds.", RuntimeWarning, stacklevel=2
        )
    elif bound > tol:
        setting.note(f"At this scale, rounding limits the accuracy of values to {bound:.1e}.")
    gap = float((found["values"] - found["guarantee"]).max())
    if name in ("pbs", "lp", "cs") and gap > max(
        10 * bound, 10 * tol, 1e-4 * np.abs(found["values"]).max()
    ):
        advice = "a finer grid narrows" if getattr(mdp, "family").shape else "method='exact' closes"  # noqa: B009
        setting.note(
            f"The values of {name!r} exceed the guarantee by up to {gap:.3g}, so they may promise "
            f"too much. Rely on the guarantee; {advice} the gap."
        )
    return Plan(
        mdp=mdp,
        method=name,
        discount=discount,
        horizon=horizon and periods,
        terminal_values=None if horizon is None else final,
        converged=converged,
        seconds=time.perf_counter() - began,
        notes=tuple(setting.notes),
        **found,
    )


def _iterate(
    problem: Problem, backend: Backend, start: FloatArray, tol: float, limit: int, say: Say
) -> dict[str, Any]:
    setting, mdp = problem.setting, problem.mdp
    rough = 1e-5 * setting.scale(start) if problem.discount and mdp.n_states > 1 else 0.0
    every = sweeps(backend.update, setting, Accelerator(setting, problem.nature), start, rough)
    for count, sweep in enumerate(itertools.islice(every, limit), 1):
        say(f"sweep {count}: values are within {sweep.error_bound:.1e}")
        if done := sweep.error_bound <= tol / 2 or sweep.stalled:
            break
    values, policy = np.where(mdp.terminal, 0.0, sweep.values), sweep.update.policy.copy()
    if sweep.update.certified and sweep.update.law is not None:
        guarantee, law = np.where(mdp.terminal, 0.0, values - sweep.error_bound), sweep.update.law()
    else:
        # Beside cheap updates, the last hundredth of a gap is not worth as many sweeps again.
        share = 0 if sweep.update.costly else 0.01
        guarantee, law = certify(
            setting,
            problem.nature,
            policy,
            sweep.start,
            effort=_effort(mdp),
            good_enough=lambda bound, room: (
                (gap := (values - bound).max()) <= tol or room <= max(share * gap, tol / 4)
            ),
            report=lambda count, room: say(f"guarantee, sweep {count}: within {room:.1e}"),
        )
    return {
        "values": values,
        "policy": policy,
        "guarantee": guarantee,
        "worst_laws": (law,),
        "iterations": count,
        "error_bound": sweep.error_bound,
        "exhausted": not done,
    }


def _induct(
    problem: Problem, backend: Backend, horizon: int, final: FloatArray, say: Say
) -> dict[str, Any]:
    """Backward induction, of the values and of the guarantee side by side."""
    setting, values, guarantee, error = problem.setting, final, final, 0.0
    policies, laws = np.empty((horizon, *problem.mdp.allowed.shape)), []
    for period in reversed(range(horizon)):
        say(f"period {period + 1} of {horizon}")
        accuracy = max(setting.finest, 8 * EPSILON * setting.scale(values))
        update = backend.update(values, accuracy)
        values, error, policies[period] = (
            update.values,
            problem.discount * error + update.error,
            update.policy,
        )
        if update.certified and update.law is not None:
            guarantee, law = values - error, update.law()
        else:
            reply = problem.nature.reply(
                guarantee, policies[period], 4 * accuracy, _effort(problem.mdp)
            )
            guarantee, law = reply.lower, reply.law()
        laws.append(law)
    return {
        "values": np.where(problem.mdp.terminal, 0.0, values),
        "policy": policies,
        "guarantee": np.where(problem.mdp.terminal, 0.0, guarantee),
        "worst_laws": tuple(reversed(laws)),
        "iterations": horizon,
        "error_bound": error,
        "exhausted": False,
    }


def _effort(mdp: MDP) -> int:
    """Branching pays with few actions; with many, the Lagrangian bound is already close."""
    return max(_EFFORT // mdp.n_actions**2, 1)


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
