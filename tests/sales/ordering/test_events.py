"""Declared promotions and holidays, on generated sales."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from planners.sales import History, Terms, order_product, plan_product
from tests.sales.ordering.histories import MONDAY, daily, drawn

FRESH = Terms(10, 5, perishable=True)
PAST = [(start, start + 4) for start in (10, 40, 70, 100)]


def spans(*days, name="sale"):
    return [(name, MONDAY + first, MONDAY + last) for first, last in days]


def promoted(mean=40, effect=3, past=PAST, **more):
    factors = np.ones(112)
    for first, last in past:
        factors[first : last + 1] = effect
    return daily(drawn(mean, 112, 0.02, factors), **more)


def ordered(history, terms, *days):
    return order_product(history, replace(terms, events=spans(*days)))


@pytest.mark.parametrize("effect", [0, 0.5, 3])
def test_an_effect_is_applied_to_the_coming_days_of_its_event_only(effect):
    forecast = ordered(promoted(effect=effect), FRESH, *PAST, (114, 115))["forecast"]
    assert forecast[:5] == pytest.approx(40 * np.array([1, 1, effect, effect, 1]), rel=0.12, abs=1)


def test_sales_during_events_do_not_change_the_base_level():
    low, high = (np.array(promoted().sales) for _ in range(2))
    high[100:105] *= 5
    first, second = (ordered(daily(sales), FRESH, *PAST)["demand"] for sales in (low, high))
    assert first == second


def test_an_effect_seen_once_in_small_counts_is_shrunk_toward_none():
    sales = np.ones(56, int)
    sales[30] = 4
    (event,) = ordered(daily(sales), FRESH, (30, 30), (56, 56))["demand"]["events"]
    assert event["multiplier"] == pytest.approx(4 ** (1 / (1 + 1 / 4)), rel=0.02)


def test_simultaneous_events_are_told_apart():
    factors = np.ones(112)
    factors[20:40] *= 2
    factors[30:50] *= 3
    events = spans((20, 39), (112, 112)) + spans((30, 49), (113, 113), name="fair")
    found = order_product(daily(drawn(40, 112, 0.01, factors)), replace(FRESH, events=events))
    assert found["forecast"][:2] == pytest.approx([80, 120], rel=0.12)


def test_sold_out_event_days_raise_the_effect():
    sales = np.minimum(promoted().sales, 100)
    plain, censored = (
        ordered(daily(sales, sold_out=flags), FRESH, *PAST, (112, 112))["forecast"][0]
        for flags in (None, sales == 100)
    )
    assert censored > 1.1 * plain


def test_a_declared_closure_is_not_taken_for_the_end_of_a_product():
    found = ordered(promoted(effect=0, past=[(88, 111)]), FRESH, (88, 111))
    assert found["order"] == pytest.approx(40, rel=0.15)


def test_a_closure_that_leaves_only_two_days_does_not_lower_the_level():
    found = ordered(daily([40, 40] + [0] * 26), FRESH, (2, 27), (29, 29))
    assert found["forecast"][:2] == pytest.approx([40, 0], abs=0.1)


@pytest.mark.parametrize(
    ("mean", "terms", "method"),
    [
        (40, replace(FRESH, lead_time=3), "exact"),
        (2, Terms(10, 5, 0.5, on_hand=3), "exact"),
        (40, Terms(10, 5, 0.5, lead_time=3, on_hand=50, on_order=[0, 40, 40]), "simulated"),
        (40, Terms(10, 5, lead_time=3, shelf_life=2, on_order=[40, 40, 40]), "simulated"),
    ],
)
def test_an_order_provides_for_an_event_on_its_day_of_arrival(mean, terms, method):
    history, arrival = promoted(mean), 112 + terms.lead_time
    plain = ordered(history, terms, *PAST)
    found = ordered(history, terms, *PAST, (arrival, arrival + 4))
    assert found["method"] == method
    assert found["order"] > plain["order"] + 1.2 * mean
    assert found["fill_rate"] > plain["fill_rate"] - 0.08


@pytest.mark.parametrize("past", [PAST, [(0, 49), (52, 111)]])
def test_the_guarantee_is_the_worst_corner_with_the_effect_as_given(past):
    found = ordered(promoted(past=past), replace(FRESH, horizon=1), *past, (112, 112))
    demand, order, counts = found["demand"], found["order"], np.arange(2000)
    factor = demand["factors"][0] * demand["events"][0]["multiplier"]
    profits = [
        stats.nbinom.pmf(counts, 1 / wide, 1 / (1 + wide * level * factor))
        @ (10 * np.minimum(counts, order) - 5 * order)
        for low, high, _, wide in demand["region"]
        for level in (low, high)
    ]
    assert found["guarantee"] == pytest.approx(min(profits))
    assert any("effect as given" in line for line in found["assumptions"])


def test_an_event_with_no_past_is_warned_of_and_lowers_only_the_floor():
    history = daily(drawn(40))
    plain, found = order_product(history, FRESH), ordered(history, FRESH, (84, 111))
    assert "no past days of 'sale'" in found["warnings"][0]
    assert found["order"] == plain["order"]
    assert found["floor"] < 0.8 * plain["floor"]


def test_a_history_that_is_all_one_event_is_warned_of():
    history = daily(drawn(40))
    found = ordered(history, FRESH, (0, 90))
    assert found["order"] == order_product(history, FRESH)["order"]
    assert "cannot be told from" in found["warnings"][0]


def test_a_history_that_is_all_one_event_keeps_its_zeros_and_warns_of_another():
    history, events = daily(drawn(1)), spans((0, 200)) + spans((90, 90), name="fair")
    found = order_product(history, replace(FRESH, events=events))
    assert found["forecast"] == pytest.approx(order_product(history, FRESH)["forecast"])
    assert "fell in 'sale'" in found["warnings"][0]
    assert "no past days of 'fair'" in found["warnings"][1]


def test_two_ordinary_days_are_enough_to_learn_from():
    past = (0, 49), (52, 111)
    found = ordered(promoted(past=past), FRESH, *past, (113, 113))
    assert found["forecast"][:3] == pytest.approx([40, 120, 40], rel=0.2)
    assert not found["warnings"]


@pytest.mark.parametrize("terms", [FRESH, Terms(10, 5, 0.5, shelf_life=2)])
def test_a_product_that_sells_only_during_an_event_is_ordered_only_for_it(terms):
    sales = drawn(40, 28, 0.02) * (np.arange(28) % 7 >= 4)
    markets = [(day, day + 2) for day in range(4, 28, 7)]
    assert ordered(daily(sales), terms, *markets, (32, 34))["order"] <= 1
    assert ordered(daily(sales), terms, *markets, (28, 30))["order"] >= 30


def test_the_zeros_before_a_promoted_launch_are_not_its_ordinary_level():
    sales = np.append(np.zeros(28, int), drawn(40, 14))
    found = ordered(daily(sales), FRESH, (28, 41))
    assert found["order"] == order_product(daily(sales), FRESH)["order"]
    assert "cannot be told from" in found["warnings"][-1]


def test_an_event_counts_for_its_share_of_a_week():
    sales = np.full(30, 700)
    sales[[10, 20]] = 1400
    history = History("tea", sales, dates=MONDAY + 7 * np.arange(30))
    forecast = ordered(history, FRESH, (70, 76), (140, 146), (212, 213))["forecast"]
    assert forecast[:2] == pytest.approx([900, 700], rel=0.01)


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        (MONDAY + 14 * np.arange(30), "to last 14 days, and to start on its date"),
        (np.datetime64("2024-01") + np.arange(30), "to start with the calendar month of its date"),
    ],
)
def test_the_days_that_a_long_period_covers_are_stated(dates, words):
    history = History("tea", np.full(30, 70), dates=dates.astype("datetime64[D]"))
    assert any(words in each for each in ordered(history, FRESH, (70, 76))["assumptions"])


def test_a_spike_on_the_same_date_each_year_points_to_the_calendar():
    sales = drawn(20, 800)
    sales[[44, 410, 775]] = 150  # 14 February
    assert "2026-02-14). To order" in order_product(daily(sales), FRESH)["warnings"][-1]
    assert not ordered(daily(sales), FRESH, (44, 44), (410, 410), (775, 775))["warnings"]


@pytest.mark.parametrize("seed", range(5))
def test_erratic_sales_have_no_yearly_spike(seed):
    found = order_product(daily(drawn(20, 800, 3, seed=seed)), FRESH)
    assert not any("--calendar" in warning for warning in found["warnings"])


@pytest.mark.parametrize("event", ["sale", ("sale", "soon", "later"), *spans((3, 2))])
def test_a_bad_event_is_refused(event):
    with pytest.raises(ValueError, match="event"):
        Terms(10, 5, events=[event])


def test_events_need_dates():
    with pytest.raises(ValueError, match="needs sales with dates"):
        ordered(History("tea", drawn(5)), FRESH, (1, 2))


def test_a_standing_plan_refuses_events():
    with pytest.raises(ValueError, match="does not support events"):
        plan_product(daily(drawn(5)), replace(FRESH, events=spans((1, 2))))
