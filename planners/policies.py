"""Every form of policy, as a table of action probabilities."""

from typing import Any

import numpy as np

from planners.plan import Plan
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.mdp import MDP


def as_tables(mdp: MDP, policy: Any) -> tuple[FloatArray, int | None]:
    """(periods, states, actions), and the policy's own horizon. A stationary one has one period.

    An agent is taken at its deterministic action, as stable-baselines3 evaluates it.
    """
    if isinstance(policy, Plan):
        policy = policy.policy
    elif hasattr(policy, "predict"):
        policy = np.ravel(policy.predict(_observations(mdp, policy), deterministic=True)[0])
    elif callable(policy):
        raise ValueError(
            "policy must be a Plan, an array or a stable-baselines3 model here, got a function; "
            "if it is deterministic, pass [policy(s) for s in range(mdp.n_states)]"
        )
    array = checks.floats("policy", policy)
    if array.ndim == 3 and len(array):
        return np.array([check_table(mdp, table) for table in array]), len(array)
    return check_table(mdp, array)[None], None


def check_table(mdp: MDP, policy: Any) -> FloatArray:
    """(states, actions), from probabilities or from an action for each state.

    A forbidden action's probability goes to the action that the environment clips it to.
    """
    shape = mdp.allowed.shape
    array = checks.shaped("policy", checks.floats("policy", policy), shape, shape[:1])
    table = np.zeros(shape)
    if array.ndim == 1:
        states, actions = (
            np.arange(shape[0]),
            checks.counts("policy", array, shape[1] - 1).astype(int),
        )
        table[states, mdp.played[states, actions]] = 1
    else:
        states, actions = np.nonzero(array := checks.distributions("policy", array))
        np.add.at(table, (states, mdp.played[states, actions]), array[states, actions])
    return table


def periods_of(horizon: int | None, *own: int | None) -> int | None:
    """The horizon to use, given those that the policy and the worst case were made for."""
    lengths = [length for length in own if length is not None]
    if horizon is None:
        return min(lengths, default=None)
    return checks.integer("horizon", horizon, 1, min(lengths, default=10**9))


def _observations(mdp: MDP, agent: Any) -> np.ndarray:
    space = getattr(agent, "observation_space", None)
    actions = getattr(getattr(agent, "action_space", None), "n", mdp.n_actions)
    if actions == mdp.n_actions:
        if space is None or getattr(space, "n", None) == mdp.n_states:
            return np.arange(mdp.n_states)
        if space.shape == mdp.features.shape[1:]:
            return np.array(mdp.features)
        if space.shape == (mdp.n_states,):
            return np.eye(mdp.n_states, dtype=np.float32)
    raise ValueError(
        f"policy has {actions} actions and observes {space}, which does not fit {mdp!r}"
    )
