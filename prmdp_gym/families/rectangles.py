"""Rectangles in the parameter plane of a two-parameter family."""

from collections.abc import Callable
from typing import NamedTuple, Self

from prmdp_gym.arrays import FloatArray

Surface = Callable[[FloatArray, FloatArray], FloatArray]  # a function of two parameters


class Rectangle(NamedTuple):
    """A range of two parameters: the first in [left, right], the second in [bottom, top]."""

    left: float
    right: float
    bottom: float
    top: float

    @classmethod
    def between(cls, low: FloatArray, high: FloatArray) -> Self:
        """The rectangle with these corners, widened if it is too thin to be halved."""
        (left, bottom), (right, top) = low.tolist(), high.tolist()
        right = max(right, left + 1e-12 * (1 + abs(left)))
        top = max(top, bottom + 1e-12 * (1 + abs(bottom)))
        return cls(left, right, bottom, top)

    def meets(self, other: "Rectangle") -> bool:
        """Whether the two overlap in more than an edge."""
        across = self.left < other.right and other.left < self.right
        return across and self.bottom < other.top and other.bottom < self.top

    def is_thin(self, across: bool) -> bool:
        """Whether the width (if `across`) or the height is too small to halve in floating point."""
        low, high = self[:2] if across else self[2:]
        return high - low <= 1e-13 * abs(high) + 1e-60

    def halves(self, box: "Rectangle", across: bool) -> list["Rectangle"]:
        """Halve the width (if `across`) or the height, and return the halves that overlap `box`."""
        left, right, bottom, top = self
        if across:
            x = (left + right) / 2
            both = Rectangle(left, x, bottom, top), Rectangle(x, right, bottom, top)
        else:
            y = (bottom + top) / 2
            both = Rectangle(left, right, bottom, y), Rectangle(left, right, y, top)
        return [half for half in both if half.meets(box)]
