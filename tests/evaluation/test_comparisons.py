import csv
import io
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from stable_baselines3 import PPO

import prmdp_gym
from planners import (
    Comparison,
    DivergenceSet,
    Estimate,
    ParametricSet,
    Rule,
    baselines,
    compare,
    evaluate,
    rollout,
    solve,
    worst_case,
)
from prmdp_gym import Inventory, TabularMDP
from tests.evaluation.test_inventory_rollouts import RULE, SET, SHOP, TABLES, function_of

LEAN = Rule(SHOP, level=4)


def exact(rule, theta):
    return evaluate(TABLES, rule.predict(TABLES.counts)[0], theta, discount=0.8)[0]


@pytest.mark.parametrize("tabular", [False, True])
def test_regret_is_against_the_optimum_of_a_truth_that_is_a_table(tabular):
    mdp = prmdp_gym.newsvendor(4, "poisson")
    ambiguity = DivergenceSet(Estimate(2.0, 5))
    if tabular:
        mdp = TabularMDP(mdp.transitions(2.0), mdp.rewards(2.0))
        ambiguity = DivergenceSet(radius=0.3)
    (truth,) = worst_case(mdp, [2] * 5, ambiguity, discount=0.9).worst_laws
    best = solve(TabularMDP(truth.transitions(), truth.rewards()), discount=0.9)
    table = compare(mdp, {"best": best.policy, "two": [2] * 5}, truth, ambiguity, discount=0.9)
    assert table["best"]["regret"] == pytest.approx(0, abs=1e-5)
    lost = best.values[0] - evaluate(mdp, [2] * 5, truth, discount=0.9)[0]
    assert table["two"]["regret"] == pytest.approx(lost, abs=1e-5)


@pytest.mark.slow
def test_simulated_figures_agree_with_the_exact_ones_on_tables():
    rules = {"rule": RULE, "lean": LEAN}
    table = compare(SHOP, rules, 2.5, SET, discount=0.8, members=400)
    rates = 2 + 1.96 * 0.2**0.5 * np.linspace(-1, 1, 41)
    best = max(exact(rule, 2.5) for rule in rules.values())
    for name, rule in rules.items():
        values = np.array([exact(rule, rate) for rate in rates])
        expected = {
            "promise": exact(rule, 2.0),
            "true_value": exact(rule, 2.5),
            "sampled_mean": np.trapezoid(values) / 40,
            "worst_case": values.min(),
            "regret": best - exact(rule, 2.5),
        }
        for measure, value in expected.items():
            assert abs(table[name][measure] - value) <= 3.5 * table[name][f"{measure}_stderr"] < 1.5


@pytest.mark.slow
def test_the_intervals_cover_the_truth_about_as_often_as_they_say():
    truth = exact(RULE, 2.0)
    tables = [
        compare(SHOP, {"": RULE}, 2.0, Estimate(2.0, 1), discount=0.8, episodes=30, seed=seed)
        for seed in range(200)
    ]
    rows = [table[""] for table in tables]
    covered = [abs(row["true_value"] - truth) < row["true_value_interval"] for row in rows]
    assert 0.9 <= np.mean(covered) <= 0.99


SHORT_RUNS = {"average": True, "episodes": 10, "warm_up": 20, "horizon": 30, "seed": 4}


@pytest.fixture(scope="module")
def simulated():
    policies = {"rule": RULE, "same": function_of(RULE), "=$x\x1b[2J": [LEAN, Rule(SHOP, 5)]}
    return compare(SHOP, policies, 2.5, SET, members=5, **SHORT_RUNS)


def test_a_simulated_comparison_gives_every_policy_the_same_demands(simulated):
    rule, same, _ = simulated.rows
    assert rule | {"policy": "same"} == same
    assert rule["true_value"] == rollout(SHOP, RULE, under=2.5, **SHORT_RUNS).mean


def test_simulated_regret_is_against_the_best_policy(simulated):
    rule, _, seeds = simulated.rows
    assert (rule["regret"], rule["regret_interval"], seeds["seeds"]) == (0, 0, 2)
    assert seeds["regret"] == pytest.approx(rule["true_value"] - seeds["true_value"])


@pytest.mark.slow
def test_every_form_of_a_simulated_comparison_says_that_it_is_simulated(simulated, tmp_path):
    table = simulated
    printed, saved = str(table), json.loads(table.to_json())
    assert "Simulated" in printed
    assert "Regret is against the best policy in the table, 'rule'" in printed
    assert "guarantee" not in printed + table.to_json()
    assert "\x1b" not in printed
    assert (saved["simulated"], saved["policies"]) == (True, table.rows)
    assert next(csv.DictReader(io.StringIO(table.to_csv())))["simulated"] == "True"
    assert "Simulated" in table.plot(tmp_path / "plot.png").get_suptitle()


def test_joining_simulated_comparisons_counts_their_seeds(simulated):
    assert Comparison.join([simulated, simulated])["rule"] == simulated["rule"] | {"seeds": 2}


def test_seasons_come_from_the_set_and_a_rules_own_worst_member_is_tried():
    shop = Inventory(holding_cost=1, shortage_cost=9, max_order=200)
    ambiguity = ParametricSet(Estimate([50.0, 50.0], 1, state_groups=[0, 1]))
    seasonal = Inventory(holding_cost=1, shortage_cost=9, max_order=200, seasons=2)
    rule = Rule(seasonal, level=[30, 150], worst_theta=[63.0, 37.0])  # no edge member mixes so
    terms = {"average": True, "episodes": 100, "warm_up": 10, "horizon": 20}
    table = compare(shop, {"rule": rule, "flat": Rule(shop, 60)}, 50.0, ambiguity, **terms)
    assert "members tried (6)" in str(table)
    assert table["rule"]["worst_case"] <= rollout(shop, rule, under=rule, **terms).mean


def test_a_known_demand_needs_no_set_and_a_growing_backlog_is_noted():
    shop = Inventory([0, 0, 1], backlog=np.inf, backlog_cost=1, holding_cost=1)
    policies = {"ample": Rule(shop, 5), "short": Rule(shop, 5, cap=1)}
    with pytest.warns(RuntimeWarning, match="'short', the reward per period had not settled"):
        table = compare(shop, policies, None, None, average=True, episodes=30)
    assert table["ample"]["worst_case"] == table["ample"]["sampled_mean"] == -3
    assert "had not settled" in table.notes[-1]


@pytest.mark.parametrize(
    ("model", "theta", "ambiguity", "options", "cause"),
    [
        (SHOP, 2.0, DivergenceSet(Estimate(2.0, 5)), {}, "takes a ParametricSet"),
        (SHOP, 2.0, None, {}, "ambiguity"),
        (SHOP, SET, SET, {}, "one parameter"),
        (TABLES, 2.0, SET, {"episodes": 5}, "for an Inventory"),
    ],
)
def test_what_does_not_fit_is_refused(model, theta, ambiguity, options, cause):
    with pytest.raises(ValueError, match=cause):
        compare(model, {"rule": RULE}, theta, ambiguity, discount=0.9, **options)


@pytest.mark.slow
def test_an_agent_learns_on_an_inventory_and_is_the_same_after_loading(tmp_path):
    shop = Inventory(holding_cost=1, shortage_cost=9, lead_time=1, max_order=12)
    fit = Estimate([2.0, 5.0], 30, state_groups=[0, 1])
    network = {"policy_kwargs": {"net_arch": [32]}, "n_steps": 32}
    agent = baselines.train_agent(
        shop, "ppo", ParametricSet(fit), discount=0.8, steps=12_000, **network
    )
    terms = {"discount": 0.8, "episodes": 300, "horizon": 30}
    table = compare(shop, {"ppo": agent, "steady": lambda _: 3}, fit, fit, **terms)
    assert table["ppo"]["regret"] == 0 < table["steady"]["regret"]
    assert agent.learning_curve[-1, 1] == pytest.approx(table["ppo"]["true_value"], rel=0.1)
    assert len(table.plot().axes) == 3

    agent.save(tmp_path / "agent.zip")
    loaded = PPO.load(tmp_path / "agent.zip")
    assert_array_equal(*(rollout(shop, a, under=fit, **terms).returns for a in (agent, loaded)))


def test_an_inventory_with_too_many_orders_for_an_agent_names_the_way_on():
    with pytest.raises(ValueError, match=r"planners\.search"):
        baselines.train_agent(Inventory(max_order=10**6), "ppo", 5.0, average=True)
