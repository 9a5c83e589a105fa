"""Determine what an agent observes, from its training wrappers or else from its spaces."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from planners.agents import layers
from planners.agents.stacks import Stack, unpack
from planners.plans.observations import matching_rows
from prmdp_gym.models.mdp import MDP

REMEDY = (
    "pass planners.policy_table(agent, env) in its place, "
    "where env is the one that it was trained on, with every wrapper"
)


def training_stack(agent: Any) -> Stack | None:
    """The environment that the agent was trained on, or None if it is missing or unreadable."""
    env = agent.get_env() if hasattr(agent, "get_env") else None
    if env is None:
        return None
    try:
        return unpack(env)
    except ValueError:
        return None


def fits(agent: Any, env: Any) -> bool:
    """Whether the agent's observation and action spaces, if it has any, match those of `env`."""
    return all(
        getattr(agent, name, None) is None or _same(getattr(agent, name), getattr(env, name))
        for name in ("observation_space", "action_space")
    )


def _same(one: Any, other: Any) -> bool:
    """Whether two spaces are equal, ignoring the dtype of a Box."""
    if isinstance(one, gym.spaces.Box) and isinstance(other, gym.spaces.Box):
        bounds = (one.low, one.high), (other.low, other.high)
        return one.shape == other.shape and np.allclose(*bounds)
    return bool(one == other)


def direct_stack(agent: Any, given: Stack) -> Stack | None:
    """Return the stack in which to step the agent, or None if it should be converted to a table.

    If `given` lacks the VecNormalize or VecFrameStack that the agent was trained with, the agent's
    own wrappers are added.

    Raises:
        ValueError: If the wrappers of `given` do not produce the observations that the agent was
            trained on.
    """
    if given.transparent and _is_tabular(given.env):
        return None
    trained_on = training_stack(agent)
    if (
        trained_on
        and trained_on.altering
        and not given.altering
        and fits(trained_on.env, given.env)
    ):
        given = Stack(given.env, trained_on.vector)
    if fits(agent, given.outermost):
        check_normalisation(agent, given, trained_on)
        if trained_on:
            _warn_of_missing_wrappers(given, trained_on)
        return given
    if _is_tabular(given.env) and fits(given.env.unwrapped, given.outermost):
        return None
    raise ValueError(
        f"policy observes {getattr(agent, 'observation_space', None)} and acts in "
        f"{getattr(agent, 'action_space', None)}, which does not fit env's "
        f"{given.outermost.observation_space} and {given.outermost.action_space}; policy_table "
        "and rollout need the env that it was trained on, with every wrapper"
    )


def _warn_of_missing_wrappers(given: Stack, trained_on: Stack) -> None:
    """Warn if the agent was trained with observation or action wrappers, and `given` has none."""
    for sort in gym.ObservationWrapper, gym.ActionWrapper:
        had = [layer for layer in layers.wrappers(trained_on.env) if isinstance(layer, sort)]
        if had and not any(isinstance(layer, sort) for layer in layers.wrappers(given.env)):
            warnings.warn(
                f"the agent was trained with {type(had[0]).__name__}, which env lacks, and is "
                "judged on env as it is; to keep that wrapper, pass agent.get_env()",
                RuntimeWarning,
                stacklevel=2,
            )


def _is_tabular(env: layers.Env) -> bool:
    spaces = env.unwrapped.observation_space, env.unwrapped.action_space
    return all(isinstance(space, gym.spaces.Discrete) for space in spaces)


def check_normalisation(agent: Any, stack: Stack, trained_on: Stack | None) -> None:
    """Raise or warn if `stack` lacks the normalisation statistics from the agent's training."""
    trained = getattr(agent, "num_timesteps", 0)
    to_check = [*stack.altering, *layers.wrappers(stack.env)] if trained else []
    for layer in to_check:
        statistics = vars(layer).get("obs_rms", {})
        parts = statistics.values() if isinstance(statistics, dict) else [statistics]
        if any(part.count < 1 for part in parts):
            raise ValueError(
                f"env's {type(layer).__name__} has no statistics yet, so the agent was trained "
                "with others; give policy_table or rollout the env that holds those"
            )
    vector = stack.vector + (trained_on.vector if trained_on else ())
    if any(hasattr(layer, "normalize_obs") for layer in vector):
        return
    # stable-baselines3 saves its last observations with the model, before and after VecNormalize.
    raw, seen = getattr(agent, "_last_original_obs", None), getattr(agent, "_last_obs", None)
    if raw is None or isinstance(agent.observation_space, gym.spaces.Discrete):
        return
    remedy = "give policy_table or rollout the env from VecNormalize.load(path, venv)"
    space = agent.observation_space
    if seen is not None and _within(space, raw) and not _within(space, seen):
        raise ValueError(f"the agent was trained under VecNormalize, which env lacks; {remedy}")
    if not hasattr(agent, "replay_buffer"):  # off-policy agents keep `raw` in any case
        warnings.warn(
            "the agent was trained under VecNormalize, which env lacks, and is taken to have had "
            f"norm_obs=False; if not, {remedy}",
            RuntimeWarning,
            stacklevel=2,
        )


def _within(space: Any, observations: Any) -> bool:
    if isinstance(space, gym.spaces.Dict):
        return all(_within(part, observations[key]) for key, part in space.items())
    if isinstance(space, gym.spaces.Box):
        return bool(((space.low <= observations) & (observations <= space.high)).all())
    return True


def bare_observations(agent: Any, mdp: MDP) -> np.ndarray:
    """Infer each state's observation from the observation space, for an agent with no env.

    Warns if the result is a guess, because the space and the agent's last observations could also
    be interpreted in another way.

    Raises:
        ValueError: If the agent observes neither states, features nor a one-hot code.
    """
    space = getattr(agent, "observation_space", None)
    actions = getattr(agent, "action_space", None)
    if actions is not None and getattr(actions, "n", None) != mdp.n_actions:
        raise ValueError(f"policy acts in {actions}, which does not fit {mdp!r}; {REMEDY}")
    if space is None or (getattr(space, "n", None) == mdp.n_states and not _shape(space)):
        return np.arange(mdp.n_states) + layers.first(space)
    bounds = getattr(space, "low", 0), getattr(space, "high", 1)
    if np.all(bounds[0] == 0) and np.all(bounds[1] == 1):
        last = getattr(agent, "_last_obs", None)
        if _shape(space) == mdp.features.shape[1:] and _among(last, mdp.features):
            if not np.array_equal(getattr(agent, "observed_features", ()), mdp.features):
                _warn_of_assumption("mdp.features, as BoxObservation gives them")
            return np.array(mdp.features)
        if _shape(space) == (mdp.n_states,):
            one_hot = np.eye(mdp.n_states, dtype=np.float32)
            if _among(last, one_hot):
                _warn_of_assumption("a one-hot code of the state")
                return one_hot
    raise ValueError(
        f"policy observes {space}, which does not fit {mdp!r}: it has no env, and what it saw in "
        f"each state cannot be determined; {REMEDY}"
    )


def _shape(space: Any) -> tuple[int, ...] | None:
    return getattr(space, "shape", None)


def _among(observations: Any, rows: np.ndarray) -> bool:
    return observations is None or matching_rows(np.asarray(observations), rows) is not None


def _warn_of_assumption(reading: str) -> None:
    warnings.warn(
        f"the agent has no env, and is taken to observe {reading}; to be sure, {REMEDY}",
        RuntimeWarning,
        stacklevel=2,
    )
