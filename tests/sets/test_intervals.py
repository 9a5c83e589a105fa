"""Interval sets, against linear programs and Storm."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import optimize, sparse

import planners
from planners import IntervalSet, Plan, solve
from prmdp_gym import ModelEnv, SampledParameter, TabularMDP, WorstCaseParameter, newsvendor
from tests.helpers import reference, seeds, toy_text


def random_bounds(rng, states=4, actions=2):
    """Some transitions are impossible, and some have a lower bound of 0."""
    inside = rng.dirichlet(np.ones(states), (states, actions))
    inside *= (rng.random(inside.shape) < 0.7) | (inside == inside.max(axis=2, keepdims=True))
    inside /= inside.sum(axis=2, keepdims=True)
    lower = np.maximum(inside - 0.3 * rng.random(inside.shape), 0)
    return lower, np.minimum(inside + 0.3 * rng.random(inside.shape), 1) * (inside > 0)


def least(payoffs, lower, upper):
    bounds = np.column_stack([lower, upper])
    return optimize.linprog(payoffs, A_eq=np.ones((1, len(lower))), b_eq=[1], bounds=bounds).fun


def inside(table, lower, upper):
    within = (lower - 1e-12 <= table) & (table <= upper + 1e-12)
    return within.all() and np.allclose(table.sum(axis=-1), 1, rtol=0, atol=1e-12)


@given(seeds)
def test_values_solve_the_bellman_equation_of_linear_programs(seed):
    rng = np.random.default_rng(seed)
    lower, upper = random_bounds(rng)
    rewards, allowed, terminal = rng.normal(size=lower.shape), np.ones((4, 2), bool), np.eye(4)[3]
    allowed[0, 0] = False
    lower[0, 0] = upper[0, 0] = lower[3] = upper[3] = rewards[3] = 0
    box = IntervalSet(lower, upper)
    mdp = TabularMDP(box.centre, rewards, allowed=allowed, terminal=terminal)
    plan, worst = solve(mdp, box, discount=0.9), np.full((3, 2), -np.inf)
    for s, a in np.argwhere(allowed[:3]):
        worst[s, a] = least(rewards[s, a] + 0.9 * plan.values, lower[s, a], upper[s, a])
    assert_allclose(plan.values, [*worst.max(axis=1), 0], atol=2e-6)
    assert_allclose(planners.evaluate(mdp, plan, plan, discount=0.9), plan.guarantee, atol=2e-6)
    live = allowed & (terminal == 0)[:, None]
    for table in box.centre, plan.worst_transitions, box.draw(mdp, seed).transitions():
        assert inside(table[live], lower[live], upper[live])
    assert plan.notes == ()


def test_values_match_storm():
    for case in reference("interval"):
        box = IntervalSet(case["lower"], case["upper"])
        plan = solve(TabularMDP(box.centre, case["rewards"]), box, discount=case["discount"])
        assert_allclose(plan.values, case["robust_values"], rtol=0, atol=1e-5)
        assert_allclose(plan.guarantee, case["robust_values"], rtol=0, atol=1e-5)


FORMS = {
    "nested lists": (lambda t: t.tolist(), None),
    "stacked sparse": (lambda t: sparse.coo_matrix(t.reshape(-1, 4)), None),
    "sparse by action": (lambda t: [sparse.csr_array(m) for m in t.swapaxes(0, 1)], None),
    "sparse by state": (lambda t: [sparse.csc_array(m) for m in t], False),
    "dense by action": (lambda t: t.swapaxes(0, 1), True),
    "tuple by action": (lambda t: tuple(t.swapaxes(0, 1)), True),
    "stacked by action": (lambda t: sparse.csr_array(t.swapaxes(0, 1).reshape(-1, 4)), True),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_of_table_gives_the_same_set_and_centre(name):
    rng, (form, by_action) = np.random.default_rng(0), FORMS[name]
    (lower, upper), rewards = random_bounds(rng), rng.normal(size=(4, 2, 4))
    dense = IntervalSet(lower, upper)
    box = IntervalSet(form(lower), form(upper), by_action=by_action)
    mdp = TabularMDP(box.centre, form(rewards), by_action=by_action)
    assert_allclose(mdp.transitions(), dense.centre)
    wanted = solve(TabularMDP(dense.centre, rewards), dense, discount=0.9).values
    assert_allclose(solve(mdp, box, discount=0.9).values, wanted)


def test_tables_that_could_be_in_either_order_say_how_they_were_read():
    with pytest.warns(UserWarning, match="by state or by action"):
        IntervalSet([np.zeros((2, 2))] * 2, [np.ones((2, 2))] * 2)


@pytest.mark.parametrize(
    ("lower", "upper", "fault"),
    [
        ([0.6, 0.6], [0.7, 0.7], "lower bounds sum to 1.2"),
        ([0.1, 0.1], [0.4, 0.4], "upper bounds sum to 0.8"),
        ([0.1, 0.5], [0.9, 0.4], "next state 1 is negative, or below"),
        ([0.0, 0.1], [1.0, 0.0], "next state 1 is negative, or below"),
        ([-0.2, 0.0], [-0.1, 1.0], "next state 0 is negative"),
    ],
)
def test_intervals_that_hold_no_distribution_are_refused_by_state_and_action(lower, upper, fault):
    bounds = np.zeros((2, 3, 2)), np.ones((2, 3, 2))
    bounds[0][1, 2], bounds[1][1, 2] = lower, upper
    with pytest.raises(ValueError, match=f"state 1, action 2 hold no distribution.*{fault}"):
        IntervalSet(*bounds)


def test_other_bad_input_is_refused():
    ones, mdp = np.ones((2, 1, 2)), TabularMDP([[[1, 0]], [[0, 1]]], [0, 1])
    for call, message in [
        (lambda: IntervalSet(), "either lower and upper"),
        (lambda: IntervalSet(0.05), "either lower and upper"),
        (lambda: IntervalSet(0 * ones, ones, radius=0.1), "either lower and upper"),
        (lambda: IntervalSet(radius=-1), "radius must be at least 0"),
        (lambda: IntervalSet(0 * ones, np.nan * ones), "upper must be finite"),
        (lambda: IntervalSet(np.zeros((2, 3, 2)), ones), "the same"),
        (lambda: IntervalSet(0 * ones, 0 * ones), "state 0, action 0 hold no"),
        (lambda: IntervalSet(radius=0.1).centre, "centred on its model"),
        (lambda: IntervalSet(radius=0.1).draw(newsvendor(2)), "needs a TabularMDP"),
        (lambda: IntervalSet([[[1]]], [[[1]]]).draw(mdp), "do not fit"),
        (lambda: IntervalSet(0 * ones, [[[1, 0]], [[0, 0]]]).draw(mdp), "state 1, action 0 hold"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_transition_that_only_the_intervals_allow_is_used_or_refused_but_never_ignored():
    box = IntervalSet([[[0.9, 0]], [[0, 1]]], [[[1, 0.1]], [[0, 1]]])
    safe = TabularMDP([[[1, 0]], [[0, 1]]], [1, 0])
    for caution in 0, 0.5, 1:
        with pytest.raises(ValueError, match=r"state 0, action 0 lead to state 1.*centre"):
            solve(safe, box, discount=0.5, caution=caution)
    plan = solve(TabularMDP(box.centre, [1, 0]), box, discount=0.5)
    assert plan.guarantee[0] == pytest.approx(1 / (1 - 0.5 * 0.9), abs=2e-6)


def test_a_transition_that_the_lower_bounds_leave_no_room_for_is_not_needed():
    box = IntervalSet([[[1, 0]], [[0, 1]]], np.ones((2, 1, 2)))
    plan = solve(TabularMDP([[[1, 0]], [[0, 1]]], [1, 0]), box, discount=0.5)
    assert plan.values[0] == pytest.approx(2)


def test_single_precision_and_unclipped_bounds_are_read_as_meant():
    rng = np.random.default_rng(0)
    table = rng.dirichlet(np.ones(5), (5, 3))
    mdp, single = TabularMDP(table, rng.normal(size=(5, 3))), table.astype(np.float32)
    for bounds, same in [
        ((single, single), None),
        ((table - 0.3, table + 0.3), IntervalSet(radius=0.3)),
    ]:
        plan = solve(mdp, IntervalSet(*bounds), discount=0.9)
        assert_allclose(plan.values, solve(mdp, same, discount=0.9).values, atol=1e-5)
        assert plan.notes == ()


def test_a_radius_leaves_zeros_alone_and_says_so():
    mdp = TabularMDP([[[0.5, 0.5, 0]], [[0, 1, 0]], [[0, 0, 1]]], [1, 0, -100])
    plan = solve(mdp, IntervalSet(radius=0.1), discount=0.5)
    assert_allclose(plan.worst_transitions[0, 0], [0.4, 0.6, 0])
    assert "probability of 0 at 0" in plan.notes[0]


def test_a_model_outside_its_intervals_gets_a_note_and_only_members_as_worst_cases():
    lower, upper = np.full((2, 3, 2), 0.4), np.full((2, 3, 2), 0.6)
    mdp = TabularMDP(np.full((2, 3, 2), [0.9, 0.1]), [1, 0])
    plan = solve(mdp, IntervalSet(lower, upper), discount=0.5)
    assert "outside the intervals, as in state 0, action 0" in plan.notes[0]
    assert inside(plan.worst_transitions, lower, upper)


def test_transitions_to_one_state_keep_their_shares_of_its_interval(tmp_path):
    rows = "0,0,0,0.125,8", "0,0,0,0.375,0", "0,0,1,0.5,10", "1,0,1,1,0"
    path = tmp_path / "model.csv"
    path.write_text("\n".join(["idstatefrom,idaction,idstateto,probability,reward", *rows]))
    mdp = TabularMDP.from_csv(path)
    box = IntervalSet([[[0.2, 0.2]], [[0, 1]]], [[[0.8, 0.8]], [[0, 1]]])
    plan = solve(mdp, box, discount=0.5)
    assert plan.values[0] == pytest.approx((0.8 * 2 + 0.2 * 10) / (1 - 0.5 * 0.8))
    assert_allclose(planners.evaluate(mdp, plan, plan, discount=0.5), plan.values, atol=2e-6)
    assert "keep their shares" in plan.notes[0]


def test_a_terminal_states_payoff_is_earned_whatever_its_intervals():
    box = IntervalSet(np.full((2, 1, 2), 0.25), np.full((2, 1, 2), 0.75))
    mdp = TabularMDP(box.centre, [-1, 10], terminal=[False, True])
    assert_allclose(solve(mdp, box, discount=1).guarantee, [6, 10], atol=2e-6)


@pytest.mark.parametrize("name", ["FrozenLake", "Taxi"])
def test_bounds_made_from_a_gymnasium_table_match_the_radius(name):
    mdp = TabularMDP.from_gymnasium(toy_text(name))
    table = mdp.transitions()
    box = IntervalSet(table - 0.05, (table + 0.05) * (table > 0))
    plans = [solve(mdp, each, discount=1) for each in (box, IntervalSet(radius=0.05))]
    assert_allclose(plans[0].guarantee, plans[1].guarantee, atol=2e-6)
    assert_allclose(plans[0].guarantee, plans[0].values, atol=1e-5)


def test_a_large_sparse_model_gives_the_same_plan_on_any_number_of_threads():
    from benchmarks.intervals import problem

    lower, upper, rewards = problem(6000)
    box = IntervalSet(lower, upper)
    mdp = TabularMDP(box.centre, rewards)
    one, two = (solve(mdp, box, discount=0.95, threads=threads) for threads in (1, 2))
    assert np.array_equal(one.values, two.values)
    assert_allclose(planners.evaluate(mdp, one, one, discount=0.95), one.guarantee, atol=2e-6)


CRITERIA = {
    "discounted": {"discount": 0.8},
    "horizon": {"discount": 1, "horizon": 4},
    "total": {"discount": 1},
    "average": {"average": True},
}


@pytest.mark.slow
@pytest.mark.parametrize("caution", [0.5, 1])
@pytest.mark.parametrize("criterion", CRITERIA)
def test_plans_are_judged_played_and_saved(criterion, caution, tmp_path):
    rng, terms = np.random.default_rng(1), CRITERIA[criterion]
    lower, upper = (0.8 * bound + 0.2 * np.eye(4)[3] for bound in random_bounds(rng))  # it can end
    box = pickle.loads(pickle.dumps(IntervalSet(lower, upper)))
    terminal = np.eye(4)[3] * (criterion == "total")
    mdp = TabularMDP(box.centre, rng.normal(size=(4, 2, 4)), terminal=terminal)
    solve(mdp, box, caution=caution, **terms).save(tmp_path / "plan")
    plan = Plan.load(tmp_path / "plan")
    worst = planners.worst_case(mdp, plan, box, **terms)
    assert_allclose(worst.values, plan.guarantee, atol=1e-5)

    runs = planners.rollout(mdp, plan, under=plan, episodes=2000, **terms)
    assert abs(runs.mean - worst.values[0]) < 4 * runs.stderr
    judged = {key: value for key, value in terms.items() if key != "horizon"}
    row = planners.compare(mdp, {"plan": plan}, None, box, members=200, **judged)["plan"]
    assert row["worst_case"] == pytest.approx(row["promise"], abs=1e-5)
    runs = planners.rollout(mdp, plan, under=box, episodes=500, **terms)
    assert row["promise"] < row["sampled_mean"] == pytest.approx(runs.mean, abs=4 * runs.stderr)

    for env in SampledParameter(ModelEnv(mdp), box), WorstCaseParameter(ModelEnv(mdp), plan):
        env.reset(seed=0)
        assert upper[0, 0, env.step(0)[0]] > 0
        assert inside(env.unwrapped.law.transitions()[:3], lower[:3], upper[:3])
