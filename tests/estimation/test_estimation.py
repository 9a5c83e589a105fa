import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from planners import DivergenceSet, Estimate, ParametricSet, estimate, estimate_from_records, solve
from prmdp_gym import ScipyFamily, newsvendor
from tests.helpers import Geometric

POISSON, BINOMIAL = newsvendor(1, "poisson"), newsvendor(1)


def test_estimates_are_pooled_per_pair_or_ragged():
    assert estimate(newsvendor(4), [1, 2, 3]).theta == 0.5
    ragged = estimate(POISSON, [[[1, 3], [4]], [[0], [1, 2, 6]]])
    assert ragged.theta.tolist() == [[2, 4], [0, 3]]
    assert ragged.n.tolist() == [[2, 1], [1, 3]]
    assert estimate(newsvendor(1, Geometric()), [0, 4, 5]).theta == pytest.approx(0.25, abs=1e-7)


def test_groups_of_states_have_their_own_parameter():
    mdp = newsvendor(9, "poisson", perishable=True, seasons=2)
    fit = estimate(mdp, [1, 8, 3, 6], groups=([0, 1, 0, 1], [0, 1]))
    one_day = newsvendor(9, "poisson", perishable=True)
    alone = [
        solve(one_day, ParametricSet(Estimate(mean, 2)), discount=0).values[0] for mean in (2, 7)
    ]
    assert_allclose(solve(mdp, ParametricSet(fit), discount=0).values, alone, atol=1e-6)


@pytest.mark.parametrize("kind", ["wald", "likelihood"])
def test_censored_samples_use_the_censored_likelihood(kind):
    sales, sold_out = np.array([3, 5, 5, 2, 5, 4]), np.array([0, 1, 1, 0, 1, 0], bool)

    def deviance(rate):
        return (
            -2
            * np.where(
                sold_out, stats.poisson.logsf(sales - 1, rate), stats.poisson.logpmf(sales, rate)
            ).sum()
        )

    best = optimize.minimize_scalar(deviance, bounds=(1, 20), options={"xatol": 1e-9}).x
    fit = estimate(POISSON, sales, censored=sold_out)
    assert fit.theta == pytest.approx(best, abs=1e-6)
    high = ParametricSet(fit, kind=kind).region(POISSON).high[0]
    bend = (deviance(best + 1e-3) + deviance(best - 1e-3) - 2 * deviance(best)) / 2e-6
    spent = bend * (high - best) ** 2 if kind == "wald" else deviance(high) - deviance(best)
    assert spent == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-4)


def test_an_estimate_on_the_boundary_does_not_claim_certainty():
    quantile = stats.chi2.ppf(0.95, 1)
    assert ParametricSet(Estimate(0, 10)).region(POISSON).high[0] == pytest.approx(quantile / 20)
    assert ParametricSet(Estimate(1, 10)).region(BINOMIAL).low[0] == pytest.approx(
        np.exp(-quantile / 20)
    )


ONE_PAIR_UNSEEN = [(0, 0, 2), (0, 0, 4), (1, 0, 1), (1, 1, 0)]


def test_a_pair_that_was_never_seen_needs_bounds():
    with pytest.raises(ValueError, match=r"state 0, action 1 has no samples.*bounds="):
        estimate_from_records(POISSON, ONE_PAIR_UNSEEN)


def test_a_pair_that_was_never_seen_is_free_within_its_bounds():
    fit = estimate_from_records(POISSON, ONE_PAIR_UNSEEN, bounds=(2, 9))
    assert fit.n.tolist() == [[2, 0], [1, 1]]
    for method in "pbs", "exact", "lp", "cs":
        plan = solve(POISSON, ParametricSet(fit), discount=0, method=method)
        assert plan.worst_theta[0, 1] == pytest.approx(2)
        assert plan.guarantee[0] == pytest.approx(POISSON.rewards(2)[0, 1], abs=1e-6)


def test_a_divergence_set_leaves_an_unseen_pair_free_over_its_support():
    fit = estimate_from_records(POISSON, ONE_PAIR_UNSEEN, bounds=(2, 9))
    for method in "nbs", "qp":  # free over the whole support: it sells nothing, or is not played
        assert solve(POISSON, DivergenceSet(fit), discount=0, method=method).values[
            0
        ] == pytest.approx(-5, abs=1e-6)


def test_a_users_family_agrees_with_the_same_family_from_scipy_and_says_it_was_measured():
    models = [
        newsvendor(5, f, shortage_cost=1)
        for f in (Geometric(), ScipyFamily(stats.geom, "p", (0.05, 1), loc=-1))
    ]
    samples = models[0].sample(0.3, 20, seed=0)
    first, second = (
        solve(mdp, ParametricSet(estimate(mdp, samples)), discount=0.9) for mdp in models
    )
    assert_allclose(first.values, second.values, atol=1e-5)
    assert "measured, not proven" in first.notes[0]


def test_drawn_members_are_uniform_on_the_ellipsoid():
    theta = ParametricSet(Estimate(np.full((2, 2), 20.0), 10)).sample(POISSON, 4000, seed=0)
    spent = (10 * (theta - 20) ** 2 / 20).sum(axis=2) / stats.chi2.ppf(0.95, 2)
    assert stats.kstest(spent.ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: estimate(POISSON, [1, np.nan]), "samples.*nan"),
        (lambda: estimate(POISSON, [1, -3]), "samples.*-3"),
        (lambda: estimate(POISSON, [1, 2.5]), "samples.*2.5"),
        (lambda: estimate(BINOMIAL, [0, 7]), "samples must be at most 1, got 7"),
        (lambda: estimate(POISSON, np.ones((3, 2, 4))), r"samples.*\(3, 2, 4\)"),
        (lambda: estimate(POISSON, []), r"samples.*\(0,\)"),
        (lambda: estimate(POISSON, ["1"]), "samples must be a regular array of numbers"),
        (lambda: estimate(POISSON, [1, 2], censored=[True]), "censored must have the shape"),
        (lambda: estimate(POISSON, [1, 2], censored=[True, True]), "not how much higher"),
        (lambda: estimate_from_records(POISSON, [(0, 5, 1)]), "record 0"),
        (lambda: Estimate(np.nan, 3), "theta.*nan"),
        (lambda: Estimate(1, 0), "n must be at least 1"),
        (lambda: Estimate(1, [1, 2]), "n must have shape"),
        (lambda: ParametricSet(Estimate(1, 1), alpha=1), "alpha.*1"),
        (lambda: ParametricSet(Estimate(1, 1), kind="score"), "kind.*'score'"),
        (lambda: DivergenceSet(Estimate(1, 1), divergence="l1"), "radius is needed"),
        (lambda: DivergenceSet(radius=-1), "radius.*-1"),
    ],
)
def test_bad_input_names_the_argument_and_the_value(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_changing_the_bounds_afterwards_does_not_change_the_estimate():
    bounds = np.array([2.0, 9.0])
    fit = estimate_from_records(POISSON, [(0, 0, 2)], bounds=bounds)
    bounds[0] = 5
    assert ParametricSet(fit).region(POISSON).low[1] == 2


@pytest.fixture
def log():
    import pandas as pd

    return pd.DataFrame({"day": 0.5, "Outcome": [2, 4, 1], "action": [0, 0, 1], "state": [1, 1, 0]})


def test_a_data_frame_serves_as_records(log):
    for frame in log, log.iloc[:, 1:].rename(columns={"Outcome": "sold"}).astype("Int64"):
        fit = estimate_from_records(POISSON, frame, bounds=(0, 10))
        assert fit.theta.tolist() == [[5, 1], [3, 5]]


def test_a_data_frame_of_one_column_serves_as_samples(log):
    assert estimate(POISSON, log[["Outcome"]]).theta == pytest.approx(7 / 3)
    censored = estimate(POISSON, log[["Outcome"]], censored=log["Outcome"] > 3)
    assert censored.theta == estimate(POISSON, [2, 4, 1], censored=[0, 1, 0]).theta


def test_samples_in_several_columns_are_refused(log):
    with pytest.raises(ValueError, match=r"one column.*'day', 'Outcome'"):
        estimate(POISSON, log)


def test_samples_and_flags_with_different_indexes_are_refused(log):
    with pytest.raises(ValueError, match="different indexes"):
        estimate(POISSON, log["Outcome"], censored=log["Outcome"].sort_values() > 3)


def test_a_wide_table_without_the_standard_names_is_refused(log):
    with pytest.raises(ValueError, match="named state, action and outcome"):
        estimate_from_records(POISSON, log.rename(columns={"state": "s"}))
