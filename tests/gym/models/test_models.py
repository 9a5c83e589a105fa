import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from prmdp_gym import Binomial, ParametricMDP, Poisson, admission_queue, newsvendor
from prmdp_gym.problems.inventory import Amounts, repriced
from tests import brute


@pytest.mark.parametrize(
    ("demand", "theta"), [("binomial", 0.6), ("poisson", 3.5), ("negative-binomial", (3, 0.5))]
)
def test_tables_are_the_papers_with_an_exact_tail(demand, theta):
    costs = {
        "price": 7,
        "cost": 9,
        "holding_cost": 2,
        "stockout_cost": 3,
        "shortage_cost": 4,
        "order_cost": 1.5,
    }
    mdp, step = newsvendor(4, demand, **costs), brute.newsvendor_step(4, **costs)
    transitions, rewards = np.zeros((5, 5, 5)), np.zeros((5, 5))
    for x, mass in enumerate(brute.pmf(mdp.family, theta, np.arange(200))):
        for s, a in np.ndindex(5, 5):
            left, reward = step(s, a, x)
            transitions[s, a, left] += mass
            rewards[s, a] += mass * reward
    assert_allclose(mdp.transitions(theta), transitions, atol=1e-14)
    assert_allclose(mdp.rewards(theta), rewards, atol=1e-12)


def test_each_pair_uses_its_own_parameter():
    mdp, theta = newsvendor(2, "poisson"), np.arange(9.0).reshape(3, 3)
    assert_allclose(mdp.transitions(theta)[1, 2], mdp.transitions(5)[1, 2])
    assert_allclose(mdp.sample(theta, 20_000, seed=0).mean(axis=2), theta, atol=0.1)


def test_a_forbidden_order_has_the_tables_of_the_clipped_one():
    mdp = newsvendor(3, allow_overflow=False)
    assert mdp.allowed[2].tolist() == [True, True, False, False]
    assert mdp.rewards()[2, 3] == mdp.rewards()[2, 1]


def test_perishable_goods_have_one_state_and_earn_their_salvage():
    mdp = newsvendor(5, "poisson", perishable=True, salvage=2, holding_cost=0, stockout_cost=0)
    assert mdp.n_states == 1
    assert mdp.outcome(0, 4, 1) == (0, 10 - 20 + 3 * 2, False)


def test_an_order_can_be_sold_after_the_lead_time():
    mdp = newsvendor(9, lead_time=3, max_order=4)
    labels, state = [], 0
    for order in 4, 1, 2, 0:
        state = mdp.outcome(state, order, 1)[0]
        labels.append(mdp.states[state])
    assert labels == [(0, 0, 4), (0, 4, 1), (4, 1, 2), (4, 2, 0)]


def test_seasons_go_round():
    mdp = newsvendor(2, seasons=3)
    assert mdp.states[mdp.outcome(mdp.states.index((2, 1)), 1, 0)[0]] == (0, 2)


def test_the_queue_admits_serves_and_charges():
    assert admission_queue(6).outcome(2, 3, 10) == (2, 30 - 3 - 4 - 7, False)


def test_models_are_immutable():
    mdp = newsvendor(2)
    with pytest.raises(AttributeError, match="immutable"):
        mdp.family = Poisson()
    with pytest.raises(ValueError, match="read-only"):
        mdp.action_reward[0, 0] = 1


def test_a_step_function_may_have_labels_forbidden_actions_and_an_end():
    def step(state, action, x):
        return ("broken" if x >= 2 else "worn", 3) if action == "run" else ("new", -1)

    options = {
        "allowed": lambda s, a: (s, a) != ("new", "mend"),
        "terminal": ["broken"],
        "initial": "worn",
    }
    mdp = ParametricMDP.from_step(
        step,
        Poisson(),
        states=["new", "worn", "broken"],
        actions=["mend", "run"],
        max_outcome=2,
        **options,
    )
    assert_allclose(
        mdp.transitions(1.0)[0, 0], [0, stats.poisson.cdf(1, 1), stats.poisson.sf(1, 1)]
    )
    assert_allclose(mdp.rewards(1.0), [[3, 3], [-1, 3], [0, 0]])
    assert mdp.initial.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("step", "options", "message"),
    [
        (lambda s, a, x: (7, 0), {}, r"step\(0, 0, 0\) must return one of the states"),
        (lambda s, a, x: (0, np.nan), {}, "finite reward"),
        (lambda s, a, x: (int(x > 4), 0), {}, "max_outcome=2 is too small"),
        (lambda s, a, x: (0, x * x), {}, "linear in x"),
        (lambda s, a, x: (0, 0), {"max_outcome": None}, "max_outcome is needed"),
        (lambda s, a, x: (0, 0), {"states": [0, 0]}, "distinct"),
        (lambda s, a, x: (0, 0), {"states": range(10**12)}, "too large"),
        (lambda s, a, x: (0, 0), {"allowed": lambda s, a: s == 0}, "state 1 allows no action"),
    ],
)
def test_a_bad_step_function_is_named(step, options, message):
    with pytest.raises(ValueError, match=message):
        ParametricMDP.from_step(
            step, Poisson(), **{"states": [0, 1], "actions": [0], "max_outcome": 2} | options
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: newsvendor(-1), "capacity.*-1"),
        (lambda: newsvendor(2.5), "capacity.*2.5"),
        (lambda: newsvendor(price=np.nan), "price.*nan"),
        (lambda: newsvendor(demand="normal"), "demand.*'poisson'.*'normal'"),
        (lambda: newsvendor(salvage=1), "salvage needs perishable"),
        (lambda: newsvendor(10**7), "too large"),
        (lambda: newsvendor(100, lead_time=30), "too large"),
        (lambda: newsvendor().transitions(1.5), "theta.*1.5"),
        (lambda: newsvendor().transitions([0.5, 0.5]), r"theta.*\(2,\)"),
        (lambda: newsvendor(demand="negative-binomial").transitions(3), "last axis of 2"),
        (lambda: newsvendor().sample(0.5, 10**12), "too large"),
        (lambda: Binomial(-2), "trials.*-2"),
    ],
)
def test_bad_input_names_the_argument_and_the_value(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"allow_overflow": False, "lead_time": 2, "max_order": 2},
        {"perishable": True, "seasons": 3},
    ],
)
def test_a_repriced_newsvendor_equals_one_built_with_those_amounts(options):
    amounts = Amounts(7.1, 2.3, 0.4, 1.9, 3.3, 0.7, -0.6 * ("perishable" in options))
    first, built = (newsvendor(4, "poisson", **options, **a) for a in ({}, amounts._asdict()))
    before = first.rewards(2.5), first.reward_scale, first.has_tail_reward, first.row_length
    other = repriced(first, amounts)
    for name in "action_reward", "outcome_reward", "tail_reward", "reward_scale", "row_length":
        assert np.array_equal(getattr(other, name), getattr(built, name)), name
    assert np.array_equal(other.rewards(2.5), built.rewards(2.5))
    assert np.array_equal(first.rewards(2.5), before[0])
