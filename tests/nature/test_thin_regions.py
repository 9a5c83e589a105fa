"""A likelihood region that is a thin ridge across a very wide box."""

import numpy as np
import pytest
from scipy import stats

from planners import ParametricSet, estimate, solve
from prmdp_gym import Family, newsvendor

SAMPLES = np.array([3, 4, 5, 4, 3, 2, 6, 4, 1, 7])


class SizeAndChance(Family):
    """SciPy's negative binomial. Near the Poisson limit, the data fix only its mean."""

    dimension, bounds = 2, ((0.01, 0.01), (1e4, 0.99999))
    evaluations = 0

    def log_pmf(self, x, theta):
        SizeAndChance.evaluations += 1
        assert self.evaluations < 20_000, "the whole box is being covered, or covered again"
        return stats.nbinom.logpmf(x, theta[..., 0], theta[..., 1])

    def mean(self, theta):
        return stats.nbinom.mean(theta[..., 0], theta[..., 1])


def members_on_a_grid(centre):
    """(members, 2), from a grid in the size and the mean, along which the ridge lies."""
    size, mean = np.meshgrid(np.geomspace(0.01, 1e4, 300), np.linspace(1, 10, 900))
    theta = np.column_stack([size.ravel(), (size / (size + mean)).ravel()])
    fit = stats.nbinom.logpmf(SAMPLES, theta[:, :1], theta[:, 1:]).sum(axis=1)
    distance = 2 * (stats.nbinom.logpmf(SAMPLES, *centre).sum() - fit)
    return theta[distance <= stats.chi2.ppf(0.95, 2)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Not converged")  # SciPy's own rounding limits the accuracy
def test_a_ridge_is_solved_with_bounded_work_and_matches_a_dense_grid():
    mdp = newsvendor(6, demand=SizeAndChance())
    fit = estimate(mdp, SAMPLES)
    plan = solve(mdp, ParametricSet(fit, kind="likelihood"), discount=0.95)

    size, chance = members_on_a_grid(fit.theta).T[..., None]
    head = stats.nbinom.pmf(np.arange(mdp.n_outcomes - 1), size, chance)
    mass = np.column_stack([head, 1 - head.sum(axis=1)])
    assert not mdp.has_tail_reward
    rewards = mdp.outcome_reward.reshape(-1, mdp.n_outcomes)
    following = mdp.next_state.reshape(-1, mdp.n_outcomes)
    values = np.zeros(mdp.n_states)
    for _ in range(400):
        worst = ((rewards + 0.95 * values[following]) @ mass.T).min(axis=1)
        action_values = mdp.action_reward + worst[mdp.post_state]
        values = np.where(mdp.allowed, action_values, -np.inf).max(axis=1)

    assert plan.error_bound < 1e-4
    assert (plan.guarantee <= values).all()
    assert plan.guarantee == pytest.approx(values, rel=2e-3)  # the grid's own spacing
