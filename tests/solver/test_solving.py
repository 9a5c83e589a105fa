import gc
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import planners
from planners import DivergenceSet, Estimate, ParametricSet, Update, estimate, solve
from planners.backends import qp
from planners.backends.pbs import PBS
from prmdp_gym import ParametricMDP, Poisson, TabularMDP, admission_queue, newsvendor
from tests import brute

METHODS = ["pbs", "lp", "cs", "exact", "nbs", "qp"]
SMALL = newsvendor(3, "poisson")
FIT = estimate(SMALL, SMALL.sample(1.5, 10, seed=0))


def set_for(method, fit):
    return DivergenceSet(fit) if method in ("nbs", "qp") else ParametricSet(fit)


@pytest.mark.slow
@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("model", "theta", "n", "discount"),
    [
        ({"capacity": 0}, 0.5, 5, 0.9),
        ({"capacity": 0, "demand": "poisson"}, 2, 5, 0.9),
        ({"capacity": 1}, 0.5, 1, 0),
        ({}, 0.5, 10, 0.9999),
        ({"demand": "poisson"}, 0, 10, 0.9),
        ({}, 1, 10, 0.9),
        ({"price": 0, "cost": 0, "holding_cost": 0, "stockout_cost": 0}, 0.5, 5, 0.9),
        ({"cost": 0}, 1, 5, 0.9),
        ({"price": 0, "shortage_cost": 9}, 0.5, 5, 0.9),
        ({"price": 1e-3, "cost": 5e-4, "holding_cost": 1e-4, "stockout_cost": 0}, 0.5, 5, 0.9),
        ({"price": 1e6}, 0.5, 5, 0.99),
    ],
)
def test_edge_cases_solve_and_keep_their_guarantee(model, theta, n, discount, method, pooled):
    mdp = newsvendor(**{"capacity": 2} | model)
    samples = mdp.sample(theta, n, seed=1)
    ambiguity = set_for(method, estimate(mdp, samples[0, 0] if pooled else samples))
    plan = solve(mdp, ambiguity, discount=discount, method=method, grid=7)
    attained = planners.evaluate(mdp, plan, plan, discount=discount)
    assert plan.converged
    assert (plan.guarantee <= attained + 1e-11 * np.abs(attained).max()).all()
    assert_allclose(plan.guarantee, attained, rtol=1e-3, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_horizon_one_is_one_update_and_a_long_horizon_is_the_fixed_point(method):
    ambiguity = set_for(method, FIT)
    endless = solve(SMALL, ambiguity, discount=0.4, method=method)
    one = solve(
        SMALL, ambiguity, discount=0.4, method=method, horizon=1, terminal_values=endless.values
    )
    long = solve(SMALL, ambiguity, discount=0.4, method=method, horizon=20)
    assert long.policy.shape == (20, 4, 4)
    assert_allclose([one.values, long.values], [endless.values] * 2, atol=2e-6, rtol=0)
    for plan in one, long:
        assert_allclose(
            planners.evaluate(SMALL, plan, plan, discount=0.4), plan.guarantee, atol=1e-3
        )


def test_the_newsvendor_from_a_step_function_has_the_built_in_values():
    step = brute.newsvendor_step(6, shortage_cost=2)
    own = ParametricMDP.from_step(step, Poisson(), states=range(7), actions=range(7), max_outcome=6)
    built_in = newsvendor(6, "poisson", shortage_cost=2)
    fit = estimate(own, own.sample(3, 10, seed=0))
    assert len(own.tail_reward) == 7  # it found the post-decision states
    for ambiguity in fit, ParametricSet(fit), DivergenceSet(fit):
        assert_allclose(
            *(solve(m, ambiguity, discount=0.9).values for m in (own, built_in)), atol=2e-6, rtol=0
        )


@pytest.mark.parametrize("method", METHODS)
def test_the_queue_works_with_every_backend(method):
    mdp = admission_queue(4)
    fit = estimate(mdp, mdp.sample(3, 20, seed=0))
    plan = solve(mdp, set_for(method, fit), discount=0.9, method=method)
    assert (plan.guarantee < planners.evaluate(mdp, plan, fit, discount=0.9)).all()
    assert not plan.policy[~mdp.allowed].any()


def river(size, slip):
    """A long chain with its reward at the far end, and the actions shuffled in each state."""
    table, rewards, i = np.zeros((size, 2, size)), np.zeros((size, 2)), np.arange(size)
    back, on = np.maximum(i - 1, 0), np.minimum(i + 1, size - 1)
    table[i, 0, back] = 1
    for target, mass in (on, 1 - 3 * slip), (i, 2 * slip), (back, slip):
        table[i, 1, target] += mass
    rewards[0, 0], rewards[-1, 1] = 0.005, 1
    swap = np.random.default_rng(0).random(size) < 0.5
    table[swap], rewards[swap] = table[swap, ::-1], rewards[swap, ::-1]
    return TabularMDP(table, rewards)


def cycle(size):
    rng, table = np.random.default_rng(0), np.zeros((size, 3, size))
    for s in range(size):
        table[s, :, (s // 2 * 2 + 2) % size :][:, :2] = rng.dirichlet([1, 1], 3)
    return TabularMDP(table, rng.normal(size=table.shape))


@pytest.mark.parametrize("mdp", [river(300, 0), river(300, 0.1), cycle(40)])
@pytest.mark.parametrize(
    "ambiguity", [None, DivergenceSet(radius=0.1, divergence="l1"), DivergenceSet(radius=0.05)]
)
def test_slow_mixing_takes_far_fewer_sweeps_than_there_are_states(mdp, ambiguity):
    plan = solve(mdp, ambiguity, discount=0.999)
    assert plan.iterations < max(mdp.n_states / 2, 40)  # plain sweeps need at least one per state
    again = solve(mdp, ambiguity, discount=0.999, horizon=1, terminal_values=plan.values)
    assert_allclose(again.values, plan.values, atol=1e-7, rtol=0)


@pytest.mark.slow
def test_a_game_on_which_newton_steps_cycle_still_converges_quickly():
    mdp = newsvendor(60, "poisson", order_cost=100, holding_cost=0.01)
    plan = solve(mdp, ParametricSet(estimate(mdp, mdp.sample(0.5, 20, seed=0))), discount=0.999)
    assert plan.converged
    assert plan.iterations < 80


@pytest.mark.parametrize("reach", [2, 3000])
def test_large_linear_systems_are_solved_whether_they_mix_or_not(reach):
    rng, states = np.random.default_rng(0), np.arange(3000)
    targets = (states[:, None] + rng.integers(reach, size=(3000, 3))).ravel() % 3000
    table, rewards = (
        sparse.csr_array((np.full(9000, 1 / 3), (states.repeat(3), targets))),
        rng.normal(size=3000),
    )
    values = planners.evaluate(TabularMDP(table, rewards[:, None]), np.zeros(3000), discount=0.9999)
    assert_allclose(values, rewards + 0.9999 * table @ values, atol=1e-9)


def test_running_out_of_iterations_warns_and_the_bounds_still_hold():
    with pytest.warns(RuntimeWarning, match="Not converged"):
        plan = solve(SMALL, ParametricSet(FIT), discount=0.95, max_iterations=2)
    assert not plan.converged
    assert (
        abs(plan.values - solve(SMALL, ParametricSet(FIT), discount=0.95).values).max()
        <= plan.error_bound
    )
    assert (
        plan.guarantee <= planners.worst_case(SMALL, plan, ParametricSet(FIT), discount=0.95).values
    ).all()


@pytest.mark.slow
def test_an_inaccurate_or_failed_conic_solve_is_not_passed_on_in_silence(monkeypatch):
    exact = solve(SMALL, DivergenceSet(FIT), discount=0.5)
    assert_allclose(
        solve(SMALL, DivergenceSet(FIT), discount=0.5, method="qp", solver="clarabel").values,
        exact.values,
        atol=2e-6,
    )
    monkeypatch.setitem(qp._OPTIONS, "SCS", {"eps": 1e-2})
    with pytest.warns(RuntimeWarning, match="not accurate enough"):
        plan = solve(SMALL, DivergenceSet(FIT), discount=0.5, method="qp", solver="SCS")
    assert abs(plan.values - exact.values).max() <= plan.error_bound
    assert "CLARABEL solved those again" in str(
        solve(SMALL, DivergenceSet(FIT), discount=0.5, method="qp")
    )
    with pytest.raises(RuntimeError, match="OSQP failed"):
        solve(SMALL, DivergenceSet(FIT), discount=0.5, method="qp", solver="OSQP")


def test_a_users_backend_gets_a_guarantee_whatever_it_claims():
    class Trusting:
        def __init__(self, problem):
            theta = problem.ambiguity.estimate.theta
            self.tables, self.discount = (
                (problem.mdp.rewards(theta), problem.mdp.transitions(theta)),
                problem.discount,
            )

        def update(self, values, accuracy):
            worth = self.tables[0] + self.discount * self.tables[1] @ values
            return Update(worth.max(axis=1), worth.argmax(axis=1), certified=True)

    plan = solve(SMALL, ParametricSet(FIT), discount=0.8, method=Trusting)
    assert_allclose(plan.values, solve(SMALL, FIT, discount=0.8).values, atol=2e-6)
    assert_allclose(
        plan.guarantee,
        planners.worst_case(SMALL, plan, ParametricSet(FIT), discount=0.8).values,
        atol=2e-6,
    )


def test_progress_goes_to_standard_error_only_when_asked(capsys):
    solve(SMALL, FIT, discount=0.5, progress=True)
    out, err = capsys.readouterr()
    assert (out, "sweep 1" in err) == ("", True)
    solve(SMALL, FIT, discount=0.5)
    assert capsys.readouterr() == ("", "")


def test_a_solve_leaves_no_work_arrays_to_the_garbage_collector():
    made = []

    def spy(problem):
        made.append(weakref.ref(problem.nature))
        return PBS(problem)

    gc.disable()
    try:
        solve(SMALL, ParametricSet(FIT), discount=0.9, method=spy)
        assert made[0]() is None
    finally:
        gc.enable()


BIG = newsvendor(14), ParametricSet(Estimate(np.full((15, 15), 0.5), 50))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((SMALL, FIT), {"discount": 1}, "none from state 0 ever does.*horizon="),
        ((SMALL, FIT), {"discount": np.nan}, "discount.*nan"),
        ((SMALL, FIT), {"tol": 0}, "tol.*0"),
        ((SMALL, FIT), {"horizon": 0}, "horizon.*0"),
        ((SMALL, FIT), {"horizon": 10**12}, "too large"),
        ((SMALL, FIT), {"terminal_values": np.zeros(4)}, "needs a horizon"),
        ((SMALL, ParametricSet(FIT)), {"method": "nbs"}, "'pbs', 'lp', 'cs', 'exact'.*'nbs'"),
        ((SMALL, DivergenceSet(FIT)), {"method": "pbs"}, "'nbs', 'qp'.*'pbs'"),
        ((SMALL, DivergenceSet(FIT)), {"method": "qp", "solver": "mine"}, "solver.*'MINE'"),
        ((SMALL, DivergenceSet(radius=1)), {}, "needs an estimate"),
        ((SMALL, 3.0), {}, "ambiguity.*3.0"),
        ((newsvendor(2), FIT), {}, "theta"),
        ((cycle(4), FIT), {}, "must be a ParametricMDP"),
        (BIG, {"method": "lp", "grid": 10}, "1,000,000.*method='cs'"),
        (BIG, {"method": "cs", "grid": 2}, "no grid point"),
        (BIG, {"method": "cs", "grid": 10**12}, "too large"),
    ],
)
def test_bad_input_names_the_argument_and_the_value(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        solve(*arguments, **{"discount": 0.5} | options)


@pytest.mark.parametrize("n", [700, 10**6])
def test_a_tiny_two_parameter_region_comes_close_to_the_nominal_plan(n):
    mdp, fit = newsvendor(9, "negative-binomial", stockout_cost=0), Estimate((4.7, 0.13), n)
    robust, nominal = (
        solve(mdp, a, discount=0.9) for a in (ParametricSet(fit, kind="likelihood"), fit)
    )
    assert 0 < nominal.values[0] - robust.guarantee[0] < 500 / n**0.5
