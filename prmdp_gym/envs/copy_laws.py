"""The law that each copy of a vector environment plays in its current episode."""

from collections.abc import Callable
from typing import Any

import numpy as np

from prmdp_gym.arrays import BoolArray


class CopyLaws:
    """A law for each copy. Copies that share a law draw their outcomes in one call.

    Attributes:
        laws: The distinct laws in play.
        index: (copies,), the position in `laws` of each copy's law.
    """

    def __init__(self, copies: int, law: Any) -> None:
        self.laws = [law]
        self.index = np.zeros(copies, np.intp)

    def assign(self, copies: BoolArray, law: Any) -> None:
        """Give these copies a law, and forget any law that no copy plays any more."""
        position = next((i for i, known in enumerate(self.laws) if known is law), len(self.laws))
        if position == len(self.laws):
            self.laws.append(law)
        if len(self.laws) > 1:
            self.index[copies] = position
            in_play, self.index = np.unique(self.index, return_inverse=True)
            self.laws = [self.laws[i] for i in in_play]

    def draw(self, sample: Callable[[Any, Any], np.ndarray]) -> np.ndarray:
        """(copies,): the outcomes. `sample(law, copies)` draws those of the copies it indexes."""
        if len(self.laws) == 1:
            return sample(self.laws[0], slice(None))
        groups = [np.flatnonzero(self.index == i) for i in range(len(self.laws))]
        drawn = np.concatenate([sample(*each) for each in zip(self.laws, groups, strict=True)])
        outcomes = np.empty_like(drawn)
        outcomes[np.concatenate(groups)] = drawn
        return outcomes
