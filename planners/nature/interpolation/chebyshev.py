"""Chebyshev interpolation of a family's probabilities on cells: its nodes, and its error.

Built-in families have a proven error bound. For other families, the error is measured.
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
AT_NODES = np.array([(1 - POINTS) / 2, (1 + POINTS) / 2])  # (low, high) @ AT_NODES gives the nodes
# Values are converted to powers in two steps. One step would magnify rounding 10,000 times.
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(POINTS, NODES - 1))
TO_POWERS = np.array(
    [np.append(chebyshev.cheb2poly(row), np.zeros(NODES))[:NODES] for row in np.eye(NODES)]
).T
MEASURED = (
    "The family gives no bound on its interpolation error, so that error was measured, not "
    "proven. The guarantee allows for ten times what was measured."
)
MEASURED_FLOOR = 1e-12  # a measured error is not expected to fall below this
_ROUNDING = 1e-10  # a measured error below this may be the family's own rounding
TOO_ROUGH = 1e-4  # above this error, a cell's polynomial does not capture the family


class InterpolationError:
    """Gives the error of interpolating a family along each parameter, summed over the outcomes.

    Args:
        family: The family.
        outcomes: The number of outcomes listed. The last stands for the tail.
        with_mean: Whether the mean is interpolated too.
    """

    def __init__(self, family: Family, outcomes: int, with_mean: bool) -> None:
        self.family, self.outcomes, self.with_mean = family, outcomes, with_mean
        self.trusted = families.is_built_in(family)  # whether to use its bound unchecked
        self.measured: dict[Rectangle, tuple[float, float]] = {}  # see `covering.errors_on`

    def __call__(self, low: FloatArray, high: FloatArray) -> FloatArray:
        """(cells, parameters): each cell's error. `low` and `high` have the same shape."""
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
        """Refuse a user's family if its `error` near `theta` is still large after splitting."""
        if not self.trusted and not error < TOO_ROUGH:
            raise ValueError(
                f"the probabilities of {self.family!r} cannot be interpolated near theta="
                f"{np.squeeze(theta).tolist()}: they jump there, or the set is too wide. Write "
                "log_pmf so that it is smooth, narrow the bounds, or use a DivergenceSet"
            )

    def _along(self, low: FloatArray, high: FloatArray, axis: int) -> float:
        """Measure the error along one axis, from the last Chebyshev terms and off-node residuals.

        In a very wide cell all nodes can lie where the probabilities are flat. So the checks
        include the cell's ends, and points at every scale of distance from the family's bounds.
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
        residuals = chebyshev.chebvander(position, NODES - 1) @ terms - table[:, NODES:]
        last_terms = np.abs(terms[:, -2:]).sum(axis=2).mean(axis=1)
        return float(max(last_terms.max(), np.abs(residuals).sum(axis=2).max()))

    def _spread(self, low: FloatArray, high: FloatArray, axis: int, most: int) -> FloatArray:
        """Points to check along one axis: five evenly spaced, and about `most` from the scan."""
        floor, ceiling = self.family.limits[:, axis]
        scan = scan_points(floor, ceiling, per_octave=4)
        scan = scan[(low[axis] < scan) & (scan < high[axis])]
        return np.append(np.linspace(low[axis], high[axis], 5), scan[:: len(scan) // most + 1])

    def _table(self, theta: FloatArray) -> FloatArray:
        checks.model_memory("a table of the family", 40.0 * theta.size * self.outcomes)
        table = self.family.probabilities(theta, self.outcomes)
        table[..., -1] = 0  # the tail's column follows from the others, so reuse it for the mean
        if self.with_mean:
            mean = self.family.mean(theta)
            if not np.isfinite(mean).all():
                raise ValueError(
                    f"the mean of {self.family!r} is not finite everywhere in the set, so the "
                    "reward of the tail is not either; narrow the bounds"
                )
            # Scale the mean down, since the payoff scale counts the tail's reward once per outcome.
            table[..., -1] = mean / max(self.outcomes, mean.min())
        return table


def is_rounding(error: FloatArray | float, before: FloatArray | float) -> FloatArray:
    """Whether an error looks like rounding: it is small, and splitting barely reduced it."""
    return np.asarray((error < 10 * _ROUNDING) & (error > 0.7 * before))


def values_to_series(values: FloatArray) -> FloatArray:
    """Convert values at a cell's nodes, (..., NODES, NODES), to Chebyshev coefficients."""
    return TO_CHEBYSHEV @ (values.reshape(-1, NODES) @ TO_CHEBYSHEV.T).reshape(values.shape)


def series_to_powers(terms: FloatArray) -> FloatArray:
    """Convert Chebyshev coefficients, (..., NODES, NODES), to the coefficients of powers."""
    return TO_POWERS @ (terms.reshape(-1, NODES) @ TO_POWERS.T).reshape(terms.shape)
