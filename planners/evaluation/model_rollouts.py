"""Rollouts of a model with tables, or of a foreign environment."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np

from planners.agents import layers
from planners.agents.policies import periods_of
from planners.agents.stacks import Stack
from planners.core.context import SolverContext, check_threads
from planners.evaluation import compiled, drivers, play_mode, records, stepped
from planners.evaluation.exact import as_laws, criterion_of
from planners.evaluation.play_mode import PlayMode
from planners.evaluation.records import PERIODS, RETURN
from planners.evaluation.runs import Request, Rollouts
from planners.evaluation.schedules import Schedule, schedule_for, warn, warn_of_unfinished
from planners.kernels.rollouts import Episodes
from planners.sets.protocol import AmbiguitySet
from planners.solver.criteria.protocol import Criterion
from planners.solver.undiscounted.endless import check_episodes_can_end
from prmdp_gym import ModelEnv, checks
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.reports import Report


def environment_of(mdp: MDP, under: Any) -> ModelEnv:
    """A model's environment, with its parameter from `under`, since the model may have none."""
    if isinstance(under, AmbiguitySet):
        return ModelEnv(mdp, under.draw(mdp, 0))
    laws, _ = as_laws(mdp, under)
    return ModelEnv(mdp, laws[0])


def rollout(given: Stack, policy: Any, request: Request, borrowed: bool) -> Rollouts:
    """Simulate a policy, compiled where possible. A `borrowed` environment is left as it was."""
    inner = layers.model_env(given.env)
    mdp = inner.mdp if inner else None
    request = _checked(request, mdp, given)
    plain = play_mode.is_plain(given)
    how = play_mode.choose(policy, given, request.deterministic)
    source, length = request.under, None
    if inner and not isinstance(source, AmbiguitySet) and (plain or source is not None):
        source, length = as_laws(inner.mdp, inner.law if source is None else source)
    criterion, schedule = _terms(mdp, policy, request, how.horizon, length)
    if mdp and plain and schedule.open_ended:
        start = request.start
        starts = mdp.initial > 0 if start is None else np.arange(mdp.n_states) == start
        check_episodes_can_end(mdp, starts)

    if mdp and plain and how.tables is not None:
        out, unfinished = _compiled(mdp, how, source, request, schedule)
    else:
        with ExitStack() as undo:
            env = how.open(undo, given, borrowed)
            out, unfinished = _stepped(undo, env, policy, how, source, request, schedule)
    if schedule.open_ended:
        warn_of_unfinished(unfinished, request.episodes)
    if drift := schedule.drift(out.totals, out.marked):
        warn(drift)

    if criterion.terminal_values is not None:
        final = np.append(criterion.terminal_values, 0)  # the state -1 earns nothing
        out.totals[:, RETURN] += schedule.discount ** out.totals[:, PERIODS] * final[out.state]
    return records.result(out, schedule, mdp.report if mdp else Report(), criterion.average)


def _checked(request: Request, mdp: MDP | None, given: Stack) -> Request:
    if mdp is None:
        if any(
            each is not None for each in (request.under, request.start, request.terminal_values)
        ):
            raise ValueError(
                f"under, start and terminal_values need an env of prmdp_gym, got {given.env}"
            )
    elif request.start is not None:
        return request._replace(start=checks.integer("start", request.start, high=mdp.n_states - 1))
    return request


def _terms(
    mdp: MDP | None, policy: Any, request: Request, *own_horizons: int | None
) -> tuple[Criterion, Schedule]:
    """The criterion and schedule. `own_horizons` are those of the policy and the worst case."""
    horizon = periods_of(request.horizon, *own_horizons)
    # An average has no last period: its horizon is only how many periods to count.
    last = periods_of(None, *own_horizons) if request.average else horizon
    criterion = criterion_of(
        mdp, policy, request.discount, last, request.terminal_values, request.average
    )
    return criterion, schedule_for(criterion, horizon, request.warm_up)


def _blank(request: Request, schedule: Schedule) -> Episodes:
    """Arrays for the results. Open-ended trajectories get theirs once their length is known."""
    out = records.blank(request.episodes, schedule, request.seeds)
    if request.trajectories and not schedule.open_ended:
        return records.with_room(out, schedule.periods)
    return out


def _compiled(
    mdp: MDP, how: PlayMode, source: Any, request: Request, schedule: Schedule
) -> tuple[Episodes, int]:
    """The episodes, and how many of them were still going after the last period."""
    assert how.tables is not None
    threads = check_threads(request.threads)
    context = SolverContext(mdp, schedule.discount, threads, least_tolerance=0.0)
    known = context, how.tables, source, request.start
    out = _blank(request, schedule)
    unfinished = compiled.play(*known, schedule, request.seeds, out)
    if request.trajectories and schedule.open_ended:  # again, now that their length is known
        schedule = schedule._replace(periods=records.longest(out))
        out = records.with_room(_blank(request, schedule), schedule.periods)
        compiled.play(*known, schedule, request.seeds, out)
    return out, unfinished


def _stepped(
    undo: ExitStack,
    env: layers.Env,
    policy: Any,
    how: PlayMode,
    source: Any,
    request: Request,
    schedule: Schedule,
) -> tuple[Episodes, int]:
    """The episodes, played by `env.step`, and how many were still going after the last period."""
    if source is not None and not how.stands_in:
        drivers.check_can_take_parameter(env)
    if inner := layers.model_env(env):
        driver: Any = drivers.ModelDriver(undo, env, inner, source, request.start)
        if schedule.open_ended:
            driver.find_resting_states(how.tables)
    else:
        driver = drivers.Driver(undo, env)
    actor = stepped.actor_for(
        policy if how.tables is None else how.tables, env, request.deterministic
    )
    out = _blank(request, schedule)
    paths: list[Any] | None = [] if request.trajectories else None
    unfinished = stepped.play(driver, actor, schedule, out, paths, how.stands_in)
    return records.with_paths(out, paths) if paths else out, unfinished
