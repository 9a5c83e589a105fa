"""Many copies of an environment, stepped at once with array operations."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.envs import rendering
from prmdp_gym.envs.env import ModelEnv, read_options
from prmdp_gym.models.mdp import MDP


class ModelVectorEnv(VectorEnv[IntArray, IntArray, np.ndarray]):
    """`num_envs` copies of a `ModelEnv`; `gym.make_vec` builds one.

    Autoreset is Gymnasium's default: the step after an episode's end ignores its action, and
    returns the first observation with reward 0. Reset takes `state` and `theta` for all copies,
    and `reset_mask` to reset only some.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> import prmdp_gym
        >>> envs = prmdp_gym.ModelVectorEnv(3, prmdp_gym.newsvendor(4), theta=0.0)  # no demand
        >>> stocks, info = envs.reset(seed=0)
        >>> envs.step([1, 2, 3])[0]
        array([1, 2, 3])
    """

    metadata = {**ModelEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int,
        mdp: MDP,
        theta: ArrayLike | None = None,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        single = ModelEnv(mdp, theta, render_mode)
        self.num_envs = checks.integer("num_envs", num_envs, low=1)
        checks.memory(f"num_envs={num_envs}", self.num_envs * (200.0 + mdp.n_actions))
        self.mdp, self.render_mode = mdp, render_mode
        self.law = self.default_law = single.law
        self.max_episode_steps = np.inf if max_episode_steps in (None, -1) else max_episode_steps
        self.single_observation_space = single.observation_space
        self.single_action_space = single.action_space
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self.action_space = batch_space(single.action_space, self.num_envs)
        self.states: IntArray | None = None
        self._steps = np.zeros(self.num_envs, int)
        self._ended = np.zeros(self.num_envs, bool)

    @property
    def theta(self) -> FloatArray | None:
        """The parameter that all copies share."""
        return self.law.theta

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[IntArray, dict[str, Any]]:
        super().reset(seed=seed)
        options = dict(options or {})
        given = options.pop("reset_mask", None)
        chosen = checks.mask("reset_mask", given, (self.num_envs,), default=True)
        if not chosen.all() and "theta" in options:
            raise ValueError("theta is shared by all copies, so it cannot go with a reset_mask")
        state, self.law = read_options(
            options, self.mdp, self.default_law if chosen.all() else self.law
        )
        if self.states is None:
            self.states = self._first_states(self.num_envs)
        self.states[chosen] = self._first_states(chosen.sum()) if state is None else state
        self._steps[chosen], self._ended[chosen] = 0, False
        return self.states.copy(), self._info(self.states, {}, chosen)

    def step(
        self, actions: IntArray
    ) -> tuple[IntArray, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        mdp, states, restart = self.mdp, self.states, self._ended
        if states is None:
            raise gym.error.ResetNeeded("call reset before step")
        asked = checks.shaped(
            "actions", checks.counts("actions", actions, mdp.n_actions - 1), states.shape
        )
        played = mdp.played[states, asked.astype(int)]
        x = self.law.draw(states, played, self.np_random)

        rows = mdp.post_state[states, played]
        position, last = mdp.row_start[rows] + x, mdp.row_start[rows + 1] - 1
        entries = np.minimum(position, last).astype(int)
        rewards = mdp.action_reward[states, played] + mdp.outcome_reward[entries]
        rewards += mdp.tail_reward[rows] * (position - entries)
        reached = mdp.next_state[entries].astype(np.int64)
        terminated = mdp.terminal[reached] | (False if mdp.ends is None else mdp.ends[entries])
        self._steps += 1
        if restart.any():
            reached[restart] = self._first_states(restart.sum())
            rewards[restart] = x[restart] = self._steps[restart] = terminated[restart] = 0
        truncated = self._steps >= self.max_episode_steps
        self.states, self._ended = reached, terminated | truncated

        drawn = mdp.report.info(rows, x)
        info = self._info(reached, drawn, np.ones(self.num_envs, bool))
        info.update({f"_{name}": ~restart for name in drawn})
        return reached.copy(), rewards, terminated, truncated, info

    def action_masks(self) -> BoolArray:
        """(num_envs, actions): which are allowed in each copy's current state."""
        if self.states is None:
            raise gym.error.ResetNeeded("call reset before action_masks")
        return self.mdp.allowed[self.states]

    def render(self) -> Any:
        if self.render_mode is None or self.states is None:
            return None
        draw = rendering.text if self.render_mode == "ansi" else rendering.picture
        return tuple(draw(self.mdp, state, None) for state in self.states)

    def _first_states(self, count: Any) -> IntArray:
        return self.np_random.choice(self.mdp.n_states, int(count), p=self.mdp.initial)

    def _info(self, states: IntArray, drawn: dict[str, Any], valid: BoolArray) -> dict[str, Any]:
        masks = self.mdp.allowed.view(np.int8).take(states, axis=0)
        return {**drawn, "action_mask": masks, "_action_mask": valid.copy()}
