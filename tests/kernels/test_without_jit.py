"""With NUMBA_DISABLE_JIT=1 the kernels run as plain Python, and give the same answers."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planners import DivergenceSet, ParametricSet, estimate, rollout, solve, worst_case
from planners.sales import History, Terms, plan_product
from prmdp_gym import newsvendor
from tests.conftest import ROOT


def problems():
    for demand in "binomial", "poisson":
        mdp = newsvendor(2, demand)
        pooled, per_pair = estimate(mdp, [0, 1, 2, 1]), estimate(mdp, mdp.sample(0.6, 6, seed=0))
        yield mdp, pooled, "nominal"
        yield mdp, ParametricSet(estimate(mdp, [0, 0, 0]), kind="likelihood"), "pbs"
        for method in "pbs", "exact", "lp", "cs":
            yield mdp, ParametricSet(pooled), method
            yield mdp, ParametricSet(per_pair, kind="likelihood"), method
    for divergence in "chi2", "kl", "burg", "l1":
        for rectangularity in "s", "sa":
            ball = DivergenceSet(
                per_pair, radius=0.3, divergence=divergence, rectangularity=rectangularity
            )
            yield mdp, ball, "nbs"
    yield mdp, DivergenceSet(pooled), "qp"


def answers():
    found = []
    for mdp, ambiguity, method in problems():
        plan = solve(mdp, ambiguity, discount=0.5, method=method, tol=1e-5)
        found += plan.values.tolist()
    uniform = np.full((3, 3), 1 / 3)
    found += worst_case(mdp, uniform, ambiguity, discount=0.5).values.tolist()
    found += rollout(mdp, uniform, discount=0.9, episodes=5, horizon=9, seed=0).returns.tolist()
    spread = History("tea", np.array([0, 3, 1, 0, 2, 5, 1, 1]))
    return [*found, plan_product(spread, Terms(0.1, 0.05, 0.01))["guarantee_per_period"]]


@pytest.mark.slow
def test_every_backend_and_rollouts_agree_with_compiled_code_and_do_not_warn():
    code = f"import json, {__name__} as tests; print(json.dumps(tests.answers()))"
    child = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert (child.returncode, child.stderr) == (0, "")
    assert_allclose(json.loads(child.stdout), answers(), atol=3e-5)
