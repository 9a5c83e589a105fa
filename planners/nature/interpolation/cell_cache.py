"""Tables of a family's probabilities on cells, cached between solves.

A family's standard cells do not depend on the data, so tables computed for one region can be reused
for another pair, product or time window. Each table is computed independently, so no result depends
on earlier requests. Only the tables of built-in families are cached.
"""

import math
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar, cast

import numpy as np

from planners.kernels.curves import NODES
from planners.nature.interpolation.chebyshev import AT_NODES, series_to_powers, values_to_series
from prmdp_gym.arrays import FloatArray, locked
from prmdp_gym.families import Family, is_built_in
from prmdp_gym.families.rectangles import Rectangle

_KEPT_BYTES = 2**25


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Table = TypeVar("Table", bound=_Sized)


def rounded(outcomes: int) -> int:
    """Round up to 16, 24, 32, 48, 64, ..., so that models of a similar size share tables."""
    power = (outcomes - 1).bit_length()  # of the next power of 2
    step = max(2**power // 4, 8)
    return max(math.ceil(outcomes / step) * step, 16)


def table(family: Family, cell: Rectangle, outcomes: int, in_powers: bool) -> FloatArray:
    """Tabulate the mean, P(X = 0), P(X = 1), ... on a cell, as (outcomes, NODES * NODES).

    Each row holds polynomial coefficients if `in_powers`, and otherwise the values at the nodes.
    """
    if is_built_in(family):
        return cached(_tabulate, family, cell, outcomes, in_powers)
    return _tabulate(family, cell, outcomes, in_powers)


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


class _Cache:
    """Keeps the tables that functions return. It is emptied when it reaches `_KEPT_BYTES`."""

    def __init__(self) -> None:
        self._tables: dict[Hashable, Any] = {}
        self._bytes = 0

    def __call__(self, function: Callable[..., Table], *args: Hashable) -> Table:
        """The result of `function(*args)`, which must depend on nothing else."""
        table = self._tables.get((function, args))
        if table is None:
            table = function(*args)
            if self._bytes + table.nbytes > _KEPT_BYTES:
                self._tables, self._bytes = {}, 0
            if table.nbytes <= _KEPT_BYTES:
                self._tables[function, args] = table
                self._bytes += table.nbytes
        return cast(Table, table)


cached = _Cache()
