"""An sa-rectangular divergence set with a radius for each pair."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planners import DivergenceSet, Estimate, solve, worst_case
from planners.nature.ball import divergence_terms
from prmdp_gym import TabularMDP, newsvendor

DIVERGENCES = "chi2", "kl", "burg", "l1"
RADII = np.array([[0.3, 0.0, 0.05], [0.01, 0.5, 0.0], [0.2, 0.2, 1e-4]])


def tabular():
    rng = np.random.default_rng(0)
    return TabularMDP(rng.dirichlet(np.ones(3), (3, 3)), rng.normal(size=(3, 3, 3))), None


def pooled():
    """Pairs share their nominal distributions, though not their radii."""
    return newsvendor(2, "poisson"), Estimate(1.5, 10)


@pytest.mark.slow
@pytest.mark.parametrize("divergence", DIVERGENCES)
@pytest.mark.parametrize("problem", [tabular, pooled])
def test_each_pair_has_the_worst_case_of_its_own_radius(problem, divergence):
    (mdp, fit), action_values = problem(), np.empty((3, 3))
    ambiguity = DivergenceSet(fit, divergence=divergence, radius=RADII)
    plan = solve(mdp, ambiguity, discount=0.7)
    for s, a in np.ndindex(3, 3):
        alone = DivergenceSet(fit, divergence=divergence, radius=RADII[s, a], rectangularity="sa")
        period = {"discount": 0.7, "horizon": 1, "terminal_values": plan.values}
        action_values[s, a] = worst_case(mdp, [a] * 3, alone, **period).guarantee[s]
    assert_allclose(plan.guarantee, action_values.max(axis=1), atol=3e-6)
    assert_allclose(solve(mdp, ambiguity, discount=0.7, method="qp").values, plan.values, atol=3e-6)


@pytest.mark.parametrize("divergence", DIVERGENCES)
def test_members_keep_to_each_radius(divergence):
    mdp, ambiguity = tabular()[0], DivergenceSet(divergence=divergence, radius=RADII)
    worst = worst_case(mdp, np.full((3, 3), 1 / 3), ambiguity, discount=0.7).transitions
    for member in worst, ambiguity.draw(mdp, 0).transitions():
        used = divergence_terms(divergence, member, mdp.transitions()).sum(axis=2)
        assert (used <= RADII + 1e-9).all()
        assert used.max() > 0


@pytest.mark.parametrize("method", ["nbs", "qp"])
def test_radii_of_zero_give_the_nominal_values(method):
    mdp = tabular()[0]
    plan = solve(mdp, DivergenceSet(radius=0 * RADII), discount=0.7, method=method)
    assert_allclose(plan.values, solve(mdp, discount=0.7).values)


def test_bad_radii_are_refused():
    for options, message in [
        ({"radius": RADII, "rectangularity": "s"}, "needs rectangularity='sa'"),
        ({"radius": -RADII}, r"at least 0, got -0.3 at index \(0, 0\)"),
        ({"radius": [0.1, 0.2, 0.3]}, r"a number or \(states, actions\)"),
        ({"radius": RADII[:2]}, r"must have shape \(3, 3\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            solve(tabular()[0], DivergenceSet(**options), discount=0.5)
