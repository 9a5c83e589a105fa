"""Present an agent's environment, which may be a stable-baselines3 VecEnv, as a Gymnasium env."""

import copy
import pickle
import sys
from contextlib import ExitStack
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space, iterate

from planners.agents import layers
from planners.agents.layers import Env
from planners.core.context import SINGLE_ENV
from prmdp_gym import InventoryEnv, InventoryVectorEnv, ModelEnv
from prmdp_gym.envs.vector import ModelVectorEnv

_VECTOR_RECORDERS = {"VecMonitor", "VecVideoRecorder", "VecCheckNan"}


class Stack(NamedTuple):
    """A Gymnasium environment, and the VecEnv wrappers around it, the outermost first."""

    env: Env
    vector: tuple[Any, ...] = ()

    @property
    def altering(self) -> tuple[Any, ...]:
        """The VecEnv wrappers that may alter observations or actions."""
        return tuple(
            layer
            for layer in self.vector
            if layers.kind(layer) not in _VECTOR_RECORDERS
            and (layers.kind(layer) != "VecNormalize" or layer.norm_obs)
        )

    @property
    def outermost(self) -> Any:
        """The layer whose spaces an agent sees."""
        return self.vector[0] if self.vector else self.env

    @property
    def transparent(self) -> bool:
        """Whether no wrapper can alter observations, actions or masks."""
        masked = any(hasattr(layer, "action_masks") for layer in layers.wrappers(self.env))
        return layers.kinds(self.env) <= layers.TRANSPARENT and not self.altering and not masked

    def open(self, undo: ExitStack) -> Env:
        """The whole stack as one environment, with normalisation frozen until `undo` closes."""
        layers.freeze(undo, self.env)
        altering = self.altering
        if not altering:
            return self.env
        copies = below = _Copies(self.env, altering[0].num_envs)
        kept = [self.env, *self.vector, self.vector[-1].venv]
        for layer in reversed(altering):
            layers.isolate(undo, layer, {id(each): each for each in kept})
            vars(layer)["venv"] = below
            below = layer
            if "obs_rms" in vars(layer):
                layer.training = False
        return _FirstCopy(below, copies)


def unpack(env: Any) -> Stack:
    """Split an environment into its layers. A VecEnv is represented by its first copy.

    Raises:
        ValueError: If `env` is not an environment, or its wrappers cannot be reached.
    """
    if isinstance(env, gym.Env):
        return Stack(env)
    if isinstance(env, ModelVectorEnv):
        return Stack(ModelEnv(env.mdp, env.default_law))
    if isinstance(env, InventoryVectorEnv):
        return Stack(InventoryEnv(env.inventory, env.default_law))
    if isinstance(env, gym.vector.VectorEnv):
        raise ValueError(f"env must be a model or one environment, got {env!r}; {SINGLE_ENV}")
    vector = []
    while "venv" in getattr(env, "__dict__", {}):
        vector.append(env)
        env = env.venv
    if getattr(env, "__dict__", {}).get("envs"):
        return Stack(env.envs[0], tuple(vector))
    if layers.kind(env) == "SubprocVecEnv" and not env.closed:
        return Stack(_fetch(env), tuple(vector))
    raise ValueError(
        "env must be a model, a Gymnasium environment, or a DummyVecEnv or an open "
        f"SubprocVecEnv with any wrappers, got {env!r}"
    )


def every_copy(env: Any) -> list[Env]:
    """The sub-environments of a VecEnv that `unpack` accepts, copied if in subprocesses."""
    bottom = env.unwrapped
    if layers.kind(bottom) == "SubprocVecEnv":
        return [_fetch(bottom, worker) for worker in range(bottom.num_envs)]
    return list(bottom.envs)


def _fetch(env: Any, worker: int = 0) -> Env:
    """A copy of the environment in one of a SubprocVecEnv's workers."""
    env.set_attr("_pickled", _pickled, indices=worker)
    (pickled,) = env.env_method("_pickled", indices=worker)
    if isinstance(pickled, str):
        raise ValueError(
            f"the environment cannot be copied from its SubprocVecEnv ({pickled}); "
            "build it in a DummyVecEnv, and pass that to planners.policy_table"
        )
    return pickle.loads(pickled)


def _pickled() -> bytes | str:
    """Runs in a worker, and returns its pickled environment or an error message.

    The worker's normal replies cannot pickle a lambda, and an exception would kill the worker. The
    worker does not pass its environment as an argument, so the environment is taken from the
    calling frame.
    """
    try:
        import cloudpickle

        env = next(v for v in sys._getframe(1).f_locals.values() if isinstance(v, gym.Env))
        del vars(env)["_pickled"]
        with ExitStack() as undo:
            for layer in layers.wrappers(env):
                if "results_writer" in vars(layer):
                    layers.patch(undo, layer, results_writer=None)
            return cloudpickle.dumps(env)
    except Exception as error:
        return repr(error)


class _Copies:
    """Presents one environment to VecEnv wrappers as the number of copies that they expect."""

    def __init__(self, env: Env, num_envs: int) -> None:
        self.env, self.num_envs = env, num_envs
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.arguments: dict[str, Any] = {}  # for the next reset
        self.rest: Any = ()  # the last reset's or step's results, without the observation

    def reset(self) -> Any:
        observation, *self.rest = self.env.reset(**self.arguments)
        return batch(self.observation_space, [observation] * self.num_envs)

    def step_async(self, actions: Any) -> None:
        self._action = actions[0]

    def step_wait(self) -> tuple[Any, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observation, *self.rest = self.env.step(self._action)
        reward, _, _, info = self.rest
        count = self.num_envs
        observations = batch(self.observation_space, [observation] * count)
        return observations, np.full(count, reward), np.zeros(count, bool), [info] * count

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        return [self.env.get_wrapper_attr(name)] * self.num_envs

    def env_method(self, name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        return [self.env.get_wrapper_attr(name)(*args, **kwargs)] * self.num_envs


class _FirstCopy(gym.Wrapper[Any, Any, Any, Any]):
    """Passes observations and actions through the VecEnv wrappers, but not rewards."""

    def __init__(self, outermost: Any, copies: _Copies) -> None:
        super().__init__(copies.env)
        self._outermost, self._copies = outermost, copies
        self.observation_space = outermost.observation_space
        self.action_space = outermost.action_space
        self._batched = batch_space(self.observation_space, copies.num_envs)

    def _first(self, observations: Any) -> Any:
        return copy.deepcopy(next(iterate(self._batched, observations)))  # wrappers reuse arrays

    def reset(self, **arguments: Any) -> Any:
        self._copies.arguments = arguments
        return self._first(self._outermost.reset()), *self._copies.rest

    def step(self, action: Any) -> Any:
        observations = self._outermost.step(np.array([action] * self._copies.num_envs))[0]
        return self._first(observations), *self._copies.rest


def batch(space: Any, observations: Any) -> Any:
    """Observations stacked along a first axis, as a VecEnv gives them.

    Unlike Gymnasium's `concatenate`, this casts and reshapes to fit the space, as a VecEnv does.
    """
    if isinstance(space, gym.spaces.Dict):
        return {key: batch(part, [o[key] for o in observations]) for key, part in space.items()}
    if isinstance(space, gym.spaces.Tuple):
        return tuple(batch(part, [o[i] for o in observations]) for i, part in enumerate(space))
    array = np.asarray(observations, getattr(space, "dtype", None))
    shape = getattr(space, "shape", None)
    return array if shape is None else array.reshape(len(array), *shape)
