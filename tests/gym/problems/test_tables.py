import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from prmdp_gym import Binomial, Inventory, TabularMDP, newsvendor
from prmdp_gym.problems.inventory import Amounts, repriced
from tests.gym.problems.plain_shop import PlainShop

TABLE = [0.3, 0.1, 0.05, 0.25, 0, 0.2, 0, 0, 0.1]
ARRAYS = "action_reward", "post_state", "next_state", "outcome_reward", "tail_reward", "supply"


def random_arguments(rng):
    def pick(*options):
        return options[rng.integers(len(options))]

    arguments = {name: rng.uniform(0, 9) for name in (*Amounts._fields, "backlog_cost")}
    arguments |= {
        "capacity": pick(0, 1, 2, 4, 7),
        "demand": pick("poisson", "negative-binomial", Binomial(14), TABLE, [0.3, 0.1, 0.6]),
        "max_order": pick(0, 1, 2, 3, 5),
        "backlog": pick(0, 0, 1, 4),
        "shelf_life": pick(None, None, 1, 2, 3, 4),
        "issue": pick("fifo", "lifo"),
        "lead_time": pick(0, 0, 1, 2, 3),
        "seasons": pick(1, 1, 3),
        "allow_overflow": pick(True, False),
    }
    arguments["salvage"] = rng.uniform(-3, 3) if arguments["shelf_life"] else 0
    arguments["backlog_cost"] *= arguments["backlog"] > 0
    arguments["shortage_cost"] *= pick(0, 1, 1)
    return arguments


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_the_tables_agree_with_a_plain_shop_step_for_step(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        arguments = random_arguments(rng)
        mdp, shop = newsvendor(**arguments), PlainShop(**arguments)
        largest = len(shop.demand) - 1 if isinstance(shop.demand, list) else 14
        (state,) = np.flatnonzero(mdp.initial)
        for _ in range(100):
            assert mdp.states[state] == shop.label(), arguments
            assert mdp.counts[state].tolist() == shop.observation(), arguments
            assert mdp.position[state] == shop.position(), arguments
            order = int(rng.integers(mdp.n_actions))
            demand = int(largest * rng.random() ** 4 + 0.5)  # mostly small, so that stock ages
            info = mdp.report.info(mdp.post_state[state, order], demand)
            state, reward, _ = mdp.outcome(state, order, demand)
            expected, lost = shop.step(order, demand)
            assert abs(reward - expected) < 1e-11, arguments
            assert info["lost_sales"] == lost, arguments


@pytest.mark.parametrize("lead_time", [0, 1, 2])
@pytest.mark.parametrize(("shelf_life", "backlog"), [(2, 0), (3, 2), (5, 1), (None, 2)])
def test_the_states_are_just_those_that_can_occur(shelf_life, backlog, lead_time):
    arguments = random_arguments(np.random.default_rng(0)) | {
        "capacity": 3, "demand": "poisson", "max_order": 2, "shelf_life": shelf_life, "salvage": 0,
        "backlog": backlog, "backlog_cost": 0, "lead_time": lead_time, "seasons": 1,
        "allow_overflow": True,
    }  # fmt: skip
    waiting = [PlainShop(**arguments)]
    seen = {waiting[0].label()}
    for shop in waiting:
        for order, demand in itertools.product(range(3), range(6)):
            reached = shop.copy()
            reached.step(order, demand)
            if reached.label() not in seen:
                seen.add(reached.label())
                waiting.append(reached)
    assert list(newsvendor(**arguments).states) == sorted(seen)


@pytest.mark.parametrize("capacity", [30, 100, 10**9])
def test_a_capacity_that_does_not_bind_adds_nothing(capacity):
    mdp = newsvendor(capacity, "poisson", shelf_life=3, lead_time=1, max_order=10)
    assert (mdp.n_states, mdp.n_outcomes) == (1331, 31)


def test_a_long_shelf_life_is_numbered_without_overflow():
    mdp = newsvendor(2, "poisson", shelf_life=70)
    assert mdp.n_states == 1 + 69 + 69 * 70 // 2
    state = mdp.outcome(mdp.outcome(0, 1, 0)[0], 1, 0)[0]
    assert mdp.states[state] == (0, 1, 1) + (0,) * 67


@pytest.mark.parametrize("lead_time", [0, 2])
def test_a_shelf_life_of_one_is_perishable(lead_time):
    options = {"lead_time": lead_time, "max_order": 2, "salvage": 1}
    first, second = (
        newsvendor(4, shelf_life=1, **options),
        newsvendor(4, perishable=True, **options),
    )
    assert (first.states, first.inventory) == (second.states, second.inventory)
    for name in ARRAYS:
        assert_array_equal(getattr(first, name), getattr(second, name))


def test_the_largest_order_can_clear_the_backlog_and_fill_the_shop():
    mdp = newsvendor(3, backlog=2)
    assert mdp.states[mdp.outcome(mdp.states.index(-2), mdp.n_actions - 1, 0)[0]] == 3
    assert mdp.n_actions == 6


@pytest.mark.parametrize("options", [{}, {"backlog": 2, "shelf_life": 2, "lead_time": 2}])
def test_a_known_demand_gives_the_tables_of_its_family(options):
    options = options | {"shortage_cost": 2, "order_cost": 1, "allow_overflow": False}
    known = newsvendor(3, np.array([1, 5, 10, 10, 5, 1]) / 32, **options)
    family = newsvendor(3, Binomial(5), **options)
    assert isinstance(known, TabularMDP)
    assert_allclose(known.transitions(), family.transitions(0.5), atol=1e-14)
    assert_allclose(known.rewards(), family.rewards(0.5), atol=1e-12)
    with pytest.raises(ValueError, match="no parameter"):
        known.transitions(0.5)


def test_a_known_demand_can_be_written_as_any_table_is(tmp_path):
    mdp = newsvendor(4, TABLE, backlog=5, backlog_cost=2, shortage_cost=1)
    mdp.to_csv(tmp_path / "shop.csv")
    for other in TabularMDP.from_csv(tmp_path / "shop.csv"), mdp.law_from(mdp.transitions()):
        assert_allclose(other.transitions(), mdp.transitions(), atol=1e-14)
        assert_allclose(other.rewards(), mdp.rewards(), atol=1e-12)


@pytest.mark.parametrize("demand", ["poisson", TABLE])
def test_the_model_keeps_its_inventory_even_when_pickled(demand):
    options = {"backlog": 1, "backlog_cost": 2, "shelf_life": 2, "lead_time": 2, "seasons": 2}
    mdp = pickle.loads(pickle.dumps(newsvendor(2, demand, **options)))
    defaults = {"price": 10, "cost": 5, "holding_cost": 1, "stockout_cost": 5}
    assert mdp.inventory == Inventory(demand, capacity=2, **defaults, **options)
    assert mdp.counts.shape == (mdp.n_states, mdp.inventory.observation_size)
    assert not mdp.counts.flags.writeable


def test_repricing_keeps_the_backlog_and_the_shelf_life():
    amounts = Amounts(7.1, 2.3, 0.4, 1.9, 3.3, 0.7, -0.6)
    options = {"backlog": 2, "backlog_cost": 3, "shelf_life": 2, "lead_time": 1, "seasons": 2}
    built = newsvendor(3, "poisson", **options, **amounts._asdict())
    other = repriced(newsvendor(3, "poisson", **options), amounts)
    assert other.inventory == built.inventory
    for name in ARRAYS:
        assert_array_equal(getattr(other, name), getattr(built, name))


def test_the_hours_of_a_year_can_be_the_seasons():
    assert newsvendor(1, seasons=8760).states[-1] == (8759, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backlog": -1}, "backlog.*-1"),
        ({"backlog": 1.5}, "backlog.*1.5"),
        ({"backlog_cost": 1}, "backlog_cost needs a backlog"),
        ({"shelf_life": 0}, "shelf_life.*0"),
        ({"shelf_life": 3, "perishable": True}, "only one of them"),
        ({"shelf_life": 2, "issue": "newest"}, "issue.*'fifo', 'lifo'"),
        ({"capacity": None}, "capacity.*None"),
        ({"demand": None}, "demand.*'poisson'.*None"),
        ({"demand": [0.5, 0.4]}, "demand.*sum to 1"),
        ({"demand": [1.5, -0.5]}, "demand.*non-negative"),
        ({"demand": [[0.5, 0.5]]}, "demand.*probabilities of 0, 1"),
        ({"demand": []}, "demand.*sum to 1"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        newsvendor(**options)
