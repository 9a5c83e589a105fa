"""A status line for long computations, shown only on a terminal."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_QUIET_SECONDS = 1.0


@contextlib.contextmanager
def status(show: bool | None) -> Iterator[Callable[[str], None]]:
    """A function that shows a line of progress on standard error.

    With `show=None` it does so on a terminal, once the work has taken a second.
    """
    terminal = sys.stderr is not None and sys.stderr.isatty()
    due = time.monotonic() + (0 if show else _QUIET_SECONDS)
    with contextlib.ExitStack() as stack:
        spinner = None

        def say(text: str) -> None:
            nonlocal spinner, due
            if not (terminal if show is None else show) or time.monotonic() < due:
                return
            if not terminal:  # a log gets a line now and then
                print(text, file=sys.stderr)
                due = time.monotonic() + _QUIET_SECONDS
                return
            from rich.console import Console
            from rich.text import Text

            if spinner is None:
                spinner = stack.enter_context(Console(stderr=True).status(""))
            spinner.update(Text(text))

        yield say
