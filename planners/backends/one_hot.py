"""Deterministic policies as tables of probabilities."""

import numpy as np

from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.structure import Structure


class OneHot:
    """Turns an action for each state into a (states, actions) table, which it reuses."""

    def __init__(self, mdp: Structure) -> None:
        self._table = np.zeros(mdp.allowed.shape)
        self._states = np.arange(mdp.n_states)
        self._actions: IntArray = np.zeros(mdp.n_states, np.int64)

    def __call__(self, actions: IntArray) -> FloatArray:
        self._table[self._states, self._actions] = 0
        self._table[self._states, actions] = 1
        self._actions = actions
        return self._table
