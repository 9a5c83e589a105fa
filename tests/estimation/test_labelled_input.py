"""Labels on a user's tables are heeded or refused, and a family is searched wherever it changes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import planners
import prmdp_gym

MDP = prmdp_gym.newsvendor(2, "poisson")
LOG = pd.DataFrame({"action": [1, 1], "state": [0, 0], "outcome": [2, 4]})


@pytest.mark.parametrize(
    "records",
    [list(LOG.itertuples()), LOG.to_records(index=False), LOG.to_dict("records")],
    ids=["named tuples", "structured array", "dicts"],
)
def test_the_fields_of_records_are_found_by_name(records):
    fit = planners.estimate_from_records(MDP, records, bounds=(0, 10))
    assert (fit.n[0, 1], fit.n.sum(), fit.theta[0, 1]) == (2, 2, 3)


def test_a_column_of_censored_flags_is_used():
    fit = planners.estimate_from_records(MDP, LOG.assign(censored=[False, True]), bounds=(0, 10))
    rates = np.linspace(2, 6, 40_001)
    likelihood = stats.poisson.pmf(2, rates) * stats.poisson.sf(3, rates)
    assert fit.theta[0, 1] == pytest.approx(rates[likelihood.argmax()], abs=1e-4)


def test_a_policy_or_a_parameter_with_its_labels_out_of_order_is_refused():
    theta = pd.DataFrame(np.arange(1.0, 10).reshape(3, 3))[::-1]
    for call in (
        lambda: planners.evaluate(MDP, pd.Series({2: 0, 1: 1, 0: 2}), 2.0, discount=0.9),
        lambda: planners.evaluate(MDP, [2, 1, 0], theta, discount=0.9),
        lambda: planners.Estimate(theta, 5),
    ):
        with pytest.raises(ValueError, match="read by position"):
            call()


@pytest.mark.parametrize("penalised", [7, 11, 25, 140])
def test_a_step_that_changes_just_past_max_outcome_is_refused(penalised):
    with pytest.raises(ValueError, match=f"differs at x={penalised}"):
        prmdp_gym.ParametricMDP.from_step(
            lambda state, action, x: (0, -100.0 * (x == penalised)),
            prmdp_gym.Poisson(),
            states=[0],
            actions=[0],
            max_outcome=2,
        )


@pytest.mark.parametrize("origin", [0, 1000, 3000, 1e6])
def test_two_peaks_are_found_however_far_they_lie_from_the_bounds(origin):
    class Mixture(prmdp_gym.Family):
        """Half of the draws have the rate theta - origin, and half a sixth of it."""

        bounds = (0, 3 * origin + 100)

        def log_pmf(self, x, theta):
            rate = self.mean(theta) * 12 / 7
            return np.logaddexp(*(stats.poisson.logpmf(x, r) for r in (rate, rate / 6))) - np.log(2)

        def mean(self, theta):
            return (0.01 + np.logaddexp(0, theta - origin)) * 7 / 12

    mdp = prmdp_gym.newsvendor(1, Mixture())
    fit = planners.estimate(mdp, [4, 5, 3, 4, 4, 5, 3, 4])
    assert fit.theta - origin == pytest.approx(4.131, abs=1e-3)
    assert planners.ParametricSet(fit, kind="likelihood").contains(mdp, origin + 24)
