import csv
import io
import json
import sys

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import planners
from planners import Estimate, ParametricSet, baselines, evaluate, solve
from planners.baselines import rules
from prmdp_gym import admission_queue, newsvendor

MDP, FIT = newsvendor(5, "poisson"), Estimate(3, 10)


@pytest.mark.parametrize("exhaustive", [True, False])
def test_the_classical_rules_are_optimal_where_theory_says_so(exhaustive, monkeypatch):
    monkeypatch.setattr(rules, "_EXHAUSTIVE", 10**9 * exhaustive)
    plain, batched = (newsvendor(20, "poisson", order_cost=k, stockout_cost=0) for k in (0, 15))
    for mdp, best in (plain, baselines.best_base_stock), (batched, baselines.best_reorder_point):
        rule = best(mdp, FIT, discount=0.95)
        assert rule.exhaustive == exhaustive
        assert evaluate(mdp, rule, FIT, discount=0.95)[0] == pytest.approx(
            solve(mdp, FIT, discount=0.95).values[0]
        )
    assert rule.reorder_point < rule.level - 1
    assert baselines.best_base_stock(batched, FIT, discount=0.95).value < rule.value


def test_base_stock_counts_what_is_on_its_way():
    mdp = newsvendor(12, "poisson", lead_time=2, max_order=6)
    rule = baselines.best_base_stock(mdp, 2.0, discount=0.9)
    assert rule.predict(mdp.states.index((1, 2)))[0] == rule.level - 3
    with pytest.raises(ValueError, match="made by newsvendor"):
        baselines.best_base_stock(admission_queue(2), 2.0, discount=0.9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "under", "steps"),
    [("ppo", FIT, 20_000), ("dqn", FIT, 20_000), ("a2c", ParametricSet(FIT), 20_000)],
)
def test_a_real_agent_learns(algorithm, under, steps):
    agent = baselines.train_agent(MDP, algorithm, under, discount=0.8, steps=steps)
    assert type(agent).__name__ == algorithm.upper()
    value = evaluate(MDP, agent, FIT, discount=0.8)[0]
    assert value == pytest.approx(agent.learning_curve[-1, 1])
    assert value > 0.8 * solve(MDP, FIT, discount=0.8).values[0]
    worst = planners.worst_case(MDP, agent, ParametricSet(FIT), discount=0.8)
    assert worst.guarantee[0] <= worst.values[0] < value


@pytest.mark.slow
def test_the_env_and_a_plan_fit_stable_baselines3():
    from stable_baselines3.common.env_checker import check_env
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    env = gym.make("RobustNewsvendor-v0", capacity=5, demand="poisson", theta=3)
    check_env(env)
    plan, _ = solve(MDP, FIT, discount=0.9), env.reset(seed=0)
    mean, spread = evaluate_policy(plan, Monitor(env), n_eval_episodes=25)
    assert abs(mean - evaluate(MDP, plan, 3, discount=1, horizon=100)[0]) < 4 * spread / 5


@pytest.mark.slow
def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(ImportError, match=r"\.\[rl\]"):
        baselines.train_agent(MDP, "ppo", discount=0.9)


@pytest.fixture(scope="module")
def compared():
    ambiguity = ParametricSet(FIT)
    policies = {"robust": solve(MDP, ambiguity, discount=0.9), "=1+$x\x1b[2J": [0] * 6}
    return policies, planners.compare(MDP, policies, 2.0, ambiguity, discount=0.9)


def test_a_comparison_has_the_exact_values(compared):
    policies, result = compared
    robust, idle = result.rows
    assert robust["promise"] == pytest.approx(robust["worst_case"], abs=1e-5)
    assert robust["worst_case"] < robust["sampled_mean"]
    assert robust["true_value"] == pytest.approx(
        evaluate(MDP, policies["robust"], 2.0, discount=0.9)[0]
    )
    assert idle["regret"] == pytest.approx(solve(MDP, Estimate(2, 1), discount=0.9).values[0] + 50)


def test_a_comparison_is_exported_with_its_names_as_plain_text(compared):
    _, result = compared
    assert json.loads(result.to_json())["policies"] == result.rows
    assert list(csv.DictReader(io.StringIO(result.to_csv())))[1]["policy"] == "'=1+$x\\x1b[2J"
    assert "\x1b" not in str(result)


@pytest.mark.slow
def test_a_comparison_is_plotted_to_a_file(compared, tmp_path):
    _, result = compared
    assert len(result.plot(tmp_path / "plot.png").axes) == 5
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_contest_gives_t_intervals_over_seeds():
    result = baselines.contest(MDP, 3.0, discount=0.9, seeds=range(4))
    promises = [trial.measures["promise"] for trial in result.trials["nominal"]]
    low, high = stats.t.interval(0.95, 3, np.mean(promises), stats.sem(promises))
    assert result["nominal"]["promise_interval"] == pytest.approx((high - low) / 2)
    assert result["optimum"]["regret"] == pytest.approx(0, abs=1e-5)
    assert max(row["worst_case"] for row in result.rows) == pytest.approx(
        result["robust"]["worst_case"]
    )
