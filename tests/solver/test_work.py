"""The accelerator against plain value iteration, by the solver's own count of work."""

import functools
import sys

import pytest
from numpy.testing import assert_allclose

from benchmarks import models
from planners import DivergenceSet, IntervalSet, ParametricSet, estimate, solve
from planners.solver.partial_evaluation import PartialEvaluation
from planners.solver.policy_iteration import Accelerator
from prmdp_gym import TabularMDP, newsvendor
from tests.helpers import toy_text
from tests.solver.test_partial_evaluation import ring

MODELS = {
    "maze": functools.partial(models.maze, 24, seed=1),
    "another maze": functools.partial(models.maze, 32, seed=4),
    "queue": functools.partial(models.tandem_queue, 14),
    "graph": functools.partial(models.random_graph, 500),
    "chain": functools.partial(models.long_chain, 200),
    "ring": functools.partial(ring, 500),
    "stockroom": functools.partial(models.stockroom, 100),
    "lake": lambda: TabularMDP.from_gymnasium(toy_text("FrozenLake")),
    "taxi": lambda: TabularMDP.from_gymnasium(toy_text("Taxi")),
}
SETS = {
    "nominal": None,
    "narrow": DivergenceSet(radius=0.2, divergence="l1", rectangularity="sa"),
    "wide": DivergenceSet(radius=0.6, divergence="l1", rectangularity="sa"),
    "intervals": IntervalSet(radius=0.1),
}


@pytest.fixture
def counted(monkeypatch):
    """A solve that returns its plan and its work."""
    module, contexts = sys.modules["planners.solver.solve"], []

    def set_up(*args, own=module.set_up):
        context, nature = own(*args)
        contexts.append(context)
        return context, nature

    def run(mdp, ambiguity):
        return solve(mdp, ambiguity, discount=0.99), contexts[-1]._work.total

    monkeypatch.setattr(module, "set_up", set_up)
    return run


def only_plain_sweeps(monkeypatch):
    monkeypatch.setattr(Accelerator, "_is_over", lambda *args: False)


@pytest.mark.parametrize("ambiguity", SETS.values(), ids=SETS)
@pytest.mark.parametrize("name", MODELS)
def test_acceleration_takes_at_most_twice_the_work_of_plain_sweeps(
    name, ambiguity, counted, monkeypatch
):
    mdp = MODELS[name]()
    plan, work = counted(mdp, ambiguity)
    only_plain_sweeps(monkeypatch)
    plain, plain_work = counted(mdp, ambiguity)
    assert_allclose(plan.values, plain.values, atol=2e-6, rtol=0)
    assert work <= 2 * plain_work


@pytest.mark.parametrize("name", ["queue", "ring"])
def test_acceleration_saves_most_of_the_work_on_slow_chains(name, counted, monkeypatch):
    mdp = MODELS[name]()
    work = counted(mdp, None)[1]
    only_plain_sweeps(monkeypatch)
    assert work < counted(mdp, None)[1] / 2


def test_the_costly_chain_of_a_widely_randomised_policy_is_not_built_without_need(monkeypatch):
    mdp = newsvendor(100, "poisson")
    ambiguity = ParametricSet(estimate(mdp, mdp.sample(50.0, 10, seed=0)))
    monkeypatch.delattr(PartialEvaluation, "_chain_of")
    plan = solve(mdp, ambiguity, discount=0.99)
    assert (plan.values - plan.guarantee).max() > 0.1  # so it was certified by iteration
