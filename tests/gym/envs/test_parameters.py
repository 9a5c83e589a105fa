"""Reading, assigning and imposing an environment's parameter."""

import gymnasium as gym
import pytest

import planners

SET = planners.ParametricSet(planners.Estimate(2.0, n=10))


@pytest.mark.parametrize("name", ["RobustNewsvendor-v0", "RobustInventory-v0"])
@pytest.mark.parametrize(
    ("demand", "theta"), [("poisson", [1.0, 2.0, 3.0]), ("negative-binomial", [2.0, 6.0])]
)
def test_a_vector_envs_theta_is_read_only(name, demand, theta):
    envs = gym.make_vec(name, 3, demand=demand)
    envs.theta = theta
    with pytest.raises(ValueError, match="read-only"):
        envs.theta[0] = 300


def test_a_theta_with_the_shape_of_one_parameter_is_shared():
    envs = gym.make_vec("RobustNewsvendor-v0", 2, demand="negative-binomial", theta=[2.0, 6.0])
    assert envs.theta.tolist() == envs.law.theta.tolist() == [2, 6]


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_imposing_a_plan_points_to_its_worst_law(make):
    env = make("RobustNewsvendor-v0", capacity=2, demand="poisson").unwrapped
    with pytest.raises(ValueError, match=r"worst_laws\[0\]"):
        env.impose(planners.solve(env.mdp, SET, discount=0.5))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_imposing_a_set_points_to_sampled_parameter(make):
    with pytest.raises(ValueError, match="SampledParameter"):
        make("RobustInventory-v0").unwrapped.impose(SET)
