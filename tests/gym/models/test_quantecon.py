"""QuantEcon's two forms of a model, against its own solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from quantecon.markov import DiscreteDP

from planners import solve
from prmdp_gym import TabularMDP, newsvendor
from tests.helpers import toy_text

PAIRS = {"R": [-1, 10, 5], "Q": [[0, 1], [0, 1], [0.5, 0.5]]}
PAIRS |= {"s_indices": [1, 0, 0], "a_indices": [0, 1, 0]}
PRODUCT = {"R": [[5, 10], [-1, -np.inf]], "Q": [[[0.5, 0.5], [0, 1]], [[0, 1], [0.5, 0.5]]]}


@pytest.mark.parametrize("arrays", [PAIRS, PRODUCT])
def test_each_form_has_quantecons_values(arrays):
    expected = DiscreteDP(beta=0.95, **PRODUCT).solve("policy_iteration").v
    plan = solve(TabularMDP.from_quantecon(**arrays), discount=0.95)
    assert_allclose(plan.values, expected, atol=1e-5)


def test_a_written_model_is_read_back():
    shop = newsvendor(4, "poisson")
    again = TabularMDP.from_quantecon(**shop.to_quantecon(2.0))
    assert_array_equal(again.allowed, shop.allowed)
    assert_allclose(again.transitions(), shop.transitions(2.0), atol=1e-12)
    assert_allclose(again.rewards(), shop.rewards(2.0))


@pytest.mark.parametrize("discount", [0.9, 1])
@pytest.mark.parametrize("name", ["FrozenLake", "CliffWalking"])
def test_a_model_whose_episodes_end_keeps_its_values(name, discount):
    mdp = TabularMDP.from_gymnasium(toy_text(name))
    again = solve(TabularMDP.from_quantecon(**mdp.to_quantecon()), discount=discount)
    assert_allclose(again.values[: mdp.n_states], solve(mdp, discount=discount).values, atol=1e-5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"a_indices": None}, "both s_indices and a_indices"),
        ({"a_indices": [0, 1, 1]}, "state 0, action 1 repeatedly"),
        ({"s_indices": [2, 0, 0]}, "s_indices must be at most 1"),
        ({"s_indices": [0, 0, 0], "a_indices": [0, 1, 2]}, "state 1 allows no action"),
        ({"R": [1, 2]}, "R must have shape"),
        ({"Q": [[0, 1], [0, 1], [0.5, 0.4]]}, "state 0, action 0 sum to 0.9"),
    ],
)
def test_bad_arrays_name_their_fault(change, cause):
    with pytest.raises(ValueError, match=cause):
        TabularMDP.from_quantecon(**PAIRS | change)
