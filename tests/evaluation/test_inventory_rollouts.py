"""Every way of playing meets the same demands, so each must give the same returns."""

import itertools
import math
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from numpy.testing import assert_allclose, assert_array_equal
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import prmdp_gym
from planners import (
    DivergenceSet,
    Estimate,
    ParametricSet,
    Rule,
    baselines,
    evaluate,
    rollout,
    solve,
)
from planners.kernels import jit
from planners.simulation import demands
from prmdp_gym import Inventory, InventoryEnv, SampledParameter, WorstCaseParameter
from prmdp_gym.envs import hooks
from tests.agents.test_agents import untrained

COSTS = {"price": 6, "cost": 2, "holding_cost": 1, "shortage_cost": 3, "stockout_cost": 2}
SHOP = Inventory(capacity=6, max_order=4, lead_time=2, **COSTS)
TABLES = prmdp_gym.newsvendor(6, "poisson", max_order=4, lead_time=2, **COSTS)
RULE = Rule(SHOP, level=8, cap=3, worst_theta=1.5)
SET = ParametricSet(Estimate(2.0, 10))
SHORT = {"discount": 0.9, "horizon": 25, "episodes": 6}


def function_of(rule):
    return lambda observation: int(rule.predict(observation)[0])


def wrapped(env):
    return wrappers.RecordEpisodeStatistics(env)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms", [{"discount": 0.9}, {"discount": 1, "horizon": 7}, {"average": True, "episodes": 400}]
)
def test_a_simulated_value_agrees_with_the_exact_one_on_tables(terms):
    actions = RULE.predict(TABLES.counts)[0]
    exact = evaluate(TABLES, actions, 2.0, **{k: v for k, v in terms.items() if k != "episodes"})
    runs, on_tables = (
        rollout(model, policy, under=2.0, **terms)
        for model, policy in ((SHOP, RULE), (TABLES, actions))
    )
    assert abs(runs.mean - exact[0]) < 3.5 * runs.stderr < 0.05 * abs(exact[0]) + 0.5
    assert runs.fill_rate == pytest.approx(on_tables.fill_rate, abs=0.01)
    assert runs.stockout_rate == pytest.approx(on_tables.stockout_rate, abs=0.01)


def test_an_order_rule_earns_what_it_was_tuned_to_on_tables():
    rule = baselines.best_reorder_point(TABLES, 2.0, discount=0.8)
    runs = rollout(SHOP, rule, under=2.0, discount=0.8)
    assert abs(runs.mean - rule.value) < 3.5 * runs.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "under", "start", "forecast"),
    [
        ({"lead_time": 3, "order_cost": 2}, SET, [5, 0, 2], None),
        ({"shelf_life": 2, "issue": "lifo", "salvage": 1, "backlog": 3}, 4.0, None, None),
        ({"seasons": 3, "review_period": 2, "pack": 2, "lead_time": 1}, [1, 9, 3], [1, 5], 3),
        ({"demand": [0.2, 0, 0.8], "backlog": math.inf, "backlog_cost": 2}, None, [-4], None),
        ({"demand": "negative-binomial", "lead_time": 2, "shelf_life": 3}, (4, 1), None, 4),
    ],
)
@pytest.mark.parametrize("terms", [SHORT, {"average": True, "warm_up": 9, "horizon": 12}])
def test_compiled_batched_and_stepped_rollouts_are_the_same(options, under, start, forecast, terms):
    shop = Inventory(**COSTS, **options)
    rule, env = Rule(shop, level=12, cap=9, forecast=forecast), InventoryEnv(shop)
    terms = {"episodes": 6, "under": under, "start": start} | terms
    compiled = rollout(shop, rule, **terms)
    ways = itertools.product([shop, env, wrapped(env)], [rule, function_of(rule)])
    first, *others = (rollout(*way, trajectories=True, **terms) for way in ways)
    for runs in first, *others:
        assert_allclose(runs.returns, compiled.returns, rtol=1e-12, atol=1e-12)
        assert (runs.fill_rate, runs.stockout_rate) == (compiled.fill_rate, compiled.stockout_rate)
        for ours, theirs in zip(runs.trajectories, first.trajectories, strict=True):
            assert_array_equal(ours, theirs)
    states, actions, _, rewards = first.trajectories
    assert states.shape == (6, terms["horizon"], shop.observation_size)
    assert_array_equal(actions, rule.predict(states)[0])
    weights = np.full(12, 1 / 12) if "average" in terms else 0.9 ** np.arange(25)
    assert_allclose(rewards @ weights, compiled.returns, atol=1e-12)


def test_one_seed_gives_one_result_on_any_threads_in_bounded_blocks(monkeypatch):
    monkeypatch.setattr(jit, "_WORTH_THREADS", 0)
    monkeypatch.setattr(demands, "BLOCK", 1000)
    terms = SHORT | {"episodes": 130, "under": SET}
    one, three = (rollout(SHOP, RULE, threads=threads, **terms).returns for threads in (1, 3))
    assert_array_equal(one, three)
    assert len(set(one)) == 130
    assert not np.array_equal(one, rollout(SHOP, RULE, seed=1, **terms).returns)
    blocks = demands.blocks(SHOP, SET, (130, 25), np.random.SeedSequence(0))
    assert [len(block.demands) for block in blocks] == [40, 40, 40, 10]


def test_each_form_of_under_and_each_wrapper_sets_the_parameter():
    def returns(env, policy=RULE, **more):
        return rollout(env, policy, **SHORT, **more).returns

    env = gym.make("RobustInventory-v0", inventory=SHOP, theta=3.0, max_episode_steps=5)
    at_worst = returns(SHOP, under=1.5)
    for under in Estimate(1.5, 3), RULE:
        assert_array_equal(returns(env, under=under), at_worst)
    for policy in RULE, function_of(RULE):
        assert_allclose(returns(WorstCaseParameter(env, RULE), policy), at_worst)
        assert_allclose(returns(SampledParameter(env, SET), policy), returns(SHOP, under=SET))
        assert_allclose(returns(env, policy), returns(SHOP, under=3.0))
    assert env.unwrapped.theta == 3.0
    vector = gym.make_vec("RobustInventory-v0", 2, inventory=SHOP, theta=1.5)
    assert_array_equal(returns(vector), at_worst)


def test_a_set_gives_each_episode_a_member():
    wide = ParametricSet(Estimate([50.0, 500.0], 1, state_groups=[0, 1]))
    runs = rollout(SHOP, RULE, under=wide, discount=1, horizon=400, episodes=200, trajectories=True)
    means = runs.trajectories.outcomes.reshape(200, -1, 2).mean(axis=1)
    assert_allclose(np.ptp(means, axis=0), 2 * 1.96 * np.sqrt([50, 500]), rtol=0.1)


def test_a_wrapper_that_moves_the_parameter_is_heeded_unless_under_is_given():
    class Closing(gym.Wrapper):
        def step(self, action):
            result = self.env.step(action)
            self.unwrapped.theta = 0.0
            return result

    left, held = (
        rollout(Closing(InventoryEnv(SHOP, 50.0)), RULE, under=under, trajectories=True, **SHORT)
        for under in (None, 50.0)
    )
    assert left.trajectories.outcomes[0].astype(bool).tolist() == [True] + [False] * 24
    assert held.trajectories.outcomes.all()


def test_a_function_with_a_memory_plays_one_episode_after_another():
    turns = itertools.count()
    with pytest.warns(RuntimeWarning, match="memory.*already called it.*pass the env"):
        runs = rollout(SHOP, lambda _: next(turns) % 3, trajectories=True, **SHORT)
    assert (np.diff(runs.trajectories.actions) % 3 == 1).all()


def test_a_function_with_a_memory_is_not_probed_on_an_env():
    turns, terms = itertools.count(), {"discount": 1, "horizon": 4, "episodes": 1}
    runs = rollout(InventoryEnv(SHOP), lambda _: next(turns), trajectories=True, **terms)
    assert runs.trajectories.actions.tolist() == [[0, 1, 2, 3]]


def test_a_rule_keeps_its_own_limits_in_another_shop():
    in_pairs = Rule(Inventory(lead_time=2, pack=2, max_order=4), level=7)
    by_rule, by_function = (rollout(SHOP, p, **SHORT) for p in (in_pairs, function_of(in_pairs)))
    assert_array_equal(by_rule.returns, by_function.returns)


@pytest.mark.slow
def test_the_default_warm_up_outlasts_a_long_lead_time():
    shop = Inventory(holding_cost=1, shortage_cost=9, lead_time=90, max_order=200)
    terms = {"under": 20.0, "average": True, "episodes": 200}
    rule = Rule(shop, level=1800, cap=21)
    usual, long = (rollout(shop, rule, warm_up=warm_up, **terms) for warm_up in (None, 12_000))
    assert abs(usual.mean - long.mean) < 3.5 * math.hypot(usual.stderr, long.stderr)
    with pytest.warns(RuntimeWarning, match="had not settled") as caught:
        rollout(shop, rule, warm_up=100, **terms)
    assert caught[0].filename == __file__


def scaled(env):
    return wrappers.TransformObservation(env, lambda o: o / 6, gym.spaces.Box(0, 1, (3,)))


def normalised(env):
    vector = VecNormalize(DummyVecEnv([lambda: env]))
    vector.reset()
    for order in range(20):
        vector.step([order % 5])
    vector.training = False
    return vector


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "wrap"),
    [
        (PPO, lambda env: env),
        (DQN, normalised),
        (MaskablePPO, normalised),
        (PPO, scaled),
        (PPO, lambda env: wrappers.TransformAction(env, lambda a: 4 - a, None)),
        (PPO, lambda env: VecFrameStack(DummyVecEnv([lambda: env]), 2)),
        (RecurrentPPO, lambda env: env),
    ],
)
def test_an_agent_orders_as_it_does_in_the_env_that_it_was_trained_on(algorithm, wrap):
    shop = Inventory(capacity=6, max_order=4, min_order=2, lead_time=2, review_period=2, **COSTS)
    inner = InventoryEnv(shop, 4.0)
    terms = {"discount": 0.9, "horizon": 16, "episodes": 3, "under": 1.0, "trajectories": True}
    for seed in range(30):  # until its orders depend on what it observes
        agent = untrained(wrap(inner), algorithm, seed)
        runs = rollout(shop, agent, **terms)
        if np.ptp(runs.trajectories.actions[:, ::2]):
            break
    else:
        pytest.fail("no agent varies its orders")
    assert inner.theta == 4.0
    assert_array_equal(rollout(agent.get_env(), agent, **terms).returns, runs.returns)

    own = agent.get_env()
    for orders, drawn in zip(*runs.trajectories[1:3], strict=True):
        hooks.supply_demands(inner, partial(next, iter(drawn)))
        observation, memory = own.reset(), None
        for order in orders:
            masks = {"action_masks": inner.action_masks()} if algorithm is MaskablePPO else {}
            action, memory = agent.predict(observation, memory, deterministic=True, **masks)
            observation, _, _, (info,) = own.step(action)
            assert info["order"] == order


def test_a_plain_agent_is_asked_about_all_episodes_at_once(monkeypatch):
    agent, calls = untrained(normalised(InventoryEnv(SHOP))), []
    predict = agent.predict
    monkeypatch.setattr(agent, "predict", lambda o, **k: calls.append(len(o)) or predict(o, **k))
    rollout(SHOP, agent, discount=1, horizon=4, episodes=500)
    assert calls[-4:] == [500] * 4


@pytest.mark.parametrize(
    ("policy", "options", "cause"),
    [
        (RULE, {"under": DivergenceSet(Estimate(2.0, 5))}, "takes a ParametricSet"),
        (RULE, {"under": Estimate(np.ones((3, 2)), 5)}, "pooled"),
        (RULE, {"under": Rule(SHOP, 3)}, "no worst case"),
        (RULE, {"under": [1.0, 2.0]}, "seasons=2"),
        (RULE, {"discount": 1, "horizon": None}, "never end"),
        (RULE, {"terminal_values": [0]}, "tables"),
        (RULE, {"start": 3}, "2 entries"),
        (RULE, {"episodes": 10**9, "horizon": 10**6}, "limit"),
        (Rule(Inventory(lead_time=1), 3), {}, "lead_time=1"),
        (Rule(Inventory(lead_time=2), 30), {}, "max_order=20"),
        ([0, 1], {}, "no tables"),
        (lambda _: 5, {}, "action"),
    ],
)
def test_what_does_not_fit_an_inventory_is_refused(policy, options, cause):
    with pytest.raises(ValueError, match=cause):
        rollout(InventoryEnv(SHOP), policy, **SHORT | options)


def test_what_needs_tables_names_the_way_on():
    with pytest.raises(ValueError, match=r"planners\.rollout"):
        evaluate(SHOP, RULE, 2.0, discount=0.9)
    with pytest.raises(ValueError, match="must be a Rule"):
        rollout(SHOP, solve(TABLES, Estimate(2.0, 1), discount=0.5), discount=0.5)
    with pytest.raises(ValueError, match="at most 4"):
        rollout(SHOP, lambda _: 5, **SHORT)
