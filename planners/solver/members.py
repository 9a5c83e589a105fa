"""Checks of the worst member that nature found, for the criteria with no discount.

In the long run even the least chance is a certainty, so her rounding can change a value outright.
"""

from collections.abc import Callable

import numpy as np

from planners.nature.fixed import FixedNature
from planners.solver.criteria.protocol import Certificate, SolverTask
from prmdp_gym import TabularMDP
from prmdp_gym.arrays import FloatArray, offsets
from prmdp_gym.models.laws import Law, Rows, TableLaw

# Shares of the model's own probability, below which one may be what a search left in place of 0.
_TRACES = 1e-14, 1e-12, 1e-10, 1e-8, 1e-6
_USUAL = 1e-3  # stands in for that probability, in a model that has none
_ROUNDED = f"In the worst member, some probabilities below {_TRACES[-1]:g} were rounded to 0."


def without_traces(
    task: SolverTask,
    policy: FloatArray,
    certificate: Certificate,
    evaluate: Callable[[Law, FloatArray], FloatArray],
) -> Certificate:
    """Round the member's least probabilities to 0, if that brings its value to the guarantee."""
    law, mdp = certificate.worst_laws[0], task.context.mdp
    if not isinstance(law, TableLaw) or has_one_member(task):
        return certificate
    states, actions = np.nonzero(policy)
    rows, (entries, lengths) = law.rows(states, actions), mdp.entries(states, actions)
    mass, start = rows.joined(lengths), offsets(lengths)[:-1]
    own = mdp.probability[entries] if isinstance(mdp, TabularMDP) else _USUAL
    if not ((mass > 0) & (mass < _TRACES[-1] * own)).any():
        return certificate

    def gap(member: Law) -> float:
        """How far its values are above the guarantee. No member's are below it."""
        excess = evaluate(member, policy) - certificate.guarantee
        return float(excess.sum()) if (excess >= 0).all() else np.inf

    pairs = states * mdp.n_actions + actions
    best, least_gap = law, gap(law)
    for share in _TRACES:
        if least_gap <= task.tol * mdp.n_states:
            break
        kept = np.where(mass < share * own, 0.0, mass)
        kept /= np.repeat(np.add.reduceat(kept, start), lengths)
        rounded = TableLaw(mdp, pairs, Rows(start, kept, rows.excess), law)
        if (smaller := gap(rounded)) + task.tol * mdp.n_states < least_gap:
            best, least_gap = rounded, smaller
            task.context.note(_ROUNDED)
    return certificate._replace(worst_laws=(best,))


def has_one_member(task: SolverTask) -> bool:
    """Whether nature has no choice, so that evaluating a policy gives its worst case."""
    return isinstance(task.nature, FixedNature)
