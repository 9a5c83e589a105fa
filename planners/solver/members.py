"""Checks of the worst member that nature found, for the criteria with no discount.

In the long run even the least chance is a certainty, so her rounding can change a value outright.
"""

from collections.abc import Callable

import numpy as np

from planners.nature.fixed import FixedNature
from planners.solver.criteria.protocol import Certificate, Task
from prmdp_gym.arrays import FloatArray, offsets
from prmdp_gym.models.laws import Law, Rows, TableLaw

_TRACE = 1e-9  # a smaller probability may be what a search left of one that should be 0
_ROUNDED = f"In the worst member, probabilities below {_TRACE:g} were rounded to 0."


def without_traces(
    task: Task,
    policy: FloatArray,
    certificate: Certificate,
    evaluate: Callable[[Law, FloatArray], FloatArray],
) -> Certificate:
    """Round the member's least probabilities to 0, if that brings its value to the guarantee."""
    law, mdp = certificate.worst_laws[0], task.context.mdp
    if not isinstance(law, TableLaw) or has_one_member(task):
        return certificate
    states, actions = np.nonzero(policy)
    rows, lengths = law.rows(states, actions), mdp.entries(states, actions)[1]
    mass, start = rows.joined(lengths), offsets(lengths)[:-1]
    if not ((mass > 0) & (mass < _TRACE)).any():
        return certificate

    def gap(member: Law) -> float:
        differences = np.abs(evaluate(member, policy) - certificate.guarantee)
        return float(np.where(np.isnan(differences), np.inf, differences).sum())

    mass = np.where(mass < _TRACE, 0.0, mass)
    mass /= np.repeat(np.add.reduceat(mass, start), lengths)
    rounded = TableLaw(mdp, states * mdp.n_actions + actions, Rows(start, mass, rows.excess), law)
    if gap(rounded) + task.tol * mdp.n_states >= gap(law):
        return certificate
    task.context.note(_ROUNDED)
    return certificate._replace(worst_laws=(rounded,))


def has_one_member(task: Task) -> bool:
    """Whether nature has no choice, so that evaluating a policy gives its worst case."""
    return isinstance(task.nature, FixedNature)
