"""Ctrl-C and a full disk end a run without a traceback, and leave old outputs alone."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from numba.core import codegen, event

from planners import processes
from planners.cli import sales
from planners.kernels import jit
from planners.sales import batch
from tests.conftest import ROOT

posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")


def uncached_kernel():
    return jit.kernel(eval("lambda x: x + 1", {}))


def test_ctrl_c_in_a_callback_from_llvm_stops_the_compilation(ctrl_c, monkeypatch):
    def interrupted(module, buffer):
        monkeypatch.undo()
        ctrl_c()
        notify(module, buffer)

    kernel = uncached_kernel()
    engine = kernel.targetctx.codegen()._engine._ee
    notify = codegen.JITCodeLibrary._object_compiled_hook
    monkeypatch.setattr(engine, "_object_cache_notify", interrupted)
    with pytest.raises(KeyboardInterrupt):
        kernel(1)
    assert kernel(1) == 2
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_does_not_wait_for_the_end_of_the_compilation(ctrl_c):
    class Interrupting(event.RecordingListener):
        def on_start(self, started):
            ctrl_c()

    kernel = uncached_kernel()
    with event.install_listener("numba:compile", Interrupting()), pytest.raises(KeyboardInterrupt):
        kernel(1)
    assert not kernel.signatures


def dropped(ctrl_c):
    class Finalised:
        def __del__(self):
            ctrl_c()

    Finalised()
    for _ in range(1000):
        time.sleep(0.01)
    pytest.fail("the run went on")


def swallowed(ctrl_c):
    with contextlib.suppress(KeyboardInterrupt):
        ctrl_c()


def replaced(ctrl_c):
    swallowed(ctrl_c)
    raise ImportError("initialization failed")


@pytest.mark.parametrize("lose", [dropped, swallowed, replaced])
def test_a_command_stops_even_if_a_library_loses_ctrl_c(prmdp, ctrl_c, monkeypatch, lose):
    calls = []
    monkeypatch.setattr(sales, "_one_product", lambda *_, threads: (calls.append(1), lose(ctrl_c)))
    Path("old.csv").write_text("old")
    assert prmdp("plan sales.csv --price 10 --cost 5 --output old.csv", 130) == ("", "")
    assert (Path("old.csv").read_text(), calls) == ("old", [1])


def test_an_error_caused_by_ctrl_c_is_not_blamed_on_a_product():
    def work(history, terms, threads):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        batch.run(work, [(None, None)])


@pytest.mark.slow
@posix
def test_a_worker_ignores_ctrl_c_while_it_starts(ctrl_c, capfd):
    others = set(multiprocessing.active_children())
    with processes.pool(1) as pool:
        future = pool.submit(abs, -1)
        (worker,) = set(multiprocessing.active_children()) - others
        os.kill(worker.pid, signal.SIGINT)
        assert future.result() == 1
    assert not capfd.readouterr().err


@pytest.mark.slow
@posix
@pytest.mark.parametrize("module", ["typer", "numpy"])
def test_ctrl_c_during_an_import_prints_nothing(module):
    script = f"""if True:
        import runpy, signal, sys
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def interrupt(event, args):
            if event == "import" and args[0] == {module!r}:
                signal.raise_signal(signal.SIGINT)
        sys.addaudithook(interrupt)
        runpy.run_module("planners", run_name="__main__")
    """
    ended = subprocess.run([sys.executable, "-c", script, "demo"], capture_output=True, cwd=ROOT)
    assert ended.returncode in (130, -signal.SIGINT)
    assert not ended.stderr


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs a device that is always full")
@pytest.mark.parametrize("argument", ["--version", "--help"])
def test_a_full_standard_output_gives_one_message(argument, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    command = [sys.executable, "-m", "planners", argument]
    with open("/dev/full", "w") as full:
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, cwd=ROOT)
    assert ended.returncode == 2
    assert ended.stderr == "error: standard output: No space left on device\n"
