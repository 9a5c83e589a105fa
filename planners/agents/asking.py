"""Getting actions and probabilities from an agent, through stable-baselines3's `predict`."""

import inspect
import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from planners.agents.layers import Env
from planners.agents.stacks import batch
from prmdp_gym.arrays import FloatArray

_CACHED = 100_000  # observations whose action is remembered

# A policy as a function of the observation, the period, and the episode's random generator.
Act = Callable[[Any, int, np.random.Generator], Any]


class NoTableError(ValueError):
    """The agent's action depends on more than the current state."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"{cause}, so it has no policy_table and no exact value; simulate it with "
            "planners.rollout(env, agent, ...), on the env that it was trained on"
        )
        self.cause = cause


def takes_masks(agent: Any) -> bool:
    """Whether `predict` takes `action_masks`, as MaskablePPO's does."""
    return "action_masks" in inspect.signature(agent.predict).parameters


def mask_source(agent: Any, env: Env) -> Any:
    """A function that gives the current action mask, or None where the agent gets none."""
    if not takes_masks(agent):
        return lambda: None
    try:
        masks = env.get_wrapper_attr("action_masks")
    except AttributeError:
        warnings.warn(
            "the agent takes action masks, but env has no action_masks(), so it is given none; "
            "if it was trained with an ActionMasker, pass the env with that wrapper",
            RuntimeWarning,
            stacklevel=2,
        )
        return lambda: None
    return lambda: np.array(masks())


def fingerprint(observation: Any) -> Hashable:
    """A value that is equal for equal observations, of any space."""
    if isinstance(observation, Mapping):
        return frozenset((key, fingerprint(part)) for key, part in observation.items())
    if isinstance(observation, tuple | list):
        return tuple(map(fingerprint, observation))
    array = np.asarray(observation)
    if array.dtype.kind in "biuf":
        return (array + 0.0).astype(float).tobytes()  # adding 0.0 turns -0.0 into 0.0
    return None if observation is None else repr(observation)


def actions(agent: Any, space: Any, observations: Any, masks: Any) -> np.ndarray:
    """The deterministic action for each observation. `masks` has a row for each, or is None."""

    def ask(observation: Any, mask: Any) -> np.ndarray:
        extra = {} if mask is None else {"action_masks": mask}
        chosen, memory = agent.predict(observation, deterministic=True, **extra)
        if memory is not None:
            raise NoTableError("the agent is recurrent: it keeps a state between periods")
        return np.asarray(chosen)

    action_space = getattr(agent, "action_space", None)
    action_shape = getattr(action_space, "shape", None) or ()
    shape = len(observations), *action_shape
    if not isinstance(space, gym.spaces.Tuple):  # a batch of tuples has no agreed form
        try:
            return ask(batch(space, observations), masks).reshape(shape)
        except NoTableError:
            raise
        except (TypeError, ValueError, IndexError):
            pass  # it may take one observation at a time; any other fault comes up again
    each = [ask(seen, None if masks is None else masks[i]) for i, seen in enumerate(observations)]
    return np.reshape(each, shape)


def probabilities(agent: Any, space: Any, observations: Any, masks: Any) -> FloatArray:
    """(observations, actions): the probabilities with which `predict(deterministic=False)` acts."""
    actions(agent, space, observations, masks)  # refuses an agent that is recurrent
    return memoryless_probabilities(agent, space, observations, masks)


def memoryless_probabilities(agent: Any, space: Any, observations: Any, masks: Any) -> FloatArray:
    """A faster `probabilities`, for an agent that is already known not to be recurrent."""
    network = agent if hasattr(agent, "get_distribution") else getattr(agent, "policy", None)
    choices = getattr(agent, "action_space", None)
    if isinstance(choices, gym.spaces.Discrete) and hasattr(agent, "exploration_rate"):
        rate, greedy = agent.exploration_rate, actions(agent, space, observations, masks)
        return (1 - rate) * np.eye(int(choices.n))[greedy] + rate / choices.n
    if network is None or not (
        isinstance(choices, gym.spaces.Discrete) and hasattr(network, "get_distribution")
    ):
        raise ValueError(
            "deterministic=False needs a stable-baselines3 agent with Discrete actions, "
            f"got {type(agent).__name__}; use deterministic=True, or build the table yourself"
        )
    import torch

    extra = {} if masks is None else {"action_masks": masks}
    with torch.no_grad():
        tensor, _ = network.obs_to_tensor(batch(space, observations))
        chances = network.get_distribution(tensor, **extra).distribution.probs
    table = chances.cpu().numpy().astype(float)
    return table / table.sum(axis=1, keepdims=True)


def draw(chances: FloatArray, rng: np.random.Generator) -> np.ndarray:
    """An action for each row of probabilities."""
    below = chances.cumsum(axis=1)
    return (below <= rng.random((len(below), 1)) * below[:, -1:]).sum(axis=1)


def as_function(agent: Any, env: Env, deterministic: bool) -> Act:
    """An agent as a function that plays episodes in `env`, with its action masks."""
    if deterministic:
        return _DeterministicPlayer(agent, env).act
    current_mask, space = mask_source(agent, env), env.observation_space

    def act(observation: Any, period: int, rng: np.random.Generator) -> Any:
        mask = current_mask()
        try:
            table = probabilities(agent, space, [observation], None if mask is None else mask[None])
        except NoTableError:
            raise ValueError(
                "deterministic=False cannot read the action probabilities of a recurrent agent; "
                "use deterministic=True"
            ) from None
        return draw(table, rng)[0]

    return act


class _DeterministicPlayer:
    """Keeps an agent's recurrent state between periods, or caches its actions if it has none."""

    def __init__(self, agent: Any, env: Env) -> None:
        self._agent, self._mask = agent, mask_source(agent, env)
        self._memory: Any = None
        self._cache: dict[Hashable, Any] = {}

    def act(self, observation: Any, period: int, rng: np.random.Generator) -> Any:
        """The deterministic action. Period 0 begins an episode."""
        mask = self._mask()
        if period == 0:
            self._memory = None
        key = fingerprint((observation, mask))
        if self._memory is None and key in self._cache:
            return self._cache[key]
        extra: dict[str, Any] = {} if mask is None else {"action_masks": mask}
        if self._memory is not None:
            extra |= {"state": self._memory, "episode_start": np.zeros(1, bool)}
        elif "episode_start" in inspect.signature(self._agent.predict).parameters:
            extra |= {"state": None, "episode_start": np.array([period == 0])}
        chosen, self._memory = self._agent.predict(observation, deterministic=True, **extra)
        action = np.asarray(chosen)[()]
        if self._memory is None and extra.get("state") is None and len(self._cache) < _CACHED:
            self._cache[key] = action
        return action
