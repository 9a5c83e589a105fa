"""Tables of a two-parameter family's probabilities on a cell, cached between solves.

A family's standard cells do not depend on the data, so tables computed for one region can be reused
for another pair, product or time window. Each table is computed independently, so no result depends
on earlier requests. Only the tables of built-in families are cached.
"""

import math
from collections.abc import Callable, Hashable

import numpy as np

from planners.kernels.curves import NODES
from planners.nature.interpolation.chebyshev import AT_NODES, series_to_powers, values_to_series
from prmdp_gym.arrays import FloatArray, locked
from prmdp_gym.families import Family, is_built_in
from prmdp_gym.families.rectangles import Rectangle

_KEPT_BYTES = 2**25


def rounded(outcomes: int) -> int:
    """Round up to 16, 24, 32, 48, 64, ..., so that models of a similar size share tables."""
    power = (outcomes - 1).bit_length()  # of the next power of 2
    step = max(2**power // 4, 8)
    return max(math.ceil(outcomes / step) * step, 16)


def table(family: Family, cell: Rectangle, outcomes: int, in_powers: bool) -> FloatArray:
    """Tabulate the mean, P(X = 0), P(X = 1), ... on a cell, as (outcomes, NODES * NODES).

    Each row holds polynomial coefficients if `in_powers`, and otherwise the values at the nodes.
    """
    tabulate = _kept_table if is_built_in(family) else _tabulate
    return tabulate(family, cell, outcomes, in_powers)


def _tabulate(family: Family, cell: Rectangle, outcomes: int, in_powers: bool) -> FloatArray:
    first, second = np.reshape(cell, (2, 2)) @ AT_NODES
    theta = np.column_stack([first.repeat(NODES), np.tile(second, NODES)])
    mean = np.nan_to_num(family.mean(theta), posinf=0)  # if it is used, it is known to be finite
    values = np.concatenate([[mean], family.probabilities(theta, outcomes).T[:-1]])
    if in_powers:
        values = series_to_powers(values_to_series(values.reshape(-1, NODES, NODES))).reshape(
            values.shape
        )
    return locked(values)


class _Kept:
    """Caches the arrays that `function` returns. The cache is emptied at `_KEPT_BYTES`."""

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
