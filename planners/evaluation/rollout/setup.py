"""The options, schedule and mode of play that every kind of rollout uses."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from planners.agents import layers
from planners.agents.stacks import Stack
from planners.core.schedule import Schedule
from planners.kernels.rollouts import Episodes
from planners.solver.criterion import Criterion
from prmdp_gym import WorstCaseParameter, checks
from prmdp_gym.arrays import FloatArray
from prmdp_gym.envs import hooks
from prmdp_gym.envs.wrappers import base_env
from prmdp_gym.models.mdp import MDP
from prmdp_gym.models.reports import Report

_PERIODS = 840  # a multiple of every cycle of up to 8 periods, and of 12
_TAIL = 1e-8  # the weight of the periods that a discounted episode leaves out

Orders = Callable[[FloatArray], Any]  # from the states of many shops to an order for each


class RolloutOptions(NamedTuple):
    """The arguments of `rollout`, other than the criterion."""

    episodes: int
    seeds: np.random.SeedSequence
    under: Any = None
    start: Any = None
    trajectories: bool = False
    threads: int | None = None
    deterministic: bool = True


class PlayMode(NamedTuple):
    """How a policy plays. It can always use `env.step`; the last three fields offer faster ways."""

    policy: Any
    stack: Stack  # the environment to step
    replaces: Stack | None = None  # the user's environment, if `stack` is the agent's training env
    borrowed: bool = False  # whether the environment must be left as it was
    deterministic: bool = True  # False for an agent that samples from its action probabilities
    is_varying: bool = False  # whether a probe found that a function's answers vary
    tables: FloatArray | None = None  # (periods, states, actions)
    orders: Orders | None = None  # on an Inventory, for many episodes at once
    compiled: bool = False  # on an Inventory, whether the policy is a Rule that the kernel can play

    @property
    def uses_training_env(self) -> bool:
        return self.replaces is not None

    def open(self, undo: ExitStack, fixes_parameter: bool = False) -> layers.Env:
        """The environment to step. With `fixes_parameter`, its wrappers cannot set theta."""
        env = self.stack.env
        if self.borrowed or self.uses_training_env:
            layers.borrow(undo, env)
        if self.replaces is not None:
            hooks.copy_model(base_env(self.replaces.env), base_env(env))
        if fixes_parameter or self.uses_training_env:
            layers.bypass(undo, env, layers.PARAMETERS)
        return self.stack.open(undo)


class RolloutSetup(ABC):
    """A policy in an environment, with both checked, ready to be simulated under any criterion.

    Attributes:
        mdp: The environment's tables, if it has any.
        horizon: The horizon that the policy or the worst case was made for, if any.
        report: How to read the outcomes.
        scalar_states: Whether a state is one number, and not a vector.
    """

    mdp: MDP | None = None
    horizon: int | None = None
    report = Report()
    scalar_states = True

    def schedule(self, criterion: Criterion, horizon: int | None, warm_up: int | None) -> Schedule:
        """The periods of an episode. The arguments are as for `rollout`."""
        return schedule_for(criterion, horizon, warm_up)

    @abstractmethod
    def play(self, criterion: Criterion, schedule: Schedule) -> Episodes:
        """Simulate all the episodes."""


def schedule_for(
    criterion: Criterion,
    horizon: int | None,
    warm_up: int | None,
    cycle: int = 1,
    settling: int = 0,
) -> Schedule:
    """Choose the episode lengths for a criterion. An average counts `horizon` periods.

    The default lengths are whole cycles, and the default warm-up is at least `settling` periods.
    """
    counted = horizon or math.ceil(_PERIODS / cycle) * cycle
    if warm_up is None:
        usual = math.ceil(max(_PERIODS, settling) / cycle) * cycle
        return criterion.schedule(counted, usual, _TAIL)
    schedule = criterion.schedule(counted, checks.integer("warm_up", warm_up), _TAIL)
    if not schedule.per_period:
        raise ValueError(f"warm_up needs average=True, got warm_up={warm_up}")
    return schedule


def worst_case_wrappers(env: layers.Env) -> list[WorstCaseParameter]:
    """An environment's `WorstCaseParameter` wrappers, the outermost first."""
    return [layer for layer in layers.wrappers(env) if isinstance(layer, WorstCaseParameter)]


def check_can_take_parameter(env: layers.Env) -> None:
    """Raise ValueError if the environment plays its own worst case, which overrides `under`."""
    if worst_case_wrappers(env):
        raise ValueError("under must be None, since env already plays a worst case")
