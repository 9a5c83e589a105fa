"""Where a likelihood region ends: on a line for one parameter, and in a box for two."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from planners.sets.distance import Distance
from prmdp_gym.arrays import BoolArray, FloatArray, frozen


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
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The corners of the least box of a widening grid whose sides are well clear of the region."""
    (mean, dispersion), n = distance.centre[index].tolist(), distance.n.item(index)
    (left, bottom), (right, top) = floor.tolist(), ceiling.tolist()
    # About the Wald half-widths. A censored region is long and tilted, and needs more lines.
    wide = max(math.sqrt(radius / n * (mean + dispersion * mean**2)), 1e-3 / n)
    tall = math.sqrt(2 * radius / n) * (dispersion + 1 / (1 + mean))
    ratio = 1.08 if distance.data is not None and distance.data.censored.any() else 1.2
    for reach in 4, 30, 1e3, 1e6, 1e12:
        steps = _steps(reach, ratio)
        means, below = mean + wide * steps, slice(len(steps) // 2)
        means[below] = mean * np.exp(np.maximum(steps[below] * (wide / max(mean, 1e-100)), -70))
        means, dispersions = _cut(means, left, right), _cut(dispersion + tall * steps, bottom, top)
        near = distance.surface(index)(means[:, None], dispersions) < 1.1 * radius
        low_mean, high_mean, across = _span(means.tolist(), near.any(axis=1), left, right)
        low, high, up = _span(dispersions.tolist(), near.any(axis=0), bottom, top)
        if across and up:
            break
    return (low_mean, low), (high_mean, high)


@functools.cache
def _steps(reach: float, ratio: float) -> FloatArray:
    """Ascending from beyond -reach, through 0, to beyond reach."""
    steps = np.append([0.25, 0.5], 0.7 * ratio ** np.arange(math.log(reach, ratio) + 2))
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
