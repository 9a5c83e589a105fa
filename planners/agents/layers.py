"""Classify an environment's wrappers, and modify them temporarily.

Every change is registered with an `ExitStack`, which undoes it. Wrappers are changed in place
and not copied, because a user's function often refers to the very environment that it wraps.
"""

import contextlib
import copy
from contextlib import ExitStack
from typing import Any

import gymnasium as gym

from prmdp_gym import ModelEnv

Env = gym.Env[Any, Any]

# Kinds of wrapper are given by class name, since stable-baselines3 need not be installed.
TRAINING_AIDS = {"Monitor", "NormalizeReward"}  # a rollout bypasses these
INERT = TRAINING_AIDS | {"TimeLimit", "OrderEnforcing", "PassiveEnvChecker"}
RECORDERS = {"Monitor", "RecordEpisodeStatistics", "RecordVideo", "HumanRendering"}
PARAMETERS = {"SampledParameter", "WorstCaseParameter"}
# These alter neither observations nor actions.
TRANSPARENT = INERT | RECORDERS | PARAMETERS | {"Autoreset", "RewardWrapper"}

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "prmdp_gym.")
# Attributes that a reset or a step does not alter, so that `isolate` need not copy them.
_NEVER_WRITTEN = {
    "spec",
    "_cached_spec",
    "_saved_kwargs",
    "P",
    "_table",
    "ambiguity",
    "laws",
    "class_attributes",
}


def wrappers(env: Env) -> list[Any]:
    """The wrappers of an environment, the outermost first."""
    found = []
    while isinstance(env, gym.Wrapper):
        found.append(env)
        env = env.env
    return found


def kind(layer: object) -> str:
    """The library class whose `step` and `reset` a wrapper uses, or "" if they are custom."""
    for base in type(layer).__mro__:
        if {"step", "step_wait", "reset"} & vars(base).keys():
            return base.__name__ if base.__module__.startswith(_LIBRARIES) else ""
    return ""


def kinds(env: Env) -> set[str]:
    """The kind of each wrapper of an environment."""
    return {kind(layer) for layer in wrappers(env)}


def find_model_env(env: Env) -> ModelEnv | None:
    """The `ModelEnv` under any wrappers, or None for a third-party environment."""
    return env.unwrapped if isinstance(env.unwrapped, ModelEnv) else None


def first(space: Any) -> int:
    """The first value of a Discrete space, and 0 for any other space."""
    return int(space.start) if isinstance(space, gym.spaces.Discrete) else 0


def patch(undo: ExitStack, target: object, **attributes: Any) -> None:
    """Set attributes of one object until `undo` closes."""
    attrs = vars(target)
    for name, value in attributes.items():
        if name in attrs:
            undo.callback(attrs.__setitem__, name, attrs[name])
        else:
            undo.callback(attrs.pop, name, None)
        attrs[name] = value


def bypass(undo: ExitStack, env: Env, names: set[str]) -> None:
    """Make the wrappers whose kind is in `names` forward `step` and `reset` unchanged."""

    def skip(layer: Any) -> None:
        patch(undo, layer, step=lambda action: layer.env.step(action))
        patch(undo, layer, reset=lambda **options: layer.env.reset(**options))

    for layer in wrappers(env):
        if kind(layer) in names:
            skip(layer)


def freeze(undo: ExitStack, env: Env) -> None:
    """Stop updating the running statistics of Gymnasium's NormalizeObservation."""
    for layer in wrappers(env):
        if isinstance(layer, gym.wrappers.NormalizeObservation):
            patch(undo, layer, _update_running_mean=False)


def isolate(undo: ExitStack, layer: object, shared: dict[int, Any]) -> None:
    """Give a layer deep copies of its attributes. Objects in `shared`, by id, are not copied."""
    attrs = vars(layer)
    undo.callback(attrs.update, dict(attrs))
    undo.callback(attrs.clear)
    if "results_writer" in attrs:
        attrs["results_writer"] = None
    if attrs.get("render_mode") == "human":
        attrs["render_mode"] = None
    for name in attrs.keys() - _NEVER_WRITTEN:
        with contextlib.suppress(Exception):  # an open file or a window stays shared
            attrs[name] = copy.deepcopy(attrs[name], shared)


def borrow(undo: ExitStack, env: Env) -> None:
    """Allow an environment to be reset and stepped without affecting its state or its logs."""
    stack = [*wrappers(env), env.unwrapped]
    inner = find_model_env(env)
    tables = [inner.mdp, inner.law, inner.default_law, inner.imposed_law] if inner else []
    shared = {id(each): each for each in (*stack, *tables)}
    for layer in stack:
        if kind(layer) not in RECORDERS:
            isolate(undo, layer, shared)
    bypass(undo, env, RECORDERS)


class Tap:
    """Records the observations, actions and rewards of the unwrapped environment.

    Attributes:
        observation: The latest observation.
        actions: The actions received since the last `clear`.
        reward: The sum of the rewards since the last `clear`.
    """

    def __init__(self, undo: ExitStack, env: Env) -> None:
        self.inner = env.unwrapped
        self.observation: Any = None
        self.actions: list[Any] = []
        self.reward = 0.0
        self._start: int | None = None
        self._reset, self._step = self.inner.reset, self.inner.step
        patch(undo, self.inner, reset=self.reset, step=self.step)

    @property
    def state(self) -> int:
        """The current state, numbered from 0."""
        if isinstance(self.inner, ModelEnv) and self.inner.state is not None:
            return self.inner.state
        return int(self.observation) - first(self.inner.observation_space)

    def clear(self) -> None:
        """Forget the actions and rewards so far."""
        self.actions.clear()
        self.reward = 0.0

    def start_in(self, state: int) -> None:
        """Make resets start in this state, whatever options the wrappers pass on."""
        self._start = state

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if self._start is not None and isinstance(self.inner, ModelEnv):
            options = {**(options or {}), "state": self._start}
        self.observation, info = self._reset(seed=seed, options=options)
        if self._start is not None and not isinstance(self.inner, ModelEnv):
            self.observation = self._start + first(self.inner.observation_space)
            if "s" in vars(self.inner):  # where toy_text keeps its state
                vars(self.inner)["s"] = self.observation
        return self.observation, info

    def step(self, action: Any) -> Any:
        self.actions.append(action)
        result = self._step(action)
        self.observation = result[0]
        self.reward += float(result[1])
        return result
