"""`rollout`: simulate a policy under a fixed, a sampled or a worst-case parameter."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from planners.agents import stacks
from planners.evaluation import model_rollouts
from planners.evaluation.inventory import rollouts as inventory_rollouts
from planners.evaluation.runs import Request, Rollouts
from prmdp_gym import Inventory, InventoryEnv, checks
from prmdp_gym.models.mdp import MDP


def rollout(
    env: gym.Env[Any, Any] | MDP | Inventory | Any,
    policy: Any,
    *,
    discount: float | None = None,
    episodes: int = 10_000,
    seed: int | None = 0,
    under: Any = None,
    horizon: int | None = None,
    terminal_values: ArrayLike | None = None,
    start: ArrayLike | None = None,
    trajectories: bool = False,
    threads: int | None = None,
    average: bool = False,
    warm_up: int | None = None,
    deterministic: bool = True,
) -> Rollouts:
    """Simulate episodes. One seed gives one result, and the same random numbers to every policy.

    A policy with a table runs compiled, and so does a Rule. A function of the observation, or an
    environment with wrappers of its own, runs through real calls of `env.step`. So does an agent
    that is recurrent or observes history. Normalisation statistics stay as they are. On a bare
    Inventory, an agent or a function with no memory plays many episodes at once.

    Rewards are those from beneath VecNormalize and Gymnasium's NormalizeReward. If any other
    Gymnasium wrapper alters them, the altered rewards are reported, with a warning.

    Args:
        env: An environment, a stable-baselines3 VecEnv, a model or an Inventory.
        policy: Anything that `evaluate` takes, or a function from observations to actions.
            An Inventory takes a Rule, an OrderRule, an agent or a function.
        discount: In [0, 1]. With 1 and no horizon, each episode runs until it ends or no further
            reward can come. Any that is cut short gets a warning.
        episodes: How many to run.
        seed: Fixes every random draw.
        under: None for the environment's own parameter; a parameter or an Estimate; a worst case,
            or a Plan or a Rule for its own; or a set, from which each episode draws a member.
        horizon: The periods in an episode. By default it is the policy's own, or long enough to
            leave a weight of 1e-8 to the rest. The environment's time limit does not apply.
            With `average`, it is the periods that count: by default 840, which most cycles divide.
        terminal_values: As for `evaluate`.
        start: The first state, or an Inventory's first observation. By default it is the
            environment's own.
        trajectories: Whether to keep every state, action, outcome and reward.
        threads: As for `solve`.
        average: True for the reward a period, with no discount.
        warm_up: With `average`, the periods to play before any count; by default 840, or for an
            Inventory 40 times the lead time and review period if that is more. If the rewards are
            seen to drift after them, it warns.
        deterministic: False plays an agent at its action probabilities, with draws that `seed`
            fixes. Other policies always play as they are, so a Plan that randomises does so.

    Returns:
        The return of each episode, with their statistics.

    Raises:
        ValueError: If an argument is invalid, the policy does not fit the environment, or a
            total reward is asked of a model whose episodes cannot end.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, perishable=True)
        >>> planners.rollout(mdp, [3], discount=1, horizon=10, under=1.0).fill_rate  # 3 units of 4
        0.75
    """
    request = Request(
        episodes=checks.integer("episodes", episodes, low=1),
        seeds=np.random.SeedSequence(None if seed is None else checks.integer("seed", seed)),
        under=under,
        discount=discount,
        average=average,
        horizon=horizon,
        warm_up=warm_up,
        terminal_values=terminal_values,
        start=start,
        trajectories=trajectories,
        threads=threads,
        deterministic=checks.flag("deterministic", deterministic),
    )
    bare = isinstance(env, MDP | Inventory)
    if isinstance(env, MDP):
        env = model_rollouts.environment_of(env, under)
    elif isinstance(env, Inventory):
        env = inventory_rollouts.environment_of(env, policy, under)
    given = stacks.unpack(env)
    borrowed = given.env is not env  # from a VecEnv
    if isinstance(given.env.unwrapped, InventoryEnv):
        return inventory_rollouts.rollout(given, policy, request, bare, borrowed)
    return model_rollouts.rollout(given, policy, request, borrowed)
