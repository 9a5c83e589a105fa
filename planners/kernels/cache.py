"""The disk cache of compiled kernels.

Numba's own cache notices changes only to a kernel's own file, and fails if its files are damaged.
This one uses Numba's choice of folder and its serialisation, with one file per kernel, signature
and machine. A file starts with a checksum of its content together with everything that the kernel
depends on. So a stale, damaged or half-written file is a miss, and is then replaced.
"""

import contextlib
import hashlib
import inspect
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite  # type: ignore[import-untyped]
import numba
import numpy as np
from numba.core import caching, serialize

from planners import sources
from planners.kernels import dependencies

_REVISION = sources.digest("planners.kernels")[:12]
_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size

# The settings of Numba, each from an environment variable, that alter the code it generates.
_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "DEBUGINFO_DEFAULT",
    "DISABLE_INTEL_SVML",
    "ENABLE_AVX",
    "EXTEND_VARIABLE_LIFETIMES",
    "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


class KernelCache(caching.NullCache):
    """The cache of one Numba dispatcher. Raises RuntimeError if no folder can be written to."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._storage = caching.CompileResultCacheImpl(dispatcher.py_func)

    @property
    def cache_path(self) -> str:
        return self._storage.locator.get_cache_path()

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None if it has to be compiled."""
        context.refresh()
        try:
            content = self._path(signature).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != self._checksum(signature, payload):
            return None
        try:
            return self._storage.rebuild(context, pickle.loads(payload))
        except (ImportError, AttributeError):  # the class of an argument has moved
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save a compiled kernel. A failure to write it is ignored."""
        if not self._storage.check_cachable(compiled):
            return
        payload = serialize.dumps(self._storage.reduce(compiled))
        path = self._path(signature)
        self._remove_other_revisions()
        _remove(path)  # it may be read-only, or another process may be writing to it
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self._checksum(signature, payload) + payload)
        except OSError:
            _remove(path)

    def _path(self, signature: Any) -> Path:
        machine = self._dispatcher.targetctx.codegen().magic_tuple()
        variant = dependencies.digest(str(signature), machine)[:16]
        return Path(self.cache_path, f"{self._storage.filename_base}.{variant}.{_REVISION}.nbc")

    def _checksum(self, signature: Any, payload: bytes) -> bytes:
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        key = dependencies.digest(self._dispatcher, signature, settings, _VERSIONS, _REVISION)
        return hashlib.sha256(key.encode() + payload).digest()

    def _remove_other_revisions(self) -> None:
        # Each source folder has its own cache folder. Clear only the one for this package.
        if Path(inspect.getfile(self._dispatcher.py_func)).parent != Path(__file__).parent:
            return
        with contextlib.suppress(OSError):
            for path in Path(self.cache_path).glob("*.nb[ic]"):
                if _REVISION not in path.name:
                    _remove(path)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
