"""Run one function on many products: in this process, on local cores or on a Dask cluster."""

import functools
import time
from collections.abc import Callable, Sequence

from planners.display import progress
from planners.sales.history import History
from planners.sales.library import interrupts, jit, workers
from planners.sales.notices import WORKER_FAILED, Notice
from planners.sales.results import Product
from planners.sales.terms import Terms

Task = tuple[History, Terms]
Work = Callable[..., Product]

_WORTH_PROCESSES = 4.0  # seconds of remaining work that justify starting worker processes


def run(
    work: Work[Product],
    tasks: Sequence[Task],
    jobs: int | None = None,
    scheduler: str | None = None,
) -> list[Product | str]:
    """Return `work(history, terms)` for each task, or an error message where it failed.

    By default, all cores are used only if the run is long.
    """
    outcomes: dict[int, Product | str] = {}
    failure = None
    with progress.status(None) as say:

        def record(first: int, found: list[Product | str]) -> None:
            outcomes.update(enumerate(found, first))
            say(f"{len(outcomes):,} of {len(tasks):,} products")

        began = 0.0
        # The first product runs here, so the kernels compile once and the workers can load them.
        while scheduler is None and len(outcomes) < len(tasks):
            done = len(outcomes)
            seconds_each = (time.monotonic() - began) / (done - 1) if done > 1 else 0.0
            long = seconds_each * (len(tasks) - done) > _WORTH_PROCESSES
            if done and (jobs or (jit.default_threads() if long else 1)) > 1:
                break
            record(done, _attempt(work, jobs, tasks[done : done + 1]))
            began = began or time.monotonic()
        if left := len(tasks) - len(outcomes):
            cores = jobs or jit.default_threads()
            size = max(min(left // (16 * cores), 50), 1)
            starts = range(len(outcomes), len(tasks), size)
            failure = workers.run(
                functools.partial(_attempt, work, 1),
                [tasks[start : start + size] for start in starts],
                lambda index, found: record(starts[index], found),
                cores,
                scheduler,
            )
    return [outcomes.get(index, Notice(WORKER_FAILED, str(failure))) for index in range(len(tasks))]


def _attempt(
    work: Work[Product], threads: int | None, tasks: Sequence[Task]
) -> list[Product | str]:
    outcomes: list[Product | str] = []
    for history, terms in tasks:
        try:
            outcomes.append(work(history, terms, threads=threads))
        except Exception as error:  # whatever goes wrong with one product must not lose the others
            interrupts.raise_if_cause_of(error)
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            outcomes.append(f"{kind}{error}")
        interrupts.deliver()
    return outcomes
