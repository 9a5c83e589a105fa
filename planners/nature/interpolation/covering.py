"""Covers a two-parameter region with cells on which the family can be interpolated accurately."""

import functools
import math
from collections.abc import Callable

import numpy as np

from planners.nature.interpolation.chebyshev import (
    MAX_CELLS,
    MEASURED_FLOOR,
    TOO_ROUGH,
    InterpolationError,
    is_rounding,
)
from prmdp_gym.families import Family
from prmdp_gym.families.rectangles import Rectangle

_OVERHANG = 4  # a cell is at most this many times as long as the box, which limits rounding
_MAX_MEASURED_CELLS = 2000
_MAX_ROUNDS = 4200  # enough to halve both sides of a cell through the whole range of floats


def cover(
    errors: InterpolationError,
    box: Rectangle,
    target: float,
    misses_region: Callable[[Rectangle], bool] = lambda cell: False,
) -> list[Rectangle]:
    """Cover the region in `box` with cells, refined to `target` or until there are too many.

    Measuring a cell's error is slow, and the region may be only a thin ridge across its box. So if
    errors are measured, a cell is dropped once its error is below `TOO_ROUGH` and `misses_region`
    is true for it.
    """
    widest = _OVERHANG * (box.right - box.left)
    tallest = _OVERHANG * (box.top - box.bottom)
    measured = not errors.trusted
    most = _MAX_MEASURED_CELLS if measured else MAX_CELLS
    if measured:
        target = max(target, MEASURED_FLOOR)
    cells: list[Rectangle] = []
    # Each entry is a cell, the axis along which its parent was halved, and the parent's error.
    waiting = [(cell, 0, math.inf) for cell in errors.family.standard_cells(box)]
    for _ in range(_MAX_ROUNDS):
        if not waiting or len(cells) + len(waiting) > most:
            break
        level, waiting = waiting, []
        for cell, parent_axis, parent_error in level:
            too_wide = cell.right - cell.left > widest
            too_tall = cell.top - cell.bottom > tallest
            if too_wide or too_tall:
                waiting += [(half, 0, math.inf) for half in cell.halves(box, across=too_wide)]
                continue
            error = errors_on(errors, cell)
            axis = int(error[0] <= error[1])  # the axis with the greater error
            stuck = measured and axis == parent_axis and is_rounding(error[axis], parent_error)
            if error[axis] <= target or stuck or cell.is_thin(across=axis == 0):
                cells.append(cell)
            elif not (measured and error[axis] < TOO_ROUGH and misses_region(cell)):
                halves = cell.halves(box, across=axis == 0)
                waiting += [(half, axis, error[axis]) for half in halves]
    return cells + [cell for cell, _, _ in waiting]


def errors_on(errors: InterpolationError, cell: Rectangle) -> tuple[float, float]:
    """The error of interpolating on a cell, along each parameter."""
    if errors.trusted:
        return _proven_errors(errors.family, cell, errors.outcomes)
    if cell not in errors.measured:
        errors.measured[cell] = _errors_on(errors, cell)
    return errors.measured[cell]


@functools.lru_cache(2**14)
def _proven_errors(family: Family, cell: Rectangle, outcomes: int) -> tuple[float, float]:
    return _errors_on(InterpolationError(family, outcomes, with_mean=False), cell)


def _errors_on(errors: InterpolationError, cell: Rectangle) -> tuple[float, float]:
    low = np.array([[cell.left, cell.bottom]])
    high = np.array([[cell.right, cell.top]])
    across, up = errors(low, high)[0].tolist()
    return across, up
