"""An `Inventory` as a Gymnasium environment, and as a vector environment."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.envs import rendering, shops
from prmdp_gym.envs.base import BaseEnv
from prmdp_gym.envs.vector_base import BaseVectorEnv, are_members, of_first_copy
from prmdp_gym.models.batches import LawBatch, ParameterBatch
from prmdp_gym.models.laws import Law
from prmdp_gym.problems.inventory import Inventory

MASKED_ORDERS = 255  # the largest max_order with which every `info` holds an action mask


class InventoryEnv(BaseEnv):
    """`RobustInventory-v0`: an `Inventory` of any size as an environment.

    The observation is a float32 `Box` of unit counts, in the order that `Inventory` describes. The
    stock lies between `-backlog` and `capacity`. Each delivery, and with a shelf life each age of
    stock, is at most `max_order`. Where there is no limit, the bound is the largest float32,
    because Gymnasium warns about infinite bounds. Counts above 2**24 are rounded in the
    observation, but `state` and the rewards stay exact.

    The action is the order, in `Discrete(max_order + 1)`. A forbidden order is rounded down to
    whole packs, and becomes 0 if it is below the minimum or falls between reviews. `action_masks()`
    marks the allowed orders. `info["action_mask"]` is present only if `max_order` is 255 or less,
    so that memory does not grow with the order size.

    The reward is the period's profit. `info` holds `order`, as it was placed, `demand`, `sales` and
    `lost_sales`. A backlogged unit counts as sold, here and in fill rates. A reset returns the same
    keys, with the value 0.

    An episode starts with no stock at the start of the cycle, and never terminates. `gym.make` adds
    truncation after 100 steps. `reset` takes the options `theta` and `state`, an observation to
    start from. Both hold for one episode.

    If you make the environment with a `theta` for each season, that sets `seasons`. To give such a
    parameter later, or to draw one with `SampledParameter`, pass `seasons` yourself.

    The rendered picture has a bar for the last demand (orange), for each age of stock (blue, or
    pink for a backlog) and for each delivery (green). The grey bars behind them show `max_order`.

    Args:
        inventory: The inventory, unless its arguments are given instead.
        theta: The true parameter, or one for each season. By default the mean demand is a quarter
            of `max_order`.
        render_mode: "ansi", "rgb_array" or None.
        arguments: Keyword arguments for `Inventory`.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> import prmdp_gym
        >>> env = prmdp_gym.InventoryEnv(demand=[0, 0, 1], lead_time=3)  # demand is always 2
        >>> observation, info = env.reset(options={"state": [5, 1, 4]})
        >>> env.step(7)[0]
        array([4., 4., 7.], dtype=float32)
    """

    law: FloatArray  # as `Inventory.check_theta` gives it
    state: FloatArray | None
    # See `hooks.supply_demands`.
    _demand_hook: Callable[[int], float | None] | None = None

    def __init__(
        self,
        inventory: Inventory | None = None,
        theta: Any = None,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        self.inventory = _one_of(inventory, arguments).with_seasons_of(theta)
        super().__init__(theta, render_mode, self.inventory.max_order + 1)
        self.observation_space = shops.observation_space(self.inventory)
        self._masks = _masks_by_place(self.inventory)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[FloatArray, dict[str, Any]]:
        super().reset(seed=seed)
        state = self._begin_episode(options)
        self.state = shops.empty(self.inventory, 1)[0] if state is None else state
        return shops.observe(self.state), self._blank_info() | self._mask_info(self.state)

    def step(self, action: int) -> tuple[FloatArray, float, bool, bool, dict[str, Any]]:
        state, asked = self._current("step"), float(self._check_action(action))
        season = self._season
        demand = self._demand_hook(season) if self._demand_hook else None
        if demand is None:
            demand = self.inventory.sample(self.law[season, None], self.np_random).item()
        order, sold, reward = shops.advance(self.inventory, state, asked, demand)
        info = _period_info(int(order), int(demand), int(sold)) | self._mask_info(state)
        self._last = int(order), int(demand), float(reward)
        return shops.observe(state), float(reward), False, False, info

    def action_masks(self) -> BoolArray:
        """(max_order + 1,): the mask of the orders that are allowed now, for MaskablePPO."""
        return shops.masks(self.inventory, self._current("action_masks"))

    @property
    def _season(self) -> int:
        """The season of the current period."""
        seasons = self.inventory.seasons
        return int(self._current("step")[-1]) % seasons if seasons > 1 else 0

    def _mask_info(self, states: FloatArray) -> dict[str, Any]:
        """The `action_mask` entry of `info` for one state or many; empty if masks are large."""
        if self._masks is None:
            return {}
        places = shops.places(self.inventory, states)
        return {"action_mask": self._masks.take(places, axis=0, mode="wrap")}

    def _as_law(self, theta: Any) -> FloatArray:
        seasons = self.inventory.with_seasons_of(theta).seasons
        if seasons != self.inventory.seasons:
            raise ValueError(
                f"theta has a parameter for each of {seasons} seasons, which this env does not "
                f"observe; make it with seasons={seasons}"
            )
        return self.inventory.check_theta(theta)

    def _parameter_of(self, law: FloatArray) -> FloatArray | None:
        """The parameter of each season, or a single one if they are all equal."""
        if self.inventory.family is None:
            return None
        return law[0, ...] if (law == law[0]).all() else law

    def _blank_info(self) -> dict[str, Any]:
        return _period_info(0, 0, 0)

    def _as_state(self, state: Any) -> FloatArray:
        return shops.check_state(self.inventory, state)

    def _frame(self, state: FloatArray, last: rendering.Period | None) -> Any:
        if self.render_mode == "ansi":
            return rendering.inventory_text(self.inventory, state, last)
        return rendering.inventory_picture(self.inventory, state, last)


class InventoryVectorEnv(BaseVectorEnv):
    """`num_envs` copies of an `InventoryEnv`; `gym.make_vec` builds one.

    Autoreset and the options of reset are those of `ModelVectorEnv`.

    A parameter for each copy has the shape (num_envs, seasons), or (num_envs, 1) if it is the same
    in every season. The constructor reads a flat list as one parameter per season, as
    `InventoryEnv` does. It warns if the list could also be one per copy and `seasons` is not given.
    Elsewhere, a flat list is read as one parameter per copy, unless its length is the number of
    seasons.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> import prmdp_gym
        >>> envs = prmdp_gym.InventoryVectorEnv(2, theta=0.0, lead_time=2)  # no demand
        >>> observations, info = envs.reset(seed=0)
        >>> envs.step([3, 5])[0]
        array([[0., 3.],
               [0., 5.]], dtype=float32)
    """

    _single: InventoryEnv

    def __init__(
        self,
        num_envs: int,
        inventory: Inventory | None = None,
        theta: Any = None,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = "NextStep",
        **arguments: Any,
    ) -> None:
        inventory = _one_of(inventory, arguments)
        is_by_copy = are_members(theta) or _leading_axes(inventory, theta) == 2
        single = InventoryEnv(inventory, of_first_copy(theta) if is_by_copy else theta, render_mode)
        self.inventory = single.inventory
        bytes_per_copy = 200.0 + MASKED_ORDERS + 40 * self.inventory.observation_size
        super().__init__(num_envs, single, max_episode_steps, autoreset_mode, bytes_per_copy)
        if is_by_copy:
            self.theta = theta
        elif inventory.seasons < self.inventory.seasons == self.num_envs:
            warnings.warn(
                f"theta is read as a parameter for each of {num_envs} seasons; pass "
                f"seasons={num_envs} to confirm that, or give it the shape ({num_envs}, 1) for a "
                "parameter for each copy",
                stacklevel=2,
            )

    def _as_batch(self, theta: Any) -> LawBatch | None:
        if are_members(theta):
            theta = [self._single._as_law(member) for member in theta]
        axes, family = _leading_axes(self.inventory, theta), self.inventory.family
        if family is None or axes not in (1, 2):
            return None
        array = family.check(theta)
        if axes == 1:
            if len(array) != self.num_envs or len(array) == self.inventory.seasons:
                return None
            array = array[:, None]
        self._single._as_law(array[0])  # the seasons must fit
        largest = array.reshape(-1, *family.shape)[family.mean(array).argmax()]
        self._single._as_law(largest)  # and so must the largest mean
        return self._adopt(ParameterBatch(array[:, :, None], family))

    def _adopt(self, members: LawBatch) -> LawBatch:
        """Reshape a batch so that each member has the (seasons, 1) pairs of `demand_model`."""
        if not isinstance(members, ParameterBatch):
            raise ValueError("an Inventory needs members that are parameters of one family")
        one = members.family.shape
        given = members.values.reshape(len(members), -1, 1, *one)
        shape = len(members), self.inventory.seasons, 1, *one
        return ParameterBatch(np.broadcast_to(given, shape).copy(), members.family)

    def _parameters_of(self, law: Any) -> FloatArray | None:
        if not isinstance(law, LawBatch):
            return super()._parameters_of(law)
        return law.values[:, :, 0] if self.inventory.seasons > 1 else law.values[:, 0, 0]

    def _allowed(self, states: np.ndarray) -> BoolArray:
        return shops.masks(self.inventory, states)

    def _first_states(self, count: int) -> FloatArray:
        return shops.empty(self.inventory, count)

    def _advance(self, actions: np.ndarray) -> tuple[FloatArray, BoolArray, dict[str, Any]]:
        inventory = self.inventory
        seasons = shops.places(inventory, self.states) % inventory.seasons

        def draw(law: FloatArray | LawBatch, copies: Any) -> FloatArray:
            if isinstance(law, LawBatch):
                theta = law.values[self._copies[copies], seasons[copies], 0]
                return inventory.sample(theta, self.np_random)
            return inventory.sample(law[seasons[copies]], self.np_random)

        demand = self._laws.draw(draw)
        order, sold, rewards = shops.advance(inventory, self.states, actions.astype(float), demand)
        counts = (units.astype(np.int64) for units in (order, demand, sold))
        return rewards, np.zeros(self.num_envs, bool), _period_info(*counts)

    def _observations(self) -> FloatArray:
        return shops.observe(self.states)

    def _mask_info(self) -> dict[str, Any]:
        return self._single._mask_info(self.states)


def _leading_axes(inventory: Inventory, theta: Any) -> int:
    """Count the axes of `theta` beyond a single parameter's; 0 if it is not a parameter array."""
    if inventory.family is None or theta is None or isinstance(theta, Law):
        return 0
    array = checks.floats("theta", theta)
    return array.ndim - len(inventory.family.shape) if array.size else 0


def _one_of(inventory: Any, arguments: dict[str, Any]) -> Inventory:
    """The inventory, given either as an object or by its arguments."""
    if inventory is None:
        return Inventory(**arguments)
    if isinstance(inventory, dict):  # as a spec's JSON holds it
        inventory = Inventory(**inventory)
    if not isinstance(inventory, Inventory):
        raise ValueError(f"inventory must be an Inventory, got {inventory!r}")
    if arguments:
        raise ValueError(
            f"pass inventory= or its arguments, not both; got {', '.join(arguments)} as well. "
            "dataclasses.replace(inventory, ...) gives a changed copy"
        )
    return inventory


def _masks_by_place(inventory: Inventory) -> np.ndarray | None:
    """(review_period, max_order + 1): the masks that `info` holds; None if they are too large."""
    if inventory.max_order > MASKED_ORDERS:
        return None
    states = shops.empty(inventory, inventory.review_period)
    place = shops.parts(inventory, states)[2]
    place[:] = np.arange(inventory.review_period)
    return shops.masks(inventory, states).view(np.int8)


def _period_info(order: Any, demand: Any, sold: Any) -> dict[str, Any]:
    return {"order": order, "demand": demand, "sales": sold, "lost_sales": demand - sold}
