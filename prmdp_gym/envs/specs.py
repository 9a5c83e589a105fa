"""Ambiguity sets as plain data, so that `env.spec` can be stored as JSON and made again.

An object is written as Gymnasium writes a wrapper: as an entry point and its arguments.
"""

from __future__ import annotations

import dataclasses
import sys
from typing import Any, NoReturn

import numpy as np
from gymnasium.envs.registration import load_env_creator

_PACKAGES = ("planners", "prmdp_gym")


class UnwritableSetError(ValueError, TypeError):
    """A set has no JSON form. Minari turns a TypeError into a warning, and goes on recording."""


def write_set(ambiguity: Any) -> dict[str, Any]:
    """What a spec holds in place of a set. `read_set` reverses it."""
    try:
        return _write(ambiguity)
    except TypeError:
        return _Unwritable(ambiguity)


def read_set(value: Any) -> Any:
    """The set that `write_set` wrote. Any other value is returned as it is."""
    if isinstance(value, _Unwritable):
        return value.ambiguity
    if not (isinstance(value, dict) and value.keys() == {"entry_point", "kwargs"}):
        return value
    arguments = {name: read_set(each) for name, each in value["kwargs"].items()}
    return load_env_creator(value["entry_point"])(**arguments)


class _Unwritable(dict[str, Any]):
    """Holds a set that has no JSON form, so that `gym.make(env.spec)` still works.

    It is a dict because `EnvSpec.to_json` asks a dict for its items, which is the only point at
    which the reason for the failure can be given.
    """

    def __init__(self, ambiguity: Any) -> None:
        super().__init__(set=type(ambiguity).__name__)
        self.ambiguity = ambiguity

    def items(self) -> NoReturn:
        raise UnwritableSetError(
            f"SampledParameter's {self['set']} cannot be written into a spec; only a ParametricSet "
            "or a DivergenceSet can, and no subclass of them. To store the spec, leave out this "
            "wrapper, and pass options={'theta': ambiguity.draw(mdp)} to each reset"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.ambiguity,)

    def __deepcopy__(self, memo: dict[int, Any]) -> _Unwritable:
        return self


def _write(value: Any) -> Any:
    """Plain data for a value. Raises TypeError unless it is made of this project's records."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, np.ndarray):
        arguments = {"object": value.tolist(), "dtype": value.dtype.name}
        return {"entry_point": "numpy:array", "kwargs": arguments}
    if type(value) is dict:  # by event
        arguments = {name: _write(each) for name, each in value.items()}
        return {"entry_point": "builtins:dict", "kwargs": arguments}
    if type(value) in (list, tuple):
        return [_write(each) for each in value]
    kind = type(value)
    package = kind.__module__.partition(".")[0]
    if package not in _PACKAGES:
        raise TypeError(kind)
    names = getattr(kind, "_fields", None) or [f.name for f in dataclasses.fields(kind) if f.init]
    # A stored spec outlives a release, so use the public name where there is one.
    is_public = getattr(sys.modules[package], kind.__name__, None) is kind
    return {
        "entry_point": f"{package if is_public else kind.__module__}:{kind.__name__}",
        "kwargs": {name: _write(getattr(value, name)) for name in names},
    }
