"""Where the commands' results and warnings go."""

import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from planners.text import printable
from prmdp_gym import checks, files


def warn(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def check_targets(
    output: Path | None,
    plot: Path | None,
    report: Path | None = None,
    sources: Iterable[object] = (),
) -> None:
    """Refuse, before any work, a file that cannot be written or that would replace another."""
    if output is not None:
        checks.choice("the ending of --output", output.suffix.lower(), (".csv", ".json"))
    if plot is not None:
        from planners import figures

        figures.kind_of(plot)
    taken = {os.path.realpath(str(source)) for source in sources if source}
    for path in filter(None, (output, plot, report)):
        if os.path.realpath(path) in taken:
            raise ValueError(f"{path} is also an input or another output, and would be overwritten")
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(
                f"{path} cannot be written: it is a folder, or its folder is missing or read-only"
            )
        taken.add(os.path.realpath(path))


def write(path: Path, content: str, encoding: str = "utf-8") -> None:
    with files.replacing(path) as stream:
        stream.write(content.encode(encoding, "backslashreplace"))


def write_result(path: Path | None, as_json: Callable[[], str], as_csv: Callable[[], str]) -> None:
    """CSV with other than ASCII gets a byte-order mark, without which Excel misreads it."""
    if path is not None and path.suffix.lower() == ".json":
        write(path, as_json() + "\n")
    elif path is not None:
        write(path, content := as_csv(), "utf-8" if content.isascii() else "utf-8-sig")
