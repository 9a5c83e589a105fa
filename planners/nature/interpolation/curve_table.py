"""Piecewise Chebyshev interpolation of a family's probabilities over its parameter.

A row's *curve* is its expected payoff as a function of the parameter. That payoff is linear in the
probabilities. So they are interpolated once, and each sweep then gets every row's curve from a
matrix product, whatever the family.
"""

import math
from typing import NamedTuple

import numpy as np

from planners.core.context import SolverContext
from planners.kernels import tables
from planners.kernels.curves import NODES, Curves
from planners.nature.interpolation import cell_cache
from planners.nature.interpolation.chebyshev import (
    MAX_CELLS,
    MEASURED,
    MEASURED_FLOOR,
    POINTS,
    TO_CHEBYSHEV,
    TO_POWERS,
    InterpolationError,
    is_rounding,
)
from prmdp_gym import ParametricMDP, checks
from prmdp_gym.arrays import FloatArray, IntArray, offsets
from prmdp_gym.families import Family, is_built_in

_MAX_ROUNDS = 200
_MOST_CACHED_OUTCOMES = 200


def partition(
    low: FloatArray, high: FloatArray, errors: InterpolationError, target: float
) -> tuple[FloatArray, FloatArray, float]:
    """Split the intervals [low, high], each (cells, 1), until `errors` is within `target`.

    Returns the cells, in order, and the largest error that is left.
    """
    error = errors(low, high)
    settled = np.zeros(len(low), bool)  # where only the family's own rounding is left
    for _ in range(_MAX_ROUNDS):
        # The error falls as width ** NODES, but that only holds once a cell is nearly fine enough.
        needed = np.ceil(np.clip(error[:, 0] / target, 1, 1e300) ** (1 / NODES))
        counts = np.where(needed > 12, 4, needed).astype(int)
        too_thin = (high - low <= 1e-13 * np.abs(high))[:, 0]
        counts[settled | too_thin] = 1
        if counts.max() == 1 or counts.sum() > MAX_CELLS:
            break
        parent = np.repeat(np.arange(len(low)), counts)
        piece = (np.arange(len(parent)) - offsets(counts)[parent])[:, None]
        pieces, width = counts[parent, None], (high - low)[parent]
        high = np.where(
            piece + 1 == pieces, high[parent], low[parent] + width * ((piece + 1) / pieces)
        )
        low = low[parent] + width * (piece / pieces)
        error, settled = error[parent], settled[parent]
        changed = counts[parent] > 1
        before = error[changed]
        error[changed] = errors(low[changed], high[changed])
        if not errors.trusted:
            settled[changed] = is_rounding(error[changed], before)[:, 0]
    errors.check_small(float(error.max()), low[error.argmax()])
    return low, high, float(error.max())


def outcome_weights(mdp: "ParametricMDP | _Outcomes", theta: FloatArray) -> FloatArray:
    """The weights that turn a row's payoffs into its expected payoff, at each `theta`.

    The shape is (parameters, outcomes + 1). The columns are in the order of `tables.Basis`: the
    probability of each outcome but the last; a 1; and the family's `excess`, which multiplies the
    tail's reward (0 if the model has none).
    """
    checks.model_memory(
        f"a table of the family at {len(theta)} parameters", 40.0 * len(theta) * mdp.n_outcomes
    )
    table = mdp.family.probabilities(theta, mdp.n_outcomes)
    weights = np.empty((len(table), mdp.n_outcomes + 1))
    weights[:, :-2] = table[:, :-1]
    weights[:, -2] = 1  # the last payoff, to which the others are relative
    weights[:, -1] = mdp.family.excess(theta, table) if mdp.has_tail_reward else 0
    return weights


def as_basis(weights: FloatArray) -> tables.Basis:
    """A basis that skips the outcomes whose weight is far below rounding."""
    weights = np.ascontiguousarray(weights)
    count, outcomes = len(weights), weights.shape[1] - 2
    if outcomes < 32:
        return tables.Basis(weights, np.zeros(count, np.int64), np.full(count, outcomes, np.int64))
    counted = np.abs(weights[:, :-2]) > 1e-22
    last = np.where(counted.any(axis=1), outcomes - counted[:, ::-1].argmax(axis=1), 0)
    return tables.Basis(weights, counted.argmax(axis=1), last)


def apply(
    context: SolverContext, basis: tables.Basis, future: FloatArray, rows: IntArray
) -> FloatArray:
    """(rows, functions): each function of the basis, applied to each row's payoffs."""
    mdp = context.mdp
    assert isinstance(mdp, ParametricMDP)
    out = np.empty((len(rows), len(basis.first)))
    cost = len(basis.first) * (10 + mdp.n_outcomes / 8) + mdp.n_outcomes
    context.run(
        tables.apply_basis,
        len(rows),
        cost,
        context.layout,
        future,
        rows,
        mdp.row_length,
        basis,
        out,
    )
    return out


class _Outcomes(NamedTuple):
    """The part of a model on which its interpolated probabilities depend."""

    family: Family
    n_outcomes: int
    has_tail_reward: bool


class _Interpolant(NamedTuple):
    """Piecewise polynomials for the columns of `outcome_weights`."""

    edges: FloatArray  # (cells + 1,)
    basis: tables.Basis  # NODES functions for each cell: the coefficients of its powers
    error: float  # summed over the outcomes
    is_proven: bool  # whether `error` is a bound, and not a measurement

    @property
    def nbytes(self) -> int:
        return self.basis.weights.nbytes + 1000


def _interpolate(outcomes: _Outcomes, low: float, high: float, cells: int) -> _Interpolant:
    """Interpolate on [low, high], which is split into at least `cells` cells."""
    edges = np.linspace(low, high, cells + 1)[:, None]
    errors = InterpolationError(*outcomes)
    is_proven = errors.trusted or errors.is_proven(edges[:1], edges[1:2])
    target = 1e-14 if is_proven else MEASURED_FLOOR
    lows, highs, error = partition(edges[:-1], edges[1:], errors, target)
    nodes = (highs + lows) / 2 + (highs - lows) / 2 * POINTS
    at_nodes = outcome_weights(outcomes, nodes.ravel()).reshape(len(lows), NODES, -1)
    powers = TO_POWERS @ (TO_CHEBYSHEV @ at_nodes)
    powers[:, :, -2] = np.eye(1, NODES)  # the last payoff's weight is exactly the constant 1
    basis = as_basis(powers.reshape(-1, outcomes.n_outcomes + 1))
    return _Interpolant(np.append(lows, high), basis, error, is_proven)


def _rounded_outwards(low: float, high: float) -> tuple[float, float]:
    """Widen an interval by at most an eighth, to ends that many similar intervals share."""
    step = 2.0 ** math.floor(math.log2((high - low) / 16))
    return math.floor(low / step) * step, math.ceil(high / step) * step


class CurveTable:
    """Computes each row's expected payoff as a function of one parameter, over an interval.

    For a small model with a built-in family, interpolating would be much of the solve. So the
    interval is rounded, and the table is cached for later solves on similar data.
    """

    def __init__(
        self, context: SolverContext, mdp: ParametricMDP, low: float, high: float, cells: int = 1
    ) -> None:
        self.context, self.mdp = context, mdp
        least_width = 1e-9 * max(abs(high), 1e-9)
        if high - low < least_width:
            low = max(low - least_width, mdp.family.bounds[0])
            high = min(high + least_width, mdp.family.bounds[1])
        outcomes = _Outcomes(mdp.family, mdp.n_outcomes, mdp.has_tail_reward)
        if is_built_in(mdp.family) and mdp.n_outcomes <= _MOST_CACHED_OUTCOMES:
            found = cell_cache.cached(_interpolate, outcomes, *_rounded_outwards(low, high), cells)
        else:
            found = _interpolate(outcomes, low, high, cells)
        self.edges, self.basis, self._error, is_proven = found
        if not is_proven:
            context.note(MEASURED)

    def curves(self, future: FloatArray, rows: IntArray) -> Curves:
        """The expected payoff of each row, as a piecewise polynomial in theta."""
        checks.model_memory("the table of curves", 8.0 * len(rows) * len(self.basis.first))
        coefficients = apply(self.context, self.basis, future, rows)
        return Curves(self.edges, coefficients.reshape(len(rows), -1, NODES))

    def error(self, values: FloatArray) -> float:
        """A bound on the error of any point of any curve."""
        return (2 * self._error + self.context.relative_rounding) * self.context.scale(values)
