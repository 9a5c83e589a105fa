"""Runs tasks on a Dask cluster. If the cluster fails, the finished results are kept."""

import asyncio
import contextlib
import logging
import pickle
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from typing import Any

from planners import interrupts, sources

# Timeouts in seconds. The three waits add up to less than a minute.
SCHEDULER_WAIT = 15.0  # for an answer
WORKER_WAIT = 30.0  # for a sign of life from any worker
CLOSING_WAIT = 3.0
POLL = 1.0
INTERRUPT_POLL = 0.05

Finished = Callable[[int, Any], None]  # takes an item's index and its result


def run(
    address: str, function: Callable[[Any], Any], items: Sequence[Any], finished: Finished
) -> str | None:
    """Compute `function(item)` for each item, and pass each result to `finished` as it arrives.

    Returns None, or the reason why some results are missing. Raises ValueError if no scheduler
    answers.
    """
    calls = [pickle.dumps((function, item)) for item in items]
    with _without_dask_logs(), interrupts.deferred():
        return asyncio.run(_interruptible(_run(address, calls, finished)))


async def _interruptible(work: Coroutine[Any, Any, str | None]) -> str | None:
    """On Ctrl-C, cancel `work` and let it close its connections."""
    # Dask's abandoned tasks report their errors when they are collected, which may be much later.
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: None)
    task = asyncio.create_task(work)
    try:
        while not task.done():
            await asyncio.wait([task], timeout=INTERRUPT_POLL)
            interrupts.deliver()
        return task.result()
    finally:
        task.cancel()
        await asyncio.wait([task])


async def _run(address: str, calls: list[bytes], finished: Finished) -> str | None:
    packages = ("planners", "prmdp_gym")
    revision = sources.digest(*packages)

    # The scheduler sees only bytes and this function, which is local and so pickled by value.
    # So it does not need prmdp, and a worker that lacks prmdp fails the task and survives.
    def call(packed: bytes) -> Any:
        from planners.sources import digest

        if digest(*packages) != revision:
            raise ImportError("its copy differs from this one")
        function, item = pickle.loads(packed)
        return function(item)

    client = await _connect(address)
    waiting: dict[asyncio.Future[Any], int] = {}
    try:
        futures = client.map(call, calls, pure=False)
        for index, future in enumerate(futures):
            waiting[asyncio.ensure_future(client.gather(future))] = index
        return await _collect(client, address, waiting, finished)
    finally:
        for fetch in waiting:
            fetch.cancel()
        with contextlib.suppress(OSError):
            await asyncio.wait_for(client.close(), CLOSING_WAIT)


async def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask, which comes with the extra `cluster`: "
            'run pip install ".[cluster]" in prmdp\'s folder'
        ) from None
    try:
        client = Client(address, timeout=SCHEDULER_WAIT, set_as_default=False, asynchronous=True)
        return await asyncio.wait_for(client, SCHEDULER_WAIT + POLL)
    except (OSError, ValueError) as error:
        cause = str(error) or "timed out"
        raise ValueError(f"no Dask scheduler answers at {address!r}: {cause}") from None


async def _collect(
    client: Any, address: str, waiting: dict[asyncio.Future[Any], int], finished: Finished
) -> str | None:
    watch, failure = asyncio.create_task(_watch(client, address)), None
    try:
        while waiting and not watch.done():
            await asyncio.wait([watch, *waiting], return_when=asyncio.FIRST_COMPLETED)
            for fetch in [fetch for fetch in waiting if fetch.done()]:
                index = waiting.pop(fetch)
                if fetch.cancelled():
                    failure = failure or _scheduler_lost(address)
                elif (error := fetch.exception()) is not None:
                    failure = failure or _explain(error, client, address)
                else:
                    finished(index, fetch.result())
        return watch.result() if waiting else failure
    finally:
        watch.cancel()


async def _watch(client: Any, address: str) -> str:
    """Wait until the cluster can finish no more tasks, and return the reason."""
    heartbeat, heard = 0.0, time.monotonic()
    while time.monotonic() - heard < WORKER_WAIT:
        if client.status != "running":
            return _scheduler_lost(address)
        try:
            state = await asyncio.wait_for(client.scheduler.identity(n_workers=-1), SCHEDULER_WAIT)
        except (OSError, RuntimeError):
            return _scheduler_lost(address)
        latest = max((worker["last_seen"] for worker in state["workers"].values()), default=0.0)
        if latest > heartbeat:
            heartbeat, heard = latest, time.monotonic()
        await asyncio.sleep(POLL)
    return (
        f"the Dask scheduler at {address!r} has no workers that answer; "
        "start some, or leave out --scheduler"
    )


def _explain(error: BaseException, client: Any, address: str) -> str:
    if isinstance(error, ImportError | AttributeError):
        return (
            f"a Dask worker cannot load this version of prmdp ({error}); "
            "install this version of prmdp on every worker, and restart the workers"
        )
    if client.status != "running" or isinstance(error, OSError) or "Cancel" in type(error).__name__:
        return _scheduler_lost(address)
    return f"a Dask worker failed ({type(error).__name__}), perhaps for lack of memory; see its log"


def _scheduler_lost(address: str) -> str:
    return (
        f"the Dask scheduler at {address!r} stopped answering; "
        "start it again, or leave out --scheduler"
    )


@contextlib.contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Silence logging: Dask prints tracebacks for a lost connection, which we report once."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)
