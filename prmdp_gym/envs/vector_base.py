"""The base class of this package's vector environments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.envs.base import BaseEnv
from prmdp_gym.envs.copy_laws import CopyLaws


class BaseVectorEnv(VectorEnv[Any, IntArray, np.ndarray], ABC):
    """Handles the spaces, each copy's parameter, the time limit and autoreset.

    Attributes:
        default_law: The law of an episode whose reset gives no `theta`.
        states: A state for each copy, along the first axis. None until the first reset.
    """

    metadata = {**BaseEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self, num_envs: int, single: BaseEnv, max_episode_steps: int | None, bytes_per_copy: float
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, low=1)
        checks.memory(f"num_envs={num_envs}", self.num_envs * bytes_per_copy)
        self.render_mode = single.render_mode
        self.law = self.default_law = single.law
        self.max_episode_steps = _time_limit(max_episode_steps)
        self.single_observation_space = single.observation_space
        self.single_action_space = single.action_space
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self.action_space = batch_space(single.action_space, self.num_envs)
        self.states: Any = None
        self._single = single  # never stepped: it checks input and draws frames
        self._steps = np.zeros(self.num_envs, int)
        self._ended = np.zeros(self.num_envs, bool)

    @property
    def law(self) -> Any:
        """The first copy's law. Setting it sets that of every copy's current episode."""
        return self._laws.laws[self._laws.index[0]]

    @law.setter
    def law(self, law: Any) -> None:
        self._laws = CopyLaws(self.num_envs, law)

    @property
    def theta(self) -> FloatArray | None:
        """The parameter of the current episodes. Setting it also sets that of later ones.

        While the copies play different parameters, it has a first axis with one for each copy.
        """
        thetas: list[Any] = [self._single._parameter_of(law) for law in self._laws.laws]
        if any(theta is None for theta in thetas):
            return None
        if all(np.array_equal(theta, thetas[0]) for theta in thetas[1:]):
            return thetas[0]
        return np.stack(np.broadcast_arrays(*thetas))[self._laws.index]

    @theta.setter
    def theta(self, theta: Any) -> None:
        self.law = self.default_law = self._single._as_law(theta)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        options = dict(options or {})
        given = options.pop("reset_mask", None)
        chosen = checks.mask("reset_mask", given, (self.num_envs,), default=True)
        state, law = self._single._read_options(options, self.default_law)
        self._laws.assign(chosen, law)
        if self.states is None:
            self.states = self._first_states(self.num_envs)
        self.states[chosen] = self._first_states(int(chosen.sum())) if state is None else state
        self._steps[chosen] = 0
        self._ended[chosen] = False
        return self._observations(), _marked(self._mask_info(), chosen)

    def step(
        self, actions: IntArray
    ) -> tuple[Any, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        self._current("step")
        asked = checks.counts("actions", actions, self._single._actions - 1)
        checks.shaped("actions", asked, (self.num_envs,))
        rewards, terminated, drawn = self._advance(asked)
        self._steps += 1

        restart = self._ended
        if restart.any():
            self._laws.assign(restart, self.default_law)
            self.states[restart] = self._first_states(int(restart.sum()))
            for array in self._steps, rewards, terminated, *drawn.values():
                array[restart] = 0
        truncated = self._steps >= self.max_episode_steps
        self._ended = terminated | truncated

        info = _marked(drawn, ~restart) | _marked(self._mask_info(), np.ones(self.num_envs, bool))
        return self._observations(), rewards, terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None or self.states is None:
            return None
        return tuple(self._single._frame(state, None) for state in self.states)

    @abstractmethod
    def _first_states(self, count: int) -> np.ndarray:
        """The initial states of `count` episodes."""

    @abstractmethod
    def _advance(self, actions: np.ndarray) -> tuple[FloatArray, BoolArray, dict[str, Any]]:
        """Step `states`. Returns the rewards, the terminations, and the outcomes for `info`."""

    @abstractmethod
    def _observations(self) -> np.ndarray:
        """What each copy observes, in a new array."""

    @abstractmethod
    def _mask_info(self) -> dict[str, Any]:
        """The entry of `info` that holds the action masks, if there is one."""

    def _current(self, method: str) -> Any:
        """The states. Raises ResetNeeded, naming `method`, before the first reset."""
        if self.states is None:
            raise gym.error.ResetNeeded(f"call reset before {method}")
        return self.states


def _time_limit(max_episode_steps: int | None) -> float:
    """The steps after which an episode is truncated. Gymnasium writes no limit as -1."""
    if max_episode_steps in (None, -1, np.inf):
        return np.inf
    return checks.integer("max_episode_steps", max_episode_steps, low=1)


def _marked(entries: dict[str, Any], valid: BoolArray) -> dict[str, Any]:
    """Entries of `info`, each with Gymnasium's mask of the copies that have it."""
    return entries | {f"_{name}": valid.copy() for name in entries}
