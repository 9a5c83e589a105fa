"""Environments of models with several random events per period."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from scipy import stats

from planners import Estimate, ParametricSet, estimate, solve
from prmdp_gym import ModelEnv, ModelVectorEnv, SampledParameter, WorstCaseParameter
from tests.solver.brute_events import STATES, THETA, RandomEvents

MODEL = RandomEvents(0)
SET = ParametricSet(Estimate(THETA, 25))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_the_car_rental_passes_gymnasium_s_checks(mode):
    check_env(gym.make("RobustCarRental-v0", capacity=4, render_mode=mode).unwrapped)


def test_a_step_follows_from_the_counts_in_its_info():
    env = gym.make("RobustModel-v0", mdp=MODEL.mdp, theta=THETA)
    state, _ = env.reset(seed=0)
    for _ in range(50):
        label, total = MODEL.first[state, 1], MODEL.paid[state, 1]
        state, reward, _, _, info = env.step(1)
        for event in THETA:
            label, earned = MODEL.step(event, label, info[event])
            total += earned
        assert (state, reward) == (label, pytest.approx(total))


def test_a_vector_env_draws_from_the_model_s_tables():
    envs = gym.make_vec("RobustModel-v0", 20_000, mdp=MODEL.mdp)
    envs.reset(seed=0)
    states, rewards, *_ = envs.step(np.ones(20_000, int))
    shares = np.bincount(states, minlength=STATES) / 20_000
    np.testing.assert_allclose(shares, MODEL.mdp.transitions()[0, 1], atol=0.015)
    assert abs(rewards.mean() - MODEL.mdp.rewards()[0, 1]) < 4 * stats.sem(rewards)


def test_each_copy_can_have_its_own_parameters():
    envs = ModelVectorEnv(2, MODEL.mdp, [THETA | {"plain": 0}, THETA | {"plain": 500}])
    envs.reset(seed=0)
    low, high = envs.step([0, 0])[4]["plain"]
    assert (low, high > 400, envs.theta[1]["plain"]) == (0, True, 500)


def test_a_sample_of_the_set_gives_each_copy_its_parameters():
    drawn = SET.sample(MODEL.mdp, 5, seed=0)
    envs = ModelVectorEnv(5, MODEL.mdp, drawn)
    assert [theta["plain"] for theta in envs.theta] == drawn["plain"].tolist()


def test_parameters_that_could_be_by_copy_or_by_label_are_refused():
    labels = len(MODEL.mdp.interims["plain"])
    with pytest.raises(ValueError, match="each copy or for each interim label"):
        ModelVectorEnv(labels, MODEL.mdp, THETA | {"plain": np.ones(labels)})


def test_a_vector_env_restarts_the_episodes_that_end():
    envs = ModelVectorEnv(500, RandomEvents(0, (STATES - 1,)).mdp)
    envs.reset(seed=0)
    states, _, ended, *_ = envs.step(np.zeros(500, int))
    assert 0 < ended.sum() == (states == STATES - 1).sum()
    states, rewards, *_ = envs.step(np.zeros(500, int))
    assert not np.any([states[ended], rewards[ended]])


def test_each_copy_draws_its_own_member():
    envs = SampledParameter(ModelVectorEnv(5, MODEL.mdp), SET)
    envs.reset(seed=0)
    envs.step(np.zeros(5, int))
    assert len({float(theta["plain"]) for theta in envs.unwrapped.theta}) == 5
    assert all(SET.contains(MODEL.mdp, theta) for theta in envs.unwrapped.theta)


def test_the_worst_case_wrapper_plays_the_plan_s_parameters():
    plan = solve(MODEL.mdp, SET, discount=0.9)
    env = WorstCaseParameter(ModelEnv(MODEL.mdp), plan)
    env.reset(seed=0)
    env.step(0)
    np.testing.assert_equal(env.unwrapped.theta, plan.worst_theta)


def test_a_spec_with_a_set_by_event_can_be_stored():
    env = gym.make("RobustCarRental-v0", capacity=3)
    fit = estimate(env.unwrapped.mdp, dict.fromkeys(env.unwrapped.theta, (1, 4, 2)))
    env = SampledParameter(env, ParametricSet(fit))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    env.reset(seed=1), again.reset(seed=1)
    np.testing.assert_equal(again.unwrapped.theta, env.unwrapped.theta)
