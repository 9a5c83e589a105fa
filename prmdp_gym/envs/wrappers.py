"""Wrappers that change an episode's parameter, or the form of its observations."""

from __future__ import annotations

from typing import Any, Protocol, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from prmdp_gym import checks
from prmdp_gym.arrays import Seed
from prmdp_gym.envs.base import BaseEnv
from prmdp_gym.envs.env import ModelEnv
from prmdp_gym.envs.inventory import InventoryEnv
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP


class _Set(Protocol):
    def draw(self, mdp: Any, seed: Seed = None) -> Law: ...


class SampledParameter(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Draws a member of an ambiguity set at each reset, unless reset is given a `theta`.

    That includes the resets of a wrapper below it, such as Gymnasium's `Autoreset`.
    It draws none while a member is imposed on the environment, as by an `Adversary`.

    Raises:
        ValueError: If `env` is not an environment of prmdp_gym, or `ambiguity` is not a set that
            fits it. An Inventory takes a ParametricSet, pooled or by season.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(2.0, n=20))
        >>> env = prmdp_gym.SampledParameter(prmdp_gym.ModelEnv(mdp), ambiguity)
        >>> stock, info = env.reset(seed=0)
        >>> ambiguity.contains(mdp, env.unwrapped.theta)
        True
    """

    def __init__(self, env: gym.Env[Any, Any], ambiguity: _Set) -> None:
        RecordConstructorArgs.__init__(self, ambiguity=ambiguity, _disable_deepcopy=True)
        self._inner = base_env(env)
        super().__init__(env)
        if not hasattr(ambiguity, "draw"):
            raise ValueError(f"ambiguity must be a ParametricSet or another set, got {ambiguity!r}")
        self.ambiguity, self._mdp = ambiguity, _model_to_draw_on(self._inner, ambiguity)
        self._rng = np.random.default_rng()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._rng = np.random.default_rng([seed, 1])  # a separate stream from the env's
        if self._inner.imposed_law is not None:
            return self.env.reset(seed=seed, options=options)
        member = self.ambiguity.draw(self._mdp, self._rng)
        options = dict(options or {})
        if options.get("theta") is None:
            options["theta"] = member
        result = self.env.reset(seed=seed, options=options)
        if self._inner.law is self._inner.default_law:  # a wrapper below may drop the options
            self._inner.law = self._inner._as_law(options["theta"])
        return result

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        inner, episode = self._inner, self._inner._episodes
        result = self.env.step(action)
        if inner._episodes != episode and inner.imposed_law is None:
            inner.law = inner._as_law(self.ambiguity.draw(self._mdp, self._rng))
        return result


class WorstCaseParameter(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Plays the worst case of a Plan, or the result of `planners.worst_case`.

    On an Inventory it plays the `worst_theta` of a Rule from `planners.search`.

    Raises:
        ValueError: If `env` is not an environment of prmdp_gym, or `worst` is of another model.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, "poisson")
        >>> ambiguity = planners.ParametricSet(planners.Estimate(2.0, n=20))
        >>> plan = planners.solve(mdp, ambiguity, discount=0.9)
        >>> env = prmdp_gym.WorstCaseParameter(prmdp_gym.ModelEnv(mdp), plan)
        >>> stock, info = env.reset(seed=0)
        >>> bool((env.unwrapped.theta == plan.worst_theta).all())
        True
    """

    def __init__(self, env: gym.Env[Any, Any], worst: Any) -> None:
        RecordConstructorArgs.__init__(self, worst=worst, _disable_deepcopy=True)
        self._inner = base_env(env)
        super().__init__(env)
        members = _worst_members(self._inner, worst)  # one for each period, or one for all
        self.laws = [self._inner._as_law(member) for member in members]
        self._period = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._period = 0
        return self.env.reset(seed=seed, options={**(options or {}), "theta": self.laws[0]})

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        inner, episode = self._inner, self._inner._episodes
        inner.law = self.laws[min(self._period, len(self.laws) - 1)]
        self._period += 1
        result = self.env.step(action)
        if inner._episodes != episode:  # a wrapper below has begun another episode
            self._period, inner.law = 0, self.laws[0]
        return result


class BoxObservation(gym.ObservationWrapper[np.ndarray, Any, int], RecordConstructorArgs):
    """Observes `mdp.features[state]`: for the newsvendor, stock and pipeline scaled to [0, 1].

    Raises:
        ValueError: If `env` is not the environment of a model with tables, or a wrapper has
            replaced its observation, the state's number.

    Example:
        >>> import prmdp_gym
        >>> env = prmdp_gym.BoxObservation(prmdp_gym.ModelEnv(prmdp_gym.newsvendor(4)))
        >>> env.reset(options={"state": 1})[0]
        array([0.25], dtype=float32)
    """

    def __init__(self, env: gym.Env[int, Any]) -> None:
        RecordConstructorArgs.__init__(self)
        inner = base_env(env)
        super().__init__(env)
        if not isinstance(inner, ModelEnv):
            raise ValueError(
                "an Inventory's observation is a Box already; to scale it, use Gymnasium's "
                "NormalizeObservation or stable-baselines3's VecNormalize"
            )
        if not _can_number_states(env.observation_space, inner.mdp.n_states):
            raise ValueError(
                "BoxObservation needs the state's number, but a wrapper below it observes "
                f"{env.observation_space}; apply BoxObservation before other observation wrappers"
            )
        self._features = inner.mdp.features
        self.observation_space = gym.spaces.Box(0, 1, self._features.shape[1:], np.float32)

    def observation(self, observation: int) -> np.ndarray:
        states = len(self._features)
        if not (isinstance(observation, int | np.integer) and 0 <= observation < states):
            name = "the state that BoxObservation is given"
            observation = checks.integer(name, np.asarray(observation), high=states - 1)
        return self._features[observation].copy()


def base_env(env: gym.Env[Any, Any]) -> ModelEnv | InventoryEnv:
    """The environment of this package that is under any wrappers."""
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, ModelEnv | InventoryEnv):
        raise ValueError(f"env must be an environment of prmdp_gym, got {env!r}")
    return inner


def _can_number_states(space: gym.Space[Any], states: int) -> bool:
    """Whether a space holds scalar integers and, if it is Discrete, one for each state."""
    if isinstance(space, gym.spaces.Discrete):
        return bool(space.start == 0 and space.n == states)
    return space.shape == () and np.issubdtype(space.dtype, np.integer)


def _model_to_draw_on(inner: ModelEnv | InventoryEnv, ambiguity: _Set) -> MDP:
    """The model that a set's members belong to. A set that cannot fit an Inventory is refused."""
    if isinstance(inner, ModelEnv):
        return inner.mdp
    model = inner.inventory.demand_model
    try:
        inner._as_law(ambiguity.draw(model, 0))
    except ValueError as error:
        raise ValueError(
            f"ambiguity does not fit {inner.inventory!r}, which takes a ParametricSet that is "
            f"pooled, or by season if the env was made with as many seasons=: {error}"
        ) from None
    return model


def _worst_members(inner: BaseEnv, worst: Any) -> list[Any]:
    has_tables = hasattr(worst, "worst_laws")
    if isinstance(inner, ModelEnv):
        if not has_tables:
            raise ValueError(f"worst must be a Plan or a result of worst_case, got {worst!r}")
        return list(worst.worst_laws)
    if has_tables or getattr(worst, "worst_theta", None) is None:
        raise ValueError(
            "on an Inventory, worst must be a Rule that planners.search tried against a set, "
            f"got {worst!r}; to play one parameter, set env.unwrapped.theta"
        )
    return [worst.worst_theta]
