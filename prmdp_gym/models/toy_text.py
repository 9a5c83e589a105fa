"""Gymnasium's toy_text table: `P[state][action]` lists (probability, next state, reward, ended)."""

import numbers
import reprlib
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Discrete

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray
from prmdp_gym.models.transition_list import Transitions

_NAME = "env.unwrapped.P"


class ToyText(NamedTuple):
    """The tables read from a toy_text environment."""

    listed: Transitions
    allowed: BoolArray
    terminal: BoolArray
    initial: Any
    states: Sequence[Hashable]
    actions: Sequence[Hashable]
    notes: list[str]


def read(env: Any) -> ToyText:
    """The table of an environment, with its keys as labels."""
    inner = getattr(env, "unwrapped", env)
    if not hasattr(inner, "P"):
        raise ValueError(f"env must have a toy_text table {_NAME}, got {env}")
    table = {state: _keyed(row) for state, row in _keyed(inner.P).items()}
    rows = [
        (state, action, *_checked(transition, state, action))
        for state, row in table.items()
        for action, transitions in row.items()
        for transition in _keyed(transitions).values()
    ]
    if not rows:
        raise ValueError(f"{_NAME} has no transitions")
    origin, played, probability, reached, reward, ended = zip(*rows, strict=True)
    for state, action, _, successor, _, over in rows:
        if successor not in table and not over:
            raise ValueError(
                f"{_NAME}[{state!r}][{action!r}] leads to {successor!r}, which is not among its "
                "states; add that state, or mark the transition terminated"
            )
    states = _labels(dict.fromkeys([*table, *reached]), getattr(inner, "observation_space", None))
    keys = dict.fromkeys(action for row in table.values() for action in row)
    actions = _labels(keys, getattr(inner, "action_space", None))
    checks.model_size(len(states), len(actions))
    listed = Transitions(
        _numbers(origin, states) * len(actions) + _numbers(played, actions),
        _numbers(reached, states),
        checks.floats(f"the probabilities of {_NAME}", probability),
        checks.rewards(f"the rewards of {_NAME}", reward),
        checks.mask(f"the terminated flags of {_NAME}", ended, (len(rows),)),
    )
    allowed = np.zeros((len(states), len(actions)), bool)
    allowed.flat[listed.pair] = True
    terminal, notes = _terminal_states(listed, states, len(actions))
    return ToyText(listed, allowed, terminal, _initial(inner, states), states, actions, notes)


def _keyed(level: Any) -> dict[Any, Any]:
    """One level of the table, which may be a mapping or a list, as a dict."""
    if hasattr(level, "items"):
        return dict(level.items())
    if isinstance(level, str) or not isinstance(level, Collection):
        raise ValueError(
            f"{_NAME}[state][action] must be a list of (probability, next state, reward, "
            f"terminated), but the table holds {reprlib.repr(level)} in place of a list or a dict"
        )
    return dict(enumerate(level))


def _checked(transition: Any, state: Hashable, action: Hashable) -> tuple[Any, Hashable, Any, Any]:
    try:
        probability, successor, reward, ended = transition
        hash(successor)
    except (TypeError, ValueError):
        raise ValueError(
            f"{_NAME}[{state!r}][{action!r}] must list (probability, next state, reward, "
            f"terminated), got {reprlib.repr(transition)}"
        ) from None
    return probability, successor, reward, ended


def _labels(keys: Collection[Any], space: Any) -> Sequence[Hashable]:
    """Choose labels: a Discrete `space`'s members if they cover the keys, or else the keys.

    Integer keys are sorted.
    """
    if not all(isinstance(key, numbers.Integral) for key in keys):
        return list(keys)
    ordered = sorted(map(int, keys))
    if isinstance(space, Discrete):
        members = range(int(space.start), int(space.start) + int(space.n))
        if ordered[0] in members and ordered[-1] in members:
            return members
    return range(len(ordered)) if ordered == list(range(len(ordered))) else ordered


def _numbers(keys: Sequence[Hashable], labels: Sequence[Hashable]) -> np.ndarray:
    index = {label: number for number, label in enumerate(labels)}
    return np.array([index[key] for key in keys], np.int64)


def _terminal_states(
    listed: Transitions, states: Sequence[Hashable], actions: int
) -> tuple[BoolArray, list[str]]:
    """Find the absorbing states with no reward, and note any payoffs that cannot be earned."""
    origin = listed.pair // actions
    closing = (listed.next_state == origin) & listed.ends
    closed = np.bincount(origin, ~closing, len(states)) == 0
    rewarded = np.bincount(origin, listed.reward != 0, len(states)) > 0
    cut_off = np.bincount(listed.next_state, listed.ends & ~closing, len(states)) > 0
    notes = []
    if (missed := np.flatnonzero(closed & rewarded & cut_off)).size:
        named = reprlib.repr([states[state] for state in missed.tolist()])
        notes.append(
            f"The rewards of the states {named} are not earned after a transition marked "
            "terminated. Put a payoff on that transition itself."
        )
    return closed & ~rewarded, notes


def _initial(inner: Any, states: Sequence[Any]) -> Any:
    """Read `initial_state_distrib`: a list in state order, an array indexed by state, or a dict."""
    name = "initial_state_distrib"
    given = getattr(inner, name, getattr(inner, "isd", None))
    if given is None:
        return None
    if not isinstance(given, Mapping):
        checks.same_order({name: given}, states)
        given = checks.floats(name, given)
        if given.ndim != 1 or len(given) == len(states):
            return given
        given = dict(enumerate(given))
    known = set(states)
    for state, probability in given.items():
        if probability and state not in known:
            raise ValueError(f"{name} gives a probability to {state!r}, which is not a state")
    return [given.get(state, 0.0) for state in states]
