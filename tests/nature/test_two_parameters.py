"""The steps from a negative binomial sample to a searched region, each against plain code."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import polynomial
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from planners import Estimate, ParametricSet, estimate, solve
from planners.kernels import jit, surfaces
from planners.kernels.curves import NODES
from planners.nature.interpolation import cell_cache, covering
from planners.nature.interpolation.chebyshev import InterpolationError
from prmdp_gym import Family, NegativeBinomial, newsvendor
from prmdp_gym.families.rectangles import Rectangle
from tests import brute
from tests.helpers import seeds

FAMILY, SMALLEST = NegativeBinomial(), newsvendor(1, "negative-binomial")


def drawn(rng, n):
    return FAMILY.sample(np.tile(10 ** rng.uniform([0, -0.7], [3, 0.5]), (n, 1)), rng)


def log_likelihood(theta, sales, sold_out):
    size = 1 / theta[1]
    law = stats.nbinom(size, size / (size + theta[0]))
    return np.where(sold_out, law.logsf(sales - 1), law.logpmf(sales)).sum()


@pytest.mark.slow
@given(seeds)
def test_the_estimate_solves_the_score_equation_pooled_and_per_pair(seed):
    sales = drawn(np.random.default_rng(seed), 300)

    def score(size):
        rise = special.digamma(sales + size) - special.digamma(size)
        return rise.mean() - np.log1p(sales.mean() / size)

    spread = sales.var() > sales.mean()
    right = sales.mean(), 1 / optimize.brentq(score, 1e-3, 1e5, xtol=1e-12) if spread else 0
    assert_allclose(estimate(SMALLEST, sales).theta, right, rtol=1e-5, atol=1e-6)
    each = estimate(newsvendor(2, FAMILY), np.tile(sales, (3, 3, 1))).theta
    assert_allclose(each, np.tile(right, (3, 3, 1)), rtol=1e-5, atol=1e-6)


@pytest.mark.slow
@given(seeds, st.sampled_from([0.5, 0.9]))
def test_no_parameter_fits_censored_sales_better_than_the_estimate(seed, served):
    rng = np.random.default_rng(seed)
    demand = drawn(rng, 80)
    stock = int(np.quantile(demand, served)) + rng.integers(1, 4, 80)
    data = np.minimum(demand, stock), demand >= stock
    found = np.maximum(estimate(SMALLEST, data[0], censored=data[1]).theta, 1e-6)
    rival = optimize.minimize(
        lambda point: -log_likelihood(np.exp(point) + 1e-6, *data),
        np.log([demand.mean(), 1]),
        method="Nelder-Mead",
    )
    assert log_likelihood(found, *data) >= -rival.fun - 1e-6


@pytest.mark.parametrize("top", [9, 900])
def test_the_closed_form_of_the_likelihood_equals_the_sum_over_samples(top):
    x, counts = np.array([0, 2, 5, top]), np.array([3.0, 1, 0, 2])
    grid = np.array([[0.1], [4], [700]]), np.array([0, 1e-9, 0.005, 0.3, 40])
    summed = Family.log_likelihood_of(FAMILY, x, counts)
    assert_allclose(FAMILY.log_likelihood_of(x, counts)(*grid), summed(*grid), rtol=1e-11)


@pytest.mark.parametrize(("n", "alpha"), [(30, 0.05), (6000, 0.5), (300, 0.999)])
def test_a_thin_ridge_is_followed_to_the_limits(n, alpha):
    """With one unit on offer only P(X = 0) is seen, and a whole curve of parameters fits it."""
    sales = (np.arange(n) % 5 < 2).astype(int)
    ambiguity = ParametricSet(estimate(SMALLEST, sales, censored=sales > 0), alpha, "likelihood")
    for dispersion in 0.01, 1, 5, 12:
        assert ambiguity.contains(SMALLEST, [(0.6**-dispersion - 1) / dispersion, dispersion])
    assert "hardly bound" in ambiguity.region(SMALLEST).notes[0]


def test_a_censored_region_that_reaches_the_poisson_includes_it():
    sales = np.repeat([0, 1, 1, 2], [671, 1, 953, 15])
    fit = estimate(SMALLEST, sales, censored=np.arange(len(sales)) >= 672)
    region = ParametricSet(fit, 1e-6, "likelihood").region(SMALLEST)
    nearest = region.distance.surface(0)(np.linspace(0.5, 2, 500), np.array(0.0)).min()
    assert nearest < region.radius[0]
    assert region.low[0, 1] == 0


@given(seeds, st.sampled_from([1e-4, 1e-8]), st.booleans())
def test_the_cells_tile_a_box_and_their_tables_keep_within_their_error(seed, target, from_zero):
    rng = np.random.default_rng(seed)
    low = 10 ** rng.uniform([-2, -3], [1.3, 0.5]) * (not from_zero)
    high = low + 10 ** rng.uniform([-3, -3], [1, 0])
    errors = InterpolationError(FAMILY, 16, with_mean=False)
    cells = covering.cover(errors, Rectangle.between(low, high), target)
    for theta in [low + 1e-9, high - 1e-9, *rng.uniform(low, high, (10, 2))]:
        (cell,) = [
            c for c in cells if c.left <= theta[0] < c.right and c.bottom <= theta[1] < c.top
        ]
        ends, bound = np.reshape(cell, (2, 2)), covering.errors_on(errors, cell)
        x, y = (2 * theta - ends.sum(axis=1)) / np.diff(ends).ravel()
        table = cell_cache.table(FAMILY, cell, 16, True).reshape(-1, NODES, NODES)
        mean, *mass = polynomial.polyval2d(x, y, table.transpose(1, 2, 0))
        assert max(bound) <= target
        assert mean == pytest.approx(theta[0], abs=1e-12)
        assert np.abs(mass - FAMILY.pmf(np.arange(15), theta)).sum() <= 3 * sum(bound) + 1e-13


@pytest.mark.slow
@pytest.mark.parametrize("shortage_cost", [0, 4])
def test_a_large_perishable_plan_matches_a_dense_grid(shortage_cost):
    """Its tables stay at the nodes, and stop at the largest order that is searched."""
    mdp = newsvendor(150, FAMILY, perishable=True, shortage_cost=shortage_cost)
    ambiguity = ParametricSet(Estimate((60, 0.1), 50))
    plan, region = solve(mdp, ambiguity, discount=0), ambiguity.region(mdp)
    angles, x = np.linspace(0, 2 * np.pi, 3000)[:, None], np.arange(700)
    edge = region.centre + (region.high - region.centre) * np.hstack(
        [np.cos(angles), np.sin(angles)]
    )
    order = np.arange(151)[:, None]
    sold = np.minimum(order, x)
    profit = 10 * sold - 5 * order - (order - sold) - 5 * (x >= order) - shortage_cost * (x - sold)
    worst = (profit @ brute.pmf(FAMILY, edge, x).T).min(axis=1)
    assert plan.policy[0].argmax() == worst.argmax()
    assert 0 <= worst.max() - plan.guarantee[0] < 1e-4


def test_a_tangent_plane_has_the_polynomials_value_and_slopes():
    table = np.random.default_rng(0).normal(size=(NODES, NODES))
    found = jit.kernel(surfaces.plane.py_func)(table, np.zeros(2), -0.7, 0.4, 1.0, 1.0)
    polynomials = table, polynomial.polyder(table, axis=0), polynomial.polyder(table, axis=1)
    assert_allclose(found[:3], [polynomial.polyval2d(-0.7, 0.4, each) for each in polynomials])


def test_a_set_can_be_pickled_after_a_solve():
    ambiguity = ParametricSet(estimate(SMALLEST, [0, 1, 5, 2, 9]), kind="likelihood")
    plan = solve(SMALLEST, ambiguity, discount=0.5)
    mdp, copy = pickle.loads(pickle.dumps((SMALLEST, ambiguity)))
    assert np.array_equal(solve(mdp, copy, discount=0.5).guarantee, plan.guarantee)
