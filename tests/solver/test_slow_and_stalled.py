"""Total and average reward where episodes end very slowly, or where nature can stall them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from planners import (
    DivergenceSet,
    Estimate,
    IntervalSet,
    ParametricSet,
    evaluate,
    solve,
    worst_case,
)
from planners.chains import elimination
from planners.chains.chain import Chain
from prmdp_gym import Binomial, ParametricMDP, TabularMDP
from tests.helpers import toy_text


def model(tables, rewards, **terms):
    return TabularMDP(np.array(tables, float), np.array(rewards, float), by_action=False, **terms)


def queue_moves(size):
    """A stable queue that stops for good when it overflows."""
    moves = np.zeros((size + 1, 1, size + 1))
    for length in range(size):
        moves[length, 0, [length + 1, max(length - 1, 0)]] = 0.3, 0.7
    moves[size, 0, size] = 1
    return moves


def queue(size, prize, for_quitting=None):
    moves = queue_moves(size)
    rewards = np.zeros_like(moves)
    rewards[size - 1, 0, size] = prize
    if for_quitting is not None:
        quitting = np.zeros_like(moves)
        quitting[..., size] = 1
        paid = quitting * for_quitting
        paid[size] = 0
        moves, rewards = np.hstack([moves, quitting]), np.hstack([rewards, paid])
    return model(moves, rewards)


@pytest.mark.parametrize("size", [30, 60, 150])
@pytest.mark.parametrize("prize", [1, -1])
def test_an_overflow_that_is_sure_to_come_is_worth_its_prize(size, prize):
    mdp = queue(size, prize)
    plan = solve(mdp, discount=1)
    assert_allclose(evaluate(mdp, plan, discount=1)[:-1], prize, atol=1e-12)
    assert_allclose(plan.values[:-1], prize, atol=1e-6)
    assert_allclose(plan.guarantee[:-1], prize, atol=1e-6)
    assert (plan.guarantee[:-1] <= prize).all()


def test_a_chain_whose_length_overflows_a_float_is_still_evaluated():
    assert_allclose(evaluate(queue(1200, 1), np.zeros(1201, int), discount=1)[:-1], 1, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("prize", "for_quitting"), [(1, 0.1), (-0.1, -1), (-1, -0.5)])
def test_a_very_long_wait_is_chosen_only_if_it_pays(prize, for_quitting):
    plan = solve(queue(50, prize, for_quitting), discount=1)
    assert plan.guarantee[0] == pytest.approx(max(prize, for_quitting), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("for_quitting", [None, 0.1])
def test_an_overflow_that_is_sure_under_every_member_is_worth_its_prize(for_quitting):
    plan = solve(queue(60, 1, for_quitting), IntervalSet(radius=0.01), discount=1)
    assert_allclose([plan.values[:-1], plan.guarantee[:-1]], 1, atol=1e-6)
    assert (plan.guarantee <= 1).all()


@pytest.mark.parametrize("after", [0, 1])
def test_one_closed_class_has_one_gain_however_slowly_it_is_reached(after):
    mdp = model(queue_moves(60), [1 - after] * 60 + [after])
    plan = solve(mdp, average=True)
    assert_allclose([plan.values, evaluate(mdp, plan, average=True)], after, atol=1e-12)
    assert not any("depends on the starting state" in note for note in plan.notes)


def test_two_wells_that_seldom_meet_share_their_time_by_detailed_balance():
    up = np.repeat([0.1, 0.8], [30, 46])
    moves = np.diag(up[:-1], 1) + np.diag(1 - up[1:], -1)
    moves += np.diag(1 - moves.sum(axis=1)) * (np.arange(76) % 75 == 0)
    weights = np.cumprod(np.append(1, up[:-1] / (1 - up[1:])))
    rewards = np.arange(76.0)
    gains = evaluate(model(moves[:, None], rewards), np.zeros(76, int), average=True)
    assert_allclose(gains, weights @ rewards / weights.sum(), rtol=1e-10)


def test_elimination_matches_an_ordinary_solve_and_its_limit_warns(monkeypatch):
    rng = np.random.default_rng(0)
    moves = rng.random((300, 300)) * (rng.random((300, 300)) < 0.05)
    moves *= 0.9 / moves.sum(axis=1, keepdims=True)
    rewards = rng.normal(size=(300, 2))
    expected = np.linalg.solve(np.eye(300) - moves, rewards)
    assert_allclose(elimination.totals(moves, np.full(300, 0.1), rewards), expected, atol=1e-12)
    monkeypatch.setattr(elimination, "_MAX_CELLS", 100)
    with pytest.warns(RuntimeWarning, match="may be far off"):
        Chain(sparse.csr_array(moves / 0.9), np.full(300, 1e-13)).total(rewards[:, 0])


@pytest.mark.parametrize(
    "ambiguity",
    [IntervalSet(radius=0.25), DivergenceSet(radius=0.5, divergence="l1", rectangularity="sa")],
)
def test_a_free_action_that_nature_can_stall_beats_a_costly_one(ambiguity):
    mdp = model(
        [[[0.5, 0.5], [0.75, 0.25]], [[0, 1]] * 2], [[-3, 0], [0, 0]], terminal=[False, True]
    )
    plan = solve(mdp, ambiguity, discount=1)
    assert plan.policy[0, 1] == 1
    assert_allclose([plan.values, plan.guarantee], 0, atol=1e-6)


@pytest.mark.parametrize(("again", "value"), [(0, -1), (0.5, -3)])
def test_nature_leaves_a_stall_for_a_loss(again, value):
    """After the loss, the wait begins again with a chance of up to 2 / 3, or never."""
    mdp = model([[[0.9, 0.1, 0]], [[again, 0, 1 - again]], [[0, 0, 1]]], [[0], [-1], [0]])
    ambiguity = IntervalSet(radius=1 / 6)
    plan = solve(mdp, ambiguity, discount=1)
    worst = worst_case(mdp, plan, ambiguity, discount=1)
    for values in plan.values, plan.guarantee, worst.values, worst.guarantee:
        assert_allclose(values, [value, value, 0], atol=1e-6)


@pytest.mark.parametrize("ambiguity", [None, IntervalSet(radius=0.1)])
@pytest.mark.parametrize(
    ("there", "back", "prize"),
    [(1e-7, 1e-7, 1), (1e-20, 1e-20, 1), (3e-7, -1e-7, 1), (0.01, 0, 1e8)],
)
def test_a_loop_that_earns_little_is_still_unbounded(there, back, prize, ambiguity):
    first, second, end = np.eye(3)
    mdp = model([[second, end], [first, end], [end, end]], [[there, prize], [back, prize], [0, 0]])
    with pytest.raises(ValueError, match="is unbounded: a policy can earn for ever"):
        solve(mdp, ambiguity, discount=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Not converged")
@pytest.mark.parametrize("chance", [1e-13, 3e-15, 1e-16, 1e-30])
def test_the_least_chance_of_failing_for_good_leaves_no_gain(chance):
    box = IntervalSet([[[1 - chance, 0]], [[0, 1]]], [[[1, chance]], [[0, 1]]])
    mdp = TabularMDP(box.centre, [1, 0])
    assert evaluate(mdp, [0, 0], average=True)[0] == 0
    assert solve(mdp, box, average=True).guarantee[0] <= 0
    with pytest.raises(ValueError, match="the model gives that probability 0"):
        solve(TabularMDP([[[1, 0]], [[0, 1]]], [1, 0]), box, average=True)


def test_the_worst_member_of_a_chi2_set_closes_a_class_exactly():
    mdp = model([[[0, 1, 0]], [[2 / 9, 3 / 9, 4 / 9]], [[0, 0, 1]]], [[-1], [-2], [0]])
    ambiguity = DivergenceSet(radius=np.full((3, 1), 3.0), divergence="chi2")
    plan = solve(mdp, ambiguity, average=True)
    worst = worst_case(mdp, plan, ambiguity, average=True)
    for values in plan.values, evaluate(mdp, plan, plan, average=True), worst.values:
        assert_allclose(values, [-2, -2, 0], atol=1e-5)


def test_bounds_from_a_table_without_its_endings_are_told_so():
    table = TabularMDP.from_gymnasium(toy_text("FrozenLake")).transitions()
    table[0] *= 2 / 3
    with pytest.raises(ValueError, match=r"leaves out the transitions that end.*radius="):
        IntervalSet(table * 0.85, table * 1.15)


def test_the_worst_member_leaves_one_stall_after_another():
    moves = [[[0.9, 0.1, 0]], [[0, 0.9, 0.1]], [[0, 0, 1]]]
    mdp = model(moves, [[[0, -1, 0]], [[0, 0, -1]], [[0, 0, 0]]])
    plan = solve(mdp, IntervalSet(radius=0.2), discount=1)
    for values in plan.values, plan.guarantee, evaluate(mdp, plan, plan, discount=1):
        assert_allclose(values, [-2, -1, 0], atol=1e-6)


def by_count(successors, rewards):
    """`successors[state][action]` lists the next state for each value of a Binomial(2) count."""
    return ParametricMDP.from_step(
        lambda s, a, x: (successors[s][a][x], rewards[s][a]),
        Binomial(2),
        states=range(len(rewards)),
        actions=range(2),
        max_outcome=2,
    )


def test_the_plan_idles_if_nature_can_block_the_only_way_to_end():
    try_or_wait = by_count([[[0, 1, 1], [0, 0, 0]], [[1] * 3] * 2], [[-1, 0], [0, 0]])
    plan = solve(try_or_wait, ParametricSet(Estimate(0.0, 3)), discount=1)
    assert (plan.policy[0, 1], plan.guarantee[0], plan.converged) == (1, 0, True)
    assert "idle for ever" in plan.notes[-1]


def test_an_exact_total_that_only_rounding_limits_has_converged():
    cycle = model([[[0, 1 - 1e-5, 1e-5]], [[1, 0, 0]], [[0, 0, 1]]], [[-2], [0], [0]])
    plan = solve(cycle, discount=1)
    assert plan.converged
    assert -2e5 - 1e-3 < plan.guarantee[0] <= -2e5
    assert plan.guarantee[2] == 0


@pytest.mark.parametrize("scale", [100, 1e5])
def test_gains_that_differ_by_state_converge_at_any_scale(scale):
    sixteenths = [
        [[0, 0, 6, 10, 0, 0], [9, 0, 0, 0, 7, 0], [0, 7, 0, 0, 0, 9]],
        [[0, 0, 16, 0, 0, 0], [16, 0, 0, 0, 0, 0], [0, 0, 8, 0, 3, 5]],
        [[9, 7, 0, 0, 0, 0], [16, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 16]],
        [[0, 5, 7, 0, 0, 4], [0, 0, 4, 0, 12, 0], [0, 0, 16, 0, 0, 0]],
        [[0, 8, 0, 5, 3, 0], [0, 6, 0, 8, 2, 0], [6, 0, 5, 5, 0, 0]],
        [[0, 0, 0, 0, 0, 16]] * 3,
    ]
    rewards = np.array([[-2, 3, -3], [4, -4, 3], [-3, 4, 3], [5, -3, 3], [0, 1, -3], [-5] * 3])
    ambiguity = DivergenceSet(radius=0.5, divergence="l1", rectangularity="sa")
    plan = solve(model(np.array(sixteenths) / 16, scale * rewards), ambiguity, average=True)
    assert plan.converged
    assert_allclose(plan.guarantee / scale, [2.604316546763] * 5 + [-5], atol=1e-10)


def test_a_shared_budget_converges_where_chance_picks_the_closed_class():
    successors = [
        [[4, 4, 4], [2, 5, 2]], [[3, 5, 5], [5, 1, 5]], [[2, 2, 2], [0, 0, 5]],
        [[4, 2, 1], [0, 2, 3]], [[4] * 3] * 2, [[5] * 3] * 2,
    ]  # fmt: skip
    mdp = by_count(successors, [[2, 0], [4, -2], [-4, -2], [-5, 0], [1, 1], [-4, -4]])
    assert solve(mdp, ParametricSet(Estimate(np.full((6, 2), 0.1), 50)), average=True).converged
