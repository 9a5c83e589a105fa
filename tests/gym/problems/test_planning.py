"""The planners, sets, rules and environments on the newsvendor's variants."""

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import planners
from planners import DivergenceSet, Estimate, IntervalSet, ParametricSet, evaluate, solve
from planners.baselines import best_base_stock, best_reorder_point, rules
from prmdp_gym import Binomial, BoxObservation, TabularMDP, newsvendor

FREE = {"price": 0, "cost": 0, "stockout_cost": 0}
TABLE = [0.3, 0.1, 0.05, 0.25, 0, 0.2, 0, 0, 0.1]
MIXED = {"backlog": 2, "backlog_cost": 2, "shelf_life": 2, "lead_time": 1, "shortage_cost": 1}


# The optimal (s, S) rules and their average costs are from stockpyl 1.0.2.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("demand", "theta", "order_cost", "backlog_cost", "point", "level", "cost"),
    [
        ("poisson", 6, 5, 4, 4, 10, 8.03411156),
        ("poisson", 21, 64, 9, 15, 65, 50.40601989),
        ("negative-binomial", (6, 0.5), 32, 9, 4, 24, 22.82273015),
        (TABLE, None, 24, 9, 2, 13, 12.78676765),
    ],
)
def test_backlog_gives_the_textbook_rule(
    demand, theta, order_cost, backlog_cost, point, level, cost
):
    costs = FREE | {"order_cost": order_cost, "backlog_cost": backlog_cost}
    mdp = newsvendor(80, demand, backlog=70, **costs)
    rule = best_reorder_point(mdp, theta, average=True)
    assert (rule.reorder_point, rule.level) == (point, level)
    assert rule.value == pytest.approx(-cost, abs=1e-4)
    plan = solve(mdp, None if theta is None else Estimate(theta, 1), average=True)
    assert plan.gain == pytest.approx(-cost, abs=1e-4)
    assert_array_equal(plan.policy.argmax(axis=1), rule.actions)


# The settings of De Moor and others (2022), with values by plain value iteration.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("shelf_life", "issue", "value", "order"),
    [(2, "lifo", -1603.597427, 3), (2, "fifo", -1510.470057, 4), (3, "fifo", -1479.058898, 4)],
)
def test_shelf_life_gives_the_published_policy(shelf_life, issue, value, order):
    rounded_gamma = np.diff(stats.gamma.cdf(np.arange(100) + 0.5, 4), prepend=0, append=1)
    costs = FREE | {"cost": 3, "shortage_cost": 5, "salvage": -6}
    mdp = newsvendor(
        100, rounded_gamma, shelf_life=shelf_life, issue=issue, lead_time=1, max_order=10, **costs
    )
    plan = solve(mdp, None, discount=0.99)
    assert mdp.initial @ plan.values == pytest.approx(value, abs=1e-3)
    assert plan.predict(mdp.initial.argmax())[0] == order


@pytest.mark.slow
def test_the_search_finds_the_highest_of_several_peaks():
    costs = FREE | {"order_cost": 136, "backlog_cost": 9, "shortage_cost": 50}
    mdp = newsvendor(150, "poisson", backlog=60, **costs)
    rule = best_reorder_point(mdp, 25, average=True)  # a plain climb ends at (16, 99)
    assert not rule.exhaustive
    assert rule.value == pytest.approx(solve(mdp, Estimate(25, 1), average=True).gain, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("exhaustive", [True, False])
def test_a_reorder_point_can_be_negative(exhaustive, monkeypatch):
    monkeypatch.setattr(rules, "_EXHAUSTIVE", 10**9 * exhaustive)
    costs = FREE | {"holding_cost": 4, "order_cost": 30, "backlog_cost": 1, "shortage_cost": 50}
    mdp = newsvendor(6, [0.2, 0.5, 0.3], backlog=14, **costs)
    rule = best_reorder_point(mdp, None, average=True)
    assert rule.reorder_point < -1
    assert rule.value == pytest.approx(solve(mdp, None, average=True).gain, abs=1e-5)


@pytest.mark.parametrize("exhaustive", [True, False])
def test_a_base_stock_level_can_be_negative(exhaustive, monkeypatch):
    monkeypatch.setattr(rules, "_EXHAUSTIVE", 10**9 * exhaustive)
    # Owing is free, and puts off paying for the goods; so order just enough to lose no sale.
    mdp = newsvendor(3, [0, 0, 1], backlog=5, stockout_cost=0, price=0, shortage_cost=10)
    assert best_base_stock(mdp, None, discount=0.9).level == -3


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"backlog": 3}, MIXED | {"lead_time": 3, "seasons": 2}])
def test_a_rule_for_the_inventory_is_a_policy_on_the_tables(options):
    mdp = newsvendor(4, "poisson", max_order=3, order_cost=4, **options)
    tuned = best_reorder_point(mdp, 1.0, discount=0.9)
    rule = planners.Rule(mdp.inventory, tuned.level, reorder_point=tuned.reorder_point)
    assert tuned.actions.any()
    assert_array_equal(rule.predict(mdp.counts)[0], tuned.actions)


@pytest.mark.parametrize(
    ("kind", "methods"), [(ParametricSet, ("pbs", "cs")), (DivergenceSet, ("nbs",))]
)
def test_a_robust_plan_keeps_its_guarantee(kind, methods):
    mdp, ambiguity = newsvendor(3, "poisson", **MIXED), kind(Estimate(1.5, 20))
    for method in methods:
        plan = solve(mdp, ambiguity, discount=0.8, method=method)
        for seed in range(5):
            value = evaluate(mdp, plan, ambiguity.draw(mdp, seed), discount=0.8)
            assert (plan.guarantee <= value).all()
        assert_allclose(evaluate(mdp, plan, plan, discount=0.8), plan.guarantee, atol=1e-4)


@pytest.mark.parametrize("divergence", ["chi2", "kl", "l1"])
def test_a_ball_around_a_known_demand_is_that_around_its_family(divergence):
    known = newsvendor(3, stats.binom.pmf(range(7), 6, 0.3), **MIXED)
    options = {"radius": 0.1, "divergence": divergence, "rectangularity": "s"}
    ball = DivergenceSet(Estimate(0.3, 1), **options)
    expected = solve(newsvendor(3, Binomial(6), **MIXED), ball, discount=0.8)
    found = solve(known, DivergenceSet(**options), discount=0.8)
    assert_allclose(found.values, expected.values, atol=1e-5)


def test_intervals_around_a_known_demand_solve_the_linear_programs():
    mdp, table = newsvendor(2, TABLE, **MIXED), np.array(TABLE)
    values = solve(mdp, IntervalSet(radius=0.07), discount=0.8).values
    bounds = np.column_stack([np.maximum(table - 0.07, 0), (table + 0.07) * (table > 0)])

    def worst(state, order):
        outcomes = (mdp.outcome(state, order, demand) for demand in range(len(table)))
        payoffs = [reward + 0.8 * values[reached] for reached, reward, _ in outcomes]
        return optimize.linprog(payoffs, A_eq=[[1] * len(table)], b_eq=[1], bounds=bounds).fun

    updated = [max(worst(s, a) for a in range(mdp.n_actions)) for s in range(mdp.n_states)]
    assert_allclose(updated, values, atol=1e-5)


def test_intervals_by_next_state_treat_a_known_demand_as_any_table(tmp_path):
    mdp = newsvendor(4, TABLE, backlog=4, backlog_cost=2, shortage_cost=1)
    mdp.to_csv(tmp_path / "shop.csv")
    plain, table = TabularMDP.from_csv(tmp_path / "shop.csv"), mdp.transitions()
    box = IntervalSet(0.8 * table, 1.3 * table)
    found, expected = (solve(model, box, discount=0.8, caution=0.5) for model in (mdp, plain))
    assert_allclose(found.guarantee, expected.guarantee, atol=1e-5)
    assert_allclose(box.draw(mdp, 0).transitions().sum(axis=2), 1)
    upper = 1.3 * table
    upper[mdp.states.index(4), 0, mdp.states.index(0)] = 0.1  # a demand of 4 has no chance
    with pytest.raises(ValueError, match="gives that probability 0"):
        solve(mdp, IntervalSet(0.8 * table, upper), discount=0.8)


def test_the_fill_rate_counts_what_is_owed_as_served():
    mdp = newsvendor(2, TABLE, backlog=3)
    refill = 2 - mdp.position  # so 5 units can be sold or owed, and only a demand of 8 loses any
    runs = planners.rollout(mdp, refill, discount=0.9, horizon=100, episodes=2000, seed=0)
    assert runs.fill_rate == pytest.approx(1 - 0.1 * 3 / np.dot(TABLE, range(9)), abs=0.003)
    assert runs.stockout_rate == pytest.approx(0.1, abs=0.003)


def test_the_env_starts_empty_and_draws_a_known_demand():
    options = {"capacity": 2, "demand": TABLE, **MIXED}
    env = gym.make("RobustNewsvendor-v0", render_mode="ansi", **options)
    env.reset(seed=0)
    assert env.render() == "stock (0, 0)\n"
    assert {env.step(1)[4]["demand"] for _ in range(100)} == set(np.flatnonzero(TABLE))
    assert_allclose(BoxObservation(env).reset()[0], [0.5, 0])  # fresh stock runs from -2 to 2


def test_the_vector_env_starts_empty_and_draws_a_known_demand():
    options = {"capacity": 2, "demand": TABLE, **MIXED}
    env = gym.make("RobustNewsvendor-v0", **options)
    envs = gym.make_vec("RobustNewsvendor-v0", 20_000, **options)
    assert (envs.reset(seed=0)[0] == env.reset()[0]).all()
    info = envs.step(np.zeros(20_000, int))[4]
    assert_allclose(np.bincount(info["demand"]) / 20_000, TABLE, atol=0.015)
    assert_array_equal(info["sales"], np.minimum(info["demand"], 2))


@pytest.mark.parametrize("options", [{"backlog": 2}, MIXED])
@pytest.mark.parametrize("ambiguity", [None, DivergenceSet(radius=0.1), IntervalSet(radius=0.05)])
def test_a_plan_for_a_known_demand_is_saved_whole(options, ambiguity, tmp_path):
    mdp = newsvendor(2, TABLE, **options)
    plan = solve(mdp, ambiguity, discount=0.8)
    plan.save(tmp_path / "plan.npz")
    loaded = planners.Plan.load(tmp_path / "plan.npz")
    assert loaded.mdp.states == mdp.states
    assert_array_equal(loaded.mdp.initial, mdp.initial)
    assert_allclose(evaluate(mdp, loaded, loaded, discount=0.8), plan.guarantee, atol=1e-5)
