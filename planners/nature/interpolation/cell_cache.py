"""Cells of a two-parameter family's plane, with its probabilities on each.

A family's standard cells do not depend on the data, so what is worked out for one region serves
the next: another pair, product or window. Each cell's figures are worked out on their own, so no
result depends on what was asked for before. Only a built-in family's are kept.
"""

import functools
import math
from collections.abc import Callable, Hashable

import numpy as np

from planners.kernels.curves import NODES
from planners.nature.interpolation.chebyshev import (
    MAX_CELLS,
    MEASURED_FLOOR,
    POINTS,
    TO_CHEBYSHEV,
    TO_POWERS,
    TOO_ROUGH,
    InterpolationError,
    is_rounding,
)
from prmdp_gym.arrays import FloatArray, locked
from prmdp_gym.families import Family, is_built_in
from prmdp_gym.families.rectangles import Rectangle

AT_NODES = np.array([(1 - POINTS) / 2, (1 + POINTS) / 2])  # (low, high) @ AT_NODES gives the nodes
_KEPT_BYTES = 2**25
_OVERHANG = 4  # a cell is at most this many times as long as the box, which limits rounding
_MAX_MEASURED_CELLS = 2000


def cover(
    errors: InterpolationError,
    box: Rectangle,
    target: float,
    misses_region: Callable[[Rectangle], bool] = lambda cell: False,
) -> list[Rectangle]:
    """Cells that cover the region in `box`, with errors within `target` unless that takes too many.

    Measuring a cell's error is slow, and a region can be a thin ridge across its box. So where
    errors are measured, a cell is dropped once it roughly resolves the family and `misses_region`.
    """
    widest = _OVERHANG * (box.right - box.left)
    tallest = _OVERHANG * (box.top - box.bottom)
    measured = not errors.trusted
    most = _MAX_MEASURED_CELLS if measured else MAX_CELLS
    if measured:
        target = max(target, MEASURED_FLOOR)
    cells: list[Rectangle] = []
    # Each waits with the axis along which its parent was halved, and the parent's error there.
    waiting = [(cell, 0, math.inf) for cell in errors.family.standard_cells(box)]
    while waiting and len(cells) + len(waiting) <= most:
        level, waiting = waiting, []
        for cell, halved, before in level:
            too_wide = cell.right - cell.left > widest
            too_tall = cell.top - cell.bottom > tallest
            if too_wide or too_tall:
                waiting += [(half, 0, math.inf) for half in cell.halves(box, across=too_wide)]
                continue
            error = errors_on(errors, cell)
            axis = int(error[0] <= error[1])  # that of the greater error
            stuck = measured and axis == halved and is_rounding(error[axis], before)
            if error[axis] <= target or stuck or cell.is_thin(across=axis == 0):
                cells.append(cell)
            elif not (measured and error[axis] < TOO_ROUGH and misses_region(cell)):
                halves = cell.halves(box, across=axis == 0)
                waiting += [(half, axis, error[axis]) for half in halves]
    return cells + [cell for cell, _, _ in waiting]


def rounded(outcomes: int) -> int:
    """The next of 16, 24, 32, 48, 64, ..., so that models of a similar size share their tables."""
    power = (outcomes - 1).bit_length()  # of the next power of 2
    step = max(2**power // 4, 8)
    return max(math.ceil(outcomes / step) * step, 16)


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


def table(family: Family, cell: Rectangle, outcomes: int, in_powers: bool) -> FloatArray:
    """(outcomes, NODES * NODES): the mean, P(X = 0), P(X = 1), ..., at the nodes or in powers."""
    tabulate = _kept_table if is_built_in(family) else _tabulate
    return tabulate(family, cell, outcomes, in_powers)


def _tabulate(family: Family, cell: Rectangle, outcomes: int, in_powers: bool) -> FloatArray:
    first, second = np.reshape(cell, (2, 2)) @ AT_NODES
    theta = np.column_stack([first.repeat(NODES), np.tile(second, NODES)])
    mean = np.nan_to_num(family.mean(theta), posinf=0)  # if it is used, it is known to be finite
    values = np.concatenate([[mean], family.probabilities(theta, outcomes).T[:-1]])
    if in_powers:
        values = powers(chebyshev(values.reshape(-1, NODES, NODES))).reshape(values.shape)
    return locked(values)


class _Kept:
    """Keeps what `function` returns. When that fills `_KEPT_BYTES`, it starts afresh."""

    def __init__(self, function: Callable[..., FloatArray]) -> None:
        self._function, self._bytes = function, 0
        self._arrays: dict[Hashable, FloatArray] = {}

    def __call__(self, *args: Hashable) -> FloatArray:
        array = self._arrays.get(args)
        if array is None:
            array = self._function(*args)
            if self._bytes + array.nbytes > _KEPT_BYTES:
                self._arrays, self._bytes = {}, 0
            self._arrays[args] = array
            self._bytes += array.nbytes
        return array


_kept_table = _Kept(_tabulate)


def chebyshev(values: FloatArray) -> FloatArray:
    """Values at the nodes, (..., NODES, NODES), as the terms of a Chebyshev series."""
    return TO_CHEBYSHEV @ (values.reshape(-1, NODES) @ TO_CHEBYSHEV.T).reshape(values.shape)


def powers(terms: FloatArray) -> FloatArray:
    """The terms of a Chebyshev series as the coefficients of powers."""
    return TO_POWERS @ (terms.reshape(-1, NODES) @ TO_POWERS.T).reshape(terms.shape)
