"""Rollouts through real calls of env.step."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from planners.evaluation.exact import at
from planners.kernels.rollouts import Episodes
from planners.sets import AmbiguitySet
from prmdp_gym import ModelEnv, WorstCaseParameter
from prmdp_gym.mdp import MDP

Actor = Callable[[Any, Any, int, np.random.Generator], Any]  # observation, state, period, draws


def wrappers(env: gym.Env[Any, Any]) -> Iterator[gym.Env[Any, Any]]:
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def outline(env: gym.Env[Any, Any]) -> MDP:
    """A model with only the numbers of states and actions of a foreign environment."""
    states, actions = env.observation_space, env.action_space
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


def play(
    env: gym.Env[Any, Any],
    policy: Any,
    source: Any,
    start: int | None,
    discount: float,
    horizon: int,
    out: Episodes,
) -> None:
    """Fill `out`. `source` is a law for each period, a set, or None to leave the env alone."""
    inner = env.unwrapped if isinstance(env.unwrapped, ModelEnv) else None
    if source is not None and any(isinstance(w, WorstCaseParameter) for w in wrappers(env)):
        raise ValueError("under must be None, since env already plays a worst case")
    # Our environments can be stepped past a time limit, unless a wrapper then resets them.
    endless = inner is not None and not any(
        isinstance(w, gym.wrappers.Autoreset) for w in wrappers(env)
    )
    act, cut, before = _actor(policy), 0, inner.law if inner else None
    for episode, key in enumerate(out.key.tolist()):
        rng = np.random.default_rng([key, 2])
        options: dict[str, Any] = {} if start is None else {"state": start}
        laws = (
            [source.draw(inner.mdp, rng)] if inner and isinstance(source, AmbiguitySet) else source
        )
        if laws:
            options["theta"] = laws[0]
        observation, _ = env.reset(seed=key, options=options or None)
        total = demand = lost = stockouts = 0.0
        for period in range(horizon):
            state = inner.state if inner else observation
            if inner and laws:
                inner.law = at(laws, period)
            action = act(observation, state, period, rng)
            observation, reward, terminated, truncated, info = env.step(action)
            total += discount**period * float(reward)
            x, short = info.get("demand", info.get("outcome", np.nan)), info.get("lost_sales", 0)
            demand, lost, stockouts = demand + x, lost + short, stockouts + (short > 0)
            if len(out.paths):
                played = inner.mdp.played[state, action] if inner else action
                out.paths[episode, period] = state, played, x, float(reward)
            if terminated or (truncated and not endless):
                cut += not terminated and period + 1 < horizon
                break
        out.totals[episode] = total, demand, lost, stockouts, period + 1
        out.state[episode] = -1 if terminated or not inner else inner.state or 0
    if inner and before:
        inner.law = before
    if cut:
        warnings.warn(
            f"the environment's time limit cut {cut} of {len(out.key)} episodes short of {horizon} "
            "periods, which biases the mean; raise the limit, or pass that horizon=",
            RuntimeWarning,
            stacklevel=3,
        )


def _actor(policy: Any) -> Actor:
    if isinstance(policy, np.ndarray):
        below = policy.cumsum(axis=2)

        def from_table(observation: Any, state: Any, period: int, rng: np.random.Generator) -> int:
            row = at(below, period)[state]
            return int(row.searchsorted(rng.random() * row[-1], side="right"))

        return from_table
    if not hasattr(policy, "predict"):
        return lambda observation, *_: policy(observation)
    seen: dict[bytes, Any] = {}

    def from_agent(observation: Any, *_: Any) -> Any:
        if (key := np.asarray(observation).tobytes()) not in seen:
            seen[key] = policy.predict(observation, deterministic=True)[0][()]
        return seen[key]

    return from_agent
