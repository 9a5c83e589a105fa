import os
import shlex
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from planners import cli

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("PRMDP_EXAMPLES", "25")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def prmdp(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds sales.csv, and returns what it printed."""
    monkeypatch.chdir(tmp_path)
    Path("sales.csv").write_bytes((ROOT / "planners/cli/generated_sales.csv").read_bytes())

    def run(line, code=0):
        monkeypatch.setattr(sys, "argv", ["prmdp", *shlex.split(line)])
        with pytest.raises(SystemExit) as stopped:
            cli.main()
        out, err = capsys.readouterr()
        assert stopped.value.code == code, err
        return out, err

    return run
