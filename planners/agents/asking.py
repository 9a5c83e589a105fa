"""Call a policy function, and interpret its answer as an action or as action probabilities.

The `sb3` module obtains answers of the same form from an agent that has `predict`.
"""

import copy
import math
import reprlib
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from planners.agents.layers import first
from prmdp_gym import checks
from prmdp_gym.arrays import FloatArray

# The minimum number of calls, in total and per state, used to test a function for randomness.
_CALLS, _CALLS_PER_STATE = 4000, 12
_SUM_TOLERANCE = 1e-4  # networks compute probabilities in single precision
_HALF_TOLERANCES = {"float16": 2.0**-9, "bfloat16": 2.0**-6}  # twice the machine epsilon
_SAME = 1e-6  # answers that differ by less than this differ by rounding alone

# A policy as a function of the observation, the period, and the episode's random generator.
Act = Callable[[Any, int, np.random.Generator], Any]


class NoTableError(ValueError):
    """The agent's action depends on more than the current state."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"{cause}, so it has no policy_table and no exact value; simulate it with "
            "planners.rollout(env, agent, ...), on the env that it was trained on"
        )
        self.cause = cause


def fingerprint(observation: Any) -> Hashable:
    """Return a hashable key for an observation of any space. Equal observations get equal keys."""
    if isinstance(observation, Mapping):
        return frozenset((key, fingerprint(part)) for key, part in observation.items())
    if isinstance(observation, tuple | list):
        return tuple(map(fingerprint, observation))
    array = np.asarray(observation)
    if array.dtype.kind in "biuf":
        return (array + 0.0).astype(float).tobytes()  # adding 0.0 turns -0.0 into 0.0
    return None if observation is None else repr(observation)


def answers(
    function: Callable[[Any], Any], observe: Callable[[int], Any], states: int, space: Any
) -> np.ndarray:
    """Query a function in each state: probabilities if `space` is Discrete, otherwise actions.

    The function is called right after `observe(state)`, which puts the environment in that state,
    because it may read the environment directly. Each state is visited twice, in different orders,
    with several calls per visit.

    Raises:
        NoTableError: If two answers in one state differ.
    """
    repeats = math.ceil(max(_CALLS / states, _CALLS_PER_STATE) / 2)
    found: dict[int, np.ndarray] = {}
    for state in [*range(states), *np.random.default_rng(0).permutation(states).tolist()]:
        observation = observe(state)
        given = [_read(function(copy.deepcopy(observation)), space) for _ in range(repeats)]
        if np.abs(np.array(given) - found.setdefault(state, given[0])).max() > _SAME:
            raise NoTableError(
                f"the function acts at random or has a memory: its answers in state {state} differ "
                "(if it draws its action, let it return each action's probability instead)"
            )
    return np.array(list(found.values()))


def choices(
    given: np.ndarray, space: Any, deterministic: bool
) -> tuple[np.ndarray, np.ndarray, FloatArray]:
    """Convert one answer per state into parallel arrays of states, actions and probabilities."""
    if isinstance(space, gym.spaces.Discrete) and given.ndim == 2:
        if not deterministic:
            states, actions = np.nonzero(given)
            return states, actions + first(space), given[states, actions]
        given = given.argmax(axis=1) + first(space)
    return np.arange(len(given)), given, np.ones(len(given))


def action_of(answer: Any, space: Any, rng: np.random.Generator) -> Any:
    """Sample an action if `answer` holds probabilities, and otherwise return it unchanged."""
    chances = _probabilities(answer, space)
    return answer if chances is None else first(space) + draw(chances[None], rng)[0]


def draw(chances: FloatArray, rng: np.random.Generator) -> np.ndarray:
    """Sample one action from each row of probabilities."""
    below = chances.cumsum(axis=1)
    return (below <= rng.random((len(below), 1)) * below[:, -1:]).sum(axis=1)


def _read(answer: Any, space: Any) -> np.ndarray:
    """Validate and copy one answer. A Discrete action becomes a one-hot probability vector."""
    if (chances := _probabilities(answer, space)) is not None:
        return chances
    action = _array(answer)
    if action.dtype.kind not in "biuf":
        raise _unreadable(answer, space)
    if not isinstance(space, gym.spaces.Discrete):
        return action.astype(space.dtype).reshape(space.shape)
    chances = np.arange(space.n) + first(space) == action.item()
    if not chances.any():
        raise _unreadable(answer, space)
    return chances.astype(float)


def _probabilities(answer: Any, space: Any) -> FloatArray | None:
    """(actions,): the probabilities that an answer holds, or None if it is meant as an action."""
    if isinstance(answer, int | np.integer) or not isinstance(space, gym.spaces.Discrete):
        return None
    array = _array(answer)
    if array.size == 1 and not (space.n == 1 and array.ndim and array.item() == 1):
        return None
    if array.size != space.n or array.dtype.kind not in "biuf":
        raise _unreadable(answer, space)
    chances = array.astype(float).ravel()
    dtype = str(getattr(answer, "dtype", array.dtype)).removeprefix("torch.")
    tolerance = _HALF_TOLERANCES.get(dtype, _SUM_TOLERANCE)
    if not (chances.min() >= 0 and abs(chances.sum() - 1) <= tolerance):
        raise ValueError(
            "a function's action probabilities must be non-negative and sum to 1, got "
            f"{reprlib.repr(chances.tolist())}; for logits return their softmax, and for Q-values "
            "their argmax"
        )
    return chances / chances.sum()


def _array(answer: Any) -> np.ndarray:
    try:
        return np.asarray(checks.from_tensor(answer))
    except ValueError:  # parts of different shapes
        return np.array([None, None])


def _unreadable(answer: Any, space: Any) -> ValueError:
    return ValueError(
        f"a function must return one action of {space} or, if that is Discrete, a probability for "
        f"each action; got {reprlib.repr(answer)}"
    )
