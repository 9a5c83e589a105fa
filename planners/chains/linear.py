"""The linear system of a discounted Markov chain, solved directly or by iteration."""

from typing import Any

import numpy as np

from prmdp_gym.arrays import FloatArray, IntArray

DENSE_STATES = 96  # LAPACK uses one thread below this, so the rounding is reproducible
_ITERATIVE_PASSES = 300  # the passes that an iterative solve needs on a quickly mixing chain
_SCATTERED = np.arange(1000) * (5**0.5 - 1) / 2 % 1  # in [0, 1), spread by the golden ratio
_COMMON_TARGET = 20  # a state with more sampled incoming entries is left out of the bandwidth
_MOST_PASSES = 3000  # beyond this, iteration is assumed to be cheaper even on a slow chain
_SPARSE_SET_UP, _PER_STATE = 400_000, 500  # nanoseconds of a factorisation


def discounted_sum(transitions: Any, rewards: FloatArray, discount: float) -> FloatArray:
    """The x with x = rewards + discount * transitions @ x."""
    size = len(rewards)
    if isinstance(transitions, np.ndarray):
        return np.asarray(np.linalg.solve(np.eye(size) - discount * transitions, rewards), float)
    from scipy import sparse

    return solve_sparse((sparse.eye_array(size) - discount * transitions).tocsr(), rewards)


def solve_cost(size: int, pattern: tuple[IntArray, IntArray] | None = None) -> float:
    """Roughly the nanoseconds of `discounted_sum` on `size` states.

    `pattern` is the row starts and columns of a sparse chain. Without it, the band is taken as 0.
    """
    if size <= DENSE_STATES:
        return 50_000 + size**3 / 8
    if pattern is None:
        return _SPARSE_SET_UP + _PER_STATE * size
    return _SPARSE_SET_UP + factoring_passes(*pattern) * _pass_cost(len(pattern[1]))


def _pass_cost(entries: int) -> float:
    return 1.5 * entries + 5000


def factoring_passes(start: IntArray, successor: IntArray) -> float:
    """Roughly the cost of factorising a chain's equations, in passes over its CSR entries.

    The estimate is the cost for a band matrix. The few states with very many predecessors, such as
    a reset state, are eliminated last and do not widen the band.
    """
    size, count = len(start) - 1, max(len(successor), 1)
    # Evenly spaced entries could all fall at the same position in their rows.
    sample = np.unique((_SCATTERED * count).astype(np.int64))[: len(successor)]
    targets = successor[sample].astype(np.int64)
    _, which, times = np.unique(targets, return_inverse=True, return_counts=True)
    sources = np.searchsorted(start, sample, "right") - 1
    distance = np.abs(targets - sources)
    ordinary = np.sort(distance[times[which] <= _COMMON_TARGET])
    band = ordinary[len(ordinary) * 9 // 10] if len(ordinary) else 0  # the 90th percentile
    nanoseconds = size * (_PER_STATE + 0.2 * float(band) ** 2)
    return min(nanoseconds / _pass_cost(count), _MOST_PASSES)


def solve_sparse(system: Any, rewards: FloatArray) -> FloatArray:
    """The x with system @ x = rewards, for the CSR matrix of a Markov chain's equations."""
    from scipy.sparse import linalg

    size, scale = len(rewards), np.abs(rewards).max()
    if scale > 0 and factoring_passes(system.indptr, system.indices) > _ITERATIVE_PASSES:
        # Quickly mixing chains cause heavy fill-in when factorised, but iteration converges fast.
        # Slowly mixing chains have a narrow band, so factorising them is cheaper.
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
