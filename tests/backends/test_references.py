"""Answers computed outside the project."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from quantecon.markov import DiscreteDP

import planners
import prmdp_gym
from planners import DivergenceSet, Estimate, ParametricSet, solve
from prmdp_gym import newsvendor
from tests.helpers import model_of, reference, toy_text

FREE = {"price": 0, "cost": 0, "holding_cost": 1, "stockout_cost": 0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "key", "method", "tolerance"),
    [
        ("newsvendor", "nominal", None, 1e-5),
        ("newsvendor", "pbs", "pbs", 1e-5),
        ("authors_pbs", "pbs", "pbs", 1e-5),
        ("newsvendor", "chi2", "nbs", 1e-4),
        ("newsvendor", "chi2", "qp", 1e-4),
        ("newsvendor", "maxmin", "exact", 1e-3),
        *[("newsvendor", f"grid{m}", method, 1e-5) for m in (3, 5, 10) for method in ("lp", "cs")],
    ],
)
def test_values_match_the_reference(file, key, method, tolerance):
    cases = [case for case in reference(file) if key in case["values"]]
    assert cases
    for case in cases:
        fit = Estimate(case["theta_hat"], case["n"])
        kind = DivergenceSet if key == "chi2" else ParametricSet
        ambiguity = fit if key == "nominal" else kind(fit, alpha=case["alpha"])
        grid = int(key[4:]) if key.startswith("grid") else 5
        plan = solve(model_of(case), ambiguity, discount=case["discount"], method=method, grid=grid)
        assert plan.converged
        assert_allclose(plan.values, case["values"][key], atol=tolerance, rtol=0)


def test_l1_values_match_craam():
    for case in reference("craam_l1"):
        options = {key: case[key] for key in ("radius", "rectangularity")}
        ambiguity = DivergenceSet(Estimate(case["theta"], 1), divergence="l1", **options)
        plan = solve(model_of(case), ambiguity, discount=case["discount"])
        assert_allclose(plan.values, case["values"], atol=1e-5, rtol=0)


def test_exact_is_below_pbs_in_the_duality_gap_and_pbs_says_so():
    proof = reference("duality_gap")
    case, state = reference("newsvendor")[proof["case"]], proof["state"]
    ambiguity = ParametricSet(Estimate(case["theta_hat"], case["n"]))
    pbs, exact = (
        solve(model_of(case), ambiguity, discount=0.5, method=m) for m in ("pbs", "exact")
    )
    assert pbs.values[state] == pytest.approx(proof["minmax"], abs=1e-5)
    assert pbs.guarantee[state] <= exact.values[state] <= proof["best_action_against_mixture"]
    assert "method='exact'" in str(pbs)
    assert not exact.notes


@pytest.mark.parametrize(
    ("demand", "theta", "shortage", "order", "cost"),
    [
        ("poisson", 5, 4, 7, 3.2774048332),
        ("poisson", 5, 9, 8, 4.2210929258),
        ("binomial", 0.25, 4, 7, 2.8084821073),
    ],
)
def test_one_period_textbook_values(demand, theta, shortage, order, cost):
    capacity = 8 if demand == "poisson" else 20  # a small capacity leaves much to the tail
    mdp = newsvendor(capacity, demand, shortage_cost=shortage, **FREE)
    plan = solve(mdp, Estimate(theta, 1), discount=0)
    assert plan.policy[0].argmax() == order
    assert -plan.values[0] == pytest.approx(cost, abs=1e-9)


def puterman():
    def step(stock, order, demand):
        sold = min(stock + order, demand)
        return stock + order - sold, 8 * sold - (4 + 2 * order) * (order > 0) - (stock + order)

    options = {"states": range(4), "actions": range(4), "allowed": lambda s, a: s + a <= 3}
    return prmdp_gym.ParametricMDP.from_step(step, prmdp_gym.Binomial(2), **options)


def test_putermans_inventory_model():
    three = solve(puterman(), Estimate(0.5, 1), discount=1, horizon=3)
    assert_allclose(three.values, np.array([67, 129, 194, 227]) / 16, atol=1e-12)
    endless = solve(puterman(), Estimate(0.5, 1), discount=0.9)
    assert_allclose(
        endless.values, [17.53180961, 21.72125353, 25.44415646, 27.53180961], atol=1e-6, rtol=0
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shortage", "costs"), [(4, (4.0407, 4.3953, 4.5987)), (9, (5.4382, 6.0936, 6.5314))]
)
def test_zipkins_lost_sales_model(shortage, costs):
    for lead_time, cost in enumerate(costs, 1):
        mdp = newsvendor(
            30, "poisson", shortage_cost=shortage, lead_time=lead_time, max_order=12, **FREE
        )
        plan = solve(mdp, Estimate(5, 1), discount=1 - 1e-7, tol=1)
        assert -1e-7 * plan.values[0] == pytest.approx(cost, abs=1e-4)


@pytest.mark.parametrize("name", ["FrozenLake8x8", "Taxi", "CliffWalking"])
def test_toy_text_models_agree_with_quantecon(name):
    env = toy_text(name)
    table, states, actions = env.unwrapped.P, env.observation_space.n, env.action_space.n
    rewards, transitions = (
        np.zeros((states + 1, actions)),
        np.zeros((states + 1, actions, states + 1)),
    )
    transitions[states, :, states] = 1
    for s, a in np.ndindex(states, actions):
        for probability, successor, reward, ended in table[s][a]:
            rewards[s, a] += probability * reward
            transitions[s, a, states if ended else successor] += probability
    expected = (
        DiscreteDP(rewards, transitions, 0.99)
        .solve("value_iteration", epsilon=1e-9, max_iter=10**4)
        .v[:states]
    )

    mdp = prmdp_gym.TabularMDP.from_gymnasium(env)
    for ambiguity in None, DivergenceSet(radius=0), DivergenceSet(radius=1e-12, divergence="l1"):
        plan = solve(mdp, ambiguity, discount=0.99)
        assert plan.iterations < 60
        assert_allclose(plan.values, expected, atol=2e-6, rtol=0)
        assert_allclose(planners.evaluate(mdp, plan, discount=0.99), expected, atol=2e-6, rtol=0)
    exported = DiscreteDP(beta=0.99, **mdp.to_quantecon()).solve(
        "value_iteration", epsilon=1e-9, max_iter=10**4
    )
    assert_allclose(exported.v[:states], expected, atol=1e-8)
