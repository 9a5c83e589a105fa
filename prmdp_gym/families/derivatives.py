"""Second derivatives by finite differences, with an adaptive step size.

No single step suits every parameter: a long step has truncation error, and a short one rounding
error. So the step is shrunk until successive results agree. On a bound, differences are one-sided.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.families.maxima import RowFunction

_POINTS = chebyshev.chebpts2(7)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_MAX_ROUNDS = 24


class Hessian(NamedTuple):
    matrix: FloatArray  # (rows, parameters, parameters)
    error: FloatArray  # (rows, parameters): an estimate of the error of each diagonal entry


def hessian(function: RowFunction, theta: FloatArray, limits: FloatArray) -> Hessian:
    """The Hessian of each row's function at its row of `theta`, which is (rows, parameters).

    `function` takes (rows, points, parameters), and `limits` is (2, parameters).
    """
    count, size = theta.shape
    matrix = np.zeros((count, size, size))
    error, width = np.empty((2, count, size))
    for axis in range(size):
        matrix[:, axis, axis], error[:, axis], width[:, axis] = _along(
            function, theta, axis, limits[:, axis]
        )
    if size == 2:
        (x, x_weights), (y, y_weights) = (
            _stencil(theta[:, axis], width[:, axis], limits[:, axis], order=1) for axis in (0, 1)
        )
        points = np.stack(np.broadcast_arrays(x[:, :, None], y[:, None]), axis=-1)
        values = function(np.arange(count), points.reshape(count, -1, 2)).reshape(points.shape[:3])
        with np.errstate(invalid="ignore"):
            mixed = np.einsum("rx,rxy,ry->r", x_weights, values, y_weights)
        matrix[:, 0, 1] = matrix[:, 1, 0] = mixed
    return Hessian(matrix, error)


def _along(
    function: RowFunction, theta: FloatArray, axis: int, limits: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The second derivative in one parameter, its error, and the width of the stencil used."""
    width = np.minimum((1 + np.abs(theta[:, axis])) / 4, limits[1] - limits[0])
    best, error, best_width = np.zeros(len(theta)), np.full(len(theta), np.inf), width.copy()
    previous = np.full(len(theta), np.nan)
    rows: IntArray = np.arange(len(theta))
    for _ in range(_MAX_ROUNDS):
        line, weights = _stencil(theta[rows, axis], width[rows], limits, order=2)
        points = np.repeat(theta[rows, None], len(_POINTS), axis=1)
        points[..., axis] = line
        values = function(rows, points)
        with np.errstate(invalid="ignore", over="ignore"):
            second = (weights * (values - values[:, :1])).sum(axis=1)
            rounding = 1e-15 * (np.abs(weights) * (1 + np.abs(values))).sum(axis=1)
            change = np.abs(second - previous[rows]) + rounding
        better = change < error[rows]
        improved = rows[better]
        best[improved], error[improved] = second[better], change[better]
        best_width[improved] = width[improved]
        previous[rows], width[rows] = second, width[rows] / 4
        accurate = error[rows] <= 1e-6 * np.abs(best[rows])
        rows = rows[~(accurate | (16 * rounding > error[rows]))]
        if not len(rows):
            break
    return best, error, best_width


def _stencil(
    centre: FloatArray, width: FloatArray, limits: FloatArray, order: int
) -> tuple[FloatArray, FloatArray]:
    """Points near each centre, within the limits, and the weights that give a derivative there."""
    start = np.clip(centre - width / 2, limits[0], limits[1] - width)
    points = np.clip(start[:, None] + width[:, None] * (1 + _POINTS) / 2, *limits)
    position = 2 * (centre - start) / width - 1
    weights = chebyshev.chebval(position, chebyshev.chebder(_TO_SERIES, order)).T
    return points, weights * (2 / width[:, None]) ** order
