"""The base class of this package's vector environments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, locked
from prmdp_gym.envs.base import BaseEnv, one_member
from prmdp_gym.envs.copy_laws import CopyLaws
from prmdp_gym.envs.specs import PlainSpec
from prmdp_gym.models.batches import LawBatch
from prmdp_gym.models.laws import Law


class BaseVectorEnv(PlainSpec, VectorEnv[Any, IntArray, np.ndarray], ABC):
    """Handles the spaces, each copy's parameter, the time limit and autoreset.

    Attributes:
        default_law: The law of an episode whose reset gives no `theta`.
        imposed_law: The law that `impose` has set to override `default_law`, or None.
        states: A state for each copy, along the first axis. None until the first reset.
    """

    metadata = {**BaseEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int,
        single: BaseEnv,
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
        bytes_per_copy: float,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, low=1)
        checks.memory(f"num_envs={num_envs}", self.num_envs * bytes_per_copy)
        self.render_mode = single.render_mode
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.law = self.default_law = single.law
        self.imposed_law: Any = None
        self.max_episode_steps = _time_limit(max_episode_steps)
        self.single_observation_space = single.observation_space
        self.single_action_space = single.action_space
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self.action_space = batch_space(single.action_space, self.num_envs)
        self.states: Any = None
        self._single = single  # never stepped: it checks input and draws frames
        self._steps = np.zeros(self.num_envs, int)
        self._ended = np.zeros(self.num_envs, bool)
        self._copies = np.arange(self.num_envs)
        # For wrappers: the copies whose episode the latest reset or step began, if any did; and
        # the states just before the latest same-step autoreset.
        self._begun: BoolArray | None = None
        self._final_states: Any = None

    @property
    def law(self) -> Any:
        """The first copy's law, or its batch. Setting it affects every current episode."""
        return self._laws.laws[self._laws.index[0]]

    @law.setter
    def law(self, law: Any) -> None:
        self._laws = CopyLaws(self.num_envs, law)

    @property
    def theta(self) -> Any:
        """The parameter of the current episodes. Setting it also affects later episodes.

        If the copies have different parameters, the value has a first axis with one entry per copy,
        or is a tuple of dicts for a model with several events. The array is read-only, but a new
        value can be assigned in any of these forms.
        """
        laws, index = self._laws.laws, self._laws.index
        thetas: list[Any] = [self._parameters_of(law) for law in laws]
        if any(theta is None for theta in thetas):
            return None
        is_shared = not any(isinstance(law, LawBatch) for law in laws)
        if is_shared and all(_is_same(theta, thetas[0]) for theta in thetas[1:]):
            return thetas[0]
        by_copy = [
            thetas[i][copy] if isinstance(laws[i], LawBatch) else thetas[i]
            for copy, i in enumerate(index)
        ]
        if isinstance(by_copy[0], dict):
            return tuple(by_copy)
        return locked(np.stack(np.broadcast_arrays(*by_copy)))

    @theta.setter
    def theta(self, theta: Any) -> None:
        self.law = self.default_law = self._as_law(theta)
        self.imposed_law = None

    def impose(self, member: Any) -> bool:
        """Override the parameter from the next step on, or remove the override with None.

        `member` is a parameter or a member of a set, or one for each copy. The override persists
        through autoresets and through resets that give no `theta`, and takes precedence over
        `SampledParameter`.

        Returns:
            Whether the previously imposed member was still in effect in every copy.

        Raises:
            ValueError: If `member` does not fit the environment.
        """
        held = all(law is self.imposed_law for law in self._laws.laws)
        self.imposed_law = None if member is None else self._as_law(one_member(member))
        self.law = self._usual_law
        return held

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        options = dict(options or {})
        given, theta = options.pop("reset_mask", None), options.pop("theta", None)
        chosen = checks.mask("reset_mask", given, (self.num_envs,), default=True)
        state, _ = self._single._read_options(options, None)
        law = self._usual_law if theta is None else self._as_law(theta)
        if self.states is None or seed is not None:
            # Draw on every seeded reset, so that a used env gives the same random stream as a new
            # one.
            first = self._first_states(self.num_envs)
            self.states = first if self.states is None else self.states
        self._begun = None
        self._begin_episodes(chosen, law, state)
        self._ended = self._ended & ~chosen
        blank = {name: np.zeros(self.num_envs, int) for name in self._single._blank_info()}
        return self._observations(), _only(blank | self._mask_info(), chosen)

    def step(
        self, actions: IntArray
    ) -> tuple[Any, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        self._current("step")
        asked = checks.counts("actions", actions, self._single._actions - 1)
        checks.shaped("actions", asked, (self.num_envs,))
        waiting = self._ended.any()  # never with same-step autoreset
        if waiting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"the episode of copy {self._ended.argmax()} has ended, and autoreset is disabled; "
                "call reset(options={'reset_mask': terminated | truncated}) before step"
            )
        rewards, terminated, drawn = self._advance(asked)
        self._steps += 1
        self._begun = None

        if waiting:
            self._autoreset(self._ended, rewards, terminated, *drawn.values())
        truncated = self._steps >= self.max_episode_steps
        ended, final = terminated | truncated, {}
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._ended = ended
        elif ended.any():
            final = self._final_info(ended, drawn)
            self._autoreset(ended, *drawn.values())

        info = _marked(drawn | self._mask_info(), np.ones(self.num_envs, bool)) | final
        return self._observations(), rewards, terminated, truncated, info

    def action_masks(self) -> BoolArray:
        """(num_envs, actions): the mask of allowed actions in each copy's current state."""
        return self._allowed(self._current("action_masks"))

    def render(self) -> Any:
        if self.render_mode is None or self.states is None:
            return None
        return tuple(self._single._frame(state, None) for state in self.states)

    @abstractmethod
    def _as_batch(self, theta: Any) -> LawBatch | None:
        """Check and convert a parameter for each copy. None if `theta` does not have that form."""

    @abstractmethod
    def _allowed(self, states: np.ndarray) -> BoolArray:
        """The action mask of each of these states, in a new array."""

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

    def _adopt(self, members: LawBatch) -> LawBatch:
        """Convert a batch of a set's members to the form that this environment plays."""
        return members

    def _parameters_of(self, law: Any) -> FloatArray | None:
        """The parameter of a law, or that of each law of a batch."""
        return law.theta if isinstance(law, LawBatch) else self._single._parameter_of(law)

    def _as_law(self, theta: Any) -> Any:
        """Check a parameter or a member, or one for each copy, and convert it."""
        batch = self._as_batch(theta)
        if batch is None:
            return self._single._as_law(theta)
        if len(batch) != self.num_envs:
            raise ValueError(
                f"theta has a parameter for each of {len(batch)} copies, "
                f"but num_envs={self.num_envs}"
            )
        return batch

    @property
    def _usual_law(self) -> Any:
        """The law of an episode whose reset gives no `theta`."""
        return self.default_law if self.imposed_law is None else self.imposed_law

    def _begin_episodes(self, copies: BoolArray, law: Any, state: Any = None) -> None:
        count = int(copies.sum())
        self._laws.assign(copies, law)
        self.states[copies] = self._first_states(count) if state is None else state
        self._steps[copies] = 0
        self._begun = copies if count else None

    def _autoreset(self, copies: BoolArray, *results: np.ndarray) -> None:
        """Begin new episodes in these copies, and set their entries of `results` to 0."""
        self._begin_episodes(copies, self._usual_law)
        for array in results:
            array[copies] = 0

    def _final_info(self, ended: BoolArray, drawn: dict[str, Any]) -> dict[str, Any]:
        """The entries of `info` that describe the last step of the episodes that have ended."""
        self._final_states = self.states.copy()
        final = {
            "final_obs": final_observations(self._observations()[ended], ended),
            "final_info": _only(drawn | self._mask_info(), ended),
        }
        return _marked(final, ended)

    def _current(self, method: str) -> Any:
        """The states. Raises ResetNeeded, naming `method`, before the first reset."""
        if self.states is None:
            raise gym.error.ResetNeeded(f"call reset before {method}")
        return self.states


def are_members(theta: Any) -> bool:
    """Whether `theta` is a list of members of a set."""
    is_list = isinstance(theta, list | tuple) and len(theta) > 0
    return is_list and all(isinstance(each, Law) for each in theta)


def of_first_copy(theta: Any) -> Any:
    """Take the first copy's entry from a per-copy parameter or list of members."""
    is_list_of_dicts = isinstance(theta, list | tuple) and isinstance(theta[0], Mapping)
    return theta[0] if is_list_of_dicts or are_members(theta) else checks.floats("theta", theta)[0]


def final_observations(observations: Iterable[Any], ended: BoolArray) -> np.ndarray:
    """Gymnasium's `final_obs`: an observation for each copy that `ended`, and None for others."""
    final = np.full(len(ended), None, object)
    final[ended] = np.fromiter(observations, object)
    return final


def _is_same(theta: Any, other: Any) -> bool:
    if isinstance(theta, dict):
        return all(np.array_equal(theta[event], other[event]) for event in theta)
    return np.array_equal(theta, other)


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    if not isinstance(mode, AutoresetMode):
        checks.choice("autoreset_mode", mode, [each.value for each in AutoresetMode])
    return AutoresetMode(mode)


def _time_limit(max_episode_steps: int | None) -> float:
    """The steps after which an episode is truncated. Gymnasium writes no limit as -1."""
    if max_episode_steps in (None, -1, np.inf):
        return np.inf
    return checks.integer("max_episode_steps", max_episode_steps, low=1)


def _only(entries: dict[str, Any], valid: BoolArray) -> dict[str, Any]:
    """Zero the entries of `info` for the sub-environments that are not `valid`, and add masks."""
    return _marked({name: (array.T * valid).T for name, array in entries.items()}, valid)


def _marked(entries: dict[str, Any], valid: BoolArray) -> dict[str, Any]:
    """Add Gymnasium's `_name` mask for each entry of `info`, to show which copies have it."""
    return entries | {f"_{name}": valid.copy() for name in entries}
