"""The limits that Linux control groups put on this process, as in a container or a Slurm job.

A group's limit also applies to the groups below it, so the smallest limit on the path counts. Each
function returns infinity if there is no limit, or if the system is not Linux.
"""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_USUAL_MOUNT = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """The limit on memory, in bytes."""
    limits = [math.inf]
    for folder in _folders("memory"):
        for name in "memory.max", "memory.limit_in_bytes":  # versions 2 and 1
            with contextlib.suppress(ValueError):  # missing, or "max"
                limits.append(int(_read(folder / name)))
    return min(limit for limit in limits if limit > 0)


def cpu_limit() -> float:
    """The quota of processor time, in cores."""
    limits = [math.inf]
    for folder in _folders("cpu"):
        version_1 = [_read(folder / name) for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")]
        quota_and_period = _read(folder / "cpu.max").split() or version_1
        with contextlib.suppress(ValueError, ZeroDivisionError):  # missing, or "max"
            quota, period = map(int, quota_and_period)
            limits.append(quota / period)
    return min(limit for limit in limits if limit > 0)  # version 1 writes -1 for no quota


def _folders(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its ancestors, in both versions of cgroups."""
    groups = {}
    for line in _read(_PROCESS / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        groups.update(dict.fromkeys(controllers.split(","), path))
    for name in controller, "":  # version 2 has one hierarchy, which names no controller
        group = PurePosixPath(groups.get(name, "/"))
        for root, mount in _mounts(name):
            below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            yield from (mount / part for part in (below, *below.parents))


def _mounts(controller: str) -> set[tuple[str, Path]]:
    """The possible mount points of a hierarchy, each as (the group mounted there, its path)."""
    mounts = {("/", _USUAL_MOUNT / controller)}
    for line in _read(_PROCESS / "mountinfo").splitlines():
        match line.split():
            case [_, _, _, root, mount, *_, "-", "cgroup2", _, _] if not controller:
                mounts.add((root, Path(mount)))
            case [_, _, _, root, mount, *_, "-", "cgroup", _, options]:
                if controller in options.split(","):
                    mounts.add((root, Path(mount)))
    return mounts


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
