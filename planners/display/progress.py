"""A status line for long computations, shown only on a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

_QUIET_SECONDS = 1.0
_OUTER: ContextVar[Callable[[str], None] | None] = ContextVar("outer", default=None)


@contextlib.contextmanager
def status(show: bool | None) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows a line of progress on standard error.

    With `show=None` the line appears only on a terminal, and only after the first second. A nested
    call appends its text to the outer call's line.
    """
    if show is None and (outer := _OUTER.get()) is not None:
        yield outer
        return
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if show is None and not terminal:
        yield lambda text: None
        return
    due = time.monotonic() + (0 if show else _QUIET_SECONDS)
    with contextlib.ExitStack() as stack:
        spinner, latest = None, ""

        def say(text: str) -> None:
            nonlocal spinner, due
            if not (show is None or show) or time.monotonic() < due:
                return
            if not terminal:  # in a log, print at most one line per second
                print(text, file=sys.stderr)
                due = time.monotonic() + _QUIET_SECONDS
                return
            from rich.console import Console
            from rich.text import Text

            if spinner is None:
                spinner = stack.enter_context(Console(stderr=True).status(""))
            spinner.update(Text(text))

        def say_and_keep(text: str) -> None:
            nonlocal latest
            say(text)
            latest = f"{text}; "

        stack.callback(_OUTER.reset, _OUTER.set(lambda text: say(latest + text)))
        yield say_and_keep


def silence() -> None:
    """Hide progress in this thread from now on, for a worker that shares its parent's terminal."""
    _OUTER.set(lambda text: None)
