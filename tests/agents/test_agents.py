"""Agents are judged on what they observe. The reference is to step their own environment."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from planners import Estimate, baselines, evaluate, policy_table, rollout, solve
from planners.baselines import training
from prmdp_gym import BoxObservation, TabularMDP
from prmdp_gym.envs import hooks


def shop(**options):
    return gym.make("RobustNewsvendor-v0", capacity=5, demand="poisson", theta=2.0, **options)


def stock(env):
    return wrappers.TransformObservation(env, lambda s: np.float32([s]), spaces.Box(0, 5, (1,)))


def named(env):
    space = spaces.Dict(stock=spaces.Box(0, 5, (1,)), odd=spaces.Discrete(2))
    return wrappers.TransformObservation(
        env, lambda s: {"stock": np.float32([s]), "odd": s % 2}, space
    )


def order_up_to(env):
    return wrappers.TransformAction(env, lambda a: max(a - env.unwrapped.state, 0), None)


MDP = shop().unwrapped.mdp
OBSERVERS = [
    lambda env: env,
    lambda env: wrappers.TransformObservation(env, lambda s: 5 - s, None),
    wrappers.FlattenObservation,
    BoxObservation,
    stock,
    named,
]
ACTORS = [
    lambda env: env,
    order_up_to,
    lambda env: wrappers.TransformAction(env, lambda a: 5 - a, None),
    lambda env: ActionMasker(env, lambda _: np.arange(6) % 2 == env.unwrapped.state % 2),
]


def untrained(env, algorithm=PPO, seed=0):
    """An agent with large random weights, whose action varies with what it observes."""
    name = "MultiInputPolicy" if isinstance(env.observation_space, spaces.Dict) else "MlpPolicy"
    name = "MlpLstmPolicy" if algorithm is RecurrentPPO else name
    sizes = {"buffer_size": 10} if algorithm is DQN else {"n_steps": 8, "batch_size": 8}
    agent = algorithm(name, env, seed=seed, device="cpu", **sizes)
    for weights in agent.policy.parameters():
        torch.nn.init.normal_(weights, std=0.5)
    return agent


def own_actions(agent, env):
    """The action that is played in each state, when a VecEnv is really stepped."""
    inner, played = env.unwrapped.envs[0].unwrapped, []
    for state in range(inner.mdp.n_states):
        env.set_options({"state": state})
        seen = env.reset()
        masked = isinstance(agent, MaskablePPO)
        masks = {"action_masks": np.stack(env.env_method("action_masks"))} if masked else {}
        env.step(agent.predict(seen, deterministic=True, **masks)[0])
        played.append(hooks.last_action(inner))
    return played


@pytest.mark.slow
@given(
    st.sampled_from(OBSERVERS),
    st.sampled_from(ACTORS),
    st.sampled_from([PPO, MaskablePPO, DQN]),
    st.booleans(),
    st.booleans(),
    st.integers(0, 1000),
)
def test_a_wrapped_agent_is_judged_as_it_plays(observer, actor, algorithm, scaled, overflow, seed):
    def make():
        return observer(actor(shop(allow_overflow=overflow)))

    env, mdp = VecMonitor(DummyVecEnv([make] * 2)), make().unwrapped.mdp
    if scaled and not isinstance(env.observation_space, spaces.Discrete):
        env = VecNormalize(env, norm_obs_keys=["stock"] if observer is named else None)
    agent = untrained(env, algorithm, seed)
    env.reset()
    for order in range(12):
        env.step(np.array([order % 6, 3]))
    table, values = policy_table(agent, env), evaluate(mdp, agent, 2.0, discount=0.9)
    terms = {"discount": 0.9, "horizon": 6, "episodes": 3, "under": 2.0, "trajectories": True}
    runs = [rollout(place, agent, **terms).trajectories for place in (env, make(), mdp)]

    env.training = False
    played = np.array(own_actions(agent, env))
    assert_array_equal(table, np.eye(6)[played])
    assert_allclose(values, evaluate(mdp, played, 2.0, discount=0.9))
    for run in runs:
        assert_array_equal(run.actions, played[run.states])


@pytest.mark.slow
def test_judging_an_agent_leaves_its_training_as_it_was(tmp_path):
    def history(judged):
        log = tmp_path / f"{judged}.monitor.csv"
        env = DummyVecEnv([lambda: Monitor(wrappers.NormalizeObservation(stock(shop())), str(log))])
        env = VecNormalize(env)
        agent, seen = untrained(env), [env.reset()]
        for period in range(110):
            if judged and period == 50:
                policy_table(agent, env)
                rollout(env, agent, discount=0.5, episodes=2)
            seen.append(env.step(np.array([period % 4]))[0])
        env.close()
        return np.ravel(seen).tolist(), len(log.read_text().splitlines())

    assert history(True) == history(False)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO, DQN])
def test_probabilities_are_the_frequencies_of_the_agents_draws(algorithm):
    env = stock(shop(allow_overflow=False))
    agent, mdp = untrained(env, algorithm), env.unwrapped.mdp
    masks = {"action_masks": mdp.allowed[2].copy()} if algorithm is MaskablePPO else {}
    if algorithm is DQN:
        agent.exploration_rate = 0.4
    drawn = [agent.predict(np.float32([2]), **masks)[0] for _ in range(1000)]
    frequencies = np.bincount(mdp.played[2, drawn], minlength=6) / 1000
    assert_allclose(policy_table(agent, env, deterministic=False)[2], frequencies, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrap", "algorithm"),
    [
        (lambda env: DummyVecEnv([lambda: env]), RecurrentPPO),
        (lambda env: VecNormalize(DummyVecEnv([lambda: stock(env)])), RecurrentPPO),
        (lambda env: VecFrameStack(DummyVecEnv([lambda: stock(env)]), 3), PPO),
        (lambda env: DummyVecEnv([lambda: wrappers.FrameStackObservation(stock(env), 2)]), PPO),
        (lambda env: DummyVecEnv([lambda: wrappers.TimeAwareObservation(stock(env))]), PPO),
    ],
)
def test_an_agent_with_a_memory_is_simulated_and_has_no_table(wrap, algorithm):
    env = wrap(shop())
    agent, env.training = untrained(env, algorithm), False
    for call in lambda: policy_table(agent, env), lambda: evaluate(MDP, agent, discount=0.9):
        with pytest.raises(ValueError, match=r"no policy_table.*rollout"):
            call()
    expected = []
    for key in np.random.SeedSequence(0).generate_state(2, np.uint64).tolist():
        env.seed(key)
        seen, memory = env.reset(), None
        for _ in range(12):
            action, memory = agent.predict(seen, memory, deterministic=True)
            seen = env.step(action)[0]
            expected.append(action.item())
    for place in env, shop():
        runs = rollout(place, agent, discount=1, horizon=12, episodes=2, trajectories=True)
        assert runs.trajectories.actions.ravel().tolist() == expected


def test_the_state_that_a_plans_predict_returns_is_passed_back():
    plan = solve(MDP, Estimate(2, 5), discount=1, horizon=3, terminal_values=-9 * np.arange(6))

    class Forwarding:
        predict = staticmethod(plan.predict)

    with pytest.raises(ValueError, match="recurrent"):
        evaluate(MDP, Forwarding(), discount=1, horizon=3)
    run = rollout(shop(), Forwarding(), discount=1, horizon=3, episodes=9, trajectories=True)
    states, actions = run.trajectories[:2]
    assert_array_equal(actions, plan.policy.argmax(axis=2)[np.arange(3), states])


@pytest.mark.slow
def test_a_saved_agent_is_read_safely_or_says_how(tmp_path, monkeypatch):
    def saved(agent):
        agent.save(tmp_path / "agent")
        return PPO.load(tmp_path / "agent", device="cpu")

    def assert_same(agent):
        assert_array_equal(policy_table(saved(agent), MDP), policy_table(agent, agent.get_env()))

    assert_same(untrained(shop()))
    with pytest.warns(RuntimeWarning, match="one-hot code of the state"):
        assert_same(untrained(wrappers.FlattenObservation(shop())).learn(8))
    monkeypatch.setattr(training, "_ONE_HOT_STATES", 1)
    assert_same(baselines.train_agent(MDP, "ppo", 2.0, discount=0.9, steps=1, n_steps=32))
    with pytest.warns(RuntimeWarning, match=r"taken to observe mdp\.features"):
        assert_same(untrained(BoxObservation(shop())).learn(8))

    env = VecNormalize(DummyVecEnv([lambda: BoxObservation(shop())] * 4))
    agent = untrained(env).learn(32)
    assert_array_equal(policy_table(saved(agent), env), policy_table(agent, MDP))
    for lost in saved(untrained(stock(shop()))), saved(agent):
        with pytest.raises(ValueError, match="policy_table"):
            evaluate(MDP, lost, discount=0.9)
    with pytest.raises(ValueError, match="trained under VecNormalize"):
        rollout(BoxObservation(shop()), saved(agent), discount=0.5, episodes=1)
    with pytest.raises(ValueError, match="no statistics"):
        policy_table(agent, VecNormalize(env.venv))


def test_an_agent_trained_in_other_processes_is_judged_through_its_wrappers():
    env = SubprocVecEnv([lambda: stock(order_up_to(shop()))], start_method="fork")
    try:
        agent = untrained(env)
        played = own_actions(agent, DummyVecEnv([lambda: stock(order_up_to(shop()))]))
        assert policy_table(agent, env).argmax(axis=1).tolist() == played
        assert env.reset().tolist() == [[0]]
    finally:
        env.close()


def test_tuple_observations_reach_an_agent_whole():
    space = spaces.Tuple([spaces.Discrete(3), spaces.Discrete(2)])
    env = wrappers.TransformObservation(shop(), lambda s: divmod(s, 2), space)

    class Filling:
        def predict(self, observation, deterministic):
            return 5 - 2 * observation[0] - observation[1], None

    assert policy_table(Filling(), env).argmax(axis=1).tolist() == [5, 4, 3, 2, 1, 0]
    run = rollout(env, Filling(), discount=0.5, episodes=3, trajectories=True).trajectories
    assert_array_equal(run.actions, 5 - run.states)


def test_an_agent_of_a_foreign_env_is_judged_through_its_wrappers():
    env = wrappers.FlattenObservation(gym.make("FrozenLake-v1"))
    agent = untrained(env)
    expected = agent.predict(np.eye(16), deterministic=True)[0]
    assert_array_equal(policy_table(agent, env).argmax(axis=1), expected)
    mdp = TabularMDP.from_gymnasium(env.unwrapped)
    assert_allclose(evaluate(mdp, agent, discount=0.9), evaluate(mdp, expected, discount=0.9))


def test_a_monitor_does_not_end_an_episode_at_the_time_limit():
    env = Monitor(shop(max_episode_steps=3), allow_early_resets=False)
    returns = [
        rollout(each, lambda s: 5 - s, discount=0.8, episodes=4).returns for each in (env, shop())
    ]
    assert_array_equal(*returns)


def test_a_table_that_wrappers_alter_says_so():
    with pytest.warns(RuntimeWarning, match="altered"):
        rollout(order_up_to(shop()), [4] * 6, discount=0.5, episodes=2)


def test_an_env_that_lacks_the_agents_action_wrapper_says_so():
    agent = untrained(stock(order_up_to(shop())))
    with pytest.warns(RuntimeWarning, match="trained with TransformAction"):
        policy_table(agent, stock(shop()))


class Mirror(gym.Env):
    """Moves round three states, and pays 1 for the action in the same place as the state."""

    def __init__(self, states, actions):
        self.observation_space = spaces.Discrete(3, start=states)
        self.action_space = spaces.Discrete(3, start=actions)

    def reset(self, *, seed=None, options=None):
        self.place = 0
        return self.observation_space.start, {}

    def step(self, action):
        paid = action == self.action_space.start + self.place
        self.place = (self.place + 1) % 3
        return self.observation_space.start + self.place, float(paid), False, False, {}


@pytest.mark.parametrize(("states", "actions"), [(-1, 0), (0, -1), (4, 2)])
def test_discrete_spaces_may_start_anywhere(states, actions):
    env = Mirror(states, actions)

    class Agent:
        observation_space, action_space = env.observation_space, env.action_space

        def predict(self, observation, deterministic):
            return observation - states + actions, None

    plan = solve(TabularMDP(np.full((3, 3, 3), 1 / 3), np.eye(3)), discount=0.5)
    for policy in [0, 1, 2], plan, lambda s: s - states + actions, Agent():
        runs = rollout(env, policy, discount=1, horizon=4, episodes=1, trajectories=True)
        assert runs.mean == 4
        assert runs.trajectories.states.tolist() == [[0, 1, 2, 0]]
        assert runs.trajectories.actions.tolist() == [[0, 1, 2, 0]]
    assert_array_equal(policy_table(Agent(), env), np.eye(3))


def test_masks_that_a_foreign_env_hides_are_followed_or_refused():
    class Masked(Mirror):
        def action_masks(self):
            return np.arange(3) == self.place

    env = Masked(0, 0)
    agent = untrained(env, MaskablePPO)
    assert rollout(env, agent, discount=1, horizon=5, episodes=1).mean == 5
    with pytest.raises(ValueError, match="rollout"):
        policy_table(agent, env)


@pytest.mark.parametrize("make", [solve, baselines.best_base_stock])
def test_predict_reads_each_form_of_a_state_and_guesses_none(make):
    policy = make(MDP, Estimate(2, 5), discount=0.9)
    expected = policy.predict(np.arange(6), deterministic=True)[0]
    assert len(set(expected)) > 2
    for seen in MDP.features, MDP.features.astype(float), np.eye(6), np.eye(6, dtype=int):
        assert_array_equal(policy.predict(seen, deterministic=True)[0], expected)
    row = np.eye(6, dtype=int)[1]
    assert policy.predict(row, None, np.ones(1, bool), True)[0] == expected[1]
    assert_array_equal(policy.predict(row, None, np.ones(6, bool), True)[0], expected[row])
    for seen in np.float32([3]), np.float32([0.3]), np.float64([1]), row, {"stock": 1}:
        with pytest.raises(ValueError, match="observation"):
            policy.predict(seen)


def test_envs_give_the_masks_of_their_current_states():
    env = shop(allow_overflow=False)
    env.reset(options={"state": 3})
    assert env.get_wrapper_attr("action_masks")().tolist() == [True] * 3 + [False] * 3
    envs = gym.make_vec("RobustNewsvendor-v0", 4, capacity=5, allow_overflow=False)
    envs.reset(seed=0)
    stocks = envs.step(np.array([0, 3, 4, 5]))[0]
    assert_array_equal(envs.action_masks(), np.arange(6) + stocks[:, None] <= 5)
