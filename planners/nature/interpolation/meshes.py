"""The distance from a two-parameter estimate, as a polynomial on each cell of its region."""

import numpy as np

from planners.estimation.region import Region
from planners.kernels.curves import NODES
from planners.kernels.surfaces import Mesh
from planners.nature.interpolation import chebyshev
from planners.nature.interpolation.chebyshev import MAX_CELLS
from prmdp_gym.arrays import FloatArray
from prmdp_gym.families.rectangles import Rectangle

_MAX_ROUNDS = 100
_X, _Y = np.divmod(np.arange(NODES * NODES), NODES)
# Four sums over a cell's Chebyshev terms: those of the highest degree in x, those of the highest
# degree in y, the constant term, and all terms.
_SUMS = np.column_stack([_X == NODES - 1, _Y == NODES - 1, _X + _Y == 0, _X >= 0]).astype(float)


def fit(
    region: Region, index: int, box: Rectangle, cells: list[Rectangle], allowed: float
) -> tuple[list[Rectangle], Mesh]:
    """Approximate the distance from the estimate by a polynomial on each cell.

    A cell is halved until its highest-degree Chebyshev coefficients are within `allowed`, or the
    limit on cells or rounds is reached. Cells outside the confidence region are dropped. Returns
    the remaining cells and their mesh.
    """
    radius = region.radius.item(index)
    size = region.distance.rounding_scale(index)
    kept: list[Rectangle] = []
    series, margin = [], 0.0
    for turn in range(_MAX_ROUNDS):
        last_turn = turn == _MAX_ROUNDS - 1 or len(kept) + 2 * len(cells) > MAX_CELLS
        terms, sums = _expand(region, index, cells)
        halves = []
        for cell, cell_terms, (x, y, constant, total) in zip(cells, terms, sums, strict=True):
            if _least_distance(x, y, constant, total) > radius:
                continue
            noise = 2e-13 * (constant + size)
            if max(x, y) - noise > allowed and not last_turn:
                halves += cell.halves(box, across=x > y)
            else:
                kept.append(cell)
                series.append(cell_terms)
                margin = max(margin, max(x - noise, 0) + max(y - noise, 0))
        cells = halves
        if not cells:
            break
    polynomials = chebyshev.series_to_powers(np.array(series))
    estimate = tuple(region.centre[index].tolist())
    return kept, Mesh(np.array(kept), polynomials, np.array(box), estimate, radius, margin)


def misses_region(region: Region, index: int, cell: Rectangle) -> bool:
    """Whether the distance is above the radius all over a cell."""
    _, (sums,) = _expand(region, index, [cell])
    return _least_distance(*sums) > region.radius.item(index)


def _expand(
    region: Region, index: int, cells: list[Rectangle]
) -> tuple[FloatArray, list[list[float]]]:
    """The Chebyshev terms of the distance on each cell, and the four `_SUMS` of their sizes."""
    nodes = np.array(cells).reshape(-1, 2, 2) @ chebyshev.AT_NODES  # (cells, parameters, NODES)
    values = region.distance.surface(index)(nodes[:, 0, :, None], nodes[:, 1, None])
    terms = chebyshev.values_to_series(np.fmin(values, 1e12))  # NaN means impossible: very far
    sums = np.abs(terms).reshape(len(cells), -1) @ _SUMS
    return terms, sums.tolist()


def _least_distance(last_x: float, last_y: float, constant: float, total: float) -> float:
    """Estimate a lower bound on the distance over a cell.

    It is the constant term, minus the sizes of the other terms, minus ten times the sizes of the
    highest-degree terms as a margin for truncation.
    """
    return 2 * constant - total - 10 * (last_x + last_y)
