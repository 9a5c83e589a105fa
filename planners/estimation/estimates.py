"""An estimated parameter, and how it is laid out over a model's states and actions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym import Inventory, ParametricMDP, checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, frozen
from prmdp_gym.families import Family, audit, is_built_in
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.stages import Stages

Bounds = tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An estimated parameter, with the number of samples behind it.

    `estimate` makes one from samples. You can also build one from summary statistics. Its
    likelihood is then that of n samples whose frequencies equal the probabilities at `theta`.

    Args:
        theta: One pooled parameter, or a (states, actions) array with one for each pair.
            A two-parameter family adds a last axis of 2. For a model with several events, a dict
            of one parameter for each.
        n: The number of samples: one number, or one for each parameter. A pair with no samples may
            have any parameter within `bounds`. With several events, it is a dict by event, or one
            number for them all. For an event whose samples have sizes, it is the sum of the sizes.
        bounds: (low, high) for the pairs with no samples. By default they are the family's.
        state_groups: (states,), the group of each state. Use it when `theta` has one pooled
            parameter per group.
        data: The samples, kept by `estimate` if `theta` and `n` do not determine the likelihood.

    Raises:
        ValueError: If `theta` is not finite, or `n` is not a count that fits its shape.

    Example:
        >>> import planners
        >>> planners.Estimate(3.2, n=6)
        Estimate(theta=3.2, n=6, pooled)
    """

    theta: Any
    n: Any
    _: KW_ONLY
    bounds: Bounds | None = None
    state_groups: Any = None
    data: Any = field(default=None)

    def __post_init__(self) -> None:
        if isinstance(self.theta, Mapping):
            self._check_events()
            return
        checks.same_order({"theta": self.theta, "n": self.n})
        theta = frozen(checks.floats("theta", self.theta))
        n = frozen(checks.counts("n", self.n), int)
        if theta.ndim > 3 or not theta.size:
            raise ValueError(f"theta must be one parameter or one for each pair, got {theta.shape}")
        if self.state_groups is not None:
            groups = checks.counts("state_groups", self.state_groups, len(np.atleast_1d(theta)) - 1)
            object.__setattr__(self, "state_groups", frozen(groups, int))
            layout = theta.shape[:1]
        else:
            layout = theta.shape[:2] if theta.ndim >= 2 else ()
        checks.shaped("n", n, *{(), layout})
        if not n.any():
            raise ValueError(f"n must be at least 1, got {n.max()}")
        if self.bounds is not None:
            object.__setattr__(self, "bounds", _checked_bounds(self.bounds))
        object.__setattr__(self, "theta", theta if theta.ndim else float(theta))
        object.__setattr__(self, "n", n if n.ndim else int(n))

    def _check_events(self) -> None:
        sizes = self.n if isinstance(self.n, Mapping) else dict.fromkeys(self.theta, self.n)
        if not self.theta or set(sizes) != set(self.theta):
            raise ValueError(
                f"theta and n must name the same events, got {self.theta} and {self.n}"
            )
        if self.bounds is not None or self.state_groups is not None:
            raise ValueError("an estimate by event takes no bounds and no state_groups")
        theta, n = {}, {}
        for name, given in self.theta.items():
            value = frozen(checks.floats(f"theta[{name!r}]", given))
            if value.shape not in ((), (2,)):
                raise ValueError(
                    f"theta[{name!r}] must be one parameter, got shape {value.shape}; an event has "
                    "no estimate per state-action pair, since it depends on an interim label"
                )
            theta[name] = value if value.ndim else float(value)
            size = checks.number(f"n[{name!r}]", sizes[name], low=1e-100)
            n[name] = int(size) if size.is_integer() else size
        object.__setattr__(self, "theta", theta)
        object.__setattr__(self, "n", n)

    @property
    def pooled(self) -> bool:
        """Whether pairs share their parameters."""
        return self.state_groups is not None or np.ndim(self.theta) < 2

    def groups(self, mdp: MDP) -> IntArray | None:
        """(states,): which parameter each state uses, or None if each pair has its own."""
        if self.state_groups is not None:
            return checks.shaped("state_groups", self.state_groups, (mdp.n_states,))
        return np.zeros(mdp.n_states, int) if self.pooled else None

    def law(self, mdp: MDP) -> Any:
        """The model's outcome probabilities at this estimate."""
        if isinstance(mdp, EventMDP | Stages):
            return mdp.law(self.theta)
        if isinstance(self.theta, dict):
            raise ValueError(f"an estimate by event needs a model from from_events, got {mdp!r}")
        mdp, theta = parametric(mdp), self.theta
        if self.state_groups is not None:
            theta = np.repeat(theta[self.groups(mdp)][:, None], mdp.n_actions, axis=1)
        law = mdp.law(theta)
        if not is_built_in(mdp.family):
            audit.check_consistent(mdp.family, law.theta, uses_mean=mdp.has_tail_reward)
        return law

    def seasonal(self, inventory: Inventory) -> Inventory:
        """Give an inventory without seasons one season for each entry of `state_groups`."""
        if self.state_groups is None or inventory.seasons > 1:
            return inventory
        if len(self.state_groups) > len(self.theta) and (np.diff(self.state_groups) >= 0).all():
            raise ValueError(
                f"this estimate has {len(self.theta)} groups for {len(self.state_groups)} states; "
                "estimate on the Inventory itself, and give it seasons= if some share a group"
            )
        return replace(inventory, seasons=len(self.state_groups))

    def sample_sizes(self, mdp: MDP) -> IntArray:
        """(states, actions): the number of samples behind each pair's parameter."""
        n = self.n[self.groups(mdp)][:, None] if np.ndim(self.n) == 1 else self.n
        return np.broadcast_to(n, mdp.allowed.shape)

    def unseen(self, mdp: MDP) -> BoolArray:
        """(states, actions): the pairs that need an estimate but have no samples."""
        return (self.sample_sizes(mdp) == 0) & parametric(mdp).uncertain

    def __repr__(self) -> str:
        if isinstance(self.theta, dict):
            rounded = {name: np.round(value, 6).tolist() for name, value in self.theta.items()}
            return f"Estimate(theta={rounded}, n={self.n})"
        n = self.n if np.ndim(self.n) == 0 else f"{self.n.min()} to {self.n.max()}"
        if self.pooled:
            return f"Estimate(theta={np.round(self.theta, 6).tolist()}, n={n}, pooled)"
        return (
            f"Estimate(theta={self.theta.min():.6g} to {self.theta.max():.6g}, n={n}, "
            f"for each of {self.theta.shape[0]} x {self.theta.shape[1]} pairs)"
        )


def parametric(mdp: object) -> ParametricMDP:
    """Check that `mdp` is a ParametricMDP, and return it."""
    if not isinstance(mdp, ParametricMDP):
        raise ValueError(f"mdp must be a ParametricMDP to go with an estimate, got {mdp!r}")
    return mdp


def free_bounds(family: Family, bounds: Bounds | None, unseen: str) -> FloatArray:
    """(2, ...): the range allowed for a parameter that has no samples."""
    if bounds is not None:
        return checks.shaped("bounds", family.check(bounds, "bounds"), (2, *family.shape))
    if not np.isfinite(family.bounds).all():
        raise ValueError(
            f"{unseen} has no samples, and the parameter of {family!r} has no finite bounds; "
            "pass bounds=(low, high)"
        )
    return np.array(family.bounds, float)


def describe(mdp: MDP, index: Sequence[Any]) -> str:
    """Describe the pair or the group at an index, for an error message."""
    if len(index) == 2:
        return f"state {mdp.states[index[0]]!r}, action {mdp.actions[index[1]]!r}"
    return f"group {index[0]}"


def _checked_bounds(bounds: Bounds) -> Bounds:
    """Validate the bounds, and copy them so that the caller cannot change them later."""
    array = checks.floats("bounds", bounds)
    if array.shape[:1] != (2,) or (array[0] > array[1]).any():
        raise ValueError(f"bounds must be (low, high) with low <= high, got {bounds}")
    low, high = array.tolist()
    return (low, high) if array.ndim == 1 else (tuple(low), tuple(high))
