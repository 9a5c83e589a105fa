from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium.spaces import Discrete
from numpy.testing import assert_allclose
from scipy import sparse

from planners import DivergenceSet, solve
from prmdp_gym import TabularMDP
from tests.helpers import toy_text

HEADER = "idstatefrom,idaction,idstateto,probability,reward\n"
ROWS = "0,0,1,0.25,4\n0,0,1,0.5,1\n0,0,0,0.25,1200.5\n0,2,2,1,-1\n1,0,0,1,2\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "model.csv").write_bytes(text.encode(encoding))
    return TabularMDP.from_csv(tmp_path / "model.csv")


def test_dense_and_sparse_forms_give_one_model():
    rng = np.random.default_rng(0)
    table, rewards = rng.dirichlet(np.ones(3), (3, 2)), rng.normal(size=(3, 2, 3))
    for form in (
        lambda a: a,
        lambda a: sparse.coo_array(a.reshape(6, 3)),
        lambda a: [sparse.csr_matrix(a[:, i]) for i in (0, 1)],
    ):
        mdp = TabularMDP(form(table), form(rewards))
        assert_allclose(mdp.transitions(), table)
        assert_allclose(mdp.rewards(), (table * rewards).sum(axis=2))
    ended = TabularMDP(table, rewards[..., 0], terminal=[False, True, False])
    assert_allclose(ended.transitions()[[1, 2], 0], [[0, 1, 0], table[2, 0]])


def test_sparse_stays_sparse():
    size = 200_000  # 320 GB if dense
    ring = sparse.csr_array((np.ones(size), (np.arange(size), (np.arange(size) + 1) % size)))
    assert_allclose(solve(TabularMDP(ring, np.ones((size, 1))), discount=0.5).values, 2)


@pytest.mark.parametrize(
    "form",
    [
        lambda text: (text, "utf-8"),
        lambda text: (text.upper().replace("\n", "\r\n"), "utf-16"),
        lambda text: (f"```csv\n{text}```\n", "utf-8"),
        lambda text: (
            "My model\n\n" + text.replace(",", "; ").replace(".", ",").replace("1200", "1.200"),
            "utf-8-sig",
        ),
    ],
)
def test_craam_rows_add_up_and_a_state_without_rows_is_terminal(tmp_path, form):
    mdp = read(tmp_path, *form(HEADER + ROWS))
    assert_allclose(mdp.transitions()[0, 0], [0.25, 0.75, 0])
    assert [mdp.outcome(0, 0, x) for x in (1, 2)] == [(1, 1.0, False), (1, 4.0, False)]
    assert mdp.outcome(0, 0, 0) == (0, 1200.5, False)
    assert mdp.allowed[0].tolist() == [True, False, True]
    assert mdp.terminal.tolist() == [False, False, True]


@pytest.mark.parametrize("name", ["FrozenLake", "CliffWalking"])
def test_values_survive_a_round_trip_through_csv(tmp_path, name):
    mdp = TabularMDP.from_gymnasium(toy_text(name))
    mdp.to_csv(tmp_path / "model.csv")
    again = solve(TabularMDP.from_csv(tmp_path / "model.csv"), discount=0.9)
    assert_allclose(again.values[: mdp.n_states], solve(mdp, discount=0.9).values, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "0,1,0,0.9,0\n", "state 0, action 1 sum to 0.9"),
        (HEADER + "0,0,0.5,1,0\n", "row 2, column idstateto"),
        (HEADER + "0,0,0,1,nan\n", "row 2, column reward"),
        (HEADER + "0,0,0,-1,0\n", "row 2, column probability"),
        (HEADER + "0,0,0,0,5,1\n", "more cells"),
        (HEADER + "2000000000,2000000000,0,1,0\n", "too large"),
        (HEADER, "no transitions"),
        (ROWS, "no header"),
    ],
)
def test_a_bad_csv_is_named(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[[1, 0]], [[0.5, 0.4]]], "state 1, action 0 sum to 0.9"),
        ([[[2, -1]], [[1, 0]]], "negative"),
        ([[1, 0]], "shape"),
    ],
)
def test_a_bad_table_is_named(table, message):
    with pytest.raises(ValueError, match=message):
        TabularMDP(table, np.zeros((2, 1)))


def from_table(table, **attributes):
    return TabularMDP.from_gymnasium(SimpleNamespace(P=table, **attributes))


def test_nature_tells_apart_two_rewards_on_the_way_to_one_state(tmp_path):
    mdp = from_table({0: {0: [(0.25, 0, 10, False), (0.5, 0, 0, False), (0.25, 0, 10, False)]}})
    mdp.to_csv(tmp_path / "model.csv")
    for model in mdp, TabularMDP.from_csv(tmp_path / "model.csv"):
        assert model.probability.tolist() == [0.5, 0.5]
        plan = solve(model, DivergenceSet(radius=0.2, divergence="l1"), discount=0.5)
        assert_allclose(plan.guarantee, 0.4 * 10 / 0.5, atol=1e-5)


def test_a_state_forbids_the_actions_that_it_lacks():
    def stay(state, reward):
        return [(1.0, state, reward, False)]

    mdp = from_table([{0: stay(0, -1)}, {2: stay(1, 3), 1: []}, [stay(2, 1), stay(2, 2)], {}])
    assert mdp.allowed[:3].astype(int).tolist() == [[1, 0, 0], [0, 0, 1], [1, 1, 0]]
    assert_allclose(solve(mdp, discount=0.5).values, [-2, 6, 4, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("first", "initial"),
    [(-1, [0, 1]), (2, [0, 1]), (2, [0, 0, 0, 1]), (2, {3: 1.0}), (0, {1: 1})],
)
def test_keys_that_do_not_start_at_zero_are_labels(first, initial):
    table = {
        first + s: {5 + a: [(1.0, first + a, 10 * s + a, False)] for a in (1, 0)} for s in (1, 0)
    }
    spaces = {"observation_space": Discrete(2, start=first), "action_space": Discrete(2, start=5)}
    for known in spaces, {}:
        mdp = from_table(table, initial_state_distrib=initial, **known)
        assert (list(mdp.states), list(mdp.actions)) == ([first, first + 1], [5, 6])
        assert mdp.rewards().tolist() == [[0, 1], [10, 11]]
        assert mdp.transitions()[0].tolist() == [[1, 0], [0, 1]]
        assert mdp.initial.tolist() == [0, 1]


def test_a_state_with_no_entry_may_only_end_an_episode():
    mdp = from_table({"here": {"go": [(1.0, "out", 3, True)]}})
    assert (mdp.states, mdp.terminal.tolist()) == (("here", "out"), [False, True])
    with pytest.raises(ValueError, match="leads to 'out'"):
        from_table({"here": {"go": [(1.0, "out", 3, False)]}})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([(1.0, 7, 0)], r"P\[7\]\[0\] must list"),
        ([(0.5, 7, 0, False)], "state 7, action 0 sum to 0.5"),
        ([(1.0, 7, 0, "False")], "terminated flags"),
        (None, "must be a list"),
    ],
)
def test_a_bad_toy_text_table_is_named(row, message):
    with pytest.raises(ValueError, match=message):
        from_table({7: {0: row}})


def test_a_csv_may_be_as_far_from_one_as_craam_allows(tmp_path):
    def thirds(text):
        return read(tmp_path, HEADER + "".join(f"0,0,{s},{text},1\n" for s in range(3)))

    for text, notes in ("0.333333", 0), ("0.333", 1):
        assert_allclose(thirds(text).transitions()[0, 0], 1 / 3)
        assert len(thirds(text).notes) == notes
    with pytest.raises(ValueError, match=r"sum to 0\.996"):
        thirds("0.332")


def test_exporting_a_gap_among_actions_warns_and_loses_nothing(tmp_path):
    with pytest.warns(UserWarning, match="state 0 forbids action 1.*CRAAM"):
        read(tmp_path, HEADER + ROWS).to_csv(tmp_path / "out.csv")
    assert TabularMDP.from_csv(tmp_path / "out.csv").allowed[0].tolist() == [True, False, True]


def test_minus_infinity_forbids_an_action_in_a_file_and_in_a_toy_text_table(tmp_path):
    table = {0: {0: [(1, 0, -2, False), (0, 0, -np.inf, False)], 1: [(1, 0, -np.inf, False)]}}
    for mdp in from_table(table), read(tmp_path, HEADER + "0,0,0,1,-2\n0,1,0,1,-Inf\n"):
        assert mdp.allowed.tolist() == [[True, False]]
        assert_allclose(solve(mdp, discount=0.5).values, -4)
