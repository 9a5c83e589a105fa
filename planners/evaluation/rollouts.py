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
from planners.evaluation.schedules import Schedule, schedule_for, warn_of_unfinished
from planners.kernels.rollouts import Episodes
from planners.plans.policies import periods_of
from planners.sets.protocol import AmbiguitySet
from planners.solver.context import SolverContext, check_threads
from planners.solver.criteria.endless import check_episodes_can_end
from prmdp_gym import ModelEnv, checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.reports import Report

MAX_STEPS = 10**12


def rollout(
    env: gym.Env[Any, Any] | MDP | Any,
    policy: Any,
    *,
    discount: float | None = None,
    episodes: int = 10_000,
    seed: int | None = 0,
    under: Any = None,
    horizon: int | None = None,
    terminal_values: ArrayLike | None = None,
    start: int | None = None,
    trajectories: bool = False,
    threads: int | None = None,
    average: bool = False,
    warm_up: int | None = None,
) -> Rollouts:
    """Simulate episodes. One seed gives one result, and the same demands to every policy.

    A policy with a table runs compiled. A function of the observation, or an environment with
    wrappers of its own, runs through real calls of `env.step`. So does an agent that is recurrent
    or observes history. Normalisation statistics stay as they are.

    Args:
        env: An environment, a stable-baselines3 VecEnv, or a model.
        policy: Anything that `evaluate` takes, or a function from observations to actions.
        discount: In [0, 1]. With 1 and no horizon, each episode runs until it ends or no further
            reward can come. Any that is cut short gets a warning.
        episodes: How many to run.
        seed: Fixes every random draw.
        under: None for the environment's own parameter; a parameter; a worst case, or a Plan for
            its own; or a set, from which a member is drawn for each episode.
        horizon: The periods in an episode. By default it is the policy's own, or long enough to
            leave a weight of 1e-8 to the rest. The environment's time limit does not apply.
            With `average`, it is the periods that count: by default 840, which most cycles divide.
        terminal_values: As for `evaluate`.
        start: The first state. By default it is drawn as the environment does.
        trajectories: Whether to keep every state, action, outcome and reward.
        threads: As for `solve`.
        average: True for the reward a period, with no discount.
        warm_up: With `average`, the periods to play before any count; by default 840. If the
            rewards are seen to drift after them, it warns.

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
    horizon, mdp = periods_of(horizon, how.horizon, length), inner.mdp if inner else None
    last = periods_of(None, how.horizon, length) if average else horizon
    criterion = criterion_of(mdp, policy, discount, last, terminal_values, average)
    schedule = schedule_for(criterion, horizon, warm_up)
    if mdp and plain and schedule.open_ended:
        starts = mdp.initial > 0 if start is None else np.arange(mdp.n_states) == start
        check_episodes_can_end(mdp, starts)

    out = _blank(episodes, schedule, trajectories, seeds)
    if mdp and plain and how.tables is not None:
        context = SolverContext(mdp, schedule.discount, check_threads(threads), least_tolerance=0.0)
        unfinished = compiled.play(context, how.tables, source, start, schedule, seeds, out)
        if trajectories and schedule.open_ended:  # again, now that their length is known
            known = schedule._replace(periods=_longest(out))
            out = _blank(episodes, known, False, seeds)._replace(
                paths=_room(episodes, known.periods)
            )
            compiled.play(context, how.tables, source, start, known, seeds, out)
    else:
        actor = policy if how.tables is None else how.tables
        paths: list[FloatArray] | None = [] if trajectories else None
        with ExitStack() as undo:
            played = how.open(undo, given, borrowed=given.env is not env)
            unfinished = stepped.play(
                played, actor, source, start, schedule, out, paths, how.stands_in
            )
        out = _with_paths(out, paths) if paths else out
    if schedule.open_ended:
        warn_of_unfinished(unfinished, episodes)

    totals = schedule.without_warm_up(out.totals, out.marked)
    if criterion.average:
        totals[:, 0] /= schedule.counted
    if (final := criterion.terminal_values) is not None:
        periods = totals[:, 4]  # fewer than the horizon if a terminal state was reached
        totals[:, 0] += schedule.discount**periods * np.append(final, 0)[out.state]
    counted = _longest(out) if schedule.open_ended else schedule.counted
    recorded, report = out.paths[:, schedule.warm_up :], mdp.report if mdp else Report()
    return Rollouts._from_totals(totals, recorded, counted, report, criterion.average)


def _environment(env: object, under: Any) -> stacks.Stack:
    """A model may have no parameter of its own, so its environment takes one from `under`."""
    if isinstance(env, MDP):
        some = under.draw(env, 0) if isinstance(under, AmbiguitySet) else as_laws(env, under)[0][0]
        return stacks.Stack(ModelEnv(env, some))
    return stacks.unpack(env)


def _blank(
    episodes: int, schedule: Schedule, recorded: bool, seeds: np.random.SeedSequence
) -> Episodes:
    """Room for the results. That for open-ended trajectories waits until their length is known."""
    periods = 1 if schedule.open_ended else schedule.periods
    if episodes * periods > MAX_STEPS:
        raise ValueError(
            f"episodes={episodes} of {periods} periods are over the limit of {MAX_STEPS:.0e} steps"
        )
    checks.memory(f"a rollout of episodes={episodes}", episodes * (80.0 + 60 * len(schedule.marks)))
    paths = _room(episodes if recorded and not schedule.open_ended else 0, periods)
    keys, states = seeds.generate_state(episodes, np.uint64), np.zeros(episodes, np.int64)
    marked = np.zeros((episodes, len(schedule.marks), 5))
    return Episodes(keys, states, np.zeros((episodes, 5)), paths, marked)


def _room(episodes: int, periods: int) -> FloatArray:
    """Trajectories in which nothing has been played yet."""
    checks.memory(
        f"a rollout of episodes={episodes} with trajectories of {periods} periods",
        56.0 * episodes * periods,
    )
    return np.full((episodes, periods, 4), UNPLAYED, float)


def _with_paths(out: Episodes, paths: list[FloatArray]) -> Episodes:
    room = out.paths if len(out.paths) else _room(len(paths), _longest(out))
    for row, path in zip(room, paths, strict=True):
        row[: len(path)] = path
    return out._replace(paths=room)


def _longest(out: Episodes) -> int:
    """The periods of the longest episode, or 1 if none was played."""
    return max(int(out.totals[:, 4].max()), 1)
