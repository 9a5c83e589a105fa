"""The law that each copy of a vector environment plays in its current episode."""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from prmdp_gym.arrays import BoolArray, IntArray


class CopyLaws:
    """A law for each copy. Copies that share a law draw their outcomes in one call.

    Attributes:
        laws: The distinct laws in play. One may be a `LawBatch`, with a row for each copy.
        index: (copies,), the position in `laws` of each copy's law.
    """

    def __init__(self, copies: int, law: Any) -> None:
        self.laws = [law]
        self.index: IntArray = np.zeros(copies, np.intp)

    def assign(self, copies: BoolArray, law: Any) -> None:
        """Give these copies a law, and forget any law that no copy plays any more."""
        position = next((i for i, known in enumerate(self.laws) if known is law), len(self.laws))
        if position == len(self.laws):
            self.laws.append(law)
        if len(self.laws) > 1:
            self.index[copies] = position
            self.choose(self.laws, self.index)

    def choose(self, laws: list[Any], index: IntArray) -> None:
        """Give each copy the law at its `index` in `laws`."""
        if len(laws) > 1:
            in_play = np.bincount(index) > 0
            laws, index = list(compress(laws, in_play)), (np.cumsum(in_play) - 1)[index]
        self.laws, self.index = list(laws), index

    def draw(self, sample: Callable[[Any, Any], np.ndarray]) -> np.ndarray:
        """(copies,): the outcomes. `sample(law, copies)` draws for the copies that share `law`."""
        if len(self.laws) == 1:
            return sample(self.laws[0], slice(None))
        groups = [np.flatnonzero(self.index == i) for i in range(len(self.laws))]
        drawn = np.concatenate([sample(*each) for each in zip(self.laws, groups, strict=True)])
        outcomes = np.empty_like(drawn)
        outcomes[np.concatenate(groups)] = drawn
        return outcomes
