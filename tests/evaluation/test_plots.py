"""The plot of a comparison speaks the words of its problem."""

import pytest

from planners import Estimate, ParametricSet, compare
from planners.display import figures
from prmdp_gym import ParametricMDP, Poisson, admission_queue, car_rental, newsvendor


def plot(mdp, count=1):
    theta = mdp.default_theta
    policies = {f"policy {number}": mdp.allowed.argmax(axis=1) for number in range(count)}
    ambiguity = ParametricSet(Estimate(theta, n=30))
    return compare(mdp, policies, theta, ambiguity, discount=0.1, members=2).plot()


def ticks(axis):
    return {
        tick.get_text(): place
        for tick, place in zip(axis.get_ticklabels(), axis.get_ticklocs(), strict=True)
    }


def own_model(states):
    return ParametricMDP.from_step(
        lambda state, action, x: (state, min(x, 1)),
        Poisson(),
        states=states,
        actions=["run", "service"],
        max_outcome=1,
        theta=1.0,
    )


@pytest.mark.parametrize(
    ("mdp", "state", "action", "last"),
    [
        (newsvendor(2, "poisson"), "stock", "order", "mean demand"),
        (newsvendor(1, "poisson", lead_time=2), "stock, deliveries due", "order", "mean demand"),
        (newsvendor(1, shelf_life=2, seasons=2), "season, stock by age", "order", "mean demand"),
        (admission_queue(2), "jobs waiting", "places opened", "mean arrivals"),
        (car_rental(1, max_move=1), "cars at each site", "cars moved", "true traffic"),
        (own_model(["new"]), "state", "action", "mean outcome"),
    ],
)
def test_axes_are_named_in_the_problems_words(mdp, state, action, last):
    policy, *_, last_panel = plot(mdp).axes
    assert (policy.get_xlabel(), policy.get_ylabel()) == (state, action)
    assert last in last_panel.get_xlabel()


def test_ticks_show_the_stock_and_not_the_states_number():
    policy = plot(newsvendor(10, "poisson", backlog=3)).axes[0]
    assert ticks(policy.xaxis) == {"0": 3, "5": 8, "10": 13}


def test_ticks_show_a_users_labels_shortened_and_not_as_mathematics():
    policy = plot(own_model(["$x^$", "a label of very many letters"])).axes[0]
    assert list(ticks(policy.xaxis)) == [r"\$x^\$", "a label of very…"]
    assert ticks(policy.yaxis) == {"run": 0, "service": 1}


def test_many_policies_wrap_into_rows_that_fit_a_page():
    figure = plot(newsvendor(2, "poisson"), count=7)
    assert figure.get_figwidth() == figures.PAGE_WIDTH
    assert [axes.get_subplotspec().rowspan.start for axes in figure.axes[:7]] == [0] * 4 + [1] * 3
