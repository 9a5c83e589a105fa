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
from prmdp_gym.envs.toy_text_view import ToyTextView, Transition
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP


class ModelEnv(gym.Env[Any, Any]):
    """A `ParametricMDP` or a `TabularMDP` as an environment.

    Spaces: observations and actions are `Discrete`, the numbers of the states and actions.
    A forbidden action is clipped; `action_masks()` and `info["action_mask"]` mark those allowed.

    Rewards: the model's. `info` also holds the outcome drawn, as the model reports it:
    `outcome`, or for a newsvendor `demand`, `sales` and `lost_sales`.

    Episode end: on reaching a terminal state. `gym.make` adds truncation after 100 steps.

    Reset options, which hold for one episode: `state` and `theta`.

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

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(
        self, mdp: MDP, theta: ArrayLike | Law | None = None, render_mode: str | None = None
    ) -> None:
        if not isinstance(mdp, MDP):
            raise ValueError(f"mdp must be a ParametricMDP or a TabularMDP, got {mdp!r}")
        if render_mode is not None:
            checks.choice("render_mode", render_mode, self.metadata["render_modes"])
        self.mdp, self.render_mode = mdp, render_mode
        self.law = self.default_law = _as_law(mdp, theta)
        self.observation_space = gym.spaces.Discrete(mdp.n_states)
        self.action_space = gym.spaces.Discrete(mdp.n_actions)
        self.state: int | None = None
        self._masks = mdp.allowed.view(np.int8)
        self._last: rendering.Period | None = None
        self._left = 0  # the state in which the last step began

    @property
    def theta(self) -> float | FloatArray | None:
        """The parameter of the current episode. Setting it also sets that of later ones."""
        theta = self.law.theta
        return theta if theta is None or theta.ndim else float(theta)

    @theta.setter
    def theta(self, theta: ArrayLike) -> None:
        self.law = self.default_law = _as_law(self.mdp, theta)

    @property
    def P(self) -> Mapping[int, dict[int, list[Transition]]]:  # noqa: N802
        """`P[state][action]` lists (probability, next state, reward, terminated)."""
        if getattr(self, "_table", None) is None or self._table.law is not self.law:
            self._table: ToyTextView = ToyTextView(self.law)
        return self._table

    @property
    def initial_state_distrib(self) -> FloatArray:
        """The distribution of the first state, as in toy_text."""
        return self.mdp.initial

    @property
    def _ended_in_transit(self) -> bool:
        """Whether the last step's transition itself ended the episode, as `mdp.ends` marks."""
        mdp = self.mdp
        if mdp.ends is None or self._last is None:
            return False
        action, x, _ = self._last
        row = mdp.post_state[self._left, action]
        return bool(mdp.ends[min(mdp.row_start[row] + int(x), mdp.row_start[row + 1] - 1)])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[int, dict[str, Any]]:
        super().reset(seed=seed)
        state, self.law = read_options(options, self.mdp, self.default_law)
        if state is None:
            state = int(self.np_random.choice(self.mdp.n_states, p=self.mdp.initial))
        self.state, self._last = state, None
        return state, {"action_mask": self._masks[state].copy()}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        mdp, state = self.mdp, self.state
        if state is None:
            raise gym.error.ResetNeeded("call reset before step")
        if not (isinstance(action, int | np.integer) and 0 <= action < mdp.n_actions):
            action = checks.integer("action", action, high=mdp.n_actions - 1)
        action = mdp.played.item(state, action)
        x = self.law.draw(state, action, self.np_random)
        x = x if isinstance(x, int | float) else x.item()

        reached, reward, terminated = mdp.outcome(state, action, x)
        self._left, self.state = state, reached
        info = mdp.report.info(mdp.post_state.item(state, action), x)
        info["action_mask"] = self._masks[reached].copy()
        self._last = (action, x, reward)
        return reached, reward, terminated, False, info

    def action_masks(self) -> BoolArray:
        """(actions,): which are allowed in the current state, as MaskablePPO asks for them."""
        if self.state is None:
            raise gym.error.ResetNeeded("call reset before action_masks")
        return self.mdp.allowed[self.state].copy()

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn(
                "render() needs a render_mode, such as gym.make(..., render_mode='ansi')"
            )
            return None
        if self.state is None:
            raise gym.error.ResetNeeded("call reset before render")
        draw = rendering.text if self.render_mode == "ansi" else rendering.picture
        return draw(self.mdp, self.state, self._last)


def read_options(options: dict[str, Any] | None, mdp: MDP, default: Law) -> tuple[int | None, Law]:
    """The first state and the law that reset's options ask for."""
    options = options or {}
    for name in options:
        checks.choice("each option", name, ("state", "theta"))
    state, theta = options.get("state"), options.get("theta")
    if state is not None:
        state = checks.integer("state", state, high=mdp.n_states - 1)
    return state, default if theta is None else _as_law(mdp, theta)


def _as_law(mdp: MDP, theta: ArrayLike | Law | None) -> Law:
    return theta.on(mdp) if isinstance(theta, Law) else mdp.law(theta)
