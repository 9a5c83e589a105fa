"""The base class of this package's environments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.envs.specs import PlainSpec
from prmdp_gym.models.batches import LawBatch


class BaseEnv(PlainSpec, gym.Env[Any, Any], ABC):
    """Handles the parameter, the options of `reset`, the check of an action, and rendering.

    Attributes:
        law: The distribution of the current episode's outcomes, as `_as_law` gives it.
        default_law: The law of an episode whose reset gives no `theta`.
        imposed_law: The law that `impose` has set to override `default_law`, or None.
        state: None until the first reset.
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012
    law: Any
    state: Any
    imposed_law: Any = None

    def __init__(self, theta: Any, render_mode: str | None, actions: int) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        if isinstance(theta, LawBatch):  # as when a vector env is passed to `planners.rollout`
            raise ValueError(
                "this needs one parameter, but the vector env has one for each copy; "
                "pass a single environment instead"
            )
        self.render_mode = render_mode
        self.law = self.default_law = self._as_law(theta)
        self.action_space = gym.spaces.Discrete(actions)
        self.state = None
        self._actions = actions
        self._episodes = 0  # resets so far, so that a wrapper can detect an inner autoreset
        self._last: Any = None  # the latest period, which rendering shows

    @property
    def theta(self) -> Any:
        """The parameter of the current episode. Setting it also affects later episodes."""
        theta = self._parameter_of(self.law)
        if isinstance(theta, dict):  # by event
            return {event: each if each.ndim else float(each) for event, each in theta.items()}
        return theta if theta is None or theta.ndim else float(theta)

    @theta.setter
    def theta(self, theta: Any) -> None:
        self.law = self.default_law = self._as_law(theta)
        self.imposed_law = None

    def impose(self, member: Any) -> bool:
        """Override the parameter from the next step on, or remove the override with None.

        `member` is a parameter or a member of a set. The override persists through resets that give
        no `theta`, and takes precedence over `SampledParameter`. On a VecEnv, `env_method("impose",
        member)` reaches this method through any wrappers.

        Returns:
            Whether the previously imposed member was still in effect.

        Raises:
            ValueError: If `member` does not fit the environment.
        """
        held = self.law is self.imposed_law
        self.imposed_law = None if member is None else self._as_law(one_member(member))
        self.law = self._usual_law
        return held

    @property
    def _usual_law(self) -> Any:
        """The law of an episode whose reset gives no `theta`."""
        return self.default_law if self.imposed_law is None else self.imposed_law

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn(
                "render() needs a render_mode, such as gym.make(..., render_mode='ansi')"
            )
            return None
        return self._frame(self._current("render"), self._last)

    @abstractmethod
    def _as_law(self, theta: Any) -> Any:
        """Check a parameter or a member of a set, and convert it to a law."""

    @abstractmethod
    def _parameter_of(self, law: Any) -> FloatArray | None:
        """The parameter of a law, or None if it has none."""

    @abstractmethod
    def _blank_info(self) -> dict[str, Any]:
        """The `info` that a reset returns, without the action mask. It has the keys of a step's."""

    @abstractmethod
    def _as_state(self, state: Any) -> Any:
        """Check an initial state, and convert it to the internal form."""

    @abstractmethod
    def _frame(self, state: Any, last: Any) -> Any:
        """Render a state and the period that led to it."""

    def _begin_episode(self, options: dict[str, Any] | None) -> Any:
        """Set the law of a new episode. Returns the initial state given in `options`, or None."""
        state, self.law = self._read_options(options, self._usual_law)
        self._last = None
        self._episodes += 1
        return state

    def _read_options(self, options: dict[str, Any] | None, default: Any) -> tuple[Any, Any]:
        """Parse reset's options into an initial state (None if not given) and a law."""
        options = options or {}
        for name in options:
            checks.choice("each option", name, ("state", "theta"))
        state, theta = options.get("state"), options.get("theta")
        if state is not None:
            state = self._as_state(state)
        return state, default if theta is None else self._as_law(theta)

    def _current(self, method: str) -> Any:
        """The state. Raises ResetNeeded, naming `method`, before the first reset."""
        if self.state is None:
            raise gym.error.ResetNeeded(f"call reset before {method}")
        return self.state

    def _check_action(self, action: Any) -> Any:
        if isinstance(action, int | np.integer) and 0 <= action < self._actions:
            return action
        return checks.integer("action", action, high=self._actions - 1)


def one_member(member: Any) -> Any:
    """Return `member`, or raise ValueError if it is a plan, a worst case or a whole set."""
    if hasattr(member, "worst_laws"):
        remedy = "pass its worst_laws[0], or wrap the env in WorstCaseParameter"
    elif hasattr(member, "worst_theta"):
        remedy = "pass its worst_theta, or wrap the env in WorstCaseParameter"
    elif hasattr(member, "shrunk"):
        remedy = "to draw a member for each episode, wrap the env in SampledParameter"
    else:
        return member
    raise ValueError(f"impose takes a parameter or a member, got {type(member).__name__}; {remedy}")
