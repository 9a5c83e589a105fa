"""`rollout`: simulate a policy under a fixed, a sampled or a worst-case parameter."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from planners.agents import layers, stacks
from planners.evaluation import compiled, play_mode, stepped
from planners.evaluation.exact import as_laws, criterion_of
from planners.evaluation.runs import UNPLAYED, Rollouts
from planners.kernels.rollouts import Episodes
from planners.plans.policies import periods_of
from planners.sets.protocol import AmbiguitySet
from planners.solver.context import SolverContext, check_threads
from prmdp_gym import ModelEnv, checks
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.reports import Report

MAX_STEPS = 10**12


def rollout(
    env: gym.Env[Any, Any] | MDP | Any,
    policy: Any,
    *,
    discount: float,
    episodes: int = 10_000,
    seed: int | None = 0,
    under: Any = None,
    horizon: int | None = None,
    terminal_values: ArrayLike | None = None,
    start: int | None = None,
    trajectories: bool = False,
    threads: int | None = None,
) -> Rollouts:
    """Simulate episodes. One seed gives one result, and the same demands to every policy.

    A policy with a table runs compiled. A function of the observation, or an environment with
    wrappers of its own, runs through real calls of `env.step`. So does an agent that is recurrent
    or observes history. Normalisation statistics stay as they are.

    Args:
        env: An environment, a stable-baselines3 VecEnv, or a model.
        policy: Anything that `evaluate` takes, or a function from observations to actions.
        discount: In [0, 1), or up to 1 with a horizon.
        episodes: How many to run.
        seed: Fixes every random draw.
        under: None for the environment's own parameter; a parameter; a worst case, or a Plan for
            its own; or a set, from which a member is drawn for each episode.
        horizon: The periods in an episode. By default it is the policy's own, or long enough to
            leave a weight of 1e-8 to the rest. The environment's time limit does not apply.
        terminal_values: As for `evaluate`.
        start: The first state. By default it is drawn as the environment does.
        trajectories: Whether to keep every state, action, outcome and reward.
        threads: As for `solve`.

    Returns:
        The return of each episode, with their statistics.

    Raises:
        ValueError: If an argument is invalid, or the policy does not fit the environment.

    Example:
        >>> import planners, prmdp_gym
        >>> mdp = prmdp_gym.newsvendor(4, perishable=True)
        >>> planners.rollout(mdp, [3], discount=1, horizon=10, under=1.0).fill_rate  # 3 units of 4
        0.75
    """
    given, episodes = _environment(env, under), checks.integer("episodes", episodes, low=1)
    seeds = np.random.SeedSequence(None if seed is None else checks.integer("seed", seed))
    inner = layers.model_env(given.env)
    if inner is None and not (under is None and start is None and terminal_values is None):
        raise ValueError(f"under, start and terminal_values need an env of prmdp_gym, got {env}")
    if inner and start is not None:
        start = checks.integer("start", start, high=inner.mdp.n_states - 1)

    plain = play_mode.is_plain(given)
    how = play_mode.choose(policy, given)
    source, length = under, None
    if inner and not isinstance(under, AmbiguitySet) and (plain or under is not None):
        source, length = as_laws(inner.mdp, inner.law if under is None else under)
    horizon = periods_of(horizon, how.horizon, length)
    criterion = criterion_of(
        inner.mdp if inner else None, policy, discount, horizon, terminal_values
    )
    discount, horizon = criterion.discount, criterion.periods_to_simulate
    final = criterion.terminal_values

    out = _blank(episodes, horizon, trajectories, seeds)
    if inner and plain and how.tables is not None:
        context = SolverContext(inner.mdp, discount, check_threads(threads), least_tolerance=0.0)
        compiled.play(context, how.tables, source, start, horizon, seeds, out)
    else:
        actor = policy if how.tables is None else how.tables
        with ExitStack() as undo:
            played = how.open(undo, given, borrowed=given.env is not env)
            stepped.play(played, actor, source, start, discount, horizon, out, how.stands_in)
    if final is not None:
        periods = out.totals[:, 4]  # fewer than the horizon if a terminal state was reached
        out.totals[:, 0] += discount**periods * np.append(final, 0)[out.state]
    report = inner.mdp.report if inner else Report()
    return Rollouts._from_totals(out.totals, out.paths, horizon, report)


def _environment(env: object, under: Any) -> stacks.Stack:
    """A model may have no parameter of its own, so its environment takes one from `under`."""
    if isinstance(env, MDP):
        some = under.draw(env, 0) if isinstance(under, AmbiguitySet) else as_laws(env, under)[0][0]
        return stacks.Stack(ModelEnv(env, some))
    return stacks.unpack(env)


def _blank(episodes: int, horizon: int, recorded: bool, seeds: np.random.SeedSequence) -> Episodes:
    if episodes * horizon > MAX_STEPS:
        raise ValueError(
            f"episodes={episodes} of {horizon} periods are over the limit of {MAX_STEPS:.0e} steps"
        )
    checks.memory(f"a rollout of episodes={episodes}", episodes * (80 + 56.0 * horizon * recorded))
    paths = np.full((episodes if recorded else 0, horizon, 4), UNPLAYED, float)
    keys = seeds.generate_state(episodes, np.uint64)
    return Episodes(keys, np.zeros(episodes, np.int64), np.zeros((episodes, 5)), paths)
