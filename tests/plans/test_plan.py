import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import planners
from planners import DivergenceSet, Estimate, ParametricSet, Plan, estimate, solve
from prmdp_gym import Law, TabularMDP, newsvendor
from prmdp_gym.models.laws import Rows
from tests.helpers import Geometric

STORED = Path(__file__).parent / "format1"
SMALL = newsvendor(3, "poisson", shortage_cost=1)
FIT = Estimate(np.arange(16).reshape(4, 4) / 8 + 1, 10)
OWN = newsvendor(2, Geometric(), lead_time=2)
TABLE = TabularMDP([[[0.5, 0.5]], [[0.1, 0.9]]], [[1], [0]])
PLANS = {
    "parametric": lambda: solve(SMALL, ParametricSet(FIT), discount=0.9),
    "nominal": lambda: solve(
        newsvendor(2, "negative-binomial"), Estimate((1, 0.5), 3), discount=0.9
    ),
    "divergence": lambda: solve(
        SMALL, DivergenceSet(FIT), discount=1, horizon=2, terminal_values=np.arange(4)
    ),
    "custom": lambda: solve(OWN, ParametricSet(estimate(OWN, [1, 0, 3, 2])), discount=0.5),
    "tabular": lambda: solve(TABLE, DivergenceSet(radius=0.1, divergence="l1"), discount=0.5),
}
EPISODES = TabularMDP([[[0.5, 0.5]], [[0, 1]]], [1, 0], terminal=[False, True])
NEWER_PLANS = {
    "total": lambda: solve(EPISODES, DivergenceSet(radius=0.2, divergence="l1"), discount=1),
    "average": lambda: solve(SMALL, ParametricSet(FIT), average=True),
    "multichain": lambda: solve(TabularMDP(np.eye(2)[:, None], [1, 3]), average=True),
    "caution": lambda: dataclasses.replace(PLANS["tabular"](), caution=0.5),
    "own_law": lambda: dataclasses.replace(PLANS["tabular"](), worst_laws=(EvenOdds(),)),
}
ARRAYS = ("values", "policy", "guarantee", "worst_theta", "worst_transitions", "terminal_values")


class EvenOdds(Law):
    """A member of a set that the file format knows nothing of."""

    mdp = TABLE

    def rows(self, states, actions):
        return Rows(0 * states, np.full(2, 0.5), 0.0 * states)

    def draw(self, states, actions, rng):
        return rng.integers(2, size=np.shape(states))


@pytest.mark.parametrize("name", PLANS | NEWER_PLANS)
def test_a_saved_plan_opens_whole_and_can_be_saved_again(tmp_path, name):
    plan, path = (PLANS | NEWER_PLANS)[name](), tmp_path / "plan"
    plan.save(path)
    Plan.load(path).save(path)
    loaded = Plan.load(path)
    for field in ARRAYS:
        assert_array_equal(getattr(loaded, field), getattr(plan, field))
    assert (repr(loaded), loaded.mdp.states, loaded.seconds) == (
        repr(plan),
        plan.mdp.states,
        plan.seconds,
    )
    terms = {"average": True} if plan.average else {"discount": plan.discount}
    assert_allclose(*(planners.evaluate(plan.mdp, p, p, **terms) for p in (plan, loaded)))
    assert os.listdir(tmp_path) == ["plan"]


@pytest.mark.parametrize("name", PLANS | NEWER_PLANS)
def test_files_of_every_format_still_open(name):
    """These files must never be written again."""
    folder = STORED if name in PLANS else STORED.with_name("format2")
    stored, fresh = Plan.load(folder / f"{name}.npz"), (PLANS | NEWER_PLANS)[name]()
    assert repr(stored).splitlines()[0] == repr(fresh).splitlines()[0]
    assert (stored.gain, stored.caution) == pytest.approx((fresh.gain, fresh.caution), abs=1e-4)
    for field in ARRAYS:
        if getattr(fresh, field) is not None:
            assert_allclose(getattr(stored, field), getattr(fresh, field), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("total", ["total reward, 2 states"]),
        ("multichain", ["average reward", "gain at least", "depends on the starting state"]),
        ("caution", ["discount=0.5, caution=0.5"]),
    ],
)
def test_a_plan_prints_its_criterion_gain_and_caution(name, phrases):
    printed = repr(NEWER_PLANS[name]())
    assert [phrase for phrase in phrases if phrase not in printed] == []


def rewritten(path, header=None, **changes):
    with np.load(STORED / "divergence.npz") as stored:
        arrays = dict(stored) | changes
    text = json.dumps(json.loads(arrays["header"].tobytes()) | (header or {}))
    np.savez(path, **arrays | {"header": np.frombuffer(text.encode(), np.uint8)})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (
            lambda path: path.write_bytes((STORED / "parametric.npz").read_bytes()[:900]),
            "truncated",
        ),
        (lambda path: path.write_text("a,b\n"), "not a saved Plan"),
        (lambda path: np.savez(path, values=np.ones(3)), "lacks 'header'"),
        (lambda path: rewritten(path, {"format": 4}), "format 4, newer"),
        (lambda path: rewritten(path, {"format": 2}), "lacks 'average'"),
        (
            lambda path: rewritten(path, {"format": 2, "average": True, "caution": 1.0}),
            "no horizon",
        ),
        (lambda path: rewritten(path, {"format": 2, "average": False, "caution": -1.0}), "caution"),
        (lambda path: rewritten(path, values=np.array([print], object)), "not numeric"),
        (lambda path: rewritten(path, policy=np.ones((2, 4, 4))), "sum to 1"),
        (lambda path: rewritten(path, **{"model.next_state": np.full(16, 9)}), "next_state"),
        (lambda path: rewritten(path, **{"law1.probability": np.ones(2)}), "does not fit"),
        (lambda path: rewritten(path, **{"law1.probability": np.ones(99)}), "not a distribution"),
    ],
)
def test_a_damaged_foreign_or_newer_file_gets_a_clear_error(tmp_path, damage, message):
    damage(tmp_path / "plan.npz")
    with pytest.raises(ValueError, match=message):
        Plan.load(tmp_path / "plan.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(stream, **arrays):
        stream.write(b"half")
        raise OSError("disk full")

    (tmp_path / "plan").write_text("old")
    monkeypatch.setattr(np, "savez_compressed", fail)
    with pytest.raises(OSError, match="disk full"):
        PLANS["tabular"]().save(tmp_path / "plan")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_predict_draws_from_the_policy():
    mdp = newsvendor(6, "poisson")
    plan = solve(mdp, ParametricSet(estimate(mdp, mdp.sample(3, 10, seed=0))), discount=0.9)
    assert plan.policy[0].max() < 0.9
    actions, _ = plan.predict(np.zeros(20_000, int))
    assert_allclose(np.bincount(actions, minlength=7) / 20_000, plan.policy[0], atol=0.015)
    assert plan.predict(0, deterministic=True) == (plan.policy[0].argmax(), None)
    with pytest.raises(ValueError, match=r"observation.*-1"):
        plan.predict(-1)


def test_predict_follows_the_periods_of_a_horizon():
    plan = solve(newsvendor(9), Estimate(0.5, 1), discount=1, horizon=2)
    first, state = plan.predict(0)
    second, state = plan.predict(0, state)
    assert [first, second] == plan.policy[:, 0].argmax(axis=1).tolist()
    assert first > second
    assert plan.predict(0, state, episode_start=np.array(True))[0] == first
    with pytest.raises(ValueError, match="ends after"):
        plan.predict(0, state)
