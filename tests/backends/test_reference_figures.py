"""Each backend against figures computed outside the project. These need no file, and never skip."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planners import DivergenceSet, Estimate, IntervalSet, ParametricSet, solve
from prmdp_gym import TabularMDP, newsvendor

# By brute force on dense tables, with SciPy, HiGHS and Clarabel. The sets are at alpha 0.05.
# In this shop min-max and max-min differ, so "exact" cannot pass with the answer of "pbs".
SHOP = newsvendor(7, "poisson", price=10, cost=5, holding_cost=10, stockout_cost=10)
FIT = Estimate(
    [
        [1.8, 0.9, 3.4, 1.4, 4.5, 3.0, 3.5, 6.2],
        [5.6, 6.0, 4.6, 5.2, 1.1, 5.8, 2.6, 2.3],
        [4.1, 6.6, 2.8, 5.0, 3.5, 6.1, 5.7, 4.9],
        [3.3, 4.0, 2.7, 6.1, 1.8, 4.1, 2.2, 2.6],
        [2.9, 1.5, 2.2, 2.1, 1.2, 2.8, 4.0, 3.5],
        [5.5, 2.2, 5.8, 2.5, 1.2, 3.5, 3.2, 6.0],
        [4.4, 7.2, 3.3, 2.8, 5.3, 2.9, 5.6, 5.5],
        [3.3, 3.8, 5.3, 6.9, 4.0, 2.3, 2.1, 2.7],
    ],
    n=10,
)
NOMINAL = [10.229318, 16.311597, 19.625537, 28.240548, 17.511426, 36.824063, 47.491439, 35.582917]
MIN_MAX = [-11.966427, -1.665546, 4.374092, -0.340785, -31.110738, 0.824685, 0.96347, -9.293148]
MAX_MIN = [-11.9918, -1.7377, 4.3579, -0.3563, -31.1181, 0.8127, 0.9528, -9.303]
GRID_OF_5 = [-7.514588, 0.980751, 6.960427, 4.265457, -4.606744, 18.149106, 10.316741, 1.41756]
CHI_SQUARED = [-10.74623, -1.4503, 5.83735, 1.548, -18.25225, 7.73682, 9.6619, -2.02081]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "ambiguity", "values", "tolerance"),
    [
        ("nominal", FIT, NOMINAL, 1e-5),
        ("pbs", ParametricSet(FIT), MIN_MAX, 1e-5),
        ("exact", ParametricSet(FIT), MAX_MIN, 1e-3),
        ("lp", ParametricSet(FIT), GRID_OF_5, 1e-5),
        ("cs", ParametricSet(FIT), GRID_OF_5, 1e-5),
        ("nbs", DivergenceSet(FIT), CHI_SQUARED, 1e-4),
        ("qp", DivergenceSet(FIT), CHI_SQUARED, 1e-4),
    ],
)
def test_values_match_brute_force(method, ambiguity, values, tolerance):
    plan = solve(SHOP, ambiguity, discount=0.5, method=method, grid=5)
    assert (plan.method, plan.converged) == (method, True)
    assert_allclose(plan.values, values, atol=tolerance, rtol=0)


def test_pbs_matches_the_code_of_the_papers_authors():
    """From github.com/benb4747/PRMDP, with its shift of the rewards removed."""
    successes = np.array([[19, 28, 26, 22], [20, 22, 24, 22], [20, 28, 25, 22], [22, 19, 22, 27]])
    ambiguity = ParametricSet(Estimate(successes / 30, n=10))
    plan = solve(newsvendor(3, "binomial"), ambiguity, discount=0.5, method="pbs")
    assert_allclose(plan.values, [8.1234767, 12.8217164, 21.3876527, 20.7650546], atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    ("rectangularity", "values"),
    [
        ("s", [47.97593523, 82.97593523, 96.31151906]),
        ("sa", [40.70322266, 75.70322266, 90.74561145]),
    ],
)
def test_nbs_matches_craam_on_l1_sets(rectangularity, values):
    """From CRAAM2, github.com/marekpetrik/craam2, at stocks of 0, 7 and 14."""
    ball = DivergenceSet(
        Estimate(0.5, 1), divergence="l1", radius=0.2, rectangularity=rectangularity
    )
    plan = solve(newsvendor(14, "binomial"), ball, discount=0.5, method="nbs")
    assert_allclose(plan.values[[0, 7, 14]], values, atol=1e-5, rtol=0)


def test_intervals_match_storm():
    """From stormpy 2.0.0."""
    lower = [
        [[0.3354, 0.001, 0.5349, 0.021], [0.1808, 0.4273, 0.0686, 0.196]],
        [[0.136, 0.0166, 0.1826, 0.4536], [0.0216, 0.2666, 0.1516, 0.3575]],
        [[0.0737, 0.3128, 0.0419, 0.3395], [0.1459, 0.0523, 0.3647, 0.1347]],
        [[0.0607, 0.4268, 0.1665, 0.0889], [0.252, 0.3241, 0.1479, 0.001]],
    ]
    upper = [
        [[0.3929, 0.1093, 0.6518, 0.124], [0.2237, 0.5345, 0.1767, 0.3507]],
        [[0.1818, 0.182, 0.2925, 0.6311], [0.1071, 0.3013, 0.2957, 0.5436]],
        [[0.1454, 0.4632, 0.1372, 0.4761], [0.2129, 0.2261, 0.522, 0.1845]],
        [[0.2094, 0.4792, 0.2962, 0.2198], [0.3874, 0.4051, 0.3041, 0.0977]],
    ]
    rewards = [[3.443, 4.303], [9.661, 5.622], [2.589, 2.417], [8.881, 2.259]]
    values = [65.78474201, 70.42213095, 64.40013756, 69.82253784]
    box = IntervalSet(lower, upper)
    plan = solve(TabularMDP(box.centre, rewards), box, discount=0.9)
    assert_allclose(plan.values, values, atol=1e-5, rtol=0)
    assert_allclose(plan.guarantee, values, atol=1e-5, rtol=0)
