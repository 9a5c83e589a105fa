"""The forms in which users bring tables: by action, with -inf, as masks, and from pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from planners import solve
from prmdp_gym import Binomial, ModelEnv, ParametricMDP, Poisson, TabularMDP, newsvendor


def tables(states=3, actions=2):
    rng = np.random.default_rng(0)
    shape = states, actions
    return rng.dirichlet(np.ones(states), shape), rng.normal(size=(*shape, states))


def packed(matrices):
    array = np.empty(len(matrices), object)
    for action, matrix in enumerate(matrices):
        array[action] = matrix
    return array


BY_ACTION = [
    np.array,
    list,
    tuple,
    packed,
    np.ndarray.tolist,
    lambda cube: [sparse.csr_matrix(matrix) for matrix in cube],
    lambda cube: packed([sparse.coo_array(matrix) for matrix in cube]),
    lambda cube: [cube[0], *map(sparse.lil_matrix, cube[1:])],
    lambda cube: sparse.csr_array(np.vstack(cube)),
]


@pytest.mark.parametrize("form", BY_ACTION)
@pytest.mark.parametrize("actions", [1, 2, 3])
def test_tables_may_be_listed_by_action(form, actions):
    moves, gains = tables(3, actions)
    expected = (moves * gains).sum(axis=2)
    for rewards, right in [
        (form(gains.swapaxes(0, 1)), expected),
        (expected, expected),
        (sparse.csr_matrix(expected), expected),
        ([1, 2, 3], np.tile([[1], [2], [3]], actions)),
    ]:
        mdp = TabularMDP(form(moves.swapaxes(0, 1)), rewards, by_action=True)
        assert_allclose(mdp.transitions(), moves)
        assert_allclose(mdp.rewards(), right)


def test_a_list_that_could_be_in_either_order_says_how_it_was_read():
    moves, gains = tables(2, 2)
    with pytest.warns(UserWarning, match="transitions.*by_action=True"):
        assert_allclose(TabularMDP(list(moves), gains).transitions(), moves)
    with pytest.warns(UserWarning, match="rewards.*by_action=True"):
        TabularMDP([sparse.csr_array(matrix) for matrix in moves], gains)
    assert "by_action" in TabularMDP(moves.tolist(), gains).notes[0]
    for form in np.array, sparse.csr_array:
        mdp = TabularMDP([form(matrix) for matrix in moves], gains, by_action=False)
        assert_allclose(mdp.transitions(), moves)
        assert not mdp.notes


def test_a_table_in_the_other_order_is_told_the_argument():
    moves, gains = tables()
    with pytest.raises(ValueError, match=r"transitions.*by_action=True"):
        TabularMDP(list(moves.swapaxes(0, 1)), gains)
    with pytest.raises(ValueError, match=r"rewards.*by_action=False"):
        TabularMDP(moves.swapaxes(0, 1), gains, by_action=True)
    with pytest.raises(ValueError, match="by_action must be True or False"):
        TabularMDP(moves, gains, by_action="no")


@pytest.mark.parametrize("row", [[0.5, 0.5, 0], [0, 0, 0]])
@pytest.mark.parametrize("masked", [False, True])
def test_minus_infinity_forbids_an_action(row, masked):
    moves, gains = tables()
    moves[1, 0], allowed = row, np.array([[1, 1], [0, 1], [1, 1]], bool)
    right = solve(TabularMDP(moves, gains, allowed=allowed), discount=0.9).values
    by_pair = np.where(allowed, (moves * gains).sum(axis=2), -np.inf)
    gains[1, 0, 0] = -np.inf
    for rewards in by_pair, gains, sparse.csr_array(gains.reshape(6, 3)):
        for transitions in moves, sparse.csr_array(moves.reshape(6, 3)):
            mdp = TabularMDP(transitions, rewards, allowed=allowed if masked else None)
            assert np.array_equal(mdp.allowed, allowed)
            assert_allclose(solve(mdp, discount=0.9).values, right, atol=1e-6)


def test_minus_infinity_forbids_an_action_of_a_parametric_model():
    def step(state, action, x):
        return (None, -np.inf) if action == 1 or (action == 2 and x == 1) else (0, -1 - x)

    later = [[-1, -2, -np.inf], [0, -np.inf, 0]]  # an outcome of 2 cannot happen
    for mdp in (
        ParametricMDP(Binomial(1), [[0, -np.inf, 0]], [[0, 0, 1]], np.zeros((2, 3)), later),
        ParametricMDP.from_step(step, Binomial(1), states=[0], actions=range(3)),
    ):
        assert mdp.allowed.tolist() == [[True, False, False]]
        assert_allclose(mdp.rewards(0.5), -1.5)


@pytest.mark.parametrize(
    ("reward", "message"), [(-np.inf, "state 0 allows no"), (np.inf, "finite"), (np.nan, "finite")]
)
def test_rewards_that_leave_no_answer_are_refused(reward, message):
    with pytest.raises(ValueError, match=message):
        TabularMDP([[[1.0]]], [[reward]])


@pytest.mark.parametrize("terminal", [[2], [0, 1, 2], [0, 0.5, 1], ["no", "no", "yes"], {2}, 2])
def test_a_mask_that_is_not_true_or_false_is_refused(terminal):
    with pytest.raises(ValueError, match=r"terminal must.*True or False"):
        TabularMDP(*tables(), terminal=terminal)
    with pytest.raises(ValueError, match=r"allowed must.*True or False"):
        ParametricMDP(Poisson(), [[0, 0, 0]], [[0, 0, 0]], [[0]], [[0]], allowed=[terminal])


@pytest.mark.parametrize(
    "options",
    [
        {"terminal": [False, True]},
        {"terminal": {1: True}},
        {"terminal": 1},
        {"allowed": lambda state, action: "no"},
        {"allowed": [[True], [True]]},
    ],
)
def test_a_step_function_takes_no_masks(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ParametricMDP.from_step(
            lambda *_: (0, 0), Binomial(1), states=[0, 1], actions=[0], **options
        )


def test_a_flag_is_not_text():
    with pytest.raises(ValueError, match="perishable must be True or False"):
        newsvendor(perishable="False")


def test_pandas_tables_are_read_unless_their_labels_are_out_of_order():
    moves, gains = tables()
    names = ["low", "mid", "high"]
    frames = [pd.DataFrame(moves[:, action], names, names) for action in range(2)]
    rewards, start = pd.DataFrame(gains[..., 0], names), pd.Series([0, 0, 1], names)
    mdp = TabularMDP(frames, rewards, initial=start, by_action=True)
    assert_allclose(mdp.transitions(), moves)
    assert_allclose(mdp.rewards(), rewards)
    for shuffled in start.sort_index(), pd.Series([1, 0, 0], [2, 0, 1]):
        with pytest.raises(ValueError, match="initial is read by position"):
            TabularMDP(frames, rewards, initial=shuffled, by_action=True)


def test_arrays_that_the_caller_unlocks_and_changes_later_change_nothing():
    moves, gains = tables()
    reward, theta, labels = np.ones((3, 2)), np.full((3, 2), 2.0), np.arange(6).reshape(3, 2).copy()
    allowed, matrix = np.ones((3, 2), bool), sparse.csr_array(moves.reshape(6, 3))
    given = [reward, theta, labels, allowed, gains, matrix.data, matrix.indices]
    for array in given:
        array.flags.writeable = False
    options = {"allowed": allowed, "theta": theta, "states": labels}
    parametric = ParametricMDP(Poisson(), reward, np.zeros((3, 2)), [[0, 1]], [[0, 1]], **options)
    tabular = TabularMDP(matrix, gains, allowed=allowed)
    env, expected = ModelEnv(parametric, theta), (moves * gains).sum(axis=2)
    for array in given:
        array.flags.writeable = True
        array[...] = 0
    for law in parametric.law(), env.law:
        assert_allclose(law.rewards(), 2 - np.exp(-2))
    assert parametric.states == ((0, 1), (2, 3), (4, 5))
    assert parametric.allowed.all()
    assert_allclose(tabular.transitions(), moves)
    assert_allclose(tabular.rewards(), expected)
