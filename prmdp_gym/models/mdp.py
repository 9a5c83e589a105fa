"""The base of every model: a structure, with outcome probabilities for each parameter."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.models.laws import Law
from prmdp_gym.models.structure import Structure


class MDP(Structure):
    """A finite Markov decision process: the immutable base of `ParametricMDP` and `TabularMDP`.

    A forbidden action is clipped: it is replaced by the nearest allowed action with a lower index
    or, if there is none, by the first allowed action. In every table, a forbidden action has the
    entries of its replacement.

    A terminal state that pays a reward is stored as an ordinary state in which every action pays
    and then ends the episode. So it is False in `terminal`, its row of `transitions()` is all 0,
    and an environment takes one more step there.

    Attributes:
        states: The label of each state.
        actions: The label of each action.
        allowed: (states, actions), False where an action is forbidden.
        terminal: (states,), True for absorbing states with no reward.
        initial: (states,), the distribution of the first state.
        notes: How any ambiguous input tables were interpreted.

    Example:
        >>> import prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(1)
        >>> mdp.transitions(0.25)[0, 1]  # with one unit on offer, it sells with probability 0.25
        array([0.25, 0.75])
    """

    @property
    def supply(self) -> IntArray | None:
        """The `supply` that the model was built with, if any."""
        return self.report.threshold

    def law(self, theta: ArrayLike | None = None) -> Law:
        """The outcome probabilities at a parameter. Raises ValueError if it does not fit."""
        raise ValueError(
            "this model has no probabilities: a saved Plan keeps only rewards and successors. "
            "Use the model that the Plan was made for"
        )

    def transitions(self, theta: ArrayLike | None = None) -> FloatArray:
        """The dense (states, actions, states) table of next-state probabilities.

        A transition that ends the episode without reaching a terminal state is left out, so a row
        can sum to less than 1.
        """
        return self.law(theta).transitions()

    def rewards(self, theta: ArrayLike | None = None) -> FloatArray:
        """The (states, actions) table of expected rewards."""
        return self.law(theta).rewards()

    def to_quantecon(self, theta: ArrayLike | None = None) -> dict[str, Any]:
        """Arguments for `quantecon.markov.DiscreteDP(beta=discount, **these)`, in sparse form.

        If some transition ends the episode, one absorbing state is added after the others.
        """
        from scipy import sparse

        states, actions = np.nonzero(self.allowed)
        rewards, table = self.law(theta).tables(states, actions)
        if self.ends is not None:
            lost = np.maximum(1 - table.sum(axis=1), 0)[:, None]
            table = sparse.bmat([[table, sparse.csr_array(lost)], [None, sparse.eye(1)]])
            rewards, actions = np.append(rewards, 0), np.append(actions, 0)
            states = np.append(states, self.n_states)
        table = sparse.csr_matrix(table)
        return {"R": rewards, "Q": table, "s_indices": states, "a_indices": actions}
