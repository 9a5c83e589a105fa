"""What must hold between the backends, on random models of any family and scale."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import planners
from planners import DivergenceSet, ParametricSet, estimate, solve
from prmdp_gym import Binomial, NegativeBinomial, Poisson, TabularMDP
from tests import brute
from tests.helpers import Geometric, random_model, random_theta, seeds

ONE_PARAMETER = [Binomial(1), Binomial(6), Binomial(40), Poisson(), Geometric()]
kinds = st.sampled_from(["wald", "likelihood"])
divergences = st.sampled_from(["chi2", "kl", "burg", "l1"])
rectangularities = st.sampled_from(["s", "sa"])


def problem(seed, family, pooled=False, sizes=(1, 4, 30), most=4):
    rng = np.random.default_rng(seed)
    scale, discount = rng.choice([1e-3, 1, 1, 1e6]), rng.choice([0, 0.5, 0.9, 0.99])
    shape = rng.integers(1, [most + 1, most + 1, 9])
    mdp = random_model(rng, family, *shape, scale=scale, extras=True)
    samples = mdp.sample(random_theta(rng, family), rng.choice(sizes), rng)
    fit = estimate(mdp, samples[0, 0] if pooled else samples)
    return mdp, fit, {"discount": discount, "tol": 1e-6 * scale}


def assert_sound(mdp, plan, ambiguity, tol):
    """The guarantee holds under the worst member found and under drawn ones."""
    assert plan.converged
    assert plan.iterations < 200
    assert np.isfinite([plan.values, plan.guarantee]).all()
    assert_allclose(plan.policy.sum(axis=1), 1)
    assert not plan.policy[~mdp.allowed].any()
    for member in plan, *(ambiguity.draw(mdp, seed) for seed in range(3)):
        value = planners.evaluate(mdp, plan, member, discount=plan.discount)
        assert (plan.guarantee <= value + 1e-4 * tol).all()
    if isinstance(ambiguity, ParametricSet):
        assert ambiguity.contains(mdp, plan.worst_theta)


@pytest.mark.slow
@given(seeds, st.sampled_from(ONE_PARAMETER), kinds, st.booleans())
@example(415, Poisson(), "wald", False)  # the worst cases of its policies rise and fall for ever
def test_parametric_backends_are_ordered_and_sound(seed, family, kind, pooled):
    mdp, fit, terms = problem(seed, family, pooled)
    ambiguity, slack = ParametricSet(fit, kind=kind), 2 * terms["tol"]
    plans = [solve(mdp, ambiguity, method=m, grid=9, **terms) for m in ("exact", "pbs", "lp", "cs")]
    exact, pbs, lp, cs = (plan.values for plan in plans)
    assert_allclose(lp, cs, atol=slack, rtol=0)
    assert_allclose(plans[0].guarantee, exact, atol=slack, rtol=0)
    assert (exact <= np.minimum(pbs, lp) + slack).all()
    assert (pbs <= solve(mdp, fit, **terms).values + slack).all()
    for plan in plans:
        assert (plan.guarantee <= exact + slack).all()
        assert_sound(mdp, plan, ambiguity, terms["tol"])


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 2)
@given(seeds, kinds, st.booleans())
@example(612084, "wald", True)  # the worst case is the whole edge at mean 0
@example(958770, "likelihood", True)
def test_negative_binomial_backends_are_sound(seed, kind, pooled):
    mdp, fit, terms = problem(
        seed, NegativeBinomial(), pooled, sizes=(2, 8, 40, 5000) if pooled else (25, 60), most=3
    )
    ambiguity = ParametricSet(fit, kind=kind)
    plans = [solve(mdp, ambiguity, method=method, grid=4, **terms) for method in ("lp", "cs", None)]
    assert_allclose(plans[0].values, plans[1].values, atol=2 * terms["tol"], rtol=0)
    for plan in plans:
        assert (plan.guarantee <= plans[2].values + 2 * terms["tol"]).all()
        assert_sound(mdp, plan, ambiguity, terms["tol"])


@pytest.mark.slow
@given(seeds, st.sampled_from([*ONE_PARAMETER, NegativeBinomial()]), divergences, rectangularities)
def test_qp_equals_nbs(seed, family, divergence, rectangularity):
    mdp, fit, terms = problem(seed, family, pooled=seed % 2, most=3)
    radius = 0.4 if divergence == "l1" else None
    ambiguity = DivergenceSet(
        fit, divergence=divergence, radius=radius, rectangularity=rectangularity
    )
    nbs, qp = (solve(mdp, ambiguity, method=method, **terms) for method in ("nbs", "qp"))
    assert_allclose(qp.values, nbs.values, atol=2 * terms["tol"], rtol=0)
    for plan in nbs, qp:
        assert plan.worst_theta is None
        assert_sound(mdp, plan, ambiguity, terms["tol"])


@pytest.mark.slow
@settings(max_examples=4 * settings().max_examples)
@given(seeds, divergences, rectangularities, st.sampled_from([1e-9, 0.01, 0.5, 30]))
def test_worst_tables_lie_in_the_set_even_with_tiny_probabilities(
    seed, divergence, rectangularity, radius
):
    rng = np.random.default_rng(seed)
    shape = (states := rng.integers(1, 7), rng.integers(1, 4), states)
    nominal = rng.random(shape) * rng.choice([0, 1e-300, 1e-30, 1e-9, 1, 1, 1], shape)
    nominal[..., 0] += nominal.max(axis=2) < 1e-3
    nominal /= nominal.sum(axis=2, keepdims=True)
    rewards, discount = rng.normal(size=shape).round(rng.choice([0, 8])), rng.choice([0.5, 0.95])
    mdp = TabularMDP(nominal, rewards)
    ambiguity = DivergenceSet(radius=radius, divergence=divergence, rectangularity=rectangularity)
    plan = solve(mdp, ambiguity, discount=discount)
    worst = planners.worst_case(mdp, plan, ambiguity, discount=discount)
    assert_sound(mdp, plan, ambiguity, 1e-6)
    assert_allclose(worst.guarantee, plan.values, atol=2e-6, rtol=0)
    for table in plan.worst_transitions, worst.transitions:
        terms = {
            "chi2": (table - nominal) ** 2 / np.where(nominal > 0, nominal, 1),
            "kl": special.kl_div(table, nominal),
            "burg": special.kl_div(nominal, np.maximum(table, 1e-320 * (nominal > 0))),
            "l1": abs(table - nominal),
        }[divergence]
        assert (
            terms.sum(axis=(1, 2) if rectangularity == "s" else 2).max()
            <= radius * (1 + 1e-6) + 1e-14
        )
        assert not table[nominal == 0].any()
        attained = brute.policy_value(table, (table * rewards).sum(axis=2), plan.policy, discount)
        assert_allclose(attained, plan.values, atol=2e-6, rtol=0)


@pytest.mark.slow
@given(seeds, st.sampled_from(ONE_PARAMETER), kinds, st.booleans())
def test_worst_case_of_any_policy_is_bracketed_tightly(seed, family, kind, pooled):
    mdp, fit, terms = problem(seed, family, pooled)
    ambiguity = ParametricSet(fit, kind=kind)
    policy = np.random.default_rng(seed).dirichlet(np.ones(mdp.n_actions), mdp.n_states)
    worst = planners.worst_case(mdp, policy, ambiguity, **terms)
    assert ambiguity.contains(mdp, worst.theta)
    assert (worst.guarantee <= worst.values + 1e-4 * terms["tol"]).all()
    assert_allclose(worst.guarantee, worst.values, atol=2 * terms["tol"], rtol=0)
