import multiprocessing
import os
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planners import ParametricSet, estimate, solve
from planners.nature.interpolation import cell_cache
from planners.sales import (
    History,
    Terms,
    backtest,
    batch,
    plan_product,
    read_sales,
)
from planners.sales.backtesting.windows import summarise
from planners.sales.planning import fitting, warm_start
from prmdp_gym import newsvendor
from tests.conftest import ROOT
from tests.helpers import shared

TERMS, FRESH = Terms(10, 5, holding_cost=1), Terms(10, 5, perishable=True)


def generated(mean, days=84, dispersion=0.3, seed=0):
    rng = np.random.default_rng(seed)
    sales = rng.poisson(rng.gamma(1 / dispersion, mean * dispersion, days))
    return History("tea", sales, dates=np.datetime64("2024-01-01") + np.arange(days))


@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"order_cost": 40},
        {"stockout_cost": 500},
        {"shortage_cost": 50},
        {"lead_time": 1},
        {"perishable": True},
    ],
)
def test_the_chosen_capacity_does_not_bind(extra):
    history = generated(6)
    product = plan_product(history, replace(TERMS, **extra))
    roomy = newsvendor(2 * product["capacity"], product["demand"], **{"stockout_cost": 0} | extra)
    plan = solve(
        roomy,
        ParametricSet(estimate(roomy, history.sales), kind="likelihood"),
        discount=0.99,
        tol=1e-3,
    )
    assert product["order"][0] == plan.policy[0].argmax()
    assert 0 <= plan.values[0] - product["guarantee"][0] + 1e-3 < 1e-2 * max(10, *extra.values(), 0)
    assert product["guarantee"][0] < product["expected"][0]


def test_auto_takes_the_poisson_only_if_more_spread_is_ruled_out():
    def family(sales):
        return plan_product(History("a", np.array(sales)), TERMS)["demand"]

    assert family([9, 10, 11] * 10) == family([0] * 9) == "poisson"
    assert family([10, 10]) == family([4]) == family(generated(6).sales) == "negative-binomial"


def test_over_dispersion_gets_a_warning():
    warnings = plan_product(generated(20), replace(TERMS, demand="poisson"))["warnings"]
    assert "over-dispersed" in warnings[0]


@pytest.mark.parametrize("mean", [np.linspace(5, 25, 84), np.repeat([8, 20], 42)])
def test_a_trend_or_a_level_shift_gets_a_warning(mean):
    warnings = plan_product(generated(mean, dispersion=0.05), TERMS)["warnings"]
    assert "trend or level shift" in warnings[0]


def test_steady_demand_gets_no_warning():
    assert not any(plan_product(generated(8, seed=seed), TERMS)["warnings"] for seed in range(30))


def test_censoring_recovers_the_demand_that_the_sales_hide():
    demand = generated(10, 300)
    seen = History("tea", demand.sales.clip(max=9), demand.sales >= 9)
    assert plan_product(seen, FRESH)["theta"][0] == pytest.approx(demand.sales.mean(), rel=0.08)
    assert seen.sales.mean() < 7.5


def test_a_plan_refuses_a_history_that_always_sold_out():
    with pytest.raises(ValueError, match="cannot be known"):
        plan_product(History("tea", np.full(9, 4), np.ones(9, bool)), FRESH)


@pytest.fixture(scope="module")
def closed_on_sundays():
    """Twelve weeks with busy Saturdays, and the plan by weekday for their open days."""
    week = generated(np.tile([5, 5, 5, 5, 5, 40, 0], 12), dispersion=0.01)
    open_days = np.arange(84) % 7 < 6
    history = History("tea", week.sales[open_days], dates=week.dates[open_days])
    return week, plan_product(history, replace(FRESH, season="weekday"))


def test_a_closed_weekday_is_left_out_of_a_plan(closed_on_sundays):
    _, product = closed_on_sundays
    assert (len(product["weekdays"]), product["next_weekday"]) == (6, "Monday")


def test_each_weekday_gets_its_own_order(closed_on_sundays):
    week, product = closed_on_sundays
    assert product["weekdays"]["Saturday"]["order"] == plan_product(week[5::7], FRESH)["order"]
    assert product["order"][0] < 7


@pytest.mark.slow
@pytest.mark.parametrize("sales", [[0] * 27 + [50], [0, 0, 1] + [0] * 40, [300], [3, 90]])
@pytest.mark.parametrize("terms", [TERMS, FRESH])
def test_sparse_and_short_histories_get_a_cautious_plan(sales, terms):
    product = plan_product(History("a", np.array(sales)), terms)
    assert -1e-2 < product["guarantee_per_period"] <= product["expected_per_period"]


@pytest.fixture(scope="module")
def backtested():
    """A history of 90 days, its backtest, and the plan for the first training window."""
    history = generated(10, 90)
    return history, backtest(history, FRESH, train=30, test=20), plan_product(history[:30], FRESH)


def test_a_backtest_has_one_window_per_test_span(backtested):
    _, result, _ = backtested
    assert result["windows"] == 3


def test_the_robust_rule_promises_the_guarantee_of_its_plan(backtested):
    _, result, plan = backtested
    promised = result["results"][0]["robust"]["promised"]
    assert promised == pytest.approx(plan["guarantee_per_period"], abs=1e-3)


def test_a_backtest_earns_what_its_orders_earn(backtested):
    history, result, plan = backtested
    first = result["results"][0]
    for rule, order in ("robust", plan["order"][0]), ("empirical", np.sort(history.sales[:30])[14]):
        assert first[rule]["earned"] == pytest.approx(
            (10 * history.sales[30:50].clip(max=order) - 5 * order).mean()
        )


def test_a_backtest_does_not_look_ahead(backtested):
    history, result, _ = backtested
    first = result["results"][0]
    changed = backtest(
        replace(history, sales=history.sales * np.repeat([1, 9], [30, 60])),
        FRESH,
        train=30,
        test=20,
    )
    for rule in "robust", "nominal", "empirical":
        assert changed["results"][0][rule]["promised"] == first[rule]["promised"]


def test_steady_sales_of_durable_goods_earn_their_margin():
    result = backtest(History("a", np.full(60, 4)), Terms(10, 5), train=30, test=30)
    assert_allclose([result[rule]["earned"] for rule in ("robust", "nominal", "empirical")], 20)


@pytest.mark.slow
@pytest.mark.parametrize(("file", "every", "share"), [("yaz", 1, 0.7), ("bakery", 5, 0.6)])
def test_the_promise_holds_on_real_sales(file, every, share):
    histories = read_sales(shared(f"data/{file}.csv")).histories[::every]
    result = summarise(
        [window for history in histories for window in backtest(history, FRESH)["results"]]
    )
    assert result["robust"]["kept"] >= 0.9
    assert result["robust"]["promised"] >= share * result["robust"]["earned"]


@pytest.fixture(scope="module")
def serial_batch():
    """Four tasks, of which the third is too large, and their outcomes on one core."""
    tasks = [(generated(mean), TERMS) for mean in (2, 5, 10**6, 9)]
    return tasks, batch.run(plan_product, tasks, jobs=1)


def test_one_failed_product_does_not_lose_the_others(serial_batch):
    _, alone = serial_batch
    assert [isinstance(outcome, str) for outcome in alone] == [False, False, True, False]
    assert "limit of 5,000" in alone[2]


@pytest.mark.slow
def test_two_cores_give_the_same_results_as_one(serial_batch):
    tasks, alone = serial_batch
    assert batch.run(plan_product, tasks, jobs=2) == alone


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_as_one_core(serial_batch):
    from distributed import LocalCluster

    tasks, alone = serial_batch
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert batch.run(plan_product, tasks, scheduler=cluster.scheduler_address) == alone


def test_a_plan_does_not_depend_on_the_products_before_it(monkeypatch):
    tasks = [(generated(mean, seed=mean), Terms(10 + mean, 5, 1)) for mean in (3, 4, 5, 40, 45)]
    in_order = [plan_product(*task) for task in tasks]
    monkeypatch.setattr(cell_cache, "_KEPT_BYTES", 100_000)
    monkeypatch.setattr(cell_cache, "cached", cell_cache._Cache())
    assert [plan_product(*task) for task in reversed(tasks)] == in_order[::-1]
    assert cell_cache.cached._bytes < 200_000


@pytest.mark.parametrize("demand", ["poisson", "negative-binomial"])
@pytest.mark.parametrize("extra", [{}, {"shortage_cost": 5}, {"order_cost": 20}, {"lead_time": 1}])
def test_the_guess_leaves_one_sweep_and_a_wrong_one_changes_no_result(demand, extra, monkeypatch):
    history, terms = generated(4), replace(TERMS, demand=demand, **extra)
    guided = fitting.fit(history, terms).plan
    monkeypatch.setattr(warm_start, "rough_values", lambda region, start, *_: -9.0 * start**2)
    misled = fitting.fit(history, terms).plan
    assert guided.iterations == 1 < misled.iterations
    assert np.array_equal(guided.policy, misled.policy)
    assert np.abs(guided.values - misled.values).max() <= guided.error_bound + misled.error_bound


def dying(history, terms, threads):
    if multiprocessing.parent_process() and history.name == "fatal":
        os._exit(1)
    return {"name": history.name}


@pytest.mark.slow
def test_a_worker_that_dies_does_not_lose_what_was_done():
    tasks = [(History(name, np.ones(3, int)), TERMS) for name in ("first", "fatal")]
    done, lost = batch.run(dying, tasks, jobs=2)
    assert done == {"name": "first"}
    assert "worker process died" in lost


def lingering(history, terms, threads):
    if multiprocessing.parent_process():
        print("working", flush=True)
        time.sleep(120)
    return {}


@pytest.mark.slow
def test_workers_end_when_their_parent_is_killed():
    code = f"from {__name__} import *; batch.run(lingering, [(None, None)] * 2, jobs=2)"
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, cwd=ROOT) as parent:
        assert parent.stdout.readline().strip() == b"working"
        parent.kill()
        parent.communicate(timeout=60)  # the pipe stays open for as long as a worker holds it


@pytest.mark.parametrize("perishable", [False, True])
def test_less_caution_trades_guarantee_for_expected_profit(perishable):
    history = History("rye", [13, 2, 9, 21, 6, 11, 4, 17])
    plans = [
        plan_product(history, Terms(10, 5, holding_cost=1, perishable=perishable, caution=caution))
        for caution in (0, 0.5, 1)
    ]
    for name, sign in ("order", -1), ("expected", -1), ("guarantee", 1):
        assert (sign * np.diff([plan[name][0] for plan in plans]) > 0).all(), name
    assert [plan["warnings"] for plan in plans] == [[]] * 3
