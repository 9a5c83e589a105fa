"""Policies as (states, actions) tables of probabilities."""

from typing import Any

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.structure import Structure


class OneHot:
    """Turns an action for each state into a (states, actions) table, which it reuses."""

    def __init__(self, mdp: Structure) -> None:
        self.table = np.zeros(mdp.allowed.shape)
        self._states = np.arange(mdp.n_states)
        self._actions: IntArray = np.zeros(mdp.n_states, np.int64)

    def __call__(self, actions: IntArray) -> FloatArray:
        self.table[self._states, self._actions] = 0
        self.table[self._states, actions] = 1
        self._actions = actions
        return self.table


def check_table(mdp: Structure, policy: Any) -> FloatArray:
    """Check a policy, as probabilities or one action per state, and return (states, actions).

    A forbidden action's probability goes to the action that the environment clips it to.
    """
    shape = mdp.allowed.shape
    checks.same_order({"policy": policy}, mdp.states, mdp.actions)
    array = checks.shaped("policy", checks.floats("policy", policy), shape, shape[:1])
    table = np.zeros(shape)
    if array.ndim == 1:
        states = np.arange(shape[0])
        actions = checks.counts("policy", array, shape[1] - 1).astype(int)
        table[states, mdp.played[states, actions]] = 1
    else:
        array = checks.distributions("policy", array)
        states, actions = np.nonzero(array)
        np.add.at(table, (states, mdp.played[states, actions]), array[states, actions])
    return table
