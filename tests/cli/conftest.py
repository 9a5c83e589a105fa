import signal

import pytest


@pytest.fixture
def ctrl_c():
    """Sends SIGINT to this process, which handles it even if it was started in the background."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)
