"""Rollouts through real calls of env.step."""

import math
from contextlib import ExitStack
from typing import Any

import gymnasium as gym
import numpy as np

from planners.agents import asking, layers, sb3
from planners.agents.kinds import PolicyKind, kind_of
from planners.agents.layers import Env, Tap, first
from planners.core.schedule import Schedule
from planners.evaluation.rollout import results
from planners.evaluation.rollout.setup import PlayMode
from planners.evaluation.warning import warn
from planners.kernels.rollouts import Episodes
from planners.solver.criterion import in_period
from prmdp_gym import InventoryEnv
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.reports import Report

_SHORT_LIMIT = 1000  # periods; the limit for later episodes, once one has failed to end
_ROUNDING = 1e-6  # a wrapper that only casts rewards to single precision does not alter them


class Driver:
    """Reads and sets the environment under the wrappers. This base class knows only its spaces.

    Attributes:
        ours: Whether the environment is from prmdp_gym, and so can run past its time limit.
        report: How to read a step's `info`.
    """

    ours = False
    report = Report()

    def __init__(self, undo: ExitStack, env: Env) -> None:
        self.env, self.tap = env, Tap(undo, env)

    def begin(self, rng: np.random.Generator) -> dict[str, Any]:
        """Move on to the next episode. Returns the options of its reset."""
        return {}

    def prepare(self, period: int) -> None:
        """Set whatever the next step needs."""

    def is_terminal(self) -> bool:
        """Whether no step may be taken."""
        return False

    def is_finished(self) -> bool:
        """Whether it is known that no further reward can come."""
        return False

    def state(self, observation: Any) -> Any:
        """The state, numbered from 0. Here it is the observation, if that is a number."""
        if isinstance(self.env.observation_space, gym.spaces.Discrete):
            return int(observation) - first(self.env.observation_space)
        if isinstance(self.tap.inner.observation_space, gym.spaces.Discrete):
            return self.tap.state
        raise ValueError(f"trajectories need Discrete states, got {self.env.observation_space}")

    def received(self) -> int:
        """The first action that reached the environment in this step, numbered from 0, or -1."""
        if not self.tap.actions:
            return -1
        return int(np.asarray(self.tap.actions[0]).item()) - first(self.tap.inner.action_space)

    def played(self, state: Any, action: Any) -> Any:
        """The action to record, numbered from 0."""
        if isinstance(self.env.action_space, gym.spaces.Discrete):
            return action - first(self.env.action_space)
        return self.received()

    def last_state(self, at_horizon: bool) -> int:
        """The state whose terminal value is earned if the episode stops now, or -1 if none is."""
        return -1


def play(
    driver: Driver, mode: PlayMode, schedule: Schedule, out: Episodes, trajectories: bool
) -> tuple[Episodes, int]:
    """Fill `out`. Returns it, and how many episodes were still running after the last period."""
    run = _Run(driver, mode, schedule, out, trajectories)
    with ExitStack() as undo:
        skipped = layers.TRAINING_AIDS | ({"TimeLimit"} if run.unlimited else set())
        layers.bypass(undo, driver.env, skipped)
        for episode in range(len(out.key)):
            run.play(episode)
    run.warn_of_bias()
    if run.paths is not None:
        if not len(out.paths):  # open-ended episodes, whose length is known only now
            out = results.with_room(
                out, results.longest(out), counts=math.prod(driver.report.shape)
            )
        for row, path in zip(out.paths, run.paths, strict=True):
            row[: len(path)] = path.reshape(-1, row.shape[1])
    return out, run.unfinished


class _Run:
    """Plays episodes, and counts the events that bias their mean, such as truncations."""

    def __init__(
        self, driver: Driver, mode: PlayMode, schedule: Schedule, out: Episodes, trajectories: bool
    ) -> None:
        self.driver, self.schedule, self.out = driver, schedule, out
        self.act, self.sees_state = _as_function(mode, driver)
        self.paths: list[FloatArray] | None = [] if trajectories else None
        self.model_rewards = mode.uses_training_env  # its wrappers may scale the rewards
        # Our environments need no time limit, unless the policy observes the time.
        wrappers = layers.wrappers(driver.env)
        timed = any(isinstance(layer, gym.wrappers.TimeAwareObservation) for layer in wrappers)
        self.unlimited = driver.ours and (self.sees_state or not timed)
        self.endless = self.unlimited and "Autoreset" not in layers.kinds(driver.env)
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
        """Take one step.

        Returns the next observation, the reward, the outcome, the outcome's excess over the
        report's threshold (such as lost sales), and whether the episode has ended.
        """
        driver, sees_state, recorded = self.driver, self.sees_state, self.paths is not None
        finished = driver.is_finished()
        state: Any = driver.state(observation) if sees_state or recorded else None
        driver.prepare(period)
        action = self.act(state if sees_state else observation, period, rng)
        driver.tap.clear()
        observation, paid, terminated, truncated, info = driver.env.step(action)

        reward = self._model_reward() if self.model_rewards else float(paid)
        self.altered_rewards += not math.isclose(reward, driver.tap.reward, rel_tol=_ROUNDING)
        x, overshoot = driver.report.read(info)
        if sees_state and driver.ours:
            self.altered += driver.received() != action - first(driver.env.action_space)
        if recorded:
            steps.append(np.hstack([state, driver.played(state, action), x, reward]))
        x = x.sum() if driver.report.shape else x
        cut = truncated and not terminated and not self.endless
        self.cut += cut and period + 1 < self.schedule.periods
        finished = finished and reward == 0  # a wrapper may pay where the model does not
        return observation, reward, x, overshoot, bool(terminated or cut or finished)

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


def _as_function(mode: PlayMode, driver: Driver) -> tuple[asking.Act, bool]:
    """Return the policy as a function, and whether its input is the state, not the observation."""
    policy, kind = mode.policy, kind_of(mode.policy)
    if mode.tables is not None:
        return _table_function(mode.tables, driver.env.action_space), True
    if kind is PolicyKind.RULE and isinstance(driver.env.unwrapped, InventoryEnv):
        return lambda state, *_: int(policy.predict(state)[0]), True
    space = driver.env.action_space
    if kind is PolicyKind.FUNCTION:
        return lambda seen, _, rng: asking.action_of(policy(seen), space, rng), False
    adapted = sb3.as_function(policy, driver.env, mode.deterministic)
    return lambda seen, period, rng: asking.action_of(adapted(seen, period), space, rng), False


def _table_function(tables: FloatArray, space: Any) -> asking.Act:
    if not isinstance(space, gym.spaces.Discrete) or tables[..., space.n :].any():
        raise ValueError(
            f"policy holds the model's actions, which do not fit env's {space}; "
            "pass env.unwrapped, or the env without its action wrapper"
        )
    below = tables.cumsum(axis=2)

    def act(state: int, period: int, rng: np.random.Generator) -> int:
        row = in_period(below, period)[state]
        return first(space) + int(row.searchsorted(rng.random() * row[-1], side="right"))

    return act
