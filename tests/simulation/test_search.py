"""`search` against published rules and exact tables, with a simulator that shares no code."""

import collections
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import planners
import prmdp_gym
from planners import Estimate, ParametricSet, Rule, search
from planners.simulation.demands import quantiles
from planners.simulation.members import edge_members
from prmdp_gym import Inventory

SALES = [4, 7, 5, 3, 9, 5, 1, 8, 5, 2, 11, 4]


def zipkin(lead_time, shortage=9, demand="poisson", **more):
    return Inventory(demand, holding_cost=1, shortage_cost=shortage, lead_time=lead_time, **more)


def plain_cost(order_of, shop, demands):
    """The mean cost of many lost-sales shops side by side, after a warm-up."""
    stock = np.zeros(demands.shape[1])
    due, costs = collections.deque([stock] * (shop.lead_time - 1)), []
    for demand in demands:
        due.append(order_of(np.column_stack([stock, *due])))
        costs.append(np.maximum(stock - demand, shop.shortage_cost * (demand - stock)).mean())
        stock = np.maximum(stock - demand, 0) + due.popleft()
    return np.mean(costs[150:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("demand", "lead_time", "shortage", "level", "cap", "share"),
    [  # the best capped base-stock rules on Zipkin's model, and the share of their cost to reach
        ("poisson", 2, 4, 17, 5, 1.005),
        ("poisson", 6, 9, 39, 5, 1.005),
        ("poisson", 10, 4, 57, 4, 0.98),
        ("negative-binomial", 4, 9, 32, 5, 1.005),
    ],
)
def test_the_rule_is_as_good_as_the_best_capped_one(demand, lead_time, shortage, level, cap, share):
    shop, rng = zipkin(lead_time, shortage, demand), np.random.default_rng(1)
    rule = search(shop, 5 if demand == "poisson" else (5, 1), average=True)
    shape = 1150, 300
    demands = rng.poisson(5, shape) if demand == "poisson" else rng.geometric(1 / 6, shape) - 1
    cost = plain_cost(lambda seen: rule.predict(seen)[0], shop, demands)
    capped = plain_cost(lambda seen: np.clip(level - seen.sum(axis=1), 0, cap), shop, demands)
    assert cost <= share * capped
    assert -rule.expected == pytest.approx(cost, abs=5 * rule.stderr)
    assert rule.stderr < 0.005 * cost


@pytest.mark.slow
def test_an_order_cost_gives_the_optimal_reorder_point():
    shop = Inventory(backlog=math.inf, holding_cost=1, backlog_cost=9, order_cost=64, max_order=99)
    rule = search(shop, 21, average=True)
    assert (rule.reorder_point, rule.level) == (15, 65)  # and the cost, by stockpyl 1.0.2
    assert -rule.expected == pytest.approx(50.406, abs=4 * rule.stderr)


def test_an_owed_unit_earns_its_price_only_when_it_is_delivered():
    shop = Inventory(price=10, cost=5, backlog=math.inf, holding_cost=0.1, lead_time=2)
    never = planners.Rule(shop, 0, cap=0)
    assert planners.rollout(shop, never, under=5.0, average=True, episodes=10).mean == 0
    rule = search(replace(shop, backlog_cost=0.02), 5.0, average=True)
    runs = planners.rollout(rule.inventory, rule, under=5.0, average=True, episodes=100)
    assert rule.expected == pytest.approx(25, abs=0.5)
    assert runs.mean == pytest.approx(25, abs=0.5)


def test_a_backlog_that_grows_without_end_is_warned_of():
    shop = Inventory(price=4, cost=5, backlog=math.inf, holding_cost=0.1)
    with pytest.warns(RuntimeWarning, match="grows without end"):
        assert search(shop, 5.0, average=True).expected == 0


@pytest.mark.slow
def test_discounted_figures_are_those_of_the_tables_and_near_the_robust_optimum():
    costs = {"price": 10, "cost": 5, "holding_cost": 1, "lead_time": 2, "max_order": 9}
    shop = Inventory(capacity=20, **costs)
    mdp = prmdp_gym.newsvendor(20, "poisson", stockout_cost=0, **costs)
    ambiguity = ParametricSet(planners.estimate(shop, SALES))
    rule = search(shop, ambiguity, discount=0.9)
    policy = rule.predict(mdp.states)[0]
    for theta, simulated in (ambiguity.estimate, rule.expected), (rule.worst_theta, rule.worst):
        exact = planners.evaluate(mdp, policy, theta, discount=0.9)[0]
        assert simulated == pytest.approx(exact, abs=4 * rule.stderr)
    proven = planners.worst_case(mdp, policy, ambiguity, discount=0.9).guarantee[0]
    assert proven > 0.97 * planners.solve(mdp, ambiguity, discount=0.9).guarantee[0]


@pytest.mark.slow
def test_caution_trades_the_value_at_the_estimate_for_the_worst():
    shop = zipkin(3, price=4)
    ambiguity = ParametricSet(planners.estimate(shop, SALES[:5]))
    hopeful, careful = (search(shop, ambiguity, average=True, caution=c) for c in (0, 1))
    assert hopeful.expected > careful.expected > careful.worst > hopeful.worst
    assert ambiguity.contains(shop, hopeful.worst_theta)


@pytest.mark.slow
def test_one_seed_gives_one_rule_on_any_number_of_threads():
    shop = zipkin(4, demand="negative-binomial", order_cost=9, shelf_life=4, max_order=40)
    ambiguity = ParametricSet(planners.estimate(shop, SALES), kind="likelihood")
    one, three = (search(shop, ambiguity, average=True, threads=count) for count in (1, 3))
    assert repr(one) == repr(three) == repr(pickle.loads(pickle.dumps(one)))
    assert (one.expected, one.worst) == (three.expected, three.worst)
    assert search(shop, ambiguity, average=True, seed=1).expected != one.expected
    assert "simulated" in repr(one)


@pytest.mark.slow
def test_fresh_goods_are_ordered_for_the_weekday_on_which_they_arrive():
    shop = Inventory(price=10, cost=3, shelf_life=1, lead_time=2, max_order=99)
    rates = np.array([2, 30, 9, 0, 14, 50, 5])
    rule = search(shop, rates, average=True)
    orders = rule.predict([[0, 0, day] for day in range(7)])[0]
    np.testing.assert_allclose(orders, stats.poisson.ppf(0.7, np.roll(rates, -2)), atol=1)


@pytest.mark.slow
def test_nature_picks_each_weekday_from_its_own_region():
    shop = Inventory(holding_cost=1, shortage_cost=3, shelf_life=1, max_order=60)
    fit = planners.estimate(shop, [3, 20, 5, 24, 4, 22], groups=[0, 1] * 3)
    ambiguity = ParametricSet(fit)
    rule, x = search(shop, ambiguity, average=True), np.arange(200)
    worst = 0
    for day, ends in enumerate(edge_members(ambiguity, rule.inventory)[1:3].T):
        order = rule.predict([0, day])[0]
        costs = np.maximum(order - x, 3 * (x - order))
        worst += max(stats.poisson.pmf(x, rate) @ costs for rate in ends) / 2
    assert -rule.worst == pytest.approx(worst, rel=0.02)


def test_orders_keep_to_packs_the_minimum_and_the_reviews():
    shop = zipkin(2, pack=6, min_order=10, review_period=3, max_order=40)
    rule = search(shop, 5, average=True)
    seen = np.indices((40, 1, 3)).reshape(3, -1).T
    orders = rule.predict(seen)[0]
    assert {0, 12, 18} <= set(orders) <= {0, 12, 18, 24, 30, 36}
    assert not orders[seen[:, 2] > 0].any()


def test_nothing_is_ordered_at_a_loss():
    assert search(Inventory(price=1, cost=2, lead_time=1), 5, average=True).expected == 0


def test_a_limit_that_binds_is_named():
    with pytest.warns(RuntimeWarning, match="max_order=20"):
        assert search(zipkin(1), 3000, average=True).notes


@pytest.mark.parametrize(
    ("family", "theta", "peer"),
    [
        (prmdp_gym.Poisson(), 0.0, stats.poisson(1e-300)),
        (prmdp_gym.Poisson(), 3000.0, stats.poisson(3000)),
        (prmdp_gym.Poisson(), 1e8, stats.poisson(1e8)),
        (prmdp_gym.Binomial(9), 0.3, stats.binom(9, 0.3)),
        (prmdp_gym.NegativeBinomial(), (3000.0, 4.0), stats.nbinom(0.25, 1 / 12001)),
    ],
)
def test_quantiles_are_scipys(family, theta, peer):
    shares = np.linspace(0.001, 0.999, 200)
    found = quantiles(family, np.asarray(theta), shares)
    np.testing.assert_allclose(found, peer.ppf(shares), atol=1 if peer.std() > 1000 else 0)


def test_edge_members_lie_on_the_edge():
    shop = zipkin(1, demand="negative-binomial")
    ambiguity = ParametricSet(planners.estimate(shop, SALES), kind="likelihood")
    centre, *edge = edge_members(ambiguity, shop)[:, 0]
    assert all(ambiguity.contains(shop, theta) for theta in edge)
    beyond = [centre + 1.01 * (theta - centre) for theta in edge]
    assert not any(ambiguity.contains(shop, theta) for theta in beyond if theta[1] > 0)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda shop: search(shop, 5), "discount is needed, unless average"),
        (lambda shop: search(shop, 5, discount=1), "use average=True"),
        (lambda shop: search(shop, average=True), "got None"),
        (lambda shop: search(shop, planners.IntervalSet(radius=0.1), average=True), "tables"),
        (lambda shop: search(shop, Estimate(np.ones((2, 2)), 3), average=True), "per pair"),
        (lambda shop: search(prmdp_gym.newsvendor(), 5, average=True), "solve takes tables"),
        (lambda shop: Rule(shop, 9).predict([1, 2, 3]), "has 2 entries"),
        (lambda shop: Rule(shop, 9).predict([0.5, 0.1]), "no scaling"),
        (lambda shop: Rule(shop, 9, "five"), "cap must be a number"),
        (lambda shop: Rule(shop, [9, 8]), "level must have shape"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(zipkin(2))
