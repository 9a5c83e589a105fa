"""A conic program near the limit of method="qp" needs little memory, and is still right."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planners import DivergenceSet, Estimate, solve
from planners.backends import qp
from prmdp_gym import newsvendor


def test_a_large_program_is_solved_in_little_memory():
    rng, shape = np.random.default_rng(0), (2, 1500)
    program = qp.Program("chi2", True, *shape)
    payoff = rng.random(shape) + np.array([[0], [5]])
    program.load(payoff, np.full(shape, 1 / shape[1]), np.full((2, 1), 100.0))
    tracemalloc.start()
    try:
        policy = program.policy("CLARABEL")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_allclose(policy, [0, 1], atol=1e-6)
    assert peak < 50e6


@pytest.mark.slow
def test_a_program_that_is_compiled_for_each_state_agrees_with_bisection(monkeypatch):
    monkeypatch.setattr(qp, "_COMPILED_ONCE", 0)
    mdp, ball = newsvendor(2, "poisson"), DivergenceSet(Estimate(np.ones((3, 3)), 10))
    nbs, conic = (solve(mdp, ball, discount=0.5, method=method) for method in ("nbs", "qp"))
    assert_allclose(conic.values, nbs.values, atol=3e-6)
