"""Convert arguments and sets to plain data, so that `env.spec` survives a JSON round trip.

An object is written as Gymnasium writes a wrapper: as an entry point and its arguments.
"""

from __future__ import annotations

import dataclasses
import sys
from typing import Any, NoReturn

import numpy as np
from gymnasium.envs.registration import EnvSpec, load_env_creator
from gymnasium.vector import AutoresetMode

_PACKAGES = ("planners", "prmdp_gym")


class PlainSpec:
    """Makes the NumPy arguments and the autoreset mode in an env's spec serialisable as JSON."""

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's spec. NumPy arguments are kept as lists and numbers."""
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if isinstance(spec, EnvSpec):
            spec = dataclasses.replace(spec, kwargs=_plain(spec.kwargs))
        vars(self)["spec"] = spec


def _plain(value: Any) -> Any:
    if type(value) is dict:
        return {name: _plain(each) for name, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, AutoresetMode):
        return value.value
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


class UnwritableSetError(ValueError, TypeError):
    """Raised when a set or a plan has no JSON form.

    It is also a TypeError, because Minari turns a TypeError into a warning and carries on.
    """


def write_set(ambiguity: Any) -> dict[str, Any]:
    """Encode a set for storage in a spec. `read` decodes it."""
    try:
        return _write(ambiguity)
    except TypeError:
        return _Unwritable(
            ambiguity,
            f"SampledParameter's {type(ambiguity).__name__} cannot be written into a spec; only a "
            "ParametricSet or a DivergenceSet can, and no subclass of them. To store the spec, "
            "leave out this wrapper, and pass options={'theta': ambiguity.draw(mdp)} to each reset",
        )


def write_worst(worst: Any) -> dict[str, Any]:
    """Wrap a worst case for a spec, which then has no JSON form. `read` unwraps it."""
    return _Unwritable(
        worst,
        f"WorstCaseParameter's {type(worst).__name__} cannot be written into a spec. To store the "
        "spec, leave out this wrapper, and apply it again to the env that is made from the spec",
    )


def read(value: Any) -> Any:
    """Decode the output of `write_set` or `write_worst`. Other values are returned unchanged."""
    if isinstance(value, _Unwritable):
        return value.value
    if not (isinstance(value, dict) and value.keys() == {"entry_point", "kwargs"}):
        return value
    arguments = {name: read(each) for name, each in value["kwargs"].items()}
    return load_env_creator(value["entry_point"])(**arguments)


class _Unwritable(dict[str, Any]):
    """Holds a value that has no JSON form, so that `gym.make(env.spec)` still works.

    It is a dict because `EnvSpec.to_json` asks a dict for its items, which is the only point at
    which the reason for the failure can be given.
    """

    def __init__(self, value: Any, reason: str) -> None:
        super().__init__(type=type(value).__name__)
        self.value, self.reason = value, reason

    def items(self) -> NoReturn:
        raise UnwritableSetError(self.reason)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.value, self.reason)

    def __deepcopy__(self, memo: dict[int, Any]) -> _Unwritable:
        return self


def _write(value: Any) -> Any:
    """Convert a value to plain data. Raises TypeError if it contains an unsupported type."""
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
