"""Planning on models with several random events per period."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from planners import (
    DivergenceSet,
    Estimate,
    ParametricSet,
    Plan,
    action_values,
    compare,
    estimate,
    evaluate,
    rollout,
    solve,
    worst_case,
)
from planners.baselines import Task, contest, data_efficiency, train_agent
from prmdp_gym import Event, ModelEnv, ParametricMDP, ScipyFamily, car_rental, newsvendor
from tests.helpers import ROOT
from tests.solver.brute_events import STATES, THETA, RandomEvents

FIT = Estimate(THETA, 25)
SET = ParametricSet(FIT)
CRITERIA = {
    "discounted": {"discount": 0.9},
    "myopic": {"discount": 0.0},
    "horizon": {"discount": 0.8, "horizon": 4},
    "total": {"discount": 1},
    "average": {"average": True},
}


def model_for(name, seed=0):
    return RandomEvents(seed, (STATES - 1,) if name in ("total", "horizon") else ())


def grid(ambiguity, mdp):
    return {e: np.linspace(r.low, r.high, 2001) for e, r in ambiguity.region(mdp).items()}


def by_recursion(model, thetas, name, policy=None):
    if name == "average":
        longer, shorter = (model.values(thetas, 1, periods, policy) for periods in (81, 80))
        return longer - shorter
    return model.values(thetas, **CRITERIA[name], policy=policy)


@pytest.mark.slow
@pytest.mark.parametrize("name", CRITERIA)
@pytest.mark.parametrize("seed", range(3))
def test_a_nominal_plan_matches_recursion(name, seed):
    model = model_for(name, seed)
    plan = solve(model.mdp, FIT, **CRITERIA[name])
    assert_allclose(plan.guarantee, by_recursion(model, THETA, name), atol=2e-6)
    assert_allclose(evaluate(model.mdp, plan, **CRITERIA[name]), plan.values, atol=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", CRITERIA)
@pytest.mark.parametrize("seed", range(2))
def test_a_robust_plan_matches_recursion_over_a_fine_grid(name, seed):
    model = model_for(name, seed)
    plan = solve(model.mdp, SET, **CRITERIA[name])
    expected = by_recursion(model, grid(SET, model.mdp), name)
    assert (plan.guarantee <= expected + 1e-12).all()
    assert_allclose(plan.guarantee, expected, atol=1e-5)
    attained = evaluate(model.mdp, plan, plan.worst_theta, **CRITERIA[name])
    assert_allclose(attained, expected, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", CRITERIA)
def test_the_worst_case_of_a_random_policy_matches_recursion(name):
    model, policy = model_for(name), np.full((STATES, 2), [0.3, 0.7])
    worst = worst_case(model.mdp, policy, SET, **CRITERIA[name])
    expected = by_recursion(model, grid(SET, model.mdp), name, policy)
    assert_allclose([worst.guarantee, worst.values], [expected] * 2, atol=1e-5)


@pytest.mark.slow
def test_a_less_cautious_plan_is_still_guaranteed_over_the_whole_set():
    model = model_for("discounted")
    plan = solve(model.mdp, SET, discount=0.9, caution=0.3)
    expected = model.values(grid(SET, model.mdp), 0.9, policy=plan.policy)
    assert_allclose(plan.guarantee, expected, atol=1e-5)
    assert (plan.values > plan.guarantee + 0.1).all()


def test_the_flat_tables_match_recursion():
    model, ahead = model_for("discounted"), np.array([3.0, -1, 0, 7])
    flat = model.mdp.rewards() + model.mdp.transitions() @ ahead
    assert_allclose(flat, model.update(THETA)(ahead), atol=1e-12)


def test_robust_action_values_match_recursion():
    model, ahead = model_for("discounted"), np.array([3.0, -1, 0, 7])
    expected = model.update(grid(SET, model.mdp))(0.5 * ahead)
    assert_allclose(action_values(model.mdp, ahead, SET, discount=0.5), expected, atol=1e-5)


@pytest.mark.slow
def test_one_event_gives_the_plan_of_the_same_model_with_one_count():
    shop = newsvendor(5, "poisson", price=9, cost=4, holding_cost=1, stockout_cost=2)

    def sell(stock, demand):
        left = max(stock - demand, 0)
        return left, 9 * (stock - left) - left - 2 * (demand > stock)

    one = {"states": range(6), "actions": range(6)}
    by_event = ParametricMDP.from_events(
        lambda s, a: (min(s + a, 5), -4 * a), {"demand": Event("poisson", sell, 6)}, **one
    )
    by_step = ParametricMDP.from_step(
        lambda s, a, x: np.add(sell(min(s + a, 5), x), (0, -4 * a)).tolist(),
        shop.family,
        max_outcome=6,
        **one,
    )
    first = solve(by_event, ParametricSet(Estimate({"demand": 3.0}, 9)), discount=0.9)
    second = solve(by_step, ParametricSet(Estimate(3.0, 9)), discount=0.9)
    assert_allclose(first.guarantee, second.guarantee, atol=2e-6)


@pytest.mark.slow
def test_the_car_rental_matches_value_iteration_on_each_site_s_own_table():
    cars, counts = np.arange(21), np.arange(60)

    def site(requests, returns):
        rented = np.minimum(cars[:, None], counts)
        mass, table = stats.poisson.pmf(counts, [[requests], [returns]]), np.zeros((21, 21))
        after = np.minimum((cars[:, None] - rented)[..., None] + counts, 20)
        np.add.at(table, (cars[:, None, None], after), np.outer(*mass))
        return 10 * rented @ mass[0], table

    (earned_1, table_1), (earned_2, table_2) = site(3, 3), site(4, 2)
    first, second, moved = np.meshgrid(cars, cars, np.arange(-5, 6), indexing="ij")
    cost = np.where((moved <= first) & (-moved <= second), 2 * abs(moved), np.inf)
    values = np.zeros((21, 21))
    for _ in range(250):
        morning = earned_1[:, None] + earned_2 + 0.9 * table_1 @ values @ table_2.T
        values = (morning[(first - moved).clip(0, 20), (second + moved).clip(0, 20)] - cost).max(2)
    mdp = car_rental()
    plan = solve(mdp, Estimate(mdp.default_theta, 30), discount=0.9)
    assert_allclose(plan.guarantee, values.ravel(), atol=2e-6)


def test_an_estimate_divides_the_counts_by_their_sizes():
    samples = {"thinned": [1, 0, 2], "exposed": [3, 0], "plain": [1, 2]}
    fit = estimate(model_for("").mdp, samples, sizes={"thinned": [4, 0, 6], "exposed": [1.5, 0.5]})
    assert fit.theta == pytest.approx({"thinned": 0.3, "exposed": 1.5, "plain": 1.5})
    assert fit.n == {"thinned": 10, "exposed": 2, "plain": 2}


def test_a_censored_sample_with_a_size_gets_the_likelihood_s_maximum_and_interval():
    mdp, sizes = model_for("").mdp, {"thinned": 5, "exposed": [1.5, 0.5, 2]}
    samples = {"thinned": [1], "exposed": [3, 1, 4], "plain": [1]}
    fit = estimate(mdp, samples, sizes=sizes, censored={"exposed": [False, False, True]})

    def likelihood(rate):
        seen = stats.poisson.logpmf([3, 1], rate * np.array([1.5, 0.5])).sum()
        return seen + stats.poisson.logsf(3, 2 * rate)

    best = optimize.minimize_scalar(lambda rate: -likelihood(rate), (1, 3)).x
    assert fit.theta["exposed"] == pytest.approx(best, rel=1e-6)
    region = ParametricSet(fit, kind="likelihood").region(mdp)["exposed"]
    for end in region.low, region.high:
        assert 2 * (likelihood(best) - likelihood(end)) == pytest.approx(
            stats.chi2.isf(0.05 / 3, 1)
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", CRITERIA)
def test_a_rollout_under_the_worst_case_agrees_with_the_plan(name):
    mdp, terms = model_for(name).mdp, CRITERIA[name]
    plan = solve(mdp, SET, **terms)
    runs = rollout(mdp, plan, under=plan, episodes=300 if name == "average" else 20_000, **terms)
    assert abs(runs.mean - plan.values[0]) < 4 * runs.stderr


@pytest.mark.slow
def test_a_rollout_under_sampled_members_agrees_with_their_exact_values():
    mdp, policy, rng = model_for("").mdp, [0, 1, 1, 0], np.random.default_rng(0)
    exact = [evaluate(mdp, policy, SET.draw(mdp, rng), discount=0.5)[0] for _ in range(300)]
    runs = rollout(mdp, policy, under=SET, discount=0.5)
    assert abs(runs.mean - np.mean(exact)) < 4 * np.hypot(runs.stderr, stats.sem(exact))


@pytest.mark.parametrize("policy", [[1] * STATES, lambda state: 1], ids=["compiled", "stepped"])
def test_trajectories_follow_from_their_counts(policy):
    model = model_for("total")
    runs = rollout(model.mdp, policy, discount=1, episodes=30, trajectories=True)
    states, _, counts, rewards = runs.trajectories
    assert_allclose(rewards.sum(axis=1), runs.returns)
    for period in zip(*np.nonzero(states >= 0), strict=True):
        label, total = model.first[states[period], 1], model.paid[states[period], 1]
        for event, count in zip(THETA, counts[period], strict=True):
            label, reward = model.step(event, label, int(count))
            total += reward
        assert rewards[period] == pytest.approx(total)


@pytest.mark.parametrize("name", ["discounted", "horizon"])
def test_a_saved_plan_opens_whole(tmp_path, name):
    mdp, terms = model_for(name).mdp, CRITERIA[name]
    plan = solve(mdp, SET, **terms)
    plan.save(tmp_path / "plan.npz")
    loaded = Plan.load(tmp_path / "plan.npz")
    np.testing.assert_equal(loaded.worst_theta, plan.worst_theta)
    assert_array_equal(loaded.worst_transitions, plan.worst_transitions)
    assert loaded.mdp.interims == mdp.interims
    for model in mdp, loaded.mdp:
        assert_allclose(evaluate(model, loaded, loaded, **terms), plan.values, atol=2e-6)


def test_a_file_of_format_3_still_opens():
    """This file must never be written again."""
    stored, model = Plan.load(ROOT / "tests/plans/format3/events.npz"), model_for("horizon")
    expected = by_recursion(model, grid(SET, model.mdp), "horizon")
    assert_allclose(stored.guarantee, expected, atol=1e-5)
    assert_allclose(evaluate(stored.mdp, stored, stored, discount=0.8), expected, atol=1e-5)


@pytest.mark.slow
def test_a_saved_plan_keeps_the_probabilities_of_a_family_that_is_code(tmp_path):
    family = ScipyFamily(stats.nbinom, "p", bounds=(0.01, 0.99), n=2)
    event = Event(family, lambda label, x: (min(x, 2), -x), max_outcome=2)
    mdp = ParametricMDP.from_events(lambda s, a: (0, s), {"x": event}, states=range(3), actions=[0])
    plan = solve(mdp, ParametricSet(Estimate({"x": 0.5}, 40)), discount=0.5)
    plan.save(tmp_path / "plan.npz")
    loaded = Plan.load(tmp_path / "plan.npz")
    assert_allclose(evaluate(loaded.mdp, loaded, loaded, discount=0.5), plan.values, atol=1e-5)
    runs = rollout(loaded.mdp, lambda state: 0, under=loaded, discount=0.5, episodes=100)
    assert abs(runs.mean - plan.values[0]) < 4 * runs.stderr


def test_q_learning_approaches_the_nominal_values():
    mdp = model_for("").mdp
    agent = train_agent(mdp, "q-learning", under=FIT, discount=0.5, steps=400_000)
    assert_allclose(agent.q_values.max(axis=1), solve(mdp, FIT, discount=0.5).values, atol=0.1)


def test_compare_gives_the_robust_plan_the_best_worst_case():
    mdp = model_for("").mdp
    policies = {"robust": solve(mdp, SET, discount=0.9), "random": np.full((STATES, 2), 0.5)}
    table = compare(mdp, policies, THETA, SET, discount=0.9, members=5)
    assert table["robust"]["worst_case"] == pytest.approx(policies["robust"].guarantee[0], abs=1e-5)
    assert table["random"]["shortfall"] > 0


@pytest.mark.slow
def test_a_contest_draws_data_for_each_event(tmp_path):
    table = contest(model_for("").mdp, THETA, n=30, discount=0.9, agents=["q-learning"], steps=999)
    assert [row["policy"] for row in table.rows] == ["robust", "nominal", "q-learning", "optimum"]
    assert table.plot(tmp_path / "contest.png").axes


def test_a_plan_from_ample_data_has_no_regret():
    curve = data_efficiency(model_for("").mdp, THETA, discount=0.9, sizes=[20_000], seeds=[0])
    assert curve.rows[1]["regret"] < 1e-5


@pytest.mark.slow
def test_the_suite_s_car_rental_has_data_for_each_event():
    task = Task("car-rental-v1")
    means = {event: samples.mean() for event, samples in task.samples.items()}
    assert task.make_env().unwrapped.theta == pytest.approx(means)


@pytest.mark.slow
@pytest.mark.parametrize("policy", [[0] * 4, lambda state: 0], ids=["compiled", "stepped"])
def test_a_rollout_over_a_horizon_pays_a_terminal_state_once(policy):
    events = {
        "a": Event("binomial", lambda label, x: (label + x, 0), size=lambda label: 2),
        "b": Event("poisson", lambda label, x: ("end" if x else min(label, 2), 1), max_outcome=1),
    }
    mdp = ParametricMDP.from_events(
        lambda s, a: (s, 0),
        events,
        states=[0, 1, 2, "end"],
        actions=[0],
        terminal={"end": 5},
        theta={"a": 0.5, "b": 0.4},
    )
    terms = {"discount": 0.9, "horizon": 4, "terminal_values": [1, 2, 3, 5]}
    runs = rollout(mdp, policy, episodes=2000, trajectories=True, **terms)
    assert abs(runs.mean - evaluate(mdp, [0] * 4, **terms)[0]) < 4 * runs.stderr
    states, _, counts, _ = runs.trajectories
    assert not counts[states == 3].any()


@pytest.mark.slow
def test_a_contest_draws_again_if_an_event_was_never_observed():
    event = Event("binomial", lambda s, x: (s - x, x), size=lambda s: s)
    mdp = ParametricMDP.from_events(lambda s, a: (s, 0), {"f": event}, states=[0, 1], actions=[0])
    assert contest(mdp, {"f": 0.3}, n=1, discount=0.5, seeds=range(8))["robust"]["seeds"] == 8


def build(step, **terms):
    event = Event(terms.pop("family", "poisson"), step, **terms)
    return ParametricMDP.from_events(
        lambda s, a: (("label", s), 0), {"sales": event}, states=range(2), actions=[0]
    )


DATA = {"thinned": [1], "exposed": [1], "plain": [1]}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: build(lambda i, x: (x, 0), max_outcome=4), r"'sales'.*\('label', 0\).*count 2"),
        (lambda m: build(lambda i, x: (0, 0), family="binomial", size=lambda i: -1), "'sales'.*-1"),
        (lambda m: build(lambda i, x: (0, x * x), max_outcome=1), "max_outcome=1 of event 'sales'"),
        (lambda m: build(lambda i, x: ([0, 1][x], 0), max_outcome=2), "IndexError.*count 2"),
        (lambda m: estimate(m, {"plain": [1]}), "lacks the event 'thinned'"),
        (lambda m: estimate(m, DATA | {"plane": [1]}), "plane"),
        (lambda m: estimate(m, DATA), "event 'thinned': pass the size"),
        (lambda m: estimate(m, DATA, sizes={"thinned": [0]}), "'thinned'.*above its size 0"),
        (lambda m: Estimate({"plain": np.ones((4, 2))}, 5), "no estimate per state-action pair"),
        (lambda m: solve(m, DivergenceSet(FIT), discount=0.9), "Estimate by event"),
        (lambda m: solve(m, Estimate(1.0, 5), discount=0.9), "dict by event"),
        (lambda m: solve(m, SET, discount=0.9, method="lp"), "several events"),
        (lambda m: solve(newsvendor(3), SET, discount=0.9), "from_events"),
        (lambda m: contest(m, THETA, discount=0.9, pooled=False), "no estimate per pair"),
        (lambda m: ModelEnv(m, THETA | {"thinned": 2}), "thinned"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(model_for("").mdp)
