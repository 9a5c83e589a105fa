"""A huge penalty on an action that is never played gives the plan of forbidding that action."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import planners
from planners import DivergenceSet, Estimate, ParametricSet, solve
from prmdp_gym import ParametricMDP, Poisson, TabularMDP
from tests.helpers import seeds

penalties = st.sampled_from([1e9, 1e15, 1e20, 1e90])


@pytest.mark.slow
@given(seeds, penalties, st.sampled_from([None, "nbs", "qp"]), st.sampled_from([None, 5]))
def test_tables_with_a_huge_penalty_match_those_that_forbid_the_action(
    seed, penalty, method, horizon
):
    rng = np.random.default_rng(seed)
    moves, rewards = rng.dirichlet(np.ones(4), (4, 3)), rng.normal(size=(4, 3, 4))
    allowed = (rng.random((4, 3)) < 0.6) | (np.arange(3) == 1)
    hit = ~allowed[..., None] & (np.arange(4) <= rng.integers(4))  # on some outcomes, or on all
    ambiguity = method and DivergenceSet(radius=1e-3, divergence="burg")
    terms = {"discount": 0.95, "horizon": horizon}
    mdp = TabularMDP(moves, np.where(hit, -penalty, rewards))
    plan = solve(mdp, ambiguity, method=method, **terms)
    right = solve(TabularMDP(moves, rewards, allowed=allowed), ambiguity, **terms)
    assert plan.error_bound <= 1e-6
    assert_allclose(plan.guarantee, right.guarantee, atol=2e-6, rtol=0)
    assert plan.worst_laws[0].mdp is mdp
    if ambiguity:
        worst = planners.worst_case(mdp, plan, ambiguity, **terms)
        assert_allclose(worst.guarantee, right.guarantee, atol=2e-6, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pbs", "exact", "lp", "cs"])
@pytest.mark.parametrize("theta", [2.0, np.full((4, 4), 2.0)], ids=["pooled", "per pair"])
def test_the_size_of_a_step_functions_penalty_does_not_matter(method, theta):
    def plan(penalty):
        def step(stock, order, demand):
            left = max(min(stock + order, 3) - demand, 0)
            spilt = stock + order > 3 and (demand == 0 or order == 3)
            return left, -penalty if spilt else 3.0 * (stock + order - left) - order

        mdp = ParametricMDP.from_step(
            step, Poisson(), states=range(4), actions=range(4), max_outcome=3
        )
        return solve(mdp, ParametricSet(Estimate(theta, 30)), discount=0.9, method=method)

    assert_allclose(plan(1e15).guarantee, plan(500).guarantee, atol=2e-6, rtol=0)


def test_a_penalty_that_is_worth_paying_is_paid_in_full():
    """One payment of a million beats a hundred thousand periods of 100."""
    moves = np.zeros((2, 3, 2))
    moves[0, 0, 0] = moves[0, 1:, 1] = moves[1, :, 1] = 1
    plan = solve(TabularMDP(moves, [[-100, -1e6, -1e20], [0, 0, 0]]), discount=0.99999, tol=1e-2)
    assert plan.guarantee[0] == pytest.approx(-1e6, abs=2e-2)


def test_a_trap_whose_values_swamp_the_rest_is_not_called_converged():
    moves = np.zeros((2, 3, 2))
    moves[0, :2, 0] = moves[0, 2, 1] = moves[1, :, 1] = 1
    with pytest.warns(RuntimeWarning, match="swamps the others.*-inf"):
        plan = solve(TabularMDP(moves, [[1, 2, 1], [-1e20] * 3]), discount=0.9)
    assert not plan.converged
    assert plan.guarantee[0] <= 10
