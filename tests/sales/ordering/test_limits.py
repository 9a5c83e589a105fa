"""Orders and plans at the corners of the stated limits."""

from dataclasses import replace

import pytest

from planners.sales import Terms, order_product, plan_product
from planners.sales.planning import fitting
from tests.sales.ordering.histories import daily, drawn


def test_the_longest_lead_time_orders_about_one_review_period_of_a_large_demand():
    history = daily(drawn(3000, dispersion=1e-4))
    found = order_product(history, Terms(3, 1, lead_time=90, review_period=7))
    assert found["order"] == pytest.approx(7 * 3000, rel=0.2)


@pytest.mark.parametrize(
    ("work", "profit"), [(order_product, "expected"), (plan_product, "expected_per_period")]
)
def test_the_highest_price_holds_per_unit_whatever_the_lot(work, profit):
    history = replace(daily(drawn(5)), unit=1000)
    cheap, dear = (work(history, Terms(price, price / 2, perishable=True)) for price in (1, 1e15))
    assert dear["order"] == cheap["order"]
    assert dear[profit] == pytest.approx(1e15 * cheap[profit])


def test_a_plan_too_large_for_its_lead_time_is_refused_before_anything_is_solved(monkeypatch):
    monkeypatch.setattr(fitting, "plan_for", lambda *_: pytest.fail("a plan was solved"))
    with pytest.raises(ValueError, match="too large"):
        plan_product(daily(drawn(50)), Terms(3, 1, order_cost=5, lead_time=30))


def test_a_pack_too_fine_to_count_the_order_in_is_refused():
    with pytest.raises(ValueError, match="a pack of 1e-09 is too fine"):
        order_product(daily(drawn(3000)), Terms(3, 1, pack=1e-9))
