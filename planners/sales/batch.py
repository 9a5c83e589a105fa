"""The same work for many products: here, on local cores, or on a Dask cluster."""

import atexit
import contextlib
import functools
import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from planners import progress
from planners.kernels import jit
from planners.sales.history import History
from planners.sales.terms import Terms

Task = tuple[History, Terms]
Work = Callable[..., dict[str, Any]]
Outcome = dict[str, Any] | str  # a result, or why there is none

_WORTH_PROCESSES = 4.0  # seconds of work left, against the time that workers take to start


def run(
    work: Work, tasks: Sequence[Task], jobs: int | None = None, scheduler: str | None = None
) -> list[Outcome]:
    """`work(history, terms)` for each task, in order. By default long runs use all cores."""
    outcomes: list[Outcome] = []
    with progress.status(None) as say, contextlib.ExitStack() as stack:
        began = 0.0
        # The first product also compiles the kernels, once, for the workers to load.
        while scheduler is None and len(outcomes) < len(tasks):
            done = len(outcomes)
            long = (
                done > 1
                and (time.monotonic() - began) / (done - 1) * (len(tasks) - done) > _WORTH_PROCESSES
            )
            if done and (jobs or (jit.default_threads() if long else 1)) > 1:
                break
            outcomes += _attempt(work, jobs, tasks[done : done + 1])
            began = began or time.monotonic()
            say(f"{len(outcomes):,} of {len(tasks):,} products")
        if rest := tasks[len(outcomes) :]:
            workers = min(jobs or jit.default_threads(), len(rest))
            size = max(min(len(rest) // (16 * workers), 50), 1)
            chunks = [rest[i : i + size] for i in range(0, len(rest), size)]
            mapper = stack.enter_context(
                _processes(workers) if scheduler is None else _cluster(scheduler)
            )
            with contextlib.suppress(BrokenProcessPool):
                for chunk in mapper(functools.partial(_attempt, work, 1), chunks):
                    outcomes += chunk
                    say(f"{len(outcomes):,} of {len(tasks):,} products")
    lost = "a worker process died, perhaps for lack of memory; try --jobs 1"
    outcomes += [lost] * (len(tasks) - len(outcomes))
    return outcomes


def _attempt(work: Work, threads: int | None, tasks: Sequence[Task]) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for history, terms in tasks:
        try:
            outcomes.append(work(history, terms, threads=threads))
        except ValueError as error:
            outcomes.append(str(error))
        except Exception as error:  # whatever goes wrong with one product must not lose the others
            outcomes.append(f"{type(error).__name__}: {error}")
    return outcomes


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers itself
    progress.silence()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """If the parent is killed, its workers would otherwise wait for ever for their next task."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


@contextlib.contextmanager
def _processes(workers: int) -> Iterator[Callable[..., Iterator[list[Outcome]]]]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool.map
    except BaseException:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Callable[..., Iterator[list[Outcome]]]]:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask, which comes with the extra `cluster`: "
            'run pip install ".[cluster]" in prmdp\'s folder'
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise ValueError(f"the Dask scheduler at {address!r} has no workers") from None
        yield lambda function, chunks: (
            f.result() for f in client.map(function, chunks, pure=False)
        )
