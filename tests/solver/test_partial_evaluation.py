"""Models on which each way of moving between sweeps is taken, against plain value iteration."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.toy_text.frozen_lake import generate_random_map
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from benchmarks.models import long_chain, random_model, slippery_grid
from planners import DivergenceSet, IntervalSet, evaluate, solve, worst_case
from planners.backends import nbs
from planners.chains import linear
from planners.chains.chain import chain_of
from planners.kernels import jit
from planners.solver.partial_evaluation import PartialEvaluation
from prmdp_gym import TabularMDP


def ring(states):
    """Periodic, with no end: neither the series nor Gauss-Seidel settles it."""
    successor = (np.arange(states)[:, None] + [1, 3]).ravel() % states
    moves = sparse.csr_array((np.ones(2 * states), (np.arange(2 * states), successor)))
    return TabularMDP(moves, np.random.default_rng(0).random((states, 2)))


MODELS = {
    "random": lambda: random_model(600, 3, 4),
    "grid": lambda: slippery_grid(25),
    "lake": lambda: TabularMDP.from_gymnasium(
        gym.make("FrozenLake-v1", desc=generate_random_map(20, 0.9, seed=1))
    ),
    "taxi": lambda: TabularMDP.from_gymnasium(
        gym.make(next(name for name in gym.registry if name.startswith("Taxi")))
    ),
    "chain": lambda: long_chain(300),
    "ring": lambda: ring(200),
}
SETS = [DivergenceSet(radius=0.1, divergence="l1"), IntervalSet(radius=0.03)]


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_nominal_values_are_those_of_plain_sweeps_in_far_fewer(name):
    mdp = MODELS[name]()
    given = mdp.to_quantecon()
    values = np.zeros(given["Q"].shape[1])
    firsts = np.flatnonzero(np.diff(given["s_indices"], prepend=-1))
    for _ in range(2500):
        values = np.maximum.reduceat(given["R"] + 0.99 * (given["Q"] @ values), firsts)
    plan = solve(mdp, discount=0.99)
    assert_allclose(plan.values, values[: mdp.n_states], atol=1e-6, rtol=0)
    assert (evaluate(mdp, plan, discount=0.99) >= plan.guarantee - 1e-9).all()
    assert plan.iterations < 100


@pytest.mark.slow
@pytest.mark.parametrize("ambiguity", SETS, ids=["l1", "intervals"])
@pytest.mark.parametrize("name", MODELS)
def test_robust_values_do_not_depend_on_the_steps_or_the_threads(name, ambiguity, monkeypatch):
    mdp = MODELS[name]()
    monkeypatch.setattr(jit, "_WORTH_THREADS", 20_000)
    one, three = (solve(mdp, ambiguity, discount=0.99, threads=count) for count in (1, 3))
    assert_array_equal(one.guarantee, three.guarantee)
    worst = worst_case(mdp, one, ambiguity, discount=0.99)
    assert_allclose([worst.values, worst.guarantee], [one.guarantee] * 2, atol=3e-6, rtol=0)
    monkeypatch.setattr(PartialEvaluation, "step", lambda self, sweep: sweep.update.values)
    assert_allclose(solve(mdp, ambiguity, discount=0.99).values, one.values, atol=2e-6, rtol=0)


@pytest.mark.parametrize(("name", "is_factorised"), [("random", False), ("chain", True)])
def test_only_a_narrow_system_is_factorised(name, is_factorised, monkeypatch):
    from scipy.sparse import linalg

    calls, mdp = [], MODELS[name]()
    monkeypatch.setattr(linalg, "splu", lambda a, own=linalg.splu: calls.append(a) or own(a))
    policy = np.eye(mdp.n_actions)[np.ones(mdp.n_states, int)]
    rewards, (transitions, _) = chain_of(mdp.law(), policy)
    exact = np.linalg.solve(np.eye(mdp.n_states) - 0.99 * transitions.toarray(), rewards)
    assert_allclose(evaluate(mdp, policy, discount=0.99), exact, atol=1e-10, rtol=0)
    assert bool(calls) == is_factorised


@pytest.mark.slow
@pytest.mark.parametrize("rectangularity", ["s", "sa"])
@pytest.mark.parametrize("radius", [1e-9, 0.3, 1.5, 9])
def test_the_exact_l1_update_is_that_of_bisection(radius, rectangularity, monkeypatch):
    rng = np.random.default_rng(0)
    ambiguity = DivergenceSet(radius=radius, divergence="l1", rectangularity=rectangularity)
    for _ in range(15):  # whole rewards, so that payoffs and actions tie
        moves = rng.integers(3, size=(5, 3, 5)) + np.eye(5)[rng.integers(5, size=(5, 3))]
        allowed = (rng.random((5, 3)) < 0.8) | [True, False, False]
        moves, rewards = moves / moves.sum(axis=2, keepdims=True), rng.integers(3, size=moves.shape)
        mdp, discount = TabularMDP(moves, rewards, allowed=allowed), rng.choice([0, 0.9])
        exact = solve(mdp, ambiguity, discount=discount)
        with monkeypatch.context() as patched:
            patched.setattr(nbs, "_SHORT", 0)
            searched = solve(mdp, ambiguity, discount=discount)
        proven = worst_case(mdp, exact, ambiguity, discount=discount).guarantee
        attained = evaluate(mdp, exact, exact, discount=discount)
        assert_allclose([searched.values, proven, attained], [exact.values] * 3, atol=3e-6, rtol=0)
        moved = np.abs(exact.worst_transitions - mdp.transitions()).sum(axis=2) * allowed
        assert (moved.sum(axis=1) if rectangularity == "s" else moved).max() <= radius + 1e-12


@pytest.mark.parametrize("states", [9999, 10_000, 29_999])
def test_a_wide_band_is_seen_whichever_entry_of_a_row_is_far(states):
    for steps in [100, 1, -1], [1, 100, -1], [1, -1, 100]:
        successor = (np.arange(states)[:, None] + steps).ravel() % states
        assert linear.factoring_passes(3 * np.arange(states + 1), successor) > 400
