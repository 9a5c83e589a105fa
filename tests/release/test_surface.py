"""The public names and signatures, which later releases may only add to."""

import ast
import collections
import dataclasses
import graphlib
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
import typer

import planners
import prmdp_gym
from planners import cli
from tests.helpers import ROOT

PACKAGES = ("prmdp_gym", "planners", "planners.baselines", "planners.sales")
PUBLIC = {
    f"{package}.{name}": getattr(importlib.import_module(package), name)
    for package in PACKAGES
    for name in importlib.import_module(package).__all__
}
RESULTS = (
    "Plan",
    "WorstCase",
    "Rollouts",
    "Comparison",
    "DataEfficiency",
    "SuiteScores",
    "OrderRule",
    "Problem",
    "Sales",
    "Backend",
    "BackendFactory",
    "Nature",
    "MDP",
    "Law",
    "Newsvendor",
    "SolverContext",
)
# Reachable, since other modules use them, but not part of the promise.
INTERNAL = {
    "ball",
    "region",
    "groups",
    "law",
    "entries",
    "check",
    "check_theta",
    "per_outcome",
    "limits",
    "mean_rows",
    "simulation_rows",
    "steps",
    "tables",
    "tabulated",
    "on",
    "box_around",
    "standard_cells",
    "expected_histogram",
    "fit",
    "sample_sizes",
    "unseen",
    "uncertain",
    "reach",
    "excess",
    "width",
    "row_length",
    "has_tail_reward",
    "reward_scale",
    "search_limits",
    "layout",
    "future",
    "scale",
    "rounding",
    "relative_rounding",
    "attainable_accuracy",
    "run",
    "greedy",
    "member_size",
    "draw_members",
    "describe",
    "gap_remedy",
    "trials",
    "truth",
    "has_discount",
    "overage_at",
}


def signature(function):
    full = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in full.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def surface():
    for name, thing in PUBLIC.items():
        yield name if name.rpartition(".")[2] in RESULTS else name + signature(thing)
        own = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith(PACKAGES)]
        members = {
            key
            for c in own
            for key, value in vars(c).items()
            if not isinstance(value, str | int | float | tuple | dict | None)
        }
        members |= (
            {field.name for field in dataclasses.fields(thing)}
            if dataclasses.is_dataclass(thing)
            else set()
        )
        for key in sorted(key for key in members - INTERNAL if not key.startswith("_")):
            member = getattr(thing, key, None)
            called = inspect.isfunction(member) or inspect.ismethod(member)
            yield f"{name}.{key}" + (signature(member) if called else "")
    for name, command in typer.main.get_command(cli.app).commands.items():
        yield from (
            f"prmdp {name} {option.opts[0]} = {option.default}"
            for option in command.params
            if option.opts[0].startswith("-")
        )
    yield from sorted(name for name in gym.registry if name.startswith("Robust"))


def test_names_and_signatures_are_pinned():
    assert list(surface()) == (Path(__file__).parent / "surface.txt").read_text().splitlines()


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_a_docstring_and_is_in_the_reference(name):
    short = name.rpartition(".")[2]
    assert not PUBLIC[name].__doc__.startswith(f"{short}(")  # as a dataclass would make one up
    assert ">>>" in PUBLIC[name].__doc__ or short in RESULTS
    assert f"`{short}" in (ROOT / "docs/api.md").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import prmdp_gym", "planners numba cvxpy torch matplotlib"),
        ("from planners import *", "cvxpy torch matplotlib"),
        ("import planners.cli", "numpy"),
    ],
)
def test_imports_stay_light(code, absent):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not set(absent.split()) & set(loaded.stdout.split())


def test_both_packages_and_the_command_give_one_version(prmdp):
    assert re.fullmatch(r"\d+\.\d+\.\d+", prmdp_gym.__version__)
    assert planners.__version__ == prmdp_gym.__version__
    assert prmdp("--version")[0] == f"prmdp {prmdp_gym.__version__}\n"


@pytest.mark.slow
def test_no_module_imports_itself_through_others():
    files = [path for package in PACKAGES[:2] for path in (ROOT / package).rglob("*.py")]
    modules = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): p
        for p in files
    }
    graph = {name: set() for name in modules}
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                inner = f"{node.module}.{alias.name}"
                graph[name] |= {inner if inner in modules else node.module} & modules.keys()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


@pytest.mark.slow
def test_no_two_classes_share_a_name():
    files = [path for package in PACKAGES[:2] for path in (ROOT / package).rglob("*.py")]
    nodes = (node for path in files for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    counts = collections.Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []
