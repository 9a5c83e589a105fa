import copy
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal
from stable_baselines3.common import env_checker

import planners
import prmdp_gym
from planners.simulation.rule import episode
from prmdp_gym import (
    BoxObservation,
    Inventory,
    InventoryEnv,
    InventoryVectorEnv,
    SampledParameter,
    WorstCaseParameter,
)
from prmdp_gym.envs import hooks

ID = "RobustInventory-v0"
WEEK = [0.0, 1, 2, 3, 4, 5, 60]
SHOPS = [
    {},
    {"theta": 5.0, "lead_time": 10, "holding_cost": 1, "shortage_cost": 9},
    {"theta": WEEK, "review_period": 2, "pack": 3, "min_order": 5, "price": 2},
    {"demand": "negative-binomial", "theta": (9, 1), "backlog": math.inf, "lead_time": 1},
    {"demand": [0.5, 0.2, 0.3], "shelf_life": 3, "issue": "lifo", "backlog": 2, "capacity": 4},
    {"demand": "binomial", "capacity": 6, "shelf_life": 1, "lead_time": 2},
    {"theta": 3e9, "max_order": 10**10, "lead_time": 90},
    {"max_order": 0, "lead_time": 2},
]


def always(units):
    return [0] * units + [1]


@pytest.mark.parametrize("options", SHOPS)
def test_both_checkers_find_nothing(options):
    check_env(gym.make(ID, render_mode="ansi", **options).unwrapped)
    env_checker.check_env(gym.make(ID, **options))


@pytest.mark.slow
@pytest.mark.parametrize("options", SHOPS)
def test_one_copy_of_the_vector_env_is_the_env_and_stays_in_its_space(options):
    env, vector = gym.make(ID, **options), gym.make_vec(ID, 1, **options)
    assert isinstance(vector, InventoryVectorEnv)
    env.reset(seed=3), vector.reset(seed=3), env.action_space.seed(0)
    for _ in range(100):
        action = env.action_space.sample()
        *ours, info = env.step(action)
        *theirs, infos = vector.step([action])
        assert ours[0] in env.observation_space
        for one, many in zip(ours, theirs, strict=True):
            assert_array_equal(one, many[0])
        assert {key for key in infos if not key.startswith("_")} == set(info)
        for key in info:
            assert_array_equal(info[key], infos[key][0])


@pytest.mark.slow
@pytest.mark.parametrize("lead_time", [0, 1, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"seasons": 2, "backlog": 3, "backlog_cost": 2},
        {"shelf_life": 3, "salvage": 1},
        {"shelf_life": 2, "issue": "lifo", "backlog": 1},
    ],
)
def test_env_vector_env_compiled_rule_and_tables_agree_step_for_step(lead_time, options):
    terms = {"shortage_cost": 4, "order_cost": 5, "lead_time": lead_time, "max_order": 4}
    mdp = prmdp_gym.newsvendor(5, "poisson", **terms, **options)
    shop = mdp.inventory
    rule = planners.Rule(shop, level=7 + 2 * lead_time, reorder_point=4 + 2 * lead_time)
    env, vector = InventoryEnv(shop, 2.0), InventoryVectorEnv(1, shop, 2.0)
    (observation, _), _ = env.reset(seed=0), vector.reset(seed=0)
    state, demands, rewards = mdp.initial.argmax(), [], []
    for _ in range(200):
        order = int(rule.predict(observation)[0])
        observation, reward, _, _, info = env.step(order)
        observations, vector_rewards, *_ = vector.step([order])
        state, table_reward, _ = mdp.outcome(state, order, info["demand"])
        assert observation.tolist() == observations[0].tolist() == mdp.counts[state].tolist()
        assert reward == vector_rewards[0] == table_reward
        demands.append(info["demand"]), rewards.append(reward)
    start = episode(shop)
    so_far = [rule.follow(shop, start, np.array([demands[:t]], float), 1) for t in range(1, 201)]
    assert_array_equal([totals[0, 0] for totals in so_far], np.cumsum(rewards))


def test_a_period_worked_by_hand():
    shop = Inventory(always(3), price=10, cost=4, holding_cost=1, shelf_life=2, lead_time=2)
    env = gym.make(ID, inventory=shop)
    env.reset(options={"state": [4, 1, 6]})
    observation, reward, _, _, info = env.step(5)
    assert observation.tolist() == [6, 2, 5]
    assert reward == 10 * 3 - 4 * 5 - 2
    assert [info[key] for key in ("order", "demand", "sales", "lost_sales")] == [5, 3, 3, 0]
    assert env.unwrapped.inventory == shop
    assert env.unwrapped.theta is None


def test_counts_stay_exact_where_the_observation_rounds():
    env = InventoryEnv(demand=always(1), max_order=10**12, holding_cost=1)
    env.reset()
    observation, reward, _, _, info = env.step(2**24 + 2)
    assert (reward, env.state[0], observation[0]) == (-(2**24 + 1), 2**24 + 1, 2**24)
    assert "action_mask" not in info
    assert len(pickle.dumps(env)) < 10_000
    with pytest.raises(ValueError, match="too large"):
        env.action_masks()


@pytest.mark.parametrize("max_order", [13, 300])
def test_the_mask_marks_the_orders_that_are_not_clipped(max_order):
    options = {"pack": 3, "min_order": 5, "review_period": 2, "max_order": max_order}
    vector, env = gym.make_vec(ID, max_order + 1, seasons=3, **options), InventoryEnv(**options)
    (_, infos), (_, info) = vector.reset(seed=0), env.reset(seed=0)
    orders = np.arange(max_order + 1)
    for period in range(7):
        mask = vector.action_masks()[0]
        assert_array_equal(env.action_masks(), mask)
        if max_order == 13:
            assert_array_equal([infos["action_mask"][0], info["action_mask"]], [mask, mask])
        infos, info = vector.step(orders)[4], env.step(0)[4]
        assert_array_equal(infos["order"] == orders, mask)
        placed = [0] * 14 if period % 2 else [0] * 6 + [6] * 3 + [9] * 3 + [12] * 2
        assert infos["order"][:14].tolist() == placed


@pytest.mark.parametrize("options", [{"theta": WEEK}, {"theta": WEEK, "seasons": 7}])
def test_each_weekday_has_its_own_demand(options):
    vector = gym.make_vec(ID, 4000, **options)
    vector.reset(seed=0, options={"state": [0, 5]})
    means = [vector.step(np.zeros(4000, int))[4]["demand"].mean() for _ in range(7)]
    assert_allclose(means, np.roll(WEEK, -5), rtol=0.06)
    assert_array_equal(vector.theta, WEEK)


def test_reset_options_hold_for_one_episode():
    env, start = gym.make(ID, theta=5.0, lead_time=2), np.array([4.0, 2.0])
    assert env.reset(options={"state": start, "theta": 0.0})[0].tolist() == [4, 2]
    assert (env.step(1)[0].tolist(), start.tolist()) == ([6, 1], [4, 2])
    assert (env.reset()[0].tolist(), env.unwrapped.theta) == ([0, 0], 5.0)


def test_setting_theta_holds_for_later_episodes():
    env = gym.make(ID, theta=5.0, lead_time=2)
    env.unwrapped.theta = 3
    env.reset()
    assert env.unwrapped.theta == 3.0
    with pytest.raises(ValueError, match="seasons=7"):
        env.unwrapped.theta = WEEK


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ([1, 2], "3 entries"),
        ([0.5, 0, 0], "whole"),
        ([-3, 0, 0], "limits"),
        ([0, 0, 8], "limits"),
        ([3, 3, 0], "capacity=5"),
        ([-1, 2, 0], "owes"),
    ],
)
def test_a_start_that_cannot_be_is_refused(state, cause):
    env = InventoryEnv(capacity=5, backlog=2, shelf_life=2, lead_time=2)
    with pytest.raises(ValueError, match=cause):
        env.reset(options={"state": state})


def test_an_inventory_together_with_its_arguments_is_refused():
    with pytest.raises(ValueError, match="not both"):
        InventoryEnv(Inventory(), lead_time=2)


def test_a_step_before_the_first_reset_is_refused():
    with pytest.raises(gym.error.ResetNeeded):
        InventoryEnv().step(0)


def test_an_invalid_action_is_refused():
    env, vector = InventoryEnv(), InventoryVectorEnv(2)
    env.reset(), vector.reset()
    for action in -1, 21, 2.5, "a":
        with pytest.raises(ValueError, match="action"):
            env.step(action)
        with pytest.raises(ValueError, match="action"):
            vector.step([0, action])


def test_the_demand_hook_supplies_demands_until_it_returns_none():
    env = InventoryEnv(demand=[0, 0, 1])  # a drawn demand is always 2
    supplied = iter([7.0, 0.0, None])
    hooks.supply_demands(env, lambda season: next(supplied))
    env.reset()
    assert [env.step(0)[4]["demand"] for _ in range(3)] == [7, 0, 2]


def test_box_observation_is_refused_on_an_inventory():
    with pytest.raises(ValueError, match="Box already"):
        BoxObservation(InventoryEnv())


def test_the_vector_env_resets_as_the_synchronous_one_does():
    options = {"demand": always(2), "lead_time": 2, "review_period": 2, "price": 1}
    native, sync = (
        gym.make_vec(ID, 2, mode, max_episode_steps=4, **options)
        for mode in ("vector_entry_point", "sync")
    )
    native.reset(seed=0), sync.reset(seed=0)
    for t in range(12):
        if t == 2:
            first, second = (
                env.reset(options={"reset_mask": np.array([True, False])}) for env in (native, sync)
            )
            assert_array_equal(first[0], second[0])
        (*ours, our_info), (*theirs, their_info) = (
            env.step(np.array([t + 1, 3])) for env in (native, sync)
        )
        for our, their in zip(ours, theirs, strict=True):
            assert_array_equal(our, their)
        for key in their_info:
            assert_array_equal(our_info[key], their_info[key])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike(clone):
    options = {"theta": WEEK, "lead_time": 3, "shelf_life": 2}
    for env, action in (gym.make(ID, **options), 9), (gym.make_vec(ID, 2, **options), [9, 4]):
        env.reset(seed=1), env.step(action)
        twin = clone(env)
        assert_array_equal(*([each.step(action)[0] for _ in range(20)] for each in (twin, env)))


def test_rendering_shows_the_stock_the_deliveries_and_the_demand():
    options = {"demand": always(5), "lead_time": 2, "backlog": 9}
    text, picture = (gym.make(ID, render_mode=mode, **options) for mode in ("ansi", "rgb_array"))
    for env in text, picture:
        env.reset(options={"state": [3, 0]}), env.step(20)
    assert text.render() == "stock -2, due [20] after order 20, demand 5, reward 0\n"
    coloured = np.ptp(picture.render(), axis=2) > 0
    assert_allclose(coloured[:, [120, 320, 520]].sum(axis=0), np.array([5, 2, 20]) * 10.4, atol=0.5)
    vector = gym.make_vec(ID, 2, render_mode="ansi", **options)
    vector.reset()
    assert vector.render() == ("stock 0, due [0]\n",) * 2


BY_DAY = planners.ParametricSet(planners.Estimate(np.arange(1.0, 8), 9, state_groups=range(7)))


def test_sampled_parameter_draws_members_of_a_seasonal_or_pooled_set():
    env = gym.make(ID, seasons=7, holding_cost=1, shortage_cost=9)
    shop = env.unwrapped.inventory
    for ambiguity in BY_DAY, planners.ParametricSet(planners.Estimate(4.0, 9)):
        drawing = SampledParameter(env, ambiguity)
        thetas = [env.unwrapped.theta for seed in (0, None, 0) if drawing.reset(seed=seed)]
        assert np.all(thetas[0] == thetas[2])
        assert np.all(thetas[0] != thetas[1])
        assert all(ambiguity.contains(shop, theta) for theta in thetas)


def test_worst_case_parameter_plays_the_worst_case_of_a_searched_rule():
    env = gym.make(ID, seasons=7, holding_cost=1, shortage_cost=9)
    shop = env.unwrapped.inventory
    rule = planners.search(shop, BY_DAY, average=True, periods=2000)
    hostile = WorstCaseParameter(env, rule)
    hostile.reset(), hostile.step(0)
    assert_array_equal(env.unwrapped.theta, rule.worst_theta)
    with pytest.raises(ValueError, match=r"planners\.search"):
        WorstCaseParameter(env, planners.Rule(shop, 5))


def test_a_set_that_does_not_fit_the_inventory_is_refused():
    for unfit in BY_DAY, planners.DivergenceSet(planners.Estimate(4.0, 9)):
        with pytest.raises(ValueError, match="takes a ParametricSet"):
            SampledParameter(gym.make(ID), unfit)
