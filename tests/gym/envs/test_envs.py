import copy
import pickle
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal

import planners
import prmdp_gym
from prmdp_gym import BoxObservation, SampledParameter, TabularMDP, WorstCaseParameter

ID = "RobustNewsvendor-v0"
LAKE = TabularMDP.from_gymnasium(gym.make("FrozenLake-v1"))
ENVS = [
    (ID, {}),
    (ID, {"demand": "poisson", "capacity": 4, "shortage_cost": 3, "allow_overflow": False}),
    (ID, {"demand": "negative-binomial", "capacity": 4, "lead_time": 2, "theta": (2, 1)}),
    ("RobustAdmission-v0", {"capacity": 5}),
    ("RobustModel-v0", {"mdp": LAKE}),
]


@pytest.mark.parametrize(("name", "options"), ENVS)
def test_gymnasiums_checker_finds_nothing(name, options):
    check_env(gym.make(name, render_mode="ansi", **options).unwrapped)


@pytest.mark.parametrize(("name", "options"), ENVS)
def test_step_frequencies_agree_with_the_tables(name, options):
    env, vector, count = (
        gym.make(name, **options).unwrapped,
        gym.make_vec(name, 8000, **options),
        8000,
    )
    env.reset(seed=0)
    vector.reset(seed=0, options={"state": 2})
    single = []
    for _ in range(count):
        env.state = 2
        single.append(env.step(3)[:2])
    table, reward = env.mdp.transitions(env.theta)[2, 3], env.mdp.rewards(env.theta)[2, 3]
    for states, rewards in np.array(single).T, vector.step(np.full(count, 3))[:2]:
        assert_allclose(
            np.bincount(states.astype(int), minlength=len(table)) / count, table, atol=0.02
        )
        assert abs(rewards.mean() - reward) <= 4 * rewards.std() / count**0.5 + 1e-12
    listed = Counter()
    for probability, state, _, _ in env.P[2][3]:
        listed[state] += probability
    assert_allclose([listed[s] for s in range(len(table))], table, atol=1e-14)
    assert sum(p * r for p, _, r, _ in env.P[2][3]) == pytest.approx(reward)


def test_episodes_start_empty_and_are_truncated_after_100_steps():
    env = gym.make("prmdp_gym:" + ID)
    assert env.reset(seed=0)[0] == 0
    assert [env.step(3)[2:4] for _ in range(100)] == [(False, False)] * 99 + [(False, True)]


def test_a_forbidden_order_is_clipped():
    env = gym.make(ID, capacity=4, allow_overflow=False)
    state, info = env.reset(options={"state": 3, "theta": 0.0})
    assert (state, info["action_mask"].tolist(), info["action_mask"].dtype) == (
        3,
        [1, 1, 0, 0, 0],
        np.int8,
    )
    assert env.step(4)[:2] == (4, -5 - 4)


def test_reset_options_hold_for_one_episode():
    env = gym.make(ID, capacity=4, allow_overflow=False)
    env.reset(options={"state": 1, "theta": 1.0})
    assert [env.step(0)[4][key] for key in ("demand", "sales", "lost_sales")] == [4, 0, 4]
    env.reset()
    assert env.unwrapped.theta == 0.5


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike(clone):
    env = gym.make(ID, demand="poisson")
    env.reset(seed=1, options={"theta": 3})
    env.step(9)
    twin = clone(env)
    assert [twin.step(4)[:2] for _ in range(20)] == [env.step(4)[:2] for _ in range(20)]
    assert not twin.unwrapped.mdp.next_state.flags.writeable


def test_rendering_shows_the_state():
    text, picture = (gym.make(ID, render_mode=mode) for mode in ("ansi", "rgb_array"))
    text.reset(options={"state": 5})
    assert "stock 5" in text.render()
    frames = [picture.render() for s in (1, 9) if picture.reset(options={"state": s})]
    assert (frames[0] != frames[1]).any()


@pytest.mark.parametrize("action", [-1, 15, 2.5, "a"])
def test_an_action_outside_the_space_is_refused(action):
    env = gym.make(ID).unwrapped
    env.reset()
    with pytest.raises(ValueError, match="action"):
        env.step(action)


def test_the_vector_env_resets_as_the_synchronous_one_does():
    options = {"theta": 1.0, "capacity": 3, "max_episode_steps": 3}  # demand is always 3
    native, sync = (gym.make_vec(ID, 2, mode, **options) for mode in ("vector_entry_point", "sync"))
    assert isinstance(native, prmdp_gym.ModelVectorEnv)
    native.reset(seed=0), sync.reset(seed=0)
    for t in range(9):
        (*ours, our_info), (*theirs, their_info) = (
            env.step(np.array([t % 4, 2])) for env in (native, sync)
        )
        assert_array_equal(ours, theirs)
        for key in their_info:
            assert_array_equal(our_info[key], their_info[key])
        assert_array_equal(our_info["_demand"], their_info.get("_demand", False))


def test_sampled_parameter_draws_a_member_at_each_reset():
    env = gym.make(ID, demand="poisson")
    mdp, ambiguity = env.unwrapped.mdp, planners.ParametricSet(planners.Estimate(6, 10))
    drawing = SampledParameter(env, ambiguity)
    thetas = [env.unwrapped.theta for seed in (0, None, None, 0) if drawing.reset(seed=seed)]
    assert thetas[0] == thetas[3]
    assert len(set(thetas)) == 3
    assert all(ambiguity.contains(mdp, theta) for theta in thetas)


@pytest.fixture
def env_and_plan():
    env, ambiguity = (
        gym.make(ID, demand="poisson"),
        planners.ParametricSet(planners.Estimate(6, 10)),
    )
    return env, planners.solve(env.unwrapped.mdp, ambiguity, discount=0.9)


def test_worst_case_parameter_plays_the_worst_case_of_a_plan(env_and_plan):
    env, plan = env_and_plan
    WorstCaseParameter(env, plan).reset()
    assert_array_equal(env.unwrapped.theta, plan.worst_theta)


def test_box_observation_gives_features_that_a_plan_can_read(env_and_plan):
    env, plan = env_and_plan
    observation, _ = BoxObservation(env).reset(options={"state": 7})
    assert observation.tolist() == [0.5]
    assert plan.predict(observation)[0] == plan.predict(7)[0]


def test_the_worst_case_of_another_model_is_refused(env_and_plan):
    _, plan = env_and_plan
    with pytest.raises(ValueError, match="does not fit"):
        WorstCaseParameter(gym.make(ID, capacity=3), plan)
