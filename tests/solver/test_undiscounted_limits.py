"""Total and average reward at the limits: rates of 0, huge totals and very slow rivals."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import stats

from planners import (
    DivergenceSet,
    Estimate,
    IntervalSet,
    ParametricSet,
    evaluate,
    solve,
    worst_case,
)
from planners.chains import components
from prmdp_gym import ParametricMDP, Poisson, TabularMDP
from tests.helpers import seeds
from tests.solver import brute_undiscounted as brute
from tests.solver.test_slow_and_stalled import model, queue_moves

REACHES_ZERO = ParametricSet(Estimate(0.5, n=4))


def waiting(payoffs, per_period=0.0, to_quit=None):
    """Wait for arrivals. `payoffs[x]` ends the episode, unless it is None."""

    def step(state, action, x):
        payoff = to_quit if action else payoffs[min(x, len(payoffs) - 1)]
        return (0, per_period) if payoff is None else (1, payoff)

    actions = range(1 if to_quit is None else 2)
    sizes = {"states": range(2), "actions": actions, "max_outcome": len(payoffs)}
    return ParametricMDP.from_step(step, Poisson(), **sizes, terminal=[1])


def test_a_rate_of_0_stalls_a_prize():
    mdp = waiting([None, 3.0])
    plan = solve(mdp, REACHES_ZERO, discount=1)
    assert_allclose([plan.values, plan.guarantee], 0, atol=1e-6)
    assert worst_case(mdp, plan, REACHES_ZERO, discount=1).theta[0, 0] == 0


@pytest.mark.parametrize("per_pair", [False, True])
@pytest.mark.parametrize("needed", [1, 4])
def test_the_worst_rate_is_exactly_0_where_only_that_keeps_the_costs_going(needed, per_pair):
    mdp = waiting([None] * needed + [0.0], per_period=-2.0)
    region = ParametricSet(Estimate(np.full((2, 1), 0.5), n=4)) if per_pair else REACHES_ZERO
    plan = solve(mdp, region, average=True)
    assert_allclose([plan.values[0], evaluate(mdp, plan, plan, average=True)[0]], -2, atol=1e-6)
    with pytest.raises(ValueError, match="unbounded below"):
        solve(mdp, region, discount=1)


def test_a_stall_whose_exits_nature_cannot_choose_gets_the_best_policy_and_a_warning():
    mdp = waiting([None, -1.0, -50.0], to_quit=-30.0)
    rate = REACHES_ZERO.region(mdp).high[0]
    wanted = -1 - 49 * stats.poisson.sf(1, rate) / stats.poisson.sf(0, rate)
    with pytest.warns(RuntimeWarning, match="bounds did not meet"):
        plan = solve(mdp, REACHES_ZERO, discount=1)
    assert (plan.policy[0, 0], plan.converged) == (1, False)
    assert plan.guarantee[0] <= plan.values[0] == pytest.approx(wanted, abs=1e-6)


def test_idling_is_noted_where_outcomes_of_probability_0_hide_it():
    plan = solve(waiting([None, -9.0], to_quit=-4.0), Estimate(0.0, n=5), discount=1)
    assert plan.values[0] == pytest.approx(-4)
    assert "never ends the episode would earn 0" in plan.notes[-1]


@pytest.mark.parametrize("chance", [1e-8, 1e-10, 1e-12])
def test_a_huge_total_is_not_called_unbounded(chance):
    plan = solve(model([[[1 - chance, chance]], [[0, 1]]], [[3], [0]]), discount=1)
    assert plan.guarantee[0] == pytest.approx(3 / chance, rel=1e-12)


def test_a_model_with_no_rewards_earns_0_under_a_set_that_can_stall_it():
    mdp = model([[[0.9, 0.1]], [[0, 1]]], [[0], [0]], terminal=[False, True])
    assert solve(mdp, IntervalSet(radius=0.5), discount=1).guarantee.tolist() == [0, 0]


@pytest.mark.parametrize("prize", [1e5, 1e11])
def test_nature_takes_a_huge_final_payment_over_paying_for_ever(prize):
    mdp = model([[[0.75, 0.25]], [[0, 1]]], [[[2, prize]], [[0, 0]]], terminal=[False, True])
    worst = worst_case(mdp, [0, 0], IntervalSet(radius=0.25), discount=1)
    assert worst.guarantee[0] == pytest.approx(prize + 2, abs=1e-6, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("ambiguity", [None, IntervalSet(radius=0.02)])
def test_a_better_class_is_found_however_long_the_way_there(ambiguity):
    moves, rewards = np.zeros((82, 2, 82)), np.zeros((82, 2))
    moves[:81, :1, :81], moves[:80, 1, 81] = queue_moves(80), 1
    moves[80, :, 80] = moves[81, :, 81] = 1
    rewards[80], rewards[81] = 7, 4
    plan = solve(model(moves, rewards), ambiguity, average=True)
    assert_allclose([plan.values[:81], plan.guarantee[:81]], 7, atol=1e-6)


def test_a_gain_is_the_states_own_where_chance_decides_between_classes():
    mdp = model([[[0, 0.25, 0.75]], [[0, 1, 0]], [[0, 0, 1]]], [[1e9], [0], [8]])
    assert_allclose(solve(mdp, average=True).guarantee, [6, 0, 8], atol=1e-9)


@given(seeds)
def test_maximal_end_components_are_those_of_brute_force(seed):
    tables, rewards, _, _ = brute.random_problem(np.random.default_rng(seed), 5, 0)
    label, inside = components.of_player(TabularMDP(tables, rewards), np.ones((6, 2), bool))
    wanted, together = np.zeros((6, 2), bool), np.zeros((6, 6), bool)
    for among in map(np.array, itertools.product([False, True], repeat=6)):
        stays = among[:, None] & ~tables[..., ~among].any(axis=2)
        edges = (tables * stays[..., None]).sum(axis=1)[np.ix_(among, among)]
        connected = np.linalg.matrix_power(edges + np.eye(among.sum()), 6).all()
        if connected and stays[among].any(axis=1).all():
            wanted |= stays
            together |= np.outer(among, among)
    assert np.array_equal(inside, wanted)
    assert np.array_equal((label[:, None] == label) & (label >= 0), together)


@pytest.mark.parametrize("divergence", ["l1", "chi2", "kl", "burg"])
@pytest.mark.parametrize("radius", [0.2, 0.4, 0.7])
def test_a_divergence_set_cuts_an_outcome_just_where_it_says_so(divergence, radius):
    mdp = model([[[0.75, 0.25]], [[0, 1]]], [[[0, 1]], [[0, 0]]])
    ambiguity = DivergenceSet(radius=radius, divergence=divergence)
    least_chance = solve(mdp, ambiguity, discount=0).values[0]
    assert (ambiguity.cut_costs(mdp, np.array([0]), np.array([0]))[1] <= 1) == (least_chance < 1e-5)
