"""Rollouts, comparisons, wrappers and baselines under total and average reward."""

import json

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from planners import (
    Comparison,
    DivergenceSet,
    Estimate,
    ParametricSet,
    baselines,
    compare,
    evaluate,
    rollout,
    solve,
)
from prmdp_gym import (
    ModelEnv,
    Poisson,
    SampledParameter,
    TabularMDP,
    WorstCaseParameter,
    newsvendor,
)
from tests.helpers import toy_text
from tests.solver.test_undiscounted import LEAVE, STAY, parametric_problem

SHOP, FIT = newsvendor(4, "poisson"), Estimate(2.0, 10)
LAKE = TabularMDP.from_gymnasium(toy_text("FrozenLake"))
# State 0 can leave for 2, stay for nothing, or stay at a cost. State 1 is not marked terminal.
DOOR = TabularMDP([[LEAVE, STAY, STAY], [LEAVE] * 3], [[2, 0, -1], [0, 0, 0]])
BOTH_WAYS = pytest.mark.parametrize("stepped", [False, True])


def env_of(mdp, stepped, theta=None):
    env = ModelEnv(mdp, theta)
    return gym.wrappers.RecordEpisodeStatistics(env) if stepped else env


@pytest.mark.slow
@pytest.mark.parametrize("episodic", [False, True])
@pytest.mark.parametrize("make_set", [ParametricSet, DivergenceSet])
def test_rollouts_and_wrappers_agree_with_exact_values(make_set, episodic):
    mdp, fit = parametric_problem(1, Poisson(), False, episodic)
    terms, ambiguity = {"discount": 1} if episodic else {"average": True}, make_set(fit)
    plan, env = solve(mdp, ambiguity, **terms), ModelEnv(mdp, fit.theta)
    short = {"episodes": 300} if episodic else {"episodes": 40, "horizon": 100, "warm_up": 20}
    drawn = [evaluate(mdp, plan, ambiguity.draw(mdp, seed), **terms)[0] for seed in range(100)]
    worst = evaluate(mdp, plan, plan, **terms)[0]
    for runs, exact, noise in (
        (rollout(env, plan, episodes=2000, **terms), evaluate(mdp, plan, fit, **terms)[0], 0),
        (rollout(env, plan, episodes=2000, under=plan, **terms), worst, 0),
        (rollout(WorstCaseParameter(env, plan), plan, **short, **terms), worst, 0),
        (rollout(env, plan, episodes=500, under=ambiguity, **terms), np.mean(drawn), drawn),
        (rollout(SampledParameter(env, ambiguity), plan, **short, **terms), np.mean(drawn), drawn),
    ):
        assert abs(runs.mean - exact) < 3.5 * np.hypot(runs.stderr, noise and stats.sem(noise))


@pytest.mark.slow
@BOTH_WAYS
@pytest.mark.parametrize("cycle", [2, 7, 8, 12])
def test_a_cycle_earns_exactly_its_gain_after_a_costly_start(stepped, cycle):
    moves = np.eye(cycle + 1)[[*range(1, cycle + 1), 1]][:, None]
    env = env_of(TabularMDP(moves, [-1000, *range(cycle)]), stepped)
    runs = rollout(env, [0] * (cycle + 1), average=True, episodes=2, trajectories=True)
    assert runs.returns.tolist() == [(cycle - 1) / 2] * 2
    assert runs.trajectories.rewards.shape == (2, runs.horizon) == (2, 840)
    assert_allclose(runs.trajectories.rewards.mean(axis=1), runs.returns)
    assert "per period" in repr(runs)


@BOTH_WAYS
def test_an_episode_that_has_ended_earns_nothing_a_period(stepped):
    mdp = TabularMDP([[LEAVE], [LEAVE]], [5, 0], terminal=[False, True])
    assert rollout(env_of(mdp, stepped), [0, 0], average=True, episodes=2).mean == 0


def test_a_warm_up_that_is_too_short_warns():
    slow = TabularMDP([[[0.999, 0.001]], [LEAVE]], [0, 1])
    with pytest.warns(RuntimeWarning, match="had not settled.*warm_up=840"):
        rollout(slow, [0, 0], average=True, episodes=500)
    assert rollout(slow, [0, 0], average=True, episodes=500, warm_up=20_000).mean == 1


@pytest.mark.slow
@BOTH_WAYS
def test_long_episodes_run_to_their_end_and_are_recorded(stepped):
    mdp = TabularMDP([[[0.999, 0.001]], [LEAVE]], [1, 0], terminal=[False, True])
    env, options = env_of(mdp, stepped), {"discount": 1, "episodes": 30}
    runs = rollout(env, [0, 0], trajectories=True, **options)
    assert abs(runs.mean - 1000) < 3.5 * runs.stderr
    assert runs.horizon == runs.returns.max() == runs.trajectories.states.shape[1] > 2000
    assert_array_equal(runs.trajectories.rewards.sum(axis=1), runs.returns)
    assert_array_equal(rollout(env, [0, 0], **options).returns, runs.returns)


@pytest.mark.slow
@BOTH_WAYS
def test_an_episode_is_over_once_no_reward_can_come_and_warns_if_it_never_is(stepped):
    env = env_of(DOOR, stepped)
    assert rollout(env, [0, 0], discount=1, episodes=3).mean == 2
    assert rollout(env, [1, 0], discount=1, episodes=3).mean == 0
    with pytest.warns(RuntimeWarning, match="3 of 3 episodes were cut short"):
        rollout(env, [2, 0], discount=1, episodes=3)


def test_an_episode_that_the_worst_member_stalls_is_over():
    mdp = TabularMDP([[[0.9, 0.1]], [LEAVE]], [[[0, 1]], [[0, 0]]], by_action=False)
    plan = solve(mdp, DivergenceSet(radius=0.5, divergence="l1", rectangularity="sa"), discount=1)
    assert rollout(mdp, plan, discount=1, episodes=5, under=plan).mean == 0
    assert rollout(WorstCaseParameter(ModelEnv(mdp), plan), plan, discount=1, episodes=5).mean == 0


def test_a_wrappers_own_rewards_keep_an_episode_going():
    mdp = TabularMDP([[[0.5, 0.5]], [LEAVE]], [0, 0], terminal=[False, True])
    env = gym.wrappers.TransformReward(ModelEnv(mdp), lambda reward: reward - 1)
    with pytest.warns(RuntimeWarning, match="altered .* rewards"):
        runs = rollout(env, [0, 0], discount=1, episodes=400)
    assert abs(runs.mean + 2) < 3.5 * runs.stderr


@pytest.mark.slow
def test_gymnasiums_own_lake_pays_the_planned_total():
    plan = solve(LAKE, discount=1)
    runs = rollout(gym.make("FrozenLake-v1", max_episode_steps=-1), plan, discount=1, episodes=300)
    assert abs(runs.mean - 14 / 17) < 3.5 * runs.stderr
    with pytest.warns(RuntimeWarning, match="time limit cut .* short of their end"):
        rollout(gym.make("FrozenLake-v1"), plan, discount=1, episodes=100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "discount is needed"),
        ({"discount": 1}, "none from state 0 ever does"),
        ({"discount": 0.9, "average": True}, "takes no discount"),
    ],
)
def test_a_criterion_that_does_not_fit_is_refused_everywhere(terms, message):
    for call in (
        lambda: rollout(SHOP, [2] * 5, under=FIT, **terms),
        lambda: compare(SHOP, {"two": [2] * 5}, 2.0, ParametricSet(FIT), **terms),
        lambda: baselines.train_agent(SHOP, "a2c", FIT, **terms),
        lambda: baselines.contest(SHOP, 2.0, **terms),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_warm_up_is_only_for_an_average():
    with pytest.raises(ValueError, match="warm_up needs average=True"):
        rollout(SHOP, [2] * 5, under=FIT, discount=0.9, warm_up=5)


def test_an_average_reward_comparison_has_rewards_per_period():
    ambiguity = ParametricSet(FIT)
    plan = solve(SHOP, ambiguity, average=True)
    policies = {"robust": plan, "myopic": solve(SHOP, ambiguity, discount=0), "idle": [0] * 5}
    table = compare(SHOP, policies, 2.5, ambiguity, average=True, members=5)
    assert table["robust"]["promise"] == plan.gain
    assert table["robust"]["worst_case"] == pytest.approx(plan.gain, abs=1e-5)
    assert table["myopic"]["promise"] == evaluate(SHOP, policies["myopic"], FIT, average=True)[0]
    assert table["idle"]["true_value"] == pytest.approx(-5)  # the cost of an empty shelf


def idle_comparison(**criterion):
    return compare(SHOP, {"idle": [0] * 5}, 2.5, ParametricSet(FIT), members=1, **criterion)


def test_an_average_reward_comparison_states_its_unit():
    table = idle_comparison(average=True)
    assert json.loads(Comparison.join([table, table]).to_json())["average"]
    assert "per period" in repr(table)
    assert table.plot().axes[-1].get_ylabel() == "reward per period"


def test_comparisons_under_different_criteria_cannot_be_joined():
    with pytest.raises(ValueError, match="same discount and average"):
        Comparison.join([idle_comparison(average=True), idle_comparison(discount=0.5)])


def test_a_comparison_leaves_blank_the_total_of_a_policy_that_never_ends():
    ambiguity, policies = DivergenceSet(radius=0.1), {"stay": [1, 0], "loop": [2, 0]}
    policies["plan"] = solve(DOOR, ambiguity, discount=1)
    with pytest.warns(RuntimeWarning, match="policy 'loop' are left blank.*state 0"):
        table = compare(DOOR, policies, None, ambiguity, discount=1, members=2)
    assert [row["true_value"] for row in table.rows] == [0, None, pytest.approx(2)]
    assert [row["regret"] for row in table.rows] == pytest.approx([2, None, 0], abs=1e-6)
    assert "loop (may never end)" in table.plot().axes[-1].get_legend_handles_labels()[1]


def test_the_best_rule_has_the_optimal_gain_where_theory_says_so():
    mdp = newsvendor(12, "poisson", order_cost=15, stockout_cost=0)
    rule = baselines.best_reorder_point(mdp, FIT, average=True)
    assert rule.value == pytest.approx(solve(mdp, FIT, average=True).gain, abs=1e-6)
    assert baselines.best_base_stock(mdp, FIT, average=True).value < rule.value


@pytest.mark.slow
@pytest.mark.parametrize("episodic", [False, True])
def test_a_contest_judges_agents_by_the_criterion(episodic):
    mdp = parametric_problem(1, Poisson(), True, True)[0] if episodic else SHOP
    terms = {"discount": 1} if episodic else {"average": True}
    table = baselines.contest(mdp, 1.0, seeds=[0], agents=["a2c"], steps=256, **terms)
    best = solve(mdp, Estimate(1.0, 1), **terms).values[0]
    assert table["optimum"]["true_value"] == pytest.approx(best, abs=1e-5)
    assert table.trials["a2c"][0].learning_curve[-1, 1] == pytest.approx(table["a2c"]["promise"])


@pytest.mark.slow
def test_an_agent_trains_with_a_gamma_below_1_unless_told_otherwise():
    assert baselines.train_agent(LAKE, "a2c", discount=1, steps=1).gamma == 0.99
    assert baselines.train_agent(SHOP, "a2c", FIT, average=True, steps=1, gamma=0.9).gamma == 0.9
    with pytest.raises(ValueError, match="gamma is the discount"):
        baselines.train_agent(SHOP, "a2c", FIT, discount=0.9, steps=1, gamma=0.5)
