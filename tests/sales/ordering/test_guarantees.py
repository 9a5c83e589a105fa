"""Exact orders, against sums over scipy's probabilities and against `planners.solve`."""

import numpy as np
import pytest
from scipy import stats

import planners
from planners.sales import History, Terms, order_product
from planners.sales.demand.calendar import calendar_of
from planners.sales.demand.fitting import fit_demand
from planners.sales.ordering import stocked
from planners.sales.ordering.problem import problem_of
from prmdp_gym import newsvendor
from tests.sales.ordering.histories import daily, drawn

COUNTS = np.arange(1500)


def pmf(mean, dispersion):
    return stats.nbinom.pmf(COUNTS, 1 / dispersion, 1 / (1 + mean * dispersion))


def members(found, points=4):
    """Levels and dispersions all through the region's rectangles."""
    return [
        (level, dispersion)
        for low, high, narrow, wide in found["demand"]["region"]
        for level in np.linspace(low, high, points)
        for dispersion in np.linspace(narrow, wide, points)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("mean", [2, 40])
@pytest.mark.parametrize(
    "costs",
    [
        {},
        {"shortage_cost": 30, "salvage": 1},
        {"stockout_cost": 20, "holding_cost": 1, "order_cost": 2},
    ],
)
def test_one_period_orders_and_guarantees_match_brute_force(mean, costs):
    sales = drawn(mean, 56, 0.15, week=(2, 1, 1, 1, 1, 1, 1))
    sales[[7, 18, 23, 35]] = 0
    terms = Terms(10, 5, perishable=True, caution=1, horizon=1, **costs)
    found, orders = order_product(daily(sales), terms), np.arange(250)[:, None]
    model, sold = found["demand"], np.minimum(orders, COUNTS)
    profit = 10 * sold - 5 * orders + (terms.salvage - terms.holding_cost) * (orders - sold)
    profit -= terms.shortage_cost * (COUNTS - sold) + terms.stockout_cost * (sold == orders)
    profit -= terms.order_cost * (orders > 0)

    def value(level, dispersion):
        off = model["days_off"][0]
        return (1 - off) * profit @ pmf(level * model["factors"][0], dispersion) + off * profit[
            :, 0
        ]

    worst = np.min([value(*member) for member in members(found)], axis=0)
    slack = 0.03 * terms.stockout_cost + 1e-6
    assert worst.max() - slack <= found["guarantee"] <= worst[found["order"]] + 1e-6
    assert found["expected"] == pytest.approx(
        value(model["level"], model["dispersion"])[found["order"]]
    )


@pytest.mark.parametrize(
    ("mean", "options"),
    [
        (6, {"perishable": True}),
        (3, {}),
        (1.5, {"order_cost": 4, "stockout_cost": 2}),
        (0.8, {"lead_time": 1, "shortage_cost": 2}),
        (0.15, {"lead_time": 2, "capacity": 4}),
    ],
)
def test_exact_orders_agree_with_solve(mean, options):
    terms = Terms(10, 5, holding_cost=0.3, discount=0.999999, caution=0, **options)
    found = order_product(History("a", drawn(mean, 120)), terms)
    assert found["method"] == "exact"
    fit = planners.Estimate([found["demand"]["level"], found["demand"]["dispersion"]], 100)
    options = {"stockout_cost": 0, "capacity": 25, "holding_cost": 0.3, **options}
    mdp = newsvendor(demand="negative-binomial", allow_overflow=False, **options)
    plan = planners.solve(mdp, fit, discount=1, horizon=28, terminal_values=5.0 * mdp.position)
    assert found["expected"] == pytest.approx(plan.values.ravel()[0] / 28, rel=2e-3)
    assert found["order"] == plan.policy.reshape(-1, mdp.n_actions)[0].argmax()


@pytest.mark.parametrize(
    "options",
    [{}, {"order_cost": 6, "stockout_cost": 3, "pack": 3}, {"lead_time": 1, "shortage_cost": 8}],
)
def test_a_stocked_guarantee_is_just_below_the_worst_member(options):
    history = History("a", drawn(1, 120, 0.3))
    terms = Terms(10, 5, holding_cost=0.3, on_hand=1, horizon=2, **options)
    found = order_product(history, terms)
    demand, _ = fit_demand(history, calendar_of(history), terms)
    policy = stocked.plan(problem_of(terms, 1), demand)
    profits = policy.profits(np.indices((80, 80)).reshape(2, -1).T.astype(float)).reshape(80, 80)
    chances = np.array([pmf(*member)[:80] for member in members(found)])
    # Nature may choose again after the first day's demand.
    worst = (chances @ (profits @ chances.T).min(axis=1)).min()
    assert worst - 0.15 <= found["guarantee"] <= worst + 1e-6


@pytest.mark.slow
def test_the_floor_is_kept_about_19_times_in_20_when_the_level_wanders():
    rng, kept = np.random.default_rng(0), []
    for _ in range(150):
        sales = rng.poisson(
            30 * np.exp(rng.normal(0, 0.02, 140).cumsum()) * rng.gamma(10, 0.1, 140)
        )
        found = order_product(History("a", sales[:112]), Terms(10, 5, perishable=True))
        earned = (10 * np.minimum(sales[112:], found["order"]) - 5 * found["order"]).mean()
        kept.append(earned >= found["floor"])
    assert 0.91 <= np.mean(kept) < 1
