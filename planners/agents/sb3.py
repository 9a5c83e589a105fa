"""Adapts stable-baselines3's `predict` to a function that returns actions or probabilities.

This also works for sb3-contrib, SBX, and anything else with a `predict` method.
"""

import inspect
import warnings
from collections.abc import Callable, Hashable
from typing import Any

import gymnasium as gym
import numpy as np

from planners.agents.asking import NoTableError, fingerprint
from planners.agents.layers import Env
from planners.agents.stacks import batch
from prmdp_gym.arrays import FloatArray

_CACHED = 100_000  # observations whose action is remembered


def takes_masks(agent: Any) -> bool:
    """Whether `predict` takes `action_masks`, as MaskablePPO's does."""
    predict = getattr(agent, "predict", None)
    return predict is not None and "action_masks" in inspect.signature(predict).parameters


def mask_source(agent: Any, env: Env) -> Any:
    """Return a function that gives the current action mask, or None if the agent gets no mask."""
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
            pass  # `predict` may not take batches; any other error is raised again below
    each = [ask(seen, None if masks is None else masks[i]) for i, seen in enumerate(observations)]
    return np.reshape(each, shape)


def answers(
    agent: Any, space: Any, observations: Any, masks: Any, deterministic: bool
) -> np.ndarray:
    """For each observation, return the action if `deterministic`, or else the probabilities."""
    chosen = actions(agent, space, observations, masks)  # refuses an agent that is recurrent
    return chosen if deterministic else probabilities(agent, space, observations, masks)


def probabilities(agent: Any, space: Any, observations: Any, masks: Any) -> FloatArray:
    """(observations, actions): the action probabilities. The agent must not be recurrent."""
    network = agent if hasattr(agent, "get_distribution") else getattr(agent, "policy", None)
    choices = getattr(agent, "action_space", None)
    if isinstance(choices, gym.spaces.Discrete) and hasattr(agent, "exploration_rate"):
        rate, greedy = agent.exploration_rate, actions(agent, space, observations, masks)
        return (1 - rate) * np.eye(int(choices.n))[greedy] + rate / choices.n
    discrete = isinstance(choices, gym.spaces.Discrete)
    if discrete and hasattr(network, "get_distribution"):
        chances = _torch_probabilities(network, batch(space, observations), masks)
    elif discrete and hasattr(network, "actor_state"):
        chances = _sbx_probabilities(network, batch(space, observations))
    else:
        raise ValueError(
            "deterministic=False needs a stable-baselines3 or SBX agent with Discrete actions, "
            f"got {type(agent).__name__}; use deterministic=True, or pass a function of the "
            "observation that returns the probabilities"
        )
    table = np.asarray(chances, float)
    return table / table.sum(axis=1, keepdims=True)


def _torch_probabilities(network: Any, observations: Any, masks: Any) -> Any:
    import torch

    extra = {} if masks is None else {"action_masks": masks}
    with torch.no_grad():
        tensor, _ = network.obs_to_tensor(observations)
        return network.get_distribution(tensor, **extra).distribution.probs.cpu().numpy()


def _sbx_probabilities(network: Any, observations: Any) -> Any:
    actor, (inputs, _) = network.actor_state, network.prepare_obs(observations)
    return actor.apply_fn(actor.params, inputs).probs_parameter()


def as_function(agent: Any, env: Env, deterministic: bool) -> Callable[[Any, int], Any]:
    """Wrap the agent as a function of the observation and the period, using the masks of `env`."""
    if deterministic:
        return _DeterministicPlayer(agent, env).act
    current_mask, space = mask_source(agent, env), env.observation_space

    def chances(observation: Any, period: int) -> FloatArray:
        mask = current_mask()
        masks = None if mask is None else mask[None]
        try:
            return answers(agent, space, [observation], masks, deterministic=False)[0]
        except NoTableError:
            raise ValueError(
                "deterministic=False cannot read the action probabilities of a recurrent agent; "
                "use deterministic=True"
            ) from None

    return chances


class _DeterministicPlayer:
    """Keeps an agent's recurrent state between periods, or caches its actions if it has none."""

    def __init__(self, agent: Any, env: Env) -> None:
        self._agent, self._mask = agent, mask_source(agent, env)
        self._memory: Any = None
        self._cache: dict[Hashable, Any] = {}

    def act(self, observation: Any, period: int) -> Any:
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
