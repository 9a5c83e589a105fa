"""The minimum of each row's expected payoff over one confidence region."""

from typing import NamedTuple

import numpy as np

from planners.kernels import curves, surfaces
from planners.kernels.curves import NODES
from planners.nature import distances, interpolation
from planners.nature.interpolation import POINTS, TO_CHEBYSHEV, TO_POWERS, CurveTable
from planners.sets.region import Region
from planners.setting import Setting
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.laws import BLOCK


class Minima(NamedTuple):
    lower: FloatArray  # (rows,): proven
    upper: FloatArray  # (rows,): attained by theta, up to the interpolation error
    theta: FloatArray


class IntervalSearch:
    """For one parameter."""

    FEW = 512  # rows that are quicker to search than to choose among

    def __init__(self, setting: Setting, region: Region, index: int) -> None:
        low, high = region.low[index], region.high[index]
        self.setting, self._interval = setting, distances.interval(low, high)
        self.table = CurveTable(setting, region.mdp, low, high)
        self.probes = np.array([low, region.centre[index], high])

    def minima(self, values: FloatArray, rows: IntArray, accuracy: float) -> Minima:
        theta, upper = np.full(len(rows), self.probes[1]), np.empty(len(rows))
        table = self.table.curves(self.setting.future(values), rows)
        self.setting.run(
            curves.interval_minima, len(rows), 500, table, self._interval, accuracy, theta, upper
        )
        return Minima(upper - accuracy - self.table.error(values), upper, theta)


class RegionSearch:
    """For two parameters. The mesh is refined when more accuracy is asked of it."""

    FEW = 32

    def __init__(self, setting: Setting, region: Region, index: int) -> None:
        self.setting, self.region, self.index = setting, region, index
        self.centre, self.radius = region.centre[index], float(region.radius[index])
        self.probes = self.centre[None]
        self._target = self._error = np.inf
        # With few states, few rows are searched, and converting each is cheaper than the basis.
        self._convert_basis = 4 * region.mdp.n_states > region.mdp.n_outcomes

    def minima(
        self, values: FloatArray, rows: IntArray, accuracy: float, price: float = 0.0
    ) -> Minima:
        """The minima of the expected payoff plus `price` times the distance."""
        setting, scale = self.setting, self.setting.scale(values)
        if self._target > 1e-14 and 2 * self._error * scale > 4 * setting.finest:
            self._build(max(min(setting.finest / (6 * scale), self._target / 4), 1e-14))
        theta, (lower, upper) = np.empty((len(rows), 2)), np.empty((2, len(rows)))
        future, size = setting.future(values), max(BLOCK // self._mesh.distance.size, 1)
        for block in (slice(i, i + size) for i in range(0, len(rows), size)):
            table = self._surfaces(future, rows[block])
            if price:
                table += price * self._mesh.distance
            results = theta[block], lower[block], upper[block]
            setting.run(
                surfaces.region_minima, len(table), 50_000, self._mesh, table, accuracy, *results
            )
        # The mesh's region is wider by the error in its distance; this steps back inside.
        theta += (self.centre - theta) * min(8 * self._margin / self.radius, 1)
        theta = np.minimum(
            np.maximum(theta, self.region.low[self.index]), self.region.high[self.index]
        )
        error = 2 * self._error * scale + price * self._margin + setting.rounding(values)
        return Minima(lower - error, upper, theta)

    def _surfaces(self, future: FloatArray, rows: IntArray) -> FloatArray:
        """(rows, cells, NODES, NODES). The last payoff is kept apart, so that flat stays flat."""
        mdp = self.region.mdp
        payoffs = mdp.outcome_reward.reshape(-1, mdp.n_outcomes)[rows]
        payoffs += future[mdp.next_state.reshape(-1, mdp.n_outcomes)[rows]]
        table: FloatArray = (payoffs - payoffs[:, -1:]) @ self._basis
        if self._excess is not None:
            table += mdp.tail_reward[rows, None] * self._excess
        table = table.reshape(-1, *self._mesh.distance.shape)
        table = table if self._convert_basis else _powers(table)
        table[:, :, 0, 0] += payoffs[:, -1:]
        return table

    def _build(self, target: float) -> None:
        mdp, low, high = (
            self.region.mdp,
            self.region.low[self.index, None],
            self.region.high[self.index, None],
        )
        low, high, error = interpolation.partition(
            low, np.maximum(high, low + 1e-12), self._bounds, target
        )
        distance, allowed = self._distance(low, high), max(10 * target, 1e-10)
        if ((misfit := self._misfit(distance)) > allowed).any():
            low, high, _ = interpolation.partition(
                low, high, lambda *cell: self._misfit(self._distance(*cell)), allowed
            )
            misfit = self._misfit(distance := self._distance(low, high))
        met = ~np.isnan(misfit[:, 0])
        low, high, distance = low[met], high[met], distance[met]
        self._target, self._error = target, 3 * error  # 3 bounds the Lebesgue constant
        self._margin = float(misfit[met].sum(axis=1).max())
        self._mesh = surfaces.Mesh(
            (high + low) / 2,
            (high - low) / 2,
            _powers(distance),
            self.radius + self._margin,
            self.centre,
        )

        def convert(table: FloatArray) -> FloatArray:
            return (
                _powers(table.reshape(-1, NODES, NODES)).reshape(table.shape)
                if self._convert_basis
                else table
            )

        nodes = _nodes(low, high)
        checks.memory(
            f"a table of the family at {len(nodes)} parameters", 32.0 * len(nodes) * mdp.n_outcomes
        )
        table = mdp.family.probabilities(nodes, mdp.n_outcomes)
        self._excess = convert(mdp.family.excess(nodes, table)) if mdp.has_tail_reward else None
        self._basis = convert(table.T)

    def _bounds(self, low: FloatArray, high: FloatArray) -> FloatArray:
        bound = self.region.family.interpolation_error(low, high, NODES, self.region.mdp.n_outcomes)
        if bound is None:
            raise ValueError(
                f"{self.region.family!r} has two parameters, so it needs interpolation_error"
            )
        return bound

    def _distance(self, low: FloatArray, high: FloatArray) -> FloatArray:
        distance = self.region.distance(np.array([self.index]), _nodes(low, high)[None])
        return np.minimum(distance, 1e12).reshape(-1, NODES, NODES)

    def _misfit(self, distance: FloatArray) -> FloatArray:
        """(cells, 2): the size of the last Chebyshev terms; NaN for a cell clear of the region."""
        terms = np.abs(TO_CHEBYSHEV @ distance @ TO_CHEBYSHEV.T)
        misfit = np.stack([terms[:, -1].sum(axis=1), terms[:, :, -1].sum(axis=1)], axis=1)
        least = 2 * terms[:, 0, 0] - terms.sum(axis=(1, 2)) - 10 * misfit.sum(axis=1)
        noise = 1e-14 * (terms[:, :1, 0] + self.region.distance.size(self.index))
        return np.where(least[:, None] > self.radius, np.nan, np.maximum(misfit - 20 * noise, 0))


def _nodes(low: FloatArray, high: FloatArray) -> FloatArray:
    """(cells * NODES * NODES, 2)."""
    along = ((high + low) / 2)[..., None] + ((high - low) / 2)[..., None] * POINTS
    nodes = np.empty((len(low), NODES, NODES, 2))
    nodes[..., 0], nodes[..., 1] = along[:, 0, :, None], along[:, 1, None, :]
    return nodes.reshape(-1, 2)


def _powers(values: FloatArray) -> FloatArray:
    """Values at the nodes, (..., NODES, NODES), as the coefficients of powers."""
    along_rows = (values.reshape(-1, NODES) @ TO_CHEBYSHEV.T).reshape(values.shape)
    return TO_POWERS @ ((TO_CHEBYSHEV @ along_rows).reshape(-1, NODES) @ TO_POWERS.T).reshape(
        values.shape
    )
