"""Tables in which many pairs share their transitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planners import DivergenceSet, IntervalSet, action_values, solve, worst_case
from prmdp_gym import TabularMDP

STATES, ACTIONS, KINDS = 12, 6, 5


def tables(seed=0):
    rng = np.random.default_rng(seed)
    kind = rng.integers(KINDS, size=(STATES, ACTIONS))
    moves = rng.dirichlet(np.ones(STATES), KINDS)[kind]
    by_pair = rng.integers(-9, 9, (STATES, ACTIONS, 1))
    return moves, rng.integers(-9, 9, (KINDS, STATES))[kind] + 1.0 * by_pair


def both(*arguments, **options):
    shared, plain = TabularMDP(*arguments, **options), TabularMDP(*arguments, **options)
    plain._set(_repeats=None)
    return shared, plain


def test_rows_whose_rewards_differ_by_a_constant_are_shared():
    assert len(TabularMDP(*tables())._repeats.distinct) == KINDS


def test_a_row_that_differs_in_one_reward_or_one_probability_stays_apart():
    moves, rewards = tables()
    rewards[3, 2, 7] += 1e-12
    moves[5, 1, :2] += 1e-15, -1e-15
    assert len(TabularMDP(moves, rewards)._repeats.distinct) == KINDS + 2


def test_a_table_without_repeats_keeps_none():
    moves = np.random.default_rng(0).dirichlet(np.ones(STATES), (STATES, ACTIONS))
    assert TabularMDP(moves, np.zeros((STATES, ACTIONS)))._repeats is None


SETS = {
    "none": None,
    "l1, sa": DivergenceSet(radius=0.3, divergence="l1", rectangularity="sa"),
    "l1, s": DivergenceSet(radius=0.3, divergence="l1", rectangularity="s"),
    "kl, sa": DivergenceSet(radius=0.1, divergence="kl", rectangularity="sa"),
    "intervals": IntervalSet(radius=0.05),
    "a radius per pair": DivergenceSet(
        radius=np.linspace(0.1, 0.5, STATES * ACTIONS).reshape(STATES, ACTIONS),
        divergence="l1",
        rectangularity="sa",
    ),
}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize(
    "terms", [{"discount": 0.9}, {"discount": 1}, {"average": True}, {"discount": 1, "horizon": 3}]
)
def test_sharing_leaves_the_plan_as_it_is(name, terms):
    moves, rewards = tables()
    is_episodic = terms == {"discount": 1}
    terminal = (np.arange(STATES) < 5) & is_episodic
    rewards = np.where(terminal[:, None, None], 0, rewards - 20)
    rewards[6, 0] = -np.inf
    models = both(moves, rewards, terminal=terminal)
    shared, plain = (solve(mdp, SETS[name], **terms) for mdp in models)
    assert_allclose(shared.guarantee, plain.guarantee, atol=2e-6)
    assert_allclose(shared.values, plain.values, atol=2e-6)


@pytest.mark.parametrize("name", ["kl, sa", "intervals"])
def test_sharing_leaves_worst_cases_and_action_values_as_they_are(name):
    policy, ambiguity = np.full((STATES, ACTIONS), 1 / ACTIONS), SETS[name]
    models = both(*tables())
    shared, plain = (worst_case(mdp, policy, ambiguity, discount=0.9) for mdp in models)
    assert_allclose([shared.values, shared.guarantee], [plain.values] * 2, atol=2e-6)
    by_action = (action_values(mdp, plain.values, ambiguity, discount=0.9) for mdp in models)
    assert_allclose(*by_action, atol=2e-6)
