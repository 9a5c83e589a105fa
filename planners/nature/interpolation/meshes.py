"""The distance from a two-parameter estimate, as a polynomial on each cell of its region."""

import numpy as np

from planners.estimation.region import Region
from planners.kernels.curves import NODES
from planners.kernels.surfaces import Mesh
from planners.nature.interpolation import cell_cache
from planners.nature.interpolation.chebyshev import MAX_CELLS
from prmdp_gym.families.rectangles import Rectangle

_MAX_ROUNDS = 100
_X, _Y = np.divmod(np.arange(NODES * NODES), NODES)
# Sums over a cell's Chebyshev terms: the last in each of the two parameters, the
# constant, and all.
_SUMS = np.column_stack([_X == NODES - 1, _Y == NODES - 1, _X + _Y == 0, _X >= 0]).astype(float)


def fit(
    region: Region, index: int, box: Rectangle, cells: list[Rectangle], allowed: float
) -> tuple[list[Rectangle], Mesh]:
    """Halve `cells` until the last Chebyshev terms of the distance are within `allowed`.

    Cells that are clear of the region are dropped. Returns those that are left, and their mesh.
    """
    distance, radius = region.distance.surface(index), region.radius.item(index)
    size = region.distance.rounding_scale(index)
    kept: list[Rectangle] = []
    series, margin = [], 0.0
    for turn in range(_MAX_ROUNDS):
        last_turn = turn == _MAX_ROUNDS - 1 or len(kept) + 2 * len(cells) > MAX_CELLS
        along = np.array(cells).reshape(-1, 2, 2) @ cell_cache.AT_NODES
        values = distance(along[:, 0, :, None], along[:, 1, None])
        terms = cell_cache.chebyshev(np.fmin(values, 1e12))  # NaN is impossible, so far away
        sums = np.abs(terms).reshape(len(cells), -1) @ _SUMS
        halves = []
        for cell, own, (x, y, constant, total) in zip(cells, terms, sums.tolist(), strict=True):
            if 2 * constant - total - 10 * (x + y) > radius:
                continue
            noise = 2e-13 * (constant + size)
            if max(x, y) - noise > allowed and not last_turn:
                halves += cell.halves(box, across=x > y)
            else:
                kept.append(cell)
                series.append(own)
                margin = max(margin, max(x - noise, 0) + max(y - noise, 0))
        if not (cells := halves):
            break
    polynomials = cell_cache.powers(np.array(series))
    estimate = tuple(region.centre[index].tolist())
    return kept, Mesh(np.array(kept), polynomials, np.array(box), estimate, radius, margin)
