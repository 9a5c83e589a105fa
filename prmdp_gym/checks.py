"""Validate the arguments of public functions. Each error names the argument and the value."""

import contextlib
import functools
import math
import numbers
import reprlib
import sys
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from prmdp_gym import cgroups
from prmdp_gym.arrays import BoolArray, FloatArray

LARGEST = 1e100  # leaves room to square a reward, and to sum it over any horizon
ROW_SUM_TOLERANCE = 1e-6  # admits single-precision tables, which are then normalised

NO_TABLES = "prmdp_gym.Inventory needs no tables, and planners.search plans for it"
SMALLER_MODEL = f"use fewer states, actions or outcomes. For an inventory, {NO_TABLES}"
SHORTER_HORIZON = f"shorten the horizon, or {SMALLER_MODEL}"


class TooLargeError(ValueError):
    """Raised when an input is too large. The message gives the reason, and then any remedy."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"{reason}; {remedy}" if remedy else reason)
        self.reason = reason


def number(name: str, value: object, low: float = -LARGEST, high: float = LARGEST) -> float:
    """Check for a real number in [low, high], and return it as a float."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number, got {reprlib.repr(value)}")
    if not -LARGEST <= cast(float, value) <= LARGEST:
        raise ValueError(f"{name} must be finite and at most {LARGEST:g} in size, got {value}")
    if not low <= float(value) <= high:
        wanted = f"at least {low:g}" if high >= LARGEST else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {wanted}, got {value}")
    return float(value)


def integer(name: str, value: object, low: float = 0, high: float = LARGEST) -> int:
    """Check for a whole number in [low, high], and return it as an int."""
    checked = number(name, value, low, high)
    if not checked.is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}")
    return int(value) if isinstance(value, numbers.Integral) else int(checked)


def fraction(name: str, value: object) -> float:
    """Check for a number strictly between 0 and 1."""
    checked = number(name, value)
    if not 0 < checked < 1:
        raise ValueError(f"{name} must be strictly between 0 and 1, got {value}")
    return checked


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Check that a string is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def everywhere(name: str, values: ArrayLike, good: BoolArray, wanted: str) -> None:
    """Raise ValueError, naming the first entry of `values` at which `good` is False."""
    if not good.all():
        index = tuple(int(i) for i in np.argwhere(~np.atleast_1d(good))[0])
        location = f" at index {index}" if good.ndim else ""
        raise ValueError(f"{name} must be {wanted}, got {np.atleast_1d(values)[index]}{location}")


def flag(name: str, value: object) -> bool:
    """Check for True or False, which may be written 1 or 0."""
    if not (isinstance(value, np.bool_ | numbers.Real) and value in (0, 1)):
        raise ValueError(f"{name} must be True or False, got {reprlib.repr(value)}")
    return bool(value)


def mask(name: str, values: Any, shape: tuple[int, ...], default: bool = False) -> BoolArray:
    """Check for a boolean (or 0/1) array of this shape. None gives an array full of `default`."""
    if values is None:
        return np.full(shape, default)
    if type(values) is np.ndarray and values.dtype == bool and values.shape == shape:
        return values
    wanted = f"{name} must have shape {shape} and hold True or False"
    try:
        array = floats(name, values.toarray() if hasattr(values, "toarray") else values)
    except ValueError:
        raise ValueError(f"{wanted}, got {reprlib.repr(values)}") from None
    if array.shape != shape or ((array != 0) & (array != 1)).any():
        raise ValueError(
            f"{wanted}, got {reprlib.repr(values)} of shape {array.shape}. For a list of "
            "indices, start from np.zeros(shape, bool) and set those entries"
        )
    return array == 1


def same_order(tables: Mapping[str, Any], *labels: Sequence[Hashable] | None) -> None:
    """Raise ValueError if a pandas table's labels are out of order: tables are read by position.

    Each axis is compared with the other axes, with plain numbering and with `labels`.
    """
    axes = [
        (name, list(axis))
        for name, table in tables.items()
        for part in (table if isinstance(table, list | tuple) else [table])
        for axis in getattr(part, "axes", ())
    ]
    if not axes:
        return
    known = [*(range(len(axis)) for _, axis in axes), *labels]
    orders = {frozenset(ordering): list(ordering) for ordering in known if ordering is not None}
    for name, axis in axes:
        if axis != (order := orders.setdefault(frozenset(axis), axis)):
            raise ValueError(
                f"{name} is read by position, but has the labels {reprlib.repr(axis)} where "
                f"{reprlib.repr(order)} is expected; reindex it, or pass its .to_numpy()"
            )


def floats(name: str, values: object) -> FloatArray:
    """Convert to an array of finite floats."""
    array = _numbers(name, values)
    if array.size and not (array.min() >= -LARGEST and array.max() <= LARGEST):
        everywhere(name, array, np.abs(array) <= LARGEST, "finite")
    return array


def rewards(name: str, values: object) -> FloatArray:
    """Convert to an array of floats that are finite, or -inf to forbid an action."""
    array = _numbers(name, values)
    if array.size and not (array.min() >= -LARGEST and array.max() <= LARGEST):
        good = (np.abs(array) <= LARGEST) | np.isneginf(array)
        everywhere(name, array, good, f"finite (within {LARGEST:g}), or -inf to forbid an action")
    return array


def from_tensor(values: Any) -> Any:
    """Convert a torch tensor to an array, and return anything else unchanged."""
    if not hasattr(values, "detach"):
        return values
    tensor = values.detach().cpu()
    return np.asarray(tensor.float() if "bfloat16" in str(tensor.dtype) else tensor)


def _numbers(name: str, values: object) -> FloatArray:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; drop or fill them first")
    try:
        array = np.asarray(from_tensor(values))
        if array.dtype.kind not in "biufO" or values is None:
            raise TypeError
        array = np.asarray(array, dtype=float)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        shown = reprlib.repr(values)
        raise ValueError(f"{name} must be a regular array of numbers, got {shown}") from None
    return array


def counts(name: str, values: object, most: float = math.inf) -> np.ndarray:
    """Check for an array of whole numbers from 0 to `most`. An integer array is not copied."""
    if type(values) is np.ndarray and values.dtype.kind in "iu":
        array = values
    else:
        array = floats(name, values)
        everywhere(name, array, array == np.floor(array), "whole numbers")
    if array.size and (array.min() < 0 or array.max() > most):
        everywhere(name, array, array >= 0, "non-negative")
        everywhere(name, array, array <= most, f"at most {most:g}")
    return array


def shaped(name: str, array: np.ndarray, *shapes: tuple[int, ...]) -> np.ndarray:
    """Check that an array has one of the given shapes, and return it."""
    if array.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise ValueError(f"{name} must have shape {wanted}, got {array.shape}")
    return array


def distributions(name: str, rows: FloatArray) -> FloatArray:
    """Check that probabilities sum to 1 along the last axis, and normalise them exactly."""
    everywhere(name, rows, rows >= 0, "non-negative")
    sums = np.asarray(rows.sum(axis=-1))
    everywhere(name, sums, np.asarray(abs(sums - 1) <= ROW_SUM_TOLERANCE), "rows that sum to 1")
    return rows / sums[..., None]


def memory(what: str, size: float, remedy: str = "") -> None:
    """Raise TooLargeError if `size` bytes is more than half of the memory limit."""
    if size > 2**26 and size > (limit := _memory_in_reach() / 2):
        raise TooLargeError(
            f"{what} is too large: it needs about {min(size, 1e300) / 1e9:.3g} GB of memory, "
            f"and the limit here is {limit / 1e9:.3g} GB",
            remedy,
        )


def model_memory(what: str, size: float) -> None:
    """Call `memory` with the advice to use a smaller model."""
    memory(what, size, SMALLER_MODEL)


@contextlib.contextmanager
def with_size_hint(remedy: str) -> Iterator[None]:
    """Replace the advice in any TooLargeError raised in a block or a decorated function."""
    try:
        yield
    except TooLargeError as error:
        raise TooLargeError(error.reason, remedy) from None


def model_size(states: int, actions: int) -> None:
    """Raise TooLargeError if a model has too many state-action pairs to fit in memory."""
    model_memory(f"a model with {states} states and {actions} actions", 120.0 * states * actions)


@functools.cache
def _memory_in_reach() -> float:
    """The smallest of the machine's memory, the container's limit and the process's limit."""
    import psutil

    limits = [psutil.virtual_memory().total, cgroups.memory_limit()]
    if sys.platform != "win32":
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
