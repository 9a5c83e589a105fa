"""The cache never gives the result of other code, and its faults cost only time."""

import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from planners import sources
from planners.kernels import cache, dependencies
from tests.conftest import ROOT

FILES = {
    "toy_constants": "BASE = 1\nUNUSED = 1\n",
    "toy_parts": """
from typing import NamedTuple
import numpy as np
from toy_constants import BASE
TABLE = np.array([10 * BASE])
class Pair(NamedTuple):
    left: int
    right: int
def scaled(x, factor=2):
    return factor * x + TABLE[0]
""",
    "toy_kernel": """
import toy_parts
from planners.kernels import jit
jit.adopt(toy_parts.scaled)
@jit.kernel
def total(pair):
    return toy_parts.scaled(pair.left)
""",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports a small kernel afresh, and returns its result and whether the cache supplied it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.config.reload_config()
    for name, text in FILES.items():
        Path(f"{name}.py").write_text(text)

    def call():
        try:
            toy = importlib.import_module("toy_kernel")
            return toy.total(toy.toy_parts.Pair(1, 2)), bool(toy.total.stats.cache_hits)
        finally:
            for name in FILES:
                sys.modules.pop(name, None)

    yield call
    monkeypatch.undo()
    numba.config.reload_config()


def edit(name, old, new):
    Path(f"{name}.py").write_text(FILES[name].replace(old, new))


def entries():
    return sorted(Path("cache").rglob("*.nb*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("toy_constants", "BASE = 1", "BASE = 2", 22),
        ("toy_parts", "x + TABLE", "x - TABLE", -8),
        ("toy_parts", "factor=2", "factor=3", 13),
        ("toy_parts", "left: int\n    right: int", "right: int\n    left: int", 14),
    ],
)
def test_an_edit_to_a_dependency_replaces_the_entry(run, name, old, new, expected):
    assert run() == (12, False)
    edit(name, old, new)
    assert [run(), run()] == [(expected, False), (expected, True)]
    assert len(entries()) == 1


WRAPPED = {
    "vectorize": "@numba.vectorize\ndef part(x): return x + BASE",
    "typed vectorize": "@numba.vectorize(['i8(i8)'])\ndef part(x): return x + BASE",
    "guvectorize": "@numba.guvectorize('()->()')\ndef part(x, out): out[0] = x + BASE",
    "cfunc": "@numba.cfunc('i8(i8)')\ndef part(x): return x + BASE",
    "stencil": "@numba.stencil\ndef part(x): return x[0] + BASE",
    "intrinsic": "@numba.extending.intrinsic\ndef part(context, x): return BASE",
}


@pytest.mark.slow
@pytest.mark.parametrize("wrapper", WRAPPED)
def test_the_key_follows_a_constant_in_a_wrapped_function(wrapper):
    def key(base):
        namespace = {"__name__": "toy", "numba": numba, "BASE": base}
        exec(WRAPPED[wrapper] + "\ndef caller(x): return part(x)", namespace)
        return dependencies.digest(namespace["caller"])

    assert key(1) == key(1) != key(2)


@pytest.mark.slow
def test_an_edit_seen_only_by_a_vectorized_function_replaces_the_entry(run):
    vectorized = "import numba\n@numba.vectorize\ndef shift(x):\n    return x + 10 * BASE\n"
    Path("toy_parts.py").write_text(
        FILES["toy_parts"].replace("x + TABLE[0]", "x + shift(0)") + vectorized
    )
    assert [run(), run()] == [(12, False), (12, True)]
    edit("toy_constants", "BASE = 1", "BASE = 2")
    assert run() == (22, False)


def test_an_edit_that_no_kernel_sees_compiles_nothing(run):
    run()
    edit("toy_constants", "UNUSED = 1", "UNUSED = 2")
    assert run() == (12, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [(cache, "_VERSIONS", ()), (cache, "_REVISION", "other"), (numba.config, "BOUNDSCHECK", 1)],
)
def test_other_libraries_or_options_compile_again(run, monkeypatch, owner, name, value):
    run()
    monkeypatch.setattr(owner, name, value)
    assert run() == (12, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-99], lambda data: data[:999] + b"damage" + data[1005:]],
)
def test_a_damaged_entry_is_replaced(run, damage):
    run()
    (entry,) = entries()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(), run()] == [(12, False), (12, True)]


def test_a_full_disk_costs_only_time_and_leaves_no_file(run, monkeypatch):
    def full(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert (run(), entries()) == ((12, False), [])


@pytest.mark.slow
@pytest.mark.parametrize("own_folder", [True, False])
def test_entries_of_other_revisions_are_removed_only_from_our_folder(run, monkeypatch, own_folder):
    run()
    (entry,) = entries()
    for name in "toy.total-5.py311.nbi", "toy.total-5.py311.1.nbc":
        entry.with_name(name).touch()
    monkeypatch.setattr(cache, "_REVISION", "next")
    if own_folder:
        monkeypatch.setattr(cache, "__file__", str(Path.cwd() / "cache.py"))
    run()
    assert len(entries()) == (1 if own_folder else 4)


@pytest.mark.slow
def test_every_kernel_has_the_same_key_in_every_process():
    script = """if True:
        import importlib, pkgutil, numba.extending
        from planners import kernels
        from planners.kernels import dependencies
        for found in pkgutil.iter_modules(kernels.__path__, "planners.kernels."):
            for value in vars(importlib.import_module(found.name)).values():
                if numba.extending.is_jitted(value):
                    print(dependencies.digest(value))
    """
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}, cwd=ROOT
        )
        for seed in "12"
    )
    assert first == second
    assert len(set(first.split())) > 50


def test_the_hash_of_a_package_follows_its_source_but_not_its_line_endings(tmp_path, monkeypatch):
    (folder := tmp_path / "toy_package/inner").mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for text in b"x = 1\n", b"x = 1\r\n", b"x = 2\n":
        (folder / "module.py").write_bytes(text)
        found.append(sources.digest.__wrapped__("toy_package"))
    assert found[0] == found[1] != found[2]
