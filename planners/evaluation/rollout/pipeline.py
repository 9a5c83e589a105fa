"""`rollout`: simulate a policy under a fixed, a sampled or a worst-case parameter."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from planners.agents import stacks
from planners.agents.policies import periods_of
from planners.evaluation.exact import terminal_values_of
from planners.evaluation.rollout import inventory, results, tabular
from planners.evaluation.rollout.results import PERIODS, RETURN, Rollouts
from planners.evaluation.rollout.setup import RolloutOptions, RolloutSetup
from planners.evaluation.warning import warn
from planners.solver.criteria import criterion_for
from planners.solver.criterion import Criterion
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
    """Simulate episodes. The same seed gives every policy the same random numbers.

    A tabular policy or a Rule runs in compiled code, and its results do not depend on the number of
    threads. Real calls of `env.step` are used for a function of the observation, an environment
    with its own wrappers, and an agent that is recurrent or observes history. They are much slower,
    and on a tabular model they use the environment's own random numbers. If the time limit of
    another library's environment cuts episodes short, there is a warning.

    Functions and agents use the environment's own observations and actions. Tables, Plans and
    trajectories number them from 0, wherever a `Discrete` space starts. There is a warning if a
    wrapper alters a table's actions.

    Rewards are reported before any scaling by VecEnv wrappers or Gymnasium's NormalizeReward. If
    any other Gymnasium wrapper alters them, the altered rewards are reported, with a warning.
    Normalisation statistics are not updated, and a `Monitor` logs nothing.

    For an Inventory, these rules also apply:

    - Demands are drawn in advance, in blocks of bounded size, so every policy meets the same ones
      however it is played. The exception is a wrapper that changes the parameter. With `under=None`
      it takes effect, and the environment then draws its own demands.
    - If `env` is the Inventory itself, a function with no memory plays many episodes at once. So
      does an agent with no memory whose only wrapper is VecNormalize.
    - A Rule sees the true counts, even if a wrapper changes the observations.
    - An Inventory with no seasons takes those of `under` or of the policy.
    - With `average`, the default warm-up and horizon are rounded up to whole cycles.

    Args:
        env: An environment, a stable-baselines3 VecEnv, a model or an Inventory.
        policy: Anything that `evaluate` takes. A function gets the observations of `env`.
            An Inventory takes a Rule, an OrderRule, an agent or a function.
        discount: In [0, 1]. With 1 and no horizon, each episode runs until it ends or no further
            reward can come. A warning is issued if any episode is cut short.
        episodes: How many to run.
        seed: The seed for every random draw, so that results are reproducible.
        under: The parameter to simulate under. This is None for the environment's own; a parameter
            or an Estimate; a WorstCase; a Plan or a Rule, whose worst case is used; or a set, from
            which each episode draws a member.
        horizon: The periods in an episode. By default it is the policy's own, or long enough that
            the later periods have a discounted weight of 1e-8. The environment's time limit does
            not apply. With `average`, it is the number of periods after the warm-up: by default
            840, a multiple of most cycle lengths.
        terminal_values: As for `evaluate`.
        start: The first state, or an Inventory's first observation. By default it is the
            environment's own.
        trajectories: Whether to keep every state, action, outcome and reward.
        threads: As for `solve`.
        average: True for the reward per period, with no discount.
        warm_up: With `average`, the periods to play before counting; by default 840, or for an
            Inventory 40 * (lead time + review period) if that is more. A warning is issued if the
            rewards still drift after the warm-up.
        deterministic: False samples an agent's actions from its action probabilities, using `seed`.
            Other policies are not affected: a randomised Plan, or a function that returns
            probabilities, always samples its actions.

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
    options = RolloutOptions(
        episodes=checks.integer("episodes", episodes, low=1),
        seeds=np.random.SeedSequence(None if seed is None else checks.integer("seed", seed)),
        under=under,
        start=start,
        trajectories=trajectories,
        threads=threads,
        deterministic=checks.flag("deterministic", deterministic),
    )
    setup = set_up(env, policy, options)
    if terminal_values is not None and setup.mdp is None:
        raise ValueError(f"terminal_values needs a model with tables, or its env; got {env!r}")
    horizon = periods_of(horizon, setup.horizon)
    # An average has no last period: its horizon is only how many periods to count.
    last = setup.horizon if average else horizon
    final = terminal_values_of(policy, last, terminal_values)
    criterion = criterion_for(setup.mdp, discount, last, final, average)
    return simulate(setup, criterion, horizon, warm_up)


def set_up(env: Any, policy: Any, options: RolloutOptions) -> RolloutSetup:
    """Check a policy against an environment or a model, and decide how it will be played."""
    bare = isinstance(env, MDP | Inventory)
    if isinstance(env, MDP):
        env = tabular.environment_of(env, options.under)
    elif isinstance(env, Inventory):
        env = InventoryEnv(inventory.with_all_seasons(env, [options.under], [policy]))
    given = stacks.unpack(env)
    borrowed = given.env is not env  # from a VecEnv
    if isinstance(inner := given.env.unwrapped, InventoryEnv):
        return inventory.InventorySetup(given, inner, policy, options, bare, borrowed)
    return tabular.TabularSetup(given, policy, options, borrowed)


def simulate(
    setup: RolloutSetup,
    criterion: Criterion,
    horizon: int | None = None,
    warm_up: int | None = None,
) -> Rollouts:
    """`rollout`, for a criterion that is already built."""
    schedule = setup.schedule(criterion, horizon, warm_up)
    out = setup.play(criterion, schedule)
    if drift := results.drift_warning(out, schedule):
        warn(drift)
    if criterion.terminal_values is not None:
        final = np.append(criterion.terminal_values, 0)  # the state -1 earns nothing
        out.totals[:, RETURN] += schedule.discount ** out.totals[:, PERIODS] * final[out.state]
    return results.summary(out, schedule, setup.report, setup.scalar_states)
