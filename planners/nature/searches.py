"""The minimum of each row's expected payoff over one confidence region."""

import functools
from typing import NamedTuple

import numpy as np

from planners.core.context import SolverContext
from planners.estimation.region import Region
from planners.kernels import curves, surfaces
from planners.kernels.curves import NODES
from planners.nature.interpolation import cell_cache, chebyshev, covering, distances, meshes
from planners.nature.interpolation.chebyshev import MEASURED, MEASURED_FLOOR, InterpolationError
from planners.nature.interpolation.curve_table import CurveTable
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.families.rectangles import Rectangle
from prmdp_gym.models.laws import BLOCK

_LEAST_TARGET = 1e-14  # of the interpolation error; a mesh with this target is final


class Minima(NamedTuple):
    """Bounds on the least expected payoff of some rows, and the parameters found."""

    lower: FloatArray  # (rows,): proven
    upper: FloatArray  # (rows,): attained by theta, up to the interpolation error
    theta: FloatArray


class IntervalSearch:
    """Minimises expected payoffs over the intervals of a one-parameter region."""

    FEW = 512  # up to this many rows, searching them all is faster than pruning first

    def __init__(self, context: SolverContext, region: Region, index: int) -> None:
        low, high = region.low[index], region.high[index]
        self.context = context
        self._intervals = [distances.interval(*ends) for ends in region.intervals(index)]
        self.table = CurveTable(context, region.mdp, low, high)
        self.candidates = np.array([low, region.centre[index], high])

    def minima(self, values: FloatArray, rows: IntArray, accuracy: float) -> Minima:
        table = self.table.curves(self.context.future(values), rows)
        theta = np.full((len(self._intervals), len(rows)), self.candidates[1])
        least, extra_error = np.empty((2, *theta.shape))
        for interval, *out in zip(self._intervals, theta, least, extra_error, strict=True):
            self.context.run(
                curves.interval_minima, len(rows), 500, table, interval, accuracy, *out
            )
        upper = least.min(axis=0)
        worst = theta[least.argmin(axis=0), np.arange(len(rows))]
        lower = (least - extra_error).min(axis=0) - accuracy - self.table.error(values)
        return Minima(lower, upper, worst)


class RegionSearch:
    """Minimises expected payoffs over a two-parameter region, on a mesh refined as needed."""

    FEW = 32

    def __init__(self, context: SolverContext, region: Region, index: int) -> None:
        self.context, self.region, self.index = context, region, index
        self.candidates = region.centre[index, None]
        self._target = self._error = np.inf  # of interpolating the probabilities
        outcomes = cell_cache.rounded(region.mdp.n_outcomes)
        self._errors = InterpolationError(region.family, outcomes, region.mdp.has_tail_reward)

    def minima(
        self, values: FloatArray, rows: IntArray, accuracy: float, multiplier: float = 0.0
    ) -> Minima:
        """The minima of the expected payoff plus `multiplier` times the distance."""
        context, scale = self.context, self.context.scale(values)
        too_coarse = 2 * self._error * scale > 4 * context.least_tolerance
        if too_coarse and self._target > _LEAST_TARGET:
            target = min(context.least_tolerance / (6 * scale), self._target / 4)
            self._build(max(target, _LEAST_TARGET))
        theta = np.empty((len(rows), 2))
        lower, upper = np.empty(len(rows)), np.empty(len(rows))
        future = context.future(values)
        size = max(BLOCK // self._mesh.distance.size, 1)  # rows at a time, to limit the memory
        for first in range(0, len(rows), size):
            block = slice(first, first + size)
            table = self._surfaces(future, rows[block])
            if multiplier:
                table += multiplier * self._mesh.distance
            results = theta[block], lower[block], upper[block]
            context.run(
                surfaces.region_minima, len(table), 30_000, self._mesh, table, accuracy, *results
            )
        error = 2 * self._error * scale + multiplier * self._mesh.margin + context.rounding(values)
        return Minima(lower - error, upper, theta)

    def _surfaces(self, future: FloatArray, rows: IntArray) -> FloatArray:
        """(rows, cells, NODES, NODES): each row's expected payoff as a polynomial on each cell."""
        weights, constant = self._weights(future, rows)
        if weights.shape[1] > self._listed:
            self._fetch_tables(cell_cache.rounded(weights.shape[1]))
        table: FloatArray = np.empty((len(rows), len(self._cells), NODES * NODES))
        for cell, cell_table in enumerate(self._tables):
            np.matmul(weights, cell_table[: weights.shape[1]], out=table[:, cell])
        table = table.reshape(-1, *self._mesh.distance.shape)
        if not self._in_powers:
            table = chebyshev.series_to_powers(chebyshev.values_to_series(table))
        table[:, :, 0, 0] += constant
        return table

    def _weights(self, future: FloatArray, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        """Express each row's expected payoff as weights on a `cell_cache.table`, plus a constant.

        Payoffs are taken relative to the last, so that a flat surface stays flat.
        """
        mdp = self.region.mdp
        last = mdp.n_outcomes - 1 if mdp.has_tail_reward else max(mdp.row_length[rows].tolist())
        payoffs = mdp.outcome_reward.reshape(-1, mdp.n_outcomes)[rows, : last + 1]
        successors = self.context.layout.next_state.reshape(-1, mdp.n_outcomes)
        payoffs += future.take(successors[rows, : last + 1])
        tail = mdp.tail_reward[rows, None]
        constant = payoffs[:, last:]
        weights = np.concatenate([tail, payoffs[:, :last] - constant], axis=1)
        if mdp.has_tail_reward:  # E[max(X - last, 0)] = mean - last + E[max(last - X, 0)]
            weights[:, 1:] += tail * np.arange(last, 0, -1)
            constant -= tail * last
        return weights, constant

    def _fetch_tables(self, outcomes: int) -> None:
        mdp, nodes = self.region.mdp, len(self._cells) * NODES * NODES
        checks.model_memory(f"a table of the family at {nodes} parameters", 16.0 * nodes * outcomes)
        # Values at the nodes must be converted to polynomial coefficients, either in these tables
        # or in each row's surface. With few states, few rows are searched, so converting the
        # surfaces is less work.
        self._in_powers = outcomes < max(4 * mdp.n_states, 64)
        self._listed = outcomes
        self._tables = [
            cell_cache.table(mdp.family, cell, outcomes, self._in_powers) for cell in self._cells
        ]

    def _build(self, target: float) -> None:
        """Cover the region with cells whose interpolation error is within `target`."""
        region, index, errors = self.region, self.index, self._errors
        if not errors.trusted and not errors.is_proven(region.low[[index]], region.high[[index]]):
            self.context.note(MEASURED)
            if target < MEASURED_FLOOR:  # a finer mesh could not do better
                target = _LEAST_TARGET
        box = Rectangle.between(region.low[index], region.high[index])
        misses_region = functools.partial(meshes.misses_region, region, index)
        cells = covering.cover(errors, box, target, misses_region)
        self._cells, self._mesh = meshes.fit(region, index, box, cells, max(10 * target, 1e-10))
        error, worst = max((sum(covering.errors_on(errors, cell)), cell) for cell in self._cells)
        errors.check_small(error, np.array([worst.left, worst.bottom]))
        # A family's own rounding can keep the error above the target, which applies to each of two
        # axes. Smaller cells would not help then.
        out_of_reach = not errors.trusted and error > 2 * target
        self._target = _LEAST_TARGET if out_of_reach else target
        self._error = 3 * error  # 3 bounds the Lebesgue constant
        self._listed = 0  # the outcomes in the cells' tables, which are fetched when needed
