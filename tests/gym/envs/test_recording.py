"""What a recorder needs: the same info at a reset and a step, and a spec that JSON can hold."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import planners
from planners import DivergenceSet, Estimate, ParametricSet
from planners.baselines import Task, task_names
from prmdp_gym import (
    BoxObservation,
    Inventory,
    MaskObservation,
    SampledParameter,
    WorstCaseParameter,
    newsvendor,
)

IDS = "RobustNewsvendor-v0", "RobustInventory-v0", "RobustAdmission-v0"
FIT = Estimate(3.0, n=10)


def shop(demand="poisson"):
    return gym.make(IDS[0], capacity=4, demand=demand)


def overdispersed():
    """Its estimate keeps the samples, which the likelihood region depends on."""
    fit = planners.estimate(newsvendor(4, "negative-binomial"), [0, 1, 1, 2, 9, 4, 0, 7, 3, 12])
    return SampledParameter(shop("negative-binomial"), ParametricSet(fit, 0.1, "likelihood"))


BY_PAIR = Estimate(np.full((5, 5), 2.0), n=np.arange(25).reshape(5, 5), bounds=(1, 3))
BY_SEASON = Estimate([2.0, 5.0], n=[10, 20], state_groups=[0, 1, 1])
ENVS = {
    **{name: lambda name=name: gym.make(name) for name in IDS},
    **{name: lambda name=name: Task(name, seed=1).make_env() for name in task_names()},
    "array theta": lambda: gym.make(IDS[1], inventory=Inventory(price=2), theta=np.arange(3.0)),
    "pooled": lambda: SampledParameter(shop(), ParametricSet(FIT).shrunk(0.5)),
    "per pair": lambda: SampledParameter(shop(), ParametricSet(BY_PAIR)),
    "overdispersed": overdispersed,
    "seasons": lambda: SampledParameter(
        gym.make(IDS[1], seasons=3, price=1), ParametricSet(BY_SEASON)
    ),
    "divergence": lambda: SampledParameter(shop(), DivergenceSet(FIT, radius=np.ones((5, 5)))),
    "sampled task": lambda: SampledParameter(Task("queue-v1").make_env(), ParametricSet(FIT)),
    "masked": lambda: MaskObservation(BoxObservation(shop())),
}


def episode(env):
    """The rewards and the infos, from the reset until the time limit."""
    rewards, infos, truncated = [], [env.reset(seed=0)[1]], False
    while not truncated:
        _, reward, _, truncated, info = env.step(3)
        rewards.append(reward)
        infos.append(info)
    return rewards, infos


@pytest.mark.parametrize("name", IDS)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_reset_gives_the_keys_and_types_of_a_step(name, make):
    env = make(name)
    first, later = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert first.keys() == later.keys()
    assert all(np.asarray(first[key]).dtype == np.asarray(later[key]).dtype for key in later)


@pytest.mark.slow
@pytest.mark.parametrize("name", ENVS)
def test_an_env_made_from_its_specs_json_plays_the_same_episode(name):
    env = ENVS[name]()
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_equal(episode(again), episode(env))
    np.testing.assert_equal(again.unwrapped.theta, env.unwrapped.theta)
    assert again.spec.to_json() == env.spec.to_json()


class OwnSet(ParametricSet):
    pass


UNWRITABLE = [("poisson", OwnSet(FIT)), ([0.5, 0.5], planners.IntervalSet(radius=0.1))]


@pytest.mark.parametrize(("demand", "ambiguity"), UNWRITABLE)
def test_a_set_with_no_json_form_is_refused_by_name(demand, ambiguity):
    spec = SampledParameter(shop(demand), ambiguity).spec
    with pytest.raises(ValueError, match=f"{type(ambiguity).__name__} cannot be written into"):
        spec.to_json()


@pytest.mark.parametrize(("demand", "ambiguity"), UNWRITABLE)
def test_a_set_with_no_json_form_is_still_made_again_from_the_spec_itself(demand, ambiguity):
    env = SampledParameter(shop(demand), ambiguity)
    assert episode(gym.make(pickle.loads(pickle.dumps(env.spec))))[0] == episode(env)[0]


def hostile():
    env = shop()
    return WorstCaseParameter(
        env, planners.solve(env.unwrapped.mdp, ParametricSet(FIT), discount=0.5)
    )


def test_a_worst_case_is_refused_by_name():
    with pytest.raises(ValueError, match="WorstCaseParameter's Plan cannot be written into"):
        hostile().spec.to_json()


def test_a_worst_case_is_still_made_again_from_the_spec_itself():
    env = hostile()
    assert episode(gym.make(env.spec))[0] == episode(env)[0]


def test_a_vector_env_is_made_again_from_its_specs_json():
    theta, mode = np.array([1.0, 2.0, 3.0]), AutoresetMode.SAME_STEP
    envs = gym.make_vec(IDS[0], 3, demand="poisson", theta=theta, autoreset_mode=mode)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert (again.theta.tolist(), again.autoreset_mode) == ([1, 2, 3], mode)


@pytest.fixture
def minari(tmp_path, monkeypatch):
    for needed in "h5py", "jax", "PIL":
        pytest.importorskip(needed)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    return pytest.importorskip("minari")


def test_minari_says_why_it_cannot_store_a_set(minari):
    with pytest.warns(UserWarning, match="OwnSet cannot be written into a spec"):
        minari.DataCollector(SampledParameter(shop(), OwnSet(FIT))).close()


@pytest.mark.filterwarnings("ignore::UserWarning:minari")  # it asks for an author and a link
@pytest.mark.parametrize("name", ENVS)
def test_minari_records_the_infos_and_recovers_the_env(name, minari):
    recorder = minari.DataCollector(ENVS[name](), record_infos=True)
    rewards, infos = episode(recorder)
    recorder.create_dataset("prmdp/test-v0")
    recorder.close()
    dataset = minari.load_dataset("prmdp/test-v0")
    np.testing.assert_equal(dataset[0].infos, {key: [i[key] for i in infos] for key in infos[0]})
    assert episode(dataset.recover_environment())[0] == rewards == dataset[0].rewards.tolist()
