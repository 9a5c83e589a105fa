from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planners.sales import History, Terms, order_product, plan_product
from planners.sales.demand.calendar import calendar_of
from planners.sales.demand.fitting import fit_demand
from planners.sales.ordering.deciding import WIDENING, policy_for, with_floor
from planners.sales.ordering.problem import problem_of
from tests.sales.ordering.histories import MONDAY, daily, drawn

FRESH, KEPT = Terms(10, 5, perishable=True), Terms(10, 5, holding_cost=0.1)


def said(result):
    return " ".join(result["warnings"])


def test_the_forecast_follows_weekdays_and_days_off():
    week = np.array([1, 1, 1, 1, 1.5, 2.5, 0])
    found = order_product(daily(drawn(100, 168, 0.01, week)), FRESH)
    assert_allclose(found["forecast"], np.tile(100 * week, 4), rtol=0.1)
    assert found["date"] == "2024-06-17"
    assert not found["warnings"]


def test_the_forecast_follows_the_recent_level():
    sales = np.concatenate([drawn(20, 100, 0.02), drawn(60, 28, 0.02)])
    assert np.mean(order_product(daily(sales), FRESH)["forecast"]) == pytest.approx(60, rel=0.15)


def test_a_weekday_that_the_file_lacks_is_closed():
    dates = np.busday_offset(MONDAY, np.arange(48), weekmask="1111110")
    found = order_product(History("a", drawn(9, 48), dates=dates), replace(FRESH, lead_time=6))
    assert (str(dates[-1]), found["date"], found["arrives"]) == (
        "2024-02-24",
        "2024-02-26",
        "2024-03-04",
    )
    assert any("Sundays" in each for each in found["assumptions"])


@pytest.mark.parametrize(
    ("dates", "period", "today"),
    [
        (MONDAY + 7 * np.arange(12), "week", "2024-03-25"),
        (
            np.arange("2023-01", "2024-01", dtype="datetime64[M]").astype("datetime64[D]"),
            "month",
            "2024-01-01",
        ),
        (
            np.arange("2023-03", "2024-03", dtype="datetime64[M]").astype("datetime64[D]") - 1,
            "month",
            "2024-02-29",
        ),
        (None, "period", None),
    ],
)
def test_today_is_the_period_after_the_last(dates, period, today):
    found = order_product(History("a", np.full(12, 50), dates=dates), FRESH)
    assert (found["period"], found["date"]) == (period, today)
    assert found["order"] == pytest.approx(50, rel=0.15)


def test_sold_out_days_count_as_at_least_their_sales():
    demand = drawn(20, 200, 0.05)
    history = daily(np.minimum(demand, 19), sold_out=demand >= 19)
    assert history.sales.mean() < 17.5
    assert np.mean(order_product(history, FRESH)["forecast"]) == pytest.approx(20, rel=0.08)


def test_a_product_that_always_sold_out_gets_somewhat_more_and_a_warning():
    found = order_product(daily(np.full(40, 20), sold_out=np.ones(40, bool)), FRESH)
    assert 20 < found["order"] < 40
    assert "sold out" in said(found)


@pytest.mark.parametrize("terms", [FRESH, KEPT])
def test_a_bulk_day_is_named_and_hardly_moves_the_order(terms):
    sales = drawn(12, 56, 0.02)
    plain, sales[50] = order_product(daily(sales), terms), 1100
    found = order_product(daily(sales), terms)
    assert "1,100 (2024-02-20)" in said(found)
    assert abs(found["order"] - plain["order"]) <= 1


def test_a_late_launch_starts_at_the_first_sale():
    found = order_product(daily(np.append(np.zeros(70, int), drawn(12, 14, 0.01))), FRESH)
    assert found["order"] == pytest.approx(12, abs=2)
    assert "2024-03-11" in said(found)


@pytest.mark.parametrize(
    "history",
    [daily(np.append(drawn(12, 56), np.zeros(28, int))), daily(drawn(12, 56), until=MONDAY + 120)],
)
def test_a_discontinued_product_is_not_ordered(history):
    found = order_product(history, KEPT)
    assert found["order"] == 0
    assert "discontinued" in said(found)


def test_the_zeros_of_a_slow_mover_are_ordinary_demand():
    results = [order_product(daily(drawn(0.2, 120, seed=seed)), KEPT) for seed in range(20)]
    assert sum(bool(each["warnings"]) for each in results) <= 1
    assert np.mean([each["forecast"] for each in results]) == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize(
    ("sales", "sign"),
    [
        (drawn(20, week=(1, 1, 1, 1, 1, 2, 2)), "weekly pattern"),
        (np.append(drawn(10, 42), drawn(30, 42)), "trend"),
        (np.insert(drawn(10), 30, 300), "300 (2024-01-31)"),
    ],
)
def test_a_plan_points_to_order_where_demand_is_not_steady(sales, sign):
    warnings = plan_product(daily(sales), FRESH)["warnings"]
    assert any(sign in each and "prmdp order" in each for each in warnings)


def test_a_plan_of_steady_demand_raises_no_alarm():
    for seed, (mean, dispersion) in enumerate([(0.3, 0.5), (3, 0.3), (8, 1), (30, 0.1)] * 5):
        history = daily(drawn(mean, dispersion=dispersion, seed=seed))
        assert not plan_product(history, FRESH)["warnings"]


def test_a_nearly_closed_weekday_does_not_change_the_orders_of_the_busy_ones():
    sales, terms = drawn(100, 56, 0.02), Terms(10, 7, perishable=True)
    sales[6::7] = 0, 3, 1, 25, 0, 2, 9, 1
    history, is_busy = daily(sales), np.arange(56) % 7 < 6
    found = order_product(history, terms)
    without = order_product(History("tea", sales[is_busy], dates=history.dates[is_busy]), terms)
    assert found["order"] == without["order"]
    assert found["forecast"][:6] == pytest.approx(without["forecast"][:6])
    assert found["forecast"][6] == pytest.approx(sales[6::7].mean(), rel=0.2)


def test_a_lull_on_one_weekday_is_not_taken_for_a_closure():
    sales = drawn(100, 112, 0.02)
    sales[83::7] = 5
    assert order_product(daily(sales), FRESH)["forecast"][6] > 50


def test_the_floor_is_widened_more_after_a_short_history_or_a_level_that_has_moved():
    def lowered_by(sales):
        history = daily(sales)
        demand, _ = fit_demand(history, calendar_of(history), FRESH)
        policy = policy_for(problem_of(FRESH, 1), demand)
        plain, widened = (with_floor(policy, demand, 28, each).floor for each in (0, WIDENING))
        return (plain - widened) / policy.expected

    steady = drawn(100, 224, 0.02)
    moving = drawn(100, 224, 0.02, 1 + 0.4 * np.sin(np.arange(224) / 10))
    assert lowered_by(steady[:28]) > 2 * lowered_by(steady) > 0
    assert lowered_by(moving) > 2 * lowered_by(steady)
