"""The simulator of an Inventory, for rollouts, comparisons, learning curves and the adversary.

It plays a policy in compiled code, in many episodes at once, or through `env.step`. On the same
demands, all three give the same result.
"""

import itertools
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np

from planners.agents import layers
from planners.core.schedule import Schedule
from planners.evaluation.rollout import results, stepped
from planners.evaluation.rollout.setup import Orders, PlayMode
from planners.kernels.inventory import DEMAND, LOST, REWARD, STOCKOUTS
from planners.kernels.rollouts import Episodes
from planners.simulation.demands import Block, Source, blocks, common_demands
from planners.simulation.rule import Rule, episode
from prmdp_gym import Inventory, InventoryEnv, checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.envs import hooks, shops
from prmdp_gym.models.reports import LostSales

REPORT = LostSales([])  # only reads `info` and totals, so it needs no supply table
_COMMON = 2  # the spawn key of common demands; 0 is that of independent ones


def check_has_end(schedule: Schedule) -> Schedule:
    """Return the schedule, or raise ValueError if it is open-ended: an Inventory never ends."""
    if schedule.open_ended:
        raise ValueError(
            "an Inventory's episodes never end, so discount=1 needs a horizon; "
            "or pass average=True, or a discount below 1"
        )
    return schedule


@dataclass(frozen=True, eq=False)
class InventorySimulator:
    """Plays one policy in an inventory.

    Attributes:
        start: The first state, or None for no stock.
        fixes_parameter: Whether a stepped environment is forced to use each episode's parameter. If
            not, the environment and its wrappers choose the parameter.
    """

    inventory: Inventory
    mode: PlayMode
    schedule: Schedule
    threads: int = 1
    start: FloatArray | None = None
    fixes_parameter: bool = True

    def play(
        self,
        source: Source,
        episodes: int,
        seeds: np.random.SeedSequence,
        trajectories: bool = False,
    ) -> Episodes:
        """Simulate episodes on independent demands, with parameters from `source`."""
        inventory, periods = self.inventory, self.schedule.periods
        out = results.allocate(episodes, self.schedule, seeds)
        if trajectories:
            out = results.with_room(out, periods, inventory.observation_size)
        self._fill(out, blocks(inventory, source, (episodes, periods), seeds, self.first_place))
        return out

    def member_values(
        self, members: FloatArray, episodes: int, seeds: np.random.SeedSequence
    ) -> FloatArray:
        """(members,): each member's mean return, on common demands that `play` never draws."""
        shape, count = (episodes, self.schedule.periods), len(members) * episodes
        rng = np.random.default_rng(np.random.SeedSequence(seeds.entropy, spawn_key=(_COMMON,)))
        demands = common_demands(self.inventory, members, shape, rng).reshape(count, -1)
        out = results.allocate(count, self.schedule, seeds)
        self._fill(out, [Block(slice(0, count), np.repeat(members, episodes, axis=0), demands)])
        return results.returns(out, self.schedule).reshape(len(members), -1).mean(axis=1)

    @property
    def first_place(self) -> int:
        """The place in the cycle at which episodes start."""
        return 0 if self.start is None else int(shops.places(self.inventory, self.start))

    def _fill(self, out: Episodes, drawn: Iterable[Block]) -> None:
        """Simulate on the given demands and fill `out`, with trajectories if it has room."""
        mode, trajectories = self.mode, len(out.paths) > 0
        if mode.orders is None:
            with ExitStack() as undo:
                driver = _InventoryDriver(undo, mode.open(undo, self.fixes_parameter), drawn, self)
                stepped.play(driver, mode, self.schedule, out, trajectories)
            return
        for block in drawn:
            part = Episodes._make(array[block.episodes] for array in out)
            if mode.compiled and not trajectories:
                self._compiled(mode.policy, block.demands, part)
            else:
                self._batched(mode.orders, block.demands, part)

    def _compiled(self, rule: Rule, demands: FloatArray, out: Episodes) -> None:
        start = episode(self.inventory, self.start, discount=self.schedule.discount)
        ends = *self.schedule.marks, self.schedule.periods
        for end, totals in zip(ends, [*out.marked.swapaxes(0, 1), out.totals], strict=True):
            so_far = np.ascontiguousarray(demands[:, :end])
            totals[:, : results.PERIODS] = rule.follow(self.inventory, start, so_far, self.threads)
            totals[:, results.PERIODS] = end

    def _batched(self, orders: Orders, demands: FloatArray, out: Episodes) -> None:
        """Play each period in all the episodes at once."""
        inventory, schedule = self.inventory, self.schedule
        states = shops.empty(inventory, len(demands))
        if self.start is not None:
            states[:] = self.start
        stages = itertools.pairwise([0, *schedule.marks, schedule.periods])
        for stage, (since, until) in enumerate(stages):
            if stage:
                out.marked[:, stage - 1] = out.totals
            for period in range(since, until):
                if len(out.paths):
                    out.paths[:, period, :-3] = states
                asked, demand = _checked(orders(states), inventory), demands[:, period]
                order, sold, reward = shops.advance(inventory, states, asked, demand)
                if len(out.paths):
                    out.paths[:, period, -3:] = np.column_stack([order, demand, reward])
                out.totals[:, REWARD] += schedule.discount**period * reward
                out.totals[:, DEMAND] += demand
                out.totals[:, LOST] += demand - sold
                out.totals[:, STOCKOUTS] += sold < demand
            out.totals[:, results.PERIODS] = until


class _InventoryDriver(stepped.Driver):
    """Drives an `InventoryEnv`, and supplies it with the demands that were drawn beforehand."""

    ours = True
    report = REPORT

    def __init__(
        self,
        undo: ExitStack,
        env: layers.Env,
        drawn: Iterable[Block],
        simulator: InventorySimulator,
    ) -> None:
        super().__init__(undo, env)
        assert isinstance(env.unwrapped, InventoryEnv)
        self._inner = inner = env.unwrapped
        self._start, self._first_place = simulator.start, simulator.first_place
        self._sets_theta = simulator.fixes_parameter
        self._episodes = (each for block in drawn for each in zip(*block[1:], strict=True))
        undo.callback(setattr, inner, "law", inner.law)
        undo.callback(hooks.supply_demands, inner, None)
        hooks.supply_demands(inner, self._demand)

    def begin(self, rng: np.random.Generator) -> dict[str, Any]:
        self._theta, self._demands = next(self._episodes)
        self._period = 0
        options = {"state": self._start, "theta": self._theta if self._sets_theta else None}
        return {name: value for name, value in options.items() if value is not None}

    def prepare(self, period: int) -> None:
        if self._sets_theta:
            self._inner.law = self._theta

    def state(self, observation: Any) -> FloatArray:
        return np.array(self._inner.state)

    def played(self, state: FloatArray, action: Any) -> int:
        return hooks.last_action(self._inner) if self.tap.actions else -1

    def _demand(self, season: int) -> float | None:
        """The next demand, or None if a wrapper has changed the parameter or the season."""
        inner, period = self._inner, self._period
        self._period += 1
        expected = (self._first_place + period) % inner.inventory.seasons
        as_drawn = inner.law.tobytes() == self._theta.tobytes() and season == expected
        return self._demands.item(period) if as_drawn and period < len(self._demands) else None


def _checked(orders: Any, inventory: Inventory) -> FloatArray:
    """Check orders as `env.step` would: one whole number per shop, up to `max_order`."""
    asked = checks.counts("the policy's action", orders, inventory.max_order)
    if asked.ndim != 1:
        raise ValueError(f"the policy's action must be one number, got shape {asked.shape[1:]}")
    return asked.astype(float)
