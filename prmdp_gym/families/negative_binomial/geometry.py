"""Bounding boxes of likelihood regions, and interpolation cells, in (mean, dispersion) space."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from prmdp_gym.arrays import BoolArray, FloatArray, frozen
from prmdp_gym.families.rectangles import Rectangle, Surface


def box_around(
    distance: Surface, estimate: FloatArray, n: float, radius: float, limits: FloatArray
) -> FloatArray:
    """(2, 2): the smallest box on a grid whose sides lie outside the region or on a limit.

    The grid is widened until it has such a box.
    """
    mean, dispersion = estimate.tolist()
    (left, bottom), (right, top) = limits.tolist()
    wide = max(math.sqrt(radius / n * (mean + dispersion * mean**2)), 1e-3 / n)  # Wald half-width
    tall = math.sqrt(2 * radius / n) * (dispersion + 1 / (1 + mean))
    for reach in 4, 30, 1e3, 1e6, 1e12:
        steps = _steps(reach)
        means, below = mean + wide * steps, slice(len(steps) // 2)
        means[below] = mean * np.exp(np.maximum(steps[below] * (wide / max(mean, 1e-100)), -70))
        means = _cut(means, left, right)
        dispersions = _cut(dispersion + tall * steps, bottom, top)
        near = distance(means[:, None], dispersions) < 1.1 * radius
        low_mean, high_mean, across = _span(means.tolist(), near.any(axis=1), left, right)
        low, high, up = _span(dispersions.tolist(), near.any(axis=0), bottom, top)
        if across and up:
            break
    return np.array([[low_mean, low], [high_mean, high]])


def octaves(box: Rectangle) -> Iterator[Rectangle]:
    """Yield cells that cover `box`, each one octave in the mean and in 1 + 2 * mean * dispersion.

    These two are the distances to the nearest singularities, which limit the size of a cell.
    """
    right = 2.0 ** math.frexp(box.right)[1]
    while right > box.left:
        left, unit = right / 2 if box.left else 0.0, 1 / (2 * right)
        cell = Rectangle(left, right, 0.0, unit)
        while cell.bottom < box.top:
            if cell.meets(box):
                yield cell
            cell = Rectangle(left, right, cell.top, 2 * cell.top + unit)
        right = left


@functools.cache
def _steps(reach: float) -> FloatArray:
    """Ascending grid offsets, symmetric about 0, that extend beyond `reach` on both sides."""
    steps = np.append([0.25, 0.5], 0.7 * 1.2 ** np.arange(math.log(reach, 1.2) + 2))
    return frozen(np.concatenate([-steps[::-1], [0], steps]))


def _cut(lines: FloatArray, floor: float, ceiling: float) -> FloatArray:
    """Clip ascending grid lines to the limits, and drop those beyond them."""
    kept = lines[max(lines.searchsorted(floor, "right") - 1, 0) : lines.searchsorted(ceiling) + 1]
    kept[0], kept[-1] = max(kept[0], floor), min(kept[-1], ceiling)
    return kept


def _span(
    lines: list[float], near: BoolArray | np.bool_, floor: float, ceiling: float
) -> tuple[float, float, bool]:
    """The nearest grid line on each side of the region, and whether the grid reaches both sides."""
    found = np.flatnonzero(near).tolist()
    before, after = found[0] - 1, found[-1] + 1
    whole = (before >= 0 or lines[0] <= floor) and (after < len(lines) or lines[-1] >= ceiling)
    return lines[max(before, 0)], lines[min(after, len(lines) - 1)], whole
