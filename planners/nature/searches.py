"""The minimum of each row's expected payoff over one confidence region."""

from typing import NamedTuple

import numpy as np

from planners.kernels import curves, surfaces
from planners.kernels.curves import NODES
from planners.nature import distances, interpolation
from planners.nature.interpolation import POINTS, TO_CHEBYSHEV, TO_POWERS, CurveTable
from planners.sets.region import Region
from planners.setting import Setting
from prmdp_gym.arrays import FloatArray, IntArray
from prmdp_gym.laws import BLOCK


class Minima(NamedTuple):
    lower: FloatArray  # (rows,): proven
    upper: FloatArray  # (rows,): attained by theta, up to the interpolation error
    theta: FloatArray


class IntervalSearch:
    """For one parameter."""

    def __init__(self, setting: Setting, region: Region, index: int) -> None:
        low, high = region.low[index], region.high[index]
        self.setting, self._interval = setting, distances.interval(low, high)
        self.table = CurveTable(setting, region.mdp, low, high)
        self.probes = np.array([low, region.centre[index], high])

    def minima(self, values: FloatArray, rows: IntArray, start: FloatArray, accuracy: float) -> Minima:
        theta, upper = start.copy(), np.empty(len(rows))
        table = self.table.curves(self.setting.future(values), rows)
        self.setting.run(curves.interval_minima, len(rows), 500, table, self._interval, accuracy, theta, upper)
        return Minima(upper - accuracy - self.table.error(values), upper, theta)


class RegionSearch:
    """For two parameters. The mesh is refined when more accuracy is asked of it."""

    def __init__(self, setting: Setting, region: Region, index: int) -> None:
        self.setting, self.region, self.index = setting, region, index
        self.centre, self.radius = region.centre[index], float(region.radius[index])
        self.probes = self.centre[None]
        self._target = np.inf
        # With few states, few rows are searched, and converting each is cheaper than the basis.
        self._convert_basis = 4 * region.mdp.n_states > region.mdp.n_outcomes

    def minima(
        self, values: FloatArray, rows: IntArray, start: FloatArray, accuracy: float, price: float = 0.0
    ) -> Minima:
        """The minima of the expected payoff plus `price` times the distance."""
        setting, scale = self.setting, self.setting.scale(values)
        wanted = max(min(accuracy, setting.finest) / (8 * scale), 1e-14)
        if self._target > wanted:
            self._build(max(wanted / 4, 1e-14))
        theta, (lower, upper) = np.tile(self.centre, (len(rows), 1)), np.full((2, len(rows)), np.inf)
        future, size = setting.future(values), max(BLOCK // self._mesh.distance.size, 1)
        for block in (slice(i, i + size) for i in range(0, len(rows), size)):
            table = interpolation.apply(setting, self._basis, future, rows[block])
            table = table.reshape(-1, *self._mesh.distance.shape)
            table = table if self._convert_basis else _powers(table)
            if price:
                table += price * self._mesh.distance
            results = theta[block], lower[block], upper[block]
            setting.run(surfaces.region_minima, len(table), 50_000, self._mesh, table, accuracy, *results)
        # The mesh's region is wider by the error in its distance; this steps back inside.
        theta += (self.centre - theta) * min(8 * self._margin / self.radius, 1)
        theta = np.clip(theta, self.region.low[self.index], self.region.high[self.index])
        error = 2 * self._error * scale + price * self._margin + setting.rounding(values)
        return Minima(lower - error, upper, theta)

    def _build(self, target: float) -> None:
        region, index = self.region, self.index
        low, high = region.low[index, None], region.high[index, None]
        self._target = target
        low, high, error = interpolation.partition(low, np.maximum(high, low + 1e-12), self._bounds, target)
        distance = self._distance(low, high)
        if (self._misfit(distance) > (allowed := max(1e3 * target, 1e-10))).any():
            low, high, _ = interpolation.partition(
                low, high, lambda *cell: self._misfit(self._distance(*cell)), allowed
            )
            distance = self._distance(low, high)
        misfit = self._misfit(distance)
        met = ~np.isnan(misfit[:, 0])
        low, high, distance = low[met], high[met], distance[met]
        self._error, self._margin = 3 * error, float(misfit[met].sum(axis=1).max())  # 3: Lebesgue
        self._mesh = surfaces.Mesh((high + low) / 2, (high - low) / 2, _powers(distance), self.radius + self._margin)
        weights = interpolation.outcome_weights(region.mdp, _nodes(low, high))
        if self._convert_basis:
            weights = _powers(weights.T.reshape(-1, *distance.shape)).reshape(weights.shape[1], -1).T
        self._basis = interpolation.as_basis(weights)

    def _bounds(self, low: FloatArray, high: FloatArray) -> FloatArray:
        bound = self.region.family.interpolation_error(low, high, NODES, self.region.mdp.n_outcomes)
        if bound is None:
            raise ValueError(f"{self.region.family!r} has two parameters, so it needs interpolation_error")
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
    return TO_POWERS @ (TO_CHEBYSHEV @ values @ TO_CHEBYSHEV.T) @ TO_POWERS.T
