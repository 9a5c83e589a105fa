"""Seeded random models against plain brute force."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import planners
from planners import DivergenceSet, ParametricSet, estimate, solve
from prmdp_gym import Binomial, NegativeBinomial, Poisson, TabularMDP, newsvendor
from tests import brute
from tests.helpers import Geometric, random_model, random_theta, seeds

families = st.sampled_from([Binomial(4), Binomial(15), Poisson(), Geometric()])
kinds = st.sampled_from(["wald", "likelihood"])


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 2)
@given(seeds, families, kinds, st.sampled_from([1, 3, 10]))
def test_guarantee_never_exceeds_brute_force_worst_case(seed, family, kind, n):
    rng = np.random.default_rng(seed)
    mdp = random_model(rng, family, states=2)
    samples = mdp.sample(random_theta(rng, family), n, rng).clip(max=15)
    ambiguity = ParametricSet(estimate(mdp, samples), kind=kind)
    dense, radius = brute.TwoActions(mdp, samples, kind, 0.4), stats.chi2.ppf(0.95, 2)
    for method in "pbs", "exact", "cs":
        plan = solve(mdp, ambiguity, discount=0.4, method=method)
        worst = dense.worst_case(plan.policy)  # a grid can only overstate it
        assert (plan.guarantee <= worst + 1e-9).all()
        assert_allclose(
            plan.guarantee, dense.value(plan.policy, plan.worst_theta), rtol=0.02, atol=0.02
        )
        for s in 0, 1:
            spent = [
                brute.distance(family, samples[s, a], plan.worst_theta[s, a], kind) for a in (0, 1)
            ]
            assert sum(spent) <= radius * (1 + 1e-5)
        if method == "pbs":
            assert (plan.values <= dense.min_max() + 1e-6).all()
        if (plan.values - plan.guarantee).max() < 2e-6:  # the certificate holds
            attained = planners.evaluate(mdp, plan, plan.worst_theta, discount=0.4)
            assert_allclose(attained, plan.values, atol=1e-5, rtol=0)


@pytest.mark.slow
@given(seeds, families, kinds, st.sampled_from([1, 5, 40]))
def test_pooled_guarantee_meets_the_values_and_brute_force(seed, family, kind, n):
    rng = np.random.default_rng(seed)
    mdp = random_model(rng, family, actions=3)
    samples = mdp.sample(random_theta(rng, family), n, rng)[0, 0].clip(max=15)
    plan = solve(mdp, ParametricSet(estimate(mdp, samples), kind=kind), discount=0.6)
    thetas, _ = brute.axis(family, samples, kind, stats.chi2.ppf(0.95, 1), 4000)
    assert_allclose(plan.guarantee, plan.values, atol=1e-6, rtol=0)
    assert_allclose(plan.values, brute.pooled(mdp, thetas, 0.6), atol=1e-4, rtol=0)
    assert thetas[0] - 1e-6 <= plan.worst_theta.min() <= plan.worst_theta.max() <= thetas[-1] + 1e-6


def likelihood_region(samples, censored):
    """A grid over the inside of the 95% region, and points along its edge."""

    def log_likelihood(theta):
        theta = theta * (
            np.asarray(theta) > [-1, 1e-4]
        )  # SciPy is not accurate nearer to the limit
        mass = brute.pmf(NegativeBinomial(), theta, np.arange(samples.max() + 1))
        tail = 1 - mass.cumsum(axis=-1) + mass
        return np.log(np.where(censored, tail[..., samples], mass[..., samples]).clip(1e-300)).sum(
            -1
        )

    start, options = [samples.mean(), 0.5], {"xatol": 1e-7, "fatol": 1e-10}
    found = optimize.minimize(
        lambda t: -log_likelihood(np.abs(t)), start, method="Nelder-Mead", options=options
    )
    found.x = np.abs(found.x)
    angles = np.linspace(0, 2 * np.pi, 1500)
    rays = np.column_stack([np.cos(angles) * found.x[0], np.sin(angles) * (found.x[1] + 0.3)])
    near, far = np.zeros((1500, 1)), np.full((1500, 1), 16.0)
    for _ in range(32):
        middle = (near + far) / 2
        logs = log_likelihood(np.maximum(found.x + middle * rays, [1e-9, 0]))
        inside = 2 * (-found.fun - logs[:, None]) <= stats.chi2.ppf(0.95, 2) - 1e-6
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    inner = [(near * share * rays)[::20] for share in np.linspace(0, 1, 30)]
    points = np.maximum(found.x + np.concatenate([near * rays, *inner]), 0)
    return found.x, points[(points[:, 1] == 0) | (points[:, 1] > 1e-4)]


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 3)
@given(seeds, st.booleans(), st.booleans())
def test_negative_binomial_guarantee_covers_the_whole_region(seed, sold_out, inventory):
    rng = np.random.default_rng(seed)
    mdp = (
        newsvendor(6, "negative-binomial")
        if inventory
        else random_model(rng, NegativeBinomial(), outcomes=8)
    )
    samples = mdp.sample([3, rng.choice([0, 0.4])], 40, rng)[0, 0]
    censored = (samples >= 5) & sold_out
    samples[censored] = 5
    fit = estimate(mdp, samples, censored=censored)
    centre, thetas = likelihood_region(samples, censored)
    assert_allclose(fit.theta, centre, atol=1e-3)
    ambiguity = ParametricSet(fit, kind="likelihood")
    plan = solve(mdp, ambiguity, discount=0.5)
    assert (plan.guarantee <= brute.pooled(mdp, thetas, 0.5, plan.policy) + 1e-8).all()
    assert_allclose(plan.values, brute.pooled(mdp, thetas, 0.5), atol=5e-3)
    assert_allclose(plan.guarantee, plan.values, atol=1e-6, rtol=0)
    assert ambiguity.contains(mdp, plan.worst_theta)


@pytest.mark.slow
@pytest.mark.parametrize("rectangularity", ["s", "sa"])
@pytest.mark.parametrize("divergence", ["chi2", "kl", "burg", "l1"])
def test_one_divergence_update_matches_a_plain_convex_program(divergence, rectangularity):
    rng = np.random.default_rng(3)
    nominal, rewards = rng.dirichlet(np.ones(4), (4, 3)), rng.normal(size=(4, 3, 4))
    ambiguity = DivergenceSet(radius=0.3, divergence=divergence, rectangularity=rectangularity)
    plan = solve(TabularMDP(nominal, rewards), ambiguity, discount=0)
    for s in range(4):
        p, level = cp.Variable((3, 4), nonneg=True), cp.Variable()
        terms = {
            "chi2": cp.square(p - nominal[s]) / nominal[s],
            "kl": cp.rel_entr(p, nominal[s]),
            "burg": cp.rel_entr(nominal[s], p),
            "l1": cp.abs(p - nominal[s]),
        }[divergence]
        within = cp.sum(terms, axis=None if rectangularity == "s" else 1) <= 0.3
        rows = cp.sum(cp.multiply(p, rewards[s]), axis=1) <= level
        cp.Problem(cp.Minimize(level), [rows, within, cp.sum(p, axis=1) == 1]).solve("CLARABEL")
        assert plan.values[s] == pytest.approx(level.value, abs=1e-6)
