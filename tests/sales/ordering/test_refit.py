"""Backtests that fit the rules again within a window."""

from dataclasses import replace

import numpy as np
import pytest

from planners.sales import Terms, backtest, order_product
from tests.sales.ordering.histories import daily, drawn

RULES = "empirical", "weekday", "order"


@pytest.mark.parametrize(
    ("mean", "terms"),
    [
        (20, Terms(10, 5, perishable=True, lead_time=2, pack=2.5)),
        (1, Terms(10, 5, 0.2, lead_time=2, order_cost=1)),
        (20, Terms(10, 5, 0.1, lead_time=3, review_period=2)),
        (20, Terms(10, 5, shelf_life=3, lead_time=1, salvage=1, shortage_cost=2)),
    ],
)
def test_a_refit_that_never_comes_earns_what_the_frozen_rules_do(mean, terms):
    history = daily(drawn(mean, 56))
    frozen, refitted = (backtest(history, terms, plans=False, refit=n) for n in (None, 28))
    for rule in RULES:
        assert refitted[rule] == pytest.approx(frozen[rule])


def test_a_daily_refit_earns_what_running_order_each_day_does():
    history, terms = daily(drawn(20, 35)), Terms(10, 5, 0.1, lead_time=2)
    stock, due, total = 0, 0, 0
    for day in range(28, 35):
        today = replace(terms, on_hand=stock, on_order=[0, due], horizon=7)
        order = order_product(history[day - 28 : day], today)["order"]
        sold = min(stock, history.sales[day])
        total += 10 * sold - 5 * order - 0.1 * (stock - sold)
        stock, due = stock - sold + due, order
    found = backtest(history, terms, test=7, plans=False, refit=1)
    assert found["order"]["earned"] == pytest.approx((total + 5 * (stock + due)) / 7)


def test_refitted_rules_follow_a_rise():
    history, terms = daily(np.repeat([10, 40], [14, 28])), Terms(10, 5, perishable=True)
    frozen, refitted = (backtest(history, terms, train=14, refit=n) for n in (None, 7))
    for rule in RULES:
        assert refitted[rule]["earned"] > 2 * frozen[rule]["earned"]
    assert refitted["robust"] == frozen["robust"]


def test_a_refit_waits_for_the_next_review():
    history, terms = daily(drawn(20, 42)), Terms(10, 5, 0.1, review_period=7)
    daily_fit, weekly_fit = (backtest(history, terms, test=14, refit=n) for n in (1, 7))
    assert daily_fit == weekly_fit
