"""Delivers Ctrl-C reliably in code that would otherwise lose it.

Python raises KeyboardInterrupt in whatever code runs next. A finaliser or a callback from C prints
the exception and drops it, and an extension module may turn it into another error.
"""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

EXIT_CODE = 130  # what a shell reports for a command that SIGINT ended

_RETRY_SECONDS = 0.001

_Handler = Callable[[int, FrameType | None], Any]


class _Deferral:
    """A signal handler that holds the signal back, to pass it later to the handler it replaced."""

    def __init__(self, handler: _Handler) -> None:
        self.handler = handler
        self.interrupted = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.interrupted = True

    def deliver(self) -> None:
        if self.interrupted:
            self.interrupted = False
            self.handler(signal.SIGINT, None)


class _Latch(_Deferral):
    """A signal handler that forwards the signal immediately, and again on every `deliver`."""

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.interrupted = True
        self.deliver()

    def deliver(self) -> None:
        if self.interrupted:
            self.handler(signal.SIGINT, None)


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends or calls `deliver`."""
    handler = _handler()
    if handler is None or type(handler) is _Deferral:
        yield
        return
    signal.signal(signal.SIGINT, deferral := _Deferral(handler))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        deferral.deliver()


def deliver() -> None:
    """Deliver a Ctrl-C that `deferred` is holding, or that a library swallowed during a command."""
    if isinstance(handler := _handler(), _Deferral):
        handler.deliver()


def raise_if_cause_of(error: Exception) -> None:
    """Raise KeyboardInterrupt if an extension module turned one into `error`."""
    if isinstance(error.__cause__, KeyboardInterrupt):
        raise error.__cause__ from None


@contextlib.contextmanager
def exiting_quietly() -> Iterator[None]:
    """Make a command exit after Ctrl-C with `EXIT_CODE` and no traceback, whatever is raised."""
    if (handler := _handler()) is None:
        yield
        return
    latch, report, report_dropped = _Latch(handler), sys.excepthook, sys.unraisablehook

    def on_printed(*error: Any) -> None:  # a C module that fails to import prints the cause
        if not latch.interrupted:
            report(*error)

    def on_dropped(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            # Resend from a timer: an interrupt raised inside this hook would be dropped again.
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main).start()
        elif not latch.interrupted:
            report_dropped(dropped)

    sys.excepthook, sys.unraisablehook = on_printed, on_dropped
    signal.signal(signal.SIGINT, latch)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        sys.excepthook, sys.unraisablehook = report, report_dropped
        if latch.interrupted:
            raise SystemExit(EXIT_CODE)


def _handler() -> _Handler | None:
    """The Python function that handles Ctrl-C, if there is one and it runs in this thread."""
    handler = signal.getsignal(signal.SIGINT)
    in_main_thread = threading.current_thread() is threading.main_thread()
    return handler if in_main_thread and callable(handler) else None
