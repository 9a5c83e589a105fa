"""Rollouts through real calls of env.step."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from planners.agents import layers
from planners.agents.asking import Player, RandomisingPlayer
from planners.agents.layers import Env, first
from planners.evaluation.drivers import Driver
from planners.evaluation.schedules import Schedule, warn
from planners.kernels.rollouts import Episodes
from planners.solver.criteria.protocol import in_period
from prmdp_gym.arrays import FloatArray

_SHORT_LIMIT = 1000  # periods; once one episode has not ended, the rest are not waited for
_ROUNDING = 1e-6  # a wrapper that only casts rewards to single precision does not alter them


class Actor(NamedTuple):
    """A policy, as a function of what it sees, the period, and the episode's random numbers."""

    act: Callable[[Any, int, np.random.Generator], Any]
    sees_state: bool = False  # and gives the model's own action, whatever the wrappers are


def actor_for(policy: Any, env: Env, deterministic: bool = True) -> Actor:
    """The Actor for tables (periods, states, actions), an agent or a function of observations."""
    if isinstance(policy, np.ndarray):
        return _table_actor(policy, env.action_space)
    if not hasattr(policy, "predict"):
        return Actor(lambda observation, period, rng: policy(observation))
    if not deterministic:
        return Actor(RandomisingPlayer(policy, env).act)
    player = Player(policy, env)
    return Actor(lambda observation, period, rng: player.act(observation, period))


def play(
    driver: Driver,
    actor: Actor,
    schedule: Schedule,
    out: Episodes,
    paths: list[FloatArray] | None,
    model_rewards: bool = False,
) -> int:
    """Fill `out`. Returns how many episodes were still going after the last period.

    Each episode's steps are added to `paths`, if given. With `model_rewards`, rewards are those
    from under the wrappers.
    """
    env = driver.env
    # Our environments need no time limit, unless the policy observes the time.
    timed = any(isinstance(w, gym.wrappers.TimeAwareObservation) for w in layers.wrappers(env))
    unlimited = driver.ours and (actor.sees_state or not timed)
    endless = unlimited and "Autoreset" not in layers.kinds(env)
    run = _Run(driver, actor, schedule, out, paths, model_rewards, endless)
    with ExitStack() as undo:
        layers.bypass(undo, env, layers.TRAINING_AIDS | ({"TimeLimit"} if unlimited else set()))
        for episode in range(len(out.key)):
            run.play(episode)
    run.warn_of_bias()
    return run.unfinished


class _Run:
    """Plays episodes, and counts whatever biases their mean."""

    def __init__(
        self,
        driver: Driver,
        actor: Actor,
        schedule: Schedule,
        out: Episodes,
        paths: list[FloatArray] | None,
        model_rewards: bool,
        endless: bool,
    ) -> None:
        self.driver, self.actor, self.schedule = driver, actor, schedule
        self.out, self.paths = out, paths
        self.model_rewards, self.endless = model_rewards, endless
        self.cut = self.altered = self.altered_rewards = self.unfinished = 0

    def play(self, episode: int) -> None:
        """Fill one episode's row of `out`."""
        driver, schedule, out = self.driver, self.schedule, self.out
        key = int(out.key[episode])
        rng = np.random.default_rng([key, 2])
        observation, _ = driver.env.reset(seed=key, options=driver.begin(rng) or None)
        limit = _SHORT_LIMIT if schedule.open_ended and self.unfinished else schedule.periods
        marks, steps = schedule.marks, list[FloatArray]()
        total = outcomes = overshoots = overshooting = 0.0
        period = passed = 0
        over = driver.is_terminal()
        while not over and period < limit:
            while passed < len(marks) and marks[passed] == period:
                out.marked[episode, passed] = total, outcomes, overshoots, overshooting, period
                passed += 1
            observation, reward, x, overshoot, over = self._step(observation, period, rng, steps)
            total += schedule.discount**period * reward
            outcomes += x
            overshoots += overshoot
            overshooting += overshoot > 0
            period += 1
        self.unfinished += not over
        out.totals[episode] = total, outcomes, overshoots, overshooting, period
        out.marked[episode, passed:] = out.totals[episode]
        out.state[episode] = driver.last_state(at_horizon=period == schedule.periods)
        if self.paths is not None:
            self.paths.append(np.array(steps, float))

    def _step(
        self, observation: Any, period: int, rng: np.random.Generator, steps: list[FloatArray]
    ) -> tuple[Any, float, float, float, bool]:
        """The next observation, the reward, the outcome, its overshoot, and whether it is over."""
        driver, sees_state, recorded = self.driver, self.actor.sees_state, self.paths is not None
        at_rest = driver.is_at_rest()
        state: Any = driver.state(observation) if sees_state or recorded else None
        driver.prepare(period)
        action = self.actor.act(state if sees_state else observation, period, rng)
        driver.tap.clear()
        observation, paid, terminated, truncated, info = driver.env.step(action)

        reward = self._model_reward() if self.model_rewards else float(paid)
        self.altered_rewards += not math.isclose(reward, driver.tap.reward, rel_tol=_ROUNDING)
        x, overshoot = driver.report.read(info)
        if sees_state and driver.ours:
            self.altered += driver.received() != action - first(driver.env.action_space)
        if recorded:
            steps.append(np.append(state, [driver.played(state, action), x, reward]))
        cut = truncated and not terminated and not self.endless
        self.cut += cut and period + 1 < self.schedule.periods
        at_rest = at_rest and reward == 0  # a wrapper may pay where the model does not
        return observation, reward, x, overshoot, bool(terminated or cut or at_rest)

    def _model_reward(self) -> float:
        if len(self.driver.tap.actions) != 1:
            raise ValueError(
                "the agent's wrappers repeat or hold back its actions; "
                "pass rollout the env that it was trained on"
            )
        return self.driver.tap.reward

    def warn_of_bias(self) -> None:
        schedule = self.schedule
        if self.cut:
            goal = "their end" if schedule.open_ended else f"{schedule.periods} periods"
            remedy = "shorten warm_up= and horizon=" if schedule.warm_up else "pass that horizon="
            warn(
                f"the environment's time limit cut {self.cut} of {len(self.out.key)} episodes "
                f"short of {goal}, which biases the mean; raise the limit, or {remedy}"
            )
        if self.altered:
            warn(
                f"env's wrappers altered {self.altered} of the policy's actions; a Plan, a Rule or "
                "a policy_table holds the model's own actions, so pass env.unwrapped to play them "
                "as they are"
            )
        if self.altered_rewards:
            warn(
                f"env's wrappers altered {self.altered_rewards} rewards, so these returns are not "
                "those that evaluate and compare report; for the model's own rewards, pass the "
                "model, or the env without its reward wrapper"
            )


def _table_actor(tables: FloatArray, space: Any) -> Actor:
    if not isinstance(space, gym.spaces.Discrete) or tables[..., space.n :].any():
        raise ValueError(
            f"policy holds the model's actions, which do not fit env's {space}; "
            "pass env.unwrapped, or the env without its action wrapper"
        )
    below = tables.cumsum(axis=2)

    def act(state: int, period: int, rng: np.random.Generator) -> int:
        row = in_period(below, period)[state]
        return first(space) + int(row.searchsorted(rng.random() * row[-1], side="right"))

    return Actor(act, sees_state=True)
