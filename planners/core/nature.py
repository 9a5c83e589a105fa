"""The protocol for nature, the adversary that picks the worst member of an ambiguity set."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from planners.core.policy_tables import OneHot
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.structure import Structure


class BestResponse(NamedTuple):
    """One period's worst case for a policy. It is valid until nature is next called.

    Attributes:
        lower: (states,), a lower bound on the policy's value under every member of the set.
        upper: (states,), its value under the member that was found.
        error: How far `lower` may be from what a search with no limit on accuracy would give.
        law: A function with no arguments that gives the member that was found. It is called only
            if the member is needed.

    Example:
        >>> import planners, prmdp_gym
        >>> law = prmdp_gym.TabularMDP([[[1.0]]], [[2.0]]).law()  # the only member
        >>> value = law.rewards()[:, 0]
        >>> planners.BestResponse(value, value, 0.0, lambda: law).lower
        array([2.])
    """

    lower: FloatArray
    upper: FloatArray
    error: float
    law: Callable[[], Law]


class Nature(Protocol):
    """The adversary that picks from an ambiguity set. Every guarantee rests on its lower bounds.

    `AmbiguitySet.nature` makes one for each solve. See that class for how to write your own.

    Example:
        Nature moves a probability of 0.1 from the outcome that pays 10 to the one that pays 0.

        >>> import numpy as np, planners, prmdp_gym
        >>> coin = prmdp_gym.TabularMDP([[[0.5, 0.5]]] * 2, [[[0, 10]]] * 2)
        >>> context = planners.SolverContext(coin, discount=0.9, threads=1, least_tolerance=1e-9)
        >>> nature = planners.IntervalSet(radius=0.1).nature(context)
        >>> values, policy = np.zeros(2), np.ones((2, 1))
        >>> nature.best_response(values, policy, accuracy=1e-9, node_limit=1).lower.round(4)
        array([4., 4.])
    """

    def best_response(
        self, values: FloatArray, policy: FloatArray, accuracy: float, node_limit: int
    ) -> BestResponse:
        """The worst case of one period of `policy`, followed by the discounted `values`.

        Args:
            values: (states,), the value of each next state. All may be shifted by one constant,
                as for `Backend.update`.
            policy: (states, actions), action probabilities.
            accuracy: The gap between the two bounds to aim for.
            node_limit: The maximum number of branch-and-bound nodes per state, if any are needed.

        Returns:
            Bounds on the worst case in each state, and the member that attains the upper one.
        """


def worst_action_values(
    nature: Nature, mdp: Structure, values: FloatArray, accuracy: float, node_limit: int
) -> tuple[FloatArray, float]:
    """(states, actions): the worst case of playing each action for certain, and its error.

    A forbidden action has the value of the allowed one that is played in its place.
    """
    table, action_values, error = OneHot(mdp), np.empty(mdp.allowed.shape), 0.0
    for action, played in enumerate(mdp.played.T):
        response = nature.best_response(values, table(played), accuracy, node_limit)
        action_values[:, action], error = response.lower, max(error, response.error)
    return action_values, error
