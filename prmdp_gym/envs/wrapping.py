"""Validation and setup that the single and vector versions of each wrapper share."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np

from prmdp_gym.arrays import BoolArray
from prmdp_gym.envs.base import BaseEnv
from prmdp_gym.envs.env import ModelEnv
from prmdp_gym.models.mdp import MDP


def member_stream(seed: int) -> np.random.Generator:
    """A random generator for sampling members of a set, independent of the environment's."""
    return np.random.default_rng([seed, 1])


def model_for(inner: Any, ambiguity: Any) -> MDP:
    """The model for which members are drawn. Raises ValueError if a set cannot fit an Inventory."""
    if not hasattr(ambiguity, "draw"):
        raise ValueError(f"ambiguity must be a ParametricSet or another set, got {ambiguity!r}")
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


def worst_laws(inner: BaseEnv, worst: Any) -> list[Any]:
    """The laws of a worst case: one for each period, or one for all."""
    has_tables = hasattr(worst, "worst_laws")
    if isinstance(inner, ModelEnv):
        if not has_tables:
            raise ValueError(f"worst must be a Plan or a result of worst_case, got {worst!r}")
        return [inner._as_law(member) for member in worst.worst_laws]
    if has_tables or getattr(worst, "worst_theta", None) is None:
        raise ValueError(
            "on an Inventory, worst must be a Rule that planners.search tried against a set, "
            f"got {worst!r}; to play one parameter, set env.unwrapped.theta"
        )
    return [inner._as_law(worst.worst_theta)]


def features(inner: BaseEnv, observed: gym.Space[Any]) -> tuple[np.ndarray, gym.spaces.Box]:
    """Each state's features, and their space. `observed` is the space below the wrapper."""
    if not isinstance(inner, ModelEnv):
        raise ValueError(
            "an Inventory's observation is a Box already; to scale it, use Gymnasium's "
            "NormalizeObservation or stable-baselines3's VecNormalize"
        )
    if not _can_number_states(observed, inner.mdp.n_states):
        raise ValueError(
            "BoxObservation needs the state's number, but a wrapper below it observes "
            f"{observed}; apply BoxObservation before other observation wrappers"
        )
    table = inner.mdp.features
    return table, gym.spaces.Box(0, 1, table.shape[1:], np.float32)


def masked_space(
    inner: BaseEnv, observed: gym.Space[Any], actions: gym.Space[Any]
) -> gym.spaces.Dict:
    """The space of `masked`'s output. `observed` and `actions` are the spaces below the wrapper."""
    if actions != inner.action_space:
        raise ValueError(
            f"MaskObservation marks the actions of {inner.action_space}, but a wrapper below it "
            f"takes {actions}"
        )
    mask = gym.spaces.Box(0, 1, (inner._actions,), np.int8)
    return gym.spaces.Dict({"observation": observed, "action_mask": mask})


def masked(observation: Any, allowed: BoolArray) -> dict[str, Any]:
    """An observation with its action mask, or a batch of both."""
    return {"observation": observation, "action_mask": allowed.view(np.int8)}


def _can_number_states(space: gym.Space[Any], states: int) -> bool:
    """Whether a space holds scalar integers and, if it is Discrete, one for each state."""
    if isinstance(space, gym.spaces.Discrete):
        return bool(space.start == 0 and space.n == states)
    return space.shape == () and np.issubdtype(space.dtype, np.integer)
