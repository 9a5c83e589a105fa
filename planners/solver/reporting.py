"""Notes and warnings about the accuracy of a solution."""

import warnings

import numpy as np

from planners.core.context import SolverContext
from planners.solver import penalties
from planners.solver.criterion import Solution

_MATERIAL = 1e-4  # a gap above this share of the values gets a note
_ROUNDING_LIMIT = 1e-11  # an error below this share of the payoffs is attributed to rounding
_SWAMPED = 1e-3  # an error above this share of an ordinary reward can change the policy


def judge_convergence(context: SolverContext, found: Solution, tol: float) -> bool:
    """Decide whether the values converged. If they miss `tol`, add a note and usually warn."""
    if found.error_bound <= tol:
        return True
    update_error = found.error_bound / found.error_weight
    rounding = _ROUNDING_LIMIT * context.scale(found.iterate)
    is_beyond_rounding = update_error > rounding and not found.is_exact
    if found.exhausted:
        cause = "it ran out of iterations"
    elif is_beyond_rounding and found.has_open_bounds:
        cause = (
            "the lower and upper bounds did not meet, as can happen where nature cuts transitions "
            "or a chain takes too long to end or to mix. Another policy may earn more"
        )
    elif is_beyond_rounding:
        cause = "the updates are not accurate enough"
    elif update_error > _SWAMPED * penalties.ordinary_reward(context.mdp):
        cause = (
            "rounding in the largest rewards or values swamps the others (to rule an action out, "
            "give it a reward of -inf, or use allowed=)"
        )
    else:
        context.note(f"At this scale, rounding limits the accuracy to {found.error_bound:.1e}.")
        return True
    note = (
        f"Not converged: {cause}, so values may be off by {found.error_bound:.3g}, more than "
        f"tol={tol:g}. The guarantee still holds."
    )
    context.note(note)
    warnings.warn(note, RuntimeWarning, stacklevel=3)
    return False


def note_gap(context: SolverContext, found: Solution, tol: float, method: str, remedy: str) -> None:
    """Add a note if a backend's values are well above what its policy is proven to earn."""
    gap = (found.values - found.certificate.guarantee).max()
    negligible = max(10 * found.error_bound, 10 * tol, _MATERIAL * np.abs(found.values).max())
    if gap > negligible:
        advice = f"; {remedy}" if remedy else ""
        context.note(
            f"The values of {method!r} exceed the guarantee by up to {gap:.3g}, so they may "
            f"promise too much. Rely on the guarantee{advice}."
        )
