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


def from_records(records, mdp=MDP):
    return planners.estimate_from_records(mdp, records, bounds=(0, 10))


def rows_of(log):
    return [row for _, row in log.iterrows()]


def forms_of(log):
    return log, log.to_dict("records"), log.to_records(index=False), rows_of(log)


def test_pandas_rows_are_read_by_their_labels():
    fit = from_records(rows_of(LOG.assign(price=2.5)))
    assert (fit.n[0, 1], fit.n.sum(), fit.theta[0, 1]) == (2, 2, 3)


def test_pandas_rows_without_labels_are_read_by_position():
    tuples = [(0, 1, 2, 0), (0, 1, 4, 1)]
    fit = from_records(rows_of(pd.DataFrame(tuples)))
    assert fit.theta[0, 1] == from_records(tuples).theta[0, 1] > 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sold_out", "is_censored", "Sold Out", "stockout"])
@pytest.mark.parametrize("others", [list(LOG), ["order", "stock", "sales"]])
def test_a_synonym_of_censored_is_used(name, others):
    expected = from_records([(0, 1, 2, False), (0, 1, 4, True)]).theta[0, 1]
    log = LOG.set_axis(others, axis=1)
    log.insert(0, name, [False, True])
    for records in forms_of(log):
        assert from_records(records).theta[0, 1] == expected > 3


def test_two_synonyms_of_censored_are_refused():
    with pytest.raises(ValueError, match=r"\['sold_out', 'is_censored'\] could mark censored"):
        from_records(LOG.assign(sold_out=[0, 1], is_censored=[1, 0]))


@pytest.mark.parametrize("flags", [[False, True], [0, 1], ["no", "Yes"], [np.nan, 1]])
def test_an_unused_column_of_flags_is_named_in_one_warning(flags):
    for records in forms_of(LOG.assign(ran_dry=flags, week=[1, 2])):
        with pytest.warns(RuntimeWarning, match=r"\['ran_dry'\].*not used") as caught:
            assert from_records(records).theta[0, 1] == 3
        assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_unused_columns_that_cannot_be_censoring_flags_need_no_warning():
    log = LOG.assign(week=[1, 2], holiday=False, done=[False, True], next_state=[1, 0])
    for records in forms_of(log):
        assert from_records(records).theta[0, 1] == 3


@pytest.mark.parametrize(
    "name",
    [
        *("next_state", "Next State", "next_obs", "s_prime", "newStock", "s'", "s2", "state_t+1"),
        *("successor", "closing_stock", "stock_after", "ending_inventory"),
    ],
)
def test_a_next_state_is_not_read_as_the_outcome(name):
    log = LOG.rename(columns={"outcome": name})
    for records in forms_of(log):
        with pytest.raises(ValueError, match="holds the next state"):
            from_records(records)


@pytest.mark.parametrize("name", ["reward", "x2", "done", "failures"])
def test_a_column_that_is_taken_by_position_is_named_in_one_warning(name):
    log = LOG.rename(columns={"outcome": name})
    for records in log, log.to_dict("records"):
        with pytest.warns(RuntimeWarning, match=f"'{name}'.*as the outcome") as caught:
            assert from_records(records).theta[0, 1] == 3
        assert len(caught) == 1


def test_synonyms_in_any_order_and_unnamed_columns_need_no_warning():
    renamed = LOG.set_axis(["order", "stock", "demand"], axis=1)
    for records in renamed, pd.DataFrame([(0, 1, 2), (0, 1, 4)]):
        assert from_records(records).theta[0, 1] == 3


@pytest.mark.parametrize("form", [list, np.array])
def test_a_column_of_lists_names_states_that_are_tuples(form):
    mdp = prmdp_gym.newsvendor(2, "poisson", lead_time=2)
    log = LOG.assign(state=[form([1, 2])] * 2)
    for records in log, log.to_dict("records"):
        assert from_records(records, mdp).theta[mdp.states.index((1, 2)), 1] == 3


@pytest.mark.parametrize("cell", [[0, 1], np.array([0, 1]), pd.NA])
@pytest.mark.parametrize("column", ["state", "action", "outcome", "censored"])
def test_a_list_or_a_gap_in_place_of_a_number_is_refused_by_its_record(column, cell):
    with pytest.raises(ValueError, match="record 0"):
        from_records(LOG.assign(**{column: [cell] * 2}))


def test_samples_in_a_column_of_lists_are_refused():
    with pytest.raises(ValueError, match="samples must be a regular array"):
        planners.estimate(MDP, pd.DataFrame({"demand": [[1, 2], [3]]}))
