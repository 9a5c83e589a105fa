"""Warnings keep their kinds inside the application, and are plain strings outside it."""

import pickle

import pytest

from planners.sales import History, Terms, backtest, order_product, plan_product
from planners.sales.notices import DISCONTINUED, Notice

TERMS = Terms(10, 5, perishable=True)


def test_a_notice_keeps_its_kind_on_the_way_from_a_worker():
    notice = pickle.loads(pickle.dumps(Notice("bulk", "A bulk sale.")))
    assert (notice.kind, notice) == ("bulk", "A bulk sale.")


@pytest.mark.parametrize("work", [order_product, plan_product, backtest])
def test_public_functions_return_plain_strings(work):
    terms = Terms(10, 5, perishable=True, pack=2) if work is backtest else TERMS
    result = work(History("rye", [3, 5, 4, 4] * 14 + [90, 4]), terms)
    assert {type(warning) for warning in result["warnings"]} == {str}


def test_an_order_does_not_repeat_the_readers_warning_whatever_its_wording():
    history = History("rye", [9] * 40 + [0] * 30, warnings=(Notice(DISCONTINUED, "Gone?"),))
    assert order_product(history, TERMS)["warnings"] == ["Gone?"]
