"""The native vector envs and their wrappers, against Gymnasium's SyncVectorEnv."""

import copy
import pickle
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from numpy.testing import assert_allclose, assert_array_equal

import planners
from prmdp_gym import (
    Binomial,
    BoxObservation,
    MaskObservation,
    ModelEnv,
    ParametricMDP,
    SampledParameter,
    WorstCaseParameter,
    newsvendor,
)

# At a parameter of 0 or 1 a binomial is certain, so two envs agree whatever their random streams.
# Episodes of the walk end at different times, and its masks differ between states.
WALK = ParametricMDP.from_step(
    lambda state, action, x: (min(state + action * x, 4), state + action - x),
    Binomial(1),
    states=range(5),
    actions=range(4),
    allowed=lambda state, action: action <= state + 1,
    terminal=[4],
)
SHOP = {"demand": "binomial", "capacity": 3, "price": 2}
PROBLEMS = {
    "RobustModel-v0": {"mdp": WALK},
    "RobustNewsvendor-v0": SHOP | {"allow_overflow": False},
    "RobustInventory-v0": SHOP | {"lead_time": 2, "review_period": 2},
}
TABLED = list(PROBLEMS)[:2]
POISSON = "RobustNewsvendor-v0", "RobustInventory-v0"
THETAS = np.array([1.0, 0.0, 1.0, 1.0])
SET = planners.ParametricSet(planners.Estimate(3.0, n=10))
every_mode = pytest.mark.parametrize("mode", AutoresetMode)
every_problem = pytest.mark.parametrize("name", PROBLEMS)


def both(name, mode, wrap=lambda env: env, theta=1.0):
    options = PROBLEMS[name] | {"max_episode_steps": 5}
    native = gym.make_vec(name, 4, autoreset_mode=mode, theta=theta, **options)
    makers = [
        lambda each=each: wrap(gym.make(name, theta=each, **options))
        for each in np.broadcast_to(np.ravel(theta), 4)
    ]
    return wrap(native), SyncVectorEnv(makers, autoreset_mode=mode)


def play(envs, steps=23):
    results = []
    for actions in np.random.default_rng(0).integers(4, size=(steps, envs.num_envs)):
        results.append(envs.step(actions))
        ended = results[-1][2] | results[-1][3]
        if envs.metadata["autoreset_mode"] is AutoresetMode.DISABLED and ended.any():
            results.append(envs.reset(options={"reset_mask": ended}))
    return results


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, list | tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        assert_array_equal(ours, theirs, strict=True)


def assert_play_alike(native, sync):
    assert native.observation_space == sync.observation_space
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    assert_same(play(native), play(sync))


@every_mode
@every_problem
def test_each_autoreset_mode_plays_as_the_synchronous_env(name, mode):
    assert_play_alike(*both(name, mode))


@every_mode
@every_problem
def test_a_parameter_for_each_copy_plays_as_the_synchronous_env(name, mode):
    native, sync = both(name, mode, theta=THETAS if name in TABLED else THETAS[:, None])
    assert_play_alike(native, sync)
    assert_array_equal(native.theta, THETAS)


@every_mode
@every_problem
def test_impose_plays_as_in_the_synchronous_env(name, mode):
    native, sync = both(name, mode)
    native.reset(seed=0), sync.reset(seed=0)
    for member in 0.0, THETAS, None, 0.0:
        members = member if np.ndim(member) else [member] * 4
        held = [env.unwrapped.impose(each) for env, each in zip(sync.envs, members, strict=True)]
        assert native.impose(member) == all(held)
        assert_same(play(native, 8), play(sync, 8))


@every_mode
@pytest.mark.parametrize("name", TABLED)
@pytest.mark.parametrize("wrap", [BoxObservation, lambda env: MaskObservation(BoxObservation(env))])
def test_features_are_those_of_the_synchronous_env(name, mode, wrap):
    assert_play_alike(*both(name, mode, wrap))


@every_mode
@every_problem
def test_masked_observations_are_those_of_the_synchronous_env(name, mode):
    assert_play_alike(*both(name, mode, MaskObservation))


@every_mode
@every_problem
def test_a_worst_case_follows_each_copys_period_as_in_the_synchronous_env(name, mode):
    by_period = SimpleNamespace(worst_laws=[0.0, 1.0, 0.0, 1.0])
    worst = by_period if name in TABLED else SimpleNamespace(worst_theta=0.0)
    assert_play_alike(*both(name, mode, lambda env: WorstCaseParameter(env, worst)))


@every_mode
@every_problem
def test_a_sampled_member_replaces_the_parameter_as_in_the_synchronous_env(name, mode):
    only_one = SimpleNamespace(draw=lambda mdp, seed: mdp.law(1.0))
    assert_play_alike(*both(name, mode, lambda env: SampledParameter(env, only_one), theta=0.0))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_copy_gets_a_new_member_exactly_when_its_episode_begins(mode):
    ambiguity = planners.ParametricSet(planners.Estimate(0.6, n=30))
    envs = SampledParameter(
        gym.make_vec("RobustModel-v0", 8, mdp=WALK, theta=0.0, autoreset_mode=mode), ambiguity
    )
    envs.reset(seed=0)
    drawn, waiting = list(envs.unwrapped.theta), np.zeros(8, bool)
    for _ in range(40):
        before, ended = envs.unwrapped.theta, envs.step(np.full(8, 3))[2]
        begun = ended if mode is AutoresetMode.SAME_STEP else waiting
        assert_array_equal(envs.unwrapped.theta != before, begun)
        drawn.extend(envs.unwrapped.theta[begun])
        waiting = ended
    assert len(set(drawn)) == len(drawn) > 40
    assert all(ambiguity.contains(WALK, theta) for theta in drawn)


class EitherRate(planners.AmbiguitySet):
    nature = None

    def draw(self, mdp, seed=None):
        return mdp.law(np.random.default_rng(seed).choice([0.5, 3.0]))


BY_PAIR = planners.Estimate(np.linspace(1, 3, 9).reshape(3, 3), n=10)
KNOWN = [0.2, 0.3, 0.5]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("demand", "ambiguity"),
    [
        ("poisson", planners.ParametricSet(planners.Estimate(2.0, n=2))),
        ("poisson", planners.ParametricSet(BY_PAIR)),
        ("negative-binomial", planners.ParametricSet(planners.Estimate([2.0, 0.5], n=20))),
        ("poisson", planners.DivergenceSet(BY_PAIR, radius=2.0)),
        ("poisson", EitherRate()),
        ("poisson", EitherRate().shrunk(0.9)),
        (KNOWN, planners.IntervalSet(radius=0.3)),
    ],
)
def test_sampled_copies_have_the_mean_and_spread_of_the_sets_members(demand, ambiguity):
    shop = {"capacity": 2, "demand": demand, "shortage_cost": 1}
    mdp, rng = newsvendor(**shop), np.random.default_rng(1)
    members = np.array([ambiguity.draw(mdp, rng).rewards()[0, 2] for _ in range(300)])
    envs = SampledParameter(gym.make_vec(POISSON[0], 300, **shop), ambiguity)
    envs.reset(seed=0)
    rewards = []
    for _ in range(100):
        envs.unwrapped.states[:] = 0
        rewards.append(envs.step(np.full(300, 2))[1])
    means, noise = np.mean(rewards, axis=0), np.var(rewards, axis=0, ddof=1).mean() / 100
    assert means.mean() == pytest.approx(members.mean(), abs=4 * means.std() * (2 / 300) ** 0.5)
    assert means.var() == pytest.approx(members.var() + noise, rel=0.35)


@pytest.mark.parametrize("name", POISSON)
def test_sampled_members_repeat_with_the_seed(name):
    envs, runs = SampledParameter(gym.make_vec(name, 4, demand="poisson"), SET), []
    for _ in range(2):
        envs.reset(seed=3)
        envs.reset(options={"reset_mask": THETAS == 0})
        runs.append((envs.unwrapped.theta, play(envs, 3)))
    assert_same(*runs)


@pytest.mark.parametrize("name", POISSON)
def test_sampling_gives_way_to_a_given_and_to_an_imposed_parameter(name):
    envs = SampledParameter(gym.make_vec(name, 4, demand="poisson", max_episode_steps=2), SET)
    envs.reset(seed=0, options={"theta": 8.0})
    assert envs.unwrapped.theta == 8
    envs.unwrapped.impose(9.0)
    play(envs, 7)
    assert envs.unwrapped.theta == 9


def test_each_copy_of_an_inventory_has_its_own_seasons():
    theta = [[0, 1, 1], [1, 0, 0]]
    envs = gym.make_vec(POISSON[1], 2, theta=theta, **SHOP)
    envs.reset(seed=0)
    demands = [envs.step([0, 0])[4]["demand"] for _ in range(3)]
    assert_array_equal(np.transpose(demands), 3 * np.array(theta))


def test_a_seasonal_set_gives_each_copy_a_parameter_for_each_season():
    ambiguity = planners.ParametricSet(planners.Estimate([1.0, 50.0], n=400, state_groups=[0, 1]))
    envs = SampledParameter(gym.make_vec(POISSON[1], 5, seasons=2), ambiguity)
    envs.reset(seed=0)
    assert_allclose(envs.unwrapped.theta, [[1, 50]] * 5, rtol=0.1)


def test_a_flat_list_that_could_be_by_copy_is_by_season_with_a_warning():
    with pytest.warns(UserWarning, match="each of 2 seasons"):
        assert gym.make_vec(POISSON[1], 2, theta=[1, 2]).inventory.seasons == 2
    assert gym.make_vec(POISSON[1], 2, theta=[1, 2], seasons=2).theta.tolist() == [1, 2]


@pytest.mark.parametrize("tabulate", [False, True])
def test_a_list_of_members_gives_one_to_each_copy(tabulate):
    native, sync = both("RobustModel-v0", AutoresetMode.NEXT_STEP, theta=THETAS)
    laws = [WALK.law(theta) for theta in THETAS]
    native.theta = 0.0
    native.impose([law.tabulated() for law in laws] if tabulate else laws)
    assert_play_alike(native, sync)


@pytest.mark.parametrize("name", POISSON)
@pytest.mark.parametrize("theta", [[1, 2, 3], [1, -1], [1, np.nan], [], np.ones((2, 3, 3))])
def test_a_bad_parameter_for_each_copy_is_refused_and_changes_nothing(name, theta):
    envs = gym.make_vec(name, 2, demand="poisson", theta=4.0)
    with pytest.raises(ValueError, match="theta"):
        envs.impose(theta)
    assert envs.theta == 4


def test_a_step_after_an_episodes_end_is_refused_without_autoreset():
    envs = gym.make_vec(POISSON[0], 2, max_episode_steps=1, autoreset_mode="Disabled")
    envs.reset(seed=0)
    envs.step([1, 1])
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step([1, 1])


def test_a_seed_gives_a_used_env_the_stream_of_a_new_one():
    envs = gym.make_vec(POISSON[0], 4)
    assert_same(*[(envs.reset(seed=0), play(envs)) for _ in range(2)])


def test_a_rollout_refuses_a_parameter_for_each_copy():
    envs = gym.make_vec(POISSON[0], 2, theta=[0.2, 0.3])
    with pytest.raises(ValueError, match="one for each copy"):
        planners.rollout(envs, np.zeros(15, int), discount=0.9, episodes=2)


def test_an_unknown_autoreset_mode_is_refused():
    with pytest.raises(ValueError, match="autoreset_mode"):
        gym.make_vec(POISSON[0], 2, autoreset_mode="sometimes")


def test_another_vector_env_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="wrap each copy"):
        MaskObservation(gym.make_vec(POISSON[0], 2, "sync"))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_wrapped_env_can_be_copied(clone):
    env = MaskObservation(SampledParameter(ModelEnv(newsvendor(4, "poisson")), EitherRate()))
    env.reset(seed=0)
    assert_same(clone(env).step(2), env.step(2))


def test_an_agent_is_read_through_mask_observation():
    class Largest:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.sum(observation["action_mask"], axis=-1) - 1, None

    env = MaskObservation(ModelEnv(newsvendor(3, allow_overflow=False)))
    assert planners.policy_table(Largest(), env).argmax(axis=1).tolist() == [3, 2, 1, 0]
