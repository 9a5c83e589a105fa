"""A simple ordering rule for an `Inventory`."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from planners.kernels import inventory as kernels
from planners.kernels import jit
from planners.kernels.inventory import Episode
from prmdp_gym import Inventory, checks
from prmdp_gym.arrays import FloatArray, IntArray

_NANOSECONDS = 10  # the time to simulate one period, or to project one period ahead


@dataclass(frozen=True, eq=False, repr=False)
class Rule:
    """Order up to `level`, but at most `cap`, when the position is `reorder_point` or less.

    The position is the stock on hand and on order, less what is owed. Orders are rounded to the
    nearest pack, raised to the minimum, and placed only in periods of review. Each parameter of the
    rule is either one number, or one number for each period of the inventory's cycle.

    Attributes:
        inventory: The Inventory that the rule is for.
        level: The position to order up to.
        cap: The largest order.
        reorder_point: By default it is just below the level.
        gain: The fraction of the gap to the level that is ordered.
        forecast: The demand per period. If given, the position is replaced by the stock that
            would be left when the order arrives, after lost sales and expiry.
        expected: From `search`, the simulated value at the estimate. It is no guarantee.
        worst: From `search`, the simulated value at the worst member that was tried.
        stderr: The larger of those two values' standard errors.
        worst_theta: The parameter of that worst member.
        seconds: The time that the search took.
        notes: Caveats about the result.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> import planners, prmdp_gym
        >>> rule = planners.Rule(prmdp_gym.Inventory(lead_time=2), level=17, cap=5)
        >>> rule.predict([[0, 5], [9, 5], [14, 5]])[0]
        array([5, 3, 0])
    """

    inventory: Inventory
    level: Any
    cap: Any = math.inf
    reorder_point: Any = None
    _: KW_ONLY
    gain: Any = 1.0
    forecast: Any = None
    expected: float | None = None
    worst: float | None = None
    stderr: float | None = None
    worst_theta: Any = None
    seconds: float = 0.0
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.inventory, Inventory):
            raise ValueError(f"inventory must be an Inventory, got {self.inventory!r}")
        self._keep("level", self.level)
        try:
            cap = np.minimum(self.cap, self.inventory.max_order)
        except TypeError:
            raise ValueError(f"cap must be a number, got {self.cap!r}") from None
        self._keep("cap", cap, low=0)
        self._keep("gain", self.gain, low=0)
        if self.forecast is not None:
            self._keep("forecast", self.forecast, low=0)
        if self.reorder_point is None:  # where the order would round to no packs
            half_a_pack = self.inventory.pack / 2 / np.maximum(self.gain, 1e-9)
            point = self.level - half_a_pack
            self._keep("reorder_point", point if self.projects else np.floor(point))
        else:
            self._keep("reorder_point", self.reorder_point)

    @property
    def projects(self) -> bool:
        """Whether the rule looks at the projected stock, and not at the position."""
        return self.forecast is not None

    @cached_property
    def table(self) -> FloatArray:
        """(cycle, 5): the rule in the form that kernels take."""
        forecast = self.forecast if self.projects else 0
        return tables(self.inventory, self.level, self.cap, self.reorder_point, self.gain, forecast)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """The order for an observation of `RobustInventory-v0`, or for each of a batch.

        Returns:
            The orders, and `state` as it was given.

        Raises:
            ValueError: If the observation does not fit the inventory.
        """
        counts = checks.floats("observation", observation)
        stock, due, places = split(self.inventory, counts)
        found = np.empty(len(places))
        kernels.orders(self.inventory.shop, self.table, self.projects, stock, due, places, found)
        return found.astype(np.int64).reshape(counts.shape[:-1]), state

    def follow(
        self, inventory: Inventory, start: Episode, demands: FloatArray, threads: int
    ) -> FloatArray:
        """Simulate the rule on (episodes, periods) demands. Returns (episodes, 4) totals.

        The totals are those of `kernels.episodes`. `inventory` may differ from the rule's own in
        its costs, but must have the same cycle.
        """
        totals = np.empty((len(demands), 4))
        cost = work(inventory, self.projects, demands.shape[1])
        known = inventory.shop, self.table, self.projects, start, demands
        jit.run(kernels.episodes, len(demands), cost, threads, *known, totals)
        return totals

    def __repr__(self) -> str:
        names = ["level", "cap", "reorder_point"]
        if np.any(self.gain != 1):
            names.append("gain")
        if self.projects:
            names.append("forecast")
        text = ", ".join(f"{name}={np.round(getattr(self, name), 2).tolist()}" for name in names)
        if self.expected is not None:
            text += (
                f"; simulated: {self.expected:.6g} at the estimate, {self.worst:.6g} at the worst "
                f"member tried, standard error {self.stderr:.2g}"
            )
        return "\n  note: ".join([f"Rule({text})", *self.notes])

    def _keep(self, name: str, value: Any, low: float = -math.inf) -> None:
        """Store a checked copy, as one number if it is constant over the cycle."""
        array = np.array(checks.floats(name, value))
        checks.shaped(name, array, (), (self.inventory.cycle,))
        checks.everywhere(name, array, array >= low, f"at least {low:g}")
        if (array == array.flat[0]).all():
            number = float(array.flat[0])
            object.__setattr__(self, name, int(number) if number.is_integer() else number)
        else:
            array.flags.writeable = False
            object.__setattr__(self, name, array)


def tables(
    inventory: Inventory, level: Any, cap: Any, reorder_point: Any, gain: Any, forecast: Any
) -> FloatArray:
    """(..., cycle, 5): rules in the form that kernels take. The arguments broadcast."""
    is_review = np.arange(inventory.cycle) % inventory.review_period == 0
    columns = level, cap * is_review, reorder_point, gain, forecast
    found = np.empty((*np.broadcast(*columns).shape, len(columns)))
    for index, column in enumerate(columns):
        found[..., index] = column
    return found


def work(inventory: Inventory, projects: bool, periods: int) -> float:
    """Roughly the nanoseconds that a rule takes for this many periods."""
    return periods * (_NANOSECONDS + inventory.ages) * (1 + projects * inventory.lead_time / 2)


def split(inventory: Inventory, counts: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """Split observations into stock by age, deliveries due and position in the cycle."""
    size, ages, cycle = inventory.observation_size, inventory.ages, inventory.cycle
    if counts.shape[-1:] != (size,):
        raise ValueError(
            f"an observation of {inventory!r} has {size} entries, got the shape {counts.shape}"
        )
    whole = counts == np.floor(counts)
    checks.everywhere("observation", counts, whole, "whole units, with no scaling")
    rows = counts.reshape(-1, size)
    places = rows[:, -1] if cycle > 1 else np.zeros(len(rows))
    checks.counts("the place in the cycle", places, cycle - 1)
    due = rows[:, ages : size - (cycle > 1)]
    return rows[:, :ages].copy(), due.copy(), places.astype(np.int64)


def episode(
    inventory: Inventory,
    observation: FloatArray | None = None,
    *,
    warm_up: int = 0,
    discount: float = 1.0,
    resale: float = 0.0,
) -> Episode:
    """Build the kernel's episode settings. Episodes start at `observation`, or with no stock."""
    counts = np.zeros(inventory.observation_size) if observation is None else observation
    (stock,), (due,), (place,) = split(inventory, counts)
    return Episode(stock, due, int(place), int(warm_up), float(discount), float(resale))
