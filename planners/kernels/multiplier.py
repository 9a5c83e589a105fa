"""The search for the Lagrange multiplier that gives the best bound on nature's minimum.

Nature minimises a value subject to a budget, the radius. For any multiplier m >= 0, the minimum of
value + m * (budget used - radius) over all choices is a lower bound. This bound is concave in m,
and each choice defines a line in m that lies on or above it.

Numba cannot cache a function that takes another as an argument, so each caller keeps its own loop:

    search = begin(...)
    for _ in range(limit):
        search = advance(search, <nature's best choice at search.multiplier>, ...)
        if gap(search, radius) <= accuracy:
            break

`search.bound` is valid after any number of steps.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.kernels.jit import helper, lean_kernel


class Line(NamedTuple):
    """One choice by nature, and the multiplier at which that choice is optimal."""

    multiplier: float
    value: float
    used: float  # of the budget


class Search(NamedTuple):
    """The state of a search, which brackets the best multiplier between two choices."""

    within: Line  # the latest choice that is within the budget
    over: Line  # the latest choice that exceeds the budget
    latest: Line
    bound: float  # the best lower bound so far
    multiplier: float  # the one to try next
    turn: int  # the number of choices seen so far


NO_LINE = Line(0.0, 0.0, math.inf)


@lean_kernel
def begin(cheapest: Line, guess: float, radius: float, accuracy: float) -> Search:
    """Start from the choice that uses the least budget, and a guess at the multiplier."""
    multiplier = max(guess, _least_multiplier(radius, accuracy))
    return Search(cheapest, NO_LINE, cheapest, -np.inf, multiplier, 0)


@lean_kernel
def advance(search: Search, line: Line, error: float, radius: float, accuracy: float) -> Search:
    """Update the search with nature's choice at `search.multiplier`, optimal to within `error`."""
    bound = max(search.bound, line.value + line.multiplier * (line.used - radius) - error)
    within = line if line.used <= radius else search.within
    over = search.over if line.used <= radius else line
    multiplier = _secant(line, search.latest, radius)
    if not over.multiplier < multiplier < within.multiplier or search.turn % 3 == 2:
        if over.used == math.inf:
            multiplier = min(within.multiplier / 4, _least_multiplier(radius, accuracy))
        else:  # where the two lines cross
            multiplier = max(
                (within.value - over.value) / (over.used - within.used), over.multiplier
            )
    return Search(within, over, line, bound, multiplier, search.turn + 1)


@lean_kernel
def gap(search: Search, radius: float) -> float:
    """The most that another multiplier could add to the bound."""
    return mixed_value(search.within, search.over, radius) - search.bound


@lean_kernel
def share_over(within: Line, over: Line, radius: float) -> float:
    """The weight on `over` at which a mixture of the two choices uses the whole budget."""
    return (radius - within.used) / (over.used - within.used)


@lean_kernel
def mixed_value(within: Line, over: Line, radius: float) -> float:
    """The value of the mixture from `share_over`. No multiplier gives a higher bound."""
    return within.value + share_over(within, over, radius) * (over.value - within.value)


@helper
def _least_multiplier(radius: float, accuracy: float) -> float:
    """A multiplier too small to matter at this accuracy. It is not 0, as callers divide by it."""
    return max(accuracy, 1e-100) / (4 * radius)


@helper
def _secant(latest: Line, previous: Line, radius: float) -> float:
    """A secant step. The square root of the budget used is about linear in 1 / multiplier."""
    root = np.sqrt(max(latest.used, 0.0))
    previous_root = np.sqrt(max(previous.used, 0.0))
    slope = (1 / latest.multiplier - 1 / previous.multiplier) / (root - previous_root)
    return 1 / (1 / latest.multiplier + slope * (np.sqrt(radius) - root))
