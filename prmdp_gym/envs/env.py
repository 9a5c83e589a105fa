"""Any model as a Gymnasium environment."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.envs import rendering
from prmdp_gym.envs.base import BaseEnv
from prmdp_gym.envs.toy_text_view import ToyTextView, Transition
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP


class ModelEnv(BaseEnv):
    """A `ParametricMDP` or a `TabularMDP` as an environment.

    Observations and actions are `Discrete`: they are the indices of the model's states and actions,
    from 0. The rewards are the model's.

    A forbidden action is replaced by the nearest allowed action below it, or by the first allowed
    action if there is none below. The model's tables make the same replacement.
    `info["action_mask"]` marks the allowed actions as int8, and `action_masks()` marks them as
    booleans.

    `info` also holds the sampled outcome, under the key `outcome`. A newsvendor reports `demand`,
    `sales` and `lost_sales` instead, and a model with several events reports each event's count
    under its name. A reset returns the same keys, with the value 0.

    An episode terminates on reaching a terminal state, or on a transition that `mdp.ends` marks.
    `gym.make` adds truncation after 100 steps.

    `reset` takes the options `state` and `theta`, which hold for one episode.

    Args:
        mdp: The model.
        theta: The true parameter. By default it is the model's own.
        render_mode: "ansi", "rgb_array" or None.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        >>> import prmdp_gym
        >>> env = prmdp_gym.ModelEnv(prmdp_gym.newsvendor(4), theta=1.0)  # demand is always 4
        >>> stock, info = env.reset(seed=0)
        >>> env.step(3)[4]["lost_sales"]
        1
    """

    law: Law
    state: int | None

    def __init__(self, mdp: MDP, theta: Any = None, render_mode: str | None = None) -> None:
        if not isinstance(mdp, MDP):
            raise ValueError(f"mdp must be a ParametricMDP or a TabularMDP, got {mdp!r}")
        self.mdp = mdp
        super().__init__(theta, render_mode, mdp.n_actions)
        self.observation_space = gym.spaces.Discrete(mdp.n_states)
        self._masks = mdp.allowed.view(np.int8)
        self._previous_state = 0
        self._table: ToyTextView | None = None

    @property
    def P(self) -> Mapping[int, dict[int, list[Transition]]]:  # noqa: N802
        """`P[state][action]` lists (probability, next state, reward, terminated), as in toy_text.

        If the outcome has an infinite tail, the tail is one entry with its mean reward. `step`
        draws from the whole tail.
        """
        if self._table is None or self._table.law is not self.law:
            self._table = ToyTextView(self.law)
        return self._table

    @property
    def initial_state_distrib(self) -> FloatArray:
        """The distribution of the first state, as in toy_text."""
        return self.mdp.initial

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        state = self._begin_episode(options)
        if state is None:
            state = int(self.np_random.choice(self.mdp.n_states, p=self.mdp.initial))
        self.state = state
        return state, self._blank_info() | {"action_mask": self._masks[state].copy()}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        mdp, state = self.mdp, self._current("step")
        action = mdp.played.item(state, self._check_action(action))
        x = self.law.draw(state, action, self.np_random)
        x = x if isinstance(x, int | float | tuple) else x.item()

        reached, reward, terminated = mdp.outcome(state, action, x)
        self._previous_state, self.state = state, reached
        info = mdp.report.info(mdp.post_state.item(state, action), x)
        info["action_mask"] = self._masks[reached].copy()
        self._last = (action, x, reward)
        return reached, reward, terminated, False, info

    def action_masks(self) -> BoolArray:
        """(actions,): the mask of allowed actions in the current state, for MaskablePPO."""
        return self.mdp.allowed[self._current("action_masks")].copy()

    def _as_law(self, theta: ArrayLike | Law | None) -> Law:
        return theta.on(self.mdp) if isinstance(theta, Law) else self.mdp.law(theta)

    def _parameter_of(self, law: Law) -> FloatArray | None:
        return law.theta

    def _blank_info(self) -> dict[str, Any]:
        return self.mdp.report.blank()

    def _as_state(self, state: Any) -> int:
        return checks.integer("state", state, high=self.mdp.n_states - 1)

    def _frame(self, state: int, last: rendering.Period | None) -> Any:
        draw = rendering.text if self.render_mode == "ansi" else rendering.picture
        return draw(self.mdp, state, last)
