"""Markov chains with no discount: where they stay for ever, and what they earn a period.

A row of the transition matrix sums to less than 1 where the episode can end.
"""

from typing import Any

import numpy as np

from planners.solver import graphs, linear
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.models.laws import Law

_UNLIKELY = 1e-14  # a smaller probability is lost in the rounding of its row
_ENDS = 1e-12  # the least chance of ending that is told from that rounding


def among(transitions: Any, states: BoolArray) -> Any:
    """The transitions among some states. Moving to any other counts as an end."""
    kept = np.flatnonzero(states)
    return transitions[kept][:, kept]


def reaches(transitions: Any, targets: BoolArray) -> BoolArray:
    """(states,): whether one of the target states can follow, now or later."""
    return np.isfinite(graphs.distances(_graph(transitions).T, np.flatnonzero(targets)))


def may_pay(law: Law, policy: FloatArray) -> BoolArray:
    """(states,): whether the next reward can be other than 0, by a chance above rounding."""
    states, actions = np.nonzero(policy)
    paying = np.zeros(len(policy), bool)
    for step in law.steps(states, actions):
        chance = policy[states, actions][step.pair] * step.probability
        paying[states[step.pair[(chance > _UNLIKELY) & (step.reward != 0)]]] = True
    return paying


def never_ends(transitions: Any) -> BoolArray:
    """(states,): whether the episode is sure to go on for ever."""
    return ~reaches(transitions, _may_end(transitions))


def total(transitions: Any, rewards: FloatArray) -> FloatArray:
    """(states,): the expected sum of rewards, in a chain whose episodes all end."""
    if not len(rewards):
        return rewards
    # The discount is below the rounding of a row's sum, but keeps the system regular.
    return linear.discounted_sum(transitions, rewards, 1 - 2e-16)


def gain(transitions: Any, rewards: FloatArray) -> FloatArray:
    """(states,): the long-run reward a period, with any number of closed classes of any period."""
    from scipy.sparse import csgraph

    graph = _graph(transitions)
    _, component = csgraph.connected_components(graph, connection="strong")
    tails, heads = graph.nonzero()
    leaving = tails[component[tails] != component[heads]]
    leaving = np.append(leaving, np.flatnonzero(_may_end(transitions)))
    recurrent = ~np.isin(component, component[leaving])
    result = np.zeros(len(rewards))
    if recurrent.any():
        closed = among(transitions, recurrent)
        classes = component[recurrent]
        result[recurrent] = _gain_of_closed_classes(closed, rewards[recurrent], classes)
    # A transient state's gain is the expected gain of the class in which it ends up.
    transient = ~recurrent
    on_entering = (transitions @ result)[transient]
    result[transient] = total(among(transitions, transient), on_entering)
    return result


def _gain_of_closed_classes(
    transitions: Any, rewards: FloatArray, classes: np.ndarray
) -> FloatArray:
    """Solve gain + bias = rewards + transitions @ bias.

    The bias of each class's first state is fixed at 0, and the class's gain takes its column.
    """
    from scipy import sparse

    size = len(rewards)
    _, first, same = np.unique(classes, return_index=True, return_inverse=True)
    free = np.ones(size)
    free[first] = 0
    of_bias = (sparse.eye_array(size) - sparse.csr_array(transitions)) @ sparse.diags_array(free)
    of_gain = sparse.csr_array((np.ones(size), (np.arange(size), first[same])), (size, size))
    return linear.solve_sparse((of_bias + of_gain).tocsr(), rewards)[first[same]]


def _graph(transitions: Any) -> Any:
    from scipy import sparse

    return graphs.narrow(sparse.csr_array(transitions > _UNLIKELY))


def _may_end(transitions: Any) -> BoolArray:
    return np.asarray(transitions.sum(axis=1)) < 1 - _ENDS
