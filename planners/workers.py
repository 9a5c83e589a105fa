"""Apply one function to many items: in this process, on local cores, or on a Dask cluster."""

import functools
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import cloudpickle

from planners import cluster, processes


def run(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    finished: cluster.Finished,
    jobs: int,
    scheduler: str | None = None,
) -> str | None:
    """Call `finished(index, function(item))` for each item, in the order in which they finish.

    The function may be a closure, or be defined in a notebook. If it raises ValueError or
    ImportError in a worker, the error is raised again here and the remaining items are cancelled.

    Returns:
        None on success, or a message that says why some results are missing.
    """
    if not items or (scheduler is None and jobs == 1):
        for index, item in enumerate(items):
            finished(index, function(item))
        return None

    def deliver(index: int, result: Any) -> None:
        if isinstance(result, ValueError | ImportError):
            raise result
        finished(index, result)

    call = functools.partial(_call, _pack(function))
    if scheduler is not None:
        return cluster.run(scheduler, call, items, deliver)
    try:
        with processes.pool(min(jobs, len(items))) as pool:
            futures = {pool.submit(call, item): index for index, item in enumerate(items)}
            for future in as_completed(futures):
                deliver(futures[future], future.result())
    except BrokenProcessPool:
        return "a worker process died, perhaps for lack of memory; try --jobs 1"
    return None


def _pack(function: Callable[[Any], Any]) -> bytes:
    try:
        return bytes(cloudpickle.dumps(function))
    except (TypeError, pickle.PicklingError) as error:
        raise ValueError(f"the work cannot be sent to a worker ({error}); use one job") from error


def _call(packed: bytes, item: Any) -> Any:
    """Call the function. An input error is returned, not raised, or Dask would report a crash."""
    function = pickle.loads(packed)
    try:
        return function(item)
    except ValueError as error:
        return ValueError(str(error))
    except ImportError as error:
        return ImportError(str(error))
