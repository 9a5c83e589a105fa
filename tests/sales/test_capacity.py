"""The automatic capacity, the tolerance, the next weekday, and arrays that change later."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planners import ParametricSet, estimate, solve
from planners.sales import History, Terms, backtest, plan_product
from prmdp_gym import newsvendor

SHORT = History("tea", np.array([24, 10, 15, 36, 29]))
FRESH = Terms(2, 1, shortage_cost=10, order_cost=340, perishable=True)


def dated(sales):
    return History("tea", sales, dates=np.datetime64("2024-01-01") + np.arange(len(sales)))


def assert_more_room_earns_no_more(history, terms, capacity):
    chosen = plan_product(history, terms)
    roomy = plan_product(history, replace(terms, capacity=capacity + chosen["capacity"]))
    assert chosen["guarantee_per_period"] >= roomy["guarantee_per_period"] - 2e-3
    assert not any("capacity" in warning for warning in chosen["warnings"])
    return chosen


@pytest.mark.slow
@pytest.mark.parametrize("lead_time", [0, 1])
def test_a_large_order_is_found_where_every_small_one_loses(lead_time):
    terms = replace(FRESH, lead_time=lead_time)
    assert assert_more_room_earns_no_more(SHORT, terms, 30)["order"][0] > 50


@pytest.mark.slow
@given(
    sales=st.lists(st.integers(0, 6), min_size=3, max_size=6),
    order_cost=st.sampled_from([0, 5, 30, 100, 300]),
    stockout_cost=st.sampled_from([0, 10, 100]),
    shortage_cost=st.sampled_from([0, 10]),
    perishable=st.booleans(),
    lead_time=st.integers(0, 1),
    max_order=st.sampled_from([None, None, 9]),
)
def test_more_room_earns_no_more_with_flat_costs(sales, **costs):
    terms = Terms(2, 1, holding_cost=1, demand="poisson", discount=0.9, **costs)
    assert_more_room_earns_no_more(History("tea", np.array(sales)), terms, 25)


@pytest.mark.parametrize("perishable", [True, False])
def test_more_room_earns_no_more_by_weekday(perishable):
    terms = Terms(
        2, 1, 1, 60, 0, 45, perishable=perishable, demand="poisson", season="weekday", discount=0.9
    )
    assert_more_room_earns_no_more(dated(np.tile([1, 2, 1, 1, 2, 9, 1], 2)), terms, 30)


def test_an_order_cost_that_nothing_repays_needs_little_room():
    product = plan_product(SHORT, Terms(2, 1, holding_cost=1, order_cost=1e9, demand="poisson"))
    assert (max(product["order"]), product["capacity"] < 200) == (0, True)


def test_a_given_capacity_that_stops_all_orders_is_warned_of():
    product = plan_product(SHORT, replace(FRESH, capacity=40))
    assert product["order"] == [0]
    assert "The capacity of 40 may limit" in product["warnings"][0]


def test_the_nominal_rule_of_a_backtest_has_room_of_its_own():
    history, terms = dated(np.tile([0, 0, 0, 9], 2)), Terms(10, 1, perishable=True, stockout_cost=1)
    chosen, roomy = (
        backtest(history, replace(terms, capacity=capacity), train=4, test=4)
        for capacity in (None, 100)
    )
    for rule in "robust", "nominal":
        assert chosen[rule] == pytest.approx(roomy[rule], abs=2e-3)


@pytest.mark.parametrize("huge", ["stockout_cost", "shortage_cost", "price"])
def test_one_huge_amount_does_not_loosen_the_plan(huge):
    sales = np.random.default_rng(0).negative_binomial(8, 0.6, 60)
    amounts = {"price": 10, "cost": 5, "holding_cost": 1, "stockout_cost": 0, huge: 1e6}
    product = plan_product(History("tea", sales), Terms(**amounts))
    mdp = newsvendor(product["capacity"], product["demand"], **amounts)
    region = ParametricSet(estimate(mdp, sales), kind="likelihood")
    tight = solve(mdp, region, discount=0.99, tol=0.05)
    assert product["order"][0] == tight.policy[0].argmax()
    assert product["guarantee"][0] == pytest.approx(tight.guarantee[0], abs=1.1)


@pytest.mark.parametrize("form", ["wide", "long"])
def test_the_next_weekday_follows_the_file_and_not_the_last_figure(prmdp, form):
    days = np.datetime64("2024-01-01") + np.arange(26)  # from a Monday to a Friday
    rows = [(day, 30 if i % 7 == 5 else 3) for i, day in enumerate(days) if i % 7 < 6]
    if form == "wide":
        lines = ["date,a,b"] + [f"{day},{n},{n if day < days[-2] else ''}" for day, n in rows]
    else:
        lines = ["date,item,sold"] + [f"{day},a,{n}" for day, n in rows]
        lines += [f"{day},b,{n}" for day, n in rows[:-2]]
    Path("sales.csv").write_text("\n".join(lines))
    more = "--product-column item" * (form == "long")
    out, err = prmdp(
        f"plan sales.csv --price 2 --cost 1 --perishable --season weekday --json {more}"
    )
    for product in json.loads(out)["products"]:
        assert product["next_weekday"] == "Saturday"
        assert product["order"] == product["weekdays"]["Saturday"]["order"]
    assert "b: Its last record is from 2024-01-24" in err


def test_the_next_weekday_passes_over_a_closed_one():
    assert replace(dated(np.ones(6, int)), until="2024-01-13").next_weekday() == 0


def test_later_changes_to_the_callers_arrays_change_nothing():
    sales, sold_out, price = np.array([3, 4]), np.array([False, True]), np.array(10.0)
    dates, capacity = np.datetime64("2024-01-01") + np.arange(2), np.array(9)
    history, terms = History("tea", sales, sold_out, dates), Terms(price, 5, capacity=capacity)
    for array in sales, sold_out, dates, price, capacity:
        array[...] = 0
    assert (history.sales.tolist(), history.sold_out.tolist()) == ([3, 4], [False, True])
    assert history.weekdays().tolist() == [0, 1]
    assert terms == Terms(10, 5, capacity=9)
