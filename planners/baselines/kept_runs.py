"""Save and load the suite's finished runs, one JSON file each, so that a suite can resume."""

import json
import urllib.parse
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

from prmdp_gym import __version__
from prmdp_gym.io import files

MEASURES = ("worst_case", "worst_share", "true_value", "true_share")


class Run(NamedTuple):
    """One method on one data set."""

    task: str
    seed: int
    method: str
    steps: int | None = None  # a built-in agent's training steps, or None for the default
    source: str | None = None  # identifies the algorithm, where the method's name does not

    def path(self, folder: Path) -> Path:
        method = urllib.parse.quote(self.method.replace(" ", "-"), safe="")
        return folder / f"{self.task}-seed{self.seed}-{method}.json"


class KeptRun(TypedDict):
    """The saved result of a run."""

    settings: dict  # the fields of its Run, and the `version` of prmdp
    scores: list[dict]  # from `Task.score`: deterministic play, then stochastic play if any
    scales: NotRequired[dict[str, tuple[float, float]]]  # `Task.scales`; version 0.2.0 kept none
    worst_case_curve: NotRequired[list[list[float]]]  # only for an adversarial agent


def settings_of(run: Run) -> dict:
    return run._asdict() | {"version": __version__}


def write(run: Run, result: KeptRun, folder: Path) -> None:
    with files.replacing(run.path(folder)) as stream:
        stream.write(json.dumps(result).encode())


def read(runs: Iterable[Run], folder: Path) -> dict[Run, KeptRun]:
    """Load those of `runs` that are saved in the folder, by any version of prmdp.

    Raises:
        ValueError: If a saved run cannot be read, or was made with other settings.
    """
    return {run: _read(run, run.path(folder)) for run in runs if run.path(folder).exists()}


def _read(run: Run, path: Path) -> KeptRun:
    remedy = "delete it, or keep these results in another folder"
    try:
        result: KeptRun = json.loads(path.read_text("utf-8-sig"))
        settings = dict(result["settings"])
        whole = "version" in settings and len(result["scores"]) > 0
        whole &= all(map(_is_score, result["scores"]))
        whole &= all(len(ends) == 2 for ends in result.get("scales", {}).values())
    except (ValueError, KeyError, TypeError, AttributeError):
        whole = False
    if not whole:
        raise ValueError(f"{path} is not a result of the suite; {remedy}")
    if settings.get("source") != run.source:
        raise ValueError(f"{path} was made by other code than {run.method!r} now has; {remedy}")
    for name, wanted in run._asdict().items():
        if settings.get(name) != wanted:
            theirs, ours = ("default" if x is None else x for x in (settings.get(name), wanted))
            raise ValueError(f"{path} was made with {name}={theirs}, not {ours}; {remedy}")
    return result


def _is_score(score: dict) -> bool:
    return "judged" in score and all(isinstance(score[key], float | int | None) for key in MEASURES)
