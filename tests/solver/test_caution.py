"""Planning against a shrunk set, with a guarantee over the whole one."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import planners
from planners import DivergenceSet, Estimate, IntervalSet, ParametricSet, frontier, solve
from prmdp_gym import Poisson, TabularMDP, newsvendor
from tests.helpers import random_model
from tests.sets.test_own_sets import Scenarios, rates

SHOP = newsvendor(4, "poisson", shortage_cost=1)
POOLED, PER_PAIR = Estimate(2.0, 5), planners.estimate(SHOP, SHOP.sample(2.0, 5, seed=0))
TABLE = np.random.default_rng(0).dirichlet(np.full(4, 9), (4, 3))
TABULAR = TabularMDP(TABLE, np.random.default_rng(1).normal(size=(4, 3, 4)))


def ball(radius, divergence):
    return DivergenceSet(radius=radius, divergence=divergence)


def more_samples(fit):
    return Estimate(fit.theta, 4 * fit.n)


HALVES = {  # a model, a set, and the set that is half as wide
    "pooled": (SHOP, ParametricSet(POOLED), ParametricSet(more_samples(POOLED))),
    "per pair": (
        SHOP,
        ParametricSet(PER_PAIR, kind="likelihood"),
        ParametricSet(more_samples(PER_PAIR), kind="likelihood"),
    ),
    "chi2 from alpha": (SHOP, DivergenceSet(PER_PAIR), DivergenceSet(more_samples(PER_PAIR))),
    "kl": (TABULAR, ball(0.4, "kl"), ball(0.1, "kl")),
    "burg by pair": (TABULAR, ball(TABLE[..., 0], "burg"), ball(TABLE[..., 0] / 4, "burg")),
    "l1": (TABULAR, ball(0.4, "l1"), ball(0.2, "l1")),
    "radius": (TABULAR, IntervalSet(radius=0.4), IntervalSet(radius=0.2)),
    "bounds": (
        TABULAR,
        IntervalSet(0.2 * TABLE, 2 * TABLE),
        IntervalSet(0.6 * TABLE, 1.5 * TABLE),
    ),
    "a user's own": (
        TABULAR,
        Scenarios(np.array([TABLE, TABLE[::-1]]), TabularMDP.law_from),
        Scenarios(np.array([TABLE, (TABLE + TABLE[::-1]) / 2]), TabularMDP.law_from),
    ),
}


@pytest.mark.parametrize("name", HALVES)
def test_half_the_caution_plans_for_half_the_width_and_guarantees_the_whole(name):
    mdp, whole, half = HALVES[name]
    plan = solve(mdp, whole, discount=0.8, caution=0.5)
    assert_allclose(plan.values, solve(mdp, half, discount=0.8).values, atol=2e-6)
    worst = planners.worst_case(mdp, plan, whole, discount=0.8)
    assert_allclose(plan.guarantee, worst.values, atol=1e-4)
    assert_allclose(planners.evaluate(mdp, plan, plan, discount=0.8), worst.values, atol=1e-4)
    assert plan.caution == 0.5
    assert "over the whole set" in " ".join(plan.notes)


@pytest.mark.slow
@pytest.mark.parametrize("name", HALVES)
def test_no_caution_gives_the_nominal_policy_and_a_little_gives_nearly_its_values(name):
    mdp, whole, _ = HALVES[name]
    nominal = solve(mdp, getattr(whole, "estimate", None), discount=0.8)
    assert np.array_equal(solve(mdp, whole, discount=0.8, caution=0).policy, nominal.policy)
    for caution in 1e-300, 1e-6, 1e-4:
        plan = solve(mdp, whole, discount=0.8, caution=caution)
        assert_allclose(plan.values, nominal.values, atol=2e-6 + 200 * caution)


@pytest.mark.parametrize("method", ["pbs", "exact", "lp", "cs"])
@pytest.mark.parametrize("caution", [0, 0.5])
def test_every_method_takes_caution(method, caution):
    plan = solve(SHOP, ParametricSet(POOLED), discount=0.8, caution=caution, method=method)
    wanted = solve(SHOP, ParametricSet(POOLED), discount=0.8, caution=caution)
    assert_allclose(plan.guarantee, wanted.guarantee, atol=1e-5)
    assert plan.method == (method if caution else "nominal")


def test_two_parameters_shrink_too():
    mdp, fit = newsvendor(4, "negative-binomial"), Estimate([2.0, 0.5], 20)
    plan = solve(mdp, ParametricSet(fit), discount=0.8, caution=0.5)
    half = solve(mdp, ParametricSet(more_samples(fit)), discount=0.8)
    assert_allclose(plan.values, half.values, atol=1e-5)


def test_the_bounds_of_a_pair_with_no_samples_shrink_too():
    fit = Estimate(np.full((5, 5), 2.0), 5 - 5 * np.eye(5), bounds=(1, 6))
    drawn = ParametricSet(fit).shrunk(0.5).sample(SHOP, 2000, seed=0)[:, 2, 2]
    assert_allclose([drawn.min(), drawn.max()], [1.5, 4], atol=0.01)


def test_a_users_set_with_no_centre_gets_the_mean_of_its_members_and_a_note():
    mdp, whole = random_model(np.random.default_rng(0), Poisson(), extras=True), rates()
    plans = [solve(mdp, whole, discount=0.8, caution=caution) for caution in (0, 0.5, 1)]
    assert plans[0].values[0] > plans[1].values[0] > plans[2].values[0]
    assert "mean of 100 drawn members" in " ".join(plans[0].notes)
    half = planners.worst_case(mdp, plans[1], whole.shrunk(0.5), discount=0.8)
    assert_allclose(half.values, plans[1].values, atol=2e-6)


@pytest.mark.parametrize("caution", [-0.1, 1.5, np.nan, "0.5", None])
def test_a_caution_outside_the_unit_interval_is_refused(caution):
    with pytest.raises(ValueError, match="caution must be"):
        solve(TABULAR, discount=0.5, caution=caution)


def test_a_policy_that_nature_can_keep_from_ending_has_no_guarantee():
    """The cheap action ends the episode half of the time, or never."""
    mdp = TabularMDP([[[0.5, 0.5], [0, 1]]] * 2, [[-1, -5], [0, 0]], terminal=[0, 1], by_action=0)
    with pytest.raises(ValueError, match=r"caution is too low.*state 0"):
        solve(mdp, IntervalSet(radius=0.5), discount=1, caution=0.25)
    trade = frontier(mdp, IntervalSet(radius=0.5), discount=1, cautions=[0.25, 1])
    assert [row["guarantee"] for row in trade.rows] == [None, pytest.approx(-5, abs=1e-5)]
    assert "At caution 0.25, no total reward" in repr(trade)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [{"discount": 0.9}, {"discount": 1, "horizon": 3, "terminal_values": 2.0}, {"average": True}],
)
def test_a_frontier_lists_each_plans_value_at_the_estimate_and_its_guarantee(terms):
    trade = frontier(SHOP, ParametricSet(POOLED), **terms)
    for row in trade.rows:
        plan = solve(SHOP, ParametricSet(POOLED), caution=row["caution"], **terms)
        assert row["guarantee"] == pytest.approx(plan.guarantee[0])
        assert row["expected"] == pytest.approx(planners.evaluate(SHOP, plan, 2.0, **terms)[0])
    assert trade.expected[0] == pytest.approx(solve(SHOP, POOLED, **terms).values[0], abs=2e-6)
    assert trade.guarantee[-1] > max(trade.guarantee.max() - 2e-6, trade.guarantee[0])


def test_a_frontier_is_plotted_and_exported(tmp_path):
    trade = frontier(SHOP, ParametricSet(POOLED), discount=0.9, cautions=[1, 0, 0.01, 1])
    axes = trade.plot(tmp_path / "frontier.png").axes[0]
    assert_allclose(axes.lines[0].get_data(), [trade.guarantee, trade.expected])
    assert [label.get_text() for label in axes.texts] == ["0, 0.01", "1"]
    assert (tmp_path / "frontier.png").stat().st_size
    assert json.loads(trade.to_json())["plans"] == trade.rows
    assert trade.to_csv().startswith("caution,expected,guarantee\n0.0,")
    for options in {"cautions": []}, {"cautions": [2]}, {"caution": 0.5}:
        with pytest.raises(ValueError, match="cautions"):
            frontier(SHOP, ParametricSet(POOLED), discount=0.9, **options)


@pytest.mark.slow
def test_half_the_caution_keeps_most_of_the_guarantee_for_little_at_the_truth():
    """The figures are an independent prototype's means over 40 other data sets."""
    from benchmarks.caution import measure

    prototype = {
        False: [[188, 465], [341, 466], [359, 450]],
        True: [[360, 485], [371, 483], [376, 468]],
    }
    for pooled, draws in (False, 8), (True, 40):
        found = measure(pooled, draws, (0, 0.5, 1))
        noise = found.std(axis=0, ddof=1) * np.sqrt(1 / draws + 1 / 40)
        assert (abs(found.mean(axis=0) - prototype[pooled]) < 3 * noise).all()
        (none, best), (half, kept), (full, _) = found.mean(axis=0)
        assert half - none > 0.6 * (full - none)
        assert kept > 0.98 * best
