import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from planners.sales import (
    History,
    Terms,
    backtest,
    order_product,
    plan_product,
)
from planners.sales.backtesting.windows import without_tables
from planners.sales.ordering.problem import problem_of
from planners.sales.reports import backtest as backtest_report
from planners.sales.reports import rows
from tests.sales.ordering.histories import daily, drawn

HISTORY = daily(drawn(20))
FRESH, SLOW = Terms(10, 5, perishable=True), Terms(10, 5, holding_cost=0.1, lead_time=7)


def test_an_order_defaults_to_half_caution():
    assert order_product(HISTORY, FRESH) == order_product(
        HISTORY, replace(FRESH, caution=0.5), threads=2
    )


def test_a_plan_defaults_to_full_caution():
    assert plan_product(HISTORY, FRESH) == plan_product(HISTORY, replace(FRESH, caution=1))


def test_more_caution_trades_expected_profit_for_guarantee():
    bold, wary = (order_product(HISTORY, replace(FRESH, caution=caution)) for caution in (0, 1))
    assert bold["expected"] > wary["expected"] > wary["guarantee"] > bold["guarantee"]


@pytest.mark.parametrize("terms", [FRESH, Terms(10, 5, holding_cost=0.5)])
def test_stock_on_hand_comes_off_the_order(terms):
    history = daily(drawn(8))
    empty, stocked = (order_product(history, replace(terms, on_hand=held)) for held in (0, 5))
    assert stocked["order"] == empty["order"] - 5


def test_an_empty_shop_with_a_lead_time_orders_at_least_a_days_demand():
    assert order_product(HISTORY, SLOW)["order"] >= 20


@pytest.mark.parametrize("on_order", [600, [0, 0, 600]])
def test_ample_stock_on_order_leaves_nothing_to_order(on_order):
    found = order_product(HISTORY, replace(SLOW, on_order=on_order))
    assert (found["order"], found["on_order"], found["guarantee"]) == (0, 600, None)


def test_a_weekly_order_covers_the_week():
    found = order_product(HISTORY, Terms(10, 5, holding_cost=0.1, review_period=7))
    assert 130 < found["order"] < 200


@pytest.mark.parametrize("terms", [FRESH, SLOW])
@pytest.mark.parametrize(("unit", "pack"), [(1, 6), (1, 2.5), (0.25, 0.1), (100, 144)])
def test_orders_are_whole_packs_of_the_files_units(terms, unit, pack):
    terms = replace(terms, pack=pack, min_order=22 * unit, on_hand=0.3)
    found = order_product(replace(HISTORY, unit=unit), terms)
    assert found["order"] / pack == pytest.approx(round(found["order"] / pack))
    assert 22 * unit <= found["order"] < 120 * unit
    assert found["cost"] == pytest.approx(5 * found["order"])
    assert np.mean(found["forecast"]) == pytest.approx(20 * unit, rel=0.1)


SHELF_LIVES = [{"perishable": True}, {}, {"lead_time": 3, "shelf_life": 2}]


@pytest.mark.parametrize("more", SHELF_LIVES)
def test_a_service_level_is_met_at_a_price(more):
    terms = Terms(10, 8, holding_cost=1, **more)
    free, bound = (
        order_product(HISTORY, replace(terms, service_level=level)) for level in (None, 0.99)
    )
    assert free["fill_rate"] < 0.99 <= bound["fill_rate"]
    assert bound["expected"] < free["expected"]


@pytest.mark.parametrize("more", SHELF_LIVES)
def test_a_service_level_that_the_largest_order_cannot_meet_gets_a_warning(more):
    terms = Terms(10, 8, holding_cost=1, **more)
    limited = order_product(HISTORY, replace(terms, service_level=0.99, max_order=10))
    assert limited["order"] == 10
    assert any("service level" in each for each in limited["warnings"])


@pytest.mark.slow
def test_any_history_and_terms_give_a_valid_result():
    rng = np.random.default_rng(0)
    choices = {
        "shelf_life": [None, None, 1, 4], "lead_time": [0, 0, 1, 2, 90], "review_period": [1, 1, 5],
        "on_hand": [None, 3, 2.5], "on_order": [None, 7], "pack": [None, 4], "min_order": [0, 9],
        "capacity": [None, None, 0, 12], "order_cost": [0, 20], "stockout_cost": [0, 3],
        "shortage_cost": [0, 2], "service_level": [None, 0.9],
        "horizon": [1, 28], "caution": [0, None, 1],
    }  # fmt: skip
    for seed in range(60):
        days = rng.choice([1, 2, 9, 60])
        sales = drawn(rng.choice([0, 0.1, 2, 50, 5e6]), days, rng.choice([0.001, 3]), seed=seed)
        history = daily(sales, sold_out=rng.random(days) < rng.choice([0, 0, 0.5, 1]))
        chosen = {name: values[rng.integers(len(values))] for name, values in choices.items()}
        terms = Terms(10, 5, **chosen)
        found = order_product(history, terms, charts=True)
        json.dumps(found, allow_nan=False)
        assert found["order"] == 0 or found["order"] >= terms.min_order
        assert found["order"] % (terms.pack or 1) == 0
        assert terms.capacity is None or found["order"] <= terms.capacity
        assert found["guarantee"] is None or found["guarantee"] <= found["expected"] + 1e-6


@pytest.mark.parametrize(
    "more", [{"pack": 6}, {"on_hand": 3}, {"shelf_life": 2}, {"lead_time": 31}]
)
def test_a_plan_refuses_terms_that_it_does_not_support(more):
    with pytest.raises(ValueError, match=rf"{next(iter(more))}.*prmdp order"):
        plan_product(HISTORY, Terms(10, 5, **more))


@pytest.mark.parametrize(
    "bad",
    [
        {"service_level": 95},
        {"on_order": [1, 2, 3]},
        {"pack": 0},
        {"shelf_life": 2, "perishable": True},
    ],
)
def test_bad_terms_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Terms(10, 5, lead_time=2, **bad)


@pytest.fixture(scope="module")
def weekly_backtest():
    """Five weeks with busy weekends, and the one window of their backtest."""
    history = daily(drawn(20, 35, week=(1, 1, 1, 1, 1, 2, 3)))
    (window,) = backtest(history, FRESH, train=28, test=7)["results"]
    return history, window


def test_the_order_and_weekday_rules_earn_what_their_orders_earn(weekly_backtest):
    history, window = weekly_backtest
    medians, sales = np.sort(history.sales[:28].reshape(4, 7), axis=0)[1], history.sales[28:]
    orders = np.array(
        [order_product(history[:28], replace(FRESH, lead_time=day))["order"] for day in range(7)]
    )
    for rule, placed in ("weekday", medians), ("order", orders):
        assert window[rule]["earned"] == pytest.approx(
            (10 * np.minimum(sales, placed) - 5 * placed).mean()
        )


def test_the_order_rule_promises_its_floor(weekly_backtest):
    history, window = weekly_backtest
    assert (
        window["order"]["promised"]
        == order_product(history[:28], replace(FRESH, horizon=7))["floor"]
    )


def test_the_weekday_rule_needs_dates(weekly_backtest):
    history, _ = weekly_backtest
    assert "weekday" not in backtest(History("a", history.sales), FRESH, train=28, test=7)


@pytest.mark.parametrize("more", [{}, {"perishable": True}])
@pytest.mark.parametrize("lead_time", [0, 2])
def test_the_empirical_rule_earns_the_same_with_tables_and_without(more, lead_time):
    history, terms = (
        daily(drawn(2, 56)),
        Terms(10, 5, holding_cost=0.5, lead_time=lead_time, **more),
    )
    (window,) = backtest(history, terms)["results"]
    without = without_tables(history, history[:28], history[28:], problem_of(terms, 1))
    assert window["robust"]
    assert without["empirical"] == pytest.approx(window["empirical"])


@pytest.fixture(scope="module", params=[(20, SLOW), (1e6, FRESH), (20, replace(FRESH, pack=6))])
def too_large_for_tables(request):
    """The mean demand, a backtest whose plans cannot run, and that backtest as a file's result."""
    mean, terms = request.param
    found = backtest(daily(drawn(mean)), terms)
    return mean, found, {**found, "train": 28, "test": 28, "products": [found], "errors": []}


def test_a_backtest_runs_the_other_rules_where_tables_do_not_fit(too_large_for_tables):
    mean, found, _ = too_large_for_tables
    assert found["robust"] is found["nominal"] is None
    assert min(found[rule]["earned"] for rule in ("empirical", "weekday", "order")) > 2 * mean
    assert "were not run" in found["warnings"][0]


def test_the_backtest_table_shows_dashes_for_a_rule_that_did_not_run(too_large_for_tables):
    *_, result = too_large_for_tables
    assert backtest_report.as_text(result).splitlines()[3].split() == ["robust", "-", "-", "-"]


def test_the_backtest_csv_lists_only_the_rules_that_ran(too_large_for_tables):
    *_, result = too_large_for_tables
    assert {row["plan"] for row in csv.DictReader(rows.backtests_csv(result).splitlines())} == {
        "empirical",
        "weekday",
        "order",
    }


@pytest.mark.slow
def test_the_backtest_plot_is_drawn_when_some_rules_did_not_run(too_large_for_tables, tmp_path):
    *_, result = too_large_for_tables
    backtest_report.plot(result, tmp_path / "plot.svg")
    assert "order: kept" in (tmp_path / "plot.svg").read_text()
