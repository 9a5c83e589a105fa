"""Payoffs on terminal states, given as rewards or as terminal values."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planners import (
    DivergenceSet,
    Estimate,
    ParametricSet,
    Plan,
    estimate,
    evaluate,
    rollout,
    solve,
    worst_case,
)
from prmdp_gym import Binomial, ModelEnv, NegativeBinomial, ParametricMDP, TabularMDP

MOVES = np.random.default_rng(0).dirichlet(np.ones(4), (4, 2))
ENDS = np.array([False, False, True, True])
PRIZES = np.array([0, 0, 5.0, -3.0])
LIVING = np.array([[-1, -0.5], [0.25, -2], [0, 0], [0, 0]])
REWARDS = LIVING + PRIZES[:, None]
BALL = DivergenceSet(radius=0.02, divergence="l1", rectangularity="sa")


def swept(discount, periods=200, radius=0.0, prizes=PRIZES):
    """Backward induction, in which nature moves radius / 2 from the best state to the worst."""
    values = prizes
    for _ in range(periods):
        ahead = MOVES @ values - radius / 2 * np.ptp(values)
        values = np.where(ENDS, prizes, (LIVING + discount * ahead).max(axis=1))
    return values


@pytest.mark.parametrize("rows", [MOVES[2:], 0, np.eye(4)[2:, None]], ids=["junk", "empty", "loop"])
@pytest.mark.parametrize("rewards", [REWARDS, REWARDS[..., None].repeat(4, axis=2)])
@pytest.mark.parametrize("allowed", [None, np.tile(~ENDS[:, None], 2)])
def test_the_reward_of_a_terminal_state_is_earned_once(rows, rewards, allowed):
    moves = MOVES.copy()
    moves[2:] = rows
    plan = solve(TabularMDP(moves, rewards, terminal=ENDS, allowed=allowed), discount=0.9)
    assert_allclose(plan.values, swept(0.9), atol=1e-6)
    assert "[2, 3] earn their reward once" in plan.notes[0]


def test_evaluation_rollouts_and_exports_agree_on_a_reward(tmp_path):
    mdp = TabularMDP(MOVES, REWARDS, terminal=ENDS)
    plan, right = solve(mdp, discount=0.9), swept(0.9)
    assert_allclose(evaluate(mdp, plan, discount=0.9), right)
    for policy in plan, lambda state: int(plan.policy[state].argmax()):
        runs = rollout(mdp, policy, discount=0.9, episodes=1000)
        assert abs(runs.mean - right[0]) < 4 * runs.stderr
    robust = solve(mdp, BALL, discount=0.9)
    assert_allclose(robust.guarantee, swept(0.9, radius=0.02), atol=1e-5)
    mdp.to_csv(tmp_path / "model.csv")
    for again in TabularMDP.from_csv(tmp_path / "model.csv"), mdp.from_gymnasium(ModelEnv(mdp)):
        assert_allclose(solve(again, discount=0.9).values[:4], right, atol=1e-6)


@pytest.mark.parametrize("discount", [0.8, 1])
@pytest.mark.parametrize("horizon", [1, 5])
def test_a_terminal_value_is_earned_on_reaching_a_terminal_state(tmp_path, discount, horizon):
    mdp, final = TabularMDP(MOVES, LIVING, terminal=ENDS), PRIZES + np.array([1, 2, 0, 0])
    terms = {"discount": discount, "horizon": horizon, "terminal_values": final}
    solve(mdp, **terms).save(tmp_path / "plan.npz")
    plan, right = Plan.load(tmp_path / "plan.npz"), swept(discount, horizon, prizes=final)
    for values in plan.values, plan.guarantee, evaluate(mdp, plan, discount=discount):
        assert_allclose(values, right, atol=1e-9)
    assert "on reaching it" in plan.notes[0]
    robust = solve(mdp, BALL, **terms)
    worst = worst_case(mdp, robust, BALL, discount=discount)
    for values in robust.values, robust.guarantee, worst.values, worst.guarantee:
        assert_allclose(values, swept(discount, horizon, 0.02, final), atol=1e-6)


@pytest.mark.parametrize(
    ("rows", "reading", "payoffs", "note"),
    [
        ([[-1, -1], [-1, -1]], "auto", [0, 0], "as in most states"),
        ([[-1, -1], [-1, -1]], "paid", [-1, -1], None),
        ([[-1, -1], [7, 7]], "auto", [-1, 7], "once"),
        ([[1, 2], [0, 0]], "auto", [0, 0], "differ by action"),
        ([[1, 2], [0, 0]], "paid", [2, 0], None),
        ([[-np.inf, 2], [-np.inf, -np.inf]], "auto", [2, 0], "once"),
        ([[4, 4], [7, 7]], "ignored", [0, 0], None),
        ([[0, 0], [0, 0]], "auto", [0, 0], None),
    ],
)
def test_filler_in_terminal_rows_is_told_from_a_payoff(rows, reading, payoffs, note):
    rewards, options = [[-1, -1], [-1, -1], *rows], {"terminal": ENDS, "terminal_rewards": reading}
    shared_row = np.zeros((4, 2)), [[2, 3]], [[0, 0]]
    for mdp in (
        TabularMDP(MOVES, rewards, **options),
        ParametricMDP(Binomial(1), rewards, *shared_row, theta=0.5, **options),
    ):
        values = evaluate(mdp, mdp.rewards().argmax(axis=1), discount=0.9)
        assert_allclose(values[2:], payoffs, atol=1e-12)
        assert_allclose(values[0], -1 + 0.9 * mdp.transitions()[0, 0] @ values)
        assert [note in said for said in mdp.notes] == ([True] if note else [])


@pytest.mark.parametrize(("arrival", "values"), [(6, [6, 0]), (0, [3, 6])])
def test_a_prize_on_a_loop_is_not_paid_again_after_the_one_for_arriving(arrival, values):
    mdp = TabularMDP([[[0, 1]], [[0, 1]]], [[[0, arrival]], [[0, 6]]], terminal=[False, True])
    assert_allclose(solve(mdp, discount=0.5).values, values, atol=1e-6)


def test_two_payoffs_for_one_state_warn():
    mdp = TabularMDP(MOVES, REWARDS, terminal=ENDS)
    assert_allclose(solve(mdp, discount=1, horizon=3, terminal_values=PRIZES).values, swept(1, 3))
    with pytest.warns(UserWarning, match="state 2.*terminal_rewards='ignored'"):
        solve(mdp, discount=1, horizon=3, terminal_values=2 * PRIZES)


def test_a_payoff_behind_a_terminated_transition_is_noted():
    table = {0: {0: [(1, 1, 2, True)]}, 1: {0: [(1, 1, 9, True)]}}
    plan = solve(TabularMDP.from_gymnasium(SimpleNamespace(P=table)), discount=0.5)
    assert_allclose(plan.values, [2, 9], atol=1e-6)
    assert "not earned after a transition marked terminated" in plan.notes[0]


def gamble(family, **options):
    def step(state, action, x):
        return ("won" if x else "lost"), -1

    states, payoffs = ["playing", "won", "lost"], {"won": 10, "lost": 0}
    return ParametricMDP.from_step(
        step, family, states=states, actions=["bet"], terminal=payoffs, **options
    )


@pytest.mark.parametrize("method", ["pbs", "exact", "lp", "cs"])
@pytest.mark.parametrize("fit", [Estimate(0.5, 50), Estimate(np.full((3, 1), 0.5), 50)])
def test_a_step_function_may_give_payoffs(method, fit):
    plan = solve(gamble(Binomial(1)), ParametricSet(fit), discount=0.9, method=method)
    least = 0.5 - 1.959964 * np.sqrt(0.25 / 50)
    assert_allclose(plan.guarantee, [-1 + 9 * least, 10, 0], atol=1e-4)


@pytest.mark.parametrize("start", [0, 2])
def test_rollouts_earn_a_terminal_value_on_reaching_a_terminal_state(start):
    mdp = TabularMDP(np.eye(3)[[[1], [2], [2]]], [-1, -1, 0], terminal=[False, False, True])
    terms = {"discount": 0.5, "horizon": 6, "terminal_values": [0, 0, 10], "start": start}
    for policy in [0, 0, 0], lambda state: 0:
        assert_allclose(rollout(mdp, policy, episodes=3, **terms).mean, [1, 4, 10][start])


def test_a_payoff_is_earned_once_with_two_parameters():
    mdp = gamble(NegativeBinomial(), max_outcome=1)
    fit = estimate(mdp, np.random.default_rng(0).negative_binomial(2, 0.5, 200))
    plan = solve(mdp, ParametricSet(fit), discount=0.9)
    assert_allclose(plan.values[1:], [10, 0], atol=1e-5)
    assert_allclose(plan.guarantee, evaluate(mdp, plan, plan, discount=0.9), atol=1e-3)
