"""Many copies of an environment, stepped at once with array operations."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.envs.env import ModelEnv
from prmdp_gym.envs.vector_base import BaseVectorEnv
from prmdp_gym.models.mdp import MDP


class ModelVectorEnv(BaseVectorEnv):
    """`num_envs` copies of a `ModelEnv`; `gym.make_vec` builds one.

    Autoreset is Gymnasium's default: the step after an episode's end ignores its action, and
    returns the first observation with reward 0. Reset takes `reset_mask` to reset only some
    copies, and `state` and `theta`, which hold for one episode of each copy that it resets.

    `max_episode_steps` is at least 1. None, or -1 as in `gym.make`, sets no time limit.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> import prmdp_gym
        >>> envs = prmdp_gym.ModelVectorEnv(3, prmdp_gym.newsvendor(4), theta=0.0)  # no demand
        >>> stocks, info = envs.reset(seed=0)
        >>> envs.step([1, 2, 3])[0]
        array([1, 2, 3])
    """

    def __init__(
        self,
        num_envs: int,
        mdp: MDP,
        theta: ArrayLike | None = None,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        single = ModelEnv(mdp, theta, render_mode)
        super().__init__(num_envs, single, max_episode_steps, bytes_per_copy=200.0 + mdp.n_actions)
        self.mdp = mdp

    def action_masks(self) -> BoolArray:
        """(num_envs, actions): which are allowed in each copy's current state."""
        return self.mdp.allowed[self._current("action_masks")]

    def _first_states(self, count: int) -> IntArray:
        return self.np_random.choice(self.mdp.n_states, count, p=self.mdp.initial)

    def _advance(self, actions: np.ndarray) -> tuple[FloatArray, BoolArray, dict[str, Any]]:
        mdp, states = self.mdp, self.states
        played = mdp.played[states, actions.astype(int)]
        x = self._laws.draw(
            lambda law, copies: law.draw(states[copies], played[copies], self.np_random)
        )

        # An outcome past the end of its row is treated as the last one, plus the tail reward.
        rows = mdp.post_state[states, played]
        position = mdp.row_start[rows] + x
        entries = np.minimum(position, mdp.row_start[rows + 1] - 1).astype(int)
        rewards = mdp.action_reward[states, played] + mdp.outcome_reward[entries]
        rewards += mdp.tail_reward[rows] * (position - entries)

        self.states = mdp.next_state[entries].astype(np.int64)
        terminated = mdp.terminal[self.states]
        if mdp.ends is not None:
            terminated |= mdp.ends[entries]
        return rewards, terminated, mdp.report.info(rows, x)

    def _observations(self) -> IntArray:
        return self.states.copy()

    def _mask_info(self) -> dict[str, Any]:
        return {"action_mask": self.mdp.allowed.view(np.int8).take(self.states, axis=0)}
