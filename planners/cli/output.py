"""Where the commands' results and warnings go."""

import contextlib
import itertools
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TextIO

from planners.display.text import printable
from planners.sales.io.cells import key, listed
from planners.sales.notices import WORKER_FAILED, kind_of
from planners.sales.reports.messages import grouped
from prmdp_gym import checks
from prmdp_gym.io import files


def warn(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def check_targets(
    output: Path | None,
    plot: Path | None,
    report: Path | None = None,
    sources: Iterable[files.FilePath | None] = (),
    endings: tuple[str, ...] = (".csv", ".json"),
) -> None:
    """Refuse, before any work, a file that cannot be written or that would replace another."""
    inputs = {_file_id(sys.stdin if str(name) == "-" else name) for name in sources} - {None}
    if _file_id(sys.stderr) in inputs:
        raise SystemExit(2)  # any message would be written into the input file
    if output is not None:
        checks.choice("the ending of --output", output.suffix.lower(), endings)
    if plot is not None:
        from planners.display import figures

        figures.kind_of(plot)
    printed = {_file_id(sys.stdout), _file_id(sys.stderr)} - {None}
    if inputs & printed:
        raise ValueError("the output is redirected into an input file; redirect it elsewhere")
    targets = [path for path in (output, plot, report) if path is not None]
    for index, path in enumerate(targets):
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(
                f"{path} cannot be written: it is a folder, or its folder is missing or read-only"
            )
        if _file_id(path) in inputs | printed or any(
            _same_target(path, earlier) for earlier in targets[:index]
        ):
            raise ValueError(f"{path} is also an input or another output, and would be overwritten")
        files.check_unlocked(path)


def _file_id(source: files.FilePath | TextIO | None) -> tuple[int, int] | None:
    """The device and inode of the regular file behind a path or a stream, if there is one."""
    if source is None:
        return None
    try:
        status = os.stat(source if isinstance(source, str | os.PathLike) else source.fileno())
    except (OSError, ValueError):  # a missing file, or a stream that is closed or in memory
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def _same_target(first: Path, second: Path) -> bool:
    """Whether two paths lead to one file, which need not exist yet."""
    first, second = Path(os.path.realpath(first)), Path(os.path.realpath(second))
    if first.exists() and second.exists():
        return first.samefile(second)
    if key(first.name) != key(second.name) or not first.parent.samefile(second.parent):
        return False
    # Only the file system knows whether it ignores letter case or the form of accents.
    with tempfile.TemporaryDirectory(dir=first.parent) as folder:
        Path(folder, first.name).touch()
        return Path(folder, second.name).exists()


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


def show(
    summary: str, only_json: bool, as_json: Callable[[], str], as_words: Callable[[], str]
) -> None:
    """Print the summary and then the result. With JSON, the summary goes to standard error."""
    if only_json:
        warn("note", summary)
    print(as_json() if only_json else f"{printable(summary)}\n\n{as_words()}", flush=True)


def close(
    saver: Saver, notes: list[str], warnings: list[tuple[str, str]], errors: list[dict[str, str]]
) -> None:
    """End a command with its remarks, and exit with 2 if a product or a file failed.

    Each of `warnings` is a product's name and a sentence.
    """
    for kind, messages in ("note", notes), ("warning", grouped(warnings)):
        for message in messages:
            warn(kind, message)
    failed = [(error["name"], error["error"]) for error in errors]
    for message in grouped((name, why) for name, why in failed if kind_of(why) != WORKER_FAILED):
        warn("error", message)
    if lost := [(name, why) for name, why in failed if kind_of(why) == WORKER_FAILED]:
        warn("error", f"no result for {listed([name for name, _ in lost], most=3)}: {lost[0][1]}")
    saver.finish()
    if errors:
        raise SystemExit(2)


def first_failure(errors: list[tuple[str, str]]) -> ValueError:
    """The one error of a command in which every product failed."""
    others = f" (and {len(errors) - 1} more products failed)" if len(errors) > 1 else ""
    return ValueError(f"{errors[0][0]}: {errors[0][1]}{others}")


def _free_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(name for name in names if not os.path.lexists(name))


def write(path: Path, content: str, encoding: str = "utf-8") -> None:
    with files.replacing(path) as stream:
        stream.write(content.encode(encoding, "backslashreplace"))


def write_result(path: Path, as_json: Callable[[], str], as_csv: Callable[[], str]) -> None:
    """Write JSON or CSV, as the file's ending says."""
    if path.suffix.lower() == ".json":
        write(path, as_json() + "\n")
    else:
        content = as_csv()
        # Without a byte-order mark, Excel misreads anything but ASCII.
        write(path, content, "utf-8" if content.isascii() else "utf-8-sig")
