from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planners.sales import Terms, order_product, read_sales
from planners.sales.demand.calendar import calendar_of
from planners.sales.demand.fitting import fit_demand
from tests.sales.ordering.histories import MONDAY, daily, drawn

FRESH = Terms(10, 5, perishable=True)


def spells(*levels_and_days):
    levels, days = zip(*levels_and_days, strict=True)
    return np.random.default_rng(0).poisson(np.repeat(levels, days))


def ordered(sales):
    found = order_product(daily(sales), FRESH)
    return found, " ".join(found["warnings"])


def fitted(sales):
    history = daily(sales)
    return fit_demand(history, calendar_of(history), FRESH)


@pytest.mark.parametrize("days", [7, 14, 28])
@pytest.mark.parametrize(("old", "new"), [(200, 10), (200, 50), (20, 100), (100, 200)])
def test_a_clear_change_of_level_is_followed_and_named(old, new, days):
    found, said = ordered(spells((old, 100), (new, days)))
    assert np.mean(found["forecast"]) == pytest.approx(new, abs=3 * np.sqrt(new / days))
    assert "From 2024-04-10" in said
    assert found["floor"] < 5 * min(old, new)  # the most that the lower level could earn


def test_the_later_of_two_changes_is_followed():
    found, _ = ordered(spells((400, 80), (60, 20), (15, 10)))
    assert np.mean(found["forecast"]) == pytest.approx(15, rel=0.2)


def test_the_weekly_pattern_outlives_a_change_of_level():
    week = np.array([1, 1, 1, 1, 1, 2, 2])
    found, _ = ordered(np.outer([200] * 14 + [40], week).ravel())
    assert_allclose(found["forecast"][:7], 40 * week, rtol=0.05)


def test_a_fall_of_a_few_days_is_named_and_lowers_the_floor():
    found, said = ordered(spells((200, 100), (10, 4)))
    assert "too soon" in said
    assert found["floor"] < 0 < found["expected"]


def test_a_holiday_that_is_over_is_no_change():
    assert fitted(spells((20, 100), (100, 7), (20, 3)))[1].change is None


@pytest.mark.parametrize(("mean", "dispersion"), [(0.2, 0.5), (1, 3), (5, 1), (50, 0.05)])
def test_steady_sales_have_no_change_no_gap_and_no_closed_weekday(mean, dispersion):
    for seed in range(25):
        demand, found = fitted(drawn(mean, 180, dispersion, seed=seed))
        assert (found.change, found.gaps) == (None, [])
        assert demand.means(np.arange(7)).min() > mean / 10


@pytest.mark.parametrize("weeks", [2, 4, 26])
@pytest.mark.parametrize("week", [[0, 0, 0, 0, 0, 100, 0], [0, 0, 0, 0, 100, 100, 0]])
def test_a_product_may_sell_on_few_weekdays(week, weeks):
    found, _ = ordered(np.tile(week, weeks + 1)[:-2])  # today is Saturday
    assert_allclose(found["forecast"][:7], np.roll(week, 2), atol=0.5)
    assert 85 <= found["order"] <= 100


def test_a_weekday_that_seldom_sold_is_not_closed_by_a_run_of_zeros():
    sales = np.tile([[2, 0, 3, 0, 1, 2, 0], [0, 2, 1, 3, 0, 2, 0]], (12, 1))
    sales[[4, 6, 12], 6] = 2
    assert fitted(sales.ravel())[0].means(np.arange(7))[6] > 0.1


@pytest.mark.parametrize("days", [3, 7, 14])
def test_a_gap_is_left_out_and_named(days):
    found, said = ordered(spells((20, 50), (0, 40), (20, days)))
    assert np.mean(found["forecast"]) == pytest.approx(20, rel=0.15)
    assert found["order"] >= 15
    assert "from 2024-02-20 to 2024-03-30" in said


def test_a_stray_sale_does_not_bring_a_product_back():
    found, _ = ordered(np.concatenate([drawn(20, 50), np.zeros(40, int), [1, 0, 0]]))
    assert found["order"] == 0


def test_one_large_first_sale_is_a_launch_that_promises_nothing():
    found, said = ordered(np.append(np.zeros(100, int), 30))
    assert np.mean(found["forecast"]) == pytest.approx(30, rel=0.1)
    assert "launched late" in said
    assert found["floor"] <= 0


@pytest.mark.parametrize(("silence", "ended"), [(60, True), (12, False)])
def test_figures_that_end_early_get_no_repeated_or_conflicting_warning(tmp_path, silence, ended):
    rows = [f"{MONDAY + day},9,{12 if day < 56 else ''}" for day in range(56 + silence)]
    path = tmp_path / "sales.csv"
    path.write_text("\n".join(["date,rye,plum", *rows]))
    history = read_sales(path, ["plum"]).histories[0]
    found = order_product(history, replace(FRESH, cost=2))
    said = " ".join(found["warnings"])
    assert said.count("discontinued") == 1
    assert (found["order"] == 0) == ended
    assert ("still forecast" in said) != ended


@pytest.mark.parametrize(
    ("sales", "stopped"),
    [([18, 28, 9, 13, 15, 24, 18, 18], True), ([1, 2, 1, 4, 1, 1, 3, 1], False)],
)
def test_four_empty_months_end_steady_sales_but_not_slow_ones(sales, stopped):
    months = np.arange("2025-01", "2026-01", dtype="datetime64[M]").astype("datetime64[D]")
    found = order_product(replace(daily(sales + [0] * 4), dates=months), FRESH)
    assert (found["order"] == 0 and "stopped selling" in " ".join(found["warnings"])) == stopped
