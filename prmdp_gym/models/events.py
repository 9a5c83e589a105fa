"""Random events, and the tables that follow from their step functions."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from prmdp_gym import checks, families
from prmdp_gym.arrays import BoolArray, FloatArray, IntArray, offsets
from prmdp_gym.families import Binomial, Family, Poisson
from prmdp_gym.models import step_function
from prmdp_gym.models.stages import Stage, Stages
from prmdp_gym.models.step_function import MAX_CALLS, TAIL_CHECKS, ForbiddenError
from prmdp_gym.models.step_spec import StepSpec

MAX_INTERIMS = 1_000_000  # labels before one event
_RESERVED = "action_mask", "final_obs", "final_info", "episode"  # other keys of `info`


@dataclass(frozen=True, eq=False)
class Event:
    """One random count in a period, and its effect, for `ParametricMDP.from_events`.

    Args:
        family: "poisson", "binomial", "negative-binomial", or a `Family`.
        step: `step(interim, count)` returns the next interim label and a reward. An interim label
            is any hashable value that describes the state partway through a period. The last
            event's step returns the next state.
        max_outcome: For a count at or above this value, the label must be constant and the reward
            linear in the count. A binomial needs none.
        size: `size(interim)` is the number of trials of "binomial", or the exposure that multiplies
            a Poisson's rate. It may be 0.

    Raises:
        ValueError: If an argument is invalid.

    Example:
        Each unit that was ordered arrives intact with an unknown probability.

        >>> import prmdp_gym
        >>> def deliver(interim, intact):
        ...     stock, ordered = interim
        ...     return stock + intact, 0.0
        >>> good = prmdp_gym.Event("binomial", deliver, size=lambda interim: interim[1])
    """

    family: Any
    step: Callable[[Any, int], tuple[Any, Any]]
    max_outcome: int | None = None
    size: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.family, Family):
            checks.choice("family", self.family, families.NAMES)
        for name, function in ("step", self.step), ("size", self.size or print):
            if not callable(function):
                raise ValueError(f"an Event's {name} must be a function, got {function!r}")
        family = self._family
        if self.size is None and self.family == "binomial":
            raise ValueError('"binomial" needs size=, or give Binomial(trials) for a fixed number')
        if self.size is not None and isinstance(self.family, families.Binomial):
            raise ValueError(f'{family!r} has fixed trials; with size=, use the family "binomial"')
        if self.size is not None and self.family != "binomial" and type(family) is not Poisson:
            raise ValueError(f'size needs the family "binomial" or "poisson", got {family!r}')
        if self.max_outcome is not None:
            checks.integer("max_outcome", self.max_outcome)
        elif math.isinf(family.max_outcome):
            raise ValueError(f"max_outcome is needed, since {family!r} has no largest outcome")

    @property
    def _family(self) -> Family:
        return families.named(self.family, 1)


class _InterimLabels(dict[Hashable, int]):
    """Numbers the interim labels before an event, in the order in which they are met."""

    def __init__(self, event: str) -> None:
        self.event = event

    def __missing__(self, label: Hashable) -> int:
        if len(self) >= MAX_INTERIMS:
            raise OverflowError(label)
        self[label] = len(self)
        return len(self) - 1


class _EventSpec(StepSpec):
    """Calls an event's step like a model's: with the interim label, and the event as the action."""

    def bad_result(self, state: Hashable, action: Hashable, x: int, result: object) -> ValueError:
        label = (
            "a hashable label" if isinstance(self.states, _InterimLabels) else "one of the states"
        )
        return ValueError(
            f"event {action!r} at the interim label {state!r} and the count {x} must return "
            f"{label} and a finite reward, got {result!r}"
        )

    def bad_tail(self, state: Hashable, action: Hashable, x: int) -> ValueError:
        return ValueError(
            f"max_outcome={self.last} of event {action!r} is too small, or its labels grow without "
            f"limit: from there on its step must keep one label and have a reward linear in the "
            f"count, but at the interim label {state!r} it differs at the count {x}"
        )


def tabulate_events(
    decide: Callable[[Any, Any], tuple[Any, Any]],
    events: Mapping[str, Event],
    states: Iterable[Hashable],
    actions: Iterable[Hashable],
    allowed: Callable[[Any, Any], Any] | None,
    terminal: Any,
    initial: Hashable | None,
) -> tuple[Stages, dict[str, tuple[Hashable, ...]]]:
    """Enumerate what each allowed pair can reach. Returns the tables and each event's labels."""
    _check_arguments(decide, events, allowed)
    action_index = step_function.numbered("actions", actions, MAX_CALLS)
    index = step_function.numbered("states", states, MAX_CALLS // len(action_index))
    checks.model_size(len(index), len(action_index))
    final, payoff = step_function.terminal_states(terminal, index)
    labels = [_InterimLabels(name) for name in events]
    try:
        mask, reward, post = _decisions(decide, allowed, index, action_index, final, labels[0])
        stages = []
        rows: list[tuple[IntArray, FloatArray, float]] = []
        for event, before, after in zip(events.values(), labels, [*labels[1:], index], strict=True):
            sizes = _sizes(event, before)
            stages.append(Stage(before.event, event._family, len(rows), sizes, len(before)))
            later = len(rows) + len(before) - len(labels[0])  # interim states before `after`
            first_state = 0 if after is index else len(index) + later
            rows += _rows(event, before, sizes, after, first_state, TAIL_CHECKS // len(events))
    except OverflowError as error:
        if not (full := [each for each in labels if len(each) >= MAX_INTERIMS]):
            raise
        raise checks.TooLargeError(
            f"the interim labels before event {full[0].event!r} grow past {MAX_INTERIMS:,}, such "
            f"as {error.args[0]!r}",
            "keep in a label only what the later events and the next state depend on",
        ) from None

    interims = [(each.event, label) for each in labels[1:] for label in each]
    size, ended = len(index) + len(interims), np.flatnonzero(final)
    checks.model_size(size, len(action_index))
    mask[ended], reward[ended] = True, payoff[ended, None]
    post[ended] = len(rows) + np.arange(len(ended))[:, None]
    rows += [(np.array([state]), np.zeros(1), 0.0) for state in ended]
    lengths = np.array([len(row[0]) for row in rows])
    pays = np.append(np.zeros(len(rows) - len(ended), bool), payoff[ended] != 0)
    later_rows = len(labels[0]) + np.arange(len(interims))
    padding = (0, len(interims)), (0, 0)
    allowed_pairs = np.pad(mask, padding)
    allowed_pairs[len(index) :, 0] = True
    first = 0 if initial is None else step_function.number_of(initial, index, "initial")
    tables = Stages(
        tuple(stages),
        action_reward=np.pad(reward, padding),
        post_state=np.vstack([post, np.repeat(later_rows[:, None], len(action_index), axis=1)]),
        row_start=offsets(lengths),
        next_state=np.concatenate([row[0] for row in rows]),
        outcome_reward=np.concatenate([row[1] for row in rows]),
        tail_reward=[row[2] for row in rows],
        allowed=allowed_pairs,
        ends=np.repeat(pays, lengths),
        terminal=np.pad(final & (payoff == 0), padding[0]),
        initial=np.eye(1, size, first)[0],
        states=[*index, *interims],
        actions=list(action_index),
    )
    return tables, {each.event: tuple(each) for each in labels}


def _check_arguments(decide: Any, events: Any, allowed: Any) -> None:
    if not isinstance(events, Mapping) or not events:
        raise ValueError(f"events must be a dict of Events by name, got {events!r}")
    for name, event in events.items():
        if not isinstance(name, str) or name in _RESERVED or name.startswith("_"):
            raise ValueError(
                f"an event's name is a key of info, so it must be text that does not start with _ "
                f"and is not one of {_RESERVED}, got {name!r}"
            )
        if not isinstance(event, Event):
            raise ValueError(f"event {name!r} must be an Event, got {event!r}")
    for name, function in ("decide", decide), ("allowed", allowed or print):
        if not callable(function):
            raise ValueError(
                f"{name} must be a function of a state and an action, got {function!r}"
            )


def _decisions(
    decide: Callable[[Any, Any], Any],
    allowed: Callable[[Any, Any], Any] | None,
    states: dict[Hashable, int],
    actions: dict[Hashable, int],
    final: BoolArray,
    labels: _InterimLabels,
) -> tuple[BoolArray, FloatArray, IntArray]:
    """(states, actions) each: whether a pair is allowed, its reward, and its interim label."""
    shape = len(states), len(actions)
    mask, rewards, post = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape, np.int64)
    for state, s in states.items():
        for action, a in actions.items() if not final[s] else ():
            if allowed is not None and not step_function.holds("allowed", allowed, state, action):
                continue
            result = decide(state, action)
            try:
                label, reward = result
                if reward != -math.inf:
                    rewards[s, a] = checks.number("reward", reward)
                    mask[s, a], post[s, a] = True, labels[label]
            except (TypeError, ValueError):
                raise ValueError(
                    f"decide({state!r}, {action!r}) must return a hashable interim label and a "
                    f"finite reward (or -inf to forbid the action), got {result!r}"
                ) from None
    if not labels:
        raise ValueError("no state that is not terminal has an allowed action")
    return mask, rewards, post


def _sizes(event: Event, labels: _InterimLabels) -> FloatArray | None:
    if event.size is None:
        return None
    sizes, is_binomial = [event.size(label) for label in labels], event.family == "binomial"
    for label, size in zip(labels, sizes, strict=True):
        is_number = isinstance(size, numbers.Real | np.bool_) and 0 <= float(size) <= 1e12
        if not is_number or (is_binomial and not float(size).is_integer()):
            raise ValueError(
                f"the size of event {labels.event!r} at the interim label {label!r} must be a "
                f"{'whole ' * is_binomial}number from 0 to 1e12, got {size!r}"
            )
    return np.array(sizes, float)


def _rows(
    event: Event,
    labels: _InterimLabels,
    sizes: FloatArray | None,
    after: dict[Hashable, int],
    first_state: int,
    tail_checks: int,
) -> list[tuple[IntArray, FloatArray, float]]:
    """Each label's next states, its rewards, and the slope of its reward in the tail."""
    family, name = event._family, labels.event
    largest = np.full(len(labels), family.max_outcome, float)
    if sizes is not None:
        largest = sizes if isinstance(family, Binomial) else np.where(sizes > 0, largest, 0)
    last = largest if event.max_outcome is None else np.minimum(largest, event.max_outcome)
    if (calls := (last + 1).sum()) > MAX_CALLS:
        raise checks.TooLargeError(f"event {name!r} has over {MAX_CALLS:,} outcomes in all")
    checks.model_memory(f"event {name!r}", 60.0 * calls)

    def step(label: Hashable, _: Hashable, count: int) -> Any:
        try:
            return event.step(label, count)
        except Exception as error:
            raise ValueError(
                f"event {name!r} raised {error!r} at the interim label {label!r} and the count "
                f"{count}. Large counts are tried too, to check the step beyond max_outcome"
            ) from error

    rows: list[tuple[IntArray, FloatArray, float]] = []
    consecutive = min(max(tail_checks // len(labels), 3), 1000)
    for label, number in labels.items():
        limits = int(last[number]), largest[number]
        spec = _EventSpec(step, None, after, {}, np.zeros(0, bool), *limits, consecutive)
        beyond = spec.beyond(number) if spec.last < spec.largest else ()
        try:
            row, first = step_function.row_of(spec, label, name, beyond)
        except ForbiddenError:
            raise ValueError(
                f"event {name!r} gives a reward of -inf at the interim label {label!r}; only "
                "decide or allowed can forbid an action"
            ) from None
        successors, rewards = np.split(row[:-1], 2)
        rows.append((first_state + successors.astype(np.int64), first + rewards, row[-1]))
    return rows
