import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import prmdp_gym
from planners import (
    DivergenceSet,
    Estimate,
    ParametricSet,
    estimate,
    evaluate,
    rollout,
    solve,
    worst_case,
)
from planners.kernels import jit
from tests import brute
from tests.helpers import toy_text

ENV = gym.make("RobustNewsvendor-v0", capacity=4, demand="poisson", theta=2.5, shortage_cost=3)
MDP = ENV.unwrapped.mdp
FIT = estimate(MDP, MDP.sample(2.5, 5, seed=0))
POLICY = np.random.default_rng(0).dirichlet(np.ones(5), 5)
SETS = [
    ParametricSet(FIT),
    ParametricSet(Estimate(2, 4), kind="likelihood"),
    DivergenceSet(FIT, divergence="kl"),
]
WRAPPED = gym.wrappers.RecordEpisodeStatistics(ENV)
PATHS = [pytest.param(ENV, 20_000, id="compiled"), pytest.param(WRAPPED, 500, id="stepped")]


def assert_agrees(runs, exact):
    assert abs(runs.mean - exact) < 3.5 * runs.stderr


def test_evaluate_solves_the_policys_linear_system():
    expected = brute.policy_value(MDP.transitions(FIT.theta), MDP.rewards(FIT.theta), POLICY, 0.9)
    assert_allclose(evaluate(MDP, POLICY, FIT.theta, discount=0.9), expected)
    assert_allclose(evaluate(MDP, POLICY, FIT, discount=0.9, horizon=400), expected)


@pytest.mark.slow
@pytest.mark.parametrize(("env", "episodes"), PATHS)
@pytest.mark.parametrize("under", [None, 1.0, FIT.theta, *SETS])
def test_means_agree_with_exact_values_under_parameters_and_worst_cases(env, episodes, under):
    if isinstance(under, ParametricSet | DivergenceSet):
        under = worst_case(MDP, POLICY, under, discount=0.6)
    exact = evaluate(MDP, POLICY, 2.5 if under is None else under, discount=0.6)[0]
    assert_agrees(rollout(env, POLICY, discount=0.6, episodes=episodes, under=under), exact)
    assert ENV.unwrapped.theta == 2.5


@pytest.mark.slow
@pytest.mark.parametrize(("env", "episodes"), PATHS)
@pytest.mark.parametrize("ambiguity", SETS)
def test_means_agree_with_exact_values_under_drawn_members(env, episodes, ambiguity):
    plan = solve(MDP, ambiguity, discount=0.6)
    values = np.array(
        [evaluate(MDP, plan, ambiguity.draw(MDP, seed), discount=0.6) for seed in range(400)]
    )
    assert (values >= plan.guarantee).all()
    runs = rollout(env, plan, discount=0.6, episodes=episodes, under=ambiguity)
    assert abs(runs.mean - values[:, 0].mean()) < 3.5 * np.hypot(
        runs.stderr, stats.sem(values[:, 0])
    )


@pytest.mark.slow
@pytest.mark.parametrize(("env", "episodes"), PATHS)
def test_a_plan_with_a_horizon_is_followed_period_by_period(env, episodes):
    plan = solve(
        MDP, SETS[0], discount=1, horizon=3, terminal_values=-6 * np.arange(5), method="exact"
    )
    assert (plan.policy[0] != plan.policy[2]).any()
    assert_agrees(
        rollout(env, plan, discount=1, episodes=episodes, under=plan, start=1), plan.values[1]
    )
    assert_agrees(
        rollout(env, plan, discount=1, episodes=episodes), evaluate(MDP, plan, 2.5, discount=1)[0]
    )
    playing = prmdp_gym.WorstCaseParameter(ENV, plan)
    assert_agrees(rollout(playing, plan, discount=1, episodes=2000), plan.values[0])


@pytest.mark.parametrize("stepped", [False, True])
@pytest.mark.parametrize("horizon", [1, 2, 5])
@pytest.mark.parametrize("start", range(4))
def test_a_terminal_value_is_earned_on_reaching_a_terminal_state(stepped, horizon, start):
    # A corridor 0 -> 1 -> 2, which is terminal. From 3, the step to 1 itself ends the episode.
    moves = [(1, 1.0, False), (2, 1.0, True), (2, 0.0, True), (1, 1.0, True)]
    corridor = gym.Env()
    corridor.observation_space, corridor.action_space = map(gym.spaces.Discrete, (4, 1))
    corridor.P = {state: {0: [(1.0, *move)]} for state, move in enumerate(moves)}
    mdp = prmdp_gym.TabularMDP.from_gymnasium(corridor)
    env = prmdp_gym.ModelEnv(mdp)
    env = gym.wrappers.RecordEpisodeStatistics(env) if stepped else env
    terms = {"discount": 0.5, "horizon": horizon, "terminal_values": [4, 16, 64, 256]}
    by_hand = [1 + 8 if horizon == 1 else 1.5 + 16, 1 + 32, 64, 1][start]
    assert evaluate(mdp, [0] * 4, **terms)[start] == by_hand
    assert rollout(env, [0] * 4, episodes=2, start=start, **terms).mean == by_hand


def test_a_function_is_simulated_past_the_time_limit():
    env = gym.make("RobustNewsvendor-v0", max_episode_steps=3)
    exact = evaluate(env.unwrapped.mdp, np.maximum(8 - np.arange(15), 0), discount=0.8)[0]
    assert_agrees(rollout(env, lambda stock: max(8 - stock, 0), discount=0.8, episodes=200), exact)


@pytest.mark.slow
def test_episodes_end_and_a_foreign_time_limit_warns():
    lake = gym.make("FrozenLake-v1", max_episode_steps=10**6)
    mdp = prmdp_gym.TabularMDP.from_gymnasium(lake)
    plan = solve(mdp, discount=0.95)
    for env, episodes in (mdp, 20_000), (lake, 500):
        assert_agrees(rollout(env, plan, discount=0.95, episodes=episodes), plan.values[0])
    with pytest.warns(RuntimeWarning, match="time limit"):
        rollout(gym.make("FrozenLake-v1", max_episode_steps=3), plan, discount=0.95, episodes=20)
    cliff = prmdp_gym.TabularMDP.from_gymnasium(toy_text("CliffWalking"))
    runs = rollout(
        cliff, solve(cliff, discount=0.9), discount=1, horizon=20, episodes=2, trajectories=True
    )
    assert runs.returns.tolist() == [-13, -13]
    assert runs.trajectories.states[0, 12:14].tolist() == [35, -1]


@pytest.mark.parametrize("under", [None, SETS[1]])
def test_one_seed_gives_one_result_and_the_same_demands_to_every_policy(under, monkeypatch):
    monkeypatch.setattr(jit, "_WORTH_THREADS", 0)
    options = {"discount": 0.5, "episodes": 300, "under": under, "trajectories": True}
    one, three, other = (
        rollout(ENV, p, threads=t, **options) for p, t in ((POLICY, 1), (POLICY, 3), ([2] * 5, 1))
    )
    assert_array_equal(one.returns, three.returns)
    assert_array_equal(one.trajectories.outcomes, other.trajectories.outcomes)
    assert_allclose(one.trajectories.rewards @ 0.5 ** np.arange(one.horizon), one.returns)
    assert rollout(ENV, POLICY, seed=1, **options).mean != one.mean


@pytest.mark.parametrize(("env", "episodes"), PATHS)
def test_service_levels_and_tail_measures(env, episodes):
    runs = rollout(env, [4, 3, 2, 1, 0], discount=0.5, episodes=episodes)
    assert runs.stockout_rate == pytest.approx(stats.poisson.sf(4, 2.5), abs=0.01)
    assert runs.fill_rate == pytest.approx(stats.poisson.sf(range(4), 2.5).sum() / 2.5, abs=0.01)
    assert runs.cvar(0.1) == pytest.approx(np.sort(runs.returns)[: episodes // 10].mean())
    assert runs.cvar(0.1) < runs.quantile(0.1) < runs.quantile(0.5)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (np.ones((5, 4)) / 4, r"policy must have shape \(5, 5\) or \(5,\), got \(5, 4\)"),
        (np.ones((5, 5)), "policy must be rows that sum to 1, got 5.0"),
        (2 * POLICY - np.eye(5), "policy must be non-negative"),
        ([0, 1, 2, 3, 5], "policy must be at most 4, got 5"),
        ("robust", "policy must be a regular array"),
    ],
)
def test_a_bad_policy_gets_a_clear_error(policy, message):
    for call in (
        evaluate,
        rollout,
        lambda *both, discount: worst_case(*both, SETS[0], discount=discount),
    ):
        with pytest.raises(ValueError, match=message):
            call(MDP, policy, discount=0.5)


@pytest.mark.slow
def test_over_many_data_sets_the_true_value_is_at_least_the_guarantee():
    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        fit = estimate(MDP, MDP.sample(2.5, 10, rng))
        plans = solve(MDP, ParametricSet(fit), discount=0.9), solve(MDP, fit, discount=0.9)
        held.append(
            [evaluate(MDP, plan, 2.5, discount=0.9)[0] >= plan.guarantee[0] for plan in plans]
        )
    robust, nominal = np.mean(held, axis=0)
    assert robust >= 0.95
    assert nominal < 0.5


def shop_and_rule(name):
    """An env with no randomness, in which each period earns 18, and a function that plays it."""
    costs = {"price": 10, "cost": 1, "holding_cost": 0, "stockout_cost": 0}
    return gym.make(name, capacity=2, demand=[0, 0, 1], **costs), lambda observation: 2


@pytest.mark.parametrize("name", ["RobustNewsvendor-v0", "RobustInventory-v0"])
def test_a_rollout_looks_beneath_reward_normalisation_and_leaves_its_statistics(name):
    env, rule = shop_and_rule(name)
    env = gym.wrappers.NormalizeReward(env)
    count = env.return_rms.count
    assert rollout(env, rule, discount=1, horizon=5, episodes=2).mean == 5 * 18
    assert env.return_rms.count == count


def test_reward_normalisation_does_not_change_a_tables_returns():
    plain, scaled = (
        rollout(env, POLICY, discount=0.9, episodes=20)
        for env in (ENV, gym.wrappers.NormalizeReward(ENV))
    )
    assert_array_equal(plain.returns, scaled.returns)


class Halved(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward / 2, *rest


@pytest.mark.parametrize("name", ["RobustNewsvendor-v0", "RobustInventory-v0"])
@pytest.mark.parametrize("wrap", [Halved, lambda env: gym.wrappers.ClipReward(env, 0, 9)])
def test_rewards_that_a_wrapper_alters_come_with_a_warning(name, wrap):
    env, rule = shop_and_rule(name)
    with pytest.warns(RuntimeWarning, match="altered 10 rewards"):
        assert rollout(wrap(env), rule, discount=1, horizon=5, episodes=2).mean == 5 * 9
