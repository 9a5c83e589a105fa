"""Timing, checking and tabulating."""

import multiprocessing
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

DOCS = Path(__file__).parent.parent / "docs"

Rows = Iterator[tuple[str, str, str]]  # the case, what we measured, and what a peer did


def fastest(*contenders: Callable[[], object], budget: float = 0.5) -> list[float]:
    """The least time of each, in seconds. They take turns, so that all meet the same machine."""
    best, began = [np.inf] * len(contenders), time.perf_counter()
    while np.isinf(best[0]) or time.perf_counter() - began < budget:
        for i, contender in enumerate(contenders):
            start = time.perf_counter()
            contender()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def apart(function: Callable[..., Any], *args: object) -> tuple[Any, float]:
    """The result of a call in a new process, and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def _with_peak(function: Callable[..., Any], *args: object) -> tuple[Any, float]:
    result, status = function(*args), Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return result, int(peak[1]) / 1024 if peak else np.nan


def require(holds: object, what: str) -> None:
    if not np.all(holds):
        raise SystemExit(f"the answers disagree: {what}")


def duration(seconds: float) -> str:
    unit, name = next(
        ((u, n) for u, n in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= u), (1e-9, "ns")
    )
    return f"{seconds / unit:.{int(seconds / unit < 9.95)}f} {name}"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: Path | None, name: str, content: str) -> None:
    """Print a table, and put it between its markers in a page of the docs."""
    print(f"\n{content}\n", flush=True)
    if page is not None:
        start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
        before, _, rest = page.read_text().partition(start)
        page.write_text(f"{before}{start}\n{content}\n{end}{rest.partition(end)[2]}")


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
