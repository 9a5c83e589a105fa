"""Standard cells of the plane (mean, dispersion), with the family's probabilities on each.

The cells do not depend on the data, so what is worked out for one region serves the next: another
pair, product or window. Each cell's figures are worked out on their own, so no result depends on
what was asked for before.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from planners.kernels.curves import NODES
from planners.nature.interpolation import MAX_CELLS, POINTS, TO_CHEBYSHEV, TO_POWERS
from prmdp_gym.arrays import FloatArray, locked
from prmdp_gym.families import Family

AT_NODES = np.array([(1 - POINTS) / 2, (1 + POINTS) / 2])  # from the ends of a cell's side
_KEPT_BYTES = 2**25
_OVERHANG = 4  # a cell is at most this many times as long as the box, which limits rounding


class Cell(NamedTuple):
    """A rectangle, with the mean from left to right and the dispersion from bottom to top."""

    left: float
    right: float
    bottom: float
    top: float

    def meets(self, box: "Cell") -> bool:
        across = self.left < box.right and box.left < self.right
        return across and self.bottom < box.top and box.bottom < self.top

    def parts(self, box: "Cell", across: bool) -> list["Cell"]:
        """The halves that meet `box`, side by side if `across`."""
        left, right, bottom, top = self
        x, y = (left + right) / 2, (bottom + top) / 2
        first = Cell(left, x, bottom, top) if across else Cell(left, right, bottom, y)
        second = Cell(x, right, bottom, top) if across else Cell(left, right, y, top)
        return [half for half in (first, second) if half.meets(box)]


def box_between(low: FloatArray, high: FloatArray) -> Cell:
    """The box with these corners, widened if it is too thin to be halved."""
    (left, bottom), (right, top) = low.tolist(), high.tolist()
    right, top = max(right, left + 1e-12 * (1 + left)), max(top, bottom + 1e-12 * (1 + bottom))
    return Cell(left, right, bottom, top)


def cover(family: Family, box: Cell, outcomes: int, target: float) -> list[Cell]:
    """Cells that cover `box` with `errors` within `target`, unless that takes too many."""
    widest, tallest = _OVERHANG * (box.right - box.left), _OVERHANG * (box.top - box.bottom)
    cells: list[Cell] = []
    waiting = list(_roots(box))
    while waiting and len(cells) + len(waiting) <= MAX_CELLS:
        level, waiting = waiting, []
        for cell in level:
            wide, tall = cell.right - cell.left > widest, cell.top - cell.bottom > tallest
            if wide or tall:
                waiting += cell.parts(box, across=wide)
            elif max(error := errors(family, cell, outcomes)) > target:
                waiting += cell.parts(box, across=error[0] > error[1])
            else:
                cells.append(cell)
    return cells + waiting


def _roots(box: Cell) -> Iterator[Cell]:
    """Octaves of the mean, and in each the octaves of 1 + 2 * mean * dispersion.

    Those are the distances from the nearest singularities, which set how long a cell can be.
    """
    right = 2.0 ** math.frexp(box.right)[1]
    while right > box.left:
        left, unit = right / 2 if box.left else 0.0, 1 / (2 * right)
        cell = Cell(left, right, 0.0, unit)
        while cell.bottom < box.top:
            if cell.meets(box):
                yield cell
            cell = Cell(left, right, cell.top, 2 * cell.top + unit)
        right = left


def rounded(outcomes: int) -> int:
    """The next of 16, 24, 32, 48, 64, ..., so that models of a similar size share their tables."""
    step = max(1 << max((outcomes - 1).bit_length() - 2, 0), 8)
    return max(-(-outcomes // step) * step, 16)


@functools.lru_cache(2**14)
def errors(family: Family, cell: Cell, outcomes: int) -> tuple[float, float]:
    """The family's bound on the error of interpolating along the mean and the dispersion."""
    low, high = np.reshape(cell, (1, 2, 2)).transpose(2, 0, 1)
    bound = family.interpolation_error(low, high, NODES, outcomes)
    if bound is None:
        raise ValueError(f"{family!r} has two parameters, so it needs interpolation_error")
    return float(bound[0, 0]), float(bound[0, 1])


def _tabulate(family: Family, cell: Cell, outcomes: int, in_powers: bool) -> FloatArray:
    """(outcomes, NODES * NODES): the mean, P(X = 0), P(X = 1), ..., at the nodes or in powers."""
    means, dispersions = np.reshape(cell, (2, 2)) @ AT_NODES
    theta = np.column_stack([means.repeat(NODES), np.tile(dispersions, NODES)])
    values = np.concatenate([[family.mean(theta)], family.probabilities(theta, outcomes).T[:-1]])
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


table = _Kept(_tabulate)


def chebyshev(values: FloatArray) -> FloatArray:
    """Values at the nodes, (..., NODES, NODES), as the terms of a Chebyshev series."""
    return TO_CHEBYSHEV @ (values.reshape(-1, NODES) @ TO_CHEBYSHEV.T).reshape(values.shape)


def powers(terms: FloatArray) -> FloatArray:
    """The terms of a Chebyshev series as the coefficients of powers."""
    return TO_POWERS @ (terms.reshape(-1, NODES) @ TO_POWERS.T).reshape(terms.shape)
