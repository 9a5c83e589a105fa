"""The value of a fixed policy under a fixed law: one linear system."""

from typing import Any

import numpy as np

from prmdp_gym.arrays import FloatArray
from prmdp_gym.laws import Law

_DENSE_STATES = 96  # LAPACK keeps to one thread below this, so the rounding is reproducible
_DIRECT_STATES = 2000


def chain(law: Law, policy: FloatArray) -> tuple[FloatArray, Any]:
    """The expected reward of each state, and the (states, states) transition matrix."""
    states, actions = np.nonzero(policy)
    return law.tables(states, actions, policy[states, actions], dense=len(policy) <= _DENSE_STATES)


def discounted_sum(transitions: Any, rewards: FloatArray, discount: float) -> FloatArray:
    """The x with x = rewards + discount * transitions @ x."""
    size = len(rewards)
    if isinstance(transitions, np.ndarray):
        return np.linalg.solve(np.eye(size) - discount * transitions, rewards)
    from scipy import sparse
    from scipy.sparse import linalg

    system, scale = (sparse.eye_array(size) - discount * transitions).tocsr(), np.abs(rewards).max()
    if size > _DIRECT_STATES and scale > 0:
        # Chains that mix quickly fill a factorisation in, but iterate well. Slow ones are long and
        # thin, so it is the other way round.
        solution = np.zeros(size)
        for _ in range(4):
            residual = rewards - system @ solution
            worst = np.abs(residual).max()
            if worst <= 1e-14 * (scale + np.abs(solution).max()):
                return solution
            with np.errstate(all="ignore"):
                step, _ = linalg.bicgstab(system, residual / worst, rtol=1e-10, maxiter=200)
            if not np.abs(residual / worst - system @ step).max() < 1e-2:
                break
            solution += worst * step
    return linalg.splu(system.tocsc()).solve(rewards)
