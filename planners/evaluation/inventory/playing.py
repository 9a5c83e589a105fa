"""Three ways to play a policy through given demands. They give the same result."""

import itertools
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np

from planners.agents import layers
from planners.evaluation import records, stepped
from planners.evaluation.drivers import Driver
from planners.evaluation.inventory.demands import Block
from planners.evaluation.inventory.policies import Mode, Orders
from planners.evaluation.schedules import Schedule
from planners.kernels.inventory import DEMAND, LOST, REWARD, STOCKOUTS
from planners.kernels.rollouts import Episodes
from planners.simulation.rule import Rule, episode
from prmdp_gym import Inventory, InventoryEnv, checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.envs import shops
from prmdp_gym.models.reports import LostSales

REPORT = LostSales([])  # it reads `info` and totals; only tables need its supply


class Simulator:
    """A policy in an inventory, ready to be played through demands.

    Attributes:
        start: The first state, or None for no stock.
        sets_theta: Whether a stepped environment is held to each episode's parameter. If not, it is
            left to its own, and to any that its wrappers give it.
        borrowed: Whether a stepped environment is left as it was.
    """

    def __init__(self, inventory: Inventory, mode: Mode, schedule: Schedule, threads: int) -> None:
        self.inventory, self.mode, self.schedule, self.threads = inventory, mode, schedule, threads
        self.start: FloatArray | None = None
        self.sets_theta, self.borrowed = True, False

    def play(self, blocks: Iterable[Block], out: Episodes) -> None:
        """Fill `out`, with trajectories if it has room for them."""
        orders = self.mode.orders
        if orders is None:
            self._stepped(blocks, out)
            return
        for block in blocks:
            part = Episodes._make(array[block.episodes] for array in out)
            if self.mode.compiled and not len(out.paths):
                self._compiled(self.mode.policy, block.demands, part)
            else:
                self._together(orders, block.demands, part)

    def _compiled(self, rule: Rule, demands: FloatArray, out: Episodes) -> None:
        start = episode(self.inventory, self.start, discount=self.schedule.discount)
        ends = *self.schedule.marks, self.schedule.periods
        for end, totals in zip(ends, [*out.marked.swapaxes(0, 1), out.totals], strict=True):
            so_far = np.ascontiguousarray(demands[:, :end])
            totals[:, : records.PERIODS] = rule.follow(self.inventory, start, so_far, self.threads)
            totals[:, records.PERIODS] = end

    def _together(self, orders: Orders, demands: FloatArray, out: Episodes) -> None:
        """Each period is played in all the episodes at once."""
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
            out.totals[:, records.PERIODS] = until

    def _stepped(self, blocks: Iterable[Block], out: Episodes) -> None:
        mode = self.mode
        with ExitStack() as undo:
            if self.borrowed or mode.stands_in:
                layers.borrow(undo, mode.stack.env)
            if mode.stands_in:
                given = vars(InventoryEnv(self.inventory))
                names = "inventory", "_masks"
                layers.patch(undo, mode.stack.env.unwrapped, **{key: given[key] for key in names})
            if self.sets_theta:
                layers.bypass(undo, mode.stack.env, layers.PARAMETERS)
            env = mode.stack.open(undo)
            driver = _InventoryDriver(undo, env, blocks, self.start, self.sets_theta)
            paths: list[FloatArray] | None = [] if len(out.paths) else None
            stepped.play(driver, _actor(mode, env), self.schedule, out, paths, mode.stands_in)
        if paths:
            records.with_paths(out, paths)


class _InventoryDriver(Driver):
    """Drives an `InventoryEnv`, and gives it the rollout's demands in the place of its own."""

    ours = True
    report = REPORT

    def __init__(
        self,
        undo: ExitStack,
        env: layers.Env,
        blocks: Iterable[Block],
        start: FloatArray | None,
        sets_theta: bool,
    ) -> None:
        super().__init__(undo, env)
        assert isinstance(env.unwrapped, InventoryEnv)
        self._inner = inner = env.unwrapped
        self._start, self._sets_theta = start, sets_theta
        self._first_place = 0 if start is None else int(shops.places(inner.inventory, start))
        self._episodes = (each for block in blocks for each in zip(*block[1:], strict=True))
        self._own_demand = inner._demand
        layers.patch(undo, inner, _demand=self._demand, law=inner.law)

    def begin(self, rng: np.random.Generator) -> dict[str, Any]:
        self._theta, self._demands = next(self._episodes)
        self._period = 0
        options = {"state": self._start, "theta": self._theta if self._sets_theta else None}
        return {name: value for name, value in options.items() if value is not None}

    def prepare(self, period: int) -> None:
        if self._sets_theta:
            self._inner.law = self._theta

    def state(self, observation: Any) -> FloatArray:
        return self._inner._current("step").copy()

    def played(self, state: FloatArray, action: Any) -> int:
        return self._inner._last[0] if self.tap.actions else -1

    def _demand(self) -> float:
        """The next demand, unless a wrapper has changed the parameter or the season."""
        inner, period = self._inner, self._period
        self._period += 1
        season = (self._first_place + period) % inner.inventory.seasons
        as_drawn = inner.law.tobytes() == self._theta.tobytes() and inner._season == season
        if as_drawn and period < len(self._demands):
            return self._demands.item(period)
        return self._own_demand()


def _actor(mode: Mode, env: layers.Env) -> stepped.Actor:
    policy = mode.policy
    if isinstance(policy, Rule):
        return stepped.Actor(lambda state, *_: int(policy.predict(state)[0]), sees_state=True)
    return stepped.actor_for(policy, env, mode.deterministic)


def _checked(orders: Any, inventory: Inventory) -> FloatArray:
    """What `env.step` would take: for each shop, a whole number up to `max_order`."""
    asked = checks.counts("the policy's action", orders, inventory.max_order)
    if asked.ndim != 1:
        raise ValueError(f"the policy's action must be one number, got shape {asked.shape[1:]}")
    return asked.astype(float)
