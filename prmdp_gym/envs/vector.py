"""Many copies of an environment, stepped at once with array operations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, frozen
from prmdp_gym.envs.env import ModelEnv
from prmdp_gym.envs.vector_base import BaseVectorEnv, are_members, of_first_copy
from prmdp_gym.models.batches import EventBatch, LawBatch, ParameterBatch, stack_laws
from prmdp_gym.models.event_mdp import EventMDP
from prmdp_gym.models.laws import Law
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.parametric import ParametricMDP


class ModelVectorEnv(BaseVectorEnv):
    """`num_envs` copies of a `ModelEnv`; `gym.make_vec` builds one.

    `autoreset_mode` says what happens when an episode ends, as in Gymnasium's `SyncVectorEnv`:

    - With `NEXT_STEP`, the default, the next step ignores its action. It returns the first
      observation of the new episode, with a reward and an outcome of 0.
    - With `SAME_STEP`, the final step itself returns that first observation. The last observation
      and outcome are in `info["final_obs"]` and `info["final_info"]`.
    - With `DISABLED`, you must call `reset(options={"reset_mask": ended})`. A step before that
      raises `ResetNeeded`.

    `reset` takes the option `reset_mask` to reset only some copies. Its options `state` and `theta`
    hold for one episode of each copy that it resets.

    To give each copy its own parameter, pass an array with an extra first axis of length
    `num_envs`, or a list with one member of a set per copy. For a model with several events, pass a
    list with one dict per copy. These forms work wherever a parameter is accepted.

    A value with the shape of one parameter is always shared by all copies. For example, the
    negative binomial's parameter is a pair, so `theta=[2.0, 6.0]` is one parameter even if there
    are two copies. To give them one each, pass a list of two pairs.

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
        theta: Any = None,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = "NextStep",
    ) -> None:
        self.mdp, self.num_envs = mdp, num_envs
        theta = self._by_copy(theta)
        batch = self._as_batch(theta) if isinstance(mdp, MDP) else None
        single = ModelEnv(mdp, theta if batch is None else of_first_copy(theta), render_mode)
        super().__init__(num_envs, single, max_episode_steps, autoreset_mode, 200.0 + mdp.n_actions)
        if batch is not None:
            self.theta = theta

    def _as_batch(self, theta: Any) -> LawBatch | None:
        mdp = self.mdp
        if isinstance(mdp, EventMDP):
            theta = self._by_copy(theta)
            if not (isinstance(theta, list | tuple) and theta):
                return None
            laws = [each.on(mdp) if isinstance(each, Law) else mdp.law(each) for each in theta]
            return EventBatch.of(mdp, [law.theta for law in laws])
        if are_members(theta):
            return stack_laws(mdp, [member.on(mdp) for member in theta])
        if theta is None or isinstance(theta, Law) or not isinstance(mdp, ParametricMDP):
            return None
        array, one = checks.floats("theta", theta), mdp.family.shape
        if not array.size or array.ndim - len(one) not in (1, 3):
            return None
        mdp.check_theta(array[0], "each copy's theta")
        return ParameterBatch(frozen(mdp.family.check(array)), mdp.family)

    def _by_copy(self, theta: Any) -> Any:
        """Convert a dict of per-copy arrays, keyed by event, to a list with one dict per copy."""
        if not (isinstance(self.mdp, EventMDP) and isinstance(theta, Mapping)):
            return theta
        stages, given = self.mdp.stages.stages, self.mdp.stages.by_event("theta", theta)
        arrays = {each.name: checks.floats("theta", given[each.name]) for each in stages}
        varying = [each for each in stages if arrays[each.name].ndim > len(each.family.shape)]
        if {len(arrays[each.name]) for each in varying} != {self.num_envs}:
            return theta
        if all(arrays[each.name].shape == (each.n_rows, *each.family.shape) for each in varying):
            raise ValueError(
                f"theta[{varying[0].name!r}] could be for each copy or for each interim label, "
                f"since there are {self.num_envs} of both; pass a list with a dict for each copy"
            )
        return [
            arrays | {each.name: arrays[each.name][copy] for each in varying}
            for copy in range(self.num_envs)
        ]

    def _allowed(self, states: np.ndarray) -> BoolArray:
        return self.mdp.allowed.take(states, axis=0)

    def _first_states(self, count: int) -> IntArray:
        return self.np_random.choice(self.mdp.n_states, count, p=self.mdp.initial)

    def _advance(self, actions: np.ndarray) -> tuple[FloatArray, BoolArray, dict[str, Any]]:
        mdp, states = self.mdp, self.states
        played = mdp.played[states, actions.astype(int)]

        def draw(law: Law | LawBatch, copies: Any) -> np.ndarray:
            if isinstance(law, LawBatch):
                return law.draw(
                    self._copies[copies], states[copies], played[copies], self.np_random
                )
            return law.draw(states[copies], played[copies], self.np_random)

        x = self._laws.draw(draw)
        self.states, rewards, terminated = mdp.outcomes(states, played, x)
        return rewards, terminated, mdp.report.info(mdp.post_state[states, played], x)

    def _observations(self) -> IntArray:
        return self.states.copy()

    def _mask_info(self) -> dict[str, Any]:
        return {"action_mask": self.mdp.allowed.view(np.int8).take(self.states, axis=0)}
