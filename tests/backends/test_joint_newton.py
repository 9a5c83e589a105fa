"""The quick form of PBS, against its global search and against branch and bound."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from planners import Estimate, ParametricSet, estimate, solve, worst_case
from planners.kernels import branch_and_bound, joint_newton, pbs
from planners.nature.interpolation import cell_cache
from prmdp_gym import Binomial, Poisson, newsvendor
from tests.helpers import Geometric, random_model, random_theta, seeds


def never_converges(first, last, *args):
    args[-1][first:last] = False


def shop(demand, n, seed=0):
    mdp = newsvendor(14, demand)
    theta = 0.75 if demand == "binomial" else 7.0
    return mdp, ParametricSet(estimate(mdp, mdp.sample(theta, n, seed)))


@pytest.mark.slow
@given(
    seeds,
    st.sampled_from([Binomial(6), Binomial(40), Poisson(), Geometric()]),
    st.sampled_from(["wald", "likelihood"]),
)
def test_values_are_those_of_the_global_search_and_the_guarantee_holds(seed, family, kind):
    rng = np.random.default_rng(seed)
    mdp = random_model(rng, family, *rng.integers(2, [5, 5, 9]), extras=True)
    samples = mdp.sample(random_theta(rng, family), rng.choice([3, 30, 300]), rng)
    ambiguity = ParametricSet(estimate(mdp, samples), kind=kind)
    plan = solve(mdp, ambiguity, discount=0.9)
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(joint_newton, "sweep", never_converges)
        searched = solve(mdp, ambiguity, discount=0.9)
    assert_allclose(plan.values, searched.values, atol=2e-6, rtol=0)
    assert (plan.guarantee <= worst_case(mdp, plan, ambiguity, discount=0.9).values + 1e-10).all()


@pytest.mark.parametrize("demand", ["binomial", "poisson"])
@pytest.mark.parametrize("discount", [0.5, 0.99])
def test_a_saddle_point_needs_no_fallback_and_few_sweeps(demand, discount, monkeypatch):
    mdp, ambiguity = shop(demand, 50)
    with monkeypatch.context() as patched:
        patched.delattr(pbs, "sweep")
        patched.delattr(branch_and_bound, "sweep")
        plan = solve(mdp, ambiguity, discount=discount)
    assert plan.iterations <= 6
    proven = worst_case(mdp, plan, ambiguity, discount=discount).guarantee
    assert_allclose([plan.values, plan.guarantee], [proven] * 2, atol=2e-6, rtol=0)


def test_a_local_solution_that_is_no_saddle_point_is_not_taken_as_proven():
    mdp, ambiguity = shop("poisson", 5)
    plan = solve(mdp, ambiguity, discount=0.5)
    attained = worst_case(mdp, plan, ambiguity, discount=0.5).values
    assert (plan.values - attained).max() > 1e-3
    assert (plan.guarantee <= attained).all()


def test_a_plan_does_not_depend_on_the_tables_that_earlier_plans_left(monkeypatch):
    mdp = newsvendor(14, "poisson")
    sets = [ParametricSet(Estimate(theta, 10)) for theta in (6.9, 7.0, 7.001)]
    monkeypatch.setattr(cell_cache, "cached", cell_cache._Cache())
    in_turn = [solve(mdp, each, discount=0.9).guarantee for each in sets]
    assert len(cell_cache.cached._tables) < len(sets)
    monkeypatch.setattr(cell_cache, "cached", cell_cache._Cache())
    assert_array_equal(solve(mdp, sets[-1], discount=0.9).guarantee, in_turn[-1])
