"""Interest, service levels and long shelf lives, and what an order says about them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from planners.sales import History, Terms, order_product
from planners.sales.reports import rows
from tests.sales.ordering.histories import MONDAY, daily, drawn

STEADY = daily(drawn(20, 112, dispersion=0.001))


def said(found):
    return " ".join(found["warnings"])


@pytest.mark.parametrize(("cost", "lead_time"), [(9, 11), (8, 23), (5, 70)])
def test_a_thin_margin_or_a_long_lead_time_is_still_ordered_for(cost, lead_time):
    found = order_product(STEADY, Terms(10, cost, lead_time=lead_time))
    assert 20 <= found["order"] <= 45
    assert found["fill_rate"] > 0.95
    assert "0.1% a day; --discount" in " ".join(found["assumptions"])


def test_a_monthly_order_covers_the_month():
    assert 550 < order_product(STEADY, Terms(10, 9, review_period=30))["order"] < 720


@pytest.mark.parametrize(("step", "days"), [(None, 1), ("D", 1), ("W", 7), ("M", 365.25 / 12)])
def test_the_interest_is_scaled_to_the_period(step, days):
    dates = step and (MONDAY.astype(f"M8[{step}]") + np.arange(30)).astype("M8[D]")
    found = order_product(History("tea", drawn(5, 30), dates=dates), Terms(10, 5))
    assert found["terms"]["discount"] == pytest.approx(0.999**days)


def test_a_default_discount_is_still_a_default_after_copying_and_pickling():
    default = pickle.loads(pickle.dumps(replace(Terms(10, 9), lead_time=11)))
    assert (default.discount, default.has_discount) == (0.99, False)


def test_a_given_discount_is_used_even_if_it_equals_the_default():
    found = order_product(STEADY, replace(Terms(10, 9, lead_time=11), discount=0.99))
    assert found["order"] == 0
    assert "Interest of 1% a day over the lead time" in said(found)


@pytest.mark.parametrize("lead_time", [14, 16, 18, 20])
def test_the_order_is_steady_near_the_break_even(lead_time):
    terms = Terms(10, 8, lead_time=lead_time, discount=0.99, on_order=[15] * lead_time)
    assert 12 <= order_product(STEADY, terms)["order"] <= 24


@pytest.mark.parametrize(
    ("more", "phrase"),
    [
        ({"cost": 9.5, "holding_cost": 5}, "lose more in holding cost"),
        ({"cost": 9, "review_period": 30, "discount": 0.99}, "lose more in interest, at 1% a day"),
        ({"min_order": 100, "shelf_life": 2}, "minimum order, more stock would lose more in waste"),
        ({"max_order": 5}, "the largest order is below the demand"),
        ({"cost": 12, "service_level": 0.9}, "placed only to meet the service level"),
    ],
)
def test_the_cause_of_an_odd_order_is_named(more, phrase):
    assert phrase in said(order_product(STEADY, replace(Terms(10, 5), **more)))


def test_a_service_level_is_not_left_to_later_orders():
    terms = Terms(10, 5, min_order=100, shelf_life=2, service_level=0.9)
    assert order_product(STEADY, terms)["order"] == 100


@pytest.mark.parametrize("seed", range(4))
def test_an_empty_shop_orders_a_whole_batch_or_says_why_not(seed):
    terms = Terms(3, 2, lead_time=2, order_cost=2)
    history = daily(drawn(0.5, week=np.roll([1, 1, 0, 0, 4, 0, 0], seed), seed=seed))
    found = order_product(history, terms)
    assert found["order"] >= 10 or (found["order"] == 0 and "Nothing is in stock" in said(found))


@pytest.mark.parametrize("life", [180, 730, 9999])
def test_a_shelf_life_too_long_to_matter_is_none(life):
    keeping, found = (
        order_product(STEADY, Terms(10, 5, lead_time=5, shelf_life=days)) for days in (None, life)
    )
    assert (found["order"], found["floor"]) == (keeping["order"], keeping["floor"])
    assert found["terms"]["shelf_life"] == life


def test_a_long_shelf_life_that_matters_changes_the_order():
    terms = Terms(10, 5, min_order=2000)
    assert order_product(STEADY, terms)["order"] >= 2000
    assert order_product(STEADY, replace(terms, shelf_life=30))["order"] == 0


def test_no_demand_has_no_fill_rate_in_the_list():
    row = rows.order_row(order_product(daily([0] * 30), Terms(10, 5)))
    (column,) = (each for each in rows.NUMERIC_COLUMNS if each.key == "fill_rate")
    assert rows.cell_text(row, column) == ""
