"""Families as users write them: wide bounds, several peaks, two parameters, and mistakes.

The references are dense grids and scipy.stats. They use no planner.
"""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import planners
from planners import DivergenceSet, Estimate, ParametricSet, estimate, solve
from prmdp_gym import Binomial, Family, NegativeBinomial, Poisson, ScipyFamily, newsvendor
from tests import brute
from tests.helpers import random_model, seeds

kinds = st.sampled_from(["wald", "likelihood"])
FEW = settings(max_examples=max(settings().max_examples // 3, 1))


class ScaledPoisson(Family):
    """Poisson with mean (theta - origin) / unit."""

    def __init__(self, unit, origin, top):
        self.unit, self.origin, self.bounds = unit, origin, (origin, origin + unit * top)

    def log_pmf(self, x, theta):
        return special.xlogy(x, self.mean(theta)) - self.mean(theta) - special.gammaln(x + 1)

    def mean(self, theta):
        return (theta - self.origin) / self.unit


class QuietOrBusy(Family):
    """Half Poisson(theta) and half Poisson(4 theta), so that a likelihood can have two peaks."""

    bounds = (0.05, 40.0)

    def log_pmf(self, x, theta):
        both = stats.poisson.logpmf(x, theta), stats.poisson.logpmf(x, 4 * theta)
        return np.logaddexp(*both) - math.log(2)

    def mean(self, theta):
        return 2.5 * theta


class ZeroInflated(Family):
    """theta is (the Poisson rate, the chance of a day with no demand at all)."""

    dimension, bounds = 2, ((0.0, 0.0), (math.inf, 1.0))

    def log_pmf(self, x, theta):
        rate, closed = theta[..., 0], theta[..., 1]
        poisson = np.exp(special.xlogy(x, rate) - rate - special.gammaln(x + 1))
        return np.log(closed * (x == 0) + (1 - closed) * poisson)

    def mean(self, theta):
        return theta[..., 0] * (1 - theta[..., 1])


class BetaBinomial(Family):
    """Eight trials. Its two shapes are strongly correlated."""

    dimension, bounds, max_outcome = 2, ((0.05, 0.05), (60.0, 60.0)), 8

    def log_pmf(self, x, theta):
        a, b, k = theta[..., 0], theta[..., 1], np.minimum(x, 8)
        logs = np.log(special.comb(8, k)) + special.betaln(k + a, 8 - k + b) - special.betaln(a, b)
        return np.where(x <= 8, logs, -np.inf)

    def mean(self, theta):
        return 8 * theta[..., 0] / theta.sum(axis=-1)


def masses(family, theta):
    """(parameters, 16), with the tail in the last."""
    with np.errstate(divide="ignore"):
        head = np.exp(family.log_pmf(brute.X[:-1], theta[:, None]))
    return np.column_stack([head, 1 - head.sum(axis=1)])


def log_likelihood(family, theta, samples, censored=False):
    with np.errstate(divide="ignore", invalid="ignore"):
        mass = np.exp(family.log_pmf(np.arange(samples.max() + 1), theta[:, None]))
        at_least = 1 - mass.cumsum(axis=1) + mass
        logs = np.log(np.where(censored, at_least[:, samples], mass[:, samples]))
    return np.fmax(logs.sum(axis=1), -np.inf)


def worst_value(mdp, mass, policy):
    """The policy's value at discount 0.5, when nature picks any row of `mass` for each pair."""
    values = np.zeros(mdp.n_states)
    for _ in range(40):
        pairs = np.ndindex(mdp.allowed.shape)
        table = np.array([brute.payoffs(mdp, s, a, values, 0.5) for s, a in pairs])
        values = (policy * (table @ mass.T).min(axis=1).reshape(policy.shape)).sum(axis=1)
    return values


@pytest.mark.slow
@given(seeds, kinds, st.sampled_from([1e-7, 1, 1e6]), st.sampled_from([1e3, 1e9, math.inf]))
def test_the_scale_and_the_width_of_the_bounds_change_nothing(seed, kind, unit, top):
    rng = np.random.default_rng(seed)
    origin, pooled = rng.choice([0, -50 * unit]), rng.random() < 0.5
    top = min(top, 1e9) if unit > 1 else top
    samples = rng.poisson(rng.uniform(0.2, 4), (2, 2, 6))
    censored = (rng.random(samples.shape) < rng.choice([0, 0.3])) & (np.arange(6) > 0)
    data = [array[0, 0] if pooled else array for array in (samples, censored)]
    results = []
    for family in Poisson(), ScaledPoisson(unit, origin, top):
        mdp = random_model(np.random.default_rng(seed), family, states=2)
        fit = estimate(mdp, data[0], censored=data[1])
        plan = solve(mdp, ParametricSet(fit, kind=kind), discount=0.5, method="exact")
        results.append((family.mean(fit.theta), plan.guarantee))
    assert_allclose(results[1][0], results[0][0], rtol=1e-6, atol=1e-9)
    assert_allclose(results[1][1], results[0][1], atol=1e-4, rtol=0)


@pytest.mark.slow
@FEW
@given(seeds, st.sampled_from([1e2, 1e5, 1e12]))
def test_an_unseen_pair_with_wide_bounds_is_planned_as_with_the_built_in_family(seed, top):
    rng = np.random.default_rng(seed)
    samples = rng.poisson(2, (2, 2, 5)).tolist()
    samples[rng.integers(2)][rng.integers(2)] = []
    guarantees = []
    for family in Poisson(), ScipyFamily(stats.poisson, "mu", (0, top)):
        mdp = random_model(np.random.default_rng(seed), family, states=2)
        fit = estimate(mdp, samples, bounds=(0, top))
        guarantees.append(solve(mdp, ParametricSet(fit), discount=0.5, method="exact").guarantee)
    assert_allclose(*guarantees, atol=1e-5, rtol=0)


@pytest.mark.slow
@given(seeds)
def test_every_peak_of_a_likelihood_is_in_the_set_and_the_gaps_are_not(seed):
    rng, family = np.random.default_rng(seed), QuietOrBusy()
    mdp, samples = random_model(rng, family, outcomes=12), rng.integers(7, 11, rng.integers(2, 6))
    grid = np.geomspace(*family.bounds, 40_001)
    logs = log_likelihood(family, grid, samples)
    fit = estimate(mdp, samples)
    assert log_likelihood(family, np.array([fit.theta]), samples)[0] >= logs.max() - 1e-9
    members = grid[2 * (logs.max() - logs) <= stats.chi2.ppf(0.95, 1) - 1e-6]
    plan = solve(mdp, ParametricSet(fit, kind="likelihood"), discount=0.5)
    excess = worst_value(mdp, masses(family, members), plan.policy) - plan.guarantee
    assert excess.min() >= 0
    assert excess.max() < 5e-3


@pytest.mark.slow
@FEW
@given(seeds)
@example(1024)  # branching leaves a box that holds only the second peak
@example(305)  # the worst member is at the edge of the second peak
def test_per_pair_sets_hold_every_peak(seed):
    rng, family = np.random.default_rng(seed), QuietOrBusy()
    mdp, samples = random_model(rng, family, 1, 2, 14), rng.integers(9, 13, (1, 2, 4))
    ambiguity = ParametricSet(estimate(mdp, samples), kind="likelihood")
    grid, policy = np.geomspace(1, 20, 2000), rng.dirichlet([3, 3], 1)
    logs = [log_likelihood(family, grid, own) for own in samples[0]]
    first, second = (2 * (own.max() - own) for own in logs)
    each = [masses(family, grid) @ brute.payoffs(mdp, 0, a, np.zeros(1), 0) for a in (0, 1)]
    mixed = policy[0, 0] * each[0][:, None] + policy[0, 1] * each[1]
    least = mixed[first[:, None] + second <= stats.chi2.ppf(0.95, 2) - 1e-4].min()
    worst = planners.worst_case(mdp, policy, ambiguity, discount=0)
    assert 0 <= least - worst.guarantee[0] < 1e-2
    assert ambiguity.contains(mdp, worst.theta)


def test_a_wald_set_says_that_it_leaves_out_a_second_peak():
    mdp = newsvendor(5, QuietOrBusy())
    plan = solve(mdp, ParametricSet(estimate(mdp, [9, 10, 11])), discount=0.5)
    assert any("another peak" in note for note in plan.notes)


def two_parameter_case(seed, family):
    """A model, censored samples, and a dense grid of parameters."""
    rng = np.random.default_rng(seed)
    if isinstance(family, ZeroInflated):
        samples = rng.poisson(rng.uniform(2, 5), 60) * (rng.random(60) > rng.choice([0, 0.4]))
        axes = np.linspace(0.5, 9, 300), np.linspace(0, 0.9, 300)
    else:
        samples = rng.binomial(8, rng.beta(*rng.uniform(0.7, 3, 2), 60))
        axes = [np.geomspace(0.05, 60, 400)] * 2
    stock = np.where(rng.random(60) < 0.5 * (seed % 2), 4, 99)
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return random_model(rng, family, 2), np.minimum(samples, stock), samples >= stock, grid


@pytest.mark.slow
@FEW
@given(seeds, st.sampled_from([ZeroInflated(), BetaBinomial()]))
def test_any_two_parameter_family_is_fitted_and_its_likelihood_set_is_sound(seed, family):
    mdp, samples, censored, grid = two_parameter_case(seed, family)
    fit, logs = (
        estimate(mdp, samples, censored=censored),
        log_likelihood(family, grid, samples, censored),
    )
    rival = optimize.minimize(
        lambda theta: -log_likelihood(family, theta[None], samples, censored)[0],
        grid[logs.argmax()],
        method="Powell",
        bounds=list(zip(grid.min(axis=0), grid.max(axis=0), strict=True)),
    )
    peak = log_likelihood(family, fit.theta[None], samples, censored)[0]
    assert peak >= max(-rival.fun, logs.max()) - 1e-8
    members = grid[2 * (peak - logs) <= stats.chi2.ppf(0.95, 2)]
    ambiguity = ParametricSet(fit, kind="likelihood")
    plan = solve(mdp, ambiguity, discount=0.5)
    assert (plan.guarantee <= worst_value(mdp, masses(family, members), plan.policy)).all()
    assert ambiguity.contains(mdp, plan.worst_theta)
    assert_allclose(planners.evaluate(mdp, plan, plan, discount=0.5), plan.guarantee, atol=2e-6)
    assert "measured, not proven" in plan.notes[-1]


def test_a_two_parameter_wald_set_uses_the_whole_information_matrix():
    family, rate, closed, n = ZeroInflated(), 1.5, 0.3, 400
    zero = math.exp(-rate)
    p0 = closed + (1 - closed) * zero
    cross = -zero / p0
    matrix = [
        [(1 - closed) * (1 / rate - closed * zero / p0), cross],
        [cross, (1 - zero) / ((1 - closed) * p0)],
    ]
    assert_allclose(family.information_matrix(np.array([[rate, closed]]))[0], matrix, rtol=1e-6)
    angle = np.linspace(0, 2 * np.pi, 721)
    disc = np.sqrt(np.linspace(0, 1, 60))[:, None, None] * np.c_[np.cos(angle), np.sin(angle)]
    root = np.linalg.cholesky(np.linalg.inv(matrix) * stats.chi2.ppf(0.95, 2) / n)
    members = (rate, closed) + disc.reshape(-1, 2) @ root.T
    mdp = random_model(np.random.default_rng(0), family)
    plan = solve(mdp, ParametricSet(Estimate((rate, closed), n)), discount=0.5)
    excess = worst_value(mdp, masses(family, members), plan.policy) - plan.guarantee
    assert excess.min() >= 0
    assert excess.max() < 1e-4


@pytest.mark.slow
def test_a_two_parameter_family_is_planned_per_pair_and_with_a_tail_reward():
    mdp = newsvendor(2, ZeroInflated(), perishable=True, shortage_cost=2)
    ambiguity = ParametricSet(estimate(mdp, mdp.sample((3, 0.3), 50, seed=0)))
    plan = solve(mdp, ambiguity, discount=0.5)
    for theta in ambiguity.sample(mdp, 50, seed=0):
        assert planners.evaluate(mdp, plan, theta, discount=0.5) >= plan.guarantee
    assert mdp.family.mean(mdp.default_theta) == pytest.approx(1)


@pytest.mark.slow
@given(seeds)
def test_censored_wald_information_is_right_at_a_dispersion_of_zero(seed):
    rng = np.random.default_rng(seed)
    demand = rng.binomial(9, 0.4, 40)  # less spread than a Poisson's
    sales, sold_out = np.minimum(demand, 5), demand >= 5
    mdp = newsvendor(1, NegativeBinomial())
    fit = estimate(mdp, sales, censored=sold_out)
    mean, dispersion = fit.theta

    def deviance(spread):  # a product that is smooth through 0
        ratios = mean * (1 + spread * np.arange(5)) / (np.arange(1, 6) * (1 + mean * spread))
        zero = (1 + mean * spread) ** (-1 / spread) if spread else math.exp(-mean)
        mass = zero * np.cumprod([1, *ratios])
        return -np.log(np.where(sold_out, 1 - mass[:5].sum(), mass[sales])).sum()

    values = [deviance(dispersion + step) for step in (-2e-4, 0, 2e-4)]
    right = np.diff(values, 2)[0] / 4e-8
    distance = ParametricSet(fit).region(mdp).distance
    assert distance.quadratic[0, 1] == pytest.approx(max(right, 0), rel=1e-3)
    assert len(distance.by_ratio) == (right < 0)


@pytest.mark.slow
@given(seeds, st.sampled_from([Poisson(), Binomial(9), NegativeBinomial()]), st.booleans())
def test_guarantees_hold_on_censored_samples_with_each_set(seed, family, pooled):
    rng = np.random.default_rng(seed)
    mdp, demand = random_model(rng, family, 2), rng.binomial(9, 0.3, (2, 2, 30))
    pooled |= family.dimension == 2
    sales, sold_out = (a[0, 0] if pooled else a for a in (np.minimum(demand, 4), demand >= 4))
    fit = estimate(mdp, sales, censored=sold_out)
    for ambiguity in ParametricSet(fit), ParametricSet(fit, kind="likelihood"), DivergenceSet(fit):
        plan = solve(mdp, ambiguity, discount=0.5)
        for member in fit, plan, *(ambiguity.draw(mdp, draw) for draw in range(5)):
            assert (planners.evaluate(mdp, plan, member, discount=0.5) >= plan.guarantee).all()
    assert "censored sample" in plan.notes[0]


@given(
    seeds,
    st.sampled_from(["chi2", "kl", "burg", "l1"]),
    st.sampled_from(["s", "sa"]),
    st.sampled_from([0, 0.05]),
)
def test_an_unseen_pair_is_free_under_a_given_radius(seed, divergence, rectangularity, radius):
    rng = np.random.default_rng(seed)
    mdp = random_model(rng, Poisson(), states=1, actions=2)
    fit = estimate(mdp, [[[], [2, 1, 3]]], bounds=(1, 5))
    ambiguity = DivergenceSet(fit, 0.05, divergence, radius, rectangularity)
    floor = brute.payoffs(mdp, 0, 0, np.zeros(1), 0).min()
    unseen, seen = (planners.worst_case(mdp, [a], ambiguity, discount=0) for a in (0, 1))
    assert_allclose([unseen.guarantee, unseen.values], floor, atol=1e-6)
    if radius == 0:
        assert seen.guarantee[0] == pytest.approx(mdp.rewards(2)[0, 1], abs=1e-6)
    best = solve(mdp, ambiguity, discount=0).guarantee[0]
    assert best == pytest.approx(max(floor, seen.guarantee[0]), abs=2e-6)
    assert "no samples" in solve(mdp, fit, discount=0).notes[0]


def test_a_subclass_with_its_own_probabilities_inherits_no_closed_form():
    class Doubled(Poisson):
        def log_pmf(self, x, theta):
            return super().log_pmf(x, 2 * theta)

        def mean(self, theta):
            return 2 * theta

    plans = []
    for family in Poisson(), Doubled():
        mdp = newsvendor(6, family, shortage_cost=1)
        plans.append(solve(mdp, ParametricSet(estimate(mdp, [3, 5, 2, 4])), discount=0.9))
    assert_allclose(plans[0].guarantee, plans[1].guarantee, atol=1e-5)


def test_a_wrong_bound_on_the_interpolation_error_is_not_believed():
    class Boastful(ScaledPoisson):
        def interpolation_error(self, low, high, nodes, outcomes):
            return np.zeros_like(low)

    plans = [
        solve(newsvendor(30, family), ParametricSet(Estimate(15, 1)), discount=0.5)
        for family in (Poisson(), Boastful(1, 0, 100))
    ]
    assert_allclose(plans[0].guarantee, plans[1].guarantee, atol=1e-5)


def variant(**members):
    return type("Mine", (ScaledPoisson,), members)(1, 0, 50)


def poisson(x, theta):
    return stats.poisson.logpmf(x, theta)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (variant(log_pmf=lambda _, x, t: poisson(x, t) - 0.1), "sum to 0.90.*normalising"),
        (variant(log_pmf=lambda _, x, t: poisson(x, t), mean=lambda _, t: t + 1), "mean of Mine"),
        (
            variant(log_pmf=lambda _, x, t: poisson(x, t + (t > 4)), mean=lambda _, t: t + (t > 4)),
            r"near theta=(3\.99|4\.0).*smooth",
        ),
    ],
)
def test_a_family_that_contradicts_itself_or_jumps_is_refused(family, message):
    mdp = newsvendor(6, family, shortage_cost=1)
    with pytest.raises(ValueError, match=message):
        solve(mdp, ParametricSet(Estimate(3.5, 5)), discount=0.5)


def test_bounds_by_parameter_and_data_that_limit_nothing_are_refused():
    mixed_up = type("Mine", (ZeroInflated,), {"bounds": ((0, math.inf), (0, 1))})
    with pytest.raises(ValueError, match=r"\(\(low, low\), \(high, high\)\)"):
        newsvendor(3, mixed_up())
    mdp = newsvendor(3, ZeroInflated())
    with pytest.raises(ValueError, match="finite bounds"):
        solve(mdp, ParametricSet(estimate(mdp, [0, 0, 0])), discount=0.5)
