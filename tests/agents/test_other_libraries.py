"""Agents of SBX and Tianshou. Each test is skipped where its library is not installed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import planners
from prmdp_gym import BoxObservation, ModelEnv, newsvendor

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("default")]
MDP = newsvendor(3, "poisson")


@pytest.fixture
def env():
    return BoxObservation(ModelEnv(MDP, 2.0))


@pytest.mark.slow
def test_sbx_is_judged_at_the_probabilities_that_it_learns_against_the_adversary(env):
    sbx = pytest.importorskip("sbx")
    ambiguity = planners.ParametricSet(planners.Estimate(2.0, n=10))
    adversary = planners.baselines.Adversary(ambiguity)
    agent = sbx.PPO("MlpPolicy", env, gamma=0.9, n_steps=64, learning_rate=0.01, seed=0)
    agent.learn(128, callback=adversary)
    table = planners.policy_table(agent, env, deterministic=False)
    drawn, _ = agent.predict(np.zeros((10_000, 1), np.float32), deterministic=False)
    assert np.ptp(table[0]) > 0.06  # so that uniform probabilities would fail
    assert_allclose(table[0], np.bincount(drawn.ravel(), minlength=4) / 10_000, atol=0.02)
    worst = planners.worst_case(MDP, table, ambiguity, discount=0.9)
    assert adversary.history[-1, 1] == pytest.approx(worst.values[0], abs=0.1)


def tianshou_policy(env, deterministic):
    pytest.importorskip("tianshou", minversion="2")
    import torch
    from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
    from tianshou.utils.net.common import Net
    from tianshou.utils.net.discrete import DiscreteActor

    torch.manual_seed(0)
    body = Net(state_shape=(1,), hidden_sizes=[8])
    actor = DiscreteActor(preprocess_net=body, action_shape=4, softmax_output=False)
    return DiscreteActorPolicy(
        actor=actor, action_space=env.action_space, deterministic_eval=deterministic
    ).eval()


def test_a_tianshou_policy_gives_its_likeliest_actions(env):
    policy = tianshou_policy(env, deterministic=True)
    likeliest = policy.actor(np.array(MDP.features))[0].argmax(dim=1).numpy()
    table = planners.policy_table(policy.compute_action, env)
    assert table.argmax(axis=1).tolist() == MDP.played[np.arange(4), likeliest].tolist()


def test_a_tianshou_actor_gives_its_probabilities(env):
    actor = tianshou_policy(env, deterministic=False).actor
    table = planners.policy_table(lambda seen: actor(seen[None])[0].softmax(-1), env, False)
    empty = actor(np.zeros((1, 1), np.float32))[0].softmax(-1)
    assert_allclose(table[0], empty.detach()[0], atol=1e-6)


def test_a_tianshou_policy_that_samples_is_refused(env):
    with pytest.raises(ValueError, match="acts at random"):
        planners.policy_table(tianshou_policy(env, deterministic=False).compute_action, env)
