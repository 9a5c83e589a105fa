from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from numpy.polynomial import chebyshev
from numpy.testing import assert_allclose
from scipy import stats

from prmdp_gym import Binomial, Family, NegativeBinomial, Poisson, ScipyFamily
from tests import brute
from tests.helpers import Geometric, seeds

WRAPPED = ScipyFamily(stats.geom, "p", (0.05, 1), loc=-1)
CASES = [
    (Binomial(9), 0.3),
    (Binomial(9), 1.0),
    (Poisson(), 0.0),
    (Poisson(), 4.2),
    (Geometric(), 0.3),
    (WRAPPED, 0.3),
]
CASES += [(NegativeBinomial(), theta) for theta in ((4, 0.7), (4, 0.003), (4, 0), (0, 1))]


@pytest.mark.parametrize(("family", "theta"), CASES)
def test_probabilities_and_draws_agree_with_scipy(family, theta):
    expected, theta = brute.pmf(family, theta), np.array(theta, float)
    assert_allclose(family.probabilities(theta, 16), expected, atol=1e-13)
    assert_allclose(family.pmf(np.arange(15), theta), expected[:15], atol=1e-13)
    draws = family.sample(np.broadcast_to(theta, (40_000, *theta.shape)), np.random.default_rng(0))
    assert_allclose(np.bincount(draws.clip(max=15), minlength=16) / len(draws), expected, atol=0.01)


@pytest.mark.parametrize("dispersion", ["1e-13", "1e-7", "0.0099", "0.0101", "3"])
def test_negative_binomial_is_accurate_near_its_poisson_limit(dispersion):
    with localcontext(prec=60):
        mean, phi = Decimal(90), Decimal(dispersion)
        exact = -(1 + mean * phi).ln() / phi + sum(
            (mean * (1 + j * phi) / (j + 1) / (1 + mean * phi)).ln() for j in range(100)
        )
    assert NegativeBinomial().log_pmf(
        np.array(100), np.array([90, float(dispersion)])
    ) == pytest.approx(float(exact), abs=1e-11)


def test_numerical_information_matches_closed_forms():
    theta = np.array([0.2, 0.7])
    assert_allclose(Geometric().information(theta), 1 / (theta**2 * (1 - theta)), rtol=1e-8)
    assert_allclose(
        Family.information(Binomial(5), theta), Binomial(5).information(theta), rtol=1e-6
    )
    assert_allclose(
        NegativeBinomial().information(np.array([4.0, 0])), [1 / 4, 4**2 / 2], rtol=1e-6
    )


@given(seeds)
def test_interpolation_error_never_exceeds_its_proven_bound(seed):
    rng, nodes = np.random.default_rng(seed), 6
    mean = 10 ** rng.uniform(-1, 2)
    spread = rng.choice([0, 0.01, 1])
    for family, low, width, axis in (
        (Poisson(), [mean * rng.integers(2)], [rng.uniform(0.3, 3) * mean**0.5], 0),
        (Binomial(int(mean) + 6), [rng.choice([0, 0.3, 0.7])], [rng.uniform(0.05, 0.3)], 0),
        (NegativeBinomial(), [mean * rng.integers(2), spread], [0.3 * mean**0.5, 0], 0),
        (NegativeBinomial(), [mean, spread], [0, (spread + 1 / mean) * rng.uniform(0.2, 2)], 1),
    ):
        low, width = np.array([low], float), np.array([width], float)

        def table(t, family=family, low=low, width=width):
            return family.probabilities(
                (low + width * (t[:, None] + 1) / 2).reshape(-1, *family.shape), 150
            )[:, :-1]

        points, between = chebyshev.chebpts1(nodes), np.linspace(-1, 1, 41)
        fitted = chebyshev.chebval(between, chebyshev.chebfit(points, table(points), nodes - 1)).T
        bound = family.interpolation_error(low, low + width, nodes, 150)[0, axis]
        assert np.abs(fitted - table(between)).sum(axis=1).max() <= bound + 1e-13


def test_a_family_that_is_not_a_distribution_is_refused():
    class Doubled(Geometric):
        def log_pmf(self, x, theta):
            return super().log_pmf(x, theta) + 1

    with pytest.raises(ValueError, match="sum to"):
        Doubled().probabilities(0.5, 9)
    with pytest.raises(ValueError, match="ends included"):
        ScipyFamily(stats.geom, "p", (0, 1))
    with pytest.raises(ValueError, match="discrete"):
        ScipyFamily(stats.expon, "scale", (1, 2))
