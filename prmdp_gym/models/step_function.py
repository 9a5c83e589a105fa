"""Turn a user's step function into tables by post-decision state."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sized
from typing import Any

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.families import Family

MAX_CALLS = 10**8  # of the step function, which is some minutes of plain Python

_TAIL_CHECKS = 100_000  # calls, shared among the pairs, at the values just past `max_outcome`

StepFunction = Callable[[Any, Any, int], tuple[Hashable, float]]


class _ForbiddenError(Exception):
    """The step function gave a reward of -inf."""


def tabulate(
    step: StepFunction,
    family: Family,
    states: Iterable[Hashable],
    actions: Iterable[Hashable],
    max_outcome: int | None,
    allowed: Callable[[Any, Any], bool] | None,
    terminal: Iterable[Hashable] | Callable[[Any], bool],
    initial: Hashable | None,
) -> dict[str, Any]:
    """The arguments of `ParametricMDP`. Pairs that differ by a constant reward share a row."""
    if max_outcome is None and math.isinf(family.max_outcome):
        raise ValueError(f"max_outcome is needed, since {family!r} has no largest outcome")
    last = checks.integer("max_outcome", family.max_outcome if max_outcome is None else max_outcome)
    action_index = _numbered("actions", actions, MAX_CALLS // (last + 1))
    index = _numbered("states", states, MAX_CALLS // (last + 1) // len(action_index))
    shape = len(index), len(action_index)
    checks.model_memory("this model", 36.0 * shape[0] * shape[1] * (last + 1))
    final, payoff = _terminal_states(terminal, index)
    if not (allowed is None or callable(allowed)):
        raise ValueError(f"allowed must be a function of a state and an action, got {allowed!r}")

    mask, reward, post = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape, int)
    rows: dict[bytes, int] = {}
    in_a_row = min(max(_TAIL_CHECKS // mask.size, 3), 1000)
    for (state, s), (action, a) in itertools.product(index.items(), action_index.items()):
        if final[s]:
            row = np.concatenate([np.full(last + 1, s), np.zeros(last + 2)])
            reward[s, a] = payoff[s]
        elif allowed is None or _holds("allowed", allowed, state, action):
            try:
                turn = in_a_row + 1 + (s * shape[1] + a) % 97  # pairs take turns further out
                beyond = *range(1, in_a_row + 1), turn, 10, 100, 10_000
                row, reward[s, a] = _row(
                    step, state, action, index, last, family.max_outcome, beyond
                )
            except _ForbiddenError:
                continue
        else:
            continue
        mask[s, a], post[s, a] = True, rows.setdefault(row.tobytes(), len(rows))
    if not rows:
        raise ValueError("allowed, or a reward of -inf, forbids every action in every state")
    table = np.frombuffer(b"".join(rows)).reshape(len(rows), -1)
    first = 0 if initial is None else _number_of(initial, index, "initial")
    return {
        "action_reward": reward,
        "post_state": post,
        "next_state": table[:, : last + 1].astype(np.int32),
        "outcome_reward": table[:, last + 1 : -1],
        "tail_reward": table[:, -1],
        "allowed": mask,
        "terminal": final,
        "initial": np.eye(1, len(index), first)[0],
        "states": list(index),
        "actions": list(action_index),
    }


def _terminal_states(terminal: Any, index: dict[Hashable, int]) -> tuple[BoolArray, FloatArray]:
    """For each state, whether it is terminal, and its payoff."""
    final, payoff = np.zeros(len(index), bool), np.zeros(len(index))
    if callable(terminal):
        terminal = [state for state in index if _holds("terminal", terminal, state)]
    if isinstance(terminal, str) or not isinstance(terminal, Iterable):
        raise ValueError(f"terminal must be a list of states, such as [{terminal!r}]")
    payoffs = terminal if isinstance(terminal, Mapping) else dict.fromkeys(terminal, 0.0)
    truths = bool | np.bool_
    masked = any(isinstance(item, truths) for item in (*payoffs, *payoffs.values()))
    if masked and not any(isinstance(state, truths) for state in index):
        raise ValueError("terminal must list the states themselves, not True or False for each")
    for state, amount in payoffs.items():
        number = _number_of(state, index, "terminal")
        final[number], payoff[number] = True, checks.number(f"the payoff of {state!r}", amount)
    return final, payoff


def _holds(name: str, test: Callable[..., Any], *arguments: Hashable) -> bool:
    """The answer of a user's test. A text or a list is refused, as nearly any counts as true."""
    answer = test(*arguments)
    if isinstance(answer, str | list | tuple | set | range):
        call = f"{name}({', '.join(map(repr, arguments))})"
        raise ValueError(f"{call} must return True or False, got {answer!r}")
    return bool(answer)


def _row(
    step: StepFunction,
    state: Hashable,
    action: Hashable,
    index: dict[Hashable, int],
    last: int,
    largest: float,
    beyond: Iterable[int],
) -> tuple[np.ndarray, float]:
    """(next states, rewards less the first, the tail's slope) in one array; the first reward.

    The tail is checked at each of the distances `beyond` the `last` outcome.
    """

    def call(x: int) -> tuple[int, float]:
        result = step(state, action, x)
        try:
            successor, reward = result
            if reward == -math.inf:
                raise _ForbiddenError
            if math.isfinite(reward):
                return index[successor], float(reward)
        except (KeyError, TypeError, ValueError):
            pass
        raise ValueError(
            f"step({state!r}, {action!r}, {x}) must return one of the states and a finite "
            f"reward (or -inf to forbid the action), got {result!r}"
        )

    listed = [call(int(min(x, largest))) for x in range(last + 1)]
    successor, reward = listed[-1]
    slope = call(last + 1)[1] - reward if last < largest else 0.0
    for distance in beyond:
        x = int(max(min(last + distance, largest), min(last, largest)))
        reached, earned = call(x)
        rounding = 1e-12 * distance * (abs(reward) + abs(slope))
        if reached != successor or abs(reward + slope * (x - last) - earned) > rounding:
            raise ValueError(
                f"max_outcome={last} is too small: from there on step({state!r}, {action!r}, x) "
                f"must keep its next state and have a reward linear in x, but differs at x={x}"
            )
    successors, rewards = np.array(listed).T
    return np.concatenate([successors, rewards - rewards[0], [slope]]), rewards[0]


def _numbered(name: str, labels: Iterable[Hashable], most: int) -> dict[Hashable, int]:
    too_many = checks.TooLargeError(
        f"{name} is too large: step would be called over {MAX_CALLS:,} times",
        f"give ParametricMDP the tables themselves, or {checks.SMALLER_MODEL}",
    )
    try:
        if isinstance(labels, Sized) and len(labels) > most:
            raise too_many
        listed = list(itertools.islice(labels, most + 1))
        index = {label: number for number, label in enumerate(listed)}
    except TypeError:
        raise ValueError(f"{name} must be a list of hashable labels, got {labels!r}") from None
    if len(listed) > most:
        raise too_many
    if not listed:
        raise ValueError(f"{name} must not be empty")
    if len(index) < len(listed):
        repeated = next(label for i, label in enumerate(listed) if index[label] != i)
        raise ValueError(f"{name} must be distinct, got {repeated!r} twice")
    return index


def _number_of(state: Hashable, index: dict[Hashable, int], name: str) -> int:
    if state not in index:
        raise ValueError(f"{name} must be among the states, got {state!r}")
    return index[state]
