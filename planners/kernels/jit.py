"""How kernels are compiled, cached and spread over threads."""

import collections
import contextlib
import functools
import math
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core import event

from planners import interrupts
from planners.kernels.cache import KernelCache
from prmdp_gym import cgroups

Function = TypeVar("Function", bound=Callable[..., Any])

DISABLED = bool(numba.config.DISABLE_JIT)  # by NUMBA_DISABLE_JIT=1, for debuggers and coverage

# Numba compiles a function again for each literal constant and each integer size that it is passed.
# These casts give every such argument the same type.
index: Callable[[Any], int] = numba.int64
flag: Callable[[bool], bool] = numba.boolean

_ALWAYS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_HELPER = _ALWAYS | {"_nrt": False, "no_cpython_wrapper": True}
_CHUNK = 50_000_000  # nanoseconds of work, roughly, between chances to see Ctrl-C
_WORTH_THREADS = 1_000_000
_PAUSE_SECONDS = 2.0

_cpu_limit = functools.cache(cgroups.cpu_limit)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk."""
    return _entry(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to arrays."""
    return _entry(function, _nrt=False)


def helper(function: Function) -> Function:
    """Compile a function that only compiled code calls, and that allocates nothing.

    It gets no wrapper for Python, which is slow to compile.
    """
    return numba.njit(**_HELPER)(function)


def inlined(function: Function) -> Function:
    """A helper that is inlined into its callers, to avoid copying its tuple arguments."""
    return numba.njit(**_HELPER, forceinline=True)(function)


def adopt(*functions: Callable[..., Any]) -> None:
    """Let kernels call plain Python functions from other modules, by inlining them."""
    for function in functions:
        extending.register_jitable(error_model="numpy", forceinline=True)(function)


def reduction(function: Function) -> Function:
    """A helper whose sums may be reordered, which lets them use vector instructions."""
    return numba.njit(**_HELPER | {"fastmath": {"contract", "reassoc", "nsz"}})(function)


def default_threads() -> int:
    """The cores that this process may use, unless NUMBA_NUM_THREADS says otherwise."""
    threads = int(numba.config.NUMBA_NUM_THREADS)  # it reflects affinity, but not a quota
    return threads if "NUMBA_NUM_THREADS" in os.environ else math.ceil(min(threads, _cpu_limit()))


def run(function: Callable[..., None], count: int, cost: float, threads: int, *args: Any) -> None:
    """Call `function(first, last, *args)` over `count` items of about `cost` nanoseconds each.

    Kernels release the GIL, so plain threads suffice. Unlike Numba's own pools they are safe to use
    from several threads and after a fork. Items are independent, so chunks cannot alter results.
    """
    if count * cost <= _WORTH_THREADS:
        function(0, count, *args)
        return
    parallel = threads > 1
    size = min(_CHUNK / cost, count)
    if parallel:
        size = min(size, max(count / (16 * threads), _WORTH_THREADS / 8 / cost))
    step = max(int(size), 1)
    waiting = collections.deque(range(0, count, step))

    def work() -> None:
        try:
            while (first := _next_of(waiting)) is not None:
                function(first, min(first + step, count), *args)
        finally:
            waiting.clear()  # after an exception or Ctrl-C, no other chunk begins

    if not parallel:
        work()
        return
    function(0, 0, *args)  # compile in this thread, where Ctrl-C works
    others = max(min(threads, len(waiting)) - 1, 1)
    with ThreadPoolExecutor(others) as pool:
        helpers = [pool.submit(work) for _ in range(others)]
        work()
        for each in helpers:
            each.result()


def _next_of(waiting: collections.deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _entry(function: Function, **options: Any) -> Function:
    if DISABLED:
        return _interpreted(function)
    dispatcher = numba.njit(**_ALWAYS, **options)(function)
    with contextlib.suppress(RuntimeError):  # no writable folder, so nothing is cached
        dispatcher._cache = KernelCache(dispatcher)
    # LLVM calls back into Python as it emits or loads code, and would drop a KeyboardInterrupt.
    dispatcher.compile = interrupts.deferred()(dispatcher.compile)
    return dispatcher


def _interpreted(function: Function) -> Function:
    """A kernel in plain Python, with the arithmetic of compiled code.

    In compiled code integers wrap and 1 / 0 is infinite, with no warning. NumPy's scalars can do
    the same, but Python's floats and `math` raise. So kernels use NumPy's roots and logarithms.
    """

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_with_numpy_floats, args))

    return cast(Function, call)


def _with_numpy_floats(value: Any) -> Any:
    if isinstance(value, tuple):
        fields = map(_with_numpy_floats, value)
        return getattr(value, "_make", tuple)(fields)
    return np.float64(value) if isinstance(value, float) else value


class _Announcer(event.Listener):
    """Prints a message to explain the delay when a kernel has to be compiled.

    A log gets one message. A terminal gets another whenever compiling resumes after a pause, as
    when a long solve first needs a fallback.
    """

    last_active: float | None = None

    def on_start(self, started: Any) -> None:
        if not _is_our_kernel(started):
            return
        last, self.last_active = self.last_active, time.monotonic()
        with contextlib.suppress(OSError):
            if last is None:
                print("prmdp: compiling for this machine; later runs skip this", file=sys.stderr)
            elif self.last_active - last > _PAUSE_SECONDS and sys.stderr and sys.stderr.isatty():
                print("prmdp: compiling more code that this problem needs", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        if _is_our_kernel(ended):
            self.last_active = time.monotonic()


def _is_our_kernel(compilation: Any) -> bool:
    module = getattr(compilation.data["dispatcher"], "__module__", None) or ""  # None from exec
    return module.startswith(__package__)


class _Interrupter(event.Listener):
    """Delivers a deferred Ctrl-C between the compiler's passes, where it is safe to stop."""

    def on_start(self, started: Any) -> None:
        interrupts.deliver()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
event.register("numba:run_pass", _Interrupter())
