"""Robust Q-values, against linear programs, grids of parameters and the solver."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.stats import chi2

from planners import DivergenceSet, Estimate, IntervalSet, ParametricSet, action_values, solve
from prmdp_gym import TabularMDP, newsvendor

RNG = np.random.default_rng(0)
MOVES, REWARDS = RNG.dirichlet(np.ones(4), (4, 3)), RNG.normal(size=(4, 3, 4))
TABLE, VALUES = TabularMDP(MOVES, REWARDS), RNG.normal(size=4) * 5
SHOP = newsvendor(3, "poisson")


def each_pair(worst):
    payoffs = REWARDS + 0.9 * VALUES
    return np.reshape([worst(MOVES[pair], payoffs[pair]) for pair in np.ndindex(4, 3)], (4, 3))


def test_intervals_agree_with_a_linear_program():
    def worst(row, payoffs):
        bounds = np.clip(np.add.outer(row, [-0.1, 0.1]), 0, 1)
        return linprog(payoffs, A_eq=np.ones((1, 4)), b_eq=[1], bounds=bounds).fun

    found = action_values(TABLE, VALUES, IntervalSet(radius=0.1), discount=0.9)
    assert_allclose(found, each_pair(worst), atol=1e-6)


@pytest.mark.parametrize("rectangularity", ["sa", "s"])
def test_an_l1_ball_agrees_with_a_linear_program(rectangularity):
    def worst(row, payoffs):  # the variables are what each next state gains, and what it loses
        signs, bounds = np.repeat([1, -1], 4), [(0, 1)] * 4 + [(0, p) for p in row]
        change = linprog(signs * np.tile(payoffs, 2), [np.ones(8)], [0.3], [signs], [0], bounds)
        return row @ payoffs + change.fun

    ball = DivergenceSet(radius=0.3, divergence="l1", rectangularity=rectangularity)
    assert_allclose(action_values(TABLE, VALUES, ball, discount=0.9), each_pair(worst), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("per_pair", [False, True])
def test_a_parametric_set_agrees_with_a_grid(per_pair):
    fit = Estimate(np.full((4, 4), 2.0), np.full((4, 4), 20)) if per_pair else Estimate(2.0, 20)
    found = action_values(SHOP, VALUES, ParametricSet(fit), discount=0.9)
    for state in range(4):
        degrees = SHOP.allowed[state].sum() if per_pair else 1
        rates = 2 + np.linspace(-1, 1, 201) * np.sqrt(chi2.ppf(0.95, degrees) * 2 / 20)
        grid = np.min([SHOP.law(rate).action_values(VALUES, 0.9)[state] for rate in rates], axis=0)
        assert (found[state] <= grid).all()
        assert_allclose(found[state], grid, atol=1e-3)


@pytest.mark.parametrize("divergence", ["kl", "chi2", "burg"])
def test_the_best_action_has_the_plans_value(divergence):
    ball = DivergenceSet(radius=0.1, divergence=divergence, rectangularity="sa")
    plan = solve(TABLE, ball, discount=0.9)
    found = action_values(TABLE, plan.values, ball, discount=0.9)
    assert_allclose(found.max(axis=1), plan.values, atol=1e-5)


def test_a_huge_penalty_costs_the_other_actions_no_accuracy():
    rewards = REWARDS.copy()
    rewards[1, 2] = -1e20
    expected = (MOVES * (rewards + 0.9 * VALUES)).sum(axis=2)
    found = action_values(TabularMDP(MOVES, rewards), VALUES, discount=0.9)
    assert_allclose(found, expected, rtol=1e-12, atol=1e-6)


def test_values_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="values must have shape"):
        action_values(TABLE, VALUES[:3], discount=0.9)


def test_a_terminal_state_is_worth_nothing():
    lake = TabularMDP.from_gymnasium(gym.make("FrozenLake-v1", is_slippery=False))
    found = action_values(lake, np.full(16, 10.0), discount=0.9)
    assert_allclose(found[[4, 5, 14]], [[9, 9, 0, 9], [0, 0, 0, 0], [9, 9, 1, 9]], atol=1e-6)


@pytest.mark.slow
def test_values_may_be_a_tensor_that_requires_grad():
    found = action_values(TABLE, torch.tensor(VALUES, requires_grad=True), discount=0.9)
    assert_allclose(found, each_pair(np.dot), atol=1e-6)
