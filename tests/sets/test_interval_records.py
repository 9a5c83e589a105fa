"""Intervals from logged transitions, against SciPy's exact intervals and by simulation."""

from collections import namedtuple
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.stats import binomtest

from planners import (
    IntervalSet,
    action_values,
    compare,
    estimate_from_records,
    evaluate,
    solve,
    worst_case,
)
from prmdp_gym import TabularMDP, newsvendor

TRUTH = np.random.default_rng(0).dirichlet(np.ones(4), (4, 2))
TABLE = TabularMDP(np.full((4, 2, 4), 0.25), np.arange(8).reshape(4, 2))
LOG = [(0, 1, 2)] * 7 + [(0, 1, 3)] * 3 + [(2, 0, 1)]


def labelled(rows):
    """A model from a toy_text table, whose entries are (probability, next state, reward, ends)."""
    return TabularMDP.from_gymnasium(SimpleNamespace(unwrapped=SimpleNamespace(P=rows)))


MACHINE = labelled(
    {
        "new": {"run": [(0.5, "new", 1, False), (0.5, "worn", 0, False)]},
        "worn": {"run": [(1, "scrap", 0, True)], "fix": [(1, "new", -1, False)]},
        "scrap": {"run": [(1, "scrap", 0, True)]},
    }
)


def bounds(box, mdp=TABLE):
    """The lowest and the highest probability of each transition that nature can choose."""
    base, units = action_values(mdp, np.zeros(4), box, discount=1), np.eye(4)
    ends = [[action_values(mdp, s * e, box, discount=1) - base for e in units] for s in (1, -1)]
    return np.moveaxis(ends[0], 0, -1), -np.moveaxis(ends[1], 0, -1)


def test_the_bounds_are_clopper_pearsons_with_alpha_shared():
    lower, upper = bounds(IntervalSet.from_records(TABLE, LOG, alpha=0.1))
    exact = [binomtest(k, 10).proportion_ci(1 - 0.1 / 32) for k in (0, 0, 7, 3)]
    assert_allclose(np.column_stack([lower[0, 1], upper[0, 1]]), exact, atol=1e-8)


def test_two_next_states_need_one_interval_and_one_needs_none():
    box = IntervalSet.from_records(MACHINE, [("new", "run", "new")] * 8 + [("new", "run", "worn")])
    value = solve(MACHINE, box, discount=0).values[MACHINE.states.index("new")]
    assert value == pytest.approx(binomtest(8, 9).proportion_ci(0.95).low)


@pytest.mark.parametrize("caution", [1, 0.5])
@pytest.mark.parametrize("log", [LOG, []])
def test_a_pair_that_was_never_seen_is_free(log, caution):
    lower, upper = bounds(IntervalSet.from_records(TABLE, log).shrunk(caution))
    assert_allclose([lower[1], upper[1] - 1], 0, atol=1e-9)


def test_caution_shrinks_towards_the_observed_frequencies():
    box, observed = IntervalSet.from_records(TABLE, LOG), np.array([0, 0, 0.7, 0.3])
    assert_allclose(box.nominal(TABLE).transitions()[0, 1], observed)
    for caution in 0, 0.25:
        for whole, shrunk in zip(bounds(box), bounds(box.shrunk(caution)), strict=True):
            assert_allclose(shrunk[0, 1], observed + caution * (whole[0, 1] - observed), atol=1e-9)


def generated_log(rng, count, trajectory):
    actions, draws = rng.integers(2, size=count), rng.random(count)
    states, below = rng.integers(4, size=count), TRUTH.cumsum(axis=2)
    if trajectory:
        for t in range(count - 1):
            states[t + 1] = below[states[t], actions[t]].searchsorted(draws[t])
    following = (below[states, actions] < draws[:, None]).sum(axis=1)
    return np.column_stack([states, actions, following])


def coverage(count, trajectory, logs, alpha):
    rng, held = np.random.default_rng(count), 0
    for _ in range(logs):
        box = IntervalSet.from_records(TABLE, generated_log(rng, count, trajectory), alpha)._tables
        held += ((box.lower <= TRUTH.ravel()) & (TRUTH.ravel() <= box.upper)).all()
    return held / logs


@pytest.mark.slow
@pytest.mark.parametrize("trajectory", [False, True])
@pytest.mark.parametrize("count", [10, 100, 1000])
def test_the_set_holds_the_truth_as_often_as_promised(count, trajectory):
    assert coverage(count, trajectory, logs=300, alpha=0.05) >= 0.95


def test_the_set_does_miss_the_truth_at_a_large_alpha():
    assert 0.5 <= coverage(1000, False, logs=200, alpha=0.5) < 0.95


@pytest.mark.parametrize("discount", [0.1, 0.9, 1])  # at 0.1 going on is worse, and else ending
def test_nature_divides_a_next_state_among_its_entries(discount):
    first = [(0.5, 0, 0, False), (0.25, 1, 1, False), (0.25, 1, 3, True)]
    table, log = labelled({0: {0: first}, 1: {0: [(1, 0, 2, False)]}}), [(0, 0, 0), (0, 0, 1)] * 50
    box, horizon = IntervalSet.from_records(table, log), 30 if discount == 1 else None
    values, ends = np.zeros(2), binomtest(50, 100).proportion_ci()
    for _ in range(horizon or 300):
        arriving, staying = min(1 + discount * values[1], 3), discount * values[0]
        values = np.array([min(p * arriving + (1 - p) * staying for p in ends), 2 + staying])
    worst = worst_case(table, [0, 0], box, discount=discount, horizon=horizon)
    plan = solve(table, box, discount=discount, horizon=horizon)
    assert_allclose([worst.values, worst.guarantee, plan.guarantee], [values] * 3, atol=1e-5)
    assert any("cannot tell apart" in note for note in plan.notes)


def test_the_division_among_entries_shrinks_with_caution():
    table = labelled({0: {0: [(0.9, 0, 10, False), (0.1, 0, 0, False)]}})
    box = IntervalSet.from_records(table, [(0, 0, 0)])
    values = [solve(table, box, discount=0, caution=c).values[0] for c in (0, 0.5, 1)]
    assert_allclose(values, [5, 2.5, 0], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("discount", [0.95, 1])
def test_a_log_of_frozen_lake_gives_a_guarantee_below_the_true_value(discount):
    env = gym.make("FrozenLake-v1")
    lake, log, (state, _) = TabularMDP.from_gymnasium(env), [], env.reset(seed=0)
    for action in np.random.default_rng(0).integers(4, size=30_000):
        following, _, ended, cut, _ = env.step(action)
        log.append((state, action, following))
        state = env.reset()[0] if ended or cut else following
    plan = solve(lake, IntervalSet.from_records(lake, log), discount=discount)
    assert 0 < plan.guarantee[0] < evaluate(lake, plan, discount=discount)[0]


FRAME = pd.DataFrame(LOG, columns=["state", "action", "next_state"])
Step = namedtuple("Step", "next_obs reward obs act")


@pytest.mark.slow
@pytest.mark.parametrize(
    "records",
    [
        FRAME.iloc[:, ::-1].assign(reward=1.0),
        FRAME.to_dict("records"),
        FRAME.to_dict("list"),
        FRAME.to_records(),
        FRAME.to_numpy(float),
        pd.DataFrame(LOG),
        [Step(t, 0.0, s, a) for s, a, t in LOG],
        list(np.array(LOG)),
        iter(LOG),
        torch.tensor(LOG),
        [tuple(row) for row in torch.tensor(LOG)],
        {name: torch.tensor(FRAME[name].tolist()) for name in FRAME},
        {name: torch.tensor(FRAME[name].tolist())[:, None] for name in FRAME},
        {name: FRAME[[name]].to_numpy() for name in FRAME},
    ],
)
def test_every_form_of_records_gives_the_same_set(records):
    one, other = (IntervalSet.from_records(TABLE, each) for each in (records, LOG))
    assert_allclose(bounds(one), bounds(other))


def test_a_list_is_read_as_a_tuple_label():
    grid = labelled({(0, 1): {0: [(1, (0, 1), 0, False)]}})
    assert "1 intervals" in repr(IntervalSet.from_records(grid, [([0, 1], 0, np.array([0, 1]))]))


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (("new", "run", "scrap"), "does not let.*lead to state 'scrap'"),
        (("new", "fix", "new"), "forbids"),
        (("scrap", "run", "new"), "terminal"),
        (("old", "run", "new"), "its state is not among"),
        (("new", 0, "new"), "its action is not among"),
        (("worn", "fix", np.nan), "its next state is not among"),
        (("new", "run", 1.0, "new"), r"must be \(state, action, next state\)"),
    ],
)
def test_a_record_that_the_model_rules_out_is_refused_by_its_row(record, cause):
    with pytest.raises(ValueError, match=f"record 1 .*{cause}"):
        IntervalSet.from_records(MACHINE, [("worn", "run", "scrap"), record])


def test_a_column_of_rewards_is_not_taken_for_the_next_state():
    with pytest.raises(ValueError, match="named state, action and next_state"):
        IntervalSet.from_records(TABLE, FRAME.rename(columns={"next_state": "reward"}))


def test_a_column_that_is_taken_by_position_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="'later'.*next_state"):
        IntervalSet.from_records(TABLE, FRAME.rename(columns={"next_state": "later"}))


BACKLOG = newsvendor(5, [0.3, 0.4, 0.3], backlog=2)  # state number 0 has the label -2


def test_records_that_fit_as_labels_and_as_numbers_get_a_warning():
    with pytest.warns(RuntimeWarning, match=r"read as the model's labels.*mdp.states\[obs\]"):
        IntervalSet.from_records(BACKLOG, [(3, 1, 3)])


def test_records_that_fit_only_as_labels_get_no_warning(recwarn):
    IntervalSet.from_records(BACKLOG, [(3, 1, 3), (0, 0, -1)])
    assert not recwarn


def test_a_refusal_of_numbers_says_how_to_convert_them():
    with pytest.raises(ValueError, match=r"not among.*mdp.states\[obs\]"):
        IntervalSet.from_records(MACHINE, [(0, 0, 1)])


def test_outcome_records_that_fit_as_labels_and_as_numbers_get_a_warning():
    with pytest.warns(RuntimeWarning, match="read as the model's labels"):
        estimate_from_records(newsvendor(3, "poisson", backlog=2), [(1, 1, 2)], bounds=(0, 9))


def test_a_refusal_of_numbered_outcome_records_says_how_to_convert_them():
    with pytest.raises(ValueError, match=r"mdp.states\[obs\]"):
        estimate_from_records(newsvendor(3, "poisson", backlog=2), [(5, 0, 2)], bounds=(0, 9))


def test_a_column_of_counts_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="'count' is not used"):
        IntervalSet.from_records(TABLE, FRAME.assign(count=5))


def test_a_column_of_counts_beside_outcomes_gets_a_warning():
    records = [{"state": 0, "action": 1, "outcome": 2, "count": 5}]
    with pytest.warns(RuntimeWarning, match="'count' is not used"):
        estimate_from_records(newsvendor(1, "poisson"), records, bounds=(0, 9))


def test_a_model_with_more_possible_transitions_is_refused():
    box = IntervalSet.from_records(TabularMDP([[[1, 0]], [[0, 1]]], [1, 0]), [(0, 0, 0)])
    with pytest.raises(ValueError, match=r"lead to state 1.*rules that out"):
        solve(TabularMDP([[[0.5, 0.5]], [[0, 1]]], [1, 0]), box, discount=0.9)


def test_compare_notes_a_truth_outside_the_set():
    coin = TabularMDP([[[0.5, 0.5]], [[1, 0]]], [[[0, 10]], [[0, 0]]])
    box = IntervalSet.from_records(coin, [(0, 0, 1)] * 900 + [(0, 0, 0)] * 100)
    (note,) = compare(coin, {"only": [0, 0]}, None, box, discount=0.5).notes
    assert "outside the set" in note
    assert "placeholders" in note
    assert not compare(coin, {"only": [0, 0]}, box.nominal(coin), box, discount=0.5).notes
