"""A model's transitions as a flat list. Every table format is read into this form."""

from typing import NamedTuple

import numpy as np

from prmdp_gym.arrays import BoolArray, FloatArray, IntArray


class Transitions(NamedTuple):
    """Columns with one entry for each transition."""

    pair: IntArray  # state * actions + action
    next_state: IntArray
    probability: FloatArray
    reward: FloatArray
    ends: BoolArray

    def select(self, chosen: BoolArray) -> "Transitions":
        """The chosen transitions. If that is all of them, nothing is copied."""
        return self if chosen.all() else Transitions._make(column[chosen] for column in self)

    def with_loops(self, pairs: IntArray, actions: int, rewards: FloatArray) -> "Transitions":
        """Add, for each of these pairs, a transition to its own state that ends the episode."""
        if not len(pairs):
            return self
        indices = np.searchsorted(self.pair, pairs)  # keeps a sorted list sorted
        loops = np.broadcast_arrays(pairs, pairs // actions, 1.0, rewards, True)
        return Transitions._make(
            np.insert(column, indices, loop) for column, loop in zip(self, loops, strict=True)
        )

    def forbidden(self, shape: tuple[int, ...]) -> BoolArray:
        """(states, actions): the pairs that a reward of -inf forbids.

        A reward of -inf on a transition of probability 0 is ignored, unless all of the pair's
        transitions have probability 0.
        """
        size = shape[0] * shape[1]
        forbidden, infinite = np.zeros(size, bool), np.isneginf(self.reward)
        if infinite.any():
            possible = self.probability != 0
            empty = np.bincount(self.pair[possible], minlength=size) == 0
            forbidden[self.pair[infinite & (possible | empty[self.pair])]] = True
        return forbidden.reshape(shape)

    def merged(self) -> "Transitions":
        """Sort the transitions, and add up those that differ only in probability.

        Those with different rewards stay apart, since nature can move probability among them.
        """
        same_pair = self.pair[1:] == self.pair[:-1]
        later_state = self.next_state[1:] > self.next_state[:-1]
        if ((self.pair[1:] > self.pair[:-1]) | (same_pair & later_state)).all():
            return self
        keys = self.reward, self.ends, self.next_state, self.pair
        order = np.lexsort(keys)
        differs = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
        starts = np.flatnonzero(np.append(True, differs))
        distinct = Transitions._make(column[order[starts]] for column in self)
        return distinct._replace(probability=np.add.reduceat(self.probability[order], starts))
