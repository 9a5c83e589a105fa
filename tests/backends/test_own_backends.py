"""A backend or a nature that a user writes in the obvious way gets the right answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from planners import (
    AmbiguitySet,
    BestResponse,
    DivergenceSet,
    Estimate,
    IntervalSet,
    ParametricSet,
    Update,
    solve,
)
from prmdp_gym import TabularMDP, newsvendor

CRITERIA = [
    {"discount": 0.9},
    {"discount": 0.9, "initial_values": [5, 1, -3, 7, 2]},
    {"discount": 0.9, "horizon": 4},
    {"discount": 1},
    {"average": True},
]


def episodic():
    rng = np.random.default_rng(0)
    terminal = np.arange(5) >= 3
    rewards = rng.uniform(1, 5, (5, 2)) * ~terminal[:, None]
    return TabularMDP(rng.dirichlet(np.ones(5), (5, 2)), rewards, terminal=terminal)


def textbook_action_values(mdp, values, discount):
    """A terminal state is worth 0, whatever the values say."""
    action_values = mdp.rewards() + discount * mdp.transitions() @ values
    action_values[mdp.terminal] = 0
    return action_values


class Textbook:
    def __init__(self, problem):
        self.mdp, self.discount = problem.mdp, problem.discount

    def update(self, values, accuracy):
        assert_allclose(values[self.mdp.terminal], 0, atol=1e-9)
        each = textbook_action_values(self.mdp, values, self.discount)
        return Update(each.max(axis=1), each.argmax(axis=1))


class OnlyTheModel(AmbiguitySet):
    def draw(self, mdp, seed=None):
        return mdp.law()

    def nature(self, context):
        self.mdp, self.discount = context.mdp, context.discount
        return self

    def best_response(self, values, policy, accuracy, node_limit):
        worst = (policy * textbook_action_values(self.mdp, values, self.discount)).sum(axis=1)
        return BestResponse(worst, worst, 0.0, self.mdp.law)


@pytest.mark.parametrize("criterion", CRITERIA, ids=str)
@pytest.mark.parametrize(
    "own", [{"method": Textbook}, {"ambiguity": OnlyTheModel()}], ids=["backend", "set"]
)
def test_a_users_code_may_take_terminal_states_to_be_worth_nothing(own, criterion):
    mdp = episodic()
    plan, expected = solve(mdp, **own, **criterion), solve(mdp, **criterion)
    assert plan.converged
    assert_allclose(plan.values, expected.values, atol=2e-6)
    assert_allclose(plan.guarantee, expected.guarantee, atol=2e-6)


def test_a_law_in_place_of_a_function_is_refused_with_the_remedy():
    class EagerSet(OnlyTheModel):
        def best_response(self, *arguments):
            return super().best_response(*arguments)._replace(law=self.mdp.law())

    class EagerBackend(Textbook):
        def update(self, *arguments):
            return super().update(*arguments)._replace(law=self.mdp.law())

    for own in {"ambiguity": EagerSet()}, {"method": EagerBackend}:
        with pytest.raises(ValueError, match="write law=lambda: member"):
            solve(episodic(), discount=0.9, **own)


POOLED, PER_PAIR = Estimate(2.0, 10), Estimate(np.full((3, 3), 2.0), 10)


@pytest.mark.parametrize(
    "lender",
    [
        ParametricSet(POOLED),
        ParametricSet(PER_PAIR),
        DivergenceSet(POOLED),
        IntervalSet(radius=0.1),
        ParametricSet(POOLED).shrunk(0),
    ],
    ids=lambda lender: type(lender).__name__,
)
def test_a_backend_of_another_set_is_refused_with_advice(lender):
    for factory in lender.backends(newsvendor(2, "poisson")).values():
        with pytest.raises(ValueError, match=r"this OnlyTheModel does not supply; .*'greedy'"):
            solve(episodic(), OnlyTheModel(), discount=0.9, method=factory)


def test_a_problems_setting_is_a_read_only_alias_of_its_context():
    problems = []

    def recording(problem):
        problems.append(problem)
        return problem.ambiguity.backends(problem.mdp)["pbs"](problem)

    solve(newsvendor(2), ParametricSet(Estimate(0.5, 10)), discount=0.5, method=recording)
    assert problems[0].setting is problems[0].context
    with pytest.raises(AttributeError):
        problems[0].setting = None
