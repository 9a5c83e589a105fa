"""Locked outputs, Windows' limit on workers, and clusters that fail."""

import gc
import json
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from planners import cluster, processes, sources
from planners.cli import sales
from planners.sales import batch
from prmdp_gym.io import files

COSTS = "sales.csv --price 10 --cost 5 --perishable --json"
COMPARE = "compare --capacity 2 --agents none --seeds 1 --json"
OUTPUTS = [
    (f"plan {COSTS} --report other.html --output", "held.csv"),
    (f"plan {COSTS} --output other.csv --report", "held.html"),
    (f"backtest {COSTS} --plot other.svg --output", "held.json"),
    (f"backtest {COSTS} --output other.csv --plot", "held.svg"),
    (f"{COMPARE} --plot other.svg --output", "held.csv"),
    (f"{COMPARE} --output other.csv --plot", "held.svg"),
]


@pytest.mark.parametrize(("line", "name"), OUTPUTS)
def test_an_output_that_is_open_is_named_before_the_work(prmdp, monkeypatch, line, name):
    def refusing(path, mode):
        raise PermissionError(13, "Permission denied", path)

    Path(name).write_text("old")
    monkeypatch.setattr(files, "open", refusing, raising=False)
    out, err = prmdp(f"{line} {name}", 2)
    assert (out, err.count("\n")) == ("", 1)
    assert f"{name}: it is open in another program" in err


@pytest.mark.slow
@pytest.mark.parametrize(("line", "name"), OUTPUTS)
def test_an_output_that_is_opened_during_the_work_loses_nothing(prmdp, monkeypatch, line, name):
    def refusing(draft, target, replace=os.replace):
        if Path(target).name == name:
            raise PermissionError(13, "Access is denied", str(draft), None, str(target))
        replace(draft, target)

    Path(name).write_text("old")
    monkeypatch.setattr(os, "replace", refusing)
    out, err = prmdp(f"{line} {name}", 2)
    spare = name.replace("held", "held-2")
    assert json.loads(out)
    assert f"{name} was not written: it is open" in err
    assert f"Its content is in {spare}" in err
    assert Path(name).read_text() == "old"
    assert Path(spare).stat().st_size > 100
    assert {path.stem for path in Path().iterdir()} == {"held", "held-2", "other", "sales"}


def test_windows_gets_61_workers_at_most(monkeypatch):
    sizes = []
    monkeypatch.setattr(
        processes,
        "ProcessPoolExecutor",
        lambda size, *_: sizes.append(size) or ThreadPoolExecutor(1),
    )
    for platform in "win32", "linux":
        with monkeypatch.context() as patch:
            patch.setattr(sys, "platform", platform)
            outcomes = batch.run(lambda n, _, threads: n, [(n, None) for n in range(99)], jobs=64)
        assert outcomes == list(range(99))
    assert sizes == [61, 64]


@pytest.fixture
def dask(monkeypatch):
    """A cluster in this process, with one thread, and short waits."""
    from dask import config
    from distributed import LocalCluster

    for name, seconds in ("SCHEDULER_WAIT", 3), ("WORKER_WAIT", 3), ("POLL", 0.05):
        monkeypatch.setattr(cluster, name, seconds)
    with (
        config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as local,
    ):
        yield local


STARTED, RELEASED = [], threading.Event()


def stalls_after_one(work, charted, history, terms, threads):
    STARTED.append(history.name)
    if len(STARTED) > 1:
        RELEASED.wait(30)
    return work(history, terms, charts=False, threads=threads)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dying", "message"), [("scheduler", "stopped answering"), ("worker", "has no workers")]
)
def test_a_cluster_that_dies_leaves_one_message_and_the_finished_products(
    prmdp, dask, monkeypatch, dying, message
):
    def run_until_one_is_finished(address, function, items, finished, run=cluster.run):
        def then_die(place, result):
            finished(place, result)
            if dying == "scheduler":
                dask.loop.add_callback(dask.scheduler.close)
            else:
                dask.loop.add_callback(dask.workers[0].close, executor_wait=False)

        return run(address, function, items, then_die)

    prmdp(f"plan {COSTS}")  # so that no worker is silent while it compiles
    STARTED.clear()
    RELEASED.clear()
    monkeypatch.setattr(sales, "_one_product", stalls_after_one)
    monkeypatch.setattr(cluster, "run", run_until_one_is_finished)
    try:
        _, err = prmdp(f"plan {COSTS} --output plan.json --scheduler {dask.scheduler_address}", 2)
    finally:
        RELEASED.set()
    result = json.loads(Path("plan.json").read_text())
    assert (len(result["products"]), len(result["errors"])) == (1, 2)
    assert (err.count("error:"), err.count(message)) == (1, 1)


class Absent:
    """Unpickles as a function does whose package is not installed."""

    def __reduce__(self):
        return __import__, ("a_package_that_is_not_installed",)


@pytest.mark.slow
def test_a_worker_that_lacks_the_code_says_so_and_the_scheduler_never_loads_it(dask):
    failure = cluster.run(dask.scheduler_address, Absent(), [1, 2], pytest.fail)
    assert "install this version of prmdp on every worker" in failure


@pytest.mark.slow
def test_a_worker_with_other_source_is_refused(dask, monkeypatch):
    digests = iter(["client", "worker"])
    monkeypatch.setattr(sources, "digest", lambda *packages: next(digests))
    failure = cluster.run(dask.scheduler_address, abs, [1], pytest.fail)
    assert "its copy differs" in failure


def returns_only_zero_at_once(item):
    return item and RELEASED.wait(30)


@pytest.mark.slow
def test_ctrl_c_on_a_cluster_logs_no_abandoned_task(dask, caplog, ctrl_c):
    RELEASED.clear()
    try:
        with pytest.raises(KeyboardInterrupt):
            cluster.run(
                dask.scheduler_address,
                returns_only_zero_at_once,
                [0, 1, 2],
                lambda *_: ctrl_c(),
            )
    finally:
        RELEASED.set()
    gc.collect()
    assert not [record for record in caplog.records if record.name == "asyncio"]
