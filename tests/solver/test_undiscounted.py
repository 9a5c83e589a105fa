"""Total and average reward, against published values and against plain NumPy."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import planners
from planners import DivergenceSet, Estimate, ParametricSet, estimate, evaluate, solve, worst_case
from planners.chains.graphs import Successors
from prmdp_gym import Binomial, NegativeBinomial, ParametricMDP, Poisson, TabularMDP, newsvendor
from prmdp_gym.models.laws import Rows, TableLaw
from tests import brute
from tests.helpers import random_model, random_theta, seeds, toy_text


def long_run(chain, rewards):
    """The reward a period, from a high power of the lazy chain."""
    limit = (chain + np.eye(len(chain))) / 2
    for _ in range(40):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit @ rewards


def l1_worst(tables, payoffs, radius):
    """(states, actions): the least expected payoff within an L1 ball on the nominal support."""
    least = np.empty(tables.shape[:2])
    for pair in np.ndindex(least.shape):
        mass, order = tables[pair].copy(), np.argsort(payoffs[pair])
        order, budget = order[mass[order] > 0], radius / 2
        for dearest in order[:0:-1]:
            moved = min(budget, mass[dearest])
            mass[dearest], mass[order[0]], budget = (
                mass[dearest] - moved,
                mass[order[0]] + moved,
                budget - moved,
            )
        least[pair] = mass @ payoffs[pair]
    return least


@pytest.mark.parametrize(
    ("name", "value"),
    [("Taxi", 7.93), ("CliffWalking", -13), ("FrozenLake", 14 / 17), ("FrozenLake8x8", 1)],
)
def test_gymnasiums_episodes_are_solved_by_a_policy_that_ends_them(name, value):
    mdp = TabularMDP.from_gymnasium(toy_text(name))
    plan = solve(mdp, discount=1)
    assert plan.converged
    assert mdp.initial @ plan.guarantee == pytest.approx(value, abs=1e-6)
    chain = np.einsum("sa,sat->st", plan.policy, mdp.transitions()) * ~mdp.terminal
    assert np.abs(np.linalg.eigvals(chain)).max() < 1 - 1e-6
    earned = np.linalg.solve(np.eye(len(chain)) - chain, (plan.policy * mdp.rewards()).sum(axis=1))
    assert (earned >= plan.guarantee).all()
    assert_allclose(earned, plan.values, atol=1e-6)
    assert_allclose(evaluate(mdp, plan, discount=1), earned, atol=1e-9)


def test_russell_and_norvigs_grid():
    cells = [cell for cell in itertools.product(range(4), range(3)) if cell != (1, 1)]
    moves = np.zeros((11, 4, 11))
    for (s, (x, y)), a, turn in itertools.product(enumerate(cells), range(4), (-1, 0, 1)):
        step = 1j ** (a + turn)
        target = x + round(step.real), y + round(step.imag)
        moves[s, a, cells.index(target) if target in cells else s] += 0.1 if turn else 0.8
    rewards = np.array([{(3, 2): 1, (3, 1): -1}.get(cell, -0.04) for cell in cells])
    plan = solve(TabularMDP(moves, rewards, terminal=abs(rewards) == 1), discount=1)
    assert plan.guarantee[0] == pytest.approx(0.7053, abs=5e-5)


@pytest.mark.parametrize("radius", [0.05, 0.3, 1.5])
@pytest.mark.parametrize("name", ["FrozenLake", "FrozenLake8x8"])
def test_robust_lakes_match_plain_sweeps_even_where_nature_can_stall(name, radius):
    mdp = TabularMDP.from_gymnasium(toy_text(name))
    tables, values = mdp.transitions(), np.eye(mdp.n_states)[-1]
    plan = solve(
        mdp, DivergenceSet(radius=radius, divergence="l1", rectangularity="sa"), discount=1
    )
    values = values + plan.guarantee  # a fixed point from below, if the guarantee is the optimum
    swept = l1_worst(tables, np.broadcast_to(values, tables.shape), radius)
    assert ((plan.policy * swept).sum(axis=1) >= values - 1e-15).all()
    assert_allclose(swept.max(axis=1), values, atol=1e-8)
    assert_allclose(evaluate(mdp, plan, plan, discount=1), plan.guarantee, atol=1e-6)


@pytest.mark.slow
@given(seeds, st.sampled_from([0, 0.1, 0.6]))
def test_total_reward_of_random_shortest_paths_matches_plain_sweeps(seed, radius):
    rng = np.random.default_rng(seed)
    tables = rng.random((6, 3, 6)) * (rng.random((6, 3, 6)) < 0.4) + 1e-3 * np.eye(6)[:, None]
    tables[np.arange(5), 0, np.arange(1, 6)] += 3  # a way to the end that nature cannot close
    tables /= tables.sum(axis=2, keepdims=True)
    rewards, values = -rng.uniform(0.1, 2, tables.shape), np.zeros(6)
    rewards[..., 5] = rng.normal(size=(6, 3)) * 5
    rewards[5] = 0
    mdp = TabularMDP(tables, rewards, terminal=np.arange(6) == 5)
    ambiguity = DivergenceSet(radius=radius, divergence="l1", rectangularity="sa")
    plan = solve(mdp, ambiguity, discount=1)
    for _ in range(20_000):
        before, values = (
            values,
            np.append(l1_worst(tables, rewards + values, radius).max(axis=1)[:5], 0),
        )
        if abs(values - before).max() < 1e-12:
            break
    assert_allclose(plan.values, values, atol=1e-6)
    assert (plan.guarantee <= values + 1e-9).all()
    assert_allclose(worst_case(mdp, plan, ambiguity, discount=1).guarantee, values, atol=1e-6)


def parametric_problem(seed, family, pooled, episodic):
    rng = np.random.default_rng(seed)
    mdp = random_model(rng, family, 4, 2)
    successors, rewards = (a.reshape(8, 5).copy() for a in (mdp.next_state, mdp.outcome_reward))
    successors[:, :2] = 3 * episodic  # every state can end the episode, or lead to state 0
    terminal = (np.arange(4) == 3) & episodic
    tables = mdp.action_reward, mdp.post_state, successors, rewards
    mdp = ParametricMDP(family, *tables, terminal=terminal, terminal_rewards="ignored")
    theta = np.minimum(random_theta(rng, family), 0.5 if family.name == "binomial" else 2)
    samples = mdp.sample(theta, 30, rng)
    return mdp, estimate(mdp, samples[0, 0] if pooled else samples)


@pytest.mark.slow
@given(
    seeds,
    st.sampled_from([Poisson(), Binomial(4), NegativeBinomial()]),
    st.booleans(),
    st.booleans(),
)
def test_every_backend_is_sound_and_they_agree(seed, family, pooled, episodic):
    pooled |= family.dimension == 2
    mdp, fit = parametric_problem(seed, family, pooled, episodic)
    terms = {"discount": 1} if episodic else {"average": True}
    parametric, ball = ParametricSet(fit), DivergenceSet(fit, radius=0.01)
    plans = {}
    for method in "exact", "pbs", "lp", "cs", "nbs", "qp":
        ambiguity = ball if method in ("nbs", "qp") else parametric
        plan = plans[method] = solve(mdp, ambiguity, method=method, **terms)
        assert plan.converged
        for member in plan, fit, *(ambiguity.draw(mdp, draw) for draw in range(3)):
            assert (evaluate(mdp, plan, member, **terms) >= plan.guarantee - 1e-12).all()
    assert_allclose(plans["lp"].values, plans["cs"].values, atol=2e-6)
    assert_allclose(plans["qp"].values, plans["nbs"].values, atol=2e-6)
    assert_allclose(plans["exact"].guarantee, plans["exact"].values, atol=2e-6)
    assert_allclose(
        evaluate(mdp, plans["exact"], plans["exact"], **terms), plans["exact"].values, atol=1e-4
    )
    for method in "pbs", "cs":
        assert (plans[method].guarantee <= plans["exact"].values + 2e-6).all()
        assert (plans[method].values >= plans["exact"].values - 2e-6).all()


@pytest.mark.slow
@given(seeds, st.booleans())
def test_pooled_guarantees_match_a_dense_grid(seed, episodic):
    mdp, fit = parametric_problem(seed, Poisson(), True, episodic)
    ambiguity = ParametricSet(fit)
    plan = solve(mdp, ambiguity, **{"discount": 1} if episodic else {"average": True})
    region = ambiguity.region(mdp)
    mass, values = (
        brute.pmf(mdp.family, np.linspace(region.low[0], region.high[0], 2001)),
        np.zeros(4),
    )
    for _ in range(300):
        payoffs = np.array([brute.payoffs(mdp, s, a, values, 1) for s, a in np.ndindex(4, 2)])
        before, values = values, (payoffs @ mass.T).min(axis=1).reshape(4, 2).max(axis=1)
    excess = (values if episodic else values - before) - plan.guarantee
    assert 0 <= excess.min() <= excess.max() < 1e-4


LEAVE, STAY = [0, 1], [1, 0]


@pytest.mark.parametrize(
    ("first", "rewards", "ambiguity", "message"),
    [
        ([LEAVE, STAY], [5, 0.001], None, "state 0 is unbounded: a policy can earn for ever"),
        ([STAY, STAY], [-1, 0], None, "none from state 0 ever does.*horizon="),
        ([[0.9, 0.1]] * 2, [-1, -2], 0.3, "state 0 is unbounded below.*member of the set"),
    ],
)
def test_a_total_that_is_not_finite_names_a_state(first, rewards, ambiguity, message):
    mdp = TabularMDP(
        [first, [LEAVE] * 2], [rewards, [0, 0]], terminal=[False, True], by_action=False
    )
    with pytest.raises(ValueError, match=message):
        solve(
            mdp,
            ambiguity and DivergenceSet(radius=ambiguity, divergence="l1", rectangularity="sa"),
            discount=1,
        )


def test_policies_that_loop_and_states_that_only_rest():
    mdp = TabularMDP([[LEAVE, STAY, STAY], [LEAVE] * 3], [[-2, 0, -1], [0, 0, 0]])
    plan = solve(mdp, discount=1)  # state 1 is not marked terminal, but nothing can happen there
    assert_allclose(plan.guarantee, [-2, 0], atol=1e-6)
    assert "never ends the episode would earn 0" in plan.notes[0]
    assert evaluate(mdp, [1, 0], discount=1).tolist() == [0, 0]
    assert worst_case(mdp, [1, 0], DivergenceSet(radius=0.1), discount=1).guarantee.tolist() == [
        0,
        0,
    ]
    with pytest.raises(ValueError, match="from state 0 this policy never ends"):
        evaluate(mdp, [2, 0], discount=1)
    with pytest.raises(ValueError, match="state 0 is unbounded below"):
        worst_case(mdp, [2, 0], DivergenceSet(radius=0.1), discount=1)


def test_nature_ends_an_episode_that_pays_for_as_long_as_it_lasts():
    mdp = TabularMDP([[[0.95, 0.05]], [LEAVE]], [1, 0], terminal=[False, True])
    plan = solve(mdp, DivergenceSet(radius=0.3, divergence="l1"), discount=1)
    assert plan.guarantee[0] == pytest.approx(1 / 0.2, abs=1e-6)


def test_a_very_slow_way_to_a_slightly_better_prize_is_found():
    slow = [1 - 1e-6, 1e-6]
    mdp = TabularMDP(
        [[LEAVE, slow], [LEAVE] * 2], [[[0, 1], [0, 1.0001]], [[0, 0]] * 2], by_action=False
    )
    assert solve(mdp, discount=1).guarantee[0] == pytest.approx(1.0001, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shortage_cost", "lead_time", "cost"),
    [(4, 1, 4.0407), (4, 2, 4.3953), (9, 1, 5.4382), (9, 2, 6.0936), (4, 3, 4.5987)],
)
def test_zipkins_average_costs(shortage_cost, lead_time, cost):
    free = {"price": 0, "cost": 0, "stockout_cost": 0}
    mdp = newsvendor(
        26, "poisson", **free, shortage_cost=shortage_cost, lead_time=lead_time, max_order=12
    )
    plan = solve(mdp, Estimate(5, 1), average=True)
    assert plan.gain == pytest.approx(-cost, abs=1e-4)
    assert_allclose(evaluate(mdp, plan, 5, average=True), plan.gain, atol=1e-6)


@pytest.mark.slow
@given(seeds, st.sampled_from([1, 2, 5]))
def test_the_gain_of_periodic_and_divided_chains_is_the_best_of_all_policies(seed, successors):
    rng = np.random.default_rng(seed)
    tables, rewards = np.zeros((5, 2, 5)), rng.normal(size=(5, 2)) * rng.choice([0.01, 1, 10])
    for pair in np.ndindex(5, 2):
        tables[pair][rng.integers(5, size=rng.integers(1, successors + 1))] = 1
    tables /= tables.sum(axis=2, keepdims=True)
    mdp, states = TabularMDP(tables, rewards), np.arange(5)
    gains = {
        rule: long_run(tables[states, rule], rewards[states, rule])
        for rule in itertools.product((0, 1), repeat=5)
    }
    best, plan = np.max(list(gains.values()), axis=0), solve(mdp, average=True)
    own = gains[tuple(plan.policy.argmax(axis=1))]
    assert_allclose(evaluate(mdp, plan, average=True), own, atol=1e-9)
    assert_allclose([own, plan.values], [best, best], atol=2e-6)
    assert (plan.guarantee <= own + 1e-12).all()
    assert plan.gain == pytest.approx(best.min(), abs=1e-4)
    assert any("depends on the starting state" in note for note in plan.notes) == (
        np.ptp(best) > 1e-5
    )


@pytest.mark.parametrize("own_backend", [False, True])
def test_a_weekly_cycle_has_the_mean_gain_of_its_days(own_backend):
    mdp = newsvendor(9, "poisson", perishable=True, seasons=7)
    fit = Estimate(np.arange(1.0, 8), 20, state_groups=np.arange(7))
    daily = solve(mdp, ParametricSet(fit), discount=0).values

    class Plain:
        def __init__(self, problem):
            self.inner = problem.ambiguity.backends(mdp)["pbs"](problem)

        def update(self, values, accuracy):
            return planners.Update(*self.inner.update(values, accuracy)[:2])

    plan = solve(mdp, ParametricSet(fit), average=True, method=Plain if own_backend else None)
    assert plan.gain == pytest.approx(daily.mean(), abs=2e-6)
    assert not plan.notes


def test_episodes_that_all_end_gain_nothing():
    plan = solve(TabularMDP.from_gymnasium(toy_text("FrozenLake")), average=True)
    assert plan.gain == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "message"),
    [({}, "discount is needed"), ({"average": True, "discount": 0.9}, "takes no discount")],
)
def test_the_criterion_must_be_named_once(terms, message):
    with pytest.raises(ValueError, match=message):
        solve(newsvendor(2), Estimate(0.5, 1), **terms)


def sparse_problem(seed, episodic):
    """A few successors a pair, and in an episode only prizes at the end, so nature may stall."""
    rng = np.random.default_rng(seed)
    tables = np.zeros((4, 2, 4))
    for pair in np.ndindex(4, 2):
        tables[pair][rng.integers(4, size=rng.integers(1, 4))] = rng.uniform(0.1, 1)
    tables *= rng.uniform(0.1, 1, tables.shape)
    tables /= tables.sum(axis=2, keepdims=True)
    rewards, terminal = rng.normal(size=tables.shape).round(1), (np.arange(4) == 3) & episodic
    if episodic:
        rewards, tables[3] = abs(rewards) * terminal, terminal
        rewards[3] = 0
    return TabularMDP(tables, rewards, terminal=terminal, by_action=False)


@pytest.mark.slow
@pytest.mark.parametrize("rectangularity", ["s", "sa"])
@pytest.mark.parametrize("divergence", ["l1", "kl", "chi2", "burg"])
def test_a_loop_that_nature_can_hold_shut_never_passes_for_progress(divergence, rectangularity):
    ambiguity = DivergenceSet(radius=0.8, divergence=divergence, rectangularity=rectangularity)
    for seed in range(20):
        mdp = sparse_problem(seed, episodic=True)
        if not (mdp.transitions()[:3, :, 3] > 0).any():
            continue
        plan = solve(mdp, ambiguity, discount=1, max_iterations=300)
        assert_allclose(plan.guarantee, plan.values, atol=2e-6)
        # With no negative reward, the optimum of any horizon is a lower bound.
        assert (plan.values >= solve(mdp, ambiguity, discount=1, horizon=50).guarantee - 2e-6).all()
        assert (evaluate(mdp, plan, plan, discount=1) >= plan.guarantee).all()


def test_a_rare_action_that_keeps_nature_from_stalling_is_proven_to():
    tables = [
        [[0.48, 0, 0.52], [0.45, 0.16, 0.39]],
        [[0, 1, 0], [0, 0.37, 0.63]],
        [[0, 0, 1]] * 2,
    ]
    rewards = np.array([[0.2, 0.3], [0, 0.8], [0, 0]])[..., None] * [0, 0, 1]
    mdp = TabularMDP(tables, rewards, terminal=[False, False, True], by_action=False)
    plan = solve(mdp, DivergenceSet(radius=0.8, divergence="kl"), discount=1)
    assert_allclose(plan.guarantee, [0.2, 0.8, 0], atol=1e-6)


class EitherTable(planners.AmbiguitySet):
    """Nature takes each pair's row from one of two tables."""

    def __init__(self, mdp, rng):
        self.mdp, nominal = mdp, mdp.law().tabulated()
        lengths = mdp.entries(*np.nonzero(mdp.allowed))[1]
        self.rows = [[rng.dirichlet(np.ones(n)) for n in lengths] for _ in range(2)]
        self.listed, self.start = nominal.listed, np.cumsum(lengths) - lengths

    def member(self, choice):
        mass = np.concatenate([self.rows[c][pair] for pair, c in enumerate(np.ravel(choice))])
        return TableLaw(self.mdp, self.listed, Rows(self.start, mass, 0.0 * self.start))

    def draw(self, mdp, seed=None):
        return self.member(np.random.default_rng(seed).integers(2, size=8))

    def nature(self, context):
        return self

    def best_response(self, values, policy, accuracy, node_limit):
        each = np.array([self.member([c] * 8).action_values(values, 1.0) for c in (0, 1)])
        worst = (policy * each.min(axis=0)).sum(axis=1)
        return planners.BestResponse(worst, worst, 0.0, lambda: self.member(each.argmin(axis=0)))


@pytest.mark.slow
@pytest.mark.parametrize("episodic", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_users_set_gives_the_max_min_of_all_policies_and_members(seed, episodic):
    mdp, states = sparse_problem(seed, episodic), np.arange(4)
    ambiguity = EitherTable(mdp, np.random.default_rng(seed))
    laws = [ambiguity.member([c] * 8) for c in (0, 1)]
    tables, rewards = (
        np.array([x.transitions() for x in laws]),
        np.array([x.rewards() for x in laws]),
    )
    choices = list(itertools.product((0, 1), repeat=4))

    def value(rule, member):
        chain, earned = tables[member, states, rule], rewards[member, states, rule]
        if episodic:
            return np.linalg.solve(np.eye(4) - (1 - 1e-12) * chain, earned)
        return long_run(chain, earned)

    worst = {rule: np.min([value(rule, member) for member in choices], axis=0) for rule in choices}
    plan = solve(mdp, ambiguity, **{"discount": 1} if episodic else {"average": True})
    best, own = np.max(list(worst.values()), axis=0), worst[tuple(plan.policy.argmax(axis=1))]
    assert_allclose([plan.values, own], [best, best], atol=2e-6)
    assert (plan.guarantee <= own + 1e-8).all()


@pytest.mark.parametrize("seed", range(10))
def test_the_least_value_ahead_is_right_when_many_outcomes_lead_to_one_state(seed):
    rng = np.random.default_rng(seed)
    following = np.maximum(rng.integers(4, size=(4, 40)), np.arange(4)[:, None] - seed % 2)
    mdp = ParametricMDP.from_step(
        lambda s, a, x: (int(following[s, x]), 0.0), Binomial(39), states=range(4), actions=[0]
    )
    values = expected = rng.normal(size=4)
    for _ in range(4):
        expected = np.minimum(expected, expected[following].min(axis=1))
    assert (Successors(mdp, mdp.allowed).least_ahead(values) == expected).all()


def test_a_gain_allows_for_a_rare_leak_into_a_worse_state():
    def step(state, action, count):
        return (1, -15e3) if state or count else (0, 4e3)

    mdp = ParametricMDP.from_step(step, Poisson(), states=[0, 1], actions=[0], max_outcome=30)
    ambiguity = ParametricSet(Estimate(np.zeros((2, 1)), 10_000))
    assert solve(mdp, ambiguity, average=True).guarantee == pytest.approx([-15e3] * 2)
