"""Build an agent's policy table by showing it each state through its wrappers."""

import copy
from collections.abc import Callable, Hashable
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from planners.agents import asking, layers, observing, sb3
from planners.agents.asking import NoTableError, fingerprint
from planners.agents.kinds import is_function
from planners.agents.layers import Env, Tap, first
from planners.agents.observing import REMEDY
from planners.agents.stacks import Stack
from prmdp_gym.arrays import FloatArray
from prmdp_gym.models.mdp import MDP

_PROBE_EPISODES = (100, 100, 10, 10, 10, 10)  # the lengths of the episodes that test the wrappers
_KEEP_ACTIONS = layers.TRANSPARENT | {"ObservationWrapper"}


class _Step(NamedTuple):
    state: int
    seen: Hashable  # the observation and the mask
    asked: Any  # the action given to the outermost wrapper
    received: int  # the action that the environment got


def on_model(agent: Any, mdp: MDP, deterministic: bool = True) -> FloatArray:
    """(states, actions): an agent's table for a model, through its own wrappers if it has any."""
    if not is_function(agent) and (trained_on := observing.training_stack(agent)):
        check_same_states(trained_on, mdp)
        observing.check_normalisation(agent, trained_on, trained_on)
        return through(agent, trained_on, deterministic, mdp)
    actions: Any = gym.spaces.Discrete(mdp.n_actions)
    if is_function(agent):
        answers = asking.answers(partial(_of_number, agent), int, mdp.n_states, actions)
    else:
        observations = observing.bare_observations(agent, mdp)
        masks = np.array(mdp.allowed) if sb3.takes_masks(agent) else None
        space = getattr(agent, "observation_space", None)
        answers = sb3.answers(agent, space, observations, masks, deterministic)
        actions.start += first(getattr(agent, "action_space", None))
    states, asked, chances = asking.choices(answers, actions, deterministic)
    return _table(mdp.allowed.shape, states, asked - first(actions), chances)


def _of_number(function: Callable[[int], Any], state: int) -> Any:
    try:
        return function(state)
    except Exception as error:
        raise ValueError(
            f"given the state's number {state}, the function raised {error!r}; if it observes "
            f"something else, {REMEDY}. If it returns probabilities, add deterministic=False"
        ) from error


def check_same_states(trained_on: Stack, mdp: MDP) -> None:
    """Raise ValueError unless the agent's training env has the states and actions of `mdp`."""
    inner, model = trained_on.env.unwrapped, layers.find_model_env(trained_on.env)
    same = _size(trained_on.env) == mdp.allowed.shape
    if same and model and model.mdp is not mdp and not trained_on.transparent:
        same = np.array_equal(model.mdp.features, mdp.features)
    if not same:
        raise ValueError(
            f"policy was trained on {inner}, with {inner.observation_space} and "
            f"{inner.action_space}, which does not fit {mdp!r}; {REMEDY}, around this model"
        )


def through(agent: Any, stack: Stack, deterministic: bool, mdp: MDP | None = None) -> FloatArray:
    """(states, actions): the agent's policy table for the unwrapped environment.

    The agent observes and acts through the wrappers, which are left unchanged. `mdp`, if given,
    overrides the environment's action masks.

    Raises:
        NoTableError: If the agent's action depends on more than the state.
    """
    shape = _size(stack.env)
    if shape is None:
        raise ValueError(
            f"a table needs Discrete spaces under the wrappers, got {stack.env.unwrapped}; "
            "use planners.rollout"
        )
    if "StickyAction" in {type(layer).__name__ for layer in layers.wrappers(stack.env)}:
        raise NoTableError("the agent's actions are repeated at random by StickyAction")
    with ExitStack() as undo:
        layers.borrow(undo, stack.env)
        layers.bypass(undo, stack.env, layers.INERT - {"TimeLimit"} | {"Autoreset"})
        env = stack.open(undo)
        tap = Tap(undo, stack.env)
        if mdp is not None and layers.find_model_env(env):
            layers.patch(undo, tap.inner, action_masks=lambda: mdp.allowed[tap.state].copy())
        mask = sb3.mask_source(agent, env)
        custom_masks = sb3.takes_masks(agent) and not layers.find_model_env(env)
        probes = _probe(env, tap, mask) if custom_masks or not stack.transparent else []
        layers.bypass(undo, stack.env, layers.PARAMETERS)  # drawing a member is slow

        observations, masks = [], []
        for state in range(shape[0]):
            observations.append(copy.deepcopy(_begin(env, tap, state)))
            masks.append(mask())
        for step in probes:
            if step.seen != fingerprint((observations[step.state], masks[step.state])):
                raise NoTableError(
                    "the agent's observation or mask depends on more than the state's number, "
                    "such as past frames, time, noise or the hidden state of a third-party env"
                )
            _begin(env, tap, step.state)
            if _send(env, tap, step.asked)[0] != step.received:
                raise NoTableError("the agent's wrappers alter its actions by chance or by history")

        if is_function(agent):
            answers = asking.answers(agent, partial(_begin, env, tap), shape[0], env.action_space)
        else:
            stacked = None if masks[0] is None else np.array(masks)
            space = env.observation_space
            answers = sb3.answers(agent, space, observations, stacked, deterministic)
        states, asked, chances = asking.choices(answers, env.action_space, deterministic)
        if _keeps_actions(stack):
            return _table(shape, states, asked - first(env.action_space), chances)
        received = []
        for state, action in zip(states.tolist(), asked, strict=True):
            _begin(env, tap, state)
            received.append(_send(env, tap, action)[0])
        return _table(shape, states, np.array(received), chances)


def _size(env: Env) -> tuple[int, int] | None:
    states, actions = env.unwrapped.observation_space, env.unwrapped.action_space
    if isinstance(states, gym.spaces.Discrete) and isinstance(actions, gym.spaces.Discrete):
        return int(states.n), int(actions.n)
    return None


def _keeps_actions(stack: Stack) -> bool:
    """Whether every wrapper is known to pass actions on unchanged."""
    vector = {layers.kind(layer) for layer in stack.altering}
    return layers.kinds(stack.env) <= _KEEP_ACTIONS and vector <= {"VecNormalize"}


def _probe(env: Env, tap: Tap, mask: Any) -> list[_Step]:
    """Play at random and record the steps, to test that the wrappers depend only on the state."""
    space, steps = copy.deepcopy(env.action_space), []
    space.seed(0)
    for seed, length in enumerate(_PROBE_EPISODES):
        observation, _ = env.reset(seed=seed)
        for _ in range(length):
            state, allowed = tap.state, mask()
            seen = fingerprint((observation, allowed))
            if allowed is not None and isinstance(space, gym.spaces.Discrete):
                asked = space.sample(allowed.astype(np.int8))
            else:
                asked = space.sample()
            received, observation, over = _send(env, tap, asked)
            steps.append(_Step(state, seen, asked, received))
            if over:
                break
    return steps


def _begin(env: Env, tap: Tap, state: int) -> Any:
    """Begin an episode in a state, and return the observation."""
    tap.start_in(state)
    observation, _ = env.reset()
    if tap.state != state:
        raise NoTableError("the agent's wrappers take steps of their own")
    return observation


def _send(env: Env, tap: Tap, action: Any) -> tuple[int, Any, bool]:
    """Take a step. Returns the unwrapped env's action, the observation and a done flag."""
    tap.clear()
    observation, _, terminated, truncated, _ = env.step(action)
    if len(tap.actions) != 1:
        raise NoTableError("the agent's wrappers repeat or hold back its actions")
    received = int(np.asarray(tap.actions[0]).item()) - first(tap.inner.action_space)
    return received, observation, terminated or truncated


def _table(
    shape: tuple[int, ...], states: np.ndarray, actions: np.ndarray, chances: FloatArray
) -> FloatArray:
    if not np.isin(actions, np.arange(shape[1])).all():
        raise ValueError(
            f"policy must choose one of its {shape[1]} actions, and chose one outside them; "
            "note that stable-baselines3 needs a Discrete action space that starts at 0"
        )
    table = np.zeros(shape)
    np.add.at(table, (states, actions.astype(int)), chances)
    return table
