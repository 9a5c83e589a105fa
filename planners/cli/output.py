"""Where the commands' results and warnings go."""

import contextlib
import itertools
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from planners.display.text import printable
from prmdp_gym import checks
from prmdp_gym.io import files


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
        from planners.display import figures

        figures.kind_of(plot)
    taken = {os.path.realpath(str(source)) for source in sources if source}
    for path in filter(None, (output, plot, report)):
        if os.path.realpath(path) in taken:
            raise ValueError(f"{path} is also an input or another output, and would be overwritten")
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(
                f"{path} cannot be written: it is a folder, or its folder is missing or read-only"
            )
        files.check_unlocked(path)
        taken.add(os.path.realpath(path))


class Saver:
    """Writes a command's files, so that one that fails loses neither its content nor the others."""

    def __init__(self) -> None:
        self.failures: list[str] = []

    def save(self, path: Path | None, write_to: Callable[[Path], object]) -> None:
        """Call `write_to(path)`. If the file is locked, use a free name beside it."""
        if path is None:
            return
        try:
            write_to(path)
        except OSError as error:
            failure = f"{path} was not written: {error.strerror or error}"
            if isinstance(error, PermissionError):
                with contextlib.suppress(OSError):
                    write_to(spare := _free_name(path))
                    failure += f". Its content is in {spare}"
            self.failures.append(failure)

    def finish(self) -> None:
        """Name the files that failed, and exit with 2 if there are any."""
        for failure in self.failures:
            warn("error", failure)
        if self.failures:
            raise SystemExit(2)


def _free_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in names if not os.path.lexists(name))


def write(path: Path, content: str, encoding: str = "utf-8") -> None:
    with files.replacing(path) as stream:
        stream.write(content.encode(encoding, "backslashreplace"))


def write_result(path: Path, as_json: Callable[[], str], as_csv: Callable[[], str]) -> None:
    """CSV with other than ASCII gets a byte-order mark, without which Excel misreads it."""
    if path.suffix.lower() == ".json":
        write(path, as_json() + "\n")
    else:
        write(path, content := as_csv(), "utf-8" if content.isascii() else "utf-8-sig")
