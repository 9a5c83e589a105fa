import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from planners import solve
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
        lambda text: (
            "My model\n\n" + text.replace(",", "; ").replace(".", ",").replace("1200", "1.200"),
            "utf-8-sig",
        ),
    ],
)
def test_craam_rows_add_up_and_a_state_without_rows_is_terminal(tmp_path, form):
    mdp = read(tmp_path, *form(HEADER + ROWS))
    assert_allclose(mdp.transitions()[0, 0], [0.25, 0.75, 0])
    assert mdp.outcome(0, 0, 1) == (1, 2.0, False)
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
