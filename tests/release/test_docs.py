"""Every code block and every example runs."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT

ILLUSTRATED = [
    ROOT / "docs/environments.md",
    ROOT / "docs/evaluation.md",
    *sorted(ROOT.glob("docs/tutorials/*.md")),
]
PAGES = sorted(
    {*ILLUSTRATED, ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")}
)
# These are what runs this suite, or they run below in their quick form.
ELSEWHERE = (
    "make ",
    "python -m venv",
    "pip install",
    "ruff check",
    "python -m benchmarks",
    "python examples/paper_study.py",
)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def python(*args):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, *map(str, args)], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_code_blocks_run_and_print_what_the_page_shows(page, prmdp, capsys):
    shutil.copy(ROOT / "planners/cli/generated_items.csv", "items.csv")
    names, printed = {"__name__": "docs"}, ""
    for language, block in re.findall(
        r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M
    ):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            for line in (line.partition("  #")[0] for line in block.splitlines()):
                if not line.startswith(ELSEWHERE):
                    printed = prmdp(line.removeprefix("prmdp "))[0]
        else:
            assert language == "text"
            assert block in printed
    if page in ILLUSTRATED:
        check_that_its_code_drew_the_pictures_of(page)


def check_that_its_code_drew_the_pictures_of(page):
    shown = [
        page.parent / link for link in re.findall(r"!\[.*?\]\((.+?)\)", page.read_text("utf-8"))
    ]
    assert shown
    for picture in shown:
        drawn = Path(picture.name).read_bytes()
        assert drawn.startswith(b"\x89PNG")
        if os.environ.get("PRMDP_REDRAW"):
            picture.write_bytes(drawn)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_pictures_exist(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "arguments", "phrase"),
    [
        ("demo.py", [], "run `prmdp demo`"),
        ("quick_start.py", [], "robust: orders up to"),
        ("robust_against_rl.py", ["--steps", "2000"], "ppo "),
        ("promised_and_earned.py", ["--seeds", "2", "--ppo-seeds", "1", "--steps", "256"], "ppo "),
        ("hardened_ppo.py", ["--iterations", "3", "--num-envs", "8"], "hardened PPO: "),
    ],
)
def test_examples_run(script, arguments, phrase, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert phrase in capsys.readouterr().out


def test_the_help_leads_with_the_library_and_puts_sales_last(prmdp):
    description, _, commands = prmdp("--help")[0].partition("Commands:")
    assert description.index("Gymnasium") < description.index("sales")
    assert commands.split()[0] == "compare"


@pytest.mark.slow
def test_the_quick_study_runs_and_resumes_after_a_cut_line(tmp_path):
    command = ROOT / "examples/paper_study.py", "--quick", "--jobs", 1, "--out", tmp_path
    assert "| Not converged, any method | 0 | 0 |" in python(*command)
    results = tmp_path / "results.jsonl"
    results.write_text(results.read_text()[:-40])
    assert "15 of 16 already done" in python(*command)
    assert len(results.read_text().splitlines()) == 16
    assert (tmp_path / "study-poisson.png").exists()


@pytest.mark.slow
def test_the_benchmarks_peers_agree_with_the_product():
    from benchmarks import peers, planning

    case = planning.Case(3, "N = 50", "binomial", 0.5)
    answers = {
        name: planning.measure(name, [case], False) for name in ("nominal", "pbs", "QuantEcon")
    }
    planning.check(case, answers)
    printed = peers.PrintedPBS(3, planning.problem(case)[1].theta, 50, 0.5).solve()
    assert printed == pytest.approx(answers["pbs"][case][0], abs=1e-5)
    with pytest.raises(SystemExit, match="disagree"):
        planning.check(case, answers | {"QuantEcon": answers["pbs"]})
