"""A step function on arrays gives the model that it gives one pair at a time."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from prmdp_gym import Binomial, ParametricMDP, Poisson, TabularMDP, checks
from prmdp_gym.io import craam

PAIRS = list(itertools.product(range(-2, 4), [0, 10**9]))[::-1]


def shop(state, order, x):
    stock, flag = state
    left = np.clip(stock + order - x, -2, 3)
    reward = np.where(stock + order > 4, -np.inf, -0.3 * order - np.maximum(x - stock - order, 0))
    return (left, 10**9 - flag), reward


def machine(wear, action, x):
    return np.where(action == "fix", 0.0, np.minimum(wear + x / 2, 1.5)), -wear - (action == "fix")


CASES = [
    (shop, Poisson(), {"states": PAIRS, "actions": range(3), "max_outcome": 7}),
    (shop, Binomial(4), {"states": PAIRS, "actions": [2, 0], "terminal": {(3, 0): 5.0}}),
    (shop, Binomial(2), {"states": PAIRS, "actions": [2, 0], "max_outcome": 5}),
    (
        machine,
        Poisson(),
        {
            "states": [0, 0.5, 1, 1.5],
            "actions": ["run", "fix"],
            "max_outcome": 3,
            "allowed": lambda wear, action: (wear > 0) | (action == "run"),
        },
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("step", "family", "options"), CASES)
def test_arrays_give_the_same_tables(step, family, options):
    def one_by_one(state, action, x):
        successor, reward = step(state, action, x)
        return (successor if isinstance(successor, tuple) else successor.item()), float(reward)

    slow = ParametricMDP.from_step(one_by_one, family, **options)
    quick = ParametricMDP.from_step(step, family, vectorized=True, **options)
    assert_array_equal(quick.allowed, slow.allowed)
    assert_array_equal(quick.transitions(0.7), slow.transitions(0.7))
    assert_array_equal(quick.rewards(0.7), slow.rewards(0.7))


@pytest.mark.parametrize(
    ("step", "states", "cause"),
    [
        (lambda s, a, x: (s + x, 0), range(3), r"step\(0, 0, 3\) must return one of the states"),
        (lambda s, a, x: (s - 1, 0), range(3), r"step\(0, 0, 0\) must return one of the states"),
        (lambda s, a, x: (s, np.where(x == 1, np.nan, 0)), range(3), "finite reward"),
        (lambda s, a, x: (s, -1.0 * (x == 9)), range(3), "differs at x=9"),
        (lambda s, a, x: (s, np.min(s + a + x)), range(3), "entry by entry"),
        (lambda s, a, x: (s, np.zeros(77)), range(3), "broadcast"),
        (lambda s, a, x: ((s[0], s[0]), 0), [(0, 0), (1, 0), (0, 1)], "one of the states"),
        (lambda s, a, x: (s, 0), [0, "broken"], "all numbers, all texts"),
    ],
)
def test_a_bad_array_function_is_named(step, states, cause):
    with pytest.raises(ValueError, match=cause):
        ParametricMDP.from_step(
            step, Poisson(), states=states, actions=[0, 1], max_outcome=4, vectorized=True
        )


@pytest.mark.slow
def test_a_large_csv_file_keeps_every_digit_and_names_a_bad_cell(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "model.csv"
    scales = 10.0 ** rng.integers(-20, 20, (60, 3, 60))
    mdp = TabularMDP(rng.dirichlet(np.ones(60), (60, 3)), rng.normal(size=scales.shape) * scales)
    mdp.to_csv(path)
    assert path.stat().st_size > craam._LARGE
    *_, probability, reward = craam.read(path)
    assert_array_equal([probability, reward], [mdp.probability, mdp.outcome_reward])
    text = path.read_text()
    for row, column in (
        ("1.5,0,0,1,0", "idstatefrom"),
        ("1,0,0,1,", "reward"),
        ("1,0,0,-1,0", "prob"),
    ):
        path.write_text(f"{text}{row}\n")
        with pytest.raises(ValueError, match=f"row 10802, column {column}"):
            craam.read(path)


@pytest.mark.parametrize(
    ("states", "actions"), [(range(10**6), [0]), (itertools.count(), [0]), (range(1000),) * 2]
)
def test_labels_and_pairs_count_against_memory_before_any_step(monkeypatch, states, actions):
    monkeypatch.setattr(checks, "_memory_in_reach", lambda: 10**8)
    with pytest.raises(ValueError, match="GB of memory"):
        ParametricMDP.from_step(None, Poisson(), states=states, actions=actions, max_outcome=0)
