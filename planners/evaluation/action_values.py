"""Robust Q-values: the worst case of every action, whether or not a policy plays it."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from planners.core.context import check_model
from planners.core.nature import worst_action_values
from planners.estimation.estimates import Estimate
from planners.evaluation.warning import warn
from planners.sets.nominal import as_set
from planners.sets.protocol import AmbiguitySet
from planners.solver import penalties
from planners.solver.criteria import criterion_for
from planners.solver.solve import least_tolerance, set_up
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.mdp import MDP

_NODE_LIMIT = 10_000  # branch-and-bound nodes per state
_ROUNDINGS = 100  # an error within this many rounding allowances cannot be avoided


def action_values(
    mdp: MDP,
    values: ArrayLike,
    ambiguity: AmbiguitySet | Estimate | None = None,
    *,
    discount: float,
    tol: float = 1e-6,
    threads: int | None = None,
) -> FloatArray:
    """Compute the worst-case Q-value of each state-action pair, given the next states' `values`.

    If the actions of a state share one uncertainty budget, nature spends all of it on the action
    being evaluated. A policy that randomises may then be worth more than the best of these values.

    Args:
        mdp: The model.
        values: (states,), the value of each next state, such as a Plan's `values`. A state in
            `mdp.terminal` is worth 0, whatever is given for it.
        ambiguity: Any set. An Estimate, or None for a TabularMDP, gives the ordinary Q-values.
        discount: In [0, 1], the weight of `values`.
        tol: How far below the worst case a result may be. A warning is issued if this accuracy is
            not reached.
        threads: As for `solve`.

    Returns:
        (states, actions), a lower bound on each worst case. A forbidden action has the value of the
        action that the environment plays in its place; `mdp.allowed` shows which actions are
        forbidden.

    Raises:
        ValueError: If an argument is invalid, or the set does not fit the model.

    Example:
        >>> import planners, prmdp_gym
        >>> coins = prmdp_gym.TabularMDP([[[0.5, 0.5], [1, 0], [0, 1]]] * 2, [0, 0])
        >>> box = planners.IntervalSet(radius=0.1)
        >>> planners.action_values(coins, [10, 20], box, discount=0.5)[0].round(4)
        array([ 7.,  5., 10.])
    """
    checks.same_order({"values": values}, check_model(mdp).states, mdp.actions)
    following = checks.shaped("values", checks.floats("values", values), (mdp.n_states,))
    following = np.where(mdp.terminal, 0.0, following)
    criterion = criterion_for(mdp, checks.number("discount", discount, 0, 1), horizon=1)
    tol, chosen = checks.number("tol", tol, low=1e-100), as_set(mdp, ambiguity)
    if isinstance(mdp, EventMDP):
        return _by_event(mdp, discount * following, chosen, tol, threads)
    result = np.full(mdp.allowed.shape, np.nan)
    # Large penalties are capped. Each pair uses the lowest cap that leaves its own rewards
    # unchanged.
    for capped in penalties.ever_higher_caps(mdp, least_tolerance(criterion, tol)):
        pairs = np.isnan(result) & ~capped.changed
        if not pairs.any():
            continue
        context, nature = set_up(capped.mdp, chosen, criterion, tol, threads)
        accuracy = context.attainable_accuracy(following)
        worst, error = worst_action_values(nature, capped.mdp, following, accuracy, _NODE_LIMIT)
        result[pairs] = worst[pairs]
        if error > tol + _ROUNDINGS * context.rounding(following):
            warn(
                f"the action values may be {error:.3g} below the worst case, more than tol={tol:g}"
            )
    return result


def _by_event(
    mdp: EventMDP, values: FloatArray, ambiguity: AmbiguitySet, tol: float, threads: int | None
) -> FloatArray:
    """Backward induction over the events. Each pass finalises one more event's interim states."""
    size, events = mdp.n_states, len(mdp.interims)
    ahead = np.pad(values, (0, mdp.stages.n_states - size))
    for _ in range(events):
        worst = action_values(
            mdp.stages, ahead, ambiguity, discount=1, tol=tol / events, threads=threads
        )
        ahead[size:] = worst[size:, 0]
    return worst[:size]
