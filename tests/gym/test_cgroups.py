import math

import numba
import pytest

from planners.kernels import jit
from prmdp_gym import cgroups, checks


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Stands in for /proc/self and /sys/fs/cgroup."""
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path / "proc")
    monkeypatch.setattr(cgroups, "_USUAL_MOUNT", tmp_path)

    def write(groups, files):
        for name, content in (files | {"proc/cgroup": groups}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return write


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": 500}),
        ("0::/a/b/c", {"a/memory.max": 900, "a/b/memory.max": 500, "a/b/c/memory.max": "max"}),
        ("4:memory:/docker/hidden", {"memory/memory.limit_in_bytes": 500}),
        (
            "4:memory:/a\n0::/",
            {"memory/memory.limit_in_bytes": 2**63 - 4096, "memory/a/memory.limit_in_bytes": 500},
        ),
    ],
)
def test_the_least_memory_limit_along_the_path_counts(system, groups, files):
    system(groups, files | {"other/memory.max": 1})
    assert checks._memory_in_reach.__wrapped__() == 500


def test_a_group_is_found_below_a_mount_of_part_of_the_hierarchy(system):
    mount = f"36 32 0:33 /docker/x {cgroups._USUAL_MOUNT}/m rw shared:1 - cgroup cgroup rw,memory"
    system("4:memory:/docker/x/job", {"proc/mountinfo": mount, "m/job/memory.limit_in_bytes": 500})
    assert cgroups.memory_limit() == 500


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/a/b", {"a/cpu.max": "150000 100000", "a/b/cpu.max": "max 100000"}, 1.5),
        ("2:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": 50, "cpu/a/cpu.cfs_period_us": 100}, 0.5),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, math.inf),
    ],
)
def test_the_cpu_quota_is_read_in_cores(system, groups, files, cores):
    system(groups, files)
    assert cgroups.cpu_limit() == cores


def test_a_system_without_cgroups_has_no_limits(system):
    assert cgroups.memory_limit() == cgroups.cpu_limit() == math.inf


@pytest.mark.parametrize(("quota", "threads"), [(0.5, 1), (2.5, 3), (math.inf, 64)])
def test_the_quota_limits_the_threads_unless_the_user_sets_them(monkeypatch, quota, threads):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 64)
    monkeypatch.setattr(jit, "_cpu_limit", lambda: quota)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert jit.default_threads() == threads
    monkeypatch.setenv("NUMBA_NUM_THREADS", "64")
    assert jit.default_threads() == 64
