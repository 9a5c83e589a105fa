"""Wrappers that change an episode's parameter, or the form of its observations.

Each also accepts this package's vector environments, and then returns its vector version from
`vector_wrappers.py`.
"""

from __future__ import annotations

from typing import Any, ClassVar, Protocol, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from prmdp_gym import checks
from prmdp_gym.arrays import Seed
from prmdp_gym.envs import specs, vector_wrappers, wrapping
from prmdp_gym.envs.env import ModelEnv
from prmdp_gym.envs.inventory import InventoryEnv
from prmdp_gym.models.laws import Law


class _Set(Protocol):
    def draw(self, mdp: Any, seed: Seed = None) -> Law: ...


class _AlsoVector:
    """Makes a wrapper's class return its vector form when it is given a vector environment."""

    _vector_form: ClassVar[type]

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        # A user's subclass has no vector form, so its constructor refuses the environment.
        if isinstance(env, gym.vector.VectorEnv) and "_vector_form" in vars(cls):
            return cls._vector_form(env, *args, **kwargs)
        return super().__new__(cls)


class SampledParameter(_AlsoVector, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Draws a member of an ambiguity set at each reset, unless reset is given a `theta`.

    A member is also drawn when an inner wrapper, such as Gymnasium's `Autoreset`, resets the
    environment. No member is drawn while one is imposed on the environment, as by an `Adversary`.
    On this package's vector environments, each copy gets its own member.

    A vector environment's members are drawn in batches, and two are held per copy. This costs
    little for a pooled `ParametricSet`. A member of a per-pair set, a `DivergenceSet` or an
    `IntervalSet` has entries for every state-action pair, so drawing it can take far longer than
    playing its episode.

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

    _vector_form = vector_wrappers.VectorSampledParameter

    def __init__(self, env: Any, ambiguity: _Set) -> None:
        ambiguity = specs.read(ambiguity)
        written = specs.write_set(ambiguity)
        RecordConstructorArgs.__init__(self, ambiguity=written, _disable_deepcopy=True)
        self._inner = base_env(env)
        super().__init__(env)
        self.ambiguity, self._mdp = ambiguity, wrapping.model_for(self._inner, ambiguity)
        self._rng = np.random.default_rng()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._rng = wrapping.member_stream(seed)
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


class WorstCaseParameter(_AlsoVector, gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Runs the environment under the worst case of a Plan, or of a `planners.worst_case` result.

    On an Inventory it plays the `worst_theta` of a Rule from `planners.search`.

    The wrapper works inside or outside Gymnasium's `Autoreset`. With a finite-horizon plan, a
    vector environment draws once for each period that any copy is in, so it is slower if episodes
    end at different times.

    Raises:
        ValueError: If `env` is not an environment of prmdp_gym, or `worst` belongs to another
            model.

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

    _vector_form = vector_wrappers.VectorWorstCaseParameter

    def __init__(self, env: Any, worst: Any) -> None:
        worst = specs.read(worst)
        RecordConstructorArgs.__init__(self, worst=specs.write_worst(worst), _disable_deepcopy=True)
        self._inner = base_env(env)
        super().__init__(env)
        self.laws = wrapping.worst_laws(self._inner, worst)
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


class BoxObservation(
    _AlsoVector, gym.ObservationWrapper[np.ndarray, Any, int], RecordConstructorArgs
):
    """Observes `mdp.features[state]`: for the newsvendor, stock and pipeline scaled to [0, 1].

    On a vector environment, it also converts `info["final_obs"]`.

    Raises:
        ValueError: If `env` is not the environment of a model with tables, or a wrapper has
            replaced its observation, the state's number.

    Example:
        >>> import prmdp_gym
        >>> env = prmdp_gym.BoxObservation(prmdp_gym.ModelEnv(prmdp_gym.newsvendor(4)))
        >>> env.reset(options={"state": 1})[0]
        array([0.25], dtype=float32)
    """

    _vector_form = vector_wrappers.VectorBoxObservation

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        inner = base_env(env)
        super().__init__(env)
        self._features, self.observation_space = wrapping.features(inner, env.observation_space)

    def observation(self, observation: int) -> np.ndarray:
        states = len(self._features)
        if not (isinstance(observation, int | np.integer) and 0 <= observation < states):
            name = "the state that BoxObservation is given"
            observation = checks.integer(name, np.asarray(observation), high=states - 1)
        return self._features[observation].copy()


class MaskObservation(
    _AlsoVector, gym.ObservationWrapper[dict[str, Any], Any, Any], RecordConstructorArgs
):
    """Observes a dict of `observation` and `action_mask`, which is 1 for each allowed action.

    On a vector environment, it also converts `info["final_obs"]`.

    Raises:
        ValueError: If `env` is not an environment of prmdp_gym, or a wrapper has replaced its
            action space.

    Example:
        >>> import prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(3, allow_overflow=False)
        >>> env = prmdp_gym.MaskObservation(prmdp_gym.ModelEnv(mdp))
        >>> env.reset(options={"state": 2})[0]
        {'observation': 2, 'action_mask': array([1, 1, 0, 0], dtype=int8)}
    """

    _vector_form = vector_wrappers.VectorMaskObservation

    def __init__(self, env: Any) -> None:
        RecordConstructorArgs.__init__(self)
        self._inner = base_env(env)
        super().__init__(env)
        spaces = env.observation_space, env.action_space
        self.observation_space = wrapping.masked_space(self._inner, *spaces)

    def observation(self, observation: Any) -> dict[str, Any]:
        return wrapping.masked(observation, self._inner.action_masks())


def base_env(env: gym.Env[Any, Any]) -> ModelEnv | InventoryEnv:
    """The environment of this package that is under any wrappers."""
    inner = getattr(env, "unwrapped", None)
    if not isinstance(inner, ModelEnv | InventoryEnv):
        raise ValueError(f"env must be an environment of prmdp_gym, got {env!r}")
    return inner
