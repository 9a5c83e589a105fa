"""Each refusal of a model as too large names the way on."""

import math

import pytest

import planners
from planners import Estimate, ParametricSet, baselines, solve
from prmdp_gym import Inventory, ParametricMDP, Poisson, checks, newsvendor

SEARCH = r"prmdp_gym\.Inventory.*planners\.search"
FIT = Estimate(2.0, 10)


@pytest.mark.parametrize(
    "options",
    [
        {"capacity": 10**7},
        {"capacity": 10**12, "demand": [0.5, 0.5], "perishable": True},
        {"capacity": 1000, "lead_time": 3},
        {"lead_time": 31},
        {"backlog": 10**9},
        {"backlog": math.inf},
        {"capacity": 10**6, "max_order": 50, "shelf_life": 366},
        {"capacity": 10**4, "demand": [0.001] * 1000},
    ],
)
def test_a_large_newsvendor_points_to_an_inventory(options):
    with pytest.raises(ValueError, match=SEARCH):
        newsvendor(**options)


def test_a_large_step_function_points_to_tables_and_to_an_inventory():
    with pytest.raises(ValueError, match=f"the tables themselves.*{SEARCH}"):
        ParametricMDP.from_step(max, Poisson(), states=range(10**12), actions=[0], max_outcome=1)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"horizon": 10**12}, f"shorten the horizon.*{SEARCH}"),
        ({"method": "cs", "grid": 10**12}, f"lower grid=.*{SEARCH}"),
    ],
)
def test_a_large_solve_names_the_option_to_lower(options, remedy):
    with pytest.raises(ValueError, match=remedy):
        solve(newsvendor(3, "poisson"), ParametricSet(FIT), discount=0.9, **options)


def test_a_model_that_is_built_but_cannot_be_solved_points_on(monkeypatch):
    mdp = newsvendor(1000, "poisson")
    monkeypatch.setattr(checks, "_memory_in_reach", lambda: 10**8)
    with pytest.raises(ValueError, match=f"too large.*{SEARCH}"):
        solve(mdp, FIT, discount=0.9)
    with pytest.raises(ValueError, match=r"too large.*to_quantecon"):
        mdp.transitions()


@pytest.mark.parametrize(
    "call",
    [
        lambda shop: solve(shop, FIT, discount=0.9),
        lambda shop: planners.evaluate(shop, [0], discount=0.9),
        lambda shop: planners.worst_case(shop, [0], ParametricSet(FIT), discount=0.9),
        lambda shop: planners.frontier(shop, ParametricSet(FIT), discount=0.9),
        lambda shop: baselines.best_base_stock(shop, 2.0, discount=0.9),
        lambda shop: baselines.contest(shop, 2.0, discount=0.9),
    ],
)
def test_what_needs_tables_tells_what_an_inventory_takes(call):
    with pytest.raises(ValueError, match=r"planners\.search.*planners\.rollout.*newsvendor"):
        call(Inventory())


@pytest.mark.slow
@pytest.mark.parametrize("option", ["--lead-time 20", "--lead-time 45", "--capacity 9000"])
def test_plan_points_to_prmdp_order_and_a_backtest_goes_on_without_tables(prmdp, option):
    terms = f"sales.csv --price 2 --cost 1 --column bread {option}"
    assert "plans were not run" in prmdp(f"backtest {terms}")[1]
    _, error = prmdp(f"plan {terms}", code=2)
    assert "`prmdp order`" in error
    assert "planners.search" not in error
