import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.toy_text import CliffWalkingEnv
from quantecon.markov import DiscreteDP

import planners
from planners import Estimate, ParametricSet
from planners.baselines import train_agent
from prmdp_gym import Inventory, TabularMDP, newsvendor

MDP = newsvendor(4, "poisson")


def random_model(seed):
    rng = np.random.default_rng(seed)
    rewards = rng.normal(size=(6, 3))
    rewards[::2, 0] = -np.inf
    return TabularMDP(rng.dirichlet(np.ones(6), (6, 3)), rewards)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mdp", "theta"),
    [(MDP, 2.0), (newsvendor(3, "poisson", shortage_cost=4), 3.0), (random_model(0), None)],
)
def test_it_converges_to_the_optimum_that_quantecon_finds(mdp, theta):
    exact = DiscreteDP(beta=0.8, **mdp.to_quantecon(theta)).solve("policy_iteration").v
    agent = train_agent(mdp, "q-learning", theta, discount=0.8, steps=4_000_000)
    assert planners.evaluate(mdp, agent, theta, discount=0.8) == pytest.approx(exact, abs=1e-9)
    assert agent.q_values.max(axis=1) == pytest.approx(exact, abs=0.02 * np.abs(exact).max())
    assert agent.learning_curve[-1] == pytest.approx([4_000_000, mdp.initial @ exact])


def test_it_learns_episodes_that_end_in_transit():
    mdp = TabularMDP.from_gymnasium(CliffWalkingEnv())
    agent = train_agent(mdp, "q-learning", discount=1)
    assert agent.learning_curve[-1, 1] == pytest.approx(-13)


def test_it_takes_the_steps_asked_for_and_only_allowed_actions():
    mdp = random_model(1)
    agent = train_agent(mdp, "q-learning", discount=0.9, steps=1234)
    assert agent.visits.sum() == 1234
    assert not agent.visits[~mdp.allowed].any()


def test_the_seed_fixes_the_training():
    one, again, other = (
        train_agent(MDP, "q-learning", 2.0, discount=0.9, steps=5000, seed=seed).q_values
        for seed in (1, 1, 2)
    )
    assert np.array_equal(one, again)
    assert not np.array_equal(one, other)


@pytest.mark.slow
def test_on_a_set_it_learns_the_mean_over_the_members():
    mdp = newsvendor(6, "poisson", perishable=True)
    ambiguity = ParametricSet(Estimate(3.0, n=2))
    rewards = [mdp.rewards(theta) for theta in ambiguity.sample(mdp, 2000, seed=0)]
    agent = train_agent(mdp, "q-learning", ambiguity, discount=0, steps=2_000_000)
    assert agent.q_values == pytest.approx(np.mean(rewards, axis=0), abs=1.0)
    assert np.abs(agent.q_values - mdp.rewards(3.0)).max() > 2


def test_it_is_accepted_wherever_an_agent_is():
    env = gym.make("RobustNewsvendor-v0", capacity=4, demand="poisson", theta=2.0)
    ambiguity = ParametricSet(Estimate(2.0, n=20))
    agent = pickle.loads(pickle.dumps(train_agent(MDP, "q-learning", 2.0, discount=0.9)))
    table = planners.policy_table(agent, env, deterministic=False)
    assert np.array_equal(table.argmax(axis=1), agent.q_values.argmax(axis=1))
    value = planners.evaluate(MDP, table, 2.0, discount=0.9)[0]
    runs = planners.rollout(env, agent, discount=0.9, episodes=2000)
    assert abs(runs.mean - value) < 4 * runs.stderr
    ways = {"q": False}
    row = planners.compare(MDP, {"q": agent}, 2.0, ambiguity, discount=0.9, deterministic=ways)["q"]
    assert row["true_value"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (Inventory(), {}, "needs a model with tables"),
        (MDP, {"learning_rate": 0.1}, "no setting 'learning_rate'"),
        (MDP, {"adversary": True}, "needs ppo, a2c or dqn"),
        (MDP, {"steps": 0}, "steps"),
    ],
)
def test_what_it_cannot_do_is_refused(model, options, cause):
    with pytest.raises(ValueError, match=cause):
        train_agent(model, "q-learning", 2.0, discount=0.9, **options)
