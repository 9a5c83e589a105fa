"""A pool of worker processes that ends with its parent, and stops at once on Ctrl-C."""

import atexit
import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.context import SpawnContext, SpawnProcess
from multiprocessing.process import BaseProcess

from planners import interrupts
from planners.display import progress

_MOST_ON_WINDOWS = 61  # Windows cannot wait on more worker processes at once
_CLOSING_WAIT = 5.0  # seconds


def allowed_workers(wanted: int) -> int:
    """Cap the number of worker processes at this system's limit for a pool."""
    return min(wanted, _MOST_ON_WINDOWS) if sys.platform == "win32" else wanted


@contextlib.contextmanager
def pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    """A pool of `allowed_workers(workers)` processes, which are terminated on an exception."""
    allowed = allowed_workers(workers)
    others = set(multiprocessing.active_children())
    executor = ProcessPoolExecutor(allowed, _Context(), _start_worker)
    try:
        yield executor
    except BaseException:
        with interrupts.deferred():
            _abandon(executor, set(multiprocessing.active_children()) - others)
        raise
    finally:
        executor.shutdown(cancel_futures=True)


def _abandon(executor: ProcessPoolExecutor, workers: set[BaseProcess]) -> None:
    # Python 3.11's manager thread prints a traceback if a worker dies while it still holds
    # cancelled futures. So it is told to drop them first.
    manager = getattr(executor, "_executor_manager_thread", None)
    executor.shutdown(wait=False, cancel_futures=True)
    for worker in workers:
        worker.terminate()
    if manager is not None and manager.is_alive():
        manager.join(_CLOSING_WAIT)


class _Worker(SpawnProcess):
    """A process that inherits a blocked SIGINT, so that Ctrl-C cannot reach it as it starts."""

    def start(self) -> None:
        with interrupts.deferred(), contextlib.ExitStack() as stack:
            if sys.platform != "win32":
                mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            super().start()


class _Context(SpawnContext):
    Process = _Worker


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers itself
    progress.silence()
    os.environ["OMP_NUM_THREADS"] = "1"  # torch reads it when it is imported
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """Exit when the parent dies. The worker would otherwise wait for ever for its next task."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)
