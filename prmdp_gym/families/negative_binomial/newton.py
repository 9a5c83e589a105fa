"""The peak of one log-likelihood in (mean, dispersion), by Newton's method on differences.

The coordinates are x = log(mean) and y = log(1 + (1 + first mean) * dispersion) >= 0, in which
the peak is about round and a step of 1 is a long one.
"""

import math
from typing import NamedTuple

import numpy as np

from prmdp_gym.families.likelihood import LogLikelihood

_GAP = 1e-3
_TICKS = _GAP * np.array([-1.0, 0.0, 1.0])
_CENTRAL = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]]) / [[1], [_GAP], [_GAP**2]]
_ORDERS = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)  # in x and y, of each field of Quadratic
_DIFFERENCES = np.array([np.kron(_CENTRAL[i], _CENTRAL[j]) for i, j in _ORDERS])
_SETTLED = 1e-4  # a step this short leaves an error of about its square
_FARTHEST = math.log(1e4)  # from the first mean
_MAX_STEPS = 500


class Quadratic(NamedTuple):
    """A function near a point: its value, and its first and second derivatives."""

    value: float
    x: float
    y: float
    xx: float
    xy: float
    yy: float


def find_peak(function: LogLikelihood, mean: float, dispersion: float) -> tuple[float, float]:
    """Climb from a guess with a positive mean."""
    scale = 1 + mean
    x, y = math.log(mean), math.log1p(scale * dispersion)
    here, reach = _expand(function, scale, x, y), 1.0
    for _ in range(_MAX_STEPS):
        dx, dy = _step(here, y)
        length = math.hypot(dx, dy)
        share = min(reach / length, 1.0) if length else 0.0
        dx, dy, length = share * dx, share * dy, share * length
        if length < _SETTLED:
            return math.exp(x + dx), math.expm1(max(y + dy, 0)) / scale
        there = _expand(function, scale, x + dx, y + dy)
        if there.value > here.value:
            x, y, here, reach = x + dx, y + dy, there, min(2 * reach, 1.0)
        else:
            reach = length / 4
        if x > math.log(mean) + _FARTHEST:
            break
    raise ValueError("too many samples are censored to tell how large the mean is")


def _expand(function: LogLikelihood, scale: float, x: float, y: float) -> Quadratic:
    """The quadratic model at (x, y), by central differences, which near y = 0 are shifted up."""
    drop = max(_GAP - y, 0)
    logs = function(np.exp(x + _TICKS)[:, None], np.expm1(y + drop + _TICKS) / scale)
    f = Quadratic(*_DIFFERENCES.dot(logs.ravel()).tolist())
    value = f.value - drop * (f.y - drop * f.yy / 2)
    return Quadratic(value, f.x - drop * f.xy, f.y - drop * f.yy, f.xx, f.xy, f.yy)


def _step(f: Quadratic, room: float) -> tuple[float, float]:
    """The Newton step for `f`, its Hessian shifted to be negative definite, with dy >= -room."""
    flattest = (f.xx + f.yy) / 2 + math.hypot((f.xx - f.yy) / 2, f.xy)  # the greater eigenvalue
    shift = max(2 * flattest, 0) + 1e-12 * (1 + abs(f.xx) + abs(f.yy))
    xx, yy = f.xx - shift, f.yy - shift
    dy = max((f.xy * f.x - xx * f.y) / (xx * yy - f.xy**2), -room)
    return -(f.x + f.xy * dy) / xx, dy
