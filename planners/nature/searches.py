"""The minimum of each row's expected payoff over one confidence region."""

from typing import NamedTuple

import numpy as np

from planners.kernels import curves, surfaces
from planners.kernels.curves import NODES
from planners.nature import atlas, distances, meshes
from planners.nature.interpolation import CurveTable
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
        self.probes = region.centre[index, None]
        self._target = self._error = np.inf

    def minima(
        self, values: FloatArray, rows: IntArray, accuracy: float, price: float = 0.0
    ) -> Minima:
        """The minima of the expected payoff plus `price` times the distance."""
        setting, scale = self.setting, self.setting.scale(values)
        if self._target > 1e-14 and 2 * self._error * scale > 4 * setting.finest:
            self._build(max(min(setting.finest / (6 * scale), self._target / 4), 1e-14))
        theta, lower, upper = np.empty((len(rows), 2)), np.empty(len(rows)), np.empty(len(rows))
        future, size = setting.future(values), max(BLOCK // self._mesh.distance.size, 1)
        for block in (slice(i, i + size) for i in range(0, len(rows), size)):
            table = self._surfaces(future, rows[block])
            if price:
                table += price * self._mesh.distance
            results = theta[block], lower[block], upper[block]
            setting.run(
                surfaces.region_minima, len(table), 30_000, self._mesh, table, accuracy, *results
            )
        error = 2 * self._error * scale + price * self._mesh.margin + setting.rounding(values)
        return Minima(lower - error, upper, theta)

    def _surfaces(self, future: FloatArray, rows: IntArray) -> FloatArray:
        """(rows, cells, NODES, NODES). The last payoff is kept apart, so that flat stays flat."""
        mdp = self.region.mdp
        payoffs = mdp.outcome_reward.reshape(-1, mdp.n_outcomes).take(rows, axis=0)
        payoffs += future.take(mdp.next_state.reshape(-1, mdp.n_outcomes).take(rows, axis=0))
        last = payoffs[:, -1:]
        table: FloatArray = (payoffs[:, :-1] - last) @ self._basis
        if mdp.has_tail_reward:
            table += mdp.tail_reward[rows, None] * self._excess
        table[:, :: NODES * NODES] += last
        return table.reshape(-1, *self._mesh.distance.shape)

    def _build(self, target: float) -> None:
        region, mdp = self.region, self.region.mdp
        family, outcomes = mdp.family, atlas.rounded(mdp.n_outcomes)
        box = atlas.box_between(region.low[self.index], region.high[self.index])
        cells = atlas.cover(family, box, outcomes, target)
        cells, self._mesh = meshes.fit(region, self.index, box, cells, max(10 * target, 1e-10))
        error = max(sum(atlas.errors(family, cell, outcomes)) for cell in cells)
        self._target, self._error = target, 3 * error  # 3 bounds the Lebesgue constant
        nodes = len(cells) * NODES * NODES
        checks.memory(f"a table of the family at {nodes} parameters", 20.0 * nodes * outcomes)
        tables = [atlas.table(family, cell, outcomes)[: mdp.n_outcomes] for cell in cells]
        joined = np.concatenate(tables, axis=1)
        self._basis = joined[1:]
        if mdp.has_tail_reward:  # E[max(X - last, 0)] = mean - last + E[max(last - X, 0)]
            last = mdp.n_outcomes - 1
            self._excess = joined[0] + np.arange(last, 0, -1) @ self._basis
            self._excess[:: NODES * NODES] -= last
