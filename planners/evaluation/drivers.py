"""What a stepped rollout knows of the environment under the wrappers, and what it sets there."""

from contextlib import ExitStack
from typing import Any

import gymnasium as gym
import numpy as np

from planners.agents import layers
from planners.agents.layers import Env, Tap, first
from planners.evaluation.schedules import resting_states
from planners.sets.protocol import AmbiguitySet
from planners.solver.criteria.protocol import in_period
from prmdp_gym import ModelEnv, WorstCaseParameter
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.reports import Report


class Driver:
    """Drives a foreign environment, of which only the spaces are known.

    Attributes:
        ours: Whether the environment is of prmdp_gym, and so can go on past its time limit.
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

    def is_at_rest(self) -> bool:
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
        """The state whose terminal value an episode that stops now earns, or -1 for none."""
        return -1


class ModelDriver(Driver):
    """Drives a `ModelEnv`. `source` is a law for each period, a set, or None for the env's own."""

    ours = True

    def __init__(
        self, undo: ExitStack, env: Env, inner: ModelEnv, source: Any, start: int | None
    ) -> None:
        super().__init__(undo, env)
        undo.callback(setattr, inner, "law", inner.law)
        self.report = inner.mdp.report
        self._inner, self._source, self._start = inner, source, start
        self._laws = source
        self._resting = np.zeros(inner.mdp.n_states, bool)

    def find_resting_states(self, tables: FloatArray | None) -> None:
        """Learn where the model pays no further reward, from what is known of policy and law."""
        kinds = layers.kinds(self.env)
        laws: Any = [] if isinstance(self._source, AmbiguitySet) else self._source
        if laws is None and kinds <= layers.TRANSPARENT - layers.PARAMETERS:
            laws = [self._inner.default_law]
        elif laws is None:
            worst = worst_case_wrappers(self.env)
            laws = worst[0]._laws if len(worst) == 1 else []
        table = tables[0] if tables is not None and kinds <= layers.TRANSPARENT else None
        self._resting = resting_states(self._inner.mdp, table, laws[0] if len(laws) == 1 else None)

    def begin(self, rng: np.random.Generator) -> dict[str, Any]:
        options: dict[str, Any] = {} if self._start is None else {"state": self._start}
        if isinstance(self._source, AmbiguitySet):
            self._laws = [self._source.draw(self._inner.mdp, rng)]
        if self._laws:
            options["theta"] = self._laws[0]
        return options

    def prepare(self, period: int) -> None:
        if self._laws:
            self._inner.law = in_period(self._laws, period)

    def is_terminal(self) -> bool:
        return bool(self._inner.mdp.terminal[self.tap.state])

    def is_at_rest(self) -> bool:
        return bool(self._resting[self.tap.state])

    def state(self, observation: Any) -> int:
        return self.tap.state

    def played(self, state: int, action: Any) -> Any:
        return self._inner.mdp.played[state, self.received()] if self.tap.actions else -1

    def last_state(self, at_horizon: bool) -> int:
        """As in `Driver`. A transition that itself ends the episode earns no terminal value."""
        earns = not self._inner._ended_in_transit and (at_horizon or self.is_terminal())
        return self.tap.state if earns else -1


def worst_case_wrappers(env: Env) -> list[WorstCaseParameter]:
    """An environment's `WorstCaseParameter` wrappers, the outermost first."""
    return [layer for layer in layers.wrappers(env) if isinstance(layer, WorstCaseParameter)]


def check_can_take_parameter(env: Env) -> None:
    """Refuse `under` for an environment that would play its own worst case instead."""
    if worst_case_wrappers(env):
        raise ValueError("under must be None, since env already plays a worst case")
