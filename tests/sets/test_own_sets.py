"""A set that a user writes works wherever a built-in one does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import planners
from planners import AmbiguitySet, BestResponse, DivergenceSet, Estimate, ParametricSet, solve
from prmdp_gym import ModelEnv, Poisson, SampledParameter, TabularMDP, newsvendor
from tests import brute
from tests.helpers import random_model, seeds

RATES = np.array([0.5, 2.0, 3.5])


class Scenarios(AmbiguitySet):
    """Nature picks one of `options` for each pair. `law_of(mdp, option)` makes a member."""

    def __init__(self, options, law_of, boast=0.0):
        self.options, self.law_of, self.boast = options, law_of, boast

    def draw(self, mdp, seed=None):
        return self.law_of(mdp, np.random.default_rng(seed).choice(self.options))

    def nature(self, context):
        self.mdp, self.discount = context.mdp, context.discount
        return self

    def best_response(self, values, policy, accuracy, node_limit):
        laws = [self.law_of(self.mdp, option) for option in self.options]
        each = np.array([law.action_values(values, self.discount) for law in laws])
        worst, choice = (policy * each.min(axis=0)).sum(axis=1), each.argmin(axis=0)
        by_pair = () if self.options.ndim == 1 else np.indices(choice.shape)
        member = self.law_of(self.mdp, self.options[choice, *by_pair])
        return BestResponse(worst + self.boast, worst, 0.0, lambda: member)


def rates(boast=0.0):
    return Scenarios(RATES, lambda mdp, rate: mdp.law(rate), boast)


@pytest.mark.slow
@given(seeds)
def test_a_users_set_of_parameters_matches_brute_force(seed):
    mdp = random_model(np.random.default_rng(seed), Poisson(), actions=3)
    plan = solve(mdp, rates(), discount=0.8)
    assert_allclose(plan.guarantee, brute.pooled(mdp, RATES, 0.8), atol=1e-6)
    assert np.isin(plan.worst_theta, RATES).all()
    assert plan.method == "greedy"
    assert "rests on the lower bounds of Scenarios" in plan.notes[0]
    policy = np.full((3, 3), 1 / 3)
    worst = planners.worst_case(mdp, policy, rates(), discount=0.8)
    assert_allclose(worst.guarantee, brute.pooled(mdp, RATES, 0.8, policy), atol=1e-6)


@pytest.mark.slow
@given(seeds, st.sampled_from([None, 4]))
def test_a_users_set_of_tables_matches_plain_sweeps(seed, horizon):
    rng = np.random.default_rng(seed)
    tables, rewards = rng.dirichlet(np.ones(3), (4, 3, 2)), rng.normal(size=(3, 2))
    mdp, values = TabularMDP(tables[0], rewards), np.zeros(3)
    for _ in range(horizon or 100):
        values = (rewards + 0.8 * (tables @ values).min(axis=0)).max(axis=1)
    plan = solve(mdp, Scenarios(tables, TabularMDP.law_from), discount=0.8, horizon=horizon)
    assert_allclose(plan.guarantee, values, atol=1e-6)
    assert plan.worst_theta is None


def test_rollouts_draw_their_members_from_a_users_set():
    mdp, terms = newsvendor(4, "poisson"), {"discount": 0.5}
    plan = solve(mdp, rates(), **terms)
    mean = np.mean([planners.evaluate(mdp, plan, rate, **terms)[0] for rate in RATES])
    runs = planners.rollout(mdp, plan, episodes=2000, under=rates(), **terms)
    assert abs(runs.mean - mean) < 4 * runs.stderr


def test_a_comparison_gives_the_worst_case_over_a_users_set():
    mdp = newsvendor(4, "poisson")
    plan = solve(mdp, rates(), discount=0.5)
    row = planners.compare(mdp, {"plan": plan}, 2.0, rates(), discount=0.5)["plan"]
    assert row["worst_case"] == pytest.approx(plan.guarantee[0], abs=2e-6)


def test_an_environment_draws_its_parameter_from_a_users_set():
    env = SampledParameter(ModelEnv(newsvendor(4, "poisson")), rates())
    env.reset(seed=0)
    assert env.unwrapped.theta in RATES


def test_a_saved_plan_keeps_the_worst_parameter_of_a_users_set(tmp_path):
    plan = solve(newsvendor(4, "poisson"), rates(), discount=0.5)
    plan.save(tmp_path / "plan")
    assert np.array_equal(planners.Plan.load(tmp_path / "plan").worst_theta, plan.worst_theta)


def test_a_lower_bound_that_natures_own_member_breaks_is_refused():
    with pytest.raises(ValueError, match="lower bound of Scenarios is wrong"):
        solve(newsvendor(4, "poisson"), rates(boast=0.01), discount=0.5)


def test_a_member_must_keep_to_the_models_transitions():
    mdp = TabularMDP([[[1, 0]], [[0.5, 0.5]]], [0, 1])
    with pytest.raises(ValueError, match="state 0, action 0 must be a distribution"):
        mdp.law_from([[[0.9, 0.1]], [[0.5, 0.5]]])


def test_worst_theta_follows_the_set_and_not_the_backends_name():
    mdp, fit = newsvendor(3, "poisson"), Estimate(2.0, 10)

    def qp(problem):
        return problem.ambiguity.backends(problem.mdp)["pbs"](problem)

    assert solve(mdp, ParametricSet(fit), discount=0.5, method=qp).worst_theta.shape == (4, 4)
    assert solve(mdp, DivergenceSet(fit, radius=0), discount=0.5).worst_theta is None
