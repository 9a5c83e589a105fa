"""Finds everything that Numba compiles into a kernel.

Numba freezes the globals that a function refers to, and compiles any functions among them into it.
This module follows the same references, across files. Constants are hashed by value, so a constant
computed from another module is covered too.
"""

import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import extending, types
from numba.core.ccallback import CFunc
from numba.np.ufunc.dufunc import DUFunc
from numba.np.ufunc.gufunc import GUFunc
from numba.stencils.stencil import StencilFunc


def digest(*values: Any) -> str:
    """A hash of functions, Numba types or constants, and of all that they refer to."""
    return hashlib.sha256(repr(_describe(values, [])).encode()).hexdigest()


def _describe(value: Any, seen: list[FunctionType]) -> Any:
    """Describe `value` as nested lists of plain data, identical in any process with this code."""
    if extending.is_jitted(value):
        return _describe([value.py_func, value.targetoptions, value.locals], seen)
    match value:
        case FunctionType() if _is_followed(value.__module__):
            if value in seen:
                return ["function", seen.index(value)]
            seen.append(value)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            defaults = [value.__defaults__, value.__kwdefaults__]
            named = list(_named_values(value.__globals__, names_in(value.__code__)))
            return _describe([value.__code__, cells, defaults, named], seen)
        case DUFunc():
            declared = value.types if value._frozen else None  # otherwise they grow with each use
            options = value._dispatcher.targetoptions
            return _describe([value.__wrapped__, declared, options, value.identity], seen)
        case GUFunc():
            declared = None if value.is_dynamic else value.types
            options = value.gufunc_builder.targetoptions
            return _describe([value.__wrapped__, value.signature, declared, options], seen)
        case CFunc():
            return _describe([value.__wrapped__, value._sig], seen)
        case StencilFunc():
            return _describe([value.kernel_ir.func_id.func, value.mode, value.options], seen)
        case CodeType():
            variables = [value.co_argcount, value.co_varnames, value.co_names]
            return [
                value.co_code,
                value.co_exceptiontable,
                variables,
                _describe(value.co_consts, seen),
            ]
        case types.BaseTuple():  # its name leaves out the fields of a named tuple
            return [getattr(value, "fields", None), _describe(list(value), seen)]
        case type():
            layout = [getattr(value, key, None) for key in ("_fields", "_field_defaults")]
            members = dict(getattr(value, "__members__", {}))
            return [repr(value), _describe([layout, members], seen)]
        case np.ndarray():
            return [str(value.dtype), value.shape, value.tobytes()]
        case np.generic():
            return [str(value.dtype), value.tobytes()]
        case tuple() | list():
            return [getattr(value, "_fields", None), *(_describe(item, seen) for item in value)]
        case dict():
            return _describe(list(value.items()), seen)
        case set() | frozenset():
            return sorted(map(repr, value))
        case _ if isinstance(wrapped := getattr(value, "__wrapped__", None), FunctionType):
            return _describe(wrapped, seen)  # any other wrapper, such as an intrinsic
        case _ if hasattr(value, "__name__"):  # a module or a library's function
            return [getattr(value, "__module__", None), value.__name__]
    return repr(value)


def names_in(code: CodeType) -> list[str]:
    """The global and attribute names in a function, including its inner functions."""
    inner = [
        name for item in code.co_consts if isinstance(item, CodeType) for name in names_in(item)
    ]
    return [*code.co_names, *inner]


def _named_values(
    namespace: dict[str, Any], names: list[str], within: tuple[ModuleType, ...] = ()
) -> Iterator[tuple[str, Any]]:
    """Yield each name's value in `namespace`, and in any module that the names refer to."""
    for name in names:
        if name in namespace:
            yield name, (value := namespace[name])
            if (
                isinstance(value, ModuleType)
                and value not in within
                and _is_followed(value.__name__)
            ):
                yield from _named_values(vars(value), names, (*within, value))


def _is_followed(module: str | None) -> bool:
    """Whether to follow a module's code. Numba and NumPy are identified by version instead."""
    return (module or "").partition(".")[0] not in ("numba", "numpy")
