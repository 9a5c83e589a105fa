"""Turn a user's step function into tables by post-decision state."""

import contextlib
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sized
from typing import Any

import numpy as np

from prmdp_gym import checks
from prmdp_gym.arrays import BoolArray, FloatArray
from prmdp_gym.families import Family
from prmdp_gym.models.array_step import rows_from_arrays
from prmdp_gym.models.step_spec import Block, StepFunction, StepSpec

MAX_CALLS = 10**8  # calls of the step function, which take a few minutes in plain Python

TAIL_CHECKS = 100_000  # total calls, over all pairs, to check x just past `max_outcome`
_LABEL_BYTES = 400.0  # for each state or action: its label, its number and their look-up tables
_LABELS_AT_ONCE = 2**16


class ForbiddenError(Exception):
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
    vectorized: bool,
) -> dict[str, Any]:
    """Call `step` for every allowed pair, and return the tables as arguments for `ParametricMDP`.

    Pairs share a row if they have the same next states and their rewards differ by a constant.
    """
    if max_outcome is None and math.isinf(family.max_outcome):
        raise ValueError(f"max_outcome is needed, since {family!r} has no largest outcome")
    last = checks.integer("max_outcome", family.max_outcome if max_outcome is None else max_outcome)
    action_index = numbered("actions", actions, MAX_CALLS // (last + 1))
    index = numbered("states", states, MAX_CALLS // (last + 1) // len(action_index))
    shape = len(index), len(action_index)
    checks.model_memory("this model", 36.0 * shape[0] * shape[1] * (last + 1))
    checks.model_size(*shape)
    final, payoff = terminal_states(terminal, index)
    if not (allowed is None or callable(allowed)):
        raise ValueError(f"allowed must be a function of a state and an action, got {allowed!r}")

    mask, reward, post = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape, int)
    rows: dict[bytes, int] = {}
    for s in np.flatnonzero(final):
        staying = np.concatenate([np.full(last + 1, s), np.zeros(last + 2)])
        mask[s], reward[s], post[s] = True, payoff[s], rows.setdefault(staying.tobytes(), len(rows))
    consecutive = min(max(TAIL_CHECKS // mask.size, 3), 1000)
    spec = StepSpec(
        step, allowed, index, action_index, final, last, family.max_outcome, consecutive
    )
    for pairs, block, firsts in (rows_from_arrays if vectorized else _rows_one_by_one)(spec):
        mask.flat[pairs], reward.flat[pairs] = True, firsts
        post.flat[pairs] = [rows.setdefault(row.tobytes(), len(rows)) for row in block]
    if not rows:
        raise ValueError("allowed, or a reward of -inf, forbids every action in every state")
    table = np.frombuffer(b"".join(rows)).reshape(len(rows), -1)
    first = 0 if initial is None else number_of(initial, index, "initial")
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


def _rows_one_by_one(spec: StepSpec) -> Iterator[Block]:
    """Yield the row of each allowed pair, for a step function that is not vectorized."""
    pairs = itertools.product(spec.states.items(), spec.actions)
    for pair, ((state, s), action) in enumerate(pairs):
        if spec.final[s]:
            continue
        if spec.allowed is None or holds("allowed", spec.allowed, state, action):
            with contextlib.suppress(ForbiddenError):
                row, first = row_of(spec, state, action, spec.beyond(pair))
                yield [pair], [row], [first]


def terminal_states(terminal: Any, index: dict[Hashable, int]) -> tuple[BoolArray, FloatArray]:
    """For each state, whether it is terminal, and its payoff."""
    final, payoff = np.zeros(len(index), bool), np.zeros(len(index))
    if callable(terminal):
        terminal = [state for state in index if holds("terminal", terminal, state)]
    if isinstance(terminal, str) or not isinstance(terminal, Iterable):
        raise ValueError(f"terminal must be a list of states, such as [{terminal!r}]")
    payoffs = terminal if isinstance(terminal, Mapping) else dict.fromkeys(terminal, 0.0)
    truths = bool | np.bool_
    masked = any(isinstance(item, truths) for item in (*payoffs, *payoffs.values()))
    if masked and not any(isinstance(state, truths) for state in index):
        raise ValueError("terminal must list the states themselves, not True or False for each")
    for state, amount in payoffs.items():
        number = number_of(state, index, "terminal")
        final[number], payoff[number] = True, checks.number(f"the payoff of {state!r}", amount)
    return final, payoff


def holds(name: str, test: Callable[..., Any], *arguments: Hashable) -> bool:
    """Call a user's predicate. A string or a list is refused, as it would nearly always be true."""
    answer = test(*arguments)
    if isinstance(answer, str | list | tuple | set | range):
        call = f"{name}({', '.join(map(repr, arguments))})"
        raise ValueError(f"{call} must return True or False, got {answer!r}")
    return bool(answer)


def row_of(
    spec: StepSpec, state: Hashable, action: Hashable, beyond: Iterable[int]
) -> tuple[np.ndarray, float]:
    """One pair's row (see `Block`), and its reward at x = 0.

    The tail is checked at each of the offsets in `beyond`, counted from the last listed outcome.
    """

    index, last, largest = spec.states, spec.last, spec.largest

    def call(x: int) -> tuple[int, float]:
        result = spec.step(state, action, x)
        try:
            successor, reward = result
            if reward == -math.inf:
                raise ForbiddenError
            if math.isfinite(reward):
                return index[successor], float(reward)
        except (KeyError, TypeError, ValueError):
            pass
        raise spec.bad_result(state, action, x, result)

    listed = [call(int(min(x, largest))) for x in range(last + 1)]
    successor, reward = listed[-1]
    slope = call(last + 1)[1] - reward if last < largest else 0.0
    for distance in beyond:
        x = int(max(min(last + distance, largest), min(last, largest)))
        reached, earned = call(x)
        rounding = 1e-12 * distance * (abs(reward) + abs(slope))
        if reached != successor or abs(reward + slope * (x - last) - earned) > rounding:
            raise spec.bad_tail(state, action, x)
    successors, rewards = np.array(listed).T
    return np.concatenate([successors, rewards - rewards[0], [slope]]), rewards[0]


def numbered(name: str, labels: Iterable[Hashable], max_count: int) -> dict[Hashable, int]:
    def check_count(count: int) -> None:
        if count > max_count:
            raise checks.TooLargeError(
                f"{name} is too large: step would be called over {MAX_CALLS:,} times",
                f"give ParametricMDP the tables themselves, or {checks.SMALLER_MODEL}",
            )
        checks.model_memory(f"a model with {count:,} {name}", _LABEL_BYTES * count)

    try:
        if isinstance(labels, Sized):
            check_count(len(labels))
        listed: list[Hashable] = []
        remaining = iter(labels)
        while batch := list(itertools.islice(remaining, _LABELS_AT_ONCE)):
            listed += batch
            check_count(len(listed))
        index = {label: number for number, label in enumerate(listed)}
    except TypeError:
        raise ValueError(f"{name} must be a list of hashable labels, got {labels!r}") from None
    if not listed:
        raise ValueError(f"{name} must not be empty")
    if len(index) < len(listed):
        repeated = next(label for i, label in enumerate(listed) if index[label] != i)
        raise ValueError(f"{name} must be distinct, got {repeated!r} twice")
    return index


def number_of(state: Hashable, index: dict[Hashable, int], name: str) -> int:
    if state not in index:
        raise ValueError(f"{name} must be among the states, got {state!r}")
    return index[state]
