"""Convert any form of policy to a table of action probabilities."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np

from planners.agents import layers, observing, stacks, tables
from planners.agents.kinds import PolicyKind, kind_of
from planners.core.policy_tables import check_table
from planners.plans.plan import Plan
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.mdp import MDP


def policy_table(agent: Any, env: Any, deterministic: bool = True) -> FloatArray:
    """(states, actions): the probability with which an agent plays each action of the model.

    The agent is shown each state through the wrappers, with its action masks, and its actions go
    back through them. The environment and its normalisation statistics are left as they were.

    For a stable-baselines3 VecEnv, the first copy stands for all. In place of a wrapped Gymnasium
    vector environment, pass a single environment with the same wrappers.

    The action must depend on the state alone, which rules out stacked frames, observed time, noise
    and sticky actions. This is tested by calling a function at least 4,000 times and 12 times per
    state, and by playing up to 240 random steps through the wrappers. A rarer dependence can be
    missed.

    `evaluate`, `worst_case` and `compare` build this table themselves, from the wrappers in
    `agent.get_env()`. A loaded agent has no environment, so they infer what it observes:

    - An agent with `Discrete` observations is shown the state's index, and an agent from
      `train_agent` is shown the features that it was trained on.
    - An agent that observes a `Box` in [0, 1] is shown `mdp.features` or a one-hot code, whichever
      fits its shape and its last saved observations. This gives a warning.
    - An agent that takes masks is also shown `mdp.allowed`.
    - Any other agent is refused.

    So call `policy_table` yourself for a loaded agent whose wrappers changed its observations,
    actions or masks.

    Args:
        agent: A function of one observation, which returns an action or a probability for each
            action, as an array, a list or a torch tensor; or anything with stable-baselines3's
            `predict`.
        env: The environment that the agent was trained on, with every wrapper: a Gymnasium
            environment or a stable-baselines3 VecEnv. A model is enough if the agent observes state
            indices.
        deterministic: True gives the likeliest action. False gives a function's probabilities, or
            those of `predict(deterministic=False)`, which for DQN are epsilon-greedy.

    Returns:
        A (states, actions) table whose rows sum to 1, which can be passed anywhere that a policy is
        expected.

    Raises:
        ValueError: If the agent does not fit `env`, or if its action depends on more than the
            state, as with a recurrent agent, stacked frames or a function that draws its action at
            random. `rollout` can simulate such agents.

    Example:
        >>> import planners, prmdp_gym
        >>> planners.policy_table(lambda stock: 0, prmdp_gym.newsvendor(1))
        array([[1., 0.],
               [1., 0.]])
    """
    kind = kind_of(agent)
    if kind is PolicyKind.TABLE:
        raise ValueError(
            "agent must be a function of the observation, or have stable-baselines3's predict, "
            f"got {agent!r}"
        )
    reads_state = kind is PolicyKind.STATE_POLICY
    if isinstance(env, MDP):
        mdp, direct = env, None
    else:
        given = stacks.unpack(env)
        inner = layers.find_model_env(given.env)
        mdp = inner.mdp if inner else outline(given.env.unwrapped)
        if kind is PolicyKind.FUNCTION:
            direct = given
        else:
            direct = None if reads_state else observing.direct_stack(agent, given)
    if isinstance(agent, Plan):
        if agent.horizon is not None:
            raise ValueError(
                f"this plan has a table for each of its horizon={agent.horizon} periods; "
                "they are in plan.policy, and evaluate takes the plan itself"
            )
        return check_table(mdp, agent.policy.argmax(axis=1) if deterministic else agent.policy)
    if direct is not None:
        return check_table(mdp, tables.through(agent, direct, deterministic))
    return check_table(mdp, tables.on_model(agent, mdp, deterministic or reads_state))


def as_tables(mdp: MDP, policy: Any, deterministic: bool = True) -> tuple[FloatArray, int | None]:
    """Convert a policy to a (periods, states, actions) array, and also return its horizon.

    A stationary policy has one period. An agent is shown each state through the wrappers that it
    was trained with. It plays its likeliest action if `deterministic`, as in stable-baselines3's
    evaluation. A function is called with each state's index, and any probabilities that it returns
    are kept.
    """
    kind = kind_of(policy)
    if isinstance(policy, Plan):
        policy = policy.policy
    elif kind is PolicyKind.FUNCTION:
        policy = tables.on_model(policy, mdp, deterministic=False)
    elif kind is not PolicyKind.TABLE:
        policy = tables.on_model(policy, mdp, deterministic or kind is not PolicyKind.AGENT)
    array = checks.floats("policy", policy)
    if array.ndim == 3 and len(array):
        return np.array([check_table(mdp, table) for table in array]), len(array)
    return check_table(mdp, policy)[None], None


def periods_of(horizon: int | None, *made_for: int | None) -> int | None:
    """Choose the horizon, which may not exceed that of the policy or of the worst case."""
    lengths = [length for length in made_for if length is not None]
    if horizon is None:
        return min(lengths, default=None)
    return checks.integer("horizon", horizon, 1, min(lengths, default=10**9))


def outline(env: gym.Env[Any, Any]) -> MDP:
    """A placeholder model with as many states and actions as a third-party environment."""
    states, actions = env.observation_space, env.action_space
    if not isinstance(states, gym.spaces.Discrete):
        states = env.unwrapped.observation_space
    if not (isinstance(states, gym.spaces.Discrete) and isinstance(actions, gym.spaces.Discrete)):
        raise ValueError(f"a policy with a table needs Discrete spaces, got {states} and {actions}")
    nothing = np.zeros((states.n, actions.n), int)
    return MDP(
        action_reward=nothing * 0.0,
        post_state=nothing,
        row_start=np.arange(2),
        next_state=np.zeros(1, int),
        outcome_reward=np.zeros(1),
    )
