"""Every search ends with sound bounds, even at an accuracy of 0 or on NaN."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planners import DivergenceSet, IntervalSet, ParametricSet, Problem, SolverContext, estimate
from planners.kernels import curves
from planners.nature.interpolation import distances
from planners.sets.nominal import NominalSet
from planners.sets.protocol import Blend
from prmdp_gym import NegativeBinomial, ParametricMDP, Poisson, TabularMDP

SAMPLES = [0, 3, 0, 1, 5, 0]


def parametric_problems(family):
    mdp = ParametricMDP.from_step(
        lambda s, a, x: (min(x + a, 1), 0.0), family, states=[0, 1], actions=[0, 1], max_outcome=2
    )
    name = type(family).__name__
    for layout, samples in ("pooled", SAMPLES), ("per pair", np.tile(SAMPLES, (2, 2, 1))):
        yield f"{name} {layout}", (mdp, ParametricSet(estimate(mdp, samples)))


TABLE = TabularMDP(np.full((2, 2, 2), 0.5), np.zeros((2, 2)), by_action=False)
PROBLEMS = {
    **dict(parametric_problems(Poisson())),
    **dict(parametric_problems(NegativeBinomial())),
    **{
        f"{name} {kind}": (TABLE, DivergenceSet(radius=0.2, divergence=name, rectangularity=kind))
        for name in ("chi2", "kl", "burg", "l1")
        for kind in ("s", "sa")
    },
    "intervals": (TABLE, IntervalSet(radius=0.1)),
    "blend": (TABLE, Blend(IntervalSet(radius=0.1), 0.5)),
    "nominal": (TABLE, NominalSet(None)),
}
METHODS = [(name, m) for name, (mdp, region) in PROBLEMS.items() for m in region.backends(mdp)]
UNIFORM = np.full((2, 2), 0.5)


def problem_named(name):
    mdp, ambiguity = PROBLEMS[name]
    context = SolverContext(mdp, discount=0.9, threads=1, least_tolerance=1e-9)
    return Problem(mdp, ambiguity, 0.9, 5, None, context, ambiguity.nature(context))


def update(name, method, values):
    problem = problem_named(name)
    return problem.ambiguity.backends(problem.mdp)[method](problem).update(values, 0.0)


@pytest.mark.parametrize("name", PROBLEMS)
def test_nature_bounds_a_value_of_zero_at_an_accuracy_of_zero(name):
    found = problem_named(name).nature.best_response(np.zeros(2), UNIFORM, 0.0, 50)
    assert (found.lower <= 0).all()
    assert_allclose([found.lower, found.upper], 0, atol=1e-12)


@pytest.mark.parametrize(("name", "method"), METHODS)
def test_a_backend_finds_a_value_of_zero_at_an_accuracy_of_zero(name, method):
    found = update(name, method, np.zeros(2))
    assert_allclose([*found.values, found.error], 0, atol=1e-12)
    assert_allclose(found.policy.sum(axis=1), 1)


@pytest.mark.parametrize("name", [name for name in PROBLEMS if "Negative" not in name])
def test_an_accuracy_of_zero_gives_the_bounds_of_a_small_one(name):
    exact, close = (
        problem_named(name).nature.best_response(np.array([0.0, 1.0]), UNIFORM, accuracy, 50)
        for accuracy in (0.0, 1e-9)
    )
    assert_allclose([exact.lower, exact.upper], [close.lower, close.upper], atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    ("name", "method"), [("Poisson pooled", "pbs"), ("Poisson per pair", "pbs"), ("l1 s", "nbs")]
)
def test_an_update_of_nan_ends_and_claims_no_accuracy(name, method):
    assert not np.isfinite(update(name, method, np.full(2, np.nan)).error)


def test_a_search_that_runs_out_of_steps_reports_its_error():
    # t ** 10 is so flat near 0 that the bound on its curvature allows only tiny steps.
    flat = curves.Curves(np.array([-1.0, 1.0]), np.eye(curves.NODES)[10].reshape(1, 1, -1))
    theta, value, extra_error = np.zeros((3, 1))
    interval = distances.interval(-1.0, 1.0)
    curves.interval_minima(0, 1, flat, interval, 0.0, theta, value, extra_error)
    assert value[0] == 0
    assert 0 < extra_error[0] < 1e-9
