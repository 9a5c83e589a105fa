"""The same work for many products: here, on local cores, or on a Dask cluster."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

from planners import interrupts, workers
from planners.display import progress
from planners.kernels import jit
from planners.sales.history import History
from planners.sales.terms import Terms

Task = tuple[History, Terms]
Work = Callable[..., dict[str, Any]]
Outcome = dict[str, Any] | str  # a result, or why there is none

_WORTH_PROCESSES = 4.0  # seconds of work left, against the time that workers take to start


class Lost(str):
    """Why a product has no result, where the fault lies with the workers and not with it."""


def run(
    work: Work, tasks: Sequence[Task], jobs: int | None = None, scheduler: str | None = None
) -> list[Outcome]:
    """`work(history, terms)` for each task, in order. By default long runs use all cores."""
    outcomes: dict[int, Outcome] = {}
    failure = None
    with progress.status(None) as say:

        def record(first: int, found: list[Outcome]) -> None:
            outcomes.update(enumerate(found, first))
            say(f"{len(outcomes):,} of {len(tasks):,} products")

        began = 0.0
        # The first product also compiles the kernels, once, for the workers to load.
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
                lambda place, found: record(starts[place], found),
                cores,
                scheduler,
            )
    return [outcomes.get(place, Lost(failure)) for place in range(len(tasks))]


def _attempt(work: Work, threads: int | None, tasks: Sequence[Task]) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for history, terms in tasks:
        try:
            outcomes.append(work(history, terms, threads=threads))
        except Exception as error:  # whatever goes wrong with one product must not lose the others
            interrupts.raise_if_cause_of(error)
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            outcomes.append(f"{kind}{error}")
        interrupts.deliver()
    return outcomes
