"""Rollouts through real calls of env.step."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import gymnasium as gym
import numpy as np

from planners.agents import layers
from planners.agents.asking import Player
from planners.agents.layers import Env, Tap, first
from planners.evaluation.schedules import Schedule, resting_states
from planners.kernels.rollouts import Episodes
from planners.sets.protocol import AmbiguitySet
from planners.solver.criteria.protocol import in_period
from prmdp_gym import ModelEnv, WorstCaseParameter
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.envs.wrappers import model_env
from prmdp_gym.models.reports import Report

Actor = Callable[[Any, Any, int, np.random.Generator], Any]  # observation, state, period, draws

_SHORT_LIMIT = 1000  # periods; once one episode has not ended, the rest are not waited for


def play(
    env: Env,
    policy: Any,
    source: Any,
    start: int | None,
    schedule: Schedule,
    out: Episodes,
    paths: list[FloatArray] | None,
    model_rewards: bool = False,
) -> int:
    """Fill `out`. `source` is a law for each period, a set, or None to leave the env alone.

    Each episode's steps are added to `paths`, if given. With `model_rewards`, rewards are those
    from under the wrappers. Returns how many episodes were still going after the last period.
    """
    inner, stack = layers.model_env(env), layers.wrappers(env)
    hostile = any(isinstance(layer, WorstCaseParameter) for layer in stack)
    if source is not None and hostile and not model_rewards:
        raise ValueError("under must be None, since env already plays a worst case")
    tabular = isinstance(policy, np.ndarray)
    # Our environments need no time limit, unless the policy observes the time.
    timed = not tabular and any(isinstance(w, gym.wrappers.TimeAwareObservation) for w in stack)
    unlimited = inner is not None and not timed
    endless = unlimited and "Autoreset" not in layers.kinds(env)
    recorded, marks = paths is not None, schedule.marks
    discount, horizon = schedule.discount, schedule.periods
    resting = _resting(env, policy, source) if inner and schedule.open_ended else None
    report = inner.mdp.report if inner else Report()
    cut = altered = unfinished = 0
    with ExitStack() as undo:
        layers.bypass(undo, env, {"Monitor", "TimeLimit"} if unlimited else {"Monitor"})
        tap, act = Tap(undo, env), _actor(policy, env)
        if inner:
            undo.callback(setattr, inner, "law", inner.law)
        for episode, key in enumerate(out.key.tolist()):
            rng = np.random.default_rng([key, 2])
            options: dict[str, Any] = {} if start is None else {"state": start}
            laws = source
            if inner and isinstance(source, AmbiguitySet):
                laws = [source.draw(inner.mdp, rng)]
            if laws:
                options["theta"] = laws[0]
            observation, _ = env.reset(seed=key, options=options or None)
            total = outcomes = overshoots = overshooting = 0.0
            steps, passed = [], 0
            if inner and inner.mdp.terminal[tap.state]:
                out.state[episode] = tap.state
                if paths is not None:
                    paths.append(np.empty((0, 4)))
                continue
            for period in range(_SHORT_LIMIT if schedule.open_ended and unfinished else horizon):
                while passed < len(marks) and marks[passed] == period:
                    out.marked[episode, passed] = total, outcomes, overshoots, overshooting, period
                    passed += 1
                at_rest = resting is not None and resting[tap.state]
                state = _state(env, tap, observation) if tabular or recorded else -1
                if inner and laws:
                    inner.law = in_period(laws, period)
                action = act(observation, state, period, rng)
                tap.actions.clear()
                observation, reward, terminated, truncated, info = env.step(action)
                if model_rewards and len(tap.actions) != 1:
                    raise ValueError(
                        "the agent's wrappers repeat or hold back its actions; "
                        "pass rollout the env that it was trained on"
                    )
                reward = tap.reward if model_rewards else float(reward)
                total += discount**period * reward
                x, overshoot = report.read(info)
                outcomes += x
                overshoots += overshoot
                overshooting += overshoot > 0
                if tabular and inner:
                    altered += _received(tap) != action - first(env.action_space)
                if recorded:
                    steps.append((state, _played(env, tap, state, action), x, reward))
                if terminated or (truncated and not endless):
                    cut += not terminated and period + 1 < horizon
                    break
                if at_rest and reward == 0:  # a wrapper may pay where the model does not
                    break
            else:
                unfinished += 1
            out.totals[episode] = total, outcomes, overshoots, overshooting, period + 1
            out.marked[episode, passed:] = out.totals[episode]
            if paths is not None:
                paths.append(np.array(steps, float))
            earns = inner is not None and _earns_terminal_value(inner, period + 1 == horizon)
            out.state[episode] = tap.state if earns else -1
    if cut:
        goal = "their end" if schedule.open_ended else f"{horizon} periods"
        remedy = "shorten warm_up= and horizon=" if schedule.warm_up else "pass that horizon="
        warnings.warn(
            f"the environment's time limit cut {cut} of {len(out.key)} episodes short of {goal}, "
            f"which biases the mean; raise the limit, or {remedy}",
            RuntimeWarning,
            stacklevel=3,
        )
    if altered:
        warnings.warn(
            f"env's wrappers altered {altered} of the policy's actions; a Plan or a policy_table "
            "holds the model's own actions, so pass env.unwrapped to play them as they are",
            RuntimeWarning,
            stacklevel=3,
        )
    return unfinished


def _resting(env: Env, policy: Any, source: Any) -> BoolArray:
    """(states,): where the model pays no further reward, from what is known of policy and law."""
    inner, laws = model_env(env), [] if isinstance(source, AmbiguitySet) else source
    if laws is None and layers.kinds(env) <= layers.TRANSPARENT - layers.PARAMETERS:
        laws = [inner.default_law]
    elif laws is None:
        worst = [layer for layer in layers.wrappers(env) if isinstance(layer, WorstCaseParameter)]
        laws = worst[0]._laws if len(worst) == 1 else []
    as_it_is = isinstance(policy, np.ndarray) and layers.kinds(env) <= layers.TRANSPARENT
    table = policy[0] if as_it_is else None
    return resting_states(inner.mdp, table, laws[0] if len(laws) == 1 else None)


def _earns_terminal_value(inner: ModelEnv, at_horizon: bool) -> bool:
    """Whether an episode that stops here does: not after a transition that itself ends it."""
    return not inner._ended_in_transit and (at_horizon or bool(inner.mdp.terminal[inner.state]))


def _state(env: Env, tap: Tap, observation: Any) -> int:
    """The state, numbered from 0. A foreign environment's is its observation, if that is one."""
    if not layers.model_env(env) and isinstance(env.observation_space, gym.spaces.Discrete):
        return int(observation) - first(env.observation_space)
    if isinstance(tap.inner.observation_space, gym.spaces.Discrete):
        return tap.state
    raise ValueError(f"trajectories need Discrete states, got {env.observation_space}")


def _received(tap: Tap) -> int:
    """The first action that reached the environment in this step, numbered from 0, or -1."""
    if not tap.actions:
        return -1
    return int(np.asarray(tap.actions[0]).item()) - first(tap.inner.action_space)


def _played(env: Env, tap: Tap, state: int, action: Any) -> Any:
    """The action to record, numbered from 0."""
    if inner := layers.model_env(env):
        return inner.mdp.played[state, _received(tap)] if tap.actions else -1
    if isinstance(env.action_space, gym.spaces.Discrete):
        return action - first(env.action_space)
    return _received(tap)


def _actor(policy: Any, env: Env) -> Actor:
    if isinstance(policy, np.ndarray):
        below, space = policy.cumsum(axis=2), env.action_space
        if not isinstance(space, gym.spaces.Discrete) or policy[..., space.n :].any():
            raise ValueError(
                f"policy holds the model's actions, which do not fit env's {space}; "
                "pass env.unwrapped, or the env without its action wrapper"
            )

        def from_table(observation: Any, state: Any, period: int, rng: np.random.Generator) -> int:
            row = in_period(below, period)[state]
            return first(space) + int(row.searchsorted(rng.random() * row[-1], side="right"))

        return from_table
    if not hasattr(policy, "predict"):
        return lambda observation, *_: policy(observation)
    player = Player(policy, env)
    return lambda observation, state, period, rng: player.act(observation, period)
