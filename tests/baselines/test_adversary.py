"""The adversary on a user's own training run, and agents judged at their action probabilities."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import (
    BaseCallback,
    CallbackList,
    ConvertCallback,
    EvalCallback,
    EveryNTimesteps,
)
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import planners
import prmdp_gym
from planners.baselines import Adversary, train_agent

MDP = prmdp_gym.newsvendor(4, "poisson", allow_overflow=False)
FIT = planners.estimate(MDP, MDP.sample(2.0, n=5, seed=0))
SET = planners.ParametricSet(FIT)
SHOP = prmdp_gym.Inventory(holding_cost=1, shortage_cost=9, lead_time=2, max_order=4)
SHOP_SET = planners.ParametricSet(planners.Estimate(5.0, n=10))
SMALL = {"gamma": 0.8, "seed": 0, "device": "cpu", "policy_kwargs": {"net_arch": [8]}}


@pytest.fixture(autouse=True)
def one_thread():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


def wrapped():
    env = gym.wrappers.TimeLimit(prmdp_gym.ModelEnv(MDP, 2.0), 5)
    return Monitor(prmdp_gym.BoxObservation(prmdp_gym.SampledParameter(env, SET)))


def agent_on(env, algorithm=PPO):
    if algorithm is DQN:
        return DQN("MlpPolicy", env, buffer_size=100, learning_starts=8, **SMALL)
    batches = {} if algorithm is A2C else {"batch_size": 16, "n_epochs": 1}
    return algorithm("MlpPolicy", env, n_steps=16, **batches, **SMALL)


def worst_of(agent, ambiguity):
    table = planners.policy_table(agent, agent.get_env(), deterministic=False)
    return planners.worst_case(MDP, table, ambiguity, discount=0.8)


def laws_played(agent, adversary, steps):
    played = []

    def watch(*_):
        played.extend(agent.get_env().get_attr("law"))
        return True

    agent.learn(steps, callback=[adversary, ConvertCallback(watch)])
    return played


@pytest.mark.slow
def test_the_adversary_raises_an_agents_worst_case():
    task = planners.baselines.Task("poisson-v1")
    options = {"steps": 16_000, **task.criterion}
    trusting = train_agent(task.mdp, "ppo", task.fit, **options)
    hardened = train_agent(task.mdp, "ppo", task.ambiguity, adversary=True, **options)
    before, after = (task.score(agent, deterministic=False) for agent in (trusting, hardened))
    assert after["worst_share"] > before["worst_share"] + 0.05
    assert hardened.worst_case_curve[-1, 1] == pytest.approx(after["worst_case"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "vector", "ambiguity"),
    [
        (PPO, SubprocVecEnv, SET),
        (MaskablePPO, DummyVecEnv, SET),
        (A2C, DummyVecEnv, planners.DivergenceSet(FIT)),
        (DQN, DummyVecEnv, planners.DivergenceSet(FIT)),
    ],
)
def test_every_copy_plays_the_worst_member_through_wrappers_and_resets(
    algorithm, vector, ambiguity
):
    envs = VecNormalize(vector([wrapped] * 2))
    try:
        envs.obs_rms.update(MDP.features)
        envs.training = False  # so that the policy stays as it is during the first rollout
        agent, adversary = agent_on(envs, algorithm), Adversary(ambiguity)
        if algorithm is DQN:
            agent.exploration_rate = 1.0  # as it plays at first
        table = planners.policy_table(agent, envs, deterministic=False)
        least = worst_of(agent, ambiguity).values[0]
        played = laws_played(agent, adversary, 32)
        values = [planners.evaluate(MDP, table, law.tabulated(), discount=0.8)[0] for law in played]
        assert values == pytest.approx([least] * 32, abs=0.05)
        assert least < planners.evaluate(MDP, table, FIT, discount=0.8)[0] - 1
        expected = [[0, least], [32, worst_of(agent, ambiguity).values[0]]]
        assert adversary.history == pytest.approx(np.array(expected), abs=0.05)
        assert envs.get_attr("theta") == [2.0, 2.0]
    finally:
        envs.close()


@pytest.mark.slow
def test_an_interval_sets_worst_member_reaches_a_subprocess():
    box = planners.IntervalSet([[[0.3, 0.3]] * 2] * 2, [[[0.7, 0.7]] * 2] * 2)
    coin = prmdp_gym.TabularMDP(box.centre, [[[0, 10]] * 2] * 2)
    envs = SubprocVecEnv([lambda: prmdp_gym.ModelEnv(coin)])
    try:
        adversary = Adversary(box)
        played = laws_played(agent_on(envs), adversary, 16)
    finally:
        envs.close()
    assert np.array([law.rewards() for law in played]) == pytest.approx(3)
    assert adversary.history[:, 1] == pytest.approx(3 / (1 - 0.8))


def test_on_an_inventory_that_cannot_keep_up_it_plays_the_highest_demand():
    env = prmdp_gym.SampledParameter(prmdp_gym.InventoryEnv(SHOP), SHOP_SET)
    agent = agent_on(VecNormalize(DummyVecEnv([lambda: gym.wrappers.TimeLimit(env, 5)])))
    adversary = Adversary(SHOP_SET, every=16)
    played = laws_played(agent, adversary, 32)
    assert np.ravel(played) == pytest.approx([5 + 1.96 * 0.5**0.5] * 32, abs=1e-3)
    assert adversary.history[:, 0].tolist() == [0, 16, 32]


@pytest.mark.parametrize(("warm_up", "rate"), [(8, 1.0), (0, 0.5)])
def test_the_first_response_to_a_dqn_allows_for_its_exploration(warm_up, rate):
    settings = {"learning_starts": warm_up, "exploration_initial_eps": 0.5, "buffer_size": 100}
    agent, adversary = (
        DQN("MlpPolicy", prmdp_gym.ModelEnv(MDP), **settings, **SMALL),
        Adversary(SET),
    )
    table = (1 - rate) * planners.policy_table(agent, agent.get_env()) + rate / 5
    agent.learn(4, callback=adversary)
    expected = planners.worst_case(MDP, table, SET, discount=0.8).values[0]
    assert adversary.history[0, 1] == pytest.approx(expected, abs=0.05)


class StepsOnly(BaseCallback):
    """A parent that does not introduce itself to its child, and passes on few events."""

    def __init__(self, child):
        super().__init__()
        self.child = child

    def _on_training_start(self):
        self.child.init_callback(self.model)
        self.child.on_training_start(self.locals, self.globals)

    def _on_step(self):
        return self.child.on_step()


@pytest.mark.parametrize(
    "parent_of",
    [
        lambda child: EveryNTimesteps(1000, child),
        lambda child: EveryNTimesteps(8, CallbackList([child])),
        lambda child: EvalCallback(wrapped(), callback_after_eval=child),
        lambda child: EvalCallback(wrapped(), callback_on_new_best=child),
        StepsOnly,
    ],
)
def test_a_parent_callback_that_withholds_events_is_refused_and_nothing_is_imposed(parent_of):
    agent, adversary = agent_on(wrapped()), Adversary(SET)
    with pytest.raises(ValueError, match="pass it to learn"):
        agent.learn(16, callback=parent_of(adversary))
    assert agent.get_env().get_attr("imposed_law") == [None]
    agent.learn(16, callback=adversary)
    assert adversary.history[:, 0].tolist() == [0, 16]


class OwnParameter(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"theta": 3.0})


def with_worst_case():
    return prmdp_gym.WorstCaseParameter(wrapped(), planners.solve(MDP, SET, discount=0.8))


def of_two_models():
    models = MDP, prmdp_gym.newsvendor(4, "poisson", allow_overflow=False, price=20)
    return DummyVecEnv([lambda each=each: prmdp_gym.ModelEnv(each) for each in models])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gym.make("FrozenLake-v1"), "an environment of prmdp_gym"),
        (with_worst_case, "would overrule"),
        (lambda: OwnParameter(wrapped()), "has set the environment's parameter"),
        (of_two_models, "different ones"),
        (lambda: VecFrameStack(DummyVecEnv([wrapped]), 2), "on the state alone"),
        (lambda: prmdp_gym.InventoryEnv(SHOP), "pooled"),
    ],
)
def test_what_the_adversary_cannot_do_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        agent_on(make()).learn(32, callback=Adversary(SET))


@pytest.mark.slow
def test_an_adversary_needs_a_set():
    with pytest.raises(ValueError, match="needs a ParametricSet"):
        train_agent(MDP, "ppo", FIT, discount=0.9, adversary=True)


@pytest.mark.slow
def test_importing_the_baselines_loads_no_torch():
    script = "import sys, planners.baselines; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_compare_judges_each_agent_the_way_that_it_says():
    agent = agent_on(wrapped())
    policies = {"greedy": agent, "soft": agent, "idle": [0] * 5}
    terms = {"discount": 0.8, "members": 2}
    table = planners.compare(MDP, policies, 2.0, SET, deterministic={"soft": False}, **terms)
    ways = [row["judged"] for row in table.rows]
    assert ways == ["likeliest action", "action probabilities", None]
    assert "action probabilities" in repr(table)
    assert table["soft"]["worst_case"] == pytest.approx(worst_of(agent, SET).guarantee[0])
    assert table["greedy"]["true_value"] == planners.evaluate(MDP, agent, 2.0, discount=0.8)[0]
    with pytest.raises(ValueError, match="not among the agents"):
        planners.compare(MDP, policies, 2.0, SET, deterministic={"idle": False}, **terms)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "episodes"),
    [
        (lambda: prmdp_gym.ModelEnv(MDP), 4000),
        (wrapped, 400),
        (lambda: prmdp_gym.InventoryEnv(SHOP), 4000),
        (lambda: gym.wrappers.TransformReward(prmdp_gym.InventoryEnv(SHOP), float), 400),
    ],
)
def test_a_rollout_draws_actions_at_the_agents_probabilities_from_its_seed(make, episodes):
    env, chances = make(), np.array([0.1, 0.5, 0.0, 0.15, 0.25])
    agent = agent_on(env)
    agent.policy.action_net.weight.data[:] = 0
    agent.policy.action_net.bias.data[:] = torch.as_tensor(chances).clamp(1e-30).log()
    terms = {"discount": 1, "horizon": 1, "episodes": episodes, "trajectories": True, "under": 2.0}
    first, second = (
        planners.rollout(env, agent, deterministic=False, **terms).trajectories.actions.ravel()
        for _ in range(2)
    )
    assert np.array_equal(first, second)
    assert np.bincount(first) / episodes == pytest.approx(chances, abs=2 / episodes**0.5)
    assert set(planners.rollout(env, agent, **terms).trajectories.actions.ravel()) == {1}


def test_on_an_inventory_compare_takes_an_agent_at_its_probabilities():
    agent = agent_on(prmdp_gym.InventoryEnv(SHOP))
    agent.policy.action_net.weight.data[:] = 0
    agent.policy.action_net.bias.data[0] = 1e-4  # all but uniform, and its likeliest order is 0
    rng = np.random.default_rng(0)
    policies = {"greedy": agent, "soft": agent, "uniform": lambda seen: rng.integers(5)}
    terms = {"discount": 1, "horizon": 10, "episodes": 200, "deterministic": {"soft": False}}
    table = planners.compare(SHOP, policies, 5.0, SHOP_SET.estimate, **terms)
    greedy, soft, uniform = table.rows
    assert soft["judged"] == "action probabilities"
    assert soft["true_value"] == pytest.approx(uniform["true_value"], abs=15)
    assert soft["true_value"] > greedy["true_value"] + 100
