"""Build the rows of a model from a vectorized step function."""

import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from prmdp_gym.arrays import BoolArray, FloatArray, IntArray
from prmdp_gym.models.step_spec import Block, StepSpec

_CELLS = 2**16  # pairs times outcomes in one call: few enough to stay in the processor's cache
_DENSE = 2**22  # integers that span less than this use a lookup table instead of a search


class _Numbering:
    """Looks up the index of each value in a sorted array of distinct values; -1 if absent."""

    def __init__(self, known: np.ndarray) -> None:
        self._known, self._table = known, None
        if known.dtype.kind == "i" and int(known[-1]) - int(known[0]) < _DENSE:
            self._table = np.full(known[-1] - known[0] + 3, -1)  # with a -1 at either end
            self._table[known - known[0] + 1] = np.arange(len(known))

    def __call__(self, values: np.ndarray) -> IntArray:
        if self._table is not None and values.dtype.kind == "i":
            return self._table.take(values - (self._known[0] - 1), mode="clip")
        index = np.searchsorted(self._known, values).clip(max=len(self._known) - 1)
        return np.where(self._known[index] == values, index, -1)


class _Labels:
    """Stores labels as one array or, if they are tuples, as one array per component."""

    def __init__(self, name: str, index: dict[Hashable, int]) -> None:
        self.listed = listed = list(index)
        self._are_tuples = isinstance(listed[0], tuple)
        rows: list[Any] = listed if self._are_tuples else [(label,) for label in listed]
        is_regular = all(isinstance(row, tuple) and len(row) == len(rows[0]) for row in rows)
        parts = list(zip(*rows, strict=True)) if is_regular else []
        if not parts or not all(map(_is_of_one_kind, parts)):
            raise ValueError(
                f"with vectorized=True, {name} must be all numbers, all texts, or tuples of one "
                "length that agree in that way entry by entry"
            )
        self._columns = [np.array(part) for part in parts]
        # Encode the labels one entry at a time, and renumber the distinct prefixes after each.
        self._stages, code = [], np.zeros(len(rows), np.int64)
        for column in self._columns:
            values, digit = np.unique(column, return_inverse=True)
            prefixes, code = np.unique(code * len(values) + digit, return_inverse=True)
            self._stages.append((_Numbering(values), len(values), _Numbering(prefixes)))
        self._number = np.append(np.argsort(code), -1)

    def at(self, numbers: IntArray) -> Any:
        """The labels with these numbers, as new (numbers, 1) arrays."""
        parts = tuple(column[numbers, None] for column in self._columns)
        return parts if self._are_tuples else parts[0]

    def entries(self, labels: Any, shape: tuple[int, ...]) -> list[np.ndarray]:
        """Split labels into one array of this shape per entry. Raises ValueError on a mismatch."""
        parts = list(labels) if self._are_tuples else [labels]
        if len(parts) != len(self._columns):
            raise ValueError(f"a state has {len(self._columns)} entries, got {len(parts)}")
        return [np.broadcast_to(part, shape) for part in parts]

    def numbers(self, entries: list[np.ndarray]) -> IntArray:
        """The number of each label, or -1 if it is not listed."""
        code: Any = 0
        for (digit_of, base, renumber), entry in zip(self._stages, entries, strict=True):
            digit = digit_of(entry)
            code = renumber(np.where(digit < 0, -1, code * base + digit))
        return self._number[code]

    def label(self, entries: list[np.ndarray], index: tuple[int, ...]) -> Hashable:
        """One label, for a message."""
        parts = tuple(entry.item(index) for entry in entries)
        return parts if self._are_tuples else parts[0]


def _is_of_one_kind(entries: tuple[Any, ...]) -> bool:
    kinds = set(map(type, entries))
    numbers = all(issubclass(kind, int | float | np.number | np.bool_) for kind in kinds)
    return numbers or all(issubclass(kind, str) for kind in kinds)


def rows_from_arrays(spec: StepSpec) -> Iterator[Block]:
    """The rows of the allowed pairs, a block at a time."""
    caller = _Caller(spec)
    live = np.flatnonzero(np.repeat(~spec.final, len(spec.actions)))
    size = max(_CELLS // (spec.last + 1 + len(spec.beyond(0))), 1)
    for first in range(0, len(live), size):
        pairs = live[first : first + size]
        pairs = pairs[caller.allowed(pairs)]
        if len(pairs):
            yield caller.block(pairs)


class _Caller:
    """Calls the user's functions on blocks of pairs, and checks what they return."""

    def __init__(self, spec: StepSpec) -> None:
        self._spec = spec
        self._states = _Labels("states", spec.states)
        self._actions = _Labels("actions", spec.actions)

    def allowed(self, pairs: IntArray) -> BoolArray:
        if self._spec.allowed is None:
            return np.ones(len(pairs), bool)
        answer = np.asarray(self._spec.allowed(*self._labels(pairs)))
        if answer.dtype.kind not in "biu" or answer.shape not in ((), (len(pairs), 1)):
            raise ValueError(f"allowed must return True or False for each pair, got {answer!r}")
        return np.broadcast_to(answer != 0, (len(pairs), 1))[:, 0]

    def block(self, pairs: IntArray) -> Block:
        spec, listed = self._spec, self._spec.last + 1
        beyond = spec.last + np.column_stack(np.broadcast_arrays(*spec.beyond(pairs)))
        x = np.hstack([np.tile(np.arange(listed), (len(pairs), 1)), beyond])
        if math.isfinite(spec.largest):
            x = x.clip(max=int(spec.largest))
        entries, rewards = self._call(pairs, x)
        successors = self._states.numbers(entries)
        kept = np.asarray(~np.isneginf(rewards).any(axis=1))
        if (bad := ((successors < 0) | ~np.isfinite(rewards)) & kept[:, None]).any():
            index = tuple(np.argwhere(bad)[0].tolist())
            result = self._states.label(entries, index), rewards.item(index)
            raise spec.bad_result(*self._pair(pairs[index[0]]), x.item(index), result)
        pairs, x, successors, rewards = pairs[kept], x[kept], successors[kept], rewards[kept]
        if len(pairs):
            self._check_alone(pairs, x, successors, rewards)
        slope = rewards[:, listed, None] - rewards[:, listed - 1, None]
        self._check_tail(pairs, x[:, listed - 1 :], successors, rewards, slope)
        rows = np.hstack([successors[:, :listed], rewards[:, :listed] - rewards[:, :1], slope])
        return pairs, rows, rewards[:, 0]

    def _call(self, pairs: IntArray, x: IntArray) -> tuple[list[np.ndarray], FloatArray]:
        result = self._spec.step(*self._labels(pairs), x.copy())
        try:
            successor, reward = result
            rewards = np.broadcast_to(np.asarray(reward, float), x.shape)
            return self._states.entries(successor, x.shape), rewards
        except (TypeError, ValueError) as error:
            raise ValueError(
                "with vectorized=True, step must return the next state and the reward as arrays "
                f"that broadcast with x: {error}"
            ) from None

    def _check_alone(
        self, pairs: IntArray, x: IntArray, successors: IntArray, rewards: FloatArray
    ) -> None:
        """Recompute one entry alone, to catch a step that sums or minimises over whole arrays."""
        i, j = len(pairs) // 2, int(pairs[0] + len(pairs) // 3) % (self._spec.last + 1)
        entries, reward = self._call(pairs[i, None], x[i, j, None, None])
        is_same = math.isclose(reward.item(), rewards[i, j], rel_tol=1e-9, abs_tol=1e-9)
        if not is_same or self._states.numbers(entries).item() != successors[i, j]:
            state, action = self._pair(pairs[i])
            raise ValueError(
                f"step({state!r}, {action!r}, {x[i, j]}) gives another result alone than within "
                "arrays; it must work entry by entry, as np.minimum does and np.min does not"
            )

    def _check_tail(
        self,
        pairs: IntArray,
        x: IntArray,
        successors: IntArray,
        rewards: FloatArray,
        slope: FloatArray,
    ) -> None:
        """Check for a constant next state and a linear reward from the last listed outcome on."""
        successors, rewards = successors[:, -x.shape[1] :], rewards[:, -x.shape[1] :]
        distance, base = x - x[:, :1], rewards[:, :1]
        rounding = 1e-12 * distance * (np.abs(base) + np.abs(slope))
        nonlinear = np.abs(base + slope * distance - rewards) > rounding
        if (bad := nonlinear | (successors != successors[:, :1])).any():
            i, j = np.argwhere(bad)[0]
            raise self._spec.bad_tail(*self._pair(pairs[i]), x.item(i, j))

    def _labels(self, pairs: IntArray) -> tuple[Any, Any]:
        states, actions = np.divmod(pairs, len(self._actions.listed))
        return self._states.at(states), self._actions.at(actions)

    def _pair(self, pair: int) -> tuple[Hashable, Hashable]:
        state, action = divmod(pair, len(self._actions.listed))
        return self._states.listed[state], self._actions.listed[action]
