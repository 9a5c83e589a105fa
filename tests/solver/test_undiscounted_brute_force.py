"""Multichain, periodic and zero-reward models with badly scaled rewards, against brute force."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from planners import IntervalSet, solve, worst_case
from prmdp_gym import TabularMDP
from tests.helpers import seeds
from tests.solver import brute_undiscounted as brute

RADII = st.sampled_from([0, 1 / 32, 1 / 4])  # no set; one support; and transitions that can be cut
STATES = np.arange(4)


def problem(seed, radius):
    tables, rewards, lower, upper = brute.random_problem(np.random.default_rng(seed), 3, radius)
    mdp = TabularMDP(tables, rewards, terminal=STATES == 3, by_action=False)
    ambiguity = IntervalSet(radius=radius) if radius else None
    return mdp, ambiguity, upper, brute.worst_cases(rewards, lower, upper)


def check(plan, worst, best, must_meet=True):
    earned = worst[(*plan.policy.argmax(axis=1)[:-1], 0)]
    assert (plan.guarantee <= earned + 1e-25).all()
    assert (np.abs(plan.values - best) <= plan.error_bound + 1e-25).all()
    assert plan.converged or not must_meet
    assert not plan.converged or (plan.guarantee >= best - tolerance_for(plan.mdp, best)).all()


def tolerance_for(mdp, values):
    """`tol`, or where rewards or values are huge, a billionth of them."""
    return 1e-6 + 1e-9 * max(mdp.reward_scale, np.abs(values).max())


@pytest.mark.slow
@given(seeds, RADII)
def test_each_states_gain_is_the_best_over_all_policies_and_vertices(seed, radius):
    mdp, ambiguity, _, worst = problem(seed, radius)
    gains = {policy: values * float(brute.INTEREST) for policy, values in worst.items()}
    plan = solve(mdp, ambiguity, average=True)
    check(plan, gains, np.max(list(gains.values()), axis=0))


@pytest.mark.slow
@given(seeds, RADII)
def test_the_total_is_the_best_over_all_ending_policies_or_is_rightly_refused(seed, radius):
    mdp, ambiguity, upper, worst = problem(seed, radius)
    ending = [values for policy, values in worst.items() if brute.can_end(upper[STATES, policy])]
    best_of_all = np.max(list(worst.values()), axis=0)
    try:
        with warnings.catch_warnings(action="ignore"):
            plan = solve(mdp, ambiguity, discount=1)
    except ValueError as error:
        message = str(error)
    else:
        assert best_of_all.max() < brute.INFINITE
        if ending:
            best = np.max(ending, axis=0)
            if best.min() < -brute.INFINITE:  # nature can block every ending, so the plan may idle
                best = best_of_all
            # If nature can cut, a better policy that never ends may keep the upper bound open.
            check(plan, worst, best, must_meet=radius < 1 / 16 or np.allclose(best, best_of_all))
        return
    if "can earn for ever" in message:
        assert best_of_all.max() > brute.INFINITE
    elif "unbounded below" in message:
        assert best_of_all.min() < -brute.INFINITE
    else:
        assert not ending or np.max(ending, axis=0).min() < -brute.INFINITE, message


@pytest.mark.slow
@given(seeds, RADII.filter(bool))
def test_a_policys_worst_total_is_the_least_over_all_vertices(seed, radius):
    mdp, ambiguity, _, worst = problem(seed, radius)
    policy, least = list(worst.items())[seed % len(worst)]
    if np.abs(least).max() > brute.INFINITE:
        with pytest.raises(ValueError, match="unbounded"):
            worst_case(mdp, policy, ambiguity, discount=1)
        return
    found = worst_case(mdp, policy, ambiguity, discount=1)
    assert (found.guarantee <= least + 1e-25).all()
    assert np.abs([found.guarantee - least, found.values - least]).max() <= tolerance_for(
        mdp, least
    )
