"""A function of the observation is an agent. The reference is its table, written by hand."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from numpy.testing import assert_allclose, assert_array_equal

import planners
from planners import compare, evaluate, policy_table, rollout, worst_case
from prmdp_gym import BoxObservation, Inventory, ModelEnv, newsvendor

MDP = newsvendor(4, "poisson")
SET = planners.ParametricSet(planners.Estimate(2.0, n=20))
ORDERS = np.eye(5)[[3, 2, 1, 0, 0]]
MIXED = 0.7 * ORDERS + 0.3 * np.eye(5)[0]


def boxed():
    return BoxObservation(ModelEnv(MDP, 2.0))


def order(seen):
    return max(3 - round(4 * float(seen[0])), 0)


def chances(seen):
    return MIXED[round(4 * float(seen[0]))].astype(np.float32)


def test_actions_are_read_through_the_wrappers():
    assert_array_equal(policy_table(order, boxed()), ORDERS)
    assert_array_equal(policy_table(order, boxed(), deterministic=False), ORDERS)


def test_probabilities_are_read_through_the_wrappers():
    assert_allclose(policy_table(chances, boxed(), deterministic=False), MIXED, atol=1e-7)
    assert_array_equal(policy_table(chances, boxed()), ORDERS)


def test_probabilities_go_back_through_an_action_wrapper():
    env = wrappers.TransformAction(boxed(), lambda a: 14 - a, spaces.Discrete(5, start=10))
    table = policy_table(lambda seen: chances(seen)[::-1], env, deterministic=False)
    assert_allclose(table, MIXED, atol=1e-7)


def test_a_continuous_action_is_not_mistaken_for_probabilities():
    env = wrappers.TransformAction(boxed(), lambda a: int(a.argmax()), spaces.Box(0, 1, (5,)))
    assert_array_equal(policy_table(chances, env, deterministic=False), ORDERS)


def test_a_function_may_read_the_mask_in_a_dict_observation():
    inner = ModelEnv(MDP, 2.0)
    space = spaces.Dict(observation=inner.observation_space, action_mask=spaces.MultiBinary(5))
    env = wrappers.TransformObservation(
        inner, lambda s: {"observation": s, "action_mask": inner.action_masks()}, space
    )
    table = policy_table(lambda o: o["action_mask"] / o["action_mask"].sum(), env, False)
    assert_allclose(table, MDP.allowed / MDP.allowed.sum(axis=1, keepdims=True))


def test_a_function_that_reads_its_environment_finds_it_in_each_state():
    env = boxed()
    assert_array_equal(policy_table(lambda _: max(3 - env.unwrapped.state, 0), env), ORDERS)


def test_a_third_party_environment_gives_a_table():
    table = policy_table(lambda s: s % 4, gym.make("FrozenLake-v1"))
    assert_array_equal(table.argmax(axis=1), np.arange(16) % 4)


def test_exact_values_are_those_of_the_functions_probabilities():
    both = MIXED.__getitem__, MIXED
    assert_allclose(*(evaluate(MDP, each, 2.0, discount=0.8) for each in both))
    assert_allclose(*(worst_case(MDP, each, SET, discount=0.8).values for each in both))


@pytest.mark.parametrize("deterministic", [True, False, {"mine": False}])
def test_compare_plays_a_function_through_an_environment(deterministic):
    terms = {"discount": 0.8, "members": 2, "deterministic": deterministic}
    row = compare(boxed(), {"mine": chances}, 2.0, SET, **terms)["mine"]
    assert row["true_value"] == pytest.approx(evaluate(MDP, MIXED, 2.0, discount=0.8)[0])


def test_a_rollout_draws_from_the_probabilities():
    runs = rollout(boxed(), chances, discount=1, horizon=1, episodes=600, trajectories=True)
    assert_allclose(
        np.bincount(runs.trajectories.actions.ravel(), minlength=5) / 600, MIXED[0], atol=0.06
    )


def test_an_inventory_draws_from_the_probabilities_with_the_seed():
    inventory = Inventory()
    mixed = np.eye(inventory.max_order + 1)[[0, 2]].mean(axis=0)
    terms = {"discount": 1, "horizon": 4, "episodes": 200, "trajectories": True, "under": 2.0}
    one, again, other = (
        rollout(inventory, lambda _: mixed, seed=s, **terms).trajectories for s in (1, 1, 2)
    )
    assert np.unique(one.actions).tolist() == [0, 2]
    assert one.actions.mean() == pytest.approx(1, abs=0.15)
    assert_array_equal(one.actions, again.actions)
    assert (one.actions != other.actions).any()


@pytest.mark.parametrize("rate", [0.5, 0.01])
@pytest.mark.parametrize("env", [MDP, boxed()])
def test_a_function_that_draws_its_action_has_no_table(env, rate):
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="acts at random"):
        policy_table(lambda _: int(rng.random() < rate), env)


def test_a_function_with_a_memory_has_no_exact_value():
    calls = itertools.count()
    with pytest.raises(ValueError, match="has a memory"):
        evaluate(MDP, lambda _: int(next(calls) > 3000), 2.0, discount=0.8)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda _: [1.0, -2, 0, 1, 1], "softmax"),
        (lambda _: np.full(5, np.nan), "sum to 1"),
        (lambda _: [0.5, 0.5], "a probability for each action"),
        (lambda _: (np.array([1]), None), "must return one action"),
        (lambda _: None, "got None"),
        (lambda _: 1.5, "got 1.5"),
        (lambda _: 5, "got 5"),
        (order, "state's number 0.*policy_table"),
    ],
)
def test_a_bad_answer_names_its_cause(function, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate(MDP, function, 2.0, discount=0.8)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_a_half_precision_softmax_is_read_as_probabilities(dtype):
    softmax = torch.arange(5, dtype=dtype).softmax(0)
    table = policy_table(lambda _: softmax, MDP, deterministic=False)
    assert_allclose(table[0], torch.arange(5.0).softmax(0), rtol=torch.finfo(dtype).eps)


def test_the_advice_to_tabulate_a_function_mentions_its_probabilities():
    with pytest.raises(ValueError, match=r"policy_table.*deterministic=False"):
        evaluate(MDP, chances, 2.0, discount=0.9)


@pytest.mark.parametrize(
    "call",
    [
        lambda envs: policy_table(order, envs),
        lambda envs: rollout(envs, order, discount=0.9),
        lambda envs: compare(envs, {"mine": order}, 2.0, SET, discount=0.9),
    ],
)
def test_the_refusal_of_a_vector_env_suggests_a_single_one(call):
    with pytest.raises(ValueError, match="single env with the same wrappers"):
        call(BoxObservation(gym.make_vec("RobustNewsvendor-v0", 2, capacity=4)))


@pytest.mark.parametrize("function", [evaluate, worst_case])
def test_the_refusal_of_a_wrapped_env_says_how_to_keep_the_wrappers(function):
    with pytest.raises(ValueError, match=r"env.unwrapped.mdp.*policy_table\(agent, env\)"):
        function(boxed(), order, SET, discount=0.9)


def test_compare_says_what_to_do_with_an_inventorys_env():
    with pytest.raises(ValueError, match=r"rollout\(env, policy\).*env.unwrapped.inventory"):
        compare(gym.make("RobustInventory-v0"), {"mine": order}, 2.0, SET, discount=0.9)
