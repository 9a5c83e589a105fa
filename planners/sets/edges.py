"""Where a likelihood region ends: on a line for one parameter, and in a box for two."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from planners.sets.distance import Distance, Surface
from prmdp_gym.arrays import BoolArray, FloatArray, frozen

_MAX_WIDENINGS = 200  # far more than it takes to reach the limits


def last_inside(
    inside: Callable[[FloatArray], BoolArray], start: FloatArray, limit: FloatArray
) -> FloatArray:
    """The farthest point from `start` towards `limit` that is inside, by repeated section."""
    far = np.where(np.isfinite(limit), limit, start + np.sign(limit) * (1 + np.abs(start)))
    while (growing := np.isinf(limit) & inside(far[:, None])[:, 0]).any():
        if np.abs(far).max() > 1e15:
            raise ValueError("the confidence set is unbounded: the data do not limit the parameter")
        far = np.where(growing, start + 4 * (far - start), far)
    bits = 6 if len(start) < 64 else 1
    rows, ticks, near = np.arange(len(start)), np.linspace(0, 1, 2**bits + 1), start
    for _ in range(54 // bits):
        points = near[:, None] + (far - near)[:, None] * ticks
        points[:, -1] = far
        reached = inside(points[:, 1:]).cumprod(axis=1).sum(axis=1)
        near, far = points[rows, reached], points[rows, np.minimum(reached + 1, 2**bits)]
    return near


def enclose(
    distance: Distance, index: int, radius: float, floor: FloatArray, ceiling: FloatArray
) -> FloatArray:
    """(2, 2): the low and high corners of a box whose sides are clear of the region or on a limit.

    It is the least such box of a grid, which is widened until it has one.
    """
    (mean, dispersion), n = distance.centre[index].tolist(), distance.n.item(index)
    (left, bottom), (right, top) = floor.tolist(), ceiling.tolist()
    surface = distance.surface(index)
    wide = max(math.sqrt(radius / n * (mean + dispersion * mean**2)), 1e-3 / n)  # about Wald's
    tall = math.sqrt(2 * radius / n) * (dispersion + 1 / (1 + mean))
    for reach in 4, 30, 1e3, 1e6, 1e12:
        steps = _steps(reach)
        means, below = mean + wide * steps, slice(len(steps) // 2)
        means[below] = mean * np.exp(np.maximum(steps[below] * (wide / max(mean, 1e-100)), -70))
        means, dispersions = _cut(means, left, right), _cut(dispersion + tall * steps, bottom, top)
        near = surface(means[:, None], dispersions) < 1.1 * radius
        low_mean, high_mean, across = _span(means.tolist(), near.any(axis=1), left, right)
        low, high, up = _span(dispersions.tolist(), near.any(axis=0), bottom, top)
        if across and up:
            break
    box = np.array([[low_mean, low], [high_mean, high]])
    if distance.data is not None and distance.data.censored[distance.slot[index]].any():
        return _widened(surface, radius, box, np.array([floor, ceiling]))
    return box


def _widened(surface: Surface, radius: float, box: FloatArray, limits: FloatArray) -> FloatArray:
    """Move out each side that the region crosses.

    Censoring tilts the region, and can make it a ridge so thin that it passes between grid points.
    """
    for _ in range(_MAX_WIDENINGS):
        crossed = (_least_on_sides(surface, box) <= radius) & (box != limits)
        if not crossed.any():
            break
        width = box[1] - box[0]
        least = box[0] * [0.5, 0]  # a mean of 0 is infinitely far, but a dispersion of 0 is not
        outer = np.maximum(box[0] - width / 2, least), box[1] + width / 2
        box = np.where(crossed, np.clip(outer, *limits), box)
    return box


def _least_on_sides(surface: Surface, box: FloatArray) -> FloatArray:
    """(2, 2): the least distance along the side at each entry of `box`, by repeated section."""
    (left, bottom), (right, top) = np.log1p(box)  # a side can span many orders of magnitude
    starts = np.array([[left, bottom], [left, bottom], [right, bottom], [left, top]])
    ends = np.array([[left, top], [right, bottom], [right, top], [right, top]])
    sides, ticks = np.arange(4), np.linspace(0, 1, 33)[:, None]
    for _ in range(5):
        points = starts[:, None] * (1 - ticks) + ends[:, None] * ticks
        distances = surface(np.expm1(points[..., 0]), np.expm1(points[..., 1]))
        best = distances.argmin(axis=1).clip(1, len(ticks) - 2)
        starts, ends = points[sides, best - 1], points[sides, best + 1]
    return distances.min(axis=1).reshape(2, 2)


@functools.cache
def _steps(reach: float) -> FloatArray:
    """Ascending from beyond -reach, through 0, to beyond reach."""
    steps = np.append([0.25, 0.5], 0.7 * 1.2 ** np.arange(math.log(reach, 1.2) + 2))
    return frozen(np.concatenate([-steps[::-1], [0], steps]))


def _cut(lines: FloatArray, floor: float, ceiling: float) -> FloatArray:
    """Ascending grid lines, made to stop at the limits."""
    kept = lines[max(lines.searchsorted(floor, "right") - 1, 0) : lines.searchsorted(ceiling) + 1]
    kept[0], kept[-1] = max(kept[0], floor), min(kept[-1], ceiling)
    return kept


def _span(lines: list[float], near: Any, floor: float, ceiling: float) -> tuple[float, float, bool]:
    """The lines on each side of those `near` the region, and whether the grid reached that far."""
    found = near.nonzero()[0].tolist()
    before, after = found[0] - 1, found[-1] + 1
    whole = (before >= 0 or lines[0] <= floor) and (after < len(lines) or lines[-1] >= ceiling)
    return lines[max(before, 0)], lines[min(after, len(lines) - 1)], whole
