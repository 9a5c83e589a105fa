"""The search for the price of distance that gives the best Lagrangian bound.

For any price p >= 0, the least of value + p * (spent - radius) over nature's choices is a lower
bound on her constrained minimum. It is concave in p, and each choice is a line above it.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.kernels.jit import lean_kernel


class Line(NamedTuple):
    """One choice of nature's, and the price at which it was her best."""

    price: float
    value: float
    spent: float


NO_LINE = Line(0.0, 0.0, math.inf)


@lean_kernel
def share_over(within: Line, over: Line, radius: float) -> float:
    """The weight on `over` at which the two choices, mixed, spend the radius."""
    return (radius - within.spent) / (over.spent - within.spent)


@lean_kernel
def ceiling(within: Line, over: Line, radius: float) -> float:
    """A value that no price's bound exceeds."""
    return within.value + share_over(within, over, radius) * (over.value - within.value)


@lean_kernel
def next_price(
    within: Line,
    over: Line,
    latest: Line,
    previous: Line,
    radius: float,
    accuracy: float,
    turn: int,
) -> float:
    """A secant step, since root(spent) is about linear in 1 / price; or where the lines cross."""
    root, before = np.sqrt(max(latest.spent, 0.0)), np.sqrt(max(previous.spent, 0.0))
    slope = (1 / latest.price - 1 / previous.price) / (root - before)
    price = 1 / (1 / latest.price + slope * (np.sqrt(radius) - root))
    if over.price < price < within.price and turn % 3 != 2:
        return price
    if over.spent == math.inf:
        return min(within.price / 4, accuracy / (4 * radius))
    return max((within.value - over.value) / (over.spent - within.spent), over.price)
