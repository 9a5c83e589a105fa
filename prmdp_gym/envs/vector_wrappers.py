"""Vector versions of the wrappers in `wrappers.py`, for this package's vector environments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray
from prmdp_gym.envs import wrapping
from prmdp_gym.envs.vector_base import BaseVectorEnv, final_observations
from prmdp_gym.models.batches import LawBatch


class NativeWrapper(VectorWrapper):
    """A wrapper of one of this package's vector environments, possibly through other wrappers."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        if not isinstance(env.unwrapped, BaseVectorEnv):
            raise ValueError(
                f"env must be an environment of prmdp_gym or its native vector env, got {env!r}; "
                "in any other vector env, wrap each copy"
            )
        self._inner = env.unwrapped


class VectorSampledParameter(NativeWrapper):
    """`SampledParameter`: each copy plays its own member, drawn when its episode begins."""

    def __init__(self, env: VectorEnv[Any, Any, Any], ambiguity: Any) -> None:
        super().__init__(env)
        self.ambiguity, self._mdp = ambiguity, wrapping.model_for(self._inner._single, ambiguity)
        self._rng = np.random.default_rng()
        self._members: LawBatch | None = None  # a row for each copy
        # Members are drawn `num_envs` at a time, since episodes may end a few at a time.
        self._reserve: Any = None
        self._unused = 0  # the rows at the start of the reserve that no copy has played

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        is_given = (options or {}).get("theta") is not None
        result = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self._rng, self._unused = wrapping.member_stream(seed), 0
        if not is_given:
            self._give_members()
        return result

    def step(self, actions: Any) -> Any:
        result = self.env.step(actions)
        self._give_members()
        return result

    def _give_members(self) -> None:
        """Give a new member to each copy whose episode has just begun."""
        inner, begun = self._inner, self._inner._begun
        if begun is None or inner.imposed_law is not None:
            return
        count = int(begun.sum())
        if count > self._unused:
            self._reserve, self._unused = self._draw(), self.num_envs
        if self._members is None or not self._members.has_layout_of(self._reserve):
            self._members = replace(self._reserve, values=self._reserve.values.copy())
        self._unused -= count
        self._members.values[begun] = self._reserve.values[self._unused : self._unused + count]
        inner._laws.assign(begun, self._members)

    def _draw(self) -> LawBatch:
        inner, ambiguity, count = self._inner, self.ambiguity, self.num_envs
        if hasattr(ambiguity, "_draw_batch"):
            return inner._adopt(ambiguity._draw_batch(self._mdp, count, self._rng))
        laws = [inner._single._as_law(ambiguity.draw(self._mdp, self._rng)) for _ in range(count)]
        return inner._as_law(laws)


class VectorWorstCaseParameter(NativeWrapper):
    """`WorstCaseParameter`: each copy plays the worst case of its own period."""

    def __init__(self, env: VectorEnv[Any, Any, Any], worst: Any) -> None:
        super().__init__(env)
        self.laws = wrapping.worst_laws(self._inner._single, worst)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        result = self.env.reset(seed=seed, options=options)
        self._play_worst()
        return result

    def step(self, actions: Any) -> Any:
        self._play_worst()
        result = self.env.step(actions)
        if self._inner._begun is not None:
            self._play_worst()
        return result

    def _play_worst(self) -> None:
        periods = np.minimum(self._inner._steps, len(self.laws) - 1)
        self._inner._laws.choose(self.laws, periods)


class NativeObservationWrapper(NativeWrapper, ABC):
    """Converts observations. Unlike Gymnasium's, it also converts `info["final_obs"]`."""

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._convert(observations), info

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if "final_obs" in info:
            ended = info["_final_obs"]
            final = self._convert_final(info["final_obs"][ended], ended)
            info = info | {"final_obs": final_observations(final, ended)}
        return self._convert(observations), rewards, terminated, truncated, info

    def _set_space(self, single: Any) -> None:
        self.single_observation_space = single
        self.observation_space = batch_space(single, self.num_envs)

    @abstractmethod
    def _convert(self, observations: Any) -> Any:
        """Convert the batch of current observations."""

    @abstractmethod
    def _convert_final(self, observations: np.ndarray, ended: BoolArray) -> Any:
        """Convert the final observations of the ended episodes, and return them as a sequence."""


class VectorBoxObservation(NativeObservationWrapper):
    """`BoxObservation`: a row of features for each copy."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._features, space = wrapping.features(self._inner._single, env.single_observation_space)
        self._set_space(space)

    def _convert(self, observations: Any) -> Any:
        name = "the states that BoxObservation is given"
        states = checks.counts(name, observations, len(self._features) - 1)
        return self._features.take(states.astype(np.intp, copy=False), axis=0)

    def _convert_final(self, observations: np.ndarray, ended: BoolArray) -> Any:
        return self._convert(np.array(observations.tolist()))


class VectorMaskObservation(NativeObservationWrapper):
    """`MaskObservation`: a dict of the observations and of a mask for each copy."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        spaces = env.single_observation_space, env.single_action_space
        self._set_space(wrapping.masked_space(self._inner._single, *spaces))

    def _convert(self, observations: Any) -> Any:
        return wrapping.masked(observations, self._inner.action_masks())

    def _convert_final(self, observations: np.ndarray, ended: BoolArray) -> Any:
        masks = self._inner._allowed(self._inner._final_states[ended])
        return list(map(wrapping.masked, observations, masks))
