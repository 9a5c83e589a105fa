import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numba.core import event
from numpy.testing import assert_array_equal

from planners import DivergenceSet, Estimate, ParametricSet, estimate, solve
from planners.kernels import jit, pbs
from prmdp_gym import newsvendor

MDP = newsvendor(25, "poisson")
FIT = estimate(MDP, MDP.sample(12, 10, seed=0))
SETS = [
    FIT,
    ParametricSet(FIT),
    ParametricSet(Estimate(12, 9)),
    DivergenceSet(FIT),
    DivergenceSet(FIT, rectangularity="sa"),
]


def answer(index, threads=2):
    plan = solve(MDP, SETS[index], discount=0.9, threads=threads)
    return np.concatenate([plan.values, plan.guarantee, plan.policy.ravel()])


@pytest.fixture(autouse=True)
def always_use_threads(monkeypatch):
    monkeypatch.setattr(jit, "_WORTH_THREADS", 0)


@pytest.mark.slow
@pytest.mark.parametrize("index", range(len(SETS)))
def test_results_do_not_depend_on_the_thread_count(index):
    assert_array_equal(answer(index, 1), answer(index, 3))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
def test_solving_from_threads_and_forked_workers_gives_the_same():
    alone = answer(1)
    with ThreadPoolExecutor(3) as threads:
        assert_array_equal(list(threads.map(answer, [1] * 3)), [alone] * 3)
    with multiprocessing.get_context("fork").Pool(2) as workers:
        assert_array_equal(workers.map_async(answer, [1, 1]).get(120), [alone] * 2)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_ctrl_c_stops_a_long_solve():
    answer(1)  # so that the child finds its kernels compiled
    script = """if True:
        import numpy as np, planners as p, prmdp_gym as g, signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        fit = p.Estimate(np.random.default_rng(0).uniform(100, 200, (301, 301)), 10)
        mdp = g.newsvendor(300, "poisson")
        p.solve(mdp, p.ParametricSet(fit), discount=1, horizon=400, progress=True)
    """
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE, text=True
    ) as child:
        next(line for line in child.stderr if "period" in line and "period 400" not in line)
        os.kill(child.pid, signal.SIGINT)
        assert "KeyboardInterrupt" in child.stderr.read()


def test_kernels_compile_where_no_cache_can_be_written():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # without a file, Numba has nowhere to cache
    assert jit.kernel(namespace["double"])(4) == 8


def test_a_users_compiled_function_is_left_alone_even_if_it_has_no_module(capsys):
    with event.install_listener("numba:compile", jit._Announcer()):
        assert numba.njit(eval("lambda x: x + 1", {}))(1) == 2
    assert not capsys.readouterr().err


@pytest.mark.parametrize(("is_terminal", "lines"), [(True, 2), (False, 1)])
def test_a_terminal_is_told_when_compiling_resumes_after_a_pause(
    is_terminal, lines, capsys, monkeypatch
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    announcer, compilation = jit._Announcer(), SimpleNamespace(data={"dispatcher": pbs.sweep})
    for pause in 0, 60, 0:
        announcer.on_start(compilation)
        announcer.on_end(compilation)
        announcer.last_active -= pause
    announcer.on_start(compilation)
    assert capsys.readouterr().err.count("compiling") == lines


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize(("solver", "capacity"), [("SCS", 10), ("SCS", 35), ("CLARABEL", 10)])
def test_ctrl_c_within_a_conic_solver_stops_the_solve(solver, capacity, monkeypatch):
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    from planners.backends import qp

    calls, timer = [], threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT))

    def interrupted(*args, original=SolvingChain.solve_via_data, **options):
        assert not calls, "the solve went on"
        calls.append(solver)
        timer.start()
        result = original(*args, **options)
        timer.join()
        return result

    monkeypatch.setitem(qp._OPTIONS, "SCS", {"eps": 1e-300, "max_iters": 20_000})
    monkeypatch.setattr(SolvingChain, "solve_via_data", interrupted)
    ball = DivergenceSet(Estimate(8.0, 10), divergence="kl")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(newsvendor(capacity, "poisson"), ball, discount=0.9, method="qp", solver=solver)
    finally:
        signal.signal(signal.SIGINT, before)
