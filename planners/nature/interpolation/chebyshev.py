"""Chebyshev interpolation of a family's probabilities on cells: its nodes, and its error.

A built-in family proves a bound on the error. For any other, the error is measured.
"""

import numpy as np
from numpy.polynomial import chebyshev

from planners.kernels.curves import NODES
from prmdp_gym import checks, families
from prmdp_gym.arrays import FloatArray
from prmdp_gym.families import Family
from prmdp_gym.families.maxima import scan_points
from prmdp_gym.families.rectangles import Rectangle

MAX_CELLS = 20_000
POINTS = chebyshev.chebpts1(NODES)
# Values go to powers in two steps: in one, rounding would be magnified ten thousand times.
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(POINTS, NODES - 1))
TO_POWERS = np.array(
    [np.append(chebyshev.cheb2poly(row), np.zeros(NODES))[:NODES] for row in np.eye(NODES)]
).T
MEASURED = (
    "The family gives no bound on its interpolation error, so that error was measured, not "
    "proven. The guarantee allows for ten times what was measured."
)
MEASURED_FLOOR = 1e-12  # a measurement cannot be expected to come out smaller
_ROUNDING = 1e-10  # a measured error below this may be the family's own rounding
TOO_ROUGH = 1e-4  # with an error above this, a cell's polynomial does not resolve the family


class InterpolationError:
    """Gives the error of interpolating a family along each parameter, summed over the outcomes.

    Args:
        family: The family.
        outcomes: How many are listed; the last stands for the tail.
        with_mean: Whether the mean is interpolated too.
    """

    def __init__(self, family: Family, outcomes: int, with_mean: bool) -> None:
        self.family, self.outcomes, self.with_mean = family, outcomes, with_mean
        self.trusted = families.is_built_in(family)  # whether its bound is taken unchecked
        self.measured: dict[Rectangle, tuple[float, float]] = {}  # see `cell_cache.errors_on`

    def __call__(self, low: FloatArray, high: FloatArray) -> FloatArray:
        """(cells, parameters), for the cells between two corners of that shape."""
        bound = self.family.interpolation_error(low, high, NODES, self.outcomes)
        if bound is not None and self.trusted:
            return bound
        measured = np.array(
            [
                [self._along(*corners, axis) for axis in range(low.shape[1])]
                for corners in zip(low, high, strict=True)
            ]
        )
        if bound is None:
            return 10 * measured
        return np.where(measured > np.maximum(bound, _ROUNDING), 10 * measured, bound)

    def is_proven(self, low: FloatArray, high: FloatArray) -> bool:
        """Whether the family gives a bound of its own for these cells."""
        return self.family.interpolation_error(low, high, NODES, self.outcomes) is not None

    def check_small(self, error: float, theta: FloatArray) -> None:
        """Refuse a user's family whose `error`, in the cell at `theta`, no splitting has cured."""
        if not self.trusted and not error < TOO_ROUGH:
            raise ValueError(
                f"the probabilities of {self.family!r} cannot be interpolated near theta="
                f"{np.squeeze(theta).tolist()}: they jump there, or the set is too wide. Write "
                "log_pmf so that it is smooth, narrow the bounds, or use a DivergenceSet"
            )

    def _along(self, low: FloatArray, high: FloatArray, axis: int) -> float:
        """The greater of the last Chebyshev terms and the misses at points that are not nodes.

        In a very wide cell all nodes can lie where nothing changes any more. So the checks include
        the cell's ends, and points at every scale from the family's bounds.
        """
        middle, half = (high + low)[axis] / 2, (high - low)[axis] / 2
        checked = self._spread(low, high, axis, most=200)
        line = np.concatenate([middle + half * POINTS, checked])
        theta = line[None]
        if self.family.shape:
            across = self._spread(low, high, 1 - axis, most=8)[:, None]
            parameters = (line, across) if axis == 0 else (across, line)
            theta = np.stack(np.broadcast_arrays(*parameters), axis=-1)
        table = self._table(theta)  # (lines, points, outcomes)
        terms = TO_CHEBYSHEV @ table[:, :NODES]
        position = np.clip((checked - middle) / max(half, 1e-300), -1, 1)
        misses = chebyshev.chebvander(position, NODES - 1) @ terms - table[:, NODES:]
        last_terms = np.abs(terms[:, -2:]).sum(axis=2).mean(axis=1)
        return float(max(last_terms.max(), np.abs(misses).sum(axis=2).max()))

    def _spread(self, low: FloatArray, high: FloatArray, axis: int, most: int) -> FloatArray:
        """Points of a cell's side: five evenly spaced, and about `most` of the family's scan."""
        floor, ceiling = self.family.limits[:, axis]
        scan = scan_points(floor, ceiling, per_octave=4)
        scan = scan[(low[axis] < scan) & (scan < high[axis])]
        return np.append(np.linspace(low[axis], high[axis], 5), scan[:: len(scan) // most + 1])

    def _table(self, theta: FloatArray) -> FloatArray:
        checks.model_memory("a table of the family", 40.0 * theta.size * self.outcomes)
        table = self.family.probabilities(theta, self.outcomes)
        table[..., -1] = 0  # the tail's column follows from the others, so the mean takes its place
        if self.with_mean:
            mean = self.family.mean(theta)
            if not np.isfinite(mean).all():
                raise ValueError(
                    f"the mean of {self.family!r} is not finite everywhere in the set, so the "
                    "reward of the tail is not either; narrow the bounds"
                )
            # The scale of payoffs counts the tail's reward once for each outcome.
            table[..., -1] = mean / max(self.outcomes, mean.min())
        return table


def is_rounding(error: FloatArray | float, before: FloatArray | float) -> FloatArray:
    """Whether a small error has not fallen since its cell was split, so that it never will."""
    return np.asarray((error < 10 * _ROUNDING) & (error > 0.7 * before))
