"""Which parameter each episode plays, in vector envs and under wrappers, and odd input."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import Autoreset, FlattenObservation, TransformObservation
from numpy.testing import assert_array_equal

import planners
from prmdp_gym import BoxObservation, ModelEnv, SampledParameter, WorstCaseParameter, newsvendor

IDS = ["RobustNewsvendor-v0", "RobustInventory-v0"]
CERTAIN = {"demand": "binomial", "capacity": 3, "theta": 1.0}  # demand is 3, or 0 at theta=0
SET = planners.ParametricSet(planners.Estimate(2.0, n=10))


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("later", [{}, {"theta": 0.0}])
def test_reset_options_hold_for_one_episode_of_each_copy_as_in_the_synchronous_env(name, later):
    def demands(mode):
        envs, seen = gym.make_vec(name, 3, mode, max_episode_steps=3, **CERTAIN), []
        envs.reset(seed=0, options={"theta": 0.0})
        for step in range(12):
            if step in (1, 6):
                envs.reset(options={"reset_mask": np.array([False, True, False]), **later})
            seen.append(envs.step(np.ones(3, int))[4].get("demand", np.zeros(3)))
        return seen

    native = demands("vector_entry_point")
    assert_array_equal(native, demands("sync"))
    assert_array_equal(native[0], 0)
    assert native[-2][0] == 3


@pytest.mark.parametrize("name", IDS)
def test_a_vector_envs_theta_is_by_copy_only_while_the_copies_differ(name):
    envs = gym.make_vec(name, 2, max_episode_steps=1, **CERTAIN)
    envs.reset(seed=0, options={"theta": 0.5, "reset_mask": np.array([False, True])})
    assert envs.theta.tolist() == [1.0, 0.5]
    envs.step([0, 0]), envs.step([0, 0])
    assert envs.theta.tolist() == 1.0


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("steps", [0, -2, 2.5, "10"])
def test_a_vector_envs_time_limit_is_a_positive_whole_number(name, steps):
    with pytest.raises(ValueError, match="max_episode_steps"):
        gym.make_vec(name, 2, max_episode_steps=steps)


def test_a_time_limit_of_minus_one_is_none_as_in_gymnasium():
    envs = gym.make_vec(IDS[0], 1, max_episode_steps=-1)
    envs.reset(seed=0)
    assert not any(envs.step([1])[3] for _ in range(101))


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("kind", [np.float16, np.float32, np.float64, np.uint8])
def test_a_whole_number_of_any_numpy_type_is_a_state_and_an_action(name, kind):
    env, steps = gym.make(name).unwrapped, []
    for number in int, kind:
        env.reset(seed=0, options={"state": number(2)})
        steps.append(env.step(number(3))[1])
    assert steps[0] == steps[1]


def thetas_played(env, steps):
    env.reset(seed=0)
    return [np.copy(env.unwrapped.theta) for _ in range(steps) if env.step(1)]


@pytest.mark.parametrize("name", IDS)
def test_sampled_parameter_draws_the_same_members_inside_and_outside_autoreset(name):
    first, second = (gym.make(name, demand="poisson", max_episode_steps=2) for _ in range(2))
    outside = thetas_played(SampledParameter(Autoreset(first), SET), 8)
    assert_array_equal(outside, thetas_played(Autoreset(SampledParameter(second, SET)), 8))
    assert len(np.unique(outside)) == 3


def test_sampled_parameter_outside_autoreset_gives_way_to_an_imposed_member():
    env = gym.make(IDS[0], demand="poisson", max_episode_steps=2)
    env.unwrapped.impose(9.0)
    assert_array_equal(thetas_played(SampledParameter(Autoreset(env), SET), 8), 9.0)


def test_sampled_parameter_draws_through_a_wrapper_that_drops_reset_options():
    class Forgetful(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed)

    env = gym.make(IDS[0], demand="poisson")
    drawn = thetas_played(SampledParameter(Forgetful(env), SET), 1)
    assert_array_equal(drawn, thetas_played(SampledParameter(env, SET), 1))


def test_a_worst_case_by_period_starts_again_after_an_autoreset():
    class Worst:
        worst_laws = (1.0, 2.0, 3.0)

    env = Autoreset(gym.make(IDS[0], demand="poisson", max_episode_steps=3))
    assert_array_equal(thetas_played(WorstCaseParameter(env, Worst), 7), [1, 2, 3, 1, 1, 2, 3])


@pytest.mark.parametrize(
    "wrap",
    [
        FlattenObservation,
        BoxObservation,
        gym.wrappers.TimeAwareObservation,
        lambda env: gym.wrappers.FrameStackObservation(env, 2),
        lambda env: TransformObservation(env, lambda s: s + 1, gym.spaces.Discrete(15, start=1)),
        lambda env: TransformObservation(env, lambda s: np.array([s, s]), None),
        lambda env: TransformObservation(env, lambda s: s - 1, None),
    ],
)
def test_box_observation_refuses_what_is_not_a_states_number(wrap):
    with pytest.raises(ValueError, match="BoxObservation"):
        BoxObservation(wrap(gym.make(IDS[0]))).reset()


def test_box_observation_takes_a_states_number_of_another_integer_type():
    env = BoxObservation(gym.wrappers.DtypeObservation(ModelEnv(newsvendor(4)), np.int32))
    assert env.reset(options={"state": 1})[0].tolist() == [0.25]
